"""Planning on all ranks at once, from a basis that is spread over them.

Each rank is sent the functions of its own subtrees and a margin around them, and plans those as if they were
the whole body, under a top that all share. What it then takes of that plan is what rank 0 would have sent it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..core.arrays import Array, offsets
from ..core.comm import Comm
from ..mesh.distributed.routes import bounds_of
from ..mom.basis import Basis, BasisPart, sample_of
from .far.region_tree import RegionTree
from .plan import Plan, Share, bounds_and_sizes, sampler_for
from .settings import Settings
from .tree.admissible_blocks import AdmissibleBlocks
from .tree.block_partition import CROWDED
from .tree.census import Census
from .tree.leaf_assignment import LeafAssignment, Placement, PointSampler
from .tree.octree import LeafGrid, Octree
from .tree.partition import Partition, cut_evenly, is_deep_enough, partition
from .tree.workload import Occupancy, Workload

# The order within a leaf depends on whether its neighbours are crowded, and that on their neighbours.
CROWDED_MARGIN = 2


def _plan_under(
    top: Octree,
    cut: Partition,
    basis: Basis,
    leaves: Array,
    sampler: PointSampler,
    overhang: float,
    threads: int,
) -> Plan:
    """The plan of a part of the body, which numbers only the boxes and unknowns of that part. `leaves` are
    further cells that hold other functions, and `overhang` is that of the whole body."""
    settings = cut.windowed.settings
    assignment = LeafAssignment.of(basis, sampler, settings.accuracy.overhang, threads, top, leaves)
    assignment, cut = replace(assignment, overhang=overhang), cut.down(assignment.tree)
    region_tree = RegionTree(basis, sampler, assignment, assignment.occupancy(), cut)
    bounds = np.searchsorted(assignment.home, cut.bounds[-1])
    return Plan(basis, settings, sampler, assignment, [region_tree], bounds)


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
    return _plan_under(top, cut, basis.take(np.flatnonzero(whole)), cells[:0], sampler, overhang, 1)


@dataclass(frozen=True)
class LocalPlan:
    """One rank's `plan` of its surroundings, whose functions are those of these `numbers` in the whole basis.
    The levels from `known` up are the same on all ranks."""

    plan: Plan
    numbers: Array
    known: int
    comm: Comm

    @classmethod
    def of(cls, part: BasisPart, wavenumber: float, settings: Settings, threads: int = 1) -> LocalPlan:
        """For a basis in one region, with each function on one rank. Collective."""
        comm = part.comm
        low, high, sizes = bounds_and_sizes(part.basis, threads)
        low, high, sizes = comm.min(low), comm.max(high), sample_of(part, sizes)
        # Rounding may differ between processors, so one rank chooses for all.
        chosen = None
        with comm.together():
            if comm.rank == comm.size // 2:
                chosen = sampler_for(part.basis, low, high, sizes, wavenumber, settings)
        sampler, settings = comm.broadcast(chosen, comm.size // 2)
        placed = Placement.of(part.basis, sampler, settings.accuracy.overhang, threads)
        census = Census.take(
            sampler.grid,
            np.concatenate([placed.homes, placed.run_cells]),
            np.r_[np.ones(len(placed.homes)), np.zeros(len(placed.run_cells))],
            lambda boxes, level: is_deep_enough(boxes, level, part.total, settings, comm.size),
            comm,
        )
        overhang = sampler.grid.leaf * comm.max(placed.beyond[~placed.point_based].max(initial=0.0))
        load, fullest = _workload(census, overhang, wavenumber, settings, comm)
        cut = partition(load, comm.size, comm)
        # The points of two point-based functions may each lie so many leaves from home, and still touch.
        outside = ceil(comm.max(placed.beyond[placed.point_based].max(initial=0.0)))
        reach = 1 + 2 * outside + CROWDED_MARGIN * (fullest > CROWDED)
        part = part.sent(census.within_reach(placed.homes, reach, cut.bounds[-1]))
        leaves = census.around(cut.bounds[-1], comm)[0]
        plan = _plan_under(census.top, cut, part.basis, leaves, sampler, overhang, threads)
        return cls(plan, part.numbers, census.top.depth, comm)

    @property
    def functions(self) -> Array:
        """The numbers in the whole basis of this rank's unknowns."""
        return self.numbers[self.plan.order[slice(*self.plan.bounds[self.comm.rank : self.comm.rank + 2])]]

    def share(self) -> Share:
        """This rank's share, with boxes and unknowns numbered over all ranks. Collective."""
        plan, tree, share = self.plan, self.plan.placement.tree, self.plan.share(self.comm.rank)
        owned, boxes = list(share.owned), list(share.partition.bounds)
        for step, pairs in enumerate(share.owned):
            if pairs and (level := share.partition.subtree_level + step) > self.known:
                boxes[step], ghosts = self._located(tree.top(level).keys, pairs.bounds, pairs.ghosts)
                owned[step] = replace(pairs, bounds=boxes[step], ghosts=ghosts)
        numbers = self.numbers[plan.order]
        bounds, ghosts = self._located(numbers, plan.bounds, share.near.ghosts)
        near = replace(share.near, bounds=bounds, ghosts=ghosts)
        if self.comm.max(int(near.admissible is not None)) and near.admissible is None:
            near = replace(
                near, admissible=AdmissibleBlocks.none(), clustered=np.zeros(len(near.basis), bool)
            )
        leaves = replace(share.leaves, ghosts=self._located(numbers, plan.bounds, share.leaves.ghosts)[1])
        cut = replace(share.partition, bounds=boxes)
        return replace(share, partition=cut, owned=owned, leaves=leaves, bounds=bounds, near=near)

    def _located(self, labels: Array, bounds: Array, ghosts: Array) -> tuple[Array, Array]:
        """Bounds and ghosts in this plan's numbers, in those of all ranks. Their owners know the ghosts by
        their `labels`."""
        comm, own = self.comm, labels[slice(*bounds[self.comm.rank : self.comm.rank + 2])]
        starts = bounds_of(comm, len(own))
        asked = comm.alltoall(np.split(labels[ghosts], np.searchsorted(ghosts, bounds[1:-1])))
        order, wanted = np.argsort(own), np.concatenate(asked)
        places = order[np.minimum(np.searchsorted(own, wanted, sorter=order), len(own) - 1)]
        answers = np.split(starts[comm.rank] + places, offsets([len(some) for some in asked])[1:-1])
        found = np.concatenate(comm.alltoall(answers))
        if not np.array_equal(own[places], wanted) or (np.diff(found) <= 0).any():
            raise RuntimeError("two ranks planned the same part of the tree differently")
        return starts, found


def _workload(
    census: Census, overhang: float, wavenumber: float, settings: Settings, comm: Comm
) -> tuple[Workload, float]:
    """That of all roots, and the most unknowns in any leaf. Each rank weighs a run of the roots."""
    unknowns = census.unknowns(comm)
    bounds = cut_evenly(unknowns, comm.size)
    occupancy = Occupancy.counted(census.grid, *census.around(bounds, comm), overhang, top=census.top)
    load = Workload.of(occupancy, wavenumber, settings)
    while load.tree.depth > census.top.depth:
        load = load.above()
    own, sums = slice(*bounds[comm.rank : comm.rank + 2]), np.zeros((2, len(unknowns)))
    sums[:, own] = load.product[own], load.fill[own]
    product, fill = comm.sum(sums)
    fullest = comm.max(occupancy.unknowns.max(initial=0.0))
    return replace(load, unknowns=float(unknowns.sum()), product=product, fill=fill), fullest
