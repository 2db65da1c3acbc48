"""Closed forms for the singular part of the Green's function, S = 1/R − k²R/2, over a flat triangle."""

from math import sqrt as scalar_sqrt

from ...core.kernels import inline
from ...core.simd import Lanes, splat, sqrt, where_less
from ...core.simd_math import arctan2, cross, dot, log, minus, plus_scaled, scaled


@inline
def frame(corners: Lanes) -> Lanes:
    """(unit normal, area) of a triangle given as three points."""
    doubled = cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]))
    size = scalar_sqrt(dot(doubled, doubled))
    return scaled(1 / size, doubled), size / 2


@inline
def side_frame(tail: Lanes, head: Lanes, normal: Lanes) -> Lanes:
    """(unit tangent, outward unit normal in the plane, length) of one side."""
    span = minus(head, tail)
    length = scalar_sqrt(dot(span, span))
    tangent = scaled(1 / length, span)
    return tangent, cross(tangent, normal), length


@inline
def singular_means(
    r: Lanes, corners: Lanes, normal: Lanes, area: float, sides: Lanes, half_square: float
) -> Lanes:
    """Means of S, r′S and ∇S over a triangle centred on the origin, seen from eight points r, with
    `half_square` for k²/2.

    Gauss's theorem in the plane turns each into integrals of 1/R, R and R³ along the sides, and the
    solid angle. Side i runs from corner i to the next.
    """
    height = dot(r, normal)
    arms = (minus(corners[0], r), minus(corners[1], r), minus(corners[2], r))
    far = (sqrt(dot(arms[0], arms[0])), sqrt(dot(arms[1], arms[1])), sqrt(dot(arms[2], arms[2])))
    solid_angle = 2.0 * arctan2(
        2 * area * height,
        far[0] * far[1] * far[2]
        + dot(arms[0], arms[1]) * far[2]
        + dot(arms[1], arms[2]) * far[0]
        + dot(arms[2], arms[0]) * far[1],
    )
    zero = splat(0.0, height)
    inverse, linear = zero - height * solid_angle, zero
    first, gradient = (zero, zero, zero), (zero, zero, zero)
    for side in range(3):
        tangent, outward, length = sides[side]
        tail, head = far[side], far[(side + 1) % 3]
        behind, inside = dot(arms[side], tangent), dot(arms[side], outward)
        ahead = behind + length
        offset = inside * inside + height * height
        # The detour through r vanishes on the side itself, where rounding could make it negative.
        detour = tail + head - length
        line_inverse = log((detour + 2 * length) / where_less(detour, 1e-16 * length, 1e-16 * length, detour))
        line_linear = 0.5 * (ahead * head - behind * tail + offset * line_inverse)
        line_cubic = 0.25 * (
            ahead * head * head * head - behind * tail * tail * tail + 3.0 * offset * line_linear
        )
        inverse += inside * line_inverse
        linear += inside * line_linear
        first = plus_scaled(first, line_linear - half_square / 3 * line_cubic, outward)
        gradient = plus_scaled(gradient, half_square * line_linear - line_inverse, outward)
    mean = inverse - half_square / 3 * (linear + height * height * inverse)
    first = plus_scaled(first, mean, plus_scaled(r, zero - height, normal))
    gradient = plus_scaled(gradient, zero - solid_angle - half_square * height * inverse, normal)
    return mean * (1 / area), scaled(1 / area, first), scaled(1 / area, gradient)
