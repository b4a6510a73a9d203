"""Correlations that are sums of bands. A band has one length scale, and dies out fast in both lag and frequency.

In the band's own metric, where the lag has the length r and the angular frequency the length u, its spectrum is a sum
of the terms u^(2 m) exp(-u^2 / 4) with weights that are not negative. The term of order m has the correlation
exp(-r^2) times a Laguerre polynomial of r^2. Order 0 is the Gaussian kernel, and higher orders are narrower rings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from hpcstoch.jit import kernel

#: The number of terms in a band. With so many, bands whose scales double can follow any smooth spectrum.
ORDERS = 5
#: Each band is so many times as long as the one before.
SCALE_RATIO = 1.7
#: Beyond this u lies under 1e-5 of the variance of any term, and of that of its first and second derivatives.
HIGHEST_FREQUENCY = 10.0
#: At this r^2 every term has underflowed, while its polynomial is still finite.
_FARTHEST_SQUARE = 800.0
#: Beyond this r^2 the correlation of every term is lost in the rounding of its variance.
_UNCORRELATED_SQUARE = 52.0
_MOST_STEPS_PER_TERM = 50


@dataclass(frozen=True)
class Band:
    metric: np.ndarray  # (axes, axes): r^2 = h @ metric @ h at a lag h in grid steps
    weights: np.ndarray  # (ORDERS,): the variance of each term

    @cached_property
    def widths(self) -> np.ndarray:
        """How many steps the ellipsoid r = 1 reaches along each axis."""
        return np.sqrt(np.diag(np.linalg.inv(self.metric)))

    @cached_property
    def has_aliases(self) -> bool:
        """Whether its spectrum reaches beyond the Nyquist frequency of an axis."""
        return bool(HIGHEST_FREQUENCY * np.sqrt(np.diag(self.metric)).max() > np.pi)

    def spectrum(self, angular: Sequence[np.ndarray]) -> np.ndarray:
        """At frequencies in radians per step, one array for each axis. Its mean over a period is the variance."""
        cell = (2 * math.pi) ** len(angular) * self._dual_root.diagonal().prod()
        return cell * self.density(_sum_of_squares(self._dual_root, angular))

    def density(self, squared_frequency: np.ndarray) -> np.ndarray:
        """The spectrum as a function of u^2. Its integral over all vectors u is the band's variance."""
        half_dimension = len(self.metric) / 2
        moments = [math.gamma(half_dimension + order) / math.gamma(half_dimension) for order in range(ORDERS)]
        quarter = np.minimum(squared_frequency / 4, _FARTHEST_SQUARE)
        return polyval(quarter, self.weights / moments) * np.exp(-quarter) / (4 * math.pi) ** half_dimension

    @cached_property
    def _dual_root(self) -> np.ndarray:
        """The Cholesky factor of the metric of the frequencies."""
        return np.linalg.cholesky(np.linalg.inv(self.metric))


@dataclass(frozen=True)
class Mixture:
    """A correlation: the sum of bands, of white noise, and of a part that all points share."""

    bands: list[Band]  # from fine to coarse
    white: float = 0.0
    constant: float = 0.0

    def variogram(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """At ``lags`` in grid steps, one array for each axis. It keeps its digits however small it is."""
        shape = np.broadcast(*lags).shape
        steps = np.empty((len(lags), *shape))
        for axis, along_axis in enumerate(lags):
            steps[axis] = along_axis
        variogram = self.white * steps.any(axis=0).astype(float).ravel()
        if self.bands:
            _add_variograms(steps.reshape(len(lags), -1), self._roots, self._polynomials, variogram)
        return variogram.reshape(shape)

    def covariance(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        return self._variance - self.variogram(lags)

    @cached_property
    def _variance(self) -> float:
        return sum(band.weights.sum() for band in self.bands) + self.white + self.constant

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.linalg.cholesky([band.metric for band in self.bands])

    @cached_property
    def _polynomials(self) -> np.ndarray:
        return np.array([band.weights @ _laguerre_coefficients(len(band.metric)) for band in self.bands])


def quadratic_form(matrix: np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
    """v @ matrix @ v, for vectors that are given as one array for each axis. As a sum of squares it cannot cancel."""
    return _sum_of_squares(np.linalg.cholesky(matrix), vectors)


def term_variograms(squares: np.ndarray, dimension: int) -> np.ndarray:
    """(ORDERS, *squares.shape): that of each term with the variance 1, at these values of r^2."""
    squares = np.minimum(squares, _FARTHEST_SQUARE)
    beyond_constant = squares * polyval(squares, _laguerre_coefficients(dimension).T[1:])
    return -np.expm1(-squares) - beyond_constant * np.exp(-squares)


def nonnegative_weights(terms: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Those with which the columns of ``terms``, of any sizes, add up most nearly to ``wanted``."""
    from scipy.optimize import nnls

    norms = np.linalg.norm(terms, axis=0)
    return np.asarray(nnls(terms / norms, wanted, maxiter=_MOST_STEPS_PER_TERM * len(norms))[0] / norms)


def _sum_of_squares(root: np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
    total = np.zeros(())
    for column in root.T.tolist():
        total = total + sum(weight * axis for weight, axis in zip(column, vectors, strict=True) if weight) ** 2
    return total


@kernel(fastmath={"contract"})
def _add_variograms(lags: np.ndarray, roots: np.ndarray, polynomials: np.ndarray, out: np.ndarray) -> None:
    """Add to ``out`` those of bands at ``lags``, (axes, lags).

    Each band has the Cholesky factor of its metric, and the polynomial of r^2 that multiplies exp(-r^2).
    """
    squares = np.empty(len(out))
    coordinates = np.empty(len(out))
    for band in range(len(roots)):
        squares[:] = 0.0
        for column in range(len(lags)):
            coordinates[:] = 0.0
            for axis in range(column, len(lags)):
                weight = roots[band, axis, column]
                for lag in range(len(out)):
                    coordinates[lag] += weight * lags[axis, lag]
            for lag in range(len(out)):
                squares[lag] += coordinates[lag] ** 2
        variance = polynomials[band, 0]
        for lag in range(len(out)):
            square = squares[lag]
            if square > _UNCORRELATED_SQUARE:
                out[lag] += variance
                continue
            beyond_constant = 0.0
            for power in range(ORDERS - 1, 0, -1):
                beyond_constant = (beyond_constant + polynomials[band, power]) * square
            decay = math.exp(-square)
            fall = -math.expm1(-square) if square < 1 else 1 - decay
            out[lag] += variance * fall - beyond_constant * decay


@cache
def _laguerre_coefficients(dimension: int) -> np.ndarray:
    """(ORDERS, powers of r^2): of Kummer's function M(-m, dimension / 2, r^2), for each order m."""
    coefficients = np.ones((ORDERS, ORDERS))
    for power in range(1, ORDERS):
        ratios = (power - 1 - np.arange(ORDERS)) / (power * (dimension / 2 + power - 1))
        coefficients[:, power] = coefficients[:, power - 1] * ratios
    return coefficients
