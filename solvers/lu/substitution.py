"""Pipelined triangular solves with LU factors, and an estimate of the condition number."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import Array, offsets
from ...core.comm import Comm, Requests
from ..blas import gemm, trsm
from ..block_vectors import column_norms
from .block_cyclic import BlockCyclic
from .grid import overlap

# Hager's estimate nearly always settles in two rounds; LAPACK allows five.
ESTIMATE_ROUNDS = 3


@dataclass(frozen=True)
class LU:
    """The factors of A[order] = L U, as `calu` and `lu_factor` return them.

    - `matrix`: the `BlockCyclic` that holds U, and L below the diagonal. `matrix.free()` releases it.
    - `order` [n]: the row of A that each row of the factors stands for.
    - `norm`: the 1-norm of A.
    """

    matrix: BlockCyclic
    order: Array
    norm: float

    def solve(self, rhs: Array, adjoint: bool = False) -> Array:
        """x [local_rows, m] with A x = rhs, or A^H x = rhs if `adjoint`, in the wider of the two dtypes.
        Each rank passes and gets the rows `matrix.vector_rows`. Collective."""
        matrix = self.matrix
        rhs = matrix.checked(rhs, "the right-hand side")
        x = np.empty(rhs.shape, np.result_type(rhs.dtype, matrix.dtype))
        norms = column_norms(rhs, matrix.comm)
        # Powers of two bring any column within the range of single precision, and round nothing.
        scales = np.ldexp(1.0, np.frexp(norms)[1])
        with np.errstate(over="ignore", invalid="ignore"):
            for batch in matrix.batches(rhs.shape[1], matrix.dtype.itemsize):
                scaled = (rhs[:, batch] / scales[batch]).astype(matrix.dtype)
                x[:, batch] = self._solve(scaled, adjoint) * scales[batch]
        return x

    def _solve(self, rhs: Array, adjoint: bool) -> Array:
        matrix, grid = self.matrix, self.matrix.grid
        indices = np.arange(matrix.n)
        inputs, outputs = (indices, self.order) if adjoint else (self.order, indices)
        axis, held = (matrix.column_axis, matrix.columns) if adjoint else (matrix.row_axis, matrix.rows)
        # Entry i of the work vector lives with the diagonal entry (i, i).
        home = grid.rank_at(matrix.row_axis.owner(indices), matrix.column_axis.owner(indices))
        owner = np.searchsorted(matrix.bounds, indices, side="right") - 1
        here, first = axis.before(indices), matrix.bounds[matrix.comm.rank]
        work = np.zeros((len(held), rhs.shape[1]), matrix.dtype, order="F")
        _move(matrix.comm, (rhs, owner[inputs], inputs - first), (work, home, here))
        for triangle in "UL" if adjoint else "LU":
            _substitute(matrix, work, triangle, adjoint)
        x = np.empty_like(rhs)
        _move(matrix.comm, (work, home, here), (x, owner[outputs], outputs - first))
        return x

    def condition(self) -> float:
        """An estimate from below of the 1-norm condition number, by Hager's and Higham's method.
        Collective."""
        comm, n, rows = self.matrix.comm, self.matrix.n, self.matrix.vector_rows
        # The alternating ramp catches the matrices that defeat the search from a constant vector.
        probes = np.stack([np.ones(len(rows)), (-1.0) ** rows * (1 + rows / max(n - 1, 1))], axis=1) + 0j
        probes /= comm.sum(abs(probes).sum(axis=0))
        best = 0.0
        for remaining in reversed(range(ESTIMATE_ROUNDS)):
            images = self.solve(probes)
            sums = comm.sum(abs(images).sum(axis=0))
            if not np.isfinite(sums).all():
                return np.inf
            previous, best = best, max(best, float(sums.max()))
            if best <= previous or not remaining:
                break
            slopes = np.nan_to_num(abs(self.solve(np.exp(1j * np.angle(images)), adjoint=True)), nan=np.inf)
            steepest = slopes == comm.max(slopes.max(axis=0, initial=0))
            chosen = comm.min(np.where(steepest, rows[:, None], n).min(axis=0, initial=n))
            probes = (rows[:, None] == chosen) + 0j
        return self.norm * best


def _move(comm: Comm, source: tuple[Array, Array, Array], target: tuple[Array, Array, Array]) -> None:
    """Copy n rows between arrays. Each side gives its array, and every row's rank and local place."""

    def places(side: tuple[Array, Array, Array], partners: Array) -> tuple[Array, Array]:
        mine = np.flatnonzero(side[1] == comm.rank)
        by_partner = mine[np.argsort(partners[mine], kind="stable")]
        return side[2][by_partner], offsets(np.bincount(partners[mine], minlength=comm.size))[1:-1]

    taken, cuts = places(source, target[1])
    target[0][places(target, source[1])[0]] = np.vstack(comm.alltoall(np.split(source[0][taken], cuts)))


def _substitute(matrix: BlockCyclic, work: Array, triangle: str, adjoint: bool) -> None:
    """Divide by one triangle. `work` has a row for each local row, zero except beside the diagonal.

    Process columns take turns, and each keeps its own terms of the rows still to come. In its turn a
    column first updates the few blocks that are solved before its next turn, and hands those sums on;
    it does the bulk of its update while the others take theirs. The adjoint swaps rows and columns.
    """
    rows, turns = (matrix.column_axis, matrix.row_axis) if adjoint else (matrix.row_axis, matrix.column_axis)
    n, block, ring, form = matrix.n, matrix.block, turns.comm, "C" if adjoint else "N"
    step = 1 if (triangle == "L") != adjoint else -1
    window = (ring.size - 1) * block
    starts = range(0, n, block)[::step]

    def ahead(start: int) -> tuple[slice, slice]:
        if step > 0:
            return rows.span(start + block, start + block + window), rows.span(start + block + window, n)
        return rows.span(start - window, start), rows.span(0, start - window)

    def part(span: slice, start: int) -> Array:
        own = turns.span(start, start + block)
        return matrix.local[own, span] if adjoint else matrix.local[span, own]

    sending: Requests = []
    for start in starts:
        if turns.owner(start) != ring.rank:
            continue
        if window and start != starts[0]:
            handed = work[ahead(start - step * block)[0]]
            sums = np.empty(handed.shape, work.dtype, order="F")
            ring.wait(ring.irecv(sums, (ring.rank - step) % ring.size))
            handed += sums
        solved = np.empty((min(block, n - start), work.shape[1]), work.dtype, order="F")
        if rows.owner(start) == rows.comm.rank:
            diagonal = rows.span(start, start + block)
            trsm(part(diagonal, start), work[diagonal], triangle, form=form)
            solved[:] = work[diagonal]
        rows.comm.wait(rows.comm.ibroadcast(solved, rows.owner(start)))
        near, far = ahead(start)
        if window and start != starts[-1]:
            gemm(work[near], part(near, start), solved, -1, form)
            ring.wait(sending)
            outgoing = np.array(work[near], order="F")
            sending = ring.isend(outgoing, (ring.rank + step) % ring.size)
            work[near] = 0
        bulk = partial(gemm, work[far], part(far, start), solved, -1, form)
        overlap(bulk, 8.0 * len(solved) * work[far].size, sending)
    ring.wait(sending)
