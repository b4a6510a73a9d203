"""The objective, the feasible region, the runs and the optimum."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, panels, plain, with_units
from hpcstoch.methods.optimize.criteria import Criterion
from hpcstoch.methods.optimize.domain import Domain, Variable
from hpcstoch.methods.optimize.prediction import Prediction
from hpcstoch.methods.optimize.resampling import CONFIDENCE
from hpcstoch.methods.optimize.solution import Solution

_MOST_SLICES = 12
_MOST_DOTS = 20  # more levels of a variable make a curve
_MOST_RUNS = 1500
_RUNS_NEAR_A_SLICE = 40
_CONTOUR_POINTS = 71  # along each variable
_LEVEL_LENGTH = 16  # characters
_OPTIMUM = "#D55E00"
_INFEASIBLE: dict[str, Any] = {"color": "#999999", "alpha": 0.3, "linewidth": 0}
_VEIL = (1.0, 1.0, 1.0, 0.6)


@dataclass(frozen=True)
class DesignSpace:
    """The runs, the estimates between them and the answer, in the user's units."""

    solution: Solution
    criteria: Sequence[Criterion]  # the objective, then the constraints
    domain: Domain
    units: Sequence[str]  # of each design variable, and then of the objective
    designs: np.ndarray  # (runs, variables)
    outcomes: np.ndarray  # (runs,): the objective of each run
    sets: int  # of PLoM rows
    predict: Callable[[np.ndarray], Prediction]
    predict_from_data: Callable[[np.ndarray], Prediction]

    @property
    def answer_label(self) -> str:
        return "optimum" if self.solution.answer.feasible else "least infeasible design"

    def axis_label(self, index: int) -> str:
        """Of a design variable, or of the objective for -1."""
        name = [*self.domain.names, self.criteria[0].name][index]
        return with_units(name, self.units[index])

    def varied(self, values: dict[int, np.ndarray]) -> np.ndarray:
        """The optimum with other ``values`` for some free variables, which the derived ones follow."""
        count = len(next(iter(values.values())))
        designs = np.tile(self.solution.answer.design, (count, 1))
        designs[:, list(values)] = np.column_stack(list(values.values()))
        return self.domain.completed(designs)

    def estimates(self, designs: np.ndarray, *, data_only: bool = False) -> Prediction:
        """NaN for a design that may not be chosen."""
        values = (self.predict_from_data if data_only else self.predict)(designs)
        values[~self.domain.allows(designs)] = np.nan
        return values


def plots(space: DesignSpace) -> Iterator[tuple[str, Figure]]:
    free = [space.domain.variables[index] for index in space.domain.free]
    if len(free) == 2 and not any(variable.is_discrete for variable in free):
        yield "objective", _contours(space)
    yield "slices", _slices(space)


def _feasible(constraints: Sequence[Criterion], values: np.ndarray) -> np.ndarray:
    """Whether each row of ``values`` (designs, constraints) meets them all."""
    return np.all([constraint.holds(column) for constraint, column in zip(constraints, values.T, strict=True)], axis=0)


def _worst_margin(constraints: Sequence[Criterion], values: np.ndarray) -> np.ndarray:
    """A continuous measure of each row of ``values`` that is positive where a constraint is broken."""
    margins = []
    for constraint, column in zip(constraints, values.T, strict=True):
        distance = np.abs(column - constraint.bound)
        margin = np.where(constraint.holds(column), -distance, distance)
        margins.append(margin / (np.nanstd(margin) or 1))
    return np.max(margins, axis=0)


def _contours(space: DesignSpace) -> Figure:
    solution = space.solution
    objective, *constraints = space.criteria
    shown = space.domain.free
    first, second = np.meshgrid(*(np.linspace(low, high, _CONTOUR_POINTS) for low, high in solution.searched[shown]))
    nodes = space.varied({shown[0]: first.ravel(), shown[1]: second.ravel()})
    estimates = {}
    if solution.uses_plom:
        estimates[f"With {space.sets} PLoM sets"] = space.estimates(nodes)
    estimates["Data only" if solution.uses_plom else ""] = space.estimates(nodes, data_only=True)
    low, high = np.nanquantile([values.objective for values in estimates.values()], [0.002, 0.998])
    levels = MaxNLocator(24).tick_values(low, high)

    figure, axes = panels(len(estimates), f"Estimated {plain(objective.label)}", size=(5.6, 5.2))
    for axis, (title, values) in zip(axes, estimates.items(), strict=True):
        filled = axis.contourf(first, second, values.objective.reshape(first.shape), levels, extend="both")
        if constraints:
            worst = _worst_margin(constraints, values.constraints).reshape(first.shape)
            axis.contourf(first, second, worst, [0, np.inf], colors=[_VEIL], hatches=["//"])
        axis.plot(*space.designs[:_MOST_RUNS, shown].T, ".", color=TARGET, markersize=2, label="runs")
        marks: dict[str, Any] = {"linestyle": "", "markeredgecolor": "black"}
        axis.plot(*solution.next_designs.designs[:, shown].T, "^", color="white", label="worth running next", **marks)
        if solution.uses_plom:
            axis.plot(*solution.data_only.design[shown], "s", color=FITTED, markersize=8, label="data only", **marks)
        axis.plot(*solution.answer.design[shown], "*", color=_OPTIMUM, markersize=15, label=space.answer_label, **marks)
        axis.set(title=title, xlim=solution.searched[shown[0]], ylim=solution.searched[shown[1]])
        axis.set(xlabel=space.axis_label(shown[0]), ylabel=space.axis_label(shown[1]))
    figure.colorbar(filled, ax=axes, label=with_units(objective.label, space.units[-1]))
    veil = Patch(facecolor=_VEIL, edgecolor="black", hatch="//", label="infeasible")
    legend_below(figure, [veil] if constraints else [])
    return figure


def _steps(variable: Variable, count: int) -> np.ndarray:
    if variable.levels is not None and len(variable.levels) <= count:
        return variable.levels
    return np.unique(variable.nearest(np.linspace(variable.lower, variable.upper, count)))


def _slices(space: DesignSpace) -> Figure:
    """The objective along each free variable, with the other free ones at the optimum."""
    solution = space.solution
    optimum = solution.answer.design
    objective, *constraints = space.criteria
    domain = space.domain
    count = min(len(domain.free), _MOST_SLICES)
    points = 81 if count <= 4 else 21  # an estimate in many variables is costly
    shown_runs = _MOST_RUNS if len(domain.variables) - len(domain.derived) == 1 else _RUNS_NEAR_A_SLICE
    squared_offsets = ((space.designs - optimum) / space.designs.std(axis=0)) ** 2
    squared_offsets[:, domain.derived] = 0
    low, high = solution.uncertainty.intervals[0]

    figure, axes = panels(count, f"Estimated {plain(objective.label)} through the {space.answer_label}")
    for index, axis in zip(domain.free[:count], axes, strict=True):
        variable = domain.variables[index]
        steps = _steps(variable, points)
        designs = space.varied({index: steps})
        values = space.estimates(designs)
        is_dotted = variable.labels or (variable.is_discrete and len(steps) <= _MOST_DOTS)
        curve: dict[str, Any] = {"marker": "o", "linestyle": ""} if is_dotted else {}
        near = np.argsort(squared_offsets.sum(axis=1) - squared_offsets[:, index])[:shown_runs]
        observed = space.designs[near, index], space.outcomes[near]
        axis.plot(*observed, ".", color=TARGET, markersize=3, alpha=0.6, label="runs nearest to the slice")
        axis.plot(steps, values.objective, color=SAMPLED, label="estimate", **curve)
        if solution.uses_plom:
            from_data = space.estimates(designs, data_only=True).objective
            axis.plot(steps, from_data, color=FITTED, label="without PLoM rows", **({"linestyle": "--"} | curve))
        if constraints:
            infeasible = ~_feasible(constraints, values.constraints) & ~values.outside
            band = axis.get_xaxis_transform()
            axis.fill_between(steps, 0, 1, infeasible, transform=band, label="infeasible", **_INFEASIBLE)
        place = optimum[index]
        axis.plot([place, place], [low, high], "_-", color=_OPTIMUM, label=f"{CONFIDENCE:.0%} interval")
        axis.plot(place, solution.objective, "*", color=_OPTIMUM, markersize=12, label=space.answer_label)
        axis.set(xlabel=space.axis_label(index), ylabel=space.axis_label(-1))
        if variable.labels:
            axis.set_xticks(range(len(variable.labels)), [plain(label, _LEVEL_LENGTH) for label in variable.labels])
    legend_below(figure)
    return figure
