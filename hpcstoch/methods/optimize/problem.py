"""A table, a design problem on its columns, and the order of the fit."""

from dataclasses import replace
from functools import partial

from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import Estimate, Problem
from hpcstoch.methods.optimize import gaussian_process
from hpcstoch.methods.optimize.bandwidth import degrees_for
from hpcstoch.methods.optimize.criteria import Criterion, responses
from hpcstoch.methods.optimize.domain_spec import DomainSpec
from hpcstoch.methods.optimize.enrichment import run_chains, sets_of
from hpcstoch.methods.optimize.features import Features
from hpcstoch.methods.optimize.model import OptimizeModel
from hpcstoch.methods.optimize.options import OptimizeOptions, column_index, require_order, varying_columns
from hpcstoch.methods.optimize.regression import query_cost
from hpcstoch.methods.optimize.resampling import RESAMPLES
from hpcstoch.methods.optimize.search import BUDGET_SECONDS
from hpcstoch.methods.optimize.solver import Solver
from hpcstoch.methods.optimize.study import Study
from hpcstoch.methods.plom.model import PlomModel
from hpcstoch.methods.plom.problem import PlomProblem

_FEWEST_FAILURES = 10  # runs that break a limit, to estimate the probability of that

# For the estimate of costs: the counts of a typical fit, and rough costs on one core.
_SEARCH_QUERIES = 3000
_CANDIDATES = 1000  # designs at which the bootstrap is evaluated
_ARRAYS_PER_CANDIDATE = 4  # of the bootstrap, each with a value for every resample and criterion
_LEFT_OUT_RUNS = 1000  # in one trial of a bandwidth
_LADDER_TRIALS = 30
_TRIALS_PER_VARIABLE = 6
_CACHED_SUMMAND_BYTES = 2e8
_TUNING_SECONDS_PER_PAIR = 3e-6  # of the runs on which a Gaussian process is tuned
_FACTOR_SECONDS_PER_CUBED_RUNS = 1e-10


class OptimizeProblem(Problem[OptimizeModel]):
    """``plom`` holds the table, and may be fitted already. ``prefix`` leads the name of a key in messages."""

    def __init__(self, plom: PlomProblem | PlomModel, options: OptimizeOptions, prefix: str = "") -> None:
        self.plom = plom
        self.options = options = options.with_full_names(plom.names)
        table = plom.data
        names = list(plom.names)
        self.design = varying_columns(table, options.design, names, f"{prefix}design")
        self.design += varying_columns(table, options.variables[len(self.design) :], names, f"{prefix}fixed")
        (objective,) = varying_columns(table, [options.objective], names, f"{prefix}objective")
        self.inputs = Features(table, self.design, plom.labels)
        options.require_fit(table, self.inputs, prefix)
        self.criteria = [Criterion(options.objective, objective, options.maximize)]
        notes = list(plom.notes) if isinstance(plom, PlomProblem) else []
        for index, constraint in enumerate(options.constraints):
            column = column_index(constraint.column, names, f"{prefix}constraints[{index}]")
            above = constraint.above is not None
            limit = constraint.above if above else constraint.below
            self.criteria.append(Criterion(constraint.column, column, above, limit, constraint.probability))
            if constraint.probability and (1 - constraint.probability) * len(table) < _FEWEST_FAILURES:
                notes.append(
                    f"{len(table):,} runs cannot confirm a probability of {constraint.probability:g} for "
                    f"'{constraint.column}': even at one design, fewer than {_FEWEST_FAILURES} of them "
                    "would break the limit."
                )
        require_order(plom.labels, [criterion.column for criterion in self.criteria], names)
        spec = DomainSpec(plom, self.design, options, prefix)
        self.domain = spec.domain
        self.notes = [*notes, *spec.notes]

    def default_samples(self) -> int:
        return max(self.options.sets, 1) * len(self.plom.data)

    def estimate(self, ranks: int) -> Estimate:
        already_fitted = Estimate(len(self.plom.names), memory_bytes=0, model_bytes=0, fit_seconds=0, sample_seconds=0)
        plom = self.plom.estimate(ranks) if isinstance(self.plom, PlomProblem) else already_fitted
        runs, columns = self.plom.data.shape
        variables = len(self.inputs)
        criteria = len(self.criteria)
        plom_rows = self.options.sets * runs
        degree = max(degrees_for(runs, variables))
        data_query_seconds = criteria * query_cost(runs, variables, 1, degree)
        plom_query_seconds = criteria * query_cost(plom_rows, variables, 1, degree)
        if self.options.grid:
            search_queries = self.options.grid ** len(self.domain.free)
        else:
            search_queries = min(_SEARCH_QUERIES, 2 * BUDGET_SECONDS / plom_query_seconds)
        bandwidth_trials = _LADDER_TRIALS + _TRIALS_PER_VARIABLE * variables
        chain_seconds = plom_rows * plom.sample_seconds
        validation_seconds = data_query_seconds * (runs + min(runs, _LEFT_OUT_RUNS) * bandwidth_trials)
        search_seconds = (search_queries + _CANDIDATES) * plom_query_seconds
        row_values = plom_rows * (columns + 3 * variables + 4 * criteria)
        bootstrap_values = RESAMPLES * (2 * runs + _ARRAYS_PER_CANDIDATE * _CANDIDATES * criteria)
        process_runs = runs if gaussian_process.suits(runs, variables) else 0
        process_values = (criteria + 4) * process_runs**2
        tuning_seconds = _TUNING_SECONDS_PER_PAIR * min(process_runs, gaussian_process.TUNING_RUNS) ** 2
        process_seconds = criteria * (tuning_seconds + _FACTOR_SECONDS_PER_CUBED_RUNS * process_runs**3)
        return replace(
            plom,
            memory_bytes=plom.memory_bytes
            + 8.0 * (row_values + bootstrap_values + process_values)
            + _CACHED_SUMMAND_BYTES,
            fit_seconds=plom.fit_seconds + chain_seconds + validation_seconds + process_seconds + search_seconds,
        )

    def fit(self, context: FitContext) -> OptimizeModel:
        options = self.options
        plom = self.plom if isinstance(self.plom, PlomModel) else self.plom.fit(context)
        ends = context.stage("sets", lambda: {"ends": run_chains(plom, options.sets, context)})["ends"]
        study = Study(plom.data, self.design, partial(responses, self.criteria), context.team, self.inputs)
        solver = Solver(study, self.criteria, self.domain, context)
        sets = sets_of(plom, ends, context.seed)
        solution = solver.solve(plom.data[:, self.design], sets, options, options.grid)
        return OptimizeModel(
            plom=plom,
            seed=context.seed,
            coordinates=ends,
            design=tuple(self.design),
            criteria=self.criteria,
            solution=solution,
            domain=self.domain,
        )
