"""The search for the valid Gaussian correlation whose translation comes nearest to the target."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcstoch.io.tree import Tree
from hpcstoch.itam.cells import TILE, Cells
from hpcstoch.method.context import FitContext
from hpcstoch.numerics.nearest_correlation import nearest_factor

Solver = Literal["direct", "paper", "paper-once"]

_WINDOW = 10  # iterations over which the gain is measured
_MEMORY = 5  # pairs that L-BFGS keeps
_MOST_BACKTRACKS = 25


@dataclass(frozen=True)
class Solution:
    factor: np.ndarray
    history: np.ndarray  # the error at the start and after each iteration
    converged: bool


def _settled(history: list[float], tolerance: float) -> bool:
    """Whether the last iterations have lowered the best error by less than ``tolerance``."""
    return min(history) <= tolerance / 100 or min(history[:-_WINDOW], default=np.inf) - min(history) <= tolerance


def minimize(cells: Cells, start: np.ndarray, tolerance: float, max_iterations: int, context: FitContext) -> Solution:
    """Minimize (15) over rho = U U^T, where U is a free matrix with its rows normalized, by L-BFGS. Collective."""
    target = cells.target
    norm = np.einsum("ij,ij->", target, target)

    def misfit(free: np.ndarray) -> tuple[float, np.ndarray]:
        """Half the sum of the squared gaps, and its gradient."""
        lengths = np.sqrt(np.einsum("ij,ij->i", free, free))[:, None]
        unit, squares = free / lengths, {}

        def tile(first: int, stop: int) -> np.ndarray:
            own = unit[first:stop]
            gaps, slopes = cells.translated(np.clip(own @ unit.T, -1, 1), first)
            gaps -= target[first:stop]
            squares[first // TILE] = np.vdot(gaps, gaps)
            pull = (gaps * slopes) @ unit
            return (pull - np.einsum("ij,ij->i", pull, own)[:, None] * own) * (2 / lengths[first:stop])

        gradient = cells.team.rows(tile, np.empty(free.shape), TILE)
        return float(cells.team.sum(squares.__getitem__, -(-len(free) // TILE))) / 2, gradient

    def percent(loss: float) -> float:
        return float(100 * np.sqrt(2 * loss / norm))

    state = context.restore("descent")
    if state is None:
        loss, gradient = misfit(start)
        state = {"free": start, "loss": loss, "gradient": gradient, "pairs": [], "history": [percent(loss)]}
    stuck = False
    while not stuck and not _settled(state["history"], tolerance) and len(state["history"]) <= max_iterations:
        stuck = not _descend(state, misfit)
        if not stuck:
            state["history"].append(percent(state["loss"]))
            context.progress(f"iteration {len(state['history']) - 1}: error {state['history'][-1]:.4f}%")
            context.checkpoint("descent", lambda: state)
    factor = state["free"] / np.linalg.norm(state["free"], axis=1, keepdims=True)
    return Solution(factor, np.array(state["history"]), stuck or _settled(state["history"], tolerance))


def _descend(state: Tree, misfit: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> bool:
    """One L-BFGS step with backtracking. False if not even the gradient leads downhill."""
    direction = _direction(state["gradient"], state["pairs"], state["loss"])
    slope, length = np.vdot(direction, state["gradient"]), 1.0
    for _ in range(_MOST_BACKTRACKS if slope < 0 else 0):
        step = length * direction
        free = state["free"] + step
        loss, gradient = misfit(free)
        if loss < state["loss"] + 1e-4 * length * slope:
            change = gradient - state["gradient"]
            curvature = float(np.vdot(step, change))
            if curvature > 0:
                pair = [step.astype(np.float32), (change / curvature).astype(np.float32), curvature]
                state["pairs"] = [*state["pairs"][1 - _MEMORY :], pair]
            state.update(free=free, loss=loss, gradient=gradient)
            return True
        length *= np.clip(-slope * length / (2 * (loss - state["loss"] - slope * length)), 0.1, 0.5)
    had_pairs, state["pairs"] = bool(state["pairs"]), []
    return had_pairs and _descend(state, misfit)


def _direction(gradient: np.ndarray, pairs: list[list], loss: float) -> np.ndarray:
    """The two-loop recursion. A pair is (s, y / s.y, s.y), in single precision since every rank repeats this work."""
    if not pairs:
        square = max(float(np.vdot(gradient, gradient)), 1e-200)
        return -gradient * min(loss / square, 0.1 * np.sqrt(len(gradient) / square))
    direction, weights = (-gradient).astype(np.float32), []
    for step, change, _ in reversed(pairs):
        weights.append(float(np.vdot(step, direction)))
        direction -= weights[-1] * change
    _, change, curvature = pairs[-1]
    direction *= 1 / (curvature * float(np.vdot(change, change)))
    for (step, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight / curvature - float(np.vdot(change, direction))) * step
    return direction.astype(np.float64)


def iterate(cells: Cells, project: bool, tolerance: float, max_iterations: int, context: FitContext) -> Solution:
    """The update (13), with the nearest correlation matrix taken at each step or once at the end. Collective.

    It is not a descent, so the best iterate is returned.
    """
    target, team = cells.target, cells.team

    def valid(rho: np.ndarray) -> np.ndarray:
        return team.on_root(lambda: nearest_factor((rho + rho.T) / 2)[0])

    def feasible(rho: np.ndarray) -> np.ndarray:
        """Clipping comes first: the paper does not say so, but its tables reproduce only then."""
        rho = np.clip(rho, -1, 1)
        if project:
            factor = valid(rho)
            np.clip(factor @ factor.T, -1, 1, out=rho)
        return rho

    def updated(rho: np.ndarray) -> tuple[np.ndarray, float]:
        squares = {}

        def tile(start: int, stop: int) -> np.ndarray:
            own = rho[start:stop].copy()
            xi, slopes = cells.translated(own, start)
            squares[start // TILE] = np.sum((xi - target[start:stop]) ** 2)
            crossing = np.abs(xi) < 1e-12  # where (13) is 0 / 0, and rho / xi tends to 1 / slope
            return target[start:stop] * np.where(crossing, 1, own) / np.where(crossing, np.maximum(slopes, 1e-12), xi)

        following = team.rows(tile, np.empty(rho.shape), TILE)
        return following, float(100 * np.sqrt(team.sum(squares.__getitem__, -(-len(rho) // TILE)) / np.sum(target**2)))

    state = context.restore("iteration") or {"next": target, "best": target, "history": []}
    history = state["history"]
    while not (history and _settled(history, tolerance)) and len(history) <= max_iterations:
        rho = feasible(state["next"])
        state["next"], error = updated(rho)
        if error < min(history, default=np.inf):
            state["best"] = rho
        history.append(error)
        context.progress(f"iteration {len(history) - 1}: error {error:.4f}%")
        context.checkpoint("iteration", lambda: state)
    return Solution(valid(state["best"]), np.array(history), _settled(history, tolerance))
