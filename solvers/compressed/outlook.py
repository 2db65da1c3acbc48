"""How large the factors will be, judged from their first columns, so that a hopeless solve ends early."""

from __future__ import annotations

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.errors import InputError
from .clusters import Layout
from .factors import CompressedFactors

# The outlook counts once this share of the columns is done, and is trusted to within this factor.
FIRST_SHARE, MARGIN = 0.03, 1.15
# A matrix this small is solved however badly it compresses.
ALWAYS_SOLVED_BYTES = 2**28


class FactorsTooLargeError(InputError):
    """The factors of a compressed solve would outgrow the memory, or the dense matrix."""


class Outlook:
    """Close blocks and distant ones each keep their mean rank. All ranks may take `room` bytes."""

    def __init__(self, layout: Layout, reach: Array | None, room: float) -> None:
        clusters, self._room = layout.clusters, room
        self._kind = np.zeros((len(layout.rows), len(layout.columns)), np.int8)
        for at, column in enumerate(layout.columns.tolist()):
            rows = clusters.reached(layout.rows[layout.rows > column], column, reach)
            distant = clusters.tree.admissible(clusters.pairs(rows, column))
            self._kind[rows // layout.grid.shape[0], at] = 1 + distant

    def final_bytes(self, factors: CompressedFactors) -> float:
        """Of all ranks. Collective."""
        layout, sizes = factors.layout, factors.layout.clusters.sizes
        terms, done = sum(triangle.ranks for triangle in factors.triangles), layout.columns < factors.done
        kinds = [self._kind == kind for kind in (1, 2)]
        counts = [[np.sum(terms * kind), kind[:, done].sum(), kind.sum()] for kind in kinds]
        held, seen, whole = layout.comm.sum(counts).T
        entries = 2 * sizes.mean() * (held * whole / np.maximum(seen, 1)).sum() + (sizes**2.0).sum()
        return float(entries * factors.dtype.itemsize)

    def refuse_hopeless(self, factors: CompressedFactors) -> None:
        """Collective."""
        clusters = factors.layout.clusters
        if not FIRST_SHARE * len(clusters) <= factors.done < len(clusters):
            return
        n, needed = int(clusters.bounds[-1]), self.final_bytes(factors)
        dense, start = n * n * factors.dtype.itemsize, f"the compressed factors of {n:,} unknowns would take"
        if needed > MARGIN * dense > ALWAYS_SOLVED_BYTES:
            raise FactorsTooLargeError(
                f"the matrix does not compress: {start} about {wording.size(needed)}, and the dense matrix "
                f"{wording.size(dense)}; use the dense LU, or a looser tolerance"
            )
        if needed > self._room:
            raise FactorsTooLargeError(
                f"{start} about {wording.size(needed)}, and {wording.size(self._room)} is free; "
                "use more nodes, a looser tolerance, or the MLFMA"
            )
