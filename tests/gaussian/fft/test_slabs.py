"""The shared transforms, and fits whose arrays are cut into many slabs."""

import itertools

import numpy as np
import pytest
from mpi4py import MPI

from hpcstoch.core.context import FitContext
from hpcstoch.core.problem import fit_in_memory
from hpcstoch.gaussian.fft import embedding as embedding_module
from hpcstoch.gaussian.fft import slabs as slabs_module
from hpcstoch.gaussian.fft.embedding import Embedding
from hpcstoch.gaussian.fft.slabs import Slabs
from hpcstoch.gaussian.fft.torus import NEGLIGIBLE, Torus
from hpcstoch.inputs.covariance.stationary import LagTarget
from hpcstoch.io.store.tree import to_tree
from hpcstoch.parallel.team import Team
from tests.methods.field.test_fields import SEARCHES, search_problem
from tests.support import fit_with_interruptions

pytestmark = pytest.mark.mpi

CUBE = {"grid": {"shape": [10, 12, 14]}, "correlation": {"formula": "exp(-r / 2) * cos(x + y)"}}
SPECTRUM = {
    "grid": {"shape": [30, 20]},
    "spectrum": {"formula": "exp(-kx**2 - ky**2 - kx * ky)", "convention": "two-sided-angular"},
    "field": {"periodic": True, "max_iterations": 2},
}
LONG_TAIL = {"grid": {"shape": [30, 20]}, "components": 2, "correlation": {"formula": "(1 + (r / 8)**2)**-0.75"}}
LAYERS = {
    "grid": {"shape": [24, 20]},
    "correlation": {"formula": "exp(-sqrt(((x + 0.37 * y) / 900)**2 + ((y - 0.37 * x) / 0.3)**2))"},
}
MOVING_AVERAGE = {"grid": {"shape": [20_000]}, "correlation": {"formula": "exp(-r / 9)"}}


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    monkeypatch.setattr(slabs_module, "_TILE_VALUES", 100)


@pytest.mark.parametrize("sizes", [(200,), (2, 30), (24, 10), (8, 12, 6)])
@pytest.mark.parametrize("mirrored", [True, False])
def test_transforms_agree_with_those_of_the_whole_torus(sizes, mirrored):
    torus = Torus(sizes, (1.0,) * len(sizes), mirrored)
    values = np.random.default_rng(0).random((*map(len, torus.lag_steps()), 2, 2))
    slabs = Slabs(torus, 4, Team(MPI.COMM_WORLD))
    spectrum = slabs.whole_spectrum(slabs.spectrum(slabs.lags.part(values)))
    np.testing.assert_allclose(spectrum, torus.spectrum(values), atol=1e-11)
    np.testing.assert_allclose(slabs.lags.whole(slabs.correlation(slabs.spectrum_part(spectrum))), values, atol=1e-13)
    lags = np.random.default_rng(1).integers(-50, 50, (9, len(sizes)))
    np.testing.assert_array_equal(slabs.at(slabs.lags.part(values), lags), torus.at(values, lags))
    np.testing.assert_allclose(slabs.whole_spectrum(slabs.frequency_weights()), torus.frequency_weights())


@pytest.mark.parametrize("sizes", [(200,), (2, 30), (8, 12, 6)])
def test_an_embedding_in_slabs_measures_what_the_whole_target_has(sizes):
    """With two components, of which one leads, so that neither the lags nor the entries are symmetric."""

    def covariance(lags):
        lead = np.array([[0, 1], [-1, 0]])
        ahead = [lag[..., None, None] + lead for lag in lags]
        return 4 * np.exp(-sum(np.abs(lag) for lag in ahead)) * np.cos(sum(ahead))

    torus = Torus(sizes, (1.0,) * len(sizes), mirrored=False)
    target = LagTarget("covariance", covariance, torus.spacing, components=2)
    embedding = Embedding.of(target, Slabs(torus, 4, Team(MPI.COMM_WORLD)), periodic=())

    steps = np.meshgrid(*torus.lag_steps(), indexing="ij")
    either_way = [(each, np.where(2 * each == size, -each, each)) for each, size in zip(steps, sizes, strict=True)]
    whole = np.mean([covariance(lags) for lags in itertools.product(*either_way)], axis=0) / 4
    np.testing.assert_allclose(embedding.slabs.lags.whole(embedding.correlation), whole, atol=1e-15)
    np.testing.assert_array_equal(embedding.variances, [4, 4])
    extremes = embedding.slabs.extremes(embedding.correlation)
    np.testing.assert_allclose(extremes, [whole.min(torus.axes), whole.max(torus.axes)], atol=1e-15)
    peaks = np.abs(whole).max(axis=(-1, -2))
    assert embedding.ranges() == [np.abs(each[peaks >= NEGLIGIBLE]).max() + 1 for each in steps]
    is_far = np.any([np.abs(each) > 0.45 * size for each, size in zip(steps, sizes, strict=True)], axis=0)
    assert embedding.tail() == pytest.approx(peaks[is_far].max(), rel=1e-12, abs=0)


def test_a_large_field_has_slabs_for_hundreds_of_ranks(monkeypatch):
    monkeypatch.undo()
    slabs = Slabs(Torus((2700, 640), (1.0, 1.0), mirrored=True), 9, Team())
    assert min(slabs.lags.tile_count, slabs.frequencies.tile_count) >= 256


@pytest.mark.parametrize("keys", [*SEARCHES, CUBE])
def test_neither_ranks_nor_interruptions_change_the_bits(keys):
    alone = fit_in_memory(search_problem(keys))
    shared, interruptions = fit_with_interruptions(search_problem(keys), every=2, comm=MPI.COMM_WORLD)
    assert interruptions > 0
    np.testing.assert_equal(to_tree(shared), to_tree(alone))


@pytest.mark.parametrize("keys", [SPECTRUM, LONG_TAIL, LAYERS, MOVING_AVERAGE])
def test_ranks_do_not_change_the_bits_of_other_samplers(keys, monkeypatch):
    monkeypatch.setattr(embedding_module, "_LEAST_UNGATHERED_POINTS", 0)
    shared = search_problem(keys).fit(FitContext(Team(MPI.COMM_WORLD), seed=0))
    np.testing.assert_equal(to_tree(shared), to_tree(fit_in_memory(search_problem(keys))))
