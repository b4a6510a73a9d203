"""What a user might write in a few lines of NumPy and SciPy, in place of PLoM's kernels and ITAM's fit."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.sparse.linalg import eigsh
from scipy.special import ndtr

_BLOCK_VALUES = 2**17  # of a kernel matrix, which then stay in the cache
_BLOCK_QUERIES = 128


def kernel_means(queries: np.ndarray, centres: np.ndarray, values: np.ndarray, width: float, dtype: Any) -> np.ndarray:
    """The means of ``values`` under the weights exp(-distance^2 / width): a product, exp and a product, in blocks."""
    left = np.column_stack([queries, np.ones(len(queries)), np.square(queries).sum(axis=1)]).astype(dtype)
    right = np.column_stack([2 * centres, -np.square(centres).sum(axis=1), -np.ones(len(centres))])
    right = (right / width).astype(dtype)
    summands = np.column_stack([values, np.ones(len(values))]).astype(dtype)
    sums = np.zeros((len(queries), summands.shape[1]))
    chunk = _BLOCK_VALUES // _BLOCK_QUERIES
    for first in range(0, len(centres), chunk):
        some = slice(first, first + chunk)
        for row in range(0, len(queries), _BLOCK_QUERIES):
            weights = left[row : row + _BLOCK_QUERIES] @ right[some].T
            sums[row : row + _BLOCK_QUERIES] += np.exp(weights, out=weights) @ summands[some]
    return sums[:, :-1] / sums[:, -1:]


def diffusion_eigenvalues(points: np.ndarray, epsilon: float, count: int) -> np.ndarray:
    """The leading ones, by ARPACK on the whole kernel matrix. It finds their vectors too."""
    halves = np.square(points).sum(axis=1) / 2
    left = np.column_stack([points, -halves, np.ones(len(points))]) / (2 * epsilon)
    matrix = left @ np.column_stack([points, np.ones(len(points)), -halves]).T
    np.exp(matrix, out=matrix)
    scales = matrix.sum(axis=1) ** -0.5
    matrix *= scales
    matrix *= scales[:, None]
    return eigsh(matrix, count, tol=1e-6)[0][::-1]


def lognormal_inverse(target: np.ndarray, shape: float) -> np.ndarray:
    """The Gaussian correlation that gives the ``target``, in closed form."""
    return np.log1p(target * math.expm1(shape**2)) / shape**2


def tabulated_inverse(target: np.ndarray, law: Any) -> np.ndarray:
    """The same for any law, from a table of Gauss-Hermite sums over a table of its quantiles."""
    scores = np.linspace(-7, 7, 561)
    quantiles = law.ppf(ndtr(scores))
    nodes, weights = hermegauss(24)
    weights /= weights.sum()
    rho = np.linspace(-1, 1, 201)[:, None, None]
    first = np.interp(nodes, scores, quantiles)
    first -= weights @ first
    second = np.interp(rho * nodes[:, None] + np.sqrt(1 - rho**2) * nodes, scores, quantiles)
    covariances = second @ weights @ (weights * first)
    return np.interp(target, covariances / covariances[-1], rho.ravel())


def valid_factor(gaussian: np.ndarray) -> np.ndarray:
    """Cholesky's, or else that without the negative eigenvalues, with rows of unit length."""
    try:
        return np.linalg.cholesky(gaussian)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gaussian)
        factor = vectors * np.sqrt(values.clip(0))
        return factor / np.linalg.norm(factor, axis=1, keepdims=True)


def alternating_projections(matrix: np.ndarray, tolerance: float) -> np.ndarray:
    """The nearest correlation matrix, by the method of Higham (2002), until the diagonal is within ``tolerance``."""
    shifted = matrix.copy()
    while True:
        values, vectors = np.linalg.eigh(shifted)
        positive = (vectors * values.clip(0)) @ vectors.T
        misses = 1 - positive.diagonal()
        if np.abs(misses).max() <= tolerance:
            return positive
        # With Dykstra's correction, a step only adds to the diagonal.
        shifted[np.diag_indices_from(shifted)] += misses
