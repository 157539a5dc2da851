"""The layers of a convolutional network, on rasters whose last axis is the channel.

LLVM does not keep a block of sums in registers by itself, so that step is written in its terms.
Kernels of 3 x 3 take half the multiplications by Winograd's F(4, 3) down the columns, as in "Fast
algorithms for convolutional neural networks" (Lavin and Gray, 2016).
A runtime for neural networks would be no quicker, and ONNX's reports to its maker by default.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tiledforest.kernels.jit import allocating_kernel, inlined_kernel, kernel

GROUP = 16  # outputs that are summed at once: two registers of AVX2...
RUN = 6  # ...for each of this many cells, which leaves four registers for the operands
ROWS = 4  # of output that F(4, 3) gives at once, from two more of input

# A polynomial's values at these points and at infinity: for three taps, four outputs, six inputs.
_TAPS, _OUTPUTS, _INPUTS = (
    np.vstack([np.vander([0, 1, -1, 2, -2], count, increasing=True), np.eye(count)[-1]])
    for count in (3, ROWS, ROWS + 2)
)
_BEFORE, _AFTER = np.linalg.inv(_INPUTS).T.astype("f4", "C"), _OUTPUTS.T.astype("f4", "C")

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


@inlined_kernel
def _convolve_row(
    source: np.ndarray, row: int, weights: np.ndarray, shape: Any, leak: float, out: np.ndarray
) -> None:
    """One row of output, from the source's rows from `row` on. `shape` is that of the kernel."""
    (_, source_cols, inputs), (cols, outputs), (height, width) = source.shape, out.shape, shape
    stride, margin = 2 - width % 2, 1 - (width - 1) // 2
    for run in range(0, cols - 2, RUN):
        col = min(run, cols - 2 - RUN)
        first = (row * source_cols + stride * col + margin) * inputs
        reading = first, stride * inputs, source_cols * inputs, height, width * inputs
        for group in range(len(weights)):
            writing = (col + 1) * outputs + group * GROUP, outputs
            _sum_run(source, weights[group], out, reading + writing, leak)


@kernel
def _convolve(
    source: np.ndarray, weights: np.ndarray, size: int, leak: float, out: np.ndarray
) -> None:
    for row in range(len(out) - 2):
        first = (2 - size % 2) * row + 1 - (size - 1) // 2
        _convolve_row(source, first, weights, (size, size), leak, out[row + 1])


@kernel
def _mix(shares: np.ndarray, rows: np.ndarray, leak: float, out: np.ndarray) -> None:
    """`shares @ rows`, for six rows, with the negative sums times `leak`."""
    slope = np.float32(leak)
    for first in range(0, rows.shape[1], 512):  # so that the six stay in the nearest cache
        part = slice(first, first + 512)
        u, v, w = rows[0, part], rows[1, part], rows[2, part]
        x, y, z = rows[3, part], rows[4, part], rows[5, part]
        for k in range(len(shares)):
            (a, b, c, d, e, f), own = shares[k], out[k, part]
            for i in range(len(own)):
                total = (a * u[i] + b * v[i] + c * w[i]) + (d * x[i] + e * y[i] + f * z[i])
                own[i] = max(total, slope * total)


@allocating_kernel
def _convolve_winograd(
    source: np.ndarray, weights: np.ndarray, leak: float, out: np.ndarray
) -> None:
    """Six mixtures of the source's rows each have a kernel one row high, and are mixed again."""
    mixed, sums = np.empty_like(source[: ROWS + 2]), np.zeros_like(out[: ROWS + 2])
    source_rows, out_rows = source.reshape(len(source), -1), out.reshape(len(out), -1)
    for first in range(0, len(out) - 2, ROWS):
        row = min(first, len(out) - 2 - ROWS)
        _mix(_BEFORE, source_rows[row:], 1.0, mixed.reshape(len(mixed), -1))
        for k in range(ROWS + 2):
            _convolve_row(mixed, k, weights[k], (1, 3), 1.0, sums[k])
        _mix(_AFTER, sums.reshape(len(sums), -1), leak, out_rows[row + 1 :])


def empty_with_border(rows: int, cols: int, channels: int) -> np.ndarray:
    """An empty raster in a border of zeros, as all here are."""
    raster = np.empty((rows + 2, cols + 2, channels), np.float32)
    raster[0] = raster[-1] = raster[:, 0] = raster[:, -1] = 0
    return raster


def _in_groups(weights: np.ndarray, biases: np.ndarray) -> np.ndarray:
    """As `_run_of_sums` takes them."""
    table = np.vstack([biases, weights.reshape(-1, len(biases))], dtype=np.float32)
    return np.ascontiguousarray(table.reshape(len(table), -1, GROUP).swapaxes(0, 1))


def convolve(
    source: np.ndarray, weights: np.ndarray, biases: np.ndarray, leak: float
) -> np.ndarray:
    """`weights` are by row, column, input and output. A kernel of even size halves the raster."""
    size, outputs = len(weights), len(biases)
    rows, cols = ((side - 2) // (2 - size % 2) for side in source.shape[:2])
    if cols < RUN or outputs % GROUP or source.shape[2] != weights.shape[2]:
        raise ValueError(f"weights of shape {weights.shape} do not suit a raster of {source.shape}")
    out = empty_with_border(rows, cols, outputs)
    if size == 3 and rows >= ROWS:
        # The value at the point 1 counts once in every output, so it carries the biases.
        kernels = enumerate(np.einsum("pr,r...->p...", _TAPS, weights))
        groups = np.array([_in_groups(each, biases * (k == 1)) for k, each in kernels])
        _convolve_winograd(source, groups, leak, out)
    else:
        _convolve(source, _in_groups(weights, biases), size, leak, out)
    return out


@kernel
def add_enlarged(coarse: np.ndarray, fine: np.ndarray) -> None:
    """Add each cell to the four that lie in it."""
    for row in range(1, len(fine) - 1):
        for col in range(1, fine.shape[1] - 1):
            added, own = coarse[(row + 1) // 2, (col + 1) // 2], fine[row, col]
            for channel in range(len(own)):
                own[channel] += added[channel]
