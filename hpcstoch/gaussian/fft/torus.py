"""The periodic grid that a field is drawn on, and the transforms between its lags and its frequencies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

#: A correlation below this counts as none. It bounds what wraps around the torus.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Torus:
    """Arrays on it have the lags, or the frequencies, on their first axes and the components on the rest.

    A ``mirrored`` torus holds functions that are even along every axis. It keeps only lags and frequencies that are
    not negative, and transforms by cosines. Any other keeps all lags and the frequencies of a real FFT.
    """

    sizes: tuple[
        int, ...
    ]  # the points along each axis: an even number, unless the field is periodic and this not mirrored
    spacing: tuple[float, ...]
    mirrored: bool

    @property
    def points(self) -> int:
        return math.prod(self.sizes)

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.sizes)))

    @property
    def origin(self) -> tuple[int, ...]:
        return (0,) * len(self.sizes)

    @property
    def rfft_shape(self) -> tuple[int, ...]:
        """How many frequencies a real FFT has along each axis."""
        return (*self.sizes[:-1], self.sizes[-1] // 2 + 1)

    def lag_steps(self) -> list[np.ndarray]:
        """The stored lags of each axis, in grid steps."""
        return [_steps(size, halved=self.mirrored) for size in self.sizes]

    def frequency_steps(self) -> list[np.ndarray]:
        """The stored frequencies of each axis, in cycles per torus."""
        leading = [_steps(size, halved=self.mirrored) for size in self.sizes[:-1]]
        return [*leading, _steps(self.sizes[-1], halved=True)]

    def lag_counts(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """For each axis, how many lags between points of a grid of ``shape`` each stored lag stands for."""
        return [
            (_multiplicity(steps, size) * (np.abs(steps) < points)).astype(np.uint8)
            for steps, size, points in zip(self.lag_steps(), self.sizes, shape, strict=True)
        ]

    def frequency_shares(self) -> list[np.ndarray]:
        """For each axis, the share of all its frequencies that each stored one stands for."""
        pairs = zip(self.frequency_steps(), self.sizes, strict=True)
        return [_multiplicity(steps, size) / size for steps, size in pairs]

    def frequency_weights(self) -> np.ndarray:
        """Weights whose sum with a spectrum is the correlation at lag zero."""
        return reduce(np.multiply.outer, self.frequency_shares())

    def spectrum(self, correlation: np.ndarray) -> np.ndarray:
        """The discrete transform: real if mirrored, else complex."""
        if self.mirrored:
            return fft.dctn(correlation, type=1, axes=self.axes)
        return fft.rfftn(correlation, axes=self.axes)

    def correlation(self, spectrum: np.ndarray) -> np.ndarray:
        """The inverse of ``spectrum``."""
        if self.mirrored:
            return fft.idctn(spectrum, type=1, axes=self.axes)
        return fft.irfftn(spectrum, self.sizes, axes=self.axes)

    def unfolded(self, spectrum: np.ndarray) -> np.ndarray:
        """``spectrum`` at all the frequencies of a real FFT."""
        if self.mirrored:
            for axis, size in enumerate(self.sizes[:-1]):
                spectrum = spectrum.take(np.abs(_steps(size, halved=False)), axis)
        return spectrum

    def irfft_transposed(self, weights: np.ndarray) -> np.ndarray:
        """The weights of the real and imaginary parts in a sum of the values of an unscaled inverse real FFT.

        The ``weights`` of the values are (rows, *a corner of the torus, fields).
        """
        by_frequency = fft.rfft(weights, self.sizes[-1], axis=-2)
        by_frequency[..., 1 : (self.sizes[-1] + 1) // 2, :] *= 2  # these stand for their negatives too
        for axis in reversed(self.axes[:-1]):  # each is padded only in its turn, which leaves less work before
            by_frequency = fft.fft(by_frequency, self.sizes[axis], axis=axis + 1, overwrite_x=True)
        return by_frequency

    def indices(self, steps: Iterable[np.ndarray]) -> list[np.ndarray]:
        """Where lags are stored along each axis, from their ``steps`` along each, which are any whole numbers."""
        indices = []
        for along_axis, size in zip(steps, self.sizes, strict=True):
            wrapped = along_axis % size
            indices.append(np.minimum(wrapped, size - wrapped) if self.mirrored else wrapped)
        return indices

    def at(self, correlation: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The values at ``lags``, (lags, axes)."""
        return correlation[*self.indices(lags.T)]


def _steps(size: int, *, halved: bool) -> np.ndarray:
    """0 to ``size / 2`` and then, unless ``halved``, the negative steps in the order of an FFT."""
    steps = np.arange(size // 2 + 1 if halved else size)
    return np.where(steps > size // 2, steps - size, steps)


def _multiplicity(steps: np.ndarray, size: int) -> np.ndarray:
    """2 for each stored step that also stands for its negative, and 1 for the others."""
    halved = len(steps) < size
    has_mirror_image = halved & (steps > 0) & (2 * steps < size)
    return np.where(has_mirror_image, 2, 1)


def fast_size(least: int) -> int:
    """The smallest even size from ``least`` on that the FFT does quickly."""
    return 2 * fft.next_fast_len(math.ceil(least / 2), real=True)
