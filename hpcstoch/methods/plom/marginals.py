"""From a column's values to normal scores, and from probabilities back through its quantiles.

The way back keeps whatever shape the column has: tails, outliers, gaps, signs, and atoms, which are values that repeat.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcstoch.parallel.team import Team

#: A value that so large a share of the rows hold, and at least ``LEAST_ATOM_ROWS``, is no accident of rounding.
ATOM_SHARE = 0.05
LEAST_ATOM_ROWS = 3

# Beyond these, the tail sets the column's standard deviation, and kernels of that scale swamp its bulk.
_MOST_SKEWNESS = 1.0
_SKEWNESS_BY_CHANCE = 7.0  # over the root of the rows: about three standard errors for normal values
_MOST_KURTOSIS = 6.0
_FARTHEST_VALUE = 8.0  # standard deviations from the mean

_NEARBY_GAPS = 5  # on each side of a gap between sorted values, which tell how wide it should be
_WIDEST_REACH = 5  # of a value into a gap, in typical gaps. By chance one gap in a thousand is over twice as wide
_LEAST_CLUSTER = 3  # distinct values on each side of a gap that parts clusters, rather than outliers from the rest
_FLANK_SHARE = 0.05  # of the values on each side of a gap, whose range it is measured against
_WIDEST_PARTING = 1.5  # of two clusters' scores, which is beyond the reach of most kernels


@dataclass(frozen=True)
class Marginals:
    """The quantile functions of some columns. The value of each rank is spread evenly from ``low`` to ``high``."""

    columns: list[int]
    low: np.ndarray  # (len(columns), rows), ascending
    high: np.ndarray  # the same as ``low`` for an atom

    @classmethod
    def of(cls, data: np.ndarray, columns: Sequence[int], lower: np.ndarray, upper: np.ndarray, team: Team) -> Self:
        """For ``columns`` of ``data``. ``lower`` and ``upper`` are the bounds of all columns. Collective."""

        def cells_of(index: int, _: int) -> tuple[np.ndarray, np.ndarray]:
            column = columns[index]
            return _cells(data[:, column], lower[column], upper[column])

        cells = team.rows(cells_of, np.empty((len(columns), 2, len(data))), 1)
        return cls(list(columns), low=cells[:, 0].copy(), high=cells[:, 1].copy())

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """The values at ``probabilities``. Both are (count, len(columns))."""
        rows = self.low.shape[1]
        places = probabilities * rows
        ranks = np.minimum(places.astype(np.intp), rows - 1)
        cells = ranks + rows * np.arange(len(self.columns))
        low = self.low.take(cells)
        return low + (self.high.take(cells) - low) * (places - ranks)


def _cells(column: np.ndarray, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
    """The interval that each sorted value stands for: half way to its neighbours, but not across a wide gap."""
    values, counts = np.unique(column, return_counts=True)
    reach = _reach(np.diff(values))
    if values[0] >= 0:
        lower = max(lower, 0)
    if values[-1] <= 0:
        upper = min(upper, 0)
    below = np.append(min(reach[0], (values[0] - lower) / 2), reach)
    above = np.append(reach, min(reach[-1], (upper - values[-1]) / 2))
    is_single = counts == 1
    return np.repeat(values - below * is_single, counts), np.repeat(values + above * is_single, counts)


def _reach(gaps: np.ndarray) -> np.ndarray:
    """How far the values on either side of each gap reach into it."""
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, _NEARBY_GAPS, "reflect"), 2 * _NEARBY_GAPS + 1)
    medians = np.partition(nearby, _NEARBY_GAPS, axis=1)[:, _NEARBY_GAPS]  # a third of the time of ``np.median``
    return np.minimum(gaps / 2, _WIDEST_REACH * medians)


class Ranks:
    """Where the values of a column that varies lie among each other."""

    def __init__(self, column: np.ndarray) -> None:
        self.values, self.places, self.counts = np.unique(column, return_inverse=True, return_counts=True)
        self.share_up_to = np.cumsum(self.counts) / len(column)
        self.share_below = np.append(0, self.share_up_to[:-1])

    def scores(self) -> np.ndarray:
        """The normal score of each distinct value. Equal values share that of their middle rank."""
        from scipy.special import ndtri

        return ndtri((self.share_below + self.share_up_to) / 2)

    def partings(self) -> np.ndarray:
        """What to add to each distinct value's score, so that clusters which ranks would join stay apart."""
        steps = self._steps_over_gaps()
        steps[:_LEAST_CLUSTER] = 0
        steps[1 - _LEAST_CLUSTER :] = 0
        return steps.cumsum()

    def outlier_partings(self) -> np.ndarray:
        """What to add besides, so that the few outermost values stay apart from the rest too."""
        added = self._steps_over_gaps().cumsum() - self.partings()
        return added - np.median(added)

    def _steps_over_gaps(self) -> np.ndarray:
        """For each distinct value, by how much the empty stretch below it should part the scores."""
        gaps = np.diff(self.values)
        empty = gaps - 2 * _reach(gaps)
        wide = np.flatnonzero(empty > 0)
        flank = max(_LEAST_CLUSTER, int(_FLANK_SHARE * len(self.values)))
        below = self.values[wide] - self.values[(wide - flank).clip(0)]
        above = self.values[(wide + 1 + flank).clip(0, len(gaps))] - self.values[wide + 1]
        steps = np.zeros(len(self.values))
        steps[wide + 1] = _WIDEST_PARTING * np.tanh(empty[wide] / (below + above))
        return steps


def has_atom(column: np.ndarray) -> bool:
    most = np.unique(column, return_counts=True)[1].max()
    return bool(most >= max(LEAST_ATOM_ROWS, ATOM_SHARE * len(column)))


def has_long_tail(column: np.ndarray) -> bool:
    """Whether a column that varies is skewed, or has heavy tails or outliers."""
    scaled = (column - column.min()) / np.ptp(column)
    standard = (scaled - scaled.mean()) / scaled.std()
    by_chance = _SKEWNESS_BY_CHANCE / len(column) ** 0.5
    squares = standard**2  # higher powers are far slower than products
    is_skewed = abs(np.mean(squares * standard)) > max(_MOST_SKEWNESS, by_chance)
    return bool(is_skewed or np.mean(squares**2) > _MOST_KURTOSIS or np.abs(standard).max() > _FARTHEST_VALUE)


def originals(data: np.ndarray) -> np.ndarray:
    """For each row, the first of the rows that record the same observation.

    Equal rows are that only if they have a value of their own. Among levels and zeros, rows are equal by chance.
    """
    own = np.arange(len(data))
    if any(len(np.unique(column)) == len(data) for column in data.T):  # which is far quicker than to sort whole rows
        return own
    _, first, kinds, copies = np.unique(data, axis=0, return_index=True, return_inverse=True, return_counts=True)
    if len(first) == len(data):
        return own
    kinds = kinds.reshape(-1)
    has_own_value = np.zeros(len(data), bool)
    for column in data.T:
        ranks = Ranks(column)
        if len(ranks.values) > len(first) / 2 and len(first) > len(data) * ATOM_SHARE:
            has_own_value |= ranks.counts[ranks.places] == copies[kinds]
    return np.where(has_own_value, first[kinds], own) if data.shape[1] > 1 else own
