"""A number type for Numba that holds one value from each of LANES problems (cells, maps) in vector registers.

The compiler does not vectorise a root finder or a tridiagonal solve across cells by itself. With this type
a kernel is written as if for one cell and runs for LANES. Lanes are real or complex, and take + - * / with
each other and with plain numbers, which adopt their precision. Comparisons give masks, for `where`,
`any_lane`, &, | and ~. All lanes run the same instructions, so no cell's result depends on the others.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from velproj.kernels.compiled import inlined

LANES = 8
# The only liberty that the compiler has: to fuse a product with a sum.
_FUSE = ("contract",)

Real = Any
Complex = Any
Mask = Any

intrinsic: Any = extending.intrinsic  # its type hints do not know that calls leave out the context


class LanesType(types.Type):
    """`parts` vectors of `dtype`: one for real numbers and masks, two for complex numbers."""

    def __init__(self, dtype: types.Type, parts: int) -> None:
        self.dtype, self.parts = dtype, parts
        super().__init__(f"Lanes({dtype}, {parts})")


_MASK = LanesType(types.boolean, 1)


def _vector(dtype: Any) -> ir.VectorType:
    element = {types.boolean: ir.IntType(1), types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
    return ir.VectorType(element[dtype], LANES)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.LiteralStructType([_vector(lanes.dtype)] * lanes.parts))


def _split(context: Any, builder: Any, value: Any, kind: types.Type, dtype: types.Type) -> list[Any]:
    """The vectors of a value. A plain number is repeated in every lane."""
    if isinstance(kind, LanesType):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    empty = _vector(dtype)(None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, dtype), ir.IntType(32)(0))
    return [builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))]


def _precision(kinds: Any) -> Any:
    found = {kind.dtype for kind in kinds if isinstance(kind, LanesType)}
    return (found - {types.boolean} or found).pop()


def _lower(build: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for a function from the vectors of each argument to those of the result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dtype = _precision(signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        parts = build(builder, *(_split(context, builder, value, kind, dtype) for value, kind in pairs))
        return cgutils.make_anonymous_struct(builder, parts)

    return generate


def _define(symbols: list[Any], build: Callable[..., Any], result: types.Type | None = None) -> None:
    """Give lanes a binary operator."""

    def infer(left: types.Type, right: types.Type) -> types.Type | None:
        kinds = (left, right)
        if not all(isinstance(kind, LanesType | types.Float | types.Integer) for kind in kinds):
            return None
        lanes = [kind for kind in kinds if isinstance(kind, LanesType)]
        return (result or max(lanes, key=lambda kind: kind.parts)) if lanes else None

    for symbol in symbols:
        type_callable(symbol)(lambda context: infer)
        for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
            lower_builtin(symbol, *kinds)(_lower(build))


def _multiply(builder: Any, left: Any, right: Any) -> list[Any]:
    products = [builder.fmul(a, b, flags=_FUSE) for a in left for b in right]
    if len(products) < 4:
        return products
    return [
        builder.fsub(products[0], products[3], flags=_FUSE),
        builder.fadd(products[1], products[2], flags=_FUSE),
    ]


def _divide(builder: Any, left: Any, right: Any) -> list[Any]:
    (divisor,) = right
    return [builder.fdiv(part, divisor) for part in left]


def _partwise(instruction: str, *options: str, **keywords: Any) -> Callable[..., Any]:
    return lambda builder, left, right: [
        getattr(builder, instruction)(*options, a, b, **keywords) for a, b in zip(left, right, strict=True)
    ]


_define([operator.add, operator.iadd], _partwise("fadd", flags=_FUSE))
_define([operator.sub, operator.isub], _partwise("fsub", flags=_FUSE))
_define([operator.mul, operator.imul], _multiply)
_define([operator.truediv], _divide)
_define([operator.and_, operator.iand], _partwise("and_"))
_define([operator.or_, operator.ior], _partwise("or_"))
for _sign, _name in {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq"}.items():
    _define([getattr(operator, _name)], _partwise("fcmp_ordered", _sign), _MASK)


def _define_unary(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda value: value if isinstance(value, LanesType) else None)
    lower_builtin(symbol, LanesType)(
        _lower(lambda builder, parts: [getattr(builder, instruction)(part) for part in parts])
    )


_define_unary(operator.neg, "fneg")
_define_unary(operator.invert, "not_")


def _call(name: str, builder: Any, *arguments: Any) -> list[Any]:
    """Call one of LLVM's functions of real numbers."""
    vectors = [vector for (vector,) in arguments]
    bits = 32 if vectors[0].type.element == ir.FloatType() else 64
    kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    declared = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f{bits}")
    return [builder.call(declared, vectors)]


def _function(name: str) -> Any:
    return intrinsic(lambda context, value: (value(value), _lower(partial(_call, name))))


sqrt = _function("sqrt")
log = _function("log")
absolute = _function("fabs")


@intrinsic
def pair(context: Any, x: Any, y: Any) -> Any:
    """x + iy."""
    return LanesType(_precision((x, y)), 2)(x, y), _lower(lambda builder, x, y: x + y)


@intrinsic
def real(context: Any, value: Any) -> Any:
    """The real, or eastward, part."""
    return LanesType(value.dtype, 1)(value), _lower(lambda builder, parts: parts[:1])


@intrinsic
def imag(context: Any, value: Any) -> Any:
    """The imaginary, or northward, part."""
    return LanesType(value.dtype, 1)(value), _lower(lambda builder, parts: parts[1:])


@intrinsic
def full_like(context: Any, like: Any, number: Any) -> Any:
    """Lanes of the same type, with the number in every part."""
    return like(like, number), _lower(lambda builder, like, number: number * len(like))


@intrinsic
def repeat(context: Any, number: Any) -> Any:
    """Real float64 lanes that all hold the number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = _split(context, builder, arguments[0], signature.args[0], types.float64)
        return cgutils.make_anonymous_struct(builder, parts)

    return LanesType(types.float64, 1)(number), generate


@intrinsic
def multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c for real lanes, in one instruction where the processor has it."""
    return LanesType(_precision((a, b, c)), 1)(a, b, c), _lower(partial(_call, "fmuladd"))


@intrinsic
def if_positive(context: Any, test: Any, yes: Any, no: Any) -> Any:
    """`where(test > 0, yes, no)` for real lanes, of which both choices may be plain numbers."""

    def build(builder: Any, test: Any, yes: Any, no: Any) -> list[Any]:
        return [builder.select(builder.fcmp_ordered(">", test[0], test[0].type(None)), yes[0], no[0])]

    return LanesType(_precision((test, yes, no)), 1)(test, yes, no), _lower(build)


@intrinsic
def where(context: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane. One of the choices may be a plain number, which then fills every part."""
    result = yes if isinstance(yes, LanesType) else no

    def build(builder: Any, mask: Any, yes: Any, no: Any) -> list[Any]:
        return [builder.select(mask[0], yes[part], no[part]) for part in (0, -1)[: result.parts]]

    return result(mask, yes, no), _lower(build)


@intrinsic
def any_lane(context: Any, mask: Any) -> Any:
    """Whether the mask is true in at least one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.extract_value(arguments[0], 0), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    rows = builder.bitcast(array.data, _vector(kind.dtype).as_pointer())
    if isinstance(index_kind, types.Integer):
        return [builder.gep(rows, [context.cast(builder, arguments[1], index_kind, types.intp)])]
    shape = cgutils.unpack_tuple(builder, array.shape)
    given = cgutils.unpack_tuple(builder, arguments[1])
    index = [context.cast(builder, *item, types.intp) for item in zip(given, index_kind, strict=True)]
    zero = shape[0].type(0)
    row = zero
    for axis, size in enumerate(shape[:-1]):
        position = index[axis] if axis < len(index) else zero
        position = builder.select(builder.icmp_signed("==", size, size.type(1)), zero, position)
        row = builder.add(builder.mul(row, size), position)
    return [builder.gep(rows, [builder.add(row, row.type(part))]) for part in range(kind.ndim - len(index))]


def _element(array: types.Array, index: Any) -> LanesType:
    bare = isinstance(index, types.Integer)
    parts = array.ndim - (1 if bare else len(index))
    if array.layout != "C" or parts not in ((1,) if bare else (1, 2)):
        raise TypeError("lanes lie along the last axis of a C-ordered array")
    return LanesType(array.dtype, parts)


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """array[index]: real if that has the shape (LANES,), complex if (2, LANES).

    The index is a row, or a tuple in which axes of size 1 broadcast. Bounds are not checked.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return cgutils.make_anonymous_struct(builder, [builder.load(at, align=4) for at in addresses])

    return _element(array, index)(array, index), generate


@intrinsic
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value, the reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for part, address in enumerate(_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_value(arguments[2], part), address, align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if value == _element(array, index) else None


@intrinsic
def copy_lanes(context: Any, source: Any, source_start: Any, target: Any, target_start: Any) -> Any:
    """Copy LANES adjacent values between two C-ordered arrays of one type, by flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origin, destination = (
            builder.gep(
                context.make_array(signature.args[at])(context, builder, arguments[at]).data,
                [arguments[at + 1]],
            )
            for at in (0, 2)
        )
        pointer = _vector(source.dtype).as_pointer()
        builder.store(
            builder.load(builder.bitcast(origin, pointer), align=4),
            builder.bitcast(destination, pointer),
            align=4,
        )
        return context.get_dummy_value()

    matching = source.dtype == target.dtype and source.layout == target.layout == "C"
    return (types.none(source, types.intp, target, types.intp), generate) if matching else None


@inlined
def maximum(value: Real, least: Real) -> Real:
    """The greater of the two. NaN in the first stays NaN."""
    return where(value < least, least, value)


@inlined
def minimum(value: Real, most: Real) -> Real:
    """The lesser of the two. NaN in the first stays NaN."""
    return where(value > most, most, value)


@inlined
def finite(value: Real) -> Mask:
    """Neither NaN nor infinite."""
    return absolute(value) < math.inf


@inlined
def turn(value: Complex) -> Complex:
    """i times the value: a quarter turn anticlockwise."""
    return pair(-imag(value), real(value))


@inlined
def dot(left: Complex, right: Complex) -> Real:
    """The scalar product, Re(left conj(right))."""
    return real(left) * real(right) + imag(left) * imag(right)


@inlined
def magnitude(value: Complex) -> Real:
    """The length of a vector."""
    return sqrt(dot(value, value))


@inlined
def reciprocal(value: Complex) -> Complex:
    """1 / value."""
    return pair(real(value), -imag(value)) * (1.0 / dot(value, value))


@inlined
def squares(value: Complex) -> Complex:
    """Each part squared, as for the variances of two components."""
    return pair(real(value) * real(value), imag(value) * imag(value))


@inlined
def roots(value: Complex) -> Complex:
    """The square root of each part."""
    return pair(sqrt(real(value)), sqrt(imag(value)))
