"""Each method at its usual size and at ten times that, and there on two ranks against one."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.jobs import cost_of, scaling_jobs

# The host's noise weighs on a short fit, so that is repeated, in turn on 1 and 2 ranks, and the least times count.
_SHORT_FIT_SECONDS = 10
_MOST_REPEATS = 3
_FIT_ALONE = "--set=samples=0"


def table(only: str, quick: bool) -> Iterator[str]:
    yield "| method | fit: usual, tenfold, 2 ranks | speed-up | sampling | speed-up | growth | memory |"
    yield "|---|---|---|---|---|---|---|"
    for method, write_job in scaling_jobs(only).items():
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
            job = write_job(Path(small), 1)
            cost_of(job, "--set=samples=1", ranks=2)  # fills the cache of compiled code
            usual = cost_of(job)
            job = write_job(Path(large), 1 if quick else 10)
            pairs = [(cost_of(job), cost_of(job, ranks=2))]
            while not quick and len(pairs) < _MOST_REPEATS and pairs[0][0].fit < _SHORT_FIT_SECONDS:
                pairs.append((cost_of(job, _FIT_ALONE), cost_of(job, _FIT_ALONE, ranks=2)))
        one, two = (replace(costs[0], fit=min(cost.fit for cost in costs)) for costs in zip(*pairs, strict=True))
        growth = (one.sampling / one.samples) / (usual.sampling / usual.samples)
        fit, sampling = _cells(usual.fit, one.fit, two.fit), _cells(usual.sampling, one.sampling, two.sampling)
        memory = ", ".join(f"{cost.memory / 1e6:.0f}" for cost in (usual, one, two))
        yield f"| {method} | {fit} | {sampling} | {growth:.1f} | {memory} MB |"


def _cells(usual: float, one: float, two: float) -> str:
    return f"{usual:.1f}, {one:.1f}, {two:.1f} s | {one / two:.2f}"
