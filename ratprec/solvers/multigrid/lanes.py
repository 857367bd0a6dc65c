"""A SIMD number for numba: eight floats or doubles, one per shift.

`load` reads a row of an (N, 8) array as one such number, and an entry of an (N,) array as a plain
float. So each kernel is written once, as for one system, and compiles for both. A plain number takes the
precision of the lanes that it meets, two lanes meet in the higher one, and `store` rounds to its array's.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model

from ..._types import Array
from ..krylov.vectors import WIDTH as WIDTH

CACHE_LINE = 64
_ELEMENTS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}


def empty(rows: int, width: int, precision: Any = np.float64) -> Array:
    """Storage for ``width`` (1 or WIDTH) vectors, aligned so that no row straddles two cache lines."""
    raw = np.empty(rows * width + CACHE_LINE, precision)
    start = -raw.ctypes.data % CACHE_LINE // raw.itemsize
    return raw[start : start + rows * width].reshape((rows, width) if width > 1 else rows)


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        super().__init__(name=f"Lanes({element})")
        self.element = element


def _vector(element: Any) -> Any:
    return ir.VectorType(_ELEMENTS[element], WIDTH)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _vector(numba_type.element))


def _row_type(array: Any) -> Any:
    if array.layout != "C" or array.dtype not in _ELEMENTS:
        return None
    return Lanes(array.dtype) if array.ndim == 2 else array.dtype


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    if array_type.ndim == 2:
        data = builder.bitcast(data, _vector(array_type.dtype).as_pointer())
    return builder.gep(data, [context.cast(builder, arguments[1], index_type, types.intp)])


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    if given == wanted or not isinstance(wanted, Lanes):
        return context.cast(builder, value, given, wanted)
    vector = _vector(wanted.element)
    if isinstance(given, Lanes):
        return (builder.fpext if wanted.element == types.float64 else builder.fptrunc)(value, vector)
    number = context.cast(builder, value, given, wanted.element)
    first = builder.insert_element(ir.Constant(vector, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


@intrinsic
def _load(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=4)

    return None if _row_type(array) is None else (_row_type(array)(array, row), generate)


@intrinsic
def _store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rounded = _converted(context, builder, arguments[2], value, _row_type(array))
        builder.store(rounded, _row_pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return None if _row_type(array) is None else (types.void(array, row, value), generate)


@intrinsic
def _widened(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _converted(context, builder, arguments[0], value, signature.return_type)

    return (Lanes(types.float64) if isinstance(value, Lanes) else types.float64)(value), generate


def _copy_of_row(array: Array, row: int) -> Any:
    return array[row].copy()


# Under NUMBA_DISABLE_JIT the kernels run as Python, and a row is a NumPy array.
load: Any = _copy_of_row if config.DISABLE_JIT else _load
store: Any = operator.setitem if config.DISABLE_JIT else _store
widened: Any = np.float64 if config.DISABLE_JIT else _widened


def _common_type(left: Any, right: Any) -> Any:
    """None unless one is lanes and the other lanes or a float."""
    lanes = [kind for kind in (left, right) if isinstance(kind, Lanes)]
    if not lanes or not all(kind in lanes or kind in _ELEMENTS for kind in (left, right)):
        return None
    return max(lanes, key=lambda kind: kind.element.bitwidth)


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def operate(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = (_converted(context, builder, *pair, signature.return_type) for pair in pairs)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _common_type(left, right)(left, right), generate

    @overload(symbol)
    def implementation(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return None if _common_type(left, right) is None else lambda left, right: operate(left, right)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
