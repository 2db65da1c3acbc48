"""Which faces bound a thin layer that lies open to the air, and how thick it is."""

import numpy as np

from ...core.arrays import Array
from ..distributed.edges import EdgePart
from ..distributed.orientation import find_cells
from ..distributed.part import SurfacePart
from ..distributed.rays import at_hits, cast
from ..geometry.measures import cone_volumes, measure, unit_normals
from ..geometry.rays import SKEW, points_on
from ..model.regions import AIR
from .volumes import find_volumes, triangle_regions

# A volume is a layer if it is thinner than this fraction of its width. A cube has 0.19 and a sphere 0.27.
LAYER_ASPECT = 0.1
# One side of a layer is just under half of its boundary, and the patches of an array may cover most of that.
OPEN_SHARE = 0.15


def layer_thickness(surface: SurfacePart) -> Array:
    """[2, own faces] m: the mean thickness of the layer in front of each face and of that behind it. It is
    infinite for any other volume, and where a layer lies between two metal faces. Collective."""
    comm, part, regions = surface.comm, surface.mesh, triangle_regions(surface)
    mesh, sides = part.own.mesh, find_volumes(part, find_cells(part, EdgePart.of(part)))
    cones, areas, count = (
        cone_volumes(mesh, part.first_vertex()),
        measure(mesh)[1],
        comm.max(sides.max(initial=0)) + 1,
    )

    def summed(front: Array, back: Array) -> Array:
        return np.asarray(comm.sum(np.bincount(sides.ravel(), np.append(front, back), count).astype(float)))

    area, bare = summed(areas, areas), areas * ~regions.metal
    thickness = 2 * summed(-cones, cones) / area
    layer = (thickness > 0) & (thickness < LAYER_ASPECT * np.sqrt(area / 2))
    layer &= summed(bare * (regions.back == AIR), bare * (regions.front == AIR)) >= OPEN_SHARE * area
    found = np.where(layer, thickness, np.inf)[sides]

    side, face = np.nonzero(np.isfinite(found) & regions.metal)
    if comm.sum(len(face)):
        inward = unit_normals(mesh)[face] * (1 - 2 * side[:, None])
        origins = points_on(mesh, face) + 1e-3 * found[side, face, None] * inward
        hits = cast(part, origins, inward + 1e-3 * SKEW).nearest()
        covered = hits.ray[at_hits(part, hits, regions.metal)[0]]
        found[side[covered], face[covered]] = np.inf
    if surface.tiling is None:
        return found
    return np.maximum.reduceat(found, np.unique(surface.tiling.patch, return_index=True)[1], axis=1)
