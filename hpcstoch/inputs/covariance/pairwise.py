"""A covariance or correlation between pairs of points. It is evaluated a block at a time, and need never be stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import InputError, PointError
from hpcstoch.inputs.covariance.kernels import KernelSum, distances, with_nugget
from hpcstoch.inputs.formulas.formula import parse_formula
from hpcstoch.inputs.geometry import finite_array

#: From two arrays of point numbers to the block of the matrix with those rows and columns.
Entries = Callable[[np.ndarray, np.ndarray], np.ndarray]

PRINTING_ERROR = 1e-5  # what printing a correlation to a few digits may do to its symmetry or its diagonal
_ROUNDING = 1e-14  # relative to the largest variance
_ROUNDING_OF_STD = 1e-7  # its square root
_LARGEST_ENTRY = 1e100  # products and sums of larger ones may overflow
_DIAGONAL_BLOCK = 32  # the diagonal is cut from blocks of this size: few calls, and little computed in vain


@dataclass(frozen=True)
class PairwiseTarget:
    """What the second moments of ``itam`` or ``positive-field`` should be."""

    key: str  # how messages name it
    entries: Entries
    sets_variance: bool  # False for a correlation
    symmetric: bool = False  # by construction, so that it need not be verified
    kernel: KernelSum | None = None  # if it is a named kernel, whose metric says which points are near
    of_coordinates: bool = False  # whether it is a kernel, a formula or a function, as against a table of numbers
    nugget: float = 0.0  # the share of the variance that ``entries`` is known to leave out between distinct places

    def std(self, count: int) -> np.ndarray:
        """The root of the diagonal, which is 1 for a correlation. A variance that is zero but for rounding is 0."""
        if not self.sets_variance:
            return np.ones(count)
        blocks = np.split(np.arange(count), range(_DIAGONAL_BLOCK, count, _DIAGONAL_BLOCK))
        variance = np.concatenate([np.diag(self.finite_entries(block, block)) for block in blocks])
        largest = np.abs(variance).max()
        noise = _ROUNDING * largest
        negative = variance < -noise
        if negative.any():
            point = int(negative.argmax())
            raise PointError(
                f"{self.key}: the variance at ", point, f" is {variance[point]:.6g}; it cannot be negative."
            )
        for constant in np.flatnonzero(variance <= 0):
            row = np.abs(self.finite_entries(np.array([constant]), np.arange(count))[0])
            if row.max() > _ROUNDING_OF_STD * largest:
                raise PointError(
                    f"{self.key}: ",
                    int(constant),
                    " has no variance, so its covariance with ",
                    int(row.argmax()),
                    f" must be 0, not {row.max():.6g}.",
                )
        # A point is constant if its standard deviation, and not just its variance, is lost in rounding.
        return np.sqrt(np.where(variance > _ROUNDING * noise, variance, 0.0))

    def correlation(self, rows: np.ndarray, columns: np.ndarray, std: np.ndarray, verify: bool = False) -> np.ndarray:
        """The normalized block. ``verify`` refuses one that is unsymmetric or has a wrong diagonal."""
        scales = np.outer(std[rows], std[columns]) if self.sets_variance else 1.0
        block = self.finite_entries(rows, columns) / scales
        if verify and not self.symmetric:
            self._require_symmetry(rows, columns, block - self.finite_entries(columns, rows).T / scales)
        shared, in_rows, in_columns = np.intersect1d(rows, columns, assume_unique=True, return_indices=True)
        if verify:
            self._require_ones(shared, block[in_rows, in_columns])
        block[in_rows, in_columns] = 1.0
        return block

    def as_correlation(self, count: int) -> Self:
        """The same dependence between the ``count`` points, with no claim on their variances."""
        std = self.std(count)
        divisors = np.where(std > 0, std, 1.0)
        return replace(
            self, entries=lambda rows, columns: self.correlation(rows, columns, divisors), sets_variance=False
        )

    def with_std(self, std: np.ndarray) -> Self:
        """The covariance that has this correlation, and the standard deviation ``std`` at each point."""
        own_std = self.std(len(std))
        divisors = np.where(own_std > 0, own_std, 1.0)

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            return np.outer(std[rows], std[columns]) * self.correlation(rows, columns, divisors, verify=True)

        return replace(self, entries=entries, sets_variance=True, symmetric=True)

    def with_nugget(self, nugget: float, points: np.ndarray) -> Self:
        """The same variances, of which the share ``nugget`` is uncorrelated between distinct ``points``."""

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            return with_nugget(self.entries(rows, columns), nugget, distances(points[rows], points[columns]))

        return replace(self, entries=entries, nugget=nugget) if nugget else self

    def finite_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        block = self.entries(rows, columns)
        if not np.abs(block).max() < _LARGEST_ENTRY:  # which NaN is not, either
            i, j = np.argwhere(~(np.abs(block) < _LARGEST_ENTRY))[0]
            raise PointError(
                f"{self.key} is {block[i, j]} between ",
                int(rows[i]),
                " and ",
                int(columns[j]),
                ". It must be finite everywhere, at zero distance too.",
            )
        return block

    def _require_symmetry(self, rows: np.ndarray, columns: np.ndarray, asymmetry: np.ndarray) -> None:
        i, j = np.unravel_index(np.abs(asymmetry).argmax(), asymmetry.shape)
        if abs(asymmetry[i, j]) > PRINTING_ERROR:
            one = rows[[i]]
            other = columns[[j]]
            raise PointError(
                f"{self.key} is not symmetric: it is {self.entries(one, other).item():.6g} between ",
                int(one[0]),
                " and ",
                int(other[0]),
                f", and {self.entries(other, one).item():.6g} the other way round. Correct the entry, or use the "
                "absolute value of the lag.",
            )

    def _require_ones(self, points: np.ndarray, diagonal: np.ndarray) -> None:
        wrong = np.abs(diagonal - 1) > PRINTING_ERROR
        if wrong.any():
            first = wrong.argmax()
            raise PointError(
                f"{self.key} is {diagonal[first]:.6g} between ",
                int(points[first]),
                " and itself, and must be 1. Give it as `covariance` if its diagonal is the variance.",
            )


def target_from(source: Any, points: np.ndarray, key: str) -> PairwiseTarget:
    """A ``covariance`` or ``correlation``, as ``key`` says, from a formula, a function of two points or a matrix."""
    if isinstance(source, str):
        entries = _formula_entries(source, points, key)
    elif callable(source):
        entries = _function_entries(source, points, key)
    else:
        entries = _matrix_entries(source, len(points), key)
    return PairwiseTarget(
        key,
        entries,
        sets_variance=key.startswith("covariance"),
        of_coordinates=isinstance(source, str) or callable(source),
    )


def kernel_target(kernel: KernelSum, points: np.ndarray, variance: float | None, key: str) -> PairwiseTarget:
    """A named kernel between ``points``. Without a ``variance`` it is a correlation."""

    def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        correlation = kernel.between(points[rows], points[columns])
        return correlation if variance is None else variance * correlation

    return PairwiseTarget(
        key,
        entries,
        sets_variance=variance is not None,
        symmetric=True,
        kernel=kernel,
        of_coordinates=True,
        nugget=kernel.nugget,
    )


def factored_target(factor: np.ndarray, key: str) -> PairwiseTarget:
    """The covariance ``factor @ factor.T``."""
    return PairwiseTarget(
        key, lambda rows, columns: factor[rows] @ factor[columns].T, sets_variance=True, symmetric=True
    )


def _formula_entries(text: str, points: np.ndarray, key: str) -> Entries:
    """A formula may use the coordinates of the two points, the lags ``x``, ``y`` and ``z``, and the distance ``r``."""
    axes = dict(zip("xyz", points.T, strict=False))
    of_first = {f"{name}1": values for name, values in axes.items()}
    of_second = {f"{name}2": values for name, values in axes.items()}
    if len(axes) == 1:
        of_first["s"] = axes["x"]
        of_second["t"] = axes["x"]
    formula = parse_formula(text, [*of_first, *of_second, *axes, "r"], key=key)

    def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        variables: dict[str, Any] = dict.fromkeys([*axes, "r"], 0.0)  # these cost a block each, so only on demand
        variables |= {name: values[rows, None] for name, values in of_first.items()}
        variables |= {name: values[columns] for name, values in of_second.items()}
        for name in formula.used & axes.keys():
            variables[name] = axes[name][rows, None] - axes[name][columns]
        if "r" in formula.used:
            variables["r"] = distances(points[rows], points[columns])
        return formula(**variables)

    return entries


def _function_entries(function: Callable[..., ArrayLike], points: np.ndarray, key: str) -> Entries:
    places = points[:, 0] if points.shape[1] == 1 else points

    def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        values = function(places[rows, None], places[None, columns])
        return of_shape(values, (len(rows), len(columns)), key)

    return entries


def _matrix_entries(values: ArrayLike, count: int, key: str) -> Entries:
    matrix = finite_array(values, key)
    if matrix.shape != (count, count):
        raise InputError(f"{key} has the shape {matrix.shape}; {count} points need a square matrix of that size.")
    return lambda rows, columns: matrix[np.ix_(rows, columns)]


def of_shape(values: ArrayLike, shape: tuple[int, int], key: str) -> np.ndarray:
    """What a user's function returned, broadcast to ``shape``."""
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{key} gives values of the shape {np.shape(values)} where {shape} is needed.") from None
