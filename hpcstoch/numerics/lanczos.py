"""Block Lanczos: the largest eigenpairs of a symmetric matrix that is known only by its products with vectors.

It is the iterative solver behind ``eigenpairs.leading_eigenpairs``. A rank keeps only its rows of the search space.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcstoch.io.store.tree import Tree
from hpcstoch.parallel.rows import Rows
from hpcstoch.parallel.team import Team

#: Is offered a function that gives the present state, and calls it if a checkpoint is due.
Checkpoint = Callable[[Callable[[], Tree]], None]
#: Gives what that state holds for an array that the ranks share, as ``FitContext.in_parts`` does.
InParts = Callable[[Rows, np.ndarray], Any]

# Each tile of rows adds a small square matrix to a sum that all ranks get, so it has to be far taller than wide.
_TILE_ROWS = 1024
_TILE_ROWS_PER_VECTOR = 40

_MOST_BLOCKS = 5  # in the search space; this bounds its memory and the eigenproblem of rank 0
_RESTART_BLOCKS = 2  # a full search space shrinks to so many blocks of its best vectors
_ROUNDING = 1e-13  # of the matrix's norm: no residual is asked to be smaller
_DEPENDENT = 1e-12  # a new direction whose squared length is below this share of the longest is rounding noise


def no_checkpoint(state: Callable[[], Tree]) -> None:
    """The checkpoint of a caller that stores nothing."""


@dataclass(frozen=True)
class Eigenpairs:
    values: np.ndarray  # descending
    vectors: np.ndarray  # (size, count), a column for each value
    converged: bool


@dataclass
class _Search:
    """The state of the iteration, with this rank's rows of each array. Checkpoints store it under these names."""

    space: np.ndarray  # orthonormal columns, in whose span the eigenvectors are sought
    images: np.ndarray  # the matrix times ``space``
    block: np.ndarray  # the columns that join the space next
    products: int  # with the matrix, so far


_ARRAYS = ("space", "images", "block")


class _NextStep(NamedTuple):
    best: np.ndarray  # the combinations of the space's columns that a restart keeps
    block: np.ndarray


def block_lanczos(
    times: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    tolerances: np.ndarray,
    team: Team,
    *,
    most_products: int = 200,
    restored: Tree | None = None,
    checkpoint: Checkpoint = no_checkpoint,
    in_parts: InParts = Rows.whole,
) -> Eigenpairs:
    """Iterate with thick restarts from the block ``start`` (size, width). Collective, as ``times`` may be.

    It ends when residual k is below ``tolerances[k]`` times eigenvalue k, for each tolerance given. The rest of the
    block speeds that up, and is returned too, unconverged. ``times`` takes and gives whole blocks.
    ``checkpoint`` is offered the state after each product; passing that state as ``restored`` goes on from there.
    """
    size, width = start.shape
    rows = Rows(team, size, max(_TILE_ROWS, _TILE_ROWS_PER_VECTOR * width))
    if restored is None:
        search = _Search(rows.empty(0), rows.empty(0), block=_orthonormal(rows.part(start), rows), products=0)
    else:
        arrays = {name: restored[name][rows.own] for name in _ARRAYS}
        search = _Search(**arrays, products=restored["products"])

    def state() -> Tree:
        return {name: in_parts(rows, getattr(search, name)) for name in _ARRAYS} | {"products": search.products}

    while True:
        search.space = _side_by_side(search.space, search.block, rows)
        search.images = _side_by_side(search.images, rows.part(times(rows.whole(search.block))), rows)
        search.products += 1
        outcome = _rayleigh_ritz(search, rows, width, tolerances, most_products)
        if isinstance(outcome, Eigenpairs):
            return outcome
        search.block = outcome.block
        if search.space.shape[1] + search.block.shape[1] > _MOST_BLOCKS * width:
            search.space = _combined(search.space, outcome.best, rows)
            search.images = _combined(search.images, outcome.best, rows)
        checkpoint(state)


def _rayleigh_ritz(
    search: _Search, rows: Rows, width: int, tolerances: np.ndarray, most_products: int
) -> Eigenpairs | _NextStep:
    """The best eigenpairs within the search space if the iteration is over, or else how it goes on."""
    rising_values, rising_rotation = _eigh(_scalar_products(search.space, search.images, rows), rows.team)
    values = rising_values[::-1][:width]
    rotation = np.ascontiguousarray(rising_rotation[:, ::-1][:, : _RESTART_BLOCKS * width])
    vectors = _combined(search.space, rotation[:, :width], rows)
    residuals = _combined(search.images, rotation[:, :width], rows)
    for tile in rows.tiles():
        residuals[tile] -= vectors[tile] * values

    wanted = len(tolerances)
    norms = np.sqrt(rows.sum(lambda tile: np.einsum("ij,ij->j", tile, tile), residuals, shape=(width,)))
    unsettled = norms > _ROUNDING * values[0]
    unsettled[:wanted] &= norms[:wanted] > tolerances * values[:wanted]
    converged = not unsettled[:wanted].any()
    if converged or search.products >= most_products:
        return Eigenpairs(values, rows.whole(vectors), converged)
    block = rows.fill(rows.empty(unsettled.sum()), lambda tile: tile[:, unsettled] / norms[unsettled], residuals)
    return _NextStep(rotation, _new_directions(block, search.space, rows))


def _new_directions(block: np.ndarray, space: np.ndarray, rows: Rows) -> np.ndarray:
    """An orthonormal basis of what the unit vectors ``block`` add to ``space``. A second round removes rounding."""
    for _ in range(2):
        overlaps = _scalar_products(space, block, rows)
        for tile in rows.tiles():
            block[tile] -= space[tile] @ overlaps
        squares, axes = _eigh(_scalar_products(block, block, rows), rows.team)
        kept = squares > _DEPENDENT * squares[-1]
        block = _combined(block, axes[:, kept] / np.sqrt(squares[kept]), rows)
    return block


def _orthonormal(block: np.ndarray, rows: Rows) -> np.ndarray:
    """The Q of a QR decomposition: each tile is decomposed, and then the stack of their triangles."""
    width = block.shape[1]
    basis = np.empty(block.shape)
    by_tile = Rows(rows.team, rows.tile_count, tile=1)
    triangles = by_tile.empty(width, width)
    for index, tile in enumerate(rows.tiles()):
        basis[tile], triangles[index] = np.linalg.qr(block[tile])
    stack = by_tile.whole(triangles).reshape(-1, width)
    mixing = by_tile.part(rows.team.on_root(lambda: np.linalg.qr(stack).Q).reshape(-1, width, width))
    for index, tile in enumerate(rows.tiles()):
        basis[tile] = basis[tile] @ mixing[index]
    return basis


def _eigh(matrix: np.ndarray, team: Team) -> tuple[np.ndarray, np.ndarray]:
    """On rank 0, since the vectors of equal eigenvalues may differ between processors."""
    return team.on_root(lambda: np.linalg.eigh(matrix))


def _scalar_products(left: np.ndarray, right: np.ndarray, rows: Rows) -> np.ndarray:
    """Of each column of ``left`` with each of ``right``."""
    return rows.sum(lambda one, other: one.T @ other, left, right, shape=(left.shape[1], right.shape[1]))


def _combined(columns: np.ndarray, weights: np.ndarray, rows: Rows) -> np.ndarray:
    return rows.fill(rows.empty(weights.shape[1]), lambda tile: tile @ weights, columns)


def _side_by_side(left: np.ndarray, right: np.ndarray, rows: Rows) -> np.ndarray:
    return rows.fill(rows.empty(left.shape[1] + right.shape[1]), lambda *both: np.hstack(both), left, right)
