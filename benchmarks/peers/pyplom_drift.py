"""Time one drift on each of pyplom's paths: its two C++ libraries, and NumPy."""

import sys
import timeit

import numpy as np
from plom import utils

given = np.load(sys.argv[1])
points, places = (np.ascontiguousarray(given[name].T) for name in ("points", "places"))
seconds = {}
for path in ("cpp_eigen", "cpp_native", "python"):
    utils._potential_lib = None  # or load_backend keeps the library that it has
    if utils.load_backend(path) or path == "python":
        drifts = []
        seconds[path] = min(
            timeit.repeat(
                lambda path=path, drifts=drifts: drifts.append(utils.compute_potential(points, places, method=path)),
                number=1,
                repeat=5 if points.shape[1] < 3000 else 2,
            )
        )
fastest = min(seconds, key=seconds.get)
np.savez(sys.argv[2], seconds=seconds[fastest], path=fastest, drift=drifts[0].T)
