"""Write 400 noisy points of three turns of a helix to the CSV file named on the command line."""

import sys

import numpy as np

random = np.random.default_rng(2016)
angle = random.uniform(0, 6 * np.pi, 400)
points = np.column_stack([np.cos(angle), np.sin(angle), angle / (2 * np.pi)]) + random.normal(0, 0.03, (400, 3))
np.savetxt(sys.argv[1], points, fmt="%.6f", delimiter=",", header="x,y,z", comments="")
