"""What the diagonal blocks tell before any other is filled: the scale of each unknown, and how closely the
other blocks must be approximated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.threads import mapped
from ..blas import getrf, trsm
from .clusters import Layout
from .entries import PointMatrix, ScaledMatrix
from .range_finder import Probes

# The residual is about the errors of the blocks times the solution. The solution is taken to be this many
# times as long as what the diagonal blocks alone make of the right-hand side. Those of a symmetric equation
# make more of it, since they have singular currents along their rims.
GROWTH, SYMMETRIC_GROWTH = 4.2, 2.1
# With no right-hand side at hand it outgrows one by this factor, times this power of what the diagonal block
# makes of a random vector. With one, it does so by at least this share of that.
BLIND_GROWTH, BLIND_POWER, BLIND_SHARE = 9.0, 0.45, 0.35
# So many random vectors are tried, and so many of the right-hand sides.
PROBES, SAMPLED_COLUMNS = 4, 24
# In rounding errors of the diagonal, which most entries lie far below.
LEAST_ERROR = 0.05


def least_error(dtype: Any) -> float:
    """Below this, the rounding of the entries would pass for rank."""
    return LEAST_ERROR * float(np.finfo(dtype).eps)


def _squares(vectors: Array) -> Array:
    return np.asarray((abs(vectors.astype(complex)) ** 2).sum(axis=0))


def _solved_squares(block: Array, vectors: Array) -> Array:
    """[m]: the squared lengths of block⁻¹ vectors, as far as the precision can tell them."""
    packed = np.array(block, order="F")
    solved = np.array(vectors[getrf(packed)], block.dtype, order="F")
    for triangle in "LU":
        trsm(packed, solved, triangle)
    return np.asarray(np.fmin(_squares(solved), _squares(vectors) / float(np.finfo(block.dtype).eps) ** 2))


@dataclass(frozen=True)
class Survey:
    """`weights` [n], in the order of the clusters, bring the diagonal to one. The inverse of each cluster's
    block then lengthens a random vector by its `amplification`. The errors of its blocks are expected to
    show in the residual times its `growth`."""

    weights: Array
    amplification: Array
    growth: Array

    @classmethod
    def of(
        cls, matrix: PointMatrix, layout: Layout, samples: Array, dtype: Any, threads: int, most: float
    ) -> tuple[Survey, dict[int, Array]] | None:
        """With this rank's diagonal blocks, weighted. `samples` are any right-hand sides of unit length, as
        vectors of the layout. It ends with None once a block's amplification exceeds `most`. Collective."""
        clusters, comm = layout.clusters, layout.comm
        plain, weights = ScaledMatrix(matrix, clusters, np.ones(matrix.n)), np.zeros(matrix.n)
        squares = np.zeros((len(clusters), PROBES + samples.shape[1]))

        def amplified() -> Array:
            return np.asarray(np.sqrt(squares[:, :PROBES].mean(axis=1) / clusters.sizes))

        def weighted(cluster: int) -> Array:
            if amplified().max() > most:
                return np.empty(0)
            block = plain.diagonal_block(cluster, dtype)
            sizes = abs(block.diagonal())
            weights[clusters.span(cluster)] = own = np.where(sizes > 0, sizes, abs(block).max() or 1) ** -0.5
            block *= np.outer(own, own)
            vectors = Probes(len(block), 0, dtype)[0:PROBES].T, own[:, None] * samples[layout.local(cluster)]
            squares[cluster] = _solved_squares(block, np.hstack(vectors))
            return block

        with comm.together():
            blocks = dict(zip(layout.diagonal, mapped(weighted, layout.diagonal, threads), strict=True))
        weights, squares = comm.sum(weights), comm.sum(squares)
        if (amplification := amplified()).max() > most:
            return None
        growth = BLIND_GROWTH * np.maximum(amplification, 1) ** BLIND_POWER
        if samples.shape[1]:
            seen = np.sqrt(squares[:, PROBES:].sum(axis=0).max() * np.mean(weights**-2.0))
            growth = np.maximum(
                BLIND_SHARE * growth, (SYMMETRIC_GROWTH if matrix.symmetric else GROWTH) * seen
            )
        return cls(weights, amplification, growth), blocks

    def errors(self, tolerance: float, dtype: Any) -> Array:
        """[clusters]: what the entries of their blocks may be wrong by, in the mean of the squares."""
        return np.maximum(tolerance / (self.growth * len(self.weights) ** 0.5), least_error(dtype))
