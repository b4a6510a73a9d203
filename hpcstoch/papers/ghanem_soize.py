"""Tables I to III of Ghanem and Soize beside our values. The paper's runs are not published, so ours are drawn anew."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.methods.optimize.enrichment import run_chains, sets_of
from hpcstoch.methods.optimize.options import OptimizeOptions, Smoothing
from hpcstoch.methods.optimize.problem import OptimizeProblem
from hpcstoch.methods.optimize.search import grid_search
from hpcstoch.methods.optimize.study import Study
from hpcstoch.methods.optimize.summary import aligned
from hpcstoch.methods.optimize.surface import Surface
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.problem import PlomProblem
from hpcstoch.papers.applications import RIPPLES, ROSENBROCK, Application
from hpcstoch.parallel.team import Team
from hpcstoch.parallel.threads import one_thread

#: The printed optimum and its objective, by the number of PLoM sets. 0 stands for the data alone.
Printed = dict[int, tuple[float, ...]]

# The true optima of application 1 as printed, without and with its constraints.
_FREE_REFERENCE = (1.11, 1.15, -0.218)
_REFERENCE = (0.74, 0.49, -0.123)
#: By the number of runs.
TABLE_1: dict[int, Printed] = {
    100: {0: (0.74, 0.0, -0.025), 2: (0.64, 0.0, -0.027), 10: (0.68, 0.55, -0.049), 100: (0.68, 0.37, -0.063)},
    400: {0: (0.17, 0.17, 0.008), 2: (0.21, 0.0, -0.085), 10: (0.70, 0.53, -0.067), 100: (0.72, 0.45, -0.107)},
    900: {0: (0.70, 0.0, 0.001), 2: (0.68, 0.55, -0.013), 10: (0.70, 0.49, -0.081), 100: (0.72, 0.49, -0.112)},
}
#: By the number of grid points in each variable.
TABLE_2 = {
    13: (1.0, 1.0, 1.0, 1.0, -0.0001),
    14: (0.9192, 0.85, 0.9192, 0.85, 0.018),
    15: (1.0, 1.0, 1.0, 1.0, -0.0001),
    16: (0.93, 0.87, 0.93, 0.87, 0.0149),
    17: (1.0, 1.0, 1.0, 1.0, -0.0001),
    18: (1.0618, 1.1324, 1.0618, 1.1324, 0.0126),
}
TABLE_3: Printed = {
    0: (1.1071, 1.15, 1.0, 1.15, 1.314),
    2: (1.0857, 1.1286, 1.0214, 1.0429, 1.2663),
    10: (1.0857, 1.15, 1.0214, 1.0429, 0.9453),
    50: (0.9786, 0.9357, 1.0429, 1.1071, 0.7963),
    100: (0.9786, 0.9357, 1.0429, 1.0857, 0.7272),
    300: (0.9786, 0.9357, 1.0429, 1.0857, 0.6715),
    700: (0.9786, 0.9357, 1.0429, 1.1071, 0.6345),
    800: (1.0429, 1.0643, 1.0, 0.9357, 0.3112),
    900: (1.0429, 1.0429, 0.9786, 0.9357, 0.3065),
    1000: (1.0429, 1.0429, 0.9786, 0.9357, 0.3024),
}
_HEADER = ["", "paper: design", "f", "true f", "ours: design", "f", "true f"]


def reproduce(team: Team) -> Iterator[str]:
    """The lines of the three tables. Collective."""
    yield "f is a method's own estimate at its design, and true f the exact expectation there."
    yield "Rows with sets use the paper's estimator and grid, on PLoM rows that keep the data's moments."
    yield ""
    yield "Table I: application 1, on a 60 x 60 grid"
    rows = [
        _reference("reference, no constraints", RIPPLES, _FREE_REFERENCE, grid=60, constrained=False),
        _reference("reference", RIPPLES, _REFERENCE, grid=60),
    ]
    for runs, printed in TABLE_1.items():
        rows += estimates(RIPPLES, runs, printed, grid=60, team=team)
    yield from aligned([_HEADER, *rows])
    yield ""
    yield "Table II: application 2, the best node of a grid"
    rows = [_reference(f"{points}^4 nodes", ROSENBROCK, printed, points) for points, printed in TABLE_2.items()]
    yield from aligned([_HEADER, *rows])
    yield ""
    yield "Table III: application 2, on a 15^4 grid"
    yield from aligned([_HEADER, *estimates(ROSENBROCK, runs=256, printed=TABLE_3, grid=15, team=team)])


def estimates(application: Application, runs: int, printed: Printed, grid: int, team: Team) -> list[list[str]]:
    """A row for each of the paper's, and two for our defaults. Collective."""
    context = FitContext(team, 0)
    variables = application.variables
    with one_thread():
        table = application.runs(runs, seed=0)
        plom = PlomProblem(table, application.names, PlomOptions(transform=False))
        model = OptimizeProblem(plom, OptimizeOptions(**application.options)).fit(context)
        ends = run_chains(model.plom, max(printed), context, model.coordinates)
        sets = sets_of(model.plom, ends, context.seed)
        study = Study(table, range(variables), lambda rows: rows[..., variables:], team)
        rows = []
        for count, theirs in printed.items():
            enriched = study.runs(sets[:count] if count else [table])
            surface = study.surface(study.prescribed(Smoothing(bandwidth="silverman"), enriched), enriched)
            evaluate = partial(_means, study, surface)
            design = grid_search(evaluate, _box(application), grid).design
            source = f"{count} sets" if count else "data only"
            ours = _cells(application, (*design, evaluate(design)[0, 0]))
            rows.append([f"N = {runs}, {source}", *_cells(application, theirs), *ours])
    for label, answer in (("data only", model.solution.data_only), ("answer", model.solution.answer)):
        ours = _cells(application, (*answer.design, answer.values[0]))
        rows.append([f"N = {runs}, defaults, {label}", "", "", "", *ours])
    return rows


def _means(study: Study, surface: Surface, designs: np.ndarray) -> np.ndarray:
    return study.outputs.physical(surface(study.inputs.standard(np.atleast_2d(designs)), study.team))


def _box(application: Application) -> np.ndarray:
    return np.array([application.bounds] * application.variables)


def _reference(
    label: str, application: Application, printed: tuple[float, ...], grid: int, constrained: bool = True
) -> list[str]:
    """The row for the best node of a grid, judged by the true means."""

    def evaluate(designs: np.ndarray) -> np.ndarray:
        means = application.expectation(designs)
        return means if constrained else means[:, :1]

    design = grid_search(evaluate, _box(application), grid).design
    ours = _cells(application, (*design, application.expectation(design)[0]))
    return [label, *_cells(application, printed), *ours]


def _cells(application: Application, optimum: tuple[float, ...]) -> list[str]:
    """The design, its estimated objective and its true one. ``optimum`` is the design followed by the estimate."""
    *design, estimate = optimum
    truth = application.expectation(np.array(design))[0]
    digits = max(application.variables, 2)  # as the paper prints them
    return [" ".join(f"{value:.{digits}f}" for value in design), f"{estimate:z7.4f}", f"{truth:z7.4f}"]
