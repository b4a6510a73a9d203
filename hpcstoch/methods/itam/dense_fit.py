"""The fit that holds the whole correlation matrix of the scores, and finds the best valid one."""

from dataclasses import dataclass, replace

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.gaussian.dense.cholesky import try_cholesky
from hpcstoch.gaussian.dense.factors import nearby_factor, truncate
from hpcstoch.io.store.tree import from_tree, to_tree
from hpcstoch.methods.itam import direct_solver, paper_solver
from hpcstoch.methods.itam.correlation import Errors, TranslatedCorrelation, checked_points
from hpcstoch.methods.itam.diagnostics import CheckedPoints, Compatibility
from hpcstoch.methods.itam.options import ItamOptions
from hpcstoch.methods.itam.solution import Fit, Solution
from hpcstoch.parallel.node_memory import held_once

#: The name of the first stage.
START = "start"

_MOST_CHECKED_POINTS = 128  # the statistics of a block grow as the square of their number
# A valid target may be singular, and its entries rounded to about this. That moves an eigenvalue by up to about so
# much times the root of the number of points.
_TARGET_ROUNDING = 1e-5


@dataclass(frozen=True)
class Start:
    """The Gaussian correlation that meets each cell by itself. The stage ``start`` stores it under these names."""

    factor: np.ndarray  # of that matrix if it is positive definite, or else of a valid one near it
    triangular: bool  # whether it is, in which case no other does better
    reach: Compatibility
    errors: np.ndarray  # the ``Errors`` of that matrix


def fit_dense(correlation: TranslatedCorrelation, std: np.ndarray, options: ItamOptions, context: FitContext) -> Fit:
    """``std`` is that of the marginal laws of the points that vary. Collective."""
    start = from_tree(Start, context.stage(START, lambda: to_tree(start_of(correlation, std, context))))
    triangular = start.triangular and options.solver == "direct"
    if triangular:
        errors = Errors(*start.errors.tolist())
        solution = Solution(start.factor, history=np.array([errors.correlation]), converged=True)
    else:
        if options.solver == "direct":
            solution = direct_solver.minimize(correlation, start.factor, options, context)
        else:
            solution = paper_solver.iterate(correlation, options, context)
        errors = correlation.errors(solution.factor, std)

    factor = solution.factor
    untruncated_errors = errors
    variance_kept = 1.0
    if options.truncates:
        context.progress("truncating the Karhunen-Loeve expansion")
        factor, variance_kept = context.team.on_root(
            lambda: truncate(solution.factor, options.modes, options.variance_kept)
        )
        errors = correlation.errors(factor, std)
        triangular = False

    return Fit(
        factor=held_once(context.team, lambda: np.ascontiguousarray(factor)),
        triangular=triangular,
        converged=solution.converged,
        history=solution.history,
        errors=errors,
        untruncated_errors=untruncated_errors,
        variance_kept=variance_kept,
        compatibility=start.reach,
        checked=_checked_points(correlation, factor),
    )


def start_of(correlation: TranslatedCorrelation, std: np.ndarray, context: FitContext) -> Start:
    """Invert the distortion of each cell, and factor the result, or a valid matrix near it. Collective."""
    # The Gaussian correlation gives way to its factor under the same name, so that only one of them is ever kept.
    matrix, errors, compatibility = correlation.invert(std, context.progress)
    context.progress("factoring the Gaussian correlation")
    triangular = try_cholesky(matrix, context.team)
    if not triangular:
        matrix, least_eigenvalue = nearby_factor(matrix, context)
        compatibility = replace(compatibility, least_eigenvalue=least_eigenvalue)
    if compatibility.cells_beyond or compatibility.gaussian_indefinite:
        compatibility = replace(compatibility, target_indefinite=_target_is_indefinite(correlation))
    return Start(factor=matrix, triangular=triangular, reach=compatibility, errors=np.array(errors))


def _target_is_indefinite(correlation: TranslatedCorrelation) -> bool:
    """Whether the target has an eigenvalue that is more negative than rounding explains. Collective."""
    target = correlation.target()
    target[np.diag_indices_from(target)] += _TARGET_ROUNDING * np.sqrt(len(target))
    return not try_cholesky(target, correlation.team)


def _checked_points(correlation: TranslatedCorrelation, factor: np.ndarray) -> CheckedPoints:
    """All points of a small problem. Of a large one, some that are spread evenly and the most correlated with each."""
    chosen = np.arange(len(correlation))
    if len(correlation) > _MOST_CHECKED_POINTS:
        for_each = 2 if correlation.components == 1 else 3
        spread = np.linspace(0, len(correlation) - 1, _MOST_CHECKED_POINTS // for_each).round().astype(int)
        known = np.union1d(spread, correlation.companions(spread))
        strength = np.abs(correlation.target_rows(spread))
        strength[:, known] = -1
        chosen = np.union1d(known, strength.argmax(axis=1))
    return checked_points(correlation.among(chosen), factor[chosen] @ factor[chosen].T)
