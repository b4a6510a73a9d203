"""Running a user's function: how busy the ranks stay, and what a cheap function costs."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hpcstoch
from benchmarks.bench_campaign import PROCESS
from benchmarks.harness import Row, best_time, time_command

RANKS = 4
# The length of a call is lognormal, with a median of 0.15 s, and the longest is about 15 times that.
SLEEPER = """import time
def quantity(x):
    started = time.time()
    time.sleep(0.15 * (x[0] + 1.65))
    return {"started": started, "ended": time.time()}
"""


def rows(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job = folder / "job.toml"
        job.write_text(PROCESS + 'quantity = { file = "q.py" }\n')
        yield _busy_ranks(job, 24 if quick else 240)
        yield _cheap_function(job, 10**4 if quick else 10**6)


def _busy_ranks(job: Path, calls: int) -> Row:
    job.with_name("q.py").write_text(SLEEPER)
    output = job.with_name("sleeping.h5")
    time_command("run", job, f"--set=samples={calls}", "-o", output, ranks=RANKS)
    started, ended = hpcstoch.load(output).outputs().values()
    ideal = float((ended - started).sum()) / RANKS
    span = float(ended.max() - started.min())
    evidence = f"the ranks are {ideal / span:.1%} busy from the start of the first call to the end of the last"
    return Row(f"{calls} sleeping calls of uneven length, {RANKS} ranks", "no rank ever idle", span, ideal, evidence)


def _cheap_function(job: Path, calls: int) -> Row:
    job.with_name("q.py").write_text("def quantity(x):\n    return x.min()\n")
    output = job.with_name("cheap.h5")
    keys = {"samples": calls, "output.store_samples": False}
    plain_job = job.with_name("plain.toml")
    plain_job.write_text(PROCESS)
    ours = best_time(lambda: hpcstoch.run(job, output, overrides=keys, overwrite=True))
    without = best_time(lambda: hpcstoch.run(plain_job, job.with_name("plain.h5"), overrides=keys, overwrite=True))
    result = hpcstoch.load(output)
    samples = result.model.sample(calls, seed=result.seed)
    start = time.perf_counter()
    values = [row.min() for row in samples]
    loop = time.perf_counter() - start
    assert np.array_equal(values, result.outputs()["quantity"])
    return Row(
        f"{calls:,} calls of `x.min()`", "the campaign, then a bare Python loop", ours, without + loop, "same bits"
    )
