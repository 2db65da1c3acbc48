"""From blocks of unknowns to blocks of the functions that they are made of, and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import Blocks
from ...core.kernels import kernel
from ...core.simd import Lanes
from ..basis import Roles


class Listed(NamedTuple):
    """The functions in the rows, or the columns, of some blocks: block b has `members` from
    `member_start[b]` and links from `link_start[b]`. A link adds `factor` times the member at `position` in
    its block to the unknown at `place` there."""

    member_start: Array
    members: Array
    link_start: Array
    place: Array
    position: Array
    factor: Array
    magnetic: Array

    @classmethod
    def of(cls, links: csr_array, start: Array, unknowns: Array, roles: Roles, tested: bool) -> Listed:
        """`roles` are those of the listed `unknowns`."""
        counts = links.indptr[unknowns + 1] - links.indptr[unknowns]
        link, link_start = ranges(links.indptr[unknowns], counts), offsets(counts)[start]
        member_start, members, position = _distinct(
            links.indices[link].astype(np.int32), link_start, links.shape[1]
        )
        place = np.arange(len(unknowns)) - np.repeat(start[:-1], np.diff(start))
        factor = links.data[link] * np.repeat(roles.test if tested else roles.source, counts)
        linked = np.repeat(place, counts), position, factor.astype(complex), np.repeat(roles.magnetic, counts)
        return cls(member_start, members, link_start, *linked)

    def against(self, other: Listed) -> Blocks:
        sizes = np.diff(self.member_start) * np.diff(other.member_start)
        return Blocks(self.member_start, self.members, other.member_start, other.members, offsets(sizes))


@kernel
def _distinct(functions: Array, start: Array, total: int) -> tuple[Array, Array, Array]:
    """For runs of numbers below `total`: where the distinct ones of each run start, those, and the position
    of each number among its run's."""
    member_start, members = np.zeros(len(start), np.int64), np.empty(len(functions), np.int32)
    # It is never cleared, so an entry counts only if the member that it points to points back.
    seen, position, count = np.empty(total, np.int64), np.empty(len(functions), np.int64), 0
    for run in range(len(start) - 1):
        for at in range(start[run], start[run + 1]):
            function = functions[at]
            if not (member_start[run] <= seen[function] < count and members[seen[function]] == function):
                seen[function], members[count] = count, function
                count += 1
            position[at] = seen[function] - member_start[run]
        member_start[run + 1] = count
    return member_start, members[:count], position


@kernel
def _add_operators(
    operators: Array, rows: Listed, columns: Listed, blocks: Lanes, transposed: bool, values: Array
) -> None:
    column_start, value_start = blocks
    base = 0
    for block in range(len(value_start) - 1):
        height = rows.member_start[block + 1] - rows.member_start[block]
        width = columns.member_start[block + 1] - columns.member_start[block]
        row_step, column_step = (1, height) if transposed else (width, 1)
        for m in range(rows.link_start[block], rows.link_start[block + 1]):
            out = values[
                value_start[block] + rows.place[m] * (column_start[block + 1] - column_start[block]) :
            ]
            at, magnetic, same = base + rows.position[m] * row_step, rows.magnetic[m], rows.factor[m]
            crossed = -same if magnetic else same
            for n in range(np.uint64(columns.link_start[block]), np.uint64(columns.link_start[block + 1])):
                unlike = columns.magnetic[n] != magnetic
                entry = operators[np.uint64(unlike), np.uint64(at + columns.position[n] * column_step)]
                out[np.uint64(columns.place[n])] += (crossed if unlike else same) * columns.factor[n] * entry
        base += height * width


def add_operators(
    operators: Array, rows: Listed, columns: Listed, blocks: Blocks, values: Array, transposed: bool = False
) -> None:
    """Add [[A, B], [−B, A]] on (ηJ, M), from `operators` [A or B, entries] in the blocks of the rows
    `against` the columns, or of the columns against the rows if `transposed`."""
    where = (blocks.column_start, blocks.value_start)
    _add_operators(np.ascontiguousarray(operators), rows, columns, where, transposed, values)


@kernel
def _add_sparse(matrix: Lanes, factors: Array, blocks: Lanes, values: Array) -> None:
    (start, indices, data), (row_start, rows, column_start, columns, value_start) = matrix, blocks
    for block in range(len(value_start) - 1):
        listed = columns[column_start[block] : column_start[block + 1]]
        order = np.argsort(listed)
        rising = listed[order]
        for m in range(row_start[block], row_start[block + 1]):
            base = value_start[block] + (m - row_start[block]) * len(listed)
            for entry in range(start[rows[m]], start[rows[m] + 1]):
                n = np.searchsorted(rising, indices[entry])
                while n < len(rising) and rising[n] == indices[entry]:
                    values[base + order[n]] += factors[rows[m]] * data[entry]
                    n += 1


def add_sparse(matrix: csr_array, factors: Array, blocks: Blocks, values: Array) -> None:
    """Add the entries of a sparse matrix that lie in the blocks, each times the factor of its row."""
    lists = (blocks.row_start, blocks.rows, blocks.column_start, blocks.columns, blocks.value_start)
    _add_sparse((matrix.indptr, matrix.indices, matrix.data), factors, lists, values)
