"""The FFT sampler as a linear map of normals, against direct sums."""

import numpy as np
import pytest

from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.fft.torus import Torus

LENGTH = 8


def moving_average(points, coupled):
    """A filter of two fields, and its weights as (LENGTH, 2, 2)."""
    weights = np.random.default_rng(0).standard_normal((LENGTH, 2, 2))
    factor = np.fft.rfft(weights, axis=0)
    if not coupled:
        weights = weights * np.eye(2)
        factor = np.einsum("fii->fi", factor)
    sampler = FftSampler((points,), Torus((LENGTH,), (1.0,), mirrored=False), factor).as_moving_average()
    return sampler, np.roll(weights, LENGTH // 2, axis=0)


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("points", [5, 48, 101, 10_007])
def test_the_filter_is_a_moving_average_of_its_normals(points, coupled):
    sampler, weights = moving_average(points, coupled)
    normals = np.random.default_rng(1).standard_normal((3, sampler.latent_size))
    noise = normals.reshape(3, -1, 2)
    expected = sum(noise[:, LENGTH - lag : LENGTH - lag + points] @ weights[lag].T for lag in range(LENGTH))
    np.testing.assert_allclose(sampler.transform(normals.copy()), expected, atol=1e-12)


def test_a_filter_takes_each_stretch_of_noise_for_all_rows_in_turn():
    sampler, _ = moving_average(50, coupled=False)
    rng = np.random.default_rng(2)
    stretches = [rng.standard_normal((3, steps, 2)) for steps in (LENGTH, 24, 24, 24)]
    expected = np.concatenate(stretches, axis=1).reshape(3, -1)
    np.testing.assert_array_equal(sampler.draw_normals(np.random.default_rng(2), 3), expected)


def test_normals_may_come_in_any_memory_order():
    sampler = FftSampler((3, 4), Torus((6, 8), (1.0, 1.0), mirrored=True), np.ones((4, 5, 1)))
    normals = sampler.draw_normals(np.random.default_rng(3), 2)
    assert normals.shape == (2, sampler.latent_size)
    by_column = sampler.transform(np.asfortranarray(normals))
    assert by_column.shape == (2, 3, 4, 1)
    np.testing.assert_array_equal(by_column, sampler.transform(normals))
