"""The whole process of a small job of each method: its first run after installing, and later ones."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import hpcstoch
from benchmarks.harness import best_time, hpcstoch_command, time_command

#: The examples that run, by method. Where a method has several ways to fit, each compiles code of its own.
EXAMPLES = {
    "plom": ("circles", "beams"),
    "optimize": ("optimize-rosenbrock",),
    "itam": ("itam-lognormal", "itam-slope", "itam-soil"),
    "field": ("field-lognormal", "field-wind"),
    "maxent": ("maxent-gamma", "maxent-gaussian"),
    "accelerogram": ("accelerogram-paper",),
    "random-matrix": ("matrix-band",),
    "positive-field": ("positive-field",),
}


def table(only: str, quick: bool) -> Iterator[str]:
    yield "| method | example | first run | later runs | of which fit and sampling |"
    yield "|---|---|---|---|---|"
    for method, examples in EXAMPLES.items():
        if only in ("", method):
            for example in examples[:1] if quick else examples:
                yield f"| `{method}` | `{example}` | {_times(example)} |"


def _times(example: str) -> str:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, NUMBA_CACHE_DIR=f"{folder}/cache"):
        subprocess.run(hpcstoch_command("example", example, "-o", folder), check=True, capture_output=True)
        output = Path(folder, "out.h5")
        command = ("run", Path(folder, f"{example}.toml"), "-o", output, "--overwrite")
        first = time_command(*command)
        later = best_time(lambda: time_command(*command), repeats=1)
        work = sum(hpcstoch.load(output).provenance["timings"].values())
    return f"{first:.1f} s | {later:.1f} s | {work:.1f} s"
