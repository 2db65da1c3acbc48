"""Overlapping clusters of unknowns, for restricted additive Schwarz.

The rows of a cluster's core are those of the exact inverse on all its members. That costs far less than a
least-squares fit where many small functions lie among large ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .least_squares import square_inverse

# A core has at most so many unknowns, and a subdomain so many members, of which the nearest are kept.
LARGEST_CORE, MOST_MEMBERS = 600, 2400


@dataclass(frozen=True)
class Subdomains:
    """Own row r lies in the core of subdomain `label[r]`, or in none if that is −1. The `members` of each
    begin with its core, in rising order. `entries(members)` is the matrix that is inverted for them."""

    label: Array
    members: list[Array]
    entries: Callable[[Array], Array]

    @classmethod
    def of(
        cls, chosen: Array, centers: Array, reaches: Array, entries: Callable[[Array], Array]
    ) -> Subdomains:
        """For the `chosen` [own rows]. Any function whose centre is within its reach of a core is a member.
        `centers` and `reaches` are those of the own and then the ghost functions."""
        from scipy.spatial import KDTree

        label, members, everything = np.full(len(chosen), -1), list[Array](), KDTree(centers)
        for core in _cores(np.flatnonzero(chosen), centers):
            label[core], own = len(members), centers[core]
            radius = np.linalg.norm(np.ptp(own, axis=0)) / 2 + reaches.max()
            others = np.setdiff1d(everything.query_ball_point((own.min(0) + own.max(0)) / 2, radius), core)
            shares = KDTree(np.unique(own, axis=0)).query(centers[others])[0] / (reaches[others] + 1e-300)
            nearest = np.argsort(shares, kind="stable")[: min((shares < 1).sum(), MOST_MEMBERS - len(core))]
            members.append(np.r_[core, np.sort(others[nearest])].astype(np.int32))
        return cls(label, members, entries)

    def inverse_rows(self, number: int, count: int) -> Array:
        """[count, members]: those of a core of so many unknowns."""
        matrix = self.entries(self.members[number])
        sizes = abs(matrix.diagonal())
        weights = np.where(sizes > 0, sizes, 1) ** -0.5
        matrix *= weights
        matrix *= weights[:, None]
        return np.asarray(weights[:count, None] * square_inverse(matrix, count) * weights)


def _cores(rows: Array, centers: Array) -> list[Array]:
    """By cuts across the longest side. Functions with one centre stay together."""
    if len(rows) <= LARGEST_CORE:
        return [rows] if len(rows) else []
    along = centers[rows, np.ptp(centers[rows], axis=0).argmax()]
    parts = -(-len(rows) // LARGEST_CORE)
    low = along <= np.quantile(along, parts // 2 / parts, method="lower")
    low = along < along.max() if low.all() else low
    return _cores(rows[low], centers) + _cores(rows[~low], centers) if low.any() else [rows]
