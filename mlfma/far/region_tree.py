"""The tree of one region, and the part of it that each rank is sent."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, offsets
from ...mom.basis import Basis, RegionBasis
from ..settings import Settings
from ..tree.leaf_assignment import Placement, Sampler
from ..tree.octree import Octree
from ..tree.partition import Census, Partition, live_levels, partition
from .leaves import LeafShare
from .levels import Pairs


@dataclass(frozen=True)
class Family:
    """The own boxes of a level below the coarsest: their `pairs`, the first child of each own parent,
    and the octant that each takes in its parent."""

    pairs: Pairs
    child_start: Array
    octant: Array


@dataclass(frozen=True)
class TreeShare:
    """`cells` are all boxes of the coarsest level, and `cousins` their pairs if all above has decayed.
    Rank r has the unknowns from `bounds[r]` on."""

    settings: Settings
    sampler: Sampler
    partition: Partition
    cells: Array
    cousins: Pairs | None
    families: list[Family]
    leaves: LeafShare
    bounds: Array


@dataclass(frozen=True)
class Branch:
    """The `placement` lists this region's leaves and their tenants alone, and the sampler has its |k|."""

    basis: Basis
    sampler: Sampler
    placement: Placement
    census: Census
    partition: Partition

    @classmethod
    def whole(
        cls, basis: Basis, sampler: Sampler, placement: Placement, settings: Settings, ranks: int
    ) -> Branch:
        """For a basis with one region, whose near matrix is divided with its tree."""
        unknowns = np.bincount(placement.home, minlength=len(placement.tree.keys))
        census = Census(
            placement.tree, unknowns, placement.near_entries(), placement.overhang, placement.factor_entries()
        )
        return cls(basis, sampler, placement, census, partition(census, sampler.wavenumber, settings, ranks))

    @classmethod
    def of_region(
        cls,
        basis: Basis,
        wavenumber: complex,
        sampler: Sampler,
        shared: Placement,
        settings: Settings,
        ranks: int,
    ) -> Branch | None:
        """Each region's tree is balanced on its own. There is none if the near matrix holds all of it."""
        assert isinstance(basis, RegionBasis)
        kept = basis.present()[shared.order][shared.tenants]
        counts = np.diff(offsets(kept)[shared.tenant_start])
        leaves = np.flatnonzero(counts)
        if not len(leaves):
            return None
        tree = Octree.holding(shared.tree.lattice, shared.tree.levels[-1].cells[leaves])[0]
        home = np.searchsorted(leaves, shared.home)
        placement = replace(
            shared, tree=tree, home=home, tenant_start=offsets(counts[leaves]), tenants=shared.tenants[kept]
        )
        census = Census(tree, counts[leaves], np.zeros(len(leaves)), shared.overhang)
        if not live_levels(census, wavenumber, settings):
            return None
        sampler = replace(sampler, wavenumber=abs(wavenumber))
        return cls(basis, sampler, placement, census, partition(census, wavenumber, settings, ranks))

    def share(self, bounds: Array, rank: int) -> TreeShare:
        tree, cut, settings = self.placement.tree, self.partition, self.partition.shortcut.settings
        top = cut.coarsest_level

        def pairs(level: int) -> Pairs:
            reach = cut.samplings[level - top].reach(settings.tolerance)
            return Pairs.below_coarsest(tree, level, cut.bounds[level - top], rank, reach)

        families = []
        for level, (above, here) in enumerate(pairwise(cut.bounds), top + 1):
            child_start = tree.children(level - 1, np.arange(above[rank], above[rank + 1] + 1)) - here[rank]
            octant = (tree.levels[level].cells[here[rank] : here[rank + 1]] & 1) @ np.array([1, 2, 4])
            families.append(Family(pairs(level), child_start, octant))
        leaves = LeafShare.cut(
            self.basis, self.placement, cut.bounds[-1][rank : rank + 2], bounds[rank : rank + 2]
        )
        cousins = pairs(top) if cut.decayed else None
        return TreeShare(
            settings, self.sampler, cut, tree.levels[top].cells, cousins, families, leaves, bounds
        )
