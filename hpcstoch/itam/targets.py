"""The covariance or correlation to match, which is evaluated a block at a time and so need never be stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import InputError
from hpcstoch.numerics.covariance_kernels import distances
from hpcstoch.numerics.formulas import parse_formula

MOST_POINTS = 30_000
_ROUNDING = 1e-5  # what printing a correlation to a few digits may do to its symmetry or its diagonal
_MOST_SPECTRUM_VALUES = 200_000_000


@dataclass(frozen=True)
class Target:
    key: str  # how messages name it
    entries: Callable[[np.ndarray, np.ndarray], np.ndarray]  # the block between two lists of point numbers
    sets_variance: bool
    symmetric: bool = False  # by construction

    def std(self, count: int) -> np.ndarray:
        """The root of the diagonal, which is 1 for a correlation. A variance that is zero but for rounding is 0."""
        if not self.sets_variance:
            return np.ones(count)
        parts = np.split(np.arange(count), range(32, count, 32))
        variance = np.concatenate([np.diag(self._finite(part, part)) for part in parts])
        noise = 1e-14 * np.abs(variance).max()
        for point in np.flatnonzero(variance < -noise)[:1]:
            raise InputError(
                f"{self.key}: the variance at point {point} is {variance[point]:.6g}; it cannot be negative."
            )
        for point in np.flatnonzero(variance <= 0):
            row = np.abs(self._finite(np.array([point]), np.arange(count))[0])
            if row.max() > 1e7 * noise:
                raise InputError(
                    f"{self.key}: point {point} has no variance, so its covariance with point {row.argmax()} must be "
                    f"0, not {row.max():.6g}."
                )
        return np.sqrt(np.where(variance > 1e-14 * noise, variance, 0.0))

    def correlation(self, rows: np.ndarray, columns: np.ndarray, std: np.ndarray, verify: bool = False) -> np.ndarray:
        """The normalized block. ``verify`` refuses one that is unsymmetric or has a wrong diagonal."""
        scales = np.outer(std[rows], std[columns]) if self.sets_variance else 1.0
        block = self._finite(rows, columns) / scales
        if verify and not self.symmetric:
            gaps = np.abs(block - self._finite(columns, rows).T / scales)
            i, j = np.unravel_index(gaps.argmax(), gaps.shape)
            if gaps[i, j] > _ROUNDING:
                one, other = rows[[i]], columns[[j]]
                raise InputError(
                    f"{self.key} is not symmetric: it is {self.entries(one, other).item():.6g} between points "
                    f"{one[0]} and {other[0]}, and {self.entries(other, one).item():.6g} the other way round. Mend the "
                    "entry, or use the absolute value of the lag."
                )
        down, across = np.intersect1d(rows, columns, assume_unique=True, return_indices=True)[1:]
        for k in np.flatnonzero(verify & (np.abs(block[down, across] - 1) > _ROUNDING))[:1]:
            raise InputError(
                f"{self.key} is {block[down[k], across[k]]:.6g} between point {rows[down[k]]} and itself, and must "
                "be 1. Give it as `covariance` if its diagonal is the variance."
            )
        block[down, across] = 1.0
        return block

    def _finite(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        block = self.entries(rows, columns)
        if not np.abs(block).max() < 1e100:
            i, j = np.argwhere(~(np.abs(block) < 1e100))[0]
            raise InputError(
                f"{self.key} is {block[i, j]} between points {rows[i]} and {columns[j]} (counted from 0). It must be "
                "finite everywhere, at zero distance too."
            )
        return block


def as_points(points: ArrayLike, key: str = "points") -> np.ndarray:
    """(points, dimensions), from that or from a list of times."""
    array = _numbers(points, key)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 or not len(array):
        raise InputError(
            f"{key} has the shape {array.shape}. Give a row for each point, with 1 to 3 coordinates (in a job file, "
            "`columns` chooses them)."
        )
    if len(array) > MOST_POINTS:
        raise InputError(
            f"{key}: {len(array):,} points are more than the {MOST_POINTS:,} whose correlation matrix itam can hold. "
            "For a stationary target on a grid, use the method field."
        )
    return array


def coordinates_of(points: np.ndarray) -> dict[str, np.ndarray]:
    """What a formula of one point may use: x, y and z, and t in one dimension."""
    named = dict(zip("xyz", points.T, strict=False))
    return {"t": points[:, 0], **named} if points.shape[1] == 1 else named


def target_from(source: Any, points: np.ndarray, key: str) -> Target:
    """A ``covariance`` or ``correlation``, as ``key`` says, from a formula, a function of two points or a matrix."""
    sets_variance = key.startswith("covariance")
    if isinstance(source, str):
        return Target(key, _formula_entries(source, points, key), sets_variance)
    if callable(source):
        places = points[:, 0] if points.shape[1] == 1 else points

        def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            return _of_shape(source(places[rows, None], places[None, columns]), (len(rows), len(columns)), key)

        return Target(key, entries, sets_variance)
    matrix = _numbers(source, key)
    if matrix.shape != (len(points),) * 2:
        raise InputError(f"{key} has the shape {matrix.shape}; {len(points)} points need a square matrix of that size.")
    return Target(key, lambda rows, columns: matrix[np.ix_(rows, columns)], sets_variance)


def _formula_entries(text: str, points: np.ndarray, key: str) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    first = {f"{name}1": values for name, values in zip("xyz", points.T, strict=False)}
    second = {f"{name}2": values for name, values in zip("xyz", points.T, strict=False)}
    if points.shape[1] == 1:
        first["s"] = second["t"] = points[:, 0]
    formula = parse_formula(text, [*first, *second, "r"], key=key)

    def entries(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        r = distances(points[rows], points[columns]) if "r" in formula.used else 0.0
        left = {name: values[rows, None] for name, values in first.items()}
        return formula(r=r, **left, **{name: values[columns] for name, values in second.items()})

    return entries


def spectrum_target(spectrum: Any, frequencies: ArrayLike, points: np.ndarray) -> Target:
    """C(s, t) = integral of sqrt(S(w, s) S(w, t)) cos(w (s - t)) dw, by the trapezoidal rule on ``frequencies``.

    ``spectrum`` is a formula or a function of (w, t), or a (points, frequencies) matrix.
    """
    w, t = _numbers(frequencies, "frequencies"), points[:, :1]
    if points.shape[1] > 1:
        raise InputError("spectrum: an evolutionary spectrum needs points in one dimension.")
    if w.ndim != 1 or len(w) < 2 or (np.diff(w) <= 0).any():
        raise InputError("frequencies must be two or more angular frequencies, in rising order.")
    if len(w) * len(t) > _MOST_SPECTRUM_VALUES:
        raise InputError(f"spectrum: {len(w):,} frequencies at {len(t):,} points are too many. Use fewer of either.")
    if np.diff(w).max() * np.ptp(t) > np.pi:
        raise InputError(
            f"spectrum: a frequency step of {np.diff(w).max():.4g} makes the covariance repeat itself within the "
            f"process. Use more frequencies, for a step below {np.pi / np.ptp(t):.4g}."
        )
    if isinstance(spectrum, str):
        spectrum = parse_formula(spectrum, ["w", "t"], key="spectrum.formula")(w=w, t=t)
    power = _of_shape(spectrum(w, t) if callable(spectrum) else spectrum, (len(t), len(w)), "spectrum")
    for i, j in np.argwhere(~(np.isfinite(power) & (power >= 0)))[:1]:
        raise InputError(
            f"spectrum is {power[i, j]:.6g} at w = {w[j]:g}, t = {t[i, 0]:g}; it must be finite, 0 or more."
        )
    amplitude = np.sqrt(power * np.convolve(np.diff(w), [0.5, 0.5]))
    return _gram_target("spectrum", np.hstack([amplitude * np.cos(w * t), amplitude * np.sin(w * t)]))


def records_target(records: ArrayLike, count: int) -> Target:
    """The sample covariance of ``records``, which has a row for each record and a column for each point."""
    values = _numbers(records, "records")
    if values.ndim != 2 or values.shape[1] != count or len(values) < 3:
        raise InputError(
            f"records has the shape {values.shape}. Give three or more rows, each a record at the {count} points (in a "
            "job file, `transpose = true` reads records from columns)."
        )
    moved = values - values[0]  # which leaves a constant column exactly zero
    return _gram_target("records", (moved - moved.mean(axis=0)).T / np.sqrt(len(values) - 1))


def _gram_target(key: str, factor: np.ndarray) -> Target:
    return Target(key, lambda rows, columns: factor[rows] @ factor[columns].T, sets_variance=True, symmetric=True)


def _numbers(values: ArrayLike, key: str) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{key} must be finite, and is not at {np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]}.")
    return array


def _of_shape(values: ArrayLike, shape: tuple[int, int], key: str) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(values, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{key} gives values of the shape {np.shape(values)} where {shape} is needed.") from None
