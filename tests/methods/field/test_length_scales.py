"""Fields of every length and smoothness, against variograms that the tests work out with 40 digits."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.transform import Rotation

from hpcstoch import fit_field
from hpcstoch.gaussian.fft.sampler import FftSampler
from hpcstoch.gaussian.scales.sampler import ScalesSampler
from tests.support import reloaded

LAYERS = {"name": "exponential", "length": [100, 100, 3]}


def exact_correlation(kernel, lag):
    angles = [*kernel.get("angles", []), 0, 0, 0][:3]
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[: len(lag), : len(lag)]
    along = mpmath.matrix(axes.T.tolist()) * mpmath.matrix([int(step) for step in lag])
    r = mpmath.norm([a / float(b) for a, b in zip(along, np.broadcast_to(kernel["length"], len(lag)), strict=True)])
    if kernel["name"] == "gaussian":
        return mpmath.exp(-(r**2))
    if kernel["name"] == "spherical":
        return 1 - 1.5 * r + 0.5 * r**3 if r < 1 else 0
    nu = mpmath.mpf(kernel.get("smoothness", 0.5))
    x = mpmath.sqrt(2 * nu) * r
    return 2 ** (1 - nu) / mpmath.gamma(nu) * x**nu * mpmath.besselk(nu, x) if r else 1


def stencils(shape):
    """Increments at 1, 2 and 4 steps along the axes and diagonals, and mixed differences, as {offset: weight}."""
    zero = (0,) * len(shape)
    directions = [each for each in itertools.product((0, 1, -1), repeat=len(shape)) if each > zero]
    found = [{zero: -1, tuple(steps * np.array(each)): 1} for steps in (1, 2, 4) for each in directions]
    for a, b in itertools.combinations(np.eye(len(shape), dtype=int), 2):
        found.append({zero: 1, tuple(a): -1, tuple(b): -1, tuple(a + b): 1})
    return [stencil for stencil in found if (np.abs(list(stencil)) < shape).all()]


def exact_variance(stencil, correlation):
    with mpmath.workdps(40):
        pairs = itertools.combinations(stencil.items(), 2)
        return float(2 * sum(v * w * (correlation(np.subtract(a, b)) - 1) for (a, v), (b, w) in pairs))


def sampled_variance(stencil, fields):
    """The mean square of the difference, and its standard error."""
    offsets = np.array(list(stencil)) - np.min(list(stencil), axis=0)
    inner = fields.shape[1:] - offsets.max(axis=0)
    parts = [fields[:, *map(slice, offset, offset + inner)] for offset in offsets]
    squares = sum(weight * part for weight, part in zip(stencil.values(), parts, strict=True)) ** 2
    by_field = squares.reshape(len(fields), -1).mean(axis=1)
    return by_field.mean(), stats.sem(by_field)


def waves_of(sampler):
    """Each set of waves of a scalar sampler, as its power and the mesh of its wave numbers along each axis."""
    if isinstance(sampler, FftSampler):
        torus = sampler.torus
        power = torus.unfolded(sampler.spectrum()[..., 0]) * (2 / torus.points)
        power[..., [0, -1]] /= 2
        axes = [2 * np.pi * np.fft.fftfreq(size)[:count] for size, count in zip(torus.sizes, power.shape, strict=True)]
        return [(power, np.meshgrid(*axes, indexing="ij", sparse=True))]
    (part,) = sampler.parts
    found = waves_of(part.fine) if part.fine else []
    for waves in part.coarse:
        numbers = np.indices(waves.amplitudes.shape).T + waves.first
        found.append((waves.amplitudes**2, (numbers @ waves.basis).T[np.argsort(waves.axes)]))
    return found


def gaussian_variogram(waves, lag):
    return sum(
        2 * (power * np.sin(sum(k * h for k, h in zip(mesh, lag, strict=True)) / 2) ** 2).sum() for power, mesh in waves
    )


def implied_variance(stencil, waves, sigma):
    """That of the model's own samples, standardized. A lognormal law has its distortion in closed form."""

    def correlation(lag):
        gaussian = 1 - mpmath.mpf(gaussian_variogram(waves, lag))
        return mpmath.expm1(sigma**2 * gaussian) / mpmath.expm1(sigma**2) if sigma else gaussian

    return exact_variance(stencil, correlation)


def sweep_case(seed):
    rng = np.random.default_rng([15, seed])
    dimension = [1, 2, 2, 3][seed % 4]
    least, most = {1: (8, 20_000), 2: (8, 160), 3: (5, 40)}[dimension]
    shape = tuple(np.exp(rng.uniform(np.log(least), np.log(most), dimension)).astype(int).tolist())
    name = str(rng.choice(["exponential", "gaussian", "matern", "matern", "spherical"]))
    kernel = {"name": name}
    if name == "matern":
        kernel["smoothness"] = float(rng.choice([0.2, 1.0, 1.5, 2.5, 5.0]))
    lengths = np.exp(rng.uniform(np.log(0.3), np.log(100 * np.array(shape))))
    kernel["length"] = lengths.tolist() if rng.random() < 0.7 else float(lengths[0])
    if dimension > 1 and rng.random() < 0.5:
        kernel["angles"] = rng.uniform(-90, 90, 2 * dimension - 3).tolist()
    return shape, kernel, float(rng.choice([0, 0, 0.3]))


def worst_error(shape, kernel, sigma):
    """The model, and the largest relative error of the variances that it implies."""
    model = fit_field(shape, marginal=stats.lognorm(sigma) if sigma else stats.norm(), correlation=kernel)
    waves = waves_of(model.gaussian)
    errors = [
        implied_variance(each, waves, sigma) / exact_variance(each, lambda lag: exact_correlation(kernel, lag)) - 1
        for each in stencils(shape)
    ]
    return model, np.abs(errors).max()


def finding(model, name="short_lags"):
    return next(check for check in model.check(1) if check.name == name)


@pytest.mark.parametrize(
    "seed", [*range(8, 16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(16, 136))]
)
def test_short_lags_are_right_or_else_the_warning_has_the_figure(seed):
    shape, kernel, sigma = sweep_case(seed)
    model, error = worst_error(shape, kernel, sigma)
    print(f"{shape}, {kernel}, sigma {sigma}: {error:.2%}")
    if error > 0.03:
        assert sigma, "a Gaussian field can have any of these kernels"
        assert finding(model).status == "warn"
        assert finding(model).value == pytest.approx(error, rel=0.2)
    elif error < 0.02:
        assert finding(model).status == "pass"


@pytest.mark.parametrize("sigma", [0.1, 1.0])
def test_a_variogram_smaller_than_the_remainder_of_the_hermite_series_is_kept(sigma):
    _, error = worst_error((3000,), {"name": "gaussian", "length": 3e5}, sigma)
    assert error < 0.01


@pytest.mark.parametrize(
    ("shape", "kernel", "sigma", "count"),
    [
        ((30, 30, 20), LAYERS, 0.3, 60),
        ((64, 64), {"name": "exponential", "length": 1000}, 0, 60),
        ((1000,), {"name": "matern", "smoothness": 1.5, "length": 1000}, 0, 3000),
        ((48, 32), {"name": "matern", "smoothness": 2.5, "length": [900, 2], "angles": [20]}, 0, 200),
    ],
)
def test_samples_have_the_exact_short_lags(shape, kernel, sigma, count):
    law = stats.lognorm(sigma) if sigma else stats.norm()
    model = fit_field(shape, marginal=law, correlation=kernel)
    assert {check.status for check in model.findings} == {"pass"}
    fields = reloaded(model).sample(count) / law.std()
    for stencil in stencils(shape):
        sampled, error = sampled_variance(stencil, fields)
        exact = exact_variance(stencil, lambda lag: exact_correlation(kernel, lag))
        assert abs(sampled - exact) < 0.01 * exact + 4.5 * error


@pytest.mark.parametrize(("shape", "length"), [((100, 100), 100), ((24, 24, 24), 5)])
def test_a_torus_that_is_mostly_padding_gives_way_to_a_smaller_sampler(shape, length):
    model, error = worst_error(shape, {"name": "exponential", "length": length}, 0.5)
    assert error < 1e-3
    assert model.gaussian.latent_size < 16 * np.prod(shape)  # the torus has 64 times the grid's points


def test_a_smaller_sampler_is_not_taken_if_it_is_further_from_the_target():
    rippled = "exp(-r / 40) * (0.99 + 0.01 * cos(x / 9))"  # a sum over length scales would be 1.3% off
    model = fit_field((100, 100), marginal=stats.norm(), correlation=rippled)
    assert isinstance(model.gaussian, FftSampler)
    assert model.error_percent < 0.02


@pytest.mark.parametrize(
    ("shape", "kernel"),
    [
        ((12,), {"name": "matern", "smoothness": 2.5, "length": 3000}),
        ((7, 6), {"name": "matern", "smoothness": 1.0, "length": [4000, 0.8]}),
        ((5, 8), {"name": "matern", "smoothness": 1.5, "length": [150, 6], "angles": [-35]}),
        ((3, 4, 2), {"name": "gaussian", "length": [300, 2, 40], "angles": [25, 10, 60]}),
    ],
)
def test_the_sum_over_scales_is_a_linear_map_with_the_exact_covariance(shape, kernel):
    sampler = fit_field(shape, marginal=stats.norm(), correlation=kernel).gaussian
    assert isinstance(sampler, ScalesSampler)
    size = sampler.latent_size
    responses = np.vstack([sampler.transform(np.eye(min(500, size - k), size, k)) for k in range(0, size, 500)])
    responses = responses.reshape(size, -1)
    points = list(np.ndindex(shape))
    for index in (0, len(points) // 3):
        exact = [float(exact_correlation(kernel, np.subtract(point, points[index]))) for point in points]
        np.testing.assert_allclose(responses[:, index] @ responses, exact, atol=2e-3)
    normals = np.random.default_rng(0).standard_normal((2, size))
    np.testing.assert_allclose(sampler.transform(normals.copy()).reshape(2, -1), normals @ responses, atol=1e-10)


@pytest.mark.parametrize(
    ("shape", "smoothness", "length", "angles"),
    [
        ((300,), 1 / 3, [3e4], []),
        ((40, 30), 5 / 6, [3000, 100], [25]),
        pytest.param((64, 64), 0.5, [3000, 100], [0], marks=pytest.mark.slow),
        pytest.param((50, 50), 2.5, [900, 900], [0], marks=pytest.mark.slow),
        pytest.param((20, 20, 16), 0.5, [500, 500, 2], [0], marks=pytest.mark.slow),
    ],
)
def test_a_spectrum_with_waves_far_longer_than_the_grid_has_its_short_lags(shape, smoothness, length, angles):
    step = 1e-3
    dimension = len(shape)
    axes = Rotation.from_euler("Z", sum(angles), degrees=True).as_matrix()[:dimension, :dimension]
    scales = step * np.array(length) / np.sqrt(2 * smoothness)
    level = scales.prod() * special.poch(smoothness, dimension / 2) / np.pi ** (dimension / 2)

    def matern_spectrum(*waves):
        squares = sum(sum(map(np.multiply, waves, axis)) ** 2 for axis in (axes * scales).T)
        return level * (1 + squares) ** (-smoothness - dimension / 2)

    model = fit_field(
        shape, spacing=step, marginal=stats.norm(), spectrum=matern_spectrum, convention="two-sided-angular"
    )
    assert {check.status for check in model.findings} == {"pass"}
    kernel = {"name": "matern", "smoothness": smoothness, "length": length, "angles": angles}
    waves = waves_of(model.gaussian)
    for each in stencils(shape):
        exact = exact_variance(each, lambda lag: exact_correlation(kernel, lag))
        assert implied_variance(each, waves, 0) == pytest.approx(exact, rel=0.02)


def test_a_narrow_peak_is_not_smoothed_away_to_resolve_a_spectrum():
    spectrum = {"formula": "1 / (1 + (1e6 * w)^2) + 1e-4 * exp(-((w - 1) / 0.01)^2)", "convention": "one-sided-angular"}
    assert finding(fit_field(100, marginal=stats.norm(), spectrum=spectrum), "resolution").status == "warn"


def test_a_periodic_field_may_be_long_along_its_other_axis():
    kernel = {"name": "exponential", "length": [3, 400]}
    model = fit_field((64, 16), marginal=stats.norm(), correlation=kernel, periodic=[True, False])
    for each in stencils((64, 16)):
        exact = exact_variance(each, lambda lag: exact_correlation(kernel, lag))
        assert implied_variance(each, waves_of(model.gaussian), 0) == pytest.approx(exact, rel=0.03)


@pytest.mark.mpi
def test_ranks_do_not_change_the_bits_of_a_long_spectrum():
    from mpi4py import MPI

    keys = {"marginal": stats.gamma(4), "spectrum": {"name": "von-karman", "length": 2e4, "speed": 1}}
    alone, shared = (fit_field(200, comm=comm, **keys) for comm in (None, MPI.COMM_WORLD))
    assert {check.status for check in alone.findings} == {"pass"}
    np.testing.assert_array_equal(shared.sample(2), alone.sample(2))
