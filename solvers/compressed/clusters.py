"""The clusters of unknowns that cut the matrix into blocks, and the ranks that hold each block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil, isqrt
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial import KDTree

from ...core.arrays import Array, offsets
from ...core.low_rank.cluster_tree import ClusterTree, Supports
from ..lu.grid import ProcessGrid, check_count, grid_shape

# Clusters of this many times √n unknowns keep the dense blocks and the low-rank ones in balance.
BLOCK_FACTOR, SMALLEST_BLOCK = 3.5, 128
# Each process row should hold this many rows of blocks, or the last steps leave too many ranks idle.
BLOCKS_PER_RANK = 6


@dataclass(frozen=True)
class Points:
    """`Supports` that are points [n, 3]."""

    places: Array

    def take(self, functions: Array) -> Points:
        return Points(self.places[functions])

    def centers(self) -> Array:
        return self.places

    def bounds(self) -> tuple[Array, Array]:
        return self.places, self.places

    def spacings(self) -> Array:
        return np.zeros(len(self.places))


def cluster_size(n: int, block: int | None = None) -> int:
    """It does not depend on the ranks, so any number of them can go on from a checkpoint."""
    if block is not None:
        return check_count("the block", block)
    return max(SMALLEST_BLOCK, round(BLOCK_FACTOR * n**0.5))


def tall_grid(ranks: int, clusters: int, grid: Sequence[int] | None = None) -> tuple[int, int]:
    """The given grid, or else the tallest that keeps its rows busy. The ranks of one process row share the
    work on each block, which takes many more messages."""
    if grid is not None:
        return grid_shape(ranks, grid)
    most = min(ranks, max(clusters // BLOCKS_PER_RANK, isqrt(ranks), 2))
    rows = next(rows for rows in range(most, 0, -1) if ranks % rows == 0)
    return rows, ranks // rows


def _first_part(size: float, centers: Array, _: Array) -> Array | None:
    """A cut across the longest side, after which all leaves can be of about one size. Unknowns at one place
    stay together, unless too many are there."""
    count, parts = len(centers), ceil(len(centers) / size - 0.25)
    if parts < 2:
        return None
    axes = np.argsort(np.ptp(centers, axis=0))
    order, cut = np.lexsort(centers.T[axes]), count * (parts // 2) // parts
    tied = int((centers[order[:cut]] == centers[order[cut]]).all(axis=1).sum())
    first = np.zeros(count, bool)
    first[order[: cut - tied if 4 * tied < cut else cut]] = True
    return first


@dataclass(frozen=True)
class Clusters:
    """Cluster c holds the unknowns `order[bounds[c] : bounds[c + 1]]`, and is `leaves[c]` of the `tree`."""

    tree: ClusterTree
    leaves: Array
    order: Array
    bounds: Array

    @classmethod
    def of(cls, supports: Supports, n: int, size: float) -> Clusters:
        order = np.arange(n)
        tree = ClusterTree.build(supports, order, np.array([[0, n]]), partial(_first_part, size))
        leaves = np.flatnonzero(tree.first_child < 0)
        leaves = leaves[np.argsort(tree.start[leaves])]
        return cls(tree, leaves, order, offsets(tree.stop[leaves] - tree.start[leaves]))

    def __len__(self) -> int:
        return len(self.leaves)

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.bounds)

    def span(self, cluster: int) -> slice:
        return slice(*self.bounds[cluster : cluster + 2].tolist())

    def pairs(self, rows: Array, columns: Array | int) -> Array:
        """These pairs of clusters, as the tree takes them."""
        return self.leaves[np.column_stack(np.broadcast_arrays(rows, columns))]

    def reach(self, neighbors: int) -> Array:
        """[clusters]: how far from each one's middle those of so many others lie."""
        middles = self.tree.middle[self.leaves]
        return np.asarray(
            KDTree(middles).query(middles, [min(neighbors + 1, len(self))])[0][:, 0] * (1 + 1e-9)
        )

    def reached(self, rows: Array, column: int, reach: Array | None) -> Array:
        """Those of these clusters that reach another, or that it reaches."""
        if reach is None:
            return rows
        one, other = self.tree.middle[self.pairs(rows, column).T]
        return rows[np.linalg.norm(one - other, axis=1) <= np.maximum(reach[rows], reach[column])]


class Layout:
    """The blocks of the clusters i > j, in both triangles, lie on the rank at (`row_of(i)`, j mod Pc) of the
    `grid`, and so does the diagonal block with i = j. `rows` and `columns` are the clusters of this rank's
    process row and column, and `diagonal` those of both.

    A vector is held as this rank's `rows`, cluster r from `start[r // Pr]` on. Only the entries of the
    `diagonal` clusters count.
    """

    def __init__(self, clusters: Clusters, grid: ProcessGrid) -> None:
        self.clusters, self.grid, self.comm = clusters, grid, grid.comm
        self.rows = np.flatnonzero(self.row_of(np.arange(len(clusters))) == grid.row)
        self.columns = np.arange(grid.column, len(clusters), grid.shape[1])
        self.diagonal: list[int] = np.intersect1d(self.rows, self.columns).tolist()
        self.start = offsets(clusters.sizes[self.rows])

    def row_of(self, clusters: int | Array) -> Any:
        """The process rows are dealt a cluster each, forward and backward in turn. A later cluster has more
        blocks, and the one beside its sibling, so a plain cycle would give the last row the most work."""
        count = self.grid.shape[0]
        turn, place = divmod(clusters, count)
        return place + turn % 2 * (count - 1 - 2 * place)

    def has_row(self, cluster: int) -> bool:
        return bool(self.row_of(cluster) == self.grid.row)

    def has_column(self, cluster: int) -> bool:
        return cluster % self.grid.shape[1] == self.grid.column

    def owner(self, rows: Array, columns: Array) -> Array:
        return np.asarray(self.grid.rank_at(self.row_of(rows), columns % self.grid.shape[1]))

    def local(self, cluster: int) -> slice:
        """Where a cluster of `rows` lies in a vector."""
        at = cluster // self.grid.shape[0]
        return slice(*self.start[at : at + 2].tolist())

    def spread(self, values: Array, others: float = 0) -> Array:
        """[own rows, 1] of these values [n] in the clusters' order, with `others` where none counts."""
        vector = np.full((self.start[-1], 1), others, values.dtype)
        for cluster in self.diagonal:
            vector[self.local(cluster), 0] = values[self.clusters.span(cluster)]
        return vector


class Route:
    """Moves vectors between a caller's rows, which are the unknowns `numbers`, and the layout. All methods
    are collective."""

    def __init__(self, layout: Layout, numbers: Array) -> None:
        clusters, self._comm, self._length = layout.clusters, layout.comm, layout.start[-1]
        place = np.argsort(clusters.order)[numbers]
        cluster = np.searchsorted(clusters.bounds, place, "right") - 1
        owner = layout.owner(cluster, cluster)
        cuts = offsets(np.bincount(owner, minlength=self._comm.size))[1:-1]
        self._sent, self._count = np.split(np.argsort(owner, kind="stable"), cuts), len(numbers)
        self._received = []
        for arrived in self._comm.alltoall([place[chosen] for chosen in self._sent]):
            cluster = np.searchsorted(clusters.bounds, arrived, "right") - 1
            first = layout.start[cluster // layout.grid.shape[0]]
            self._received.append(first + arrived - clusters.bounds[cluster])

    def inward(self, block: Array, dtype: DTypeLike) -> Array:
        return self._moved(block, self._sent, self._received, np.zeros((self._length, block.shape[1]), dtype))

    def outward(self, block: Array, dtype: DTypeLike) -> Array:
        return self._moved(block, self._received, self._sent, np.empty((self._count, block.shape[1]), dtype))

    def _moved(self, block: Array, sources: list[Array], targets: list[Array], out: Array) -> Array:
        arrived = self._comm.alltoall([block[chosen] for chosen in sources])
        for chosen, rows in zip(targets, arrived, strict=True):
            out[chosen] = rows
        return out
