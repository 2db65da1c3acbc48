"""The tree of one region, and the part of it that each rank is sent."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, offsets
from ...mom.basis import Basis
from ..settings import Settings
from ..tree.leaf_assignment import LeafAssignment, PointSampler
from ..tree.octree import Octree
from ..tree.partition import Partition, partition
from ..tree.workload import Occupancy, Workload
from .leaves import LeafShare
from .levels import InteractionList
from .shared_levels import SharedLevel


@dataclass(frozen=True)
class Children:
    """The first child of each of a rank's boxes, and the octant that each child takes in its parent."""

    start: Array
    octant: Array


@dataclass(frozen=True)
class TreeShare:
    """One rank's part of a region tree. `cells` are all boxes of the coarsest level.

    From there down come the `shared` levels, and then the interaction lists of the `owned` ones. A coarsest
    level has its lists here only if the levels above have decayed. `children` lead from each level to the
    next. Rank r has the unknowns from `bounds[r]` on."""

    settings: Settings
    sampler: PointSampler
    partition: Partition
    cells: Array
    shared: list[SharedLevel]
    owned: list[InteractionList | None]
    children: list[Children]
    leaves: LeafShare
    bounds: Array

    def own_cells(self, rank: int) -> Array:
        """Those of the coarsest boxes of which this rank has all or a part."""
        first, last = self.shared[0].spans[rank] if self.shared else self.partition.bounds[0][rank : rank + 2]
        return self.cells[first:last]


@dataclass(frozen=True)
class RegionTree:
    """The octree of one region, and its partition. The `assignment` lists only this region's leaves and
    their unknowns, and the `sampler` has its |k|."""

    basis: Basis
    sampler: PointSampler
    assignment: LeafAssignment
    occupancy: Occupancy
    partition: Partition

    @classmethod
    def whole(
        cls, basis: Basis, sampler: PointSampler, assignment: LeafAssignment, settings: Settings, ranks: int
    ) -> RegionTree:
        """For a basis with one region, whose near matrix is divided with its tree."""
        occupancy = assignment.occupancy()
        cut = partition(Workload.of(occupancy, sampler.wavenumber, settings), ranks)
        return cls(basis, sampler, assignment, occupancy, cut)

    @classmethod
    def of_region(
        cls,
        basis: Basis,
        wavenumber: complex,
        sampler: PointSampler,
        shared: LeafAssignment,
        settings: Settings,
        ranks: int,
    ) -> RegionTree | None:
        """Each region's tree is balanced on its own. There is none if the near matrix holds all of it."""
        if not basis.present().any():
            return None
        assignment, occupancy = restricted(shared, basis)
        load = Workload.of(occupancy, wavenumber, settings)
        if not load.interacting_levels:
            return None
        sampler = replace(sampler, wavenumber=abs(wavenumber))
        return cls(basis, sampler, assignment, occupancy, partition(load, ranks))

    def share(self, bounds: Array, rank: int) -> TreeShare:
        tree, cut, settings = self.assignment.tree, self.partition, self.partition.windowed.settings
        top, spans = cut.coarsest_level, cut.spans(tree)

        def pairs(level: int, boxes: Array, owner: int) -> InteractionList | None:
            if level == top and not cut.decayed:
                return None
            reach = cut.samplings[level - top].reach(settings.tolerance)
            return InteractionList.below_coarsest(tree, level, boxes, owner, reach)

        shared = [
            SharedLevel(span, sectors, pairs(level, np.array([0, len(tree.levels[level])]), 0))
            for level, (span, sectors) in enumerate(zip(spans, cut.sectors, strict=False), top)
        ]
        owned = [pairs(level, boxes, rank) for level, boxes in enumerate(cut.bounds, cut.subtree_level)]
        held = [*(span[rank] for span in spans[:-1]), *(boxes[rank : rank + 2] for boxes in cut.bounds)]
        children = [
            Children(
                np.clip(tree.children(level, np.arange(above[0], above[1] + 1)), first, last) - first,
                (tree.levels[level + 1].cells[first:last] & 1) @ np.array([1, 2, 4]),
            )
            for level, (above, (first, last)) in enumerate(pairwise(held), top)
        ]
        leaves = LeafShare.cut(self.basis, self.assignment, held[-1], bounds[rank : rank + 2])
        cells = tree.levels[top].cells
        return TreeShare(settings, self.sampler, cut, cells, shared, owned, children, leaves, bounds)


def restricted(
    shared: LeafAssignment, basis: Basis, top: Octree | None = None, other_cells: Array | None = None
) -> tuple[LeafAssignment, Occupancy]:
    """The leaves and the unknowns of one region's `basis`, out of those of all regions. The last two
    arguments are as in `LeafAssignment.of`."""
    kept = basis.present()[shared.order][shared.leaf_unknowns]
    counts = np.diff(offsets(kept)[shared.leaf_unknown_start])
    cells = shared.tree.levels[-1].cells[counts > 0]
    tree, leaf = Octree.holding(
        shared.tree.grid, cells if other_cells is None else np.r_[cells, other_cells], top
    )
    slots = np.zeros(len(tree.keys), np.int64)
    slots[leaf[: len(cells)]] = counts[counts > 0]
    assignment = replace(
        shared,
        tree=tree,
        home=np.searchsorted(tree.keys, shared.tree.keys)[shared.home],
        leaf_unknown_start=offsets(slots),
        leaf_unknowns=shared.leaf_unknowns[kept],
    )
    homes = np.bincount(assignment.home[basis.present()[shared.order]], minlength=len(slots))
    return assignment, Occupancy(tree, homes, np.zeros(len(slots)), shared.overhang)
