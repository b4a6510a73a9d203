"""For each tutorial, what its files and its printed answer must be by a calculation of another kind."""

import csv
import runpy

import numpy as np
import pytest
from scipy import signal, stats

from tests.tutorials import slope_reference
from tests.tutorials.pages import figures, text_of

FAILURE = "P(utilization > 1) = # (# realizations), 95% interval # to #"


def slope(folder, printed):
    boreholes = np.loadtxt(folder / "slope-boreholes.csv", delimiter=",", skiprows=2, usecols=(1, 2, 3))
    expected, for_unit_strength = slope_reference.safety_factors(boreholes, count=5000)
    solver = runpy.run_path(str(folder / "slip_circles.py"))
    uniform = np.ones(solver["SAFETY"].shape[1])
    assert solver["stability"](uniform)["safety_factor"] == pytest.approx(for_unit_strength, rel=0.005)

    # The two differ in their cells and circles, which is worth half a percent of the factor.
    factors = np.loadtxt(folder / "factors.csv", delimiter=",", skiprows=1)[:, 1]
    assert factors.mean() == pytest.approx(expected.mean(), rel=0.01)
    assert factors.std() == pytest.approx(expected.std(), rel=0.05)
    probability, count, low, high = figures(FAILURE, printed)
    assert count == np.sum(factors < 1) == round(probability * len(factors))
    assert np.mean(1.02 * expected < 1) < probability < np.mean(0.99 * expected < 1)
    assert (folder / "slope.html").exists()

    page = text_of("slope")
    assert figures(FAILURE, page)[0] == pytest.approx(probability, abs=1.5 * (high - low))
    stated_mean, stated_percent = figures("a mean factor of # and a probability of #%", page)
    assert stated_mean == pytest.approx(expected.mean(), abs=0.003)
    assert stats.binomtest(int(np.sum(expected < 1)), len(expected), stated_percent / 100).pvalue > 0.001


def true_mix(cement, fly_ash, water):
    """The laws of the strength and the slump with gravel at 28 days, and the CO2."""
    strength = stats.lognorm(0.07, scale=115 / 7 ** (water / (cement + 0.4 * fly_ash)))
    slump = stats.lognorm(0.12, scale=90 * np.exp(0.025 * (water - 175) + 0.002 * fly_ash))
    return strength, slump, 15 + 0.85 * cement + 0.02 * fly_ash


def table(folder, printed):
    rows = list(csv.DictReader((folder / "new-mixes.csv").read_text().splitlines()))
    cement, fly_ash, water = (np.array([int(row[name]) for row in rows]) for name in ("cement", "fly_ash", "water"))
    assert len(rows) == 10000 and (fly_ash <= 0.33 * cement).all()
    assert {row["age"] for row in rows} == {"7", "28", "56"}
    strength, _, co2 = true_mix(cement, fly_ash, water)
    np.testing.assert_allclose([float(row["co2"]) for row in rows], co2)
    is_alike = np.array([(row["aggregate"], row["age"]) == ("gravel", "28") for row in rows])
    ratios = (np.array([float(row["strength"]) for row in rows]) / strength.median())[is_alike]
    assert np.median(ratios) == pytest.approx(1, abs=0.03)
    assert np.log(ratios).std() < 0.6 * np.log(strength.median()).std()  # 1.4, were strength unrelated to the mix

    page = text_of("table")
    mixes = np.mgrid[270:330, 60:110, 160:185].reshape(3, -1)
    strengths, slumps, co2s = true_mix(*mixes)
    least_co2 = co2s[(strengths.mean() > 43) & (slumps.mean() > 100) & (mixes[1] <= 0.33 * mixes[0])].min()
    assert figures("both limits has # kg", page) == [round(least_co2)]
    for text in (printed, page):
        strength, slump, co2 = true_mix(*(figures(f"{name} # [", text)[0] for name in ("cement", "fly_ash", "water")))
        assert co2 == pytest.approx(least_co2, rel=0.03)
        assert strength.mean() == pytest.approx(43, rel=0.03) and slump.mean() == pytest.approx(100, rel=0.05)
    assert figures("a mean strength of # MPa", page) == [round(strength.mean(), 1)]
    assert figures("#% of its tests pass", page) == [round(100 * strength.sf(37))]
    mean, error, deviation = figures("95% strength # # #", printed)
    assert mean == pytest.approx(strength.mean(), abs=3 * error)
    assert deviation == pytest.approx(strength.std(), rel=0.2)


def mean_peak_displacement(suite, period):
    frequency = 2 * np.pi / period
    above, below, _ = signal.cont2discrete(([-1], [1, 2 * 0.05 * frequency, frequency**2]), 0.01, method="foh")
    return np.abs(signal.lfilter(above.ravel(), below, suite)).max(axis=1).mean()


def records(folder, printed):
    suite = np.array([np.loadtxt(path) for path in sorted(folder.glob("suite/*.txt"))])
    assert suite.shape == (7, 2500)
    given_periods, in_g = np.loadtxt(folder / "site-spectrum.csv", delimiter=",", skiprows=1).T
    assert np.abs(suite).max(axis=1).mean() >= 9.80665 * in_g[0]

    def target_displacement(periods):
        spectrum = 9.80665 * np.exp(np.interp(np.log(periods), np.log(given_periods[1:]), np.log(in_g[1:])))
        return spectrum * (periods / (2 * np.pi)) ** 2

    periods = np.geomspace(0.16, 1.6, 100)
    ratios = np.array([mean_peak_displacement(suite, period) for period in periods]) / target_displacement(periods)
    assert ratios.min() > 0.9 and ratios.max() < 1.1
    assert figures("is #% of the target at its lowest", printed)[0] == pytest.approx(100 * ratios.min(), abs=1)

    page = text_of("records")
    assert figures("= # mm", page) == [round(1000 * target_displacement(0.8))]
    sway = 1000 * mean_peak_displacement(suite, 0.801)
    assert figures("mean peak sway # mm", page)[0] == pytest.approx(sway, rel=0.04)
    if "mean peak sway" in printed:
        assert figures("mean peak sway # mm", printed)[0] == pytest.approx(sway, rel=0.005)


ANSWERS = {"slope": slope, "table": table, "records": records}
