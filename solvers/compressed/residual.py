"""Residuals that do not rest on the factors: from exact rows, and from a closer approximation."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.threads import mapped
from .clusters import Layout
from .entries import Place, PointMatrix, ScaledMatrix
from .factorization import BATCH_BLOCKS

# All rows are taken while they have at most this many entries. Otherwise as many as that allows, and at least
# this many, and this many for each cluster.
SAMPLED_ENTRIES, FEWEST_ROWS, ROWS_PER_CLUSTER = 2**22, 192, 1
# Where a lone row costs as much as this many neighbours, they are taken together.
RUN = 8
# An estimate is raised by this many of its standard errors.
CONFIDENCE = 2.0


def sampled_count(n: int, clusters: int) -> int:
    return min(n, max(SAMPLED_ENTRIES // n, FEWEST_ROWS, ROWS_PER_CLUSTER * clusters))


def run_length(lone: float) -> int:
    return RUN if lone >= RUN else 1


def _drawn(sizes: Array, kinds: Array, count: int, run: int) -> tuple[Array, Array]:
    """Runs of rows, one from each of equal strata, and the number of rows that each row stands for. Large
    rows weigh more in a residual, and a rare kind must not be missed."""
    if count == len(sizes):
        return np.arange(count), np.ones(count)
    members, count = np.bincount(kinds), count // run
    chance = 0.4 / len(sizes) + 0.45 * sizes / sizes.sum() + 0.15 / np.count_nonzero(members) / members[kinds]
    chance = np.add.reduceat(chance, np.arange(0, len(sizes), run))
    marks = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    times = np.bincount(np.searchsorted(np.cumsum(chance)[:-1], marks), minlength=len(chance))
    shares = np.repeat(times / (count * chance), run)[: len(sizes)]
    return np.flatnonzero(shares), shares[shares > 0]


class ExactRows:
    """A random sample of the rows, in double precision. Each rank keeps their entries in the columns of its
    diagonal clusters. Making one is collective."""

    def __init__(self, matrix: PointMatrix, layout: Layout, weights: Array, threads: int) -> None:
        clusters, self._matrix, self._layout = layout.clusters, matrix, layout
        count, run = sampled_count(matrix.n, len(clusters)), run_length(matrix.lone)
        self._rows, self._shares = _drawn(weights**-2.0, matrix.kinds[clusters.order], count, run)
        self._runs = np.unique(self._rows // run, return_index=True)[1]
        self.whole = count == matrix.n
        with layout.comm.together():
            self._entries = mapped(self._in_columns, layout.diagonal, threads)

    def _in_columns(self, cluster: int) -> Array:
        span, order, rows = self._layout.clusters.span(cluster), self._layout.clusters.order, self._rows
        if not self._matrix.symmetric:
            return self._matrix.finite_tiles([(order[rows], order[span])], complex)[0]
        # The lower triangle stands for both, though its mirror image may differ by errors of quadrature.
        first, last = np.searchsorted(rows, (span.start, span.stop))
        found = np.empty((len(rows), span.stop - span.start), complex)
        if first < len(rows):
            found[first:] = self._matrix.finite_tiles([(order[rows[first:]], order[span])], complex)[0]
        if last:
            mirrored = self._matrix.finite_tiles([(order[span], order[rows[:last]])], complex)[0].T
            np.copyto(found[:last], mirrored, where=rows[:last, None] < np.arange(span.start, span.stop))
        return found

    def residual(self, rhs: Array, x: Array) -> Array:
        """The sampled rows of rhs − A x on every rank, for vectors of the layout. Collective."""
        layout, found = self._layout, np.zeros((len(self._rows), x.shape[1]), complex)
        for cluster, entries in zip(layout.diagonal, self._entries, strict=True):
            span, local = layout.clusters.span(cluster), layout.local(cluster)
            own = slice(*np.searchsorted(self._rows, (span.start, span.stop)))
            found[own] += rhs[local][self._rows[own] - span.start]
            found -= entries @ x[local]
        return np.asarray(layout.comm.sum(found))

    def norms(self, sampled: Array) -> Array:
        """[m]: what the norms of whole columns hardly exceed, if these are their sampled rows."""
        terms = np.add.reduceat(self._shares[:, None] * abs(sampled) ** 2, self._runs)
        # Neighbours lie in like strata, so their differences show the error of the draw alone.
        variance = 0 if self.whole else (np.diff(terms, axis=0) ** 2).sum(axis=0) / 2
        return np.sqrt(terms.sum(axis=0) + CONFIDENCE * np.sqrt(variance))


def product(matrix: ScaledMatrix, layout: Layout, errors: Array, x: Array, dtype: Any, threads: int) -> Array:
    """A x for vectors of the layout, with all blocks approximated anew and dropped after use. `errors` are as
    in `Factorization`. Collective."""
    clusters, grid, symmetric = layout.clusters, layout.grid, matrix.matrix.symmetric
    weights = layout.spread(matrix.weights, np.inf)
    x = grid.across.sum((x / weights).astype(dtype))
    y = np.zeros_like(x)

    def both_ways(known: Array, places: list[Place]) -> list[tuple[Array | None, Array | None]]:
        """What each block adds to its row's cluster, and to its column's."""
        allowed = matrix.allowed(places, errors)
        return [
            (
                None if side else block.times(known.T).T,
                block.transposed_times(x[layout.local(row)].T).T if side or symmetric else None,
            )
            for (row, _, side), block in zip(places, matrix.blocks(places, allowed, dtype), strict=True)
        ]

    for column in layout.columns.tolist():
        known = np.empty((clusters.sizes[column], x.shape[1]), dtype)
        known = x[layout.local(column)] if layout.has_row(column) else known
        grid.down.wait(grid.down.ibroadcast(known, layout.row_of(column)))
        rows, summed = layout.rows[layout.rows > column].tolist(), np.zeros_like(known)
        places = [Place(row, column, side) for side in range(matrix.matrix.sides) for row in rows]
        batches = [places[at : at + BATCH_BLOCKS] for at in range(0, len(places), BATCH_BLOCKS)]
        for batch, parts in zip(batches, mapped(partial(both_ways, known), batches, threads), strict=True):
            for place, (to_row, to_column) in zip(batch, parts, strict=True):
                y[layout.local(place.row)] += 0 if to_row is None else to_row
                summed += 0 if to_column is None else to_column
        if layout.has_row(column):
            summed += matrix.diagonal_block(column, dtype) @ known
        summed = grid.down.sum(summed)
        if layout.has_row(column):
            y[layout.local(column)] += summed
    return np.asarray(grid.across.sum(y) / weights)
