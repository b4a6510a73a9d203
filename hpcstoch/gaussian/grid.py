"""What the samplers of stationary fields on a regular grid share."""

from abc import abstractmethod
from typing import Self

from hpcstoch.gaussian.sampler import GaussianSampler
from hpcstoch.numerics.precision import Precision


class GridSampler(GaussianSampler):
    """Its ``transform`` gives (rows, *shape, fields)."""

    shape: tuple[int, ...]  # the number of grid points along each axis

    @property
    @abstractmethod
    def spacing(self) -> tuple[float, ...]:
        """The distance between neighbours along each axis."""

    @property
    @abstractmethod
    def fields(self) -> int:
        """How many Gaussian fields make one realization."""

    @property
    @abstractmethod
    def padded_shape(self) -> tuple[int, ...]:
        """The size of its largest FFT."""

    @property
    @abstractmethod
    def working_values(self) -> int:
        """About how many numbers are held to make one realization."""

    @property
    @abstractmethod
    def description(self) -> str:
        """How the fields are made, as words that can follow "on 64 x 64 points,"."""

    def with_precision(self, precision: Precision) -> Self:
        """The sampler that a new model stores: with the fastest transforms, in single precision if that can serve."""
        return self


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
