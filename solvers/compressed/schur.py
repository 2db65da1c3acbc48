"""What the earlier columns take from the blocks of the next one. It is applied to vectors, never formed."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, even_bounds, offsets
from .range_finder import MOST, Probes, Request
from .small_products import add_products, addresses
from .triangle import Triangle

# A symmetric product is made in so many strips, each as far as the diagonal.
STRIPS = 5


class BlockRow(NamedTuple):
    """A complete row of a triangle, in a rank's own columns: the `ranks` of its blocks, all their X, and all
    their Y, flat."""

    ranks: Array
    lefts: Array
    rights: Array

    @classmethod
    def of(cls, triangle: Triangle, row: int) -> BlockRow:
        rights = [np.empty(0, triangle.dtype), *(right.ravel() for _, _, right in triangle.blocks(row))]
        return cls(triangle.ranks[row].copy(), triangle.row(row), np.concatenate(rights))

    def right_factors(self, sizes: Array) -> dict[int, Array]:
        """Y by the place of its column, where the columns have these sizes."""
        start = offsets(self.ranks * sizes).tolist()
        return {
            at: self.rights[start[at] : start[at + 1]].reshape(self.ranks[at], -1)
            for at in np.flatnonzero(self.ranks).tolist()
        }


def diagonal_update(lower: BlockRow, upper: BlockRow, sizes: Array) -> Array:
    """The product of a row of L with that column of U, over the own columns. If the two are one, only its
    lower triangle is right."""
    ours, theirs = lower.right_factors(sizes), upper.right_factors(sizes)
    product = np.zeros(lower.lefts.shape, lower.lefts.dtype)
    down, across = offsets(lower.ranks), offsets(upper.ranks)
    for at in ours.keys() & theirs.keys():
        product[down[at] : down[at + 1]] = ours[at] @ theirs[at].T @ upper.lefts[across[at] : across[at + 1]]
    if lower is not upper:
        return lower.lefts.T @ product
    size = lower.lefts.shape[-1]
    update = np.zeros((size, size), product.dtype)
    for first, last in pairwise(even_bounds(size, STRIPS)):
        update[first:last, :last] = lower.lefts[:, first:last].T @ product[:, :last]
    return update


class Update:
    """For each own row i of a triangle from the place `first` on, Σ Xᵢⱼᵀ (Yᵢⱼ Y′ⱼᵀ) X′ⱼ over the own columns
    j, where X′ and Y′ are those of a row of the other triangle. The cores in brackets are made at once."""

    def __init__(self, triangle: Triangle, first: int, other: BlockRow, probes: Probes, threads: int) -> None:
        layout, self._triangle, self._first = triangle.layout, triangle, first
        self._other, self._probes, self._met = other, probes, np.flatnonzero(other.ranks)
        ranks, self._widths = triangle.ranks[first:, self._met], other.ranks[self._met].astype(np.int64)
        heights, sizes = ranks.sum(axis=0), layout.clusters.sizes[layout.columns]
        start = offsets(heights * self._widths)
        self._cores = np.zeros(start[-1], triangle.dtype)
        self._core_at = addresses(self._cores, start[:-1] + (ranks.cumsum(axis=0) - ranks) * self._widths)
        self._other_at = offsets(other.ranks)[self._met]
        turned = [np.ascontiguousarray(right.T) for right in other.right_factors(sizes).values()]
        skipped = triangle.ranks[:first, self._met].sum(axis=0) * sizes[self._met] * triangle.dtype.itemsize
        add_products(
            triangle.dtype,
            (heights, self._widths, sizes[self._met]),
            triangle.column_addresses()[self._met] + skipped,
            np.array([right.ctypes.data for right in turned], np.int64),
            addresses(self._cores, start[:-1]),
            threads=threads,
        )
        self._sampled = other.lefts @ probes[0:MOST].T

    def answers(self, wanted: list[tuple[int, Request]], after_each: Callable[[], None]) -> list[Array]:
        """What `difference` wants, for the own rows at these places. The products of the transpose all end
        with the other row, and one wide product is quicker than many narrow ones."""
        found = []
        for row, request in wanted:
            weights = self._weights(row, request)
            found.append(weights.T @ self._triangle.row(row) if isinstance(request, slice) else weights)
            after_each()
        if turned := [at for at, (_, request) in enumerate(wanted) if not isinstance(request, slice)]:
            product = np.hstack([found[at] for at in turned]).T @ self._other.lefts
            for at, part in zip(
                turned, np.split(product, offsets([found[at].shape[1] for at in turned])[1:-1]), strict=True
            ):
                found[at] = part
        return found

    def _weights(self, row: int, request: Request) -> Array:
        """[terms, count]: those of the X of this row, or for the transpose of the X′."""
        ranks, lefts, others = self._triangle.ranks[row], self._triangle.row(row), self._other.lefts
        heights, own_at, cores = ranks[self._met], offsets(ranks)[self._met], self._core_at[row - self._first]
        if isinstance(request, slice):
            shared = request.stop <= MOST
            given = self._sampled[:, request].copy() if shared else others @ self._probes[request].T
            shapes, source, target, last = (heights, self._widths), self._other_at, own_at, lefts
        else:
            given = lefts @ request.T
            shapes, source, target, last = (self._widths, heights), own_at, self._other_at, others
        count = given.shape[1]
        found = np.zeros((len(last), count), given.dtype)
        add_products(
            given.dtype,
            (shapes[0], count, shapes[1]),
            cores,
            addresses(given, source * count),
            addresses(found, target * count),
            transposed=last is others,
        )
        return found
