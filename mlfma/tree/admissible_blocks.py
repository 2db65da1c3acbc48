"""The admissible blocks of the near matrix, which are held as low-rank factors: their places, tolerances
and estimated ranks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, offsets, ranges
from ...core.halo import local_numbers
from ...core.low_rank.aca import SINGLE_TOLERANCE
from ...core.low_rank.cluster_tree import ClusterTree

# The errors of all blocks add up in the solution, so each takes this share of the tolerance.
MARGIN = 0.2
# The rounding of a fill in double precision would pass for rank below this.
FINEST_TOLERANCE = 1e-11


def _estimated_rank(clusters: ClusterTree, pairs: Array, tolerance: Array, wavenumber: float) -> Array:
    """A fit to blocks of sheets, rods, slabs, balls and tips from λ/1000 to λ/30, which it meets within about
    15 %. The rank grows with the clusters' width and thickness beside their distance."""
    length, width, thickness = clusters.axes[pairs].mean(axis=1).T
    distance = np.linalg.norm(clusters.middle[pairs[:, 0]] - clusters.middle[pairs[:, 1]], axis=1)
    shape = np.exp(np.minimum((2.4 * width + 6.4 * thickness) / distance, 2))
    return 1.85 * (-np.log10(tolerance)) ** 1.3 * shape * np.cbrt(1 + wavenumber * length)


@dataclass(frozen=True)
class AdmissibleBlocks:
    """Block b has `shape[b]` consecutive rows and columns from `corner[b]`, and may be wrong by
    `tolerance[b]` of its norm. `rank[b]` is an estimate. The blocks are sorted by their first row."""

    corner: Array
    shape: Array
    tolerance: Array
    rank: Array

    @classmethod
    def between(
        cls, clusters: ClusterTree, pairs: Array, magnetic: Array, wavenumber: float, digits: int
    ) -> AdmissibleBlocks:
        """At a distance R the vector potential is (kR)² of an entry, and yet it alone acts on a current
        without charge. So the tolerance falls by that factor."""
        pairs = pairs[np.argsort(clusters.start[pairs[:, 0]], kind="stable")]
        share = np.minimum(wavenumber * clusters.distances(pairs), 1) ** 2
        tolerance = np.maximum(MARGIN * 10.0**-digits * share, FINEST_TOLERANCE)
        rank = _estimated_rank(clusters, pairs, tolerance, wavenumber)
        # Magnetic currents bring as many terms again.
        before = offsets(magnetic)
        rank *= 1 + (before[clusters.stop] > before[clusters.start])[pairs].all(axis=1)
        return cls(clusters.start[pairs], (clusters.stop - clusters.start)[pairs], tolerance, rank)

    @classmethod
    def none(cls) -> AdmissibleBlocks:
        return cls(np.empty((0, 2), np.int64), np.empty((0, 2), np.int64), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.corner)

    def take(self, blocks: Array | slice) -> AdmissibleBlocks:
        return AdmissibleBlocks(
            self.corner[blocks], self.shape[blocks], self.tolerance[blocks], self.rank[blocks]
        )

    def in_rows(self, first: int, last: int) -> AdmissibleBlocks:
        return self.take(slice(*np.searchsorted(self.corner[:, 0], (first, last))))

    def columns(self) -> Array:
        """The columns that any block reaches, some of them more than once."""
        return ranges(*np.unique(np.column_stack([self.corner[:, 1], self.shape[:, 1]]), axis=0).T)

    def renumbered(self, first: int, last: int, ghosts: Array) -> AdmissibleBlocks:
        """In the numbers of the rank that owns first to last. A cluster's ghosts stay consecutive."""
        corner = local_numbers(self.corner.ravel(), first, last, ghosts)
        return replace(self, corner=corner.astype(np.int64).reshape(-1, 2))

    @property
    def needs_double(self) -> Array:
        return self.tolerance < SINGLE_TOLERANCE

    def entries(self) -> Array:
        """An estimate for each block, in units of an entry in single precision."""
        stored = np.minimum(self.rank * self.shape.sum(axis=1), self.shape.prod(axis=1))
        return stored * (1 + self.needs_double)
