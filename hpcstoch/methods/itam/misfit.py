"""What the solver ``direct`` minimizes, and its gradient, in tiles that hundreds of ranks can share.

The free matrix, (points, modes), is cut into bands of points, and each band into tiles. A rank keeps its *part* of the
tiles, (own tiles, points of a band, modes of a tile), in which zeros fill up those that are too small.
The correlation matrix is cut into *blocks* between two bands. It is symmetric, so those of its lower half do.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcstoch.methods.itam.correlation import TranslatedCorrelation
from hpcstoch.numerics.tile_products import EDGE_MULTIPLE, sum_of_products
from hpcstoch.parallel.delivery import Delivery
from hpcstoch.parallel.partition import tiles
from hpcstoch.parallel.rows import Rows

# The largest tile. A few such fit in the cache, and 2,000 points give some 400 blocks.
_MOST_TILE_POINTS = 72
_MOST_TILE_MODES = 120


class _Blocks(NamedTuple):
    """What the gradient needs of the blocks. A pull is the slope of the loss by one Gaussian correlation."""

    loss: float
    weights: np.ndarray  # this rank's blocks of the pulls, each over the lengths of its two free rows
    along: np.ndarray  # (bands, points of a band): the sum over a row of its pulls times its correlations


class Misfit:
    """Half the sum of the squared gaps between the translated correlation and the target."""

    def __init__(self, correlation: TranslatedCorrelation, modes: int) -> None:
        """Collective."""
        team = correlation.team
        self._correlation = correlation
        self._bands = _even_cuts(len(correlation), _MOST_TILE_POINTS)
        self._mode_cuts = _even_cuts(modes, _MOST_TILE_MODES)
        self._height = _padded(self._bands[0].stop)
        self._width = _padded(self._mode_cuts[0].stop)

        bands = len(self._bands)
        self._tile_at = np.arange(bands * len(self._mode_cuts)).reshape(bands, -1)  # (band, cut of the modes)
        self._later, self._earlier = np.tril_indices(bands)  # the two bands of each block
        self._block_at = np.empty((bands, bands), int)
        self._block_at[self._later, self._earlier] = np.arange(len(self._later))
        self._block_at[self._earlier, self._later] = np.arange(len(self._later))

        #: The tiles of the free matrix, each of which counts as one row.
        self.tiles = Rows(team, self._tile_at.size, tile=1)
        self._blocks = Rows(team, len(self._later), tile=1)
        band_of_tile, cut_of_tile = np.divmod(np.arange(self._tile_at.size), len(self._mode_cuts))
        tiles_for_blocks = np.hstack([self._tile_at[self._later], self._tile_at[self._earlier]])
        self._unit_delivery = Delivery(team, self.tiles.count, tiles_for_blocks)
        self._free_delivery = Delivery(team, self.tiles.count, self._tile_at.T[cut_of_tile])
        self._weight_delivery = Delivery(team, self._blocks.count, self._block_at[band_of_tile])

        self._targets = [self._target_block(block) for block in team.deal(self._blocks.count)]
        own_squares = np.array([np.vdot(target, target) for target in self._targets], float)
        self._squared_target = self._over_both_halves(self._blocks.whole(own_squares))

    def part(self, matrix: np.ndarray) -> np.ndarray:
        """This rank's tiles of a whole (points, modes) ``matrix``."""
        part = np.zeros((len(self.tiles.own), self._height, self._width), matrix.dtype)
        for index, tile in enumerate(self.tiles.team.deal(self.tiles.count)):
            band, cut = divmod(tile, len(self._mode_cuts))
            values = matrix[self._bands[band], self._mode_cuts[cut]]
            part[index, : values.shape[0], : values.shape[1]] = values
        return part

    def trimmed(self, part: np.ndarray) -> np.ndarray:
        """A ``part`` without the zeros that fill up all its tiles, as checkpoints hold it."""
        return np.ascontiguousarray(part[:, self._bands[0], self._mode_cuts[0]])

    def filled_up(self, trimmed: np.ndarray) -> np.ndarray:
        part = np.zeros((len(trimmed), self._height, self._width), trimmed.dtype)
        part[:, self._bands[0], self._mode_cuts[0]] = trimmed
        return part

    def factor(self, free: np.ndarray) -> np.ndarray:
        """The whole of U, from this rank's tiles of the free matrix. Collective."""
        scales = self._scales(free)[self.tiles.own // len(self._mode_cuts), :, None]
        unit = self.tiles.whole(self.tiles.fill(np.empty_like(free), np.multiply, free, scales))
        factor = np.empty((self._bands[-1].stop, self._mode_cuts[-1].stop))
        for (band, cut), tile in np.ndenumerate(self._tile_at):
            place = factor[self._bands[band], self._mode_cuts[cut]]
            place[...] = unit[tile, : place.shape[0], : place.shape[1]]
        return factor

    def error_percent(self, loss: float) -> float:
        return 100 * math.sqrt(2 * loss / self._squared_target)

    def __call__(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss, and its gradient by this rank's tiles of the free matrix. Collective."""
        scales = self._scales(free)
        blocks = self._translated_blocks(free, scales)
        free_tiles = self._free_delivery.fetch(free)
        weights = self._weight_delivery.fetch(blocks.weights)

        gradient = np.empty_like(free)
        for index, tile in enumerate(self.tiles.team.deal(self.tiles.count)):
            band, cut = divmod(tile, len(self._mode_cuts))
            own_weights = [weights[block] for block in self._block_at[band]]
            between = own_weights[: band + 1] + [block.T for block in own_weights[band + 1 :]]
            total = sum_of_products(between, [free_tiles[other] for other in self._tile_at[:, cut]])
            # To stretch a free row changes nothing, so its gradient has no part along the row.
            total -= (blocks.along[band] * scales[band] ** 2)[:, None] * free[index]
            gradient[index] = 2 * total
        return blocks.loss, gradient

    def _scales(self, free: np.ndarray) -> np.ndarray:
        """(bands, points of a band): 1 over the length of each free row, and 0 past the last point. Collective."""
        squares = self.tiles.fill(self.tiles.empty(self._height), lambda x: np.einsum("tij,tij->ti", x, x), free)
        lengths = np.sqrt(self.tiles.whole(squares)[self._tile_at].sum(axis=1))
        return np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)

    def _transposed_unit_tiles(self, free: np.ndarray, scales: np.ndarray) -> dict[int, np.ndarray]:
        """Those of U that this rank's blocks need, as (modes, points). Collective."""
        own_scales = scales[self.tiles.own // len(self._mode_cuts), None, :]
        unit = self.tiles.empty(self._width, self._height)
        return self._unit_delivery.fetch(self.tiles.fill(unit, np.multiply, free.mT, own_scales))

    def _translated_blocks(self, free: np.ndarray, scales: np.ndarray) -> _Blocks:
        unit_tiles = self._transposed_unit_tiles(free, scales)
        weights = np.empty((len(self._targets), self._height, self._height))
        squares = np.empty(len(self._targets))
        along = np.zeros((len(self._targets), 2, self._height))  # for the points of the later band, and the earlier
        for index, block in enumerate(self._blocks.team.deal(self._blocks.count)):
            later = self._later[block]
            earlier = self._earlier[block]
            rows, columns = self._targets[index].shape
            of_later = [unit_tiles[tile].T for tile in self._tile_at[later]]
            products = sum_of_products(of_later, [unit_tiles[tile] for tile in self._tile_at[earlier]])
            rho = np.clip(products[:rows, :columns], -1, 1)

            gaps, pulls = self._correlation.translate_block(rho, self._bands[later], self._bands[earlier])
            gaps -= self._targets[index]
            pulls *= gaps
            squares[index] = np.vdot(gaps, gaps)
            weights[index] = 0
            weights[index, :rows, :columns] = pulls * np.outer(scales[later, :rows], scales[earlier, :columns])
            along[index, 0, :rows] = np.einsum("ij,ij->i", pulls, rho)
            along[index, 1, :columns] = np.einsum("ij,ij->j", pulls, rho)

        sides = np.triu(np.ones_like(self._block_at), 1)  # 1 where the band is the earlier one of its block
        along_rows = self._blocks.whole(along)[self._block_at, sides].sum(axis=1)
        return _Blocks(self._over_both_halves(self._blocks.whole(squares)) / 2, weights, along_rows)

    def _target_block(self, block: int) -> np.ndarray:
        return self._correlation.target_block(self._bands[self._later[block]], self._bands[self._earlier[block]])

    def _over_both_halves(self, by_block: np.ndarray) -> float:
        return float(by_block[self._block_at].sum())


def _padded(edge: float) -> int:
    return EDGE_MULTIPLE * math.ceil(edge / EDGE_MULTIPLE)


def _even_cuts(count: int, longest: int) -> list[slice]:
    """As few as ``longest`` allows. Only the last may be shorter than the first."""
    cuts = math.ceil(count / longest)
    edge = min(_padded(count / cuts), longest)
    return [slice(start, stop) for start, stop in tiles(0, count, edge)]
