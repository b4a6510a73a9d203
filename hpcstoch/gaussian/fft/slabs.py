"""Functions on a torus, cut into slabs that the ranks share, and the transforms between them."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from hpcstoch.gaussian.fft.torus import Torus
from hpcstoch.parallel.rows import Rows
from hpcstoch.parallel.team import Team

OfMesh = Callable[[list[np.ndarray]], np.ndarray]

#: About how many numbers a slab holds, so that the work on it stays in the cache.
_TILE_VALUES = 1 << 15
#: A function of so many numbers or more takes long enough to be worth many ranks. Its slabs are thinner,
_MANY_RANKS_VALUES = 1 << 21
#: until there are so many of them,
_ENOUGH_SLABS = 512
#: but hold at least about so many numbers, since each call has a fixed cost.
_LEAST_TILE_VALUES = 1 << 13


class Peaks(NamedTuple):
    """The largest absolute value of a correlation at each of some distances along one axis."""

    steps: np.ndarray
    sizes: np.ndarray


class Slabs:
    """A rank holds some ``lags`` of the first axis, and some ``frequencies`` of the second, which then comes first.

    So a transform runs along the later axes, exchanges the slabs once, and runs along the first axis. That of a
    process, which has one axis, is repeated on every rank. ``entries`` numbers are worked on at each lag.
    """

    def __init__(self, torus: Torus, entries: int, team: Team) -> None:
        self.torus = torus
        self.entries = entries
        self.team = team
        self.dimension = len(torus.sizes)
        self._lag_shape = [len(steps) for steps in torus.lag_steps()]
        self._frequency_shape = [len(steps) for steps in torus.frequency_steps()]
        self._frequency_axis = 1 if self.dimension > 1 else 0  # the one along which spectra are cut
        self._spectrum_type = float if torus.mirrored else complex

        self.lags = _cut(team, self._lag_shape, entries, axis=0)
        self.frequencies = _cut(team, self._frequency_shape, entries, self._frequency_axis)

    def spectrum_part(self, spectrum: np.ndarray) -> np.ndarray:
        """This rank's slabs of a whole function of the frequency."""
        swapped = spectrum.swapaxes(0, self._frequency_axis)
        part = self.frequencies.empty(*swapped.shape[1:], dtype=spectrum.dtype)
        return self.frequencies.fill(part, lambda own: swapped[own[0] : own[-1] + 1], self.frequencies.own)

    def whole_spectrum(self, part: np.ndarray) -> np.ndarray:
        """The function of the frequency whose slabs the ranks hold. Collective."""
        if self.dimension == 1:
            return self.frequencies.whole(part)
        by_first_axis = _cut(self.team, self._frequency_shape, self.entries, axis=0)
        return by_first_axis.whole(self.frequencies.transposed(part, by_first_axis))

    def lag_weights(self, shape: tuple[int, ...]) -> np.ndarray:
        """This rank's slabs of how many lags between points of a grid of ``shape`` each stored lag stands for."""
        return _outer_product(self.lags, self.torus.lag_counts(shape))

    def frequency_weights(self) -> np.ndarray:
        """This rank's slabs of the weights whose sum with a spectrum is the correlation at lag zero."""
        by_axis = self.torus.frequency_shares()
        by_axis.insert(0, by_axis.pop(self._frequency_axis))
        return _outer_product(self.frequencies, by_axis)

    def of_lags(self, function: OfMesh, *entry_shape: int) -> np.ndarray:
        """This rank's slabs of a ``function`` of the open mesh of the lags, in grid steps."""
        out = self.lags.empty(*self._lag_shape[1:], *entry_shape)
        return _on_mesh(out, function, self.torus.lag_steps(), self.lags, axis=0)

    def of_frequencies(self, function: OfMesh, *entry_shape: int, dtype: type = float) -> np.ndarray:
        """The same for the frequencies, in cycles per torus."""
        others = np.delete(self._frequency_shape, self._frequency_axis)
        out = self.frequencies.empty(*others, *entry_shape, dtype=dtype)
        return _on_mesh(out, function, self.torus.frequency_steps(), self.frequencies, self._frequency_axis)

    def at(self, correlation: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """``Torus.at``, from slabs. Collective."""
        first, *later = self.torus.indices(lags.T)
        place_in_part = np.full(self.lags.count, -1)
        place_in_part[self.lags.own] = np.arange(len(self.lags.own))
        own = np.flatnonzero(place_in_part[first] >= 0)

        # Each rank puts what it holds behind that of the lower ranks, with the number of each lag.
        edges = np.cumsum([0, *self.team.gather(len(own))])
        start, stop = edges[self.team.rank : self.team.rank + 2]
        numbers = np.empty(len(lags), int)
        numbers[start:stop] = own
        found = np.empty((len(lags), *correlation.shape[self.dimension :]))
        found[start:stop] = correlation[place_in_part[first[own]], *(index[own] for index in later)]
        return self.team.join(found, edges)[np.argsort(self.team.join(numbers, edges), kind="stable")]

    def extremes(self, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each entry over all lags. Collective."""
        least = np.full(correlation.shape[1:], np.inf)
        greatest = np.full(correlation.shape[1:], -np.inf)
        for tile in self.lags.tiles():
            np.minimum(least, correlation[tile].min(axis=0), out=least)
            np.maximum(greatest, correlation[tile].max(axis=0), out=greatest)
        later_axes = tuple(range(self.dimension - 1))
        negated_least, greatest = self.team.max([-least.min(later_axes), greatest.max(later_axes)])
        return -negated_least, greatest

    def peaks(self, correlation: np.ndarray) -> list[Peaks]:
        """For each axis, those within this rank's slabs."""
        by_row = self.lags.empty()
        across_rows = np.zeros(correlation.shape[1:])
        for tile in self.lags.tiles():
            sizes = np.abs(correlation[tile])
            by_row[tile] = sizes.reshape(len(sizes), -1).max(axis=1)
            np.maximum(across_rows, sizes.max(axis=0), out=across_rows)
        first, *later = map(np.abs, self.torus.lag_steps())
        peaks = [Peaks(self.lags.part(first), by_row)]
        for axis, steps in enumerate(later):
            peaks.append(Peaks(steps, np.moveaxis(across_rows, axis, 0).reshape(len(steps), -1).max(axis=1)))
        return peaks

    def spectrum(self, correlation: np.ndarray, window: OfMesh | None = None) -> np.ndarray:
        """``Torus.spectrum``, from slabs to slabs, of ``correlation`` times a function of the lags. Collective."""
        first_steps, *later_steps = self.torus.lag_steps()

        def windowed(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
            if window is None:
                return values
            return (values.T * window(list(np.ix_(steps, *later_steps))).T).T

        if self.dimension == 1:
            whole = windowed(self.lags.whole(correlation), first_steps)
            return self.frequencies.part(self.torus.spectrum(whole))
        later_axes = self.torus.axes[1:]
        if self.torus.mirrored:
            along_later = partial(_along_each, partial(fft.dct, type=1), later_axes)
            along_first = partial(fft.dct, type=1, axis=1)
        else:
            along_later = partial(fft.rfftn, axes=later_axes)
            along_first = partial(fft.fft, axis=1)
        entry_shape = correlation.shape[self.dimension :]
        halfway = self.lags.empty(*self._frequency_shape[1:], *entry_shape, dtype=self._spectrum_type)
        self.lags.fill(halfway, lambda *tiles: along_later(windowed(*tiles)), correlation, self.lags.part(first_steps))
        halfway = self.lags.transposed(halfway, self.frequencies)
        return self.frequencies.fill(halfway, along_first, halfway)

    def correlation(self, spectrum: np.ndarray) -> np.ndarray:
        """``Torus.correlation``, from slabs to slabs. Collective."""
        if self.dimension == 1:
            return self.lags.part(self.torus.correlation(self.frequencies.whole(spectrum)))
        later_axes = self.torus.axes[1:]
        if self.torus.mirrored:
            along_first = partial(fft.idct, type=1, axis=1)
            along_later = partial(_along_each, partial(fft.idct, type=1), later_axes)
        else:
            along_first = partial(fft.ifft, axis=1)
            along_later = partial(fft.irfftn, s=self.torus.sizes[1:], axes=later_axes)
        halfway = np.empty(spectrum.shape, self._spectrum_type)
        self.frequencies.fill(halfway, along_first, spectrum)
        halfway = self.frequencies.transposed(halfway, self.lags)
        entry_shape = spectrum.shape[self.dimension :]
        return self.lags.fill(self.lags.empty(*self._lag_shape[1:], *entry_shape), along_later, halfway)


def _cut(team: Team, shape: list[int], entries: int, axis: int) -> Rows:
    """The slabs along one ``axis`` of an array that has ``entries`` numbers at each place of ``shape``."""
    values = entries * math.prod(shape)
    slabs = math.ceil(values / _TILE_VALUES)
    if values >= _MANY_RANKS_VALUES:
        slabs = max(slabs, min(values // _LEAST_TILE_VALUES, _ENOUGH_SLABS))
    return Rows(team, shape[axis], math.ceil(shape[axis] / slabs))


def _along_each(transform: Callable[..., np.ndarray], axes: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    """On a thin slab this is quicker than SciPy's transform of several axes, whose call costs more."""
    for axis in axes:
        values = transform(values, axis=axis)
    return values


def _on_mesh(out: np.ndarray, function: OfMesh, by_axis: list[np.ndarray], rows: Rows, axis: int) -> np.ndarray:
    """Fill ``out`` with this rank's ``rows`` along one ``axis``, which comes first, of ``function`` of an open mesh."""
    mesh = np.ix_(*by_axis)

    def slab(own: np.ndarray) -> np.ndarray:
        return function([*mesh[:axis], own.swapaxes(0, axis), *mesh[axis + 1 :]]).swapaxes(0, axis)

    return rows.fill(out, slab, rows.part(mesh[axis].swapaxes(0, axis)))


def _outer_product(rows: Rows, by_axis: list[np.ndarray]) -> np.ndarray:
    """This rank's ``rows`` of the outer product of a vector for each axis."""
    first, *later = by_axis
    across = reduce(np.multiply.outer, later, np.ones((), first.dtype))
    part = rows.empty(*across.shape, dtype=first.dtype)
    return rows.fill(part, lambda tile: np.multiply.outer(tile, across), rows.part(first))
