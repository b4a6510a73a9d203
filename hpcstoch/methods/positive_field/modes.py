"""The Karhunen-Loeve modes of a field: the leading eigenpairs of its correlation, with a weight on each point.

Those of the covariance would serve the points of large variance, and the parts of a mesh that have many points.
"""

import math

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.numerics.eigenpairs import DenseForm, ProductForm, leading_eigenpairs
from hpcstoch.parallel.rows import Rows
from hpcstoch.parallel.streams import Purpose, stream

DENSE_POINTS = 1000  # up to here rank 0 diagonalizes the matrix

# A rank holds the matrix in tiles of rows. Those of a large one are so many that as many ranks have work.
_WANTED_TILES = 256
_FEWEST_TILE_ROWS = 12  # with fewer, a product's time goes to reading its other factor
_MOST_TILE_ROWS = 128
_SPARE_VECTORS = 10  # beyond those wanted, which speeds up the convergence of the last of them
_TOLERANCE = 1e-8  # of each eigenpair; far below the Monte Carlo error of the fit that follows


def _tile_rows(points: int) -> int:
    return min(max(math.ceil(points / _WANTED_TILES), _FEWEST_TILE_ROWS), _MOST_TILE_ROWS)


def point_weights(covariance: PairwiseTarget, deviation: np.ndarray, context: FitContext) -> np.ndarray:
    """For each point that varies, 1 over the number of points that go with it. Collective.

    That is its share of the volume as the correlation measures it, on any mesh and for a matrix without geometry.
    """
    varying = np.flatnonzero(deviation)

    def weights(start: int, stop: int) -> np.ndarray:
        return 1 / np.sum(covariance.correlation(varying[start:stop], varying, deviation) ** 2, axis=1)

    return context.team.rows(weights, np.empty(len(varying)), _tile_rows(len(varying)))


def leading_modes(
    covariance: PairwiseTarget, deviation: np.ndarray, weights: np.ndarray, count: int, context: FitContext
) -> tuple[np.ndarray, np.ndarray]:
    """Up to ``count`` eigenvalues, descending, and their vectors on the points that vary. Collective.

    The matrix is the correlation times the roots of the ``weights`` of both points.
    """
    team = context.team
    varying = np.flatnonzero(deviation)
    roots = np.zeros(len(deviation))
    roots[varying] = np.sqrt(weights)
    size = len(varying)
    count = min(count, size)

    def entries(points: np.ndarray) -> np.ndarray:
        correlation = covariance.correlation(points, varying, deviation, verify=True)
        return correlation * np.outer(roots[points], roots[varying])

    def product_form() -> ProductForm:
        rows = Rows(team, size, _tile_rows(size))
        matrix = rows.fill(rows.empty(size), entries, rows.part(varying))

        def times(block: np.ndarray) -> np.ndarray:
            own_rows = rows.fill(rows.empty(block.shape[1]), lambda tile: tile @ block, matrix)
            return rows.whole(own_rows)

        start = stream(0, Purpose.FIT).standard_normal((size, count + _SPARE_VECTORS))
        return ProductForm(times, start, tolerances=np.full(count, _TOLERANCE))

    pairs = leading_eigenpairs(
        size, count, team, dense_up_to=DENSE_POINTS, dense=lambda: DenseForm(entries(varying)), products=product_form
    )
    # Equal eigenvalues can keep a vector from settling. It still carries the variance that its value states.
    return pairs.values, pairs.vectors
