import dataclasses

import numpy as np
import pytest
from scipy import stats

from hpcstoch import InputError, fit_itam
from hpcstoch.core.model import Block
from hpcstoch.core.problem import fit_in_memory
from hpcstoch.inputs.covariance.pairwise import target_from
from hpcstoch.inputs.geometry import Places
from hpcstoch.inputs.marginals.sources import marginals_from
from hpcstoch.methods.itam.model import ItamModel
from hpcstoch.methods.itam.options import ItamOptions
from hpcstoch.methods.itam.problem import ItamProblem
from tests.support import fit_with_interruptions, reloaded

T = np.linspace(0, 2, 21)
LOGNORMAL = stats.lognorm(1)
WAVY = "exp(-r) * cos(8 * r)"


def statuses(model, samples):
    return {check.name: check.status for check in model.check(samples)}


def assert_covariance(samples, mean, target):
    products = (samples - mean)[:, :, None] * (samples - mean)[:, None, :]
    assert (np.abs(products.mean(axis=0) - target) <= 5 * products.std(axis=0) / np.sqrt(len(samples)) + 1e-12).all()


def test_varying_marginals_have_their_laws_and_the_correlation():
    law = stats.gamma(2 + T, scale=1 + T)
    model = fit_itam(T, marginal=law, correlation=lambda s, t: np.exp(-abs(s - t)))
    samples = model.sample(20_000, seed=1)
    assert model.error_percent < 1e-6
    assert stats.kstest(law.cdf(samples), "uniform").pvalue.min() > 1e-5
    assert_covariance(samples, law.mean(), np.exp(-abs(T[:, None] - T)) * np.outer(law.std(), law.std()))
    np.testing.assert_array_equal(reloaded(model).sample(5, seed=1, first=7), samples[7:12])


@pytest.mark.parametrize("correlation", ["exp(-r / 2)", "exp(-r**2)"])
def test_counts_stay_whole_and_have_the_fitted_correlation(correlation):
    model = fit_itam(T, marginal=stats.poisson(2), correlation=correlation)
    samples = model.sample(20_000)
    assert (samples == samples.round()).all()
    assert model.reach.cells_by_quadrature > 0
    assert_covariance(samples, 2, 2 * model.probes.fitted)


def test_points_without_variance_take_their_mean():
    model = fit_itam(T / 2, marginal=LOGNORMAL, covariance="min(s, t) - s * t", mean=T)
    samples = model.sample(1000)
    assert (samples[:, [0, -1]] == [0, 2]).all()
    assert np.isfinite(samples).all()
    np.testing.assert_allclose(model.marginals.std**2, T / 2 - T**2 / 4, atol=1e-12)
    assert model.figures(None)["deterministic_points"] == 2


def test_spectrum_gives_its_closed_form():
    model = fit_itam(
        T,
        marginal=stats.norm(),
        spectrum=lambda w, t: (1 + t) ** 2 * np.exp(-(w**2)),
        frequencies=np.linspace(0, 8, 99),
    )
    np.testing.assert_allclose(model.marginals.std**2, (1 + T) ** 2 * np.sqrt(np.pi) / 2)
    np.testing.assert_allclose(model.probes.fitted, np.exp(-((T[:, None] - T) ** 2) / 4), atol=1e-8)


def test_records_give_marginals_and_correlation():
    records = np.maximum(np.random.default_rng(0).standard_normal((400, 21)).cumsum(axis=1), 0)
    records[:, 0] = 0.1
    model = fit_itam(T, records=records)
    samples = model.sample(20_000)
    assert (samples[:, 0] == 0.1).all()
    assert np.abs(np.mean(samples == 0, axis=0) - np.mean(records == 0, axis=0)).max() < 5 * 0.5 / np.sqrt(20_000)
    np.testing.assert_allclose(model.probes.target, np.corrcoef(records[:, 1:].T), atol=1e-12)
    assert "fail" not in statuses(model, 20_000).values()
    shaped = fit_itam(T, records=records, marginal=stats.expon()).marginals
    np.testing.assert_allclose(
        [shaped.mean, shaped.std], [records.mean(axis=0), records.std(axis=0, ddof=1)], atol=1e-12
    )


@pytest.mark.parametrize("option", [{"modes": 4}, {"variance_kept": 0.8}])
def test_truncation_reports_its_variance_and_keeps_the_marginals(option):
    model = fit_itam(T, marginal=stats.norm(), correlation="exp(-r)", **option)
    shares = np.cumsum(np.linalg.eigvalsh(np.exp(-abs(T[:, None] - T)))[::-1]) / len(T)
    modes = option.get("modes", np.sum(shares < 0.8) + 1)
    assert model.factor.shape[1] == modes
    assert model.variance_kept == pytest.approx(shares[modes - 1])
    np.testing.assert_allclose(np.linalg.norm(model.factor, axis=1), 1)
    found = statuses(model, 20_000)
    assert (found["marginals"], found["covariance"], found["truncation"]) == ("pass", "pass", "warn")


@pytest.mark.parametrize(
    ("marginal", "correlation", "kinds", "text"),
    [
        (LOGNORMAL, "exp(-r)", [], "allow the target"),
        (stats.norm(), np.ones((21, 21)), [], "allow the target"),
        (LOGNORMAL, "exp(-r**2)", ["definiteness"], "least eigenvalue"),
        (LOGNORMAL, WAVY, ["definiteness", "range"], "from -0.3679 to 1.0000"),
        (stats.norm(), lambda s, t: abs(s - t) < 0.55, ["target", "definiteness"], "no process at all"),
    ],
)
def test_each_kind_of_incompatibility_is_named(marginal, correlation, kinds, text):
    model = fit_itam(T, marginal=marginal, correlation=correlation)
    (verdict,) = [check for check in model.check(10) if check.name == "compatibility"]
    assert model.figures(None)["incompatibility"] == kinds
    assert verdict.status == ("warn" if kinds else "pass")
    assert text in verdict.message


@pytest.mark.parametrize("samples", [1, 2, 100, 1000, 200_000])
@pytest.mark.parametrize(
    "marginal", [stats.lognorm(2), stats.bernoulli(0.01), stats.t(3)], ids=lambda law: law.dist.name
)
def test_no_false_alarms(marginal, samples):
    assert "fail" not in statuses(fit_itam(T[:8], marginal=marginal, correlation="exp(-r)"), samples).values()


def test_checks_fail_when_the_generator_is_broken(monkeypatch):
    model = fit_itam(T, marginal=stats.lognorm(0.7), correlation="exp(-r)")
    undistorted = dataclasses.replace(model, factor=np.linalg.cholesky(model.probes.target))
    assert statuses(undistorted, 200_000)["dependence"] == "fail"
    independent = statuses(dataclasses.replace(model, factor=np.eye(len(T))), 5000)
    assert (independent["covariance"], independent["marginals"]) == ("fail", "pass")
    assert statuses(dataclasses.replace(model, factor=0.9 * model.factor), 5000)["marginals"] == "fail"
    monkeypatch.setattr(ItamModel, "draw", lambda *_: Block(np.full((10, len(T)), np.nan)))
    assert statuses(model, 10)["finite"] == "fail"


def test_stopping_early_is_reported():
    assert not fit_itam(T, marginal=LOGNORMAL, correlation=WAVY, max_iterations=2).converged


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"covariance": "exp(-abs(s - 2 * t))"}, "not symmetric"),
        ({"correlation": "2 * exp(-r)"}, "must be 1"),
        ({"covariance": "s * t - 1"}, "cannot be negative"),
        ({"covariance": "s + t"}, "point 0 has no variance"),
        ({"covariance": "0 * r"}, "No point has any variance"),
        ({"covariance": "sin(r) / r"}, "nan between point 0 and point 0"),
        ({"covariance": "min(s, t)", "std": 1}, "std must be 0"),
        ({"covariance": np.eye(3)}, "21 points need"),
        ({"correlation": lambda s, t: np.ones(4)}, "shape"),
        ({"correlation": "exp(-r)", "covariance": "exp(-r)"}, "exactly one"),
        ({"correlation": "exp(-r)", "marginal": stats.t(2)}, "infinite variance"),
        ({"correlation": "exp(-r)", "marginal": None}, "scipy.stats distribution"),
        ({"correlation": "exp(-r)", "modes": 0}, "modes"),
        ({"correlation": np.eye(21), "modes": 1}, "no variance at all"),
        ({"spectrum": "1 - w", "frequencies": [0, 1, 2]}, "0 or more"),
        ({"spectrum": "1", "frequencies": [0, 10]}, "more frequencies"),
        ({"records": np.ones((2, 21))}, "three or more"),
    ],
)
def test_bad_input_names_its_cause(arguments, text):
    with pytest.raises(InputError, match=text):
        fit_itam(T, **{"marginal": LOGNORMAL, **arguments})


@pytest.mark.parametrize("solver", ["direct", "paper", "paper-once"])
def test_resumed_fit_has_the_same_bits(solver):
    points = T[:, None]
    target = target_from(WAVY, points, "correlation")
    problem = ItamProblem(Places(points), marginals_from(LOGNORMAL, len(T)), target, ItamOptions(solver=solver))
    resumed, interruptions = fit_with_interruptions(problem, every=3)
    whole = fit_in_memory(problem)
    assert interruptions > 2
    np.testing.assert_array_equal(resumed.history, whole.history)
    np.testing.assert_array_equal(resumed.sample(3), whole.sample(3))


MESH = np.random.default_rng(0).random((1000, 2))


@pytest.mark.mpi
def test_ranks_gather_and_restore_their_rows_of_a_descent():
    from mpi4py import MPI

    points = MESH[:300]
    laws, target = marginals_from(LOGNORMAL, len(points)), target_from(WAVY, points, "correlation")
    problem = ItamProblem(Places(points), laws, target, ItamOptions(max_iterations=7))
    resumed, interruptions = fit_with_interruptions(problem, every=3, comm=MPI.COMM_WORLD)
    assert interruptions > 1
    np.testing.assert_array_equal(resumed.factor, fit_in_memory(problem).factor)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("count", "arguments"),
    [
        (600, {"correlation": "exp(-r)"}),
        (1000, {"correlation": "exp(-r**2)", "modes": 5}),
        (270, {"correlation": WAVY, "marginal": stats.lognorm(0.5 + MESH[:270, 0])}),
        (140, {"correlation": WAVY, "marginal": stats.poisson(2), "solver": "paper"}),
    ],
)
def test_bits_do_not_depend_on_the_ranks(count, arguments):
    from mpi4py import MPI

    arguments = {"marginal": LOGNORMAL, "max_iterations": 3, **arguments}
    shared, alone = (fit_itam(MESH[:count], comm=comm, **arguments) for comm in (MPI.COMM_WORLD, None))
    assert shared.figures(None) == alone.figures(None)
    assert shared.reach == alone.reach
    np.testing.assert_array_equal(shared.sample(1100, comm=MPI.COMM_WORLD), alone.sample(1100))
