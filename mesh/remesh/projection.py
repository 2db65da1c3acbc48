"""Finding the nearest point of the original surface, while it is remeshed."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd_math import dot, row
from ..geometry.bvh import MAX_DEPTH, BoxTree
from ..geometry.closest_point import closest_on_face, distance


class ReferenceSurface(NamedTuple):
    """Faces with the `label` of their patch, and curve segments as faces with a repeated corner, a zero
    normal and the label of their curve."""

    vertices: Array
    triangles: Array
    normals: Array
    label: Array


def project(original: ReferenceSurface, tree: BoxTree, points: Array, homes: Array) -> tuple[Array, Array]:
    """The nearest point and face to each point, on the patch or curve of its home face, and among faces
    that do not face away from that one, as the far side of a thin wing does."""
    points, homes = np.array(points, order="C"), homes.astype(np.int64)
    _project(original, tree, points, homes, np.empty(MAX_DEPTH, np.int64))
    return points, homes


@kernel
def _project(original: ReferenceSurface, tree: BoxTree, points: Array, homes: Array, stack: Array) -> None:
    vertices, triangles, normals, label = original
    order, first, last, child, bounds, face_bounds = tree
    for i in range(len(points)):
        point, home = row(points, i), homes[i]
        a, b = row(vertices, triangles[home, 0]), row(vertices, triangles[home, 1])
        best = closest_on_face(point, a, b, row(vertices, triangles[home, 2]), row(normals, home))
        least, depth = distance(point, best), 1
        stack[0] = 0
        while depth:
            depth -= 1
            node = stack[depth]
            if _box_gap(points, i, bounds, node) >= least * least:
                continue
            if child[node]:
                left = child[node]
                nearer = _box_gap(points, i, bounds, left + 1) < _box_gap(points, i, bounds, left)
                stack[depth], stack[depth + 1] = left + 1 - nearer, left + nearer
                depth += 2
                continue
            for j in range(first[node], last[node]):
                face = order[j]
                if label[face] != label[home] or _box_gap(points, i, face_bounds, j) >= least * least:
                    continue
                if dot(row(normals, face), row(normals, home)) >= 0:
                    a, b = row(vertices, triangles[face, 0]), row(vertices, triangles[face, 1])
                    foot = closest_on_face(point, a, b, row(vertices, triangles[face, 2]), row(normals, face))
                    if distance(point, foot) < least:
                        best, least, homes[i] = foot, distance(point, foot), face
        points[i, 0], points[i, 1], points[i, 2] = best


def nearest(
    original: ReferenceSurface, tree: BoxTree, points: Array, labels: Array, normals: Array, reach: float
) -> Array:
    """As `project`, for points with a label and a normal instead of a home. One with no face within `reach`
    stays. Of equally near faces the first counts, so if the tree's boxes have a margin against rounding, the
    result does not depend on what else the tree holds."""
    points = np.array(points, order="C")
    _nearest(original, tree, points, labels, normals, reach, np.empty(MAX_DEPTH, np.int64))
    return points


@kernel
def _nearest(
    original: ReferenceSurface,
    tree: BoxTree,
    points: Array,
    labels: Array,
    facing: Array,
    reach: float,
    stack: Array,
) -> None:
    vertices, triangles, normals, label = original
    order, first, last, child, bounds, face_bounds = tree
    for i in range(len(points)):
        point = best = row(points, i)
        least, found, depth = reach, -1, 1
        stack[0] = 0
        while depth:
            depth -= 1
            node = stack[depth]
            if _box_gap(points, i, bounds, node) > least * least:
                continue
            if child[node]:
                left = child[node]
                nearer = _box_gap(points, i, bounds, left + 1) < _box_gap(points, i, bounds, left)
                stack[depth], stack[depth + 1] = left + 1 - nearer, left + nearer
                depth += 2
                continue
            for j in range(first[node], last[node]):
                face = order[j]
                if label[face] != labels[i] or _box_gap(points, i, face_bounds, j) > least * least:
                    continue
                if dot(row(normals, face), row(facing, i)) >= 0:
                    a, b = row(vertices, triangles[face, 0]), row(vertices, triangles[face, 1])
                    foot = closest_on_face(point, a, b, row(vertices, triangles[face, 2]), row(normals, face))
                    gap = distance(point, foot)
                    if gap < least or (gap == least and face < found):
                        best, least, found = foot, gap, face
        points[i, 0], points[i, 1], points[i, 2] = best


@inline
def _box_gap(points: Array, i: int, boxes: Array, j: int) -> float:
    """The square of the distance from a point to a box."""
    total = 0.0
    for axis in range(3):
        total += max(boxes[j, axis] - points[i, axis], points[i, axis] - boxes[j, axis + 3], 0.0) ** 2
    return total
