"""Peak responses of linear oscillators to a record that is linear between its samples, and their gradient.

An oscillator's exact response is a recurrence with two past responses and four inputs, so a spectrum costs
O(points x periods), and so does its gradient: the impulse response, reversed from the time of the peak. A period of
fewer than ten steps gets further recurrences for the times between the samples. The period 0 stands for the ground.

Times are in steps throughout, and frequencies in radians a step.
"""

import copy
from typing import NamedTuple

import numpy as np

from hpcstoch.jit import REORDER, kernel
from hpcstoch.numerics.intrinsics.lanes import LANES, load, store
from hpcstoch.numerics.intrinsics.recurrences import FEEDBACK_TERMS, INPUT_TERMS, recurrence_peaks
from hpcstoch.numerics.intrinsics.vector_code import DOUBLE_LANES, aligned_zeros

_OBSERVATIONS_PER_PERIOD = 10  # a sine's peak is then missed by 5% at most
_MOST_SUBSTEPS = 20  # bounds the cost of periods far below a step, where the oscillator just follows the ground
_ROUNDING = 1e-9  # keeps a period of exactly ten steps from getting a second recurrence
_RECORDS_AT_ONCE = 2  # in a gradient, which then reads each response once for both
_DECAY_TIMES = 25  # after so many time constants an impulse response has fallen to about 1e-11


class _Peaks(NamedTuple):
    """The largest response of each oscillator to each record. All arrays are (records, periods)."""

    values: np.ndarray  # with their signs
    steps: np.ndarray
    recurrences: np.ndarray  # which of the period's recurrences saw the peak


class Oscillators:
    """Oscillators of the given periods and one damping ratio, for records of ``points`` values."""

    def __init__(self, periods: np.ndarray, damping: float, time_step: float, points: int) -> None:
        is_rigid = periods == 0
        periods = np.where(is_rigid, _OBSERVATIONS_PER_PERIOD * time_step, periods)  # stands in, with one recurrence
        needed = np.ceil(_OBSERVATIONS_PER_PERIOD * time_step / periods - _ROUNDING)
        substeps = np.clip(needed, 1, _MOST_SUBSTEPS).astype(int)
        self.count = len(periods)
        self._first_recurrence = np.append(0, np.cumsum(substeps))  # of each period, and then the number of all

        # One row for each recurrence, which observes its oscillator a fraction of a step before each sample.
        frequency = np.repeat(2 * np.pi / periods, substeps)[:, None] * time_step
        lag = np.concatenate([np.arange(count) / count for count in substeps])[:, None]
        time = np.arange(max(points, INPUT_TERMS)) - lag

        #: (recurrences, points): the pseudo-acceleration that one sample of 1 causes. That sample is a triangle in
        #: time, and so the sum of three ramps.
        self.responses = (
            _ramp_response(time + 1, frequency, damping)
            - 2 * _ramp_response(time, frequency, damping)
            + _ramp_response(time - 1, frequency, damping)
        )
        coefficients = _recurrence_coefficients(self.responses, frequency, damping)
        rigid = np.repeat(is_rigid, substeps)  # their response is the present input
        self.responses[rigid] = np.eye(1, self.responses.shape[1])
        coefficients[rigid] = np.eye(1, coefficients.shape[1], k=FEEDBACK_TERMS)
        self._coefficients = _in_lanes(coefficients)
        self._reversed_responses = np.pad(self.responses[:, ::-1], ((0, 0), (LANES, LANES)))
        decay_steps = _DECAY_TIMES / (damping * frequency[:, 0]) + INPUT_TERMS
        self._response_lengths = np.minimum(decay_steps, points).astype(np.int64)

    def rounded(self) -> "Oscillators":
        """These, with gradients from responses in single precision, which take half the time to read."""
        twin = copy.copy(self)
        twin._reversed_responses = self._reversed_responses.astype(np.float32)
        return twin

    def spectra(self, records: np.ndarray) -> np.ndarray:
        """(records, periods): pseudo-accelerations of (records, points), in their units."""
        return np.abs(self._peaks(records).values)

    def spectra_and_gradient(self, records: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``spectra(records)``, and the (records, points) gradient of their product with ``weights``."""
        peaks = self._peaks(records)
        gradient = _sum_reversed_responses(
            weights=np.sign(peaks.values) * weights,
            steps=peaks.steps,
            recurrences=peaks.recurrences,
            reversed_responses=self._reversed_responses,
            lengths=self._response_lengths,
            points=records.shape[1],
        )
        return np.abs(peaks.values), gradient

    def linearized(self, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of one record, and its (periods, points) derivatives, in single precision."""
        peaks = self._peaks(record[None])
        derivatives = _sum_reversed_responses(
            weights=np.sign(peaks.values).T.copy(),
            steps=peaks.steps.T.copy(),
            recurrences=peaks.recurrences.T.copy(),
            reversed_responses=self._reversed_responses,
            lengths=self._response_lengths,
            points=len(record),
        )
        return np.abs(peaks.values[0]), derivatives.astype(np.float32)

    def _peaks(self, records: np.ndarray) -> _Peaks:
        return _Peaks(*_find_peaks(np.ascontiguousarray(records), self._coefficients, self._first_recurrence))


def _ramp_response(time: np.ndarray, frequency: np.ndarray, damping: float) -> np.ndarray:
    """The pseudo-acceleration under a ground acceleration that rises with slope 1 from time 0."""
    time = np.maximum(time, 0)
    damped = frequency * np.sqrt(1 - damping**2)
    delay = 2 * damping / frequency  # by which the steady response trails the ramp
    vibration = delay * np.cos(damped * time) + (2 * damping**2 - 1) / damped * np.sin(damped * time)
    return time - delay + np.exp(-damping * frequency * time) * vibration


def _recurrence_coefficients(responses: np.ndarray, frequency: np.ndarray, damping: float) -> np.ndarray:
    """(recurrences, 6): the factors of the last two responses, and of the present and the last three inputs."""
    damped = frequency * np.sqrt(1 - damping**2)
    last = 2 * np.exp(-damping * frequency) * np.cos(damped)
    before_last = -np.exp(-2 * damping * frequency)
    # The inputs supply the part of the impulse response that free vibration does not explain.
    inputs = responses[:, :INPUT_TERMS].copy()
    inputs[:, 1:] -= last * responses[:, : INPUT_TERMS - 1]
    inputs[:, 2:] -= before_last * responses[:, : INPUT_TERMS - 2]
    return np.hstack([last, before_last, inputs])


def _in_lanes(coefficients: np.ndarray) -> np.ndarray:
    """(groups, 6, lanes): the recurrences in groups that run side by side in one vector, filled up with zeros."""
    filled = np.pad(coefficients, ((0, -len(coefficients) % DOUBLE_LANES), (0, 0)))
    groups = filled.reshape(-1, DOUBLE_LANES, coefficients.shape[1])
    return np.ascontiguousarray(groups.swapaxes(1, 2))


@kernel(fastmath=REORDER)
def _find_peaks(
    records: np.ndarray, coefficients: np.ndarray, first_recurrence: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of ``_Peaks``."""
    count, points = records.shape
    periods = len(first_recurrence) - 1
    values = np.empty((count, periods))
    steps = np.empty((count, periods), np.int64)
    recurrences = np.empty((count, periods), np.int64)

    padding = INPUT_TERMS - 1
    padded = np.zeros(padding + points)
    peak = np.empty(len(coefficients) * DOUBLE_LANES)  # of each recurrence
    peak_step = np.empty(len(peak))
    for record in range(count):
        for j in range(points):
            padded[padding + j] = records[record, j]
        for group in range(len(coefficients)):
            first = group * DOUBLE_LANES
            recurrence_peaks(padded, points, coefficients[group], peak[first:], peak_step[first:])
        for period in range(periods):
            best = first_recurrence[period]
            for other in range(best + 1, first_recurrence[period + 1]):
                if abs(peak[other]) > abs(peak[best]):
                    best = other
            values[record, period] = peak[best]
            steps[record, period] = peak_step[best]
            recurrences[record, period] = best
    return values, steps, recurrences


@kernel(fastmath=REORDER)
def _sum_reversed_responses(
    weights: np.ndarray,
    steps: np.ndarray,
    recurrences: np.ndarray,
    reversed_responses: np.ndarray,
    lengths: np.ndarray,
    points: int,
) -> np.ndarray:
    """(records, points): the weighted sum of the periods' impulse responses, each running backwards from its peak.

    The sums take whole vectors, for which ``reversed_responses`` has ``LANES`` zeros at both ends.
    """
    count, periods = weights.shape
    response_stop = reversed_responses.shape[1] - LANES
    width = (points + LANES - 1) // LANES * LANES
    sums = aligned_zeros(_RECORDS_AT_ONCE * width, weights)[: _RECORDS_AT_ONCE * width].reshape(-1, width)
    out = np.empty((count, points))
    for first in range(0, count, _RECORDS_AT_ONCE):
        records = range(first, min(first + _RECORDS_AT_ONCE, count))
        for period in range(periods):
            for record in records:
                recurrence = recurrences[record, period]
                weight = weights[record, period]
                stop = steps[record, period] + 1
                start = max(stop - lengths[recurrence], 0)
                for vector in range(start // LANES, (stop + LANES - 1) // LANES):
                    place = (record - first, vector * LANES)
                    response = load(reversed_responses, (recurrence, response_stop - stop + vector * LANES))
                    store(sums, place, load(sums, place) + weight * response)
        for record in records:
            for j in range(points):
                out[record, j] = sums[record - first, j]
        sums[:] = 0.0
    return out
