"""Fit the Gaussian fields as sums over length scales, for a target that is too long or too smooth for a torus."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from hpcstoch.gaussian.differences import Differences
from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.gaussian.scales.bands import Mixture
from hpcstoch.gaussian.scales.fit import MixtureFit, deciding_differences
from hpcstoch.gaussian.scales.metric import find_metric
from hpcstoch.gaussian.scales.sampler import ScalarScales, ScalesSampler
from hpcstoch.gaussian.scales.split import Split
from hpcstoch.inputs.covariance.matrix_functions import MatrixFunction
from hpcstoch.inputs.covariance.stationary import StationaryTarget
from hpcstoch.methods.field.fitted import Fitted, measure
from hpcstoch.methods.field.misfit import CorrelationMap

#: The map's first guess is corrected so many times, since the variogram of a smooth field needs all its digits.
_CORRECTIONS = 3
#: How much the short differences count beside the others, which are far more. The later weights are for a target that
#: no field has exactly: they give up some of the short lags for the long ones.
_SHORT_WEIGHTS = (10.0, 2.0, 0.7)
#: Two metrics that differ by less than this share, but for a factor, are the same.
_SAME_METRIC = 1e-6
#: Fields so alike that the squares of their mixing have a smaller relative singular value get the same variogram.
_LEAST_SINGULAR_VALUE = 0.02


class _Candidate(NamedTuple):
    """Gaussian fields that are made of independent ones."""

    mixtures: list[Mixture]  # the distinct correlations among those
    which: list[int]  # for each independent field, the number of its mixture
    mixing: np.ndarray | None  # the matrix that mixes them, if the Gaussian fields are coupled


def fit_by_scales(
    target: StationaryTarget,
    correlation: Callable[[list[np.ndarray]], np.ndarray],
    distortion: CorrelationMap,
    *,
    embedding: Embedding,
    shape: tuple[int, ...],
) -> Fitted | None:
    """None if the contours of ``target`` are no ellipsoids, or the sampler would be too slow. Collective.

    ``correlation`` is the target as a correlation matrix of all components, at lags in grid steps.
    """
    candidates = _candidates(target, correlation, distortion, shape)
    embedding = embedding.cropped(shape)
    best = None
    while candidate := embedding.slabs.team.on_root(partial(next, candidates, None)):
        fitted = _measured(candidate, distortion, embedding, shape)
        if fitted is None or (best and best.shortfall <= fitted.shortfall):
            break
        best = fitted
        if best.shortfall <= 1:
            break
    return best


def _measured(
    candidate: _Candidate, distortion: CorrelationMap, embedding: Embedding, shape: tuple[int, ...]
) -> Fitted | None:
    """The sampler of ``candidate``, with its errors at the lags of ``embedding``. Collective."""
    mixtures, which, mixing = candidate
    slabs = embedding.slabs
    spacing = slabs.torus.spacing
    splits = [split for mixture in mixtures if (split := Split.quickest(mixture, shape, spacing, slabs.team))]
    if len(splits) < len(mixtures):
        return None

    @cache  # it may be made to compare its cost, and then be chosen
    def sampler() -> ScalesSampler:
        distinct = [ScalarScales.of(split, shape, slabs.team) for split in splits]
        parts = [distinct[index] for index in which]
        return ScalesSampler(shape, spacing, parts, np.eye(len(parts)) if mixing is None else mixing)

    def gaussian_at(lags: list[np.ndarray]) -> np.ndarray:
        correlations = [1 - mixture.variogram(lags) for mixture in mixtures]
        independent = np.stack([correlations[index] for index in which], axis=-1)
        return independent if mixing is None else (mixing * independent[..., None, :]) @ mixing.T

    entry_shape = (len(which),) if mixing is None else mixing.shape
    return measure(sampler, distortion, slabs.of_lags(gaussian_at, *entry_shape), embedding, shape)


def _metrics(target: StationaryTarget, shape: tuple[int, ...]) -> list[np.ndarray]:
    """One for each distinct anisotropy among the terms of a sum, or among the components of a matrix."""

    def variogram(function: MatrixFunction, component: int, steps: np.ndarray) -> np.ndarray:
        lags = np.vstack([np.zeros(len(shape)), steps]) * target.spacing
        covariance = function(list(lags.T))[:, component, component]
        return 1 - covariance[1:] / covariance[0]

    metrics: list[np.ndarray] = []
    for function in target.terms or [target]:
        for component in sorted({0, target.components - 1}):
            metric = find_metric(partial(variogram, function, component), shape)
            if metric is not None and not any(_are_proportional(metric, known) for known in metrics):
                metrics.append(metric)
    return metrics


def _are_proportional(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one / one[0, 0], other / other[0, 0], rtol=_SAME_METRIC, atol=0)


def _candidates(
    target: StationaryTarget,
    correlation: Callable[[list[np.ndarray]], np.ndarray],
    distortion: CorrelationMap,
    shape: tuple[int, ...],
) -> Iterator[_Candidate]:
    """One for each of ``_SHORT_WEIGHTS``, or none if the contours of ``target`` are no ellipsoids."""
    metrics = _metrics(target, shape)
    if not metrics:
        return
    differences = deciding_differences(shape, metrics)
    wanted = correlation(list(differences.lags.T))
    mapped = 1 - np.einsum("lii->l", wanted) / wanted.shape[-1]
    variograms, mixing = _independent_variograms(_gaussian_correlation(distortion, wanted))
    distinct = {variogram.tobytes(): variogram for variogram in variograms.T}
    which = [list(distinct).index(variogram.tobytes()) for variogram in variograms.T]
    short_count = len(Differences.short(shape))
    fits = [
        MixtureFit(differences, metrics, variogram=variogram, mapped=mapped, short_count=short_count)
        for variogram in distinct.values()
    ]
    for weight in _SHORT_WEIGHTS:
        yield _Candidate([fit.solve(weight) for fit in fits], which, mixing)


def _independent_variograms(gaussian: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """(lags, fields): those behind the correlation ``gaussian``; and the matrix that mixes them, if it is coupled."""
    if gaussian.ndim == 2:
        return 1 - gaussian, None
    values, vectors = np.linalg.eigh(gaussian[0])
    mixing = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    variograms = 1 - np.einsum("lii->li", gaussian)
    common = variograms[:, :1]
    return common + (variograms - common) @ np.linalg.pinv(mixing**2, _LEAST_SINGULAR_VALUE).T, mixing


def _gaussian_correlation(distortion: CorrelationMap, target: np.ndarray) -> np.ndarray:
    """That whose map falls from lag zero, the first, as ``target`` does. A truncated series starts a little below 1."""
    gaussian = distortion.first_guess(target)
    is_coupled = gaussian.ndim == target.ndim
    at_zero = gaussian[:1].copy()
    if is_coupled:
        np.fill_diagonal(at_zero[0], 1.0)
    else:
        at_zero[...] = 1.0
    goal = target - target[0] + distortion.correlation(at_zero)
    asked = goal
    gaussian = distortion.first_guess(asked)
    for _ in range(_CORRECTIONS):
        asked = asked + goal - distortion.correlation(gaussian)
        gaussian = distortion.first_guess(asked)
    gaussian[:1] = at_zero
    return gaussian
