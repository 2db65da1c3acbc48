"""The edges and tips of a surface at which the field is singular, and how strongly.

At a distance r from a wedge the field goes as r^(ν − 1). On metal ν is π over the angle that the field fills
(Meixner, 1972), so it is 1/2 on the rim of a sheet and 2/3 on the edge of a box.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..geometry.features import TIP_DEFICIT
from ..model.patches import NO_CORNER, Patches
from ..model.regions import INSIDE_METAL, Regions
from .edge_cuts import reference_corners
from .sides import Sides, next_corners, side_points

RIM = 0.5
# A milder wedge than this, which turns by 25°, counts as a facet of a smooth surface.
MILDEST = 0.88
# About those of a dielectric's edge, and of the wedge whose error falls as fast as a tip's.
DIELECTRIC, TIP = 0.8, 0.85


class Wedges(NamedTuple):
    """The exponent ν of each of the `edges`, and the least at each of the `vertices`. It is 1 where the
    field is smooth."""

    edges: Array
    vertices: Array

    @classmethod
    def of(cls, patches: Patches, sides: Sides, regions: Regions) -> Wedges:
        inward, normals = _frames(patches)
        real, count = sides.edge >= 0, len(sides.uses)

        def summed(values: Array, among: Array) -> Array:
            totals, chosen = np.zeros((count, *values.shape[2:])), real & among[:, None]
            np.add.at(totals, sides.edge[chosen], values[chosen])
            return totals

        def exponents(bisectors: Array) -> Array:
            """Of the wider side of two faces."""
            angles = 2 * np.arccos(np.minimum(np.linalg.norm(bisectors, axis=1) / 2, 1))
            return np.asarray(np.pi / (2 * np.pi - angles))

        metals, bisectors = summed(real, regions.metal), summed(inward, regions.metal)
        solid = regions.back == INSIDE_METAL
        hollow = (summed(real, solid) == 2) & (np.sum(summed(normals, solid) * bisectors, axis=1) > 0)
        folded = (exponents(summed(inward, ~regions.metal)) < MILDEST) | (sides.uses > 2)
        edges = np.select(
            [metals == 1, (metals == 2) & ~hollow, (metals == 0) & folded],
            [RIM, exponents(bisectors), DIELECTRIC],
            1.0,
        )
        edges[edges >= MILDEST] = 1
        vertices = np.where(_tips(patches), TIP, 1.0)
        for ends in (patches.corners, next_corners(patches)):
            np.minimum.at(vertices, ends[real], edges[sides.edge[real]])
        return cls(edges, vertices)

    def leaving(self, patches: Patches, sides: Sides) -> Array:
        """[patches, 4]: the exponent at the end of each side that leads away from a wedge, or else 1."""
        ends = np.minimum(self.vertices[patches.corners], self.vertices[next_corners(patches)])
        return np.where(sides.spread(self.edges) == 1, ends, 1.0)


def _frames(patches: Patches) -> tuple[Array, Array]:
    """[patches, 4, 3] unit vectors in the middle of each side: into the patch, and along its normal."""
    tails = reference_corners(patches)
    steps = np.roll(tails, -1, axis=1) - tails
    _, r_u, r_v = patches.evaluate(tails + steps / 2)
    normals = _units(np.cross(r_u, r_v))
    return np.cross(normals, _units(steps[..., :1] * r_u + steps[..., 1:] * r_v)), normals


def _tips(patches: Patches) -> Array:
    """[vertices]: those round which the faces fall well short of a full turn."""
    points, real = side_points(patches, np.array([-1.0, -0.9, 0.9, 1.0])), patches.corners != NO_CORNER
    before = np.where(patches.is_triangle[:, None], [2, 0, 1, 3], [3, 0, 1, 2])
    back = np.take_along_axis(points[:, :, 2] - points[:, :, 3], before[..., None], axis=1)
    cosines = np.sum(_units(points[:, :, 1] - points[:, :, 0]) * _units(back), axis=2)
    turns = np.bincount(patches.corners[real], np.arccos(np.clip(cosines[real], -1, 1)))
    return np.asarray((turns > 0) & (turns < 2 * np.pi - TIP_DEFICIT))


def _units(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))
