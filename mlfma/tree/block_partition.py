"""Leaves that hold too many unknowns for dense blocks. Between such a leaf and those that touch it, only
close clusters keep exact entries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, offsets, ranges
from ...mom.basis import Basis, roles_of
from .admissible_blocks import Distant
from .cluster_tree import Clusters
from .octree import Octree

# A leaf is crowded with more unknowns than these: its own, and those of all that touch it. Up to there,
# dense blocks are about as small as factors, and far quicker to fill.
CROWDED, CROWDED_AROUND = 400, 3000
# The exact entries of an unknown in a crowded leaf, and the entries of its factors for each doubling of the
# unknowns around it past the last figure, as measured.
CLOSE_ENTRIES, FACTOR_ENTRIES, FEWEST_FACTORED = 650, 300, 250


def counted_entries(unknowns: Array, around: Array) -> tuple[Array, Array]:
    """Each leaf's near entries, and those of its factors, from its unknowns and those around it alone."""
    crowded = (unknowns > CROWDED) & (around > CROWDED_AROUND)
    factors = crowded * FACTOR_ENTRIES * np.log2(np.maximum(around / FEWEST_FACTORED, 1))
    return unknowns * (np.where(crowded, CLOSE_ENTRIES, around) + factors), unknowns * factors


def ragged(owners: Array, items: Array, count: int) -> tuple[Array, Array]:
    """(start, items): the distinct items of each of `count` owners, sorted."""
    pairs = np.sort(owners.astype(np.int64) << 32 | items)
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    return offsets(np.bincount(pairs >> 32, minlength=count)), (pairs & 0xFFFFFFFF).astype(np.int32)


def _touching(start: Array, items: Array, owners: Array) -> tuple[Array, Array]:
    """All items of these owners, and for each the place of its owner among them."""
    counts = np.diff(start)[owners]
    return items[ranges(start[owners], counts)], np.repeat(np.arange(len(owners)), counts)


def _appended(start: Array, items: Array, more: tuple[Array, Array]) -> tuple[Array, Array]:
    return np.r_[start, start[-1] + more[0][1:]], np.r_[items, more[1]]


@dataclass(frozen=True)
class Crowding:
    """Which leaves are `crowded`. The smallest clusters hold the unknowns from `runs[c, 0]` to `runs[c, 1]`,
    in the leaves `home`. `close` [pairs, 2] are those with exact blocks, and `distant` is all the rest."""

    crowded: Array
    runs: Array
    home: Array
    close: Array
    distant: Distant

    @staticmethod
    def leaves(tree: Octree, homes: Array) -> tuple[Array, Array]:
        """The leaves that functions with these homes crowd, and those together with all that touch them."""
        level, counts = tree.levels[-1], np.bincount(homes, minlength=len(tree.keys))
        crowded, clustered = counts > CROWDED, np.zeros(len(counts), bool)
        others, leaf = _touching(level.neighbor_start, level.neighbors, full := np.flatnonzero(crowded))
        crowded[full] = np.bincount(leaf, counts[others], len(full)) > CROWDED_AROUND
        clustered[others[crowded[full[leaf]]]] = True
        return crowded, clustered

    @classmethod
    def of(
        cls,
        basis: Basis,
        order: Array,
        label: Array,
        tree: Octree,
        leaves: tuple[Array, Array],
        aim: tuple[float, int],
    ) -> Crowding:
        """`label` is twice the home of each unknown, plus one unless it lies within that leaf. `order` is
        rearranged in place. `aim` is the wavenumber and the digits.

        Without a wavenumber there is no tree either, and only the exact blocks are wanted.
        """
        level, (crowded, clustered) = tree.levels[-1], leaves
        homes = np.flatnonzero(clustered)
        roots = np.searchsorted(label, 2 * homes[:, None] + (0, 1))
        homes, roots = (one[roots[:, 1] > roots[:, 0]] for one in (homes, roots))
        clusters = Clusters.grow(basis, order, roots)
        others, root = _touching(level.neighbor_start, level.neighbors, homes)
        paired = (crowded[homes[root]] | crowded[others]) & np.isin(others, homes)
        pairs = np.column_stack([root, np.searchsorted(homes, others)])[paired]
        # Loads add lone entries, which no sample of a block would find.
        close, apart = clusters.divide(pairs, getattr(basis, "local_reach", 0.0))
        smallest = np.flatnonzero(clusters.child < 0)
        runs = np.column_stack([clusters.start, clusters.stop])[smallest]
        distant = Distant.between(
            clusters, apart if aim[0] else apart[:0], roles_of(basis).magnetic[order], *aim
        )
        return cls(crowded, runs, label[runs[:, 0]] // 2, np.searchsorted(smallest, close), distant)

    def exact_lists(self, lists: tuple[Array, ...], group_start: Array) -> tuple[Array, ...]:
        """The lists of groups' footprints, leaves' neighbours and leaves' tenants, amended so that they lead
        to the exact blocks alone.

        Each cluster becomes a leaf of its own, and so do the tenants of each leaf that are in no cluster.
        """
        footprint_start, footprint, neighbor_start, neighbors, tenant_start, tenants = lists
        leaves, clusters, sizes = len(self.crowded), len(self.runs), np.diff(self.runs)[:, 0]
        footprint = footprint.copy()
        footprint[footprint_start[np.searchsorted(group_start, self.runs[:, 0])]] = leaves + np.arange(
            clusters
        )

        others, cluster = _touching(neighbor_start, neighbors, self.home)
        is_paired = self.crowded[self.home[cluster]] | self.crowded[others]
        paired, place = np.unique(others[is_paired], return_inverse=True)
        others[is_paired] = leaves + clusters + place
        reached = ragged(np.r_[cluster, self.close[:, 0]], np.r_[others, leaves + self.close[:, 1]], clusters)

        members = ranges(self.runs[:, 0], sizes)
        held, leaf = _touching(tenant_start, tenants, paired)
        loose = ~np.isin(held, members)
        owners = np.r_[np.repeat(np.arange(clusters), sizes), clusters + leaf[loose]]
        housed = ragged(owners, np.r_[members, held[loose]], clusters + len(paired))
        return (
            footprint_start,
            footprint,
            *_appended(neighbor_start, neighbors, reached),
            *_appended(tenant_start, tenants, housed),
        )
