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
from ..tree.partition import Occupancy, Partition, interacting_levels, partition
from .leaves import LeafShare
from .levels import InteractionList


@dataclass(frozen=True)
class LevelShare:
    """The own boxes of a level below the coarsest: the `pairs` of their interaction lists, the first child
    of each own parent, and the octant that each takes in its parent."""

    pairs: InteractionList
    child_start: Array
    octant: Array


@dataclass(frozen=True)
class TreeShare:
    """One rank's part of a region tree. `cells` are all boxes of the coarsest level, whose interaction
    list is given here only if the levels above have decayed. Rank r has the unknowns from `bounds[r]` on."""

    settings: Settings
    sampler: PointSampler
    partition: Partition
    cells: Array
    coarsest_interactions: InteractionList | None
    finer_levels: list[LevelShare]
    leaves: LeafShare
    bounds: Array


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
        unknowns = np.bincount(assignment.home, minlength=len(assignment.tree.keys))
        occupancy = Occupancy(
            assignment.tree,
            unknowns,
            assignment.near_entries(),
            assignment.overhang,
            assignment.factor_entries(),
        )
        return cls(
            basis, sampler, assignment, occupancy, partition(occupancy, sampler.wavenumber, settings, ranks)
        )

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
        kept = basis.present()[shared.order][shared.leaf_unknowns]
        counts = np.diff(offsets(kept)[shared.leaf_unknown_start])
        leaves = np.flatnonzero(counts)
        if not len(leaves):
            return None
        tree = Octree.holding(shared.tree.grid, shared.tree.levels[-1].cells[leaves])[0]
        home = np.searchsorted(leaves, shared.home)
        assignment = replace(
            shared,
            tree=tree,
            home=home,
            leaf_unknown_start=offsets(counts[leaves]),
            leaf_unknowns=shared.leaf_unknowns[kept],
        )
        occupancy = Occupancy(tree, counts[leaves], np.zeros(len(leaves)), shared.overhang)
        if not interacting_levels(occupancy, wavenumber, settings):
            return None
        sampler = replace(sampler, wavenumber=abs(wavenumber))
        return cls(basis, sampler, assignment, occupancy, partition(occupancy, wavenumber, settings, ranks))

    def share(self, bounds: Array, rank: int) -> TreeShare:
        tree, cut, settings = self.assignment.tree, self.partition, self.partition.windowed.settings
        top = cut.coarsest_level

        def pairs(level: int) -> InteractionList:
            reach = cut.samplings[level - top].reach(settings.tolerance)
            return InteractionList.below_coarsest(tree, level, cut.bounds[level - top], rank, reach)

        finer_levels = []
        for level, (above, here) in enumerate(pairwise(cut.bounds), top + 1):
            child_start = tree.children(level - 1, np.arange(above[rank], above[rank + 1] + 1)) - here[rank]
            octant = (tree.levels[level].cells[here[rank] : here[rank + 1]] & 1) @ np.array([1, 2, 4])
            finer_levels.append(LevelShare(pairs(level), child_start, octant))
        leaves = LeafShare.cut(
            self.basis, self.assignment, cut.bounds[-1][rank : rank + 2], bounds[rank : rank + 2]
        )
        coarsest_interactions = pairs(top) if cut.decayed else None
        return TreeShare(
            settings,
            self.sampler,
            cut,
            tree.levels[top].cells,
            coarsest_interactions,
            finer_levels,
            leaves,
            bounds,
        )
