"""Which bands of a mixture are drawn together by FFT and which by plane waves, and the spectrum of the former."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcstoch.gaussian.differences import Differences
from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.gaussian.fft.torus import Torus, fast_size
from hpcstoch.gaussian.scales.bands import Band, Mixture
from hpcstoch.gaussian.scales.waves import Lattice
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
class Split:
    """How one Gaussian field is drawn. It is quick to find, since it holds no large array."""

    fine: Mixture  # with the white noise
    torus: Torus | None  # of the fine part, if there is one
    is_cut: bool  # whether that is cut off at twice the grid
    coarse: list[Lattice]
    constant: float  # the variance that all points share

    @classmethod
    def quickest(cls, mixture: Mixture, shape: tuple[int, ...], spacing: tuple[float, ...], team: Team) -> Self | None:
        """None if even that costs too much. Collective."""
        bands = mixture.bands
        lattices = [Lattice(band, shape) for band in bands]
        wave_costs = [_wave_cost(lattice) for lattice in lattices]

        def cost(split: int, sizes: np.ndarray) -> float:
            has_torus = split > 0 or mixture.white > 0
            return _TORUS_POINT_COST * math.prod(sizes.tolist()) * has_torus + sum(wave_costs[split:])

        plans = list(enumerate(_least_sizes(bands, shape)))
        doubled = 2.0 * np.array(shape)
        if min(cost(*plan) for plan in plans) > _WORTH_CUTTING * cost(len(bands), doubled):
            plans.append((_most_bands_to_cut(mixture, shape, team), doubled))
        split, sizes = min(plans, key=lambda plan: cost(*plan))
        if cost(split, sizes) > max(_MOST_POINT_COST * math.prod(shape), _MOST_SMALL_GRID_COST):
            return None
        wave_count = sum(math.prod(lattice.counts.tolist()) / 2 for lattice in lattices[split:])
        if wave_count > max(_MOST_POINT_WAVES * math.prod(shape), _MOST_SMALL_GRID_WAVES):
            return None
        return cls(
            fine=Mixture(bands[:split], white=mixture.white),
            torus=_torus_for(bands, sizes, spacing) if split > 0 or mixture.white > 0 else None,
            is_cut=sizes is doubled,
            coarse=lattices[split:],
            constant=mixture.constant,
        )

    def fine_spectrum(self, slabs: Slabs) -> np.ndarray:
        """This rank's ``slabs`` of it. Collective.

        That of a smooth band that the torus holds comes from its formula, since a table's would be lost in rounding.
        """
        tabulated = replace(self.fine, bands=[band for band in self.fine.bands if self.is_cut or band.has_aliases])
        smooth = [band for band in self.fine.bands if not (self.is_cut or band.has_aliases)]

        def of_smooth(steps: list[np.ndarray]) -> np.ndarray:
            angular = [2 * np.pi * each / size for each, size in zip(steps, slabs.torus.sizes, strict=True)]
            return sum((band.spectrum(angular) for band in smooth), np.zeros(np.broadcast(*angular).shape))

        exact = slabs.of_frequencies(of_smooth)
        of_table = slabs.spectrum(slabs.of_lags(tabulated.covariance))
        return slabs.frequencies.fill(exact, lambda one, rest: one + np.maximum(rest.real, 0), exact, of_table)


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


def _least_sizes(bands: list[Band], shape: tuple[int, ...]) -> np.ndarray:
    """(bands + 1, axes): of a torus that holds none of the ``bands``, the first, the first two, and so on."""
    sizes = [np.array(shape, float)]
    for band in bands:
        padded = shape + _PADDING_WIDTHS * band.widths
        sizes.append(np.maximum(padded, 2 * _TABULATED_WIDTHS * band.widths) if band.has_aliases else padded)
    return np.ceil(np.maximum.accumulate(sizes))


def _torus_for(bands: list[Band], sizes: np.ndarray, spacing: tuple[float, ...]) -> Torus:
    mirrored = all(np.count_nonzero(band.metric) == len(sizes) for band in bands)
    return Torus(tuple(fast_size(int(size)) for size in sizes), spacing, mirrored)


def _most_bands_to_cut(mixture: Mixture, shape: tuple[int, ...], team: Team) -> int:
    """How many of the fine bands may be cut off at twice the grid, and together leave no negative power to speak of.

    Thin tilted layers take very many waves. But few points lie in the same layer, so their spectrum is nearly flat.
    Collective.
    """
    torus = _torus_for(mixture.bands, 2 * np.array(shape), (1.0,) * len(shape))
    short = Differences.short(shape)
    allowed = _NEGATIVE_SHARE * short.half_variances(mixture.variogram(list(short.lags.T))).min()
    slabs = Slabs(torus, 1, team)
    weights = slabs.frequency_weights()
    spectrum = np.full(weights.shape, mixture.white)

    def negative_power_with(of_band: np.ndarray, total: np.ndarray, shares: np.ndarray) -> float:
        total += of_band.real
        return float(np.vdot(shares, np.maximum(-total, 0)))

    most = 0
    for count, band in enumerate(mixture.bands, start=1):
        of_band = slabs.spectrum(slabs.of_lags(Mixture([band]).covariance))
        if slabs.frequencies.sum(negative_power_with, of_band, spectrum, weights) <= allowed:
            most = count
    return most
