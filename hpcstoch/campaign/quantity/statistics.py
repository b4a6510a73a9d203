"""Monte Carlo statistics of the stored values (Soize 2008, equation 36), in bounded memory.

Failed realizations are left out. Where the model says that its realizations are independent only group by group,
errors come from the scatter between the groups, and intervals allow for how few these are.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hpcstoch.parallel.partition import tiles

CONFIDENCE = 0.95

_TAIL = (1 - CONFIDENCE) / 2
_VALUES_AT_ONCE = 2**21  # 16 MB are read at a time for the moments
_QUANTILE_ROWS = 2**23  # 64 MB a column, since quantiles need all their values at once

#: As ``Model.independent_groups``.
Grouping = Callable[[np.ndarray], np.ndarray | None]


@dataclass(frozen=True)
class Sample:
    """The values of the realizations from ``first`` on, in an array or a dataset."""

    values: Any
    first: int
    failed: np.ndarray  # the numbers of the realizations whose rows hold no value
    grouping: Grouping

    @property
    def count(self) -> int:
        return len(self.values) - len(self.failed)

    @property
    def width(self) -> int:
        """The numbers in one value."""
        return math.prod(self.values.shape[1:])

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers of some realizations that have not failed, and their values as (realizations, width)."""
        for low, high in tiles(0, len(self.values), max(1, _VALUES_AT_ONCE // self.width)):
            numbers = np.arange(self.first + low, self.first + high)
            rows = self.values[low:high].reshape(high - low, self.width)
            if len(self.failed):
                has_value = ~np.isin(numbers, self.failed)
                numbers = numbers[has_value]
                rows = rows[has_value]
            if len(numbers):
                yield numbers, rows


@dataclass(frozen=True)
class Estimate:
    """Means over the realizations. Each array has an entry for each column."""

    mean: np.ndarray
    deviation: np.ndarray  # of one realization
    error: np.ndarray  # of the mean; NaN if there is only one independent draw
    skewness: np.ndarray  # of the mean
    groups: int  # that are independent of each other
    freedom: float  # the degrees of freedom of ``error``

    @property
    def student(self) -> float:
        """How many standard errors an interval reaches to each side."""
        return float(special.stdtrit(self.freedom, 1 - _TAIL)) if self.groups > 1 else math.nan

    @property
    def interval(self) -> np.ndarray:
        """(2, columns): Student's interval, lengthened on the side of the long tail.

        A run that lacks the rare large values has both too low a mean and too small an error. The allowance for that
        is the first term of the Cornish-Fisher expansion (Johnson 1978).
        """
        shift = np.where(np.isfinite(self.skewness), self.skewness, 0.0) * (2 * special.ndtri(_TAIL) ** 2 + 1) / 6
        below = self.student + np.maximum(-shift, 0.0)
        above = self.student + np.maximum(shift, 0.0)
        return np.array([self.mean - below * self.error, self.mean + above * self.error])


@dataclass(frozen=True)
class Exceedance:
    """The probabilities that numbers of the value exceed thresholds. Each field has an entry for each pair."""

    output: list[str]
    threshold: np.ndarray
    count: np.ndarray  # of the realizations that exceed it
    probability: np.ndarray
    standard_error: np.ndarray
    interval: np.ndarray  # (pairs, 2)
    with_failed: np.ndarray  # (pairs, 2): the probability if none of the failed realizations exceeds it, and if all do


@dataclass(frozen=True)
class Statistics:
    """Entries of the group /quantity. Arrays have the shape of one value."""

    count: int
    independent_groups: int
    mean: np.ndarray
    standard_error: np.ndarray  # of the mean
    mean_interval: np.ndarray  # (2, ...)
    standard_deviation: np.ndarray
    levels: np.ndarray  # (levels,)
    quantiles: np.ndarray  # (levels, ...)
    not_finite: int


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def summarize(sample: Sample, levels: list[float]) -> Statistics:
    """Quantiles come from the first 2**23 realizations."""
    shape = sample.values.shape[1:]
    estimate = estimate_means(sample, lambda rows: rows)
    return Statistics(
        count=sample.count,
        independent_groups=estimate.groups,
        mean=estimate.mean.reshape(shape),
        standard_error=estimate.error.reshape(shape),
        mean_interval=estimate.interval.reshape(2, *shape),
        standard_deviation=estimate.deviation.reshape(shape),
        levels=np.array(levels),
        quantiles=_quantiles(sample, levels),
        not_finite=sum(int(np.count_nonzero(~np.isfinite(rows))) for _, rows in sample.chunks()),
    )


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def estimate_means(sample: Sample, columns_of: Callable[[np.ndarray], np.ndarray]) -> Estimate:
    """The means of the columns that a function makes of the rows of values."""
    count = np.float64(sample.count)
    zeros = np.zeros(columns_of(np.zeros((1, sample.width))).shape[1])
    mean = sum((columns_of(rows).sum(axis=0) for _, rows in sample.chunks()), zeros) / count
    squares = zeros.copy()
    cubes = zeros.copy()
    group_sums = []
    for numbers, rows in sample.chunks():
        centred = columns_of(rows) - mean
        squared = centred**2
        squares += squared.sum(axis=0)
        cubes += (squared * centred).sum(axis=0)
        groups = sample.grouping(numbers)
        if groups is not None:
            group_sums.append(_sums_by_group(groups, np.column_stack([np.ones(len(rows)), centred])))
    deviation = np.sqrt(squares / max(count - 1, 0.0))
    if not group_sums:
        error = deviation / np.sqrt(count)
        return Estimate(mean, deviation, error, cubes / squares**1.5, groups=sample.count, freedom=count - 1)

    _, sums = _sums_by_group(*map(np.concatenate, zip(*group_sums, strict=True)))
    if len(sums) == 1:
        return Estimate(mean, deviation, zeros + np.nan, zeros, groups=1, freedom=0.0)
    # A group that is a large share of all pulls the mean towards itself, and so seems to scatter less than it does
    # (Bell and McCaffrey 2002). For groups of one size this is the usual error of the mean of their means.
    shares = sums[:, :1] / count
    totals = sums[:, 1:]
    error = np.sqrt((totals**2 / (1 - shares)).sum(axis=0)) / count
    skewness = (totals**3).sum(axis=0) / (totals**2).sum(axis=0) ** 1.5
    freedom = max(1.0, 1 / float((shares**2).sum()) - 1)
    return Estimate(mean, deviation, error, skewness, groups=len(sums), freedom=freedom)


@np.errstate(invalid="ignore", divide="ignore")
def exceedance(sample: Sample, labels: list[str], pairs: list[tuple[int, float]]) -> Exceedance:
    """For each pair of a column and a threshold. A value that is NaN makes the probability NaN."""
    columns = [column for column, _ in pairs]
    thresholds = np.array([threshold for _, threshold in pairs], np.float64)

    def exceeds(rows: np.ndarray) -> np.ndarray:
        chosen = rows[:, columns]
        return np.where(np.isnan(chosen), np.nan, chosen > thresholds)

    estimate = estimate_means(sample, exceeds)
    count = np.round(estimate.mean * sample.count)
    return Exceedance(
        output=[labels[column] for column in columns],
        threshold=thresholds,
        count=count,
        probability=estimate.mean,
        standard_error=estimate.error,
        interval=_probability_interval(estimate, sample.count),
        with_failed=np.column_stack([count, count + len(sample.failed)]) / len(sample.values),
    )


def _probability_interval(estimate: Estimate, count: int) -> np.ndarray:
    """Clopper and Pearson's interval, which holds for rare events too.

    For groups it takes the number of independent realizations that would give the same error, less an allowance for
    the error's own uncertainty (Korn and Graubard 1998).
    """
    share = estimate.mean
    size = np.full(share.shape, float(count))
    if estimate.groups < count:
        equivalent = np.where(estimate.error > 0, share * (1 - share) / estimate.error**2, count)
        size = equivalent * (special.stdtrit(count - 1, 1 - _TAIL) / estimate.student) ** 2
    hits = share * size
    low = np.where(hits == 0, 0.0, special.betaincinv(hits, size - hits + 1, _TAIL))
    high = np.where(hits == size, 1.0, special.betaincinv(hits + 1, size - hits, 1 - _TAIL))
    return np.column_stack([low, high])


def _sums_by_group(groups: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct groups, and the sum of the rows of each."""
    order = np.argsort(groups, kind="stable")
    distinct, starts = np.unique(groups[order], return_index=True)
    return distinct, np.add.reduceat(rows[order], starts, axis=0)


def _quantiles(sample: Sample, levels: list[float]) -> np.ndarray:
    rows = min(len(sample.values), _QUANTILE_ROWS)
    failed = sample.failed[sample.failed < sample.first + rows] - sample.first
    if len(failed) == rows:
        return np.full((len(levels), *sample.values.shape[1:]), np.nan)
    values = sample.values[:rows]
    return np.quantile(np.delete(values, failed, axis=0) if len(failed) else values, levels, axis=0)
