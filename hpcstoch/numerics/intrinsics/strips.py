"""Moves of complex numbers between arrays and the strips that an FFT works on.

A strip holds several sequences side by side. Its element j is one vector with their real parts at j, and then one with
their imaginary parts. Only the first ``width`` lanes of an array are read or written.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hpcstoch.numerics.intrinsics.vector_code import VectorCode, intrinsic, llvm_integer

STRIP_BYTES = 64  # of one vector: a line of the cache
TILE = 8

#: Emits code for an element of a strip and a place in an array,
_OnVector = Callable[[VectorCode, Any, Any], None]
#: and the same for the first few lanes, whose number it also takes.
_OnLanes = Callable[[VectorCode, Any, Any, Any], None]


def _shuffled(code: VectorCode, pair: Sequence[Any], lanes: list[int]) -> Any:
    """These ``lanes`` of two vectors that stand in a row."""
    return code.builder.shuffle_vector(*pair, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _element_move(strip: Any, array: Any, on_vector: _OnVector, on_lanes: _OnLanes) -> Any:
    """An intrinsic of (strip, j, array, at, width), with a branch for a whole vector and one for an array's edge."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments, STRIP_BYTES)
        strip, j, array, at, width = code.arguments
        element = code.advance(strip, j, 2 * code.lanes)
        place = code.advance(array, at)
        is_whole = builder.icmp_signed("==", width, llvm_integer(code.lanes))
        with builder.if_else(is_whole, likely=True) as (whole, edge):
            with whole:
                on_vector(code, element, place)
            with edge:
                on_lanes(code, element, place, width)

    return types.void(strip, types.intp, array, types.intp, types.intp), emit


def _in_element(code: VectorCode, element: Any, lane: Any, part: int) -> Any:
    """The address of the real or the imaginary ``part`` of one lane."""
    return code.advance(code.advance(element, lane), part * code.lanes)


def _in_array(code: VectorCode, values: Any, lane: Any, part: int) -> Any:
    """The same where the two parts alternate."""
    return code.advance(code.advance(values, lane, 2), part)


@intrinsic
def load_element(_: Any, strip: Any, j: Any, values: Any, at: Any, width: Any) -> Any:
    """Fill element j from ``values[at:]``, where real and imaginary parts alternate."""

    def on_vector(code: VectorCode, element: Any, values: Any) -> None:
        halves = [code.load(values, 0), code.load(values, 1)]
        code.prefetch(values, 3)  # for the next strip, since the processor sees no pattern in these reads
        code.prefetch(values, 4)
        for part in range(2):
            code.store(_shuffled(code, halves, list(range(part, 2 * code.lanes, 2))), element, part)

    def on_lanes(code: VectorCode, element: Any, values: Any, width: Any) -> None:
        for part in range(2):
            code.store(code.constant(0.0), element, part)
        with cgutils.for_range(code.builder, width) as loop:
            for part in range(2):
                number = code.builder.load(_in_array(code, values, loop.index, part))
                code.builder.store(number, _in_element(code, element, loop.index, part))

    return _element_move(strip, values, on_vector, on_lanes)


@intrinsic
def store_element(_: Any, strip: Any, j: Any, values: Any, at: Any, width: Any) -> Any:
    """The inverse of ``load_element``."""

    def on_vector(code: VectorCode, element: Any, values: Any) -> None:
        parts = [code.load(element, 0), code.load(element, 1)]
        in_turn = [lane + part * code.lanes for lane in range(code.lanes) for part in range(2)]
        code.store(_shuffled(code, parts, in_turn[: code.lanes]), values, 0)
        code.store(_shuffled(code, parts, in_turn[code.lanes :]), values, 1)

    def on_lanes(code: VectorCode, element: Any, values: Any, width: Any) -> None:
        with cgutils.for_range(code.builder, width) as loop:
            for part in range(2):
                number = code.builder.load(_in_element(code, element, loop.index, part))
                code.builder.store(number, _in_array(code, values, loop.index, part))

    return _element_move(strip, values, on_vector, on_lanes)


@intrinsic
def scale_element(_: Any, strip: Any, j: Any, weights: Any, at: Any, width: Any) -> Any:
    """Multiply element j by the real ``weights[at:]``."""

    def on_vector(code: VectorCode, element: Any, weights: Any) -> None:
        code.prefetch(weights, 2)
        for part in range(2):
            code.store(code.builder.fmul(code.load(element, part), code.load(weights)), element, part)

    def on_lanes(code: VectorCode, element: Any, weights: Any, width: Any) -> None:
        builder = code.builder
        with cgutils.for_range(builder, width) as loop:
            weight = builder.load(code.advance(weights, loop.index))
            for part in range(2):
                place = _in_element(code, element, loop.index, part)
                builder.store(builder.fmul(builder.load(place), weight), place)

    return _element_move(strip, weights, on_vector, on_lanes)


@intrinsic
def transpose_tile(_: Any, source: Any, at: Any, step: Any, target: Any, to: Any, to_step: Any) -> Any:
    """``target[to + i * to_step + j] = source[at + j * step + i]`` on a square of ``TILE`` x ``TILE`` numbers.

    The target may have a higher precision than the source.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector_bytes = [TILE * signature.args[index].dtype.bitwidth // 8 for index in (0, 3)]
        code = VectorCode(context, builder, signature, arguments, vector_bytes[0])
        source, at, step, target, to, to_step = code.arguments
        rows = [code.load(code.advance(code.advance(source, at), step, j)) for j in range(TILE)]
        # So many perfect shuffles of the rows transpose them.
        in_turn = [lane + part * TILE for lane in range(TILE) for part in range(2)]
        for _ in range(TILE.bit_length() - 1):
            pairs = zip(rows[: TILE // 2], rows[TILE // 2 :], strict=True)
            rows = [_shuffled(code, pair, lanes) for pair in pairs for lanes in (in_turn[:TILE], in_turn[TILE:])]
        wide = ir.VectorType(context.get_value_type(signature.args[3].dtype), TILE)
        for i, row in enumerate(rows):
            place = builder.bitcast(code.advance(code.advance(target, to), to_step, i), wide.as_pointer())
            builder.store(row if wide == code.type else builder.fpext(row, wide), place, align=vector_bytes[1] // TILE)

    index = types.intp
    return types.void(source, index, index, target, index, index), emit


@intrinsic
def pair_element(_: Any, strip: Any, k: Any, negative: Any, halves: Any) -> Any:
    """Set element k to A + iB, and element ``negative`` to conj(A) + i conj(B).

    ``halves`` holds four vectors for each k: the real parts of A and of B, and then their imaginary parts.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments, STRIP_BYTES)
        strip, k, negative, halves = code.arguments
        halves = code.advance(halves, k, 4 * code.lanes)
        a_real, b_real, a_imag, b_imag = (code.load(halves, index) for index in range(4))
        element = code.advance(strip, k, 2 * code.lanes)
        code.store(builder.fsub(a_real, b_imag), element, 0)
        code.store(builder.fadd(b_real, a_imag), element, 1)
        element = code.advance(strip, negative, 2 * code.lanes)
        code.store(builder.fadd(a_real, b_imag), element, 0)
        code.store(builder.fsub(b_real, a_imag), element, 1)

    return types.void(strip, types.intp, types.intp, halves), emit
