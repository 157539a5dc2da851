"""The layers of a convolutional network, on rasters whose last axis is the channel.

LLVM does not keep a block of sums in registers by itself, so that step is written in its terms.
A runtime for neural networks would be no quicker, and ONNX's reports to its maker by default.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tiledforest.kernels.jit import kernel

GROUP = 16  # outputs that are summed at once: two registers of AVX2...
RUN = 6  # ...for each of this many cells, which leaves four registers for the operands

_INT, _LONG = ir.IntType(32), ir.IntType(64)
_SUMS = ir.VectorType(ir.FloatType(), GROUP)


def _run_of_sums(typing: Any, source: Any, weights: Any, out: Any, layout: Any, leak: Any) -> Any:
    """Write `GROUP` outputs of `RUN` cells, with the negative ones times `leak`.

    `weights` are the biases, and then a group for each value under the kernel. `layout` counts
    floats: in `source` the first, the steps to the next cell and row, the rows, and the values in
    each; then in `out` the first, and the step to the next cell.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        values, groups, results = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], arguments, strict=False)
        )
        first, stride, row_stride, rows, count, start, step = cgutils.unpack_tuple(
            builder, arguments[3]
        )

        def at(pointer: Any, index: Any, scale: Any) -> Any:
            return builder.gep(pointer, [builder.mul(index, scale)])

        def group(pointer: Any) -> Any:
            return builder.bitcast(pointer, _SUMS.as_pointer())

        def broadcast(value: Any) -> Any:
            one = builder.insert_element(_SUMS(None), value, _INT(0))
            return builder.shuffle_vector(one, one, ir.VectorType(_INT, GROUP)(None))

        biases = builder.load(group(groups), align=4)
        sums = [cgutils.alloca_once_value(builder, biases) for _ in range(RUN)]
        with cgutils.for_range(builder, rows) as row:
            line = at(builder.gep(values, [first]), row.index, row_stride)
            own = at(
                builder.gep(groups, [_LONG(GROUP)]), builder.mul(row.index, count), _LONG(GROUP)
            )
            with cgutils.for_range(builder, count) as tap:
                weight = builder.load(group(at(own, tap.index, _LONG(GROUP))), align=4)
                for cell, total in enumerate(sums):
                    value = builder.load(builder.gep(at(line, _LONG(cell), stride), [tap.index]))
                    term = builder.fmul(broadcast(value), weight, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), term, flags=["contract"]), total
                    )
        slope = broadcast(arguments[4])
        for cell, total in enumerate(map(builder.load, sums)):
            less = builder.fmul(total, slope)
            total = builder.select(builder.fcmp_ordered(">", total, less), total, less)
            builder.store(
                total, group(at(builder.gep(results, [start]), _LONG(cell), step)), align=4
            )

    return types.void(source, weights, out, types.UniTuple(types.int64, 7), types.float32), generate


_sum_run: Any = intrinsic(_run_of_sums)


@kernel
def _convolve(
    source: np.ndarray, weights: np.ndarray, size: int, leak: float, out: np.ndarray
) -> None:
    (_, source_cols, inputs), (rows, cols, outputs) = source.shape, out.shape
    stride, margin = 2 - size % 2, 1 - (size - 1) // 2
    for row in range(rows - 2):
        for run in range(0, cols - 2, RUN):
            col = min(run, cols - 2 - RUN)
            first = ((stride * row + margin) * source_cols + stride * col + margin) * inputs
            reading = first, stride * inputs, source_cols * inputs, size, size * inputs
            for group in range(len(weights)):
                writing = ((row + 1) * cols + col + 1) * outputs + group * GROUP, outputs
                _sum_run(source, weights[group], out, reading + writing, leak)


def empty_with_border(rows: int, cols: int, channels: int) -> np.ndarray:
    """An empty raster in a border of zeros, as all here are."""
    raster = np.empty((rows + 2, cols + 2, channels), np.float32)
    raster[0] = raster[-1] = raster[:, 0] = raster[:, -1] = 0
    return raster


def convolve(
    source: np.ndarray, weights: np.ndarray, biases: np.ndarray, leak: float
) -> np.ndarray:
    """`weights` are by row, column, input and output. A kernel of even size halves the raster."""
    size, outputs = len(weights), len(biases)
    rows, cols = ((side - 2) // (2 - size % 2) for side in source.shape[:2])
    if cols < RUN or outputs % GROUP or source.shape[2] != weights.shape[2]:
        raise ValueError(f"weights of shape {weights.shape} do not suit a raster of {source.shape}")
    table = np.vstack([biases, weights.reshape(-1, outputs)], dtype=np.float32)
    groups = np.ascontiguousarray(table.reshape(len(table), -1, GROUP).swapaxes(0, 1))
    _convolve(source, groups, size, leak, out := empty_with_border(rows, cols, outputs))
    return out


@kernel
def add_enlarged(coarse: np.ndarray, fine: np.ndarray) -> None:
    """Add each cell to the four that lie in it."""
    for row in range(1, len(fine) - 1):
        for col in range(1, fine.shape[1] - 1):
            added, own = coarse[(row + 1) // 2, (col + 1) // 2], fine[row, col]
            for channel in range(len(own)):
                own[channel] += added[channel]
