"""Collapses and flips on a surface with junctions, whose faces need not agree in their normals.

Each kernel makes one sweep. No two of its moves bear on one another, so any of them can be undone: `move`
gives the one that changed each face.
"""

import math
from typing import NamedTuple

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd_math import cross, dot, minus, row
from ..geometry.closest_point import Vector, closest_on_segment, distance

REMOVED = -1
# The kinds of side. A line is a junction, or the boundary of a group.
PLAIN, LINE, FREE = range(3)
# Parts that share less than this share of the longest edge only touch at a point.
POINT = 2e-3


class Star(NamedTuple):
    """The corners 3 t + i at vertex v are `corners[start[v]:start[v + 1]]`, and `kind` is that of the side
    opposite each. No edge at a vertex may grow past its `longest`, and the surface there may move by its
    `slack`. A collapse may not spoil a face to under that `quality`."""

    vertices: Array
    triangles: Array
    kind: Array
    start: Array
    corners: Array
    longest: Array
    slack: Array
    quality: float


@inline
def _shape(a: Vector, b: Vector, c: Vector) -> tuple[float, Vector]:
    """The quality and the unit normal."""
    u, v, w = minus(b, a), minus(c, a), minus(c, b)
    x, y, z = cross(u, v)
    size = math.sqrt(x * x + y * y + z * z) + 1e-300
    return 2 * math.sqrt(3) * size / (dot(u, u) + dot(v, v) + dot(w, w) + 1e-300), (
        x / size,
        y / size,
        z / size,
    )


@inline
def _neighbour(star: Star, k: int, turn: int) -> tuple[int, int]:
    """One of the other two vertices of the face at `corners[k]`, and the kind of the side to it."""
    face, corner = divmod(star.corners[k], 3)
    return star.triangles[face, (corner + turn) % 3], star.kind[face, (corner - turn + 3) % 3]


@inline
def _has_face(star: Star, u: int, v: int, w: int) -> bool:
    for k in range(star.start[u], star.start[u + 1]):
        a, b = _neighbour(star, k, 1)[0], _neighbour(star, k, 2)[0]
        if (a == v and b == w) or (a == w and b == v):
            return True
    return False


@inline
def _kind_between(star: Star, u: int, v: int) -> int:
    """That of the edge, or -1 if there is none. For a `v` of -1, the highest of those at u."""
    found = -1
    for k in range(star.start[u], star.start[u + 1]):
        for turn in (1, 2):
            w, kind = _neighbour(star, k, turn)
            found = max(found, kind) if v < 0 or w == v else found
    return found


@inline
def _is_last_link(star: Star, u: int, v: int) -> bool:
    """Whether the edge is a junction that no other line goes on from."""
    faces = 0
    for end, other in ((u, v), (v, u)):
        for k in range(star.start[end], star.start[end + 1]):
            for turn in (1, 2):
                w, kind = _neighbour(star, k, turn)
                if w != other and kind == LINE:
                    return False
                faces += end == u and w == v
    return faces > 2


@inline
def _keeps_topology(star: Star, u: int, v: int) -> bool:
    """No rod or strip may be pinched, and no part come loose, since current would stop there. No face may
    double another."""
    length = distance(row(star.vertices, u), row(star.vertices, v))
    if length > POINT * star.longest[u] and _is_last_link(star, u, v):
        return False
    if (
        _kind_between(star, u, v) != FREE
        and min(_kind_between(star, u, -1), _kind_between(star, v, -1)) == FREE
    ):
        return False
    for k in range(star.start[u], star.start[u + 1]):
        a, b = _neighbour(star, k, 1)[0], _neighbour(star, k, 2)[0]
        if a == v or b == v:
            if min(_kind_between(star, u, a + b - v), _kind_between(star, v, a + b - v)) == FREE:
                return False
        elif _has_face(star, v, a, b):
            return False
        for w in (a, b):
            if w != v and _kind_between(star, v, w) >= 0 and not _has_face(star, u, v, w):
                return False
    return True


@inline
def _error(star: Star, u: int, v: int) -> float:
    """How far the surface and its lines move if u goes to v, or infinity if that spoils a face."""
    here, there = row(star.vertices, u), row(star.vertices, v)
    error, old_worst, new_worst, limit, reach = 0.0, 1.0, 1.0, star.longest[u], 0.0
    for k in range(star.start[u], star.start[u + 1]):
        (a, to_a), (b, to_b) = _neighbour(star, k, 1), _neighbour(star, k, 2)
        p, q = row(star.vertices, a), row(star.vertices, b)
        old, old_normal = _shape(here, p, q)
        old_worst, limit = min(old_worst, old), max(limit, distance(here, p), distance(here, q))
        for end, kind in ((p, to_a), (q, to_b)):
            if kind != PLAIN:
                error = max(error, distance(here, closest_on_segment(here, there, end)))
        if a != v and b != v:
            new, new_normal = _shape(there, p, q)
            if dot(old_normal, new_normal) <= 0:
                return math.inf
            new_worst, reach = min(new_worst, new), max(reach, distance(there, p), distance(there, q))
            step = minus(there, here)
            error = max(error, abs(dot(step, old_normal)), abs(dot(step, new_normal)))
    too_long = reach > limit + star.slack[u]
    return math.inf if too_long or new_worst < min(star.quality, old_worst) else error


@kernel
def collapse(star: Star, pairs: Array, busy: Array, move: Array, errors: Array) -> None:
    """Merge u into v for each pair (u, v) where that is safe, and give the `errors` of those moves."""
    triangles = star.triangles
    for i in range(len(pairs)):
        u, v = pairs[i, 0], pairs[i, 1]
        if busy[u] or busy[v]:
            continue
        errors[i] = _error(star, u, v)
        if errors[i] > star.slack[u] or not _keeps_topology(star, u, v):
            continue
        for k in range(star.start[u], star.start[u + 1]):
            (face, corner), a, b = (
                divmod(star.corners[k], 3),
                _neighbour(star, k, 1)[0],
                _neighbour(star, k, 2)[0],
            )
            busy[u] = busy[a] = busy[b] = True
            triangles[face, corner], move[face] = REMOVED if v == a or v == b else v, i  # noqa: SIM109


@kernel
def flip(star: Star, sides: Array, busy: Array, move: Array) -> None:
    """Flip the edge between each two `sides` if that betters the worse face, and hardly moves the surface."""
    vertices, triangles = star.vertices, star.triangles
    for i in range(len(sides)):
        (one, at_p), (two, at_q) = divmod(sides[i, 0], 3), divmod(sides[i, 1], 3)
        p, q = triangles[one, at_p], triangles[two, at_q]
        u, v = triangles[one, (at_p + 1) % 3], triangles[one, (at_p + 2) % 3]
        if busy[p] or busy[q] or busy[u] or busy[v] or move[one] >= 0 or move[two] >= 0:
            continue
        a, b, c, d = row(vertices, p), row(vertices, u), row(vertices, q), row(vertices, v)
        old = min(_shape(a, b, d)[0], _shape(c, d, b)[0])
        if min(_shape(a, b, c)[0], _shape(c, d, a)[0]) <= 1.05 * old:
            continue
        new, along, start = minus(c, a), minus(d, b), minus(b, a)
        normal = cross(new, along)
        size = dot(normal, normal) + 1e-300
        s, t = dot(cross(start, along), normal) / size, dot(cross(start, new), normal) / size
        slack = min(star.slack[p], star.slack[q], star.slack[u], star.slack[v])
        if not (0 < s < 1 and 0 < t < 1) or dot(start, normal) ** 2 > slack * slack * size:
            continue
        if _kind_between(star, p, q) < 0:
            triangles[one, (at_p + 2) % 3] = q
            for corner in range(3):
                triangles[two, corner] = p if triangles[two, corner] == u else triangles[two, corner]
            busy[p] = busy[q] = busy[u] = busy[v] = True
            move[one] = move[two] = i
