"""The ``[field]`` table of a job."""

from typing import Literal

from pydantic import Field

from hpcstoch.core.spec import Spec
from hpcstoch.errors import InputError
from hpcstoch.numerics.precision import Precision


class FieldOptions(Spec):
    """How the Gaussian spectra are found, and how their fields are mapped to the law."""

    solver: Literal["gradient", "rational", "itam"] = "gradient"
    """How the Gaussian spectra are found. `"gradient"` searches all spectra. `"rational"` fits six parameters to each,
    for a process. `"itam"` is the classical iteration on the spectrum of a scalar field."""
    max_iterations: int = Field(default=1000, ge=1)
    """The most iterations of that solver."""
    order: int | None = Field(default=None, ge=1)
    """The total degree of the Hermite series that stands for the map to the law. For 1 to 6 Gaussian fields the limits
    are 80, 48, 20, 12, 9 and 7. Default: 40, 24, 14, 10, 8 and 6 for those."""
    sampling: Literal["exact", "series"] = "exact"
    """`"exact"` draws through the map to the law itself. `"series"` draws through its Hermite series, which only comes
    near the law."""
    periodic: bool | list[bool] = False
    """The field continues across opposite edges: along all axes, or along those that a list marks."""
    precision: Precision = "double"
    """`"single"` runs the FFT in single precision, which is faster and gives the same realizations to about six digits,
    still as doubles. Long processes, plane waves, coherence models, fields with measurements, and fields whose
    variogram at one step is below 1e-5 stay in double precision."""

    def periodic_axes(self, dimension: int) -> tuple[int, ...]:
        flags = self.periodic if isinstance(self.periodic, list) else [self.periodic] * dimension
        if len(flags) != dimension:
            raise InputError(
                f"field.periodic has {len(flags)} values. Give one, or one for each of the {dimension} axes."
            )
        return tuple(axis for axis, flag in enumerate(flags) if flag)
