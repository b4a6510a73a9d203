"""End a process whose MPI library never finishes starting, and would spin in silence until the allocation ends.

mpi4py holds Python's lock meanwhile, so neither a thread nor a signal handler could do it. A small process does.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hpcstoch.errors import InputError

_VARIABLE = "HPCSTOCH_START_TIMEOUT"
_DEFAULT_SECONDS = 600  # the largest clusters take a few minutes
_LONGEST_SECONDS = 86400

# Its input ends when the start does, or the process that it watches. The pause lets a launcher pass the message on.
_WATCHER = """import os, select, signal, sys
seconds, process, message = sys.argv[1:]
signal.signal(signal.SIGINT, signal.SIG_IGN)
if not select.select([0], [], [], int(seconds))[0]:
    print(message, file=sys.stderr, flush=True)
    if not select.select([0], [], [], 0.5)[0]:
        os.kill(int(process), signal.SIGKILL)
"""


def seconds_in(variable: str, default: int) -> int:
    """A time limit from the environment."""
    text = os.environ.get(variable, str(default))
    if not text.isdecimal() or not 0 < int(text) <= _LONGEST_SECONDS:
        raise InputError(f"{variable} is '{text}'. Give whole seconds, from 1 to {_LONGEST_SECONDS}.")
    return int(text)


@contextmanager
def limited_start(rank: int) -> Iterator[None]:
    """Kill rank 0, with a message, if the body takes too long. The launcher then ends the others."""
    seconds = seconds_in(_VARIABLE, _DEFAULT_SECONDS)
    if rank > 0:
        yield
        return
    message = (
        f"error: MPI has not started after {seconds} s. A rank or a host may be missing, or a killed job of MPICH may "
        f"have left files mpich_shm_* in /dev/shm: delete yours. If the start is only slow, raise {_VARIABLE}."
    )
    words = [sys.executable, "-I", "-S", "-c", _WATCHER, str(seconds), str(os.getpid()), message]
    with subprocess.Popen(words, stdin=subprocess.PIPE):
        yield
