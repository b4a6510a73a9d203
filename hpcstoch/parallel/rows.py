"""Arrays of which each rank keeps only some rows, for iterations whose whole state would be too much to repeat."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.jit import kernel
from hpcstoch.parallel.team import Team

_STRIP_ROWS = 16  # that are transposed together: so few stay in the first-level cache


class Rows:
    """``count`` rows in tiles of at most ``tile``, dealt to the ranks in turn. A *part* is a rank's rows of an array.

    The tiles depend on the count alone, so what is computed tile by tile has the same bits on any number of ranks.
    There are a power of two of them, or one for each row, and they differ by one row at most.
    """

    def __init__(self, team: Team, count: int, tile: int) -> None:
        self.team = team
        self.count = count
        tile_count = min(count, _power_of_two_from(math.ceil(count / tile)))
        self.tile_count = tile_count
        tile_lengths = np.diff(np.arange(tile_count + 1) * count // tile_count)
        tile_owners = np.arange(tile_count) % team.size
        row_owners = np.repeat(tile_owners.astype(np.int32), tile_lengths)

        # Sorted by owner, the rows are ``_by_rank``, and rank r has those from ``_edges[r]`` to ``_edges[r + 1]``.
        self._by_rank = np.argsort(row_owners, kind="stable")
        self._edges = _edges_of(np.bincount(row_owners, minlength=team.size))
        # The same for the tiles.
        self._tiles_by_rank = np.argsort(tile_owners, kind="stable")
        self._tile_edges = _edges_of(np.bincount(tile_owners, minlength=team.size))

        #: The numbers of this rank's rows.
        self.own = self._by_rank[self._edges[team.rank] : self._edges[team.rank + 1]]
        own_edges = _edges_of(tile_lengths[tile_owners == team.rank]).tolist()
        self._tiles = [slice(start, stop) for start, stop in itertools.pairwise(own_edges)]  # within a part

    def tiles(self) -> Iterator[slice]:
        """Where each of this rank's tiles lies within a part."""
        for index in self.team.deal(self.tile_count):
            yield self._tiles[index // self.team.size]

    def part(self, whole: np.ndarray) -> np.ndarray:
        """This rank's rows of ``whole``. A rank that is alone gets ``whole`` itself, not a copy."""
        return whole if self.team.size == 1 else whole[self.own]

    def empty(self, *tail: int, dtype: Any = float) -> np.ndarray:
        """An uninitialized part whose rows have the shape ``tail``."""
        return np.empty((len(self.own), *tail), dtype)

    def fill(self, out: np.ndarray, function: Callable[..., ArrayLike], *parts: np.ndarray) -> np.ndarray:
        """Set each tile of the part ``out`` to ``function`` of that tile of ``parts``, and return ``out``."""
        for tile in self.tiles():
            out[tile] = function(*(part[tile] for part in parts))
        return out

    def sum(self, function: Callable[..., ArrayLike], *parts: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
        """The sum over all tiles of ``function``, which gives a small array of ``shape`` for each. Collective."""
        terms = np.empty((self.tile_count, *shape))
        for index, tile in enumerate(self.tiles(), self._tile_edges[self.team.rank]):
            terms[index] = function(*(part[tile] for part in parts))
        ordered = np.empty_like(terms)
        ordered[self._tiles_by_rank] = self.team.join(terms, self._tile_edges)
        return ordered.sum(axis=0)

    def dot(self, one: np.ndarray, other: np.ndarray) -> float:
        """The scalar product of two real arrays, from their parts. Collective."""
        return float(self.sum(np.vdot, one, other))

    def whole(self, part: np.ndarray) -> np.ndarray:
        """The array whose parts the ranks hold. Collective."""
        rank = self.team.rank
        if self.team.size == 1:
            return part
        joined = np.empty((self.count, *part.shape[1:]), part.dtype)
        out = np.empty_like(joined)
        joined[self._edges[rank] : self._edges[rank + 1]] = part
        out[self._by_rank] = self.team.join(joined, self._edges)
        return out

    def transposed(self, part: np.ndarray, columns: "Rows") -> np.ndarray:
        """The part by ``columns`` of the array with its first two axes swapped. Real or complex. Collective."""
        own_columns = len(columns.own)
        tail = part.shape[2:]
        doubles_a_cell = math.prod(tail) * part.itemsize // np.dtype(np.float64).itemsize
        cells = np.ascontiguousarray(part).view(np.float64).reshape(len(part), columns.count, doubles_a_cell)
        out = np.empty((columns.count, len(part), doubles_a_cell))  # NumPy asks for huge pages, and Numba does not.
        _swap(cells, columns._by_rank, out)
        if self.team.size > 1:
            received = self.team.exchange(
                out.reshape(-1, doubles_a_cell),
                edges=columns._edges * len(part),
                received_edges=self._edges * own_columns,
            )
            out = _side_by_side(received, own_columns, self._edges, self._by_rank)
        return out.view(part.dtype).reshape(own_columns, self.count, *tail)


def _power_of_two_from(number: int) -> int:
    """The least power of two that is ``number`` or more."""
    power = 1
    while power < number:
        power *= 2
    return power


def _edges_of(lengths: np.ndarray) -> np.ndarray:
    """Where runs of these lengths start when they are laid end to end, and where the last one stops."""
    return np.append(0, lengths.cumsum())


@kernel
def _swap(cells: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    """Set ``out`` to ``cells[:, order].swapaxes(0, 1)``, in strips that stay in the cache."""
    for first in range(0, len(cells), _STRIP_ROWS):
        for j in range(len(order)):
            for i in range(first, min(first + _STRIP_ROWS, len(cells))):
                for k in range(cells.shape[2]):
                    out[j, i, k] = cells[i, order[j], k]


@kernel
def _side_by_side(blocks: np.ndarray, rows: int, edges: np.ndarray, order: np.ndarray) -> np.ndarray:
    """One array from flattened blocks of ``rows`` rows. Block r has the columns ``order[edges[r]:edges[r + 1]]``."""
    out = np.empty((rows, len(order), blocks.shape[1]))
    for i in range(rows):
        for block in range(len(edges) - 1):
            start = edges[block]
            stop = edges[block + 1]
            row_start = start * rows + i * (stop - start)
            for j in range(start, stop):
                for k in range(blocks.shape[1]):
                    out[i, order[j], k] = blocks[row_start + j - start, k]
    return out
