"""The plan that one rank makes from the whole basis, and the share of it that each rank is sent."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.limits import DEEPEST_LEVEL
from ..core.threads import mapped
from ..mom.basis import Basis, PatchBasis, by_region
from .far.region_tree import Branch, TreeShare
from .near.matrix import NearShare
from .settings import Settings
from .tree.leaf_assignment import Placement, Sampler, pieces
from .tree.leaf_size import choose_leaf, has_large_patches, is_stable, typical_edge
from .tree.octree import Lattice
from .tree.partition import FACTOR_FILL, Census, Partition, cut_evenly

# Where only the near blocks are wanted, for a preconditioner, leaves are this many typical edges across.
GROUP_EDGES = 2.5


@dataclass(frozen=True)
class Share(TreeShare):
    """All that one rank needs to build its part of the operator: its part of the air's tree, of the near
    matrix, and of the trees of the `inner` regions."""

    near: NearShare
    inner: list[TreeShare]


def survey(basis: Basis, threads: int = 1) -> tuple[Array, Array, Array]:
    """The lowest and highest corner of the body, and the size of each function."""

    def measure(piece: Array) -> tuple[list[float], list[float], Array]:
        part = basis.take(piece)
        low, high = part.bounds()
        return [axis.min() for axis in low.T], [axis.max() for axis in high.T], part.sizes()

    lows, highs, sizes = zip(*mapped(measure, pieces(len(basis)), threads), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0), np.concatenate(sizes)


@dataclass(frozen=True)
class Plan:
    """The trees of a basis, divided among ranks. Unknown n is function `order[n]`, and rank r has the
    unknowns from `bounds[r]` to `bounds[r + 1]`.

    All regions share the leaves' lattice and one near matrix. `branches` are the trees of the air and of
    each other region in which a field reaches past the nearest leaves. `census` and `partition` are the
    air's.
    """

    basis: Basis
    settings: Settings
    sampler: Sampler
    placement: Placement
    branches: list[Branch]
    bounds: Array

    @classmethod
    def of(
        cls,
        basis: Basis,
        wavenumber: float,
        settings: Settings | None = None,
        ranks: int = 1,
        threads: int = 1,
    ) -> Plan:
        low, high, sizes = survey(basis, threads)
        regions = by_region(basis, wavenumber)
        wavelengths = [2 * np.pi / abs(own) for _, own in regions]
        settings = (settings or Settings()).for_edge(typical_edge(sizes) / wavelengths[0])
        in_parts = isinstance(basis, PatchBasis) and has_large_patches(sizes / min(wavelengths), settings)
        leaf = _leaf(sizes, (high - low).max(), wavelengths, settings, in_parts)
        if getattr(basis, "local_reach", 0.0) > leaf:
            raise InputError(
                f"a load lies along a line that is longer than the tree's leaves of {leaf:.3g} m; "
                'split it into several loads, or use solver.method = "lu"'
            )
        sampler = Sampler(Lattice.around(low, high, leaf), wavenumber, settings.digits, in_parts)
        placement = Placement.of(basis, sampler, settings.accuracy.overhang, threads)
        if len(regions) == 1:
            branch = Branch.whole(basis, sampler, placement, settings, ranks)
            bounds = np.searchsorted(placement.home, branch.partition.bounds[-1])
            return cls(basis, settings, sampler, placement, [branch], bounds)
        inner = replace(settings, coarsest_level=None)
        branches = [
            Branch.of_region(part, own, sampler, placement, inner if number else settings, ranks)
            for number, (part, own) in enumerate(regions)
        ]
        work = placement.near_entries() + FACTOR_FILL * placement.factor_entries()
        bounds = np.searchsorted(placement.home, cut_evenly(work, ranks))
        return cls(basis, settings, sampler, placement, [one for one in branches if one], bounds)

    @property
    def order(self) -> Array:
        return self.placement.order

    @property
    def census(self) -> Census:
        return self.branches[0].census

    @property
    def partition(self) -> Partition:
        return self.branches[0].partition

    def share(self, rank: int) -> Share:
        air, *inner = (branch.share(self.bounds, rank) for branch in self.branches)
        return Share(
            **vars(air), near=NearShare.cut(self.basis, self.placement, self.bounds, rank), inner=inner
        )


def _leaf(sizes: Array, extent: float, wavelengths: list[float], settings: Settings, in_parts: bool) -> float:
    """The air's leaf, since rounding limits it most there. Large patches are cut as the densest medium needs,
    but no finer than the air allows."""
    leaf = choose_leaf(sizes, extent, wavelengths[0], settings, in_parts)
    if in_parts and settings.leaf is None:
        finest = choose_leaf(sizes, extent, min(wavelengths), settings, True)
        stable = is_stable(2 * np.pi * finest / max(wavelengths), settings, np.float64)
        return finest if stable else leaf
    return leaf


@dataclass(frozen=True)
class Grouping:
    """The tree's numbering and near blocks without the tree, for solvers that hold the dense matrix."""

    basis: Basis
    placement: Placement

    @classmethod
    def of(cls, basis: Basis) -> Grouping:
        low, high, sizes = survey(basis)
        leaf = max(GROUP_EDGES * typical_edge(sizes), (high - low).max() / 2 ** (DEEPEST_LEVEL - 1))
        lattice = Lattice.around(low, high, leaf)
        return cls(basis, Placement.of(basis, Sampler(lattice, 0.0, 1), np.inf))

    @property
    def order(self) -> Array:
        return self.placement.order

    def share(self, rank: int, ranks: int) -> NearShare:
        group_start = self.placement.group_start
        return NearShare.cut(
            self.basis, self.placement, group_start[cut_evenly(np.diff(group_start), ranks)], rank
        )
