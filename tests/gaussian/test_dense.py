import numpy as np
import pytest

from hpcstoch import fit_itam
from hpcstoch.core.context import FitContext
from hpcstoch.gaussian.dense.cholesky import try_cholesky
from hpcstoch.gaussian.dense.factors import nearby_factor, truncate
from hpcstoch.gaussian.dense.sampler import DenseSampler
from hpcstoch.numerics.positive_part import positive_part
from hpcstoch.parallel.team import Team


def exponential(count):
    t = np.linspace(0, 5, count)
    return np.exp(-abs(t[:, None] - t))


def test_blocked_cholesky_factors_or_restores():
    matrix = exponential(600)
    factor = matrix.copy()
    assert try_cholesky(factor, Team())
    np.testing.assert_allclose(factor, np.linalg.cholesky(matrix), atol=1e-12)
    matrix[-1, -2] = matrix[-2, -1] = -1
    kept = matrix.copy()
    assert not try_cholesky(kept, Team())
    np.testing.assert_array_equal(kept, matrix)


@pytest.mark.parametrize("negatives", ["few", "many"])
def test_a_large_matrix_only_loses_its_negative_part(negatives):
    t = np.linspace(0, 5, 1000)
    lags = abs(t[:, None] - t)
    matrix = 1.2 * np.exp(-20 * lags) - 0.2 * np.exp(-(lags**2)) if negatives == "few" else 1.0 * (lags < 0.1)
    values, vectors = np.linalg.eigh(matrix)
    positive = vectors * values.clip(0) @ vectors.T
    factor, least = nearby_factor(matrix, FitContext(Team(), 0))
    assert least == pytest.approx(values[0])
    assert np.array_equal(factor, np.tril(factor)) == (negatives == "few")  # only many take the whole decomposition
    np.testing.assert_allclose(factor @ factor.T, positive / np.sqrt(np.outer(*[np.diag(positive)] * 2)), atol=1e-3)


def test_a_valid_singular_matrix_keeps_its_digits_and_its_rank():
    t = np.arange(1000) / 10
    matrix = np.exp(-((t[:, None] - t) ** 2))
    factor, least = nearby_factor(matrix, FitContext(Team(), 0))
    assert abs(least) < 1e-12
    assert factor.shape[1] < 400
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize("precision", ["single", "double"])
def test_ranks_find_the_same_positive_part(precision):
    from mpi4py import MPI

    matrix = 1.0 * (exponential(200) > 0.8)
    np.testing.assert_equal(*(positive_part(matrix, precision, Team(comm)) for comm in (None, MPI.COMM_WORLD)))


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize("order", ["C", "F"])
def test_unit_normals_give_the_correlation(triangular, order):
    matrix = exponential(30)
    sampler = DenseSampler(np.linalg.cholesky(matrix), triangular)
    scores = sampler.transform(np.eye(sampler.latent_size, order=order))
    np.testing.assert_allclose(scores.T @ scores, matrix, atol=1e-14)


def test_a_truncated_factor_takes_one_normal_for_each_mode():
    sampler = DenseSampler(truncate(np.linalg.cholesky(exponential(30)), modes=4, share=None).factor)
    normals = sampler.draw_normals(np.random.default_rng(0), 7)
    assert normals.shape == (7, 4)
    assert sampler.transform(normals).shape == (7, 30)
    variances = np.sum(sampler.transform(np.eye(4)) ** 2, axis=0)
    np.testing.assert_allclose(variances, 1)


@pytest.mark.parametrize(("points", "sampler"), [(2050, "dense"), (300, "sparse")])
def test_a_few_realizations_have_the_bits_of_their_whole_block(points, sampler):
    kernel = {"name": "exponential", "length": 3, "nugget": 0.1}
    model = fit_itam(np.arange(points), marginal={"name": "norm"}, correlation=kernel, sampler=sampler)
    assert model.sampler.keeps_rows_apart
    whole = np.vstack([model.draw(1, block, Team()).values for block in range(2)])
    for first, count in ((0, 1), (7, 13), (model.block_size - 1, 3)):
        np.testing.assert_array_equal(model.sample(count, seed=1, first=first), whole[first : first + count])
    assert np.mean(whole[:, 1:] * whole[:, :-1]) == pytest.approx(0.9 * np.exp(-1 / 3), abs=0.02)
