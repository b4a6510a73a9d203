"""Brings each rank the few rows of a shared array that its tasks read, where the whole would be too much to send."""

import numpy as np

from hpcstoch.parallel.team import Team


class Delivery:
    """For an array of ``count`` rows that are dealt to the ranks in turn, as by ``Rows`` with tiles of one row.

    Each of ``needs`` is a table (tasks, rows that a task reads), whose tasks are dealt in turn too.
    """

    def __init__(self, team: Team, count: int, *needs: np.ndarray) -> None:
        self.team = team
        self.needs = needs
        self._own = range(team.rank, count, team.size)
        codes = [np.arange(len(table))[:, None] % team.size * count + table for table in needs]
        readers, rows = np.divmod(np.unique(np.concatenate(codes, axis=None)), count)  # sorted by reader, then row
        owners = rows % team.size
        ranks = np.arange(team.size + 1)

        is_sent = (owners == team.rank) & (readers != team.rank)
        self._sent = rows[is_sent] // team.size  # places within this rank's part
        self._sent_edges = np.searchsorted(readers[is_sent], ranks)

        wanted = rows[(readers == team.rank) & (owners != team.rank)]
        self._received = wanted[np.argsort(wanted % team.size, kind="stable")]
        self._received_edges = np.searchsorted(self._received % team.size, ranks)

    def fetch(self, part: np.ndarray) -> dict[int, np.ndarray]:
        """By their numbers, the rows of ``part``, which holds doubles, and the others that are read. Collective."""
        own = dict(zip(self._own, part, strict=True))
        if self.team.size == 1:
            return own
        received = self.team.exchange(part[self._sent], self._sent_edges, self._received_edges)
        return own | dict(zip(self._received.tolist(), received, strict=True))
