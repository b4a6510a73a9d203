"""Factors U of a correlation matrix U U^T, from its eigenpairs.

The rows of a factor have unit length. So every score has unit variance, which keeps the marginal laws exact.
"""

from typing import NamedTuple

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.errors import InputError
from hpcstoch.gaussian.dense.cholesky import try_cholesky
from hpcstoch.numerics.eigenpairs import (
    EIGH_MATRICES,
    Eigenpairs,
    all_eigenpairs,
    low_rank_eigenpairs,
    negative_eigenpairs,
)
from hpcstoch.numerics.nearest_correlation import nearest_factor, unit_factor
from hpcstoch.numerics.positive_part import positive_part
from hpcstoch.parallel.team import Team

_MOST_FOR_NEWTON = 400  # points; beyond, its serial eigen-decompositions cost more than the descent that they save
_LEAST_FOR_SHARING = 1000  # points; a smaller matrix is decomposed in a fraction of a second anyway
_LIFTED_EIGENVALUE = 0.01  # what a negative one becomes, at most: positive even if its estimate was a little off
# Times the number of points, which bounds the largest eigenvalue. To drop a negative one that is deeper changes the
# matrix by a hundred times the rounding of single precision, so that precision will do.
_DEEP_EIGENVALUE = 1e-5
_TILE_ROWS = 32
_LEAST_ROW_LENGTH = 1e-6  # a shorter row is mostly rounding, which scaling it to unit length would magnify


class NearbyFactor(NamedTuple):
    factor: np.ndarray
    least_eigenvalue: float  # of the given matrix


class Truncation(NamedTuple):
    factor: np.ndarray
    variance_kept: float  # the share of the variance in the modes, before their rows were scaled to unit length


def nearby_factor(matrix: np.ndarray, context: FitContext) -> NearbyFactor:
    """The factor of a valid correlation matrix near ``matrix``. Collective.

    For a small matrix it is the nearest one. A large one only loses its negative eigenvalues. The ranks share that work
    if the matrix has low rank, or few such eigenvalues. Otherwise rank 0 makes it tridiagonal, and they share the rest.
    """
    team = context.team
    is_large = len(matrix) >= _LEAST_FOR_SHARING
    pairs = low_rank_eigenpairs(matrix, team, context.seed) if is_large else None
    if pairs is None:
        context.require_memory(EIGH_MATRICES * matrix.nbytes)
        if is_large:
            negative = negative_eigenpairs(matrix, team, context.seed)
            return _deflated_factor(matrix, negative, team) or _positive_factor(matrix, negative, team)
        pairs = all_eigenpairs(matrix, team)
    if len(matrix) <= _MOST_FOR_NEWTON:
        factor = team.on_root(lambda: nearest_factor(matrix).factor)
    else:
        factor = unit_factor(pairs.values[::-1], pairs.vectors[:, ::-1])
    return NearbyFactor(factor, least_eigenvalue=float(pairs.values[-1]))


def _positive_factor(matrix: np.ndarray, negative: Eigenpairs, team: Team) -> NearbyFactor:
    """That of the positive part of ``matrix``, of which some ``negative`` pairs are known. Collective."""
    least = float(negative.values.min(initial=0.0))
    if least < -_DEEP_EIGENVALUE * len(matrix):
        values, vectors, _ = positive_part(matrix, "single", team)
    else:
        values, vectors, least = positive_part(matrix, "double", team)
    return NearbyFactor(unit_factor(values, vectors), least)


def _deflated_factor(matrix: np.ndarray, negative: Eigenpairs, team: Team) -> NearbyFactor | None:
    """The Cholesky factor of ``matrix`` less the ``negative`` pairs, or None if that is not definite. Collective."""
    if not len(negative.values):
        return None
    depths = -negative.values
    lift = negative.vectors * np.sqrt(depths + np.minimum(depths, _LIFTED_EIGENVALUE))
    scales = 1 / np.sqrt(np.diag(matrix) + np.sum(lift**2, axis=1))

    def rows(start: int, stop: int) -> np.ndarray:
        lifted = (matrix[start:stop] + lift[start:stop] @ lift.T) * np.outer(scales[start:stop], scales)
        np.fill_diagonal(lifted[:, start:], 1.0)
        return lifted

    factor = team.rows(rows, np.empty_like(matrix), _TILE_ROWS)
    return NearbyFactor(factor, float(negative.values[-1])) if try_cholesky(factor, team) else None


def truncate(factor: np.ndarray, modes: int | None, share: float | None) -> Truncation:
    """Keep the leading Karhunen-Loeve modes: so many ``modes``, or else enough for this ``share`` of the variance."""
    values, vectors = np.linalg.eigh(factor.T @ factor)
    shares = np.cumsum(np.maximum(values[::-1], 0)) / len(factor)
    if modes is None:
        modes = int(np.searchsorted(shares, share or 1.0)) + 1
    modes = min(modes, len(values))
    kept = factor @ vectors[:, ::-1][:, :modes]
    lengths = np.linalg.norm(kept, axis=1, keepdims=True)
    emptied = np.sum(lengths < _LEAST_ROW_LENGTH)
    if emptied:
        raise InputError(
            f"The first {modes} modes leave {emptied} points with no variance at all. Raise modes or variance_kept."
        )
    return Truncation(kept / lengths, variance_kept=min(float(shares[modes - 1]), 1.0))
