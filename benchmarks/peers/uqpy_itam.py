"""UQpy's InverseTranslation of a power spectrum, for a marginal with zero mean and unit variance."""

import sys
import time

import numpy as np
from UQpy.distributions import Beta, Lognormal
from UQpy.stochastic_process import InverseTranslation

given = np.load(sys.argv[1])
law = {"beta": Beta, "lognorm": Lognormal}[str(given["name"])](*map(float, given["parameters"]))
times, frequencies = given["times"], given["frequencies"]
start = time.perf_counter()
fit = InverseTranslation(
    law,
    times[1],
    frequencies[1],
    len(times),
    len(frequencies),
    power_spectrum_non_gaussian=given["spectrum"],
    percentage_error=float(given["percentage_error"]),
)
seconds = time.perf_counter() - start
np.savez(sys.argv[2], seconds=seconds, gaussian=fit.correlation_function_gaussian)
