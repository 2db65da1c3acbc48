"""Three-vectors as tuples, for kernels: they live in registers, where small arrays would be allocated."""

import math

from ...core.arrays import Array
from ...core.kernels import inline

Vector = tuple[float, float, float]


@inline
def row(array: Array, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def step(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def distance(a: Vector, b: Vector) -> float:
    gap = minus(a, b)
    return math.sqrt(dot(gap, gap))


@inline
def closest_on_segment(point: Vector, a: Vector, b: Vector) -> Vector:
    along = minus(b, a)
    return step(a, min(max(dot(minus(point, a), along) / (dot(along, along) + 1e-300), 0.0), 1.0), along)


@inline
def outside(point: Vector, a: Vector, b: Vector, normal: Vector) -> bool:
    """Whether a point is beyond the side from a to b of a face with this normal."""
    return dot(cross(minus(b, a), minus(point, a)), normal) <= 0


@inline
def closest_on_face(point: Vector, a: Vector, b: Vector, c: Vector, normal: Vector) -> Vector:
    """The nearest point of a triangle with a unit normal. With a zero normal, that of its three sides."""
    best, least = step(point, -dot(minus(point, a), normal), normal), math.inf
    for _ in range(3):
        if outside(point, a, b, normal):
            candidate = closest_on_segment(point, a, b)
            gap = distance(point, candidate)
            if gap < least:
                best, least = candidate, gap
        a, b, c = b, c, a
    return best
