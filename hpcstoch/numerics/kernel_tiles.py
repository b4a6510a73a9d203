"""The compiled core of the Gaussian kernel sums.

Query points lie across the SIMD lanes, in panels three vectors wide. For a panel and a chunk of centres there are three
passes over a buffer that stays in the first-level cache: exponents (a matrix product), powers of two, and weighted sums
(another product). Both products keep twelve vectors of sums in registers, which Numba's own vectorizer does not do, so
the inner loops are written as LLVM vector code. It names no instruction set: LLVM maps it to the processor at hand.

Lanes never mix, so a query's result has the same bits whichever queries stand beside it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcstoch.jit import kernel

PACK = 4  # centres, or columns of values, that one product handles
_VECTORS = 3  # across a panel
_VECTOR_BYTES = 32
_CHUNK = 96  # centres in the buffer
_GROUP = 20  # panels that use a chunk while it is in the cache


class _Format(NamedTuple):
    mantissa_bits: int
    least_exponent: float  # lower ones are raised to this, which keeps subnormal numbers out of the sums
    polynomial: tuple[float, ...]  # Chebyshev fit of 2^f on [-1/2, 1/2], highest power first


_FORMATS = {
    64: _Format(
        52,
        -900.0,
        (
            1.0205905413765595e-07,
            1.325964524488711e-06,
            1.5252672924850737e-05,
            0.0001540343375125101,
            0.0013333558200794592,
            0.009618129193934313,
            0.05550410866465167,
            0.2402265069564034,
            0.6931471805599462,
            1.0000000000000135,
        ),
    ),  # relative error 2e-14
    32: _Format(23, -110.0, (0.00133908634, 0.00967603192, 0.0555035711, 0.240221075, 0.693147188, 1.00000008)),  # 2e-7
}
#: A total weight below this is summed again with its exponents shifted, by bytes in a number.
FAINT = {8: 2.0**-780, 4: 2.0**-60}


class _Vectors:
    """Emits LLVM code for vectors of one floating-point type."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> None:
        self.builder = builder
        self.bits = signature.args[0].dtype.bitwidth
        self.lanes = 8 * _VECTOR_BYTES // self.bits
        self.type = ir.VectorType(context.get_value_type(signature.args[0].dtype), self.lanes)
        #: The intrinsic's arguments, with each array as a pointer to its data.
        self.arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def advance(self, pointer: Any, count: Any, stride: Any = 1) -> Any:
        count, stride = (cgutils.intp_t(n) if isinstance(n, int) else n for n in (count, stride))
        return self.builder.gep(pointer, [self.builder.mul(count, stride)])

    def _slot(self, pointer: Any, index: int) -> Any:
        return self.builder.bitcast(self.advance(pointer, index, self.lanes), self.type.as_pointer())

    def load(self, pointer: Any, index: int) -> Any:
        return self.builder.load(self._slot(pointer, index), align=self.bits // 8)

    def store(self, vector: Any, pointer: Any, index: int) -> None:
        self.builder.store(vector, self._slot(pointer, index), align=self.bits // 8)

    def spread(self, pointer: Any, index: int) -> Any:
        """One number in all lanes."""
        number, lane = self.builder.load(self.advance(pointer, index)), ir.IntType(32)
        first = self.builder.insert_element(self.type(ir.Undefined), number, lane(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(lane, self.lanes)([0] * self.lanes))

    def constant(self, value: float) -> Any:
        return self.type([value] * self.lanes)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        name, kind = f"llvm.fmuladd.v{self.lanes}f{self.bits}", ir.FunctionType(self.type, [self.type] * 3)
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), [a, b, c])

    def exp2(self, exponents: list[Any]) -> list[Any]:
        """2^t for t up to about 0. The vectors advance in step, so that their latencies overlap."""
        builder, (mantissa_bits, least, polynomial) = self.builder, _FORMATS[self.bits]
        integers = ir.VectorType(ir.IntType(self.bits), self.lanes)
        floor, rounder = self.constant(least), self.constant(1.5 * 2.0**mantissa_bits)
        exponents = [builder.select(builder.fcmp_ordered(">", t, floor), t, floor) for t in exponents]
        # Adding the rounder leaves the nearest integer in the low bits, from where a shift takes it to the exponent.
        rounded = [builder.fadd(t, rounder) for t in exponents]
        fractions = [builder.fsub(t, builder.fsub(r, rounder)) for t, r in zip(exponents, rounded, strict=True)]
        powers = [self.constant(polynomial[0])] * len(fractions)
        for term in map(self.constant, polynomial[1:]):
            powers = [self.multiply_add(p, f, term) for p, f in zip(powers, fractions, strict=True)]
        scales = [builder.shl(builder.bitcast(r, integers), integers([mantissa_bits] * self.lanes)) for r in rounded]
        return [
            builder.bitcast(builder.add(builder.bitcast(power, integers), scale), self.type)
            for power, scale in zip(powers, scales, strict=True)
        ]


def _product(columns: int, adds: bool) -> Any:
    """An intrinsic for ``out[c] = start + sum_k panel[k] * table[k * stride + c]``, c < ``columns``, k < ``depth``.

    Rows of ``panel`` and ``out`` are a panel wide. If it ``adds``, the start is ``out`` itself; otherwise it is the
    table's row -1. Each array is followed by an offset into it.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Vectors(context, builder, signature, arguments)
        panel, table, out = (code.advance(*code.arguments[index : index + 2]) for index in (0, 2, 4))
        depth, stride = code.arguments[6:]
        before = code.advance(table, -1, stride)
        starts = [
            code.load(out, index) if adds else code.spread(before, index // _VECTORS)
            for index in range(columns * _VECTORS)
        ]
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, depth) as loop:
            row = code.advance(panel, loop.index, _VECTORS * code.lanes)
            vectors = [code.load(row, index) for index in range(_VECTORS)]
            for column in range(columns):
                factor = code.spread(code.advance(table, loop.index, stride), column)
                for vector, total in zip(vectors, sums[column * _VECTORS :], strict=False):
                    builder.store(code.multiply_add(vector, factor, builder.load(total)), total)
        for index, total in enumerate(sums):
            code.store(builder.load(total), out, index)

    def product(_: Any, panel: Any, a: Any, table: Any, b: Any, out: Any, c: Any, depth: Any, stride: Any) -> Any:
        return types.void(panel, types.intp, table, types.intp, out, types.intp, types.intp, types.intp), emit

    return intrinsic(product)


_exponents = _product(PACK, adds=False)
_add_1, _add_2, _add_3, _add_4 = (_product(columns, adds=True) for columns in (1, 2, 3, 4))


@intrinsic
def _weigh(_: Any, buffer: Any, pairs: Any, offsets: Any, totals: Any, at: Any) -> Any:
    """Turn ``pairs`` pairs of rows t of the buffer into 2^(t + offsets[at:]), and add them to ``totals[at:]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Vectors(context, builder, signature, arguments)
        buffer, pairs, offsets, totals, at = code.arguments
        offsets, totals = code.advance(offsets, at), code.advance(totals, at)
        with cgutils.for_range(builder, pairs) as loop:
            rows = code.advance(buffer, loop.index, 2 * _VECTORS * code.lanes)
            weights = code.exp2(
                [builder.fadd(code.load(rows, k), code.load(offsets, k % _VECTORS)) for k in range(2 * _VECTORS)]
            )
            for k, weight in enumerate(weights):
                code.store(weight, rows, k)
            for k in range(_VECTORS):
                code.store(builder.fadd(code.load(totals, k), builder.fadd(*weights[k::_VECTORS])), totals, k)

    return types.void(buffer, types.intp, offsets, totals, types.intp), emit


@kernel(inline="always")
def _aligned(size: int, like: np.ndarray) -> np.ndarray:
    """Zeros that start on a cache line."""
    space = np.zeros(size + 16, like.dtype)
    return space[(64 - np.intp(space.ctypes.data) % 64) // like.itemsize :]


@kernel
def sum_tiles(
    queries: np.ndarray, packed: np.ndarray, values: np.ndarray, offsets: np.ndarray, to_peak: bool, out: np.ndarray
) -> None:
    """Set ``out[i] = sum_j 2^(t_ij + offsets[i]) * (values[j], 1)``, where t_ij = b_j + queries[i] . c_j.

    ``packed`` (packs, 1 + dimension, PACK) holds b and then c, with b = -inf for padding, and sets the precision.
    With ``to_peak``, ``offsets[i]`` is first set to ``-max_j t_ij``.
    """
    count, dimension = queries.shape
    centres, columns = values.shape
    width = _VECTORS * _VECTOR_BYTES // packed.itemsize
    most = min(_GROUP * width, (count + width - 1) // width * width)
    buffer, shifts, totals = _aligned(_CHUNK * width, packed), _aligned(most, packed), _aligned(most, packed)
    panels, sums = _aligned(most * dimension, packed), _aligned(most * columns, packed)
    products = (columns + PACK - 1) // PACK
    for first in range(0, count, _GROUP * width):
        rows = min(most, count - first)
        for i in range(rows):
            lane = i % width
            shifts[i], totals[i] = np.inf if to_peak else offsets[first + i], 0
            for k in range(dimension):
                panels[(i - lane) * dimension + k * width + lane] = queries[first + i, k]
            for k in range(columns):
                sums[(i - lane) * columns + k * width + lane] = 0
        for sweep in range(0 if to_peak else 1, 2):
            for start in range(0, centres, _CHUNK):
                depth = min(_CHUNK, centres - start)
                for at in range(0, rows, width):
                    for j in range(0, depth, PACK):
                        pack = (start + j) * (dimension + 1) + PACK
                        _exponents(panels, at * dimension, packed, pack, buffer, j * width, dimension, PACK)
                    if sweep == 0:
                        for j in range(depth):
                            for lane in range(width):
                                shifts[at + lane] = min(shifts[at + lane], -buffer[j * width + lane])
                        continue
                    _weigh(buffer, (depth + 1) // 2, shifts, totals, at)  # type: ignore[call-arg]
                    column = 0
                    for left in range(products, 0, -1):  # even shares: a narrow product waits on its own sums
                        share = PACK if columns - column > (PACK - 1) * left else (columns - column) // left
                        source, target = start * columns + column, at * columns + column * width
                        if share == 4:
                            _add_4(buffer, 0, values, source, sums, target, depth, columns)
                        elif share == 3:
                            _add_3(buffer, 0, values, source, sums, target, depth, columns)
                        elif share == 2:
                            _add_2(buffer, 0, values, source, sums, target, depth, columns)
                        else:
                            _add_1(buffer, 0, values, source, sums, target, depth, columns)
                        column += share
        for i in range(rows):
            lane = i % width
            offsets[first + i], out[first + i, columns] = shifts[i], totals[i]
            for k in range(columns):
                out[first + i, k] = sums[(i - lane) * columns + k * width + lane]
