"""Sums of products of small matrices that lie scattered in memory.

BLAS would wait for each pair to arrive, and then copy it. Here the next pair is fetched while one is multiplied.
"""

from collections.abc import Sequence

import numpy as np

from hpcstoch.jit import kernel
from hpcstoch.numerics.intrinsics.panels import PANEL_VECTORS, PRODUCT_COLUMNS, add_strided_product, prefetch
from hpcstoch.numerics.intrinsics.vector_code import DOUBLE_LANES

#: The rows and the columns of a product are multiples of this, which fills the panels of any processor.
EDGE_MULTIPLE = 24

_PANEL_LANES = PANEL_VECTORS * DOUBLE_LANES
_DOUBLES_A_LINE = 8  # of the cache


def sum_of_products(lefts: Sequence[np.ndarray], rights: Sequence[np.ndarray]) -> np.ndarray:
    """``lefts[0] @ rights[0] + ...``, all of one shape. Each is C-contiguous, or on the left the transpose of such."""
    rows, depth = lefts[0].shape
    columns = rights[0].shape[1]
    if rows % EDGE_MULTIPLE or columns % EDGE_MULTIPLE:
        raise ValueError(f"a product of {rows} by {columns} does not fill the panels")
    total = np.zeros((rows, columns))
    flat = [(left.ravel("K"), right.ravel()) for left, right in zip(lefts, rights, strict=True)]
    for left, right, present, following in zip(lefts, rights, flat, [*flat[1:], flat[-1]], strict=True):
        if left.shape != (rows, depth) or right.shape != (depth, columns) or not left.flags.forc:
            raise ValueError(f"the factors {left.shape} and {right.shape} do not fit the first ones")
        _add_product(total, *present, not left.flags.c_contiguous, *following)
    return total


@kernel
def _add_product(
    total: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    is_transposed: bool,
    next_left: np.ndarray,
    next_right: np.ndarray,
) -> None:
    """All factors are flat."""
    rows, columns = total.shape
    depth = len(right) // columns
    row_stride = 1 if is_transposed else depth
    strides = (columns, rows if is_transposed else 1, row_stride)
    products = (rows // PRODUCT_COLUMNS) * (columns // _PANEL_LANES)
    left_lines = len(left) // (products * _DOUBLES_A_LINE) + 1  # that are fetched beside each product
    right_lines = len(right) // (products * _DOUBLES_A_LINE) + 1
    done = 0
    for column in range(0, columns, _PANEL_LANES):
        for row in range(0, rows, PRODUCT_COLUMNS):
            for line in range(done * left_lines, (done + 1) * left_lines):
                prefetch(next_left, line * _DOUBLES_A_LINE)
            for line in range(done * right_lines, (done + 1) * right_lines):
                prefetch(next_right, line * _DOUBLES_A_LINE)
            done += 1
            add_strided_product(right, column, left, row * row_stride, total, row * columns + column, depth, strides)
