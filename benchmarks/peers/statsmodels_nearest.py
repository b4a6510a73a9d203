"""statsmodels' corr_nearest with its default settings."""

import sys
import time

import numpy as np
from statsmodels.stats.correlation_tools import corr_nearest

matrix = np.load(sys.argv[1])["matrix"]
start = time.perf_counter()
nearest = corr_nearest(matrix)
np.savez(sys.argv[2], seconds=time.perf_counter() - start, nearest=nearest)
