"""The top of a tree whose leaves are spread over the ranks, and the ways of leaves and functions to the ranks
that need them. Only the top is known to all; its deepest boxes are called roots here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core.arrays import Array, offsets, owners, ranges
from ...core.comm import Comm
from .block_partition import ragged
from .octree import LeafGrid, Octree


@dataclass(frozen=True)
class Census:
    """The `cells` of the leaves that this rank has found anything in, the unknowns that it `counts` in each,
    and the leaf of the `top` that each lies in."""

    grid: LeafGrid
    top: Octree
    cells: Array
    counts: Array
    root: Array

    @classmethod
    def take(
        cls, grid: LeafGrid, cells: Array, counts: Array, deep_enough: Callable[[int, int], bool], comm: Comm
    ) -> Census:
        """The top grows level by level until deep_enough(boxes, level). Cells may repeat. Collective."""
        _, one_of_each, leaf = np.unique(grid.keys(cells), return_index=True, return_inverse=True)
        cells, counts = cells[one_of_each], np.bincount(leaf, counts, len(one_of_each))
        boxes, box, level = np.zeros((1, 3), np.int32), np.zeros(len(cells), np.int64), 0
        while level < grid.depth and not deep_enough(len(boxes), level):
            level += 1
            child = 8 * box + (cells >> grid.depth - level & 1) @ np.array([1, 2, 4])
            occupied = np.zeros(8 * len(boxes), np.uint8)
            occupied[child] = 1
            kept = np.flatnonzero(comm.max(occupied))
            boxes = (2 * boxes[kept >> 3] + (kept[:, None] >> np.arange(3) & 1)).astype(np.int32)
            box = np.searchsorted(kept, child)
        top, place = Octree.holding(grid.refined(level - grid.depth), boxes)
        return cls(grid, top, cells, counts, place[box])

    def unknowns(self, comm: Comm) -> Array:
        """[roots]: those of all ranks. Collective."""
        return np.asarray(comm.sum(np.bincount(self.root, self.counts, len(self.top.keys))))

    def around(self, bounds: Array, comm: Comm) -> tuple[Array, Array]:
        """All ranks' cells and counts in this rank's roots and in those that touch them, where rank r has the
        roots from `bounds[r]` on. Collective."""
        level, (roots, first, leaves) = self.top.levels[-1], np.unique(self.root, True, False, True)
        touching = np.diff(level.neighbor_start)[roots]
        owner = owners(bounds, level.neighbors[ranges(level.neighbor_start[roots], touching)])
        chosen = _by_rank(owner, np.repeat(np.arange(len(roots)), touching), first, leaves, comm.size)
        cells, counts = (
            np.concatenate(comm.alltoall([rows[some] for some in chosen]))
            for rows in (self.cells, self.counts)
        )
        return cells, counts

    def within_reach(self, homes: Array, reach: int, bounds: Array) -> list[Array]:
        """For each rank, which of these leaf cells may lie within `reach` leaves of one of its roots."""
        keys, shift = self.grid.keys(homes), self.grid.depth - self.top.depth
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order], prepend=-1))
        cells, ranks, leaves = homes[order[first]], [], []
        for step in product([*range(-reach, reach, 2**shift), reach], repeat=3):
            keys = self.top.grid.keys(
                np.clip(cells + np.array(step, np.int32), 0, 2**self.grid.depth - 1) >> shift
            )
            root = np.minimum(np.searchsorted(self.top.keys, keys), len(self.top.keys) - 1)
            leaves.append(np.flatnonzero(self.top.keys[root] == keys))
            ranks.append(owners(bounds, root[leaves[-1]]))
        counts = np.diff(first, append=len(homes))
        chosen = _by_rank(np.concatenate(ranks), np.concatenate(leaves), first, counts, len(bounds) - 1)
        return [order[some] for some in chosen]


def _by_rank(rank: Array, run: Array, first: Array, counts: Array, ranks: int) -> list[Array]:
    """For each rank, the members of the distinct runs that are paired with it."""
    start, runs = ragged(rank, run, ranks)
    return np.split(ranges(first[runs], counts[runs]), offsets(counts[runs])[start[1:-1]])
