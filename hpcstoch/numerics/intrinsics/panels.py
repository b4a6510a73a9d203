"""Matrix products and exponentials on panels that are a few vectors wide, for sums over kernels and for samplers."""

from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils

from hpcstoch.numerics.intrinsics.vector_code import NARROW_BYTES, VECTOR_BYTES, VectorCode, intrinsic

# A product keeps PANEL_VECTORS x PRODUCT_COLUMNS sums in registers: 12 of the 16 of AVX2. Its operands take the rest.
PANEL_VECTORS = 3
PRODUCT_COLUMNS = 4


class _Strides(NamedTuple):
    """Of the operands of a product, in numbers. Each is a Python or an LLVM integer."""

    panel_by_term: Any
    table_by_term: Any
    table_by_column: Any


def _add_terms(
    code: VectorCode, starts: list[Any], panel: Any, table: Any, depth: Any, width: int, strides: _Strides
) -> list[Any]:
    """The vectors of the rows ``starts[c] + sum_k panel[k] * table[k, c]``, each ``width`` wide, in registers."""
    builder = code.builder
    sums = [code.variable(start) for start in starts]
    with cgutils.for_range(builder, depth) as loop:
        panel_row = code.advance(panel, loop.index, strides.panel_by_term)
        table_row = code.advance(table, loop.index, strides.table_by_term)
        vectors = [code.load(panel_row, index) for index in range(width)]
        for column in range(len(sums) // width):
            factor = code.load_broadcast(code.advance(table_row, column, strides.table_by_column), 0)
            for index, vector in enumerate(vectors):
                total = sums[column * width + index]
                builder.store(code.multiply_add(vector, factor, builder.load(total)), total)
    return [builder.load(total) for total in sums]


def _panel_product(
    columns: int, *, by_rows: bool = False, width: int = PANEL_VECTORS, vector_bytes: int = VECTOR_BYTES
) -> Any:
    """An intrinsic for ``out[c] += sum_k panel[k] * table[k * stride + c]``, c < ``columns``, k < ``depth``.

    A row of ``panel`` or ``out`` is ``width`` vectors wide, and ``table`` holds single numbers. Each array is followed
    by the flat index at which it is taken to begin. A table that is read ``by_rows`` gives ``table[c * stride + k]``.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments, vector_bytes)
        panel, panel_at, table, table_at, out, out_at, depth, stride = code.arguments
        panel = code.advance(panel, panel_at)
        table = code.advance(table, table_at)
        out = code.advance(out, out_at)
        starts = [code.load(out, index) for index in range(columns * width)]
        strides = _Strides(width * code.lanes, 1 if by_rows else stride, stride if by_rows else 1)
        for index, total in enumerate(_add_terms(code, starts, panel, table, depth, width, strides)):
            code.store(total, out, index)

    def product(
        _: Any, panel: Any, panel_at: Any, table: Any, table_at: Any, out: Any, out_at: Any, depth: Any, stride: Any
    ) -> Any:
        return types.void(panel, types.intp, table, types.intp, out, types.intp, types.intp, types.intp), emit

    return intrinsic(product)


add_product_1 = _panel_product(1)
add_product_2 = _panel_product(2)
add_product_3 = _panel_product(3)
add_product_4 = _panel_product(4)
add_narrow_product = _panel_product(PRODUCT_COLUMNS, vector_bytes=NARROW_BYTES)
add_row_product = _panel_product(PRODUCT_COLUMNS, by_rows=True)
add_thin_row_product = _panel_product(PRODUCT_COLUMNS, by_rows=True, width=1)


@intrinsic
def add_strided_product(
    _: Any, panel: Any, panel_at: Any, table: Any, table_at: Any, out: Any, out_at: Any, depth: Any, strides: Any
) -> Any:
    """``add_product_4`` within wider matrices. ``strides`` are as in ``_Strides``; ``out`` has the first too."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        panel, panel_at, table, table_at, out, out_at, depth, packed_strides = code.arguments
        panel = code.advance(panel, panel_at)
        table = code.advance(table, table_at)
        out = code.advance(out, out_at)
        strides = _Strides(*cgutils.unpack_tuple(builder, packed_strides))
        rows = [code.advance(out, column, strides.panel_by_term) for column in range(PRODUCT_COLUMNS)]
        places = [(row, index) for row in rows for index in range(PANEL_VECTORS)]
        sums = _add_terms(code, [code.load(*place) for place in places], panel, table, depth, PANEL_VECTORS, strides)
        for total, place in zip(sums, places, strict=True):
            code.store(total, *place)

    three = types.UniTuple(types.intp, 3)
    return types.void(panel, types.intp, table, types.intp, out, types.intp, types.intp, three), emit


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Ask for the second cache to fetch the flat index ``at``, which may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        code.prefetch(code.advance(*code.arguments), 0)

    return types.void(array, types.intp), emit


def _affine_rows(code: VectorCode, panel: Any, pack: Any, depth: Any) -> list[Any]:
    """The vectors of the rows ``pack[0, c] + sum_k panel[k] * pack[1 + k, c]``, c < ``PRODUCT_COLUMNS``."""
    starts = [code.load_broadcast(pack, column) for column in range(PRODUCT_COLUMNS) for _ in range(PANEL_VECTORS)]
    table = code.advance(pack, PRODUCT_COLUMNS)
    strides = _Strides(PANEL_VECTORS * code.lanes, PRODUCT_COLUMNS, 1)
    return _add_terms(code, starts, panel, table, depth, PANEL_VECTORS, strides)


@intrinsic
def affine_product(_: Any, panel: Any, panel_at: Any, pack: Any, pack_at: Any, out: Any, depth: Any) -> Any:
    """Set the rows ``out[c] = pack[0, c] + sum_k panel[k] * pack[1 + k, c]``, c < ``PRODUCT_COLUMNS``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        panel, panel_at, pack, pack_at, out, depth = code.arguments
        rows = _affine_rows(code, code.advance(panel, panel_at), code.advance(pack, pack_at), depth)
        for index, vector in enumerate(rows):
            code.store(vector, out, index)

    return types.void(panel, types.intp, pack, types.intp, out, types.intp), emit


@intrinsic
def affine_powers(
    _: Any, panel: Any, pack: Any, pack_at: Any, out: Any, out_at: Any, depth: Any, offsets: Any, totals: Any, lane: Any
) -> Any:
    """For each row t of ``affine_product``, set that of ``out`` to 2^(t + offsets), and add it to ``totals``.

    ``lane`` is the number of the panel's first one, at which ``offsets`` and ``totals`` are taken to begin.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        panel, pack, pack_at, out, out_at, depth, offsets, totals, lane = code.arguments
        out = code.advance(out, out_at)
        offsets = code.advance(offsets, lane)
        totals = code.advance(totals, lane)
        rows = _affine_rows(code, code.advance(panel, lane, depth), code.advance(pack, pack_at), depth)
        # Two rows at a time hide the latency of the powers. Stored models depend on this order of the sums.
        for first in range(0, len(rows), 2 * PANEL_VECTORS):
            exponents = [
                builder.fadd(rows[first + index], code.load(offsets, index % PANEL_VECTORS))
                for index in range(2 * PANEL_VECTORS)
            ]
            powers = code.exp2(exponents)
            for index, power in enumerate(powers):
                code.store(power, out, first + index)
            for index in range(PANEL_VECTORS):
                both_rows = builder.fadd(powers[index], powers[PANEL_VECTORS + index])
                code.store(builder.fadd(code.load(totals, index), both_rows), totals, index)

    return types.void(panel, pack, types.intp, out, types.intp, types.intp, offsets, totals, types.intp), emit
