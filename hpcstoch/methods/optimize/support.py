"""Where there are data, and where an estimate would be an extrapolation."""

import math

import numpy as np

from hpcstoch.methods.optimize.regression import log_kernel
from hpcstoch.parallel.team import Team

_MEASURED_DESIGNS = 1024  # whose distances to their neighbours stand for all
_TILE = 64  # queries whose distances to all runs are held at once
_LEAST_SPACING = 1e-4  # standard deviations
_USUAL_GAPS = 0.99  # the share of the gaps between designs that set the radius, so that a lone design does not

# The margin of the range is a few mean gaps between the runs, within these shares of the range.
_MARGIN_GAPS = 3
_LEAST_MARGIN = 0.02
_LARGEST_MARGIN = 0.1

#: Standard deviations. Runs that all lie so near to a plane keep a relation, which a point twice as far off breaks.
_THIN = 0.01


def covered_range(points: np.ndarray) -> np.ndarray:
    """The range (variables, 2) of ``points``, with a margin."""
    margin = np.ptp(points, axis=0) * min(max(_LEAST_MARGIN, _MARGIN_GAPS / len(points)), _LARGEST_MARGIN)
    return np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin])


class Support:
    """The standardized points that lie in the data's range and in their plane, and within ``radius`` of a run.

    ``radius`` is the distance to the nearest other design that 99% of the designs stay below, times 2 in one or two
    variables. In more the factor falls towards 1, since all distances then grow alike.
    """

    def __init__(self, points: np.ndarray, team: Team) -> None:
        self._points = np.unique(points, axis=0)
        self.box = covered_range(points)
        stride = math.ceil(len(self._points) / _MEASURED_DESIGNS)
        gaps = self._nearest(self._points[::stride], team, skip=min(1, len(self._points) - 1))
        self.spacing = max(float(np.median(gaps)), _LEAST_SPACING)
        factor = min(2, 1 + 2 / points.shape[1])
        self.radius = factor * max(float(np.quantile(gaps, _USUAL_GAPS)), self.spacing)

    def excess(self, queries: np.ndarray, team: Team) -> np.ndarray:
        """The distance to the nearest run over ``radius``, less 1: positive in a gap of the data. Collective."""
        return self._nearest(queries, team) / self.radius - 1

    def outside(self, queries: np.ndarray, team: Team) -> np.ndarray:
        """Whether each query lies beyond the range of the data, off their plane or in a gap. Collective."""
        beyond = ((queries < self.box[:, 0]) | (queries > self.box[:, 1])).any(axis=1)
        return beyond | self._off_plane(queries) | (self.excess(queries, team) > 0)

    def _off_plane(self, queries: np.ndarray) -> np.ndarray:
        centre = self._points.mean(axis=0)
        offsets = self._points - centre
        if len(offsets) <= len(centre):  # so few designs always lie in a plane
            return np.zeros(len(queries), bool)
        directions = np.linalg.eigh(offsets.T @ offsets).eigenvectors
        normals = directions[:, np.abs(offsets @ directions).max(axis=0) < _THIN]
        return (np.abs((queries - centre) @ normals) > 2 * _THIN).any(axis=1)

    def _nearest(self, queries: np.ndarray, team: Team, skip: int = 0) -> np.ndarray:
        """The distance from each query to the nearest design, once the ``skip`` nearest are passed over."""

        def distances(start: int, stop: int) -> np.ndarray:
            squares = -2 * log_kernel(queries[start:stop], self._points, np.ones(1))
            least = np.partition(squares, skip, axis=1)[:, skip] if skip else squares.min(axis=1)
            return np.sqrt(np.maximum(least, 0))

        return team.rows(distances, np.empty(len(queries)), _TILE)
