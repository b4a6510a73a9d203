"""The ``copula`` table of a job file."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.spec import Finite, Spec
from hpcstoch.errors import InputError
from hpcstoch.inputs.covariance.moments_spec import correlation_matrix

# Kendall's tau reaches about 0.9 at the upper ends. Beyond them the generators leave double precision.
_ALPHA_RANGES = {"gumbel": (1, 10), "clayton": (0.01, 12), "frank": (0.01, 40)}
_PARAMETERS = {
    "gumbel": ["alpha"],
    "clayton": ["alpha"],
    "frank": ["alpha"],
    "gaussian": ["correlation"],
    "student-t": ["correlation", "df"],
    "independent": [],
}
_LEAST_EIGENVALUE = 1e-10  # below it a correlation matrix is singular but for rounding


class CopulaSpec(Spec):
    """The dependence between the components at one point."""

    name: Literal["gumbel", "clayton", "frank", "gaussian", "student-t", "independent"]
    """The family. `"gumbel"` ties large values together, `"clayton"` small ones, and `"student-t"` both."""
    alpha: Finite | None = None
    """The strength of `"gumbel"` (1 to 10; Kendall's tau is 1 - 1 / alpha), `"clayton"` (0.01 to 12; tau is alpha /
    (alpha + 2)) or `"frank"` (0.01 to 40, or negative for two components)."""
    correlation: Finite | list[list[Finite]] | None = None
    """For `"gaussian"` and `"student-t"`: a matrix, or one number for all pairs."""
    df: float | None = Field(default=None, ge=1, le=1e6)
    """The degrees of freedom of `"student-t"`."""
    transform: Literal["conditional", "radial"] | None = None
    """For a family with `alpha`, which of two maps makes it from independent fields. They have the same law, and reach
    different correlations. Default: `"radial"`, and `"conditional"` too if that leaves more than 0.2% of error."""
    survival: bool = False
    """Swap the upper and the lower tail."""

    @model_validator(mode="after")
    def _own_parameters(self) -> Self:
        own = _PARAMETERS[self.name]
        given = [key for key in ("alpha", "correlation", "df") if getattr(self, key) is not None]
        if given != own:
            raise ValueError(f"the {self.name} copula takes {' and '.join(own) or 'no parameter'}.")
        if self.transform and self.name not in _ALPHA_RANGES:
            raise ValueError("transform applies to the gumbel, clayton and frank copulas only.")
        if self.alpha is not None:
            low, high = _ALPHA_RANGES[self.name]
            signed = self.name == "frank"
            strength = abs(self.alpha) if signed else self.alpha
            if not low <= strength <= high:
                either = ", with either sign" if signed else ""
                raise ValueError(f"alpha of the {self.name} copula must lie between {low} and {high}{either}.")
        return self

    def require_components(self, count: int) -> None:
        """Refuses a number of components that the copula cannot join."""
        if count < 2:
            raise InputError("copula: it joins 2 components or more, and there is 1.")
        if self.alpha is not None and self.alpha < 0 and count > 2:
            raise InputError("copula.alpha can be negative for 2 components only.")

    def cholesky(self, count: int) -> np.ndarray | None:
        """The factor of the correlation matrix of ``count`` components, for a copula that has one."""
        if self.correlation is None:
            return None
        matrix = correlation_matrix(self.correlation, count, "copula.correlation")
        least = np.linalg.eigvalsh(matrix)[0]
        if least < _LEAST_EIGENVALUE:
            raise InputError(
                f"copula.correlation is not positive definite: its least eigenvalue is {least:.3g}. "
                "hpcstoch.nearest_correlation finds a valid matrix near it."
            )
        return np.linalg.cholesky(matrix)
