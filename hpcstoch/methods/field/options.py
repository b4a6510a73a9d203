"""The ``[field]`` table of a job."""

from typing import Literal

from pydantic import Field

from hpcstoch.core.spec import Spec
from hpcstoch.errors import InputError
from hpcstoch.numerics.precision import Precision


class FieldOptions(Spec):
    """How the Gaussian spectra are found, and how their fields are mapped to the law."""

    solver: Literal["gradient", "rational", "itam"] = "gradient"
    max_iterations: int = Field(default=1000, ge=1)
    order: int | None = Field(default=None, ge=1)  # of the Hermite series
    sampling: Literal["exact", "series"] = "exact"
    periodic: bool | list[bool] = False  # for all axes, or for each
    precision: Precision = "double"

    def periodic_axes(self, dimension: int) -> tuple[int, ...]:
        flags = self.periodic if isinstance(self.periodic, list) else [self.periodic] * dimension
        if len(flags) != dimension:
            raise InputError(
                f"field.periodic has {len(flags)} values. Give one, or one for each of the {dimension} axes."
            )
        return tuple(axis for axis, flag in enumerate(flags) if flag)
