"""Find the sum of bands that has a given variogram, by least squares on relative errors."""

import math
from collections.abc import Sequence

import numpy as np

from hpcstoch.gaussian.differences import ROUNDING, Differences, distinct_lags
from hpcstoch.gaussian.scales.bands import (
    ORDERS,
    SCALE_RATIO,
    Band,
    Mixture,
    nonnegative_weights,
    quadratic_form,
    term_variograms,
)
from hpcstoch.numerics.even_points import even_points

#: The bands reach this factor beyond the shortest and the longest scale that the grid can show.
_SCALE_MARGIN = 2.5
#: So many lags are spread over the grid in each of three ways.
_SPREAD_LAGS = 200
#: The weight of the condition that the variances add up to 1.
_VARIANCE_WEIGHT = 1e3
#: A variance counts for less unless it is so many times its own rounding error.
_ROUNDING_MARGIN = 20
#: A band is left out if it adds less than this share to every variance.
_LEAST_SHARE = 1e-5


class MixtureFit:
    """The least squares for the mixture nearest to a Gaussian ``variogram``, at the lags of ``deciding_differences``.

    An error counts by what it is of the ``mapped`` variogram, that of the field that the user gets.
    """

    def __init__(
        self,
        differences: Differences,
        metrics: Sequence[np.ndarray],
        *,
        variogram: np.ndarray,
        mapped: np.ndarray,
        short_count: int,
    ) -> None:
        """The first ``short_count`` of the ``differences`` are the short ones."""
        rounding = _ROUNDING_MARGIN * differences.rounding
        to_gaussian = (differences.magnitudes(variogram) + rounding) / (differences.magnitudes(mapped) + rounding)
        sizes = np.abs(differences.half_variances(mapped)) * to_gaussian + rounding

        lags = differences.lags
        self._band_metrics: list[np.ndarray] = []
        terms: list[np.ndarray] = []
        for metric in metrics:
            squares = quadratic_form(metric, list(lags.T))
            for scale in _scales(np.sqrt(squares[1:]), variogram.max()):
                self._band_metrics.append(metric / scale**2)
                terms.extend(term_variograms(squares / scale**2, len(metric)))
        white = lags.any(axis=1)
        constant = np.zeros(len(lags))

        # A row for each difference, and a column for each term. The last column is what they should add up to.
        system = differences.half_variances(np.column_stack([*terms, white, constant, variogram])) / sizes[:, None]
        self._largest_shares = np.maximum(np.abs(system[:, :-1]).max(axis=0), 1)
        self._short_rows = system[:short_count]
        # The triangular factor of the other rows leaves the same sum of squares with far fewer.
        self._other_rows = np.linalg.qr(system[short_count:], mode="r")

    def solve(self, short_weight: float) -> Mixture:
        """The short differences count ``short_weight`` times."""
        unit_variance = np.full(self._short_rows.shape[1], _VARIANCE_WEIGHT)
        system = np.vstack([short_weight * self._short_rows, self._other_rows, unit_variance])
        variances = nonnegative_weights(system[:, :-1], system[:, -1])

        variances[self._largest_shares * variances < _LEAST_SHARE] = 0
        variances /= variances.sum()
        by_band = variances[:-2].reshape(-1, ORDERS)
        bands = [Band(metric, each) for metric, each in zip(self._band_metrics, by_band, strict=True) if each.any()]
        bands.sort(key=lambda band: band.widths.max())
        return Mixture(bands, white=float(variances[-2]), constant=float(variances[-1]))


def deciding_differences(shape: tuple[int, ...], metrics: Sequence[np.ndarray]) -> Differences:
    """Those of a grid by which a mixture is fitted. ``Differences.short`` come first."""
    spread = distinct_lags(np.vstack([_spread_lags(shape, metric) for metric in metrics])).lags
    increments = Differences.increments(spread[spread.any(axis=1)])
    # At a stride, these show the curvature of a smooth field where rounding hides it between neighbours.
    axes = np.eye(len(shape), dtype=int)
    first, second = np.triu_indices(len(shape))
    strides = 2 ** np.arange(max(shape).bit_length())
    curvatures = [Differences.mixed(stride * axes[first], stride * axes[second]) for stride in strides]
    return Differences.within(shape, Differences.short(shape), increments, *curvatures)


def _scales(distances: np.ndarray, largest_variogram: float) -> np.ndarray:
    """All that matter at these ``distances``. They include 1, at which a Gaussian kernel is a single term."""
    # A band of unit variance has to be this long if its variogram is to stay as low as the target's.
    longest = distances.max() / math.sqrt(np.clip(largest_variogram, ROUNDING, 1))
    lowest = math.floor(math.log(distances.min() / _SCALE_MARGIN, SCALE_RATIO))
    highest = math.ceil(math.log(longest * _SCALE_MARGIN, SCALE_RATIO))
    return SCALE_RATIO ** np.arange(lowest, highest + 1)


def _spread_lags(shape: tuple[int, ...], metric: np.ndarray) -> np.ndarray:
    """Lags of all sizes: evenly spread, spread on a logarithmic scale, and along the ridges of the correlation."""
    signed = 2 * even_points(_SPREAD_LAGS, len(shape)) - 1
    even = signed * (np.array(shape) - 1)
    logarithmic = np.sign(signed) * (np.array(shape, float) ** np.abs(signed) - 1)
    lags = np.round(np.vstack([even, logarithmic]))
    ridges = []
    for axis, row in enumerate(metric):
        nearest = lags.copy()
        nearest[:, axis] -= np.round(lags @ row / row[axis])
        ridges.append(nearest)
    spread = np.vstack([lags, *ridges])
    return spread[(np.abs(spread) < shape).all(axis=1)].astype(int)
