"""Stationary Gaussian fields on a regular grid, by FFT."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hpcstoch.gaussian.fft.torus import Torus
from hpcstoch.gaussian.grid import GridSampler, shape_text
from hpcstoch.gaussian.sampler import Tick, no_tick
from hpcstoch.numerics import strip_fft
from hpcstoch.numerics.precision import Precision
from hpcstoch.parallel.partition import tiles

#: A moving average is applied on a torus of so many times its length, so three quarters of each FFT are new steps.
_FILTER_PADDING = 4
#: About so many numbers are filtered at once: enough to outweigh the cost of a call, and few enough for the cache.
_FILTERED_VALUES = 1 << 15
#: With a lower variogram at one step, single precision would show in the differences between neighbours.
_LEAST_SINGLE_VARIOGRAM = 1e-5


@dataclass(frozen=True)
class FftSampler(GridSampler):
    """Standard normal fields on a grid, which is a corner of a torus.

    Attributes
    ----------
    shape
        The number of grid points along each axis.
    torus
        The periodic grid that the transforms run on.
    factor
        A square root of the fields' spectrum on the torus: (*frequencies, fields) if they are independent, else
        (*frequencies, fields, fields).
    filter_length
        If it is not 0, the factor is the transform of a moving average of so many steps. A process of any length is
        then made by filtering white noise, one torus at a time.
    precision
        That of the transforms. Models of release 1 have None, and keep SciPy's transforms with their last bits.
    """

    stored_as: ClassVar[str] = "fft"

    shape: tuple[int, ...]
    torus: Torus
    factor: np.ndarray
    filter_length: int = 0
    precision: Precision | None = None

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.torus.spacing

    @property
    def padded_shape(self) -> tuple[int, ...]:
        return self.torus.sizes

    @property
    def description(self) -> str:
        if self.filter_length:
            return f"filtered by a moving average of {self.filter_length} steps"
        padding = "periodic" if self.torus.sizes == self.shape else f"padded to {shape_text(self.torus.sizes)}"
        return padding + self.precision_text

    @property
    def precision_text(self) -> str:
        return " in single precision" if self.precision == "single" else ""

    @property
    def fields(self) -> int:
        return self.factor.shape[-1]

    @property
    def working_values(self) -> int:
        return max(self.torus.points, math.prod(self.shape)) * self.fields

    @property
    def latent_size(self) -> int:
        if self.filter_length:
            return self._noise_steps * self.fields
        return 2 * math.prod(self.torus.rfft_shape) * self.fields  # a real and an imaginary part at each frequency

    def with_precision(self, precision: Precision) -> Self:
        if precision == "single" and (self.filter_length or self._least_variogram() < _LEAST_SINGLE_VARIOGRAM):
            precision = "double"
        return replace(self, precision=precision)

    def draw_normals(self, rng: np.random.Generator, rows: int, tick: Tick = no_tick) -> np.ndarray:
        if not self.filter_length:
            return rng.standard_normal((rows, self.latent_size), dtype=self._real_type)
        # The stream of a filter gives one stretch of steps to all rows before it goes on to the next stretch.
        noise = np.empty((rows, self._noise_steps, self.fields))
        noise[:, : self.filter_length] = rng.standard_normal((rows, self.filter_length, self.fields))
        for start in range(self.filter_length, self._noise_steps, self._hop):
            tick()
            noise[:, start : start + self._hop] = rng.standard_normal((rows, self._hop, self.fields))
        return noise.reshape(rows, self.latent_size)

    def importance(self) -> np.ndarray:
        if self.filter_length:
            return np.full(self.latent_size, 1 / self.latent_size)
        power = np.abs(self._amplitudes) ** 2
        if self.factor.ndim > len(self.shape) + 1:
            power = power.sum(axis=-2)
        return np.repeat(2.0 * power.ravel(), 2)  # each frequency stands for its negative too

    def transform(self, normals: np.ndarray, tick: Tick = no_tick) -> np.ndarray:
        """(rows, *shape, fields), from (rows, latent_size) ``normals``, which may be overwritten."""
        values = np.ascontiguousarray(normals, dtype=self._real_type)
        del normals  # Each array is as large as the torus, so none is kept longer than it is needed.
        if self.filter_length:
            return self._filter(values, tick)
        values = values.view(np.result_type(values, 1j)).reshape(len(values), *self.torus.rfft_shape, self.fields)
        if self.precision and strip_fft.can_transform(self.torus.sizes):
            return self._transform_by_strips(values, tick)
        values = _colour(values, self._amplitudes)
        # Each axis is cut to the grid as soon as it is transformed, which leaves less work for the next.
        for axis, points in enumerate(self.shape[:-1], start=1):
            tick()
            values = fft.ifft(values, axis=axis, norm="forward", overwrite_x=True)
            values = np.split(values, [points], axis)[0]
        tick()
        values = fft.irfft(values, self.torus.sizes[-1], axis=-2, norm="forward", overwrite_x=True)
        return values[..., : self.shape[-1], :].astype(float, copy=False)

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        if self.filter_length:
            return self._filter_transposed(weights)
        of_noise = _colour(self.torus.irfft_transposed(weights), self._adjoint(self._amplitudes))
        return np.ascontiguousarray(of_noise, np.complex128).view(float).reshape(len(weights), self.latent_size)

    def as_moving_average(self) -> "FftSampler":
        """The same process as a moving average, for a torus that holds its correlation but not its grid."""
        (length,) = self.torus.sizes
        size = _FILTER_PADDING * length
        weights = fft.irfft(self.factor, length, axis=0)
        centred_weights = np.roll(weights, length // 2, axis=0)
        return FftSampler(
            shape=self.shape,
            torus=Torus((size,), self.torus.spacing, mirrored=False),
            factor=fft.rfft(centred_weights, size, axis=0),
            filter_length=length,
        )

    def spectrum(self) -> np.ndarray:
        """The spectrum of the fields on the torus, in the shape of ``factor``."""
        if self.factor.ndim == len(self.shape) + 1:
            return np.abs(self.factor) ** 2
        return self.factor @ self.factor.conj().swapaxes(-1, -2)

    @property
    def _real_type(self) -> Any:
        return np.float32 if self.precision == "single" else np.float64

    def _least_variogram(self) -> float:
        """Of any field, at one step along any axis."""
        power = np.abs(self.factor) ** 2
        if power.ndim > len(self.shape) + 1:
            power = power.sum(axis=-1)
        power *= self.torus.frequency_weights()[..., None]
        least = 1.0
        for axis, cycles in enumerate(self.torus.frequency_steps()):
            if self.shape[axis] > 1:
                by_frequency = power.sum(axis=tuple(other for other in self.torus.axes if other != axis))
                variograms = (1 - np.cos(2 * np.pi * cycles / self.torus.sizes[axis])) @ by_frequency
                least = min(least, float(variograms.min()))
        return least

    def _transform_by_strips(self, noise: np.ndarray, tick: Tick) -> np.ndarray:
        corner = partial(strip_fft.corner_of_irfft, sizes=self.torus.sizes, corner=self.shape, tick=tick)
        if self.fields == 1 and np.isrealobj(self._amplitudes):
            return corner(noise[..., 0], self._amplitudes)[..., None]
        spectra = _colour(noise, self._amplitudes)
        out = np.empty((len(noise), *self.shape, self.fields))
        for field in range(self.fields):
            out[..., field] = corner(np.ascontiguousarray(spectra[..., field]), None)
        return out

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """What multiplies complex noise at each frequency of a real FFT."""
        amplitudes = self.torus.unfolded(self.factor / math.sqrt(2 * self.torus.points))
        # The real transform drops the imaginary parts at zero and at the Nyquist frequency, with half their power.
        by_last_frequency = np.moveaxis(amplitudes, self.torus.axes[-1], 0)
        by_last_frequency[[0] if self.torus.sizes[-1] % 2 else [0, -1]] *= math.sqrt(2)
        if self.precision == "single":
            return amplitudes.astype(np.float32 if np.isrealobj(amplitudes) else np.complex64, order="C")
        return amplitudes

    @property
    def _hop(self) -> int:
        """How many new steps of the process each FFT of the filter gives."""
        return self.torus.sizes[0] - self.filter_length

    @property
    def _hops(self) -> int:
        return math.ceil(self.shape[0] / self._hop)

    @property
    def _noise_steps(self) -> int:
        """Those that fill the filter, and then those of the hops."""
        return self.filter_length + self._hops * self._hop

    def _filter(self, normals: np.ndarray, tick: Tick) -> np.ndarray:
        """Overlap-save convolution. Each result replaces noise that no later window reads."""
        (size,) = self.torus.sizes
        (points,) = self.shape
        steps = normals.reshape(len(normals), self._noise_steps, self.fields)
        windows = sliding_window_view(steps, size, axis=1)[:, :: self._hop].swapaxes(2, 3)
        results = steps[:, : -self.filter_length].reshape(len(steps), self._hops, self._hop, self.fields)
        hops_at_once = math.ceil(_FILTERED_VALUES / max(windows[:, 0].size, 1))
        for start, stop in tiles(0, self._hops, hops_at_once):
            tick()
            spectra = _colour(fft.rfft(windows[:, start:stop], axis=2), self.factor[None])
            results[:, start:stop] = fft.irfft(spectra, size, axis=2)[:, :, self.filter_length :]
        return steps[:, :points]

    def _filter_transposed(self, weights: np.ndarray) -> np.ndarray:
        (size,) = self.torus.sizes
        adjoint = self._adjoint(self.factor)
        of_noise = np.zeros((len(weights), self._noise_steps, self.fields))
        for start in range(0, self.shape[0], self._hop):
            of_hop = np.pad(weights[:, start : start + self._hop], [(0, 0), (self.filter_length, 0), (0, 0)])
            of_noise[:, start : start + size] += fft.irfft(_colour(fft.rfft(of_hop, size, 1), adjoint), size, axis=1)
        return of_noise.reshape(len(weights), self.latent_size)

    def _adjoint(self, factor: np.ndarray) -> np.ndarray:
        """The conjugate transpose at each frequency."""
        are_independent = factor.ndim == len(self.shape) + 1
        return factor.conj() if are_independent else factor.conj().swapaxes(-1, -2)


def _colour(noise: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The product of ``factor`` and ``noise``, (rows, *frequencies, fields), at each frequency. May overwrite noise."""
    if factor.ndim < noise.ndim:
        noise *= factor
        return noise
    by_frequency = np.moveaxis(noise, 0, -2)
    return np.moveaxis(by_frequency @ factor.swapaxes(-1, -2), -2, 0)
