"""The peak responses of oscillators in a few lines of NumPy or SciPy, three ways, and the force that follows from them.

Each way takes the (periods, points) impulse responses, and gives a function that yields each oscillator's
(records, points) responses to the records.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft, linalg, signal

Responses = Callable[[np.ndarray], Iterator[np.ndarray]]


def dense(impulse_responses: np.ndarray) -> Responses:
    """The paper's (56), which takes a matrix product for each period."""
    matrices = [linalg.toeplitz(response, np.zeros(len(response))) for response in impulse_responses]
    return lambda records: (records @ matrix.T for matrix in matrices)


def convolved(impulse_responses: np.ndarray) -> Responses:
    points = impulse_responses.shape[1]
    length = fft.next_fast_len(2 * points - 1, real=True)
    gains = fft.rfft(impulse_responses, length)

    def responses(records: np.ndarray) -> Iterator[np.ndarray]:
        coefficients = fft.rfft(records, length)
        return (fft.irfft(gain * coefficients, length)[:, :points] for gain in gains)

    return responses


def filtered(impulse_responses: np.ndarray) -> Responses:
    """After its first value an impulse response is a free vibration, whose recurrence is the filter's denominator."""
    filters = []
    for response in impulse_responses:
        feedback = np.linalg.lstsq(np.column_stack([response[2:-1], response[1:-2]]), response[3:])[0]
        denominator = np.append(1.0, -feedback)
        filters.append((np.convolve(denominator, response[:3])[:3], denominator))
    return lambda records: (signal.lfilter(*coefficients, records) for coefficients in filters)


def spectra(responses: Responses, records: np.ndarray) -> np.ndarray:
    """(periods, records)."""
    return np.array([np.abs(response).max(axis=1) for response in responses(records)])


def gradient_of(responses: Responses, impulse_responses: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """That of ``weights @ spectra`` by the records: each impulse response, reversed from the time of its peak."""
    points = impulse_responses.shape[1]
    padded = np.pad(impulse_responses[:, ::-1], ((0, 0), (0, points - 1)))
    before_peak = np.lib.stride_tricks.sliding_window_view(padded, points, axis=1)[:, ::-1]

    def gradient(records: np.ndarray, weights: np.ndarray) -> np.ndarray:
        total = np.zeros(records.shape)
        rows = np.arange(len(records))
        for response, weight, slopes in zip(responses(records), weights, before_peak, strict=True):
            peaks = np.abs(response).argmax(axis=1)
            total += (weight * np.sign(response[rows, peaks]))[:, None] * slopes[peaks]
        return total

    return gradient
