"""How well the model suits the measurements: each is predicted from the others, and their variogram is compared."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, special

from hpcstoch.checks.deviations import deviation_limit
from hpcstoch.checks.scores import scatter_deviation
from hpcstoch.core.checks import Check, Status
from hpcstoch.gaussian.conditioning.kriging import Kriging
from hpcstoch.gaussian.conditioning.placing import Observed
from hpcstoch.inputs.measurements.table import Measurements
from hpcstoch.parallel.streams import Purpose, stream

#: Of the intervals that are predicted.
COVERAGE = 0.9

_HALF_WIDTH = float(special.ndtri((1 + COVERAGE) / 2))
#: To honour a measurement that is so many standard deviations off, realizations would swing wildly around it.
_CONFLICT = 30.0
_WEAKEST_TIE = 0.1  # a partial correlation below which another measurement is not to blame
_REMEDY = "Correct it, or allow for the difference with a nugget, a rougher kernel or measurements.error."

_MOST_PAIRED = 1500  # measurements of a component, whose pairs make its variogram
_MOST_BINS = 12
_FEWEST_PAIRS = 10  # in a bin
_FEWEST_VARIOGRAM_PAIRS = 4 * _FEWEST_PAIRS  # the nearer half of them fills two bins
_SAME_DISTANCE = 0.02  # relative; pairs that are so alike, as in a regular pattern, share a bin
_ALONG_AXIS = np.cos(np.radians(15))


@dataclass(frozen=True)
class LeftOut:
    """What all other measurements predict of each one, by the model as it was fitted to all. Plain data."""

    median: np.ndarray
    lower: np.ndarray  # the ends of an interval with the probability COVERAGE
    upper: np.ndarray
    deviation: np.ndarray  # of its score from the predicted one, in standard deviations; for an interval, the mean


def leave_out(observed: Observed, kriging: Kriging) -> tuple[LeftOut, Check]:
    """By the closed form of Dubrule (1983). Raises if measurements conflict."""
    measurements = observed.placed.measurements
    precision = kriging.solve(np.eye(len(measurements)))
    std = np.diag(precision) ** -0.5
    readings = kriging.possible_readings
    deviations = kriging.solve(readings) * std
    deviation = deviations.mean(axis=0)
    predicted = readings.mean(axis=0) - std * deviation
    median, lower, upper = observed.marginals.translate(predicted + np.outer([0, -_HALF_WIDTH, _HALF_WIDTH], std))
    left_out = LeftOut(median, lower, upper, deviation)

    correlation = precision * np.outer(std, std)
    worst = int(np.abs(deviation).argmax())
    off = f"is {abs(deviation[worst]):.1f} standard deviations from the {median[worst]:.6g} that the others predict"
    if abs(deviation[worst]) > _CONFLICT:
        raise measurements.refusal(worst, f"{_conflict(measurements, worst, correlation)}: it {off}. {_REMEDY}")

    mean_square = np.mean(deviations**2)
    freedom = len(std) ** 2 / np.sum(correlation**2)
    scatter = float(scatter_deviation(mean_square, np.ones(()), (freedom, freedom), 0.0))
    message = (
        f"Left out in turn, {np.mean(np.abs(deviations) <= _HALF_WIDTH):.0%} of the {len(std):,} measurements lie in "
        f"their {COVERAGE:.0%} intervals, and their errors are {np.sqrt(mean_square):.2f} times as large as predicted. "
        f"The furthest off, {measurements.label(worst)}, {off}."
    )
    limit = deviation_limit(len(std))
    remedy = ""
    if abs(deviation[worst]) > limit:
        remedy = f" It {_conflict(measurements, worst, correlation)}. {_REMEDY}"
    elif abs(scatter) > deviation_limit():
        remedy = (
            f" The job's field is {'smoother' if scatter > 0 else 'rougher'} than the measurements: see the plot "
            "variogram, or leave out correlation to have it fitted."
        )
    status: Status = "warn" if remedy else "pass"
    return left_out, Check("leave_one_out", status, message + remedy, abs(float(deviation[worst])), limit)


def _conflict(measurements: Measurements, index: int, correlation: np.ndarray) -> str:
    ties = np.abs(correlation[index])
    ties[index] = 0.0
    if ties.max() < _WEAKEST_TIE:
        return "lies far out in its marginal law"
    return f"conflicts with {measurements.label(int(ties.argmax()))}"


@dataclass(frozen=True)
class Variogram:
    """Half the mean squared difference of the scores of pairs of measurements, in bins of distance. Plain data."""

    component: int
    direction: str  # "x", "y", "z", or "" for all pairs
    pairs: np.ndarray
    distance: np.ndarray
    measured: np.ndarray
    model: np.ndarray  # what the model expects of the same pairs, with their errors

    @classmethod
    def of_all(cls, measurements: Measurements, kriging: Kriging) -> list[Self]:
        """Of each component, in all directions and along each axis, where there are enough pairs."""
        found = []
        readings = kriging.possible_readings[0]
        for component in range(len(measurements.names)):
            own = np.flatnonzero(measurements.component == component)
            own = stream(0, Purpose.CHECK).permutation(own)[:_MOST_PAIRED]
            covariance = kriging.factor[own] @ kriging.factor[own].T
            one, other = np.triu_indices(len(own), 1)
            lags = np.abs(measurements.places[own[one]] - measurements.places[own[other]])
            distance = linalg.norm(lags, axis=1)
            measured = (readings[own[one]] - readings[own[other]]) ** 2 / 2
            model = (covariance[one, one] + covariance[other, other]) / 2 - covariance[one, other]
            directions = {"": distance > 0}
            if lags.shape[1] > 1:
                directions |= {name: lag > _ALONG_AXIS * distance for name, lag in zip("xyz", lags.T, strict=False)}
            for name, chosen in directions.items():
                if chosen.sum() >= _FEWEST_VARIOGRAM_PAIRS:
                    found.append(cls(component, name, *_binned(distance[chosen], measured[chosen], model[chosen])))
        return found


def _binned(distance: np.ndarray, measured: np.ndarray, model: np.ndarray) -> tuple[np.ndarray, ...]:
    """The number of pairs and the three means, in bins that grow, for the nearer half of the pairs."""
    order = np.argsort(distance, kind="stable")
    rising = distance[order]
    edges = rising[(np.linspace(0, 1, _MOST_BINS + 1)[1:] ** 2 * len(order) / 2).astype(int)]
    ends = [0]
    for end in np.searchsorted(rising, edges * (1 + _SAME_DISTANCE), "right"):
        if end >= ends[-1] + _FEWEST_PAIRS:
            ends.append(end)
    pairs = np.diff(ends)
    means = [np.add.reduceat(each[order[: ends[-1]]], ends[:-1]) / pairs for each in (distance, measured, model)]
    return pairs, *means
