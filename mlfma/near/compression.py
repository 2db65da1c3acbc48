"""Fills the admissible blocks of a near matrix, many at a time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from ...core.arrays import Array, offsets
from ...core.block_rows import BlockRows
from ...core.low_rank.aca import STEP, Approximation, blocked_aca, fill_and_factor, side_by_side
from ...core.threads import over_ranges
from ...mom.assembly import Fill, lone_entry_cost
from ...mom.basis import Basis
from ...mom.formulation import Formulation
from ..tree.admissible_blocks import AdmissibleBlocks
from .low_rank import CompressedRows, LowRankBlocks, entries_of

# A thread works on about this many entries at a time.
BATCH_ENTRIES = 2**19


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
    diagonal = exact.halo.extend(diagonal)
    return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1))


def _approximate(
    fill: Fill, scale: Array, kinds: Array, admissible: AdmissibleBlocks, by_aca: Array
) -> LowRankBlocks:
    """Run the approximations of these blocks side by side."""
    places = np.hstack([admissible.corner, admissible.shape]).tolist()

    def approximation(block: int) -> Approximation:
        (row, column, rows, columns), tolerance = places[block], float(admissible.tolerance[block])
        if not by_aca[block]:
            return fill_and_factor(rows, columns, tolerance)
        own = kinds[row : row + rows], kinds[column : column + columns]
        return blocked_aca(*own, tolerance, seed=row * len(kinds) + column)

    def scaled_entries(wanted: dict[int, tuple[Array, Array]]) -> list[Array]:
        shifted = [(rows + places[b][0], columns + places[b][1]) for b, (rows, columns) in wanted.items()]
        found = entries_of(fill, shifted)
        for (rows, columns), entries in zip(shifted, found, strict=True):
            entries *= np.outer(1 / scale[rows], 1 / scale[columns])
        return found

    factors = side_by_side(map(approximation, range(len(places))), scaled_entries)
    real = np.float64 if admissible.needs_double.any() else np.float32
    return LowRankBlocks.packed(admissible.corner, admissible.shape, factors, real)


def _batches(admissible: AdmissibleBlocks, entries: Array) -> list[Array]:
    """Runs of blocks that are stored in one precision."""
    batches = []
    for blocks in (np.flatnonzero(admissible.needs_double), np.flatnonzero(~admissible.needs_double)):
        batch = offsets(entries[blocks])[:-1] // BATCH_ENTRIES
        batches += [
            blocks[a:b] for a, b in pairwise([*np.flatnonzero(np.diff(batch, prepend=-1)), len(blocks)])
        ]
    return batches


def with_admissible_blocks(
    exact: BlockRows,
    admissible: AdmissibleBlocks,
    clustered: Array,
    basis: Basis,
    formulation: Formulation,
    wavenumber: float,
    report: Callable[[int], object],
) -> CompressedRows:
    """The exact blocks with the admissible ones added. `report` is told how many are done. Collective."""
    scale, fill = _scale(exact), partial(basis.fill, formulation, wavenumber)
    kinds, full = basis.kinds, admissible.shape.prod(axis=1)
    aca_entries = ((admissible.rank + 3 * STEP) * admissible.shape.sum(axis=1)).astype(np.int64)
    by_aca = aca_entries * lone_entry_cost(basis) < full
    batches, low_rank = _batches(admissible, np.where(by_aca, aca_entries, full)), {}

    def make(first: int, last: int) -> None:
        for at in range(first, last):
            low_rank[at] = _approximate(fill, scale, kinds, admissible.take(batches[at]), by_aca[batches[at]])

    # The blocks are too small for threads inside BLAS to help.
    with threadpool_limits(1):
        for first in range(0, len(batches), step := 4 * exact.threads):
            over_ranges(make, first, min(first + step, len(batches)), exact.threads)
            report(sum(map(len, batches[: first + step])))
    in_order = [low_rank[at] for at in range(len(batches))]
    return CompressedRows(**vars(exact), low_rank=in_order, scale=scale, clustered=clustered, fill=fill)
