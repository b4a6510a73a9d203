"""The solver's keys, which all four methods share."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hpcstoch.core.spec import Positive, Spec

#: The argument ``solver`` of the public functions. It is no TypedDict, for which type checkers refuse a plain dict.
SolverKeys = Mapping[str, Any]


class SolverOptions(Spec):
    """How a law of maximum entropy is fitted, and how its Markov chains draw the samples."""

    scheme: Literal["baoab", "stormer-verlet", "semi-implicit", "euler"] = "baoab"
    """How the chains step through time. `"semi-implicit"` and `"euler"` are those of Soize 2008, and need 5 and 15
    times the steps."""
    metropolis: bool | None = None
    """Accept or reject each move, which removes the bias of the time step. Without it the fit absorbs that bias, so the
    constraints still hold. It needs `"baoab"`. Default: true for `"baoab"`, except for accelerograms."""
    estimator: Literal["ergodic", "monte-carlo"] = "ergodic"
    """`"ergodic"` averages the constraints all along the chains. `"monte-carlo"` counts only points that are a whole
    burn-in apart."""
    step: Annotated[float, Field(ge=1e-6, lt=1e6)] | None = None
    """The time step, in units in which the masses are 1. Default: tuned, for 80% of accepted moves."""
    friction: Positive | None = None
    """The rate at which velocities decay, in the same units. With `metropolis`, each move starts with new velocities
    instead. Default: 0.7, or none with `metropolis`."""
    masses: Positive | list[Positive] | None = None
    """The inertia of all components, or of each. A heavy one moves slowly. Default: the inverse covariance of the
    chains."""
    burn_in: Annotated[int, Field(ge=1, le=10**6)] | None = None
    """The steps of the chain behind each sample. Default: until its correlation with the start is 0.3%."""
    chains: Annotated[int, Field(ge=32, le=10**7)] | None = None
    """The chains of the fit. Ranks share them in whole groups, so raise this to use more ranks. Sampling uses any
    number of ranks. Default: enough for the constraints and the tolerance. A large fit has 256 groups or more."""
    tolerance: Annotated[float, Field(ge=1e-4, le=0.2)] | None = None
    """The Monte Carlo error allowed in each fitted constraint, in standard deviations of its function. Work grows as
    the inverse square. Default: 0.003 to 0.01, by the size of the problem."""
    max_iterations: int = Field(default=200, ge=1, le=10_000)
    """The most Newton steps of the fit."""

    @property
    def sets_chains(self) -> bool:
        """Whether a key is set that only Langevin chains have."""
        return bool(self.model_dump(exclude_defaults=True, exclude={"tolerance", "max_iterations"}))

    @model_validator(mode="after")
    def _metropolis_needs_baoab(self) -> Self:
        if self.metropolis and self.scheme != "baoab":
            raise ValueError('the Metropolis step goes with scheme = "baoab" only. Leave one of the two keys out.')
        return self
