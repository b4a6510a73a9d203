"""The ``[plom]`` table of a job file, whose keys are also the options of ``fit_plom``."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpcstoch.core.spec import Spec, Whole
from hpcstoch.numerics.precision import Precision

PCA_ERROR = 1e-9

#: The keys that only the chains of the diffusion kernel use.
_CHAIN_KEYS = "epsilon modes preserve_moments reduced pca_error friction step steps precision transform"


class PlomOptions(Spec):
    """How the rows are generated, and which limits they keep."""

    kernel: Literal["diffusion", "adaptive"] = "diffusion"
    """`"adaptive"` draws new, independent rows, and tunes itself. `"diffusion"` is probabilistic learning on manifolds,
    whose rows stay near the data and come in dependent sets. The keys marked (diffusion) are for it alone."""
    epsilon: Annotated[float, Field(ge=1e-6, le=1e9)] | None = None
    """(diffusion) The width of the kernel exp(-d^2 / (4 epsilon)) that says which rows are neighbours, at their
    distance d after whitening. pyplom's epsilon is 4 times this. Default: the one at which the first eigenvalue left
    out is a tenth of the second."""
    modes: Annotated[Whole, Field(ge=2)] | None = None
    """(diffusion) The number of basis vectors along which rows may move, the constant one included. More give more
    scatter about the data. Default: the fewest that keep the covariance to 1%, from one more than the principal
    components."""
    preserve_moments: bool = True
    """(diffusion) Give every set the mean and covariance of the data, or of their normal scores. `false` is the
    published method, whose samples scatter too little."""
    reduced: bool = True
    """(diffusion) `false` leaves out the basis, so that rows also stray from the surface on which the data lie. With
    `preserve_moments = false` too, it samples the plain kernel density estimate."""
    pca_error: float = Field(default=PCA_ERROR, ge=1e-20, lt=1)
    """(diffusion) The share of the scaled table's variance that its principal components may leave out."""
    friction: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.5
    """(diffusion) The damping of the chain that moves the rows: velocities decay at half this rate."""
    step: Annotated[float, Field(ge=1e-6, allow_inf_nan=False)] | None = None
    """(diffusion) The time step of that chain. It must be below twice the bandwidth of the density estimate.
    Default: pi / 4 times that bandwidth."""
    steps: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    """(diffusion) The steps of the chain behind each set. Default: 4 ln(100) / (`friction` x `step`), and more for a
    friction above 4."""
    precision: Precision = "double"
    """(diffusion) `"single"` evaluates the density's kernels in single precision, which is faster. All else stays
    double."""
    positive: list[str] | bool = False
    """Columns that stay positive, or `true` for all. A value of 0 or less becomes the column's least in the data, which
    may be 0."""
    levels: list[str] | bool = False
    """Columns that take only values seen in the data, or `true` for all. Each value goes to the nearest."""
    bounds: dict[str, tuple[float, float]] = Field(default={})
    """`{ name = [lower, upper] }`, where `inf` is allowed. A value outside goes to the bound."""
    counts: list[str] | bool | None = None
    """Columns that are rounded to whole numbers, or `true` for all. Default: those that hold only whole numbers."""
    transform: list[str] | bool | None = None
    """(diffusion) Columns that are generated as normal scores and go back through the data's quantiles, or `true` for
    all. Default: those with skew, outliers or repeated values, and all if another has a sharp edge; none if
    `epsilon`, `modes`, `reduced` or `preserve_moments` is changed."""
    inequalities: list[str] = Field(default=[])
    """[Formulas](docs/inputs.md#formulas) that compare columns, such as `"Water < 2 * Cement"`, which the data and
    every sample keep. A name that is not one word stands in backticks."""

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
