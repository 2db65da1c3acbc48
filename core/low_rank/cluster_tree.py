"""A binary tree of clusters of unknowns, and the admissibility of its pairs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array

# Clusters are halved until they hold at most this many functions. Smaller blocks would hardly compress.
LARGEST_CLUSTER = 64
# Functions this many times the size of a cluster's median one are set apart, once the cluster is less than
# this many of them across. They would otherwise make their small neighbours close to everything.
OUTSIZED = 4
# A pair of clusters is admissible when its gap is this share of the smaller one's diagonal, and this many
# spacings, which keeps every neighbour that a preconditioner asks for among the exact entries.
GAP_DIAGONALS, GAP_SPACINGS = 0.25, 1.6


class Supports(Protocol):
    """Where some unknowns lie. Every basis is one, and describes these methods."""

    def take(self, functions: Array) -> Supports: ...
    def centers(self) -> Array: ...
    def bounds(self) -> tuple[Array, Array]: ...
    def spacings(self) -> Array: ...


# From the centres and the sizes of a cluster's functions to those of its first child, or None for a leaf.
Halving = Callable[[Array, Array], Array | None]


def _first_half(centers: Array, reach: Array) -> Array | None:
    """Which functions go to the first child. Those with one centre and one size stay together."""
    low, high = centers.min(axis=0), centers.max(axis=0)
    axis = np.argmax(high - low)
    large = reach > max(OUTSIZED * np.median(reach), (high - low)[axis] / OUTSIZED)
    if large.any():
        return ~large
    first = centers[:, axis] < (low[axis] + high[axis]) / 2
    return first if len(centers) > LARGEST_CLUSTER and first.any() else None


@dataclass(frozen=True)
class ClusterTree:
    """Cluster c holds the unknowns from `start[c]` to `stop[c]`, whose supports lie between the corners
    `low[c]` and `high[c]` and whose largest spacing is `spacing[c]`. Its children are `first_child[c]` and
    the next, unless that is −1. The roots come first.

    `middle` is the mean of its centres, and `axes` their three principal standard deviations, falling.
    """

    start: Array
    stop: Array
    first_child: Array
    low: Array
    high: Array
    spacing: Array
    middle: Array
    axes: Array

    @classmethod
    def build(
        cls, basis: Supports, order: Array, roots: Array, halving: Halving = _first_half
    ) -> ClusterTree:
        """Below these runs [roots, 2] of unknowns, within each of which `order` is rearranged in place."""
        runs: list[tuple[int, int]] = [(start, stop) for start, stop in roots.tolist()]
        described = {}
        for root, (offset, end) in enumerate(roots.tolist()):
            part = basis.take(order[offset:end])
            centers, (low, high), spacings = part.centers(), part.bounds(), part.spacings()
            reach, place, waiting = (high - low).max(axis=1), np.arange(end - offset), [root]
            while waiting:
                cluster = waiting.pop()
                start, stop = runs[cluster]
                members = place[start - offset : stop - offset]
                first = halving(centers[members], reach[members])
                first_child = -1 if first is None else len(runs)
                box = (*low[members].min(axis=0), *high[members].max(axis=0))
                middle = centers[members].mean(axis=0)
                arms = centers[members] - middle
                moments = (arms.T @ arms).ravel() / len(arms)
                described[cluster] = np.r_[first_child, box, spacings[members].max(), middle, moments]
                if first is None:
                    # A preconditioner cuts these rows into runs, which should be compact too.
                    along = centers[members, np.argmax(np.ptp(centers[members], axis=0))]
                    members[:] = members[np.argsort(along, kind="stable")]
                else:
                    members[:] = np.r_[members[first], members[~first]]
                    cut = start + int(first.sum())
                    runs += [(start, cut), (cut, stop)]
                    waiting += [first_child, first_child + 1]
            order[offset:end] = order[offset:end][place]
        table = np.array([described[cluster] for cluster in range(len(runs))])
        axes = np.sqrt(abs(np.linalg.eigvalsh(table[:, 11:].reshape(-1, 3, 3))))[:, ::-1]
        starts, stops = np.array(runs, np.int64).reshape(-1, 2).T
        children, corners = table[:, 0].astype(np.int64), (table[:, 1:4], table[:, 4:7])
        return cls(starts, stops, children, *corners, table[:, 7], table[:, 8:11], axes)

    @property
    def diagonals(self) -> Array:
        return np.linalg.norm(self.high - self.low, axis=1)

    def gaps(self, pairs: Array) -> Array:
        one, other = pairs.T
        apart = np.maximum(self.low[one] - self.high[other], self.low[other] - self.high[one])
        return np.linalg.norm(np.maximum(apart, 0), axis=1)

    def distances(self, pairs: Array) -> Array:
        """The gap and the smaller diagonal: the scale on which the two interact most strongly."""
        return self.gaps(pairs) + self.diagonals[pairs].min(axis=1)

    def admissible(self, pairs: Array, least_gap: float = 0.0) -> Array:
        """Which of these pairs [pairs, 2] lie far enough apart for the ACA, and farther than `least_gap`."""
        return self.gaps(pairs) > np.maximum(
            np.maximum(GAP_DIAGONALS * self.diagonals[pairs].min(axis=1), least_gap),
            GAP_SPACINGS * np.sqrt(self.spacing[pairs].prod(axis=1)),
        )

    def split_pairs(self, pairs: Array, least_gap: float) -> tuple[Array, Array]:
        """Subdivide these pairs [pairs, 2] into inadmissible pairs of childless clusters, and admissible
        pairs, whose gap also exceeds `least_gap`."""
        inadmissible, admissible, diagonals = [pairs[:0]], [pairs[:0]], self.diagonals
        while len(pairs):
            is_admissible = self.admissible(pairs, least_gap)
            divisible = self.first_child[pairs] >= 0
            admissible.append(pairs[is_admissible])
            inadmissible.append(pairs[~is_admissible & ~divisible.any(axis=1)])
            side = np.argmax(np.where(divisible, diagonals[pairs], -1), axis=1)
            is_open = ~is_admissible & divisible.any(axis=1)
            pairs, side = np.repeat(pairs[is_open], 2, axis=0), np.repeat(side[is_open], 2)
            each = np.arange(len(pairs))
            pairs[each, side] = self.first_child[pairs[each, side]] + each % 2
        return np.concatenate(inadmissible), np.concatenate(admissible)
