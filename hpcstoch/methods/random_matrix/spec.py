"""The keys of the method ``random-matrix``."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from hpcstoch.core.spec import Finite, Job, Positive, Spec
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.errors import InputError
from hpcstoch.inputs.tables import TableSpec
from hpcstoch.io.sparse_matrices import MOST_ROWS, read_sparse
from hpcstoch.methods.random_matrix.means import (
    MOST_ENTRIES,
    ScaledMean,
    cholesky_target,
    diagonal_target,
    random_entry_count,
    scaled_mean,
)
from hpcstoch.methods.random_matrix.problem import RandomMatrixProblem

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_NEARLY_SINGULAR = 1e-6  # an eigenvalue of the scaled mean, far below any dispersion's scatter
_LARGEST_DENSE = 8192  # rows of a sample that is stored dense, which then takes half a gigabyte


class RandomMatrixOptions(Spec):
    """The [matrix] table."""

    dispersion: float = Field(ge=1e-3, le=2)
    """The relative scatter of the scaled matrix G: the root mean square of the Frobenius norm of G less its mean, over
    the norm of that mean."""
    size: int | None = Field(default=None, ge=1, le=MOST_ROWS)
    """The number of rows. Default: that of `mean` or `pattern`."""
    mean: TableSpec | list[list[Finite]] | None = None
    """The mean matrix, as rows or in a file: a table, a Matrix Market file, or a sparse `.npz` of SciPy. Default: the
    identity."""
    bandwidth: int | None = Field(default=None, ge=0)
    """The diagonals of G on each side of the main one. With Cholesky scaling, the matrices have this many more than
    their mean. Default: the band of the mean is kept, and a diagonal mean gives full matrices."""
    pattern: TableSpec | list[list[Finite]] | None = None
    """A matrix whose entries other than zero mark those that are random. For diagonal scaling only. Default: that of
    the mean, or full for a diagonal mean or a given `bandwidth`."""
    inverse_norm: Positive | None = None
    """The mean of the squared Frobenius norm of the inverse of G. A smaller one keeps the matrices further from
    singular. For diagonal scaling only. Default: only kept finite, and reported."""
    scaling: Literal["diagonal", "cholesky"] | None = None
    """How a matrix is made from G. `"diagonal"` gives the mean of G a unit diagonal, and keeps any pattern.
    `"cholesky"` makes it the identity, so that the scatter is relative to every eigenvalue: choose that for stiffness
    and mass. Default: `"diagonal"`, unless the mean is nearly singular or has too many entries."""
    storage: Literal["dense", "sparse"] = "dense"
    """`"sparse"` stores only the entries on and above the diagonal that can differ from zero, as (samples, entries).
    More than 8,192 rows need it."""

    def problem(self, solver: SolverOptions, mean_array: Any = None) -> RandomMatrixProblem:
        """``mean_array``, dense or sparse, stands in for the key ``mean``, whose lists are too slow for a large one."""
        from scipy import sparse

        given = _read_square(self.mean if mean_array is None else mean_array, "matrix.mean")
        pattern = _read_square(self.pattern, "matrix.pattern")
        sizes = {matrix.shape[0] for matrix in (given, pattern) if matrix is not None}
        if self.size is not None:
            sizes.add(self.size)
        if len(sizes) != 1:
            raise InputError("matrix: give `size`, `mean` or `pattern`, and let those that you give agree in size.")
        size = sizes.pop()
        is_sparse = self.storage == "sparse"
        if size > _LARGEST_DENSE and not is_sparse:
            raise InputError(f'matrix: samples of more than {_LARGEST_DENSE:,} rows need storage = "sparse".')
        mean = scaled_mean(sparse.coo_array(sparse.identity(size)) if given is None else given)

        obstacle = self._obstacle_to_diagonal_scaling(mean)
        if self.scaling != "cholesky" and obstacle is None:
            target = diagonal_target(mean, pattern, self.bandwidth, self.dispersion, self.inverse_norm)
            return RandomMatrixProblem(target, solver, is_sparse=is_sparse)

        if pattern is not None or self.inverse_norm is not None:
            raise InputError('matrix: `pattern` and `inverse_norm` go with scaling = "diagonal" only. Leave them out.')
        notes = []
        bandwidth = self.bandwidth
        if obstacle is not None:
            notes.append(f'{obstacle}, so scaling = "cholesky" is used.')
            if bandwidth is not None:  # it was meant for the matrices, and G's band adds to the mean's
                bandwidth -= mean.bandwidth
        target, ensemble = cholesky_target(mean, bandwidth, self.dispersion, notes)
        return RandomMatrixProblem(target, solver, ensemble, is_sparse, notes)

    def _obstacle_to_diagonal_scaling(self, mean: ScaledMean) -> str | None:
        """Why Cholesky scaling has to stand in, for a job that names no scaling and whose other keys allow it."""
        if self.scaling is not None or self.pattern is not None or self.inverse_norm is not None:
            return None
        if self.bandwidth is not None and self.bandwidth < mean.bandwidth:
            return None
        if random_entry_count(mean, self.bandwidth) > MOST_ENTRIES:
            return f"more than {MOST_ENTRIES:,} entries of the matrix are random"
        if mean.least_eigenvalue() < _NEARLY_SINGULAR:
            return "matrix.mean is singular, or nearly"
        return None


def _read_square(given: Any, key: str) -> "coo_array | None":
    """From a file, a list of rows, an array or a sparse matrix. Repeated entries are added, as in assembling."""
    from scipy import sparse

    if given is None:
        return None
    if isinstance(given, TableSpec):
        in_file = read_sparse(given.file)
        given = given.read_matrix() if in_file is None else in_file
    is_ragged = isinstance(given, list) and any(len(row) != len(given) for row in given)
    shape: tuple[int, ...] = () if is_ragged else np.shape(given)
    if len(shape) != 2 or not 0 < shape[0] == shape[1]:
        raise InputError(f"{key} has to be a square matrix.")
    matrix = sparse.coo_array(given if sparse.issparse(given) else np.asarray(given, float), copy=True)
    if matrix.dtype.kind not in "biuf" or not np.isfinite(matrix.data).all():
        raise InputError(f"{key} has to hold finite real numbers.")
    matrix = matrix.astype(float)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


class RandomMatrixJob(Job):
    matrix: RandomMatrixOptions
    """The mean of the matrices, their scatter and their zeros."""
    solver: SolverOptions = Field(default_factory=SolverOptions)
    """How the law is fitted and sampled, with diagonal scaling."""

    def problem(self) -> RandomMatrixProblem:
        return self.matrix.problem(self.solver)
