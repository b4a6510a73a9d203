"""Tails, atoms, labels and rules, which both kernels keep without options."""

from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from hpcstoch import InputError, fit_plom
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.problem import PlomProblem
from hpcstoch.methods.plom.relations import find_relations
from tests.methods.plom.tables import curved, example, specimens
from tests.support import reloaded

both_kernels = pytest.mark.parametrize("kernel", ["diffusion", "adaptive"])
DATA = specimens(300)


@cache
def fitted(kernel):
    model = fit_plom(DATA, kernel=kernel, inequalities=["inner < `outer (mm)`"])
    return model, dict(zip(model.names, model.sample(9000).T, strict=True))


@both_kernels
def test_tails_zeros_and_counts_keep_their_law(kernel):
    _, rows = fitted(kernel)
    assert stats.ks_2samp(rows["life"], DATA["life"]).statistic < 0.03
    assert np.mean(rows["live"] == 0) == pytest.approx(np.mean(DATA["live"] == 0), abs=0.025)
    assert set(rows["defects"]) <= set(range(DATA["defects"].max() + 3))
    assert rows["defects"].mean() == pytest.approx(DATA["defects"].mean(), rel=0.05)


@both_kernels
def test_labels_keep_their_shares_and_their_numbers(kernel):
    model, rows = fitted(kernel)
    for code, label in enumerate(model.columns[0].labels):
        real, drawn = DATA["strength"][DATA["material"] == label], rows["strength"][rows["material"] == code]
        assert len(drawn) / 9000 == pytest.approx(len(real) / 300, abs=0.02)
        assert np.mean((drawn > 0.9 * real.min()) & (drawn < 1.1 * real.max())) > 0.97
    found, expected = (np.corrcoef(table["cracked"], table["dead"])[0, 1] for table in (rows, DATA))
    assert found == pytest.approx(expected, abs=0.05)


@both_kernels
def test_rules_hold_and_the_model_tells_them(kernel):
    model, rows = fitted(kernel)
    np.testing.assert_allclose(rows["total"], rows["dead"] + rows["live"], rtol=1e-13)
    assert (rows["inner"] < rows["outer (mm)"]).all()
    assert [column.kind for column in model.columns[:4]] == ["category", "number", "category", "count"]
    assert model.columns[2].labels == ("False", "True")
    assert len(model.relations) == 1
    assert model.set_size == (1 if kernel == "adaptive" else 300)
    assert np.array_equal(reloaded(model).sample(400), model.sample(400))
    assert {check.status for check in model.check(3000) if check.name != "novelty"} == {"pass"}


@both_kernels
def test_an_outlier_leaves_the_bulk_alone(kernel):
    x, noise = np.random.default_rng(0).standard_normal((2, 200))
    y = 5 * x + 0.6 * noise
    y[7] = 1e6
    rows = fit_plom(np.column_stack([x, y]), kernel=kernel).sample(8000)
    bulk = rows[rows[:, 1] < 100]
    assert len(bulk) / len(rows) == pytest.approx(0.995, abs=0.003)
    np.testing.assert_allclose(np.quantile(rows[:, 1], [0.05, 0.95]), np.quantile(y, [0.05, 0.95]), rtol=0.06)
    assert np.corrcoef(bulk.T)[0, 1] > 0.98


@both_kernels
def test_a_single_column_keeps_its_law_with_new_values(kernel):
    values = np.random.default_rng(0).gamma(4, 1e-9, 200)
    rows = fit_plom(values, kernel=kernel).sample(8000)[:, 0]
    assert stats.ks_2samp(rows, values).statistic < 0.025
    assert len(np.unique([*rows, *values])) == 8200


@both_kernels
def test_shares_with_absent_ingredients_keep_their_sum_and_their_zeros(kernel):
    random = np.random.default_rng(0)
    amounts = random.gamma(2, size=(300, 4)) * (random.random((300, 4)) < 0.7)
    amounts = amounts[amounts.any(axis=1)]
    shares = 100 * amounts / amounts.sum(axis=1, keepdims=True)
    rows = fit_plom(shares, kernel=kernel, positive=True).sample(6000)
    np.testing.assert_allclose(rows.sum(axis=1), 100, rtol=1e-8)
    assert rows.min() == 0
    np.testing.assert_allclose((rows == 0).mean(axis=0), (shares == 0).mean(axis=0), atol=0.05)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([-2, -1, 0.5, 1, 3]), min_size=2, max_size=4), st.integers(-50, 50), st.integers(0, 1))
def test_a_relation_is_found_in_any_units_and_under_rounding(coefficients, exponent, is_rounded):
    parts = np.random.default_rng(0).uniform(1, 30, (60, len(coefficients) + 1))
    table = np.column_stack([parts, 7 + parts[:, 1:] @ coefficients])
    table = table.round(3) if is_rounded else table * 10.0**exponent
    columns = list(range(table.shape[1]))
    (relation,) = find_relations(table, columns, 3e-5)
    assert sorted([relation.column, *relation.terms]) == columns[1:]
    assert relation.holds(table).all()
    assert not relation.holds(table[:, ::-1]).any()


@both_kernels
@pytest.mark.parametrize("prices", [(0.85, 0.02), (0.013, 0.27)])
def test_a_cost_is_derived_from_whole_amounts_and_not_the_other_way(kernel, prices):
    amounts = np.random.default_rng(0).integers([200, 20], [460, 150], (120, 2))
    rows = fit_plom(np.column_stack([amounts, 15 + amounts @ prices]), kernel=kernel).sample(1200)
    np.testing.assert_array_equal(rows[:, :2], rows[:, :2].round())
    np.testing.assert_allclose(rows[:, 2], 15 + rows[:, :2] @ prices)
    assert len(np.unique(rows, axis=0)) > 2 * len(amounts)


def four_digits(shares):
    return np.vectorize(lambda share: float(f"{share:.4g}"))(shares)


@both_kernels
@pytest.mark.parametrize("written", [partial(np.round, decimals=1), np.round, four_digits])
def test_shares_that_are_rounded_one_by_one_keep_their_sum(kernel, written):
    table = written(100 * np.random.default_rng(0).dirichlet([0.4, 2, 5, 0.3], 120))
    assert np.ptp(table.sum(axis=1)) > 0.001
    misses = np.abs(fit_plom(table, kernel=kernel).sample(40_000 if kernel == "adaptive" else 1200).sum(axis=1) - 100)
    assert np.quantile(misses, 0.99) < 1e-9
    assert misses.max() <= 2 * np.abs(table.sum(axis=1) - 100).max()


@pytest.mark.parametrize("count", [2, 300])
def test_noise_of_a_few_steps_is_no_rounding(count):
    random = np.random.default_rng(0)
    setting = random.integers(count, size=200) * (300 // count)
    table = np.column_stack([setting, setting + random.normal(0, 2, 200).round()])
    assert find_relations(table, [0, 1], 3e-5) == ()


def test_a_shared_outlier_is_no_relation():
    table = np.random.default_rng(0).standard_normal((100, 2))
    table[0] = 1e12
    assert find_relations(table, [0, 1], 3e-5) == ()


def test_the_notes_say_what_is_transformed_unless_the_papers_keys_are_set():
    (note,) = PlomProblem(curved(300), "abc", PlomOptions()).notes
    assert "'b'" in note.replace('"', "'")
    assert not PlomProblem(curved(300), "abc", PlomOptions(epsilon=5)).notes
    assert fit_plom(curved(80), modes=5).encoding is None


def test_masked_rows_are_left_out():
    table = curved(60)
    table[::10, 1] = -9999
    masked = np.ma.masked_equal(table, -9999)
    for given_as in masked, list(masked):
        assert np.array_equal(fit_plom(given_as).data, table[table[:, 1] != -9999])


def test_a_frame_is_matched_by_name():
    frame = pytest.importorskip("pandas").DataFrame(curved(60), columns=list("abc"))
    assert np.array_equal(fit_plom(frame, names=["c", "a"]).data, frame[["c", "a"]])
    assert np.array_equal(fit_plom(frame, names=["x", "b", "z"]).data, frame)
    with pytest.raises(InputError, match="no column 'x'"):
        fit_plom(frame, names=["b", "a", "x"])


@pytest.mark.parametrize(("seed", "scale"), [(0, 1.0), (1, -1e-200)])
def test_columns_with_a_sharp_edge_keep_their_quantiles_by_default(seed, scale):
    random = np.random.default_rng(seed)
    waves = np.sin(random.uniform(-2, 2, (800, 3)) @ random.normal(size=(3, 12)) + random.uniform(0, 6, 12))
    data = scale * np.exp(waves + random.normal(0, 0.02, waves.shape))
    data = data[:, np.abs(stats.skew(data / scale)) < 1]  # no long tails
    levels = np.array([0.01, 0.05, 0.95, 0.99])[:, None]

    def worst_gap(model):
        shares = (model.sample(1600)[:, None] < np.quantile(data, levels[:, 0], axis=0)).mean(axis=0)
        return np.abs(shares - levels).max()

    assert worst_gap(fit_plom(data, transform=False)) > 0.02
    assert worst_gap(fit_plom(data)) < 0.005


def test_the_cases_of_the_paper_and_plain_laws_stay_untransformed(tmp_path):
    random = np.random.default_rng(0)
    plain = [random.normal(size=(40, 30)), random.normal(size=(20000, 2)), random.random((3000, 4))]
    for data in (example("circles", tmp_path), example("helix", tmp_path), *plain):
        notes = PlomProblem(data, [f"c{index}" for index in range(data.shape[1])], PlomOptions()).notes
        assert not any("sharp edge" in note for note in notes)
