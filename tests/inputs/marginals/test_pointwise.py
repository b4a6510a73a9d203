import numpy as np
import pytest
from scipy import stats

from hpcstoch.checks.marginals import marginal_check, marginal_counts
from hpcstoch.errors import InputError
from hpcstoch.inputs.marginals.sources import marginals_from, named_marginals

SCORES = np.random.default_rng(0).standard_normal(20_000)
WIDE = np.linspace(-5, 5, 2001) + 1e-4
CONTINUOUS = [
    stats.lognorm(2),
    stats.beta(4, 2, -3, 5),
    stats.beta(0.1895, 11.795),
    stats.beta(0.342, 0.528),
    stats.t(3),
    stats.laplace(),
    stats.triang(0.3),
    stats.truncnorm(0, np.inf),
    stats.genpareto(0.3),
]
DISCRETE = [
    stats.poisson(3),
    stats.bernoulli(0.02),
    stats.binom(20, 0.3, loc=5),
    stats.skellam(4, 2),
    stats.rv_discrete(values=([0, 2.5, 7], [0.2, 0.5, 0.3]))(),
]


def name_of(law):
    return law.dist.name


def quantile_at(law, z):
    return np.where(z < 0, law.ppf(stats.norm.cdf(z)), law.isf(stats.norm.sf(z)))


@pytest.mark.parametrize("law", CONTINUOUS, ids=name_of)
def test_table_is_within_its_stated_error(law):
    marginal = marginals_from(law).tabulate()
    exact, values = quantile_at(law, WIDE), marginal.translate(WIDE)
    assert marginal.maps.error[0] <= 1e-9
    assert np.max(np.abs(values - exact) / (law.std() + np.abs(exact - law.median()))) <= 2e-9
    assert (marginal.mean[0], marginal.std[0]) == pytest.approx((law.mean(), law.std()), rel=1e-9, abs=1e-9)
    far = marginal.translate(np.linspace(-30, 30, 5001))
    assert law.support()[0] <= far.min() <= far.max() <= law.support()[1]


@pytest.mark.parametrize("law", DISCRETE, ids=name_of)
def test_discrete_values_are_exact(law):
    marginal = marginals_from(law).with_moments(law.mean(), law.std()).tabulate()
    np.testing.assert_array_equal(marginal.translate(WIDE), law.ppf(stats.norm.cdf(WIDE)))


def test_each_point_has_its_own_law_and_moments():
    shapes, z = np.linspace(0.2, 1, 100), SCORES.reshape(-1, 100)
    marginals = marginals_from(stats.lognorm(shapes, scale=3), 100).tabulate()
    np.testing.assert_allclose(marginals.translate(z), 3 * np.exp(shapes * z), rtol=1e-9)
    moved = marginals_from(stats.norm(), 100).with_moments(shapes, shapes - 0.2).tabulate()
    assert len(moved.maps) == 1
    np.testing.assert_allclose(moved.translate(z), shapes + (shapes - 0.2) * z, atol=1e-9)


def test_wild_quantiles_in_a_far_tail_are_not_taken_for_infinite_variance():
    assert marginals_from(stats.invgauss(0.145463)).tabulate().std[0] == pytest.approx(0.145463**1.5, rel=1e-8)


def test_new_style_scipy_distribution():
    np.testing.assert_allclose(marginals_from(stats.Normal(mu=1, sigma=2)).tabulate().translate(WIDE), 1 + 2 * WIDE)


def test_empirical_law_keeps_zeros_ties_and_range():
    data = np.minimum(np.maximum(SCORES[:3000] - 0.3, 0), 1.5)
    grid = stats.norm.ppf((np.arange(30_000) + 0.5) / 30_000)
    values = marginals_from(np.append(data, np.nan)).tabulate().translate(grid)
    assert np.mean(values == 0) == np.mean(data == 0)
    assert np.mean(values == 1.5) == np.mean(data == 1.5)
    assert (values.min(), values.max()) == (0, 1.5)
    assert stats.ks_2samp(values, data).statistic < 0.004  # knots are 1/128 of the range of scores apart


@pytest.mark.parametrize(
    ("name", "params", "text"),
    [
        ("t", {"df": 2}, "infinite variance"),
        ("cauchy", {}, "infinite variance"),
        ("foldcauchy", {"c": 4}, "infinite variance"),
        ("pareto", {"b": 1.5}, "infinite variance"),
        ("zipf", {"a": 2.5}, "infinite variance"),
        ("lognormel", {}, "Did you mean 'lognormal'"),
        ("weibul", {}, "Did you mean 'weibull'"),
        ("lognorm", {}, "needs a value for s"),
        ("lognorm", {"sigma": 1}, "It has s, loc, scale"),
        ("lognorm", {"s": [1, -1, 1]}, "at point 1 is not a distribution"),
        ("lognorm", {"s": [1, 1]}, "one number, or 3"),
        ("lognorm", {"s": 200}, "overflow"),
        ("norm", {"scale": [1, np.nan, 1]}, "scale is nan at point 1"),
        ("poisson", {"mu": 1e12}, "Use a continuous law"),
    ],
)
def test_bad_marginals_are_named(name, params, text):
    with pytest.raises(InputError, match=text):
        named_marginals(name, params, 3).tabulate()


def test_constant_law_cannot_be_given_a_variance():
    assert marginals_from([2.0, 2.0, 2.0]).tabulate().translate(WIDE).tolist() == [2.0] * len(WIDE)
    with pytest.raises(InputError, match="is constant"):
        marginals_from([2.0, 2.0, 2.0]).with_moments(std=1).tabulate()


@pytest.mark.parametrize("law", [*CONTINUOUS, *DISCRETE], ids=name_of)
def test_check_accepts_the_law_and_refuses_another(law):
    marginal = marginals_from(law).tabulate()

    def status(values):
        return marginal_check(marginal, marginal_counts(marginal, values[:, None]), len(values)).status

    own = law.rvs(20_000, random_state=1)
    assert status(own[:1]) == "skip"
    assert status(own) == "pass"
    assert status(marginal.translate(SCORES + 0.25)) == "fail"


@pytest.mark.parametrize("unit", [1e-9, 1e-20, 1.0, 1e12])
@pytest.mark.parametrize("name", ["norm", "laplace", "logistic"])
def test_a_stated_mean_holds_in_any_units(name, unit):
    marginal = named_marginals(name, {}).with_moments(mean=5 * unit, std=unit).tabulate()
    np.testing.assert_allclose(marginal.translate([0.0]), 5 * unit, rtol=1e-7)
