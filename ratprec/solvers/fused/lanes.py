"""A SIMD number for numba: eight doubles, one per shift, that fill a cache line.

`load` reads a row of an (N, 8) array as one such number, and an entry of an (N,) array as a plain
float. So each kernel is written once, as for one system, and compiles for both.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ..._types import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def empty(rows: int, width: int) -> Array:
    """Storage for ``width`` (1 or WIDTH) vectors, aligned so that no row straddles two cache lines."""
    raw = np.empty(rows * width + WIDTH)
    start = -raw.ctypes.data // 8 % WIDTH
    return raw[start : start + rows * width].reshape((rows, width) if width > 1 else rows)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    if array_type.ndim == 2:
        data = builder.bitcast(data, _VECTOR.as_pointer())
    return builder.gep(data, [context.cast(builder, arguments[1], index_type, types.intp)])


def _is_plain(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return (
        ((_lanes if array.ndim == 2 else types.float64)(array, row), generate) if _is_plain(array) else None
    )


@intrinsic
def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, row, value), generate) if _is_plain(array) else None


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def operate(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (_broadcast(builder, value) for value in arguments)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(left, right), generate

    @overload(symbol)
    def implementation(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if _lanes in (left, right) and {left, right} <= {_lanes, types.float64}:
            return lambda left, right: operate(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
