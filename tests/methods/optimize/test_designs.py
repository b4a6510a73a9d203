"""Designs that keep relations, levels and fixed values, and what the checks make of an answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import hpcstoch
from hpcstoch.errors import InputError
from tests.support import cli, info, reloaded

SHARES = ["a", "b", "c"]


def mixtures(total=1.0, decimals=12):
    """The cost is least at the shares (0, 0.375, 0.625), and would fall further if they could sum to more."""
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.ones(3), 60)
    a, b, c = shares.T
    cost = 4 * a + 3 * b + 2 * c - 4 * b * c + random.normal(0, 0.005, 60)
    return dict(zip(SHARES, (total * shares).round(decimals).T, strict=True)) | {"cost": cost}


def beams(count=90):
    random = np.random.default_rng(1)
    plies = random.integers(2, 12, count)
    depth = random.uniform(100, 300, count)
    steel = random.choice(["S235", "S355", "S460"], count)
    extra = np.select([steel == "S235", steel == "S460"], [1.0, 0.5])
    cost = 0.1 * (plies - 6.3) ** 2 + (depth / 100 - plies / 3) ** 2 + extra + random.normal(0, 0.01, count)
    return {"plies": plies, "depth": depth, "steel": steel, "cost": cost}


def best(runs, design, **options):
    return hpcstoch.optimize_design(runs, design=design, objective="cost", **({"sets": 0} | options))


def findings(model):
    return {check.name: check.status for check in model.check(1) if check.status in ("warn", "fail")}


@pytest.fixture(scope="module")
def mixture():
    return best(mixtures(100, decimals=2), SHARES, bounds=[[0, 100]] * 3)


@pytest.fixture(scope="module")
def beam():
    return best(beams(), ["plies", "depth", "steel"], whole=["plies"])


def test_designs_keep_a_sum_that_was_rounded_in_the_runs(mixture):
    np.testing.assert_allclose(mixture.optimum, [0, 37.5, 62.5], atol=1)
    designs = np.vstack([mixture.optimum, mixture.solution.next_designs.designs])
    np.testing.assert_allclose(designs.sum(axis=1), 100, atol=1e-6)
    assert designs.min() >= 0
    assert mixture.predict([[20, 30, 50], [20, 30, 55]]).outside.tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"fixed": {"b": 0.2}}, [0, 0.2, 0.8]),
        ({"bounds": {"b": [0.5, 1], "a": [0.1, 1]}, "grid": 40}, [0.1, 0.5, 0.4]),
        ({"levels": {name: [0, 0.25, 0.5, 0.75] for name in "ab"} | {"c": [0.25, 0.5]}}, [0, 0.5, 0.5]),
    ],
)
def test_a_sum_holds_with_fixed_values_bounds_and_levels(options, expected):
    optimum = best(mixtures(), SHARES, **options).optimum
    np.testing.assert_allclose(optimum, expected, atol=0.025)
    assert optimum.sum() == pytest.approx(1, abs=1e-8)


def test_the_last_share_stays_positive_though_it_is_no_design_variable():
    np.testing.assert_allclose(best(mixtures(), ["b", "c"]).optimum, [0.375, 0.625], atol=0.01)


def test_designs_keep_a_stated_inequality():
    inner, outer = np.sort(np.random.default_rng(2).random((2, 50)), axis=0)
    runs = {"inner": inner, "outer": outer, "cost": (inner - 0.7) ** 2 + (outer - 0.3) ** 2}
    optimum = best(hpcstoch.fit_plom(runs, inequalities=["inner < outer"]), ["inner", "outer"]).optimum
    assert optimum[0] < optimum[1]
    np.testing.assert_allclose(optimum, 0.5, atol=0.02)


def test_whole_numbers_and_labels_are_chosen_with_the_rest(beam):
    assert beam.optimum_by_name == {"plies": 6, "depth": pytest.approx(200, abs=4), "steel": "S355"}
    assert not (beam.solution.next_designs.designs[:, [0, 2]] % 1).any()
    assert "S355" in "".join(reloaded(beam).summary(None))


def test_a_fixed_column_need_not_be_in_the_design():
    model = best(beams(), ["depth"], fixed={"plies": 8, "steel": "S460"}, levels={"depth": [150, 200, 250, 900]})
    assert model.optimum_by_name == {"depth": 250, "plies": 8, "steel": "S460"}
    assert model.objective == pytest.approx(0.289 + (2.5 - 8 / 3) ** 2 + 0.5, abs=0.04)
    assert findings(model)["inside_data"] == "warn"  # 900 may be better


def test_predict_matches_columns_by_name(beam):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"steel": ["S460"], "note": ["x"], "depth": [180.0], "plies": [5]})
    expected = 0.169 + (1.8 - 5 / 3) ** 2 + 0.5
    for designs in (frame, frame.iloc[0], frame.to_dict("list"), [[5, 180, "S460"]], [[5, 180, 2]]):
        assert beam.predict(designs).objective == pytest.approx([expected], abs=0.04)
    for designs, message in [
        (frame.drop(columns="depth"), "no column 'depth'"),
        (frame.assign(steel="S46"), "Did you mean 'S460'"),
        (np.ma.masked_equal([[5, -9, 2]], -9), "'depth' has masked"),
    ]:
        with pytest.raises(InputError, match=message):
            beam.predict(designs)


def test_names_name_a_model_that_has_none_and_are_not_ignored():
    x = np.linspace(0, 1, 20)
    table = np.column_stack([x, (x - 0.3) ** 2])
    assert best(hpcstoch.fit_plom(table), ["x"], names=["x", "cost"]).optimum == pytest.approx([0.3], abs=0.01)
    with pytest.raises(InputError, match="calls its columns 'cost', 'x'"):
        best(hpcstoch.fit_plom(table, names=["cost", "x"]), ["x"], names=["x", "cost"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [[0.4, 1]] * 3}, "no design with these bounds"),
        ({"fixed": {"a": 0.2, "b": 0.3}}, "every variable is fixed"),
        ({"fixed": {"a": 7}}, "fixed: no value that 'a' may take"),
        ({"fixed": {"a": "much"}}, "takes numbers, not 'much'"),
        ({"whole": ["cost"]}, "not in design"),
        ({"whole": ["a"], "bounds": {"a": [0.2, 0.6]}}, "whole: no value"),
        ({"levels": dict.fromkeys(SHARES, (0.2, 0.5))}, "no design was found"),
        ({"estimator": "gaussian-process", "bandwidth": 1}, "its own lengths"),
    ],
)
def test_impossible_designs_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        best(mixtures(), SHARES, **options)


def test_a_grid_without_noise_gives_a_true_interval_or_a_warning():
    a, b = np.reshape(np.meshgrid(*[np.linspace(-2, 2, 9)] * 2), (2, -1))

    def valley(a, b):
        return 100 * (b - a**2) ** 2 + (1 - a) ** 2

    runs = {"a": a, "b": b, "cost": valley(a, b)}
    model = best(runs, ["a", "b"])
    low, high = model.solution.uncertainty.intervals[0]
    assert low <= valley(*model.optimum) <= high < 1
    assert "within_runs" not in findings(model)
    polynomial = best(runs, ["a", "b"], estimator="quadratic", bandwidth=0.5)
    assert polynomial.objective < -10
    assert findings(polynomial)["within_runs"] == "warn"


@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        ({"design": np.array([0, 60, 66.0])}, ("allowed_design", "fail")),
        ({"design": np.array([-1, 38, 63.0])}, ("allowed_design", "fail")),
        ({"objective": 1.6}, ("nearby_runs", "warn")),
        ({"objective": 0.9}, ("within_runs", "warn")),
    ],
)
def test_the_checks_read_the_delivered_answer(mixture, fault, finding):
    solution = mixture.solution
    if "design" in fault:
        fault = {"answer": replace(solution.answer, **fault)}
    assert finding not in findings(mixture).items()
    assert finding in findings(replace(mixture, solution=replace(solution, **fault))).items()


def test_a_job_with_units_and_a_chance_of_a_flag_in_words(tmp_path):
    random = np.random.default_rng(3)
    t = random.uniform(0, 10, 250)
    passed = random.random(250) < special.expit(t - 3)
    lines = [f"{x:.4f},{x + random.normal(0, 0.1):.4f},{ok}" for x, ok in zip(t, passed, strict=True)]
    (tmp_path / "runs.csv").write_text("\n".join(["t,cost,ok", "mm,kg,-", *lines]))
    (tmp_path / "job.toml").write_text(
        'method = "optimize"\ndata.file = "runs.csv"\n[optimize]\ndesign = ["t"]\nobjective = "cost"\nsets = 1\n'
        'constraints = [{ column = "ok", above = 0, probability = 0.9 }]'
    )
    cli("run", tmp_path / "job.toml", "-o", tmp_path / "job.h5")
    figures = info(tmp_path / "job.h5")
    error = figures["constraints"][0]["standard_error"]
    assert error < 0.04
    assert special.expit(figures["optimum"][0] - 3) == pytest.approx(0.9, abs=4 * error)
    assert hpcstoch.load(tmp_path / "job.h5").model.plom.units[:2] == ("mm", "kg")


def test_faults_of_plom_rows_keep_their_status_and_say_if_the_answer_does_not_use_them():
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, 150))
    plom = hpcstoch.fit_plom(
        {"x": x, "cost": x**2 + 0.05 * noise, "noise": noise}, epsilon=0.05, modes=4, preserve_moments=False
    )
    own = {check.name: check for check in plom.check(300) if check.status != "pass"}
    assert {check.status for check in own.values()} == {"warn", "fail"}

    def checks(**options):
        model = hpcstoch.optimize_design(plom, design=["x"], objective="cost", **options)
        return [check for check in model.check(300) if check.name in own]

    assert checks(bandwidth=0.2, sets=1) == list(own.values())
    for check, original in zip(checks(sets=0), own.values(), strict=True):
        assert check.status == original.status
        assert check.message == f"For /samples only, which the answer does not use: {original.message}"
