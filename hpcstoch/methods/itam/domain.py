"""The points of a translation process, as conditioning on measurements sees them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hpcstoch.gaussian.conditioning.domain import BETWEEN, Domain, Spots
from hpcstoch.inputs.covariance.cell_averages import CellAverages
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.inputs.marginals.pointwise import MarginalLaws
from hpcstoch.methods.itam.problem import ItamProblem, with_variance


class PointDomain(Domain):
    """``target_at`` and ``laws_at`` give the job's target for one component, and its laws, at any other points."""

    problem: ItamProblem

    def __init__(
        self,
        problem: ItamProblem,
        target_at: Callable[[np.ndarray], PairwiseTarget],
        laws_at: Callable[[np.ndarray], list[MarginalLaws]],
    ) -> None:
        self.problem = problem
        self.names = problem.components.names
        outline = problem.points if problem.mesh is None else problem.mesh.nodes
        self.box = np.array([outline.min(axis=0), outline.max(axis=0)])
        self.is_continuous = problem.target.of_coordinates
        self.has_points = problem.averages is None
        self._target_at = target_at
        self._laws_at = laws_at

    def nearest(self, place: np.ndarray, count: int) -> np.ndarray:
        _, points = self._tree.query(place, min(count, len(self.problem.points)))
        return np.atleast_1d(points)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return self.problem.points[points]

    def correlation(self, first: Spots, second: Spots) -> np.ndarray:
        places = np.vstack([first.places, second.places])
        target = self._target_at(places).as_correlation(len(places))
        between_places = target.entries(*np.split(np.arange(len(places)), [len(first.places)]))
        if self.problem.averages is not None:
            _average_over_cells(between_places, first, second, self.problem.averages)
        return between_places * self.problem.components.cross[np.ix_(first.component, second.component)]

    def laws(self, values: np.ndarray) -> MarginalLaws:
        return self.problem.laws.at(values)

    def laws_at(self, spots: Spots) -> MarginalLaws:
        # A list with a value for each point must not pass for one with a value for each place.
        places = np.vstack([spots.places] * (2 if len(spots.places) == len(self.problem.points) else 1))
        all_laws = MarginalLaws.interleaved(self._laws_at(places))
        laws = all_laws.at(np.arange(len(spots.places)) * self.components + spots.component)
        target = self._target_at(spots.places)
        return (with_variance(laws, target.std(len(spots.places))) if target.sets_variance else laws).settled()

    def scored_values(self, model: Any) -> np.ndarray:
        return np.flatnonzero(model.marginals.std > 0)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.problem.points, balanced_tree=False)


def _average_over_cells(correlation: np.ndarray, first: Spots, second: Spots, averages: CellAverages) -> None:
    """Change the ``correlation`` between places to that of the averages, wherever a spot is a cell."""
    for matrix, rows, columns in [(correlation, first, second), (correlation.T, second, first)]:
        are_cells = rows.point != BETWEEN
        are_places = columns.point == BETWEEN
        if are_cells.any() and are_places.any():
            matrix[np.ix_(are_cells, are_places)] = averages.with_places(
                rows.point[are_cells], columns.places[are_places]
            )
    one, other = (np.flatnonzero(spots.point != BETWEEN) for spots in (first, second))
    if len(one) and len(other):
        correlation[np.ix_(one, other)] = averages.correlation.entries(first.point[one], second.point[other])
