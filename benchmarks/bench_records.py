"""Opening, resuming and assembling the records of a campaign of 4,096 ranks and 24 hours, on 2 ranks.

The records are made up, by the code that a run writes them with. The samples are holes in sparse files, which need a
file system that allows a file of 10 TB, and no space. The records themselves take 4 GB of $TMPDIR.
"""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import hpcstoch
from benchmarks.bench_campaign import PROCESS
from benchmarks.harness import Row
from benchmarks.jobs import peak_memory
from hpcstoch.campaign.assembly import write_unfinished
from hpcstoch.campaign.quantity.forms import Form
from hpcstoch.campaign.quantity.ledger import Ledger, Values
from hpcstoch.campaign.storing import Store
from hpcstoch.campaign.workspace import Workspace
from hpcstoch.core.integrity import integrity_terms
from hpcstoch.io.store.journal import framed
from hpcstoch.io.store.pieces import ROWS_SUMMED, Piece
from hpcstoch.parallel.exact import Sums, add_terms
from hpcstoch.parallel.team import Team

_BYTES_A_RANK = 10e12 / 4096
_CALLS_A_RANK = 24 * 60  # of a solver that takes a minute
_BLOCKS_LEFT = 3  # a run that stops at once draws one on each rank, and the next one draws the last and assembles
_WRITERS = 2  # processes that make up the records
_SCALAR = Form(())

_CASES = {
    "one file": "",
    "shards": 'output.writer = "shards"\n',
    "a solver's values": 'quantity.file = "solver.py"\n',
}


def rows(quick: bool) -> Iterator[Row]:
    ranks = 128 if quick else 4096
    for case, keys in _CASES.items():
        with tempfile.TemporaryDirectory() as name:
            job = Path(name, "job.toml")
            job.write_text(keys + PROCESS)
            job.with_name("solver.py").write_text("quantity = max\n")
            output = job.with_suffix(".h5")
            samples, size = _make_up(job, output, ranks)
            run = ("run", job, "-o", output, "--resume", f"--set=samples={samples}")
            steps = {"resuming": (*run, "--walltime=0.001s"), "assembling": run, "opening": ("info", output)}
            for step, words in steps.items():
                start = time.perf_counter()
                memory = peak_memory(*words, ranks=2, expect=(75,) if step == "resuming" else (0, 3))
                work = f"{step} the records of {ranks:,} ranks: {case}"
                seconds = time.perf_counter() - start
                yield Row.alone(work, seconds, f"whole process; {size}; the largest rank took {memory / 1e6:.0f} MB")
            assert hpcstoch.load(output).count == samples


def _make_up(job: Path, output: Path, ranks: int) -> tuple[int, str]:
    """Leave what so many ranks would when they are nearly done. Returns the samples to ask for, and a description."""
    fitted = hpcstoch.run(job, output, overrides={"samples": 0})
    model = fitted.model
    size = model.block_size
    block = model.draw(fitted.seed, 0, Team())
    has_quantity = bool(fitted.job["quantity"])
    blocks = 1 if has_quantity else round(_BYTES_A_RANK / block.values.nbytes)  # of a piece
    pieces = ranks * _CALLS_A_RANK // size if has_quantity else ranks
    samples = (pieces * blocks + _BLOCKS_LEFT) * size
    record = replace(fitted.record, job=fitted.job | {"samples": samples}, ranks=ranks)
    workspace = Workspace(output)
    workspace.folder.mkdir()
    write_unfinished(workspace, record, model)

    terms = model.statistics(block, 0) | integrity_terms(block.values) | {ROWS_SUMMED: size}
    sums: Sums = {}
    add_terms(sums, {name: blocks * np.asarray(term) for name, term in terms.items()})
    store = Store(Team(), workspace, record, model)
    ledger = Ledger(workspace, record.token)

    def write_piece(index: int) -> None:
        edges = size * np.arange(index * blocks, (index + 1) * blocks + 1)
        start = int(edges[0])
        stop = int(edges[-1])
        writer.expect(start, stop)
        checksums = np.column_stack([edges[:-1], edges[1:], np.random.default_rng(index).integers(2**63, size=blocks)])
        workspace.add_piece(record.token, Piece(writer.settle(start, stop), checksums.astype(np.uint64), sums))

    def write_journal(rank: int) -> None:
        numbers = range(rank, pieces * size, ranks)  # dealt one at a time
        values = np.random.default_rng(rank).normal(size=(len(numbers), 1, 1))
        calls = (Values(number, _SCALAR, value) for number, value in zip(numbers, values, strict=True))
        ledger.journal("values", rank).path.write_bytes(b"".join(framed(call.encoded()) for call in calls))

    with closing(store.writer()) as writer:
        _share_out(write_piece, pieces)
    if not has_quantity:
        return samples, f"{store.sample_bytes / 1e12:.3g} TB in {ranks * blocks:,} blocks"
    _share_out(write_journal, ranks)
    return samples, f"{samples:,} calls"


def _share_out(write: Callable[[int], None], count: int) -> None:
    """Call ``write`` for each number below ``count``, and wait for the disk once in all, not for each file."""

    def work(first: int) -> None:
        with mock.patch.object(os, "fsync", lambda _descriptor: None):
            for index in range(first, count, _WRITERS):
                write(index)

    processes = [multiprocessing.get_context("fork").Process(target=work, args=(first,)) for first in range(_WRITERS)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    if any(process.exitcode for process in processes):
        raise RuntimeError("the records could not be made up")
    os.sync()
