"""A table in the terms in which generated rows are compared with it: ranks, atoms, cells of pairs, and distances."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpcstoch.methods.plom.columns import Column, indicators
from hpcstoch.methods.plom.marginals import LEAST_ATOM_ROWS, Ranks, originals
from hpcstoch.methods.plom.near_relation import NearRelation, tightest_relation
from hpcstoch.methods.plom.neighbours import nearest_distances, spread_over
from hpcstoch.methods.plom.scatter import Regressions

#: Each column is cut into so many classes of equal share, and a pair of columns into the square of it.
CLASSES = 4

_MOST_COLUMNS = 256  # whose marginals are followed
_MOST_PAIRED_COLUMNS = 64
_PROBABILITIES = np.array([0.002, 0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99, 0.998])
_MOST_ATOMS = 50  # of a column, the largest
_LEAST_ATOM_SHARE = 0.01
_LEAST_KNOTS = 12
_HELD_OUT_ROWS = 1024


class Marginal:
    """One column, by the share of its values below some ``cuts``, and the share of each of its ``atoms``."""

    def __init__(self, column: np.ndarray, distinct: np.ndarray) -> None:
        """``distinct`` is the column without the rows that merely repeat others."""
        self.ranks = ranks = Ranks(column)
        # Scores of all values would space them evenly, and hide how near to each other real rows come by chance.
        count = len(ranks.values)
        knots = np.unique([0, 1, *spread_over(count, max(math.isqrt(count), _LEAST_KNOTS)), count - 2, count - 1])
        self._span = np.ptp(ranks.values)  # slopes would overflow in units that are too small
        self._knots = ranks.values[knots] / self._span
        self._scores = ranks.scores()[knots]
        self.cuts, self.shares = self._cuts_near(_PROBABILITIES)
        self.class_cuts = self._cuts_near(np.arange(1, CLASSES) / CLASSES)[0]
        values, counts = np.unique(distinct, return_counts=True)
        largest = np.argsort(-counts, kind="stable")[:_MOST_ATOMS]
        self.atoms = values[largest[counts[largest] >= max(LEAST_ATOM_ROWS, _LEAST_ATOM_SHARE * len(distinct))]]
        self.atom_shares = ranks.counts[np.searchsorted(ranks.values, self.atoms)] / len(column)

    def _cuts_near(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places half way between two of the values, and the share of the values below each."""
        values = self.ranks.values
        shares = self.ranks.share_up_to[:-1]
        places = np.unique(np.interp(probabilities, shares, np.arange(len(shares))).round().astype(int))
        return values[places] + (values[places + 1] - values[places]) / 2, shares[places]

    def scores_of(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values / self._span, self._knots, self._scores)


class Comparison:
    """``data`` is (rows, columns). ``derived`` are the columns that follow from the others."""

    def __init__(self, data: np.ndarray, columns: Sequence[Column], derived: Sequence[int]) -> None:
        self.data = data
        self.columns = columns
        self.varying = np.flatnonzero(np.ptp(data, axis=0))
        self.followed = self.varying[spread_over(len(self.varying), _MOST_COLUMNS)]
        self.paired = self.followed[spread_over(len(self.followed), _MOST_PAIRED_COLUMNS)]
        self.distinct = data[np.unique(originals(data))]
        self.marginals = {
            column: Marginal(data[:, column], self.distinct[:, column]) for column in self.followed.tolist()
        }
        self._placed = [column for column in self.marginals if column not in derived] or list(self.marginals)
        self._free_numbers = [
            column for column in self.paired.tolist() if column not in derived and columns[column].kind != "category"
        ]
        self._low = data.min(axis=0)[self.varying]
        self._span = np.ptp(data, axis=0)[self.varying]
        scaled = (data[:, self.varying] - self._low) / self._span
        self._mean = scaled.mean(axis=0)
        self._deviation = scaled.std(axis=0)

    def standardized(self, rows: np.ndarray) -> np.ndarray:
        """The varying columns, in standard deviations of the data from their mean."""
        return ((rows[:, self.varying] - self._low) / self._span - self._mean) / self._deviation

    def cell_counts(self, rows: np.ndarray) -> np.ndarray:
        """How many rows are in each class of one paired column and each of another: (paired x CLASSES,) twice."""
        classes = [np.searchsorted(self.marginals[column].class_cuts, rows[:, column]) for column in self.paired]
        marks = indicators(np.column_stack(classes), [CLASSES] * len(classes))
        return marks.T @ marks

    def places(self, rows: np.ndarray) -> np.ndarray:
        """Rows as points whose distances no tail dominates: normal scores, and an indicator for each label."""
        parts = []
        for column in self._placed:
            marginal = self.marginals[column]
            if self.columns[column].kind == "category":
                parts.append(rows[:, column, None] == marginal.ranks.values)
            else:
                parts.append(marginal.scores_of(rows[:, column]))
        return np.column_stack(parts).astype(float)

    @cached_property
    def near_relation(self) -> NearRelation | None:
        return tightest_relation(self.distinct, self._free_numbers)

    @cached_property
    def regressions(self) -> list[Regressions]:
        """On the columns as they are, and on their logarithms. Those that found no close relation are left out."""
        if len(self._free_numbers) < 2:
            return []
        categories = [column for column in self.paired.tolist() if self.columns[column].kind == "category"]
        both = (Regressions(self.distinct, self._free_numbers, categories, logarithms) for logarithms in (False, True))
        return [each for each in both if each.fitted]

    @cached_property
    def _points(self) -> np.ndarray:
        return self.places(self.distinct)

    def distances(self, rows: np.ndarray) -> np.ndarray:
        """From each of ``rows`` to the nearest data row."""
        return nearest_distances(self.places(rows), self._points)

    @cached_property
    def held_out_distances(self) -> np.ndarray:
        """From data rows, each held out in turn, to the nearest of the others. Sorted. A new row should have such."""
        chosen = spread_over(len(self._points), _HELD_OUT_ROWS)
        return np.sort(nearest_distances(self._points[chosen], self._points, own=chosen))
