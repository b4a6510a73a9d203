"""The map from standard normals to a *unit record*: a record over its target deviation at each point.

The normals are filtered. If the job states the peak acceleration, the large values are then compressed or stretched: a
multiplier would not do, since among many near-equal peaks its force jumps too fast for any chain.

At last the least change brings the ground to rest at the end, and takes out the long waves that the envelope would add.
Multiplying by an envelope moves power to low frequencies, where a little of it is a large displacement.
"""

import copy
import math
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e, polynomial

from hpcstoch.methods.accelerogram.correction import Correction
from hpcstoch.methods.accelerogram.target import MotionTarget

_KNEE = 1.5  # standard deviations, around which the compression sets in
_QUADRATURE_POINTS = 40
_HERMITE_DEGREE = 15  # of the compression's expansion, whose further terms hold under 1e-5 of its variance

_BOOST_UPDATES = 7  # of a fixed-point iteration, whose remaining error the multipliers absorb
_MOST_RESTORED_VARIANCE = 3  # so the boost is 2 at most

# Of the largest, in the density that the correction expects. With no power at all in the long waves, the least change
# would fall on the few points at the envelope's corners, and leave a notch in their variance.
_LEAST_POWER = 1e-3

_LONGEST_FREE_WAVE = 1.5  # times the longest controlled period; shorter waves are left to the spectrum
_MOST_LONG_WAVES = 48  # bounds their cost. The longest ones, which come first, make most of a displacement


def _compressed(values: np.ndarray, compression: float) -> tuple[np.ndarray, np.ndarray]:
    """A blend of the values and of their saturation, and its slopes."""
    saturated = np.tanh(values / _KNEE)
    return values + compression * (_KNEE * saturated - values), 1 - compression * saturated**2


class Shaping:
    """Works on rows: arrays are (records, points).

    A rough map, which is quicker to set up, stops refining its boost once that changes by less than ``boost_tolerance``
    on average.
    """

    def __init__(self, target: MotionTarget, boost_tolerance: float = 0.0) -> None:
        self._target = target
        self._points = len(target.deviation)
        self._correction = self._find_correction(boost_tolerance)

    def rounded(self) -> "Shaping":
        """This map to single precision, which is faster for a few records."""
        twin = copy.copy(self)
        twin._correction = self._correction.rounded()
        return twin

    def unit_records(self, normals: np.ndarray) -> np.ndarray:
        return self.linearized(normals)[0]

    def linearized(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The unit records, and the slopes of the compression if there is one."""
        compression = self._target.compression
        if not compression:
            return self.linear(normals), None
        compressed, slopes = _compressed(self.filter(normals), compression)
        deviation = self._compressed_deviation
        return self._correction.applied(compressed / deviation), slopes / deviation

    def linear(self, normals: np.ndarray) -> np.ndarray:
        """The map without the compression."""
        return self._correction.applied(self.filter(normals))

    def transposed(self, rows: np.ndarray, slopes: np.ndarray | None = None) -> np.ndarray:
        """The transpose of the map's derivative, with the slopes of ``linearized``. It overwrites ``rows``."""
        rows = self.transposed_correction(rows)
        return self.filter(rows if slopes is None else rows * slopes)

    @property
    def steepest_far_slope(self) -> float:
        """A bound for the slope of the compression at large values."""
        compression = self._target.compression
        return (1 - compression) / self._compressed_deviation if compression < 0 else 1.0

    def transposed_correction(self, rows: np.ndarray) -> np.ndarray:
        """``transposed`` without the filter, in the precision of ``rows``, which it overwrites."""
        return self._correction.transposed(rows)

    def filter(self, rows: np.ndarray) -> np.ndarray:
        from scipy import fft

        gain = self._target.gain
        if gain is None:
            return rows
        return fft.irfft(gain * fft.rfft(rows), self._points)

    @cached_property
    def _compressed_deviation(self) -> float:
        normals, weights = hermite_e.hermegauss(_QUADRATURE_POINTS)
        compressed, _ = _compressed(normals, self._target.compression)
        return float(np.sqrt(np.average(compressed**2, weights=weights)))

    @cached_property
    def _power(self) -> np.ndarray:
        """The spectral density that the correction expects: that after the compression, by Mehler's formula.

        Compression adds power at the lowest frequencies, where the filter leaves almost none. A correction that did not
        expect it would take it out with a spike at each corner of the envelope.
        """
        gain = self._target.gain
        assert gain is not None
        normals, weights = hermite_e.hermegauss(_QUADRATURE_POINTS)
        compressed, _ = _compressed(normals, self._target.compression)
        projections = (weights * compressed) @ hermite_e.hermevander(normals, _HERMITE_DEGREE)
        shares = projections**2 / [math.factorial(degree) for degree in range(_HERMITE_DEGREE + 1)]
        correlation = polynomial.polyval(np.fft.irfft(gain**2, self._points), shares / shares.sum())
        power = np.fft.rfft(correlation).real
        return np.maximum(power, _LEAST_POWER * power.max())

    def _times_covariance(self, rows: np.ndarray) -> np.ndarray:
        """That of the process before its boost and correction. Models of release 1 keep the filter's own."""
        if self._target.gain is None or not self._target.limits_long_waves:
            return self.filter(self.filter(rows))
        return np.fft.irfft(self._power * np.fft.rfft(rows), self._points)

    def _find_correction(self, boost_tolerance: float) -> Correction:
        # The trapezoidal rule's weights for a record that starts at zero.
        velocity_weights = np.append(np.ones(self._points - 1), 0.5)
        displacement_weights = np.append(np.arange(self._points - 1, 0, -1.0), 0.25)
        weights = np.column_stack([velocity_weights, displacement_weights])
        final_state = np.linalg.qr(self._target.deviation[:, None] * weights).Q.T.copy()
        long_waves = self._long_waves()

        correction, lost_variance = self._least_change(final_state, long_waves, np.ones(self._points))
        if self._target.gain is not None:  # white noise loses little, and is the paper's density as it stands
            for _ in range(_BOOST_UPDATES):
                boost = np.sqrt(1 + np.minimum(lost_variance, _MOST_RESTORED_VARIANCE))
                if np.abs(boost - correction.boost).mean() < boost_tolerance:
                    break
                correction, lost_variance = self._least_change(final_state, long_waves, boost)
        return correction

    def _least_change(
        self, final_state: np.ndarray, long_waves: np.ndarray, boost: np.ndarray
    ) -> tuple[Correction, np.ndarray]:
        """Also the variance that it takes from each point."""

        def covariance_of(measures: np.ndarray) -> np.ndarray:
            """That of each measure with each point."""
            return boost * self._times_covariance(boost * measures)

        covariance = covariance_of(final_state)
        to_rest = np.linalg.solve(covariance @ final_state.T, covariance)
        lost_variance = (covariance * to_rest).sum(axis=0)

        # The mixtures of waves that are uncorrelated with the final state and with each other. Each whose variance is
        # above 1 is shrunk to that.
        waves = long_waves - (long_waves @ to_rest.T) @ final_state
        of_waves = covariance_of(waves)
        variances, mixtures = np.linalg.eigh(of_waves @ waves.T)
        too_strong = variances > 1
        variances = variances[too_strong, None]
        mixtures = mixtures[:, too_strong].T
        regression = mixtures / variances @ of_waves
        lost_variance += (variances[:, 0] - 1) @ regression**2

        change = np.vstack([to_rest, (1 - variances**-0.5) * regression])
        return Correction(np.vstack([final_state, mixtures @ waves]), change, boost), lost_variance

    def _long_waves(self) -> np.ndarray:
        """(count, points): measures of a record's long sine waves, each over the deviation that the filter gives it."""
        target = self._target
        if target.gain is None or not target.limits_long_waves:
            return np.empty((0, self._points))
        duration = target.times[-1]
        count = min(int(2 * duration / (_LONGEST_FREE_WAVE * target.periods[-1])), _MOST_LONG_WAVES)
        frequencies = np.arange(1, count + 1) / (2 * duration)

        # Down here the gain goes as the square of the frequency.
        known = np.fft.rfftfreq(self._points, target.time_step)[1:]
        gain = frequencies**2 * np.interp(frequencies, known, target.gain[1:] / known**2)
        waves = target.deviation * np.sin(2 * np.pi * np.outer(frequencies, target.times))
        return waves / (gain * np.linalg.norm(waves, axis=1))[:, None]
