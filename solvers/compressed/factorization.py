"""The left-looking LU of a grid of low-rank blocks. Each block is filled, updated and compressed once, when
its column comes, so that the matrix itself is never held."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ...core.arrays import Array, offsets
from ...core.comm import Requests
from ...core.low_rank.aca import side_by_side
from ...core.threads import mapped
from .diagonal import DiagonalFactors
from .entries import Block, Place, ScaledMatrix
from .factors import CompressedFactors
from .range_finder import Probes, Request, difference
from .schur import BlockRow, Update, diagonal_update

# So many blocks are filled by one call for entries.
BATCH_BLOCKS = 12
# A rank that would wait fills so many later blocks at a time, up to so many in all.
STEP_BLOCKS, AHEAD_BLOCKS = 3, 48
# The ACA's share of a block's error, which adds in squares to that of the compression.
ACA_SHARE = 0.5
# The ranks run up to a column apart, and wait for each other only about this often.
MEETING_SECONDS = 3.0

LowRank = tuple[Array, Array]


class _Panel:
    """A complete row of blocks of each triangle, with its diagonal block, on its way down a process column.
    Its ranks travel first, since they tell how long the rest is. A sender that has failed says so there."""

    def __init__(self, factors: CompressedFactors, cluster: int, failed: bool = False) -> None:
        layout, self._factors, self._cluster = factors.layout, factors, cluster
        self._down, self._root = layout.grid.down, layout.row_of(cluster)
        self._sizes, self._size = layout.clusters.sizes[layout.columns], int(layout.clusters.sizes[cluster])
        self._ranks = np.full((len(factors.triangles), len(layout.columns) + 1), -1, np.int32)
        self._parts: list[Array] | None = None
        self.rows: list[BlockRow] = []
        self.diagonal = factors.diagonal.get(cluster)
        if layout.has_row(cluster) and not failed:
            self.rows = [BlockRow.of(one, cluster // layout.grid.shape[0]) for one in factors.triangles]
            self._ranks[:] = [np.r_[0, row.ranks] for row in self.rows]
        self.requests: Requests = self._down.ibroadcast(self._ranks, self._root)
        if layout.has_row(cluster):
            self._start_rest()

    def _start_rest(self) -> None:
        self._parts, dtype = [], self._factors.dtype
        if self._ranks.min() < 0:
            return
        if not self.rows:
            self.rows = [
                BlockRow(
                    ranks, np.empty((ranks.sum(), self._size), dtype), np.empty(ranks @ self._sizes, dtype)
                )
                for ranks in self._ranks[:, 1:]
            ]
            if self._factors.layout.has_column(self._cluster):
                self.diagonal = DiagonalFactors.empty(self._size, dtype, len(self.rows) == 1)
        self._parts = [part for row in self.rows for part in row[1:]]
        self._parts += [self.diagonal.values] if self.diagonal else []
        self.requests += [one for part in self._parts for one in self._down.ibroadcast(part, self._root)]

    def advance(self) -> None:
        if self._down.test(self.requests) and self._parts is None:
            self._start_rest()

    def has_arrived(self) -> bool:
        self.advance()
        return self._down.rank == self._root or self._down.test(self.requests)

    def receive(self) -> None:
        """The sender does not wait."""
        if self._parts is None:
            self._down.wait(self.requests)
            self._start_rest()
        if self._down.rank != self._root:
            self._down.wait(self.requests)


@dataclass
class Factorization:
    """Goes on from the columns that the `factors` have. The blocks' errors follow from the clusters'
    `errors`. `filled` has any own diagonal blocks that are at hand. With a `reach` [clusters], the blocks
    beyond it are dropped.

    `meet()` is called on all ranks every few seconds, between two columns, and may raise on all. A rank on
    which something fails goes through the motions until then, so that none waits for ever.
    """

    matrix: ScaledMatrix
    factors: CompressedFactors
    errors: Array
    filled: dict[int, Array]
    reach: Array | None
    threads: int
    meet: Callable[[], object]
    fill_seconds: float = 0.0
    _failure: Exception | None = None
    _travelling: list[_Panel] = field(default_factory=list)
    _ahead: dict[Place, Block] = field(default_factory=dict)

    def run(self) -> None:
        """Collective."""
        factors, comm, count = self.factors, self.factors.layout.comm, len(self.matrix.clusters)
        self._caller, meeting, stride, met = threading.get_ident(), factors.done + 1, 1, time.monotonic()
        panel = self._panel(factors.done) if factors.done < count else None
        while panel:
            panel = self._eliminate(factors.done, panel)
            factors.done += 1
            if factors.done in (meeting, count):
                self._settle()
                seconds = comm.max(time.monotonic() - met)
                stride = int(np.clip(stride * MEETING_SECONDS / max(seconds, 1e-3), 1, 2 * stride))
                meeting, met = factors.done + stride, time.monotonic()
                self.meet()

    def _settle(self) -> None:
        """End all transfers, and raise any rank's failure on all."""
        layout = self.factors.layout
        for panel in self._travelling:
            self._fill_ahead(panel.has_arrived)
            panel.receive()
        requests = [one for panel in self._travelling for one in panel.requests] + layout.comm.ibarrier()
        self._fill_ahead(partial(layout.comm.test, requests))
        layout.comm.wait(requests)
        self._travelling.clear()
        with layout.comm.together():
            if self._failure:
                raise self._failure

    def _guarded(self, work: Callable[[], Any]) -> Any:
        """None if this or earlier work has failed."""
        try:
            return None if self._failure else work()
        except Exception as error:
            self._failure = self._failure or error
            return None

    def _advance(self) -> None:
        if threading.get_ident() == self._caller:
            for panel in self._travelling:
                panel.advance()

    def _fill_ahead(self, is_over: Callable[[], bool]) -> None:
        """Until a wait is over, fill the own blocks that come next. They depend on no other rank."""
        coming = (place for place in self._coming() if place not in self._ahead)
        while not (is_over() or self._failure) and len(self._ahead) < AHEAD_BLOCKS:
            if not (places := list(islice(coming, STEP_BLOCKS))):
                break
            self._ahead.update(self._fill(places, 1.0))
            self._advance()

    def _coming(self) -> Iterator[Place]:
        for column in range(self.factors.done, len(self.matrix.clusters)):
            for rows in self._rows(column):
                for batch in self._batches(rows, column):
                    yield from batch

    def _fill(self, places: list[Place], share: float) -> dict[Place, Block]:
        """None of them after a failure. This `share` of the time counts, as other threads work meanwhile."""
        started, errors = time.perf_counter(), ACA_SHARE * np.array(self.matrix.allowed(places, self.errors))
        blocks = self._guarded(partial(self.matrix.blocks, places, errors.tolist(), self.factors.dtype))
        self.fill_seconds += (time.perf_counter() - started) * share
        return dict(zip(places, blocks, strict=True)) if blocks else {}

    def _rows(self, column: int) -> tuple[Array, Array]:
        """The own rows with a block in this column: the next one, if it is among them, and the rest."""
        layout = self.factors.layout
        rows = layout.clusters.reached(layout.rows[layout.rows > column], column, self.reach)
        return rows[rows == column + 1], rows[rows > column + 1]

    def _batches(self, rows: Array, column: int) -> list[list[Place]]:
        """The blocks that this rank leads the work on. The ranks of a process row take turns."""
        across = self.factors.layout.grid.across
        sides, outer = len(self.factors.triangles), self._thread_split()[0]
        places = [Place(row, column, side) for side in range(sides) for row in rows.tolist()]
        count = outer * -(-len(places) // (BATCH_BLOCKS * across.size * outer))
        cuts = np.linspace(0, len(places), count + 1).astype(int)
        return [places[a:b][across.rank :: across.size] for a, b in pairwise(cuts)]

    def _thread_split(self) -> tuple[int, int]:
        """Those over the batches and those within one. They take their own, unless these pass messages."""
        return (self.threads, 1) if self.factors.layout.grid.across.size == 1 else (1, self.threads)

    def _panel(self, cluster: int) -> _Panel:
        """Factor a diagonal block whose row is complete, and start that row on its way."""
        factors, layout, failed = self.factors, self.factors.layout, False
        if layout.has_row(cluster):
            place, size = cluster // layout.grid.shape[0], layout.clusters.sizes[cluster]
            for triangle in factors.triangles:
                triangle.close(place)
            rows = [BlockRow.of(triangle, place) for triangle in factors.triangles]
            update = diagonal_update(rows[0], rows[-1], layout.clusters.sizes[layout.columns])
            update = layout.grid.across.sum(update.reshape(size, size))
            if layout.has_column(cluster):
                self._guarded(partial(self._factor_diagonal, cluster, update))
            failed = bool(layout.grid.across.max(int(self._failure is not None)))
        self._travelling = [one for one in self._travelling if not layout.grid.down.test(one.requests)]
        self._travelling.append(panel := _Panel(factors, cluster, failed))
        return panel

    def _factor_diagonal(self, cluster: int, update: Array) -> None:
        block = self.filled.pop(cluster, None)
        block = self.matrix.diagonal_block(cluster, self.factors.dtype) if block is None else block
        self.factors.diagonal[cluster] = DiagonalFactors.of(block - update, self.matrix.matrix.symmetric)

    def _eliminate(self, column: int, panel: _Panel) -> _Panel | None:
        """One column of blocks. The next row goes first, so that the others need not wait for it."""
        factors, layout = self.factors, self.factors.layout
        self._fill_ahead(panel.has_arrived)
        panel.receive()
        if column + 1 == len(layout.clusters):
            return None
        if not panel.rows:
            return self._panel(column + 1)
        first, sends = int(np.searchsorted(layout.rows, column + 1)), layout.has_row(column + 1)
        following = None if sends else self._panel(column + 1)
        probes = Probes(int(layout.clusters.sizes[column]), column, factors.dtype)
        updates = [
            Update(triangle, first, other, probes, self.threads)
            for triangle, other in zip(factors.triangles, panel.rows[::-1], strict=True)
        ]
        next_row, rest = self._rows(column)
        if sends:
            self._add_blocks(next_row, column, updates, probes, panel.diagonal)
            following = self._panel(column + 1)
        self._add_blocks(rest, column, updates, probes, panel.diagonal)
        return following

    def _add_blocks(
        self,
        rows: Array,
        column: int,
        updates: list[Update],
        probes: Probes,
        diagonal: DiagonalFactors | None,
    ) -> None:
        """The column's rank keeps them, whichever rank of the process row led the work on each."""
        factors, grid = self.factors, self.factors.layout.grid
        if not len(rows):
            return
        across, batches, (outer, inner) = grid.across, self._batches(rows, column), self._thread_split()
        done = mapped(partial(self._compress, updates, probes, inner), batches, outer)
        own = {
            place: one
            for batch, blocks in zip(batches, done, strict=True)
            for place, one in zip(batch, blocks, strict=True)
        }
        found = {
            place: one for part in across.gather(own, column % across.size) for place, one in part.items()
        }
        for side, triangle in enumerate(factors.triangles if diagonal else ()):
            lefts, rights = zip(*(found.pop(Place(row, column, side)) for row in rows.tolist()), strict=True)
            assert diagonal is not None
            divided = diagonal.forward(np.concatenate(rights).T, 1 - side).T
            triangle.add(column // across.size, rows // grid.shape[0], list(lefts), divided)

    def _compress(
        self, updates: list[Update], probes: Probes, threads: int, places: list[Place]
    ) -> list[LowRank]:
        """Collective over the process row, whose ranks each have a part of the updates."""
        layout, sizes, dtype = self.factors.layout, self.matrix.clusters.sizes, self.factors.dtype
        across = layout.grid.across
        shapes = [(int(sizes[row]), int(sizes[column])) for row, column, _ in places]
        errors = self.matrix.allowed(places, self.errors)
        filled = {place: self._ahead.pop(place) for place in places if place in self._ahead}
        filled |= self._fill([place for place in places if place not in filled], threads / self.threads)
        blocks = [
            filled.get(place) or Block(np.empty((0, a), dtype), np.empty((0, b), dtype))
            for place, (a, b) in zip(places, shapes, strict=True)
        ]

        def serve(wanted: list[tuple[Place, Request]]) -> list[Array]:
            """The places come side by side, so their order stays."""
            found = []
            for side, update in enumerate(updates):
                own = [(at.row // layout.grid.shape[0], request) for at, request in wanted if at.side == side]
                found += update.answers(own, self._advance)
            return found

        def answer(wanted: dict[int, Request]) -> list[Array] | None:
            """None once no rank wants more."""
            asked = across.allgather([(places[at], request) for at, request in wanted.items()])
            if not any(asked):
                return None
            served = mapped(serve, asked, threads)
            if across.size == 1:
                return served[0]
            flat = [np.concatenate([np.empty(0, dtype), *(one.ravel() for one in part)]) for part in served]
            own = served[across.rank]
            summed = np.split(sum(across.alltoall(flat)), offsets([one.size for one in own])[1:])
            return [part.reshape(one.shape) for part, one in zip(summed, own, strict=False)]

        def compressed(at: int) -> Generator[Request, Array, LowRank]:
            return difference(blocks[at], shapes[at], probes, errors[at])

        found = side_by_side(map(compressed, range(len(places))), lambda wanted: answer(wanted) or [])
        while answer({}) is not None:
            pass
        return found
