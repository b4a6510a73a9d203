"""How long the chains run, and when the fit stops.

Far from the solution a rough gradient will do, so each chain is observed only twice in an iteration. Whenever the
misfit has sunk to the Monte Carlo noise, the chains run longer, until that noise is within the tolerance.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcstoch.entropy.estimates import ChainEstimates, RunLength
from hpcstoch.entropy.family import Family
from hpcstoch.entropy.newton import NewtonStep
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.entropy.state import SolverState

FIRST_OBSERVATIONS = 2
FIRST_AUTOCORRELATION_TIME = 3.0  # a guess, until it is measured: successive trajectories correlate by one half

_FEWEST_LATE_OBSERVATIONS = 4  # once the misfit has been down at the noise
_MOST_OBSERVATIONS = 2000  # bounds an iteration's cost; a fit that gets here stops, whatever its error
_MOST_GROWTH = 5  # of the observations, in one iteration: a longer run is wasted on multipliers that are still rough
_SPARE_OBSERVATIONS = 1.2  # times those that the tolerance needs, so that one more iteration is enough
_UNSETTLED_ITERATIONS = 2  # in which the chains still remember their start, so that their noise is not to be trusted
_UNTUNED_ITERATIONS = 1  # chains that start in their law wait only until their step suits the first multipliers

# A decrement that fell by less than a fifth, and lies within four times its noise, is held up by the Hessian's noise.
_SLOW_FALL = 0.8
_NEAR_NOISE = 4

_WARM_UP_TIMES = 1.5  # autocorrelation times, in which chains follow a small change of the multipliers
_LONGEST_WARM_UP = 15
_EXTRA_FIRST_WARM_UP = 4  # the first positions do not come from the density

_CHECK_TIMES = 15  # autocorrelation times for which fresh chains are observed, enough for R-hat to come near 1
_LONGEST_CHECK = 300

_FORGOTTEN = 0.003  # the correlation with its start that is left in a sample
_LONGEST_BURN_IN = 500
# Chains are taken to correlate at least so much from one trajectory to the next, since their tails mix more slowly
# than their features show. With the Metropolis step, some chains also reject several trajectories in a row.
_LEAST_CORRELATION = 0.3
_LEAST_METROPOLIS_CORRELATION = 0.55


class Plan(NamedTuple):
    """What follows an iteration."""

    converged: bool
    observations: int  # of each chain, in the next one


def iteration_length(state: SolverState, family: Family, options: SolverOptions) -> RunLength:
    warm_up = min(_LONGEST_WARM_UP, math.ceil(_WARM_UP_TIMES * state.autocorrelation_time))
    if len(state.history) == 0:
        warm_up = 0 if family.starts_in_law else warm_up + _EXTRA_FIRST_WARM_UP
    # The Monte Carlo estimator, Soize's (55), observes only realizations that a whole burn-in separates.
    stride = burn_in(state, options) if options.estimator == "monte-carlo" else 1
    return RunLength(warm_up, state.observations, stride)


def check_length(state: SolverState, options: SolverOptions) -> RunLength:
    """That of the fresh chains on which the fit is judged."""
    observations = min(_LONGEST_CHECK, math.ceil(_CHECK_TIMES * state.autocorrelation_time))
    return RunLength(burn_in(state, options), observations)


def burn_in(state: SolverState, options: SolverOptions) -> int:
    """The trajectories after which a chain has forgotten its start."""
    if options.burn_in:
        return math.ceil(options.burn_in / state.tuning.steps)
    time = state.autocorrelation_time
    least = _LEAST_METROPOLIS_CORRELATION if state.tuning.metropolis else _LEAST_CORRELATION
    correlation = max((time - 1) / (time + 1), least)
    return min(_LONGEST_BURN_IN, math.ceil(math.log(_FORGOTTEN) / math.log(correlation)))


def plan_next(
    state: SolverState, estimates: ChainEstimates, step: NewtonStep, family: Family, options: SolverOptions
) -> Plan:
    """``estimates`` and ``step`` are those of the iteration that started from ``state``."""
    observations = state.observations
    tolerance = options.tolerance or family.tolerance
    unsettled = _UNTUNED_ITERATIONS if family.starts_in_law else _UNSETTLED_ITERATIONS
    if state.confinement is not None or len(state.history) <= unsettled:
        return Plan(converged=False, observations=observations)

    if _at_noise(step, last_noise=state.history.noise[-1]):
        error = float(np.sqrt(np.mean(1 / estimates.effective_size)))  # in standard deviations of the features
        accurate = error <= tolerance or observations >= _MOST_OBSERVATIONS
        enough = math.ceil(_SPARE_OBSERVATIONS * observations * (error / tolerance) ** 2)
        wanted = max(min(enough, _MOST_GROWTH * observations), observations, _FEWEST_LATE_OBSERVATIONS)
        return Plan(
            converged=accurate and observations > FIRST_OBSERVATIONS, observations=min(_MOST_OBSERVATIONS, wanted)
        )

    if _SLOW_FALL * state.history.decrement[-1] < step.decrement < _NEAR_NOISE * step.noise:
        observations = min(_MOST_OBSERVATIONS, 2 * observations)
    return Plan(converged=False, observations=observations)


def _at_noise(step: NewtonStep, last_noise: float) -> bool:
    """Whether Monte Carlo error explains the decrement.

    The multipliers were fitted to the last iteration's chains, so its error counts as well as this one's. The margin
    is a tenth, and about three standard deviations of the length of a normal vector with ``rank`` components.
    """
    level = math.hypot(step.noise, last_noise)
    margin = 1.1 + 2 / math.sqrt(max(1, step.rank))
    return step.decrement <= level * margin


def autocorrelation_time(inflation: float, observations: int) -> float:
    """That of an autoregression whose dependence raises the variance of a mean of ``observations`` by ``inflation``.

    The chains are far shorter than a direct estimate needs, so the inflation is tabulated and the table inverted.
    """
    correlations = np.linspace(0, 0.98, 99)
    lags = np.arange(1, observations)
    inflations = 1 + 2 * ((1 - lags / observations) * correlations[:, None] ** lags).sum(axis=1)
    correlation = float(np.interp(inflation, inflations, correlations))
    return (1 + correlation) / (1 - correlation)
