"""Block rows in 16-bit integers: about half the memory of single precision, and half the traffic."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .arrays import Array, offsets
from .block_rows import BlockRows, Blocks, gather_pair, store_pair
from .kernels import kernel
from .simd import LANES, Lanes, VectorType, intrinsic, load, load_one, splat, swap_neighbors
from .threads import over_ranges

# So many real numbers of one row share a scale, and a row is padded to whole vectors.
RUN = 4 * LANES
LARGEST = 32767
# The relative error of a product with a random vector, with a margin.
ROUNDING = 1e-4


@intrinsic
def load_short(_: Any, array: Any, index: Any) -> Any:
    """Eight consecutive elements of a contiguous int16 array, in single precision."""
    if array.layout != "C" or array.dtype != types.int16:
        return None
    vector = VectorType(types.float32)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(data, [context.cast(builder, args[1], index, types.intp)])
        shorts = builder.load(
            builder.bitcast(address, ir.VectorType(ir.IntType(16), LANES).as_pointer()), align=2
        )
        return builder.sitofp(shorts, context.get_value_type(vector))

    return vector(array, index), generate


def _layout(blocks: Blocks) -> tuple[Array, Array]:
    """Where each block's integers begin, and its scales."""
    rows, widths = np.diff(blocks.row_start), 2 * np.diff(blocks.column_start)
    return offsets(rows * (widths + -widths % LANES)), offsets(rows * -(-widths // RUN))


@kernel
def _shorten(
    blocks: Lanes, layout: Lanes, values: Array, short: Array, scales: Array, low: int, high: int
) -> None:
    """`short` may lie over `values`: a row is read whole before it is written, and never grows."""
    (row_start, column_start, value_start), (short_start, scale_start) = blocks, layout
    for block in range(low, high):
        width = 2 * (column_start[block + 1] - column_start[block])
        held, to, scale = np.zeros(width + -width % LANES, np.float32), short_start[block], scale_start[block]
        for row in range(row_start[block + 1] - row_start[block]):
            source = values[2 * value_start[block] + row * width :]
            for n in range(width):
                held[n] = source[n]
            for first in range(0, len(held), RUN):
                run, top, total = held[first : first + RUN], np.float32(1e-30), np.float32(0)
                for value in run:
                    top, total = max(top, abs(value)), total + value
                # The second term hands on a NaN, which no integer could.
                scales[scale], factor, out = top / LARGEST + 0 * total, np.float32(LARGEST) / top, short[to:]
                for n in range(len(run)):
                    out[n] = np.int32(np.rint(run[n] * factor))
                to, scale = to + len(run), scale + 1


@kernel
def _multiply(
    blocks: Lanes, layout: Lanes, short: Array, scales: Array, x: Array, y: Array, first: int, last: int
) -> None:
    (row_start, column_start, columns), (short_start, scale_start) = blocks, layout
    widest = 0
    for block in range(first, last):
        widest = max(widest, column_start[block + 1] - column_start[block])
    left, right = np.empty(2 * widest + LANES, x.dtype), np.empty(2 * widest + LANES, x.dtype)
    for block in range(first, last):
        listed = columns[column_start[block] : column_start[block + 1]]
        width = 2 * len(listed) + -2 * len(listed) % LANES
        for one in range(0, x.shape[1], 4):
            other = gather_pair(x, listed, one, left, right)
            base, scale = short_start[block], scale_start[block]
            for row in range(row_start[block], row_start[block + 1]):
                a = b = c = d = splat(0.0, x)
                for n in range(0, width, LANES):
                    entry = load_short(short, base + n) * load_one(scales, scale + n // RUN)
                    turned, p, q = swap_neighbors(entry), load(left, n), load(right, n)
                    a, b, c, d = a + entry * p, b + turned * p, c + entry * q, d + turned * q
                base, scale = base + width, scale + (width + RUN - 1) // RUN
                store_pair(y, row, one, other, (a, b, c, d))


@dataclass(frozen=True, kw_only=True)
class ShortRows(BlockRows):
    """`values` is empty, and only tells the precision of products."""

    short: Array
    scales: Array
    layout: tuple[Array, Array]

    def multiply(self, extended: Array) -> Array:
        x, blocks = np.ascontiguousarray(extended, np.complex64), self.blocks
        y = np.empty((self.halo.owned, x.shape[1]), x.dtype)
        matrix = (blocks.row_start, blocks.column_start, blocks.columns), self.layout, self.short, self.scales
        over_ranges(
            partial(_multiply, *matrix, x.view(np.float32), y.view(np.float32)), 0, len(blocks), self.threads
        )
        return y


def shortened(holder: list[BlockRows]) -> BlockRows:
    """Take a single-precision matrix out of `holder`, and round it in its own memory, whose rest is freed.

    Nothing else may still use that matrix. Any other kind of matrix comes back as it is.
    """
    matrix = holder.pop()
    blocks, values, halo, threads = matrix.blocks, matrix.values, matrix.halo, matrix.threads
    layout = _layout(blocks)
    # Padding could make the narrowest blocks outrun the floats that they overwrite.
    if (
        type(matrix) is not BlockRows
        or values.dtype != np.complex64
        or (layout[0] > 4 * blocks.value_start).any()
    ):
        return matrix
    del matrix
    scales, lists = (
        np.empty(layout[1][-1], np.float32),
        (blocks.row_start, blocks.column_start, blocks.value_start),
    )
    work, done = partial(_shorten, lists, layout, values.view(np.float32), values.view(np.int16), scales), 0
    while done < len(blocks):
        # Threads may share the blocks whose integers all go where the floats have been read already.
        reach = max(done + 1, int(np.searchsorted(layout[0], 4 * blocks.value_start[done], "right")) - 1)
        over_ranges(work, done, done := reach, threads)
    del work
    size = layout[0][-1] // 4
    try:
        values.resize(size)
    except ValueError:  # something else refers to it, such as a debugger
        values = values[:size].copy()
    return ShortRows(
        blocks,
        np.empty(0, np.complex64),
        halo,
        threads,
        short=values.view(np.int16),
        scales=scales,
        layout=layout,
    )
