from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.linalg import subspace_angles
from scipy.spatial.distance import cdist

from hpcstoch import InputError, fit_plom
from hpcstoch.core.context import FitContext
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.problem import PlomProblem
from hpcstoch.parallel.team import Team
from tests.methods.plom.tables import curved
from tests.support import fit_with_interruptions, reloaded


def dense_diffusion_map(points, epsilon):
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / (4 * epsilon))
    roots = np.sqrt(kernel.sum(axis=1))[:, None]
    values, vectors = np.linalg.eigh(kernel / roots / roots.T)
    return values[::-1], vectors[:, ::-1] / roots


def test_eigenvalues_match_soizes_listing(reference_data):
    data = loadmat(reference_data / "tables/soize_benchmark1.mat")["MatRxx_data"].T
    figures = fit_plom(data, epsilon=55.5).figures(None)
    assert (figures["components"], figures["modes"]) == (9, 10)
    found = np.array(figures["eigenvalues"])[[0, 1, 9, 10]]
    np.testing.assert_allclose(found, [1, 9.30671643e-3, 7.80429903e-3, 1.56003370e-3], rtol=1e-6)


@pytest.mark.parametrize("rows", [120, 700])
@pytest.mark.parametrize("options", [{}, {"epsilon": 0.4}, {"modes": 15}, {"epsilon": 3.0, "modes": 20}])
def test_the_basis_is_that_of_the_dense_matrix(rows, options):
    data = curved(rows)
    model = fit_plom(data, transform=False, **options)
    basis, modes = model.basis, model.basis.modes
    values, vectors = dense_diffusion_map(model.points, basis.epsilon)
    assert basis.converged
    np.testing.assert_allclose(basis.eigenvalues, values[: modes + 1], rtol=1e-6)
    assert subspace_angles(basis.vectors, vectors[:, :modes]).max() < 1e-4

    def e_red(count):
        scaled, g = data / np.ptp(data, axis=0), vectors[:, :count]
        reduced = g @ np.linalg.lstsq(g, scaled)[0]
        return np.linalg.norm(np.cov(reduced.T) - np.cov(scaled.T)) / np.linalg.norm(np.cov(scaled.T))

    assert basis.reduction_errors[-1] == pytest.approx(e_red(modes), rel=1e-3)
    if "modes" not in options:
        assert e_red(modes) <= 0.01
        assert modes == 4 or e_red(modes - 1) > 0.01
    if "epsilon" not in options:
        assert 0.09 < values[options.get("modes", 4)] / values[1] < 0.102


def test_a_pilot_does_not_hide_a_far_row_from_the_choice_of_epsilon():
    data = np.random.default_rng(0).standard_normal((4100, 2))
    data[77] = 25
    basis = fit_plom(data, transform=False).basis
    assert basis.modes == 3
    assert 0.09 < basis.eigenvalues[3] / basis.eigenvalues[1] < 0.102


AWKWARD = {
    "constant column": (np.column_stack([curved(60), np.full(60, 0.1)]), 3),
    "dependent column": (np.column_stack([curved(60), curved(60) @ [1, 2, 3]]), 3),
    "duplicate rows": (np.tile(curved(40), (9, 1)), 3),
    "few distinct rows": (np.tile(curved(3), (120, 1)), 2),
    "more columns than rows": (np.random.default_rng(0).standard_normal((12, 300)), 11),
    "three rows": (curved(3), 2),
    "one column": (curved(50)[:, 1:2], 1),
    "extreme sizes": (curved(60) * [1e250, 1e-250, 1], 3),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_keep_their_moments(name):
    data, components = AWKWARD[name]
    model = fit_plom(data, transform=False)
    samples, span = model.sample(len(data)), np.ptp(data, axis=0)
    assert model.whitening.dimension == components
    assert np.array_equal(samples[:, span == 0], data[:, span == 0])
    ours, theirs = (rows[:, span > 0] / span[span > 0] for rows in (samples, data))
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=1e-10)
    np.testing.assert_allclose(np.cov(ours.T), np.cov(theirs.T), atol=1e-10)
    assert "fail" not in [check.status for check in model.check(3 * len(data))]


@pytest.mark.parametrize("kernel", ["diffusion", "adaptive"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_need_no_options(name, kernel):
    data, _ = AWKWARD[name]
    model = fit_plom(data, kernel=kernel)
    samples, span = model.sample(300), np.ptp(data, axis=0)
    assert (np.abs(samples - data.mean(axis=0)) <= 3 * span + 1e-12 * np.abs(data[0])).all()
    assert "fail" not in [check.status for check in model.check(300)]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (curved(2), {}, "at least 3 rows"),
        (np.ones((9, 2)), {}, "all rows are the same"),
        (np.ones((9, 2, 2)), {}, "Give \\(rows, columns\\)"),
        ([["a", "b"]], {}, "real numbers"),
        (curved(9) * 1j, {}, "real numbers"),
        (curved(9) * [1, np.nan, 1], {}, "row 1 of 'column 2' is nan"),
        (np.zeros((1_000_001, 1)), {}, "up to 1,000,000 rows"),
        (curved(30), {"names": ["a", "b"]}, "3 columns, but 2 names"),
        (curved(30), {"names": ["a", "b", "a"]}, "two columns are called 'a'"),
        (curved(30), {"epsilon": -1}, "epsilon: .*greater than"),
        (curved(30), {"epsilon": 1e8, "modes": 20}, "lost in rounding"),
        (curved(30), {"modes": 3}, "at least 4 modes"),
        (curved(30), {"modes": 31}, "30 modes at most"),
        (np.tile(curved(10), (3, 1)), {"modes": 11}, "10 distinct rows"),
        (curved(30), {"modes": 5, "reduced": False}, "Drop them"),
        (curved(30), {"step": 2.0}, "unstable"),
        (curved(30), {"levels": ["colum 1"]}, "Did you mean 'column 1'"),
        (curved(30), {"kernel": "adaptive", "modes": 5}, "modes belongs to"),
        (curved(30), {"counts": True}, "'column 1' has fractions"),
        (curved(30), {"names": "abc", "inequalities": ["a < b"]}, "30 data row.* break 'a < b'"),
        (curved(30), {"names": "abc", "inequalities": ["a + b"]}, "no inequality"),
        (curved(30), {"inequalities": ["`colum 1` > 0"]}, "Did you mean 'column 1'"),
        ({"a": [1.0, 2, 3, 4], "b": ["x", "x", None, "x"]}, {}, "row 3 of 'b' is None"),
        ({"a": [1.0, 2, 3, 4], "b": [1, 2]}, {}, "same length"),
        (-curved(30), {"positive": True}, "'column 1' is -1"),
        (curved(30), {"bounds": {"column 1": (0, 1)}}, "outside \\[0, 1\\]"),
        (curved(30), {"bounds": {"column 1": (1, 0)}}, "Give \\[lower, upper\\]"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        fit_plom(data, **options)


def test_a_resumed_fit_has_the_same_bits():
    data = curved(400)
    resumed, interruptions = fit_with_interruptions(PlomProblem(data, "abc", PlomOptions()))
    whole = fit_plom(data)
    assert interruptions >= 5
    assert np.array_equal(resumed.basis.vectors, whole.basis.vectors)
    assert np.array_equal(resumed.sample(400), whole.sample(400))


def test_a_fit_that_began_on_the_plain_table_resumes_on_it():
    class Stored(FitContext):
        def stage(self, name, compute):
            return stages.setdefault(name, stages.get(name) or compute())

        def restore(self, name):
            return stages.get(name)

    stages = {}
    data = curved(80)
    plain, resumed = (
        PlomProblem(data, "abc", PlomOptions(transform=key)).fit(Stored(Team(), 0)) for key in (False, None)
    )
    assert fit_plom(data).encoding is not None
    assert np.array_equal(resumed.sample(80), plain.sample(80))


@pytest.mark.parametrize("options", [{"levels": ["column 2"], "positive": ["column 3"]}, {"reduced": False}])
def test_a_stored_model_draws_the_same_rows(options):
    model = fit_plom(curved(80), **options)
    assert np.array_equal(reloaded(model).sample(100), model.sample(100))


@pytest.mark.parametrize("options", [{"reduced": False, "steps": 2}, {"kernel": "adaptive"}])
def test_models_that_draw_many_normals_take_the_fast_ones(options):
    model = fit_plom(curved(180), **options)
    assert reloaded(model).normal_source == "lanes"
    assert not np.allclose(model.sample(50), replace(model, normal_source="numpy").sample(50))


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, {"reduced": False, "precision": "single"}, {"kernel": "adaptive"}])
def test_ranks_do_not_change_the_bits(options):
    from mpi4py import MPI

    if "kernel" not in options:
        options = options | {"steps": 6}
    alone, shared = (fit_plom(curved(750), comm=comm, **options) for comm in (None, MPI.COMM_WORLD))
    for count in (700, 2500):  # one set shared among the ranks, and a set for each
        assert np.array_equal(shared.sample(count, first=30, comm=MPI.COMM_WORLD), alone.sample(30 + count)[30:])
