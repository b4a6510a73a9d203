import math

import numpy as np
import pytest
from scipy import stats

from hpcstoch.gaussian.distortion.hermite import Distortion, hermite_coefficients
from hpcstoch.gaussian.distortion.pair_quadrature import pair_correlation
from hpcstoch.inputs.marginals.sources import marginals_from

RHO = np.array([-1, -1 + 1e-9, -0.9999, -0.99, -0.9, -0.4, 0, 0.3, 0.8, 0.97, 0.995, 1 - 1e-6, 1])


def distortion_of(*laws):
    return Distortion.of(marginals_from(list(laws), len(laws)).tabulate().maps)


def by_quadrature(distortion, rho, first=0, second=1):
    return np.array([pair_correlation(distortion.maps, first, second, value) for value in rho])


def test_lognormal_coefficients():
    exact = [0.8**k / math.sqrt(math.factorial(k) * math.expm1(0.64)) for k in range(1, 41)]
    np.testing.assert_allclose(hermite_coefficients(distortion_of(stats.lognorm(0.8)).maps, 0, 40), exact, atol=1e-10)


@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.3, 1.5), (2, 2)])
def test_both_routes_give_the_lognormal_closed_form(a, b):
    distortion, scale = (
        distortion_of(stats.lognorm(a), stats.lognorm(b)),
        math.sqrt(math.expm1(a * a) * math.expm1(b * b)),
    )
    values, slopes = distortion.forward(RHO, 0, 1)
    assert not distortion.uses_quadrature(RHO, 0, 1).any()
    np.testing.assert_allclose(values, np.expm1(a * b * RHO) / scale, rtol=0, atol=1e-9)
    np.testing.assert_allclose(by_quadrature(distortion, RHO), np.expm1(a * b * RHO) / scale, rtol=0, atol=1e-9)
    np.testing.assert_allclose(slopes, a * b * np.exp(a * b * RHO) / scale, rtol=0, atol=1e-7)


def test_coin_tosses_follow_the_arcsine_law_up_to_the_ends():
    distortion = distortion_of(stats.bernoulli(0.5))
    values, slopes = distortion.forward(RHO)
    np.testing.assert_array_equal(distortion.uses_quadrature(RHO), np.abs(RHO) > 0.95)
    np.testing.assert_allclose(values, 2 / np.pi * np.arcsin(RHO), rtol=0, atol=1e-9)
    np.testing.assert_allclose(slopes[1:-1], 2 / np.pi / np.sqrt(1 - RHO[1:-1] ** 2), rtol=1e-5)


def test_unequal_coins_have_the_frechet_range():
    limits = (np.array([0, 0.2]) - 0.2 * 0.6) / math.sqrt(0.2 * 0.8 * 0.6 * 0.4)
    assert distortion_of(stats.bernoulli(0.2), stats.bernoulli(0.6)).attainable(0, 1) == pytest.approx(limits, abs=1e-9)


@pytest.mark.parametrize(
    "laws",
    [
        (stats.beta(4, 2), stats.uniform()),
        (stats.beta(0.342, 0.528), stats.beta(0.1895, 11.795)),
        (stats.t(3), stats.laplace()),
        (stats.poisson(3), stats.poisson(3.2)),
        (stats.gamma(0.5), np.maximum(np.random.default_rng(0).standard_normal(200), 0)),
    ],
)
def test_routes_agree_and_invert(laws):
    distortion = distortion_of(*laws)
    values = distortion.forward(RHO, 0, 1)[0]
    np.testing.assert_allclose(values, by_quadrature(distortion, RHO), rtol=0, atol=1e-8)
    np.testing.assert_allclose(values, by_quadrature(distortion, RHO, 1, 0), rtol=0, atol=1e-8)
    xi = np.linspace(-1.2, 1.2, 241)
    reached = distortion.forward(distortion.inverse(xi, 0, 1), 0, 1)[0]
    np.testing.assert_allclose(reached, np.clip(xi, *distortion.attainable(0, 1)), rtol=0, atol=1e-8)


def test_law_with_thousands_of_values_is_nearly_continuous():
    values = distortion_of(stats.randint(0, 5000)).forward(RHO)[0]
    np.testing.assert_allclose(values, 6 / np.pi * np.arcsin(RHO / 2), rtol=0, atol=1e-6)


def test_matrix_of_cells_matches_plain_numpy():
    distortion, rng = distortion_of(*map(stats.gamma, [0.5, 1, 4])), np.random.default_rng(1)
    rows, columns, rho = rng.integers(3, size=7), rng.integers(3, size=600), rng.uniform(-1, 1, (7, 600))
    terms = distortion.coefficients
    powers = rho[..., None] ** np.arange(1, terms.shape[1] + 1)
    plain = np.einsum("ik,jk,ijk->ij", terms[rows], terms[columns], powers)
    np.testing.assert_allclose(distortion.forward(rho, rows, columns)[0], plain, atol=1e-12)
    np.testing.assert_allclose(distortion.inverse(plain, rows, columns), rho, atol=1e-9)
