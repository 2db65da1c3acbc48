"""Planning on all ranks at once, from a basis that is spread over them.

Each rank is sent the functions of its own subtrees and a margin around them, and plans those as if they were
the whole body, under a top that all share. What it then takes of that plan is what rank 0 would have sent it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple, TypeVar

import numpy as np

from ..core.arrays import Array, offsets, stable_order
from ..core.comm import Comm
from ..mesh.distributed.routes import bounds_of
from ..mom.basis import Basis, BasisPart, sample_of
from .far.region_tree import RegionTree, TreeShare, restricted
from .plan import Plan, Share, bounds_and_sizes, sampler_for
from .settings import Settings
from .tree.admissible_blocks import AdmissibleBlocks
from .tree.block_partition import CROWDED
from .tree.census import Census, within_reach
from .tree.fine_details import FineDetails
from .tree.leaf_assignment import LeafAssignment, Placement, PointSampler
from .tree.octree import LeafGrid, Octree
from .tree.partition import Partition, cut_evenly, is_deep_enough, partition
from .tree.workload import Occupancy, Workload

# The order within a leaf depends on whether its neighbours are crowded, and that on their neighbours.
CROWDED_MARGIN = 2

AnyShare = TypeVar("AnyShare", bound=TreeShare)


class _Crown(NamedTuple):
    """What all ranks agree on for the tree of one `region`: its `top`, and how that is `cut`. `leaves` are
    the cells in and around this rank's roots."""

    region: int
    top: Octree
    cut: Partition
    leaves: Array


def _plan_under(crown: _Crown, basis: Basis, sampler: PointSampler, overhang: float, threads: int) -> Plan:
    """The plan of a part of a body in one region, which numbers only the boxes and unknowns of that part.
    `overhang` is that of the whole body."""
    settings = crown.cut.windowed.settings
    assignment = LeafAssignment.of(
        basis, sampler, settings.accuracy.overhang, threads, crown.top, crown.leaves
    )
    assignment, cut = replace(assignment, overhang=overhang), crown.cut.down(assignment.tree, crown.top.depth)
    region_tree = RegionTree(basis, sampler, assignment, assignment.occupancy(), cut)
    bounds = np.searchsorted(assignment.home, cut.bounds[-1])
    return Plan(basis, settings, sampler, assignment, [region_tree], bounds)


def _plan_regions(
    crowns: list[_Crown],
    near: tuple[Octree, Array],
    basis: Basis,
    sampler: PointSampler,
    overhang: float,
    threads: int,
) -> Plan:
    """The same in several regions. The rows of the `near` matrix are cut among the roots of another top."""
    settings, (top, bounds), trees = crowns[0].cut.windowed.settings, near, []
    shared = LeafAssignment.of(basis, sampler, settings.accuracy.overhang, threads, top)
    shared, regions = replace(shared, overhang=overhang), basis.by_region(sampler.wavenumber)
    for crown in crowns:
        functions, wavenumber = regions[crown.region]
        assignment, occupancy = restricted(shared, functions, crown.top, crown.leaves)
        cut = crown.cut.down(assignment.tree, crown.top.depth)
        trees.append(
            RegionTree(functions, replace(sampler, wavenumber=abs(wavenumber)), assignment, occupancy, cut)
        )
    for level in range(top.depth, shared.tree.depth):
        bounds = shared.tree.children(level, bounds)
    return Plan(basis, settings, sampler, shared, trees, np.searchsorted(shared.home, bounds))


def plan_alone(
    top: Octree, cut: Partition, basis: Basis, grid: LeafGrid, wavenumber: float, overhang: float
) -> Plan:
    """One rank's plan without the others, from the functions in and around its subtrees, for a rehearsal. The
    `top` is a forecast's, so the few functions that reach into boxes which it lacks are left out."""
    settings = cut.windowed.settings
    sampler = PointSampler(grid, wavenumber, settings.digits)
    placed, count = Placement.of(basis, sampler, settings.accuracy.overhang), len(basis)
    cells, function = np.r_[placed.homes, placed.run_cells], np.r_[np.arange(count), placed.run_function]
    known = np.isin(top.grid.keys(cells >> grid.depth - top.depth), top.keys)
    known &= (cells >> grid.depth == 0).all(axis=1)
    whole = np.bincount(function[~known], minlength=count) == 0
    return _plan_under(
        _Crown(0, top, cut, cells[:0]), basis.take(np.flatnonzero(whole)), sampler, overhang, 1
    )


@dataclass(frozen=True)
class LocalPlan:
    """One rank's `plan` of its surroundings, whose functions are those of these `numbers` in the whole basis.
    In each of its trees, the levels from `known` up are the same on all ranks."""

    plan: Plan
    numbers: Array
    known: list[int]
    comm: Comm

    @classmethod
    def of(cls, part: BasisPart, wavenumber: float, settings: Settings, threads: int = 1) -> LocalPlan:
        """For a basis with each function on one rank. Collective."""
        comm = part.comm
        low, high, sizes = bounds_and_sizes(part.basis, threads)
        details = FineDetails.of(part.basis, sizes, comm.max(sizes.max(initial=0.0)), wavenumber)
        gathered = comm.gather(details, comm.size // 2)
        corners, sizes = (comm.min(low), comm.max(high)), sample_of(part, sizes)
        # Rounding may differ between processors, so one rank chooses for all.
        chosen = None
        with comm.together():
            if comm.rank == comm.size // 2:
                chosen = sampler_for(
                    part.basis, corners, sizes, FineDetails.joined(gathered), wavenumber, settings
                )
        sampler, settings = comm.broadcast(chosen, comm.size // 2)
        placed = Placement.of(part.basis, sampler, settings.accuracy.overhang, threads)
        overhang = sampler.grid.leaf * comm.max(placed.beyond[~placed.point_based].max(initial=0.0))
        survey, regions = _Survey(sampler.grid, placed, overhang, comm), part.basis.by_region(wavenumber)
        census, load, fullest = survey.weighed(wavenumber, settings)
        if len(regions) == 1:
            crowns, near = [survey.crown(0, census, load)], []
        else:
            crowns, near = survey.crowns(regions, settings), [(census.top, cut_evenly(load.fill, comm.size))]
        # The points of two point-based functions may each lie so many leaves from home, and still touch.
        outside = ceil(comm.max(placed.beyond[placed.point_based].max(initial=0.0)))
        reach = 1 + 2 * outside + CROWDED_MARGIN * (fullest > CROWDED)
        cuts = [*near, *((crown.top, crown.cut.bounds[-1]) for crown in crowns)]
        basis, numbers = part.sent(within_reach(sampler.grid, placed.homes, reach, cuts))
        plan = (
            _plan_regions(crowns, near[0], basis, sampler, overhang, threads)
            if near
            else _plan_under(crowns[0], basis, sampler, overhang, threads)
        )
        return cls(plan, numbers, [crown.top.depth for crown in crowns], comm)

    @property
    def functions(self) -> Array:
        """The numbers in the whole basis of this rank's unknowns."""
        return self.numbers[self.plan.order[slice(*self.plan.bounds[self.comm.rank : self.comm.rank + 2])]]

    def share(self) -> Share:
        """This rank's share, with boxes and unknowns numbered over all ranks. Collective."""
        plan, share = self.plan, self.plan.share(self.comm.rank)
        bounds, ghosts = self._located(self.numbers[plan.order], plan.bounds, share.near.ghosts)
        near = replace(share.near, bounds=bounds, ghosts=ghosts)
        if self.comm.max(int(near.admissible is not None)) and near.admissible is None:
            near = replace(
                near, admissible=AdmissibleBlocks.none(), clustered=np.zeros(len(near.basis), bool)
            )
        inner = [self._renumbered(one, branch) for branch, one in enumerate(share.inner, 1)]
        return replace(self._renumbered(share, 0), near=near, inner=inner)

    def _renumbered(self, share: AnyShare, branch: int) -> AnyShare:
        plan, owned, boxes = self.plan, list(share.owned), list(share.partition.bounds)
        for step, pairs in enumerate(share.owned):
            if pairs and (level := share.partition.subtree_level + step) > self.known[branch]:
                keys = plan.branches[branch].assignment.tree.top(level).keys
                boxes[step], ghosts = self._located(keys, pairs.bounds, pairs.ghosts)
                owned[step] = replace(pairs, bounds=boxes[step], ghosts=ghosts)
        bounds, ghosts = self._located(self.numbers[plan.order], plan.bounds, share.leaves.ghosts)
        cut, leaves = replace(share.partition, bounds=boxes), replace(share.leaves, ghosts=ghosts)
        return replace(share, partition=cut, owned=owned, leaves=leaves, bounds=bounds)

    def _located(self, labels: Array, bounds: Array, ghosts: Array) -> tuple[Array, Array]:
        """Bounds and ghosts in this plan's numbers, in those of all ranks. Their owners know the ghosts by
        their `labels`."""
        comm, own = self.comm, labels[slice(*bounds[self.comm.rank : self.comm.rank + 2])]
        starts = bounds_of(comm, len(own))
        asked = comm.alltoall(np.split(labels[ghosts], np.searchsorted(ghosts, bounds[1:-1])))
        order, wanted = stable_order(own), np.concatenate(asked)
        places = order[np.minimum(np.searchsorted(own, wanted, sorter=order), len(own) - 1)]
        answers = np.split(starts[comm.rank] + places, offsets([len(some) for some in asked])[1:-1])
        found = np.concatenate(comm.alltoall(answers))
        if not np.array_equal(own[places], wanted) or (np.diff(found) <= 0).any():
            raise RuntimeError("two ranks planned the same part of the tree differently")
        return starts, found


@dataclass(frozen=True)
class _Survey:
    """Finds the tops of the trees and their work, from where each rank's functions are `placed`. `overhang`
    is that of the whole body. All methods are collective."""

    grid: LeafGrid
    placed: Placement
    overhang: float
    comm: Comm

    def weighed(
        self, wavenumber: complex, settings: Settings, present: Array | None = None
    ) -> tuple[Census, Workload, float]:
        """The census, the work in all its roots, and the most unknowns in any leaf. Each rank weighs a run of
        the roots. The tree of one region, with the functions that are `present` there, has no near matrix."""
        comm, census = self.comm, self._census(settings, present)
        bounds = cut_evenly(census.unknowns(comm), comm.size)
        cells, counts = census.around(bounds, comm)
        homes, slots = counts.T
        occupancy = Occupancy.counted(self.grid, cells, homes, self.overhang, top=census.top, slots=slots)
        if present is not None:
            occupancy = replace(occupancy, near_entries=0 * occupancy.near_entries, factor_entries=0.0)
        load = Workload.of(occupancy, wavenumber, settings)
        while load.tree.depth > census.top.depth:
            load = load.above()
        own, sums = slice(*bounds[comm.rank : comm.rank + 2]), np.zeros((2, len(census.top.keys)))
        sums[:, own] = load.product[own], load.fill[own]
        product, fill = comm.sum(sums)
        unknowns = comm.sum(census.counts[:, 0].sum())
        fullest = comm.max(occupancy.unknowns.max(initial=0.0))
        return census, replace(load, unknowns=unknowns, product=product, fill=fill), fullest

    def _census(self, settings: Settings, present: Array | None) -> Census:
        placed, comm = self.placed, self.comm
        function, cells = placed.slots()
        counts = np.ones((len(function), 2))
        counts[len(placed.homes) :, 0] = 0
        if present is not None:
            cells, counts = cells[present[function]], counts[present[function]]
        total = comm.sum(counts[:, 0].sum())
        return Census.take(
            self.grid,
            cells,
            counts,
            lambda boxes, level: is_deep_enough(boxes, level, total, settings, comm.size),
            comm,
        )

    def crown(self, region: int, census: Census, load: Workload) -> _Crown:
        cut = partition(load, self.comm.size, self.comm)
        return _Crown(region, census.top, cut, census.around(cut.bounds[-1], self.comm)[0])

    def crowns(self, regions: list[tuple[Basis, complex]], settings: Settings) -> list[_Crown]:
        """As `RegionTree.of_region`, for those that have a tree."""
        found = []
        for number, (basis, wavenumber) in enumerate(regions):
            if self.comm.max(int((present := basis.present()).any())):
                asked = replace(settings, coarsest_level=None) if number else settings
                census, load, _ = self.weighed(wavenumber, asked, present)
                found += [self.crown(number, census, load)] if load.interacting_levels else []
        return found
