"""The method as a whole, judged by the true functions."""

import json
import pickle
from itertools import islice

import numpy as np
import pytest
from scipy import stats

import hpcstoch
from hpcstoch.core.model import Evidence
from hpcstoch.errors import InputError
from hpcstoch.io.store.tree import to_tree
from hpcstoch.methods.optimize import regression
from hpcstoch.methods.optimize.options import OptimizeOptions
from hpcstoch.methods.optimize.problem import OptimizeProblem
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.problem import PlomProblem
from hpcstoch.papers import ghanem_soize as reproduce
from hpcstoch.papers.applications import RIPPLES, ROSENBROCK
from hpcstoch.parallel.team import Team
from tests.support import cli, fit_with_interruptions, info, reloaded, samples_of

NAMES = ["x", "cost", "load"]


def line_runs(count=300, seed=0):
    """The mean cost is (x - 0.8)^2, and the load is normal about x with a standard deviation of 0.2."""
    random = np.random.default_rng(seed)
    x = random.random(count)
    return np.column_stack([x, (x - 0.8) ** 2 + 0.03 * random.normal(size=count), random.normal(x, 0.2)])


def on_line(table=None, **options):
    options = {"design": ["x"], "objective": "cost", "bounds": [[0, 1]], "sets": 3} | options
    return hpcstoch.optimize_design(line_runs() if table is None else table, names=NAMES, **options)


def statuses(model):
    return {check.name: check.status for check in model.check(model.block_size)}


def flat(model):
    return json.dumps(to_tree(model), default=np.ndarray.tolist)


@pytest.fixture(scope="module")
def ripples():
    return hpcstoch.optimize_design(RIPPLES.runs(400, 100), names=RIPPLES.names, **RIPPLES.options)


def test_application_1_finds_the_constrained_trough(ripples):
    truth = RIPPLES.expectation(ripples.optimum)
    assert truth[0] < -0.09  # no other trough of the feasible region is as deep
    assert truth[1:].max() < 0.02
    assert ripples.feasible
    assert "fail" not in statuses(ripples).values()
    np.testing.assert_allclose(ripples.predict([ripples.optimum])[0], ripples.solution.answer.values, atol=1e-8)


def test_a_prediction_is_an_array_whose_columns_have_names(ripples):
    prediction = ripples.predict([ripples.optimum, [9, 9]])
    assert isinstance(prediction, np.ndarray)
    assert prediction.shape == (2, 5)
    assert prediction.objective[0] == pytest.approx(ripples.solution.answer.values[0], abs=1e-8)
    np.testing.assert_allclose(prediction.constraints[0], ripples.constraints, atol=1e-8)
    assert pickle.loads(pickle.dumps(prediction)).outside.tolist() == [False, True]
    assert {type(part) for part in (prediction[:, 1:], 2 * prediction, prediction.sum(axis=0))} == {np.ndarray}
    assert isinstance(prediction.max(), float)


def test_arrays_and_tuples_stand_for_the_lists_of_a_job_file():
    model = on_line(design=("x",), bounds=np.array([[0, 1]]), sets=np.int64(0))
    assert flat(model) == flat(on_line(sets=0))
    assert repr(model) == "<OptimizeModel: method 'optimize', realizations of shape (3,) along column>"


def test_next_designs_are_distinct_and_promising(ripples):
    designs = ripples.solution.next_designs.designs
    distances = np.linalg.norm(designs[:, None] - designs, axis=2)[np.triu_indices(5, 1)]
    assert distances.min() > 0.04
    assert np.median(RIPPLES.expectation(designs)[:, 0]) < -0.06


def test_samples_are_those_of_plom_and_stored_chains_are_not_run_again(ripples, monkeypatch):
    model = reloaded(ripples)
    assert flat(model) == flat(ripples)
    expected = model.plom.sample(800, first=7600)
    np.testing.assert_array_equal(model.sample(800, first=7600), expected)
    np.testing.assert_array_equal(model.sample(5, seed=3), model.plom.sample(5, seed=3))
    monkeypatch.setattr(type(model.plom), "coordinates", None)
    np.testing.assert_array_equal(model.sample(400, first=7600), expected[:400])


def test_silverman_on_a_grid_is_the_algorithm_of_section_5():
    table = RIPPLES.runs(150, 101)
    model = hpcstoch.optimize_design(
        table, names=RIPPLES.names, bandwidth="silverman", grid=30, sets=4, **RIPPLES.options
    )
    nodes = np.stack(np.meshgrid(*[np.linspace(0, 1.15, 30)] * 2), axis=-1).reshape(-1, 2)
    for rows, answer in ((model.sample(600), model.solution.answer), (table, model.solution.data_only)):
        bandwidth = (4 / (5 * len(rows))) ** (1 / 7) * rows[:, :2].std(axis=0)
        weights = np.exp(-0.5 * (((nodes[:, None] - rows[:, :2]) / bandwidth) ** 2).sum(axis=2))
        means = weights @ rows[:, 2:] / weights.sum(axis=1, keepdims=True)
        best = np.where((means[:, 1:] < 0).all(axis=1), means[:, 0], np.inf).argmin()
        np.testing.assert_allclose(answer.design, nodes[best], atol=1e-12)
        np.testing.assert_allclose(answer.values, means[best], atol=1e-10)


def test_a_chance_constraint_is_stricter_than_one_on_the_mean():
    table = line_runs(700)
    mean = on_line(table, constraints=[{"column": "load", "below": 0.6}], sets=0)
    assert mean.optimum[0] == pytest.approx(0.6, abs=4 * mean.solution.uncertainty.standard_errors[1])
    chance = on_line(table, constraints=[{"column": "load", "below": 0.6, "probability": 0.9}], sets=1)
    assert chance.constraints[0] == pytest.approx(0.9, abs=1e-4)
    error = chance.solution.uncertainty.standard_errors[1]
    assert error < 0.025
    assert stats.norm.cdf(0.6, chance.optimum[0], 0.2) == pytest.approx(0.9, abs=4 * error)


def test_maximizing_and_lower_limits_mirror_their_opposites():
    model = on_line(constraints=[{"column": "load", "below": 0.5}], sets=0)
    mirrored = on_line(
        line_runs() * [1, -1, -1], maximize=True, constraints=[{"column": "load", "above": -0.5}], sets=0
    )
    np.testing.assert_allclose(mirrored.optimum, model.optimum, atol=1e-4)
    np.testing.assert_allclose(mirrored.solution.answer.values, -model.solution.answer.values, atol=1e-4)
    intervals = mirrored.solution.uncertainty.intervals
    assert (intervals[:, 0] < intervals[:, 1]).all()
    np.testing.assert_allclose(-intervals[:, ::-1], model.solution.uncertainty.intervals, atol=0.01)


def test_units_do_not_matter():
    model = on_line(sets=0)
    scaled = on_line(line_runs() * [1e-9, 1e12, 1] + [1e-6, 0, 0], bounds=[[1e-6, 1.001e-6]], sets=0)
    assert (scaled.optimum[0] - 1e-6) * 1e9 == pytest.approx(model.optimum[0], abs=1e-4)
    assert scaled.objective / 1e12 == pytest.approx(model.objective, abs=1e-6)


def test_intervals_cover_about_as_often_as_they_claim():
    covered = []
    for seed in range(60):
        model = on_line(line_runs(80, seed), constraints=[{"column": "load", "below": 0.5}], sets=0, grid=200)
        truth, (low, high) = [(model.optimum[0] - 0.8) ** 2, model.optimum[0]], model.solution.uncertainty.intervals.T
        covered.append((low <= truth) & (truth <= high))
    assert (np.sum(covered, axis=0) >= stats.binom.ppf(1e-3, 60, 0.9)).all()
    assert np.mean(covered) < 0.99


def test_plom_rows_do_not_narrow_the_intervals():
    errors = [on_line(sets=sets).solution.uncertainty.standard_errors[0] for sets in (0, 30)]
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


def test_the_search_stops_where_the_data_end_and_says_so():
    table = line_runs()
    model = on_line(table[table[:, 0] < 0.5], bounds=[[-np.inf, np.inf]])
    assert 0.5 <= model.optimum[0] <= 0.52
    assert statuses(model)["inside_data"] == "warn"
    assert np.isnan(model.predict([[0.8]])).all()


def test_bounds_inside_a_gap_of_the_data_give_a_warning():
    table = line_runs()
    model = on_line(table[np.abs(table[:, 0] - 0.5) > 0.2], bounds=[[0.45, 0.55]])
    assert statuses(model)["inside_data"] == "warn"


def test_plom_rows_that_blur_an_exact_objective_are_set_aside():
    table = line_runs()
    table[:, 1] = (table[:, 0] - 0.8) ** 2
    model = on_line(table)
    assert not model.solution.uses_plom
    assert model.optimum[0] == pytest.approx(0.8, abs=1e-3)
    assert "rests on the data alone" in model.check(1)[2].message


def test_a_gaussian_process_on_request_takes_no_plom_rows():
    model = on_line(line_runs(100), estimator="gaussian-process", sets=1)
    figures = reloaded(model).figures(None)
    assert (figures["estimators"], figures["uses_plom"]) == (["gaussian-process"], False)
    assert model.optimum[0] == pytest.approx(0.8, abs=0.06)
    law = hpcstoch.conditional(model, {"x": 0.3}, columns="cost", estimator="gaussian-process", sets=1)
    assert law.mean[0, 0] == pytest.approx(0.25, abs=4 * law.standard_error[0, 0])


def test_an_objective_of_pure_noise_is_called_out():
    assert statuses(on_line(np.random.default_rng(0).random((300, 3))))["prediction"] == "warn"


def test_a_resumed_fit_has_the_same_bits():
    options = OptimizeOptions(design=["x"], objective="cost", sets=3)
    model, interruptions = fit_with_interruptions(
        OptimizeProblem(PlomProblem(line_runs(), NAMES, PlomOptions()), options)
    )
    assert interruptions >= 7
    assert flat(model) == flat(on_line(bounds=None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "cots"}, "Did you mean 'cost'"),
        ({"objective": "x"}, "both the objective and a design variable"),
        ({"design": ["x", "x"], "bounds": None}, "named twice"),
        ({"bounds": [[1, 0]]}, "lower < upper"),
        ({"bounds": [[0, np.nan]]}, "lower < upper"),
        ({"bounds": [[0, 1], [0, 1]]}, "2 entries for 1"),
        ({"bounds": [[3, 4]]}, "bounds that meet the data"),
        ({"constraints": [{"column": "load"}]}, "either `below` or `above`"),
        ({"constraints": ["lead"]}, r"constraints\[0\].*Did you mean 'load'"),
        ({"bandwidth": "silvermann"}, "Did you mean 'silverman'"),
        ({"constraints": ["load < 0.2"]}, "below = 0.2"),
        ({"bandwidth": 0}, "standard deviations"),
        ({"bandwidth": [0.1, 0.2]}, "2 numbers for 1"),
        ({"sets": 10**7}, "Use at most"),
        ({"grid": 10**7}, "fewer points"),
        ({"table": line_runs(5)}, "8 different rows"),
        ({"table": line_runs() * [0, 1, 1]}, "in every row"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        on_line(**options)


def write_job(folder, more=""):
    np.savetxt(folder / "runs.csv", line_runs(), delimiter=",", header=",".join(NAMES), comments="")
    job = folder / "job.toml"
    job.write_text(
        'method = "optimize"\ndata = { file = "runs.csv" }\n'
        f'[optimize]\ndesign = ["x"]\nobjective = "cost"\nsets = 3\n{more}'
    )
    return job


def test_a_job_reports_its_answer_and_keeps_it_when_extended(tmp_path):
    job, out = write_job(tmp_path, 'constraints = [{ column = "load", below = 0.5 }]'), tmp_path / "job.h5"
    assert "Worth running next" in cli("run", job, "-o", out)
    before, rows = info(out), samples_of(out)
    assert before["optimum"] == pytest.approx([0.5], abs=0.05)
    truth, error = (before["optimum"][0] - 0.8) ** 2, before["objective_standard_error"]
    assert before["objective"] == pytest.approx(truth, abs=4 * error)
    assert before["objective_interval"][0] < before["objective"] < before["objective_interval"][1]
    assert len(before["data_only"]["optimum"]) == 1
    assert rows.shape == (900, 3)
    cli("run", job, "-o", out, "--resume", "--set", "samples=1500")
    assert (info(out)["optimum"], info(out)["objective"]) == (before["optimum"], before["objective"])
    np.testing.assert_array_equal(samples_of(out)[:900], rows)
    assert "slices.png" in cli("plot", out, "-o", tmp_path / "plots")


def test_no_feasible_design_is_exit_code_3_with_the_least_infeasible(tmp_path):
    job = write_job(tmp_path, 'constraints = [{ column = "load", below = -0.5 }]')
    assert "NO FEASIBLE DESIGN" in cli("run", job, "-o", tmp_path / "job.h5", expect=3)
    figures = info(tmp_path / "job.h5")
    assert not figures["feasible"]
    assert figures["optimum"][0] < 0.05


def test_contours_are_drawn_for_two_variables(ripples):
    figures = dict(islice(ripples.plots(Evidence(0, {}), ripples.plom.data), 2))
    assert (figures["objective"].axes[0].get_xlabel(), figures["objective"].axes[0].get_ylabel()) == ("w1", "w2")
    assert [axis.get_xlabel() for axis in figures["slices"].axes] == ["w1", "w2"]


def test_the_rows_beside_the_papers_hold_its_values_and_ours():
    rows = reproduce.estimates(ROSENBROCK, 256, {sets: reproduce.TABLE_3[sets] for sets in (0, 2)}, 7, Team())
    assert rows[1][:3] == ["N = 256, 2 sets", "1.0857 1.1286 1.0214 1.0429", " 1.2663"]
    assert float(rows[-1][-1]) < 0.25


@pytest.mark.mpi
@pytest.mark.parametrize("shared_chain", [False, True])
def test_ranks_do_not_change_a_bit(shared_chain, monkeypatch):
    from mpi4py import MPI

    monkeypatch.setattr(regression, "_CHUNK_VALUES", 1 << 14)
    monkeypatch.setattr("hpcstoch.methods.optimize.enrichment._ROWS_FOR_A_RANK", 1 if shared_chain else 10**6)
    table, options = RIPPLES.runs(260, 102), RIPPLES.options | {"constraints": ["b1"], "sets": 5 if shared_chain else 4}
    alone, together = (
        hpcstoch.optimize_design(table, names=RIPPLES.names, comm=comm, **options) for comm in (None, MPI.COMM_WORLD)
    )
    assert flat(alone) == flat(together)
    given = {"w1": np.linspace(0, 1, 150)}
    laws = [
        hpcstoch.conditional(alone, given, columns=["q"] if shared_chain else ["q", "b1"], samples=3, sets=4, comm=comm)
        for comm in (None, MPI.COMM_WORLD)
    ]
    assert flat(laws[0]) == flat(laws[1])
