"""A distributed sparse matrix stored as dense blocks, each a run of rows with one list of columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array, offsets
from .halo import Halo
from .kernels import inline, kernel
from .simd import LANES, Lanes, lane, load, splat, swap_halves, swap_neighbors, swap_pairs
from .threads import over_ranges


@dataclass(frozen=True)
class Blocks:
    """Dense blocks of a matrix. Block b has the `rows` from `row_start[b]` to `row_start[b + 1]`, and
    likewise its `columns`; its entries lie row by row from `value_start[b]`."""

    row_start: Array
    rows: Array
    column_start: Array
    columns: Array
    value_start: Array

    @classmethod
    def stacked(cls, row_start: Array, column_start: Array, columns: Array) -> Blocks:
        """Blocks whose rows are consecutive from zero."""
        value_start = offsets(np.diff(row_start) * np.diff(column_start))
        rows = np.arange(row_start[-1], dtype=np.int32)
        return cls(
            row_start.astype(np.int64), rows, column_start, columns.astype(np.int32, copy=False), value_start
        )

    def __len__(self) -> int:
        return len(self.row_start) - 1

    def span(self, values: Array, first: int, last: int) -> tuple[Blocks, Array]:
        """Blocks first to last on their own, and a view of their values."""
        rows, columns, entries = (
            start[first : last + 1] for start in (self.row_start, self.column_start, self.value_start)
        )
        some = Blocks(
            rows - rows[0],
            self.rows[rows[0] : rows[-1]],
            columns - columns[0],
            self.columns[columns[0] : columns[-1]],
            entries - entries[0],
        )
        return some, values[entries[0] : entries[-1]]

    def zeros(self, dtype: DTypeLike) -> Array:
        """Storage for the entries, padded because the product reads whole vectors past the last row."""
        return np.zeros(self.value_start[-1] + LANES, dtype)


@inline
def gather_pair(x: Array, columns: Array, one: int, left: Array, right: Array) -> int:
    """Copy these rows of the complex column of x at the float `one`, and of the next if there is one, with a
    vector of zeros after them. Return where that other column is."""
    other = min(one + 2, x.shape[1] - 2)
    for n in range(len(columns)):
        column = columns[n]
        left[2 * n], left[2 * n + 1] = x[column, one], x[column, one + 1]
        right[2 * n], right[2 * n + 1] = x[column, other], x[column, other + 1]
    for n in range(2 * len(columns), 2 * len(columns) + LANES):
        left[n] = right[n] = 0
    return other


@inline
def store_pair(y: Array, row: int, one: int, other: int, sums: Lanes) -> None:
    """Two complex numbers, each from the lanes of its straight and its crossed products."""
    a, b, c, d = sums
    a, b, c, d = a + swap_halves(a), b + swap_halves(b), c + swap_halves(c), d + swap_halves(d)
    a, b, c, d = a + swap_pairs(a), b + swap_pairs(b), c + swap_pairs(c), d + swap_pairs(d)
    y[row, one], y[row, one + 1] = lane(a, 0) - lane(a, 1), lane(b, 0) + lane(b, 1)
    y[row, other], y[row, other + 1] = lane(c, 0) - lane(c, 1), lane(d, 0) + lane(d, 1)


@kernel
def _multiply(blocks: Lanes, values: Array, x: Array, y: Array, first: int, last: int) -> None:
    """y = A x for blocks first to last, on real views, two columns of x at a time."""
    row_start, column_start, columns, value_start = blocks
    widest = 0
    for block in range(first, last):
        widest = max(widest, column_start[block + 1] - column_start[block])
    left, right = np.empty(2 * widest + LANES, x.dtype), np.empty(2 * widest + LANES, x.dtype)
    for block in range(first, last):
        width = 2 * (column_start[block + 1] - column_start[block])
        for one in range(0, x.shape[1], 4):
            other = gather_pair(x, columns[column_start[block] : column_start[block + 1]], one, left, right)
            base = 2 * value_start[block]
            for row in range(row_start[block], row_start[block + 1]):
                a = b = c = d = splat(0.0, values)
                for n in range(0, width, LANES):
                    entry = load(values, base + n)
                    turned, p, q = swap_neighbors(entry), load(left, n), load(right, n)
                    a, b, c, d = a + entry * p, b + turned * p, c + entry * q, d + turned * q
                base += width
                store_pair(y, row, one, other, (a, b, c, d))


@dataclass(frozen=True)
class BlockRows:
    """This rank's rows, in stacked blocks. Columns are numbered as the `halo` numbers them."""

    blocks: Blocks
    values: Array
    halo: Halo
    threads: int = 1

    def apply(self, x: Array) -> Array:
        """A x for a distributed block [own rows, vectors]."""
        return self.multiply(self.halo.extend(x.astype(self.values.dtype, copy=False)))

    def multiply(self, extended: Array) -> Array:
        """A x without communication, for an x that already holds its ghost rows."""
        blocks, real = self.blocks, self.values.real.dtype
        x = np.ascontiguousarray(extended, self.values.dtype)
        y = np.empty((self.halo.owned, x.shape[1]), x.dtype)
        lists = (blocks.row_start, blocks.column_start, blocks.columns, blocks.value_start)
        work = partial(_multiply, lists, self.values.view(real), x.view(real), y.view(real))
        over_ranges(work, 0, len(blocks), self.threads)
        return y

    def incomplete(self) -> Array:
        """[own and ghost rows] booleans: which lack exact entries that a preconditioner needs."""
        return np.zeros(self.halo.size, bool)

    def entries(self, rows: Array, columns: Array) -> Array:
        """Any entries of `incomplete` rows and their neighbours, computed anew in double precision."""
        raise ValueError("this matrix has no entries but those that it stores")

    def within(self, part: Array) -> LocalPart:
        """The entries whose row and column have the same `part` [own rows]. No block may span two parts."""
        blocks, owned = self.blocks, self.halo.owned
        columns = np.minimum(blocks.columns, owned)
        row_part = np.repeat(part[blocks.row_start[:-1]], np.diff(blocks.column_start))
        columns[np.append(part, -1)[columns] != row_part] = owned
        return LocalPart(replace(self, blocks=replace(blocks, columns=columns)))


@dataclass(frozen=True)
class LocalPart:
    """Part of a matrix that needs no communication: the columns left out all point at one row of zeros."""

    matrix: BlockRows

    def apply(self, x: Array) -> Array:
        return self.matrix.multiply(np.concatenate([x, np.zeros((1, x.shape[1]), x.dtype)]))
