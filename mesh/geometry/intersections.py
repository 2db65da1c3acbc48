"""Where faces meet, or nearly meet, other than at the nodes and edges that they share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd_math import cross, dot, minus, plus_scaled, row
from ..model.surface import Mesh
from .bvh import BoxTree, box_tree, overlapping_pairs
from .closest_point import Vector, closest_on_face, closest_on_segment, distance, outside
from .measures import least_at_vertices, longest, measure, unit_normals

# Fractions of the height of the faces nearby. Closer than TOUCH is contact: half the thinnest real gap.
TOUCH = 5e-4
# A free edge closer than this to another face was most likely meant to join it.
CRACK = 0.05
# The cosine above which two faces are layers, one over the other, which may well be close.
PARALLEL = 0.9
# Bits that say how a face meets others.
CROSSES, TOUCHES, CROSSES_ITSELF = 1, 2, 4
# Rays leave in a direction that no mesh is aligned with.
RAY = (0.7548776662466927, 0.5698402909980532, 0.3247179572447460)


class FaceTable(NamedTuple):
    """What the searches need: unit `normals`, the least `height` of each face and at each vertex, which
    sides [T, 3] and vertices are on free edges, and each face's `shell`."""

    vertices: Array
    triangles: Array
    normals: Array
    height: Array
    vertex_height: Array
    free_side: Array
    free_vertex: Array
    shell: Array


@dataclass(frozen=True)
class Intersections:
    """Per face, the bits of how it `meets` others. Per vertex: whether it `rests` on a face, and
    the width of the `crack` beside it, or infinity."""

    meets: Array
    rests: Array
    crack: Array

    @classmethod
    def none(cls, faces: int, vertices: int) -> "Intersections":
        return cls(np.zeros(faces, np.uint8), np.zeros(vertices, bool), np.full(vertices, np.inf))


def face_heights(mesh: Mesh) -> Array:
    lengths, areas = measure(mesh)
    return 2 * areas / longest(lengths)


def search_margins(mesh: Mesh, height: Array, free_vertex: Array) -> Array:
    """How far from each face another can be of note."""
    return height * np.where(free_vertex[mesh.triangles].any(axis=1), CRACK, TOUCH)


def index_faces(mesh: Mesh, free_sides: Array, shell: Array) -> tuple[FaceTable, BoxTree]:
    height = face_heights(mesh)
    free_side = np.zeros(mesh.triangles.shape, bool)
    free_side.ravel()[free_sides] = True
    free_vertex = np.zeros(len(mesh.vertices), bool)
    for turn in (1, 2):
        free_vertex[mesh.triangles[free_sides // 3, (free_sides + turn) % 3]] = True
    tree = box_tree(mesh, search_margins(mesh, height, free_vertex))
    # Numba compiles again for arrays that are read-only, so those are copied.
    vertices, triangles = (
        np.require(array, requirements=["C", "W"]) for array in (mesh.vertices, mesh.triangles)
    )
    least, shell = least_at_vertices(mesh, height), shell.astype(np.int32)
    return FaceTable(
        vertices, triangles, unit_normals(mesh), height, least, free_side, free_vertex, shell
    ), tree


def find_intersections(faces: FaceTable, tree: BoxTree) -> Intersections:
    """Test every pair of faces whose boxes overlap."""
    found = Intersections.none(len(faces.triangles), len(faces.vertices))
    for pairs in overlapping_pairs(tree):
        _test_pairs(faces, pairs, found.meets, found.rests, found.crack)
    return found


@inline
def _beyond(point: Vector, a: Vector, b: Vector, normal: Vector, reach: float) -> bool:
    """Whether a point is more than `reach` outside the side from a to b of a face."""
    side = minus(b, a)
    inward = dot(cross(side, minus(point, a)), normal)
    return inward * abs(inward) < -reach * reach * dot(side, side)


@kernel
def _test_pairs(faces: FaceTable, pairs: Array, meets: Array, rests: Array, crack: Array) -> None:
    """Test the sides, corners and centre of each face of a pair against the other face."""
    vertices, triangles, normals, height, vertex_height, free_side, free_vertex, shell = faces
    for k in range(2 * len(pairs)):
        this, other = pairs[k >> 1, k & 1], pairs[k >> 1, 1 - (k & 1)]
        u, v, w = triangles[other, 0], triangles[other, 1], triangles[other, 2]
        a, b, c, normal = row(vertices, u), row(vertices, v), row(vertices, w), row(normals, other)
        touch = TOUCH * min(height[this], height[other])
        p, q = row(vertices, triangles[this, 0]), row(vertices, triangles[this, 1])
        r = row(vertices, triangles[this, 2])
        centre = plus_scaled(plus_scaled(p, 1 / 3, minus(q, p)), 1 / 3, minus(r, p))
        found = 0
        for i in range(4):
            # The centre shows faces that lie on one another with all their corners in common.
            node, point = (triangles[this, i], p) if i < 3 else (triangles[this, 0], centre)
            p, q, r = q, r, p
            if i < 3 and (node == u or node == v or node == w):  # noqa: SIM109
                continue
            above, next_above = dot(minus(point, a), normal), dot(minus(p, a), normal)
            if i < 3 and above * next_above < 0 and min(abs(above), abs(next_above)) > touch:
                hit = plus_scaled(point, above / (above - next_above), minus(p, point))
                if distance(hit, closest_on_face(hit, a, b, c, normal)) <= 1e-3 * touch:
                    # The other face may only stand on this one, with all its corners on one side.
                    own = row(normals, this)
                    heights = dot(minus(a, hit), own), dot(minus(b, hit), own), dot(minus(c, hit), own)
                    if min(heights) > -touch or max(heights) < touch:
                        found |= TOUCHES
                    else:
                        found |= CROSSES | (CROSSES_ITSELF if shell[this] == shell[other] else 0)
            free, local = i < 3 and free_vertex[node], min(vertex_height[node], height[other])
            reach = (CRACK if free else TOUCH) * local
            # Most points are neighbours' corners, well beyond a side: that is quicker to see than the gap.
            if (
                abs(above) > reach
                or _beyond(point, a, b, normal, reach)
                or _beyond(point, b, c, normal, reach)
                or _beyond(point, c, a, normal, reach)
            ):
                continue
            gap = distance(point, closest_on_face(point, a, b, c, normal))
            if gap > reach:
                continue
            on_rim, beside = False, abs(dot(row(normals, this), normal)) < PARALLEL
            for side in range(3):
                if free and free_side[other, side]:
                    tail = row(vertices, triangles[other, (side + 1) % 3])
                    head = row(vertices, triangles[other, (side + 2) % 3])
                    foot = closest_on_segment(point, tail, head)
                    beside |= outside(centre, tail, head, normal)
                    on_rim |= distance(point, foot) <= reach
            if beside and (on_rim or gap > TOUCH * local):
                crack[node] = min(crack[node], gap)
            elif gap <= TOUCH * local:
                found |= TOUCHES
                rests[node] |= i < 3
        meets[this] |= found
        meets[other] |= found


@kernel
def windings(
    faces: FaceTable, tree: BoxTree, closed: Array, probes: Array, turns: Array, stack: Array
) -> None:
    """Add to `turns` how many other shells enclose a point of each face in `probes`: a ray from it leaves
    closed faces that many times more than it enters them."""
    vertices, triangles, normals, shell = faces.vertices, faces.triangles, faces.normals, faces.shell
    order, first, last, child, bounds, _ = tree
    for k, probe in enumerate(probes):
        origin, depth = row(vertices, triangles[probe, 0]), 1
        origin = plus_scaled(origin, RAY[2], minus(row(vertices, triangles[probe, 1]), origin))
        origin = plus_scaled(origin, RAY[2], minus(row(vertices, triangles[probe, 2]), origin))
        stack[0] = 0
        while depth:
            depth -= 1
            node, enter, leave = stack[depth], 0.0, np.inf
            for axis in range(3):
                enter = max(enter, (bounds[node, axis] - origin[axis]) / RAY[axis])
                leave = min(leave, (bounds[node, axis + 3] - origin[axis]) / RAY[axis])
            if enter > leave:
                continue
            if child[node]:
                stack[depth], stack[depth + 1] = child[node], child[node] + 1
                depth += 2
                continue
            for j in range(first[node], last[node]):
                face = order[j]
                if closed[face] and shell[face] != shell[probe]:
                    a = minus(row(vertices, triangles[face, 0]), origin)
                    b = minus(row(vertices, triangles[face, 1]), origin)
                    c = minus(row(vertices, triangles[face, 2]), origin)
                    sign = dot(a, row(normals, face))
                    ab, bc, ca = dot(cross(a, b), RAY), dot(cross(b, c), RAY), dot(cross(c, a), RAY)
                    if sign * ab > 0 and sign * bc > 0 and sign * ca > 0:
                        turns[k] += 1 if sign > 0 else -1
