"""Soize's (63), relative to a Gaussian reference: record = deviation x (filtered standard normals, ending at rest)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcstoch.maxent.accelerogram.oscillators import Oscillators
from hpcstoch.maxent.family import Family


@dataclass(frozen=True)
class MotionTarget:
    time_step: float
    periods: np.ndarray
    damping: float
    spectrum: np.ndarray  # mean pseudo-acceleration, m/s^2
    deviation: np.ndarray  # (points,), m/s^2; zero at the first
    knots: int  # of the piecewise-linear multiplier of the variance
    gain: np.ndarray | None = None  # of the reference's filter at the FFT's frequencies; None is white noise

    @property
    def times(self) -> np.ndarray:
        return self.time_step * np.arange(len(self.deviation))


def integrate(values: np.ndarray, time_step: float) -> np.ndarray:
    """The trapezoidal integral from the start, along the last axis."""
    return time_step * (np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2)


class MotionFamily(Family):
    order = "F"
    standard = True
    tolerance = 0.01
    advice = "Leave envelope.scale out, narrow the range of periods, or smooth the spectrum (records.smoothing)."

    def __init__(self, target: MotionTarget) -> None:
        points = self.dimension = len(target.deviation)
        self._target = target
        self.oscillators = Oscillators(target.periods, target.damping, target.time_step, points)
        # Hat functions, each summing to 1 over the points that move. With a knot at each point they are the paper's.
        moving = np.flatnonzero(target.deviation)
        knots = np.linspace(0, len(moving) - 1, min(target.knots, len(moving)))
        self._hats = np.zeros((len(knots), points))
        self._hats[:, moving] = np.maximum(0, 1 - np.abs(np.arange(len(moving)) - knots[:, None]) / knots[1])
        self._hats /= self._hats.sum(axis=1, keepdims=True)
        times = target.time_step * np.interp(knots, np.arange(len(moving)), moving)
        self.names = [f"variance at {time:.3g} s" for time in times] + [
            f"PSA at {period:.3g} s" for period in target.periods
        ]
        # A mean spectrum is smooth, so it cannot follow the corners of a design spectrum exactly.
        self.slack = np.append(np.full(len(knots), 3e-3), np.full(len(target.periods), 1e-3))
        self.targets, self.initial = np.ones(len(self.names)), np.zeros(len(self.names))

    @cached_property
    def _rest(self) -> tuple[np.ndarray, np.ndarray]:
        """(points, 2) and (2, points): the final velocity and displacement, and the least change that undoes them."""
        weights = np.append(np.ones(self.dimension - 1), 0.5)
        arms = np.append(np.arange(self.dimension - 1, 0, -1.0), 0.25)
        finals = np.linalg.qr(self._target.deviation[:, None] * np.column_stack([weights, arms]))[0]
        spread = self._filter(self._filter(finals.T))
        return finals, np.linalg.solve(spread @ finals, spread)

    def _filter(self, rows: np.ndarray) -> np.ndarray:
        from scipy import fft

        gain = self._target.gain
        return rows if gain is None else fft.irfft(gain * fft.rfft(rows), self.dimension)

    def unit_records(self, position: np.ndarray) -> np.ndarray:
        """(chains, points): the records over their target deviation."""
        rows, (finals, undo) = self._filter(position.T), self._rest
        return rows - (rows @ finals) @ undo

    def start(self, generator: np.random.Generator, chains: int) -> np.ndarray:
        return generator.standard_normal((chains, self.dimension)).T

    def features(self, position: np.ndarray) -> np.ndarray:
        unit = self.unit_records(position)
        spectra = self.oscillators.spectra(unit * self._target.deviation) / self._target.spectrum
        return np.vstack([self._hats @ (unit**2).T, spectra.T])

    def base(self, position: np.ndarray) -> np.ndarray:
        return 0.5 * np.einsum("ic,ic->c", position, position)

    def force(self, position: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        target, unit, (finals, undo) = self._target, self.unit_records(position), self._rest
        slope = self.oscillators.gradient(unit * target.deviation, multipliers[len(self._hats) :] / -target.spectrum)
        slope *= target.deviation
        unit *= 2 * multipliers[: len(self._hats)] @ self._hats
        slope -= unit
        slope -= (slope @ undo.T) @ finals.T
        return self._filter(slope).T - position
