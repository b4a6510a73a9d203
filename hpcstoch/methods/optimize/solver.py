"""From a table, criteria and bounds to an answer: the steps of the fit that follow PLoM."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.errors import InputError
from hpcstoch.io.store.tree import from_tree, to_tree
from hpcstoch.methods.optimize.criteria import Criterion, reported
from hpcstoch.methods.optimize.domain import Domain
from hpcstoch.methods.optimize.options import Smoothing
from hpcstoch.methods.optimize.polynomials import ESTIMATORS
from hpcstoch.methods.optimize.regression import Smoother
from hpcstoch.methods.optimize.resampling import Resampled, candidates, central, resample
from hpcstoch.methods.optimize.search import SearchResult, global_search, grid_search, violation
from hpcstoch.methods.optimize.selection import choose_estimators, contest
from hpcstoch.methods.optimize.solution import Answer, NextDesigns, Solution, Uncertainty
from hpcstoch.methods.optimize.study import Study
from hpcstoch.methods.optimize.surface import Estimator, Surface
from hpcstoch.parallel.streams import Purpose, stream

_NEXT_DESIGNS = 5
_SEARCH_KEY = 2**31  # of the fit's streams, clear of those that PLoM numbers from 0
_REUSED_DESIGNS = 64  # the best of the search on the data, from which the search on PLoM rows starts
_STARTING_RUNS = 512  # the search starts from these too where most of its box is barred, as that of a mixture is

# The constraint that keeps a search among the runs is ``Support.excess`` times one of these. The first makes a gap
# worse than a broken limit. The second puts the constraint far below the others wherever there are runs.
_GAP_SLOPE = 10
_INSIDE_SLOPE = 1e3
_EDGE_EXCESS = -0.01  # a design so near to a gap is at the edge of the data


class Solver:
    """Finds the best design of ``domain`` by ``criteria``, whose responses ``study`` holds.

    All methods are collective. They work on the domain's coordinates, and ``solve`` returns the user's units.
    """

    def __init__(self, study: Study, criteria: Sequence[Criterion], domain: Domain, context: FitContext) -> None:
        self.study = study
        self.criteria = criteria
        self.domain = domain
        self.context = context
        self.team = context.team
        # Added to standardized means, this puts the limit of each constraint at 0.
        self._offset = np.append(0.0, (study.outputs.mean / study.outputs.scale)[1:])

    def solve(self, runs: np.ndarray, sets: Sequence[np.ndarray], smoothing: Smoothing, grid: int | None) -> Solution:
        """``runs`` are the data's designs. ``sets`` are PLoM tables in the order of the data's rows, if any."""
        study = self.study
        domain = self.domain
        smoothers = []
        if smoothing.has_polynomials:
            smoothers = self._stage(Smoother, "validation", "Cross-validating on the data", study.cross_validated)
        validated = self._validated_surface(smoothers, smoothing)
        if not smoothing.cross_validated:
            smoothers = study.prescribed(smoothing, study.data)
        elif smoothing.estimator in ESTIMATORS:
            choose = partial(study.cross_validated, smoothing.estimator)
            smoothers = self._stage(Smoother, "data-bandwidths", "Choosing bandwidths", choose)
        is_polynomial = not smoothing.cross_validated or smoothing.estimator in ESTIMATORS
        data_surface = study.surface(smoothers) if is_polynomial else validated

        starting_runs = 0 if domain.is_a_box else _STARTING_RUNS
        starts = domain.coordinates(runs[study.order[:starting_runs]])
        data_search = self._search("search-on-data", data_surface, grid, starts)
        found = data_search
        plom_errors = None
        uses_plom = False
        if sets and smoothing.has_polynomials:
            plom_surface = self._plom_surface(sets, smoothers, smoothing)
            data_errors, plom_errors, plom_wins = contest(study, data_surface, plom_surface)
            uses_plom = plom_wins or not smoothing.cross_validated
        else:
            residuals = study.residuals(data_surface, study.affordable_rows(data_surface))
            data_errors = np.sqrt(np.mean(residuals**2, axis=0))
        data_only = self._answer(data_surface, data_search, data_errors)
        answer = data_only
        if uses_plom and plom_errors is not None:
            starts = np.vstack([data_search.design, data_search.rivals[:_REUSED_DESIGNS]])
            found = self._search("search-on-plom", plom_surface, grid, starts)
            answer = self._answer(plom_surface, found, plom_errors)

        self.context.progress("Resampling the original runs")
        rivals = self._candidates(found, data_search)
        resampled = resample(
            validated,
            study.residuals(validated),
            self._points(rivals),
            offset=self._offset,
            seed=self.context.seed,
            team=self.team,
        )
        uncertainty = self._uncertainty(resampled, rivals)
        return Solution(
            objective=uncertainty.objective if smoothing.cross_validated else float(answer.values[0]),
            answer=answer,
            data_only=data_only,
            uses_plom=uses_plom,
            plom_errors=plom_errors,
            uncertainty=uncertainty,
            next_designs=self._next_designs(resampled, rivals),
            searched=domain.ends,
            at_edge_of_data=domain.is_at_a_cut(answer.design) or bool(self._gap(found.design[None])[0] > _EDGE_EXCESS),
        )

    def _validated_surface(self, smoothers: list[Smoother], smoothing: Smoothing) -> Surface:
        """The best means from the runs alone. The intervals rest on them, whatever polynomial the user prescribes."""
        wanted = "auto" if smoothing.estimator in ESTIMATORS else smoothing.estimator
        choose = partial(choose_estimators, self.study, wanted, smoothers)
        return self.study.surface(self._stage(Estimator, "estimators", "Comparing estimators", choose))

    def _plom_surface(self, sets: Sequence[np.ndarray], smoothers: list[Smoother], smoothing: Smoothing) -> Surface:
        study = self.study
        runs = study.runs(sets)
        if not smoothing.cross_validated:
            return study.surface(study.prescribed(smoothing, runs), runs)
        adapt = partial(study.validation.adapt, runs, smoothers)
        return study.surface(self._stage(Smoother, "bandwidths", "Cross-validating on the PLoM rows", adapt), runs)

    def _stage(self, kind: Any, name: str, activity: str, choose: Callable[[], Sequence[Estimator]]) -> list[Any]:
        """The estimators of ``kind`` that ``choose`` gives, which a resumed fit does not choose again."""
        self.context.progress(activity)
        stored = self.context.stage(name, lambda: {"chosen": to_tree(choose())})
        return [*from_tree(list[kind], stored["chosen"])]

    def _search(self, stage: str, surface: Surface, grid: int | None, starts: np.ndarray) -> SearchResult:
        """Gaps in the data count as one more constraint, since an estimate there says nothing."""
        domain = self.domain

        def evaluate(coordinates: np.ndarray) -> np.ndarray:
            self.context.progress(f"Searching on {len(surface.runs.points):,} rows")
            points = self._points(coordinates)
            excess = self.study.support.excess(points, self.team)
            in_gap = np.where(excess > 0, _GAP_SLOPE, _INSIDE_SLOPE) * excess
            return np.column_stack([surface(points, self.team) + self._offset, in_gap])

        def barriers(coordinates: np.ndarray) -> np.ndarray:
            return domain.excess(domain.designs(coordinates))

        def search() -> SearchResult:
            if grid is not None:
                return grid_search(evaluate, domain.box, grid, barriers)
            random = stream(self.context.seed, Purpose.FIT, _SEARCH_KEY)
            return global_search(evaluate, domain.box, starts, surface.query_cost(), random, barriers)

        found = SearchResult(**self.context.stage(stage, lambda: asdict(search())))
        if not domain.allows(domain.designs(found.design[None]))[0]:
            raise InputError(
                "no design was found that keeps the relations and inequalities between the variables, with these "
                f"bounds, levels and fixed values. Allow more values{', or leave `grid` out' if grid else ''}."
            )
        return found

    def _answer(self, surface: Surface, found: SearchResult, errors: np.ndarray) -> Answer:
        values = surface(self._points(found.design[None]), self.team)[0]
        return Answer(
            design=self._designs(found.design[None])[0],
            values=self._reported(values),
            feasible=bool(violation(values + self._offset) < 0),
            smoothers=surface.estimators,
            prediction_errors=errors,
        )

    def _candidates(self, found: SearchResult, data_only: SearchResult) -> np.ndarray:
        """The answer, wherever it lies, and then the distinct designs among the runs that might beat it."""
        domain = self.domain
        rivals = candidates(np.array([found.design, data_only.design]), found.rivals, domain.box, self.context.seed)
        designs = domain.designs(rivals)
        firsts = np.sort(np.unique(designs, axis=0, return_index=True)[1])
        is_usable = domain.allows(designs) & (self._gap(rivals) <= 0)
        is_usable[0] = True
        return domain.coordinates(designs[firsts[is_usable[firsts]]])

    def _uncertainty(self, resampled: Resampled, rivals: np.ndarray) -> Uncertainty:
        at_answer = resampled.at_answer()
        feasible = violation(resampled.plausible()[:, 0]) < 0
        return Uncertainty(
            objective=float(self._reported(np.median(at_answer, axis=0))[0]),
            intervals=np.sort(self._reported(central(at_answer)).T, axis=1),
            standard_errors=resampled.standard_errors[0] * self.study.outputs.scale,
            design_intervals=self.domain.tidied(central(self._designs(rivals[resampled.winners]))).T.copy(),
            feasible_chance=float(feasible.mean()),
        )

    def _next_designs(self, resampled: Resampled, rivals: np.ndarray) -> NextDesigns:
        picks = resampled.worth_running(_NEXT_DESIGNS, rivals / np.ptp(self.domain.box, axis=1))
        plausible = resampled.plausible()
        feasible = violation(plausible) < 0
        below_answer = plausible[..., 0] < plausible[:, :1, 0]
        answer_infeasible = ~feasible[:, :1]
        better = feasible & (below_answer | answer_infeasible)
        return NextDesigns(
            designs=self._designs(rivals[picks]),
            objective=self._reported(resampled.estimates[picks])[:, 0],
            standard_errors=resampled.standard_errors[picks, 0] * self.study.outputs.scale[0],
            feasible_chance=feasible[:, picks].mean(axis=0),
            better_chance=better[:, picks].mean(axis=0),
        )

    def _points(self, coordinates: np.ndarray) -> np.ndarray:
        return self.study.inputs.standard(self.domain.designs(coordinates))

    def _gap(self, coordinates: np.ndarray) -> np.ndarray:
        return self.study.support.excess(self._points(coordinates), self.team)

    def _designs(self, coordinates: np.ndarray) -> np.ndarray:
        return self.domain.tidied(self.domain.designs(coordinates))

    def _reported(self, values: np.ndarray) -> np.ndarray:
        return reported(self.criteria, self.study.outputs.physical(values))
