"""Many nearly dependent right-hand sides: compress them, solve the few that remain, and expand."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf, sqrt
from typing import Any, Unpack

import numpy as np

from ...core.arrays import Array, even_bounds
from ...core.comm import Comm, as_comm
from ...core.errors import InputError
from ..block_vectors import add_product, column_norms, combine, computed_on_root, orthonormalize
from .arnoldi import BlockOperator, Iteration, Options, Reducer, reduce_residual
from .gmres import Solution, SolveState, solve_in_passes

# Compression may leave this part of a column's target. Errors add in squares, so 95 % is left to solve.
TRUNCATION = 0.3
# The range of a block is sampled this many vectors at a time: enough for gemm to run at full speed.
SAMPLE_WIDTH = 48
# So few columns gain nothing from compression, since block GMRES itself drops dependent directions.
FEW_COLUMNS = 4
# An MLFMA product costs about this per unknown and column, on the core that the next figure is for.
PRODUCT_SECONDS_PER_ROW = 1e-6
CGEMM_FLOPS = 77e9
# A wide block converges in about this many steps, which turns a size of basis into a width of batch.
TYPICAL_STEPS = 20
# The basis may grow until Gram-Schmidt against it costs this many products. Sharing one space saves
# so many products that the best size is well past the point where the two costs are equal.
ORTHOGONALIZATION_BUDGET = 2
# Products outside the Krylov space go this many columns at a time, to bound their temporaries.
PRODUCT_WIDTH = 64
# How far the rounding error of one column is taken to exceed the mean of all.
ROUNDING_SAFETY = 3


@dataclass(frozen=True)
class Compressed:
    """block ≈ vectors.T @ mix, with the vectors in order of falling singular value."""

    vectors: Array  # [r, local_rows], orthonormal
    mix: Array  # [r, m]
    left: Array  # [m]: the norm of what each column loses


def fewest_terms(terms: Array, allowed: Array | float, left: Array | float = 0.0) -> tuple[int, Array]:
    """How many of the orthogonal `terms` [r, m] keep each column's loss allowed, and those losses [m].
    The columns have already lost `left`."""
    squares = np.vstack([abs(terms) ** 2, np.broadcast_to(left**2, terms.shape[1])])
    losses = np.sqrt(np.cumsum(squares[::-1], axis=0)[::-1])
    rank = int((losses > allowed).any(axis=1).sum())
    rank = min(rank + rank % 2, len(terms))  # operators work on pairs of columns
    return rank, losses[rank]


def _truncated(mix: Array, left: Array, allowed: Array) -> tuple[Array, Array]:
    """The fewest singular directions of `mix` that keep each column's loss allowed, and those losses."""
    axes = np.linalg.svd(mix / allowed, full_matrices=False)[0]
    rank, losses = fewest_terms(axes.conj().T @ mix, allowed, left)
    return axes[:, :rank], losses


def compress(block: Array, allowed: Array, comm: Any = None, most: float = inf) -> Compressed:
    """A low-rank form of a block [local_rows, m], by a seeded randomised range finder in O(rows m r).
    Collective.

    Each column's error has a norm of at most `allowed` [m], or that of rounding. In the result, block ≈
    `vectors.T @ mix` for orthonormal `vectors` [r, local_rows] and `mix` [r, m], and `left` [m] has the
    errors' norms. The search gives up once it has over `most` vectors, and the errors may then be larger.
    """
    group: Comm = as_comm(comm)
    rest, count = block.copy(), block.shape[1]
    vectors, mix = np.empty((0, len(block)), block.dtype), np.empty((0, count), np.complex128)
    left = column_norms(rest, group)
    allowed = np.maximum(allowed, 16 * np.finfo(block.dtype).eps * left + np.finfo(np.float32).tiny)
    random = np.random.default_rng(0)
    # Sampling goes past the need, so that the singular values decide what is dropped.
    while (left > allowed / 2).any() and len(vectors) < count and len(vectors) <= most:
        weights = random.standard_normal((count, min(SAMPLE_WIDTH, count - len(vectors)))) / allowed[:, None]
        new = orthonormalize(vectors, combine(weights / (left / allowed).max(), rest.T), group)[0]
        if not len(new):
            break
        found = group.sum(new.conj() @ rest)
        add_product(rest, new.T, -found)
        vectors, mix = np.vstack([vectors, new]), np.vstack([mix, found])
        left = column_norms(rest, group)
    if not len(vectors):
        return Compressed(vectors, mix, left)
    axes, left = computed_on_root(group, _truncated, mix, left, allowed)
    return Compressed(combine(axes, vectors), axes.conj().T @ mix, left)


def _batches(iteration: Iteration, block: Array, count: int, product_seconds_per_row: float) -> list[slice]:
    """Runs of even length into which `count` compressed columns are cut."""
    # Two multiply-adds of 8 flops for each row of each vector, at half the rate in double precision.
    pass_seconds_per_row = 16 / CGEMM_FLOPS * block.itemsize / 8
    worthwhile = ORTHOGONALIZATION_BUDGET * product_seconds_per_row / pass_seconds_per_row
    vectors = min(worthwhile, iteration.capacity(block, 0))
    pairs = ceil(count / 2)
    bounds = 2 * even_bounds(pairs, ceil(pairs / max(vectors // (2 * TYPICAL_STEPS), 1)))
    return [slice(int(a), int(min(b, count))) for a, b in pairwise(bounds)]


def reduce_in_batches(
    state: SolveState,
    reduce: Reducer,
    residual: Compressed,
    weights: Array,
    targets: Array,
    product_seconds_per_row: float,
) -> None:
    """Correct `state` for its compressed `residual`, until what is left of the vectors times `weights`
    [r, m] is, with what the compression left, within `targets` [m]."""
    iteration, vectors, rank = state.iteration, residual.vectors, len(residual.vectors)
    budget = np.sqrt(targets**2 - np.minimum(residual.left, TRUNCATION * targets) ** 2)
    steps, longest = state.max_iterations - state.iterations, 0
    for batch in _batches(iteration, vectors.T, rank, product_seconds_per_row) if rank else []:
        block = np.ascontiguousarray(vectors[batch].T)
        # The batches' residuals are nearly orthogonal, so they share the square of the budget. Directions
        # with small singular values weigh little in `mix`, and are solved only as far as they matter.
        change, taken = reduce(iteration, block, weights[batch], budget * sqrt(block.shape[1] / rank), steps)
        add_product(state.x, change, residual.mix[batch])
        add_product(state.residual, iteration.product(change), -residual.mix[batch])
        longest = max(longest, taken)
        if iteration.stopped:
            break
    state.iterations += longest
    state.residuals = state.relative(state.residual)


def _solve_pass(state: SolveState, reduce: Reducer, product_seconds_per_row: float) -> None:
    """Compress the residual of the unconverged columns, and reduce it batch by batch."""
    iteration, norms = state.iteration, state.norms
    unconverged = state.residuals > state.tolerance
    targets = state.next_targets()
    # A column that is done takes no part: what it may lose is unbounded, and it gets no correction.
    allowed = np.where(unconverged, TRUNCATION * targets, 1e6) * norms
    compressed = compress(state.residual, allowed, iteration.comm)
    residual = Compressed(compressed.vectors, compressed.mix * unconverged, compressed.left / norms)
    reduce_in_batches(state, reduce, residual, residual.mix / norms, targets, product_seconds_per_row)


def _check_residual_gap(state: SolveState) -> None:
    """Residuals found by linearity miss the rounding in expanding x. One pair of random mixtures shows
    its size, and any column that it could carry past the tolerance gets a product of its own."""
    count = len(state.norms)
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random((count, 2)))
    weights = (phases / (sqrt(count) * state.norms[:, None])).astype(state.rhs.dtype)
    expected = state.rhs @ weights - state.residual @ weights
    gap = column_norms(state.iteration.product(state.x @ weights) - expected, state.iteration.comm)
    largest_gap = ROUNDING_SAFETY * gap.max()
    # Rounding is unrelated to the residual, so the two add in squares.
    risky = (np.hypot(state.residuals, largest_gap) > state.tolerance) & (largest_gap > state.residuals / 100)
    _update_residuals(state, np.flatnonzero(risky))


def _update_residuals(state: SolveState, columns: Array) -> None:
    for at in range(0, len(columns), PRODUCT_WIDTH):
        state.update_residuals(columns[at : at + PRODUCT_WIDTH])


def _resume(state: SolveState) -> None:
    """Replace the guess by its compression, whose residual takes few products."""
    comm = state.iteration.comm
    # An earlier sweep's iterate has a low rank to rounding, so this loses nothing of it.
    guess = compress(state.x, np.zeros(len(state.norms)), comm)
    state.x[:] = 0
    for at in range(0, len(guess.vectors), PRODUCT_WIDTH):
        block, mix = guess.vectors[at : at + PRODUCT_WIDTH].T, guess.mix[at : at + PRODUCT_WIDTH]
        add_product(state.x, block, mix)
        add_product(state.residual, state.iteration.product(block), -mix)
    state.residuals = state.relative(state.residual)
    _check_residual_gap(state)


def solve_compressed(state: SolveState, reduce: Reducer, product_seconds_per_row: float) -> Solution:
    """Reduce the compressed residual of the unconverged columns, pass by pass, as far as it will go."""
    if len(state.norms) <= FEW_COLUMNS:
        return solve_in_passes(state, reduce)
    if len(state.guessed_columns()):
        _resume(state)
    while len(state.unconverged_columns()):
        before = state.residuals.copy()
        _solve_pass(state, reduce, product_seconds_per_row)
        _check_residual_gap(state)
        # A singular operator can make an iterate worse than zero.
        diverged = state.residuals > 1
        state.x[:, diverged], state.residual[:, diverged], state.residuals[diverged] = (
            0,
            state.rhs[:, diverged],
            1,
        )
        state.check_stagnation(before)
    return state.solution()


def solve_many(
    apply: BlockOperator,
    rhs: Array,
    comm: Any = None,
    *,
    product_seconds_per_row: float = PRODUCT_SECONDS_PER_ROW,
    **options: Unpack[Options],
) -> Solution:
    """`gmres` for up to thousands of columns, at a cost that follows their numerical rank.

    Every column meets the tolerance. `memory_bytes` bounds the Krylov space; three more blocks of the
    size of `rhs` come on top. `product_seconds_per_row`, the core time of one product over the number
    of unknowns, sets how large a space is worth sharing. `max_iterations` and `iterations` count the
    steps of the longest batch, while `monitor` and `history` see those of all batches in turn.
    """
    if not product_seconds_per_row > 0:
        raise InputError(f"product_seconds_per_row must be positive, not {product_seconds_per_row!r}")
    state = SolveState(Iteration(apply, as_comm(comm), **options), rhs)
    return solve_compressed(state, reduce_residual, product_seconds_per_row)
