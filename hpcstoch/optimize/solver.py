"""From a table, criteria and bounds to an answer: the steps of the fit that follow PLoM."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from hpcstoch.io.tree import from_tree, to_tree
from hpcstoch.method.context import FitContext
from hpcstoch.optimize.criteria import Criterion, reported, responses
from hpcstoch.optimize.options import Smoothing
from hpcstoch.optimize.regression import Smoother, Surface
from hpcstoch.optimize.resampling import candidates, central, resample
from hpcstoch.optimize.search import Found, global_search, grid_search, violation
from hpcstoch.optimize.study import Study
from hpcstoch.parallel.streams import Purpose, stream

_NEXT_DESIGNS = 5
_SEARCH_KEY = 1 << 31  # of the fit's streams, clear of those that PLoM numbers from 0


@dataclass(frozen=True)
class Answer:
    """The optimum of one estimate of the conditional means. Values are by criterion, the objective first."""

    design: np.ndarray  # (variables,)
    values: np.ndarray  # (criteria,)
    feasible: bool
    smoothers: list[Smoother]
    prediction_errors: np.ndarray  # (criteria,): RMS error for left-out runs, over the response's standard deviation
    evaluations: int


@dataclass(frozen=True)
class Uncertainty:
    """What resampling the original runs says of the answer."""

    intervals: np.ndarray  # (criteria, 2), for the true values at the design
    standard_errors: np.ndarray  # (criteria,)
    design_intervals: np.ndarray  # (variables, 2): where the optima of the resamples lie
    feasible_chance: float


@dataclass(frozen=True)
class NextDesigns:
    designs: np.ndarray  # (some, variables)
    objective: np.ndarray  # (some,)
    standard_errors: np.ndarray
    feasible_chance: np.ndarray
    better_chance: np.ndarray  # of being feasible and, if the answer is too, better than it


@dataclass(frozen=True)
class Solution:
    answer: Answer
    data_only: Answer
    uncertainty: Uncertainty
    next_designs: NextDesigns
    searched: np.ndarray  # (variables, 2): the bounds, cut to the range of the data
    at_edge_of_data: bool  # the search stopped where the data end, short of the bounds


class Solver:
    """All methods are collective. Designs are standardized, but in what ``solve`` returns."""

    def __init__(
        self,
        table: np.ndarray,
        design: Sequence[int],
        criteria: Sequence[Criterion],
        bounds: np.ndarray,
        context: FitContext,
    ) -> None:
        self.criteria, self.context, self.team = criteria, context, context.team
        self.study = study = Study(table, design, partial(responses, criteria), context.team)
        covered = study.inputs.physical(study.support.box.T).T
        self._bounds = bounds
        self._searched = np.column_stack(
            [np.maximum(bounds[:, 0], covered[:, 0]), np.minimum(bounds[:, 1], covered[:, 1])]
        )
        self._box = study.inputs.standard(self._searched.T).T
        self._offset = np.append(0.0, (study.outputs.mean / study.outputs.scale)[1:])

    def solve(self, sets: Sequence[np.ndarray], smoothing: Smoothing, grid: int | None) -> Solution:
        """``sets`` are PLoM tables in the order of the data's rows. With none, the answer is the data-only one."""
        study = self.study
        chosen = self._smoothers("validation", "Cross-validating on the data", study.cross_validated)
        trusted = plain = Surface(study.data, chosen)
        if not smoothing.cross_validated:
            plain = Surface(study.data, study.prescribed(smoothing, study.data))
        elif smoothing.estimator != "auto":
            choose = partial(study.cross_validated, smoothing.estimator)
            plain = Surface(study.data, self._smoothers("data-bandwidths", "Choosing bandwidths", choose))
        found = first = self._search("data-search", plain, grid, np.empty((0, study.data.variables)))
        enriched = plain
        if sets:
            runs = study.runs(sets)
            if smoothing.cross_validated:
                adapt = partial(study.validation.adapt, runs, plain.smoothers)
                enriched = Surface(runs, self._smoothers("bandwidths", "Cross-validating on the PLoM rows", adapt))
            else:
                enriched = Surface(runs, study.prescribed(smoothing, runs))
            found = self._search("search", enriched, grid, np.vstack([first.design, first.rivals[:64]]))
        rows = min(study.validation.rows_for(runs, smoother.degree) for _, runs, smoother in enriched.parts)
        data_only = self._answer(plain, first, rows)
        answer = self._answer(enriched, found, rows) if sets else data_only
        self.context.progress("Resampling the original runs")
        uncertainty, next_designs = self._uncertainty(trusted, found, first)
        return Solution(answer, data_only, uncertainty, next_designs, self._searched, self._at_edge(found.design))

    def _smoothers(self, stage: str, activity: str, choose: Callable[[], list[Smoother]]) -> list[Smoother]:
        self.context.progress(activity)
        return from_tree(list[Smoother], self.context.stage(stage, lambda: {"chosen": to_tree(choose())})["chosen"])

    def _search(self, stage: str, surface: Surface, grid: int | None, starts: np.ndarray) -> Found:
        """Gaps in the data count as one more constraint, since an estimate there says nothing."""

        def evaluate(designs: np.ndarray) -> np.ndarray:
            self.context.progress(f"Searching on {len(surface.runs.points):,} rows")
            excess = self.study.support.excess(designs, self.team)
            return np.column_stack([surface(designs, self.team) + self._offset, np.where(excess > 0, 10, 1e3) * excess])

        def search() -> Found:
            if grid is not None:
                return grid_search(evaluate, self._box, grid)
            random = stream(self.context.seed, Purpose.FIT, _SEARCH_KEY)
            return global_search(evaluate, self._box, starts, surface.query_cost(), random)

        return Found(**self.context.stage(stage, lambda: asdict(search())))

    def _answer(self, surface: Surface, found: Found, rows: int) -> Answer:
        """Its prediction errors are those for the first ``rows`` runs."""
        values, validation = surface(found.design[None], self.team)[0], self.study.validation
        return Answer(
            self._physical(found.design),
            self._reported(values),
            bool(violation(values + self._offset) < 0),
            surface.smoothers,
            np.sqrt(np.mean(validation.residuals(surface, rows) ** 2, axis=0)),
            found.evaluations,
        )

    def _uncertainty(self, surface: Surface, found: Found, data_only: Found) -> tuple[Uncertainty, NextDesigns]:
        study, seed = self.study, self.context.seed
        designs = candidates(np.array([found.design, data_only.design]), found.rivals, self._box, seed)
        designs = designs[np.append(True, study.support.excess(designs[1:], self.team) <= 0)]
        residuals = study.validation.residuals(surface, study.data.count)
        resampled = resample(surface, residuals, designs, self._offset, seed, self.team)
        errors, plausible = resampled.standard_errors * study.outputs.scale, resampled.plausible()
        feasible = violation(plausible) < 0
        better = feasible & ((plausible[..., 0] < plausible[:, :1, 0]) | ~feasible[:, :1])
        picks = resampled.worth_running(_NEXT_DESIGNS, self._box)
        uncertainty = Uncertainty(
            np.sort(self._reported(resampled.intervals()).T, axis=1),
            errors[0],
            self._physical(central(designs[resampled.winners])).T.copy(),
            float(feasible[:, 0].mean()),
        )
        return uncertainty, NextDesigns(
            self._physical(designs[picks]),
            self._reported(resampled.estimates[picks])[:, 0],
            errors[picks, 0],
            feasible[:, picks].mean(axis=0),
            better[:, picks].mean(axis=0),
        )

    def _at_edge(self, design: np.ndarray) -> bool:
        cut = np.abs(self._searched - self._bounds) > 0
        touches = np.abs(design[:, None] - self._box) < 1e-3
        return bool((cut & touches).any() or self.study.support.excess(design[None], self.team)[0] > -0.01)

    def _physical(self, designs: np.ndarray) -> np.ndarray:
        return np.clip(self.study.inputs.physical(designs), self._searched[:, 0], self._searched[:, 1])

    def _reported(self, values: np.ndarray) -> np.ndarray:
        return reported(self.criteria, self.study.outputs.physical(values))
