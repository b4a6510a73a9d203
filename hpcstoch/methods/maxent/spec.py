"""The job file of the method ``maxent``."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpcstoch.core.spec import Finite, InputFile, Job, Positive, Spec
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.entropy.solver import MOST_FEATURES
from hpcstoch.entropy.terms import Builtin
from hpcstoch.errors import InputError
from hpcstoch.inputs.formulas.formula import parse_formula
from hpcstoch.io.functions import load_function
from hpcstoch.methods.maxent.constraints import Constraint, Support
from hpcstoch.methods.maxent.formulas import is_event, linear_form_within_square
from hpcstoch.methods.maxent.problem import MaxentProblem

Numbers = Finite | list[Finite] | list[list[Finite]]

_ROUNDING = 1e-8  # by which a symmetric matrix may differ from its transpose, relative to its diagonal


class ConstraintSpec(Spec):
    """An entry of ``maxent.constraints``: a function of x, with its expectation or with a multiplier to hold."""

    formula: str | None = None
    """A [formula](docs/inputs.md#formulas) of `x`. A comparison such as `x[0] < 5` has a probability as its value, and
    so states a quantile; the probabilities 0 and 1 limit the support. The law has no mass where a formula is undefined.
    Give one of `formula`, `builtin` and `function`."""
    builtin: Builtin | None = None
    """That function of every component, with one value for all or a list. `"product"` takes the matrix of E[x[i]
    x[j]]."""
    file: InputFile | None = None
    """The Python file that defines `function` and `gradient`."""
    function: str | Callable[..., Any] | None = None
    """The name of a Python function of one point. One that also works on an array (dimension, chains) gets whole
    batches, which is far faster."""
    gradient: str | Callable[..., Any] | None = None
    """The name of the gradient of `function`. Without one, each step of a chain may take 2 x `dimension` calls."""
    value: Numbers | None = None
    """The expectation that the law is to have."""
    multiplier: Numbers | None = None
    """In place of `value`: the factor of this function in the density's exponent, exp(-multiplier x function), which is
    then held fixed."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = [source for source in (self.formula, self.builtin, self.function) if source is not None]
        if len(given) != 1:
            raise ValueError("give one of `formula`, `builtin` and `function`.")
        if (self.value is None) == (self.multiplier is None):
            raise ValueError("give either the expectation as `value`, or a `multiplier` to hold fixed.")
        if self.gradient is not None and self.function is None:
            raise ValueError("`gradient` goes with `function`. That of a formula is derived.")
        if self.file is None and (isinstance(self.function, str) or isinstance(self.gradient, str)):
            raise ValueError('name the Python file that defines the function, with file = "...".')
        return self

    def constraint(self, dimension: int, key: str) -> Constraint:
        """``key`` names this entry in errors."""
        numbers = self._numbers(dimension, key)
        if self.value is None:
            targets = np.full_like(numbers, np.nan)
            multipliers = numbers
        else:
            targets = numbers
            multipliers = 0 * numbers

        if self.builtin is not None:
            return Constraint("builtin", self.builtin, targets, multipliers)
        if self.formula is not None:
            return Constraint("formula", self.formula, targets, multipliers)
        function = self._load(self.function)
        name = self.function if isinstance(self.function, str) else getattr(function, "__name__", "function")
        return Constraint("function", name, targets, multipliers, function=function, gradient=self._load(self.gradient))

    def _numbers(self, dimension: int, key: str) -> np.ndarray:
        """The value or multiplier of each function that this entry stands for."""
        shape: tuple[int, ...] = ()
        if self.builtin == "product":
            if dimension * (dimension + 1) // 2 > MOST_FEATURES:
                raise InputError(f"{key}: all products of {dimension} components exceed {MOST_FEATURES:,} constraints.")
            shape = (dimension, dimension)
        elif self.builtin is not None:
            shape = (dimension,)

        try:
            given = np.array(self.multiplier if self.value is None else self.value, dtype=float)
            numbers = np.broadcast_to(given, shape) if given.ndim == 0 else given.reshape(shape)
        except ValueError:
            wanted = f"one number, or {' x '.join(map(str, shape))} of them" if shape else "one number"
            raise InputError(f"{key}: this constraint takes {wanted}.") from None

        if self.builtin != "product":
            return numbers.flatten()
        sizes = np.sqrt(np.abs(np.diag(numbers)))
        if not np.allclose(numbers, numbers.T, atol=_ROUNDING * np.outer(sizes, sizes)):
            raise InputError(f"{key}: the matrix of E[x[i]*x[j]] has to be symmetric.")
        return numbers[np.triu_indices(dimension)]

    def _load(self, function: str | Callable[..., Any] | None) -> Callable[..., Any] | None:
        if not isinstance(function, str):
            return function
        assert self.file is not None  # the validator has seen to it
        return load_function(self.file, function)


class MaxentOptions(Spec):
    """The table [maxent]."""

    dimension: int = Field(ge=1, le=100_000)
    """The number of components, which are `x[0]`, `x[1]`, ..."""
    constraints: list[ConstraintSpec] = Field(default=[])
    """The functions whose expectations are known. With none, the law is uniform."""
    bounds: list[tuple[float, float]] | None = None
    """`[[lower, upper]]` for all components, or a pair for each. `inf` is allowed. Default: all space."""
    inequalities: Annotated[list[str], Field(max_length=200)] = Field(default=[])
    """Further limits of the support, such as `"x[0]^2 + x[1]^2 < 1"`."""
    equalities: Annotated[list[str], Field(max_length=200)] | None = None
    """Linear relations that every sample meets, such as `"sum(x) = 1"`. The value 0 for the square of a linear function
    states one too."""
    support: Literal["rejection", "reweighting"] = "rejection"
    """`"rejection"` undoes each move that breaks an inequality. With `"reweighting"` the chains run freely, and only
    the points inside count."""
    regularization: Positive | None = None
    """Pulls chains back into the support, by the penalty (violation / regularization)^2 / 2. Reweighting needs it where
    nothing else holds them."""
    start: list[Finite] | None = None
    """A point inside the support, for when none is found. Default: searched for."""

    def problem(self, solver: SolverOptions) -> MaxentProblem:
        lower, upper = self._box()
        # With no constraint the law is uniform, and the means are there to tell how well the chains mix.
        entries = self.constraints or [ConstraintSpec(builtin="mean", multiplier=0)]
        constraints = [
            entry.constraint(self.dimension, f"maxent.constraints[{index}]") for index, entry in enumerate(entries)
        ]
        equalities = [_zero_on_plane(text, index) for index, text in enumerate(self.equalities or [])]
        inequalities = [_positive_inside(text, index) for index, text in enumerate(self.inequalities)]
        # No finite multiplier meets a value at the end of its range. The support meets it instead.
        for index, constraint in enumerate(constraints):
            key = f"maxent.constraints[{index}]"
            if equality := _implied_equality(constraint, self.dimension, key):
                equalities.append(equality)
            elif inequality := _implied_inequality(constraint, self.dimension, key):
                inequalities.append(inequality)
            else:
                continue
            constraints[index] = replace(constraint, targets=np.array([np.nan]))
        support = Support(
            lower=lower,
            upper=upper,
            start=self._start(lower, upper),
            inequalities=inequalities,
            reweight=self.support == "reweighting",
            regularization=self.regularization,
            equalities=equalities,
        )
        return MaxentProblem(constraints, support, solver)

    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each component."""
        pairs = [(-np.inf, np.inf)] if self.bounds is None else self.bounds
        if len(pairs) not in (1, self.dimension):
            raise InputError(
                f"maxent.bounds needs one pair for all components or {self.dimension} pairs, not {len(pairs)}."
            )
        lower, upper = np.broadcast_to(pairs, (self.dimension, 2)).T.astype(float)
        ordered = lower < upper
        if not ordered.all():
            raise InputError(f"maxent.bounds[{np.argmin(ordered)}]: the lower bound has to be below the upper one.")
        return lower, upper

    def _start(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        if self.start is None:
            return None
        start = np.array(self.start)
        if len(start) != self.dimension or not ((lower < start) & (start < upper)).all():
            raise InputError(f"maxent.start needs {self.dimension} numbers, strictly within the bounds.")
        return start


def _positive_inside(inequality: str, index: int) -> str:
    """A formula that is positive where the inequality holds."""
    parts = [part.strip() for part in re.split("([<>])=?", inequality)]
    if len(parts) != 3:
        raise InputError(
            f"maxent.inequalities[{index}] needs one < or >, as in 'x[0] + x[1] < 1'. List each by itself, and "
            "an equality under maxent.equalities."
        )
    left, sign, right = parts
    return f"({right}) - ({left})" if sign == "<" else f"({left}) - ({right})"


def _zero_on_plane(equality: str, index: int) -> str:
    """A formula that is zero where the equality holds."""
    sides = re.split("==?", equality)
    if len(sides) != 2 or re.search("[<>!]", equality):
        raise InputError(f"maxent.equalities[{index}] needs one =, as in 'sum(x) = 1'. List each by itself.")
    return f"({sides[0].strip()}) - ({sides[1].strip()})"


def _implied_equality(constraint: Constraint, dimension: int, key: str) -> str | None:
    """If the square or the size of a linear function is to have the mean zero, that function is always zero."""
    if constraint.kind != "formula" or constraint.targets[0] != 0 or dimension == 1:
        return None
    form = linear_form_within_square(parse_formula(constraint.text, {"x": dimension}, f"{key}.formula"), dimension)
    if form is None:
        return None
    coefficients, constant = form
    terms = [f"{coefficient!r} * x[{index}]" for index, coefficient in enumerate(coefficients.tolist()) if coefficient]
    return " + ".join([*terms, repr(constant)])


def _implied_inequality(constraint: Constraint, dimension: int, key: str) -> str | None:
    """An event with the probability 1 always holds, and one with the probability 0 never does."""
    if constraint.kind != "formula" or constraint.targets[0] not in (0, 1):
        return None
    if not is_event(parse_formula(constraint.text, {"x": dimension}, f"{key}.formula")):
        return None
    return f"({constraint.text}) - 0.5" if constraint.targets[0] else f"0.5 - ({constraint.text})"


class MaxentJob(Job):
    maxent: MaxentOptions
    """What is known of the random vector."""
    solver: SolverOptions = Field(default_factory=SolverOptions)
    """How the law is fitted and sampled. Any key but `tolerance` and `max_iterations` asks for Langevin chains, also
    where quadrature would do."""

    def problem(self) -> MaxentProblem:
        return self.maxent.problem(self.solver)
