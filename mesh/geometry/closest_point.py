"""The nearest point of a segment or a triangle, for kernels. Vectors are tuples, which live in registers."""

import math

from ...core.kernels import inline
from ...core.simd_math import cross, dot, minus, plus_scaled

Vector = tuple[float, float, float]


@inline
def distance(a: Vector, b: Vector) -> float:
    gap = minus(a, b)
    return math.sqrt(dot(gap, gap))


@inline
def closest_on_segment(point: Vector, a: Vector, b: Vector) -> Vector:
    along = minus(b, a)
    return plus_scaled(
        a, min(max(dot(minus(point, a), along) / (dot(along, along) + 1e-300), 0.0), 1.0), along
    )


@inline
def outside(point: Vector, a: Vector, b: Vector, normal: Vector) -> bool:
    """Whether a point is beyond the side from a to b of a face with this normal."""
    return dot(cross(minus(b, a), minus(point, a)), normal) <= 0


@inline
def closest_on_face(point: Vector, a: Vector, b: Vector, c: Vector, normal: Vector) -> Vector:
    """The nearest point of a triangle with a unit normal. With a zero normal, that of its three sides."""
    best, least = plus_scaled(point, -dot(minus(point, a), normal), normal), math.inf
    for _ in range(3):
        if outside(point, a, b, normal):
            candidate = closest_on_segment(point, a, b)
            gap = distance(point, candidate)
            if gap < least:
                best, least = candidate, gap
        a, b, c = b, c, a
    return best
