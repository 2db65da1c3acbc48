"""The factors of a compressed matrix, and the substitution through them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import Array, offsets
from .clusters import Layout
from .diagonal import DiagonalFactors
from .small_products import add_products, addresses
from .triangle import Triangle


class CompressedFactors:
    """W A W ≈ L U in the order of the clusters, where W is diagonal, and holds the `weights`.

    `triangles` are L and Uᵀ, or L alone if they are the same, and `diagonal` has the own diagonal blocks by
    cluster. The first `done` columns of blocks are complete.
    """

    def __init__(self, layout: Layout, weights: Array, sides: int, dtype: Any) -> None:
        self.layout, self.weights, self.dtype, self.done = layout, weights, np.dtype(dtype), 0
        self.triangles = [Triangle(layout, dtype) for _ in range(sides)]
        self.diagonal: dict[int, DiagonalFactors] = {}

    @property
    def nbytes(self) -> int:
        """What this rank holds."""
        dense = sum(block.values.nbytes for block in self.diagonal.values())
        return dense + sum(triangle.nbytes for triangle in self.triangles)

    def substitute(self, block: Array, threads: int = 1) -> None:
        """Overwrite vectors [own rows, m] of the layout with A⁻¹ times them. Collective."""
        weights = self.layout.spread(self.weights).astype(block.real.dtype)
        block *= weights
        self._forward(block, threads)
        self._backward(block, threads)
        block *= weights

    def _column(
        self, triangle: Triangle, at: int, lefts: Array, block: Array, terms: Array
    ) -> tuple[Array, ...]:
        """For each block of the own column at this place: its rank and height, and the addresses of its X,
        of its rows of the vectors, and of its `terms`. `lefts` has those of X for every row."""
        rows, count = np.flatnonzero(triangle.ranks[:, at]), block.shape[1]
        ranks, start = triangle.ranks[rows, at], self.layout.start
        where = addresses(block, start[rows] * count), addresses(terms, offsets(ranks)[:-1] * count)
        return ranks, start[rows + 1] - start[rows], lefts[rows], *where

    def _forward(self, block: Array, threads: int) -> None:
        layout, lower, count = self.layout, self.triangles[0], block.shape[1]
        width, sizes = layout.grid.shape[1], layout.clusters.sizes
        lefts, term_bytes = lower.row_addresses(), sizes[layout.rows] * block.itemsize
        for cluster in range(len(sizes)):
            found = np.empty((sizes[cluster], count), self.dtype)
            if layout.has_row(cluster):
                own = block[layout.local(cluster)]
                summed = layout.grid.across.sum(own)
                if cluster in self.diagonal:
                    own[:] = found[:] = self.diagonal[cluster].forward(summed)
            if layout.has_column(cluster):
                layout.grid.down.wait(layout.grid.down.ibroadcast(found, layout.row_of(cluster)))
                terms = lower.columns[at := cluster // width] @ found
                ranks, heights, left, rows, right = self._column(lower, at, lefts, block, terms)
                add_products(self.dtype, (heights, count, ranks), left, right, rows, True, -1, threads)
                lefts += lower.ranks[:, at] * term_bytes

    def _backward(self, block: Array, threads: int) -> None:
        layout, upper, count = self.layout, self.triangles[-1], block.shape[1]
        width, sizes = layout.grid.shape[1], layout.clusters.sizes
        term_bytes = sizes[layout.rows] * block.itemsize
        lefts = upper.row_addresses() + upper.ranks.sum(axis=1) * term_bytes
        for cluster in reversed(range(len(sizes))):
            if layout.has_column(cluster):
                lefts -= upper.ranks[:, (at := cluster // width)] * term_bytes
                terms = np.zeros((len(upper.columns[at]), count), self.dtype)
                ranks, heights, left, rows, target = self._column(upper, at, lefts, block, terms)
                add_products(self.dtype, (ranks, count, heights), left, rows, target, threads=threads)
                known = layout.grid.down.sum(upper.columns[at].T @ terms)
            if layout.has_row(cluster):
                own = block[layout.local(cluster)]
                if cluster in self.diagonal:
                    own[:] = self.diagonal[cluster].backward(own - known)
                layout.grid.across.wait(layout.grid.across.ibroadcast(own, cluster % width))
