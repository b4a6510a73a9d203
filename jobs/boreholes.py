"""Write made-up undrained strengths in kPa from five boreholes along a section of 60 m x 15 m. The vane stops at 35."""

import sys
from pathlib import Path

import numpy as np

x, y = np.array([(x, -depth) for x in (6.3, 17.8, 31.1, 42.6, 55.2) for depth in np.arange(1.1, 14, 1.25)]).T
correlation = np.exp(-np.hypot(np.subtract.outer(x, x) / 20, np.subtract.outer(y, y) / 2))
scores = np.linalg.cholesky(correlation) @ np.random.default_rng(4).standard_normal(len(x))
strength = (18 - 1.5 * y) * np.exp(0.29 * scores - 0.29**2 / 2)

lines = ["borehole,x,y,strength", ",m,m,kPa"]
for row, value in enumerate(strength):
    reading = ">35" if value > 35 else f"{value:.1f}"
    lines.append(f"BH-{row // 11 + 1},{x[row]:.1f},{y[row]:.2f},{reading}")
Path(sys.argv[1]).write_text("\n".join(lines) + "\n")
