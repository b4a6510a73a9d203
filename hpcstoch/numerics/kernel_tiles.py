"""The compiled core of the Gaussian kernel sums.

Query points lie across the vector lanes, in *panels* three vectors wide. For one panel and one *chunk* of centres there
are two passes over a buffer that stays in the first-level cache: kernel values (a matrix product and powers of two),
and weighted sums (another product). The passes themselves are in ``intrinsics``.

Lanes never mix, so a query's result has the same bits whichever queries stand beside it.
"""

import numpy as np

from hpcstoch.jit import kernel
from hpcstoch.numerics.intrinsics.panels import (
    PANEL_VECTORS,
    PRODUCT_COLUMNS,
    add_product_1,
    add_product_2,
    add_product_3,
    add_product_4,
    affine_powers,
    affine_product,
)
from hpcstoch.numerics.intrinsics.vector_code import VECTOR_BYTES, aligned_zeros

PACK = PRODUCT_COLUMNS  # centres whose exponents one product gives
_PANEL_BYTES = PANEL_VECTORS * VECTOR_BYTES
_CHUNK = 9216 // _PANEL_BYTES  # centres in the buffer, whose 9 kB leave the first-level cache room for their values
_PANELS_AT_ONCE = 20  # they all use a chunk while it is in the cache


@kernel
def sum_tiles(
    queries: np.ndarray, packed: np.ndarray, values: np.ndarray, offsets: np.ndarray, to_peak: bool
) -> np.ndarray:
    """For each query i, the sum over j of 2^(t_ij + offsets[i]) * (values[j], 1), where t_ij = b_j + queries[i] . c_j.

    ``packed`` (packs, 1 + dimension, PACK) holds b and then c, with b = -inf for padding, and sets the precision.
    With ``to_peak``, ``offsets[i]`` is first set to ``-max_j t_ij``.
    """
    count, dimension = queries.shape
    centres, columns = values.shape
    width = _PANEL_BYTES // packed.itemsize  # queries in a panel
    out = np.empty((count, columns + 1))

    # Work arrays for one batch of panels. In ``panels`` and ``sums``, the axes are (panel, coordinate, lane).
    batch = _PANELS_AT_ONCE * width
    capacity = min(batch, _divide_up(count, width) * width)
    buffer = aligned_zeros(_CHUNK * width, packed)
    shifts = aligned_zeros(capacity, packed)
    totals = aligned_zeros(capacity, packed)
    panels = aligned_zeros(capacity * dimension, packed)
    sums = aligned_zeros(capacity * columns, packed)

    for first in range(0, count, batch):
        rows = min(capacity, count - first)
        totals[:] = 0
        sums[:] = 0
        for i in range(rows):
            shifts[i] = np.inf if to_peak else offsets[first + i]
            at = _panel_index(i, dimension, width)
            for k in range(dimension):
                panels[at + k * width] = queries[first + i, k]

        if to_peak:
            for start in range(0, centres, PACK):
                for row in range(0, rows, width):
                    affine_product(panels, row * dimension, packed, start * (1 + dimension), buffer, dimension)
                    for j in range(PACK):
                        for lane in range(width):
                            shifts[row + lane] = min(shifts[row + lane], -buffer[j * width + lane])

        for start in range(0, centres, _CHUNK):
            depth = min(_CHUNK, centres - start)
            for row in range(0, rows, width):
                for j in range(0, depth, PACK):
                    pack_at = (start + j) * (1 + dimension)
                    affine_powers(panels, packed, pack_at, buffer, j * width, dimension, shifts, totals, row)
                _add_weighted_values(sums, row, buffer, values, start, depth)

        for i in range(rows):
            offsets[first + i] = shifts[i]
            at = _panel_index(i, columns, width)
            for k in range(columns):
                out[first + i, k] = sums[at + k * width]
            out[first + i, columns] = totals[i]
    return out


@kernel(inline="always")
def _add_weighted_values(
    sums: np.ndarray, row: int, weights: np.ndarray, values: np.ndarray, start: int, depth: int
) -> None:
    """Add the values of the ``depth`` centres from ``start`` to the sums of the panel that begins at query ``row``."""
    columns = values.shape[1]
    width = _PANEL_BYTES // sums.itemsize
    column = 0
    for products_left in range(_divide_up(columns, PRODUCT_COLUMNS), 0, -1):
        # The columns are shared evenly, because a narrow product spends its time waiting on its own sums.
        columns_left = columns - column
        if columns_left > (PRODUCT_COLUMNS - 1) * products_left:
            share = PRODUCT_COLUMNS
        else:
            share = columns_left // products_left
        values_at = start * columns + column
        sums_at = row * columns + column * width
        if share == 4:
            add_product_4(weights, 0, values, values_at, sums, sums_at, depth, columns)
        elif share == 3:
            add_product_3(weights, 0, values, values_at, sums, sums_at, depth, columns)
        elif share == 2:
            add_product_2(weights, 0, values, values_at, sums, sums_at, depth, columns)
        else:
            add_product_1(weights, 0, values, values_at, sums, sums_at, depth, columns)
        column += share


@kernel(inline="always")
def _panel_index(query: int, coordinates: int, width: int) -> int:
    """The flat index of a query's first coordinate, in an array with the axes (panel, coordinate, lane)."""
    lane = query % width
    return (query - lane) * coordinates + lane


@kernel(inline="always")
def _divide_up(number: int, divisor: int) -> int:
    return (number + divisor - 1) // divisor
