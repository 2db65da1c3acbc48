"""Fills the low-rank blocks of a near matrix, many at a time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from ...core.arrays import Array, offsets
from ...core.block_rows import BlockRows
from ...core.threads import over_ranges
from ...mom.basis import Basis, has_patches
from ...mom.formulation import Formulation
from ..tree.admissible_blocks import Distant
from .aca import STEP, Approximation, Factors, by_crosses, in_full
from .low_rank import CompressedRows, Fill, Piece, entries_of

# A thread works on about this many entries at a time.
BATCH_ENTRIES = 2**19
# An entry of a lone row or column costs this many of a full block's, whose functions share their elements.
# Patches hold more functions than triangles do.
LONE_ENTRY, LONE_PATCH_ENTRY = 2.5, 10


def _scale(exact: BlockRows) -> Array:
    """√|Z_nn| for the own and the ghost unknowns. Divided by it on both sides, unknowns of any size or
    kind weigh alike in a block's norm. Collective."""
    blocks, diagonal = exact.blocks, np.zeros(exact.halo.owned)
    widths = np.diff(blocks.column_start)
    block = np.repeat(np.arange(len(blocks), dtype=np.int32), widths)
    at = np.flatnonzero(blocks.columns >= blocks.row_start[block])
    at = at[blocks.columns[at] < blocks.row_start[block[at] + 1]]
    block, row = block[at], blocks.columns[at]
    within = (row - blocks.row_start[block]) * widths[block] + at - blocks.column_start[block]
    diagonal[row] = abs(exact.values[blocks.value_start[block] + within])
    return exact.halo.extend(np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1)))


def _piece(fill: Fill, scale: Array, kinds: Array, distant: Distant, sampled: Array) -> Piece:
    """Run the approximations of these blocks side by side."""
    running: dict[int, Approximation] = {}
    places = np.hstack([distant.corner, distant.shape]).tolist()
    for block, (row, column, rows, columns) in enumerate(places):
        tolerance = float(distant.tolerance[block])
        if sampled[block]:
            own = kinds[row : row + rows], kinds[column : column + columns]
            running[block] = by_crosses(*own, tolerance, seed=row * len(kinds) + column)
        else:
            running[block] = in_full(rows, columns, tolerance)
    wanted = {block: next(approximation) for block, approximation in running.items()}
    factors: dict[int, Factors] = {}
    while wanted:
        shifted = [(rows + places[b][0], columns + places[b][1]) for b, (rows, columns) in wanted.items()]
        for block, sides, entries in zip(list(wanted), shifted, entries_of(fill, shifted), strict=True):
            entries *= np.outer(1 / scale[sides[0]], 1 / scale[sides[1]])
            try:
                wanted[block] = running[block].send(entries)
            except StopIteration as end:
                factors[block] = end.value
                del wanted[block]
    real = np.float64 if distant.needs_double.any() else np.float32
    return Piece.packed(distant.corner, distant.shape, [factors[block] for block in running], real)


def _batches(distant: Distant, entries: Array) -> list[Array]:
    """Runs of blocks that are stored in one precision."""
    batches = []
    for blocks in (np.flatnonzero(distant.needs_double), np.flatnonzero(~distant.needs_double)):
        batch = offsets(entries[blocks])[:-1] // BATCH_ENTRIES
        batches += [
            blocks[a:b] for a, b in pairwise([*np.flatnonzero(np.diff(batch, prepend=-1)), len(blocks)])
        ]
    return batches


def compress(
    exact: BlockRows,
    distant: Distant,
    clustered: Array,
    basis: Basis,
    formulation: Formulation,
    wavenumber: float,
    report: Callable[[int], object],
) -> CompressedRows:
    """The exact blocks with the distant ones added. `report` is told how many are done. Collective."""
    scale, fill = _scale(exact), partial(basis.fill, formulation, wavenumber)
    kinds, full = getattr(basis, "kinds", np.zeros(len(basis), np.int8)), distant.shape.prod(axis=1)
    crossed = ((distant.rank + 3 * STEP) * distant.shape.sum(axis=1)).astype(np.int64)
    sampled = crossed * (LONE_PATCH_ENTRY if has_patches(basis) else LONE_ENTRY) < full
    batches, pieces = _batches(distant, np.where(sampled, crossed, full)), {}

    def make(first: int, last: int) -> None:
        for at in range(first, last):
            pieces[at] = _piece(fill, scale, kinds, distant.take(batches[at]), sampled[batches[at]])

    # The blocks are too small for threads inside BLAS to help.
    with threadpool_limits(1):
        for first in range(0, len(batches), step := 4 * exact.threads):
            over_ranges(make, first, min(first + step, len(batches)), exact.threads)
            report(sum(map(len, batches[: first + step])))
    in_order = [pieces[at] for at in range(len(batches))]
    return CompressedRows(**vars(exact), pieces=in_order, scale=scale, clustered=clustered, fill=fill)
