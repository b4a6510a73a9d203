"""Random matrices, judged on their samples by plain NumPy."""

import numpy as np
import pytest
from scipy import sparse

from hpcstoch import InputError, fit_random_matrix, load
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.methods.random_matrix.family import MatrixFamily
from hpcstoch.methods.random_matrix.spec import RandomMatrixOptions
from tests.support import cli

RING = 4 * np.eye(6) - np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0)  # its Cholesky factor fills in
QUICK = {"tolerance": 0.03, "chains": 1024}


def run_example(name, folder):
    cli("example", name, "-o", folder)
    cli("run", folder / f"{name}.toml", "-o", folder / "out.h5")
    return load(folder / "out.h5")


@pytest.mark.parametrize("chains", [1, 8, 19])
def test_the_banded_kernels_agree_with_dense_algebra(chains):
    target = RandomMatrixOptions(mean=RING.tolist(), dispersion=0.2).problem(SolverOptions()).target
    family = MatrixFamily(target)
    position = family.start(np.random.default_rng(0), chains) + 0.1
    features = family.features(position)
    rows, columns = np.nonzero(np.triu(RING))
    matrix = np.zeros((chains, *RING.shape))
    matrix[:, rows, columns] = matrix[:, columns, rows] = features[:-2].T
    factor = np.linalg.cholesky(matrix, upper=True)[:, rows, columns].T
    np.testing.assert_allclose(factor, np.where((rows == columns)[:, None], position**2, position), atol=1e-13)
    norms = [(part**2).sum(axis=(1, 2)) for part in (matrix, np.linalg.inv(matrix))]
    np.testing.assert_allclose(features[-2:], norms, rtol=1e-12)


def test_the_band_matrix_of_the_paper(tmp_path):
    matrices = run_example("matrix-band", tmp_path).samples
    assert np.abs(matrices.mean(axis=0) - np.eye(4)).max() < 0.01
    assert np.sqrt(((matrices - np.eye(4)) ** 2).sum(axis=(1, 2)).mean() / 4) == pytest.approx(0.35, abs=0.005)
    assert (np.linalg.inv(matrices) ** 2).sum(axis=(1, 2)).mean() == pytest.approx(5.6, abs=0.05)
    assert np.linalg.eigvalsh(matrices).min() > 0 and not np.triu(matrices, 2).any()
    cli("plot", tmp_path / "out.h5")


@pytest.mark.slow
def test_a_band_matrix_of_size_100(tmp_path):
    matrices = run_example("matrix-100", tmp_path).samples
    assert np.sqrt(((matrices - np.eye(100)) ** 2).sum(axis=(1, 2)).mean() / 100) == pytest.approx(0.3, abs=0.005)
    assert np.linalg.eigvalsh(matrices).min() > 0 and not np.triu(matrices, 3).any()


def test_a_sparse_mean_in_engineering_units_keeps_its_pattern():
    scale = np.outer(*[np.geomspace(1e3, 1e5, 6)] * 2)
    matrices = (
        fit_random_matrix(mean=sparse.csr_array(RING * scale), dispersion=0.2, solver={"tolerance": 0.01}).sample(5000)
        / scale
    )
    assert not matrices[:, RING == 0].any() and np.linalg.eigvalsh(matrices).min() > 0
    assert (np.abs(matrices.mean(axis=0) - RING) <= 4.5 * matrices.std(axis=0) * np.hypot(0.01, 5000**-0.5)).all()
    assert np.sqrt(((matrices - RING) ** 2).mean() / (RING**2).mean()) == pytest.approx(0.2, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mean": [[1, 2], [2, 1]]}, "positive definite"),
        ({"mean": [[1, 0.2], [0.1, 1]]}, "symmetric"),
        ({"mean": [[1, 0.2], [0, 1]]}, "one triangle only"),
        ({"mean": [[1, 0.2]]}, "square"),
        ({"mean": RING, "bandwidth": 1}, r"mean\[0\]\[5\] = -1 lies outside"),
        ({"size": 4, "inverse_norm": 3.9}, "exceed 4"),
        ({"size": 200, "scaling": "diagonal"}, "Set `bandwidth`"),
        ({}, "give `size`"),
    ],
)
def test_an_impossible_matrix_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        fit_random_matrix(dispersion=0.3, **keys)


def test_diagonal_scaling_says_that_it_softens_a_building():
    building = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1) - np.diag([0, 0, 0, 0, 1])
    model = fit_random_matrix(mean=building, dispersion=0.1, solver=QUICK)
    assert np.linalg.eigvalsh(model.sample(300))[:, 0].mean() < 0.85 * np.linalg.eigvalsh(building)[0]
    (check,) = [check for check in model.check(300) if check.status != "pass"]
    assert (check.name, check.status) == ("eigenvalues", "warn") and 'scaling = "cholesky"' in check.message


def test_a_dispersion_out_of_reach_fails_the_check():
    model = fit_random_matrix(size=4, bandwidth=1, dispersion=0.6, inverse_norm=4.6, solver=QUICK)
    assert {check.name: check.status for check in model.check(1000)}["constraints"] == "fail"
