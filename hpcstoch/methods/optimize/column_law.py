"""The law of one column at a point: the values that have a chance of their own, and the amounts between them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from hpcstoch.methods.optimize.means import Means
from hpcstoch.methods.optimize.regression import log_kernel, normalized
from hpcstoch.methods.optimize.scatter import Scatter, Source
from hpcstoch.methods.plom.columns import Column
from hpcstoch.methods.plom.limits import nearest_level
from hpcstoch.methods.plom.marginals import ATOM_SHARE, LEAST_ATOM_ROWS

_MOST_LEVELS = 8  # a column with no more values gets a chance for each, at the cost of a regression for each
_FEWEST_AMOUNTS = 8  # rows between the atoms. Fewer are levels too
_LEAST_SIZE = 1e-3  # of the smallest in the data: what a column of one sign is held above
_LEAST_CHANCE = 1e-9  # keeps odds finite


@dataclass(frozen=True)
class Allowed:
    """The values that a column can take."""

    lower: float
    upper: float
    whole: bool
    levels: np.ndarray | None

    @classmethod
    def of(cls, column: Column, values: np.ndarray) -> "Allowed":
        """The limits of the model, and the sign of the data's ``values`` if they have only one."""
        lower = column.lower
        upper = column.upper
        whole = column.kind == "count"
        if values.min() >= 0:
            lower = max(lower, 0.0 if whole and lower < 0 else _LEAST_SIZE * values.min())
        if values.max() <= 0:
            upper = min(upper, 0.0 if whole else _LEAST_SIZE * values.max())
        if whole:
            return cls(np.ceil(lower), np.floor(upper), whole, None)
        return cls(lower, upper, whole, column.levels)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Never falls as ``values`` rise, so quantiles stay in order."""
        if self.levels is not None:
            return self.levels[nearest_level(self.levels, values)]
        return np.clip(values.round() + 0.0 if self.whole else values, self.lower, self.upper)


class LocalLaw(NamedTuple):
    """Rising values and their weights. Those in ``amounts`` stand for a continuum, and the others for themselves."""

    values: np.ndarray
    weights: np.ndarray
    amounts: slice = slice(0, 0)
    allowed: Allowed | None = None  # of the amounts

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        cumulative = np.cumsum(self.weights)
        targets = levels * cumulative[-1]
        places = np.searchsorted(cumulative, targets)
        quantiles = self.values[places]
        if self.allowed is not None:
            between = (places >= self.amounts.start) & (places < self.amounts.stop)
            middles = (cumulative - self.weights / 2)[self.amounts]
            quantiles[between] = self.allowed.nearest(np.interp(targets[between], middles, self.values[self.amounts]))
        return quantiles


class ColumnLaw(Protocol):
    """What the statistics of a column are taken from. Methods are collective, except for ``laws``."""

    #: Those that say most about how the law was estimated. None for a constant.
    means: Means | None
    #: For each row that samples are drawn from, a number that rises with the place of its value in its own law.
    positions: np.ndarray

    def parameters(self, queries: np.ndarray) -> np.ndarray:
        """What ``laws`` needs to know of each query, (queries, any)."""

    def laws(self, queries: np.ndarray, parameters: np.ndarray) -> Iterator[LocalLaw]: ...

    def standard_errors(self, queries: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Of the means, (queries,)."""


class WeightedRows:
    """The paper's conditional law: the ``rows`` themselves, whose ``points`` give them kernel weights."""

    def __init__(self, source: Source, column: int, rows: np.ndarray, points: np.ndarray) -> None:
        self._means = Means(source.study(lambda table: table[:, [column]]), source.sets, source.smoothing)
        self.means: Means | None = self._means
        self.positions = rows[:, column]
        rising = np.argsort(self.positions, kind="stable")
        self._values = self.positions[rising]
        self._points = points[rising]

    def parameters(self, queries: np.ndarray) -> np.ndarray:
        return np.empty((len(queries), 0))

    def laws(self, queries: np.ndarray, parameters: np.ndarray) -> Iterator[LocalLaw]:
        for weights in normalized(log_kernel(queries, self._points, self._means.estimator.bandwidth))[0]:
            yield LocalLaw(self._values, weights)

    def standard_errors(self, queries: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self._means.standard_errors(queries, np.ones((len(queries), 1)))


class MixedLaw:
    """A column's values fall into classes: its levels, or else the amounts and any atom at either end of them.

    The chance of each class is a conditional mean, and the amounts have a ``Scatter``. ``random`` breaks ties.
    """

    def __init__(self, source: Source, column: int, kind: Column, random: np.random.Generator) -> None:
        values = source.table[:, column]
        self._is_ordered = len(kind.labels) <= 2
        self._atoms = _atoms(values) if self._is_ordered else np.unique(values)
        is_amount = ~np.isin(values, self._atoms)
        amounts = values[is_amount]
        self._scatter = Scatter(source.of_runs(is_amount), column) if len(amounts) else None
        self._allowed = Allowed.of(kind, values)
        self._place = 0  # of the amounts among the classes
        lows = highs = self._atoms
        if len(amounts):
            self._place = int(np.searchsorted(self._atoms, amounts[0]))
            lows = np.insert(lows, self._place, amounts.min())
            highs = np.insert(highs, self._place, amounts.max())
            if self._place > 0:
                self._allowed = replace(self._allowed, lower=amounts.min())
            if self._place < len(self._atoms):
                self._allowed = replace(self._allowed, upper=amounts.max())
        self._borders = highs[:-1] + (lows[1:] - highs[:-1]) / 2

        within = random.random(len(values))
        if self._scatter:
            within[is_amount] = self._scatter.positions
        self._chances = None
        self.positions = within
        if len(self._borders):
            study = source.study(lambda rows: self._indicators(rows[:, column]))
            self._chances = Means(study, source.sets, source.smoothing)
            estimates = self._indicators(values)
            estimates[study.order] -= self._chances.residuals
            chances = self._class_chances(estimates)
            own = np.arange(len(values)), np.searchsorted(self._borders, values)
            self.positions = chances.cumsum(axis=1)[own] - (1 - within) * chances[own]
        self.means = self._scatter.means if self._scatter else self._chances

    def _indicators(self, values: np.ndarray) -> np.ndarray:
        """Whether each value is above each border between classes or, if they have no order, in each class."""
        classes = np.searchsorted(self._borders, values)[:, None]
        count = len(self._borders)
        return (classes > np.arange(count) if self._is_ordered else classes == np.arange(count + 1)).astype(float)

    def _class_chances(self, means: np.ndarray) -> np.ndarray:
        """From estimated means of the indicators, which need not be probabilities, nor agree with each other."""
        if self._is_ordered:
            below = np.sort(1 - means.clip(0, 1), axis=1)
            return np.diff(below, axis=1, prepend=0, append=1)
        return _summing_to_one(means)

    def parameters(self, queries: np.ndarray) -> np.ndarray:
        """The chance of each class, and then the centres of the amounts."""
        chances = self._class_chances(self._chances(queries)) if self._chances else np.ones((len(queries), 1))
        return np.hstack([chances, self._scatter.centres(queries)]) if self._scatter else chances

    def laws(self, queries: np.ndarray, parameters: np.ndarray) -> Iterator[LocalLaw]:
        chances, centres = np.hsplit(parameters, [len(self._borders) + 1])
        if self._scatter is None:
            yield from (LocalLaw(self._atoms, own) for own in chances)
            return
        place = self._place
        for own, values, weights in zip(chances, *self._scatter.weighted_values(queries, centres), strict=True):
            yield LocalLaw(
                values=np.insert(self._atoms, place, self._allowed.nearest(values)),
                weights=np.concatenate([own[:place], own[place] * weights, own[place + 1 :]]),
                amounts=slice(place, place + len(values)),
                allowed=self._allowed,
            )

    def standard_errors(self, queries: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        chances, centres = np.hsplit(parameters, [len(self._borders) + 1])
        typical = np.tile(self._atoms, (len(queries), 1))  # the value of each class
        variances = np.zeros(len(queries))
        if scatter := self._scatter:
            amounts, slopes = scatter.means_and_slopes(centres)
            typical = np.insert(typical, self._place, self._allowed.nearest(amounts), axis=1)
            slopes = slopes * chances[:, self._place]
            variances += scatter.means.standard_errors(queries, slopes[:, None]) ** 2
        if self._chances and self._is_ordered:
            variances += self._chances.standard_errors(queries, np.diff(typical, axis=1)) ** 2
        return np.sqrt(variances)


def _summing_to_one(estimates: np.ndarray) -> np.ndarray:
    """Chances (points, classes), with all odds at a point times one factor. A class that is all but sure stays so."""
    chances = estimates.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    odds = chances / (1 - chances)
    step = -np.log(_LEAST_CHANCE)
    while step > _LEAST_CHANCE:  # bisection on the logarithm of the factor
        is_too_much = (odds / (1 + odds)).sum(axis=1, keepdims=True) > 1
        odds *= np.exp(np.where(is_too_much, -step, step))
        step /= 2
    return odds / (1 + odds)


def _atoms(values: np.ndarray) -> np.ndarray:
    """The values that get a chance of their own: all if they are few, and else the ends that repeat, such as 0."""
    distinct, counts = np.unique(values, return_counts=True)
    is_atom = counts >= max(LEAST_ATOM_ROWS, ATOM_SHARE * len(values))
    is_atom[1:-1] = False
    are_few = len(distinct) <= min(_MOST_LEVELS, len(values) / LEAST_ATOM_ROWS)
    if are_few or counts[~is_atom].sum() < _FEWEST_AMOUNTS or (~is_atom).sum() == 1:
        return distinct
    return distinct[is_atom]
