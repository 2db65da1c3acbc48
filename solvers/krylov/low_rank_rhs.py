"""Sweeps whose right-hand sides B are never formed: only products xᵀ B and B mix are needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ...core.arrays import Array
from ...core.comm import as_comm
from ..block_vectors import decided, gram_matrix
from .arnoldi import Iteration, Operator, Options, reduce_residual
from .gmres import Progress, Solution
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


@dataclass(frozen=True)
class Factors:
    """B ≈ (B gather) mix, for gather [m, r] and mix [r, m]. `lost` [m] is each column's relative loss."""

    gather: Array
    mix: Array
    lost: Array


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


def _row_space(sketch: Array, unseen: Array, tolerance: float) -> Factors:
    norms = _floored(np.sqrt(np.mean(abs(sketch) ** 2, axis=0)))
    _, values, axes = np.linalg.svd(sketch / norms / len(sketch) ** 0.5, full_matrices=False)
    rank, losses = fewest_terms(values[:, None] * axes, SKETCH_LOSS * tolerance)
    rank = max(rank, min(2, len(axes)))
    return Factors(
        axes[:rank].conj().T / norms[:, None], axes[:rank] * norms, np.hypot(losses, unseen / norms)
    )


def factor_columns(
    project: Callable[[Array], Array], labels: Array, dtype: Any, tolerance: float, comm: Any = None
) -> Factors:
    """Find the row space of B from `project(x)` = xᵀ B, which is the same on every rank.

    `labels` are distinct numbers for this rank's rows.
    """
    group = as_comm(comm)
    sketch = project(_random_signs(labels, 0, dtype))
    span = np.linalg.qr(sketch.T)[0]
    while True:
        new = project(_random_signs(labels, len(sketch), dtype))
        sketch, rest = np.vstack([sketch, new]), new.T
        for _ in range(2):
            rest = rest - span @ (span.conj().T @ rest)
        unseen, size = (np.sqrt(np.mean(abs(block) ** 2, axis=0)) for block in (rest.T, sketch))
        if len(sketch) >= sketch.shape[1] + SKETCH_WIDTH or group.min(
            int((unseen <= SKETCH_LOSS * tolerance * _floored(size)).all())
        ):
            return decided(group, _row_space, sketch, unseen, tolerance)
        span = np.hstack([span, np.linalg.qr(rest)[0]])[:, : len(span)]


def _norms(gram: Array, mix: Array) -> Array:
    return np.sqrt(abs(np.sum(mix.conj() * (gram @ mix), axis=0)))


def _principal(gram: Array, mix: Array, allowed: Array) -> tuple[Array, Array, Array]:
    """(into, back, left): block ≈ (block into) back with orthonormal columns in the middle, largest first,
    and what each column of block mix loses by that."""
    values, axes = np.linalg.eigh(gram)
    sizes, axes = np.sqrt(np.maximum(values[::-1], 1e-14 * values[-1])), axes[:, ::-1]
    back = sizes[:, None] * axes.conj().T
    rank, losses = fewest_terms(back @ mix, allowed)
    return (axes / sizes)[:, :rank], back[:rank], losses


class _Mixed(Progress):
    """Its blocks hold the compressed columns, and its `residuals` are those of the original ones."""

    def __init__(self, iteration: Iteration, block: Array, factors: Factors) -> None:
        super().__init__(iteration, block)
        self.norms = _floored(_norms(gram_matrix(self.rhs.T, iteration.comm), factors.mix))
        self.mix, self.lost = factors.mix / self.norms, factors.lost
        for at in range(0, self.x.shape[1] if len(self.started()) else 0, PRODUCT_WIDTH):
            self.residual[:, at : at + PRODUCT_WIDTH] -= iteration.product(self.x[:, at : at + PRODUCT_WIDTH])
        self.residuals = self.relative(self.residual)

    def relative(self, residual: Array, columns: Any = slice(None)) -> Array:
        self.gram = gram_matrix(residual.T, self.iteration.comm)
        return self.iteration.comm.broadcast(np.hypot(_norms(self.gram, self.mix), self.lost))[columns]

    def reduce(self) -> None:
        aim = self.next_targets()
        targets = np.sqrt(np.maximum(aim**2 - self.lost**2, (TRUNCATION * aim) ** 2))
        into, back, left = decided(self.iteration.comm, _principal, self.gram, self.mix, TRUNCATION * targets)
        residual = Compressed((self.residual @ into.astype(self.x.dtype)).T, back, left)
        reduce_in_batches(self, reduce_residual, residual, back @ self.mix, targets, PRODUCT_SECONDS_PER_ROW)


def solve_factored(
    apply: Operator,
    block: Array,
    factors: Factors,
    comm: Any = None,
    **options: Unpack[Options],
) -> Solution:
    """`solve_many` for B ≈ block mix, where block = B gather. The solution is `x` times `factors.mix`, and
    `residuals` are those of the columns of B, with what the factors lose."""
    progress = _Mixed(Iteration(apply, as_comm(comm), **options), block, factors)
    while len(progress.open_columns()):
        before = progress.residuals
        progress.reduce()
        progress.judge(before)
    return progress.solution()
