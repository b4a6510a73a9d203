"""The compiled trajectories against the plain schemes, the groups of a fit, and Newton's two factorizations."""

from dataclasses import replace

import numpy as np
import pytest

from hpcstoch.core.context import FitContext
from hpcstoch.entropy.chains import Chains, Tuning
from hpcstoch.entropy.estimates import ChainEstimates, RunLength, run_chains
from hpcstoch.entropy.groups import fit_groups
from hpcstoch.entropy.newton import multiplier_errors, newton_step
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.entropy.solver import solve
from hpcstoch.methods.accelerogram.family import MotionFamily
from hpcstoch.methods.accelerogram.spec import AccelerogramOptions
from hpcstoch.methods.positive_field.family import PositiveFieldFamily
from hpcstoch.methods.random_matrix.family import MatrixFamily
from hpcstoch.methods.random_matrix.spec import RandomMatrixOptions
from hpcstoch.numerics import langevin
from hpcstoch.numerics.normals import LaneGenerator
from hpcstoch.parallel.team import Team
from tests.entropy.test_estimates import Shifted

PLAIN = Tuning("baoab", False, step=0.3, duration=1.2, friction=0.7, center=np.zeros(5), scale=np.ones(5))


@pytest.mark.parametrize("source", ["numpy", "lanes"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_compiled_trajectory_has_the_bits_of_plain_baoab(order, source):
    family = Shifted(5)
    family.order = order
    position, velocity = np.random.default_rng(0).normal(size=(2, 5, 3))
    tuning = PLAIN if source == "numpy" else replace(PLAIN, normal_source=source)
    chains = Chains(family, family.initial, tuning, np.random.default_rng(1), position=position, velocity=velocity)
    chains.advance()

    generator = np.random.default_rng(1) if source == "numpy" else LaneGenerator(np.random.default_rng(1))
    state = langevin.State(position, velocity)
    for _ in range(4):
        noise = generator.standard_normal((5, 3)) if order == "C" else generator.standard_normal((3, 5)).T
        langevin.baoab(state, lambda u: family.force(u, family.initial), 0.3, 0.7, noise)
    np.testing.assert_array_equal(chains.position, state.position)
    np.testing.assert_array_equal(chains.velocity, state.velocity)
    np.testing.assert_array_equal(chains.features, state.position[:3])


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_metropolis_trajectory_is_plain_leapfrog_or_is_undone(order):
    family = Shifted(5)
    family.order = order
    scale = np.array([0.5, 1, 0.25, 1, 0.5])[:, None]  # by which a division is exact
    tuning = replace(PLAIN, metropolis=True, friction=0.0, step=1.0, duration=3.0, scale=scale[:, 0])
    position = np.random.default_rng(0).normal(size=(5, 50))
    chains = Chains(family, family.initial, tuning, np.random.default_rng(1), position=position, velocity=position)
    chains.advance()

    generator = np.random.default_rng(1)
    uniform = generator.random(50)
    velocity = generator.standard_normal((5, 50)) if order == "C" else generator.standard_normal((50, 5)).T
    state = langevin.State(position / scale, velocity.copy())
    step = np.minimum(0.7 + 0.5 * uniform, 4 * uniform)
    for _ in range(3):
        langevin.leapfrog(state, lambda z: scale * family.force(scale * z, family.initial), step)
    moved = (chains.position != position).any(axis=0)
    assert 0 < moved.sum() < 50
    np.testing.assert_array_equal(chains.position, np.where(moved, scale * state.position, position))
    np.testing.assert_array_equal(chains.velocity, np.where(moved, state.velocity, -velocity))


def test_the_estimates_are_those_of_the_observations():
    family = Shifted(5)

    def chains_of(group):
        generator = np.random.default_rng(group)
        return Chains(family, family.initial, PLAIN, generator, position=family.start(generator, 7))

    seen = np.empty((4, 3, 2, 7))  # observations, features, groups, chains
    for group in range(2):
        chains = chains_of(group)
        for observation in seen:
            chains.advance()
            observation[:, group] = chains.features
    estimates = run_chains(Team(), family, chains_of, groups=2, length=RunLength(0, 4), origin=np.ones(5))
    np.testing.assert_allclose(estimates.mean, seen.mean(axis=(0, 2, 3)))
    np.testing.assert_allclose(estimates.covariance, np.cov(seen.swapaxes(0, 1).reshape(3, -1), bias=True))
    np.testing.assert_allclose(estimates.error_covariance, np.cov(seen.mean(axis=0).reshape(3, -1)) / 14)


@pytest.mark.parametrize("rank", [3, 2])
def test_newtons_step_solves_the_equations_whatever_their_rank(rank):
    family = Shifted(5)
    generator = np.random.default_rng(0)
    factor = generator.normal(size=(3, rank))
    covariance = factor @ factor.T
    error_factor = 1e-3 * factor @ generator.normal(size=(rank, rank))
    misfit = 0.01 * factor.sum(axis=1)
    of_positions = dict.fromkeys(ChainEstimates.__annotations__)
    moments = {
        "mean": family.targets + misfit,
        "covariance": covariance,
        "error_covariance": error_factor @ error_factor.T,
    }
    estimates = ChainEstimates(**of_positions | moments)

    step = newton_step(estimates, family, family.initial, fading=False)
    deviations = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    inverse = np.linalg.pinv(covariance / deviations, rcond=1e-10) / deviations
    assert (step.rank, step.unreachable) == (rank, False)
    np.testing.assert_allclose(step.multipliers - family.initial, inverse @ misfit)
    assert step.decrement == pytest.approx(np.sqrt(misfit @ inverse @ misfit))
    assert step.noise == pytest.approx(np.sqrt(np.trace(inverse @ estimates.error_covariance)))
    errors = multiplier_errors(estimates, step.free, family, None)
    np.testing.assert_allclose(errors, np.linalg.norm(inverse @ error_factor, axis=1))


def test_large_fits_have_work_for_256_ranks():
    options = SolverOptions(tolerance=0.0024)
    matrix = RandomMatrixOptions(size=200, bandwidth=2, dispersion=0.3).problem(options).target
    motion = AccelerogramOptions(asce7={"sds": 1, "sd1": 0.5}, points=4000).problem(options).target
    assert fit_groups(MatrixFamily(matrix), SolverOptions()).count >= 256
    assert fit_groups(MotionFamily(motion), SolverOptions()).count >= 256
    assert fit_groups(PositiveFieldFamily(np.full((3000, 10), 0.1), 1e-4), options).count >= 256
    assert fit_groups(Shifted(200), options).count >= 256


def test_the_chains_that_a_job_states_are_rounded_up_by_less_than_a_group():
    generator = np.random.default_rng(0)
    for dimension, chains in np.exp(generator.uniform([1.5, 3.5], [9, 14], (200, 2))).astype(int):
        family = Shifted(int(dimension))
        groups = fit_groups(family, SolverOptions(chains=int(chains)))
        assert chains <= groups.chains < chains + groups.size
        assert family.smallest_group <= groups.size <= family.group


def test_a_fit_that_is_cut_short_states_the_errors_of_its_multipliers():
    law = solve(Shifted(64), SolverOptions(chains=2048, max_iterations=2), FitContext(Team(), 0))
    assert not law.converged and law.chains.tuning.normal_source == "lanes"
    np.testing.assert_allclose(law.multiplier_error, law.fit_error, rtol=0.2)  # the Hessian is the identity
