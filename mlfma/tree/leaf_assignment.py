"""Which leaves hold each function. A small one lies whole in its home leaf, that of its centre. A large
one, which would stick far out of it, is point-based: each of its sample points goes to the leaf that holds
the point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, offsets, stable_order
from ...core.kernels import kernel
from ...core.threads import mapped
from ...mom.basis import Basis, Samples
from ...mom.point_interactions import entry_cells
from .block_partition import BlockPartition, ragged
from .octree import LeafGrid, Octree
from .workload import Occupancy

# Geometry is looked at in chunks of this many functions, which keeps the loading rank's memory low.
FUNCTIONS_AT_ONCE = 2**13


def chunks(count: int) -> list[Array]:
    return [np.arange(at, min(at + FUNCTIONS_AT_ONCE, count)) for at in range(0, count, FUNCTIONS_AT_ONCE)]


@dataclass(frozen=True)
class PointSampler:
    """Gives the sample points of functions and their leaves, in the same way on every rank.
    `all_point_based` holds no function whole, as suits patches that are larger than the leaves.
    `smallest_astride` is the size of the finest detail that a wall of the leaves runs through."""

    grid: LeafGrid
    wavenumber: float
    digits: int
    all_point_based: bool = False
    smallest_astride: float = np.inf

    def __call__(self, basis: Basis, point_based: Array) -> tuple[Samples, Array, Array]:
        """The samples, and for each entry its function and its leaf cell."""
        samples = basis.sample(self.wavenumber, self.digits, self.grid.leaf)
        function = np.repeat(np.arange(len(basis), dtype=np.int32), np.diff(samples.start))
        return samples, function, entry_cells(basis, samples, point_based, self.grid.cells)


@dataclass(frozen=True)
class Placement:
    """For each function: the cell of its home leaf, the place of its centre `within` that along the curve, by
    how many leaves it reaches `beyond` it, and whether it is `point_based`. Those that are come once in
    `run_function` for each run of their points in one of the `run_cells`."""

    homes: Array
    within: Array
    beyond: Array
    point_based: Array
    run_function: Array
    run_cells: Array

    @classmethod
    def of(cls, basis: Basis, sampler: PointSampler, overhang: float, threads: int = 1) -> Placement:
        grid, count, overhang = sampler.grid, len(basis), -np.inf if sampler.all_point_based else overhang
        homes, beyond = np.empty((count, 3), np.int32), np.empty(count)
        finer, within = grid.refined(2), np.empty(count, np.int8)

        def place(chunk: Array) -> tuple[Array, Array]:
            part = basis.take(chunk)
            centers = part.centers()
            homes[chunk], within[chunk] = grid.cells(centers), finer.keys(finer.cells(centers)) & 63
            center, (low, high) = grid.centers(homes[chunk], grid.depth), part.bounds()
            reach = np.maximum(high - center, center - low).T
            beyond[chunk] = np.maximum(np.maximum(reach[0], reach[1]), reach[2]) / grid.leaf - 0.5
            large = chunk[beyond[chunk] > overhang]
            if not len(large):
                return large, homes[:0]
            _, function, cells = sampler(basis.take(large), np.ones(len(large), bool))
            moved = np.r_[True, (np.diff(function) != 0) | np.diff(cells, axis=0).any(axis=1)]
            return large[function[moved]], cells[moved]

        runs = [(np.empty(0, np.int64), homes[:0]), *mapped(place, chunks(count), threads)]
        return cls(homes, within, beyond, beyond > overhang, *map(np.concatenate, zip(*runs, strict=True)))

    def slots(self) -> tuple[Array, Array]:
        """Each function with its home, and then once with each other cell that holds any of its points."""
        away = (self.run_cells != self.homes[self.run_function]).any(axis=1)
        others = np.column_stack([self.run_function[away], self.run_cells[away]])
        others = others[np.lexsort(others.T)]
        others = others[np.diff(others, axis=0, prepend=-1).any(axis=1)]
        return np.r_[np.arange(len(self.homes)), others[:, 0]], np.r_[
            self.homes, others[:, 1:].astype(np.int32)
        ]


@kernel
def _near_columns(lists: tuple[Array, ...], first: int, last: int, counts: Array, columns: Array) -> None:
    """For groups first to last, the functions in any leaf that touches one of the group's leaves.

    They are counted, and also listed if `columns` has room.
    """
    group_leaf_start, group_leaves, neighbor_start, neighbors, leaf_unknown_start, leaf_unknowns = lists
    leaf_seen, seen = (
        np.full(len(leaf_unknown_start), -1, np.int32),
        np.full(len(leaf_unknowns), -1, np.int32),
    )
    total = 0
    for group in range(first, last):
        before = total
        for leaf in group_leaves[group_leaf_start[group] : group_leaf_start[group + 1]]:
            for other in neighbors[neighbor_start[leaf] : neighbor_start[leaf + 1]]:
                if leaf_seen[other] != group:
                    leaf_seen[other] = group
                    for function in leaf_unknowns[leaf_unknown_start[other] : leaf_unknown_start[other + 1]]:
                        if seen[function] != group:
                            seen[function] = group
                            if len(columns):
                                columns[total] = function
                            total += 1
        counts[group - first] = total - before


@dataclass(frozen=True)
class LeafAssignment:
    """Unknown n is function `order[n]` of the basis. Unknowns are sorted by `home` leaf, the `point_based`
    ones last. `overhang` is how far, in metres, the whole functions stick out.

    A group is a run of unknowns with one home that are all whole or all point-based. `group_leaves` lists the
    leaves that hold each group's points, and `leaf_unknowns` the unknowns with points in each leaf. In and
    around crowded leaves, which `block_partition` describes if there are any, the whole functions form a
    group for each childless cluster.
    """

    tree: Octree
    order: Array
    home: Array
    point_based: Array
    overhang: float
    group_start: Array
    group_leaf_start: Array
    group_leaves: Array
    leaf_unknown_start: Array
    leaf_unknowns: Array
    block_partition: BlockPartition | None = None

    @classmethod
    def of(
        cls,
        basis: Basis,
        sampler: PointSampler,
        overhang: float,
        threads: int = 1,
        top: Octree | None = None,
        other_cells: Array | None = None,
    ) -> LeafAssignment:
        """Functions that stick out by more than `overhang` leaves are point-based. The tree of a part of a
        body is grafted onto the `top` of the whole, and has the `other_cells` around it for leaves too."""
        placed, grid, count = Placement.of(basis, sampler, overhang, threads), sampler.grid, len(basis)
        point_based, run_function = placed.point_based, placed.run_function
        cells = [placed.homes, placed.run_cells, placed.homes[:0] if other_cells is None else other_cells]
        tree, leaf = Octree.holding(grid, np.concatenate(cells), top)
        home, leaf = leaf[:count], leaf[: count + len(run_function)]
        # The points of these all lie in their home leaves, so their entries need no precorrection.
        confined = ~point_based
        if sampler.all_point_based:
            confined = np.bincount(run_function[leaf[count:] != home[run_function]], minlength=count) == 0
        crowded, clustered = BlockPartition.leaves(tree, home[confined])
        label = 2 * home.astype(np.int64) + np.where(clustered[home], ~confined, point_based)
        order = stable_order(64 * label + placed.within)
        group_start, block_partition = np.r_[np.flatnonzero(np.diff(label[order], prepend=-1)), count], None
        if crowded.any():
            block_partition = BlockPartition.of(
                basis,
                order,
                label[order],
                tree,
                (crowded, clustered),
                abs(sampler.wavenumber),
                sampler.digits,
            )
            group_start = np.union1d(group_start, block_partition.runs)
        unknown = np.empty(count, np.int32)
        unknown[order] = np.arange(count)
        group = np.repeat(np.arange(len(group_start) - 1, dtype=np.int32), np.diff(group_start))
        # A point-based function is listed in its home leaf too, so that every diagonal entry is near.
        held = np.concatenate([unknown, unknown[run_function]])
        return cls(
            tree,
            order,
            leaf[order],
            point_based[order],
            grid.leaf * float(placed.beyond[~point_based].max(initial=0.0)),
            group_start,
            *ragged(group[held], leaf, len(group_start) - 1),
            *ragged(leaf, held, len(tree.keys)),
            block_partition,
        )

    @cached_property
    def _lists(self) -> tuple[Array, ...]:
        leaves = self.tree.levels[-1]
        lists = (
            self.group_leaf_start,
            self.group_leaves,
            leaves.neighbor_start,
            leaves.neighbors,
            self.leaf_unknown_start,
            self.leaf_unknowns,
        )
        return (
            self.block_partition.inadmissible_lists(lists, self.group_start)
            if self.block_partition
            else lists
        )

    def near_columns(self, first: int, last: int, listed: bool = True) -> tuple[Array, Array]:
        """(start, unknowns): the columns of the near matrix's exact blocks for groups first to last."""
        lists = self._lists
        counts, columns = np.empty(last - first, np.int64), np.empty(0, np.int32)
        _near_columns(lists, int(first), int(last), counts, columns)
        if listed:
            columns = np.empty(counts.sum(), np.int32)
            _near_columns(lists, int(first), int(last), counts, columns)
        return offsets(counts), columns

    def occupancy(self) -> Occupancy:
        unknowns = np.bincount(self.home, minlength=len(self.tree.keys))
        return Occupancy(self.tree, unknowns, self.near_entries(), self.overhang, self.factor_entries())

    def near_entries(self) -> Array:
        """[leaves]: the entries of the near matrix in the rows of each leaf's own unknowns, those of low-rank
        factors included."""
        groups = len(self.group_start) - 1
        entries = np.diff(self.near_columns(0, groups, listed=False)[0]) * np.diff(self.group_start)
        return (
            np.bincount(self.home[self.group_start[:-1]], entries, len(self.tree.keys))
            + self.factor_entries()
        )

    def factor_entries(self) -> Array:
        """[leaves]: an estimate of the entries of those factors, in units of eight bytes."""
        if not self.block_partition:
            return np.zeros(len(self.tree.keys))
        admissible = self.block_partition.admissible
        return np.bincount(self.home[admissible.corner[:, 0]], admissible.entries(), len(self.tree.keys))
