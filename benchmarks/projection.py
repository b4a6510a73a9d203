"""Each fit's serial share and collectives at ten times its usual size, and from them a projection to 1,024 ranks.

One rank times the tasks of every step (see ``traced``). The projection gives them to the ranks as a run would, waits
for the slowest rank at each step, and adds the network below.
Sampling is left out: its ranks never wait for each other.
"""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import HERE, MPIEXEC
from benchmarks.jobs import scaling_jobs

FACTOR = 10  # times the usual size
RANK_COUNTS = (1, 4, 16, 256, 1024)
REAL_RANKS = 4  # on so many the path is also measured
LATENCY = 2e-6  # seconds for each level of a collective's tree
BANDWIDTH = 5e9  # bytes a second
_UNTRACEABLE = "optimize"  # it gives whole chains to groups of ranks, and one rank would count them as serial


def table(only: str, quick: bool) -> Iterator[str]:
    yield (
        f"| fit | projected path on {', '.join(map(str, RANK_COUNTS))} ranks | measured path on {REAL_RANKS} "
        "| serial share | collectives, bytes an iteration | usable ranks | projected speed-up |"
    )
    yield "|---|---|---|---|---|---|---|"
    for method, write_job in scaling_jobs(only).items():
        if method == _UNTRACEABLE:
            continue
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
            jobs = write_job(Path(large), 1 if quick else FACTOR), write_job(Path(small), 1)
            real = _trace(REAL_RANKS, *jobs)  # first, so that the other finds all its kernels compiled
            alone = _trace(1, *jobs)
        paths = alone["paths"]
        iterations = alone["iterations"]
        yield (
            f"| {method} | {', '.join(f'{path:.3g}' for path in paths)} s | {real['path']:.3g} s "
            f"| {alone['serial'] / paths[0]:.1%} "
            f"| {alone['collectives'] / iterations:.0f}, {alone['bytes'] / iterations / 1e3:,.0f} kB "
            f"| {alone['usable']:.0f} | {speed_up(alone):.0f} |"
        )


def speed_up(record: dict[str, Any]) -> float:
    """On the most ranks, from the ``record`` of one."""
    latency = record["collectives"] * LATENCY * math.log2(RANK_COUNTS[-1])
    transfer = 2 * record["bytes"] / BANDWIDTH
    return record["paths"][0] / (record["paths"][-1] + latency + transfer)


def _trace(ranks: int, job: Path, warm_up: Path) -> dict[str, Any]:
    words = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "benchmarks.traced", job, warm_up]
    done = subprocess.run(words, capture_output=True, text=True, cwd=HERE.parent)
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    return json.loads(done.stdout)
