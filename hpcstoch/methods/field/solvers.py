"""Iterations toward the Gaussian spectra that bring the mapped field's correlation nearest to the target.

Each solver takes the name of its stage of the fit, the misfit, the most iterations and the context. The solver that
searches a family of six parameters is in ``rational``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.io.store.tree import Tree, from_tree, to_tree
from hpcstoch.methods.field.misfit import Misfit

#: An error at which a search stops. No campaign of a usual size could see it.
GOOD_ENOUGH_PERCENT = 0.02
#: A search has converged when so many iterations have lowered its error
_PATIENCE = 15
#: by less than this share of it, or by less than this many points of percentage,
_LEAST_RELATIVE_GAIN = 0.005
_LEAST_GAIN_PERCENT = GOOD_ENOUGH_PERCENT / 10
#: or when the errors of so many iterations in a row differ by less than this share.
_STALLED_ITERATIONS = 4
_STALLED_SPREAD = 1e-4

#: The shares of a gradient step that the line search tries in turn. It takes the last if none is accepted.
_STEP_SHARES = 0.3 ** np.arange(8)
#: A step is accepted if it beats the worst of so many last errors. Barzilai-Borwein steps are quick only if the error
#: may rise for a while.
_REMEMBERED_ERRORS = 8
#: The step size grows by this factor where the misfit curves downward, and so suggests none.
_RATE_GROWTH = 3
#: Limits on the step size, against a curvature that is mostly rounding.
_LEAST_RATE = 1e-3
_GREATEST_RATE = 1e4

#: The exponent of the classical update. Above 1 it takes fewer iterations, and much higher it overshoots.
_ITAM_EXPONENT = 1.3
#: That update divides by a spectrum, of which values below this share of the peak are rounding.
_SPECTRUM_FLOOR = 1e-13

#: Marks a checkpoint whose spectra have their axes in the order of the slabs. Release 1 used that of the grid.
_IN_SLABS = "in_slabs"


@dataclass(frozen=True)
class Solution:
    """What a solver found. A checkpoint stores these fields."""

    spectrum: np.ndarray  # of the Gaussian fields, whole
    error_percent: float
    iterations: int
    converged: bool
    parameters: np.ndarray | None = None  # of a rational spectrum


@dataclass(frozen=True)
class SearchState:
    """A search between two iterations. Arrays on the torus are this rank's slabs."""

    spectrum: np.ndarray  # of the Gaussian fields
    best: np.ndarray  # the spectrum with the least error so far
    errors: np.ndarray  # in percent: at the start, and after each iteration
    # The gradient solver sets the rest in its first iteration.
    gaussian: np.ndarray | None = None  # the correlation that ``spectrum`` has
    gradient: np.ndarray | None = None  # of the misfit there, on the lags
    rate: float = 1.0  # the size of the next step
    shift: np.ndarray | None = None  # that of the last projection, for a step of size 1

    @property
    def iterations(self) -> int:
        return len(self.errors) - 1

    @property
    def converged(self) -> bool:
        """Whether the search has nothing more to gain."""
        least = self.errors.min()
        if least <= GOOD_ENOUGH_PERCENT:
            return True
        latest = self.errors[-_STALLED_ITERATIONS:]
        if self.iterations >= _STALLED_ITERATIONS and np.ptp(latest) <= _STALLED_SPREAD * least:
            return True
        gain = self.errors[:-_PATIENCE].min(initial=np.inf) - least
        return bool(gain <= max(_LEAST_RELATIVE_GAIN * least, _LEAST_GAIN_PERCENT))

    def moved_to(self, spectrum: np.ndarray, error_percent: float) -> "SearchState":
        """The state one iteration on."""
        best = spectrum if error_percent < self.errors.min() else self.best
        return replace(self, spectrum=spectrum, best=best, errors=np.append(self.errors, error_percent))

    def converted(
        self, *, spectra: Callable[[np.ndarray], np.ndarray], lags: Callable[[np.ndarray], np.ndarray]
    ) -> "SearchState":
        """With one function applied to the spectra, and another to the functions of the lag."""
        return replace(
            self,
            spectrum=spectra(self.spectrum),
            best=spectra(self.best),
            gaussian=None if self.gaussian is None else lags(self.gaussian),
            gradient=None if self.gradient is None else lags(self.gradient),
        )


def solve_by_gradient(stage: str, misfit: Misfit, max_iterations: int, context: FitContext) -> Solution:
    """Projected gradients with Barzilai-Borwein steps and a line search that may rise for a while.

    The transform between lags and frequencies is orthogonal, so a step is taken on the lags and projected on the
    frequencies, and each iterate is a valid spectrum.
    """
    step = partial(_gradient_step, misfit)
    return _iterate(stage, misfit, max_iterations, context, start=misfit.first_spectrum, step=step)


def solve_by_itam(stage: str, misfit: Misfit, max_iterations: int, context: FitContext) -> Solution:
    """The classical update of a scalar field: multiply by a power of target spectrum over mapped field's spectrum."""
    slabs = misfit.slabs
    spectra = misfit.spectra
    wanted = spectra.normalized(spectra.positive_part(slabs.spectrum(misfit.target[..., 0])))

    def step(state: SearchState) -> SearchState:
        mapped_correlation = misfit.correlation(slabs.correlation(state.spectrum))
        present = slabs.spectrum(mapped_correlation[..., 0]).real
        peak = slabs.team.max(present.max(initial=0))
        ratios = wanted / np.maximum(present, _SPECTRUM_FLOOR * peak)
        factors = slabs.frequencies.fill(ratios, lambda tile: tile**_ITAM_EXPONENT, ratios)
        spectrum = spectra.normalized(state.spectrum * factors)
        return state.moved_to(spectrum, misfit.error_percent(slabs.correlation(spectrum)))

    return _iterate(stage, misfit, max_iterations, context, start=lambda: wanted, step=step)


def _gradient_step(misfit: Misfit, state: SearchState) -> SearchState:
    slabs = misfit.slabs
    if state.gaussian is None or state.gradient is None or state.shift is None:
        gaussian = slabs.correlation(state.spectrum)
        _, gradient = misfit.squares_and_gradient(gaussian)
        shift = np.zeros(state.spectrum.shape[-1])
    else:
        gaussian = state.gaussian
        gradient = state.gradient
        shift = state.shift

    descended = slabs.spectrum(gradient)
    slabs.frequencies.fill(descended, lambda old, slope: old - state.rate * slope, state.spectrum, descended)
    goal = misfit.spectra.project(descended, state.rate * shift)
    del descended  # It is as large as the torus.
    goal_gaussian = slabs.correlation(goal.spectrum)
    error_to_beat = state.errors[-_REMEMBERED_ERRORS:].max()
    for share in _STEP_SHARES:
        move = misfit.move(gaussian, gradient, goal_gaussian, share)
        if misfit.percent(move.squares) < error_to_beat:
            break

    rate = move.squared_length / move.curvature if move.curvature > 0 else _RATE_GROWTH * state.rate
    spectrum = goal.spectrum
    if share < 1:
        spectrum = np.empty(goal.spectrum.shape, np.result_type(state.spectrum, goal.spectrum))
        slabs.frequencies.fill(spectrum, lambda old, new: old + share * (new - old), state.spectrum, goal.spectrum)
    return replace(
        state.moved_to(spectrum, misfit.percent(move.squares)),
        gaussian=move.gaussian,
        gradient=move.gradient,
        rate=float(np.clip(rate, _LEAST_RATE, _GREATEST_RATE)),
        shift=goal.shift / state.rate,
    )


def _iterate(
    stage: str,
    misfit: Misfit,
    max_iterations: int,
    context: FitContext,
    *,
    start: Callable[[], np.ndarray],
    step: Callable[[SearchState], SearchState],
) -> Solution:
    """Repeat ``step`` from the last checkpoint, or else from the spectrum that ``start`` gives. Keeps the best."""
    slabs = misfit.slabs

    def first_state() -> SearchState:
        stored = context.restore(stage)
        if stored is not None and stored.pop(_IN_SLABS, False):
            return from_tree(SearchState, stored).converted(
                spectra=itemgetter(slabs.frequencies.own), lags=itemgetter(slabs.lags.own)
            )
        if stored is not None:
            return from_tree(SearchState, stored).converted(spectra=slabs.spectrum_part, lags=slabs.lags.part)
        spectrum = start()
        error = misfit.error_percent(slabs.correlation(spectrum))
        return SearchState(spectrum, best=spectrum, errors=np.array([error]))

    def as_checkpoint(state: SearchState) -> Tree:
        stored = state.converted(
            spectra=partial(context.in_parts, slabs.frequencies), lags=partial(context.in_parts, slabs.lags)
        )
        return to_tree(stored) | {_IN_SLABS: True}

    state = first_state()
    while not state.converged and state.iterations < max_iterations:
        state = step(state)
        context.progress(f"Gaussian spectrum: iteration {state.iterations}, error {state.errors.min():.3f}%")
        context.checkpoint(stage, partial(as_checkpoint, state))
    return Solution(
        spectrum=slabs.whole_spectrum(state.best),
        error_percent=float(state.errors.min()),
        iterations=state.iterations,
        converged=state.converged,
    )
