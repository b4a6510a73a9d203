"""A Cholesky factorization in place, whose work the ranks share."""

import numpy as np
from scipy.linalg import lapack

from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.team import Team

_PANEL = 256  # columns that are factored together
# The rows of a panel go to the ranks in so many tiles, unless that makes them too low for a fast product.
_TILES = 32
_FEWEST_TILE_ROWS = 64
_LEAST_PIVOT = 1e-5  # of a correlation matrix; dividing by a smaller one would magnify rounding errors too much


def try_cholesky(matrix: np.ndarray, team: Team) -> bool:
    """Overwrite the correlation ``matrix`` with its lower Cholesky factor, and return True. Collective.

    If it is not positive definite, leave it as it was and return False. That takes no copy: until the end only the
    blocks below the diagonal change, and those above can restore them.
    """
    panels = tiles(0, len(matrix), _PANEL)
    diagonal_blocks: list[np.ndarray] = []
    for left, right in panels:
        block = team.broadcast(_diagonal_block(matrix, left, right) if team.rank == 0 else None)
        if block is None:
            for start, stop in panels[: len(diagonal_blocks)]:
                matrix[stop:, start:stop] = matrix[start:stop, stop:].T
            return False
        diagonal_blocks.append(block)
        _factor_below(matrix, left, right, block, team)
    for (left, right), block in zip(panels, diagonal_blocks, strict=True):
        matrix[left:right, left:right] = block
        matrix[left:right, right:] = 0.0
    return True


def _diagonal_block(matrix: np.ndarray, left: int, right: int) -> np.ndarray | None:
    """The factor's block on the diagonal in the columns ``left`` to ``right``, or None if there is no such factor."""
    factored = matrix[left:right, :left]
    block, failed = lapack.dpotrf(matrix[left:right, left:right] - factored @ factored.T, lower=True)
    if failed or np.diag(block).min() < _LEAST_PIVOT:
        return None
    return block


def _factor_below(matrix: np.ndarray, left: int, right: int, diagonal_block: np.ndarray, team: Team) -> None:
    """Overwrite the columns ``left`` to ``right`` with those of the factor, below their block on the diagonal."""
    below = matrix[right:]
    factored = matrix[left:right, :left]

    def tile(start: int, stop: int) -> np.ndarray:
        remainder = below[start:stop, left:right] - below[start:stop, :left] @ factored.T
        solution, _ = lapack.dtrtrs(diagonal_block, remainder.T, lower=True)
        return solution.T

    tile_rows = max(len(matrix) // _TILES, _FEWEST_TILE_ROWS)
    below[:, left:right] = team.rows(tile, np.empty((len(below), right - left)), tile_rows)
