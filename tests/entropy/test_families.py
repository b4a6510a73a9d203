"""What has to hold for the family of each method that uses the solver."""

from dataclasses import replace

import numpy as np
import pytest

from hpcstoch import fit_accelerogram, fit_maxent, fit_positive_field, fit_random_matrix
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.methods.accelerogram.family import MotionFamily
from hpcstoch.methods.accelerogram.target import MotionTarget
from hpcstoch.methods.maxent.spec import MaxentOptions
from hpcstoch.methods.positive_field.family import PositiveFieldFamily
from hpcstoch.methods.random_matrix.family import MatrixFamily
from hpcstoch.methods.random_matrix.spec import RandomMatrixOptions

RING = 4 * np.eye(6) - np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0)  # its Cholesky factor fills in


def families():
    keys = {
        "dimension": 4,
        "bounds": [[0, np.inf], [-1, 2], [-np.inf, 3], [-np.inf, np.inf]],
        "inequalities": ["x[0] + x[3] < 1.5"],
        "regularization": 0.5,
        "constraints": [
            {"formula": "sin(x[0]*x[1]) + max(x[2], x[3]) + abs(x[3]) + sum(x^4)", "value": 1},
            *({"builtin": name, "value": 1} for name in ("mean", "square", "product", "abs")),
        ],
    }
    times = 0.02 * np.arange(100)
    motion = MotionTarget(
        0.02, np.array([0.05, 0.3, 1]), 0.05, np.ones(3), times * np.exp(-times), 5, 1 / np.arange(1, 52)
    )
    yield MaxentOptions(**keys).problem(SolverOptions()).family
    yield MatrixFamily(RandomMatrixOptions(mean=RING.tolist(), dispersion=0.2).problem(SolverOptions()).target)
    yield PositiveFieldFamily(0.1 * np.random.default_rng(0).normal(size=(12, 3)), 0.1)
    yield MotionFamily(replace(motion, compression=0.5, limits_long_waves=True))


@pytest.mark.parametrize("index", range(4), ids=["general", "matrix", "field", "motion"])
def test_the_force_is_minus_the_gradient_of_the_potential(index):
    family, generator = list(families())[index], np.random.default_rng(1)
    multipliers = generator.normal(size=len(family.names))
    position = 1.2 * family.start(generator, 16)
    direction = generator.normal(size=position.shape)
    above, below = (
        multipliers @ family.features(u) + family.base(u)
        for u in (position + 1e-6 * direction, position - 1e-6 * direction)
    )
    np.testing.assert_allclose(
        (family.force(position, multipliers) * direction).sum(axis=0), (below - above) / 2e-6, rtol=1e-5, atol=1e-6
    )


@pytest.mark.parametrize("chains", [2, 16])
@pytest.mark.parametrize("index", range(4), ids=["general", "matrix", "field", "motion"])
def test_a_few_chains_get_the_force_and_features_that_they_get_among_many(index, chains):
    family, generator = list(families())[index], np.random.default_rng(1)
    multipliers = generator.normal(size=len(family.names))
    position = family.start(generator, 24)
    force, features = family.force_and_features(position[:, :chains], multipliers)
    among_many = family.force(position, multipliers)[:, :chains]
    np.testing.assert_allclose(force, among_many, atol=1e-6 * np.abs(among_many).max())
    np.testing.assert_allclose(features, family.features(position)[:, :chains], rtol=1e-6)


def test_a_field_that_is_not_positive_has_no_barrier():
    family = PositiveFieldFamily(np.array([[1.0], [0.5]]), 0.1)
    barriers = family.features(np.array([[1.0, -1.0, -1.5, np.nan]]))[-1]
    np.testing.assert_allclose(barriers, [1 / 4 + 1 / 2.25, np.nan, np.nan, np.nan])


@pytest.mark.mpi
@pytest.mark.parametrize(
    "fit",
    [
        lambda **how: fit_maxent([("x[0]", 3.0), ("log(x[0])", 0.92)], bounds=[[0, np.inf]], **how),
        lambda **how: fit_random_matrix(size=4, bandwidth=1, dispersion=0.35, **how),
        lambda **how: fit_positive_field(np.linspace(0, 1, 20), 1.0, "0.1 * exp(-r)", terms=3, **how),
        lambda **how: fit_accelerogram(
            asce7={"sds": 1, "sd1": 0.5}, points=64, time_step=0.05, periods=[0.5, 1], **how
        ),
    ],
    ids=["maxent", "matrix", "field", "accelerogram"],
)
def test_ranks_change_no_bit(fit):
    from mpi4py import MPI

    solver = {"tolerance": 0.05, "chains": 4000}
    shared, alone = fit(solver=solver, comm=MPI.COMM_WORLD), fit(solver=solver)
    assert shared.multipliers.tobytes() == alone.multipliers.tobytes()
    assert shared.sample(2500, comm=MPI.COMM_WORLD).tobytes() == alone.sample(2500).tobytes()
