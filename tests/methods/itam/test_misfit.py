import numpy as np
import pytest

from hpcstoch.gaussian.distortion.hermite import Distortion
from hpcstoch.inputs.covariance.pairwise import PairwiseTarget
from hpcstoch.inputs.marginals.sources import named_marginals
from hpcstoch.methods.itam import correlation as correlation_module
from hpcstoch.methods.itam import misfit as misfit_module
from hpcstoch.methods.itam.correlation import TranslatedCorrelation
from hpcstoch.parallel.team import Team

POINTS = 23
SHAPES = np.linspace(0.4, 0.9, POINTS)  # of lognormal laws, whose distortion has a closed form
TARGET = np.cos(np.subtract.outer(np.arange(POINTS), np.arange(POINTS)) / 3)


def plain_gaps(free):
    unit = free / np.linalg.norm(free, axis=1, keepdims=True)
    deviations = np.sqrt(np.expm1(SHAPES**2))
    return np.expm1(np.outer(SHAPES, SHAPES) * (unit @ unit.T)) / np.outer(deviations, deviations) - TARGET


def plain_loss(free):
    return np.sum(plain_gaps(free) ** 2) / 2


def correlation_on(team):
    marginals = named_marginals("lognorm", {"s": SHAPES}, POINTS).tabulate()
    target = PairwiseTarget("correlation", lambda rows, columns: TARGET[np.ix_(rows, columns)], sets_variance=False)
    return TranslatedCorrelation(
        team, target, np.ones(POINTS), np.arange(POINTS), marginals.law, Distortion.of(marginals.maps)
    )


def misfit_on(team, modes):
    return misfit_module.Misfit(correlation_on(team), modes)


def test_blocks_give_the_plain_errors(monkeypatch):
    monkeypatch.setattr(correlation_module, "TILE", 5)
    free = np.random.default_rng(0).standard_normal((POINTS, 4))
    std = np.linspace(1, 9, POINTS)
    errors = correlation_on(Team()).errors(free / np.linalg.norm(free, axis=1, keepdims=True), std)
    for found, scale in zip(errors, (1, np.outer(std, std)), strict=True):
        assert found == pytest.approx(100 * np.linalg.norm(scale * plain_gaps(free)) / np.linalg.norm(scale * TARGET))


def test_the_inversion_tells_how_far_it_is(monkeypatch):
    monkeypatch.setattr(correlation_module, "_CELLS_PER_INVERSION", 8 * POINTS)
    lines = []
    correlation_on(Team()).invert(np.ones(POINTS), lines.append)
    assert [line.split()[-1] for line in lines] == ["0%", "35%", "70%"]


@pytest.mark.parametrize(("edge", "modes"), [(5, 13), (5, 1), (128, 13)])
def test_tiles_give_the_plain_loss_and_its_slope(monkeypatch, edge, modes):
    monkeypatch.setattr(misfit_module, "_MOST_TILE_POINTS", edge)
    monkeypatch.setattr(misfit_module, "_MOST_TILE_MODES", edge + 1)
    free, direction = np.random.default_rng(0).standard_normal((2, POINTS, modes))
    misfit = misfit_on(Team(), modes)
    loss, gradient = misfit(misfit.part(free))
    slope = (plain_loss(free + 1e-6 * direction) - plain_loss(free - 1e-6 * direction)) / 2e-6
    assert loss == pytest.approx(plain_loss(free))
    assert np.vdot(gradient, misfit.part(direction)) == pytest.approx(slope, rel=1e-5, abs=1e-6)
    assert misfit.error_percent(loss) == pytest.approx(100 * np.sqrt(2 * loss) / np.linalg.norm(TARGET))
    np.testing.assert_allclose(misfit.factor(misfit.part(free)), free / np.linalg.norm(free, axis=1, keepdims=True))


@pytest.mark.mpi
@pytest.mark.parametrize("edge", [5, 12, 128])
def test_ranks_give_the_same_bits_even_if_some_have_no_tile(monkeypatch, edge):
    from mpi4py import MPI

    monkeypatch.setattr(misfit_module, "_MOST_TILE_POINTS", edge)
    monkeypatch.setattr(misfit_module, "_MOST_TILE_MODES", edge + 1)
    free = np.random.default_rng(0).standard_normal((POINTS, 13))
    alone, shared = (misfit_on(Team(comm), 13) for comm in (None, MPI.COMM_WORLD))
    loss, gradient = shared(shared.part(free))
    np.testing.assert_equal((loss, shared.tiles.whole(gradient)), alone(alone.part(free)))
