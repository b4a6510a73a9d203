"""A column such as "span (m)" answers to "span" in every key that names columns."""

import numpy as np
import pytest

from hpcstoch import InputError, conditional, fit_plom, optimize_design
from hpcstoch.io.tables.names import full_name
from hpcstoch.methods.plom.inequalities import with_full_names

NAMES = ["span (m)", "depth [mm]", "e (mm)", "Fly Ash (kg)", "load", "load (kN)", "t (s)", "t (min)", "log(load)"]


@pytest.fixture(scope="module")
def beams():
    random = np.random.default_rng(0)
    span = random.uniform(2, 6, 40)
    depth = random.choice([100.5, 150.5, 200.5], 40)
    sag = 100 * span / depth * random.lognormal(0, 0.05, 40)
    return {"span (m)": span, "depth [mm]": depth, "sag [mm]": sag, "cost": 10 - span + random.normal(0, 0.1, 40)}


@pytest.mark.parametrize(
    ("wanted", "found"),
    [("span", "span (m)"), ("load", "load"), ("t", "t"), ("span (ft)", "span (ft)"), ("Fly Ash", "Fly Ash (kg)")],
)
def test_units_may_be_left_out_where_that_leaves_no_doubt(wanted, found):
    assert full_name(wanted, NAMES) == found


@pytest.mark.parametrize(
    ("text", "in_full"),
    [
        ("depth < 1e3*span", "`depth [mm]` < 1e3*`span (m)`"),
        ("depth [mm] < span (m) and not load > pi", "`depth [mm]` < `span (m)` and not load > pi"),
        ("e < 1.e2 * 'Fly Ash'", "`e (mm)` < 1.e2 * `Fly Ash (kg)`"),
        ("log(load) < max (`t (s)`, 2)", "log(load) < max (`t (s)`, 2)"),
    ],
)
def test_an_inequality_gets_the_full_names(text, in_full):
    assert with_full_names(text, NAMES) == in_full


@pytest.mark.parametrize(("text", "nearest"), [("dept < span", "depth .mm."), ("Fly_Ash < 3", "Fly Ash")])
def test_an_unknown_word_is_compared_with_all_columns(text, nearest):
    with pytest.raises(InputError, match=f"no column.*{nearest}.*backticks"):
        with_full_names(text, NAMES)


def test_new_rows_keep_rules_that_are_stated_without_units(beams):
    model = fit_plom(beams, kernel="adaptive", levels=["depth"], inequalities=["sag < 1.2 * span"])
    span, depth, sag, _ = model.sample(300).T
    assert set(depth) == set(beams["depth [mm]"]) and (sag < 1.2 * span).all()

    keys = {"sets": 0, "estimator": "linear"}
    short = conditional(model, {"span": 4}, columns=["sag"], exceed={"sag": 3}, **keys)
    whole = conditional(model, {"span (m)": 4}, columns=["sag [mm]"], exceed={"sag [mm]": 3}, **keys)
    assert np.array_equal(short.mean, whole.mean) and np.array_equal(short.exceedance, whole.exceedance)


def test_a_design_is_the_same_without_units(beams):
    def optimum(span, depth, sag):
        keys = {"bounds": {span: [2.5, 5.5]}, "fixed": {depth: 150.5}, "constraints": [{"column": sag, "below": 3}]}
        return optimize_design(beams, design=[span], objective="cost", sets=0, estimator="linear", grid=31, **keys)

    short = optimum("span", "depth", "sag").optimum
    assert np.array_equal(short, optimum("span (m)", "depth [mm]", "sag [mm]").optimum)
    assert short == pytest.approx([3 * 150.5 / 100, 150.5], rel=0.1)
