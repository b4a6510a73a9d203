"""Write 2,000 nodes of a 4 x 2 plate with a round hole, on rings that crowd towards the hole."""

import sys

import numpy as np

angle = 2 * np.pi * (np.arange(100) + 0.3) / 100
direction = np.column_stack([np.cos(angle), np.sin(angle)])
to_edge = 1 / np.abs(direction / [2, 1]).max(axis=1, keepdims=True)
nodes = np.vstack([direction * 0.4 * (to_edge / 0.4) ** share for share in np.linspace(0, 1, 20)])
np.savetxt(sys.argv[1], nodes, fmt="%.6f", delimiter=",", header="x,y", comments="")
