"""The points at which pairs of faces meet, and where each lies on both faces."""

from collections.abc import Iterator
from math import atan2, inf
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd_math import cross, dot, minus, plus_scaled, row
from ..geometry.bvh import box_tree, faces_near, overlapping_pairs
from ..geometry.closest_point import Vector, closest_on_face, closest_on_segment, distance, outside
from ..geometry.measures import unit_normals
from ..model.surface import Mesh

# A point lies on side 0, 1 or 2 of a face, inside it, or at corner `place - CORNER`.
INSIDE, CORNER = 3, 4
# It counts as at a corner or on a side within so many tolerances. So what it cuts off is wider than the
# tolerance, and is no contact itself.
AT_CORNER, ON_SIDE = 3.0, 1.5
# Of one pair: six corners, nine pairs of sides, and six sides through a face.
MOST_POINTS = 21
POINTS_AT_ONCE = 2**15


class Contacts(NamedTuple):
    """Point n is at `points[n]`, and at `places[n]` on the two `faces[n]`. The faces meet along the line from
    it to the point `following[n]`, which may be itself. Where they `overlap`, those lines go round the part
    that they share."""

    points: Array
    faces: Array
    places: Array
    following: Array
    overlap: Array

    def select(self, pairs: Array) -> "Contacts":
        """From a mask of the points, which is alike for all those of a pair."""
        points, faces, places, following, overlap = (each[pairs] for each in self)
        return Contacts(points, faces, places, (np.cumsum(pairs) - 1)[following], overlap)


def pairs_at(mesh: Mesh, margin: Array, chosen: Array) -> Iterator[Array]:
    """Batches [n, 2] of the pairs of faces whose widened boxes overlap, and of which one is `chosen`."""
    if chosen.any():
        near = np.flatnonzero(faces_near(mesh, margin, chosen))
        for pairs in overlapping_pairs(box_tree(mesh.select(near), margin[near])):
            found = near[pairs]
            yield found[chosen[found].any(axis=1)]


def find_contacts(mesh: Mesh, tolerance: Array, chosen: Array, most: float = inf) -> Contacts:
    """Where the `chosen` faces come within the `tolerance` of both of another, other than at the corners and
    sides that they share. It stops once it has the `most` points."""
    arrays = np.array(mesh.vertices), np.array(mesh.triangles, np.int32), unit_normals(mesh), tolerance
    room = np.empty((POINTS_AT_ONCE, 3)), np.empty((POINTS_AT_ONCE, 6), np.int64), np.empty(MOST_POINTS)
    points, table = [room[0][:0]], [room[1][:0]]
    for pairs in pairs_at(mesh, tolerance, chosen):
        while len(pairs) and most > 0:
            done, filled = _meet(*arrays, pairs, *room)
            pairs, most = pairs[done:], most - filled
            points.append(room[0][:filled].copy())
            table.append(room[1][:filled].copy())
        if most <= 0:
            break
    rows = np.concatenate(table)
    following = rows[:, 4] + np.arange(len(rows))
    return Contacts(np.concatenate(points), rows[:, :2], rows[:, 2:4], following, rows[:, 5] == 1)


@inline
def _corner(vertices: Array, triangles: Array, face: int, corner: int) -> Vector:
    return row(vertices, triangles[face, corner % 3])


@inline
def _place(vertices: Array, triangles: Array, face: int, point: Vector, tolerance: float) -> int:
    place, least = INSIDE, AT_CORNER * tolerance
    for i in range(3):
        gap = distance(point, _corner(vertices, triangles, face, i))
        if gap < least:
            place, least = CORNER + i, gap
    least = ON_SIDE * tolerance if place == INSIDE else 0.0
    for i in range(3):
        tail, head = _corner(vertices, triangles, face, i + 1), _corner(vertices, triangles, face, i + 2)
        gap = distance(point, closest_on_segment(point, tail, head))
        if gap < least:
            place, least = i, gap
    return place


@inline
def _ends(triangles: Array, face: int, place: int) -> tuple[int, int]:
    """The vertices of a side in rising order, or that of a corner twice."""
    if place >= CORNER:
        return triangles[face, place - CORNER], triangles[face, place - CORNER]
    u, v = triangles[face, (place + 1) % 3], triangles[face, (place + 2) % 3]
    return min(u, v), max(u, v)


@inline
def _is_shared(triangles: Array, one: int, here: int, two: int, there: int) -> bool:
    """Whether a corner or a side of one face, and one of the other, already have the point in common."""
    if here == INSIDE or there == INSIDE:
        return False
    (p, q), (u, v) = _ends(triangles, one, here), _ends(triangles, two, there)
    return (p == u and q == v) or (p == q and (p == u or p == v)) or (u == v and (u == p or u == q))  # noqa: SIM109


@inline
def _add(points: Array, count: int, point: Vector) -> int:
    points[count, 0], points[count, 1], points[count, 2] = point
    return count + 1


@inline
def _against(
    vertices: Array,
    triangles: Array,
    normal: Vector,
    this: int,
    other: int,
    reach: float,
    points: Array,
    at: int,
) -> int:
    """Add the corners of this face that are on the other, and the points where its sides pass through."""
    a, b = _corner(vertices, triangles, other, 0), _corner(vertices, triangles, other, 1)
    c = _corner(vertices, triangles, other, 2)
    for i in range(3):
        p, q = _corner(vertices, triangles, this, i), _corner(vertices, triangles, this, i + 1)
        above, next_above = dot(minus(p, a), normal), dot(minus(q, a), normal)
        if abs(above) <= reach and distance(p, closest_on_face(p, a, b, c, normal)) <= reach:
            at = _add(points, at, p)
        elif above * next_above < 0:
            hit = plus_scaled(p, above / (above - next_above), minus(q, p))
            if (
                not (outside(hit, a, b, normal) or outside(hit, b, c, normal) or outside(hit, c, a, normal))
                and distance(q, closest_on_face(q, a, b, c, normal)) > reach
            ):
                at = _add(points, at, hit)
    return at


@inline
def _between_sides(
    vertices: Array, triangles: Array, one: int, two: int, reach: float, points: Array, at: int
) -> int:
    """Add the points where sides pass one another. Two that run together meet at their ends alone."""
    for i in range(3):
        p, q = _corner(vertices, triangles, one, i), _corner(vertices, triangles, one, i + 1)
        for j in range(3):
            a, b = _corner(vertices, triangles, two, j), _corner(vertices, triangles, two, j + 1)
            along, across, start = minus(q, p), minus(b, a), minus(a, p)
            normal = cross(along, across)
            size = dot(normal, normal)
            if size <= 0 or dot(start, normal) ** 2 > reach * reach * size:
                continue
            s, t = dot(cross(start, across), normal) / size, dot(cross(start, along), normal) / size
            if (
                0 < s < 1
                and 0 < t < 1
                and distance(p, closest_on_segment(p, a, b)) > reach
                and distance(q, closest_on_segment(q, a, b)) > reach
                and distance(a, closest_on_segment(a, p, q)) > reach
                and distance(b, closest_on_segment(b, p, q)) > reach
            ):
                at = _add(points, at, plus_scaled(p, s, along))
    return at


@inline
def _is_clear(vertices: Array, triangles: Array, normal: Vector, this: int, other: int, reach: float) -> bool:
    """Whether this face is all on one side of the other's plane."""
    origin, low, high = _corner(vertices, triangles, other, 0), np.inf, -np.inf
    for i in range(3):
        above = dot(minus(_corner(vertices, triangles, this, i), origin), normal)
        low, high = min(low, above), max(high, above)
    return low > reach or high < -reach


@inline
def _chain(
    points: Array, table: Array, first: int, last: int, normal: Vector, reach: float, keys: Array
) -> None:
    """Link one pair's points along their line, or round the polygon in which the faces coincide."""
    tail, head, middle, straight = row(points, first), row(points, first), (0.0, 0.0, 0.0), True
    for i in range(first, last):
        middle = plus_scaled(middle, 1 / (last - first), row(points, i))
        for j in range(first, i):
            if distance(row(points, i), row(points, j)) > distance(tail, head):
                tail, head = row(points, i), row(points, j)
    for i in range(first, last):
        straight &= distance(row(points, i), closest_on_segment(row(points, i), tail, head)) <= reach
    along = minus(head, tail)
    for i in range(first, last):
        arm = minus(row(points, i), middle)
        keys[i - first] = (
            dot(arm, along) if straight else atan2(dot(cross(along, arm), normal), dot(arm, along))
        )
    for i in range(last - first):
        following, lowest = i, i
        for j in range(last - first):
            lowest = j if keys[j] < keys[lowest] else lowest
            if keys[j] > keys[i] and (following == i or keys[j] < keys[following]):
                following = j
        table[first + i, 4] = (lowest if following == i and not straight else following) - i
        table[first + i, 5] = not straight


@kernel
def _meet(
    vertices: Array,
    triangles: Array,
    normals: Array,
    tolerance: Array,
    pairs: Array,
    points: Array,
    table: Array,
    keys: Array,
) -> tuple[int, int]:
    """List the points of pairs until there is no more room. Gives the numbers of pairs and of points."""
    filled = 0
    for k in range(len(pairs)):
        if filled + MOST_POINTS > len(points):
            return k, filled
        one, two = pairs[k, 0], pairs[k, 1]
        reach, first, second = min(tolerance[one], tolerance[two]), row(normals, one), row(normals, two)
        if _is_clear(vertices, triangles, second, one, two, reach) or _is_clear(
            vertices, triangles, first, two, one, reach
        ):
            continue
        end = _against(vertices, triangles, second, one, two, reach, points, filled)
        end = _against(vertices, triangles, first, two, one, reach, points, end)
        end, new = _between_sides(vertices, triangles, one, two, reach, points, end), False
        for n in range(filled, end):
            here = _place(vertices, triangles, one, row(points, n), reach)
            there = _place(vertices, triangles, two, row(points, n), reach)
            table[n, 0], table[n, 1], table[n, 2], table[n, 3] = one, two, here, there
            new |= not _is_shared(triangles, one, here, two, there)
        if new:
            _chain(points, table, filled, end, first, reach, keys)
            filled = end
    return len(pairs), filled
