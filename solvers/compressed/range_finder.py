"""The least rank of a block that is known only by its products, by an adaptive randomised range finder."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np
from scipy.linalg import blas, eigh, get_lapack_funcs

from ...core.arrays import Array
from .entries import Block

# The shares of the error that the sampled range and the cut of the singular values may each take.
RANGE_SHARE, TRUNCATION_SHARE = 0.5, 0.85
# So many last samples judge the range of those before them.
JUDGES = 4
# The fewest and the most samples in a round. A block that is known in full begins with the most.
FEWEST, MOST = 8, 64
# Any other begins with the fewest, and this share of its terms, which are more than its rank.
FIRST_SHARE = 0.75
# What is this many rounding errors long, beside the terms that it came from, is noise.
NOISE = 4
# Eigenvalues of a Gram matrix give singular values down to this share of the largest.
GRAM_RESOLUTION = 3e-7

# Samples are asked for by their numbers, and products of the transpose by the vectors [count, rows].
Request = slice | Array


class Probes:
    """Random vectors [size, size] of unit variance, the same on every rank. They are made as needed."""

    def __init__(self, size: int, seed: int, dtype: Any) -> None:
        self.size, self._seed, self._dtype, self._made = size, seed, dtype, dict[int, Array]()

    def __getitem__(self, numbers: slice) -> Array:
        batches = range(numbers.start // MOST, (numbers.stop - 1) // MOST + 1)
        for batch in set(batches).difference(self._made.copy()):
            parts = np.random.default_rng([self._seed, batch]).standard_normal((MOST, 2 * self.size))
            self._made[batch] = (parts.view(complex) * 0.5**0.5).astype(self._dtype)
        first = numbers.start % MOST
        held = [self._made[batch] for batch in batches]
        return (held[0] if len(held) == 1 else np.concatenate(held))[
            first : first + numbers.stop - numbers.start
        ]


def _orthonormal(samples: Array) -> tuple[Array, Array]:
    """Orthonormal rows with the same nested spans, and the squared length of what each sample added."""
    factor, expand = get_lapack_funcs(("geqrt", "gemqrt"), (samples,))
    reflectors, blocked, _ = factor(min(len(samples), 32), samples.T, overwrite_a=True)
    unit = np.eye(*reflectors.shape, dtype=samples.dtype, order="F")
    return expand(reflectors, blocked, unit, overwrite_c=True)[0].T, abs(reflectors.diagonal()) ** 2.0


def _without(basis: Array, vectors: Array) -> Array:
    return vectors - (vectors.conj() @ basis.T).conj() @ basis if len(basis) else vectors


def _still_needed(squares: Array, allowed: float) -> int:
    """How many more samples should do, if their lengths go on falling as in the last half."""
    quarter = max(len(squares) // 4, 2)
    earlier, last = squares[-2 * quarter : -quarter].mean(), squares[-quarter:].mean()
    rate = max(np.log(earlier / last) / quarter, 1e-3) if last else np.inf
    return int(np.clip(np.log(max(last, allowed) / allowed) / rate + JUDGES, FEWEST, MOST))


def _truncated(basis: Array, weights: Array, error: float) -> tuple[Array, Array]:
    """The fewest terms of basisᵀ weights."""
    gram = blas.zherk(1.0, weights.astype(complex).T, trans=2)
    if error > GRAM_RESOLUTION * gram.trace().real ** 0.5:
        squares, axes = eigh(gram, lower=False, overwrite_a=True, check_finite=False, driver="evd")
        squares, axes = squares[::-1], axes[:, ::-1].conj()
    else:
        axes, values, _ = np.linalg.svd(np.asarray(np.linalg.qr(weights.T, mode="r")).T)
        squares = values**2
    rank = int((np.cumsum(squares[::-1]) > error**2).sum())
    kept = np.ascontiguousarray(axes[:, :rank].T, basis.dtype)
    return kept @ basis, kept.conj() @ weights


def difference(
    block: Block, shape: tuple[int, int], probes: Probes, error: float
) -> Generator[Request, Array, tuple[Array, Array]]:
    """(X, Y) with Xᵀ Y within `error` of the block less an update, in the Frobenius norm. It yields what it
    wants of the update, and is sent [samples, rows] for some of the `probes`, or else [count, columns]."""
    dtype, most = block.right.dtype, min(shape)
    basis, squares = np.empty((0, shape[0]), dtype), np.empty(0)
    count = MOST if block.left is None else int(FIRST_SHARE * len(block.left)) + FEWEST
    while len(basis) < most:
        numbers = slice(len(basis), min(len(basis) + count, most))
        samples, update = block.times(probes[numbers]), (yield numbers)
        if not len(basis):
            size = np.hypot(np.linalg.norm(samples[0]), np.linalg.norm(update[0]))
            error = max(error, float(NOISE * np.finfo(dtype).eps * size))
        new, added = _orthonormal(_without(basis, samples - update))
        squares, allowed = np.r_[squares, added], (RANGE_SHARE * error) ** 2
        # What a sample adds is an estimate of all that the earlier ones have missed.
        enough = not squares[-JUDGES:].mean() > allowed
        idle = int((np.cumsum(added[::-1]) <= allowed / 4 * np.arange(1, len(added) + 1)).cumprod().sum())
        idle *= enough
        basis = np.concatenate([basis, _without(basis, new[: len(new) - idle])])
        if enough or len(basis) == most:
            break
        count = _still_needed(squares, allowed)
    if not len(basis):
        return basis, np.empty((0, shape[1]), dtype)
    conjugated = basis.conj()
    weights = block.transposed_times(conjugated) - (yield conjugated)
    return _truncated(basis, weights, TRUNCATION_SHARE * error)
