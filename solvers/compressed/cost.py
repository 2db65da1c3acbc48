"""The ranks that a body's blocks will have, from its shape alone, and the work that follows from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.low_rank.aca import STEP
from .clusters import Clusters, Points
from .range_finder import FEWEST

# A forecast cuts the body into at most so many clusters, and wants so many points to tell the shape of each.
MOST_CLUSTERS, POINTS_PER_CLUSTER = 400, 40
# A cluster has about so many that are too close for the ACA.
CLOSE_NEIGHBORS = 8
# A rank at three digits is a floor, a term for the rim that two clusters share, and one for the beams that
# pass between them. These factors and powers are fitted to spheres, sheets, a cavity and aircraft.
FLOOR, (RIM, RIM_POWER), (BEAMS, BEAMS_POWER) = 5.14, (63.9, 1.63), (81.7, 1.7)
# It grows as these powers of the digits and of the currents at a point, and by this much for the EFIE.
DIGITS_POWER, CURRENTS_POWER, ELECTRIC = 1.31, 1.59, 1.18
# Two clusters at one place count as this many of their variances apart, in the square.
OVERLAP = 1.8
# The range finder takes this many samples for each term that it keeps, and the ACA this many lines.
SAMPLES_PER_TERM, LINES_PER_TERM = 1.3, 3


class Body(NamedTuple):
    """A fair sample of the unknowns: their `centers`, the mean of the `wavenumbers` in the regions that each
    borders, and whether each is a `magnetic` current."""

    centers: Array
    wavenumbers: Array
    magnetic: Array


def points_wanted(n: int, size: float) -> int:
    return min(n, POINTS_PER_CLUSTER * int(np.clip(n / size, 100, MOST_CLUSTERS)))


@dataclass(frozen=True)
class BlockRanks:
    """The `ranks` [clusters, clusters] of one triangle of blocks, each `size` on a side, and which are
    `close`. So many `sides` are stored."""

    ranks: Array
    close: Array
    size: float
    sides: int

    @classmethod
    def expected(
        cls, body: Body, n: int, size: float, tolerance: float, symmetric: bool, neighbors: int | None = None
    ) -> BlockRanks:
        """For n unknowns in clusters of about this `size`. `neighbors` is as in `ACASolver`."""
        points = len(body.centers)
        clusters = Clusters.of(Points(body.centers), points, points * max(size / n, 1 / MOST_CLUSTERS))
        count, size = len(clusters), n / len(clusters)
        middles, axes = clusters.tree.middle[clusters.leaves], clusters.tree.axes[clusters.leaves] + 1e-30
        wavenumbers, magnetic = (
            np.add.reduceat(one[clusters.order].astype(float), clusters.bounds[:-1]) / clusters.sizes
            for one in body[1:]
        )
        lengths, widths, depths = (np.outer(one, one) for one in axes.T)
        apart = np.linalg.norm(middles[:, None] - middles, axis=2)
        squares = apart**2 + OVERLAP * np.add.outer(axes[:, 0] ** 2, axes[:, 0] ** 2)
        currents = np.sqrt(np.outer(1 + 2 * magnetic, 1 + 2 * magnetic))
        rim = RIM * np.sqrt(size / currents) * (lengths / squares) ** RIM_POWER
        beams = np.minimum.outer(wavenumbers, wavenumbers) * np.sqrt(lengths * widths / squares)
        ranks = (FLOOR + rim + BEAMS * beams**BEAMS_POWER) * (1 + np.sqrt(depths / lengths))
        ranks *= (max(-np.log10(tolerance), 0.5) / 3) ** DIGITS_POWER * currents**CURRENTS_POWER
        ranks *= ELECTRIC if symmetric and not magnetic.any() else 1

        def among_nearest(others: int) -> Array:
            reach = clusters.reach(others)
            return np.tril(apart <= np.maximum.outer(reach, reach), -1)

        kept = among_nearest(count if neighbors is None else neighbors)
        return cls(np.minimum(ranks, 0.9 * size) * kept, among_nearest(CLOSE_NEIGHBORS), size, 2 - symmetric)

    @property
    def stored(self) -> float:
        """The entries of the factors."""
        return float(self.size * (2 * self.sides * self.ranks.sum() + len(self.ranks) * self.size))

    def filled(self, lone: float) -> float:
        """The entries of whole blocks that cost as much as the fill, with `lone` as in `PointMatrix`."""
        by_aca = lone * (LINES_PER_TERM * self.ranks + 3 * STEP) * self.size
        each = np.where(self.close, self.size**2, np.minimum(by_aca, self.size**2))
        return float(self.sides * each[self.ranks > 0].sum() + len(self.ranks) * self.size**2)

    @property
    def flops(self) -> float:
        """Of the factorisation: the products with earlier terms, their cores, the compression, and the
        diagonal blocks."""
        ranks, size, sides = self.ranks, self.size, self.sides
        samples = np.where(ranks > 0, SAMPLES_PER_TERM * ranks + FEWEST, 0)
        earlier = samples * (2 * (ranks.cumsum(axis=1) - ranks) + ranks.sum(axis=1))
        own = samples * (np.where(self.close, 2 * size, 6 * samples) + 8 * samples) + size * ranks / 2
        blocks = earlier.sum() + (ranks.sum(axis=0) ** 2).sum() / 2 + own.sum()
        diagonal = size * (ranks.sum() / (3 - sides) + len(ranks) * size / 2)
        return float(8 * size * (sides * blocks + diagonal))

    @property
    def substitution_flops(self) -> float:
        """For one vector."""
        return float(8 * self.size * (4 * self.ranks.sum() + len(self.ranks) * self.size))
