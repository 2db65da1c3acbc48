"""One rank's low-rank blocks below the diagonal of a triangular factor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array, offsets
from .clusters import Layout

# A row's store grows by this factor when it is full.
GROWTH = 1.4


class Triangle:
    """Block (i, j) is Xᵀ Y, for X [rank, size of i] and Y [rank, size of j].

    The X of one row of blocks lie one after the other, and so do the Y of one column, so that one large
    product serves many blocks. `ranks` is [own rows, own columns], in the layout's order.
    """

    def __init__(self, layout: Layout, dtype: Any) -> None:
        sizes, self.layout, self.dtype = layout.clusters.sizes, layout, np.dtype(dtype)
        self.ranks = np.zeros((len(layout.rows), len(layout.columns)), np.int32)
        self._rows = [np.empty((0, size), dtype) for size in sizes[layout.rows]]
        self._used = np.zeros(len(layout.rows), np.int64)
        self.columns = [np.empty((0, size), dtype) for size in sizes[layout.columns]]

    @property
    def nbytes(self) -> int:
        across = sum(column.size for column in self.columns)
        return int(self._used @ self.layout.clusters.sizes[self.layout.rows] + across) * self.dtype.itemsize

    def row(self, row: int) -> Array:
        """All X of the own row at this place."""
        return self._rows[row][: self._used[row]]

    def row_addresses(self) -> Array:
        return np.array([row.ctypes.data for row in self._rows], np.int64)

    def column_addresses(self) -> Array:
        return np.array([column.ctypes.data for column in self.columns], np.int64)

    def add(self, column: int, rows: Array, lefts: list[Array], rights: Array) -> None:
        """The next blocks of the own column at this place, in these rising own rows. `rights` has all Y."""
        for row, left in zip(rows.tolist(), lefts, strict=True):
            used, self.ranks[row, column] = self._used[row], len(left)
            if used + len(left) > len(self._rows[row]):
                self._resize(row, int(GROWTH * (used + len(left))))
            self._rows[row][used : used + len(left)] = left
            self._used[row] += len(left)
        self.columns[column] = np.concatenate([self.columns[column], rights])

    def close(self, row: int) -> None:
        """Give back the spare room of a row that is complete."""
        self._resize(row, self._used[row])

    def _resize(self, row: int, terms: int) -> None:
        held, self._rows[row] = self.row(row), np.empty((terms, self._rows[row].shape[1]), self.dtype)
        self._rows[row][: len(held)] = held

    def allocate(self, ranks: Array) -> None:
        """Make room for blocks of these ranks, which the caller then writes through `blocks`."""
        self.ranks, self._used = ranks.astype(np.int32), ranks.sum(axis=1, dtype=np.int64)
        for stores, counts in ((self._rows, self._used), (self.columns, ranks.sum(axis=0))):
            stores[:] = [
                np.empty((n, one.shape[1]), self.dtype) for n, one in zip(counts, stores, strict=True)
            ]

    def blocks(self, row: int) -> Iterator[tuple[int, Array, Array]]:
        """The place of the column, X and Y of each block of this own row."""
        ranks, columns = self.ranks[row], np.flatnonzero(self.ranks[row])
        start, above = offsets(ranks).tolist(), self.ranks[:row, columns].sum(axis=0).tolist()
        for column, first in zip(columns.tolist(), above, strict=True):
            right = self.columns[column][first : first + ranks[column]]
            yield column, self._rows[row][start[column] : start[column + 1]], right
