from dataclasses import replace

import numpy as np
import pytest

from hpcstoch import fit_plom
from hpcstoch.core.model import Block, Evidence


def formula(rows):
    return 0.05 * rows[:, 0] / rows[:, 1] * 8 / rows[:, 2]


def welds(rows, seed=0, noise=0.05):
    """Current, speed, thickness, and a distortion that follows a power law of them."""
    random = np.random.default_rng(seed)
    inputs = random.uniform([140, 20, 4], [260, 60, 8], (rows, 3))
    return np.column_stack([inputs, formula(inputs) * random.lognormal(0, noise, rows)])


def log_scatter(rows):
    return np.log(rows[:, 3] / formula(rows)).std()


def scatter_in(checks):
    return next((check for check in checks if check.name == "scatter"), None)


def sums_of(model, rows):
    return model.statistics(Block(rows), 0)


def judged(model, rows):
    return scatter_in(model.checks(Evidence(len(rows), sums_of(model, rows))))


@pytest.fixture(scope="module")
def model():
    return fit_plom(welds(140), kernel="adaptive")


def test_a_blurred_power_law_is_pointed_out(model):
    check = scatter_in(model.check(1000))
    assert check.status == "warn"
    assert "'column 4'" in check.message
    assert check.value == pytest.approx(log_scatter(model.sample(1000)) / log_scatter(model.data), rel=0.25)


def test_the_advice_helps(model):
    assert scatter_in(fit_plom(model.data).check(280)).status == "pass"
    ratios = model.data.copy()
    ratios[:, 3] /= formula(ratios)
    rows = fit_plom(ratios, kernel="adaptive").sample(1000)
    rows[:, 3] *= formula(rows)
    assert log_scatter(rows) == pytest.approx(0.05, rel=0.2)
    assert judged(model, rows).status == "pass"


@pytest.mark.parametrize("unit", [1e-200, -1, 1e150])
@pytest.mark.parametrize(("count", "seed"), [(60, 1), (140, 2), (600, 3)])
def test_rows_of_the_true_law_pass_and_noisier_ones_do_not(model, count, seed, unit):
    units = [1, 1, 1, unit]
    other = replace(model, data=welds(count, seed) * units)
    assert judged(other, welds(1000, seed=9) * units).status == "pass"
    assert judged(other, welds(1000, seed=9, noise=0.25) * units).status == "warn"


def test_the_figure_is_the_ratio_of_the_noises(model):
    other = replace(model, data=welds(500))
    assert judged(other, welds(1000, seed=9, noise=0.1)).value == pytest.approx(2, rel=0.12)


def test_independent_columns_have_no_relation(model):
    data, rows = np.split(np.random.default_rng(0).lognormal(size=(1140, 4)), [140])
    assert judged(replace(model, data=data), rows) is None


def test_stored_sums_without_residuals_are_judged(model):
    sums = {name: value for name, value in sums_of(model, welds(500)).items() if not name.startswith("residual")}
    checks = model.checks(Evidence(500, sums))
    assert scatter_in(checks) is None
    assert "dependence" in [check.name for check in checks]
