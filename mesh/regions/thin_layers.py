"""Which faces bound a thin layer that lies open to the air, and how thick it is."""

import numpy as np

from ...core.arrays import Array
from ..geometry.measures import cone_volumes, measure, unit_normals
from ..geometry.rays import SKEW, cast, points_on
from ..model.regions import AIR
from ..model.surface import Surface
from .volumes import find_volumes, triangle_regions

# A volume is a layer if it is thinner than this fraction of its width. A cube has 0.19 and a sphere 0.27.
LAYER_ASPECT = 0.1
# One side of a layer is just under half of its boundary, and a few patches may lie on it.
OPEN_SHARE = 0.3


def layer_thickness(surface: Surface) -> Array:
    """[2, faces] m: the mean thickness of the layer in front of each face and of that behind it. It is
    infinite for any other volume, and where a layer lies between two metal faces."""
    mesh, regions = surface.mesh, triangle_regions(surface)
    sides = np.array(find_volumes(mesh, surface.edges))
    cones, areas = cone_volumes(mesh, mesh.vertices[0]), measure(mesh)[1]

    def summed(front: Array, back: Array) -> Array:
        return np.bincount(sides.ravel(), np.append(front, back))

    area, bare = summed(areas, areas), areas * ~regions.metal
    thickness = 2 * summed(-cones, cones) / area
    layer = (thickness > 0) & (thickness < LAYER_ASPECT * np.sqrt(area / 2))
    layer &= summed(bare * (regions.back == AIR), bare * (regions.front == AIR)) >= OPEN_SHARE * area
    found = np.where(layer, thickness, np.inf)[sides]

    side, face = np.nonzero(np.isfinite(found) & regions.metal)
    if len(face):
        inward = unit_normals(mesh)[face] * (1 - 2 * side[:, None])
        origins = points_on(mesh, face) + 1e-3 * found[side, face, None] * inward
        hits = cast(mesh, origins, inward + 1e-3 * SKEW).nearest()
        covered = hits.ray[regions.metal[hits.face]]
        found[side[covered], face[covered]] = np.inf
    if surface.tiling is None:
        return found
    return np.maximum.reduceat(found, np.unique(surface.tiling.patch, return_index=True)[1], axis=1)
