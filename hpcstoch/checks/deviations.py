"""How far a sampled mean is from its expectation, on a scale that holds for rare events, heavy tails and few samples.

The usual gap over a sampled standard error does not: that error collapses when a run lacks its rare large values. Each
function here gives a signed *deviation*, which equals the usual one for many well-behaved samples, and which exceeds z
with a chance of about exp(-z^2 / 2) at most, for any number of independent samples. ``judge`` makes a check of them.

| the mean is of | use |
|---|---|
| events, or any values from 0 to 1 | ``binomial_deviation`` |
| events, in two samples | ``two_sample_deviation`` |
| any values whose variance under the model is known, or bounded | ``mean_deviation`` |
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.checks import FALSE_ALARM, Check

#: With fewer samples ``mean_deviation`` cannot pass its limit by much, however wrong they are.
FEWEST_FOR_MEANS = 30

# Probabilities stay so far from 0 and 1, which keeps their logarithms finite.
_LEAST_PROBABILITY = 1e-12
_LEAST_SHARE = 1e-15


def binomial_deviation(share: ArrayLike, probability: ArrayLike, count: ArrayLike) -> np.ndarray:
    """Of a ``share`` of ``count`` trials from its ``probability``: the root of the likelihood ratio.

    Its bound holds for the mean of any values from 0 to 1 too (Hoeffding 1963), such as ranks.
    """
    return np.sign(np.subtract(share, probability)) * np.sqrt(2 * np.multiply(count, _divergence(share, probability)))


def two_sample_deviation(share: ArrayLike, count: ArrayLike, other: ArrayLike, other_count: ArrayLike) -> np.ndarray:
    """Of a ``share`` of ``count`` trials from the share in an ``other`` sample, such as the user's data."""
    pooled = (np.multiply(share, count) + np.multiply(other, other_count)) / np.add(count, other_count)
    from_pooled = np.hypot(binomial_deviation(share, pooled, count), binomial_deviation(other, pooled, other_count))
    return np.sign(np.subtract(share, other)) * from_pooled


def sum_and_squares(offsets: np.ndarray) -> np.ndarray:
    """The terms that ``mean_deviation`` needs, from ``offsets`` of samples, on axis 0, from their expectation."""
    return np.array([offsets.sum(axis=0), (offsets**2).sum(axis=0)])


def mean_and_std(sums: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of ``count`` values, whose ``sum_and_squares`` add up to ``sums``."""
    mean, mean_square = sums / count
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))


def mean_deviation(sums: np.ndarray, variance: ArrayLike, count: ArrayLike, tolerance: ArrayLike = 0.0) -> np.ndarray:
    """Of the mean of ``count`` offsets from zero, beyond ``tolerance``. ``sums`` adds up their ``sum_and_squares``.

    ``variance`` is that of one offset under the model, or more. It covers large values that the run lacks, and the
    sampled squares cover those that it has by chance. The weights of the two are those of Delyon (2009).
    """
    total, squares = sums
    gap = np.maximum(np.abs(total) - np.multiply(count, tolerance), 0)
    spread = np.sqrt(squares / 3 + 2 / 3 * np.multiply(count, variance))
    return np.sign(total) * gap / np.where(gap == 0, 1.0, spread)


def deviation_limit(comparisons: int = 1) -> float:
    """What the largest size of so many deviations exceeds with chance ``FALSE_ALARM`` at most."""
    return math.sqrt(2 * math.log(2 * max(comparisons, 1) / FALSE_ALARM))


def worst_place(deviations: np.ndarray) -> tuple[int, ...]:
    """The index of the deviation of the largest size, or of one that is NaN."""
    return tuple(map(int, np.unravel_index(np.abs(deviations).argmax(), deviations.shape)))


def judge(name: str, deviations: np.ndarray, finding: str, fault: str) -> Check:
    """Fails if any of the ``deviations`` is beyond their limit, or NaN.

    ``finding`` is a sentence without its full stop, on the worst of them. ``fault`` is added to that of a failure.
    """
    worst = float(np.abs(deviations).max())
    limit = deviation_limit(deviations.size)
    return Check.at_most(name, worst, limit, f"{finding} ({worst:.1f} standard errors; limit {limit:.1f}).", fault)


def too_few(name: str, subject: str, needed: float) -> Check:
    """The check that stands for one which has too few samples to tell."""
    return Check(name, "skip", f"Judging {subject} takes {math.ceil(needed):,} samples or more.", limit=float(needed))


def _divergence(share: ArrayLike, probability: ArrayLike) -> np.ndarray:
    """That of Kullback and Leibler, between two coins."""
    expected = np.clip(probability, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    seen = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    return np.maximum(seen * np.log(seen / expected) + (1 - seen) * np.log((1 - seen) / (1 - expected)), 0)
