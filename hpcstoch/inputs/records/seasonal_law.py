"""The law of one component of a series, with a mean, a spread and a share of zeros that change from step to step.

One law of *anomalies* serves all steps. It is shifted and stretched to each step's mean and spread. Where that could
give negative values and the records have none, it is raised to a power and multiplied instead. Small counts, and values
with an upper bound, get a ``ResampledLaw``.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit, ndtr

from hpcstoch.errors import InputError
from hpcstoch.inputs.marginals.pointwise import Marginals
from hpcstoch.inputs.marginals.quantile_maps import normal_density
from hpcstoch.inputs.marginals.sources import empirical_marginals
from hpcstoch.inputs.records.amounts import (
    FARTHEST_SCORE,
    Curves,
    amount_scores,
    moments_with_zeros,
    with_average_zeros,
)
from hpcstoch.inputs.records.curves import Basis, fit_linear, fit_log_odds, fit_logarithm, relative_misfit
from hpcstoch.inputs.records.resampled_law import ResampledLaw, fit_resampled_law

_OBSERVATIONS_PER_HARMONIC = 20  # a curve with fewer would follow single values
_FEWEST_AMOUNTS = 10  # values that are not zero
_LEAST_SCATTER = 1e-4  # about the fitted mean, as a share of the whole deviation
_MOST_ZEROS = 1 - 1e-9  # some chance of another value stays, so that every step has a spread
_REWEIGHTINGS = 3
_POWERS = np.geomspace(1 / 4, 4, 257)  # beyond these the shape of the anomalies would be lost
_POWER_ROUNDS = 3  # the anomalies and the powers each depend on the other
_SCORES = np.linspace(-6, 6, 4001)  # over which the moments of a power are summed
_QUANTILE_MARGIN = 1e-7  # of an anomaly and their deviation: more than the error of their table
# Rounding moves a variance by half a percent from the first deviation on. Counts that come down to 1 need the second,
# since smaller amounts are all rounded up.
_LEAST_ROUNDED_STD = 4
_LEAST_ROUNDED_STD_NEAR_ONE = 10
#: The largest value is a bound if the records reach it so often, or if the fitted law would pass it in so many spells.
_TIMES_AT_A_BOUND = 10


@dataclass(frozen=True)
class AnomalyLaw:
    """Plain data. Each array has a value for each step, and the moments count the zeros."""

    stored_as: ClassVar[str] = "anomalies"

    anomalies: Marginals  # one law
    mean: np.ndarray
    std: np.ndarray
    fourth_moment: np.ndarray  # about the mean
    # A value is zero with the chance ``zeros``, and else ``scale * anomaly**power``. Without these three it is
    # ``mean + std * anomaly``.
    zeros: np.ndarray | None = None
    scale: np.ndarray | None = None
    power: np.ndarray | None = None
    whole: bool = False  # whether that is then rounded; a power to 1 or more

    def translate(self, scores: np.ndarray) -> np.ndarray:
        """The values at normal ``scores``, (..., steps). The lowest scores give the zeros."""
        own_scores, is_amount = amount_scores(scores, self.zeros)
        amounts = self._amounts(self.anomalies.translate(own_scores))
        if self.whole:
            amounts = np.rint(amounts if self.scale is None else np.maximum(amounts, 1))
        return amounts if self.zeros is None else np.where(is_amount, amounts, 0.0)

    def shares_above(self, values: np.ndarray) -> np.ndarray:
        """(rows, levels): of ``values``, (rows, steps), those above each step's quantiles of the amounts."""
        return np.transpose([np.mean(values > self._amounts(limit), axis=1) for limit in self._limits])

    def chances_above(self) -> np.ndarray:
        """(levels,): what ``shares_above`` is on average."""
        rest = np.ones(1) if self.zeros is None else 1 - self.zeros
        if not self.whole:
            return np.asarray((1 - self.anomalies.maps.at_most[0]) * rest.mean())
        chances = []
        for limit in self._limits:
            halfway = np.floor(self._amounts(limit)) + 0.5
            is_always = (halfway < 1) & (self.scale is not None)
            chances.append(np.mean(rest * np.where(is_always, 1.0, self.chance_beyond(halfway))))
        return np.array(chances)

    def chance_beyond(self, amount: np.ndarray | float) -> np.ndarray:
        """(steps,): that an amount, before any rounding, is greater than this one."""
        return np.asarray(ndtr(-np.interp(self.anomalies_of(amount), self.anomalies.translate(_SCORES), _SCORES)))

    def anomalies_of(self, amounts: np.ndarray | float) -> np.ndarray:
        """Those that give ``amounts``, (..., steps)."""
        if self.scale is None or self.power is None:
            return (amounts - self.mean) / self.std
        return (np.maximum(amounts, 0) / self.scale) ** (1 / self.power)

    def first_steps(self, count: int) -> Self:
        arrays: dict = {name: each[:count].copy() for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)

    def _amounts(self, anomalies: np.ndarray) -> np.ndarray:
        if self.scale is None:
            return self.mean + self.std * anomalies
        return self.scale * anomalies**self.power

    @property
    def _limits(self) -> np.ndarray:
        """Just above the quantiles of the anomalies."""
        quantiles = self.anomalies.quantiles[0]
        return np.asarray(quantiles + _QUANTILE_MARGIN * (np.abs(quantiles) + self.anomalies.std[0]))


SeasonalLaw = AnomalyLaw | ResampledLaw


def fit_seasonal_law(column: np.ndarray, basis: Basis, length: int, label: str) -> tuple[SeasonalLaw, np.ndarray]:
    """The law at ``length`` steps, no fewer than ``column`` has; and values with the law of its average season."""
    is_positive = np.nanmin(column) >= 0
    zeros = _share_of_zeros(column, basis, length) if is_positive else None
    steps = np.flatnonzero(column > 0 if is_positive else ~np.isnan(column))
    values = column[steps]
    if len(values) < _FEWEST_AMOUNTS:
        raise InputError(f"{label} has {len(values)} values that are not 0, and seasons need {_FEWEST_AMOUNTS}.")
    if np.ptp(values) == 0:  # events, all of one size
        return _by_powers(values, steps, Curves(np.full(length, values[0]), np.zeros(length)), zeros)

    curves = _mean_and_std(values, steps, _affordable(basis, len(values)), length, label)
    law, average_season = _by_anomalies(values, steps, curves, zeros)
    is_whole = bool((values == np.rint(values)).all())
    can_round = curves.std.min() >= (_LEAST_ROUNDED_STD_NEAR_ONE if values.min() == 1 else _LEAST_ROUNDED_STD)
    # A trend takes values beyond those of the records, unless they have come up against a bound.
    trend_goes_on = basis.degree > 0 and length > len(column)
    is_bounded = np.sum(values == values.max()) >= _TIMES_AT_A_BOUND or (
        not basis.degree and _spells_above(law, values, steps) >= _TIMES_AT_A_BOUND
    )
    if is_bounded or (is_whole and not can_round and not trend_goes_on):
        return fit_resampled_law(values, curves, zeros)
    return replace(law, whole=is_whole and bool(can_round)), average_season


def _by_anomalies(
    values: np.ndarray, steps: np.ndarray, curves: Curves, zeros: np.ndarray | None
) -> tuple[AnomalyLaw, np.ndarray]:
    if zeros is None:
        anomalies = (values - curves.mean[steps]) / curves.std[steps]
        table = empirical_marginals(anomalies).with_moments(0.0, 1.0).tabulate()
        least = curves.mean + curves.std * table.translate([-FARTHEST_SCORE])
        if values.min() < 0 or least.min() >= 0:
            return AnomalyLaw(table, curves.mean, curves.std, table.maps.kurtosis[0] * curves.std**4), anomalies
    return _by_powers(values, steps, curves, zeros)


def _spells_above(law: AnomalyLaw, values: np.ndarray, steps: np.ndarray) -> float:
    """About how often ``law`` would rise above the largest of the ``values``, at their ``steps``. Once is usual."""
    anomalies = (values - law.mean[steps]) / law.std[steps]
    renewal = np.diff(anomalies).std() / anomalies.std()  # a spell lasts about the inverse of this
    return float(law.chance_beyond(values.max())[steps].sum() * min(renewal, 1))


def _affordable(basis: Basis, observations: int) -> Basis:
    return basis.limited_to(max(1, observations // (_OBSERVATIONS_PER_HARMONIC * max(len(basis.periods), 1))))


def _curve(basis: Basis, coefficients: np.ndarray, steps: np.ndarray, length: int) -> np.ndarray:
    """Without a trend it keeps to its range at the observed ``steps``, since harmonics swing widely in long gaps."""
    curve = basis.curve(coefficients, length)
    return curve if basis.degree else curve.clip(curve[steps].min(), curve[steps].max())


def _share_of_zeros(column: np.ndarray, basis: Basis, length: int) -> np.ndarray | None:
    steps = np.flatnonzero(~np.isnan(column))
    is_zero = column[steps] == 0
    rarer = int(min(is_zero.sum(), (~is_zero).sum()))
    if not is_zero.any():
        return None
    if rarer < _OBSERVATIONS_PER_HARMONIC:
        return np.full(length, is_zero.mean())
    basis = _affordable(basis, rarer)
    return np.minimum(expit(_curve(basis, fit_log_odds(basis(steps), is_zero), steps, length)), _MOST_ZEROS)


def _mean_and_std(values: np.ndarray, steps: np.ndarray, basis: Basis, length: int, label: str) -> Curves:
    """For positive values, each is fitted in two forms, of which the likelier is kept."""
    design = basis(steps)
    is_positive = values.min() > 0

    def exponential(of: np.ndarray) -> np.ndarray:
        return np.exp(_curve(basis, fit_logarithm(design, of), steps, length))

    mean = _curve(basis, fit_linear(design, values), steps, length)
    if is_positive:
        product = exponential(values)  # the seasons and the trend multiply
        total = product  # or they add up, with errors that count relative to the mean
        for _ in range(_REWEIGHTINGS):
            if total.min() > 0:
                total = _curve(basis, fit_linear(design, values, total[steps] ** -2.0), steps, length)
        means = [each for each in (total, product) if each.min() > 0]
        mean = min(means, key=lambda each: relative_misfit(values, each[steps]))

    squares = (values - mean[steps]) ** 2
    if squares.mean() < _LEAST_SCATTER**2 * values.var():
        raise InputError(f"{label} is its seasons and trend alone, with nothing random. Leave it out of columns.")
    variances = [exponential(squares)]
    if is_positive:
        variances.append(mean**2 * exponential(squares / mean[steps] ** 2))
    variance = min(variances, key=lambda each: relative_misfit(squares, each[steps]))
    return Curves(mean, np.sqrt(variance * squares.mean() / variance[steps].mean()))


def _by_powers(
    values: np.ndarray, steps: np.ndarray, curves: Curves, zeros: np.ndarray | None
) -> tuple[AnomalyLaw, np.ndarray]:
    """The power gives each step its coefficient of variation, and the scale then gives it its mean."""
    weights = normal_density(_SCORES)
    scale = curves.mean
    power = np.ones(len(scale))
    for _ in range(_POWER_ROUNDS):
        anomalies = (values / scale[steps]) ** (1 / power[steps])
        table = empirical_marginals(anomalies).tabulate()
        powers = table.translate(_SCORES) ** _POWERS[:, None]
        moments = [np.average(powers**order, axis=1, weights=weights) for order in (1, 2, 3, 4)]
        cv = np.sqrt(np.maximum(moments[1] / moments[0] ** 2 - 1, 0))
        power = np.interp(curves.std / curves.mean, cv, _POWERS)
        of_steps = [np.exp(np.interp(power, _POWERS, np.log(moment))) for moment in moments]
        scale = curves.mean / of_steps[0]

    raw = [scale**order * moment for order, moment in enumerate(of_steps, start=1)]
    mean, variance, fourth = moments_with_zeros(raw, zeros)
    law = AnomalyLaw(table, mean, np.sqrt(variance), fourth, zeros, scale, power)
    return law, with_average_zeros(anomalies, zeros, variance)
