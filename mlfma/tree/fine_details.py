"""Keeping the walls of the leaves away from details that are far finer than the rest of a mesh.

A loop of current sees only k times its size of the field round it. The tree's errors cancel in the same way
while the loop's functions share a leaf, and not if a wall runs between them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...mom.basis import Basis
from ...mom.low_frequency.regime import DETAIL_CONTRAST
from .octree import LeafGrid

# A detail's functions are under this size, times k.
FINE = 0.03
# The smallest so many stand for all.
MOST_FUNCTIONS = 4096
# So many shifts are tried along each axis, and one must leave at most this share of the harm.
SHIFTS, WORTHWHILE = 16, 0.5


class FineDetails(NamedTuple):
    """The `centers` [n, 3] and the `sizes` of their functions."""

    centers: Array
    sizes: Array

    @classmethod
    def of(cls, basis: Basis, sizes: Array, largest: float, wavenumber: float) -> FineDetails:
        chosen = np.flatnonzero(sizes < min(FINE / wavenumber, largest / DETAIL_CONTRAST))
        chosen = chosen[np.argsort(sizes[chosen], kind="stable")[:MOST_FUNCTIONS]]
        return cls(basis.take(chosen).centers() if len(chosen) else np.empty((0, 3)), sizes[chosen])

    @classmethod
    def joined(cls, parts: list[FineDetails]) -> FineDetails:
        centers, sizes = map(np.concatenate, zip(*parts, strict=True))
        chosen = np.argsort(sizes, kind="stable")[:MOST_FUNCTIONS]
        return cls(centers[chosen], sizes[chosen])

    def _astride(self, origins: Array, leaf: float) -> Array:
        """[origins, n, 3]: whether each function reaches a wall of the grid that has that origin."""
        within = (self.centers - origins[:, None]) % leaf
        return np.asarray(np.minimum(within, leaf - within) < self.sizes[:, None])

    def smallest_astride(self, grid: LeafGrid) -> float:
        """The size of the smallest function that reaches a wall between leaves."""
        return float(
            self.sizes[self._astride(grid.origin[None], grid.leaf)[0].any(axis=1)].min(initial=np.inf)
        )

    def grid_around(self, low: Array, high: Array, leaf: float) -> LeafGrid:
        """As `LeafGrid.around`, and shifted along each axis on which that spares the details much."""
        grid, shifts = LeafGrid.around(low, high, leaf), leaf * np.arange(SHIFTS) / SHIFTS
        harm = np.einsum("sna,n->sa", self._astride(grid.origin - shifts[:, None], leaf), self.sizes**-2.0)
        # Among the harmless shifts, the one farthest from any that is not.
        smoothed = harm + 1e-6 * sum(
            np.roll(harm, step, axis=0) / step**2 for step in (-4, -3, -2, -1, 1, 2, 3, 4)
        )
        best = smoothed.argmin(axis=0)
        if not (moved := harm[best, range(3)] < WORTHWHILE * harm[0]).any():
            return grid
        origin = grid.origin - shifts[best] * moved
        origin += leaf * np.floor((low - origin) / leaf * (1 - 1e-9))
        counts = np.floor((high - origin) / leaf * (1 + 1e-9)) + 1
        return LeafGrid.around(origin + leaf / 2, origin + leaf * (counts - 0.5 + 1e-7), leaf)
