"""Matched records, components, and the rules of the codes, judged with SciPy's oscillators."""

import numpy as np
import pytest

from hpcstoch import InputError, fit_accelerogram, run, select_suite
from hpcstoch.core.model import Block, Evidence
from hpcstoch.io.accelerograms import read_at2
from tests.methods.accelerogram.oracles import EUROCODE, G, eurocode, scipy_responses, scipy_spectra
from tests.support import cli

STEP = 0.04
SHORT = {"time_step": STEP, "points": 256, "periods": {"start": 0.2, "stop": 1.2, "count": 12}}
PERIODS = np.geomspace(0.2, 1.2, 131)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    keys = EUROCODE | SHORT | {"scatter": 0.06, "components": 3}
    return run({"method": "accelerogram", "samples": 48, "accelerogram": keys}, tmp_path_factory.mktemp("s") / "out.h5")


def ratios(records, target=eurocode):
    return scipy_spectra(records, STEP, PERIODS) / target(PERIODS)


def vertical(periods):
    return eurocode(periods, 0.225, 0.05, 0.15, 1.0, 3.0)


def test_each_component_keeps_within_the_scatter(result):
    assert result.ok and result.shape == (256, 3)
    for column, target in enumerate([eurocode, eurocode, vertical]):
        found = ratios(result.samples[..., column], target)
        assert np.abs(found.mean(axis=0) - 1).max() < 0.04
        assert 0.02 < (found.std(axis=0) / found.mean(axis=0)).max() < 0.06
    assert {"targets", "vertical_targets"} <= set(dict(result.plots()))


def test_the_correlation_of_the_components_is_reported(result):
    found = [np.corrcoef(motion.T)[0, 2] for motion in result.samples]
    reported = result.figures["component_correlation"]["h1-v"]
    assert reported == pytest.approx({"mean": np.mean(found), "standard_deviation": np.std(found)}, abs=1e-4)


def test_a_moderate_correlation_of_the_components_fails_their_check(result):
    motions = result.samples.copy()
    motions[..., 1] = 0.96 * motions[..., 1] + 0.28 * motions[..., 0]
    checks = result.model.checks(Evidence(len(motions), result.model.statistics(Block(motions), 0)))
    assert {check.name: check.status for check in checks}["independent_components"] == "fail"


def test_a_vertical_ratio_scales_the_horizontal_law():
    model = fit_accelerogram(**EUROCODE, **SHORT, scatter=0.1, components=3, vertical={"ratio": 0.5})
    assert ratios(model.sample(16)[..., 2]).mean() == pytest.approx(0.5, rel=0.03)


def test_a_suite_for_eurocode_8_is_written(result, tmp_path):
    cli("suite", result.path, "--code=eurocode8", "--periods", 0.2, 1.2, "--size=5", "-o", tmp_path / "suite.AT2")
    for name, target, peak in [("h1", eurocode, 0.3), ("h2", eurocode, 0.3), ("v", vertical, 0.225)]:
        records = np.array([G * read_at2(path).values for path in tmp_path.glob(f"suite_*_{name}.AT2")])
        assert len(records) == 5
        assert ratios(records, target).mean(axis=0).min() >= 0.9
        assert np.abs(records).max(axis=1).mean() >= peak * G


def test_files_of_an_earlier_suite_are_named(result, tmp_path):
    words = ["suite", result.path, "--code=eurocode8", "--periods", 0.2, 1.2, "-o", tmp_path / "a.txt", "--overwrite"]
    (tmp_path / "a_notes.txt").touch()
    assert "warning" not in cli(*words, "--size=3")
    (tmp_path / "a_0099_h1.txt").touch()
    assert "also holds 'a_0099_h1.txt', which" in cli(*words, "--size=3")


def test_a_suite_that_does_not_comply_is_not_written(result, tmp_path):
    words = ["--code=asce7-16", "--periods", 0.2, 1.2, "--records", 4, 1, 9, "-o", tmp_path / "suite.AT2"]
    cli("suite", result.path, *words, expect=3)
    assert not list(tmp_path.iterdir())


def test_the_rules_of_asce_7_take_both_horizontal_components(result):
    motions = result.samples[:11]
    responses = [[scipy_responses(motions[..., column], STEP, period) for column in (0, 1)] for period in PERIODS]
    expected = {
        "asce7-10": (1.0, [np.hypot(np.abs(x).max(axis=1), np.abs(y).max(axis=1)).mean() for x, y in responses]),
        "asce7-16": (1.1, [np.hypot(x, y).max(axis=1).mean() for x, y in responses]),
    }
    for code, (limit, spectrum) in expected.items():
        rule = select_suite(result.model, motions, code=code, periods=(0.2, 1.2), size=11, may_scale=False).rules[1]
        assert (rule.value, rule.limit) == pytest.approx((min(spectrum / eurocode(PERIODS)), limit), rel=0.01)


def test_weak_records_are_exchanged_and_then_scaled(result):
    samples = 1.15 * result.samples[:9] * [1, 1, 2]
    samples[::3] /= 10
    request = {"code": "eurocode8", "periods": (0.2, 1.2), "size": 3}
    chosen = select_suite(result.model, samples, **request)
    assert (chosen.complying, chosen.consecutive, chosen.scale, chosen.complies) == (0, 3, 1, True)
    assert not select_suite(result.model, samples / 3, may_scale=False, **request).complies
    scaled = select_suite(result.model, samples / 3, **request)
    assert scaled.complies and (scaled.indices % 3).all()
    np.testing.assert_allclose(scaled.records, scaled.scale * samples[scaled.indices] / 3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"periods": (2, 1)}, "shorter period first"), ({"periods": (1, 99)}, "within that"), ({"size": 99}, "Draw more")],
)
def test_an_impossible_suite_is_refused(result, keys, message):
    with pytest.raises(InputError, match=message):
        select_suite(result.model, result.samples, **({"code": "eurocode8", "periods": (0.2, 1)} | keys))


@pytest.mark.mpi
def test_ranks_change_no_bit():
    from mpi4py import MPI

    shared, alone = (fit_accelerogram(**EUROCODE, **SHORT, scatter=0.1, comm=comm) for comm in (MPI.COMM_WORLD, None))
    assert shared.sample(20, comm=MPI.COMM_WORLD).tobytes() == alone.sample(20).tobytes()


@pytest.mark.slow
def test_consecutive_suites_of_seven_keep_above_nine_tenths():
    records = fit_accelerogram(**EUROCODE, scatter=0.05, seed=1).sample(350, seed=1)
    periods = np.geomspace(0.2, 2, 200)
    found = scipy_spectra(records, 0.01, periods) / eurocode(periods)
    suites = np.mean(found.reshape(50, 7, -1).mean(axis=1).min(axis=1) >= 0.9)
    singles = np.mean(((found >= 0.9) & (found <= 1.3)).all(axis=1))
    scatter = (found.std(axis=0) / found.mean(axis=0)).max()
    print(f"suites {suites:.0%}, single records within 0.9 to 1.3 {singles:.0%}, scatter {scatter:.3f}")
    assert suites >= 0.95 and scatter <= 0.05
