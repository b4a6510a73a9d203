"""The maps from independent scores against the closed forms of their laws, and the Hermite expansion."""

import math

import numpy as np
import pytest
from scipy import special, stats

from hpcstoch import InputError
from hpcstoch.inputs.marginals.archimedean import GENERATORS, by_conditioning
from hpcstoch.inputs.marginals.copula_spec import CopulaSpec
from hpcstoch.inputs.marginals.sources import named_marginals
from hpcstoch.methods.field.expansion import expand
from hpcstoch.methods.field.law_spec import UniformSpec, copula_request
from hpcstoch.parallel.team import Team

POINTS = 100_000
COPULAS = {
    "gumbel": lambda u, a: np.exp(-(np.sum((-np.log(u)) ** a) ** (1 / a))),
    "clayton": lambda u, a: (np.sum(u**-a) - len(u) + 1) ** (-1 / a),
    "frank": lambda u, a: -np.log1p(np.prod(np.expm1(-a * u)) / np.expm1(-a) ** (len(u) - 1)) / a,
}


def draws(request, points=POINTS):
    law = request.tabulate(Team())[1][0]
    return law(np.random.default_rng(0).standard_normal((law.scores, points)))


def joined_uniforms(count, **keys):
    return copula_request(CopulaSpec(**keys), named_marginals("uniform", {}, count))


def assert_distribution(values, function, corners):
    for corner in corners:
        expected = function(corner)
        seen = (values <= corner[:, None]).all(axis=0).mean()
        assert abs(seen - expected) < 4.5 * math.sqrt(expected * (1 - expected) / values.shape[1]), corner


@pytest.mark.parametrize("transform", ["conditional", "radial"])
@pytest.mark.parametrize(
    ("name", "alpha", "count"),
    [
        ("gumbel", 1.0, 2), ("gumbel", 1.8, 4), ("gumbel", 10, 6),
        ("clayton", 0.01, 3), ("clayton", 2, 4), ("clayton", 12, 2),
        ("frank", -5, 2), ("frank", 0.01, 2), ("frank", 5, 5), ("frank", 20, 3),
    ],
)  # fmt: skip
def test_archimedean_copulas_have_their_distribution_function(name, alpha, count, transform):
    values = draws(joined_uniforms(count, name=name, alpha=alpha, transform=transform))
    corners = [*np.random.default_rng(1).uniform(0.2, 0.95, (6, count)), *np.where(np.eye(count), 0.3, 1 - 1e-12)]
    assert_distribution(values, lambda u: COPULAS[name](u, alpha), corners)


@pytest.mark.parametrize("transform", ["conditional", "radial"])
@pytest.mark.parametrize(
    ("name", "alpha"), [("gumbel", 1), ("gumbel", 10), ("clayton", 0.01), ("clayton", 12), ("frank", 40)]
)
def test_the_farthest_scores_stay_finite(name, alpha, transform):
    law = copula_request(CopulaSpec(name=name, alpha=alpha, transform=transform), named_marginals("norm", {}, 6))
    corners = np.array(np.meshgrid(*[[-20.0, 0.0, 20.0]] * 6)).reshape(6, -1)
    assert np.isfinite(law.tabulate(Team())[1][0](corners)).all()


def test_conditioning_matches_the_closed_form_for_clayton():
    scores = np.random.default_rng(0).standard_normal((2, 1000))
    u, v = special.ndtr(scores)
    expected = (u**-2 * (v ** (-2 / 3) - 1) + 1) ** -0.5
    np.testing.assert_allclose(
        special.ndtr(by_conditioning(GENERATORS["clayton"](2.0), scores)[1]), expected, rtol=1e-9
    )


@pytest.mark.parametrize("df", [None, 3.0])
def test_elliptical_copulas_agree_with_scipy(df):
    matrix = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]
    values = draws(joined_uniforms(3, name="student-t" if df else "gaussian", correlation=matrix, df=df), 40_000)
    joint = stats.multivariate_t(shape=matrix, df=df, seed=0) if df else stats.multivariate_normal(cov=matrix, seed=0)
    marginal = stats.t(df) if df else stats.norm()
    corners = np.array([[0.05, 0.05, 0.99], [0.3, 0.8, 0.5], [0.9, 0.9, 0.9], [0.99, 0.05, 0.05]])
    assert_distribution(values, lambda u: joint.cdf(marginal.ppf(u)), corners)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_ball_and_the_simplex_are_uniform(count):
    ball = draws(UniformSpec(name="ball", radius=2).request(count), 20_000) / 2
    radius = np.linalg.norm(ball, axis=0)
    assert radius.max() <= 1
    assert stats.kstest(radius**count, "uniform").pvalue > 1e-4
    assert stats.kstest(ball[-1] ** 2 / radius**2, stats.beta(0.5, (count - 1) / 2).cdf).pvalue > 1e-4
    simplex = draws(UniformSpec(name="simplex").request(count), 20_000)
    assert simplex.min() >= 0
    assert stats.kstest(simplex.sum(axis=0) ** count, "uniform").pvalue > 1e-4
    assert stats.kstest(simplex[-1], stats.beta(1, count).cdf).pvalue > 1e-4


def test_a_ball_of_too_many_components_is_refused_before_any_array_is_made():
    with pytest.raises(InputError, match="at most 6 components"):
        UniformSpec(name="ball").request(10**12)


LOADS = np.array([[0.5, 0.2, -0.3], [0.1, -0.6, 0.4]])


def lognormal_pair(scores):
    return np.exp(LOADS @ scores)


def exact_correlation(gaussian):
    std = np.sqrt(np.expm1((LOADS**2).sum(axis=1)))
    return np.expm1(np.einsum("ik,lk,jk->lij", LOADS, gaussian, LOADS)) / np.outer(std, std)


def test_the_expansion_of_a_lognormal_pair_has_its_closed_form():
    expansion = expand(lognormal_pair, 3, None, Team())
    gaussian = np.random.default_rng(0).uniform(-1, 1, (50, 3)) * np.geomspace(1e-6, 1, 50)[:, None]
    np.testing.assert_allclose(expansion.correlation(gaussian), exact_correlation(gaussian), atol=1e-9)
    np.testing.assert_allclose(expansion(gaussian.T), lognormal_pair(gaussian.T), atol=1e-6)


def test_the_truncation_bound_holds_and_is_reached():
    expansion = expand(lognormal_pair, 3, 2, Team())
    gaussian = np.vstack([np.ones(3), np.random.default_rng(0).uniform(-1, 1, (500, 3))])
    gaps = np.abs(expansion.correlation(gaussian) - exact_correlation(gaussian))
    assert (gaps <= np.sqrt(np.outer(*[expansion.remainder()] * 2)) + 1e-12).all()
    np.testing.assert_allclose(np.diag(gaps[0]), expansion.remainder())


def test_the_compiled_gradient_matches_differences():
    expansion, rng = expand(lognormal_pair, 3, None, Team()), np.random.default_rng(0)
    gaussian, residual = rng.uniform(-0.9, 0.9, (20, 3)), rng.standard_normal((20, 2, 2))
    slopes = [
        (exact_correlation(gaussian + step) - exact_correlation(gaussian - step)) / 2e-6 for step in 1e-6 * np.eye(3)
    ]
    np.testing.assert_allclose(
        expansion.linearized(gaussian)[1](residual), np.einsum("klij,lij->lk", slopes, residual), atol=1e-7
    )
