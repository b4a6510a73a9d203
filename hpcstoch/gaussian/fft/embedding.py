"""Circulant embedding: choose a torus so large that nothing wraps around it, and put the target on it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.gaussian.fft.periodic import periodized
from hpcstoch.gaussian.fft.slabs import OfMesh, Slabs
from hpcstoch.gaussian.fft.spectra import ValidSpectra
from hpcstoch.gaussian.fft.tabulation import covariance_on_torus, has_endless_power
from hpcstoch.gaussian.fft.torus import NEGLIGIBLE, Torus, fast_size
from hpcstoch.inputs.covariance.stationary import SpectralTarget, StationaryTarget
from hpcstoch.parallel.team import Team

#: The most numbers that a target may take on its torus: 8 GB.
MOST_VALUES = 1 << 30
#: A torus grows beyond twice the grid only while the target takes no more numbers than this, which cost little.
_CHEAP_VALUES = 1 << 22
#: An axis may grow to so many times the grid's,
_MOST_GROWTH = 8
#: or to this size, by dimension, however short the grid is. A spectrum may need finer frequencies than a correlation.
_ALLOWED_SIZE = {1: 4096, 2: 512, 3: 96}
_ALLOWED_SPECTRAL_SIZE = {1: 1 << 18, 2: 2048, 3: 160}
#: The spectrum of a process is first taken on a torus of this size, since fewer frequencies could miss a narrow peak.
_FIRST_SPECTRAL_SIZE = 4096
#: A power law has no longest wave, so the torus is made so many times the grid if that is cheap, and of at least this
#: size, by dimension. The waves that it lacks then take about 1% from the variogram of k^-3 in a plane at 4 steps.
_POWER_LAW_GROWTH = 4
_LEAST_POWER_LAW_SIZE = {1: 1024, 2: 256, 3: 96}
#: A spectrum is resolved when the correlation at the far lags, which is what wraps around, is below this.
_RESOLVED_TAIL = 1e-3
#: Lags beyond this share of an axis are far: the last tenth before half a torus. A correlation has died out only if it
#: is negligible at all of them, since one that oscillates may just be passing through zero.
_FAR_LAG = 0.45

#: On a torus of so many points, a scalar target for several components is put straight into the thin slabs of their
#: matrices. On a smaller one that would take too many calls of the target, and it is cheap to gather.
_LEAST_UNGATHERED_POINTS = 1 << 21

#: Negative power below this share of the variance may be rounding.
_ROUNDING_SHARE = 1e-6
#: Negative power above this share is more than the cutting off of a negligible tail can cause.
_TRUNCATION_SHARE = 0.01

#: A process is made by a moving average only if its steps times the target's entries are more than this,
_LEAST_FILTERED_VALUES = 1 << 14
#: and if it is so many times as long as the range of its correlation. Otherwise one FFT is as quick.
_LEAST_FILTERED_RANGES = 8
#: The moving average spans so many ranges, since its weights die out more slowly than the correlation does.
_FILTER_RANGES = 4
_SHORTEST_FILTER = 64
#: The range is sought on a torus of about so many numbers, but at least so many steps, which then grows by a factor.
_FIRST_WINDOW_VALUES = 1 << 19
_SHORTEST_WINDOW = 1024
_WINDOW_GROWTH = 4

#: An estimate looks at the target at so many lags or frequencies along each axis,
_PROBES = 40
#: and takes a spectrum as flat where it is within this share of its peak from its value at the lowest one.
_CHANGING_POWER = 0.01


@dataclass(frozen=True)
class Padding:
    """When a torus is large enough."""

    most_growth: int = _MOST_GROWTH
    resolved_tail: float = _RESOLVED_TAIL
    negative_share: float = NEGLIGIBLE  # of the variance: what a correlation that is cut off may leave
    may_be_compact: bool = True


USUAL_PADDING = Padding()
#: All that is cheap, for a target that the usual torus has failed.
GENEROUS_PADDING = Padding(most_growth=_CHEAP_VALUES, negative_share=0.0, may_be_compact=False)


@dataclass(frozen=True)
class Embedding:
    """A target on a torus, of which each rank holds some slabs. The methods are collective."""

    slabs: Slabs
    correlation: np.ndarray  # this rank's slabs of (*lags, components, components), whose diagonal is 1 at lag zero
    variances: np.ndarray  # (components,): what that diagonal was
    decayed: bool = False  # whether the correlation dies out within the torus
    #: Whether the torus holds the correlation but not the grid, which ``FftSampler.as_moving_average`` then fills.
    compact: bool = False
    periodic: tuple[int, ...] = ()  # the axes along which the torus is the grid
    #: If this is a scalar target times a valid correlation matrix, that target, whose negative power is the same.
    scalar: "Embedding | None" = None

    @classmethod
    def of(cls, target: StationaryTarget, slabs: Slabs, periodic: tuple[int, ...]) -> Self:
        values = covariance_on_torus(target, slabs)
        variances = np.diag(slabs.at(values, np.array([slabs.torus.origin]))[0]).copy()
        if variances.min() <= 0:
            raise InputError(f"{target.key} gives a variance of {variances.min():.6g}. A variance must be positive.")
        scale = np.sqrt(np.outer(variances, variances))
        if (scale != 1).any():
            for tile in slabs.lags.tiles():
                values[tile] /= scale
        return cls(slabs, values, variances, periodic=periodic)

    @property
    def torus(self) -> Torus:
        return self.slabs.torus

    def at(self, lags: np.ndarray) -> np.ndarray:
        """The correlation at ``lags``, (lags, axes), which are any whole numbers of steps."""
        return self.slabs.at(self.correlation, lags)

    def times(self, cross: np.ndarray) -> Self:
        """A scalar target as that of all components, which have the correlation matrix ``cross``."""
        slabs = self.slabs
        scalar = self.correlation
        if slabs.entries != cross.size:
            slabs = Slabs(self.torus, cross.size, slabs.team)
            scalar = slabs.lags.part(self.slabs.lags.whole(scalar))
        matrices = slabs.lags.empty(*scalar.shape[1:-2], *cross.shape)
        for tile in slabs.lags.tiles():
            np.multiply(scalar[tile], cross, out=matrices[tile])
        is_valid = np.linalg.eigvalsh(cross)[0] >= -_ROUNDING_SHARE
        return replace(self, slabs=slabs, correlation=matrices, scalar=self if is_valid else None)

    def cropped(self, shape: tuple[int, ...]) -> Self:
        """If the torus has grown, on one of twice a grid of ``shape``, which still has all the lags of that grid."""
        sizes = tuple(min(size, fast_size(2 * points)) for size, points in zip(self.torus.sizes, shape, strict=True))
        if sizes == self.torus.sizes:
            return self
        entry_shape = self.correlation.shape[-2:]
        whole = self.slabs.lags.whole(self.correlation)
        slabs = Slabs(replace(self.torus, sizes=sizes), math.prod(entry_shape), self.slabs.team)
        return replace(self, slabs=slabs, correlation=slabs.of_lags(lambda steps: whole[*steps], *entry_shape))

    def ranges(self) -> list[int]:
        """For each axis, the steps from which on the correlation is negligible. A periodic axis has 0."""
        own = [steps[sizes >= NEGLIGIBLE].max(initial=0) + 1 for steps, sizes in self.slabs.peaks(self.correlation)]
        return [0 if axis in self.periodic else int(steps) for axis, steps in enumerate(self.slabs.team.max(own))]

    def tail(self) -> float:
        """The largest correlation at the far lags of any axis."""
        largest = 0.0
        for axis, (steps, sizes) in enumerate(self.slabs.peaks(self.correlation)):
            if axis not in self.periodic:
                largest = sizes[steps > _FAR_LAG * self.torus.sizes[axis]].max(initial=largest)
        return float(self.slabs.team.max(largest))

    def negative_share(self, window: OfMesh | None = None) -> float:
        """The share of negative power in the spectrum of the correlation, times a ``window`` if one is given."""
        return ValidSpectra(self.slabs).negative_share(self.slabs.spectrum(self.correlation, window))

    def indefinite_share(self) -> float:
        """``negative_share`` if it proves that the target is not positive semi-definite, and else 0.

        Cutting off a valid correlation can leave negative power too, but tapering it with a triangle cannot.
        """
        if self.scalar is not None:
            return self.scalar.indefinite_share()
        share = self.negative_share()
        if share < _ROUNDING_SHARE:
            return 0.0
        if self.decayed and share > _TRUNCATION_SHARE:
            return share
        return share if self.negative_share(self._triangle) > _ROUNDING_SHARE else 0.0

    def _triangle(self, lags: list[np.ndarray]) -> np.ndarray:
        by_axis = [1 - 2 * np.abs(steps) / size for steps, size in zip(lags, self.torus.sizes, strict=True)]
        return reduce(np.multiply, by_axis)


@dataclass(frozen=True)
class _Trial:
    """The target on a torus that is being tried."""

    embedding: Embedding
    ranges: list[int]  # for each axis, the steps from which on the correlation is negligible


#: Puts the target on a torus of at least the given sizes.
_Placer = Callable[[Sequence[int]], _Trial]


def embed(
    target: StationaryTarget,
    shape: tuple[int, ...],
    components: int,
    team: Team,
    *,
    periodic: tuple[int, ...] = (),
    padding: Padding = USUAL_PADDING,
) -> Embedding:
    """The target on a torus where each lag of the grid is itself, or else both it and its image are negligible.

    ``components`` is the field's number, which is more than the target's if one scalar model serves them all.
    Along the ``periodic`` axes the torus is the grid. Collective.
    """
    periods = {axis: shape[axis] for axis in periodic}
    mirrored = target.is_mirrored(shape) and not any(period % 2 for period in periods.values())
    if periodic and not isinstance(target, SpectralTarget):
        target = periodized(target, shape, tuple(axis in periodic for axis in range(len(shape))))
    place = partial(_place, target=target, periods=periods, mirrored=mirrored, components=components, team=team)
    entries = components**2
    if has_endless_power(target):
        sizes = [max(_POWER_LAW_GROWTH * points, _LEAST_POWER_LAW_SIZE[len(shape)]) for points in shape]
        is_cheap = math.prod(sizes) * entries <= _CHEAP_VALUES
        return place(sizes if is_cheap else [2 * points for points in shape]).embedding
    if len(shape) == 1 and padding.may_be_compact and not periodic:
        compact = _compact_embedding(place, shape[0], entries)
        if compact is not None:
            return compact

    trial = _grow(place, shape, entries, is_spectrum=isinstance(target, SpectralTarget), padding=padding)
    sizes = list(trial.embedding.torus.sizes)
    # Padding by one range is enough to keep opposite edges of the grid apart.
    needed = [
        min(size, fast_size(max(points, steps) + steps))
        for points, steps, size in zip(shape, trial.ranges, sizes, strict=True)
    ]
    if needed == sizes:
        return trial.embedding
    decayed = trial.embedding.decayed
    del trial  # Two tori need not fit in memory at once.
    return replace(place(needed).embedding, decayed=decayed)


def likely_sizes(
    target: StationaryTarget, shape: tuple[int, ...], components: int, periodic: tuple[int, ...]
) -> tuple[list[int], list[int]]:
    """About the first and the last torus of ``embed``, from the target at a few lags or frequencies."""
    entries = components**2
    first = [points if axis in periodic else 2 * points for axis, points in enumerate(shape)]
    ranges = _likely_ranges(target, shape)
    if len(shape) == 1 and not periodic and _LEAST_FILTERED_RANGES * ranges[0] <= shape[0]:
        filter_size = [max(_FILTER_RANGES * ranges[0], _SHORTEST_FILTER)]
        return filter_size, filter_size
    final = [min(size, points + steps) for size, points, steps in zip(first, shape, ranges, strict=True)]
    lasting = [axis for axis, size in enumerate(first) if axis not in periodic and not _dies_out(ranges[axis], size)]
    while lasting:
        grown = [2 * size if axis in lasting else size for axis, size in enumerate(final)]
        if math.prod(grown) * entries > _CHEAP_VALUES:
            break
        final = grown
        lasting = [
            axis for axis in lasting if 2 * final[axis] <= _MOST_GROWTH * shape[axis] and final[axis] < ranges[axis]
        ]
    return first, final


def _likely_ranges(target: StationaryTarget, shape: tuple[int, ...]) -> list[int]:
    """For each axis, about the steps from which on the correlation is negligible."""
    longest = _MOST_GROWTH * np.array(shape)
    probes = _PROBES if len(shape) < 3 else _PROBES // 2
    if isinstance(target, SpectralTarget):
        # A correlation lasts some times as long as the longest wave at which its spectrum still changes.
        ranges = []
        for axis, most in enumerate(longest):
            waves = np.geomspace(2, most, probes)
            frequencies = [
                np.where(other == axis, 1 / waves, 1 / most) / step for other, step in enumerate(target.spacing)
            ]
            power = target(frequencies)[:, 0, 0].real
            changes = np.abs(power - power[-1]) > _CHANGING_POWER * power.max()
            ranges.append(math.ceil(waves[changes].max(initial=1)))
        return ranges
    steps = [np.unique(np.geomspace(1, most, probes).round()) for most in longest]
    if len(shape) > 1:
        steps = [np.concatenate([-each, [0], each]) for each in steps]
    mesh = np.meshgrid(*steps, indexing="ij", sparse=True)
    sizes = np.abs(target([axis * step for axis, step in zip(mesh, target.spacing, strict=True)])).max(axis=(-1, -2))
    lasts = sizes > NEGLIGIBLE * sizes.max()
    return [int((np.abs(axis) * lasts).max()) + 1 for axis in mesh]


def require_room(points: int, dimension: int, *, mirrored: bool, components: int) -> None:
    """Refuse a torus of ``points`` points on which the target would take more than ``MOST_VALUES`` numbers."""
    values = points * components**2
    if mirrored:
        values //= 2**dimension
    if values > MOST_VALUES:
        raise InputError(
            f"grid: with its padding and {components} component(s), the target takes {values:.3g} numbers, and the "
            f"limit is {MOST_VALUES:.3g}. Use fewer points or components."
        )


def _place(
    sizes: Sequence[int],
    *,
    target: StationaryTarget,
    periods: dict[int, int],
    mirrored: bool,
    components: int,
    team: Team,
) -> _Trial:
    torus = Torus(
        tuple(periods.get(axis) or fast_size(size) for axis, size in enumerate(sizes)), target.spacing, mirrored
    )
    require_room(torus.points, len(sizes), mirrored=mirrored, components=components)
    entries = (components if torus.points >= _LEAST_UNGATHERED_POINTS else target.components) ** 2
    embedding = Embedding.of(target, Slabs(torus, entries, team), periodic=tuple(periods))
    ranges = embedding.ranges()
    return _Trial(replace(embedding, decayed=all(map(_dies_out, ranges, torus.sizes))), ranges)


def _compact_embedding(place: _Placer, steps: int, entries: int) -> Embedding | None:
    """A torus for the moving average of a process that is far longer than its correlation, or None for any other."""
    if entries * steps <= _LEAST_FILTERED_VALUES:
        return None
    window = max(_SHORTEST_WINDOW, _FIRST_WINDOW_VALUES // entries)
    trial = place([min(window, 2 * steps)])
    while not trial.embedding.decayed and window < 2 * steps:
        window *= _WINDOW_GROWTH
        trial = place([min(window, 2 * steps)])
    (correlation_range,) = trial.ranges
    if not trial.embedding.decayed or _LEAST_FILTERED_RANGES * correlation_range > steps:
        return None
    length = max(_FILTER_RANGES * correlation_range, _SHORTEST_FILTER)
    return replace(place([length]).embedding, compact=True)


def _grow(place: _Placer, shape: tuple[int, ...], entries: int, *, is_spectrum: bool, padding: Padding) -> _Trial:
    """Start from twice the grid, and double the axes along which the correlation lasts, while that is cheap."""

    def is_large_enough(embedding: Embedding) -> bool:
        if embedding.decayed:
            return True
        if is_spectrum:
            return embedding.tail() < padding.resolved_tail
        return embedding.negative_share() < padding.negative_share

    sizes = [2 * points for points in shape]
    if is_spectrum and len(shape) == 1:
        sizes[0] = max(sizes[0], min(_FIRST_SPECTRAL_SIZE, _CHEAP_VALUES // entries))
    allowed = _ALLOWED_SPECTRAL_SIZE if is_spectrum else _ALLOWED_SIZE
    caps = [max(padding.most_growth * points, allowed[len(shape)]) for points in shape]

    trial = place(sizes)
    while not is_large_enough(trial.embedding):
        sizes = list(trial.embedding.torus.sizes)
        grown = [
            size if _dies_out(steps, size) or 2 * size > cap else 2 * size
            for steps, size, cap in zip(trial.ranges, sizes, caps, strict=True)
        ]
        if grown == sizes or math.prod(grown) * entries > _CHEAP_VALUES:
            break
        trial = place(grown)
    return trial


def _dies_out(correlation_range: int, size: int) -> bool:
    return correlation_range <= _FAR_LAG * size
