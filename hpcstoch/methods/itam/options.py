"""The table ``[itam]`` of a job."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hpcstoch.core.spec import Spec, Whole

Solver = Literal["direct", "paper", "paper-once"]
SamplerKind = Literal["auto", "dense", "sparse", "low-rank"]


class ItamOptions(Spec):
    solver: Solver = "direct"
    """How a target that cannot be met exactly is approached. `"direct"` minimizes the error. `"paper"` is the iteration
    of Kim and Shields 2015, and `"paper-once"` the same with one repair of the matrix at its end. Those two need the
    dense sampler."""
    sampler: SamplerKind = "auto"
    """`"dense"` is exact, and holds a matrix of all points. `"sparse"` and `"low-rank"` take millions of points, and
    measure their error. `"auto"` is dense up to 5,000 points."""
    tolerance: float = Field(default=1e-3, gt=0, allow_inf_nan=False)
    """Stop when ten iterations gain less than this, in percentage points of error."""
    max_iterations: Whole = Field(default=1000, ge=0)
    """The most iterations. A fit that reaches it has not converged."""
    modes: Whole | None = Field(default=None, ge=1)
    """Keep only this many Karhunen-Loeve modes. That changes the correlation, and not the marginals. Default: all."""
    variance_kept: float | None = Field(default=None, gt=0, le=1)
    """In place of `modes`: keep enough of them for this share of the Gaussian variance."""

    @model_validator(mode="after")
    def _one_truncation(self) -> Self:
        if self.modes is not None and self.variance_kept is not None:
            raise ValueError("give modes or variance_kept, not both.")
        return self

    @model_validator(mode="after")
    def _suits_the_sampler(self) -> Self:
        if self.solver != "direct" and self.sampler in ("sparse", "low-rank"):
            raise ValueError(f'solver = "{self.solver}" needs the dense sampler. Leave out solver or sampler.')
        if self.truncates and self.sampler == "sparse":
            raise ValueError('the sparse sampler has no modes to drop. Use sampler = "low-rank", or keep all modes.')
        return self

    @property
    def truncates(self) -> bool:
        return self.modes is not None or self.variance_kept is not None
