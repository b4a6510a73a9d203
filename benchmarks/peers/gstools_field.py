"""Lognormal fields by GSTools with its default generator: IN.npz OUT.npz."""

import sys
import time

import gstools
import numpy as np

given = np.load(sys.argv[1])
sigma, length, axis = float(given["sigma"]), float(given["length"]), np.arange(float(given["points"]))
gstools.config.NUM_THREADS = 1
generator = gstools.SRF(gstools.Exponential(dim=2, var=sigma**2, len_scale=length))
fields, seconds = [], []
for seed in range(int(given["count"])):
    start = time.perf_counter()
    fields.append(np.exp(generator.structured([axis, axis], seed=seed)))
    seconds.append(time.perf_counter() - start)
np.savez(sys.argv[2], fields=fields, seconds=min(seconds))
