import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_lyapunov

from hpcstoch.numerics import langevin
from hpcstoch.numerics.langevin import State

STIFFNESS, FRICTION = 1.7, 0.9


def linear_map(scheme, step):
    """A and b of (u, v) -> A (u, v) + b noise, which is what a step is for a Gaussian."""
    state = State(np.array([1.0, 0, 0]), np.array([0, 1.0, 0]))
    scheme(state, lambda u: -STIFFNESS * u, step, FRICTION, np.array([0, 0, 1.0]))
    columns = np.array([state.position, state.velocity])
    return columns[:, :2], columns[:, 2]


def implicit(*arguments):
    langevin.semi_implicit(*arguments, stiffness=STIFFNESS)


def euler_variance(h):
    g, k = FRICTION, STIFFNESS
    return 2 * g * (2 - g * h + k * h * h) / (k * (g - k * h) * (4 - 2 * g * h + k * h * h))


@pytest.mark.parametrize("scheme", [langevin.euler, implicit, langevin.stormer_verlet, langevin.baoab])
@pytest.mark.parametrize("step", [0.05, 0.4])
def test_stationary_variance_of_a_gaussian(scheme, step):
    matrix, noise = linear_map(scheme, step)
    variance = solve_discrete_lyapunov(matrix, np.outer(noise, noise))[0, 0]
    assert variance == pytest.approx(euler_variance(step) if scheme is langevin.euler else 1 / STIFFNESS, rel=1e-10)


@pytest.mark.parametrize(
    ("scheme", "order"), [(langevin.euler, 1), (implicit, 2), (langevin.stormer_verlet, 2), (langevin.baoab, 2)]
)
def test_order(scheme, order):
    exact = expm(np.array([[0, 1], [-STIFFNESS, -FRICTION]]))
    coarse, fine = (np.abs(np.linalg.matrix_power(linear_map(scheme, 1 / n)[0], n) - exact).max() for n in (64, 128))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)


def test_heat_makes_the_metropolis_ratio_average_to_one():
    rng = np.random.default_rng(0)
    state = State(*rng.standard_normal((2, 1, 100_000)))

    def energy():
        return state.position[0] ** 2 / 2 + langevin.kinetic_energy(state.velocity)

    work = -energy()
    for _ in range(4):
        work -= langevin.baoab(state, np.negative, 0.9, FRICTION, rng.standard_normal(state.position.shape))
    ratio = np.exp(-(work + energy()))
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(ratio.size) < 0.01


class Sphere:
    def retract(self, position):
        return position / np.linalg.norm(position, axis=0)

    def project(self, position, velocity):
        return velocity - position * (position * velocity).sum(axis=0)


@pytest.mark.parametrize("scheme", [langevin.stormer_verlet, langevin.baoab])
def test_von_mises_fisher_law_on_a_sphere(scheme):
    rng = np.random.default_rng(0)
    state = State(Sphere().retract(rng.standard_normal((3, 4000))), np.zeros((3, 4000)))
    for _ in range(200):
        scheme(state, lambda u: np.array([[2.0], [0], [0]]), 0.1, 1.5, rng.standard_normal((3, 4000)), Sphere())
    height = state.position[0]
    assert np.allclose(np.linalg.norm(state.position, axis=0), 1)
    assert abs(height.mean() - (1 / np.tanh(2) - 0.5)) < 4 * height.std() / np.sqrt(height.size)
