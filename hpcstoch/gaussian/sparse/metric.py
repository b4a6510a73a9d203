"""The metric of a correlation that names none, such as a formula, estimated from its values between near points."""

import numpy as np

from hpcstoch.gaussian.accuracy import whole_rows
from hpcstoch.gaussian.sampler import Correlation

_CENTRES = 16
_PARTNERS = 64  # of each centre: so many of the nearest points, and so many of the most correlated
_PAIRS_PER_UNKNOWN = 10  # with fewer, plain distance is kept
_TELLING = (0.02, 1 - 1e-12)  # outside, a correlation says little about a distance
_POWERS = (0.4, 2.0)  # from very rough to smooth. At 0 the misfit would give no hint of the metric.
_LEAST_GAIN = 0.5  # the metric has to cut the misfit to this share, or else plain distance is kept
_LARGEST_LOG_STRETCH = 14  # of one axis against another: about a million


def isotropic_coordinates(points: np.ndarray, correlation: Correlation) -> np.ndarray:
    """``points`` under the linear map that makes the correlation most nearly a function of distance.

    The model is log(-log(correlation)) = power * log(distance) + level, with a level for each centre. That is exact for
    exponential and Gaussian kernels, and allows for a length that changes from place to place.
    """
    from scipy.optimize import least_squares

    dimensions = points.shape[1]
    points = points - points[0]
    if dimensions == 1 or not points.any():
        return points
    points /= np.abs(points).max()
    centre, lags, decay = _near_pairs(points, correlation)
    off_diagonal = np.triu_indices(dimensions, 1)
    unknowns = dimensions - 1 + len(off_diagonal[0])
    if len(decay) < _CENTRES + _PAIRS_PER_UNKNOWN * unknowns:
        return points

    def linear_map(parameters: np.ndarray) -> np.ndarray:
        shear = np.eye(dimensions)
        shear[off_diagonal] = parameters[dimensions - 1 :]
        return shear * np.exp(np.append(0.0, parameters[: dimensions - 1]))

    def about_levels(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(centre, values) / np.maximum(np.bincount(centre), 1))[centre]

    def misfits(parameters: np.ndarray) -> np.ndarray:
        distance = about_levels(np.log(np.linalg.norm(lags @ linear_map(parameters), axis=1)))
        power = np.clip(distance @ decay / max(distance @ distance, np.finfo(float).tiny), *_POWERS)
        return about_levels(decay) - power * distance

    plain = np.zeros(unknowns)
    bound = np.where(np.arange(unknowns) < dimensions - 1, _LARGEST_LOG_STRETCH, np.inf)
    found = least_squares(misfits, plain, bounds=(-bound, bound))
    if not np.linalg.norm(found.fun) < _LEAST_GAIN * np.linalg.norm(misfits(plain)):
        return points
    return points @ linear_map(found.x)


def _near_pairs(points: np.ndarray, correlation: Correlation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For pairs of a centre and a partner: the index of the centre, the lag, and log(-log(correlation))."""
    centres = np.unique(((np.arange(_CENTRES) + 0.5) * len(points) / _CENTRES).astype(int))
    count = min(_PARTNERS, len(points) - 1)
    parts = []
    for index, (centre, row) in enumerate(zip(centres, whole_rows(correlation, centres, len(points)), strict=True)):
        lags = points - points[centre]
        squares = np.einsum("ij,ij->i", lags, lags)
        near = np.union1d(np.argsort(squares, kind="stable")[:count], np.argsort(-row, kind="stable")[:count])
        near = near[(row[near] > _TELLING[0]) & (row[near] < _TELLING[1]) & (squares[near] > 0)]
        parts.append((np.full(len(near), index), lags[near], np.log(-np.log(row[near]))))
    indices, all_lags, decays = (np.concatenate(part) for part in zip(*parts, strict=True))
    return indices, all_lags, decays
