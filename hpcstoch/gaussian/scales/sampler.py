"""The sampler of a sum of bands: the fine ones together by FFT, and each coarse one by plane waves."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, Self

import numpy as np

from hpcstoch.gaussian.differences import Differences
from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.gaussian.fft.torus import Torus, fast_size
from hpcstoch.gaussian.grid import GridSampler, shape_text
from hpcstoch.gaussian.sampler import Tick, no_tick
from hpcstoch.gaussian.scales.bands import HIGHEST_FREQUENCY, Band, Mixture, quadratic_form
from hpcstoch.gaussian.scales.waves import Lattice, Waves
from hpcstoch.numerics.precision import Precision
from hpcstoch.parallel.team import Team

#: A band on a torus is padded by so many widths, beyond which its correlation is below 2e-5.
_PADDING_WIDTHS = 4.2
#: One that is tabulated by lag is cut off at so many, where it is below 1e-12 and leaves no negative power to speak of.
_TABULATED_WIDTHS = 6.2
#: Cutting bands off at twice the grid is tried if the sampler would otherwise cost so many such tori.
_WORTH_CUTTING = 4
#: The negative power that it may leave, as a share of the smallest variance among the short differences.
_NEGATIVE_SHARE = 2e-4

# What a realization costs, in nanoseconds. The split of stored models does not depend on these.
_TORUS_POINT_COST = 25
_WAVE_COST = 30
_PRODUCT_COST = 0.25  # of one wave of the first row at one grid point
_PHASE_COST = 8  # of one such wave along one line of the grid
_PASS_COST = 4  # of adding a band to one grid point
#: A sampler may cost so much for each grid point, or else so much in all.
_MOST_POINT_COST = 2e4
_MOST_SMALL_GRID_COST = 2e9
#: Likewise it may have so many waves, each of which takes 24 bytes while a realization is drawn.
_MOST_POINT_WAVES = 8
_MOST_SMALL_GRID_WAVES = 4e7


@dataclass(frozen=True)
class ScalarScales:
    """One Gaussian field. A model stores these fields."""

    fine: FftSampler | None
    coarse: list[Waves]

    @classmethod
    def of(cls, mixture: Mixture, shape: tuple[int, ...], spacing: tuple[float, ...], team: Team) -> Self | None:
        """With the split between fine and coarse bands that is quickest, or None if that costs too much. Collective."""
        bands = mixture.bands
        lattices = [Lattice(band, shape) for band in bands]
        wave_costs = [_wave_cost(lattice) for lattice in lattices]

        def cost(split: int, sizes: np.ndarray) -> float:
            has_torus = split > 0 or mixture.white > 0
            return _TORUS_POINT_COST * math.prod(sizes.tolist()) * has_torus + sum(wave_costs[split:])

        plans = [(split, _least_sizes(bands[:split], shape)) for split in range(len(bands) + 1)]
        doubled = 2.0 * np.array(shape)
        if min(cost(*plan) for plan in plans) > _WORTH_CUTTING * cost(len(bands), doubled):
            plans.append((_most_bands_to_cut(mixture, shape), doubled))
        split, sizes = min(plans, key=lambda plan: cost(*plan))
        if cost(split, sizes) > max(_MOST_POINT_COST * math.prod(shape), _MOST_SMALL_GRID_COST):
            return None
        wave_count = sum(math.prod(lattice.counts.tolist()) / 2 for lattice in lattices[split:])
        if wave_count > max(_MOST_POINT_WAVES * math.prod(shape), _MOST_SMALL_GRID_WAVES):
            return None
        coarse = [lattice.waves() for lattice in lattices[split:]]
        if mixture.constant > 0:
            coarse.append(Waves.constant(mixture.constant, len(shape)))
        if split == 0 and mixture.white == 0:
            return cls(None, coarse)
        torus = _torus_for(bands, sizes, spacing)
        slabs = Slabs(torus, 1, team)
        spectrum = _spectrum(bands[:split], mixture.white, slabs, is_cut=sizes is doubled)
        root = slabs.whole_spectrum(slabs.frequencies.fill(spectrum, np.sqrt, spectrum))
        return cls(FftSampler(shape, torus, root[..., None]), coarse)

    @property
    def latent_sizes(self) -> list[int]:
        """That of the FFT, and then that of each coarse band."""
        return [self.fine.latent_size if self.fine else 0, *(waves.latent_size for waves in self.coarse)]

    def add_to(self, out: np.ndarray, normals: np.ndarray, tick: Tick) -> None:
        """Add to ``out``, (rows, *shape), the fields that ``normals`` give."""
        of_fine, *of_coarse = np.split(normals, np.cumsum(self.latent_sizes)[:-1], axis=1)
        if self.fine:
            out += self.fine.transform(of_fine, tick)[..., 0]
        for waves, of_waves in zip(self.coarse, of_coarse, strict=True):
            waves.add_to(out, of_waves, tick)

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        """The weight of each normal in sums with these ``weights``, (rows, *shape)."""
        of_fine = [self.fine.transposed(weights[..., None])] if self.fine else []
        return np.hstack([*of_fine, *(waves.transposed(weights) for waves in self.coarse)])


@dataclass(frozen=True)
class ScalesSampler(GridSampler):
    """Standard normal fields, which are linear combinations of independent sums of bands.

    Attributes
    ----------
    shape, steps
        The number of grid points along each axis, and the distance between them.
    parts
        The independent fields.
    mixing
        (fields, parts): how much of each of those every field takes.
    """

    stored_as: ClassVar[str] = "scales"

    shape: tuple[int, ...]
    steps: tuple[float, ...]
    parts: list[ScalarScales]
    mixing: np.ndarray

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.steps

    @property
    def fields(self) -> int:
        return len(self.mixing)

    @property
    def padded_shape(self) -> tuple[int, ...]:
        return max((part.fine.padded_shape for part in self.parts if part.fine), key=math.prod, default=self.shape)

    @property
    def working_values(self) -> int:
        return self.latent_size + math.prod(self.shape) * self.fields

    @property
    def description(self) -> str:
        first = self.parts[0]
        ways = [f"an FFT of {shape_text(first.fine.padded_shape)}{first.fine.precision_text}"] if first.fine else []
        if first.coarse:
            ways.append(f"{sum(waves.amplitudes.size for waves in first.coarse):,} plane waves")
        return f"summed over length scales by {' and '.join(ways)}"

    @property
    def latent_size(self) -> int:
        return sum(sum(part.latent_sizes) for part in self.parts)

    def with_precision(self, precision: Precision) -> Self:
        parts = [replace(part, fine=part.fine and part.fine.with_precision(precision)) for part in self.parts]
        return replace(self, parts=parts)

    def importance(self) -> np.ndarray:
        shares = []
        for part in self.parts:
            if part.fine:
                shares.append(part.fine.importance())
            shares += [np.repeat(waves.amplitudes.ravel() ** 2 / 2, 2) for waves in part.coarse]
        return np.concatenate(shares)

    def transform(self, normals: np.ndarray, tick: Tick = no_tick) -> np.ndarray:
        """(rows, *shape, fields), from (rows, latent_size) ``normals``, which may be overwritten."""
        ends = np.cumsum([sum(part.latent_sizes) for part in self.parts])
        by_part = np.split(np.asarray(normals, dtype=float), ends[:-1], axis=1)
        independent = np.zeros((len(self.parts), len(normals), *self.shape))
        for part, out, of_part in zip(self.parts, independent, by_part, strict=True):
            part.add_to(out, of_part, tick)
        if self.fields == 1:
            return independent[0, ..., None]
        return np.tensordot(independent, self.mixing, (0, 1))

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        by_part = [weights[..., 0]] if self.fields == 1 else np.tensordot(self.mixing, weights, (0, -1))
        return np.hstack([part.transposed(of_part) for part, of_part in zip(self.parts, by_part, strict=True)])


def _wave_cost(lattice: Lattice) -> float:
    first_row, *other_rows = lattice.counts.astype(float).tolist()
    along_first, *along_others = lattice.sizes.tolist()
    lines = math.prod(along_others)
    points = along_first * lines
    each = (
        _WAVE_COST * math.prod(other_rows)
        + _PRODUCT_COST * (points + 2 * lines * sum(other_rows))
        + _PHASE_COST * (along_first + lines)
    )
    return each * first_row / 2 + _PASS_COST * points


def _has_aliases(band: Band) -> bool:
    """Whether its spectrum reaches beyond the Nyquist frequency of an axis."""
    return bool(HIGHEST_FREQUENCY * np.sqrt(np.diag(band.metric)).max() > np.pi)


def _least_sizes(bands: list[Band], shape: tuple[int, ...]) -> np.ndarray:
    """Of a torus that holds ``bands``."""
    sizes = np.array(shape, float)
    for band in bands:
        sizes = np.maximum(sizes, shape + _PADDING_WIDTHS * band.widths)
        if _has_aliases(band):
            sizes = np.maximum(sizes, 2 * _TABULATED_WIDTHS * band.widths)
    return np.ceil(sizes)


def _torus_for(bands: list[Band], sizes: np.ndarray, spacing: tuple[float, ...]) -> Torus:
    mirrored = all(np.count_nonzero(band.metric) == len(sizes) for band in bands)
    return Torus(tuple(fast_size(int(size)) for size in sizes), spacing, mirrored)


def _covariance(band: Band, torus: Torus) -> np.ndarray:
    return band.weights.sum() - band.variogram(np.meshgrid(*torus.lag_steps(), indexing="ij", sparse=True))


def _most_bands_to_cut(mixture: Mixture, shape: tuple[int, ...]) -> int:
    """How many of the fine bands may be cut off at twice the grid, and together leave no negative power to speak of.

    Thin tilted layers take very many waves. But few points lie in the same layer, so their spectrum is nearly flat.
    """
    torus = _torus_for(mixture.bands, 2 * np.array(shape), (1.0,) * len(shape))
    short = Differences.short(shape)
    allowed = _NEGATIVE_SHARE * (short.weights @ mixture.variogram(list(short.lags.T))).min()
    weights = torus.frequency_weights()
    spectrum = np.full(weights.shape, mixture.white)
    most = 0
    for count, band in enumerate(mixture.bands, start=1):
        spectrum += torus.spectrum(_covariance(band, torus)).real
        if np.vdot(weights, np.maximum(-spectrum, 0)) <= allowed:
            most = count
    return most


def _spectrum(bands: list[Band], white: float, slabs: Slabs, *, is_cut: bool) -> np.ndarray:
    """This rank's slabs of it. Collective.

    That of a smooth band that the torus holds comes from its formula, since a table's would be lost in rounding.
    """
    tabulated = [band for band in bands if is_cut or _has_aliases(band)]
    smooth = [band for band in bands if not (is_cut or _has_aliases(band))]

    def covariance(lags: list[np.ndarray]) -> np.ndarray:
        total = white * (reduce(np.add, map(np.abs, lags)) == 0)
        return sum((band.weights.sum() - band.variogram(lags) for band in tabulated), total)

    def density(steps: list[np.ndarray]) -> np.ndarray:
        angular = [2 * np.pi * each / size for each, size in zip(steps, slabs.torus.sizes, strict=True)]
        total = np.zeros(np.broadcast(*angular).shape)
        for band in smooth:
            cell = (2 * np.pi) ** len(angular) / math.sqrt(np.linalg.det(band.metric))
            total += cell * band.density(quadratic_form(np.linalg.inv(band.metric), angular))
        return total

    spectrum = slabs.of_frequencies(density)
    of_table = slabs.spectrum(slabs.of_lags(covariance))
    return slabs.frequencies.fill(spectrum, lambda exact, rest: exact + np.maximum(rest.real, 0), spectrum, of_table)
