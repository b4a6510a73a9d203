"""The kernel density estimate of the data, and the Langevin chain that samples it.

Soize and Ghanem (2016), sections 4.2, 4.3, 4.6 and 4.7.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hpcstoch.errors import InputError
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.numerics.langevin import State, stormer_verlet
from hpcstoch.numerics.precision import Precision
from hpcstoch.parallel.team import Team

#: Rows of a kernel matrix in one task. It decides the order of sums, and so the bits of stored results.
TILE = 240

_STEPS_PER_PERIOD = 8  # of the fastest oscillation, that within one kernel; Fac of section 4.7.2
_DAMPING_OF_START = 100  # by default a chain runs until friction has damped its start by this factor


class Bandwidths(NamedTuple):
    silverman: float
    shrunk: float  # the narrower one with which the density estimate has the covariance of the data


def bandwidths(rows: int, dimension: int) -> Bandwidths:
    """The widths of the density estimate's kernels, for whitened data (equation 8)."""
    silverman = (4 / (rows * (2 + dimension))) ** (1 / (dimension + 4))
    return Bandwidths(silverman, silverman / math.sqrt(silverman**2 + (rows - 1) / rows))


class Drift:
    """The gradient of the log density estimate of whitened ``points`` (rows, dimension); equations 15 to 19."""

    def __init__(self, points: np.ndarray, precision: Precision = "double") -> None:
        from hpcstoch.numerics.kernel_sums import GaussianKernels  # reading a result file needs no compiler

        silverman, self._bandwidth = bandwidths(*points.shape)
        centres = points * (self._bandwidth / silverman)
        self._kernels = GaussianKernels(centres, 2 * self._bandwidth**2, precision)
        self._centres = np.ascontiguousarray(centres, self._kernels.dtype)

    def __call__(self, places: np.ndarray) -> np.ndarray:
        drifts = self._kernels.sums(places, self._centres).means()
        drifts -= places
        drifts /= self._bandwidth**2
        return drifts


@dataclass(frozen=True)
class FixedMoments:
    """The matrices Z with Z^T Z = (rows - 1) I, and with columns that sum to 0 if ``centred``."""

    rows: int
    centred: bool

    def retract(self, position: np.ndarray) -> np.ndarray:
        """The nearest such matrix, which is the polar factor, for a ``position`` one tangent step away."""
        squares, axes = np.linalg.eigh(position.T @ position)
        return position @ ((axes * np.sqrt((self.rows - 1) / squares)) @ axes.T)

    def project(self, position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """``velocity``, changed in place to its part that keeps the moments."""
        if self.centred:
            velocity -= velocity.mean(axis=0)
        overlap = position.T @ velocity
        velocity -= position @ ((overlap + overlap.T) * (0.5 / (self.rows - 1)))
        return velocity


@dataclass(frozen=True)
class Dynamics:
    """How a chain is run."""

    preserve_moments: bool
    friction: float  # f0 in the paper
    step: float  # delta r
    steps: int  # M0
    precision: Precision

    @classmethod
    def of(cls, options: PlomOptions, rows: int, dimension: int) -> Self:
        """The dynamics that ``options`` ask for, with defaults that suit a whitened table of this size."""
        bandwidth = bandwidths(rows, dimension).shrunk
        step = options.step or 2 * math.pi * bandwidth / _STEPS_PER_PERIOD
        if step >= 2 * bandwidth:
            raise InputError(
                f"plom.step: the integration is unstable from {2 * bandwidth:.3g} on, twice the kernels' bandwidth. "
                f"Give a smaller step than {step:g}, or none."
            )
        # Above the critical friction of a unit oscillator, more of it slows the relaxation down.
        rate = options.friction / 4 - math.sqrt(max(options.friction**2 / 16 - 1, 0))
        steps = options.steps or math.ceil(math.log(_DAMPING_OF_START) / (rate * step))
        return cls(options.preserve_moments, options.friction, step, steps, options.precision)

    def run(
        self, drift: Drift, basis: np.ndarray | None, start: np.ndarray, random: np.random.Generator, team: Team
    ) -> np.ndarray:
        """The last coordinates (modes, dimension) of a chain of points ``basis @ coordinates``. Collective.

        Without a basis, the coordinates are the points. The basis is orthonormal, so the noise stays white on it.
        """

        def force(position: np.ndarray) -> np.ndarray:
            if basis is None:
                return team.rows(lambda low, high: drift(position[low:high]), np.empty(position.shape), TILE)
            return _projected_drift(drift, basis, position, team)

        manifold = None
        if self.preserve_moments:
            rows = len(start if basis is None else basis)
            manifold = FixedMoments(rows, centred=basis is None)
        state = State(start.copy(), random.standard_normal(start.shape))
        for _ in range(self.steps):
            team.tick()
            noise = random.standard_normal(start.shape)
            stormer_verlet(state, force, self.step, self.friction / 2, noise, manifold)
        return state.position


def _projected_drift(drift: Drift, basis: np.ndarray, coordinates: np.ndarray, team: Team) -> np.ndarray:
    """``basis.T @ drift(basis @ coordinates)``, with the same bits on any number of ranks. Collective.

    The bits of a product depend on its shape and those of the drift do not, so only the products go tile by tile.
    """
    tile_count = math.ceil(len(basis) / TILE)
    my_tiles = team.share(tile_count)  # those that ``team.rows`` gives to this rank
    basis_tiles = {tile: basis[tile * TILE : (tile + 1) * TILE] for tile in my_tiles}
    points = [part @ coordinates for part in basis_tiles.values()]
    no_points = coordinates[:0]  # for a rank that has no tile
    drifts = drift(np.concatenate([no_points, *points]))

    def projected(tile: int, _: int) -> np.ndarray:
        first = (tile - my_tiles.start) * TILE
        return basis_tiles[tile].T @ drifts[first : first + TILE]

    return team.rows(projected, np.empty((tile_count, *coordinates.shape)), 1).sum(axis=0)
