"""Fit a sparse sampler, with more and more neighbours until its measured error is small."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.gaussian.accuracy import GOAL, LIMITS, Accuracy, measure, probe_pairs
from hpcstoch.gaussian.sampler import Correlation
from hpcstoch.gaussian.sparse.ordering import Groups, Ordering
from hpcstoch.gaussian.sparse.regression import Regressions
from hpcstoch.gaussian.sparse.sampler import LANES, SparseSampler
from hpcstoch.gaussian.sparse.variances import variances
from hpcstoch.io.store.tree import Tree, from_tree, to_tree
from hpcstoch.parallel.node_memory import held_once, ranks_on_node
from hpcstoch.parallel.partition import tiles

_FIRST_NEIGHBOURS = {1: 16, 2: 48, 3: 160}  # by dimension: enough for most exponential correlations
#: A correlation that needs a larger ridge than this is not positive definite, by more than rounding.
HARMFUL_RIDGE = 1e-5

_GROWTH = 1.6  # of the neighbours, from one attempt to the next
_MOST_REFINEMENTS = 3
_MOST_WEIGHTS = 2.5e8  # 1 GB. A larger sampler is built only if the present one is outside the limits.
_LEAST_GAIN = 0.9  # an attempt that does not shrink the error to this share is not worth its size
_TWIN_CORRELATION = 1 - 1e-9
_TWINS_PER_TILE = 64

# Rough costs on one core, for each point.
_WEIGHTS_PER_NEIGHBOUR = 1.5  # the coarse levels have more, and a group has weights for its own normals
_BYTES_PER_WEIGHT = 4.4  # single precision, and its share of the neighbours' positions
_BYTES_PER_POINT = 12.0  # its position and its scale
_FIT_SECONDS_PER_WEIGHT = 1e-6
_SAMPLE_SECONDS_PER_WEIGHT = 2e-10
_WORKING_BYTES_PER_POINT = 8 * LANES * 6 + 200  # the arrays of a probe or of a block, and the ordering


class SparseFit(NamedTuple):
    sampler: SparseSampler
    accuracy: Accuracy
    neighbours: int  # of a group of the finest level
    ridge: float  # the most of the identity that had to be mixed into a neighbourhood to make it positive definite


class SparseCost(NamedTuple):
    """Of the first attempt."""

    model_bytes: float
    working_bytes: float
    fit_seconds: float
    sample_seconds: float


def sparse_cost(points: int, dimensions: int, components: int = 1) -> SparseCost:
    """For so many ``points`` in all, of which ``components`` lie at each place."""
    weights = points * _WEIGHTS_PER_NEIGHBOUR * _FIRST_NEIGHBOURS[dimensions] * components
    return SparseCost(
        model_bytes=_BYTES_PER_WEIGHT * weights + _BYTES_PER_POINT * points,
        working_bytes=_WORKING_BYTES_PER_POINT * points,
        fit_seconds=_FIT_SECONDS_PER_WEIGHT * weights,
        sample_seconds=_SAMPLE_SECONDS_PER_WEIGHT * weights,
    )


def fit_sparse(
    coordinates: np.ndarray,
    correlation: Correlation,
    context: FitContext,
    *,
    components: np.ndarray | None = None,
    goal: Accuracy = GOAL,
    name: str = "sparse",
) -> SparseFit:
    """The sampler of scores with this ``correlation``. Collective, and resumable under stages that begin with ``name``.

    ``coordinates`` is (points, 1 to 3), in the correlation's own metric: near points are the closely correlated ones.
    Where several quantities lie at each place, ``components`` numbers the quantity of each point, from 0. The caller
    has to judge the accuracy, which misses the ``goal`` where more neighbours do not help.
    """
    if components is None:
        components = np.zeros(len(coordinates), int)
    context.progress("ordering the points from coarse to fine")
    arrange = partial(_arrange, coordinates, components, correlation)
    stored = context.stage(f"{name}-order", lambda: held_once(context.team, lambda: to_tree(arrange())))
    attempts = _Attempts(from_tree(_Arrangement, stored), correlation, context, name)

    first = _FIRST_NEIGHBOURS[coordinates.shape[1]] * (int(components.max()) + 1)
    neighbours, accuracy, ridge = _refined(attempts, first, goal)
    sampler, _ = attempts.build(neighbours)
    if accuracy.variance > goal.variance:
        rescaled = attempts.with_unit_variances(sampler)
        rescaled_accuracy = measure(rescaled, correlation, attempts.arrangement.pairs, context.team)
        if not rescaled_accuracy.variance >= accuracy.variance:
            return SparseFit(rescaled, rescaled_accuracy, neighbours, ridge)
    return SparseFit(sampler, accuracy, neighbours, ridge)


class _Outcome(NamedTuple):
    neighbours: int
    accuracy: Accuracy
    ridge: float


def _refined(attempts: "_Attempts", neighbours: int, goal: Accuracy) -> _Outcome:
    """The first attempt that reaches the ``goal``, or else the last that gained enough to be worth its size."""
    kept = attempts.outcome(neighbours)
    for _ in range(_MOST_REFINEMENTS):
        neighbours = round(_GROWTH * neighbours)
        acceptable = kept.accuracy.shortfall(LIMITS) <= 1
        weights = neighbours * _WEIGHTS_PER_NEIGHBOUR * len(attempts.arrangement.numbers)
        if kept.accuracy.shortfall(goal) <= 1 or (acceptable and weights > _MOST_WEIGHTS):
            break
        if kept.ridge > HARMFUL_RIDGE:  # larger neighbourhoods are only more indefinite
            break
        attempts.forget_all_but(kept.neighbours)
        refined = attempts.outcome(neighbours)
        gained = refined.accuracy.shortfall(goal) < _LEAST_GAIN * kept.accuracy.shortfall(goal)
        if gained or (not acceptable and refined.accuracy.shortfall(LIMITS) <= 1):
            kept = refined
        elif acceptable:
            break
    return kept


@dataclass(frozen=True)
class _Arrangement:
    """What all attempts share. Of points that are twins, at one place and perfectly correlated, only one is drawn."""

    ordering: Ordering  # of the points that are drawn
    numbers: np.ndarray  # of those points, by position
    positions: np.ndarray  # of all points
    pairs: np.ndarray  # to probe


def _arrange(coordinates: np.ndarray, components: np.ndarray, correlation: Correlation) -> _Arrangement:
    twins = _first_twins(np.column_stack([coordinates, components]), correlation)
    drawn = np.flatnonzero(twins == np.arange(len(twins)))
    ordering = Ordering.of(coordinates[drawn])
    positions = np.empty(len(twins), np.int32)
    positions[drawn[ordering.numbers]] = ordering.positions
    numbers = drawn[ordering.numbers[ordering.by_position]]
    return _Arrangement(ordering, numbers, positions[twins], probe_pairs(coordinates, components))


def _rank_bytes(groups: Groups, held_bytes: int, ranks: int) -> float:
    """A rank's own arrays, and its share of a new sampler and of the held ones, among the ``ranks`` of its node."""
    members = np.diff(groups.starts)
    new_bytes = 4.0 * np.sum((groups.neighbour_counts + members) * members + groups.neighbour_counts)
    return (new_bytes + held_bytes) / ranks + _WORKING_BYTES_PER_POINT * groups.starts[-1]


def _first_twins(places: np.ndarray, correlation: Correlation) -> np.ndarray:
    """For each point, the first one at its place if the two are perfectly correlated, or else the point itself."""
    order = np.lexsort(places.T)
    is_first = np.concatenate([[True], np.diff(places[order], axis=0).any(axis=1)])
    firsts = order[is_first][np.cumsum(is_first) - 1][~is_first]
    repeats = order[~is_first]
    twins = np.arange(len(places))
    for start, stop in tiles(0, len(repeats), _TWINS_PER_TILE):
        points = repeats[start:stop]
        distinct, column = np.unique(firsts[start:stop], return_inverse=True)
        perfect = correlation(points, distinct)[np.arange(len(points)), column] >= _TWIN_CORRELATION
        twins[points[perfect]] = distinct[column[perfect]]
    return twins


@dataclass
class _Attempts:
    """Samplers with different numbers of neighbours. All calls are collective."""

    arrangement: _Arrangement
    correlation: Correlation
    context: FitContext
    name: str
    _built: dict[int, tuple[SparseSampler, float]] = field(default_factory=dict)

    def forget_all_but(self, neighbours: int) -> None:
        self._built = {count: built for count, built in self._built.items() if count == neighbours}

    def outcome(self, neighbours: int) -> _Outcome:
        """A stage of its own, so that a resumed fit builds only the sampler that it keeps."""

        def measured() -> Tree:
            sampler, ridge = self.build(neighbours)
            self.context.progress(f"measuring the error with {neighbours} neighbours")
            accuracy = measure(sampler, self.correlation, self.arrangement.pairs, self.context.team)
            return {"accuracy": np.array(accuracy), "ridge": ridge}

        stored = self.context.stage(f"{self.name}-{neighbours}-errors", measured)
        return _Outcome(neighbours, Accuracy(*stored["accuracy"].tolist()), stored["ridge"])

    def build(self, neighbours: int) -> tuple[SparseSampler, float]:
        """The sampler, and the largest ridge that it needed."""
        if neighbours not in self._built:
            ordering = self.arrangement.ordering
            groups = ordering.groups(neighbours)
            held = sum(sampler.weights.nbytes for sampler, _ in self._built.values())
            self.context.require_memory(_rank_bytes(groups, held, ranks_on_node(self.context.team)))
            regressions = Regressions(ordering, self.arrangement.numbers, self.correlation, self.context)
            found = regressions.of_all(groups, f"{self.name}-{neighbours}", f"regressing on {neighbours} neighbours")
            sampler = SparseSampler(
                positions=self.arrangement.positions,
                scale=np.ones(len(self.arrangement.positions)),
                group_starts=groups.starts,
                neighbour_starts=found.neighbour_starts,
                neighbours=found.neighbours,
                weights=found.weights,
            )
            self._built[neighbours] = sampler, found.ridge
        return self._built[neighbours]

    def with_unit_variances(self, sampler: SparseSampler) -> SparseSampler:
        def found() -> Tree:
            return {"variances": variances(sampler, self.arrangement.ordering, self.context, "finding the variances")}

        by_position = self.context.stage(f"{self.name}-variances", found)["variances"]
        return replace(sampler, scale=by_position[sampler.positions] ** -0.5)
