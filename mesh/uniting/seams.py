"""Closing cracks between free edges, gaps between a free edge and a wall, and small holes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd_math import cross, dot, minus, row, scaled
from ..geometry.closest_point import Vector, closest_on_face, closest_on_segment, distance
from ..geometry.intersections import PARALLEL
from ..geometry.measures import spans, unit_normals
from ..geometry.topology import components, find_edges, free_sides, side_corners
from ..model.surface import Mesh
from .contacts import pairs_at
from .pieces import Pieces, merged, with_nodes, without_doubles

# The two rims of a seam run together within this cosine.
ALONG = 0.7
MOST_ROUNDS = 12
# What a node on a free edge is to join.
NOTHING, NODE, SIDE, WALL = range(4)


class _Goals(NamedTuple):
    """For each node: the `kind` of what it joins, the number of that `target`, its nearest point, and the
    `gap`."""

    kind: Array
    target: Array
    foot: Array
    gap: Array


def close_seams(mesh: Mesh, reach: Array, hole: Array) -> tuple[Pieces, Array, float]:
    """Close the gaps that are within the `reach` of the faces on both sides, and the holes that are no wider
    than the `hole` of those round them. Also gives the places [n, 3] of what was closed, and the widest."""
    pieces, places, widest = without_holes(mesh, hole)
    for _ in range(MOST_ROUNDS):
        mesh, goals = pieces.mesh, _goals(pieces.mesh, reach[pieces.parent])
        if not len(nodes := np.flatnonzero(goals.kind == goals.kind[goals.kind > NOTHING].min(initial=WALL))):
            break
        kind, target = goals.kind[nodes[0]], goals.target[nodes]
        places, widest = np.vstack((places, mesh.vertices[nodes])), max(widest, goals.gap[nodes].max())
        if kind == NODE:
            step = merged(mesh, np.column_stack((nodes, target)))
        elif kind == SIDE:
            none = np.empty((0, 3), np.int64)
            step = without_doubles(with_nodes(mesh, np.column_stack((target, nodes)), none[:, :2], none))
        else:
            moved = goals.kind == WALL
            step = Pieces.of(replace(mesh, vertices=np.where(moved[:, None], goals.foot, mesh.vertices)))
            return pieces.then(replace(step, changed=moved[mesh.triangles].any(axis=1))), places, widest
        pieces = pieces.then(step)
    return pieces, places, widest


def without_holes(mesh: Mesh, hole: Array) -> tuple[Pieces, Array, float]:
    """As `close_seams`, for the holes alone."""
    free = free_sides(find_edges(mesh.triangles))
    ends = side_corners(mesh.triangles, free)[:, :2]
    loop = np.unique(components(len(mesh.vertices), *ends.T)[ends[:, 0]], return_inverse=True)[1]
    middles, width = spans(mesh.vertices[ends.ravel()], np.repeat(loop, 2))
    allowed = np.zeros(len(width))
    np.maximum.at(allowed, loop, hole[free // 3])
    small = width <= allowed
    return merged(mesh, ends[small[loop]]), middles[small], float(width[small].max(initial=0))


def _goals(mesh: Mesh, reach: Array) -> _Goals:
    count, free = len(mesh.vertices), np.zeros(mesh.triangles.shape, bool)
    free.ravel()[free_sides(find_edges(mesh.triangles))] = True
    kind, target = np.zeros((2, count), np.int64)
    goals = _Goals(kind, target, np.zeros((count, 3)), np.full(count, np.inf))
    arrays = np.array(mesh.vertices), np.array(mesh.triangles, np.int32), unit_normals(mesh), free, reach
    for pairs in pairs_at(mesh, reach, np.asarray(free.any(axis=1))):
        _find_goals(*arrays, pairs, goals)
    return goals


@inline
def _rim(vertices: Array, triangles: Array, normals: Array, face: int, side: int) -> tuple[Vector, Vector]:
    """The unit vectors along a side, and across it out of its face."""
    tail, head = (
        row(vertices, triangles[face, (side + 1) % 3]),
        row(vertices, triangles[face, (side + 2) % 3]),
    )
    along = scaled(1 / (distance(tail, head) + 1e-300), minus(head, tail))
    return along, cross(along, row(normals, face))


@inline
def _offer(goals: _Goals, node: int, kind: int, target: int, foot: Vector, gap: float) -> None:
    """Another rim comes before a wall, and otherwise the nearest counts."""
    wall, was_wall = kind == WALL, goals.kind[node] == WALL or goals.kind[node] == NOTHING
    if was_wall > wall or (was_wall == wall and gap < goals.gap[node]):
        goals.kind[node], goals.target[node], goals.gap[node] = kind, target, gap
        goals.foot[node, 0], goals.foot[node, 1], goals.foot[node, 2] = foot


@kernel
def _find_goals(
    vertices: Array, triangles: Array, normals: Array, free: Array, reach: Array, pairs: Array, goals: _Goals
) -> None:
    for k in range(2 * len(pairs)):
        this, other = pairs[k >> 1, k & 1], pairs[k >> 1, 1 - (k & 1)]
        u, v, w = triangles[other, 0], triangles[other, 1], triangles[other, 2]
        most = min(reach[this], reach[other])
        for end in range(6):
            side = end >> 1
            node = triangles[this, (side + 1 + (end & 1)) % 3]
            if not free[this, side] or node == u or node == v or node == w:  # noqa: SIM109
                continue
            point, (along, outward) = row(vertices, node), _rim(vertices, triangles, normals, this, side)
            for opposite in range(3):
                beside, across = _rim(vertices, triangles, normals, other, opposite)
                # Rims that face the same way are those of two layers, which may well be close.
                if (
                    free[other, opposite]
                    and abs(dot(along, beside)) > ALONG
                    and dot(outward, across) < PARALLEL
                ):
                    p, q = triangles[other, (opposite + 1) % 3], triangles[other, (opposite + 2) % 3]
                    foot = closest_on_segment(point, row(vertices, p), row(vertices, q))
                    nearer = p if distance(point, row(vertices, p)) < distance(point, row(vertices, q)) else q
                    if distance(point, row(vertices, nearer)) <= most:
                        _offer(goals, node, NODE, nearer, foot, distance(point, foot))
                    elif distance(point, foot) <= most:
                        _offer(goals, node, SIDE, 3 * other + opposite, foot, distance(point, foot))
            normal = row(normals, other)
            foot = closest_on_face(point, row(vertices, u), row(vertices, v), row(vertices, w), normal)
            if distance(point, foot) <= most and abs(dot(row(normals, this), normal)) < PARALLEL:
                _offer(goals, node, WALL, other, foot, distance(point, foot))
