"""Eigenpairs of symmetric matrices that may be large. The choice between a dense and an iterative solver is made here.

* ``leading_eigenpairs``: a given number of the largest, of a matrix that need not be formed.
* ``low_rank_eigenpairs``, ``negative_eigenpairs`` and ``all_eigenpairs``: of a matrix that every rank holds.
* ``least_eigenvalue``: an estimate of the smallest, from products with single vectors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcstoch.io.store.tree import Tree
from hpcstoch.numerics.lanczos import Checkpoint, Eigenpairs, InParts, block_lanczos, no_checkpoint
from hpcstoch.parallel.rows import Rows
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

__all__ = [
    "EIGH_MATRICES",
    "DenseForm",
    "Eigenpairs",
    "ProductForm",
    "all_eigenpairs",
    "leading_eigenpairs",
    "least_eigenvalue",
    "low_rank_eigenpairs",
    "negative_eigenpairs",
]

#: The memory of a dense eigen-decomposition, in matrices of its size.
EIGH_MATRICES = 6

# The rows of a product go to the ranks in so many tiles, unless that makes them too low for BLAS to be fast.
_TILES = 64
_FEWEST_TILE_ROWS = 32
_SKETCH_DIVISORS = (32, 8)  # sketches have size / 32 columns, then size / 8; a wider one would save too little
_SKETCH_LOSS = 1e-11  # the share of the squared Frobenius norm that a sketch may miss, a little above rounding
# A sketch is given up if its columns stay so far from dependence: a squared singular value, as a share of that norm.
_SKETCH_INDEPENDENCE = 1e-8
_WELL_CONDITIONED = 1e-8  # the least eigenvalue of a Gram matrix over its largest, to orthonormalize in two rounds
_KRYLOV_DIVISOR = 4  # a Krylov space has size / 4 columns, whose own eigenproblem costs a fiftieth of the whole one
_KRYLOV_NOISE = 1e-11  # of a block, well above its rounding
_KRYLOV_BLOCKS = 32  # more would resolve eigenvalues nearer to zero, in narrower and so slower products


@dataclass(frozen=True)
class DenseForm:
    """The eigenproblem A v = lambda diag(weights) v, with the symmetric matrix A written out."""

    matrix: np.ndarray
    #: Positive. None stands for ones, which is the ordinary eigenproblem.
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class ProductForm:
    """The eigenproblem A v = lambda diag(weights) v, with the symmetric matrix A known only by its products."""

    #: A times a block of columns. It may be collective.
    times: Callable[[np.ndarray], np.ndarray]
    #: (size, block) guesses at the eigenvectors. Columns beyond the number wanted speed up the iteration.
    start: np.ndarray
    #: The residual of pair k has to fall below ``tolerances[k]`` times its eigenvalue. Later pairs need not converge.
    tolerances: np.ndarray
    #: Positive. None stands for ones, which is the ordinary eigenproblem.
    weights: np.ndarray | None = None
    #: A state that an earlier run was offered by way of ``checkpoint``, to go on from.
    restored: Tree | None = None
    checkpoint: Checkpoint = no_checkpoint
    in_parts: InParts = Rows.whole


def leading_eigenpairs(
    size: int,
    count: int,
    team: Team,
    *,
    dense_up_to: int,
    dense: Callable[[], DenseForm],
    products: Callable[[], ProductForm],
) -> Eigenpairs:
    """The ``count`` largest eigenpairs of a problem with ``size`` rows. Collective.

    Only one form of the problem is ever built. Up to ``dense_up_to`` rows, rank 0 alone calls ``dense`` and hands the
    matrix to LAPACK. Beyond, every rank calls ``products``, and they share a block Lanczos iteration.
    The eigenvectors are orthonormal in the scalar product that the weights define.
    """
    if size <= dense_up_to:
        values, vectors = team.on_root(lambda: _solve_dense(dense(), count))
        return Eigenpairs(values[::-1], vectors[:, ::-1], converged=True)
    pairs = _solve_iteratively(products(), team)
    return Eigenpairs(pairs.values[:count], pairs.vectors[:, :count], pairs.converged)


def _solve_dense(form: DenseForm, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The ``count`` largest eigenvalues, in LAPACK's rising order, and their vectors."""
    size = len(form.matrix)
    if form.weights is None:
        from scipy.linalg import eigh

        return eigh(form.matrix, subset_by_index=(size - count, size - 1))
    roots = np.sqrt(form.weights)[:, None]
    values, vectors = np.linalg.eigh(form.matrix / roots / roots.T)
    return values[size - count :], vectors[:, size - count :] / roots


def _solve_iteratively(form: ProductForm, team: Team) -> Eigenpairs:
    def iterate(times: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> Eigenpairs:
        return block_lanczos(
            times,
            start,
            form.tolerances,
            team,
            restored=form.restored,
            checkpoint=form.checkpoint,
            in_parts=form.in_parts,
        )

    if form.weights is None:
        return iterate(form.times, form.start)
    # Scaling rows and columns by the roots of the weights gives an ordinary problem that is still symmetric.
    roots = np.sqrt(form.weights)[:, None]
    pairs = iterate(lambda block: form.times(block / roots) / roots, form.start * roots)
    return Eigenpairs(pairs.values, pairs.vectors / roots, pairs.converged)


def low_rank_eigenpairs(matrix: np.ndarray, team: Team, seed: int) -> Eigenpairs | None:
    """A few eigenpairs that add up to the symmetric ``matrix`` but for rounding, if there are such. Collective.

    The correlation of a smooth field has them.
    """
    size = len(matrix)
    squares = team.rows(lambda start, stop: np.sum(matrix[start:stop] ** 2, axis=1), np.empty(size), _tile_rows(size))
    squared_norm = squares.sum()
    for divisor in _SKETCH_DIVISORS:
        width = size // divisor
        sketch = _product(matrix, stream(seed, Purpose.FIT, width).standard_normal((size, width)), team)
        gram = _product(sketch.T, sketch, team)
        if team.on_root(partial(_exceeds, gram, _SKETCH_INDEPENDENCE * squared_norm)):
            continue
        values, vectors = _pairs_within(matrix, sketch, team)
        if squared_norm - values @ values <= _SKETCH_LOSS * squared_norm:
            return Eigenpairs(values[::-1], vectors[:, ::-1], converged=True)
    return None


def negative_eigenpairs(matrix: np.ndarray, team: Team, seed: int) -> Eigenpairs:
    """Estimates of the negative eigenpairs of a large symmetric ``matrix``, from a block Krylov space. Collective.

    They are good where such pairs are few and not too near zero. The caller has to test that none is missing.
    """
    size = len(matrix)
    width = max(1, size // (_KRYLOV_DIVISOR * _KRYLOV_BLOCKS))
    basis = np.empty((_KRYLOV_BLOCKS * width, size))  # orthonormal rows
    projected = np.zeros((len(basis), len(basis)))  # the lower half of the matrix in that basis
    block = noise = stream(seed, Purpose.FIT, width).standard_normal((size, width))
    for first in range(0, len(basis), width):
        # If the products bring nothing new, this does. Their rounding alone would be far from orthogonal to the basis.
        block = block + _KRYLOV_NOISE * np.abs(block).max() * np.roll(noise, first, axis=0)
        known = basis[:first]
        for _ in range(2):  # a second round removes rounding
            block -= _product(known.T, _product(known, block, team), team)
            block = team.on_root(partial(_nearly_orthonormal, block))
        last = first + width
        basis[first:last] = block.T
        block = _product(matrix, block, team)
        projected[first:last, :last] = _product(basis[:last], block, team).T

    def negative_pairs() -> tuple[np.ndarray, np.ndarray]:
        from scipy.linalg import eigh

        return eigh(projected, subset_by_value=(-np.inf, 0))

    values, rotation = team.on_root(negative_pairs)
    return Eigenpairs(values[::-1], _product(basis.T, np.ascontiguousarray(rotation[:, ::-1]), team), converged=False)


def all_eigenpairs(matrix: np.ndarray, team: Team) -> Eigenpairs:
    """Rank 0 decomposes the symmetric ``matrix``, in the memory of ``EIGH_MATRICES`` such. Collective."""
    values, vectors = team.on_root(lambda: np.linalg.eigh(matrix))
    return Eigenpairs(values[::-1], vectors[:, ::-1], converged=True)


def _tile_rows(rows: int) -> int:
    return max(rows // _TILES, _FEWEST_TILE_ROWS)


def _product(left: np.ndarray, right: np.ndarray, team: Team) -> np.ndarray:
    out = np.empty((len(left), right.shape[1]))
    return team.rows(lambda start, stop: left[start:stop] @ right, out, _tile_rows(len(left)))


def _exceeds(symmetric: np.ndarray, bound: float) -> bool:
    """Whether all eigenvalues do."""
    try:
        np.linalg.cholesky(symmetric - bound * np.eye(len(symmetric)))
    except np.linalg.LinAlgError:
        return False
    return True


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.qr(columns).Q)


def _nearly_orthonormal(columns: np.ndarray) -> np.ndarray:
    """By the Gram matrix where that will do, which is several times as fast. A second round makes it exact."""
    squares, axes = np.linalg.eigh(columns.T @ columns)
    if squares[0] > _WELL_CONDITIONED * squares[-1]:
        return columns @ (axes / np.sqrt(squares))
    return _orthonormal(columns)


def _pairs_within(matrix: np.ndarray, columns: np.ndarray, team: Team) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs, in rising order, of ``matrix`` within the span of ``columns``."""
    basis = team.on_root(partial(_orthonormal, columns))
    projected = _product(basis.T, _product(matrix, basis, team), team)
    values, rotation = team.on_root(lambda: np.linalg.eigh(projected))
    return values, _product(basis, rotation, team)


def least_eigenvalue(times: Callable[[np.ndarray], np.ndarray], size: int, tolerance: float) -> float:
    """The smallest eigenvalue, to a relative ``tolerance``, of the symmetric matrix that ``times`` applies."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    operator = LinearOperator((size, size), times, dtype=float)
    start = np.cos(np.arange(size) ** 2)  # as irregular as noise, and the same in every run
    return float(eigsh(operator, 1, which="SA", v0=start, tol=tolerance, return_eigenvectors=False)[0])
