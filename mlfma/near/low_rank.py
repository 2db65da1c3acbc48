"""A near matrix with low-rank blocks, and its product."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, offsets
from ...core.block_rows import BlockRows, LocalPart
from ...core.kernels import inline, kernel
from ...core.low_rank.aca import BlockFactors
from ...core.simd import (
    LANES,
    Lanes,
    lane,
    load,
    splat,
    store,
    swap_halves,
    swap_neighbors,
    swap_pairs,
    vector,
)
from ...core.threads import over_ranges
from ...mom.assembly import Fill, listed_entries

# The rank of a block that is held in full.
FULL = -1


def entries_of(fill: Fill, wanted: list[tuple[Array, Array]]) -> list[Array]:
    """They are small differences of large terms, so the fill is in double precision."""
    return listed_entries(fill, wanted, np.complex128)


@inline
def _widened(values: Array, at: int, like: Array) -> Lanes:
    """Eight consecutive values in the precision of `like`."""
    v = load(values, at)
    return vector(
        (lane(v, 0), lane(v, 1), lane(v, 2), lane(v, 3), lane(v, 4), lane(v, 5), lane(v, 6), lane(v, 7)), like
    )


@inline
def _total(v: Lanes) -> float:
    v = v + swap_halves(v)
    v = v + swap_pairs(v)
    return lane(v + swap_neighbors(v), 0)


@kernel
def _add_products(blocks: Array, values: Array, x: Array, y: Array, first_row: int) -> None:
    """y += leftᵀ right x for each of the `blocks`. x and y are [pairs, 4, unknowns], where the four are the
    real and imaginary parts of two vectors."""
    step = blocks[:, 2:4].max() + LANES
    taken, sums, middle = np.empty(4 * step), np.empty(4 * step), np.empty((step, 4))
    for block in range(len(blocks)):
        row, column, rows, columns = blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3]
        row, rank = first_row + row, blocks[block, 4]
        for pair in range(len(x)):
            at = blocks[block, 5]
            for plane in range(4):
                source = x[pair, plane, column : column + columns]
                if rank == FULL:
                    for n in range(columns):
                        middle[n, plane] = source[n]
                else:
                    target = taken[plane * step :]
                    for n in range(columns):
                        target[n] = source[n]
                    # Whole vectors read past the end of a row of values, which these zeros cancel.
                    store(target, columns, splat(0.0, x))
                for m in range(0, rows, LANES):
                    store(sums, plane * step + m, splat(0.0, x))
            for term in range(rank):
                a = b = c = d = splat(0.0, x)
                for n in range(0, columns, LANES):
                    real, imag = _widened(values, at + n, x), _widened(values, at + columns + n, x)
                    p, q = load(taken, n), load(taken, step + n)
                    a, b = a + (real * p - imag * q), b + (real * q + imag * p)
                    p, q = load(taken, 2 * step + n), load(taken, 3 * step + n)
                    c, d = c + (real * p - imag * q), d + (real * q + imag * p)
                middle[term, 0], middle[term, 1] = _total(a), _total(b)
                middle[term, 2], middle[term, 3] = _total(c), _total(d)
                at += 2 * columns
            for term in range(columns if rank == FULL else rank):
                e, f, g, h = middle[term, 0], middle[term, 1], middle[term, 2], middle[term, 3]
                for m in range(0, rows, LANES):
                    real, imag = _widened(values, at + m, x), _widened(values, at + rows + m, x)
                    store(sums, m, load(sums, m) + real * e - imag * f)
                    store(sums, step + m, load(sums, step + m) + real * f + imag * e)
                    store(sums, 2 * step + m, load(sums, 2 * step + m) + real * g - imag * h)
                    store(sums, 3 * step + m, load(sums, 3 * step + m) + real * h + imag * g)
                at += 2 * rows
            for plane in range(4):
                source, target = sums[plane * step :], y[pair, plane, row : row + rows]
                for m in range(rows):
                    target[m] += source[m]


@dataclass(frozen=True)
class LowRankBlocks:
    """A batch of blocks within `rows`. Each line of `blocks` is a block's first row among those, its first
    column, its numbers of rows and columns, its rank, and where its `values` start: the terms of the right
    factor and then those of the left, each with its real parts before its imaginary ones."""

    rows: slice
    blocks: Array
    values: Array

    @classmethod
    def packed(
        cls, corner: Array, shape: Array, factors: Sequence[BlockFactors], real: DTypeLike
    ) -> LowRankBlocks:
        ranks = [FULL if right is None else len(right) for _, right in factors]
        start = offsets([2 * sum(one.size for one in both if one is not None) for both in factors])
        values, at = np.zeros(start[-1] + LANES, real), 0
        for both in factors:
            for one in both[::-1]:
                if one is not None:
                    terms = values[at : at + 2 * one.size].reshape(len(one), 2, one.shape[1])
                    terms[:, 0], terms[:, 1], at = one.real, one.imag, at + 2 * one.size
        rows = slice(corner[:, 0].min(), (corner + shape)[:, 0].max())
        return cls(rows, np.column_stack([corner - (rows.start, 0), shape, ranks, start[:-1]]), values)

    def within(self, part: Array) -> LowRankBlocks:
        column_part = np.append(part, -1)[np.minimum(self.blocks[:, 1], len(part))]
        return replace(self, blocks=self.blocks[column_part == part[self.rows][self.blocks[:, 0]]])


@dataclass(frozen=True, kw_only=True)
class CompressedRows(BlockRows):
    """`blocks` and `values` are the exact part. To that is added S P S, where P holds the `low_rank` blocks
    and S is the diagonal `scale` of the own and the ghost unknowns. P is applied in double precision, however
    it is stored, so that the product stays linear to rounding.

    The `clustered` unknowns have exact entries in inadmissible blocks alone, and `fill` computes any others.
    """

    low_rank: list[LowRankBlocks]
    scale: Array
    clustered: Array
    fill: Fill

    @property
    def factor_bytes(self) -> int:
        return sum(batch.values.nbytes + batch.blocks.nbytes for batch in self.low_rank)

    def multiply(self, extended: Array) -> Array:
        y = super().multiply(extended)
        if not self.low_rank:
            return y
        count, width = min(len(extended), len(self.scale)), extended.shape[1]
        scaled = np.zeros((count, width + width % 2), complex)
        np.multiply(extended[:count], self.scale[:count, None], out=scaled[:, :width])
        x = np.ascontiguousarray(scaled.view(float).T).reshape(-1, 4, count)
        found = {}

        def add_batches(first: int, last: int) -> None:
            batches = self.low_rank[first:last]
            start, stop = min(one.rows.start for one in batches), max(one.rows.stop for one in batches)
            sums = np.zeros((len(x), 4, stop - start))
            for batch in batches:
                _add_products(batch.blocks, batch.values, x, sums, batch.rows.start - start)
            found[first] = (slice(start, stop), sums)

        over_ranges(add_batches, 0, len(self.low_rank), self.threads)
        for _, (rows, sums) in sorted(found.items()):
            product = np.ascontiguousarray(sums.reshape(-1, sums.shape[2]).T).view(complex)
            y[rows] += self.scale[rows, None] * product[:, :width]
        return y

    def incomplete(self) -> Array:
        """The rows of a loop of current cancel to (kh)² of their entries, but only in the columns that they
        all have, and neighbouring clusters have different ones."""
        return self.clustered

    def entries(self, rows: Array, columns: Array) -> Array:
        return entries_of(self.fill, [(rows, columns)])[0]

    def within(self, part: Array) -> LocalPart:
        low_rank = [inner for batch in self.low_rank if len((inner := batch.within(part)).blocks)]
        return LocalPart(replace(self, blocks=super().within(part).matrix.blocks, low_rank=low_rank))
