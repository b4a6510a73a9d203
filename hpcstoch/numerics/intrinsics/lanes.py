"""Eight doubles as one value of a compiled kernel, for the same arithmetic on eight problems at once.

``load`` gives such a value. It has the operators + - * /, with its like or with a float, and stays in registers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import lower_builtin, register_model, type_callable

from hpcstoch.numerics.intrinsics.vector_code import intrinsic

#: The same on every processor. One with narrower registers takes several for a value.
LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

#: For annotations.
Lanes = Any


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_LANES_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """To the element of the first argument at the second. Indices that are left out at the end are 0."""
    array_type, index_types = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    given = zip(cgutils.unpack_tuple(builder, arguments[1]), index_types, strict=True)
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    indices += [cgutils.intp_t(0)] * (array_type.ndim - len(indices))
    element = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(element, ir.VectorType(context.get_value_type(array_type.dtype), LANES).as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES_TYPE:
        return value
    number = context.cast(builder, value, kind, types.float64)
    vector = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, number, cgutils.int32_t(lane))
    return vector


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers along the last axis from the tuple ``index`` on. They may be in single precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_pointer(context, builder, signature, arguments), align=array.dtype.bitwidth // 8)
        return builder.fpext(vector, _VECTOR) if array.dtype == types.float32 else vector

    return _LANES_TYPE(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Put ``value`` where ``load`` finds it, in an array of doubles. A number goes into all lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_vector(context, builder, arguments[2], value)
        builder.store(vector, _pointer(context, builder, signature, arguments), align=array.dtype.bitwidth // 8)

    return types.void(array, index, value), emit


@intrinsic
def in_all_lanes(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], number)

    return _LANES_TYPE(number), emit


@intrinsic
def positive_or_nan(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_positive = builder.fcmp_ordered(">", arguments[0], _VECTOR([0.0] * LANES))
        return builder.select(is_positive, arguments[0], _VECTOR([float("nan")] * LANES))

    return _LANES_TYPE(value), emit


def _define(function: Callable[..., Any], instruction: str) -> None:
    """Give Numba the operator ``function`` where a side is lanes."""
    sides = [(_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)]

    def result_type(left: Any, right: Any) -> Any:
        return _LANES_TYPE if any(isinstance(left, one) and isinstance(right, other) for one, other in sides) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_as_vector(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)]
        return getattr(builder, instruction)(*operands, flags=("contract",))  # products and sums may fuse

    type_callable(function)(lambda _: result_type)
    for pair in sides:
        lower_builtin(function, *pair)(emit)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
