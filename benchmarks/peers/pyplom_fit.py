"""Time pyplom's fit with automatic epsilon, up to a time limit, and get its eigenvalues at a given epsilon."""

import signal
import sys
import time

import numpy as np
from plom import PLoM


def give_up(*_):
    raise TimeoutError


given = np.load(sys.argv[1])
model = PLoM(verbose=0)
signal.signal(signal.SIGALRM, give_up)
signal.alarm(int(given["limit"]))
start = time.perf_counter()
try:
    model.fit(given["data"])
except TimeoutError:
    pass
finally:
    signal.alarm(0)
seconds = time.perf_counter() - start
eigenvalues = model.dmaps._compute_basis(model.H_pca_, 4 * float(given["epsilon"]))[1]
np.savez(sys.argv[2], seconds=seconds, finished=model.is_fitted, eigenvalues=eigenvalues)
