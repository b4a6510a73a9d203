"""Whether a series has cycles or a trend, in its level or in its spread, beyond what its own persistence explains.

The tests use ranks, so that heavy tails and zeros do not mislead them. A cycle is a line of the periodogram that
stands out from its neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from hpcstoch.inputs.records.curves import Basis, fit_linear
from hpcstoch.inputs.records.steps import SECONDS_A_YEAR
from hpcstoch.io.tables.dates import SECONDS_A_DAY

CALENDAR = {"year": SECONDS_A_YEAR, "week": 7 * SECONDS_A_DAY, "day": SECONDS_A_DAY}
SHORTEST_PERIOD = 2  # steps

_FALSE_ALARM = 1e-3  # of each search for a cycle, in a series that has none
_FALSE_TREND = 0.01  # a drift is so like a trend that a stricter test would miss plain ones
_FEWEST_CYCLES = 1.9  # a single swing cannot be told from weather
_MOST_FREE_CYCLES = 2  # that are not the calendar's
_HARMONICS = 6  # that are taken out with a cycle
_NEIGHBOURS = 20  # frequencies on each side, whose median power is the background
_OVERSAMPLING = 4  # of the frequencies, so that no line falls between them
#: A line this near to a harmonic, as a share of the cycle's frequency, is that cycle waxing and waning.
_SIDEBANDS = 0.02
_TREND_COSINES = 64  # the slowest, which tell a slope from a drift
#: The spectrum of a drift is flat below one of these numbers of half cycles, and falls like a random walk's above it.
_DRIFT_CORNERS = (0, 2, 4, 8, 16, 32, 64, 1000)
_FINE_FREQUENCIES = 41  # that are tried about a line, in each of two rounds
#: Periods in steps that calendars give: days in a week or year, hours in a day, and so on.
_USUAL_PERIODS = (4, 7, 12, 24, 48, 365.25 / 7, 96, 144, 168, 288, 365.25, 1440, 8766)
_USUAL_DRIFT = 0.1  # cycles: a usual period that drifts less from the fitted one over the records takes its place
_FEWEST_PAIRS = 30  # of observed values one step apart
# More data would only make the search slow.
_MOST_STEPS = 1 << 19
_MOST_COMPONENTS = 16


@dataclass(frozen=True)
class Cycle:
    period: float  # in steps
    name: str = ""  # a key of CALENDAR

    def __str__(self) -> str:
        return f"a cycle of one {self.name}" if self.name else f"a cycle of {self.period:.6g} steps"


class Patterns(NamedTuple):
    cycles: list[Cycle]
    trend: bool


def find_patterns(values: np.ndarray, step_seconds: float | None) -> Patterns:
    """Of ``values``, (steps, components), with NaN in the gaps. The cycles of the calendar are tried first."""
    columns = values[:_MOST_STEPS, :_MOST_COMPONENTS].T
    levels = [_ranks(column) for column in columns if np.sum(~np.isnan(np.diff(column))) >= _FEWEST_PAIRS]
    if not levels:
        return Patterns([], trend=False)
    length = len(levels[0])

    cycles = []
    features = _features(levels, cycles=[])
    if step_seconds is not None:
        calendar = [Cycle(seconds / step_seconds, name) for name, seconds in CALENDAR.items()]
        calendar = [cycle for cycle in calendar if SHORTEST_PERIOD <= cycle.period <= length / _FEWEST_CYCLES]
        chances = np.min([_line_chances(feature.residual) for feature in features], axis=0)
        limit = _FALSE_ALARM / (len(features) * len(CALENDAR))
        lines = [min(round(_OVERSAMPLING * length / cycle.period), len(chances) - 1) for cycle in calendar]
        cycles = [cycle for cycle, line in zip(calendar, lines, strict=True) if chances[line] < limit]
        features = _features(levels, cycles) if cycles else features
    for _ in range(_MOST_FREE_CYCLES):
        # The spread of a level that swings has that swing's harmonics, so the levels go first.
        found = _strongest_cycle(features[: len(levels)], cycles) or _strongest_cycle(features[len(levels) :], cycles)
        if found is None:
            break
        cycles = [cycle for cycle in cycles if cycle.name or not _is_harmonic(1 / cycle.period, found, length)]
        cycles.append(found)
        features = _features(levels, cycles)
    trend = min(map(_slope_chance, features)) < _FALSE_TREND / len(features)
    return Patterns(cycles, trend)


class _Feature(NamedTuple):
    residual: np.ndarray  # about the known cycles and a straight line; NaN in the gaps
    rise: float  # of that line, from the first step to the last


def _ranks(column: np.ndarray) -> np.ndarray:
    """From 0 to 1, where ties share their middle rank and gaps stay NaN."""
    ordered = np.sort(column[~np.isnan(column)])
    middle = (np.searchsorted(ordered, column) + np.searchsorted(ordered, column, "right")) / 2
    return np.where(np.isnan(column), np.nan, middle / len(ordered))


def _features(levels: Sequence[np.ndarray], cycles: Sequence[Cycle]) -> list[_Feature]:
    """Each level, and then the spread of each."""
    length = len(levels[0])
    basis = Basis([cycle.period for cycle in cycles], [_HARMONICS] * len(cycles), degree=1, span=length)
    design = basis(np.arange(length))

    def feature(series: np.ndarray) -> _Feature:
        seen = ~np.isnan(series)
        coefficients = fit_linear(design[seen], series[seen])
        return _Feature(series - design @ coefficients, 2 * coefficients[1])

    of_levels = [feature(level) for level in levels]
    return [*of_levels, *(feature(np.abs(level.residual)) for level in of_levels)]


def _whitened(residual: np.ndarray) -> np.ndarray:
    """Less what the step before predicts, with zeros in the gaps."""
    products = residual[1:] * residual[:-1]
    squares = np.sum(residual[:-1][~np.isnan(products)] ** 2)
    persistence = float(np.nansum(products) / squares) if squares else 0.0
    return np.append(0.0, np.nan_to_num(residual[1:] - persistence * residual[:-1]))


def _line_chances(residual: np.ndarray) -> np.ndarray:
    """At each oversampled frequency: the chance that noise would stand out so far from its background."""
    from scipy.ndimage import median_filter

    white = _whitened(residual)
    power = np.abs(fft.rfft(white, _OVERSAMPLING * len(white))) ** 2
    independent = power[_OVERSAMPLING::_OVERSAMPLING]
    background = median_filter(independent, 2 * _NEIGHBOURS + 1, mode="reflect")
    nearest = np.clip(np.arange(len(power)) // _OVERSAMPLING - 1, 0, len(independent) - 1)
    ratios = power / np.maximum(background[nearest], np.finfo(float).eps)
    ratios[-_OVERSAMPLING:] /= 2  # the highest frequency has no sine, so its power scatters more
    # The exact chance that one exponential variable exceeds a multiple of the median of others. Ends have fewer.
    counts = _NEIGHBOURS + np.minimum(np.minimum(nearest, len(independent) - 1 - nearest), _NEIGHBOURS)
    chances = np.ones(len(power))
    for rank in range(_NEIGHBOURS):
        remaining = counts - rank
        chances *= np.where(2 * rank < counts, remaining / (remaining + ratios), 1.0)
    return chances


def _is_harmonic(frequencies: np.ndarray | float, cycle: Cycle, length: int) -> np.ndarray:
    multiples = np.asarray(frequencies * cycle.period)
    slack = max(_SIDEBANDS, cycle.period / length)
    return (np.abs(multiples - multiples.round()) <= slack) & (multiples.round() >= 1) & (multiples < 4 * _HARMONICS)


def _strongest_cycle(features: Sequence[_Feature], known: Sequence[Cycle]) -> Cycle | None:
    length = len(features[0].residual)
    chances = np.array([_line_chances(feature.residual) for feature in features])
    frequencies = np.arange(chances.shape[1]) / (_OVERSAMPLING * length)
    chances[:, frequencies * length < _FEWEST_CYCLES] = 1
    for cycle in known:
        chances[:, _is_harmonic(frequencies, cycle, length)] = 1
    if chances.min() > _FALSE_ALARM / (len(features) * length):
        return None
    feature, line = np.unravel_index(chances.argmin(), chances.shape)
    period = 1 / _refined(features[int(feature)].residual, frequencies[line])
    for usual in _USUAL_PERIODS:
        if abs(length / usual - length / period) < _USUAL_DRIFT:
            return Cycle(usual)
    return Cycle(max(float(f"{period:.6g}"), SHORTEST_PERIOD))


def _refined(residual: np.ndarray, frequency: float) -> float:
    """The frequency near this one whose sinusoid, with a straight line, leaves the least squares."""
    steps = np.flatnonzero(~np.isnan(residual))

    def squares(trial: float) -> float:
        design = Basis([max(1 / trial, SHORTEST_PERIOD)], [1], degree=1, span=len(residual))(steps)
        return float(np.sum((residual[steps] - design @ fit_linear(design, residual[steps])) ** 2))

    half_width = 0.5 / len(residual)
    for _ in range(2):
        frequency = min(frequency + np.linspace(-half_width, half_width, _FINE_FREQUENCIES), key=squares)
        half_width *= 2 / _FINE_FREQUENCIES
    return frequency


def _slope_chance(feature: _Feature) -> float:
    """That noise would have so steep a slope, on average over all the drifts that the slow cosines leave likely.

    Those of a random drift are nearly independent and normal, so each drift gives Student's test of a weighted
    regression. A random walk is among the drifts.
    """
    from scipy.special import softmax, stdtr

    is_seen = ~np.isnan(feature.residual)
    residual = feature.residual[is_seen]
    line = np.linspace(0, 1, len(is_seen))[is_seen]
    count = min(_TREND_COSINES, len(residual) // 2)
    of_line, of_series = fft.dct([line, residual + feature.rise * line], norm="ortho")[:, 1 : count + 1]
    weights = np.add.outer(np.square(_DRIFT_CORNERS), np.arange(1, count + 1) ** 2)
    information = weights @ of_line**2
    rises = weights @ (of_line * of_series) / information
    squares = np.sum(weights * (of_series - np.outer(rises, of_line)) ** 2, axis=1) + np.finfo(float).eps
    log_likelihoods = (np.log(weights).sum(axis=1) - np.log(information) - (count - 1) * np.log(squares)) / 2
    chances = 2 * stdtr(count - 1, -np.abs(rises) * np.sqrt(information * (count - 1) / squares))
    return float(softmax(log_likelihoods) @ chances)
