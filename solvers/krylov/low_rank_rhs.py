"""Sweeps whose right-hand sides B are never formed: only products xᵀ B and B mix are needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import get_blas_funcs, zherk

from ...core.arrays import Array
from ...core.comm import Comm, as_comm
from ..block_vectors import GRAM_RESOLUTION, computed_on_root, gram_matrix
from .arnoldi import BlockOperator, Iteration, Options, reduce_residual
from .gmres import Solution, SolveState
from .many_rhs import (
    PRODUCT_SECONDS_PER_ROW,
    PRODUCT_WIDTH,
    TRUNCATION,
    Compressed,
    fewest_terms,
    reduce_in_batches,
)

# Random vectors are drawn this many at a time. The last draw checks all before it, and with this many
# its estimate of a column's loss is hardly ever out by a factor of two.
SKETCH_WIDTH = 16
# The share of the tolerance that the sketch, and then the cut of its singular values, may each lose.
SKETCH_LOSS = 0.1
# A column that all but vanishes, as for a sheet seen edge on, is lost in the rounding of the strong ones.
# Its size counts as this share of the largest.
WEAKEST = 1e-2
# From this tolerance on, what a Gram matrix cannot resolve is negligible.
GRAM_TOLERANCE = 1e-4
# From this one on, the rounding of single precision cannot pass for what the sketch has yet to see.
SINGLE_TOLERANCE = 5e-4


@dataclass(frozen=True)
class Factors:
    """A low-rank form of m right-hand sides, B ≈ (B gather) mix, as `factor_columns` finds it.

    - `gather` [m, r]: combines the columns of B into the r that are solved for.
    - `mix` [r, m]: expands those, or their solutions, to all m.
    - `lost` [m]: an estimate of each column's relative error in this form.
    """

    gather: Array
    mix: Array
    lost: Array

    def norms(self, block: Array, comm: Comm) -> Array:
        """[m]: what residuals are measured against, where `block` is B `gather`. Collective."""
        return _floored(_norms(gram_matrix(block.T, comm), self.mix))


def _random_signs(labels: Array, first: int, dtype: Any) -> Array:
    """[rows, SKETCH_WIDTH] entries (±1 ± j) / √2 that depend on each row's label, and not on its rank."""
    bits = (labels.astype(np.uint64)[:, None] << np.uint64(24)) + np.arange(
        first, first + SKETCH_WIDTH, dtype=np.uint64
    )
    for odd in (0x9E3779B97F4A7C15, 0xD1342543DE82EF95, 0xAF251AF3B0F025B5):
        bits *= np.uint64(odd)
        bits ^= bits >> np.uint64(29)
    return (np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2**0.5).astype(dtype)[bits >> np.uint64(62)]


def _floored(norms: Array) -> Array:
    return np.maximum(norms, WEAKEST * norms.max() or 1.0)


def _singular(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """The singular values and the right vectors, as rows. Where the tolerance allows, they come from the Gram
    matrix, which is several times as quick and resolves half the digits."""
    if tolerance >= GRAM_TOLERANCE and matrix.shape[1] >= len(matrix):
        squares, left = eigh(zherk(1.0, matrix.T, trans=2), lower=False, check_finite=False, driver="evd")
        kept = np.flatnonzero(squares > GRAM_RESOLUTION * squares[-1])[::-1]
        if len(kept) >= 2:
            values = np.sqrt(squares[kept])
            return values, (left[:, kept] / values).T @ matrix
    _, values, axes = np.linalg.svd(matrix, full_matrices=False)
    return values, axes


def _row_space(sketch: Array, unseen: Array, tolerance: float) -> Factors:
    norms = _floored(np.sqrt(np.mean(abs(sketch) ** 2, axis=0)))
    values, axes = _singular(sketch / (norms * len(sketch) ** 0.5), tolerance)
    rank, losses = fewest_terms(values[:, None] * axes, SKETCH_LOSS * tolerance)
    rank = max(rank, min(2, len(axes)))
    return Factors(
        axes[:rank].conj().T / norms[:, None], axes[:rank] * norms, np.hypot(losses, unseen / norms)
    )


def _outside(spans: list[Array], vectors: Array) -> Array:
    """What these orthonormal sets of rows leave of the rows `vectors`."""
    rest = np.array(vectors, spans[0].dtype, order="C")
    conjugated, gemm = rest.conj().T, get_blas_funcs("gemm", (rest,))
    for span in spans:
        if len(span):
            gemm(-1.0, span.T, (span @ conjugated).conj(), 1.0, rest.T, overwrite_c=True)
    return rest


def _next_span(spans: list[Array], rest: Array, room: int, precision: Any) -> Array:
    """Up to `room` orthonormal rows for what the `spans` left. Where the rows of `rest` are nearly dependent,
    their QR magnifies what rounding left along the spans, so that is taken out again."""
    span = np.linalg.qr(rest.T)[0][:, :room].T
    if spans and room:
        span = np.linalg.qr(_outside(spans, span).T)[0].T
    return np.array(span, precision, order="C")


def factor_columns(
    project: Callable[[Array], Array], labels: Array, dtype: Any, tolerance: float, comm: Any = None
) -> Factors:
    """Low-rank `Factors` of right-hand sides B [local_rows, m] that are never formed, by a randomised sketch
    of their row space. Collective.

    `project(x)` gives xᵀ B [k, m], summed over all ranks, for x [local_rows, k] of this `dtype`. `labels`
    [local_rows] are whole numbers that differ between all rows of all ranks; they seed the sketch, so that it
    does not depend on the partition. `tolerance` is that of the solve to come, of which the factors take a
    small part.
    """
    group = as_comm(comm)
    draws = [rest := project(_random_signs(labels, 0, dtype))]
    count, spans, squares = rest.shape[1], list[Array](), (abs(rest) ** 2).sum(axis=0)
    precision = np.result_type(dtype, np.complex64 if tolerance >= SINGLE_TOLERANCE else complex)
    while True:
        room = max(count - SKETCH_WIDTH * len(spans), 0)
        spans.append(_next_span(spans, rest, room, precision))
        draws.append(rest := project(_random_signs(labels, SKETCH_WIDTH * len(draws), dtype)))
        squares, drawn = squares + (abs(rest) ** 2).sum(axis=0), SKETCH_WIDTH * len(draws)
        for _ in range(2):
            rest = _outside(spans, rest)
        unseen, size = np.sqrt(np.mean(abs(rest) ** 2, axis=0)), np.sqrt(squares / drawn)
        if drawn >= count + SKETCH_WIDTH or group.min(
            int((unseen <= SKETCH_LOSS * tolerance * _floored(size)).all())
        ):
            del spans
            return computed_on_root(group, _row_space, np.vstack(draws), unseen, tolerance)


def _norms(gram: Array, mix: Array) -> Array:
    return np.sqrt(abs(np.sum(mix.conj() * (gram @ mix), axis=0)))


def _principal_components(gram: Array, mix: Array, allowed: Array) -> tuple[Array, Array, Array]:
    """(into, back, left): block ≈ (block into) back with orthonormal columns in the middle, largest first,
    and what each column of block mix loses by that."""
    values, axes = np.linalg.eigh(gram)
    sizes, axes = np.sqrt(np.maximum(values[::-1], 1e-14 * values[-1])), axes[:, ::-1]
    back = sizes[:, None] * axes.conj().T
    rank, losses = fewest_terms(back @ mix, allowed)
    return (axes / sizes)[:, :rank], back[:rank], losses


class _LowRankState(SolveState):
    """Its blocks hold the compressed columns, and its `residuals` are those of the original ones."""

    def __init__(self, iteration: Iteration, block: Array, factors: Factors) -> None:
        super().__init__(iteration, block)
        self.norms = factors.norms(self.rhs, iteration.comm)
        self.mix, self.lost = factors.mix / self.norms, factors.lost
        for at in range(0, self.x.shape[1] if len(self.guessed_columns()) else 0, PRODUCT_WIDTH):
            self.residual[:, at : at + PRODUCT_WIDTH] -= iteration.product(self.x[:, at : at + PRODUCT_WIDTH])
        self.residuals = self.relative(self.residual)

    def relative(self, residual: Array, columns: Any = slice(None)) -> Array:
        self.gram = gram_matrix(residual.T, self.iteration.comm)
        return self.iteration.comm.broadcast(np.hypot(_norms(self.gram, self.mix), self.lost))[columns]

    def reduce(self) -> None:
        target = self.next_targets()
        targets = np.sqrt(np.maximum(target**2 - self.lost**2, (TRUNCATION * target) ** 2))
        into, back, left = computed_on_root(
            self.iteration.comm, _principal_components, self.gram, self.mix, TRUNCATION * targets
        )
        residual = Compressed((self.residual @ into.astype(self.x.dtype)).T, back, left)
        reduce_in_batches(self, reduce_residual, residual, back @ self.mix, targets, PRODUCT_SECONDS_PER_ROW)


def solve_factored(
    apply: BlockOperator,
    block: Array,
    factors: Factors,
    comm: Any = None,
    **options: Unpack[Options],
) -> Solution:
    """`solve_many` for right-hand sides B in low-rank form, where `block` [local_rows, r] is B
    `factors.gather`.

    `x`, and a `guess`, have r columns: the solution for B is `x @ factors.mix`. `residuals` are those of the
    m columns of B, with what the factors lose. `options` are those of `gmres`.
    """
    state = _LowRankState(Iteration(apply, as_comm(comm), **options), block, factors)
    while len(state.unconverged_columns()):
        before = state.residuals
        state.reduce()
        state.check_stagnation(before)
    return state.solution()
