"""The ``[plom]`` table of a job file, whose keys are also the options of ``fit_plom``."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcstoch.core.spec import Spec, Whole
from hpcstoch.numerics.precision import Precision

PCA_ERROR = 1e-9

#: The keys that only the chains of the diffusion kernel use.
_CHAIN_KEYS = "epsilon modes preserve_moments reduced pca_error friction step steps precision transform"


class PlomOptions(Spec):
    """``fit_plom`` describes the keys."""

    kernel: Literal["diffusion", "adaptive"] = "diffusion"
    epsilon: Annotated[float, Field(ge=1e-6, le=1e9)] | None = None
    modes: Annotated[Whole, Field(ge=2)] | None = None
    preserve_moments: bool = True
    reduced: bool = True
    pca_error: float = Field(default=PCA_ERROR, ge=1e-20, lt=1)
    friction: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.5
    step: Annotated[float, Field(ge=1e-6, allow_inf_nan=False)] | None = None
    steps: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    precision: Precision = "double"
    positive: list[str] | bool = False
    levels: list[str] | bool = False
    bounds: dict[str, tuple[float, float]] = Field(default={})
    counts: list[str] | bool | None = None
    transform: list[str] | bool | None = None
    inequalities: list[str] = Field(default=[])

    @property
    def asks_for_the_paper(self) -> bool:
        """Whether a key refers to the paper's own equations, which then get the table as the paper scales it."""
        return self.epsilon is not None or self.modes is not None or not self.reduced or not self.preserve_moments

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kernel == "adaptive":
            for key in _CHAIN_KEYS.split():
                if getattr(self, key) != PlomOptions.model_fields[key].default:
                    raise ValueError(f'{key} belongs to kernel = "diffusion"; the adaptive one tunes itself. Drop it.')
        if not self.reduced and (self.epsilon is not None or self.modes is not None):
            raise ValueError(
                "epsilon and modes shape the diffusion-maps basis, which reduced = false omits. Drop them."
            )
        for name, (low, high) in self.bounds.items():
            if not low <= high:
                raise ValueError(f"the bounds of '{name}' are [{low}, {high}]. Give [lower, upper]; inf is allowed.")
        return self
