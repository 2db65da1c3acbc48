"""A quadrature rule over a patch for a point on it or close to it.

The patch is cut into triangles that meet under the point. Along each ray, and along each side, a sinh
substitution moves the pole of 1/R away from the nodes, whatever the patch's shape and the point's height.
"""

from math import asinh, cosh, sinh, sqrt

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, lane, load, splat, store
from ...core.simd import sqrt as lanes_sqrt
from ...core.simd_math import cross, dot, exp, minus, plus_scaled, scaled, total
from ..quadrature import MOST_NODES

MOST_POINTS = 4 * MOST_NODES**2
# A point closer than this share of a ray or a side is resolved no further: its pole then weighs too little.
CLOSEST_ON_RAY, CLOSEST_ON_SIDE = 1e-6, 1e-4
NEWTON_STEPS = 12


@inline
def surface_point(shape: Array, u: Lanes, v: Lanes) -> Lanes:
    """(r, r_u, r_v) of the patch with monomial coefficients `shape`, by Horner's rule."""
    zero = (0.0 * u, 0.0 * u, 0.0 * u)
    r, along_u, along_v = zero, zero, zero
    for i in range(len(shape) - 1, -1, -1):
        line, slope = zero, zero
        for j in range(len(shape) - 1, -1, -1):
            slope = plus_scaled(line, v, slope)
            line = plus_scaled((shape[i, j, 0], shape[i, j, 1], shape[i, j, 2]), v, line)
        along_u, along_v, r = (
            plus_scaled(r, u, along_u),
            plus_scaled(slope, u, along_v),
            plus_scaled(line, u, r),
        )
    return r, along_u, along_v


@kernel
def locate_points(shapes: Array, patch: Array, uv: Array) -> Array:
    """[points, 3, 3]: r, r_u and r_v. A point comes out the same, bit for bit, whatever is beside it."""
    out = np.empty((len(patch), 3, 3))
    for n in range(len(patch)):
        frame = surface_point(shapes[patch[n]], uv[n, 0], uv[n, 1])
        for field in range(3):
            out[n, field, 0], out[n, field, 1], out[n, field, 2] = frame[field]
    return out


@inline
def _corner(triangle: bool, index: int) -> tuple[float, float]:
    index %= 3 if triangle else 4
    return (1.0 if index == 1 or (index == 2 and not triangle) else -1.0), (1.0 if index >= 2 else -1.0)


@inline
def _side(triangle: bool, side: int, u: float, v: float, along_u: Lanes, along_v: Lanes) -> Lanes:
    """A side's tail and span in reference coordinates, and both in space, seen flat from (u, v)."""
    tail, head = _corner(triangle, side), _corner(triangle, side + 1)
    span = (head[0] - tail[0], head[1] - tail[1])
    arm = plus_scaled(scaled(tail[0] - u, along_u), tail[1] - v, along_v)
    return tail, span, arm, plus_scaled(scaled(span[0], along_u), span[1], along_v)


@kernel
def nearest_point(shape: Array, triangle: bool, point: Lanes) -> tuple[float, float]:
    """The (u, v) nearest to a point, by Gauss–Newton steps that stay on the patch."""
    u = v = -1 / 3 if triangle else 0.0
    least, best_u, best_v = np.inf, u, v
    for _ in range(NEWTON_STEPS):
        r, along_u, along_v = surface_point(shape, u, v)
        miss = minus(point, r)
        if dot(miss, miss) >= least:
            u, v = (u + best_u) / 2, (v + best_v) / 2
            continue
        least, best_u, best_v = dot(miss, miss), u, v
        uu, uv, vv = dot(along_u, along_u), dot(along_u, along_v), dot(along_v, along_v)
        pull_u, pull_v, determinant = dot(miss, along_u), dot(miss, along_v), uu * vv - uv * uv
        u, v = u + (vv * pull_u - uv * pull_v) / determinant, v + (uu * pull_v - uv * pull_u) / determinant
        if not (min(u, v) >= -1 and (u + v <= 0 if triangle else max(u, v) <= 1)):
            closest = np.inf
            for side in range(3 if triangle else 4):
                tail, span, arm, edge = _side(triangle, side, best_u, best_v, along_u, along_v)
                foot = min(max(dot(minus(miss, arm), edge) / dot(edge, edge), 0.0), 1.0)
                left = minus(miss, plus_scaled(arm, foot, edge))
                if dot(left, left) < closest:
                    closest, u, v = dot(left, left), tail[0] + foot * span[0], tail[1] + foot * span[1]
        if ((u - best_u) ** 2 * uu + (v - best_v) ** 2 * vv) < 1e-4 * least:
            return u, v
    return best_u, best_v


@kernel
def polar_rule(
    shape: Array,
    triangle: bool,
    point: Lanes,
    apex: Lanes,
    degree: float,
    digits: float,
    gauss: Array,
    out: Array,
    reach: float = np.inf,
) -> int:
    """Write u, v and the weights to out [3, MOST_POINTS], and return their count, a multiple of LANES.

    `apex` is the nearest (u, v), and `degree` that of the smooth part of the integrand along a line. A
    kernel that decays is followed only so far as its `reach` past the nearest point.
    """
    u, v = apex
    r, along_u, along_v = surface_point(shape, u, v)
    miss = minus(point, r)
    height, count = sqrt(dot(miss, miss)), 0
    longest = sqrt(reach * (reach + 2 * height))
    for side in range(3 if triangle else 4):
        tail, span, arm, edge = _side(triangle, side, u, v, along_u, along_v)
        area = (tail[0] - u) * span[1] - (tail[1] - v) * span[0]
        if area < 1e-13:
            continue
        foot = -dot(arm, edge) / dot(edge, edge)
        across = plus_scaled(arm, foot, edge)
        width = max(sqrt((dot(across, across) + height * height) / dot(edge, edge)), CLOSEST_ON_SIDE)
        low, spread = asinh(-foot / width), asinh((1 - foot) / width) - asinh(-foot / width)
        angles = min(
            int(0.3 * degree * sqrt(1 + spread / 2) + digits * (0.4 + 0.12 * spread)) + 1, MOST_NODES
        )
        for n in range(angles):
            angle = low + spread * gauss[angles, 0, n]
            t, weight = foot + width * sinh(angle), area * width * cosh(angle) * spread * gauss[angles, 1, n]
            ray = plus_scaled(arm, t, edge)
            # On the patch itself the area element cancels the pole, and the ray needs no substitution.
            length = sqrt(dot(ray, ray))
            end = min(longest / length, 1.0)
            scale = end * 100.0 if height < 1e-10 * length else max(height / length, CLOSEST_ON_RAY * end)
            stretch = asinh(end / scale)
            nodes = 0.33 * degree * sqrt(1 + stretch / 2) + digits * (0.2 + 0.22 * stretch)
            radii = min((int(nodes) // LANES + 1) * LANES, MOST_NODES)
            for at in range(0, radii, LANES):
                rising = exp(stretch * load(gauss, 2 * MOST_NODES * radii + at))
                falling = 1.0 / rising
                radius = scale / 2 * (rising - falling)
                step = (rising + falling) * load(gauss, (2 * radii + 1) * MOST_NODES + at)
                store(out, count, u + radius * (tail[0] + t * span[0] - u))
                store(out, MOST_POINTS + count, v + radius * (tail[1] + t * span[1] - v))
                store(out, 2 * MOST_POINTS + count, weight * scale * stretch / 2 * radius * step)
                count += LANES
    return count


@kernel
def principal_value(
    triangle: bool, apex: Lanes, tangents: Lanes, reach: float, rule: Array, count: int
) -> Lanes:
    """The principal value of ∫ (r − r′) / R³ du′ dv′ over the flat patch that touches at `apex`, as far as
    `reach`, less what a polar rule makes of it. The former is ∫ dl / R round the rim, times its normal."""
    along_u, along_v = tangents
    zero = splat(0.0, rule)
    summed = (zero, zero, zero)
    for at in range(0, count, LANES):
        u, v = apex[0] - load(rule, at), apex[1] - load(rule, MOST_POINTS + at)
        span = plus_scaled(scaled(u, along_u), v, along_v)
        square = dot(span, span)
        summed = plus_scaled(summed, load(rule, 2 * MOST_POINTS + at) / (square * lanes_sqrt(square)), span)
    missed = (-lane(total(summed[0]), 0), -lane(total(summed[1]), 0), -lane(total(summed[2]), 0))
    normal = cross(along_u, along_v)
    for side in range(3 if triangle else 4):
        _, _, arm, edge = _side(triangle, side, apex[0], apex[1], along_u, along_v)
        length, behind = sqrt(dot(edge, edge)), dot(arm, edge)
        across = cross(arm, edge)
        offset = sqrt(dot(across, across))
        foot, half = -behind / length**2, sqrt(max(reach**2 - (offset / length) ** 2, 0.0)) / length
        low, high = min(max(foot - half, 0.0), 1.0), min(max(foot + half, 0.0), 1.0)
        line = asinh((behind + high * length**2) / offset) - asinh((behind + low * length**2) / offset)
        along = scaled(line / length, edge)
        # Beyond the reach, the rim is an arc.
        for t, sign in ((0.0, -1.0), (low, 1.0), (high, -1.0), (1.0, 1.0)):
            ray = plus_scaled(arm, t, edge)
            along = plus_scaled(along, sign / sqrt(dot(ray, ray)), ray)
        missed = plus_scaled(missed, 1 / dot(normal, normal), cross(along, normal))
    return missed
