"""Fit a job under mpiexec, and print what its critical path and its collectives amount to.

Times are CPU times outside MPI waits, so they hold with more ranks than cores. Between two collectives the slowest
rank decides, and the critical path is the sum of those stretches.
"""

import json
import sys
import time
from typing import Any

import numpy as np

from hpcstoch.jobs.loading import load_job
from hpcstoch.method.context import FitContext
from hpcstoch.parallel.launcher import world
from hpcstoch.parallel.team import Team


class TracedTeam(Team):
    def restart(self) -> None:
        self.traffic.collectives = self.traffic.bytes = self.widest = 0
        self.stretches: list[float] = []
        self._since = time.process_time()

    def share(self, count: int) -> range:
        self.widest = max(self.widest, count)
        return super().share(count)

    def map(self, task: Any, count: int) -> list[Any]:
        self.widest = max(self.widest, count)
        return super().map(task, count)

    def end_stretch(self) -> None:
        self.stretches.append(time.process_time() - self._since)

    def _wait(self, request: Any, size: int, idle: bool = False) -> None:
        self.end_stretch()
        super()._wait(request, size, idle)
        self._since = time.process_time()


class CountingContext(FitContext):
    iterations = 0

    def checkpoint(self, name: str, state: Any) -> None:
        self.iterations += 1


def main() -> None:
    job, team = load_job(sys.argv[1]), TracedTeam(world())
    for path in sys.argv[2], sys.argv[1]:  # the first is there to load libraries and compiled code
        problem, context = load_job(path).problem(), CountingContext(team, job.seed)
        team.restart()
        problem.fit(context)
    team.end_stretch()
    stretches, report = list(team.stretches), vars(team.traffic) | {"widest": team.widest}
    report |= {"iterations": max(1, context.iterations), "path": np.max(team.gather(stretches), axis=0).sum()}
    if team.rank == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main()
