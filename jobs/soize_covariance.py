"""Write a covariance with the 20 eigenvalues of Soize 2008, section 9.2, and cosines as its eigenvectors."""

import sys

import numpy as np

roots = np.array([2.78, 1.18, 0.82, 0.48, 0.38, 0.28, 0.23, 0.21, 0.18, 0.17])
roots = np.append(roots, [0.15, 0.14, 0.13, 0.11, 0.106, 0.102, 0.09, 0.088, 0.081, 0.080])
cosines = np.cos(np.pi * np.outer(np.arange(100) + 0.5, np.arange(20)) / 100)
modes = cosines / np.linalg.norm(cosines, axis=0) * roots
np.savetxt(sys.argv[1], modes @ modes.T, delimiter=",")
