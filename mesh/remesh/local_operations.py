"""The local moves of remeshing: collapse an edge, flip an edge, shift a vertex.

A segment of a kept curve is a face (u, v, DUMMY). So a collapse carries curves along with no further work,
and the test that keeps the surface's topology keeps that of the curves too. Each kernel makes one sweep,
and leaves alone any vertex whose list of faces it has already changed.
"""

import math
from typing import NamedTuple

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd_math import cross, dot, minus, row
from ..geometry.closest_point import Vector, distance

DUMMY, REMOVED = 0, -1
# The cosine by which a face may tilt from the original surface, under its centre and at its corners.
# It keeps about eight faces round a rod, however thin.
TILT = math.cos(math.radians(25))
# The cosine by which a curve may turn at a vertex that goes.
TURN = math.cos(math.radians(30))
# A move may lower the worst quality around it only while that stays above these.
COLLAPSE_QUALITY, SHIFT_QUALITY = 0.2, 0.6
# A flip moves the surface by at most this fraction of the target edge.
FLIP_DEPTH = 0.1


class Star(NamedTuple):
    """A mesh with the corners 3 t + i at vertex v listed in `corners[start[v]:start[v + 1]]`, and the normal
    of the original surface under each face and at each vertex (zero where there is no one normal)."""

    vertices: Array
    triangles: Array
    start: Array
    corners: Array
    normals: Array
    vertex_normals: Array


@inline
def _others(triangles: Array, corner: int) -> tuple[int, int]:
    return triangles[corner // 3, (corner + 1) % 3], triangles[corner // 3, (corner + 2) % 3]


@inline
def _quality_and_tilt(
    star: Star, face: int, a: Vector, normal: Vector, j: int, k: int
) -> tuple[float, float]:
    """The quality, and the cosine of the greatest tilt, of a face with the corners: point a, where the
    surface has this normal, vertex j and vertex k."""
    b, c = row(star.vertices, j), row(star.vertices, k)
    u, v, w = minus(b, a), minus(c, a), minus(c, b)
    area = cross(u, v)
    size, tilt = math.sqrt(dot(area, area)) + 1e-300, dot(area, row(star.normals, face))
    for other in (normal, row(star.vertex_normals, j), row(star.vertex_normals, k)):
        if dot(other, other) > 0:
            tilt = min(tilt, dot(area, other))
    return 2 * math.sqrt(3) * size / (dot(u, u) + dot(v, v) + dot(w, w)), tilt / size


@inline
def _joined(star: Star, u: int, v: int) -> bool:
    for k in range(star.start[u], star.start[u + 1]):
        a, b = _others(star.triangles, star.corners[k])
        if v == a or v == b:  # noqa: SIM109
            return True
    return False


@inline
def _may_move(star: Star, u: int, to: Vector, normal: Vector, onto: int, floor: float) -> bool:
    """Whether the faces at u, other than those that it shares with `onto`, stay sound when it moves."""
    vertices, triangles, start, corners, _, vertex_normals = star
    old_worst, new_worst = 1.0, 1.0
    for k in range(start[u], start[u + 1]):
        a, b = _others(triangles, corners[k])
        if min(a, b) <= DUMMY:  # a segment, or a face that has gone
            continue
        face = corners[k] // 3
        old, old_tilt = _quality_and_tilt(star, face, row(vertices, u), row(vertex_normals, u), a, b)
        old_worst = min(old_worst, old)
        if a != onto and b != onto:
            new, new_tilt = _quality_and_tilt(star, face, to, normal, a, b)
            new_worst = min(new_worst, new)
            if new_tilt < min(TILT, old_tilt):
                return False
    return new_worst >= min(floor, old_worst)


@kernel
def collapse(star: Star, pairs: Array, pinned: Array, limit: float, busy: Array, mark: Array) -> int:
    """Merge u into v for each pair (u, v) where that is safe and stretches no edge past the limit.
    Returns how many were merged."""
    vertices, triangles, start, corners, _, vertex_normals = star
    done = 0
    for i in range(len(pairs)):
        u, v = pairs[i, 0], pairs[i, 1]
        if pinned[u] or busy[u] or busy[v]:
            continue
        here, there = row(vertices, u), row(vertices, v)
        on_curve, along, fits, longest, reach = False, False, True, limit, 0.0
        for k in range(start[u], start[u + 1]):
            a, b = _others(triangles, corners[k])
            if a == REMOVED:
                continue
            for w in (a, b):
                if w != DUMMY:
                    longest = max(longest, distance(here, row(vertices, w)))
                    reach = max(reach, distance(there, row(vertices, w)))
                mark[w] = i
            if a == DUMMY or b == DUMMY:
                on_curve, w = True, a + b - DUMMY
                along |= w == v
                turn = dot(minus(here, row(vertices, w)), minus(there, here))
                fits &= w == v or turn > TURN * distance(here, row(vertices, w)) * distance(here, there)
        if not fits or on_curve != along or reach > longest:
            continue
        # The two may share no neighbour but the far corners of their common faces.
        for k in range(start[v], start[v + 1]):
            a, b = _others(triangles, corners[k])
            if a == u or b == u:
                mark[a + b - u] = -1
        for k in range(start[v], start[v + 1]):
            a, b = _others(triangles, corners[k])
            fits &= a == REMOVED or (mark[a] != i and mark[b] != i)
            # Nor may they have two faces that would become one, as on a tetrahedron.
            for m in range(start[u], start[u + 1]):
                c, d = _others(triangles, corners[m])
                fits &= a == REMOVED or min(a, b) != min(c, d) or max(a, b) != max(c, d)
        if not fits or not _may_move(star, u, there, row(vertex_normals, v), v, COLLAPSE_QUALITY):
            continue
        for k in range(start[u], start[u + 1]):
            face = corners[k] // 3
            a, b = _others(triangles, corners[k])
            if a == v or b == v:
                triangles[face, 0] = triangles[face, 1] = triangles[face, 2] = REMOVED
            elif a != REMOVED:
                triangles[face, corners[k] % 3] = v
        busy[u] = busy[v] = True
        done += 1
    return done


@kernel
def flip(star: Star, first: Array, second: Array, edge: float, busy: Array) -> int:
    """Flip each edge, given by its two sides, whose opposite angles add up to more than half a turn."""
    vertices, triangles, _, _, _, vertex_normals = star
    done = 0
    for i in range(len(first)):
        one, two = first[i] // 3, second[i] // 3
        p, q = triangles[one, first[i] % 3], triangles[two, second[i] % 3]
        u, v = _others(triangles, first[i])
        if busy[p] or busy[q] or busy[u] or busy[v] or p == DUMMY or q == DUMMY:
            continue
        a, b, c, d = row(vertices, p), row(vertices, u), row(vertices, q), row(vertices, v)
        at_p = dot(minus(b, a), minus(d, a)) / (distance(a, b) * distance(a, d))
        at_q = dot(minus(b, c), minus(d, c)) / (distance(c, b) * distance(c, d))
        across = cross(minus(c, a), minus(d, b))
        if at_p + at_q > -1e-9 or dot(across, minus(b, a)) ** 2 > (FLIP_DEPTH * edge) ** 2 * dot(
            across, across
        ):
            continue
        at_a, at_c = row(vertex_normals, p), row(vertex_normals, q)
        old_one, old_two = (
            _quality_and_tilt(star, one, a, at_a, u, v),
            _quality_and_tilt(star, two, c, at_c, v, u),
        )
        new_one, new_two = (
            _quality_and_tilt(star, one, a, at_a, u, q),
            _quality_and_tilt(star, two, c, at_c, v, p),
        )
        if min(new_one[1], new_two[1]) < min(TILT, old_one[1], old_two[1]) or _joined(star, p, q):
            continue
        triangles[one, (first[i] + 2) % 3], triangles[two, (second[i] + 2) % 3] = q, p
        busy[p] = busy[q] = busy[u] = busy[v] = True
        done += 1
    return done


@kernel
def shift(star: Star, movers: Array, goals: Array, normals: Array) -> None:
    """Move each vertex to its goal, at which the surface has the given normal, where that is safe."""
    for i in range(len(movers)):
        u = movers[i]
        if _may_move(star, u, row(goals, i), row(normals, i), REMOVED, SHIFT_QUALITY):
            star.vertices[u, 0], star.vertices[u, 1], star.vertices[u, 2] = row(goals, i)
            for axis in range(3):
                star.vertex_normals[u, axis] = normals[i, axis]
