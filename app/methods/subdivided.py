"""The tree of a mesh that is too large to build: from counts of the edges that a coarser one would gain, or
from the tree of a miniature."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, even_bounds, stable_order
from ...mesh import Mesh
from ...mlfma import Plan, Settings
from ...mlfma.tree.leaf_size import choose_leaf
from ...mlfma.tree.octree import LeafGrid
from ...mlfma.tree.partition import Partition, partition
from ...mlfma.tree.workload import Occupancy, Workload
from ...mom import Basis
from .problem import Problem

POINTS_AT_ONCE = 2**20
# Levels are left unlisted until about so many edges are left to count, or this many for each rank.
COUNTED_EDGES, EDGES_PER_RANK = 6e6, 1000


class Branch(NamedTuple):
    occupancy: Occupancy
    partition: Partition


class CountedTree(NamedTuple):
    """The functions `order[bounds[r] : bounds[r + 1]]` of the coarser mesh's `basis` lie with rank r.

    With several regions, each has one of the `branches`, and all share so many `near_entries`.
    """

    occupancy: Occupancy
    partition: Partition
    basis: Basis
    order: Array
    bounds: Array
    branches: tuple[Branch, ...] = ()
    near_entries: float = 0.0

    @classmethod
    def enlarged(cls, problem: Problem, settings: Settings) -> CountedTree:
        """The miniature's tree is the top of the whole one, whose lowest levels stay unlisted."""
        assert problem.basis is not None
        plan, scale = Plan.of(problem.basis, problem.wavenumber, settings), 2**problem.halvings
        growth, branches = problem.unknowns / len(problem.basis), []
        for branch in plan.branches:
            small, grid = branch.occupancy, branch.occupancy.grid
            tree = replace(small.tree, grid=replace(grid, origin=scale * grid.origin, leaf=scale * grid.leaf))
            counts = growth * small.unknowns, growth * small.near_entries
            whole = Occupancy(tree, *counts, small.overhang, growth * small.factor_entries, problem.halvings)
            wavenumber = branch.basis.by_region(problem.wavenumber)[0][1]
            load = Workload.of(whole, wavenumber, branch.partition.windowed.settings)
            branches.append(Branch(whole, partition(load, problem.ranks)))
        air, bounds = branches[0], even_bounds(len(plan.order), problem.ranks)
        found = cls(air.occupancy, air.partition, plan.basis, plan.order, bounds)
        if len(plan.basis.by_region(problem.wavenumber)) == 1:
            return found
        return found._replace(
            branches=tuple(branches), near_entries=growth * plan.placement.near_entries().sum()
        )

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> CountedTree:
        assert problem.basis is not None and problem.subdivision is not None
        (mesh, cuts), wavenumber = problem.subdivision, problem.wavenumber
        sizes = problem.basis.sizes() * (len(problem.basis) / problem.unknowns) ** 0.5
        settings = settings.for_edge(float(np.median(sizes)) * wavenumber / (2 * np.pi))
        low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
        grid = LeafGrid.around(
            low, high, choose_leaf(sizes, (high - low).max(), 2 * np.pi / wavenumber, settings)
        )
        most = max(COUNTED_EDGES, EDGES_PER_RANK * problem.ranks)
        unlisted = int(max(0, np.ceil(np.log2(problem.unknowns / most) / 2)))
        listed = grid.refined(-unlisted)
        cells, counts = _edge_cells(mesh, -(-cuts // 2**unlisted), listed)
        overhang = min(settings.accuracy.overhang * grid.leaf, 3**0.5 / 2 * sizes.max())
        occupancy = Occupancy.counted(
            listed, cells, counts * (problem.unknowns / counts.sum()), overhang, unlisted
        )
        cut = partition(Workload.of(occupancy, wavenumber, settings), problem.ranks)
        leaves = np.searchsorted(occupancy.tree.keys, listed.keys(listed.cells(problem.basis.centers())))
        order = stable_order(leaves)
        return cls(occupancy, cut, problem.basis, order, np.searchsorted(leaves[order], cut.bounds[-1]))


def _edge_cells(mesh: Mesh, cuts: int, grid: LeafGrid) -> tuple[Array, Array]:
    """The leaf cells and their numbers of edges, if each side of each triangle were cut this many times."""
    i, j = (index.ravel() for index in np.mgrid[: 2 * cuts + 1, : 2 * cuts + 1])
    steps = np.column_stack([i, j, 2 * cuts - i - j])
    steps = steps[(steps[:, 2] >= 0) & (steps % 2).any(axis=1)]
    # An edge on a side is met from both triangles.
    weights, middles = np.where((steps == 0).any(axis=1), 0.5, 1.0), steps / (2 * cuts)
    cells, counts, step = [], [], max(1, POINTS_AT_ONCE // len(steps))
    for at in range(0, len(mesh.triangles), step):
        found = grid.cells((middles @ mesh.vertices[mesh.triangles[at : at + step]]).reshape(-1, 3))
        _, one_of_each, which = np.unique(
            found @ (1 << 20 * np.arange(3)), return_index=True, return_inverse=True
        )
        cells.append(found[one_of_each])
        counts.append(np.bincount(which, np.resize(weights, len(which))))
    return np.concatenate(cells), np.concatenate(counts)
