"""The target spectrum and envelope that a set of recorded motions gives."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from hpcstoch.core.spec import InputFile
from hpcstoch.errors import InputError
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.io.accelerograms import STANDARD_GRAVITY, TO_SI, is_at2, read_at2
from hpcstoch.io.text_files import about
from hpcstoch.methods.accelerogram.curves import Curve
from hpcstoch.methods.accelerogram.oscillators import Oscillators
from hpcstoch.methods.accelerogram.spectra import AccelerationUnits

# The Gaussian window that smooths the spectrum is sampled every half of a standard deviation.
_WINDOW_DEVIATIONS = 2.5
_WINDOW_POINTS = 11

# Shares of a record's energy. The records are aligned at their onset, and the envelope runs from first motion to end.
_FIRST_MOTION = 0.001
_ONSET = 0.05
_END = 0.99
_QUIET_SECONDS = 1  # before the first motion, as room for the smoothing

_FEWEST_ROWS = 16
_LONGEST_STEP = 0.5  # s; no record is sampled so coarsely, so its first column is a count or in milliseconds
_UNEVEN_REFINEMENT = 4  # points for each row of a record whose steps are uneven

_BIN_SECONDS = 0.1
_SMOOTHING_BINS = 10  # on each side: a Hann window that is a second wide at half height


class _Motion(NamedTuple):
    acceleration: np.ndarray  # m/s^2
    time_step: float

    def spectrum(self, periods: np.ndarray, damping: float) -> np.ndarray:
        oscillators = Oscillators(periods, damping, self.time_step, len(self.acceleration))
        return oscillators.spectra(self.acceleration[None])[0]

    def time_of(self, share: float) -> float:
        """When this share of the energy has arrived."""
        energy = np.cumsum(self.acceleration**2)
        return self.time_step * float(np.searchsorted(energy, share * energy[-1]))

    def energy_until(self, times: np.ndarray) -> np.ndarray:
        """The integral of the squared acceleration up to each of the times."""
        own_times = self.time_step * np.arange(len(self.acceleration))
        return np.interp(times, own_times, self.time_step * np.cumsum(self.acceleration**2))


def _evenly_spaced(times: np.ndarray, acceleration: np.ndarray) -> _Motion:
    """Times that were rounded count as even. Others, as old digitized records have them, are interpolated."""
    steps = np.diff(times)
    if (steps <= 0).any():
        row = int(np.argmax(steps <= 0))
        raise InputError(
            f"the times in the first column have to rise, but {times[row + 1]:g} follows {times[row]:g}. "
            "Correct that, or write the times with more digits."
        )
    if np.median(steps) > _LONGEST_STEP:
        raise InputError(f"the first column rises by {np.median(steps):g} a row. Give the times in seconds.")
    even = np.linspace(times[0], times[-1], len(times))
    if np.abs(times - even).max() < steps.mean() / 2:
        return _Motion(acceleration, steps.mean())
    even, step = np.linspace(times[0], times[-1], _UNEVEN_REFINEMENT * len(times), retstep=True)
    return _Motion(np.interp(even, times, acceleration), float(step))


class Records(TableSpec):
    """Recorded motions: PEER .AT2 files, or tables of time in seconds and acceleration."""

    file: InputFile | Annotated[list[InputFile], Field(min_length=1)]  # type: ignore[assignment]
    """PEER .AT2 files, or tables of the time in seconds and the acceleration. Uneven times are interpolated. A repeated
    file counts each time."""
    smoothing: float = Field(default=0.3, ge=0, le=1)
    """The width of the Gaussian window, on the logarithm of the period, that smooths the records' mean spectrum. No
    mean spectrum is as jagged as that of a few records. 0 leaves it as it is."""
    units: AccelerationUnits | None = None
    """The unit of the accelerations, which a table needs. An .AT2 file states its own."""

    @property
    def _paths(self) -> list[Path]:
        return self.file if isinstance(self.file, list) else [self.file]

    @cached_property
    def motions(self) -> list[_Motion]:
        motions = [self._read_motion(path) for path in self._paths]
        for path, motion in zip(self._paths, motions, strict=True):
            if not motion.acceleration.any():
                raise InputError(f"{path}: the record is zero throughout. Leave it out.")
        return motions

    def notes(self) -> list[str]:
        counts = Counter(self._paths)
        return [
            f"{path.name} is listed {count} times, and counts so often." for path, count in counts.items() if count > 1
        ]

    def _read_motion(self, path: Path) -> _Motion:
        if is_at2(path):
            record = read_at2(path)
            return _Motion(STANDARD_GRAVITY * record.values, record.time_step)
        table = self.model_copy(update={"file": path}).read()
        with about(path):
            if table.values.shape[1] != 2 or len(table.values) < _FEWEST_ROWS:
                raise InputError(
                    f"a record is a PEER .AT2 file, or two columns of time and acceleration (see `columns`) with "
                    f"{_FEWEST_ROWS} rows or more. This has {table.values.shape[1]} and {len(table.values):,}."
                )
            if self.units is None:
                raise InputError("give the units of its accelerations as records.units, such as g or m/s^2.")
            times, values = table.values.T
            return _evenly_spaced(times, TO_SI[self.units] * values)

    def at(self, periods: np.ndarray, damping: float) -> np.ndarray:
        """The records' mean spectrum in m/s^2, smoothed over neighbouring periods.

        The peaks and troughs of a few records are chance, and sharper than any mean spectrum can be.
        """
        offsets = np.linspace(-_WINDOW_DEVIATIONS, _WINDOW_DEVIATIONS, _WINDOW_POINTS if self.smoothing else 1)
        neighbours = np.outer(periods, np.exp(self.smoothing * offsets)).ravel()
        mean = np.mean([motion.spectrum(neighbours, damping) for motion in self.motions], axis=0)
        logarithms = np.log(mean).reshape(len(periods), len(offsets))
        return np.exp(np.average(logarithms, axis=1, weights=np.exp(-(offsets**2) / 2)))

    @cached_property
    def envelope(self) -> Curve:
        """The running root mean square of the records against time, once they are aligned at their onsets."""
        motions = self.motions
        before_onset = max(motion.time_of(_ONSET) - motion.time_of(_FIRST_MOTION) for motion in motions)
        before_onset += _QUIET_SECONDS
        after_onset = max(motion.time_of(_END) - motion.time_of(_ONSET) for motion in motions)
        edges = np.arange(0, before_onset + after_onset + 2 * _BIN_SECONDS, _BIN_SECONDS)

        power = np.zeros(len(edges) - 1)
        for motion in motions:
            energy = motion.energy_until(edges + motion.time_of(_ONSET) - before_onset)
            power += np.diff(energy) / _BIN_SECONDS

        window = np.hanning(2 * _SMOOTHING_BINS + 1)
        smoothed = np.convolve(power, window / window.sum())[_SMOOTHING_BINS:-_SMOOTHING_BINS]
        return Curve(x=edges[:-1], y=np.sqrt(smoothed / len(motions)))
