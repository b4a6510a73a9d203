"""The job file of the method ``itam``."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.errors import InputError
from hpcstoch.itam.problem import ItamOptions, ItamProblem
from hpcstoch.itam.targets import MOST_POINTS, Target, as_points, coordinates_of, spectrum_target, target_from
from hpcstoch.method.marginal_spec import MarginalSpec
from hpcstoch.method.spec import InputFile, Job, Spec, Whole
from hpcstoch.method.table_spec import TableSpec
from hpcstoch.numerics.covariance_kernels import MOST_SMOOTHNESS, KernelName, distances, kernel_correlation

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class GridSpec(Spec):
    start: Finite = 0.0
    stop: Finite
    points: Whole = Field(ge=2)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.stop <= self.start:
            raise ValueError("stop must be greater than start.")
        if self.points > MOST_POINTS:
            raise ValueError(f"itam holds up to {MOST_POINTS:,} points. For a stationary target, use the method field.")
        return self


class _FormulaOrFile(TableSpec):
    file: InputFile | None = None  # type: ignore[assignment]
    formula: str | None = None


class CorrelationSpec(_FormulaOrFile):
    name: KernelName | None = None
    length: Positive | list[Positive] | None = None
    smoothness: float | None = Field(default=None, gt=0, le=MOST_SMOOTHNESS)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.formula, self.name, self.file].count(None) != 2:
            raise ValueError("give exactly one of formula, name (of a kernel) and file.")
        if (self.name is None) != (self.length is None):
            raise ValueError("a named kernel needs length, and nothing else takes it.")
        if self.smoothness is not None and self.name != "matern":
            raise ValueError('smoothness belongs to name = "matern" alone.')
        return self

    def matrix(self) -> np.ndarray | None:
        return None if self.file is None else self.read_matrix()

    def target(self, points: np.ndarray, matrix: np.ndarray | None, key: str, variance: float = 1.0) -> Target:
        if self.file is not None:
            return target_from(matrix, points, f"{key} ({self.file.name})")
        if self.name is None:
            return target_from(self.formula, points, f"{key}.formula")
        name, lengths = self.name, np.array(self.length)
        if lengths.size not in (1, points.shape[1]):
            raise InputError(f"{key}.length: give one length, or one for each of the {points.shape[1]} axes.")

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            r = distances(points[rows], points[columns], lengths)
            return variance * kernel_correlation(name, r, self.smoothness or 1.5)

        return Target(key, entries, sets_variance=key == "covariance", symmetric=True)


class CovarianceSpec(CorrelationSpec):
    variance: Positive | None = None

    @model_validator(mode="after")
    def _variance_of_kernel(self) -> Self:
        if (self.name is None) != (self.variance is None):
            raise ValueError("a named kernel needs variance, and nothing else takes it; see also `correlation`.")
        return self


class SpectrumSpec(_FormulaOrFile):
    max_frequency: Positive
    frequencies: Whole = Field(default=2048, ge=2, le=1_000_000)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.formula is None) == (self.file is None):
            raise ValueError("give either formula or file.")
        return self

    def target(self, points: np.ndarray) -> Target:
        if self.formula is not None:
            return spectrum_target(self.formula, np.linspace(0, self.max_frequency, self.frequencies), points)
        power = self.read_matrix()
        return spectrum_target(power, np.linspace(0, self.max_frequency, power.shape[1]), points)


class ItamJob(Job):
    grid: GridSpec | None = None
    points: TableSpec | None = None
    marginal: MarginalSpec | None = None
    covariance: CovarianceSpec | None = None
    correlation: CorrelationSpec | None = None
    spectrum: SpectrumSpec | None = None
    records: TableSpec | None = None
    itam: ItamOptions = Field(default_factory=ItamOptions)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if [self.covariance, self.correlation, self.spectrum, self.records].count(None) != 3:
            raise ValueError("give exactly one of covariance, correlation, spectrum and records.")
        if self.grid and self.points:
            raise ValueError("give grid or points, not both.")
        if not (self.marginal or self.records):
            raise ValueError('give a marginal, such as marginal = { name = "lognorm", params = { s = 0.5 } }.')
        return self

    def problem(self) -> ItamProblem:
        pairwise = self.covariance or self.correlation
        table = self.records.read_matrix() if self.records else pairwise.matrix() if pairwise else None
        points = self._points(table)
        laws = self.marginal.laws(coordinates_of(points)) if self.marginal else None
        if laws is None or self.records:
            return ItamProblem.of_records(points, laws, np.asarray(table), self.itam)
        if self.covariance:
            target = self.covariance.target(points, table, "covariance", self.covariance.variance or 1.0)
        elif self.correlation:
            target = self.correlation.target(points, table, "correlation")
        elif self.spectrum:
            target = self.spectrum.target(points)
        problem = ItamProblem(points, laws, target, self.itam)
        if self.correlation and self.marginal and self.marginal.only_shifted:
            problem.notes = [
                "marginal.mean shifts the law and leaves its spread. To set that, give std or params.scale."
            ]
        return problem

    def _points(self, table: np.ndarray | None) -> np.ndarray:
        if self.grid:
            return as_points(np.linspace(self.grid.start, self.grid.stop, self.grid.points))
        if self.points:
            return as_points(self.points.read_matrix(), f"points ({self.points.file.name})")
        if table is None:
            raise InputError('Give grid = { start = 0, stop = 1, points = 101 }, or points = { file = "nodes.csv" }.')
        return as_points(np.arange(table.shape[1]))
