"""The solver ``direct``, which minimizes the error itself, by L-BFGS.

The Gaussian correlation is U U^T, where U is a free matrix with its rows scaled to unit length. So every iterate is a
valid correlation matrix, and the minimization has no constraints. A rank keeps only its tiles of the target and of all
that L-BFGS stores: see ``misfit``.
"""

from functools import partial
from typing import Any

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.io.store.tree import Tree
from hpcstoch.methods.itam.correlation import TranslatedCorrelation
from hpcstoch.methods.itam.misfit import Misfit
from hpcstoch.methods.itam.options import ItamOptions
from hpcstoch.methods.itam.solution import Solution, has_settled
from hpcstoch.numerics.lbfgs import CurvaturePair, LbfgsState, descend

_CHECKPOINT = "descent"
_WHOLE_FACTORS = 4  # matrices of the size of U that a rank may hold: the start, the tiles that it reads, the result
_SHARED_FACTORS = 11  # and those that the ranks divide among them


def descent_bytes(points: int, modes: int, ranks: int) -> float:
    """The peak memory of ``minimize`` on one rank, with its blocks of the target and of the pulls."""
    half_matrices = 2 if ranks == 1 else 6 / ranks  # each block of the pulls is also sent and received, twice at most
    return 8.0 * points * (modes * (_WHOLE_FACTORS + _SHARED_FACTORS / ranks) + half_matrices * points / 2)


def minimize(
    correlation: TranslatedCorrelation, start: np.ndarray, options: ItamOptions, context: FitContext
) -> Solution:
    """Descend from the factor ``start`` to a local minimum of the error. Collective."""
    points, modes = start.shape
    context.require_memory(descent_bytes(points, modes, context.team.size))
    misfit = Misfit(correlation, modes)
    state, history = _first_state(start, misfit, context)

    at_minimum = False
    while not has_settled(history, options.tolerance) and len(history) <= options.max_iterations:
        at_minimum = not descend(state, misfit, misfit.tiles)
        if at_minimum:
            break
        history.append(misfit.error_percent(state.loss))
        context.progress(f"iteration {len(history) - 1}: error {history[-1]:.4f}%")
        context.checkpoint(_CHECKPOINT, partial(_as_checkpoint, state, history, misfit, context))
    converged = at_minimum or has_settled(history, options.tolerance)
    return Solution(misfit.factor(state.position), np.array(history), converged)


def _first_state(start: np.ndarray, misfit: Misfit, context: FitContext) -> tuple[LbfgsState, list[float]]:
    """This rank's tiles of the state, and the errors so far: from a checkpoint if any, or else at ``start``."""
    stored = context.restore(_CHECKPOINT)
    if not stored:
        free = misfit.part(start)
        loss, gradient = misfit(free)
        return LbfgsState(free, loss, gradient), [misfit.error_percent(loss)]

    def own_tiles(array: Any) -> np.ndarray:
        """Release 1 stored plain matrices."""
        return misfit.filled_up(array[misfit.tiles.own]) if stored.get("in_tiles") else misfit.part(array)

    pairs = [CurvaturePair(*pair) for pair in stored["pairs"]]
    whole = LbfgsState(stored["free"], stored["loss"], stored["gradient"], pairs)
    return whole.map_arrays(own_tiles), stored["history"]


def _as_checkpoint(state: LbfgsState, history: list[float], misfit: Misfit, context: FitContext) -> Tree:
    stored = state.map_arrays(lambda part: context.in_parts(misfit.tiles, misfit.trimmed(part)))
    return {
        "in_tiles": True,
        "free": stored.position,
        "loss": stored.loss,
        "gradient": stored.gradient,
        "pairs": [list(pair) for pair in stored.pairs],
        "history": history,
    }
