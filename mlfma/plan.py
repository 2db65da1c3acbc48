"""The plan that one rank makes from the whole basis, and the share of it that each rank is sent."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.limits import DEEPEST_LEVEL
from ..core.threads import mapped
from ..mom.basis import Basis, completed
from .far.region_tree import RegionTree, TreeShare
from .near.matrix import NearShare
from .settings import Settings
from .tree.fine_details import FineDetails
from .tree.leaf_assignment import LeafAssignment, PointSampler, chunks
from .tree.leaf_size import choose_leaf, has_large_patches, is_stable, typical_edge
from .tree.octree import LeafGrid
from .tree.partition import Partition, cut_evenly
from .tree.workload import FACTOR_FILL, Occupancy

# Where only the near blocks are wanted, for a preconditioner, leaves are this many typical edges across.
GROUP_EDGES = 2.5
# A wave that loses so many nepers is spent.
SPENT_NEPERS = 7.0


@dataclass(frozen=True)
class Share(TreeShare):
    """All that one rank needs to build its part of the operator: its part of the air's tree, of the near
    matrix, and of the trees of the `inner` regions."""

    near: NearShare
    inner: list[TreeShare]


def bounds_and_sizes(basis: Basis, threads: int = 1) -> tuple[Array, Array, Array]:
    """The lowest and highest corner of the body, and the size of each function."""

    def measure(chunk: Array) -> tuple[list[float], list[float], Array]:
        part = basis.take(chunk)
        low, high = part.bounds()
        return [axis.min() for axis in low.T], [axis.max() for axis in high.T], part.sizes()

    nothing = ([np.inf] * 3, [-np.inf] * 3, np.empty(0))
    lows, highs, sizes = zip(nothing, *mapped(measure, chunks(len(basis)), threads), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0), np.concatenate(sizes)


@dataclass(frozen=True)
class Plan:
    """The octrees of a basis and their partition over ranks. `Plan.of` makes one, and `Operator.from_plan`
    builds the operator from it.

    - `basis`: the functions, in their original order. Unknown n of the operator is function `order[n]`.
    - `settings`: those in use, which on a very fine mesh have one digit more than was asked for.
    - `sampler`: gives the functions' quadrature points, and holds the wavenumber and the `grid` of leaves.
    - `placement`: the assignment of functions to leaves.
    - `branches`: the region trees, of the air and of each region in which a field reaches past the nearest
      leaves. All share the grid of leaves and one near matrix.
    - `bounds`: rank r owns the unknowns from `bounds[r]` to `bounds[r + 1]`.
    """

    basis: Basis
    settings: Settings
    sampler: PointSampler
    placement: LeafAssignment
    branches: list[RegionTree]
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
        """Plan the product on `ranks` ranks, at the `wavenumber` of the air in radians per metre. It fills no
        entry and does not communicate; `threads` only speeds the planning.

        Raises `InputError` if the leaf size or the coarsest level of `settings` is impossible for this basis.
        """
        basis = completed(basis)
        low, high, sizes = bounds_and_sizes(basis, threads)
        details = FineDetails.of(basis, sizes, sizes.max(), wavenumber)
        sampler, settings = sampler_for(
            basis, (low, high), sizes, details, wavenumber, settings or Settings()
        )
        regions = basis.by_region(wavenumber)
        assignment = LeafAssignment.of(basis, sampler, settings.accuracy.overhang, threads)
        if len(regions) == 1:
            region_tree = RegionTree.whole(basis, sampler, assignment, settings, ranks)
            bounds = np.searchsorted(assignment.home, region_tree.partition.bounds[-1])
            return cls(basis, settings, sampler, assignment, [region_tree], bounds)
        inner = replace(settings, coarsest_level=None)
        region_trees = [
            RegionTree.of_region(part, own, sampler, assignment, inner if number else settings, ranks)
            for number, (part, own) in enumerate(regions)
        ]
        work = assignment.near_entries() + FACTOR_FILL * assignment.factor_entries()
        bounds = np.searchsorted(assignment.home, cut_evenly(work, ranks))
        return cls(basis, settings, sampler, assignment, [one for one in region_trees if one], bounds)

    @property
    def order(self) -> Array:
        """[unknowns]: the function of the basis that each unknown is. `x[order]` puts a vector in the
        operator's order."""
        return self.placement.order

    @property
    def occupancy(self) -> Occupancy:
        """The air's octree, with the number of unknowns and of near entries in each leaf."""
        return self.branches[0].occupancy

    @property
    def partition(self) -> Partition:
        """The partition of the air's tree: its `coarsest_level`, the number of its `subtrees`, the
        `balance` of work between ranks, and each rank's estimated `seconds` in a product."""
        return self.branches[0].partition

    def share(self, rank: int) -> Share:
        """All that this rank needs to build its part of the operator. It can be pickled and sent."""
        air, *inner = (region_tree.share(self.bounds, rank) for region_tree in self.branches)
        return Share(
            **vars(air), near=NearShare.cut(self.basis, self.placement, self.bounds, rank), inner=inner
        )


def sampler_for(
    basis: Basis,
    corners: tuple[Array, Array],
    sizes: Array,
    details: FineDetails,
    wavenumber: float,
    settings: Settings,
) -> tuple[PointSampler, Settings]:
    """The grid of leaves and the settings that suit a body between these corners, with functions of this kind
    and of these sizes."""
    low, high = corners
    # Waves that die within a function go through no tree, or hardly.
    lasting = (own for _, own in basis.by_region(wavenumber) if -own.imag * np.median(sizes) < SPENT_NEPERS)
    wavelengths = [2 * np.pi / abs(own) for own in (wavenumber, *lasting)]
    settings = settings.for_edge(typical_edge(sizes) / wavelengths[0])
    all_point_based = basis.patched and has_large_patches(sizes / min(wavelengths), settings)
    leaf = _leaf(sizes, (high - low).max(), wavelengths, settings, all_point_based)
    if basis.local_reach > leaf:
        raise InputError(
            f"a load lies along a line that is longer than the tree's leaves of {leaf:.3g} m; "
            'split it into several loads, or use solver.method = "lu"'
        )
    grid = details.grid_around(low, high, leaf)
    sampler = PointSampler(grid, wavenumber, settings.digits, all_point_based, details.smallest_astride(grid))
    return sampler, settings


def _leaf(
    sizes: Array, extent: float, wavelengths: list[float], settings: Settings, all_point_based: bool
) -> float:
    """The air's leaf, since rounding limits it most there. Large patches are cut as the densest medium needs,
    but no finer than the air allows."""
    leaf = choose_leaf(sizes, extent, wavelengths[0], settings, all_point_based)
    if all_point_based and settings.leaf is None:
        finest = choose_leaf(sizes, extent, min(wavelengths), settings, True)
        stable = is_stable(2 * np.pi * finest / max(wavelengths), settings, np.float64)
        return finest if stable else leaf
    return leaf


@dataclass(frozen=True)
class Grouping:
    """The tree's numbering and near blocks without the tree, for solvers that hold the dense matrix."""

    basis: Basis
    assignment: LeafAssignment

    @classmethod
    def of(cls, basis: Basis) -> Grouping:
        low, high, sizes = bounds_and_sizes(basis)
        leaf = max(GROUP_EDGES * typical_edge(sizes), (high - low).max() / 2 ** (DEEPEST_LEVEL - 1))
        grid = LeafGrid.around(low, high, leaf)
        return cls(basis, LeafAssignment.of(basis, PointSampler(grid, 0.0, 1), np.inf))

    @property
    def order(self) -> Array:
        return self.assignment.order

    def share(self, rank: int, ranks: int) -> NearShare:
        group_start = self.assignment.group_start
        return NearShare.cut(
            self.basis, self.assignment, group_start[cut_evenly(np.diff(group_start), ranks)], rank
        )
