"""All positive eigenpairs of a large symmetric matrix, where they are too many for an iteration.

Rank 0 reduces the matrix to a tridiagonal one and decomposes that. The ranks share the way back, which is half the work
of a whole decomposition and is needed for the positive pairs alone.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, get_lapack_funcs

from hpcstoch.numerics.precision import Precision
from hpcstoch.parallel.team import Team

_VECTORS_A_TASK = 32
_WORK_PER_ROW = 128  # LAPACK's work space, which lets it treat many reflections at once


class PositivePart(NamedTuple):
    values: np.ndarray  # rising; those that rounding could have made positive are left out
    vectors: np.ndarray  # (size, count)
    least_eigenvalue: float  # of the whole matrix


class _Reduced(NamedTuple):
    """The matrix is Q T Q^T, where Q is a product of Householder reflections that leave the first row alone."""

    reflections: np.ndarray  # as LAPACK stores them, (size - 1, size - 1)
    reflection_scales: np.ndarray
    of_tridiagonal: PositivePart


def positive_part(matrix: np.ndarray, precision: Precision, team: Team) -> PositivePart:
    """For a ``matrix`` with a positive eigenvalue, to the rounding of ``precision``. Collective."""
    reduced = team.on_root(partial(_reduce, matrix, np.float64 if precision == "double" else np.float32))
    values, vectors, least = reduced.of_tridiagonal
    (reflect,) = get_lapack_funcs(["ormqr"], [vectors])
    work = _WORK_PER_ROW * len(matrix)

    def of_matrix(start: int, stop: int) -> np.ndarray:
        some = vectors[:, start:stop]
        reflected = reflect("L", "N", reduced.reflections, reduced.reflection_scales, some[1:], work)[0]
        return np.vstack([some[:1], reflected]).T

    rows = team.rows(of_matrix, np.empty((len(values), len(matrix))), _VECTORS_A_TASK)
    return PositivePart(values.astype(float), rows.T, least)


def _reduce(matrix: np.ndarray, dtype: type[np.floating]) -> _Reduced:
    by_columns = matrix.astype(dtype, order="C").T
    (tridiagonalize,) = get_lapack_funcs(["sytrd"], [by_columns])
    packed, diagonal, beside, scales, _ = tridiagonalize(
        by_columns, lower=True, lwork=_WORK_PER_ROW * len(matrix), overwrite_a=True
    )
    values, vectors = eigh_tridiagonal(diagonal, beside)
    first = np.searchsorted(values, np.finfo(dtype).eps * values[-1])
    positive = PositivePart(values[first:], np.asfortranarray(vectors[:, first:], dtype), float(values[0]))
    return _Reduced(np.asfortranarray(packed[1:, :-1]), scales, positive)
