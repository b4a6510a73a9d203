"""The memory that ``hpcstoch check`` estimates for each example job, beside the peak of a run on one rank."""

import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import hpcstoch_command
from benchmarks.jobs import cost_of
from hpcstoch.campaign.job_files import load_job
from hpcstoch.cli.shipped import shipped_folder
from hpcstoch.core.memory import BASE_MEMORY

#: What is fair for the estimate over the peak. A low estimate gets a job killed, while a high one only wastes memory.
_LEAST_RATIO = 0.75
_MOST_RATIO = 2.0


def row(job: Path) -> str:
    """Run ``job``, whose result goes beside it."""
    estimate = load_job(job).problem().estimate(1).memory_bytes + BASE_MEMORY
    peak = cost_of(job).memory
    ratio = estimate / peak
    verdict = "" if _LEAST_RATIO <= ratio <= _MOST_RATIO else ", missed"
    return f"| {job.stem} | {estimate / 1e6:,.0f} MB | {peak / 1e6:,.0f} MB | {ratio:.2f}{verdict} |"


def table(only: str, quick: bool) -> Iterator[str]:
    yield f"| example | estimate | peak | ratio, to lie between {_LEAST_RATIO:g} and {_MOST_RATIO:g} |"
    yield "|---|---|---|---|"
    examples = sorted(shipped_folder("jobs").glob("*.toml"))
    chosen = [path for path in examples if only in ("", tomllib.loads(path.read_text())["method"])]
    for example in chosen[:1] if quick else chosen:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(hpcstoch_command("example", example.stem, "-o", folder), check=True, capture_output=True)
            yield row(Path(folder, example.name))
