"""News between ranks that work independently, without making any of them wait."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcstoch.parallel.team import Team

_PERIOD = 0.1


class Pulse:
    """A running, non-blocking sum of the work done and of the ranks that gave up.

    Every rank calls ``beat`` at will and then ``finish`` once, with no other collective of the team in between.
    """

    def __init__(self, team: Team, on_total: Callable[[int], None]) -> None:
        self.done = 0
        self.halted = False  # some rank has given up
        self._team, self._on_total = team, on_total
        self._request: Any = None
        self._totals = np.zeros(3, np.int64)  # work done, ranks that gave up, ranks that finished
        self._next = 0.0

    def beat(self) -> None:
        self._exchange(gave_up=False, finished=False)

    def finish(self, gave_up: bool) -> int:
        """Wait for all ranks, and return the work that they did."""
        while not self._exchange(gave_up, finished=True):
            time.sleep(2e-4)
        return int(self._totals[0])

    def _exchange(self, gave_up: bool, finished: bool) -> bool:
        """Start a round or take in its result. True once a round shows that all ranks have finished."""
        team = self._team
        if self._request is None:
            if not finished and time.monotonic() < self._next:
                return False
            self._totals[:] = self.done, gave_up, finished
            if team.size > 1:
                from mpi4py import MPI

                self._request = team.comm.Iallreduce(MPI.IN_PLACE, self._totals)
                team.traffic.collectives += 1
                team.traffic.bytes += self._totals.nbytes
        # One test advances one step of the reduction's tree.
        if self._request is not None and not any(self._request.Test() for _ in range(8)):
            return False
        self._request, self._next = None, time.monotonic() + _PERIOD
        self.halted = bool(self._totals[1])
        self._on_total(int(self._totals[0]))
        return bool(self._totals[2] == team.size)
