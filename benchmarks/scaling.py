"""Each method at its usual size and at ten times that, and there on two ranks against one."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.jobs import Cost, cost_of, scaling_jobs

REPEATS = 2  # of the large runs, in turn on 1 and 2 ranks; the least times count


def table(only: str, quick: bool) -> Iterator[str]:
    yield "| method | fit: usual, tenfold, 2 ranks | speed-up | sampling | speed-up | growth | memory |"
    yield "|---|---|---|---|---|---|---|"
    for method, write_job in scaling_jobs(only).items():
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
            job = write_job(Path(small), 1)
            cost_of(job, "--set=samples=1", ranks=2)  # fills the cache of compiled code
            usual, job = cost_of(job), write_job(Path(large), 1 if quick else 10)
            pairs = [(cost_of(job), cost_of(job, ranks=2)) for _ in range(1 if quick else REPEATS)]
        one, two = map(_least, zip(*pairs, strict=True))
        growth = (one.sampling / one.samples) / (usual.sampling / usual.samples)
        fit, sampling = _cells(usual.fit, one.fit, two.fit), _cells(usual.sampling, one.sampling, two.sampling)
        memory = ", ".join(f"{cost.memory / 1e6:.0f}" for cost in (usual, one, two))
        yield f"| {method} | {fit} | {sampling} | {growth:.1f} | {memory} MB |"


def _least(costs: tuple[Cost, ...]) -> Cost:
    return replace(costs[0], fit=min(cost.fit for cost in costs), sampling=min(cost.sampling for cost in costs))


def _cells(usual: float, one: float, two: float) -> str:
    return f"{usual:.1f}, {one:.1f}, {two:.1f} s | {one / two:.2f}"
