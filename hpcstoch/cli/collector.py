"""Keeps Python's garbage collector out of the start and the end of the program.

SciPy, Numba and the job's schema make some 300,000 objects that live as long as the process. Searching them for
garbage, again and again during the imports and once more at exit, takes a quarter of a small job's time.
"""

import atexit
import gc


def pause_for_start() -> None:
    """Collect nothing until ``resume``, nor at exit."""
    gc.disable()
    atexit.register(gc.freeze)


def resume() -> None:
    """After a pause, collect garbage again, among the objects that are made from now on."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
