"""A PLoM model together with the design that it recommends. Its realizations are the PLoM rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcstoch.core.checks import Check
from hpcstoch.core.model import Block, Evidence, Model
from hpcstoch.io.layout import Layout
from hpcstoch.methods.optimize.checks import OptimizeChecks, of_unused_rows
from hpcstoch.methods.optimize.criteria import Criterion, reported, responses
from hpcstoch.methods.optimize.domain import Domain, plain_domain
from hpcstoch.methods.optimize.enrichment import sets_of
from hpcstoch.methods.optimize.features import Features
from hpcstoch.methods.optimize.prediction import Prediction, designs_of
from hpcstoch.methods.optimize.solution import Solution
from hpcstoch.methods.optimize.study import Study
from hpcstoch.methods.optimize.summary import solution_figures, summary_lines
from hpcstoch.methods.optimize.surface import Surface
from hpcstoch.methods.plom.model import PlomModel
from hpcstoch.parallel.team import Team
from hpcstoch.parallel.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class OptimizeModel(Model):
    """The design that a table of runs recommends. ``optimize_design`` returns it, and ``sample`` draws PLoM rows.

    Attributes
    ----------
    optimum : ndarray
        The best design, (variables,), or the least infeasible one. A category holds the number of its label.
    optimum_by_name : dict
        The same, with the labels themselves.
    objective : float
        The estimated mean of the objective there.
    constraints : ndarray
        Each constraint's estimated mean or probability there.
    feasible : bool
        Whether those estimates meet all constraints.
    design_names : list of str
        The names of the design variables, and then of any other columns that are fixed.
    design : tuple of int
        Their columns in the table.
    criteria : list of Criterion
        The objective, then the constraints.
    solution : Solution
        The whole answer, with its intervals and the designs worth running next.
    domain : Domain or None
        The designs that were searched. None in a result of release 1.
    plom : PlomModel
        The generator of rows like the runs.
    seed : int
        Of the PLoM sets that the answer rests on.
    coordinates : ndarray
        The ends of those sets' chains, (sets, *plom.coordinates_shape).
    """

    method: ClassVar[str] = "optimize"
    shares_blocks: ClassVar[bool] = True

    plom: PlomModel
    seed: int
    coordinates: np.ndarray
    design: tuple[int, ...]
    criteria: list[Criterion]
    solution: Solution
    domain: Domain | None = None

    @property
    def optimum(self) -> NDArray[np.float64]:
        """The best design, or the least infeasible one."""
        return self.solution.answer.design

    @property
    def optimum_by_name(self) -> dict[str, float | str]:
        return self._domain.by_name(self.optimum)

    @property
    def objective(self) -> float:
        return self.solution.objective

    @property
    def constraints(self) -> NDArray[np.float64]:
        """At the optimum, each constraint's mean or probability."""
        return self.solution.answer.values[1:]

    @property
    def feasible(self) -> bool:
        return self.solution.answer.feasible

    @property
    def design_names(self) -> list[str]:
        return [self.plom.names[column] for column in self.design]

    def predict(self, designs: ArrayLike | Mapping[str, ArrayLike], *, data_only: bool = False) -> Prediction:
        """Estimate the objective and the constraints at other designs.

        Parameters
        ----------
        designs
            A data frame or a dict of columns, which are matched by name, or an array (designs, variables) in the
            order of ``design_names``.
        data_only
            Use the runs alone, without the PLoM rows.

        Returns
        -------
        Prediction
            An array (designs, 1 + constraints) whose columns have names. It is NaN outside the data.

        Examples
        --------
        >>> import numpy as np
        >>> import hpcstoch
        >>> x = np.linspace(0, 1, 40)
        >>> runs = np.column_stack([x, x**2])
        >>> model = hpcstoch.optimize_design(runs, names=["x", "cost"], design=["x"], objective="cost", sets=0)
        >>> model.predict([[0.5], [7.0]]).objective.round(2)
        array([0.25,  nan])
        """
        points = designs_of(designs, self._domain.variables)
        with one_thread():
            study = self._study
            queries = study.inputs.standard(points)
            means = np.full((len(points), len(self.criteria)), np.nan)
            inside = ~study.support.outside(queries, study.team)
            surface = self._data_surface if data_only or not self.solution.uses_plom else self._plom_surface
            means[inside] = surface(queries[inside], study.team)
        return reported(self.criteria, study.outputs.physical(means)).view(Prediction)

    @cached_property
    def _study(self) -> Study:
        inputs = Features(self.plom.data, self.design, self.plom.labels)
        return Study(self.plom.data, self.design, partial(responses, self.criteria), Team(), inputs)

    @cached_property
    def _domain(self) -> Domain:
        return self.domain or plain_domain(self.design_names, self._runs, self.solution.searched)

    @property
    def _runs(self) -> np.ndarray:
        """The designs of the data's rows."""
        return self.plom.data[:, list(self.design)]

    @cached_property
    def _data_surface(self) -> Surface:
        return self._study.surface(self.solution.data_only.smoothers)

    @cached_property
    def _plom_surface(self) -> Surface:
        sets = sets_of(self.plom, self.coordinates, self.seed)
        return self._study.surface(self.solution.answer.smoothers, self._study.runs(sets))

    @cached_property
    def _checks(self) -> OptimizeChecks:
        return OptimizeChecks(self.solution, self.criteria, self._domain, self.plom.data, self.design, self.predict)

    @property
    def layout(self) -> Layout:
        return self.plom.layout

    @property
    def block_size(self) -> int:
        return self.plom.block_size

    def independent_groups(self, numbers: np.ndarray) -> np.ndarray:
        return self.plom.independent_groups(numbers)

    def held_blocks(self, seed: int) -> int:
        return len(self.coordinates) if seed == self.seed and self.plom.mixture is None else 0

    def draw(self, seed: int, block: int, team: Team) -> Block:
        if block < self.held_blocks(seed):
            return self.plom.block_of(self.coordinates[block], seed, block)
        return self.plom.draw(seed, block, team)

    def statistics(self, rows: Block, block: int) -> dict[str, ArrayLike]:
        return self.plom.statistics(rows, block)

    def checks(self, evidence: Evidence) -> list[Check]:
        of_rows = self.plom.checks(evidence)
        if not self.solution.uses_plom:
            of_rows = [of_unused_rows(check) for check in of_rows]
        return [*self._checks.checks(), *of_rows]

    def figures(self, evidence: Evidence | None) -> dict[str, Any]:
        plom = self.plom.figures(evidence)
        converged = plom.pop("converged") and self.feasible
        answer = solution_figures(self.solution, self.criteria, self._domain, self._study.inputs)
        return {"converged": converged, **answer, "sets": len(self.coordinates), "plom": plom}

    def summary(self, evidence: Evidence | None) -> list[str]:
        return [*self.plom.summary(evidence), *summary_lines(self.solution, self.criteria, self._domain)]

    def plots(self, evidence: Evidence, first: np.ndarray) -> Iterator[tuple[str, "Figure"]]:
        from hpcstoch.methods.optimize.plots import DesignSpace, plots

        space = DesignSpace(
            solution=self.solution,
            criteria=self.criteria,
            domain=self._domain,
            units=[self.plom.units[column] for column in (*self.design, self.criteria[0].column)],
            designs=self._runs,
            outcomes=self.plom.data[:, self.criteria[0].column],
            sets=len(self.coordinates),
            predict=self.predict,
            predict_from_data=partial(self.predict, data_only=True),
        )
        yield from plots(space)
        yield from self.plom.plots(evidence, first)
