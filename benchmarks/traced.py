"""Fit a job, and print what its tasks, its collectives and its critical path amount to.

    python -m benchmarks.traced JOB WARM_UP_JOB

All times are CPU times. One rank times each task that a team would share out, and counts whatever lies between them
as serial. Tasks do not depend on the number of ranks, so they give the critical path on any number.

Under mpiexec it measures that path instead, which tests the projection: between two collectives the slowest rank
decides. Ranks that wait sleep, so there may be more of them than cores.
"""

import json
import math
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.projection import RANK_COUNTS
from hpcstoch.campaign.job_files import load_job
from hpcstoch.core.context import FitContext
from hpcstoch.parallel import rows
from hpcstoch.parallel.delivery import Delivery
from hpcstoch.parallel.launcher import world
from hpcstoch.parallel.partition import share
from hpcstoch.parallel.team import Team

_SLEEP_SECONDS = 1e-3


@dataclass
class Step:
    """Tasks that are shared out together. A loop over it times each one."""

    seconds: np.ndarray  # of each task
    in_turn: bool  # whether they are dealt in turn, or else in consecutive shares

    def __len__(self) -> int:
        return len(self.seconds)

    def __iter__(self) -> Iterator[int]:
        before = time.process_time()
        for task in range(len(self)):
            yield task
            now = time.process_time()
            self.seconds[task] += now - before
            before = now

    def slowest(self, ranks: int) -> float:
        """The seconds of the rank that ends last."""
        busy = range(min(ranks, len(self)))
        if self.in_turn:
            return max((self.seconds[rank::ranks].sum() for rank in busy), default=0.0)
        return max((self.seconds[share(len(self), ranks, rank)].sum() for rank in busy), default=0.0)


class RecordingTeam(Team):
    """One rank that notes its steps, and the collectives that more ranks would make, each with its roll call."""

    def __init__(self) -> None:
        super().__init__()
        self.steps: list[Step] = []

    def share(self, count: int) -> Any:
        self.steps.append(Step(np.zeros(count), in_turn=False))
        return self.steps[-1]

    def deal(self, count: int) -> Any:
        self.steps.append(Step(np.zeros(count), in_turn=True))
        return self.steps[-1]

    def broadcast(self, value: Any, root: int = 0) -> Any:
        self._count(3, _pickled_bytes(value))
        return value

    def gather(self, value: Any) -> list[Any]:
        self._count(3, _pickled_bytes(value))
        return [value]

    def join(self, out: np.ndarray, edges: np.ndarray) -> np.ndarray:
        self._count(2, out.nbytes)
        return out

    def reduce(self, total: Any) -> Any:
        self._count(4, _sum_bytes(total))
        return total

    def reduce_all(self, sums: Any) -> Any:
        parts = super().reduce_all(sums)
        self._count(4, sum(map(_sum_bytes, parts.values())))
        return parts

    def max(self, values: Any) -> np.ndarray:
        result = super().max(values)
        self._count(2, result.nbytes)
        return result

    def _count(self, collectives: int, size: int) -> None:
        self.traffic.collectives += collectives
        self.traffic.bytes += size

    def watch_rows(self) -> None:
        """Count what ``Rows`` and ``Delivery`` skip on one rank, and share a transposition evenly among its tiles."""
        whole = rows.Rows.whole
        transposed = rows.Rows.transposed
        fetch = Delivery.fetch

        def counted_whole(owner: rows.Rows, part: np.ndarray) -> np.ndarray:
            self._count(2, part.nbytes)
            return whole(owner, part)

        def timed_transposed(owner: rows.Rows, part: np.ndarray, columns: rows.Rows) -> np.ndarray:
            tiles = min(owner.tile_count, columns.tile_count)
            start = time.process_time()
            result = transposed(owner, part, columns)
            self.steps.append(Step(np.full(tiles, (time.process_time() - start) / tiles), in_turn=True))
            self._count(2, part.nbytes // min(tiles, RANK_COUNTS[-1]))  # a rank sends only its own tiles
            return result

        def counted_fetch(delivery: Delivery, part: np.ndarray) -> dict[int, np.ndarray]:
            most_read = sum(math.ceil(len(table) / RANK_COUNTS[-1]) * table.shape[1] for table in delivery.needs)
            self._count(2, min(most_read, len(part)) * part[0].nbytes)
            return fetch(delivery, part)

        Delivery.fetch = counted_fetch
        rows.Rows.whole = counted_whole
        rows.Rows.transposed = timed_transposed


def _sum_bytes(total: Any) -> int:
    return total.top.nbytes + total.slices.nbytes + total.special.nbytes


def _pickled_bytes(value: Any) -> int:
    buffers: list[pickle.PickleBuffer] = []
    frame = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(frame) + sum(buffer.raw().nbytes for buffer in buffers)


class TracedTeam(Team):
    """Real ranks, of which each notes its time between one collective and the next."""

    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        self.stretches: list[float] = []
        self._since = time.process_time()

    def _wait(self, request: Any, size: int, idle: bool = False) -> None:
        self.stretches.append(time.process_time() - self._since)
        while not request.Test():
            time.sleep(_SLEEP_SECONDS)
        self.traffic.add(size)
        self._since = time.process_time()

    def _broadcast(self, value: Any, root: int) -> Any:
        """Its blocking part waits by spinning, so it counts as one wait."""
        earlier = len(self.stretches)
        seconds = time.process_time() - self._since
        result = super()._broadcast(value, root)
        self.stretches[earlier:] = [seconds]
        self._since = time.process_time()
        return result


class CountingContext(FitContext):
    iterations = 0

    def checkpoint(self, name: str, state: Any) -> None:
        self.iterations += 1


def recorded(fit: Callable[[FitContext], Any], seed: int) -> dict[str, Any]:
    team = RecordingTeam()
    team.watch_rows()
    context = CountingContext(team, seed)
    start = time.process_time()
    fit(context)
    serial = time.process_time() - start - sum(step.seconds.sum() for step in team.steps)
    paths = [serial + sum(step.slowest(ranks) for step in team.steps) for ranks in RANK_COUNTS]
    # The tasks of a step, as a harmonic mean weighted by work: the ranks that the shared work can use.
    work = np.array([step.seconds.sum() for step in team.steps])
    tasks = np.clip([len(step) for step in team.steps], 1, RANK_COUNTS[-1])
    usable = work.sum() / (work / tasks).sum()
    report = {"paths": paths, "serial": serial, "usable": usable, "iterations": max(1, context.iterations)}
    return report | vars(team.traffic)


def measured(fit: Callable[[FitContext], Any], seed: int, comm: Any) -> dict[str, Any]:
    team = TracedTeam(comm)
    fit(FitContext(team, seed))
    team.barrier()  # ends the last stretch
    traffic = dict(vars(team.traffic))
    stretches = np.array(team.gather(list(team.stretches)))  # (ranks, stretches)
    return {"path": stretches.max(axis=0).sum()} | traffic


def main() -> None:
    team = TracedTeam(world())
    job = load_job(sys.argv[1])
    warm_up = load_job(sys.argv[2])  # it loads libraries and compiled code
    warm_up.problem().fit(FitContext(team, warm_up.seed))
    fit = job.problem().fit
    report = recorded(fit, job.seed) if team.size == 1 else measured(fit, job.seed, team.comm)
    if team.rank == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main()
