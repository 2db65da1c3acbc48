"""Sweeps whose right-hand sides B are never formed: only products xᵀ B and B mix are needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.comm import Comm, as_comm
from .arnoldi import Iteration, Monitor, Operator, reduce_residual
from .blocks import NonFiniteError, add_product, decided
from .krylov import DEFAULT_MEMORY_BYTES, FIRST_AIM, LATER_AIM, STAGNANT, Solution, check_tolerance
from .sweep import PRODUCT_SECONDS_PER_ROW, PRODUCT_WIDTH, TRUNCATION, reduce_in_batches

# Random vectors are drawn this many at a time. The last draw checks all before it, and with this many
# its estimate of a column's loss is hardly ever out by a factor of two.
SKETCH_WIDTH = 16
# The share of the tolerance that the sketch, and then the cut of its singular values, may each lose.
SKETCH_LOSS = 0.1
# A column that all but vanishes, as for a sheet seen edge on, is lost in the rounding of the strong ones.
# Its size counts as this share of the largest.
WEAKEST = 1e-2
ROWS_AT_ONCE = 2**13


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
    losses = np.sqrt(np.cumsum(np.vstack([abs(values[:, None] * axes) ** 2, 0 * norms])[::-1], axis=0)[::-1])
    rank = int((losses > SKETCH_LOSS * tolerance).any(axis=1).sum())
    rank = min(max(rank + rank % 2, 2), len(axes))
    return Factors(
        axes[:rank].conj().T / norms[:, None], axes[:rank] * norms, np.hypot(losses[rank], unseen / norms)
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


def _gram(block: Array, comm: Comm) -> Array:
    gram = np.zeros((block.shape[1], block.shape[1]), np.complex128)
    for at in range(0, len(block), ROWS_AT_ONCE):
        rows = block[at : at + ROWS_AT_ONCE].astype(np.complex128)
        gram += rows.conj().T @ rows
    gram = comm.sum(gram)
    if not np.isfinite(gram).all():
        raise NonFiniteError("the operator or its preconditioner returned NaN or infinity")
    return gram


def _norms(gram: Array, mix: Array) -> Array:
    return np.sqrt(abs(np.sum(mix.conj() * (gram @ mix), axis=0)))


def _principal(gram: Array, mix: Array, allowed: Array) -> tuple[Array, Array, Array]:
    """(into, back, left): block ≈ (block into) back with orthonormal columns in the middle, largest first,
    and what each column of block mix loses by that."""
    values, axes = np.linalg.eigh(gram)
    sizes, axes = np.sqrt(np.maximum(values[::-1], 1e-14 * values[-1])), axes[:, ::-1]
    back = sizes[:, None] * axes.conj().T
    losses = np.sqrt(np.cumsum(np.vstack([abs(back @ mix) ** 2, 0 * allowed])[::-1], axis=0)[::-1])
    rank = int((losses > allowed).any(axis=1).sum())
    rank = min(rank + rank % 2, len(back))
    return (axes / sizes)[:, :rank], back[:rank], losses[rank]


def solve_factored(
    apply: Operator,
    block: Array,
    factors: Factors,
    comm: Any = None,
    *,
    precondition: Operator | None = None,
    flexible: bool = False,
    tolerance: float = 1e-3,
    max_iterations: int = 1000,
    guess: Array | None = None,
    memory_bytes: float = DEFAULT_MEMORY_BYTES,
    monitor: Monitor | None = None,
) -> Solution:
    """`solve_many` for B ≈ block mix, where block = B gather. The solution is `x` times `factors.mix`, and
    `residuals` are those of the columns of B, with what the factors lose."""
    check_tolerance(tolerance)
    group = as_comm(comm)
    iteration = Iteration(apply, group, precondition, flexible, memory_bytes, monitor)
    x, residual = np.zeros_like(block) if guess is None else guess.astype(block.dtype), block.copy()
    for at in range(0, 0 if guess is None else x.shape[1], PRODUCT_WIDTH):
        residual[:, at : at + PRODUCT_WIDTH] -= iteration.product(x[:, at : at + PRODUCT_WIDTH])
    norms = _norms(_gram(block, group), factors.mix)
    mix = factors.mix / _floored(norms)
    iterations, aim, before = 0, FIRST_AIM * tolerance, np.inf
    while True:
        gram = _gram(residual, group)
        residuals = group.broadcast(np.hypot(_norms(gram, mix), factors.lost))
        worst = float(residuals.max())
        endings = {
            "converged": worst <= tolerance,
            "stopped": iteration.stopped,
            "max_iterations": iterations >= max_iterations,
            "stagnated": worst > STAGNANT * before,
        }
        if reason := next((name for name, reached in endings.items() if reached), None):
            history = np.array(iteration.history)
            return Solution(x, residuals, worst <= tolerance, iterations, iteration.products, history, reason)
        target = np.sqrt(np.maximum(aim**2 - factors.lost**2, (TRUNCATION * aim) ** 2))
        into, back, left = decided(group, _principal, gram, mix, TRUNCATION * target)
        vectors, budget, longest = (residual @ into.astype(block.dtype)).T, np.sqrt(target**2 - left**2), 0
        steps = max_iterations - iterations
        for batch, change, taken in reduce_in_batches(
            iteration, reduce_residual, vectors, back @ mix, budget, steps, PRODUCT_SECONDS_PER_ROW
        ):
            add_product(x, change, back[batch])
            add_product(residual, iteration.product(change), -back[batch])
            longest = max(longest, taken)
        iterations, aim, before = iterations + longest, LATER_AIM * tolerance, worst
