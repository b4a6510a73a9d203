"""One thread a rank: threaded BLAS would oversubscribe a node, and its sums change with the thread count."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def cap_before_import() -> None:
    """Keep libraries that are not loaded yet from starting thread pools."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit NumPy's and SciPy's BLAS in the body, for callers whose process is not ours to configure."""
    import scipy.linalg  # noqa: F401  (only a loaded library can be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
