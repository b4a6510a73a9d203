"""The product of rows with a large matrix, where a row's bits do not depend on the rows that stand beside it.

BLAS rounds by the shape of its operands, so it would need a whole block of realizations to give one of them. Here the
rows lie across the vector lanes, and each result is summed in the order of the matrix's columns.
"""

import numpy as np

from hpcstoch.jit import kernel
from hpcstoch.numerics.intrinsics.panels import PANEL_VECTORS, PRODUCT_COLUMNS, add_row_product, add_thin_row_product
from hpcstoch.numerics.intrinsics.vector_code import DOUBLE_LANES, aligned_zeros

_PANEL_LANES = PANEL_VECTORS * DOUBLE_LANES
_VALUES_IN_CACHE = 2**15  # of the rows: 256 kB


def times_transposed(rows: np.ndarray, matrix: np.ndarray, *, triangular: bool) -> np.ndarray:
    """``rows @ matrix.T`` for a C-contiguous ``matrix`` of four rows or more, which may be lower ``triangular``."""
    if rows.shape[1] != matrix.shape[1] or len(matrix) < PRODUCT_COLUMNS:
        raise ValueError(f"rows {rows.shape} do not fit the matrix {matrix.shape}")
    return _times_transposed(np.ascontiguousarray(rows, np.float64), matrix, triangular)


@kernel
def _times_transposed(rows: np.ndarray, matrix: np.ndarray, triangular: bool) -> np.ndarray:
    count, depth = rows.shape
    lanes = DOUBLE_LANES if count <= DOUBLE_LANES else _PANEL_LANES
    panel_count = (count + lanes - 1) // lanes
    panels = aligned_zeros(panel_count * depth * lanes, rows)  # (panel, column of the matrix, lane)
    for row in range(count):
        at = row // lanes * depth * lanes + row % lanes
        for k in range(depth):
            panels[at + k * lanes] = rows[row, k]

    # Four rows of the matrix make a group. The last group may overlap the one before it.
    groups = (len(matrix) + PRODUCT_COLUMNS - 1) // PRODUCT_COLUMNS
    last = len(matrix) - PRODUCT_COLUMNS
    sums = aligned_zeros(groups * panel_count * PRODUCT_COLUMNS * lanes, rows)  # (group, panel, member, lane)
    chunk = max(_VALUES_IN_CACHE // (panel_count * lanes), 1)
    for start in range(0, depth, chunk):
        for group in range(groups):
            first = min(group * PRODUCT_COLUMNS, last)
            terms = min(start + chunk, first + PRODUCT_COLUMNS if triangular else depth) - start
            for panel in range(panel_count if terms > 0 else 0):
                panel_at = (panel * depth + start) * lanes
                sums_at = (group * panel_count + panel) * PRODUCT_COLUMNS * lanes
                if lanes == _PANEL_LANES:
                    add_row_product(panels, panel_at, matrix, first * depth + start, sums, sums_at, terms, depth)
                else:
                    add_thin_row_product(panels, panel_at, matrix, first * depth + start, sums, sums_at, terms, depth)

    out = np.empty((count, len(matrix)))
    for group in range(groups):
        first = min(group * PRODUCT_COLUMNS, last)
        for row in range(count):
            at = (group * panel_count + row // lanes) * PRODUCT_COLUMNS * lanes + row % lanes
            for member in range(PRODUCT_COLUMNS):
                out[row, first + member] = sums[at + member * lanes]
    return out
