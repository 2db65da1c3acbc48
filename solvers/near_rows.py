"""Small dense pieces of a distributed near matrix, with copies of the rows that other ranks own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, offsets, ranges
from ..core.block_rows import BlockRows
from ..core.kernels import kernel


@kernel
def _dense(
    owned: int,
    layout: tuple[Array, Array, Array],
    columns: tuple[Array, Array],
    values: tuple[Array, Array],
    members: Array,
    others: Array,
    place: Array,
) -> Array:
    """`place` is scratch, −1 everywhere before and after."""
    count, column_at, value_at = layout
    width = 0
    for listed in (members, others):
        for column in listed:
            if place[column] < 0:
                place[column] = width
                width += 1
    dense = np.zeros((len(members), width), np.complex128)
    for m, row in enumerate(members):
        held_columns, held_values = (columns[0], values[0]) if row < owned else (columns[1], values[1])
        for n in range(np.uint64(count[row])):
            at = place[np.uint64(held_columns[np.uint64(column_at[row]) + n])]
            if at >= 0:
                dense[m, at] = held_values[np.uint64(value_at[row]) + n]
    for listed in (members, others):
        for column in listed:
            place[column] = -1
    return dense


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
        by_owner = np.split(known[wanted], np.searchsorted(known[wanted], halo.bounds[1:-1]))
        asked = [rows - first for rows in comm.alltoall(by_owner)]
        counts = np.concatenate(comm.alltoall([count[rows] for rows in asked]))
        values = np.concatenate(comm.alltoall([near.values[ranges(value_at[r], count[r])] for r in asked]))
        sent = [known[blocks.columns[ranges(column_at[rows], count[rows])]] for rows in asked]
        columns = np.concatenate(comm.alltoall(sent))
        # Copies reach columns beyond the halo. Those all take one spare number, which nothing asks for.
        order = np.argsort(known)
        local = order[np.minimum(np.searchsorted(known, columns, sorter=order), len(known) - 1)]
        local = np.where(known[local] == columns, local, len(known)).astype(np.int32)
        count, column_at, value_at = (
            np.pad(own, (0, len(halo.ghosts))) for own in (count, column_at, value_at)
        )
        count[wanted], column_at[wanted], value_at[wanted] = (
            counts,
            offsets(counts)[:-1],
            offsets(counts)[:-1],
        )
        return cls(halo.owned, count, column_at, value_at, (blocks.columns, local), (near.values, values))

    def scratch(self) -> Array:
        return np.full(len(self.count) + 1, -1, np.int32)

    def dense(self, members: Array, others: Array, scratch: Array) -> Array:
        """The rows `members` in double precision: first their own columns, then the rest of `others`."""
        layout = (self.count, self.column_at, self.value_at)
        return _dense(self.owned, layout, self.columns, self.values, members, others, scratch)
