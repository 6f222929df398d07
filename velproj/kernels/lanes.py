"""A Numba type that holds one float64 from each of several independent problems, in SIMD registers.

LLVM does not vectorise short loops with indirect addresses reliably, so the vector is spelled out here. It
has the operators + - * /, with a number allowed on either side. Lanes never mix, so what one lane computes
does not depend on the others. Arrays of lanes are C-contiguous float64 with the shape (n, LANES).
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 8

intrinsic: Any = extending.intrinsic  # its stubs take the typing context for an argument of the call

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class LanesType(types.Type):
    """LANES float64 values."""


_lanes = LanesType("lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, a number being repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _lanes:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        vectors.append(value)
    return vectors


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (
        types.float64,
        2,
        "C",
    )


def _call(builder: Any, name: str, vectors: list[Any]) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, vectors)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """array[row], with no check of bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_lanes(array, row), generate) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """array[row] = value, with no check of bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, row, _lanes), generate) if _holds_lanes(array) else None


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _lanes(number), lambda *call: _vectors(*call)[0]


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has it."""
    return _lanes(a, b, c), lambda *call: _call(call[1], "fmuladd", _vectors(*call))


@intrinsic
def square_root(_: Any, a: Any) -> Any:
    """The square root of each lane."""
    return _lanes(a), lambda *call: _call(call[1], "sqrt", _vectors(*call))


@intrinsic
def if_positive(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where test > 0, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tested, first, second = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", tested, _VECTOR(None)), first, second)

    return _lanes(test, then, otherwise), generate


def _define(operations: list[Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanes(a, b), lambda *call: getattr(call[1], instruction)(*_vectors(*call))

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the signature of the lambda
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None

    for operation in operations:
        overload(operation)(choose)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul], "fmul")
_define([operator.truediv], "fdiv")
