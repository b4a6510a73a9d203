"""The second moments of a field's averages over the cells of a mesh (Vanmarcke's local averages).

Each cell gets a Gauss rule, on a line, square or cube that is mapped to its corners. The correlation between cells is
that of these weighted sums, so it is valid if that between points is. A kernel's cusp makes a coarse rule overrate the
variance, which therefore comes from rules that are refined cell by cell.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from hpcstoch.errors import Caution, InputError
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.io.meshes.mesh import Mesh
from hpcstoch.parallel.partition import tiles

#: Makes the target between any points, without its nugget.
TargetAt = Callable[[np.ndarray], PairwiseTarget]

# By the dimension of a cell: the Gauss points along each axis, from rule to rule.
_ORDERS = {1: (2, 3, 4, 6, 9, 14, 21, 32, 48, 72, 108), 2: (2, 3, 4, 6, 9, 14, 21), 3: (2, 3, 4, 6, 9)}
_SETTLED = 3e-3  # a variance that changes by less, relatively, from one rule to the next is about so accurate
_TOLERANCE = 0.03  # of the variance by the rule for correlations, which are then within about half of this
_WORTH_A_NOTE = 0.06  # the same
_MOST_POINTS = 36  # of that rule: an entry costs the square of it
_POINTS_PER_BLOCK = 96  # variances are cut from blocks of this size: few calls, and little computed in vain
_ENTRIES_AT_ONCE = 2**16  # of a named kernel, which then stay in the cache
_POINTS_PER_TARGET = 100_000
_POINTS_PER_TILE = 384  # on each side of the blocks that are summed, which then stay in the cache


@dataclass(frozen=True)
class CellAverages:
    correlation: PairwiseTarget  # between the averages
    reduction: np.ndarray  # (cells,): the variance of an average, as a share of that of a point
    notes: list[str]
    #: From the numbers of some cells and any places, (n, dimensions): the correlation of the averages with those.
    with_places: Callable[[np.ndarray, np.ndarray], np.ndarray]


class _CellRules(NamedTuple):
    """The Gauss rules of the cells that have one shape and one order."""

    cells: np.ndarray  # their numbers
    points: np.ndarray  # (cells, points, coordinates)
    weights: np.ndarray  # (cells, points)


def cell_averages(mesh: Mesh, target_at: TargetAt, nugget: float) -> CellAverages:
    """The ``nugget`` is uncorrelated between any two points, so it averages out."""
    count = len(mesh.cell_types)
    reduction = np.empty(count)
    variance = np.empty(count)  # by the rule for correlations
    error = np.empty(count)  # of that, relatively
    rules = []
    for group in mesh.groups():
        shape = group.kind.shape
        if not shape.box:
            raise InputError(f'mesh.at: there are no averages over a {group.kind.name}. Use at = "cells".')
        boxes = mesh.nodes[group.nodes[:, shape.box]]
        found = _refine(boxes, shape.dimension, target_at)
        reduction[group.cells] = found.reduction
        variance[group.cells] = found.variance
        error[group.cells] = found.error
        for order in np.unique(found.order).tolist():
            chosen = found.order == order
            rules.append(_CellRules(group.cells[chosen], *_rule(boxes[chosen], shape.dimension, order)))
    reduction *= 1 - nugget
    if not reduction.min() > 0:
        raise InputError(
            f"mesh.at: the average over element {mesh.cell_numbers[reduction.argmin()]} has no variance under this "
            'target. Use at = "cells".'
        )
    with_places = _with_places(rules, variance / (1 - nugget), target_at)
    return CellAverages(
        _correlation(rules, variance, target_at), reduction, _notes(mesh, reduction, error), with_places
    )


@dataclass
class _Refined:
    """Each has a value for each cell."""

    reduction: np.ndarray
    order: np.ndarray  # of the rule for correlations
    variance: np.ndarray  # by that rule
    error: np.ndarray


def _refine(boxes: np.ndarray, dimension: int, target_at: TargetAt) -> _Refined:
    orders = np.array(_ORDERS[dimension])
    variances = np.full((len(orders), len(boxes)), np.nan)
    reductions = variances.copy()
    best = np.ones(len(boxes))
    unsettled = np.arange(len(boxes))
    for step, order in enumerate(orders.tolist()):
        for start, stop in tiles(0, len(unsettled), _POINTS_PER_TARGET // order**dimension):
            cells = unsettled[start:stop]
            variances[step, cells], reductions[step, cells] = _variances(
                *_rule(boxes[cells], dimension, order), target_at
            )
        latest = reductions[step, unsettled]
        change = np.abs(latest - best[unsettled])
        best[unsettled] = latest
        if step:
            unsettled = unsettled[change > _SETTLED * latest]
    errors = np.abs(reductions[orders**dimension <= _MOST_POINTS] - best) / np.maximum(best, np.finfo(float).eps)
    will_do = errors <= _TOLERANCE
    steps = np.where(will_do.any(axis=0), will_do.argmax(axis=0), len(errors) - 1)
    cells = np.arange(len(boxes))
    return _Refined(best, orders[steps], variances[steps, cells], errors[steps, cells])


def _variances(points: np.ndarray, weights: np.ndarray, target_at: TargetAt) -> tuple[np.ndarray, np.ndarray]:
    """That of each cell's weighted sum, and its share of the mean variance of the cell's points."""
    of_sums = np.empty(len(points))
    of_points = np.empty(len(points))
    for cells, within in _within_cells(points, target_at):
        of_sums[cells] = np.einsum("ij,ij->i", np.einsum("ijk,ik->ij", within, weights[cells]), weights[cells])
        of_points[cells] = np.einsum("ij,ijj->i", weights[cells], within)
    return of_sums, np.divide(of_sums, of_points, out=np.ones(len(points)), where=of_points > 0)


def _within_cells(points: np.ndarray, target_at: TargetAt) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of cells, each with the target among the points of each cell: (cells, points, points)."""
    count, size, _ = points.shape
    target = target_at(points.reshape(count * size, -1))
    if target.kernel is not None:  # it has one variance, and takes many cells at once
        variance = target.std(1)[0] ** 2
        for cells in itertools.starmap(slice, tiles(0, count, max(_ENTRIES_AT_ONCE // size**2, 1))):
            yield cells, variance * target.kernel.between(points[cells], points[cells])
        return
    for start, stop in tiles(0, count, max(_POINTS_PER_BLOCK // size, 1)):
        indices = np.arange(start * size, stop * size)
        block = target.finite_entries(indices, indices).reshape(stop - start, size, stop - start, size)
        yield slice(start, stop), np.einsum("ijik->ijk", block)


@cache
def _unit_rule(dimension: int, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights of Gauss points in the unit box, and the shape functions and their slopes there.

    The shapes are (points,), (points, corners) and (dimension, points, corners).
    """
    places, weights = np.polynomial.legendre.leggauss(order)
    values = np.column_stack([1 - places, 1 + places]) / 2
    slopes = np.tile([-1.0, 1.0], (order, 1))
    axes = range(dimension)
    gradients = [_outer_product([slopes if axis == along else values for axis in axes]) for along in axes]
    return _outer_product([weights] * dimension), _outer_product([values] * dimension), np.array(gradients)


def _outer_product(along_axes: list[np.ndarray]) -> np.ndarray:
    return reduce(np.kron, along_axes)


def _rule(boxes: np.ndarray, dimension: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (cells, points, coordinates), and weights (cells, points) that sum to 1, from the corners of boxes."""
    unit_weights, values, gradients = _unit_rule(dimension, order)
    origins = boxes[:, :1]
    local = boxes - origins  # survey coordinates would drown the edges in rounding
    tangents = np.einsum("apk,ckx->cpax", gradients, local, optimize=True)
    if dimension == boxes.shape[2]:
        sizes = np.abs(np.linalg.det(tangents))
    else:
        sizes = np.sqrt(np.abs(np.linalg.det(tangents @ tangents.swapaxes(2, 3))))
    sizes[~sizes.any(axis=1)] = 1.0  # a cell of no thickness, such as a cohesive element
    weights = unit_weights * sizes
    return origins + values @ local, weights / weights.sum(axis=1, keepdims=True)


def _correlation(rules: list[_CellRules], variance: np.ndarray, target_at: TargetAt) -> PairwiseTarget:
    """Between the cells. ``variance`` is that of each cell's weighted sum."""
    target = target_at(np.concatenate([rule.points.reshape(-1, rule.points.shape[2]) for rule in rules]))
    std = np.sqrt(np.where(variance > 0, variance, 1.0))
    all_weights = np.concatenate([(rule.weights / std[rule.cells, None]).ravel() for rule in rules])
    listed = np.concatenate([rule.cells for rule in rules])
    sizes = np.empty(len(variance), int)
    sizes[listed] = np.concatenate([np.full(len(rule.cells), rule.weights.shape[1]) for rule in rules])
    firsts = np.empty_like(sizes)
    firsts[listed] = np.cumsum(sizes[listed]) - sizes[listed]
    cells_per_tile = int(_POINTS_PER_TILE / sizes.mean())

    def parts(cells: np.ndarray) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """Runs of ``cells``, each with its points, and the place among those where each cell starts."""
        runs = []
        for run in itertools.starmap(slice, tiles(0, len(cells), cells_per_tile)):
            counts = sizes[cells[run]]
            starts = np.cumsum(counts) - counts
            runs.append((run, np.repeat(firsts[cells[run]] - starts, counts) + np.arange(counts.sum()), starts))
        return runs

    def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        block = np.empty((len(rows), len(columns)))
        for (down, above, row_starts), (across, beside, column_starts) in itertools.product(
            parts(rows), parts(columns)
        ):
            by_column = np.add.reduceat(target.entries(above, beside) * all_weights[beside], column_starts, axis=1)
            block[down, across] = np.add.reduceat(by_column * all_weights[above, None], row_starts)
        block[rows[:, None] == columns] = 1.0
        return block

    return replace(target, entries=entries, sets_variance=False)


def _with_places(
    rules: list[_CellRules], variance: np.ndarray, target_at: TargetAt
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """As ``_correlation``, between cells and places. ``variance`` allows for the nugget that the places have."""
    rule_and_row = np.empty((len(variance), 2), int)
    for number, (cells, _, _) in enumerate(rules):
        rule_and_row[cells] = np.column_stack([np.full(len(cells), number), np.arange(len(cells))])

    def correlation(cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        points = [rules[rule].points[row] for rule, row in rule_and_row[cells]]
        weights = np.concatenate([rules[rule].weights[row] for rule, row in rule_and_row[cells]])
        target = target_at(np.vstack([*points, places]))
        of_points, of_places = np.split(np.arange(len(weights) + len(places)), [len(weights)])
        starts = np.cumsum([0, *map(len, points[:-1])])
        covariance = np.add.reduceat(target.entries(of_points, of_places) * weights[:, None], starts)
        scales = np.sqrt(np.outer(variance[cells], np.diag(target.entries(of_places, of_places))))
        return covariance / np.where(scales > 0, scales, 1.0)

    return correlation


def _notes(mesh: Mesh, reduction: np.ndarray, error: np.ndarray) -> list[str]:
    least = f"{reduction.min():.1%}"
    most = f"{reduction.max():.1%}"
    kept = least if least == most else f"{least} to {most}"
    notes = [f"Averages over the cells keep {kept} of the variance of a point."]
    if error.max() > _WORTH_A_NOTE:
        notes.append(
            Caution(
                f"mesh.at: {np.sum(error > _WORTH_A_NOTE):,} cells, such as element "
                f"{mesh.cell_numbers[error.argmax()]}, span several correlation lengths. The correlations of their "
                f"averages may be {error.max() / (1 + error.max()):.0%} too small. Use smaller cells."
            )
        )
    return notes
