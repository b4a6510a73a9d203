"""Cholesky scaling, against closed forms and SciPy's Wishart law."""

import h5py
import numpy as np
import pytest
from scipy import io, linalg, sparse, stats

from hpcstoch import InputError, fit_random_matrix, load, run
from tests.support import cli, info


def springs(size, fixed=True):
    diagonal = np.append(np.full(size - 1, 2.0), 1)
    diagonal[0] -= not fixed
    return 1e6 * sparse.diags_array([diagonal, -np.ones(size - 1), -np.ones(size - 1)], offsets=[0, 1, -1]).tocsr()


def free_beam(elements):
    length = 7 / elements
    rotations = np.array([1, length, 1, length])
    shape = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    matrix = np.zeros((2 * elements + 2,) * 2)
    for first in range(0, 2 * elements, 2):
        matrix[first : first + 4, first : first + 4] += 1.7e6 / length**3 * shape * np.outer(rotations, rotations)
    return matrix


def cholesky(**keys):
    return fit_random_matrix(scaling="cholesky", **keys)


@pytest.mark.parametrize(("size", "bandwidth"), [(10, None), (10, 2), (10, 9), (64, 20), (64, 63)])
def test_the_mean_the_dispersion_and_the_band_are_as_asked(size, bandwidth):
    mean = springs(size).toarray()
    count = 4000 if size == 10 else 200
    matrices = cholesky(mean=mean, bandwidth=bandwidth, dispersion=0.4).sample(count)
    inverse = np.linalg.inv(np.linalg.cholesky(mean))
    offsets = inverse @ matrices @ inverse.T - np.eye(size)
    squares = (offsets**2).sum(axis=(1, 2)) / size
    assert abs(squares.mean() - 0.4**2) < 4.5 * stats.sem(squares)
    assert (np.abs(offsets.mean(axis=0)) <= 5.5 * stats.sem(offsets) + 1e-12).all()
    assert linalg.bandwidth(matrices[0]) == (min(1 + (bandwidth or 0), size - 1),) * 2


def test_a_large_full_matrix_is_the_plain_product_of_its_triangles():
    size = 300  # more than two panels
    mean = linalg.toeplitz(0.9 ** np.arange(size))
    ensemble = cholesky(mean=mean, dispersion=0.2).ensemble
    generator = np.random.default_rng(0)
    for matrix in ensemble.dense(np.random.default_rng(0), 2):
        triangle = np.zeros((size, size))
        triangle[np.triu_indices(size, 1)] = generator.standard_normal(size * (size - 1) // 2)
        triangle += np.diag(np.sqrt(generator.chisquare(ensemble.degrees - np.arange(size))))
        product = triangle @ linalg.cholesky(mean)
        np.testing.assert_allclose(matrix, product.T @ product / ensemble.degrees, atol=1e-12)
        assert (matrix == matrix.T).all()


def test_a_full_matrix_is_wisharts():
    mean = np.array([[4, 1, 0.5], [1, 2, 0.3], [0.5, 0.3, 1]])
    ours = cholesky(mean=mean, dispersion=0.5).sample(5000)
    theirs = stats.wishart(16, mean / 16).rvs(5000, random_state=1)
    for measure in (np.linalg.det, lambda a: np.linalg.eigvalsh(a)[:, 0], lambda a: a[:, 0, 2]):
        assert stats.ks_2samp(measure(ours), measure(theirs)).pvalue > 1e-4


def test_a_building_keeps_its_first_frequency(tmp_path):
    mean = springs(10).toarray()
    keys = {"mean": mean.tolist(), "dispersion": 0.1, "scaling": "cholesky"}
    result = run({"method": "random-matrix", "samples": 250, "matrix": keys}, tmp_path / "out.h5")
    ratio = np.sqrt(np.linalg.eigvalsh(result.samples)[:, 0] / np.linalg.eigvalsh(mean)[0]).mean()
    assert ratio == pytest.approx(1, abs=0.02)
    assert info(result.path)["first_frequency_ratio"] == pytest.approx(ratio)
    assert result.verdict == "All checks hold."
    assert "eigenvalues" in dict(result.plots())


@pytest.mark.parametrize("elements", [3, 60])
def test_a_free_beam_keeps_its_rigid_motions(elements):
    mean = free_beam(elements)
    model = fit_random_matrix(mean=mean, dispersion=0.1)
    rigid = np.zeros((len(mean), 2))
    rigid[::2] = np.vander(np.linspace(0, 7, elements + 1), 2)
    rigid[1::2, 0] = 1
    assert np.abs(model.sample(5) @ rigid).max() < 1e-9 * mean.max()
    assert model.figures(None)["zero_eigenvalues"] == 2
    assert {check.status for check in model.check(64)} == {"pass"}


@pytest.mark.filterwarnings("ignore:.*singular but for its rounding")
@pytest.mark.parametrize("digits", [6, 8, 12])
def test_a_singular_mean_may_be_rounded(digits):
    mean = np.vectorize(lambda value: float(f"{value:.{digits}e}"))(free_beam(9))
    assert {check.status for check in fit_random_matrix(mean=mean, dispersion=0.1).check(64)} == {"pass"}


def test_rows_without_mass_stay_so():
    model = fit_random_matrix(mean=np.diag([5.0, 0, 2e3, 0]), dispersion=0.2)
    assert not model.sample(3)[:, [1, 3]].any()
    assert {check.status for check in model.check(64)} == {"pass"}


@pytest.mark.mpi
def test_ranks_change_no_bit():
    from mpi4py import MPI

    model = cholesky(size=300, dispersion=0.2)
    assert model.sample(30, comm=MPI.COMM_WORLD).tobytes() == model.sample(30).tobytes()


def test_a_large_sparse_mean_is_never_made_dense():
    size = 20_000
    model = cholesky(mean=springs(size), dispersion=0.2, storage="sparse")
    assert model.to_sparse(model.sample(1)[0]).nnz == 3 * size - 2


def test_sparse_eigenvalues_are_the_dense_ones(tmp_path):
    sparse.save_npz(tmp_path / "k.npz", springs(500, fixed=False))
    keys = {"mean": {"file": str(tmp_path / "k.npz")}, "dispersion": 0.2, "storage": "sparse", "scaling": "cholesky"}
    result = run({"method": "random-matrix", "samples": 2, "matrix": keys}, tmp_path / "out.h5")
    dense = np.linalg.eigvalsh([result.model.to_sparse(sample).toarray() for sample in result.samples])
    nominal = 4e6 * np.sin(np.pi * np.array([1, 2, 3, 499]) / 1000) ** 2
    expected = dense[:, [1, 2, 3, -1]].mean(axis=0) / nominal
    np.testing.assert_allclose(result.figures["eigenvalues"]["ratio"], expected, rtol=2e-3)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_matrices_go_in_and_out_as_sparse_files(tmp_path, storage):
    io.mmwrite(tmp_path / "k.mtx", springs(6))
    keys = {"mean": {"file": str(tmp_path / "k.mtx")}, "dispersion": 0.2, "scaling": "cholesky", "storage": storage}
    path = run({"method": "random-matrix", "samples": 3, "matrix": keys}, tmp_path / "out.h5").path
    expected = cholesky(mean=springs(6), dispersion=0.2).sample(3)[2]
    cli("export", path, "-o", tmp_path / "out.mtx")
    cli("export", path, "-o", tmp_path / "out.npz")
    np.testing.assert_array_equal(io.mmread(tmp_path / "out_0002.mtx").toarray(), expected)
    np.testing.assert_array_equal(sparse.load_npz(tmp_path / "out_0002.npz").toarray(), expected)
    if storage == "sparse":
        assert load(path).shape == (11,)
        with h5py.File(path) as file:
            np.testing.assert_array_equal(file["samples"][2], expected[*file["entries"][()].T])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mean": [[1, 2], [2, 1]]}, "positive definite or singular"),
        ({"mean": [[0, 1], [1, 1]]}, "positive definite or singular"),
        ({"mean": np.array([[1, np.nan], [np.nan, 1]])}, "finite"),
        ({"size": 3, "inverse_norm": 4}, "diagonal"),
        ({"size": 3, "dispersion": 0.9}, "below 0.816"),
        ({"size": 10_000, "bandwidth": 1}, "storage"),
        ({"size": 100_000, "storage": "sparse"}, "narrow band"),
    ],
)
def test_an_impossible_ensemble_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        cholesky(**({"dispersion": 0.3} | keys))
