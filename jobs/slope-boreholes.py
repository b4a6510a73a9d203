"""Write made-up vane tests in the clay of slope-mesh.py: undrained strengths in kPa, a metre apart in 3 boreholes."""

import sys
from pathlib import Path

import numpy as np

BOREHOLES = {"BH1": (12.0, 18.0), "BH2": (29.0, 14.0), "BH3": (46.0, 9.0)}  # chainage and ground level, in m
ROCK_LEVEL = 3.0
LOG_DEVIATION = np.sqrt(np.log(1 + 0.3**2))  # for a coefficient of variation of 0.3
VANE_ERROR = 0.1

names = []
places = []
for name, (chainage, ground) in BOREHOLES.items():
    for level in np.arange(ground - 1, ROCK_LEVEL, -1):
        names.append(name)
        places.append((chainage, level))
x, y = np.transpose(places)

random = np.random.default_rng(1)
correlation = np.exp(-np.hypot(np.subtract.outer(x, x) / 20, np.subtract.outer(y, y) / 2))
scores = np.linalg.cholesky(correlation) @ random.standard_normal(len(x))
strength = (45 - 1.2 * y) * np.exp(LOG_DEVIATION * scores - LOG_DEVIATION**2 / 2)
readings = strength * random.lognormal(0, VANE_ERROR, len(x))

lines = ["borehole,chainage,level,strength", ",m,m,kPa"]
for name, (chainage, level), reading in zip(names, places, readings, strict=True):
    lines.append(f"{name},{chainage:.1f},{level:.1f},{reading:.1f}")
Path(sys.argv[1]).write_text("\n".join(lines) + "\n")
