"""Find the Gaussian spectra that bring the correlation of the mapped field nearest to the target: problem (15)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from hpcstoch.field.cone import Cone
from hpcstoch.field.torus import Torus
from hpcstoch.io.tree import Tree
from hpcstoch.method.context import FitContext
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.team import Team

GOOD_ENOUGH = 0.02  # percent
_PATIENCE = 15  # iterations without a gain of _LEAST_GAIN, after which a search has converged
_LEAST_GAIN = 0.005  # relative; but never less than a tenth of GOOD_ENOUGH


class CorrelationMap(Protocol):
    """What a memoryless map does to correlations. Gaussian ones are (lags, fields) or (lags, fields, fields)."""

    def correlation(self, gaussian: np.ndarray) -> np.ndarray:
        """(lags, components, components)."""

    def pull_back(self, gaussian: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The gradient of ``sum(residual * correlation(gaussian))``."""

    def first_guess(self, target: np.ndarray) -> np.ndarray:
        """Gaussian correlations that come near ``target`` lag by lag, though no field need have them."""


@dataclass(frozen=True)
class Solution:
    spectrum: np.ndarray
    error_percent: float
    iterations: int
    converged: bool
    parameters: np.ndarray | None = None  # of the rational form


class Misfit:
    """The relative L2 distance from ``target`` over the lags of a grid of ``shape``. The ranks share the lags."""

    def __init__(
        self, distortion: CorrelationMap, target: np.ndarray, torus: Torus, shape: tuple[int, ...], team: Team
    ) -> None:
        self.distortion, self.target, self.torus, self.team = distortion, target, torus, team
        self.cone = Cone(torus, team)
        self._weights = torus.lag_weights(shape).ravel()
        self._target = self._by_lag(target)
        self._tile = max(16, 8192 // self._target[0].size)
        self.norm = float(np.einsum("l,lij,lij->", self._weights, self._target, self._target))

    def _by_lag(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *values.shape[len(self.torus.sizes) :])

    def _by_tile(self, task: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """Tiles are dealt in turn, because short lags need many more terms of a series than long ones."""
        spans = tiles(0, len(self._target), self._tile)
        return np.concatenate(self.team.map(lambda index: task(*spans[index]), len(spans)))

    def _shared(self, function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
        flat = self._by_lag(values)
        tail = function(flat[:1]).shape[1:]
        out = self.team.rows(lambda start, stop: function(flat[start:stop]), np.empty((len(flat), *tail)), self._tile)
        return out.reshape(*self.target.shape[:-2], *tail)

    def first_spectrum(self) -> np.ndarray:
        spectrum = self.torus.spectrum(self._shared(self.distortion.first_guess, self.target))
        return self.cone.normalized(self.cone.clipped(spectrum))

    def correlation(self, gaussian: np.ndarray) -> np.ndarray:
        return self._shared(self.distortion.correlation, gaussian)

    def _residual(self, gaussian: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The residual of some lags, zero where they are no lags of the grid, and its weighted squares."""
        weights = self._weights[start:stop]
        residual = (self.distortion.correlation(gaussian[start:stop]) - self._target[start:stop]) * (weights > 0)[
            :, None, None
        ]
        return residual, np.einsum("lij,lij->l", residual, residual) * weights

    def percent(self, squares: float) -> float:
        return 100 * math.sqrt(squares / self.norm)

    def error(self, gaussian: np.ndarray) -> float:
        """In percent."""
        flat = self._by_lag(gaussian)
        squares = self._by_tile(lambda start, stop: self._residual(flat, start, stop)[1].sum(keepdims=True))
        return self.percent(math.fsum(squares))

    def squares_and_gradient(self, gaussian: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of squares, and half its gradient in the scalar product ``dot``."""
        flat = self._by_lag(gaussian)

        def both(start: int, stop: int) -> np.ndarray:
            residual, squares = self._residual(flat, start, stop)
            gradient = self.distortion.pull_back(flat[start:stop], residual)
            return np.column_stack([squares, gradient.reshape(stop - start, -1)])

        out = self._by_tile(both)
        return float(out[:, 0].sum()), out[:, 1:].reshape(gaussian.shape)

    def dot(self, one: np.ndarray, other: np.ndarray) -> float:
        """The sum over the whole torus of the product of two functions of the lag."""
        weights = self.torus.lag_weights(self.torus.sizes).ravel()
        return float(np.einsum("l,li,li->", weights, one.reshape(len(weights), -1), other.reshape(len(weights), -1)))


def _settled(errors: np.ndarray) -> bool:
    """Whether a search with these errors so far has nothing more to gain."""
    best = errors.min()
    gain = errors[:-_PATIENCE].min(initial=np.inf) - best
    flat = len(errors) > 4 and np.ptp(errors[-4:]) <= 1e-4 * best
    return bool(best <= GOOD_ENOUGH or flat or gain <= max(_LEAST_GAIN * best, GOOD_ENOUGH / 10))


def _iterate(
    name: str,
    misfit: Misfit,
    step: Callable[[Tree], tuple[Tree, float]],
    start: np.ndarray | None,
    most: int,
    context: FitContext,
) -> Solution:
    """Apply ``step``, from a state to the next one and its error, until that settles. Returns the best spectrum."""
    state = context.restore(name)
    if state is None:
        first = misfit.first_spectrum() if start is None else start
        state = {"spectrum": first, "best": first, "errors": np.array([misfit.error(misfit.torus.correlation(first))])}
    while not _settled(state["errors"]) and len(state["errors"]) <= most:
        changes, error = step(state)
        best = changes["spectrum"] if error < state["errors"].min() else state["best"]
        state = changes | {"best": best, "errors": np.append(state["errors"], error)}
        context.progress(f"Gaussian spectrum: iteration {len(state['errors']) - 1}, error {state['errors'].min():.3f}%")
        context.checkpoint(name, state.copy)
    errors = state["errors"]
    return Solution(state["best"], float(errors.min()), len(errors) - 1, _settled(errors))


def descend(name: str, misfit: Misfit, most: int, context: FitContext) -> Solution:
    """Projected gradients with Barzilai-Borwein steps and a line search that may rise for a while.

    The transform between lags and frequencies is orthogonal, so a step is taken on the lags and projected on the
    frequencies, and each iterate is a valid spectrum.
    """
    torus = misfit.torus

    def step(state: Tree) -> tuple[Tree, float]:
        spectrum = state["spectrum"]
        if "gradient" not in state:
            gaussian = torus.correlation(spectrum)
            gradient = misfit.squares_and_gradient(gaussian)[1]
            state = state | {
                "gaussian": gaussian,
                "gradient": gradient,
                "rate": 1.0,
                "shift": np.zeros(spectrum.shape[-1]),
            }
        rate, gradient = state["rate"], state["gradient"]
        goal, shift = misfit.cone.nearest(spectrum - rate * torus.spectrum(gradient), rate * state["shift"])
        move = torus.correlation(goal) - state["gaussian"]
        for length in 0.3 ** np.arange(8):
            gaussian = state["gaussian"] + length * move
            squares, new_gradient = misfit.squares_and_gradient(gaussian)
            if misfit.percent(squares) < state["errors"][-8:].max():
                break
        curvature = misfit.dot(move, new_gradient - gradient)
        new_rate = length * misfit.dot(move, move) / curvature if curvature > 0 else 3 * rate
        return {
            "spectrum": spectrum + length * (goal - spectrum),
            "gaussian": gaussian,
            "gradient": new_gradient,
            "rate": float(np.clip(new_rate, 1e-3, 1e4)),
            "shift": shift / rate,
        }, misfit.percent(squares)

    return _iterate(name, misfit, step, None, most, context)


def spectral_itam(name: str, misfit: Misfit, most: int, context: FitContext) -> Solution:
    """The classical update of a scalar field: multiply by (target spectrum / present non-Gaussian spectrum)^1.3."""
    torus, cone = misfit.torus, misfit.cone
    wanted = cone.normalized(cone.clipped(torus.spectrum(misfit.target[..., 0])))

    def step(state: Tree) -> tuple[Tree, float]:
        present = torus.spectrum(misfit.correlation(torus.correlation(state["spectrum"]))[..., 0]).real
        spectrum = cone.normalized(state["spectrum"] * (wanted / np.maximum(present, 1e-13 * present.max())) ** 1.3)
        return {"spectrum": spectrum}, misfit.error(torus.correlation(spectrum))

    return _iterate(name, misfit, step, wanted, most, context)


def rational_density(frequency: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """|(1 + b1 s)(1 + b2 s) / ((s^2 + 2 c1 d1 s + d1^2)(s^2 + 2 c2 d2 s + d2^2))|^2 at s = i w, up to a constant.

    ``parameters`` is (fields, 6): b1, b2, c1, c2, d1, d2. Returns (*frequency.shape, fields).
    """
    square = frequency[..., None, None] ** 2
    zeros, dampings, poles = parameters[:, 0:2], parameters[:, 2:4], parameters[:, 4:6]
    ratio = square / poles**2
    return ((1 + zeros**2 * square) / ((1 - ratio) ** 2 + 4 * dampings**2 * ratio)).prod(axis=-1)


def fit_rational(name: str, misfit: Misfit, most: int, context: FitContext) -> Solution:
    """The paper's rational spectra, for a process: L-BFGS-B on the logarithms of their parameters, from 3 starts."""
    from scipy.optimize import minimize

    torus, cone = misfit.torus, misfit.cone
    (size,), (spacing,) = torus.sizes, torus.spacing
    frequency = 2 * np.pi / spacing * (torus.frequency_steps()[0] / size + np.arange(-2, 3)[:, None])  # with aliases
    first = misfit.first_spectrum()
    fields = first.shape[-1]
    medians = frequency[2, np.maximum(np.argmax(np.cumsum(first * cone.weights[:, None], axis=0) > 0.5, axis=0), 1)]

    def spectrum_of(logs: np.ndarray) -> np.ndarray:
        return cone.normalized(rational_density(frequency, np.exp(logs.reshape(fields, 6))).sum(axis=0))

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        squares, gradient = misfit.squares_and_gradient(torus.correlation(spectrum_of(logs)))
        pull = torus.spectrum(gradient).real * cone.weights[:, None]
        # Each field has parameters of its own, so one difference serves that parameter of all.
        nudges = 1e-5 * np.tile(np.eye(6), fields)
        slopes = [((spectrum_of(logs + nudge) - spectrum_of(logs - nudge)) * pull).sum(axis=0) for nudge in nudges]
        return 1e4 * squares / misfit.norm, 1e4 * np.array(slopes).T.ravel() / (1e-5 * misfit.norm)

    def search(start: tuple[float, ...]) -> Tree:
        logs = np.log(np.array(start) * medians[:, None] ** np.array([-1, -1, 0, 0, 1, 1])).ravel()
        bounds = np.column_stack([logs - 8, logs + 8])
        found = minimize(
            objective, logs, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": most, "ftol": 1e-6}
        )
        return {"logs": found.x, "error": math.sqrt(found.fun), "iterations": int(found.nit)}

    results = []
    for index, start in enumerate([(0.3, 0.1, 1.5, 1, 2, 6), (0.2, 0.05, 0.7, 0.7, 1.5, 8), (2, 1, 0.15, 0.4, 1, 1.3)]):
        context.progress(f"rational spectrum: start {index + 1} of 3")
        results.append(context.stage(f"{name}-{index}", partial(search, start)))
    best = min(results, key=lambda result: result["error"])
    logs, iterations = best["logs"], best["iterations"]
    return Solution(spectrum_of(logs), best["error"], iterations, iterations < most, np.exp(logs.reshape(fields, 6)))


SOLVERS = {"gradient": descend, "itam": spectral_itam, "rational": fit_rational}
