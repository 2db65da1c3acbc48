"""Which leaves hold each function. A small one lies whole in its home leaf; a large one, which would
stick far out of it, is spread: each of its sample points goes to the leaf that holds the point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, offsets
from ...core.kernels import kernel
from ...core.threads import mapped
from ...mom.basis import Basis, Samples
from ...mom.point_interactions import entry_cells
from .block_partition import Crowding, ragged
from .octree import Lattice, Octree

# Geometry is looked at in pieces of this many functions, which keeps the loading rank's memory low.
FUNCTIONS_AT_ONCE = 2**13


def pieces(count: int) -> list[Array]:
    return [np.arange(at, min(at + FUNCTIONS_AT_ONCE, count)) for at in range(0, count, FUNCTIONS_AT_ONCE)]


@dataclass(frozen=True)
class Sampler:
    """Samples functions for the tree, in the same way on every rank. `in_parts` spreads them all."""

    lattice: Lattice
    wavenumber: float
    digits: int
    in_parts: bool = False

    def __call__(self, basis: Basis, spread: Array) -> tuple[Samples, Array, Array]:
        """The samples, and for each entry its function and its leaf cell."""
        samples = basis.sample(self.wavenumber, self.digits, self.lattice.leaf)
        function = np.repeat(np.arange(len(basis), dtype=np.int32), np.diff(samples.start))
        return samples, function, entry_cells(basis, samples, spread, self.lattice.cells)


@kernel
def _near_columns(lists: tuple[Array, ...], first: int, last: int, counts: Array, columns: Array) -> None:
    """For groups first to last, the functions in any leaf that touches one of the group's leaves.

    They are counted, and also listed if `columns` has room.
    """
    footprint_start, footprint, neighbor_start, neighbors, tenant_start, tenants = lists
    leaf_seen, seen = np.full(len(tenant_start), -1, np.int32), np.full(len(tenants), -1, np.int32)
    total = 0
    for group in range(first, last):
        before = total
        for leaf in footprint[footprint_start[group] : footprint_start[group + 1]]:
            for other in neighbors[neighbor_start[leaf] : neighbor_start[leaf + 1]]:
                if leaf_seen[other] != group:
                    leaf_seen[other] = group
                    for function in tenants[tenant_start[other] : tenant_start[other + 1]]:
                        if seen[function] != group:
                            seen[function] = group
                            if len(columns):
                                columns[total] = function
                            total += 1
        counts[group - first] = total - before


@dataclass(frozen=True)
class Placement:
    """Unknown n is function `order[n]` of the basis; unknowns are sorted by `home` leaf, spread ones last.

    A group is a run of unknowns with one home that are all whole or all spread. Its footprint lists the
    leaves that hold its points, and the tenants of a leaf are the unknowns with points in it.
    `overhang` is how far, in metres, the whole functions stick out. In and around crowded leaves, which
    `crowding` describes if there are any, the whole functions form a group for each smallest cluster.
    """

    tree: Octree
    order: Array
    home: Array
    spread: Array
    overhang: float
    group_start: Array
    footprint_start: Array
    footprint: Array
    tenant_start: Array
    tenants: Array
    crowding: Crowding | None = None

    @classmethod
    def of(cls, basis: Basis, sampler: Sampler, overhang: float, threads: int = 1) -> Placement:
        """Functions that stick out by more than `overhang` leaves are spread."""
        lattice, count, overhang = sampler.lattice, len(basis), -np.inf if sampler.in_parts else overhang
        home_cells, beyond = np.empty((count, 3), np.int32), np.empty(count)
        finer, within = lattice.refined(2), np.empty(count, np.int8)

        def place(piece: Array) -> tuple[Array, Array]:
            """Gives the spread functions, once for each run of their points in one cell, and those cells."""
            part = basis.take(piece)
            centers = part.centers()
            home_cells[piece], within[piece] = lattice.cells(centers), finer.keys(finer.cells(centers)) & 63
            center, (low, high) = lattice.centers(home_cells[piece], lattice.depth), part.bounds()
            reach = np.maximum(high - center, center - low).T
            beyond[piece] = np.maximum(np.maximum(reach[0], reach[1]), reach[2]) / lattice.leaf - 0.5
            large = piece[beyond[piece] > overhang]
            if not len(large):
                return large, home_cells[:0]
            _, function, cells = sampler(basis.take(large), np.ones(len(large), bool))
            moved = np.r_[True, (np.diff(function) != 0) | np.diff(cells, axis=0).any(axis=1)]
            return large[function[moved]], cells[moved]

        guests, guest_cells = zip(*mapped(place, pieces(count), threads), strict=True)
        tree, leaf = Octree.holding(lattice, np.concatenate([home_cells, *guest_cells]))
        spread = beyond > overhang
        home, guest = leaf[:count], np.concatenate(guests)
        # The tree computes nothing between touching leaves for these, so their entries need no correction.
        confined = ~spread
        if sampler.in_parts:
            confined = np.bincount(guest[leaf[count:] != home[guest]], minlength=count) == 0
        crowded, clustered = Crowding.leaves(tree, home[confined])
        label = 2 * home.astype(np.int64) + np.where(clustered[home], ~confined, spread)
        order = np.argsort(64 * label + within, kind="stable")
        group_start, crowding = np.r_[np.flatnonzero(np.diff(label[order], prepend=-1)), count], None
        if crowded.any():
            aim = (abs(sampler.wavenumber), sampler.digits)
            crowding = Crowding.of(basis, order, label[order], tree, (crowded, clustered), aim)
            group_start = np.union1d(group_start, crowding.runs)
        unknown = np.empty(count, np.int32)
        unknown[order] = np.arange(count)
        group = np.repeat(np.arange(len(group_start) - 1, dtype=np.int32), np.diff(group_start))
        # A spread function counts as a tenant of its home too, so that every diagonal entry is near.
        tenant = np.concatenate([unknown, unknown[guest]])
        return cls(
            tree,
            order,
            leaf[order],
            spread[order],
            lattice.leaf * float(beyond[~spread].max(initial=0.0)),
            group_start,
            *ragged(group[tenant], leaf, len(group_start) - 1),
            *ragged(leaf, tenant, len(tree.keys)),
            crowding,
        )

    @cached_property
    def _lists(self) -> tuple[Array, ...]:
        leaves = self.tree.levels[-1]
        lists = (
            self.footprint_start,
            self.footprint,
            leaves.neighbor_start,
            leaves.neighbors,
            self.tenant_start,
            self.tenants,
        )
        return self.crowding.exact_lists(lists, self.group_start) if self.crowding else lists

    def near_columns(self, first: int, last: int, listed: bool = True) -> tuple[Array, Array]:
        """(start, unknowns): the columns of the near matrix's exact blocks for groups first to last."""
        lists = self._lists
        counts, columns = np.empty(last - first, np.int64), np.empty(0, np.int32)
        _near_columns(lists, int(first), int(last), counts, columns)
        if listed:
            columns = np.empty(counts.sum(), np.int32)
            _near_columns(lists, int(first), int(last), counts, columns)
        return offsets(counts), columns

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
        if not self.crowding:
            return np.zeros(len(self.tree.keys))
        distant = self.crowding.distant
        return np.bincount(self.home[distant.corner[:, 0]], distant.entries(), len(self.tree.keys))
