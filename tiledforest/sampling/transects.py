"""Read several points of a line from a raster at once, in the processor's vector registers.

This is where the sampler spends most of its time. LLVM does not vectorise the scattered loads of
a plain loop, so the instructions are spelt out here, for any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tiledforest.jit import inlined_kernel
from tiledforest.sampling.records import Record

LANES = 8
INT, FLOAT = ir.IntType(32), ir.FloatType()
INTS, FLOATS = ir.VectorType(INT, LANES), ir.VectorType(FLOAT, LANES)


def _vector(builder: ir.IRBuilder, values: list[ir.Value]) -> ir.Value:
    """The values in the first lanes, and the last of them in all the others."""
    vector = ir.VectorType(values[0].type, LANES)(None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, values[min(lane, len(values) - 1)], INT(lane))
    return vector


def _between(builder: ir.IRBuilder, first: ir.Value, last: ir.Value, share: ir.Value) -> ir.Value:
    step = builder.fmul(share, builder.fsub(last, first), flags=["contract"])
    return builder.fadd(first, step, flags=["contract"])


def _along_row(builder: ir.IRBuilder, places: list[ir.Value], share: ir.Value) -> ir.Value:
    """Between the value at each place in memory and the one after it."""
    pair = ir.VectorType(FLOAT, 2).as_pointer()
    pairs = [builder.load(builder.bitcast(place, pair), align=4) for place in places]
    left, right = ([builder.extract_element(each, INT(k)) for each in pairs] for k in (0, 1))
    return _between(builder, _vector(builder, left), _vector(builder, right), share)


def _is_within(builder: ir.IRBuilder, values: ir.Value, limit: ir.Value) -> ir.Value:
    positive = builder.fcmp_ordered(">=", values, FLOATS(None))
    return builder.and_(positive, builder.fcmp_ordered("<", values, limit))


@intrinsic
def _bilinear(typing: Any, cells: Any, start: Any, stride: Any, line: Any, steps: Any) -> Any:
    """Values at (u + step du, v + step dv), where `line` is (u, v, du, dv, last u, last v)."""
    if cells.dtype != types.float32 or steps.dtype != types.float64 or len(steps) > LANES:
        return None

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        array, first, cols = arguments[:3]
        numbers, along = (
            [builder.fptrunc(value, FLOAT) for value in cgutils.unpack_tuple(builder, values)]
            for values in arguments[3:]
        )
        u, v, du, dv, last_u, last_v = (_vector(builder, [number]) for number in numbers)
        u = builder.fadd(u, builder.fmul(_vector(builder, along), du))
        v = builder.fadd(v, builder.fmul(_vector(builder, along), dv))
        inside = builder.and_(_is_within(builder, u, last_u), _is_within(builder, v, last_v))
        u, v = (builder.select(inside, lanes, FLOATS(None)) for lanes in (u, v))
        col, row = builder.fptosi(u, INTS), builder.fptosi(v, INTS)
        rightwards = builder.fsub(u, builder.sitofp(col, FLOATS))
        downwards = builder.fsub(v, builder.sitofp(row, FLOATS))
        offsets = builder.add(builder.mul(row, _vector(builder, [builder.trunc(cols, INT)])), col)

        origin = builder.gep(context.make_array(cells)(context, builder, array).data, [first])
        lanes = [INT(lane) for lane in range(len(steps))]
        upper = [builder.gep(origin, [builder.extract_element(offsets, lane)]) for lane in lanes]
        lower = [builder.gep(place, [cols]) for place in upper]
        above, below = (_along_row(builder, places, rightwards) for places in (upper, lower))
        found = builder.select(inside, _between(builder, above, below, downwards), FLOATS(np.nan))
        found = builder.fpext(found, ir.VectorType(ir.DoubleType(), LANES))
        return context.make_tuple(
            builder, steps, [builder.extract_element(found, k) for k in lanes]
        )

    return steps(cells, types.int64, types.int64, types.UniTuple(types.float64, 6), steps), generate


@inlined_kernel
def transect(
    cells: np.ndarray, page: Record, x: float, y: float, dx: float, dy: float, steps: tuple
) -> tuple:
    """What `interpolate` gives, in single precision, at up to 8 steps of (dx, dy) from (x, y)."""
    u, v = x * page.per_cell + page.origin_col, y * page.per_cell + page.origin_row
    line = u, v, dx * page.per_cell, dy * page.per_cell, page.last_col, page.last_row
    stride = page.cols if page.rows > 1 else 0  # a point outside reads the first cells instead
    return _bilinear(cells, page.offset, stride, line, steps)  # type: ignore[call-arg]
