"""Each fit's collectives and serial share at 1 to 16 ranks, and from them a projection to 1,024 ranks.

The critical path on P ranks is fitted by serial + parallel / P. The projection gives no step more ranks than it
has tasks, and adds the network below. Sampling is left out: its ranks never wait for each other.
"""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from benchmarks.harness import HERE, MPIEXEC
from benchmarks.jobs import scaling_jobs

FACTOR = 5  # times the usual size
PROJECTED_RANKS = 1024
LATENCY = 2e-6  # seconds for each level of a collective's tree
BANDWIDTH = 5e9  # bytes a second


def table(only: str, quick: bool) -> Iterator[str]:
    counts = (1, 2) if quick else (1, 2, 4, 8, 16)
    yield (
        f"| method | critical path on {', '.join(map(str, counts))} ranks | serial share "
        "| collectives, bytes an iteration | usable ranks | projected speed-up |"
    )
    yield "|---|---|---|---|---|---|"
    for method, write_job in scaling_jobs(only).items():
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
            jobs = write_job(Path(large), 1 if quick else FACTOR), write_job(Path(small), 1)
            runs = [_trace(ranks, *jobs) for ranks in counts]
        paths, last = np.array([run["path"] for run in runs]), runs[-1]
        amdahl = np.array([[1, 1 / ranks] for ranks in counts])
        (serial, parallel), _ = nnls(amdahl / paths[:, None], np.ones(len(counts)))
        network = last["collectives"] * LATENCY * math.log2(PROJECTED_RANKS) + 2 * last["bytes"] / BANDWIDTH
        projected = serial + parallel / last["usable"] + network
        yield (
            f"| {method} | {', '.join(f'{path:.1f}' for path in paths)} s | {serial / (serial + parallel):.1%} "
            f"| {last['collectives'] / last['iterations']:.0f}, {last['bytes'] / last['iterations'] / 1e3:,.0f} kB "
            f"| {last['usable']:.0f} | {(serial + parallel) / projected:.0f} |"
        )


def _trace(ranks: int, job: Path, warm_up: Path) -> dict[str, float]:
    words = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "benchmarks.traced", job, warm_up]
    done = subprocess.run(words, capture_output=True, text=True, cwd=HERE.parent)
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    return json.loads(done.stdout)
