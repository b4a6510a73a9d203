"""The automatic choice of step, trajectory length, friction and masses, from what the chains last did."""

import math
from dataclasses import replace

import numpy as np

from hpcstoch.entropy.chains import Tuning
from hpcstoch.entropy.estimates import ChainEstimates
from hpcstoch.entropy.family import Family
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.entropy.walk import Walkers, walk_tuning
from hpcstoch.errors import InputError

_DURATION = 1.6  # a quarter of the period of a unit Gaussian, after which it has forgotten its start
_FRICTION = 0.7  # well below critical damping, so that a chain keeps its direction for about a trajectory

# Step times the highest frequency, without a Metropolis step. The first-order schemes need far smaller ones.
_STEPS = {"baoab": 0.5, "stormer-verlet": 0.4, "semi-implicit": 0.1, "euler": 0.03}
_LARGEST_METROPOLIS_STEP = 1.1  # leapfrog on a unit Gaussian is stable below 2, and chains vary their steps
_SMALLEST_STEP = 1e-4  # keeps chains moving after an iteration in which they accepted nothing
# A trajectory that crosses a jump is rejected at any step, so a shorter one gains nothing.
_SMALLEST_STEP_AT_JUMPS = 0.2

# Two rates are steered to their goals. The logarithm of a setting changes by the gain times the rate's error.
_ACCEPTANCE_GOAL = 0.8  # by the step
_ACCEPTANCE_GAIN = 1.5
_BEYOND_WALLS_GOAL = 0.4  # by the duration
_BEYOND_WALLS_GAIN = 2

_SETTLING_ROUNDS = 40
_JITTER = 1e-10  # of each variance, added so that the covariance of the positions has a Cholesky factor


def first_tuning(family: Family, options: SolverOptions, position: np.ndarray) -> Tuning:
    """The settings for chains that start at the (dimension, chains) ``position``."""
    if family.walks:
        return walk_tuning(position)
    metropolis = options.metropolis
    if metropolis is None:
        metropolis = options.scheme == "baoab" and not family.standard

    center = np.zeros(family.dimension)
    scale = np.ones(family.dimension)
    if options.masses is not None:
        if np.size(options.masses) not in (1, family.dimension):
            raise InputError(f"solver.masses needs one value or {family.dimension}, not {np.size(options.masses)}.")
        scale /= np.sqrt(options.masses)
    elif not family.standard:
        center = position.mean(axis=1)
        scale = position.std(axis=1)

    step = _STEPS[options.scheme]
    friction = _FRICTION
    if metropolis:
        step /= family.dimension**0.25  # keeps the error of the energy, and so the acceptance, alike in any dimension
        friction = 0.0  # each trajectory starts with new velocities, which does the work of friction
    return Tuning(
        scheme=options.scheme,
        metropolis=metropolis,
        step=options.step or step,
        duration=_DURATION,
        friction=options.friction or friction,
        center=center,
        scale=scale,
        normal_source="lanes",
    )


def retuned(tuning: Tuning, family: Family, options: SolverOptions, estimates: ChainEstimates) -> Tuning:
    """``tuning`` adapted to the chains that ran with it. What the user has set stays."""
    if estimates.beyond_walls:
        factor = math.exp(_BEYOND_WALLS_GAIN * (_BEYOND_WALLS_GOAL - estimates.beyond_walls))
        tuning = replace(tuning, duration=min(_DURATION, tuning.duration * factor))
    if options.step is None and not family.walks:
        least = _SMALLEST_STEP_AT_JUMPS / family.dimension**0.25 if family.jumps else _SMALLEST_STEP
        tuning = replace(tuning, step=max(_next_step(tuning, estimates), least))
    if options.masses is None and not family.standard:
        tuning = replace(tuning, center=estimates.position_mean, scale=_square_root(estimates.position_covariance))
    return tuning


def settled(
    family: Family, multipliers: np.ndarray, position: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Positions that follow the density, by walks from ones that only lie in its support."""
    tuning = walk_tuning(position)
    for _ in range(_SETTLING_ROUNDS):
        tuning = replace(tuning, center=position.mean(axis=1), scale=_square_root(np.atleast_2d(np.cov(position))))
        walkers = Walkers(family, multipliers, tuning, generator, position=position)
        walkers.advance()
        position = walkers.position
    return position


def _next_step(tuning: Tuning, estimates: ChainEstimates) -> float:
    if tuning.metropolis:
        factor = math.exp(_ACCEPTANCE_GAIN * (estimates.acceptance - _ACCEPTANCE_GOAL))
        step = min(_LARGEST_METROPOLIS_STEP, tuning.step * factor)
    else:
        # Only trajectories that diverge are rejected here, so any rejection calls for a smaller step.
        step = _STEPS[tuning.scheme] / max(estimates.stiffness, 1.0) * estimates.acceptance**2
    return min(step, tuning.duration)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor of a matrix, or the roots of a diagonal."""
    if covariance.ndim == 1:
        return np.sqrt(covariance)
    return np.linalg.cholesky(covariance + np.diag(_JITTER * np.diag(covariance)))
