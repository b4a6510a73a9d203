"""Optimize the means of scikit-learn Gaussian processes, one for each response, for each of several tables of runs."""

import sys
import time
import warnings

import numpy as np
from scipy.optimize import differential_evolution
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

warnings.simplefilter("ignore", ConvergenceWarning)  # a linear constraint sends its length scales to their bound


def solve(table, bounds, probes):
    """The best design, and the estimated objective at ``probes``."""
    variables = len(bounds)
    mean, scale = table[:, :variables].mean(axis=0), table[:, :variables].std(axis=0)
    kernel = ConstantKernel() * RBF(np.full(variables, 0.5)) + WhiteKernel(0.05)
    processes = [
        GaussianProcessRegressor(kernel, normalize_y=True).fit((table[:, :variables] - mean) / scale, response)
        for response in table[:, variables:].T
    ]

    def merit(designs):
        objective, *constraints = (process.predict((designs.T - mean) / scale) for process in processes)
        worst = np.max(constraints, axis=0) if constraints else np.full(len(objective), -1.0)
        return np.where(worst < 0, objective, np.abs(table[:, variables]).max() + 1 + worst)

    scan = np.random.default_rng(0).uniform(*bounds.T, (2048, variables))
    starts = scan[np.argsort(merit(scan.T))[:40]]
    found = differential_evolution(
        merit, bounds, init=starts, maxiter=100, tol=1e-4, polish=False, vectorized=True, updating="deferred", rng=0
    )
    return found.x, processes[0].predict((probes - mean) / scale)


inputs = np.load(sys.argv[1])
start = time.perf_counter()
designs, surfaces = zip(*(solve(table, inputs["bounds"], inputs["probes"]) for table in inputs["tables"]), strict=True)
np.savez(sys.argv[2], designs=designs, surfaces=surfaces, seconds=time.perf_counter() - start)
