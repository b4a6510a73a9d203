"""L-BFGS, the limited-memory quasi-Newton method, for an unknown matrix of which each rank keeps only some rows.

It suits a loss that is never negative, and unknowns of about equal size, far from zero. The caller makes the steps one
by one, and so decides when to stop and when to store the state.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcstoch.parallel.rows import Rows

#: From this rank's rows of a position to the loss and this rank's rows of its gradient. Collective.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_MEMORY = 5  # earlier steps that shape a direction; each takes as much memory as the position
_MOST_BACKTRACKS = 25  # each at least halves the step, so the last is below 1e-7 of the first
_SUFFICIENT_DECREASE = 1e-4  # Armijo's rule: a step must gain this share of what its slope promises
_SHRINKAGE = (0.1, 0.5)  # the least and the greatest share of its length that a refused step keeps
_FIRST_MOVE = 0.1  # the most that a step with no memory moves the position, as a share of its length
_TINY = 1e-200  # stands in for the squared length of a zero gradient


class CurvaturePair(NamedTuple):
    """What an earlier step showed of the Hessian. The arrays are in single precision, which halves their memory."""

    step: np.ndarray
    scaled_change: np.ndarray  # the change of the gradient, over ``curvature``
    curvature: float  # the scalar product of the step with the change of the gradient


@dataclass
class LbfgsState:
    position: np.ndarray
    loss: float
    gradient: np.ndarray
    pairs: list[CurvaturePair] = field(default_factory=list)  # the latest comes last

    def map_arrays(self, function: Callable[[np.ndarray], np.ndarray]) -> "LbfgsState":
        """This state with ``function`` applied to each array, as on its way to or from a checkpoint."""
        pairs = [CurvaturePair(function(step), function(change), curvature) for step, change, curvature in self.pairs]
        return LbfgsState(function(self.position), self.loss, function(self.gradient), pairs)


def descend(state: LbfgsState, objective: Objective, rows: Rows) -> bool:
    """Move ``state`` one step downhill. False if not even the gradient leads there. Collective."""
    if state.pairs:
        if _line_search(state, _quasi_newton_direction(state, rows), objective, rows):
            return True
        state.pairs = []
    return _line_search(state, _steepest_direction(state, rows), objective, rows)


def _steepest_direction(state: LbfgsState, rows: Rows) -> np.ndarray:
    """Against the gradient, as far as would bring a linear loss to zero, or else by ``_FIRST_MOVE``."""
    squared_length = max(rows.dot(state.gradient, state.gradient), _TINY)
    longest = _FIRST_MOVE * np.sqrt(rows.dot(state.position, state.position) / squared_length)
    size = min(state.loss / squared_length, longest)
    return rows.fill(np.empty_like(state.gradient), lambda gradient: -size * gradient, state.gradient)


def _quasi_newton_direction(state: LbfgsState, rows: Rows) -> np.ndarray:
    """Minus the gradient times the inverse Hessian that the pairs imply, by Nocedal's two-loop recursion.

    The direction is a combination of the gradient and the pairs' vectors. The recursion works on its coefficients, so
    that the ranks meet once for all scalar products.
    """
    count = len(state.pairs)
    vectors = [*(pair.step for pair in state.pairs), *(pair.scaled_change for pair in state.pairs), state.gradient]

    def stacked(tiles: tuple[np.ndarray, ...]) -> np.ndarray:
        return np.array(tiles, np.float32).reshape(len(tiles), -1)

    def products_within(*tiles: np.ndarray) -> np.ndarray:
        stack = stacked(tiles)
        return stack @ stack.T

    products = rows.sum(products_within, *vectors, shape=(len(vectors), len(vectors)))
    with_steps = products[:count]
    with_changes = products[count:-1]
    coefficients = np.zeros(len(vectors))
    coefficients[-1] = -1
    weights = np.empty(count)
    for index in reversed(range(count)):
        weights[index] = with_steps[index] @ coefficients
        coefficients[count + index] -= weights[index]
    coefficients /= state.pairs[-1].curvature * with_changes[-1, -2]
    for index, pair in enumerate(state.pairs):
        coefficients[index] += weights[index] / pair.curvature - with_changes[index] @ coefficients

    def combined(*tiles: np.ndarray) -> np.ndarray:
        return (coefficients.astype(np.float32) @ stacked(tiles)).reshape(tiles[0].shape)

    return rows.fill(np.empty_like(state.gradient), combined, *vectors)


def _line_search(state: LbfgsState, direction: np.ndarray, objective: Objective, rows: Rows) -> bool:
    """Move ``state`` along ``direction``, trying ever shorter steps. False if none lowers the loss enough."""
    slope = rows.dot(direction, state.gradient)
    if not slope < 0:
        return False
    length = 1.0
    position = np.empty_like(direction)
    for _ in range(_MOST_BACKTRACKS):
        for tile in rows.tiles():
            position[tile] = state.position[tile] + length * direction[tile]
        loss, gradient = objective(position)
        if loss < state.loss + _SUFFICIENT_DECREASE * length * slope:
            _remember(state, direction, length, gradient, rows)
            state.position = position
            state.loss = loss
            state.gradient = gradient
            return True
        # The parabola through both losses, with the known slope, has its minimum at this share of the step.
        share = -slope * length / (2 * (loss - state.loss - slope * length))
        length *= np.clip(share, *_SHRINKAGE)
    return False


def _remember(state: LbfgsState, direction: np.ndarray, length: float, gradient: np.ndarray, rows: Rows) -> None:
    """Add a pair, unless the loss curves downward along the step, which would make later directions lead uphill."""
    slope_change = rows.sum(lambda way, new, old: np.vdot(way, new - old), direction, gradient, state.gradient)
    curvature = float(length * slope_change)
    if curvature > 0:
        pair = CurvaturePair(np.empty_like(direction, np.float32), np.empty_like(direction, np.float32), curvature)
        for tile in rows.tiles():
            pair.step[tile] = length * direction[tile]
            pair.scaled_change[tile] = (gradient[tile] - state.gradient[tile]) / curvature
        state.pairs = [*state.pairs, pair][-_MEMORY:]
