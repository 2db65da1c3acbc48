"""Adaptive cross approximation (ACA): low-rank factors of one block, from as few of its entries as will do.

An approximation is a generator. It yields the (rows, columns) that it wants and is sent those entries, so
that one call of a basis's fill can serve many blocks. It returns `BlockFactors`.
"""

from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np
from scipy.linalg import blas, get_blas_funcs, get_lapack_funcs, lapack

from ..arrays import Array

# (left [rank, rows], right [rank, columns]), for the block leftᵀ right. Without `right` it is leftᵀ itself.
BlockFactors = tuple[Array, Array | None]
Approximation = Generator[tuple[Array, Array], Array, BlockFactors]

# Factors are stored in single precision down to this tolerance, which their rounding stays well under.
SINGLE_TOLERANCE = 2e-7
# Rows and columns are added this many at a time, which fills the vectors of the kernels.
STEP = 8
# Zeros that make more kinds than this are accidents of symmetry.
MOST_KINDS = 12
# The shares of the tolerance for the ACA, whose error is only sampled, and for dropping singular values.
ACA_SHARE, TRUNCATION_SHARE = 0.6, 0.7


def _saves_memory(rank: int, rows: int, columns: int) -> bool:
    return rank * (rows + columns) < rows * columns


def _pivoted_triangle(block: Array, tolerance: float) -> tuple[Array, Array]:
    """(R [rank, columns], pivots) of a QR with column pivoting, cut where the rest is within tolerance."""
    if tolerance < SINGLE_TOLERANCE:
        triangle, pivots = lapack.zgeqp3(block)[:2]
        triangle = triangle[: block.shape[1]]
    else:
        # The Cholesky factor of the normal matrix is the same triangle, to half the digits and much sooner.
        normal = blas.zherk(1.0, block, trans=2)
        negligible = (TRUNCATION_SHARE * tolerance) ** 2 * normal.diagonal().real.mean() / 4
        triangle, pivots, rank, _ = lapack.zpstrf(normal, negligible, overwrite_a=True)
        triangle = triangle[:rank]
    triangle = np.triu(triangle)
    return triangle[: _rank((abs(triangle) ** 2).sum(axis=1), tolerance)], pivots - 1


def _rank(squares: Array, tolerance: float) -> int:
    """How many of these orthogonal terms must stay."""
    rest = np.cumsum(squares[::-1])
    return int((rest > (TRUNCATION_SHARE * tolerance) ** 2 * squares.sum()).sum())


def truncated_qr(block: Array, tolerance: float) -> BlockFactors:
    """The factors of a block that is known in full, by a rank-revealing QR."""
    if not block.any():
        return block.T[:0], block[:0]
    is_tall = block.shape[0] >= block.shape[1]
    tall = block if is_tall else block.T
    triangle, pivots = _pivoted_triangle(tall, tolerance)
    rank = len(triangle)
    if not _saves_memory(rank, *block.shape):
        return block.T, None
    long = blas.ztrsm(1.0, triangle[:, :rank], tall[:, pivots[:rank]], side=1, overwrite_b=True).T
    short = np.empty_like(triangle)
    short[:, pivots] = triangle
    return (long, short) if is_tall else (short, long)


def fill_and_factor(rows: int, columns: int, tolerance: float) -> Approximation:
    """Asks for every entry, which is quicker than the ACA for a small block."""
    return truncated_qr((yield np.arange(rows), np.arange(columns)), tolerance)


def _eliminate(vectors: Array) -> tuple[Array, Array]:
    """(L, pivots): a basis of these [few, long] vectors, by elimination with partial pivoting. No entry of
    L is much above one, and L[:, pivots] is a unit upper triangle."""
    lower, swaps, _ = get_lapack_funcs("getrf", (vectors,))(vectors.T)
    count, place = len(swaps), np.arange(len(lower))
    for at, other in enumerate(swaps.tolist()):
        place[at], place[other] = place[other], place[at]
    for at in range(count):
        lower[at, at], lower[at, at + 1 :] = 1, 0
    basis = np.empty_like(vectors)
    basis[:, place] = lower.T
    return basis, place[:count]


class _Factor:
    """The left or right factor so far, with the kinds of the block's rows or columns, and which of those
    have been pivots."""

    def __init__(self, kinds: Array, random: np.random.Generator) -> None:
        self.kinds, self.random, self.all = kinds, random, np.arange(len(kinds))
        self.unused, self.terms = np.ones(len(kinds), bool), np.empty((0, len(kinds)), np.complex64)

    def trial(self, count: int) -> Array:
        """Unused ones to test on: one from each of `count` runs, and one of each kind."""
        unused = np.flatnonzero(self.unused)
        chosen = unused[((np.arange(count) + self.random.random(count)) * (len(unused) / count)).astype(int)]
        if (self.kinds != self.kinds[0]).any():
            self.random.shuffle(unused)
            chosen = np.r_[chosen, unused[np.unique(self.kinds[unused], return_index=True)[1]]]
        return np.unique(chosen)

    def residual(self, entries: Array, weights: Array) -> Array:
        """These [few, all] entries less the approximation so far. Their exact zeros tell kinds apart, and
        behind those a part of the block could hide."""
        if not entries.all():
            patterns = self.random.integers(2**40, size=len(entries)) @ (entries == 0)
            found, kinds = np.unique(patterns + self.kinds, return_inverse=True)
            self.kinds = kinds if len(found) <= MOST_KINDS else self.kinds
        return entries - weights.T @ self.terms

    def extend(self, terms: Array, used: Array) -> None:
        self.terms, self.unused[used] = np.vstack([self.terms, terms]), False


def _square(array: Array) -> float:
    return float(np.vdot(array, array).real)


def _recompressed(left: Array, right: Array, tolerance: float) -> BlockFactors:
    """The same product with the least rank, by a QR of each factor and an SVD."""
    if not len(left):
        return left, right
    triangles = [np.asarray(np.linalg.qr(one.T, mode="r")) for one in (left, right)]
    axes, values, others = np.linalg.svd(triangles[0] @ triangles[1].T)
    rank = _rank(values**2, tolerance)
    # Each side is projected through the other's triangle, so that no triangle has to be inverted.
    to_left = others[:rank].conj() @ triangles[1] / values[:rank, None]
    return to_left @ left, axes[:, :rank].conj().T @ triangles[0] @ right


def _completed(basis: Array, pivots: Array, across: Array) -> Array:
    """The terms of the other factor with which `basis` gives `across` at its pivots."""
    return get_blas_funcs("trsm", (basis, across))(1.0, basis[:, pivots], across.T, side=1, diag=True).T


def crosses(
    row_kinds: Array, column_kinds: Array, seed: int, relative: float = 0.0, absolute: float = 0.0
) -> Generator[tuple[Array, Array], Array, tuple[Array, Array] | None]:
    """The ACA's own terms, with STEP pivots at a time, or None if they would save no memory. It ends only
    when fresh columns and then fresh rows, drawn at random and from every kind, show an error within
    `relative` times the block's Frobenius norm, or within `absolute`.
    The terms have the precision of the entries."""
    random, shape = np.random.default_rng(seed), (len(row_kinds), len(column_kinds))
    left, right = _Factor(row_kinds, random), _Factor(column_kinds, random)
    next_pivots, allowed = right.all[:0], absolute**2
    # Truncation seldom takes more than a third of the terms away.
    while (
        _saves_memory(2 * len(left.terms) // 3, *shape)
        and min(left.unused.sum(), right.unused.sum()) > 4 * STEP
    ):
        columns = np.union1d(next_pivots, right.trial(STEP - len(next_pivots)))
        down = left.residual((yield left.all, columns).T, right.terms[:, columns])
        if _square(down) * shape[1] / len(columns) > allowed:
            new_left, rows = _eliminate(down)
            across = right.residual((yield rows, right.all), left.terms[:, rows])
            new_right = _completed(new_left, rows, across)
        else:
            rows = left.trial(STEP)
            across = right.residual((yield rows, right.all), left.terms[:, rows])
            if _square(across) * shape[0] / len(rows) <= allowed:
                return left.terms, right.terms
            new_right, columns = _eliminate(across)
            down = left.residual((yield left.all, columns).T, right.terms[:, columns])
            new_left = _completed(new_right, columns, down)
        left.extend(new_left, rows)
        right.extend(new_right, columns)
        if relative:
            square = np.vdot(left.terms.conj() @ left.terms.T, right.terms @ right.terms.conj().T)
            allowed = max(relative**2 * abs(square), absolute**2)
        next_pivots = _eliminate(across[-STEP // 2 :] * right.unused)[1]
    return None


def blocked_aca(row_kinds: Array, column_kinds: Array, tolerance: float, seed: int) -> Approximation:
    """The factors of least rank that are within `tolerance` of the block's norm."""
    if terms := (yield from crosses(row_kinds, column_kinds, seed, ACA_SHARE * tolerance)):
        return _recompressed(*terms, tolerance)
    return (yield from fill_and_factor(len(row_kinds), len(column_kinds), tolerance))


def side_by_side(
    running: Iterable[Generator[Any, Any, Any]], answer: Callable[[dict[int, Any]], Iterable[Any]]
) -> list[Any]:
    """What each generator returns. In each round, `answer` is given what all want, by their places, and gives
    what they are sent."""
    generators, found = list(running), {}
    sent: dict[int, Any] = dict.fromkeys(range(len(generators)))
    while True:
        wanted = {}
        for place, value in sent.items():
            try:
                wanted[place] = generators[place].send(value)
            except StopIteration as end:
                found[place] = end.value
        if not wanted:
            return [found[place] for place in range(len(generators))]
        sent = dict(zip(wanted, answer(wanted), strict=True))
