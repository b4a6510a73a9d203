"""Each method's job at its usual size or a multiple, and what a run of it costs."""

import importlib
import os
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hpcstoch
from benchmarks.harness import HERE, hpcstoch_command


@dataclass(frozen=True)
class Cost:
    fit: float
    sampling: float
    samples: int
    memory: float  # peak resident bytes of the largest rank


def scaling_jobs(only: str = "") -> dict[str, Callable[[Path, int], Path]]:
    jobs = {}
    for path in sorted(HERE.glob("bench_*.py")):
        jobs |= getattr(importlib.import_module(f"benchmarks.{path.stem}"), "SCALING", {})
    return {method: write for method, write in jobs.items() if only in ("", method)}


def cost_of(job: Path, *options: Any, ranks: int | None = None) -> Cost:
    output, log = job.with_suffix(".h5"), job.with_suffix(".log")
    with log.open("w") as sink:
        words = hpcstoch_command("run", job, "-o", output, "--overwrite", *options, ranks=ranks)
        _, status, usage = os.wait4(subprocess.Popen(words, stdout=sink, stderr=sink).pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise RuntimeError(log.read_text())
    result = hpcstoch.load(output)
    timings = result.provenance["timings"]
    return Cost(timings["fit"], timings.get("sampling", 0.0), result.count, 1024.0 * usage.ru_maxrss)
