"""Write 230 noisy points of two circles to the CSV file named on the command line."""

import sys

import numpy as np

random = np.random.default_rng(2016)
radius = np.repeat([1.0, 2.0], [80, 150])
angle = random.uniform(0, 2 * np.pi, len(radius))
points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]) + random.normal(0, 0.03, (len(radius), 2))
np.savetxt(sys.argv[1], points, fmt="%.6f", delimiter=",", header="x,y", comments="")
