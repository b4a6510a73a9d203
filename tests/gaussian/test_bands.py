"""The compiled variogram of a sum of bands, and the differences by which it is fitted."""

import numpy as np
import pytest
from scipy import special

from hpcstoch.gaussian.differences import Differences, distinct_lags
from hpcstoch.gaussian.scales.bands import ORDERS, Band, Mixture, term_variograms


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_variograms_are_those_of_kummers_function(dimension):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((dimension, dimension))
    bands = [Band(root @ root.T / scale**2, rng.random(ORDERS)) for scale in (1, 10, 100)]
    lags = np.vstack([np.zeros(dimension), rng.integers(-40, 40, (300, dimension))])
    expected = 0.1 * lags.any(axis=1)
    for band in bands:
        squares = np.einsum("la,ab,lb->l", lags, band.metric, lags)
        terms = 1 - np.exp(-squares) * special.hyp1f1(-np.arange(ORDERS)[:, None], dimension / 2, squares)
        np.testing.assert_allclose(term_variograms(squares, dimension), terms, atol=1e-13)
        expected += band.weights @ terms
    np.testing.assert_allclose(Mixture(bands, white=0.1).variogram(list(lags.T)), expected, atol=1e-12)


def test_a_tiny_variogram_keeps_its_digits():
    gaussian_kernel = Mixture([Band(np.array([[1e-20]]), np.eye(ORDERS)[0])])
    np.testing.assert_allclose(gaussian_kernel.variogram([np.array([1, 3])]), [1e-20, 9e-20], rtol=1e-14)


def test_distinct_lags_give_back_all_lags():
    lags = np.vstack([np.random.default_rng(1).integers(-3, 4, (500, 3)) * [1, 1000, 7], [0, 0, 0]])
    distinct, places = distinct_lags(lags)
    np.testing.assert_array_equal(distinct[places], lags)
    assert len(distinct) == len(np.unique(lags, axis=0))
    assert not distinct[0].any()


def test_differences_of_a_plane_with_a_random_slope():
    """Its variogram is |h|^2, and its mixed difference is zero. Only steps of 1 and 2 fit along the short axis."""
    short = Differences.short((3, 9))
    halves = short.half_variances(np.sum(short.lags**2, axis=1).astype(float))
    assert sorted(halves) == [0, 1, 1, 2, 2, 4, 4, 8, 8, 16]
