"""The keys of one named kernel, which stands by itself or as a term of a sum."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.spec import Finite, Positive, Spec
from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.inputs.covariance.kernels import KERNELS, MOST_SMOOTHNESS, Kernel


class KernelKeys(Spec):
    name: str | None = None
    """A [kernel](docs/inputs.md#kernels). It needs `length` or `scale_of_fluctuation`."""
    length: Positive | list[Positive] | None = None
    """The correlation length, for all principal axes or for each. For `spherical` it is the range."""
    scale_of_fluctuation: Positive | list[Positive] | None = None
    """In place of `length`: the integral of the kernel along the whole of each principal axis, without the nugget. It
    is 2 lengths for `exponential`, 1.77 for `gaussian` and 0.75 for `spherical`."""
    smoothness: float | None = Field(default=None, gt=0, le=MOST_SMOOTHNESS)
    """The order of `matern`. 0.5 gives `exponential`, and higher orders give smoother fields. Default: 1.5."""
    angles: list[Finite] | None = None
    """The degrees by which the principal axes are turned: about z, then the new y, then the new x. A plane takes one
    angle. Default: 0."""

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.name is not None and (self.length is None) == (self.scale_of_fluctuation is None):
            raise ValueError(f"the model '{self.name}' needs length or scale_of_fluctuation, but not both.")
        return self

    def named_kernel(self, dimension: int, key: str) -> Kernel:
        """The kernel in a space of ``dimension`` axes. Messages call its table ``key``."""
        assert self.name is not None
        family = KERNELS[self.name]
        parameters = {name: getattr(self, name) or default for name, default in family.defaults.items()}
        if self.length is not None:
            length_key = "length"
            lengths = np.array(self.length, ndmin=1)
        else:
            length_key = "scale_of_fluctuation"
            lengths = np.array(self.scale_of_fluctuation, ndmin=1) / family.fluctuation(**parameters)
        if len(lengths) not in (1, dimension):
            raise InputError(
                f"{key}.{length_key} has {len(lengths)} numbers. Give one, or one for each of the {dimension} axes."
            )
        angles = self.angles or []
        most_angles = dimension * (dimension - 1) // 2
        if len(angles) > most_angles:
            raise InputError(f"{key}.angles: in {dimension} dimension(s) a kernel takes at most {most_angles}.")
        return Kernel(family, np.broadcast_to(lengths, dimension), angles, parameters)


class TermSpec(KernelKeys):
    """A term of `sum`."""

    name: str
    """A [kernel](docs/inputs.md#kernels). It needs `length` or `scale_of_fluctuation`."""
    weight: Positive | None = None
    """This term's part of the variance, relative to the others. Give it for all terms or for none. Default: equal
    weights."""
    variance: Positive | None = None
    """Under `covariance`, in place of `weight`: this term's own variance. The nugget is then a share of the total."""

    @model_validator(mode="after")
    def _known_kernel(self) -> Self:
        if self.name not in KERNELS:
            remedy = " Give nugget beside sum." if self.name == "nugget" else did_you_mean(self.name, KERNELS)
            raise ValueError(f"there is no model '{self.name}'.{remedy}")
        if self.smoothness is not None and "smoothness" not in KERNELS[self.name].defaults:
            raise ValueError(f"smoothness would have no effect on {self.name}.")
        return self
