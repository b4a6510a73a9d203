"""The ``correlation`` and ``covariance`` tables. Each gives a target between points, or a stationary one on a grid."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.spec import InputFile, Positive
from hpcstoch.errors import InputError
from hpcstoch.inputs.covariance.kernel_spec import KernelKeys, TermSpec
from hpcstoch.inputs.covariance.kernels import KERNELS, KernelSum, length_of, with_nugget
from hpcstoch.inputs.covariance.matrix_functions import (
    Formulas,
    MatrixFunction,
    components_of,
    from_formulas,
    from_lag_table,
)
from hpcstoch.inputs.covariance.moments_spec import ModelKeys, MomentsSpec
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget, kernel_target, target_from
from hpcstoch.inputs.covariance.stationary import LagTarget


class CorrelationSpec(KernelKeys, MomentsSpec):
    """How alike the values at two points are. Give one of `name`, `sum`, `formula` and `file`."""

    key: ClassVar[str] = "correlation"
    sources: ClassVar = ("formula", "file", "sum", "name")
    models: ClassVar = {
        name: ModelKeys(
            required=[], optional=["length", "scale_of_fluctuation", "angles", "variance", *family.defaults]
        )
        for name, family in KERNELS.items()
    }

    file: InputFile | None = None
    """For `itam` and `positive-field`, a square matrix between the points. For `field`, a row for each lag or distance
    from 0 up: the lag, then one value, or n x n of them row by row. Straight lines join the rows, and it is zero beyond
    them."""
    formula: Formulas | None = None
    """A [formula](docs/inputs.md#formulas) of the distance `r` and the lags `x`, `y`, `z`. `itam` and `positive-field`
    also know the two points' coordinates `x1`, `y1`, `z1`, `x2`, `y2`, `z2`, or `s` and `t` on a line. For `field`, `t`
    is the lag of a process, and n components take n rows of n formulas, or one formula of their indices `i` and `j`,
    counted from 0."""
    sum: list[TermSpec] | None = Field(default=None, min_length=1)
    """Several kernels to add, each with its own lengths and angles."""
    nugget: float = Field(default=0.0, ge=0, le=1)
    """The share of the variance that is uncorrelated between distinct points. Points with the same coordinates are one
    point."""

    @model_validator(mode="after")
    def _terms_weighed_alike(self) -> Self:
        terms = self.sum or []
        weights = [term.weight for term in terms if term.weight is not None]
        variances = [term.variance for term in terms if term.variance is not None]
        if variances and (self.key == "correlation" or self._values_of(["variance"])):
            raise ValueError("the terms of this sum set no variance of their own. Give each a weight instead.")
        if sorted([len(weights), len(variances)]) not in ([0, 0], [0, len(terms)]):
            raise ValueError("give every term of sum a weight, or, in a covariance, give every term a variance.")
        return self

    def _own_keys(self) -> ModelKeys:
        return ModelKeys(required=(), optional=["variance"]) if self.sum else super()._own_keys()

    def kernel(self, dimension: int) -> KernelSum:
        """The named kernel or the sum, with its nugget, in a space of ``dimension`` axes."""
        if self.sum is None:
            return KernelSum([self.named_kernel(dimension, self.key)], nugget=self.nugget)
        terms = [term.named_kernel(dimension, f"{self.key}.sum[{index}]") for index, term in enumerate(self.sum)]
        weights = np.array([term.weight or term.variance or 1.0 for term in self.sum])
        return KernelSum(terms, (weights / weights.sum()).tolist(), self.nugget)

    def matrix(self) -> np.ndarray | None:
        """The file as a matrix between points, if there is one."""
        return None if self.file is None else self.read_matrix()

    def pairwise(self, points: np.ndarray, matrix: np.ndarray | None) -> PairwiseTarget:
        """The target between ``points``. The caller has read the ``matrix``, which may have had to number them."""
        self._require_one_component(self.key)
        if self.file is not None:
            return target_from(matrix, points, f"{self.key} ({self.file.name})").with_nugget(self.nugget, points)
        if self.formula is not None:
            return target_from(self.formula, points, f"{self.key}.formula").with_nugget(self.nugget, points)
        variance = self._kernel_variance()
        if self.key == "covariance" and variance is None:
            raise InputError("covariance: a named kernel needs variance here. Without one, call it `correlation`.")
        return kernel_target(self.kernel(points.shape[1]), points, variance, self.key)

    def stationary(self, spacing: tuple[float, ...], components: int) -> LagTarget:
        """The target on a grid. A formula of the indices ``i`` and ``j`` is evaluated for that many ``components``."""
        if self.file is not None:
            return lag_target(self.key, self._with_nugget(from_lag_table(*self._read_curves(self.key))), spacing)
        if self.formula is not None:
            function = from_formulas(
                self.formula, _lag_variables, dimension=len(spacing), components=components, key=f"{self.key}.formula"
            )
            return lag_target(self.key, self._with_nugget(function), spacing)
        kernel = self.kernel(len(spacing))
        variance = self._kernel_variance()

        def of_kernel(lags: list[np.ndarray]) -> np.ndarray:
            correlation = kernel.at_lags(lags)[..., None, None]
            return correlation if variance is None else variance * correlation

        terms = tuple(lambda lags, term=term: term.at_lags(lags)[..., None, None] for term in kernel.terms)
        return LagTarget(self.key, of_kernel, spacing, components=1, has_variance=variance is not None, terms=terms)

    def _with_nugget(self, function: MatrixFunction) -> MatrixFunction:
        if not self.nugget:
            return function
        return lambda lags: with_nugget(function(lags), self.nugget, length_of(lags)[..., None, None])

    def _kernel_variance(self) -> float | None:
        return None


class CovarianceSpec(CorrelationSpec):
    """A correlation that also has a variance."""

    key: ClassVar[str] = "covariance"

    variance: Positive | None = None
    """Multiplies a named kernel or a `sum`. `itam` and `positive-field` need it for those, unless each term has its
    own."""

    def _kernel_variance(self) -> float | None:
        of_terms = [term.variance for term in self.sum or [] if term.variance is not None]
        return sum(of_terms) if of_terms else self.variance


def lag_target(key: str, function: MatrixFunction, spacing: tuple[float, ...]) -> LagTarget:
    """``function`` as a ``covariance`` or a ``correlation``, as ``key`` says."""
    components = components_of(function, len(spacing))
    return LagTarget(key, function, spacing, components, has_variance=key == "covariance")


def _lag_variables(lag: list[np.ndarray]) -> dict[str, np.ndarray]:
    variables = dict(zip("xyz", lag, strict=False))
    variables["r"] = length_of(lag)
    if len(lag) == 1:
        variables["t"] = lag[0]
    return variables
