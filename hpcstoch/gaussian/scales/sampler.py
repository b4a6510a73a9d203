"""The sampler of a sum of bands: the fine ones together by FFT, and each coarse one by plane waves."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.gaussian.grid import GridSampler, shape_text
from hpcstoch.gaussian.sampler import Tick, no_tick
from hpcstoch.gaussian.scales.split import Split
from hpcstoch.gaussian.scales.waves import Waves
from hpcstoch.numerics.precision import Precision
from hpcstoch.parallel.team import Team


@dataclass(frozen=True)
class ScalarScales:
    """One Gaussian field. A model stores these fields."""

    fine: FftSampler | None
    coarse: list[Waves]

    @classmethod
    def of(cls, split: Split, shape: tuple[int, ...], team: Team) -> Self:
        """Collective."""
        coarse = [lattice.waves() for lattice in split.coarse]
        if split.constant > 0:
            coarse.append(Waves.constant(split.constant, len(shape)))
        if split.torus is None:
            return cls(None, coarse)
        slabs = Slabs(split.torus, len(split.fine.bands) + 1, team)  # The bands and the white noise are summed.
        spectrum = split.fine_spectrum(slabs)
        root = slabs.whole_spectrum(slabs.frequencies.fill(spectrum, np.sqrt, spectrum))
        return cls(FftSampler(shape, split.torus, root[..., None]), coarse)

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
