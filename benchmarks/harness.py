"""What the benchmarks share: timing, peers in environments of their own, and the rows of the report."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
MPIEXEC = Path(sys.executable).parent / "mpiexec"


@dataclass(frozen=True)
class Row:
    """One comparison. ``ours`` and ``theirs`` are costs in ``unit``, so their ratio is our speed-up."""

    work: str
    against: str
    ours: float
    theirs: float
    evidence: str  # how well the answers agree, and whatever else the figure needs beside it
    unit: str = "s"

    @classmethod
    def alone(cls, work: str, ours: float, evidence: str, unit: str = "s") -> "Row":
        """A cost that has no opponent."""
        return cls(work, "", ours, math.nan, evidence, unit)


def best_time(work: Callable[[], Any], repeats: int = 3) -> float:
    """The least wall time of ``work`` over ``repeats`` calls, after one more that compiles and warms up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def reference_file(name: str) -> Path:
    """A file of the public reference data, such as ``tables/Concrete_Data.csv``."""
    if "HPCSTOCH_REFERENCE_DATA" not in os.environ:
        raise FileNotFoundError(f"{name} needs HPCSTOCH_REFERENCE_DATA to name the folder of public reference data")
    return Path(os.environ["HPCSTOCH_REFERENCE_DATA"], name).absolute()


def peer_python(peer: str) -> Path:
    """The interpreter of an environment that holds ``peers/<peer>.txt``, installed on first use."""
    requirements, folder = HERE / "peers" / f"{peer}.txt", HERE / ".peers" / peer
    installed = folder / "installed.txt"
    if not installed.exists() or installed.read_text() != requirements.read_text():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "--no-compile", "-r", requirements], check=True)
        installed.write_text(requirements.read_text())
    return folder / "bin/python"


def run_peer(peer: str, script: str, **inputs: Any) -> dict[str, np.ndarray]:
    """Run ``peers/<script> IN.npz OUT.npz`` in the peer's environment, and return what it saved.

    ``process_seconds`` is added: the wall time of the whole process. Threads are capped as they are for us.
    """
    python = peer_python(peer)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(source, **inputs)
        start = time.perf_counter()
        done = subprocess.run([python, HERE / "peers" / script, source, target], capture_output=True, cwd=folder)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise RuntimeError(f"{script} failed:\n{done.stderr.decode()[-3000:]}")
        with np.load(target) as saved:
            return {**saved, "process_seconds": np.array(seconds)}


def hpcstoch_command(*arguments: Any, ranks: int | None = None) -> list[str]:
    launcher = [] if ranks is None else [MPIEXEC, "-n", ranks]
    return [str(word) for word in (*launcher, sys.executable, "-m", "hpcstoch", *arguments)]


def time_command(*arguments: Any, ranks: int | None = None) -> float:
    """The wall time of one hpcstoch command, which must finish its work."""
    start = time.perf_counter()
    done = subprocess.run(hpcstoch_command(*arguments, ranks=ranks), capture_output=True, text=True)
    if done.returncode not in (0, 3):
        raise RuntimeError(f"exit code {done.returncode}:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start
