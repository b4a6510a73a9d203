"""The marginal and the kernel that are fitted to measurements alone."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

from hpcstoch import InputError, fit_itam
from hpcstoch.inputs.covariance.kernels import KERNELS, Kernel, KernelSum
from hpcstoch.inputs.measurements.likelihood import Likelihood, log_likelihood_if_independent, scored_by
from hpcstoch.inputs.measurements.spec import MeasurementsSpec

MEUSE = Path(os.environ.get("HPCSTOCH_REFERENCE_DATA", "/nonexistent"), "spatial/meuse.txt")
CORNERS = [[0, 0], [0, 20], [100, 0], [100, 20]]
NARROWED = {"marginal": "lognorm", "correlation": "exponential"}


def log_covariance(places, length, nugget, cv):
    r = cdist(places / length, places / length)
    return np.log(1 + cv**2 * np.exp(-r) * np.where(r > 0, 1 - nugget, 1))


def site(count, length, seed=0, columns=1):
    """Places, and normal scores of a lognormal field with a cv of 0.5."""
    rng = np.random.default_rng(seed)
    places = rng.random((count, 2)) * [100, 20]
    correlation = log_covariance(places, np.array(length), 0.05, 0.5) / np.log(1.25)
    return places, np.linalg.cholesky(correlation) @ rng.standard_normal((count, columns))


def lognormal(scores):
    return 20 * np.exp(np.sqrt(np.log(1.25)) * scores) / np.sqrt(1.25)


def test_the_likelihood_is_that_of_a_multivariate_lognormal():
    places = np.array([[0.0], [0.7], [1.5], [2.0], [3.1]])
    values = np.array([1.3, 0.6, 2.2, 0.9, 0.8])
    covariance = log_covariance(places, 2.0, 0.1, np.sqrt(np.expm1(0.49)))
    kernel = KernelSum([Kernel(KERNELS["exponential"], np.array([2.0]))], nugget=0.1)

    def found(**keys):
        measurements, _ = MeasurementsSpec(**keys).measurements(np.c_[places, values], 1, ())
        return Likelihood([places])([scored_by(measurements, stats.lognorm, {"s": 0.7}, zeros=0.0)], kernel)

    logs = np.log(values)
    noisy = stats.multivariate_normal(cov=covariance + 0.2**2 * np.eye(5))
    assert found(relative_error=0.2) == pytest.approx(noisy.logpdf(logs) - logs.sum(), abs=1e-4)

    seen, low = [0, 2], [1, 3, 4]
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, low)])
    rest = stats.multivariate_normal(
        logs[seen] @ slopes, covariance[np.ix_(low, low)] - covariance[low][:, seen] @ slopes
    )
    of_seen = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(logs[seen]) - logs[seen].sum()
    assert found(detection_limit=1) == pytest.approx(of_seen + rest.logcdf(np.zeros(3)), abs=0.01)


def likeliest_lognormal(places, values):
    """The mean, cv, lengths and nugget, with all values known and no penalty."""

    def cost(parameters):
        mean, cv, *lengths = np.exp(parameters[:-1])
        factor = np.linalg.cholesky(log_covariance(places, np.array(lengths), parameters[-1], cv))
        whitened = linalg.solve_triangular(factor, np.log(values / mean) + np.log(1 + cv**2) / 2, lower=True)
        return whitened @ whitened / 2 + np.log(np.diag(factor)).sum()

    found = optimize.minimize(cost, [*np.log([20, 0.5, 15, 2]), 0.05], bounds=[(None, None)] * 4 + [(0, 0.9)], tol=1e-6)
    return *np.exp(found.x[:-1]), found.x[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "limit"), [(300, 0.0), (300, 13.0), (600, 0.0)])
def test_a_layered_field_gets_the_likeliest_parameters(count, limit):
    places, scores = site(count, [15, 2])
    values = lognormal(scores[:, 0])
    keys = {"data": np.c_[places, values], "detection_limit": limit, "fit": NARROWED}
    fitted = fit_itam(CORNERS, measurements=keys).conditioning.fitted
    (marginal,) = fitted["marginals"]
    found = [marginal["mean"], marginal["std"] / marginal["mean"], *fitted["correlation"]["length"]]
    *expected, nugget = likeliest_lognormal(places, values)
    print(found, expected)
    assert found == pytest.approx(expected, rel=0.2)  # about their standard error
    assert fitted["correlation"]["nugget"] == pytest.approx(nugget, abs=0.05)


def test_the_columns_become_components_with_their_correlation():
    places, scores = site(60, [3, 3], columns=2)
    mixed = scores @ [[1, -0.8], [0, 0.6]]
    table = {
        "x": places[:, 0],
        "y": places[:, 1],
        "cohesion": lognormal(mixed[:, 0]),
        "friction": lognormal(mixed[:, 1]),
    }
    table["friction"][:10] = np.nan
    model = fit_itam(CORNERS, measurements={"data": table, "fit": NARROWED | {"anisotropic": False}})
    assert model.components == ("cohesion", "friction")
    assert model.conditioning.fitted["correlation"]["cross"][0][1] == pytest.approx((1.25**-0.8 - 1) / 0.25, abs=0.12)


def test_a_given_trend_is_not_taken_for_correlation():
    places, scores = site(80, [1, 1])
    model = fit_itam(
        CORNERS,
        marginal={"name": "norm", "mean": "x", "std": 2},
        correlation={"name": "exponential"},
        measurements=np.c_[places, places[:, 0] + 2 * scores[:, 0]],
    )
    (correlation,) = model.conditioning.fitted.values()
    assert (1 - correlation["nugget"]) * np.exp(-10 / np.max(correlation["length"])) < 0.2


def test_zeros_become_an_atom_under_a_given_kernel():
    places, scores = site(80, [2, 2])
    values = stats.gamma(2).ppf(np.maximum(stats.norm.cdf(scores) - 0.3, 0) / 0.7)
    model = fit_itam(
        CORNERS,
        correlation={"name": "exponential", "length": 2},
        marginal={"name": "gamma"},
        measurements=np.c_[places, values],
    )
    ((marginal,),) = model.conditioning.fitted.values()
    assert marginal["zeros"] == pytest.approx(np.mean(values == 0), abs=0.05)
    assert marginal["mean"] == pytest.approx(values.mean(), rel=0.1)


@pytest.mark.parametrize(
    ("values", "fit", "message"),
    [
        (np.arange(9) % 3, {}, "3 distinct values .* Give marginal and correlation"),
        (np.arange(9) - 1, NARROWED, r"row 1 \(column 3 = -1\) is no value of lognorm"),
    ],
)
def test_refusals(values, fit, message):
    with pytest.raises(InputError, match=message):
        fit_itam(CORNERS, measurements={"data": np.c_[np.arange(9), np.arange(9), values], "fit": fit})


@pytest.mark.skipif(not MEUSE.exists(), reason="needs HPCSTOCH_REFERENCE_DATA")
def test_zinc_along_the_meuse():
    grid = {"start": [178_600, 329_700], "stop": [181_400, 333_700], "points": [6, 8]}
    conditioning = fit_itam(grid, measurements={"file": MEUSE, "columns": ["x", "y", "zinc"]}).conditioning
    zinc = conditioning.measurements.value
    error = np.sqrt(np.mean(np.log(conditioning.left_out.median / zinc) ** 2))
    print(conditioning.fitted, error)
    assert len(zinc) == 155
    assert error <= 0.41
    assert conditioning.fitted["marginals"][0]["mean"] < 2 * zinc.mean()


@pytest.mark.parametrize("keys", [{"relative_error": 0.1}, {"error": 3.0}])
@pytest.mark.parametrize("value", [15.0, 33.0, 45.0])
def test_a_value_with_an_error_has_its_true_density_in_a_light_tail_too(keys, value):
    law = stats.weibull_min(9, scale=33)
    measurements, _ = MeasurementsSpec(**keys).measurements(np.array([[0.0, value]]), 1, ())
    found = log_likelihood_if_independent(scored_by(measurements, stats.weibull_min, {"c": 9, "scale": 33}, zeros=0.0))
    truths = np.linspace(0.01, 70, 7000)
    reading = stats.norm(truths, 3.0) if "error" in keys else stats.lognorm(0.1, scale=truths)
    assert found == pytest.approx(np.log(np.trapezoid(law.pdf(truths) * reading.pdf(value), truths)), abs=1e-3)
