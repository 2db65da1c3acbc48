"""The plan that one rank makes from the whole basis, and the share of it that each rank is sent."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..mom.basis import Basis, PatchBasis
from .leaf_size import choose_leaf, has_large_patches
from .leaves import LeafShare
from .levels import Pairs
from .near import NearShare
from .octree import Lattice
from .partition import Census, Partition, cut_evenly, partition
from .placement import Placement, Sampler, pieces
from .settings import Settings

# Where only the near blocks are wanted, for a preconditioner, leaves are this many typical edges across.
GROUP_EDGES = 2.5


@dataclass(frozen=True)
class Family:
    """The own boxes of a level below the coarsest: their `pairs`, the first child of each own parent,
    and the octant that each takes in its parent."""

    pairs: Pairs
    child_start: Array
    octant: Array


@dataclass(frozen=True)
class Share:
    """All that one rank needs to build its part of the operator. `cells` are all boxes of the coarsest
    level."""

    settings: Settings
    sampler: Sampler
    partition: Partition
    cells: Array
    families: list[Family]
    leaves: LeafShare
    near: NearShare


def survey(basis: Basis) -> tuple[Array, Array, Array]:
    """The lowest and highest corner of the body, and the size of each function."""
    corners, sizes = [], []
    for piece in pieces(len(basis)):
        part = basis.take(piece)
        low, high = part.bounds()
        corners += [[axis.min() for axis in low.T], [axis.max() for axis in high.T]]
        sizes.append(part.sizes())
    return np.min(corners, axis=0), np.max(corners, axis=0), np.concatenate(sizes)


@dataclass(frozen=True)
class Plan:
    """The tree of a basis, divided among ranks. Unknown n is function `order[n]`, and rank r has the
    unknowns from `bounds[r]` to `bounds[r + 1]`."""

    basis: Basis
    settings: Settings
    sampler: Sampler
    placement: Placement
    census: Census
    partition: Partition

    @classmethod
    def of(cls, basis: Basis, wavenumber: float, settings: Settings | None = None, ranks: int = 1) -> Plan:
        low, high, sizes = survey(basis)
        wavelength = 2 * np.pi / wavenumber
        settings = (settings or Settings()).for_edge(float(np.median(sizes)) / wavelength)
        in_parts = isinstance(basis, PatchBasis) and has_large_patches(sizes / wavelength, settings)
        leaf = choose_leaf(sizes, (high - low).max(), wavelength, settings, in_parts)
        sampler = Sampler(Lattice.around(low, high, leaf), wavenumber, settings.digits, in_parts)
        placement = Placement.of(basis, sampler, settings.accuracy.overhang)
        unknowns = np.bincount(placement.home, minlength=len(placement.tree.keys))
        census = Census(placement.tree, unknowns, placement.near_entries(), placement.overhang)
        return cls(
            basis, settings, sampler, placement, census, partition(census, wavenumber, settings, ranks)
        )

    @property
    def order(self) -> Array:
        return self.placement.order

    @property
    def bounds(self) -> Array:
        return np.searchsorted(self.placement.home, self.partition.bounds[-1])

    def share(self, rank: int) -> Share:
        tree, top, box_bounds = self.placement.tree, self.partition.coarsest_level, self.partition.bounds
        families = []
        for level, (above, here) in enumerate(pairwise(box_bounds), top + 1):
            child_start = tree.children(level - 1, np.arange(above[rank], above[rank + 1] + 1)) - here[rank]
            octant = (tree.levels[level].cells[here[rank] : here[rank + 1]] & 1) @ np.array([1, 2, 4])
            families.append(Family(Pairs.below_coarsest(tree, level, here, rank), child_start, octant))
        bounds = self.bounds
        leaves = LeafShare.cut(
            self.basis, self.placement, box_bounds[-1][rank : rank + 2], bounds[rank : rank + 2]
        )
        near = NearShare.cut(self.basis, self.placement, bounds, rank)
        return Share(
            self.settings, self.sampler, self.partition, tree.levels[top].cells, families, leaves, near
        )


@dataclass(frozen=True)
class Grouping:
    """The tree's numbering and near blocks without the tree, for solvers that hold the dense matrix."""

    basis: Basis
    placement: Placement

    @classmethod
    def of(cls, basis: Basis) -> Grouping:
        low, high, sizes = survey(basis)
        lattice = Lattice.around(low, high, GROUP_EDGES * float(np.median(sizes)))
        return cls(basis, Placement.of(basis, Sampler(lattice, 0.0, 1), np.inf))

    @property
    def order(self) -> Array:
        return self.placement.order

    def share(self, rank: int, ranks: int) -> NearShare:
        group_start = self.placement.group_start
        return NearShare.cut(
            self.basis, self.placement, group_start[cut_evenly(np.diff(group_start), ranks)], rank
        )
