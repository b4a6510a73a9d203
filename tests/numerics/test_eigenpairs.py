import numpy as np
import pytest
from scipy.linalg import eigh

from hpcstoch.numerics.eigenpairs import (
    DenseForm,
    ProductForm,
    leading_eigenpairs,
    least_eigenvalue,
    low_rank_eigenpairs,
    negative_eigenpairs,
)
from hpcstoch.parallel.team import Team

SIZE = 120
COUNT = 5


def kernel_matrix(size, power):
    t = np.linspace(0, 5, size)
    return np.exp(-(abs(t[:, None] - t) ** power))


@pytest.mark.parametrize("weights", [None, np.linspace(1, 3, SIZE)], ids=["ordinary", "weighted"])
@pytest.mark.parametrize(("dense_up_to", "expected_form"), [(SIZE, "dense"), (SIZE - 1, "products")])
def test_either_solver_finds_the_leading_pairs_from_its_own_form(weights, dense_up_to, expected_form):
    matrix = kernel_matrix(SIZE, 1)
    built = []

    def dense():
        built.append("dense")
        return DenseForm(matrix, weights)

    def products():
        built.append("products")
        start = np.random.default_rng(0).standard_normal((SIZE, COUNT + 4))
        return ProductForm(lambda block: matrix @ block, start, np.full(COUNT, 1e-10), weights)

    pairs = leading_eigenpairs(SIZE, COUNT, Team(), dense_up_to=dense_up_to, dense=dense, products=products)
    metric = np.eye(SIZE) if weights is None else np.diag(weights)
    values, vectors = eigh(matrix, metric)
    assert built == [expected_form]
    assert pairs.converged
    np.testing.assert_allclose(pairs.values, values[::-1][:COUNT])
    overlaps = pairs.vectors.T @ metric @ vectors[:, ::-1][:, :COUNT]
    np.testing.assert_allclose(abs(overlaps), np.eye(COUNT), atol=1e-8)


def test_low_rank_pairs_add_up_to_a_smooth_matrix_and_a_rough_one_has_none():
    matrix = kernel_matrix(1000, power=2)
    pairs = low_rank_eigenpairs(matrix, Team(), 0)
    assert len(pairs.values) <= 125
    assert (np.diff(pairs.values) <= 0).all()
    np.testing.assert_allclose(pairs.vectors * pairs.values @ pairs.vectors.T, matrix, atol=1e-6)
    assert low_rank_eigenpairs(kernel_matrix(1000, power=1), Team(), 0) is None


def test_negative_pairs_are_found_even_if_the_krylov_space_runs_out():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((400, 2))).Q
    pairs = negative_eigenpairs(np.eye(400) - axes * [2, 4] @ axes.T, Team(), 0)
    np.testing.assert_allclose(pairs.values, [-1, -3])
    np.testing.assert_allclose(abs(pairs.vectors.T @ axes), np.eye(2), atol=1e-10)


def test_least_eigenvalue_is_the_most_negative_one():
    diagonal = np.linspace(-2, 10, 50)
    assert least_eigenvalue(lambda vector: diagonal * vector, 50, tolerance=1e-8) == pytest.approx(-2)
