"""Banded factors and inverses for a batch of matrices G = L^T L.

An array ``a`` of shape (size, bandwidth + 1, chains) holds the upper band: ``a[i, k]`` is the entry (i, i + k) of every
chain. ``pattern`` (size, bandwidth + 1) says which entries of G may differ from zero. The kernels take ``LANES`` chains
at a time, whose numbers are one value.
"""

import numpy as np

from hpcstoch.jit import kernel
from hpcstoch.numerics.intrinsics.lanes import LANES, Lanes, in_all_lanes, load, positive_or_nan, store
from hpcstoch.numerics.intrinsics.vector_code import aligned_zeros

# The terms of ``inverse_series``, after G^-1 itself.
MINUS_INVERSE_SQUARE = 1
INVERSE_CUBE = 2
_SERIES_TERMS = 3

_Series = tuple[Lanes, Lanes, Lanes]  # a power series in s that is cut after s^2


def inverse_series(matrix: np.ndarray) -> np.ndarray:
    """(size, bandwidth + 1, 3, chains): the band of (G + s I)^-1 = G^-1 - s G^-2 + s^2 G^-3 - ..., by powers of s.

    Every number in the elimination is a power series in s. That takes O(size bandwidth^2), where the full inverse would
    take O(size^2 bandwidth). A matrix that is not positive definite gets NaN.
    """
    size, width, chains = matrix.shape
    padded = _padded(matrix)
    parts = np.empty((padded.shape[-1] // LANES, size, width, _SERIES_TERMS, LANES))
    for first, series in zip(range(0, chains, LANES), parts, strict=True):
        _invert(padded[..., first : first + LANES].copy(), series)
    return np.concatenate(parts, axis=-1)[..., :chains]


def force_and_features(
    position: np.ndarray, pattern: np.ndarray, multipliers: np.ndarray, *, force: bool = True, features: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Minus the gradient of ``multipliers @ features``, and those. One that is not asked for has no rows.

    The features are the pattern's entries of G, |G|^2, and |G^-1|^2, which is the trace of G^-2.
    """
    entries, chains = position.shape
    padded = _padded(position)
    force_out = np.empty((entries if force else 0, padded.shape[1]))
    features_out = np.empty((entries + 2 if features else 0, padded.shape[1]))
    _evaluate(padded, pattern, multipliers, force_out, features_out)
    return force_out[:, :chains], features_out[:, :chains]


def _padded(array: np.ndarray) -> np.ndarray:
    """C-contiguous, with zeros after the last chain to fill the lanes."""
    lacking = -array.shape[-1] % LANES
    if lacking:
        array = np.concatenate([array, np.zeros((*array.shape[:-1], lacking))], axis=-1)
    return np.ascontiguousarray(array, float)


@kernel
def _evaluate(
    position: np.ndarray, pattern: np.ndarray, multipliers: np.ndarray, force: np.ndarray, features: np.ndarray
) -> None:
    size, width = pattern.shape
    band = size * width * LANES
    space = aligned_zeros((2 + _SERIES_TERMS) * band, position)
    factor = space[:band].reshape(size, width, LANES)
    matrix = space[band : 2 * band].reshape(size, width, LANES)
    series = space[2 * band : (2 + _SERIES_TERMS) * band].reshape(size, width, _SERIES_TERMS, LANES)
    for first in range(0, position.shape[1], LANES):
        _multiply(position, first, pattern, factor, matrix)
        _invert(matrix, series)
        if len(features):
            _store_features(matrix, series, pattern, features, first)
        if len(force):
            _force_on_matrix(matrix, series, pattern, multipliers)
            _force_on_position(matrix, factor, pattern, position, force, first)


@kernel
def _multiply(position: np.ndarray, first: int, pattern: np.ndarray, factor: np.ndarray, matrix: np.ndarray) -> None:
    """Set L and G = L^T L for the chains from ``first`` on. A position has the pattern's entries of L, row by row.

    The other entries of L are those with which G's vanish.
    """
    size, width = pattern.shape
    row = 0
    for i in range(size):
        root = load(position, (row, first))
        diagonal = root * root
        for k in range(min(width, size - i)):
            from_above = in_all_lanes(0.0)
            for up in range(min(width - 1 - k, i), 0, -1):
                from_above += load(factor, (i - up, up)) * load(factor, (i - up, up + k))
            if pattern[i, k]:
                entry = load(position, (row, first)) if k else diagonal
                store(factor, (i, k), entry)
                store(matrix, (i, k), from_above + diagonal * entry)
                row += 1
            else:
                store(factor, (i, k), (0.0 - from_above) / diagonal)
                store(matrix, (i, k), 0.0)


@kernel
def _load_series(series: np.ndarray, i: int, k: int) -> _Series:
    return load(series, (i, k, 0)), load(series, (i, k, 1)), load(series, (i, k, 2))


@kernel
def _store_series(series: np.ndarray, i: int, k: int, value: _Series) -> None:
    store(series, (i, k, 0), value[0])
    store(series, (i, k, 1), value[1])
    store(series, (i, k, 2), value[2])


@kernel
def _less_product(start: _Series, left: _Series, right: _Series) -> _Series:
    """start - left right."""
    return (
        start[0] - left[0] * right[0],
        start[1] - left[0] * right[1] - left[1] * right[0],
        start[2] - left[0] * right[2] - left[1] * right[1] - left[2] * right[0],
    )


@kernel
def _invert(matrix: np.ndarray, series: np.ndarray) -> None:
    """Set ``series`` to the ``inverse_series`` of ``LANES`` matrices."""
    size, width, _ = matrix.shape
    zero = in_all_lanes(0.0)
    nothing = (zero, zero, zero)
    for i in range(size):
        for k in range(width):
            _store_series(series, i, k, (load(matrix, (i, k)), zero, zero))
        store(series, (i, 0, 1), 1.0)

    # Eliminate, so that G + s I = U^T D U with a unit diagonal in U. Each row then holds 1 / D, and U beside it.
    for i in range(size):
        row_length = min(width, size - i)
        pivot = _load_series(series, i, 0)
        constant = -1.0 / positive_or_nan(pivot[0])  # of -1 / pivot: to subtract a product with that is to divide
        linear = pivot[1] * constant * constant
        quadratic = (pivot[2] * constant + pivot[1] * linear) * constant
        for j in range(1, row_length):
            unit_factor = _less_product(nothing, (constant, linear, quadratic), _load_series(series, i, j))
            for k in range(j, row_length):
                later = _less_product(_load_series(series, i + j, k - j), unit_factor, _load_series(series, i, k))
                _store_series(series, i + j, k - j, later)
            _store_series(series, i, j, unit_factor)
        _store_series(series, i, 0, (zero - constant, zero - linear, zero - quadratic))

    # Takahashi's recurrence gives each row of the inverse's band from the rows below it.
    unit_row = np.empty((1, width, _SERIES_TERMS, LANES))
    for i in range(size - 1, -1, -1):
        row_length = min(width, size - i)
        for k in range(1, row_length):
            _store_series(unit_row, 0, k, _load_series(series, i, k))
        for j in range(row_length - 1, -1, -1):
            entry = nothing if j else _load_series(series, i, 0)
            for k in range(1, row_length):
                below = _load_series(series, i + min(j, k), abs(j - k))
                entry = _less_product(entry, _load_series(unit_row, 0, k), below)
            _store_series(series, i, j, entry)


@kernel
def _store_features(
    matrix: np.ndarray, series: np.ndarray, pattern: np.ndarray, features: np.ndarray, first: int
) -> None:
    size, width = pattern.shape
    norm = in_all_lanes(0.0)
    inverse_norm = in_all_lanes(0.0)
    row = 0
    for i in range(size):
        inverse_norm = inverse_norm - load(series, (i, 0, MINUS_INVERSE_SQUARE))
        for k in range(width):
            if pattern[i, k]:
                entry = load(matrix, (i, k))
                multiplicity = 2.0 if k else 1.0
                norm += multiplicity * entry * entry
                store(features, (row, first), entry)
                row += 1
    store(features, (row, first), norm)
    store(features, (row + 1, first), inverse_norm)


@kernel
def _force_on_matrix(matrix: np.ndarray, series: np.ndarray, pattern: np.ndarray, multipliers: np.ndarray) -> None:
    """Overwrite G with the force on each of its entries. The slope of |G|^2 is 2 G, and that of |G^-1|^2 is -2 G^-3."""
    size, width = pattern.shape
    of_norm = multipliers[-2]
    of_inverse_norm = multipliers[-1]
    row = 0
    for i in range(size):
        for k in range(width):
            if pattern[i, k]:
                twice_multiplicity = 4.0 if k else 2.0
                from_norms = of_inverse_norm * load(series, (i, k, INVERSE_CUBE)) - of_norm * load(matrix, (i, k))
                store(matrix, (i, k), twice_multiplicity * from_norms - multipliers[row])
                row += 1


@kernel
def _force_on_position(
    on_matrix: np.ndarray, factor: np.ndarray, pattern: np.ndarray, position: np.ndarray, force: np.ndarray, first: int
) -> None:
    """The chain rule through ``_multiply``. ``on_matrix`` is zero outside the pattern, and is overwritten there."""
    size, width = pattern.shape
    row = len(position)
    for i in range(size - 1, -1, -1):
        row_length = min(width, size - i)
        on_diagonal = _force_on_factor(on_matrix, factor, i, 0, row_length)
        for k in range(row_length - 1, 0, -1):
            on_entry = _force_on_factor(on_matrix, factor, i, k, row_length)
            if pattern[i, k]:
                row -= 1
                store(force, (row, first), on_entry)
            else:
                passed_up = (0.0 - on_entry) / load(factor, (i, 0))
                store(on_matrix, (i, k), passed_up)
                on_diagonal += passed_up * load(factor, (i, k))
        row -= 1
        store(force, (row, first), 2.0 * load(position, (row, first)) * on_diagonal)


@kernel(inline="always")
def _force_on_factor(on_matrix: np.ndarray, factor: np.ndarray, i: int, j: int, row_length: int) -> Lanes:
    """That on the entry (i, j) of L's band, from the entries of G to which its row adds."""
    total = load(on_matrix, (i + j, 0)) * load(factor, (i, j))  # its square counts twice
    for k in range(row_length):
        total += load(on_matrix, (i + min(j, k), abs(j - k))) * load(factor, (i, k))
    return total
