"""The near matrix: the integrals of all that the tree leaves out. They are exact, except between distant
clusters of crowded leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array
from ...core.block_rows import BlockRows, Blocks
from ...core.comm import Comm
from ...core.halo import Halo, foreign, local_numbers
from ...core.threads import over_ranges
from ...mom.basis import Basis, PatchBasis
from ...mom.formulation import Formulation
from ..tree.admissible_blocks import Distant
from ..tree.leaf_assignment import Placement, Sampler
from .compression import compress
from .precorrection import remove_overlap

NEAR_TAG = 1
# Progress is reported after about this many entries.
ENTRIES_AT_ONCE = 2**23

Report = Callable[[int, int], object]


@dataclass(frozen=True)
class NearShare:
    """One rank's rows. Rank r has unknowns `bounds[r]` to `bounds[r + 1]`; `basis` and `spread` describe
    this rank's own, and then the `ghosts` that their near blocks reach. If any rank has a crowded leaf,
    all have `distant` blocks, however few, and a list of which unknowns are `clustered`."""

    bounds: Array
    ghosts: Array
    basis: Basis
    spread: Array
    blocks: Blocks
    distant: Distant | None = None
    clustered: Array | None = None

    @classmethod
    def cut(cls, basis: Basis, placement: Placement, bounds: Array, rank: int) -> NearShare:
        first, last = bounds[rank : rank + 2]
        low, high = np.searchsorted(placement.group_start, (first, last))
        column_start, columns = placement.near_columns(low, high)
        ghosts, crowding, distant = foreign(columns, first, last), placement.crowding, None
        if crowding:
            distant = crowding.distant.in_rows(first, last)
            ghosts = np.union1d(ghosts, foreign(distant.columns(), first, last))
            distant = distant.renumbered(first, last, ghosts)
        held = np.r_[first:last, ghosts]
        clustered = np.isin(placement.home[held], crowding.home) if crowding else None
        row_start = placement.group_start[low : high + 1] - first
        blocks = Blocks.stacked(row_start, column_start, local_numbers(columns, first, last, ghosts))
        return cls(
            bounds,
            ghosts,
            basis.take(placement.order[held]),
            placement.spread[held],
            blocks,
            distant,
            clustered,
        )


def near_matrix(
    share: NearShare,
    formulation: Formulation,
    wavenumber: float,
    dtype: DTypeLike,
    comm: Comm,
    threads: int = 1,
    report: Report | None = None,
) -> BlockRows:
    """This rank's near blocks. `report(done, total)` follows the fill. Collective."""
    halo, blocks = Halo(comm, share.bounds, share.ghosts, NEAR_TAG), share.blocks
    values = blocks.zeros(dtype)
    fill = partial(share.basis.fill, formulation, wavenumber, blocks, values)
    total = len(blocks) + len(share.distant or ())
    tell = report or (lambda done, total: None)
    for first, last in _batches(blocks):
        over_ranges(fill, first, last, threads)
        tell(last, total)
    exact = BlockRows(blocks, values, halo, threads)
    if share.distant is None or share.clustered is None:
        return exact
    return compress(
        exact,
        share.distant,
        share.clustered,
        share.basis,
        formulation,
        wavenumber,
        lambda done: tell(len(blocks) + done, total),
    )


def leave_to_tree(near: BlockRows, share: NearShare, formulation: Formulation, sampler: Sampler) -> None:
    """Take out of the exact entries what the tree also computes: the far parts of spread functions."""
    if sampler.in_parts and isinstance(share.basis, PatchBasis):
        sampling, cells_of = (sampler.wavenumber, sampler.digits, sampler.lattice.leaf), sampler.lattice.cells
        subtract = partial(
            share.basis.subtract_apart, formulation, sampling, cells_of, near.blocks, near.values
        )
        for first, last in _batches(near.blocks):
            over_ranges(subtract, first, last, near.threads)
    elif share.spread.any():
        for first, last in _batches(near.blocks):
            remove_overlap(near, share.basis, share.spread, formulation, sampler, first, last)


def _batches(blocks: Blocks) -> list[tuple[int, int]]:
    cuts = np.searchsorted(blocks.value_start, np.arange(0, blocks.value_start[-1], ENTRIES_AT_ONCE))
    return list(pairwise(np.unique(np.r_[cuts, len(blocks)]).tolist()))
