"""Small dense pieces of a distributed near matrix, with copies of the rows that other ranks own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import BlockRows
from ...core.kernels import kernel


@kernel
def gather(near: Any, members: Array, columns: Array, weights: Array, place: Array, dense: Array) -> None:
    """dense = W Z[members, columns] W, for the diagonal W of the `weights`.
    `place` is scratch, −1 everywhere before and after."""
    owned, count, column_at, value_at, held_columns, held_values = near
    width = len(columns)
    for n in range(width):
        place[columns[n]] = n
    longest = 0
    for row in members:
        longest = max(longest, count[row])
    sources, targets, found = np.empty(longest + 1, np.uint32), np.empty(longest + 1, np.uint32), 0
    known = (np.int64(-1), np.int64(-1))
    for m, row in enumerate(members):
        listed, values = (
            (held_columns[0], held_values[0]) if row < owned else (held_columns[1], held_values[1])
        )
        # The rows of a block share their columns, and mostly follow each other.
        if known != (column_at[row], np.int64(row < owned)):
            known, found = (column_at[row], np.int64(row < owned)), 0
            for n, column in enumerate(listed[column_at[row] : column_at[row] + count[row]]):
                sources[found], targets[found] = n, place[np.uint32(column)]
                found += place[np.uint32(column)] >= 0
        line, entries = dense[m * width : (m + 1) * width], values[value_at[row] :]
        for n in range(width):
            line[n] = 0
        for n in range(found):
            entry, weight = entries[sources[n]], weights[row] * weights[np.uint32(columns[targets[n]])]
            line[targets[n]] = complex(entry.real * weight, entry.imag * weight)
    for column in columns:
        place[column] = -1


@kernel
def _diagonal(
    row_start: Array, column_start: Array, columns: Array, value_start: Array, values: Array
) -> Array:
    diagonal = np.zeros(row_start[-1])
    for block in range(len(row_start) - 1):
        width = column_start[block + 1] - column_start[block]
        for n, column in enumerate(columns[column_start[block] : column_start[block + 1]]):
            if row_start[block] <= column < row_start[block + 1]:
                diagonal[column] = abs(values[value_start[block] + (column - row_start[block]) * width + n])
    return diagonal


def unit_weights(near: BlockRows) -> Array:
    """1 / √|Z_nn| for the own and the ghost unknowns, or 1 where that entry is zero. Collective."""
    blocks = near.blocks
    diagonal = _diagonal(
        blocks.row_start, blocks.column_start, blocks.columns, blocks.value_start, near.values
    )
    return near.halo.extend(np.where(diagonal > 0, diagonal, 1) ** -0.5)


@dataclass(frozen=True)
class NearRows:
    """Local row r has `count[r]` entries from `column_at[r]` and `value_at[r]`, in the first of each pair
    of arrays if the rank owns it, and in the second if it is a copy."""

    owned: int
    count: Array
    column_at: Array
    value_at: Array
    columns: tuple[Array, Array]
    values: tuple[Array, Array]

    @classmethod
    def fetch(cls, near: BlockRows, wanted: Array) -> NearRows:
        """With copies of the sorted ghost rows `wanted`, in local numbers. Collective."""
        blocks, halo, comm = near.blocks, near.halo, near.halo.comm
        block = np.repeat(np.arange(len(blocks)), np.diff(blocks.row_start))
        count, column_at = np.diff(blocks.column_start)[block], blocks.column_start[block]
        value_at = blocks.value_start[block] + (blocks.rows - blocks.row_start[block]) * count
        first, last = halo.bounds[comm.rank : comm.rank + 2]
        known = np.r_[first:last, halo.ghosts]
        asked = comm.asked(halo.bounds, known[wanted])
        counts = np.concatenate(comm.alltoall([count[rows] for rows in asked]))
        values = np.concatenate(comm.alltoall([near.values[ranges(value_at[r], count[r])] for r in asked]))
        # Only the first of the rows of one block brings its columns.
        heads = [np.diff(block[rows], prepend=-1) != 0 for rows in asked]
        listed = [rows[head] for rows, head in zip(asked, heads, strict=True)]
        sent = [known[blocks.columns[ranges(column_at[rows], count[rows])]] for rows in listed]
        columns, head = np.concatenate(comm.alltoall(sent)), np.concatenate(comm.alltoall(heads))
        # Copies reach columns beyond the halo. Those all take one spare number, which nothing asks for.
        order = np.argsort(known)
        local = order[np.minimum(np.searchsorted(known, columns, sorter=order), len(known) - 1)]
        local = np.where(known[local] == columns, local, len(known)).astype(np.int32)
        count, column_at, value_at = (
            np.pad(own, (0, len(halo.ghosts))) for own in (count, column_at, value_at)
        )
        count[wanted], column_at[wanted], value_at[wanted] = (
            counts,
            offsets(counts[head])[np.cumsum(head) - 1],
            offsets(counts)[:-1],
        )
        return cls(halo.owned, count, column_at, value_at, (blocks.columns, local), (near.values, values))

    def scratch(self) -> Array:
        return np.full(len(self.count) + 1, -1, np.int32)

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.owned, self.count, self.column_at, self.value_at, self.columns, self.values

    def dense(
        self, members: Array, columns: Array, weights: Array, scratch: Array, dtype: Any = complex
    ) -> Array:
        """W Z[members, columns] W."""
        dense = np.empty((len(members), len(columns)), dtype)
        gather(self.arrays, members, columns, weights, scratch, dense.ravel())
        return dense
