"""The ``[optimize]`` table of a job file, and the part of it that conditional statistics share."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from hpcstoch.core.spec import Spec, Whole
from hpcstoch.core.validation import validate_arguments
from hpcstoch.errors import InputError, did_you_mean
from hpcstoch.io.tables.names import full_name
from hpcstoch.methods.optimize import gaussian_process
from hpcstoch.methods.optimize.bandwidth import MOST_VARIABLES, degrees_for
from hpcstoch.methods.optimize.features import Features, is_unordered
from hpcstoch.methods.optimize.polynomials import ESTIMATORS, term_count

#: The most numbers in all PLoM rows together. Every rank holds them.
MOST_VALUES = 50_000_000

EstimatorName = Literal["auto", "constant", "linear", "quadratic", "gaussian-process"]

_Value = FiniteFloat | bool | str  # a number, or a label

_RULES = ("cross-validation", "silverman")
_NARROWEST = 1e-3  # standard deviations
_WIDEST = 1e6
_FEWEST_RUNS = 8  # fewer say nothing in cross-validation
_MOST_RUNS = 100_000  # the bootstrap's work grows with their square
_MOST_GRID_NODES = 2_000_000


def _bandwidth(value: Any) -> Any:
    if isinstance(value, str):
        if value not in _RULES:
            raise ValueError(f"'{value}' is not a rule for the bandwidth.{did_you_mean(value, _RULES)}")
        return value
    try:
        widths = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        widths = np.array(np.nan)
    if widths.ndim > 1 or not widths.size or not ((widths >= _NARROWEST) & (widths <= _WIDEST)).all():
        raise ValueError(
            f"give 'cross-validation', 'silverman', or standard deviations from {_NARROWEST} to 1e6: "
            "one number, or one for each variable."
        )
    return widths.tolist()


class Smoothing(Spec):
    """How conditional means are estimated."""

    estimator: EstimatorName = "auto"
    """How the mean of a column is estimated at a design: by a local polynomial, or by a Gaussian process. `"auto"`
    takes the one that best predicts left-out runs, or `"constant"` if you set `bandwidth`."""
    bandwidth: Annotated[str | float | list[float], BeforeValidator(_bandwidth)] = "cross-validation"
    """How far a local polynomial reaches: `"cross-validation"`, `"silverman"` for that rule of thumb, or a width in
    standard deviations, for all design variables or for each."""
    sets: Whole = Field(default=20, ge=0)
    """How many times the data's number of rows PLoM generates, to smooth in their place if that predicts better. 0 uses
    the data alone, and is quicker."""

    @model_validator(mode="after")
    def _process_tunes_itself(self) -> Self:
        if not self.has_polynomials and not self.cross_validated:
            raise ValueError("a Gaussian process finds its own lengths. Drop `bandwidth`, or choose another estimator.")
        return self

    @property
    def cross_validated(self) -> bool:
        return self.bandwidth == "cross-validation"

    @property
    def has_polynomials(self) -> bool:
        """Whether local polynomials are in the running. They alone take PLoM rows."""
        return self.estimator != "gaussian-process"

    @property
    def degree(self) -> int:
        """Of the local polynomial, unless cross-validation chooses it. "auto" is then the paper's local constant."""
        return ESTIMATORS.index(self.estimator) if self.estimator in ESTIMATORS else 0

    def require_fit(self, table: np.ndarray, inputs: Features, prefix: str = "") -> None:
        """Raise unless these options suit ``table`` with these given columns. ``prefix`` leads a key's name."""
        distinct = len(np.unique(table, axis=0))
        if len(table) > _MOST_RUNS or distinct < _FEWEST_RUNS:
            raise InputError(
                f"the data have {len(table):,} rows. Conditional means need from {_FEWEST_RUNS} different rows to "
                f"{_MOST_RUNS:,} rows."
            )
        given = inputs.owners[-1] + 1
        if isinstance(self.bandwidth, list) and len(self.bandwidth) != given:
            raise InputError(
                f"{prefix}bandwidth has {len(self.bandwidth)} numbers for {given} variables. Give one for each, "
                "or a single number."
            )
        variables = len(inputs)
        if not self.has_polynomials and not gaussian_process.suits(len(table), variables):
            raise InputError(
                f"{prefix}estimator: a Gaussian process takes at most {gaussian_process.MOST_VARIABLES} variables, and "
                f"in {variables} from {gaussian_process.fewest_runs(variables)} to {gaussian_process.MOST_RUNS:,} "
                f"rows; there are {len(table):,}. Choose 'auto'."
            )
        degree = self.degree
        if degree not in degrees_for(len(table), variables):
            raise InputError(
                f"{prefix}estimator: a local {self.estimator} fit takes at most {MOST_VARIABLES[degree]} variables, "
                f"and in {variables} it needs {2 * term_count(variables, degree):,} rows; there are {len(table):,}. "
                "Choose a simpler one, or 'auto'."
            )
        if self.sets * table.size > MOST_VALUES:
            raise InputError(
                f"{prefix}sets: {self.sets:,} sets of {table.size:,} values exceed the {MOST_VALUES:,} that a rank may "
                f"hold. Use at most {MOST_VALUES // table.size:,}."
            )


class ConstraintSpec(Spec):
    """The mean of ``column``, or else a run with more than ``probability``, stays ``below`` or ``above`` a limit."""

    column: str
    """The column that is limited."""
    below: FiniteFloat | None = None
    """The limit that it stays below. Give this or `above`."""
    above: FiniteFloat | None = None
    """The limit that it stays above."""
    probability: float | None = Field(default=None, gt=0, lt=1)
    """A single run has to keep the limit with more than this chance. Without it, the mean has to keep the limit."""

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise ValueError("give either `below` or `above`. For both, write two constraints.")
        return self


def _negative_mean(value: Any) -> Any:
    """A constraint that is only a name asks for a negative mean."""
    return {"column": value, "below": 0.0} if isinstance(value, str) else value


class OptimizeOptions(Smoothing):
    """The design problem."""

    design: list[str] = Field(min_length=1)
    """The columns whose values are to be chosen."""
    objective: str
    """The column whose mean is to be least."""
    maximize: bool = False
    """Seek the greatest mean instead."""
    constraints: list[Annotated[ConstraintSpec, BeforeValidator(_negative_mean)]] = Field(default=[], max_length=50)
    """Limits on other columns. The bare name of a column asks for a mean below 0."""
    bounds: list[list[float]] | dict[str, list[float]] | None = None
    """`[lower, upper]` for each design variable, or for some by name: `{ w1 = [0, 1] }`. `inf` is allowed. Default: the
    range of the data."""
    whole: list[str] = Field(default=[])
    """The design variables that take whole numbers only."""
    levels: list[str] | dict[str, Annotated[list[_Value], Field(min_length=1)]] = Field(default=[])
    """The design variables that take only values of the runs, or the values of each: `{ bar = [8, 10, 12] }`."""
    fixed: dict[str, _Value] = Field(default={})
    """Columns that are held at a value: `{ ambient = 40, steel = "S355" }`. Those that are not in `design` follow it in
    the optimum."""
    grid: Whole | None = Field(default=None, ge=2)
    """Search a grid with this many points in each variable, and at most 2 million in all. Default: a global search."""

    @property
    def variables(self) -> list[str]:
        """The design, and then the other columns that are held fixed."""
        return [*self.design, *(name for name in self.fixed if name not in self.design)]

    def with_full_names(self, names: Sequence[str]) -> Self:
        """These options with the units that the table's ``names`` have, where they were left out."""
        keys = self.model_dump(exclude_unset=True)
        keys["objective"] = full_name(self.objective, names)
        for key in keys.keys() & {"design", "whole", "levels", "fixed", "bounds"}:
            if isinstance(keys[key], dict):
                keys[key] = {full_name(name, names): value for name, value in keys[key].items()}
            elif key != "bounds":
                keys[key] = [full_name(name, names) for name in keys[key]]
        for constraint in keys.get("constraints", ()):
            constraint["column"] = full_name(constraint["column"], names)
        return validate_arguments(type(self), keys, "optimize")

    def bounds_of(self, name: str) -> Sequence[float] | None:
        if isinstance(self.bounds, list):
            return self.bounds[self.design.index(name)] if name in self.design else None
        return self.bounds.get(name) if self.bounds else None

    @model_validator(mode="after")
    def _fits_the_design(self) -> Self:
        if self.objective in self.variables:
            raise ValueError(f"'{self.objective}' is both the objective and a design variable. Copy its column.")
        if isinstance(self.bounds, list) and len(self.bounds) != len(self.design):
            raise ValueError(f"bounds has {len(self.bounds)} entries for {len(self.design)} design variables.")
        bounded = self.bounds if isinstance(self.bounds, dict) else ()
        for key, names in (("bounds", bounded), ("whole", self.whole), ("levels", self.levels)):
            for name in names:
                if name not in self.design:
                    raise ValueError(f"{key} names '{name}', which is not in design.{did_you_mean(name, self.design)}")
        for name in self.design:
            pair = self.bounds_of(name)
            if pair is not None and (len(pair) != 2 or not pair[0] <= pair[1]):
                raise ValueError(f"the bounds of '{name}' are {pair}. Write [lower, upper], with lower < upper.")
        searched = len(self.variables) - len(self.fixed)
        if self.grid is not None and self.grid**searched > _MOST_GRID_NODES:
            raise ValueError(
                f"a grid of {self.grid} points in {searched} variables has over {_MOST_GRID_NODES:,} nodes. "
                "Use fewer points, or leave `grid` out for the global search."
            )
        return self


def column_index(name: str, names: list[str], key: str) -> int:
    """The index of the column ``name``, which the user gave as ``key``."""
    name = full_name(name, names)
    if name not in names and {"<", ">"} & set(str(name)):
        raise InputError(f"{key}: '{name}' is not a column. Write a limit as {{ column = \"stress\", below = 0.2 }}.")
    if name not in names:
        raise InputError(f"{key}: there is no column '{name}'.{did_you_mean(str(name), names)}")
    return names.index(name)


def require_order(labels: Sequence[Sequence[str]], columns: Sequence[int], names: Sequence[str]) -> None:
    """Refuse a category of three or more labels among ``columns``, whose mean or limit would mean nothing."""
    for column in columns:
        if is_unordered(labels, column):
            raise InputError(f"'{names[column]}' holds labels, which have no order. Name other columns.")


def varying_columns(table: np.ndarray, chosen: Sequence[str], names: list[str], key: str) -> list[int]:
    """The indices of columns to condition on."""
    indices = [column_index(name, names, key) for name in chosen]
    for name, index in zip(chosen, indices, strict=True):
        if indices.count(index) > 1:
            raise InputError(f"{key}: '{name}' is named twice. Name it once.")
        if not np.ptp(table[:, index]):
            raise InputError(f"{key}: '{name}' is {table[0, index]:g} in every row, so it tells nothing. Leave it out.")
    return indices
