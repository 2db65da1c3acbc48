"""The H-matrix block partition of crowded leaves, which hold too many unknowns for dense blocks. Between
such a leaf and those that touch it, only inadmissible pairs of clusters keep exact entries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, offsets, ranges
from ...core.low_rank.cluster_tree import ClusterTree
from ...mom.basis import Basis
from .admissible_blocks import AdmissibleBlocks
from .octree import Octree

# A leaf is crowded with more unknowns than these: its own, and those of all that touch it. Up to there,
# dense blocks are about as small as factors, and far quicker to fill.
CROWDED, CROWDED_AROUND = 400, 3000
# The exact entries of an unknown in a crowded leaf, and the entries of its factors for each doubling of the
# unknowns around it past the last figure, as measured.
EXACT_ENTRIES, FACTOR_ENTRIES, FEWEST_FACTORED = 650, 300, 250


def counted_entries(unknowns: Array, around: Array) -> tuple[Array, Array]:
    """Each leaf's near entries, and those of its factors, from its unknowns and those around it alone."""
    crowded = (unknowns > CROWDED) & (around > CROWDED_AROUND)
    factors = crowded * FACTOR_ENTRIES * np.log2(np.maximum(around / FEWEST_FACTORED, 1))
    return unknowns * (np.where(crowded, EXACT_ENTRIES, around) + factors), unknowns * factors


def ragged(owners: Array, items: Array, count: int) -> tuple[Array, Array]:
    """(start, items): the distinct items of each of `count` owners, sorted."""
    pairs = np.sort(owners.astype(np.int64) << 32 | items)
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    return offsets(np.bincount(pairs >> 32, minlength=count)), (pairs & 0xFFFFFFFF).astype(np.int32)


def _items_of(start: Array, items: Array, owners: Array) -> tuple[Array, Array]:
    """All items of these owners, and for each the place of its owner among them."""
    counts = np.diff(start)[owners]
    return items[ranges(start[owners], counts)], np.repeat(np.arange(len(owners)), counts)


def _appended(start: Array, items: Array, more: tuple[Array, Array]) -> tuple[Array, Array]:
    return np.r_[start, start[-1] + more[0][1:]], np.r_[items, more[1]]


@dataclass(frozen=True)
class BlockPartition:
    """Which leaves are `crowded`, and their blocks. Childless cluster c holds the unknowns between the two
    `runs[c]`, in leaf `home[c]`. The `inadmissible` pairs [pairs, 2] of those have exact blocks, and the
    `admissible` blocks cover the rest."""

    crowded: Array
    runs: Array
    home: Array
    inadmissible: Array
    admissible: AdmissibleBlocks

    @staticmethod
    def leaves(tree: Octree, homes: Array) -> tuple[Array, Array]:
        """Two masks of the leaves, for functions with these home leaves: the crowded ones, and those that
        get a cluster tree, which also takes in all that touch them."""
        level, counts = tree.levels[-1], np.bincount(homes, minlength=len(tree.keys))
        crowded, clustered = counts > CROWDED, np.zeros(len(counts), bool)
        others, leaf = _items_of(level.neighbor_start, level.neighbors, full := np.flatnonzero(crowded))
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
        wavenumber: float,
        digits: int,
    ) -> BlockPartition:
        """`label` is twice the home leaf of each unknown, plus one unless it lies within that leaf. `leaves`
        are the two masks of the method of that name. `order` is rearranged in place.

        A wavenumber of zero asks for the exact blocks alone, as a dense solver's preconditioner does.
        """
        level, (crowded, clustered) = tree.levels[-1], leaves
        homes = np.flatnonzero(clustered)
        roots = np.searchsorted(label, 2 * homes[:, None] + (0, 1))
        homes, roots = (one[roots[:, 1] > roots[:, 0]] for one in (homes, roots))
        clusters = ClusterTree.build(basis, order, roots)
        others, root = _items_of(level.neighbor_start, level.neighbors, homes)
        paired = (crowded[homes[root]] | crowded[others]) & np.isin(others, homes)
        pairs = np.column_stack([root, np.searchsorted(homes, others)])[paired]
        # Loads add lone entries, which no sample of a block would find.
        inadmissible, admissible_pairs = clusters.split_pairs(pairs, basis.local_reach)
        smallest = np.flatnonzero(clusters.first_child < 0)
        runs = np.column_stack([clusters.start, clusters.stop])[smallest]
        admissible = AdmissibleBlocks.between(
            clusters,
            admissible_pairs if wavenumber else admissible_pairs[:0],
            basis.roles().magnetic[order],
            wavenumber,
            digits,
        )
        return cls(crowded, runs, label[runs[:, 0]] // 2, np.searchsorted(smallest, inadmissible), admissible)

    def inadmissible_lists(self, lists: tuple[Array, ...], group_start: Array) -> tuple[Array, ...]:
        """The lists of each group's leaves, each leaf's neighbours and each leaf's unknowns, amended so that
        they lead to the exact blocks alone.

        Each childless cluster becomes a leaf of its own, and so do the unknowns of each leaf that are in no
        cluster.
        """
        group_leaf_start, group_leaves, neighbor_start, neighbors, leaf_unknown_start, leaf_unknowns = lists
        leaves, clusters, sizes = len(self.crowded), len(self.runs), np.diff(self.runs)[:, 0]
        group_leaves = group_leaves.copy()
        group_leaves[group_leaf_start[np.searchsorted(group_start, self.runs[:, 0])]] = leaves + np.arange(
            clusters
        )

        others, cluster = _items_of(neighbor_start, neighbors, self.home)
        is_paired = self.crowded[self.home[cluster]] | self.crowded[others]
        paired, place = np.unique(others[is_paired], return_inverse=True)
        others[is_paired] = leaves + clusters + place
        reached = ragged(
            np.r_[cluster, self.inadmissible[:, 0]], np.r_[others, leaves + self.inadmissible[:, 1]], clusters
        )

        members = ranges(self.runs[:, 0], sizes)
        held, leaf = _items_of(leaf_unknown_start, leaf_unknowns, paired)
        unclustered = ~np.isin(held, members)
        owners = np.r_[np.repeat(np.arange(clusters), sizes), clusters + leaf[unclustered]]
        contents = ragged(owners, np.r_[members, held[unclustered]], clusters + len(paired))
        return (
            group_leaf_start,
            group_leaves,
            *_appended(neighbor_start, neighbors, reached),
            *_appended(leaf_unknown_start, leaf_unknowns, contents),
        )
