"""The values of a target, which is a correlation or a spectrum, at the lags of a torus."""

import itertools
import math
from functools import partial, reduce

import numpy as np

from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.gaussian.fft.torus import Torus
from hpcstoch.inputs.covariance.stationary import SpectralTarget, StationaryTarget

#: The most values of a spectrum that are evaluated to add its aliases one by one.
_MOST_ALIAS_VALUES = 1 << 22
#: The most aliases that are added on each side of each axis. Those further out are nearly white.
_MOST_FOLDS = 16
#: A process gets at least so many. Its first aliases are far from white, and decide the variogram at one step.
_LEAST_PROCESS_FOLDS = 2
#: What stands for frequency zero, in frequency steps. Wave spectra have a 0 / 0 or a 0 * inf there.
_NEARLY_ZERO = 1e-9
#: A spectrum is compared there with its value at a frequency that is so many times as high,
_POLE_SPAN = 1e3
#: and has a pole if it falls between the two as at least this power of the frequency.
_LEAST_POLE_EXPONENT = 0.01


def covariance_on_torus(target: StationaryTarget, slabs: Slabs) -> np.ndarray:
    """This rank's ``slabs`` of the covariance of ``target``: (*lags, components, components). Collective."""
    if isinstance(target, SpectralTarget):
        return _from_spectrum(target, slabs)
    return slabs.of_lags(partial(_at_lags, target, slabs.torus), target.components, target.components)


def has_endless_power(target: StationaryTarget) -> bool:
    """Whether it is a spectrum that grows so fast toward frequency zero that its variance is infinite: a power law."""
    if not isinstance(target, SpectralTarget):
        return False
    near, far = target([np.array([1, _POLE_SPAN]) * _NEARLY_ZERO / step for step in target.spacing])
    exponent = len(target.spacing) - _LEAST_POLE_EXPONENT
    return bool(np.trace(near).real > _POLE_SPAN**exponent * np.trace(far).real > 0)


def _at_lags(target: StationaryTarget, torus: Torus, mesh: list[np.ndarray]) -> np.ndarray:
    """On an open ``mesh`` of steps. Half a torus ahead is also half a torus behind, so it gets the mean of both."""
    lags = []
    halfway = {}  # by axis, the index of that lag
    for axis, (steps, size, spacing) in enumerate(zip(mesh, torus.sizes, target.spacing, strict=True)):
        lag = steps * spacing
        if not torus.mirrored and 2 * steps.max() == size:
            halfway[axis] = int(steps.argmax())
            lag = np.concatenate([lag, -lag.max(keepdims=True)], axis)
        lags.append(lag)
    covariance = target(lags)
    for axis, index in halfway.items():
        by_step = covariance.swapaxes(0, axis)
        merged = by_step[:-1].copy(order="K")
        merged[index] = (by_step[index] + by_step[-1]) / 2
        covariance = merged.swapaxes(0, axis)
    return covariance


def _from_spectrum(target: SpectralTarget, slabs: Slabs) -> np.ndarray:
    """Samples at grid points cannot tell a frequency from its aliases, so power beyond the Nyquist frequency is folded.

    The nearest aliases are added one by one, and the rest as white noise.
    """
    torus = slabs.torus
    periods = 2 * np.pi / np.array(target.spacing)  # the distance from a frequency to its alias, on each axis
    zeros = (_NEARLY_ZERO * periods / torus.sizes).tolist()
    entry_shape = (target.components, target.components)
    stored_values = math.prod(map(len, torus.frequency_steps())) * math.prod(entry_shape)
    copies_per_axis = (_MOST_ALIAS_VALUES / stored_values) ** (1 / len(periods))
    folds = int(np.clip((copies_per_axis - 1) // 2, _LEAST_PROCESS_FOLDS if len(periods) == 1 else 0, _MOST_FOLDS))
    aliases = itertools.product(range(-folds, folds + 1), repeat=len(periods))
    shifts = np.array(list(aliases)) * periods

    def shifted(mesh: list[np.ndarray], shift: np.ndarray) -> np.ndarray:
        values = target([axis + move for axis, move in zip(mesh, shift, strict=True)])
        return values if shift.any() else _without_poles(values, target, mesh, zeros)

    def folded(cycles: list[np.ndarray]) -> np.ndarray:
        mesh = [
            np.where(steps == 0, zero, steps * period / size)
            for steps, zero, period, size in zip(cycles, zeros, periods, torus.sizes, strict=True)
        ]
        total = sum(shifted(mesh, shift) for shift in shifts) * periods.prod()
        return np.real(total) if torus.mirrored else np.asarray(total)

    spectrum = slabs.of_frequencies(folded, *entry_shape, dtype=float if torus.mirrored else complex)
    covariance = slabs.correlation(spectrum)
    (at_lag_zero,) = slabs.at(covariance, np.array([torus.origin]))
    white = target.power_beyond((folds + 0.5) * periods, np.trace(at_lag_zero))
    if 0 in slabs.lags.own:
        covariance[torus.origin] += white
    return covariance


def _without_poles(
    values: np.ndarray, target: SpectralTarget, mesh: list[np.ndarray], zeros: list[float]
) -> np.ndarray:
    """``values``, with no power where a frequency stands for zero and the spectrum has no limit there."""
    is_zero = [axis == zero for axis, zero in zip(mesh, zeros, strict=True)]
    places = np.nonzero(np.broadcast_to(reduce(np.logical_or, is_zero), values.shape[:-2]))
    further = [np.where(chosen, _POLE_SPAN * axis, axis) for axis, chosen in zip(mesh, is_zero, strict=True)]
    far = target([axis[places] for axis in np.broadcast_arrays(*further)])
    is_pole = np.einsum("lii->l", values[places] - _POLE_SPAN**_LEAST_POLE_EXPONENT * far).real > 0
    values = values.copy()
    values[tuple(index[is_pole] for index in places)] = 0
    return values
