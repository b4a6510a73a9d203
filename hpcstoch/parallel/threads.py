"""One thread a rank: threaded BLAS would oversubscribe a node, and its sums change with the thread count."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)

#: What the user had set these variables to, or None, once they are capped. Their own programs get that back.
settings_before_cap: dict[str, str | None] = {}
_is_capped_from_the_start = False


def cap_before_import() -> None:
    """Keep libraries that are not loaded yet from starting thread pools."""
    global _is_capped_from_the_start
    _is_capped_from_the_start |= "numpy" not in sys.modules
    for name in THREAD_VARIABLES:
        settings_before_cap.setdefault(name, os.environ.get(name))
        os.environ[name] = "1"


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (only a loaded library can be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Limit NumPy's and SciPy's BLAS in the body, for callers whose process is not ours to configure."""
    # To find the libraries takes over a thousand file calls, which every rank of a run would make.
    return nullcontext() if _is_capped_from_the_start else _controller().limit(limits=1)
