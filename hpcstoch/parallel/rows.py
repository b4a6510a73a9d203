"""Arrays of which each rank keeps only some rows, for iterations whose whole state would be too much to repeat."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.jit import kernel
from hpcstoch.parallel.team import Team


class Rows:
    """``count`` rows in tiles of at most ``tile``, dealt to the ranks in turn. A *part* is a rank's rows of an array.

    The tiles depend on the count alone, so what is computed tile by tile has the same bits on any number of ranks.
    There are a power of two of them, or one for each row, and they differ by one row at most.
    """

    def __init__(self, team: Team, count: int, tile: int) -> None:
        self.team, self.count = team, count
        pieces = min(count, 1 << (math.ceil(count / tile) - 1).bit_length())
        edges = np.arange(pieces + 1) * count // pieces
        lengths, own = np.diff(edges), team.deal(pieces)
        self._tile_owners = np.arange(pieces) % team.size
        self._owners = np.repeat(self._tile_owners.astype(np.int32), lengths)
        self._edges = np.append(0, np.bincount(self._owners, minlength=team.size).cumsum())
        self._by_rank = np.argsort(self._owners, kind="stable")
        #: The numbers of this rank's rows.
        self.own = self._of(team.rank)
        stops = lengths[own].cumsum().tolist()
        self._tiles = [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]

    def _of(self, rank: int) -> np.ndarray:
        return self._by_rank[self._edges[rank] : self._edges[rank + 1]]

    def part(self, whole: np.ndarray) -> np.ndarray:
        return whole if self.team.size == 1 else whole[self.own]

    def empty(self, *tail: int, dtype: Any = float) -> np.ndarray:
        return np.empty((len(self.own), *tail), dtype)

    def fill(self, out: np.ndarray, function: Callable[..., ArrayLike], *parts: np.ndarray) -> np.ndarray:
        """Set each tile of the part ``out`` to ``function`` of that tile of ``parts``, and return ``out``."""
        for tile in self._tiles:
            out[tile] = function(*(part[tile] for part in parts))
        return out

    def sum(self, function: Callable[..., ArrayLike], *parts: np.ndarray, shape: tuple[int, ...] = ()) -> np.ndarray:
        """The sum over all tiles of ``function``, which gives a small array of ``shape`` for each. Collective."""
        counts = np.bincount(self._tile_owners, minlength=self.team.size)
        terms, edges = np.empty((counts.sum(), *shape)), np.append(0, counts.cumsum())
        for index, tile in enumerate(self._tiles, edges[self.team.rank]):
            terms[index] = function(*(part[tile] for part in parts))
        ordered = np.empty_like(terms)
        ordered[np.argsort(self._tile_owners, kind="stable")] = self.team.join(terms, edges)
        return ordered.sum(axis=0)

    def dot(self, one: np.ndarray, other: np.ndarray) -> float:
        """The scalar product of two real arrays, from their parts. Collective."""
        return float(self.sum(np.vdot, one, other))

    def whole(self, part: np.ndarray) -> np.ndarray:
        """The array whose parts the ranks hold. Collective."""
        rank = self.team.rank
        if self.team.size == 1:
            return part
        joined, out = (np.empty((self.count, *part.shape[1:]), part.dtype) for _ in range(2))
        joined[self._edges[rank] : self._edges[rank + 1]] = part
        out[self._by_rank] = self.team.join(joined, self._edges)
        return out

    def transposed(self, part: np.ndarray, columns: "Rows") -> np.ndarray:
        """The part by ``columns`` of the array with its first two axes swapped. Real or complex. Collective."""
        own, tail = len(columns.own), part.shape[2:]
        doubles = math.prod(tail) * part.itemsize // 8
        cells = np.ascontiguousarray(part).view(np.float64).reshape(len(part), columns.count, doubles)
        out = sent = _swapped(cells, columns._by_rank)
        if self.team.size > 1:
            received = self.team.exchange(sent.reshape(-1, doubles), columns._edges * len(part), self._edges * own)
            out = _side_by_side(received, own, self._edges, self._by_rank)
        return out.view(part.dtype).reshape(own, self.count, *tail)


@kernel
def _swapped(cells: np.ndarray, order: np.ndarray) -> np.ndarray:
    """``cells[:, order].swapaxes(0, 1)``, in strips that stay in the cache."""
    out = np.empty((len(order), len(cells), cells.shape[2]))
    for first in range(0, len(cells), 16):
        for j in range(len(order)):
            for i in range(first, min(first + 16, len(cells))):
                for k in range(cells.shape[2]):
                    out[j, i, k] = cells[i, order[j], k]
    return out


@kernel
def _side_by_side(blocks: np.ndarray, rows: int, edges: np.ndarray, order: np.ndarray) -> np.ndarray:
    """One array from flattened blocks of ``rows`` rows. Block r has the columns ``order[edges[r]:edges[r + 1]]``."""
    out = np.empty((rows, len(order), blocks.shape[1]))
    for i in range(rows):
        for block in range(len(edges) - 1):
            start, stop = edges[block], edges[block + 1]
            offset = start * rows + i * (stop - start) - start
            for j in range(start, stop):
                for k in range(blocks.shape[1]):
                    out[i, order[j], k] = blocks[offset + j, k]
    return out
