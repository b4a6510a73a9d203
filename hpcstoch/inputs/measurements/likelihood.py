"""The likelihood of measurements under a translated field, whose kernel is the correlation of its values.

It is that of their normal scores, times the slope of the map from values to scores. Limits and zeros are intervals of
scores, whose probability is found one by one, as if each left the others normal (Mendell and Elston 1974).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from hpcstoch.inputs.covariance.kernels import KernelSum
from hpcstoch.inputs.marginals.quantile_maps import FAR, normal_density
from hpcstoch.inputs.measurements.scores import Scores
from hpcstoch.inputs.measurements.table import ABOVE, BELOW, Measurements
from hpcstoch.parallel.streams import Purpose, stream

#: A law is described by its values at these scores.
SCORE_GRID = np.linspace(-6.0, 6.0, 241)

_HERMITE_TERMS = 24
_RHO_GRID = np.linspace(-1.0, 1.0, 1025)
_RHO_POWERS = _RHO_GRID[:, None] ** np.arange(1, _HERMITE_TERMS + 1)
_HERMITE_RULE = np.array(
    [
        special.eval_hermitenorm(order, SCORE_GRID) * normal_density(SCORE_GRID) / math.sqrt(math.factorial(order))
        for order in range(1, _HERMITE_TERMS + 1)
    ]
)
#: Below the first of these variances of a score's error, SCORE_GRID is too coarse for it, and the slope is good enough.
_NOISE_BLENDED = (0.01, 0.04)
_MOST_EXACT = 400  # measurements; the likelihood of more is that of some subsets, multiplied
_SUBSET_SIZE = 250
_SUBSETS = 3  # that are spread over the site, and as many that are clustered


class Scored(NamedTuple):
    """The measurements of one component, under one marginal law."""

    scores: Scores
    log_slopes: np.ndarray  # of the score against the value; 0 for an interval
    hermite: np.ndarray  # the coefficients of the law's map from the first on, scaled to unit length


def hermite_of(values: np.ndarray) -> np.ndarray:
    """Of the law that has these ``values`` at ``SCORE_GRID``."""
    coefficients = _HERMITE_RULE @ (values - np.median(values))
    return coefficients / np.linalg.norm(coefficients)


def scored_by(measurements: Measurements, family: Any, parameters: dict[str, float], zeros: float) -> Scored:
    """Under a scipy.stats ``family`` with a share of ``zeros``. An error is carried to the score by the slope."""
    value = measurements.value
    below = zeros + (1 - zeros) * family.cdf(value, **parameters)
    above = (1 - zeros) * family.sf(value, **parameters)
    score = np.clip(np.where(below < above, special.ndtri(below), -special.ndtri(above)), -FAR / 2, FAR / 2)
    is_low = (measurements.side == BELOW) | ((value == 0) & (zeros > 0) & (measurements.side == 0))
    is_high = measurements.side == ABOVE
    log_densities = math.log1p(-zeros) + family.logpdf(value, **parameters)
    log_slopes = np.where(is_low | is_high, 0.0, log_densities - np.log(normal_density(score)))
    errors = measurements.error * (np.abs(value) if measurements.relative else 1.0)
    noise = np.where(is_low | is_high | (errors == 0), 0.0, (errors * np.exp(log_slopes)) ** 2)
    on_grid = family.isf(np.minimum(special.ndtr(-SCORE_GRID) / (1 - zeros), 1.0), **parameters)
    scores = Scores(np.where(is_low, -FAR, score), np.where(is_high, FAR, score), noise)
    # In a light tail the slope makes a far value seem near, which would favour narrow laws. So each value with a
    # sizeable error gets the slope that leaves it its true density.
    share = np.interp(noise, _NOISE_BLENDED, (0.0, 1.0))
    noisy = np.flatnonzero(share > 0)
    variance = 1 + noise[noisy]
    of_scores = -(score[noisy] ** 2 / variance + np.log(2 * math.pi * variance)) / 2
    true_slopes = _log_densities_with_error(measurements[noisy], on_grid) - of_scores
    log_slopes[noisy] += share[noisy] * (true_slopes - log_slopes[noisy])
    return Scored(scores, log_slopes, hermite_of(on_grid))


def _log_densities_with_error(measurements: Measurements, on_grid: np.ndarray) -> np.ndarray:
    """Of each measured value, under the law that has the true values ``on_grid`` at ``SCORE_GRID``."""
    value = measurements.value[:, None]
    error = measurements.error[:, None]
    if measurements.relative:
        gaps = np.log(np.maximum(on_grid / value, np.finfo(float).tiny)) / error
        error = error * np.abs(value)
    else:
        gaps = (on_grid - value) / error
    step = SCORE_GRID[1] - SCORE_GRID[0]
    return special.logsumexp(-(SCORE_GRID**2 + gaps**2) / 2 + np.log(step / (2 * math.pi * error)), axis=1)


def log_likelihood_if_independent(scored: Scored) -> float:
    lower, upper, noise = scored.scores
    std = np.sqrt(1 + noise)
    of_intervals = special.ndtr(np.minimum(upper, -lower))  # each has one open end
    densities = np.where(lower < upper, of_intervals, normal_density(lower / std) / std)
    return float(np.sum(np.log(densities) + scored.log_slopes))


@dataclass(frozen=True)
class Likelihood:
    """Of the measurements of one component, or of two."""

    places: Sequence[np.ndarray]  # for each component: (measurements, dimensions)

    def __call__(self, components: Sequence[Scored], kernel: KernelSum, cross: float = 0.0) -> float:
        """Its logarithm, up to a constant. Raises ``LinAlgError`` if the scores have no valid correlation."""
        scores = Scores(*map(np.concatenate, zip(*(each.scores for each in components), strict=True)))
        log_slopes = np.concatenate([each.log_slopes for each in components])
        total = 0.0
        for subset in self._subsets:
            places = np.split(self._places[subset], np.searchsorted(self._component[subset], [1]))
            blocks = [
                [
                    _rho(kernel.between(rows, columns) * (1.0 if rows is columns else cross), one, other)
                    for other, columns in zip(components, places, strict=False)
                ]
                for one, rows in zip(components, places, strict=False)
            ]
            total += _log_density(scores.take(subset), np.block(blocks)) + log_slopes[subset].sum()
        return total

    @cached_property
    def _places(self) -> np.ndarray:
        places = np.concatenate(self.places)
        return places - places[0]

    @cached_property
    def _component(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.places)), list(map(len, self.places)))

    @cached_property
    def _subsets(self) -> list[np.ndarray]:
        """The spread ones tell the long lags, and the clustered ones the short lags and the nugget."""
        count = len(self._places)
        if count <= _MOST_EXACT:
            return [np.arange(count)]
        shuffled = stream(0, Purpose.FIT, count).permutation(count)
        spread = [part[:_SUBSET_SIZE] for part in np.array_split(shuffled, min(_SUBSETS, count // _SUBSET_SIZE))]
        distances = [np.linalg.norm(self._places - self._places[part[0]], axis=1) for part in spread]
        clustered = [np.argsort(each, kind="stable")[:_SUBSET_SIZE] for each in distances]
        return [np.sort(subset) for subset in spread + clustered]


def _rho(xi: np.ndarray, one: Scored, other: Scored) -> np.ndarray:
    """The correlation of the scores that gives that of the values."""
    return np.interp(xi, np.maximum.accumulate(_RHO_POWERS @ (one.hermite * other.hermite)), _RHO_GRID)


def _log_density(scores: Scores, correlation: np.ndarray) -> float:
    """``correlation`` may be overwritten."""
    order = np.argsort(scores.is_interval, kind="stable")
    lower, upper, noise = scores.take(order)
    known = int(np.sum(lower == upper))
    if known < len(order):
        correlation = correlation[order][:, order]
    correlation[np.diag_indices_from(correlation)] += noise
    factor = linalg.cholesky(correlation, lower=True, overwrite_a=True, check_finite=False)
    whitened = linalg.solve_triangular(factor[:known, :known], lower[:known], lower=True, check_finite=False)
    of_known = -whitened @ whitened / 2 - np.log(np.diag(factor)[:known]).sum() - known * math.log(2 * math.pi) / 2
    mean = factor[known:, :known] @ whitened
    rest = factor[known:, known:]
    return of_known + _log_probability(lower[known:] - mean, upper[known:] - mean, rest @ rest.T)


def _log_probability(lower: np.ndarray, upper: np.ndarray, covariance: np.ndarray) -> float:
    """That centred normals lie within these bounds. ``covariance`` is overwritten."""
    mean = np.zeros(len(lower))
    total = 0.0
    for index in range(len(lower)):
        std = np.sqrt(covariance[index, index])
        ends = (np.array([lower[index], upper[index]]) - mean[index]) / std
        log_low, log_high = special.log_ndtr(ends if ends.sum() < 0 else -ends[::-1])
        log_mass = log_high + np.log1p(-np.exp(log_low - log_high))
        at_low, at_high = np.exp(-(ends**2) / 2 - log_mass) / math.sqrt(2 * math.pi)
        shift = at_low - at_high
        lost_variance = min(shift**2 - ends[0] * at_low + ends[1] * at_high, 1.0)
        slopes = covariance[index + 1 :, index] / std
        mean[index + 1 :] += shift * slopes
        covariance[index + 1 :, index + 1 :] -= lost_variance * np.outer(slopes, slopes)
        total += log_mass
    return total
