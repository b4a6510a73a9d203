"""The designs that may be chosen: within bounds, on their levels, and in keeping with the data's exact relations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcstoch.methods.plom.inequalities import Inequality
from hpcstoch.methods.plom.limits import nearest_level

_NEARLY_HALF = 0.499  # a whole number takes the coordinates so far to either side, so each is as easily found
_ROUNDING = 1e-9  # standard deviations by which a derived variable may miss its bounds or levels
_AT_AN_END = 1e-3  # standard deviations
_WIDTH_OF_LEVELS = 3.5  # of a coordinate that runs through levels: that of a standardized uniform variable


@dataclass(frozen=True)
class Variable:
    """The values that one design variable may take. One whose ends are equal is fixed."""

    name: str
    lower: float
    upper: float
    centre: float  # the mean of its runs
    scale: float  # their standard deviation
    whole: bool = False
    levels: np.ndarray | None = None  # sorted, from ``lower`` to ``upper``
    labels: tuple[str, ...] = ()  # the text that its values 0, 1, ... stand for, if any
    cut: tuple[bool, bool] = (False, False)  # whether each end is where the data end, short of what was asked

    @property
    def is_fixed(self) -> bool:
        return self.lower == self.upper

    @property
    def is_discrete(self) -> bool:
        return self.whole or self.levels is not None

    def shown(self, value: float) -> float | str:
        return self.labels[round(value)] if self.labels else float(value)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The values that it may take, nearest to ``values``."""
        if self.levels is not None:
            return self.levels[nearest_level(self.levels, values)]
        return np.clip(values.round() + 0.0 if self.whole else values, self.lower, self.upper)

    @property
    def span(self) -> np.ndarray:
        """The ends of its coordinate, which is what a search moves."""
        if self.levels is not None:
            return np.array([-_NEARLY_HALF, len(self.levels) - 1 + _NEARLY_HALF]) * self._level_step
        reach = _NEARLY_HALF if self.whole else 0.0
        return (np.array([self.lower - reach, self.upper + reach]) - self.centre) / self.scale

    def values_at(self, coordinates: np.ndarray) -> np.ndarray:
        if self.levels is not None:
            return self.levels.take((coordinates / self._level_step).round().astype(int), mode="clip")
        values = self.centre + self.scale * coordinates
        return self.nearest(values) if self.whole else values  # a gradient at a bound looks beyond it

    def coordinates_of(self, values: np.ndarray) -> np.ndarray:
        if self.levels is not None:
            return nearest_level(self.levels, values) * self._level_step
        return (self.nearest(values) - self.centre) / self.scale

    @property
    def _level_step(self) -> float:
        assert self.levels is not None
        return _WIDTH_OF_LEVELS / len(self.levels)


@dataclass(frozen=True)
class Linear:
    """Linear functions of a design."""

    constants: np.ndarray  # (functions,)
    coefficients: np.ndarray  # (functions, variables)

    def __call__(self, designs: np.ndarray) -> np.ndarray:
        return self.constants + designs @ self.coefficients.T


@dataclass(frozen=True)
class Domain:
    """A search moves the coordinates of the ``free`` variables, and the others follow. Designs are in users' units."""

    variables: list[Variable]
    derived: list[int]  # the variables that follow from the others, by the data's exact relations
    derivation: Linear  # their values, from variables that are not derived
    remainders: Linear  # other columns that the design decides and that must not turn negative, over their deviations
    inequalities: tuple[str, ...] = ()  # between design variables, as the user stated them

    @cached_property
    def free(self) -> list[int]:
        return [index for index, each in enumerate(self.variables) if not each.is_fixed and index not in self.derived]

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def ends(self) -> np.ndarray:
        """The least and the greatest value of each variable, (variables, 2)."""
        return np.array([[variable.lower, variable.upper] for variable in self.variables])

    @property
    def box(self) -> np.ndarray:
        """The ends of the coordinates, (free, 2)."""
        return np.array([self.variables[index].span for index in self.free])

    @property
    def is_a_box(self) -> bool:
        """Whether all coordinates in ``box`` give a design that may be chosen."""
        return not (self.derived or len(self.remainders.constants) or self.inequalities)

    def by_name(self, design: np.ndarray) -> dict[str, float | str]:
        """One design for a reader, with labels in place of their numbers."""
        return {each.name: each.shown(value) for each, value in zip(self.variables, design, strict=True)}

    def designs(self, coordinates: np.ndarray) -> np.ndarray:
        """The designs (batch, variables) at ``coordinates`` (batch, free). Some may have an ``excess``."""
        designs = np.tile(self.ends[:, 0], (len(coordinates), 1))
        for index, column in zip(self.free, coordinates.T, strict=True):
            designs[:, index] = self.variables[index].values_at(column)
        return self.completed(designs)

    def completed(self, designs: np.ndarray) -> np.ndarray:
        """``designs`` with their derived variables worked out, in place."""
        designs[:, self.derived] = self.derivation(designs)
        return designs

    def coordinates(self, designs: np.ndarray) -> np.ndarray:
        """Those (batch, free) of the nearest values that the free variables may take."""
        return np.column_stack([self.variables[index].coordinates_of(designs[:, index]) for index in self.free])

    def tidied(self, designs: np.ndarray) -> np.ndarray:
        """``designs`` without the rounding errors that would put a variable off its bounds or levels."""
        return np.column_stack([each.nearest(column) for each, column in zip(self.variables, designs.T, strict=True)])

    def excess(self, designs: np.ndarray) -> np.ndarray:
        """Values (batch, conditions) of order 1 that are all negative for a design that may be chosen."""
        conditions = list(-self.remainders(designs).T)
        for index in self.derived:
            variable = self.variables[index]
            values = designs[:, index]
            conditions.append((variable.lower - values) / variable.scale)
            conditions.append((values - variable.upper) / variable.scale)
            if variable.is_discrete:
                miss = np.abs(variable.nearest(values) - values) / variable.scale
                conditions.append(np.where(miss < _ROUNDING, -1.0, miss))
        conditions += [np.where(inequality.holds(designs), -1.0, 1.0) for inequality in self._inequalities]
        return np.reshape(conditions, (len(conditions), len(designs))).T - _ROUNDING

    def allows(self, designs: np.ndarray) -> np.ndarray:
        """Whether each of the designs that ``designs`` or ``completed`` gave may be chosen."""
        return self.excess(designs).max(axis=1, initial=-1) < 0

    def is_at_a_cut(self, design: np.ndarray) -> bool:
        """Whether a variable has come to the end of the data, where its bounds would let it go on."""
        return any(
            is_cut and abs(value - end) < _AT_AN_END * variable.scale
            for variable, value in zip(self.variables, design, strict=True)
            for is_cut, end in zip(variable.cut, (variable.lower, variable.upper), strict=True)
        )

    @cached_property
    def _inequalities(self) -> list[Inequality]:
        return [Inequality(text, self.names) for text in self.inequalities]


def plain_domain(names: list[str], runs: np.ndarray, ends: np.ndarray) -> Domain:
    """A box of continuous variables, which is all that release 1 searched. ``runs`` is (runs, variables)."""
    variables = [
        Variable(name, low, high, column.mean(), column.std())
        for name, column, (low, high) in zip(names, runs.T, ends, strict=True)
    ]
    nothing = Linear(np.empty(0), np.empty((0, len(names))))
    return Domain(variables, [], nothing, nothing)
