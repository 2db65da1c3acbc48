"""Where rays pass through the triangles of a mesh."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.kernels import kernel
from ...core.simd_math import cross, dot, minus, row
from ..model.surface import Mesh
from .bvh import MAX_DEPTH, BoxTree, box_tree
from .measures import extent

# No mesh is aligned with this direction, so a ray along it meets no edge.
SKEW = np.array([0.7548776662466927, 0.5698402909980532, 0.3247179572447460])
# Boxes are widened by this fraction of the body, so that rounding loses no flat one.
MARGIN = 1e-9


@dataclass(frozen=True)
class Hits:
    """Ray `ray[i]` meets `face[i]`, on its back if `from_behind[i]`. They are in order of ray, and then of
    `distance`."""

    ray: Array
    face: Array
    from_behind: Array
    distance: Array

    def select(self, hits: Array) -> "Hits":
        return Hits(self.ray[hits], self.face[hits], self.from_behind[hits], self.distance[hits])

    def nearest(self) -> "Hits":
        """The first hit of each ray that has one."""
        return self.select(np.unique(self.ray, return_index=True)[1])


def cast(mesh: Mesh, origins: Array, directions: Array = SKEW, farthest: float = math.inf) -> Hits:
    """All the hits of rays from `origins` [n, 3], up to `farthest` times their directions. No direction may
    have a component of exactly zero."""
    tree = box_tree(mesh, np.full(len(mesh.triangles), MARGIN * extent(mesh.vertices).max()))
    vertices, triangles = (
        np.array(mesh.vertices, float, order="C"),
        np.array(mesh.triangles, np.int32, order="C"),
    )
    rays = np.hstack((origins, np.broadcast_to(directions, origins.shape))).astype(float, order="C")
    room, stack = 4 * len(rays), np.empty(MAX_DEPTH, np.int64)
    while True:
        found, distances = np.empty((room, 3), np.int64), np.empty(room)
        count = _cast(vertices, triangles, tree, rays, float(farthest), stack, found, distances)
        if count <= room:
            order = np.lexsort((distances[:count], found[:count, 0]))
            ray, face, behind = found[order].T
            return Hits(ray, face, behind == 1, distances[order])
        room = count


def points_on(mesh: Mesh, faces: Array) -> Array:
    """A point inside each of these faces, off their lines of symmetry."""
    return np.einsum("c,fcx->fx", SKEW / SKEW.sum(), mesh.vertices[mesh.triangles[faces]])


@kernel
def _cast(
    vertices: Array,
    triangles: Array,
    tree: BoxTree,
    rays: Array,
    farthest: float,
    stack: Array,
    found: Array,
    distances: Array,
) -> int:
    """Count the hits of `rays` [n, 6], origin then direction, and list as many as `found` has room for."""
    order, first, last, child, bounds, _ = tree
    count = 0
    for k in range(len(rays)):
        origin, along, depth = row(rays, k), (rays[k, 3], rays[k, 4], rays[k, 5]), 1
        stack[0] = 0
        while depth:
            depth -= 1
            node, enter, leave = stack[depth], 0.0, farthest
            for axis in range(3):
                low = (bounds[node, axis] - origin[axis]) / along[axis]
                high = (bounds[node, axis + 3] - origin[axis]) / along[axis]
                enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
            if enter > leave:
                continue
            if child[node]:
                stack[depth], stack[depth + 1] = child[node], child[node] + 1
                depth += 2
                continue
            for j in range(first[node], last[node]):
                face = order[j]
                a = minus(row(vertices, triangles[face, 0]), origin)
                b = minus(row(vertices, triangles[face, 1]), origin)
                c = minus(row(vertices, triangles[face, 2]), origin)
                height = dot(a, cross(minus(b, a), minus(c, a)))
                ab, bc, ca = dot(cross(a, b), along), dot(cross(b, c), along), dot(cross(c, a), along)
                through = height * ab > 0 and height * bc > 0 and height * ca > 0
                if through and height / (ab + bc + ca) <= farthest:
                    if count < len(found):
                        found[count, 0], found[count, 1], found[count, 2] = k, face, height > 0
                        distances[count] = height / (ab + bc + ca)
                    count += 1
    return count
