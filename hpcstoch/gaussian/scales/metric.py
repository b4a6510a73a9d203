"""The lengths and directions of a correlation, read from its values, so that a formula serves as well as a kernel."""

import itertools
from collections.abc import Callable

import numpy as np

#: From lags in grid steps, (lags, axes), to the variogram there.
Variogram = Callable[[np.ndarray], np.ndarray]

#: Each direction is searched at so many distances, from this share of the grid's extent up to all of it.
_SCAN_POINTS = 200
_NEAREST = 1e-12
#: The interval with the contour is then cut into so many sections, so many times, which leaves only rounding.
_SECTIONS = 16
_REFINEMENTS = 13
#: A variogram that rises by less than this along a direction is constant along it.
_LEAST_RISE = 1e-10
#: An entry of the metric that is smaller, beside those on its diagonal, is the rounding of a zero.
_LEAST_SHEAR = 1e-9
#: The least eigenvalue of the metric with a unit diagonal. It stands for layers without end.
_LEAST_EIGENVALUE = 1e-13


def find_metric(variogram: Variogram, shape: tuple[int, ...]) -> np.ndarray | None:
    """The matrix A for which 1 - exp(-h @ A @ h) has a contour in common with ``variogram``, if that is an ellipsoid.

    The contour is found along each axis, and both ways along the diagonals between each two.
    """
    dimension = len(shape)
    axes = np.diag(np.array(shape, float))
    diagonal = _inverse_squares(variogram, axes)
    if diagonal is None:
        return None
    if dimension > 1:
        # Between axes of equal reach the shear shows best, and all directions need the same contour.
        reach = 1 / np.sqrt(diagonal)
        pairs = list(itertools.combinations(range(dimension), 2))
        balanced = reach[:, None] * axes
        diagonals = [balanced[a] + sign * balanced[b] for a, b in pairs for sign in (1, -1)]
        directions = np.vstack([balanced, *diagonals])
        within_grid = 1 / np.abs(directions / shape).max(axis=1)
        squares = _inverse_squares(variogram, within_grid[:, None] * directions)
        if squares is None:
            return None
        squares /= within_grid**2
        unit = np.eye(dimension)
        for (a, b), (rising, falling) in zip(pairs, squares[dimension:].reshape(-1, 2), strict=True):
            shear = (rising - falling) / (4 * np.sqrt(squares[a] * squares[b]))
            unit[a, b] = unit[b, a] = shear if abs(shear) > _LEAST_SHEAR else 0.0
        lacking = _LEAST_EIGENVALUE - np.linalg.eigvalsh(unit)[0]
        unit += max(lacking, 0.0) * np.eye(dimension)
        scale = np.sqrt(squares[:dimension]) / np.diag(balanced)
        return unit * np.outer(scale, scale)
    return np.diag(diagonal / np.square(shape))


def _inverse_squares(variogram: Variogram, directions: np.ndarray) -> np.ndarray | None:
    """h @ A @ h for each row h of ``directions``, from a contour that all of them cross unless they are constant."""
    shares = np.geomspace(_NEAREST, 1, _SCAN_POINTS)
    scanned = _along(variogram, directions, shares)
    nugget = scanned[:, 0].max()
    peaks = scanned.max(axis=1)
    rises = peaks > nugget + _LEAST_RISE
    if not rises.any():
        return None
    level = (nugget + min(peaks[rises].min(), 1.0)) / 2
    if level >= 1:
        return None

    crossing = (scanned > level).argmax(axis=1)
    near = shares[crossing - 1]
    far = shares[crossing]
    rows = np.arange(len(directions))
    fractions = np.arange(_SECTIONS + 1) / _SECTIONS
    for _ in range(_REFINEMENTS):
        cuts = near[:, None] + (far - near)[:, None] * fractions
        is_beyond = _along(variogram, directions, cuts[:, 1:]) > level
        is_beyond[:, -1] = True  # whatever rounding has done to the far end
        section = is_beyond.argmax(axis=1)
        near = cuts[rows, section]
        far = cuts[rows, section + 1]
    return np.where(rises, -np.log1p(-level) / far**2, _LEAST_RISE**2)


def _along(variogram: Variogram, directions: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(directions, shares): at multiples of each direction. The ``shares`` may be a row for each."""
    lags = directions[:, None] * shares[..., None]
    return variogram(lags.reshape(-1, directions.shape[1])).reshape(lags.shape[:2])
