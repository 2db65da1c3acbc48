"""Sparse approximate inverses of a near matrix, built group by group on every rank at once."""

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import threadpool_limits

from ..core.arrays import Array, offsets
from ..core.block_rows import BlockRows, Blocks
from ..core.halo import Halo, foreign, local_numbers
from ..core.kernels import kernel
from .arnoldi import Operator
from .krylov import gmres_steps
from .near_rows import NearRows

PRECONDITIONER_TAG = 4
# Larger blocks are cut into groups of about this many rows, since a group costs the cube of its size.
LARGEST_GROUP, LARGEST_BLOCK = 32, 256
# A function's neighbours lie within this many of its own sizes. It is not a round number, so that no
# pair of a regular mesh lies right on it.
NEIGHBOR_REACH = 1.09
# Normal equations square the condition number; past this pivot, as at low frequencies, an SVD takes over.
SMALLEST_PIVOT = 1e-11
# An inner solve leaves out all coupling between subtrees, so a closer one would gain nothing.
INNER_STEPS, INNER_TOLERANCE = 5, 0.1


@kernel
def _neighborhoods(
    group_start: Array,
    block: Array,
    column_start: Array,
    columns: Array,
    centers: Array,
    reach: Array,
    counts: Array,
    found: Array,
) -> None:
    """Each group's own rows, and then the columns of its block within reach of one of them.

    They are counted, and also listed if `found` has room.
    """
    total = 0
    for group in range(len(block)):
        first, last, before = group_start[group], group_start[group + 1], total
        for row in range(first, last):
            if len(found):
                found[total] = row
            total += 1
        low, high = np.full(3, np.inf), np.full(3, -np.inf)
        for row in range(first, last):
            for axis in range(3):
                low[axis] = min(low[axis], centers[row, axis] - reach[row])
                high[axis] = max(high[axis], centers[row, axis] + reach[row])
        for column in columns[column_start[block[group]] : column_start[block[group] + 1]]:
            x, y, z = centers[column, 0], centers[column, 1], centers[column, 2]
            if first <= column < last or not (
                low[0] < x < high[0] and low[1] < y < high[1] and low[2] < z < high[2]
            ):
                continue
            for row in range(first, last):
                square = (centers[row, 0] - x) ** 2 + (centers[row, 1] - y) ** 2 + (centers[row, 2] - z) ** 2
                if square < reach[row] * min(reach[row], 2 * reach[column]):
                    if len(found):
                        found[total] = column
                    total += 1
                    break
        counts[group] = total - before


def _groups(blocks: Blocks, largest: int, may_cut: Array | None = None) -> tuple[Array, Array]:
    """(start, block) of the groups into which the blocks' rows are cut, only before the rows `may_cut`."""
    rows = np.diff(blocks.row_start)
    parts = -(-rows // largest)
    block = np.repeat(np.arange(len(blocks)), parts)
    cuts = (
        blocks.row_start[block]
        + (np.arange(len(block)) - offsets(parts)[block]) * rows[block] // parts[block]
    )
    if may_cut is not None:
        allowed = np.union1d(blocks.row_start, may_cut)
        cuts = allowed[np.searchsorted(allowed, cuts)]
    start = np.union1d(blocks.row_start, cuts)
    return start, np.searchsorted(blocks.row_start, start[:-1], side="right") - 1


def _least_squares(dense: Array, rows: int) -> Array:
    """The M that minimises |[I 0] − M dense|, from the normal equations unless they lose too much."""
    normal = blas.zherk(1.0, dense.T, trans=2)
    scale = normal.diagonal().real.copy()
    factor, solution, info = lapack.zposv(normal, dense[:, :rows].conj(), overwrite_a=True)
    if info == 0 and (factor.diagonal().real ** 2 > SMALLEST_PIVOT * scale).all():
        return solution.T
    return np.linalg.pinv(dense)[:rows]


def _inverse(dense: Array, rows: int) -> Array:
    solution, info = lapack.zgesv(dense.T, np.eye(rows))[2:]
    return solution.T if info == 0 else np.linalg.pinv(dense)


def _assemble(
    near: BlockRows, group_start: Array, start: Array, members: Array, block: Array | None
) -> BlockRows:
    """With `block`, each group fits the columns of that near block; without, it inverts its own."""
    owned, near_blocks = near.halo.owned, near.blocks
    wanted = foreign(members, 0, owned)
    rows = NearRows.fetch(near, wanted)
    blocks = Blocks.stacked(group_start, start, local_numbers(members, 0, owned, wanted))
    values, scratch = blocks.zeros(near.values.dtype), rows.scratch()
    # These problems are too small for threads inside BLAS to help.
    with threadpool_limits(1):
        for group, count in enumerate(np.diff(group_start)):
            listed = members[start[group] : start[group + 1]]
            if block is None:
                inverse = _inverse(rows.dense(listed, listed, scratch), count)
            else:
                low, high = near_blocks.column_start[block[group] : block[group] + 2]
                inverse = _least_squares(rows.dense(listed, near_blocks.columns[low:high], scratch), count)
            values[blocks.value_start[group] : blocks.value_start[group + 1]] = inverse.ravel()
    halo = Halo(near.halo.comm, near.halo.bounds, near.halo.ghosts[wanted - owned], PRECONDITIONER_TAG)
    return BlockRows(blocks, values, halo, near.threads)


def neighbor_preconditioner(near: BlockRows, centers: Array, sizes: Array) -> BlockRows:
    """Each group's rows of the inverse, as the combination of its neighbours' rows of the near matrix that
    comes closest to its rows of the identity. `centers` and `sizes` cover the own and the ghost functions.
    """
    # Functions with one centre have the same neighbours, so they are kept in one group.
    moved = 1 + np.flatnonzero(np.diff(centers[: near.halo.owned], axis=0).any(axis=1))
    group_start, block = _groups(near.blocks, LARGEST_GROUP, moved)
    search = (
        group_start,
        block,
        near.blocks.column_start,
        near.blocks.columns,
        centers,
        NEIGHBOR_REACH * sizes,
    )
    counts = np.empty(len(block), np.int64)
    _neighborhoods(*search, counts, np.empty(0, np.int32))
    members = np.empty(counts.sum(), np.int32)
    _neighborhoods(*search, counts, members)
    return _assemble(near, group_start, offsets(counts), members, block)


def block_preconditioner(near: BlockRows) -> BlockRows:
    """The inverse of each leaf's own diagonal block."""
    group_start, _ = _groups(near.blocks, LARGEST_BLOCK)
    return _assemble(near, group_start, group_start, near.blocks.rows, None)


def inner_solve(apply: Operator, precondition: Operator) -> Operator:
    """A few steps of GMRES on a part of the matrix that lies within one rank. It needs flexible GMRES."""
    return lambda x: gmres_steps(apply, x, INNER_STEPS, precondition=precondition, tolerance=INNER_TOLERANCE)
