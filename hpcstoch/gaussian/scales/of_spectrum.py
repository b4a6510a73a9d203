"""The covariance of a spectrum whose waves are too long for any torus, by way of a sum of bands.

Bands that follow a spectrum to a small relative error give the variance of every difference to that error. Their
covariance is known in closed form.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcstoch.gaussian.scales.bands import ORDERS, SCALE_RATIO, Band, Mixture, nonnegative_weights, quadratic_form
from hpcstoch.gaussian.scales.metric import find_metric
from hpcstoch.inputs.covariance.stationary import LagTarget, SpectralTarget
from hpcstoch.numerics.even_points import even_points

#: A spectrum is read at frequencies from so many decades below one radian a step to as many above,
_DECADES = 12
#: so closely that a narrow peak shows. The fit takes some of them, and is tested at all.
_FREQUENCIES_PER_DECADE = 1000
_FIT_STRIDE = 40
#: The contours of a spectrum are sought up to so many radians a step.
_CONTOUR_REACH = 100
#: An error counts relative to the power at its frequency, plus this share of the least variance that it adds to.
_FLOOR_SHARE = 0.01
#: A frequency is left out if its power is less than this share of that floor.
_LEAST_SHARE = 1e-3
_MOST_ERROR = 0.01
#: Between so many distances a decade, a cubic spline keeps about ten digits of the variogram.
_DISTANCES_PER_DECADE = 200


@dataclass(frozen=True)
class RadialCovariance:
    """A covariance that depends on the distance r alone, where r^2 = h @ metric @ h at a lag h in grid steps."""

    metric: np.ndarray
    variance: float
    log_distances: np.ndarray
    log_variogram: np.ndarray

    def in_place_of(self, spectrum: SpectralTarget) -> LagTarget:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(self.log_distances, self.log_variogram)
        nearest, farthest = np.exp(2 * self.log_distances[[0, -1]])

        def covariance(lags: list[np.ndarray]) -> np.ndarray:
            steps = [lag / step for lag, step in zip(lags, spectrum.spacing, strict=True)]
            squares = quadratic_form(self.metric, steps)
            variogram = np.exp(spline(np.log(squares.clip(nearest, farthest)) / 2)) * np.minimum(squares / nearest, 1)
            return (self.variance - variogram)[..., None, None]

        return LagTarget(spectrum.key, covariance, spectrum.spacing, components=1, has_variance=spectrum.has_variance)


def radial_covariance(spectrum: SpectralTarget) -> RadialCovariance | None:
    """That of a scalar ``spectrum``, or None if it has a sharp peak or edge, or contours that are no ellipsoids."""
    dimension = len(spectrum.spacing)
    metric = _metric(spectrum)
    frequencies = np.logspace(-_DECADES, _DECADES, 2 * _DECADES * _FREQUENCIES_PER_DECADE + 1)
    # Each frequency is read in another direction, so contours of another shape leave a misfit.
    wave_vectors = (frequencies[:, None] * _directions(len(frequencies), dimension)) @ np.linalg.cholesky(metric).T
    density = _density(spectrum, wave_vectors) * math.sqrt(np.linalg.det(metric))
    if density.min() < 0 or not density.any():
        return None

    volumes = frequencies**dimension
    floor = _FLOOR_SHARE * _least_variances(frequencies, density * volumes) / volumes
    first, last = np.flatnonzero(density > _LEAST_SHARE * floor)[[0, -1]]
    lowest, highest = np.log(frequencies[[first, last]])
    scales = np.exp(np.arange(lowest, highest + math.log(SCALE_RATIO), math.log(SCALE_RATIO)))
    sizes = density + floor

    def relative_density(scale: float, weights: np.ndarray, chosen: slice) -> np.ndarray:
        band = Band(metric, weights)
        return band.density((frequencies[chosen] / scale) ** 2) / scale**dimension / sizes[chosen]

    some = slice(None, None, _FIT_STRIDE)
    terms = np.column_stack([relative_density(scale, term, some) for scale in scales for term in np.eye(ORDERS)])
    variances = nonnegative_weights(terms, (density / sizes)[some]).reshape(len(scales), ORDERS)
    fitted = sum(relative_density(scale, each, slice(None)) for scale, each in zip(scales, variances, strict=True))
    if np.abs(fitted - density / sizes).max() > _MOST_ERROR:
        return None
    return _tabulated(metric, scales, variances)


def _density(spectrum: SpectralTarget, wave_vectors: np.ndarray) -> np.ndarray:
    """At ``wave_vectors``, (points, axes), with grid steps as the unit of length."""
    return spectrum(list((wave_vectors / spectrum.spacing).T))[:, 0, 0].real / math.prod(spectrum.spacing)


def _metric(spectrum: SpectralTarget) -> np.ndarray:
    """Of the lags, in which none of a step or more is shorter than 1. Without a peak at zero it is taken as round."""
    dimension = len(spectrum.spacing)
    peak = _density(spectrum, np.full((1, dimension), 10.0**-_DECADES))[0]
    of_frequencies = None
    if dimension > 1 and peak > 0:
        of_frequencies = find_metric(lambda waves: 1 - _density(spectrum, waves) / peak, (_CONTOUR_REACH,) * dimension)
    metric = np.diag(np.square(spectrum.spacing)) if of_frequencies is None else np.linalg.inv(of_frequencies)
    return np.asarray(metric / np.linalg.eigvalsh(metric)[0])


def _directions(count: int, dimension: int) -> np.ndarray:
    """(count, dimension): unit vectors, of which any run is spread all around."""
    points = even_points(count, dimension) - 0.5
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def _least_variances(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    """For each frequency: the power there that would double the variance of some second difference, or of the field.

    ``power`` is per unit of the logarithm of the frequency. A difference over the distance 1 / q takes all the power
    above q, and (frequency / q)^4 of that below.
    """
    width = math.log(frequencies[1] / frequencies[0])
    least = np.full(len(frequencies), np.inf)
    for corner in np.logspace(-_DECADES, 0, 2 * _DECADES + 1):
        gains = np.minimum(frequencies / corner, 1) ** 4
        least = np.minimum(least, width * (gains @ power) / gains)
    return least


def _tabulated(metric: np.ndarray, scales: np.ndarray, variances: np.ndarray) -> RadialCovariance:
    """The sum of the bands whose metrics are ``metric`` times the squares of ``scales``."""
    dimension = len(metric)
    bands = [Band(scale**2 * np.eye(dimension), each) for scale, each in zip(scales, variances, strict=True)]
    # Far below the finest band the variogram is a parabola, and far beyond the coarsest it is the variance.
    nearest, farthest = np.log10([1e-5 / scales[-1], 10 / scales[0]])
    distances = np.logspace(nearest, farthest, math.ceil((farthest - nearest) * _DISTANCES_PER_DECADE))
    along_axis = [distances, *np.zeros((dimension - 1, 1))]
    variogram = Mixture(bands, white=0.0, constant=0.0).variogram(along_axis)
    return RadialCovariance(metric, float(variances.sum()), np.log(distances), np.log(variogram))
