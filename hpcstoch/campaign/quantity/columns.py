"""Share the statistics of a quantity among the ranks, each of which takes some of its columns at a time.

The tiles of columns depend on the shape of the values alone, so the rank count changes no bit.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from hpcstoch.campaign.quantity.statistics import Exceedance, Grouping, Sample, Statistics, exceedance, summarize
from hpcstoch.io.store.durable import reading
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.team import Team

_HELD_VALUES = 2**23  # a tile has 64 MB at most, unless one column has more
_FROM_ALL_HOSTS = "Name an output on a shared file system with -o."


@dataclass(frozen=True)
class Inquiry:
    """What to find out about the dataset /quantity/values of the file ``path``."""

    path: Path
    shape: tuple[int, ...]  # of the dataset
    first: int  # the realization of its first row
    failed: np.ndarray
    levels: list[float]
    columns: np.ndarray  # with ``thresholds``, the pairs whose exceedance is asked for
    thresholds: np.ndarray


class _Finding(NamedTuple):
    """About one tile."""

    statistics: Statistics
    pairs: np.ndarray  # the places, among the inquiry's pairs, of those in this tile
    exceedance: Exceedance | None


class _Tile:
    """Some columns of the values, which are read as (realizations, columns)."""

    def __init__(self, values: h5py.Dataset, index: tuple[slice, ...]) -> None:
        self._values = values
        self._index = index
        self.shape = (len(values), math.prod(part.stop - part.start for part in index))
        self.first_column = int(np.ravel_multi_index([0, *(part.start for part in index)], values.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self._values[(rows, *self._index)].reshape(-1, self.shape[1])


def tile_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The part of one value that a tile holds, for values of ``shape`` in all. Its columns are consecutive."""
    realizations, *axes = shape
    room = max(1, _HELD_VALUES // realizations)
    sizes = []
    for size in reversed(axes):
        parts = math.ceil(size / room)
        sizes.append(math.ceil(size / parts))
        room = max(1, room // size)
    return tuple(reversed(sizes))


@dataclass(frozen=True)
class Statisticians:
    """Rank 0 calls ``ask``, and the other ranks ``assist``."""

    team: Team
    grouping: Grouping
    check_stop: Callable[[], None]  # collective, and raises if the run has to end

    def ask(self, inquiry: Inquiry, values: h5py.Dataset, labels: list[str]) -> tuple[Statistics, Exceedance | None]:
        """If ``values`` has several tiles, other processes have to find it whole in its file."""
        findings = self._find(self.team.broadcast(inquiry), lambda: values)
        statistics = _joined_statistics([finding.statistics for finding in findings], inquiry.shape[1:])
        if not len(inquiry.columns):
            return statistics, None
        return statistics, _joined_exceedance(findings, [labels[column] for column in inquiry.columns])

    def assist(self) -> None:
        inquiry = self.team.broadcast(None)
        with ExitStack() as opened:
            self._find(inquiry, lambda: opened.enter_context(reading(inquiry.path, _FROM_ALL_HOSTS))["quantity/values"])

    def _find(self, inquiry: Inquiry, open_values: Callable[[], h5py.Dataset]) -> list[_Finding]:
        """On rank 0, those of all tiles in order. In each round every rank takes one tile."""
        team = self.team
        cuts = [tiles(0, size, part) for size, part in zip(inquiry.shape[1:], tile_shape(inquiry.shape), strict=True)]
        indices = [tuple(itertools.starmap(slice, edges)) for edges in itertools.product(*cuts)]
        values = open_values() if team.rank < len(indices) else None
        findings = []
        for first in range(0, len(indices), team.size):
            if first > 0:
                self.check_stop()
            own = indices[first + team.rank : first + team.rank + 1]
            for found in team.gather_on_root([self._finding(inquiry, _Tile(values, index)) for index in own]):
                findings += found
        return findings

    def _finding(self, inquiry: Inquiry, tile: _Tile) -> _Finding:
        values = tile[:] if math.prod(tile.shape) <= _HELD_VALUES else tile
        sample = Sample(values, inquiry.first, inquiry.failed, self.grouping)
        columns = inquiry.columns - tile.first_column
        own = np.flatnonzero((columns >= 0) & (columns < sample.width))
        pairs = list(zip(columns[own].tolist(), inquiry.thresholds[own].tolist(), strict=True))
        unnamed = [""] * sample.width
        return _Finding(summarize(sample, inquiry.levels), own, exceedance(sample, unnamed, pairs) if pairs else None)


def _joined_statistics(parts: list[Statistics], shape: tuple[int, ...]) -> Statistics:
    def joined(name: str) -> np.ndarray:
        flat = np.concatenate([getattr(part, name) for part in parts], axis=-1)
        return flat.reshape((*flat.shape[:-1], *shape))

    return replace(
        parts[0],
        mean=joined("mean"),
        standard_error=joined("standard_error"),
        mean_interval=joined("mean_interval"),
        standard_deviation=joined("standard_deviation"),
        quantiles=joined("quantiles"),
        not_finite=sum(part.not_finite for part in parts),
    )


def _joined_exceedance(findings: list[_Finding], outputs: list[str]) -> Exceedance:
    order = np.argsort(np.concatenate([finding.pairs for finding in findings]))
    parts = [finding.exceedance for finding in findings if finding.exceedance]

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])[order]

    return Exceedance(
        output=outputs,
        threshold=joined("threshold"),
        count=joined("count"),
        probability=joined("probability"),
        standard_error=joined("standard_error"),
        interval=joined("interval"),
        with_failed=joined("with_failed"),
    )
