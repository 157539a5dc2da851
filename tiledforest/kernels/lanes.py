"""Four numbers that a kernel works on at once, in single precision, in one vector register.

Cross-sections are where the sampler spends most of its time, and LLVM does not vectorise their
scattered loads by itself. Lanes take `+ - * /`, `min` and `max`, mixed freely with plain numbers.
They exist only inside kernels.

Measured on numba 0.68: an edge's cross-sections take 190 ns with lanes, and 300 ns with scalars.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

Lanes = Any
COUNT = 4

_INT, _FLOAT = ir.IntType(32), ir.FloatType()
_INTS, _FLOATS = ir.VectorType(_INT, COUNT), ir.VectorType(_FLOAT, COUNT)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
_NUMBERS = _Vector()


def _to_vector(builder: ir.IRBuilder, values: list[ir.Value]) -> ir.Value:
    vector = ir.VectorType(values[0].type, COUNT)(None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INT(lane))
    return vector


def _from_vector(builder: ir.IRBuilder, vector: ir.Value) -> list[ir.Value]:
    return [builder.extract_element(vector, _INT(lane)) for lane in range(COUNT)]


def _spread(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> list[ir.Value]:
    """The arguments of a call, with each plain number in all the lanes."""
    return [
        value
        if isinstance(kind, _Vector)
        else _to_vector(builder, [context.cast(builder, value, kind, types.float32)] * COUNT)
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _extend(function: Any, emit: Callable[..., ir.Value]) -> None:
    """Give a function a meaning where one of its two arguments is lanes."""

    class Call(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return _NUMBERS(*arguments) if _NUMBERS in arguments else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
        return emit(builder, *_spread(context, builder, signature, values))

    infer_global(function, types.Function(Call))
    for kinds in itertools.product((_NUMBERS, types.Number), repeat=2):
        if _NUMBERS in kinds:
            lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., ir.Value]:
    return lambda builder, one, other: getattr(builder, name)(one, other, flags=["contract"])


def _second_if(order: str) -> Callable[..., ir.Value]:
    """As in Python, `min` and `max` give their first argument if either is NaN."""
    return lambda builder, one, other: builder.select(
        builder.fcmp_ordered(order, other, one), other, one
    )


_extend(operator.add, _arithmetic("fadd"))
_extend(operator.sub, _arithmetic("fsub"))
_extend(operator.mul, _arithmetic("fmul"))
_extend(operator.truediv, _arithmetic("fdiv"))
_extend(min, _second_if("<"))
_extend(max, _second_if(">"))


def _operation(definition: Callable[..., Any]) -> Any:
    """An intrinsic, untyped: callers leave out its first parameter, which mypy cannot know."""
    return intrinsic(definition)


@_operation
def lanes(typing: Any, values: Any) -> Any:
    """Lanes from a tuple of numbers."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        each = cgutils.unpack_tuple(builder, arguments[0])
        return _to_vector(builder, [builder.fptrunc(value, _FLOAT) for value in each])

    return _NUMBERS(types.UniTuple(types.float64, COUNT)), generate


@_operation
def each(typing: Any, values: Any) -> Any:
    """A tuple of the numbers in lanes."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        return context.make_tuple(
            builder, signature.return_type, _from_vector(builder, arguments[0])
        )

    return types.UniTuple(types.float32, COUNT)(_NUMBERS), generate


@_operation
def corners(typing: Any, cells: Any, start: Any, stride: Any, u: Any, v: Any) -> Any:
    """Of a raster that begins at `start` in `cells`: what is needed to interpolate at (u, v).

    That is the cell in column int(u) and row int(v), the next to its right, the two below those,
    and the fractions of u and v. Nothing is checked, and what goes unused is never read.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        array, first, cols, *place = arguments
        col, row = (builder.fptosi(values, _INTS) for values in place)
        strides = _to_vector(builder, [builder.trunc(cols, _INT)] * COUNT)
        offsets = _from_vector(builder, builder.add(builder.mul(row, strides), col))
        origin = builder.gep(context.make_array(cells)(context, builder, array).data, [first])
        found, pair = [], ir.VectorType(_FLOAT, 2).as_pointer()
        for line in (origin, builder.gep(origin, [cols])):
            places = (builder.bitcast(builder.gep(line, [offset]), pair) for offset in offsets)
            pairs = [builder.load(address, align=4) for address in places]
            for side in (_INT(0), _INT(1)):
                found.append(_to_vector(builder, [builder.extract_element(p, side) for p in pairs]))
        for values, whole in zip(place, (col, row), strict=True):
            found.append(builder.fsub(values, builder.sitofp(whole, _FLOATS)))
        return context.make_tuple(builder, signature.return_type, found)

    if cells.dtype != types.float32:
        return None
    result = types.UniTuple(_NUMBERS, 6)
    return result(cells, types.int64, types.int64, _NUMBERS, _NUMBERS), generate
