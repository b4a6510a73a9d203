"""The filtered Gaussian process whose mean spectrum is near the target.

It sets the envelope's scale, and entropy is measured relative to it. Its filter is found by iteration: simulate
records, and correct the filter at each period by the ratio of the target to their mean spectrum.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.methods.accelerogram.oscillators import Oscillators
from hpcstoch.methods.accelerogram.shaping import Shaping
from hpcstoch.methods.accelerogram.target import MotionTarget
from hpcstoch.numerics.normals import LaneGenerator
from hpcstoch.parallel.streams import Purpose, stream

_ITERATIONS = 9  # a rough match is enough, since the multipliers do the rest
_RECORDS = 256  # that are simulated
_GROUP_VALUES = 4096  # the ranks share the records in groups of about so many values
_BOOST_TOLERANCE = 0.003  # well below the error of their mean spectrum; every rank works the boost out
_SMOOTHING = (0.2, 0.6, 0.2)  # of a correction over neighbouring periods, whose responses overlap
# The most by which the filter may leave the smooth first guess. Spectra have limits to their shape, such as a
# floor at the peak acceleration, against which the corrections would otherwise empty a band.
_LARGEST_CORRECTION = 4.0
# Beyond these limits of the compression, records would look clipped or spiky.
_COMPRESSION_RANGE = (-1.5, 1.0)
_COMPRESSION_EFFECT = 0.3  # about so much does it lower the logarithm of the peak
_TINY = 1e-300  # stands in for the frequency 0, which has no logarithm


class GaussianReference(NamedTuple):
    """The field names are the keys of the stored fit stage."""

    gain: np.ndarray  # of a filter with unit output variance, at the FFT's frequencies
    scale: float  # the factor on the target's deviation with which the filtered process has the target's spectrum
    compression: float | None = None  # with which it has the target's peak acceleration. Release 1 stored none


def fit_reference(target: MotionTarget, context: FitContext) -> GaussianReference:
    """Collective. Arrays over the periods are reversed here, so that their frequencies rise."""
    # An oscillator's peak goes as the Fourier amplitude at its frequency, times the square root of that frequency.
    first_guess = (target.spectrum * np.sqrt(target.periods))[::-1]
    log_corrections = np.zeros(len(first_guess))
    limit = np.log(_LARGEST_CORRECTION)
    compression = 0.0
    oscillators = target.oscillators(np.append(0.0, target.periods))
    for iteration in range(_ITERATIONS):
        context.progress(f"Gaussian reference, iteration {iteration + 1}")
        gain = _gain(target, np.log(first_guess) + log_corrections)
        means = _mean_spectrum(replace(target, gain=gain, compression=compression), oscillators, context)
        ratios = (means[1:] / target.spectrum)[::-1]
        scale = float(np.exp(-np.log(ratios).mean()))
        shortfall = -np.log(scale * ratios)
        smoothed = np.convolve(np.pad(shortfall, 1, mode="edge"), _SMOOTHING, "valid")
        log_corrections = np.clip(log_corrections + smoothed, -limit, limit)
        reference = GaussianReference(gain, scale, compression)
        if target.peak is not None:
            excess = np.log(scale * means[0] / target.peak)
            compression = float(np.clip(compression + excess / _COMPRESSION_EFFECT, *_COMPRESSION_RANGE))
    return reference


def _gain(target: MotionTarget, log_amplitudes: np.ndarray) -> np.ndarray:
    """The filter of unit output variance that has these relative amplitudes at the oscillators' frequencies."""
    points = len(target.deviation)
    controlled = 1 / target.periods[::-1]
    frequencies = np.fft.rfftfreq(points, target.time_step)
    log_gain = np.interp(np.log(np.maximum(frequencies, _TINY)), np.log(controlled), log_amplitudes)
    # Beyond the controlled periods the amplitudes fall off as those of recorded motions do.
    taper = np.minimum(1, (frequencies / controlled[0]) ** 2) / np.maximum(1, frequencies / controlled[-1]) ** 2
    gain = taper * np.exp(log_gain)
    impulse_response = np.fft.irfft(gain, points)
    return gain / np.sqrt(np.sum(impulse_response**2))


def _mean_spectrum(target: MotionTarget, oscillators: Oscillators, context: FitContext) -> np.ndarray:
    """That of the reference's records, at the period 0 and the controlled ones. Every call uses the same normals."""
    shaping = Shaping(target, _BOOST_TOLERANCE)
    points = len(target.deviation)
    in_group = max(1, _GROUP_VALUES // points)
    groups = math.ceil(_RECORDS / in_group)

    def group_sum(group: int) -> np.ndarray:
        generator = LaneGenerator(stream(context.seed, Purpose.FIT, 0, 0, group))
        unit = shaping.unit_records(generator.standard_normal((in_group, points)))
        return oscillators.spectra(unit * target.deviation).sum(axis=0)

    return context.team.sum(group_sum, groups, (oscillators.count,)) / (groups * in_group)
