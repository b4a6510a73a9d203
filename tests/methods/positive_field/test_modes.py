"""The shared eigensolver of a large positive field, against LAPACK, and the default number of terms."""

import numpy as np
import pytest
from mpi4py import MPI

from hpcstoch import fit_positive_field
from hpcstoch.core.context import FitContext
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.methods.positive_field.modes import DENSE_POINTS, leading_modes
from hpcstoch.parallel.team import Team

X = np.linspace(0, 1, DENSE_POINTS + 50)
LAGS = np.abs(X - X[:, None])
MATRICES = {
    "rough": np.exp(-LAGS / 0.3),
    "nearly white": np.exp(-LAGS / 0.003),
    "white": np.eye(len(X)),
    "rank 2": np.cos(5 * LAGS),
    "pinned at one end": np.minimum(X, X[:, None]),
    "indefinite": 1.0 * (LAGS < 0.2),
}


@pytest.mark.mpi
@pytest.mark.parametrize("name", MATRICES)
def test_shared_modes_are_those_of_the_dense_matrix(name):
    matrix = MATRICES[name]
    target = PairwiseTarget("covariance", lambda rows, columns: matrix[np.ix_(rows, columns)], True)
    deviation = target.std(len(X))
    weights = (1 + X * (name != "white"))[deviation > 0]
    (values, vectors), alone = (
        leading_modes(target, deviation, weights, 12, FitContext(Team(comm), 0)) for comm in (MPI.COMM_WORLD, None)
    )
    np.testing.assert_array_equal(vectors, alone[1])
    scales = np.sqrt(weights) / deviation[deviation > 0]
    relative = matrix[np.ix_(deviation > 0, deviation > 0)] * np.outer(scales, scales)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(relative)[::-1][:12], atol=1e-10 * values[0])
    np.testing.assert_allclose(relative @ vectors, vectors * values, atol=1e-7 * values[0])
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(12), atol=1e-10)


def test_the_default_terms_keep_the_variogram_of_a_matern_field():
    x = np.linspace(0, 1, 60)
    kernel = {"name": "matern", "smoothness": 2.5, "length": 0.5}
    model = fit_positive_field(x, 2.0, correlation=kernel, std=0.4, solver={"tolerance": 0.05})
    lag = np.sqrt(5) * x[1] / 0.5
    expected = 2 * 0.4**2 * (1 - (1 + lag + lag**2 / 3) * np.exp(-lag))
    np.testing.assert_allclose(np.sum(np.diff(2.0 * model.modes, axis=0) ** 2, axis=1), expected, rtol=0.1)
    assert model.modes.shape[1] < 12


def test_no_terms_are_spent_on_a_variogram_out_of_reach():
    model = fit_positive_field(np.linspace(0, 1, 60), 1.0, "0.04 * exp(-r / 2)", solver={"tolerance": 0.05})
    assert model.modes.shape[1] < 8
    assert {check.name: check.status for check in model.check(4)}["short_lags"] == "warn"
