"""The nearest correlation matrix, by the dual Newton method of Qi and Sun 2006 with a diagonal preconditioner."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import InputError

_MOST_CG_STEPS, _MOST_BACKTRACKS = 200, 40


@dataclass(frozen=True)
class NearestCorrelation:
    matrix: np.ndarray  # symmetric and positive semi-definite, with ones on its diagonal
    distance: float  # from the given matrix, in the Frobenius norm
    iterations: int  # Newton steps
    converged: bool


def nearest_correlation(matrix: ArrayLike, *, tolerance: float = 1e-9, max_iterations: int = 200) -> NearestCorrelation:
    """The correlation matrix nearest to a square ``matrix`` in the Frobenius norm.

    The iteration stops when no diagonal entry is further than ``tolerance`` from 1. The result is a valid correlation
    matrix even if it did not converge.
    """
    try:
        given = np.asarray(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError("matrix must be a square array of numbers.") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(f"matrix must be square, and has the shape {given.shape}.")
    for row, column in np.argwhere(~(np.abs(given) <= 1e100))[:1]:
        raise InputError(f"matrix[{row}, {column}] is {given[row, column]}. Entries must be finite and below 1e100.")
    factor, iterations, converged = nearest_factor((given + given.T) / 2, tolerance, max_iterations)
    nearest = np.clip(factor @ factor.T, -1, 1)
    np.fill_diagonal(nearest, 1.0)
    return NearestCorrelation(nearest, float(np.linalg.norm(nearest - given)), iterations, converged)


def nearest_factor(
    symmetric: np.ndarray, tolerance: float = 1e-9, max_iterations: int = 200
) -> tuple[np.ndarray, int, bool]:
    """U with unit rows whose U U^T is the nearest correlation matrix, the steps taken, and whether they converged."""
    point = _DualPoint(symmetric, 1 - np.diag(symmetric))
    tolerance = max(tolerance, 1e-14 * np.abs(point.values).max())  # eigenvalues are no more accurate than this
    steps = 0
    while steps < max_iterations and point.residual > tolerance:
        direction = point.newton_direction()
        for length in 0.5 ** np.arange(_MOST_BACKTRACKS):
            trial = _DualPoint(symmetric, point.shift + length * direction)
            gain = point.objective - trial.objective
            # Close to the solution the gain drowns in rounding, and the gradient has to judge the step.
            drowned = abs(gain) <= 1e-13 * (abs(point.objective) + 1) and trial.residual < point.residual
            if drowned or gain >= -1e-4 * length * (point.gradient @ direction):
                break
        else:
            break
        point, steps = trial, steps + 1
    return unit_factor(point.values, point.vectors), steps, bool(point.residual <= tolerance)


def unit_factor(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The root of the positive part of an eigen-decomposition, with its rows scaled to unit length."""
    kept = values >= min(1e-13 * values.max(), values.max())
    factor = np.ascontiguousarray(vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0)))
    factor[np.linalg.norm(factor, axis=1) == 0, -1] = 1.0
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)


class _DualPoint:
    """The dual objective |(A + diag(shift))_+|^2 / 2 - sum(shift), with its gradient."""

    def __init__(self, symmetric: np.ndarray, shift: np.ndarray) -> None:
        self.shift = shift
        self.values, self.vectors = np.linalg.eigh(symmetric + np.diag(shift))
        positive = np.maximum(self.values, 0)
        self.objective = positive @ positive / 2 - shift.sum()
        self.gradient = self.vectors**2 @ positive - 1
        self.residual = np.abs(self.gradient).max()

    def newton_direction(self) -> np.ndarray:
        """Preconditioned conjugate gradients on the generalized Hessian.

        Its product with h is diag(P (W o P^T diag(h) P) P^T). W is 1 between positive eigenvalues and 0 between the
        others, so the product is formed from the smaller of the two groups, through 1 - W if need be.
        """
        count = len(self.values)
        split = int(np.searchsorted(self.values, 0, "right"))
        complement = split < count - split
        few, many = (slice(split), slice(split, count)) if complement else (slice(split, count), slice(split))
        weights = np.ones((count, len(self.values[few])))
        weights[many] = 2 * self.values[few] / (self.values[few] - self.values[many, None])
        vectors, part = self.vectors, np.ascontiguousarray(self.vectors[:, few])
        size = float(np.linalg.norm(self.gradient))
        ridge = min(1e-8, 1e-2 * size) / max(1.0, -self.values[0])

        def hessian_times(h: np.ndarray) -> np.ndarray:
            product = np.einsum("ij,ij->i", vectors @ (weights * (vectors.T @ (h[:, None] * part))), part)
            return (h - product if complement else product) + ridge * h

        diagonal = np.einsum("ij,ij->i", vectors**2 @ weights, part**2)
        diagonal = np.maximum(1 - diagonal if complement else diagonal, 1e-12) + ridge
        direction, residual = np.zeros(count), -self.gradient
        search = residual / diagonal
        energy = residual @ search
        for _ in range(_MOST_CG_STEPS):
            product = hessian_times(search)
            if not search @ product > 0:
                break
            length = energy / (search @ product)
            direction, residual = direction + length * search, residual - length * product
            if np.linalg.norm(residual) <= max(min(1e-2, size), 1e-6) * size:
                break
            energy, before = residual @ (residual / diagonal), energy
            search = residual / diagonal + energy / before * search
        return direction if direction.any() else -self.gradient
