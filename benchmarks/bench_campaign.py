"""What the driver itself costs: writing samples, starting up, and memory in a long campaign."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import hpcstoch
from benchmarks.harness import Row, best_time, time_command
from benchmarks.jobs import cost_of
from hpcstoch.core.model import Block, Model
from hpcstoch.io.layout import Axis, Layout
from hpcstoch.io.store.durable import sync

PROCESS = """method = "itam"
seed = 1
grid = { start = 0, stop = 2, points = 81 }
marginal = { name = "lognorm", params = { s = 1 }, mean = 0 }
covariance = { formula = "exp(-abs(s - t))" }
"""


@dataclass(frozen=True)
class ReadyModel(Model):
    """Every block is the same stored array, so a campaign's time is that of storing it."""

    method = "ready"
    rows: np.ndarray

    @property
    def layout(self) -> Layout:
        return Layout((Axis("x", self.rows.shape[1]),))

    @property
    def block_size(self) -> int:
        return len(self.rows)

    def draw(self, seed: int, block: int, team: Any) -> Block:
        return Block(self.rows)

    def statistics(self, rows: Block, block: int) -> dict[str, Any]:
        return {}

    def checks(self, evidence: Any) -> list[Any]:
        return []

    def figures(self, evidence: Any) -> dict[str, Any]:
        return {"converged": True}

    def plots(self, evidence: Any, first: np.ndarray) -> Iterator[Any]:
        return iter(())


def rows(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from _writing(folder, 10 if quick else 500)
        yield Row.alone("`--help`", best_time(lambda: time_command("--help"), 5), "whole process")
        job = folder / "process.toml"
        job.write_text(PROCESS)
        small = best_time(
            lambda: time_command("run", job, "--set=samples=10000", "-o", folder / "small.h5", "--overwrite"), 10
        )
        yield Row.alone("small job, warm cache", small, "whole process: `itam`, 81 points, 10,000 samples")
        gigabyte = 10**9 // (81 * 8) // (100 if quick else 1)
        one, ten = (cost_of(job, f"--set=samples={size * gigabyte}", ranks=2).memory / 1e6 for size in (1, 10))
        yield Row("peak memory of a rank, 10 GB campaign", "1 GB campaign", ten, one, "`itam`, 2 ranks", "MB")


def _writing(folder: Path, blocks: int) -> Iterator[Row]:
    block = np.random.default_rng(0).normal(size=(1000, 500))
    ours, cached, synced = [], [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory(dir=folder) as name:
            start = time.perf_counter()
            result = hpcstoch.sample(ReadyModel(block), blocks * len(block), Path(name, "ours.h5"))
            ours.append(time.perf_counter() - start)
            assert np.array_equal(result.read(result.count - len(block)), block)
        with tempfile.TemporaryDirectory(dir=folder) as name:
            start = time.perf_counter()
            with h5py.File(Path(name, "plain.h5"), "w") as file:
                dataset = file.create_dataset("samples", (blocks * len(block), block.shape[1]), "f8")
                for index in range(blocks):
                    dataset[index * len(block) : (index + 1) * len(block)] = block
            cached.append(time.perf_counter() - start)
            sync(Path(name, "plain.h5"))
            synced.append(time.perf_counter() - start)
    work = f"writing {blocks * block.nbytes / 1e9:g} GB of samples"
    yield Row(work, "plain h5py, then fsync", min(ours), min(synced), "ours with checksums and a finiteness check")
    yield Row(work, "plain h5py, no fsync", min(ours), min(cached), "theirs is only in the page cache at the end")
