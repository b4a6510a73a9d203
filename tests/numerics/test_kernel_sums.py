import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from hpcstoch.numerics.kernel_sums import GaussianKernels

TOLERANCES = {"double": 1e-11, "single": 2e-4}


def assert_matches_numpy(queries, centres, values, width, precision):
    exponents, tolerance = -cdist(queries, centres, "sqeuclidean") / width, TOLERANCES[precision]
    sums = GaussianKernels(centres, width, precision).sums(queries, values)
    np.testing.assert_allclose(sums.means(), softmax(exponents, axis=1) @ values, rtol=0, atol=tolerance)
    np.testing.assert_allclose(
        np.log(sums.total) + sums.log_scale, logsumexp(exponents, axis=1), rtol=tolerance, atol=tolerance
    )
    return sums


@pytest.mark.parametrize("precision", TOLERANCES)
@given(st.integers(0, 600), st.integers(1, 300), st.integers(1, 13), st.integers(0, 14))
def test_every_shape_matches_numpy(precision, count, centres, dimension, columns):
    random = np.random.default_rng([count, centres])
    shapes = (count, dimension), (centres, dimension), (centres, columns)
    assert_matches_numpy(*map(random.standard_normal, shapes), 0.7, precision)


@pytest.mark.parametrize(("precision", "reach", "tolerance"), [("double", 500, 2e-13), ("single", 10, 1.5e-6)])
def test_the_exponential_is_accurate_over_its_range(precision, reach, tolerance):
    x = np.sqrt(np.linspace(0, reach, 20_001))
    sums = GaussianKernels(np.zeros((1, 1)), 1.0, precision).sums(x[:, None], np.ones((1, 0)))
    np.testing.assert_allclose(sums.total, np.exp(-(x**2)), rtol=tolerance)


@pytest.mark.parametrize("precision", TOLERANCES)
def test_far_queries_are_rescaled_and_leave_the_others_alone(precision):
    random = np.random.default_rng(1)
    centres, near, values = (random.standard_normal((count, 3)) for count in (201, 50, 201))
    queries = near.copy()
    queries[::7] += 40
    sums = assert_matches_numpy(queries, centres, values, 1.0, precision)
    far = np.arange(50) % 7 == 0
    assert np.array_equal(sums.log_scale < 0, far)
    alone = GaussianKernels(centres, 1.0, precision).sums(near[~far], values)
    assert np.array_equal(alone.weighted, sums.weighted[~far])


def test_an_offset_of_all_points_costs_no_accuracy():
    random = np.random.default_rng(2)
    centres = 1e6 + random.standard_normal((100, 4))
    assert_matches_numpy(centres[:30] + 0.25, centres, random.standard_normal((100, 70)), 0.5, "double")


def test_mismatched_shapes_are_refused_before_compiled_code_sees_them():
    kernels = GaussianKernels(np.eye(3), 1.0)
    for queries, values in (np.ones((2, 3)), np.ones((4, 1))), (np.ones((2, 1)), np.ones((3, 1))):
        with pytest.raises(ValueError, match="do not fit"):
            kernels.sums(queries, values)
