"""The near matrix: the integrals of all that the tree leaves out. They are exact, except in the admissible
blocks of crowded leaves."""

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
from ...mom.basis import Basis
from ...mom.formulation import Formulation
from ..tree.admissible_blocks import AdmissibleBlocks
from ..tree.leaf_assignment import LeafAssignment
from .compression import with_admissible_blocks

NEAR_TAG = 1
# Progress is reported after about this many entries.
ENTRIES_AT_ONCE = 2**23

Report = Callable[[int, int], object]


@dataclass(frozen=True)
class NearShare:
    """One rank's rows. Rank r has unknowns `bounds[r]` to `bounds[r + 1]`; `basis` and `point_based`
    describe this rank's own, and then the `ghosts` that their near blocks reach. If any rank has a crowded
    leaf, all have `admissible` blocks, however few, and a mask of the `clustered` unknowns."""

    bounds: Array
    ghosts: Array
    basis: Basis
    point_based: Array
    blocks: Blocks
    admissible: AdmissibleBlocks | None = None
    clustered: Array | None = None

    @classmethod
    def cut(cls, basis: Basis, assignment: LeafAssignment, bounds: Array, rank: int) -> NearShare:
        first, last = bounds[rank : rank + 2]
        low, high = np.searchsorted(assignment.group_start, (first, last))
        column_start, columns = assignment.near_columns(low, high)
        ghosts, block_partition, admissible = foreign(columns, first, last), assignment.block_partition, None
        if block_partition:
            admissible = block_partition.admissible.in_rows(first, last)
            ghosts = np.union1d(ghosts, foreign(admissible.columns(), first, last))
            admissible = admissible.renumbered(first, last, ghosts)
        held = np.r_[first:last, ghosts]
        clustered = np.isin(assignment.home[held], block_partition.home) if block_partition else None
        row_start = assignment.group_start[low : high + 1] - first
        blocks = Blocks.stacked(row_start, column_start, local_numbers(columns, first, last, ghosts))
        return cls(
            bounds,
            ghosts,
            basis.take(assignment.order[held]),
            assignment.point_based[held],
            blocks,
            admissible,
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
    total = len(blocks) + len(share.admissible or ())
    tell = report or (lambda done, total: None)
    for first, last in block_ranges(blocks):
        over_ranges(fill, first, last, threads)
        tell(last, total)
    share.basis.release()
    exact = BlockRows(blocks, values, halo, threads)
    if share.admissible is None or share.clustered is None:
        return exact
    return with_admissible_blocks(
        exact,
        share.admissible,
        share.clustered,
        share.basis,
        formulation,
        wavenumber,
        lambda done: tell(len(blocks) + done, total),
    )


def block_ranges(blocks: Blocks) -> list[tuple[int, int]]:
    """(first, last) of runs of blocks with about ENTRIES_AT_ONCE entries."""
    cuts = np.searchsorted(blocks.value_start, np.arange(0, blocks.value_start[-1], ENTRIES_AT_ONCE))
    return list(pairwise(np.unique(np.r_[cuts, len(blocks)]).tolist()))
