"""The law of an amount at a point: on a suitable scale, its mean plus its spread times the residuals of nearby runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcstoch.methods.optimize.bandwidth import CrossValidation, clearly_less, degrees_for
from hpcstoch.methods.optimize.features import Features
from hpcstoch.methods.optimize.means import Means
from hpcstoch.methods.optimize.options import Smoothing
from hpcstoch.methods.optimize.regression import Runs, log_kernel, normalized
from hpcstoch.methods.optimize.study import Study
from hpcstoch.parallel.team import Team

_SHAPE_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantiles that stand for the shape of the residuals
_MEAN_LEVELS = np.linspace(0.025, 0.975, 20)  # the quantiles that stand for the residuals in a standard error
_FEWEST_NEARBY_RUNS = 50  # fewer give a 90% interval that covers under 88%
_MOST_NEARBY_SHARE = 0.9  # of a small table: only an infinitely wide kernel would give all its runs equal weight
_COARSE_SPACING = 1.0  # standard deviations. Spread and shape take many runs, so their bandwidths start wide
_WIDENING = 1.25  # of the kernel, until so many runs carry weight
_SMALL_RESIDUAL = 0.2  # of the median size. It is added to each, so that no logarithm of a size is far below the rest
_LEAST_RESIDUAL = 1e-14  # of the values' deviation
_LARGEST_LOG_STEP = 20.0  # beyond the data, so that an extrapolated logarithm cannot overflow


@dataclass(frozen=True)
class Source:
    """A table and its PLoM sets, to be described given some columns."""

    table: np.ndarray
    sets: Sequence[np.ndarray]
    given: list[int]
    inputs: Features
    smoothing: Smoothing
    team: Team

    def study(self, responses: Callable[[np.ndarray], np.ndarray]) -> Study:
        return Study(self.table, self.given, responses, self.team, self.inputs)

    def of_runs(self, kept: np.ndarray) -> "Source":
        """Some rows of the table, and their descendants."""
        return self if kept.all() else replace(self, table=self.table[kept], sets=[rows[kept] for rows in self.sets])


class Link(NamedTuple):
    """A rising map of values of one ``sign``: the ``power`` of their size, or its logarithm for a power of 0."""

    power: float = 1.0
    sign: float = 1.0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        sizes = self.sign * values
        return self.sign * (sizes**self.power if self.power else np.log(sizes))

    def inverse(self, linked: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return linked
        sizes = self.sign * linked
        return self.sign * (sizes.clip(0) ** (1 / self.power) if self.power else np.exp(sizes))

    def inverse_slope(self, values: np.ndarray) -> np.ndarray:
        """The derivative of the values by the linked ones."""
        return np.abs(values) ** (1 - self.power) / (self.power or 1)


def nearby_weights(queries: np.ndarray, points: np.ndarray, bandwidth: np.ndarray) -> np.ndarray:
    """Kernel weights (queries, points), widened for any query where too few points would carry them."""
    log_weights = log_kernel(queries, points, bandwidth)
    weights = normalized(log_weights)[0]
    fewest = min(_FEWEST_NEARBY_RUNS, _MOST_NEARBY_SHARE * len(points))
    while (narrow := np.square(weights).sum(axis=1) * fewest > 1).any():
        log_weights[narrow] /= _WIDENING**2
        weights[narrow] = normalized(log_weights[narrow])[0]
    return weights


class Scatter:
    """The law of ``column``. Its mean, spread and shape are each tuned on left-out runs. Collective."""

    def __init__(self, source: Source, column: int) -> None:
        values = source.table[:, column]
        self.link = _likeliest_link(source, column) if source.smoothing.cross_validated else Link()
        # A PLoM row may lie where the link is not defined.
        ends = (-np.inf, np.inf) if self.link.power == 1 else (values.min(), values.max())
        study = source.study(lambda rows: self.link(rows[:, [column]].clip(*ends)))
        self._reach = np.array([-np.inf, np.inf])
        if not self.link.power:
            self._reach = self.link(np.array(ends)) + np.array([-_LARGEST_LOG_STEP, _LARGEST_LOG_STEP])
        self.means = Means(study, source.sets, source.smoothing)
        self._spread = _Spread(study, self.means.residuals[:, 0])
        standardized = self.means.residuals[:, 0] / self._spread.left_out
        self._bandwidth = _shape_bandwidth(study, standardized)
        rising = np.argsort(standardized, kind="stable")
        self._residuals = standardized[rising]
        self._points = study.data.points[rising]
        #: The share of the residuals that lie below that of each row of the table.
        self.positions = np.empty(len(values))
        self.positions[study.order[rising]] = (np.arange(len(values)) + 0.5) / len(values)

    def centres(self, queries: np.ndarray) -> np.ndarray:
        """The mean and the spread on the link's scale, (queries, 2). Collective."""
        return np.column_stack([self.means(queries)[:, 0], self._spread(queries)])

    def means_and_slopes(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Roughly the means of the values at ``centres``, and their derivatives by the means on the link's scale."""
        offsets = np.quantile(self._residuals - self._residuals.mean(), _MEAN_LEVELS)
        values = self.link.inverse((centres[:, :1] + centres[:, 1:] * offsets).clip(*self._reach))
        return values.mean(axis=1), self.link.inverse_slope(values).mean(axis=1)

    def weighted_values(self, queries: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rising values (queries, runs), and their weights."""
        weights = nearby_weights(queries, self._points, self._bandwidth)
        offsets = self._residuals - (weights @ self._residuals)[:, None]
        linked = centres[:, :1] + centres[:, 1:] * offsets
        return self.link.inverse(linked.clip(*self._reach)), weights


def _likeliest_link(source: Source, column: int) -> Link:
    """The scale on which a rough fit with equal normal errors best explains left-out runs. A tie goes to none."""
    values = source.table[:, column]
    if values.min() < 0 < values.max():
        return Link()
    sign = 1.0 if values.max() > 0 else -1.0
    links = [Link(), Link(0.5, sign), *([Link(0.0, sign)] if values.all() else [])]
    study = source.study(lambda rows: np.column_stack([link(rows[:, column]) for link in links]))
    degrees = degrees_for(study.data.count, study.data.variables)
    squares = study.validation.rough_squares(degrees, study.support.spacing).T
    left_out = values[study.order][: squares.shape[1]]
    left_out = np.where(left_out == 0, np.abs(values[values != 0]).min() / 2, left_out)  # a root is steepest at 0
    losses = []
    for link, own, scale in zip(links, squares, study.outputs.scale, strict=True):
        variance = own.mean() + _LEAST_RESIDUAL**2
        deviations = np.sqrt(variance) * scale * link.inverse_slope(left_out) / study.outputs.scale[0]
        losses.append(own / (2 * variance) + np.log(deviations))
    best = int(np.argmin(np.mean(losses, axis=1)))
    return links[best] if clearly_less(losses[best], losses[0]) else Link()


class _Spread:
    """The size of the residuals up to a factor, from a local polynomial of their logarithms if that helps."""

    def __init__(self, study: Study, residuals: np.ndarray) -> None:
        self._team = study.team
        sizes = np.abs(residuals) / study.outputs.scale[0]
        logarithms = np.log(sizes + _SMALL_RESIDUAL * np.median(sizes) + _LEAST_RESIDUAL)
        logarithms -= logarithms.mean()
        runs = Runs(study.data.points[:, None], logarithms[:, None, None])
        validation = CrossValidation(runs, study.validation.groups, self._team)
        degrees = degrees_for(runs.count, runs.variables)[:2]
        surface = study.surface(validation.choose(degrees, _COARSE_SPACING), runs)
        estimates = surface.left_out(runs.points, self._team)[:, 0].clip(logarithms.min(), logarithms.max())
        varies = clearly_less((logarithms - estimates) ** 2, logarithms**2)
        self._surface = surface if varies else None
        self._ends = estimates.min(), estimates.max()
        #: At each run, from the others.
        self.left_out = np.exp(estimates) if varies else np.ones(runs.count)

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        if self._surface is None:
            return np.ones(len(queries))
        return np.exp(self._surface(queries, self._team)[:, 0].clip(*self._ends))


def _shape_bandwidth(study: Study, residuals: np.ndarray) -> np.ndarray:
    """The bandwidths that best predict on which side of some quantiles a left-out residual falls."""
    below = residuals[:, None] < np.quantile(residuals, _SHAPE_LEVELS)
    sides = Runs(study.data.points[:, None], below[:, None].astype(float))
    return CrossValidation(sides, study.validation.groups, study.team).choose_common(_COARSE_SPACING)
