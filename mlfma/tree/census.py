"""The top of a tree whose leaves are spread over the ranks, and the ways of leaves and functions to the ranks
that need them. Only the top is known to all; its deepest boxes are called roots here."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, offsets, owners, ranges, stable_order
from ...core.comm import Comm
from .block_partition import ragged
from .octree import LeafGrid, Octree


@dataclass(frozen=True)
class Census:
    """The `cells` of the leaves that this rank has found anything in, and the leaf of the `top` that each
    lies in. `counts` [cells, 2] are its unknowns that have their home there, and those with any point."""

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
        _, cells, leaf = grid.distinct(cells)
        counts = np.column_stack([np.bincount(leaf, column, len(cells)) for column in counts.T]).astype(float)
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
        """[roots]: those of all ranks that have points there. Collective."""
        return np.asarray(
            comm.sum(np.bincount(self.root, self.counts[:, 1], len(self.top.keys)).astype(float))
        )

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


def within_reach(
    grid: LeafGrid, homes: Array, reach: int, cuts: Sequence[tuple[Octree, Array]]
) -> list[Array]:
    """For each rank, which of these leaf cells may lie within `reach` leaves of one of its roots. Each of the
    `cuts` is a top, and the bounds of the ranks among its roots."""
    keys = grid.keys(homes)
    order = stable_order(keys)
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    pairs = [pair for top, bounds in cuts for pair in _reached(grid, homes[order[first]], reach, top, bounds)]
    ranks, leaves = map(np.concatenate, zip(*pairs, strict=True))
    chosen = _by_rank(ranks, leaves, first, np.diff(first, append=len(homes)), len(cuts[0][1]) - 1)
    return [order[some] for some in chosen]


def _reached(
    grid: LeafGrid, cells: Array, reach: int, top: Octree, bounds: Array
) -> Iterator[tuple[Array, Array]]:
    """Pairs of a rank and a cell. Each cell goes down the boxes within its reach, until one rank has a whole
    box."""
    first_roots = [np.arange(len(top.keys) + 1)]
    for level in top.levels[:0:-1]:
        first_roots.insert(0, first_roots[0][level.sibling_start])
    cell, box = np.arange(len(cells)), np.zeros(len(cells), np.int64)
    for depth, roots in enumerate(first_roots):
        owner = owners(bounds, roots[:-1])
        whole = (owner == owners(bounds, roots[1:] - 1))[box]
        yield owner[box[whole]], cell[whole]
        if whole.all():
            return
        below, shift = top.levels[depth + 1], grid.depth - depth - 1
        cell, box = cell[~whole], box[~whole]
        counts = np.diff(below.sibling_start)[box]
        cell, box = np.repeat(cell, counts), ranges(below.sibling_start[box], counts)
        here, there = cells.take(cell, axis=0), below.cells.take(box, axis=0)
        near = ((here - reach >> shift <= there) & (there <= here + reach >> shift)).all(axis=1)
        cell, box = cell[near], box[near]


def _by_rank(rank: Array, run: Array, first: Array, counts: Array, ranks: int) -> list[Array]:
    """For each rank, the members of the distinct runs that are paired with it."""
    start, runs = ragged(rank, run, ranks)
    return np.split(ranges(first[runs], counts[runs]), offsets(counts[runs])[start[1:-1]])
