"""The time and memory of the largest fits that the methods are meant for, on two ranks."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench_itam import mesh_job
from benchmarks.bench_plom import curved_table, write_job
from benchmarks.jobs import cost_of


def table(only: str, quick: bool) -> Iterator[str]:
    yield "| method | case | fit on 2 ranks | peak memory of a rank |"
    yield "|---|---|---|---|"
    rows, factor = (1000, 1) if quick else (100_000, 40)
    points = f"{200 * factor:,} points"
    with tempfile.TemporaryDirectory() as name:
        plom, itam = write_job(Path(name), curved_table(rows), 1, "steps = 1"), mesh_job(Path(name), factor)
        cases = [
            ("plom", f"{rows:,} rows, 9 columns", plom, []),
            ("itam", f"{points}, an attainable target", itam, ["--set=correlation.formula=exp(-r / 0.02)"]),
            ("itam", f"{points}, 6 iterations on an unattainable one", itam, ["--set=itam.max_iterations=6"]),
        ]
        for method, case, job, options in cases:
            if only in ("", method):
                cost = cost_of(job, "--set=samples=100", *options, ranks=2)
                yield f"| {method} | {case} | {cost.fit:.0f} s | {cost.memory / 1e9:.2f} GB |"
