"""The Green's function of wires, and its integrals along one segment for eight points at a time.

Between points a distance d apart on axes of radii a and b, with k = β − jα,

    G = exp(−αρ) (cos βd / ρ − j sin βd / d) / 4π,   ρ = AGM(√(d² + (a + b)²), √(d² + (a − b)²)).

1/ρ is the mean of 1/R over two coaxial rings, which is √(d² + a²) for a point of a surface, where b = 0.
It is positive definite however the wires run, and the part that radiates is exactly the filament's.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline
from ...core.limits import HIGHEST_ORDER
from ...core.simd import LANES, Lanes, lane, load, splat, sqrt, store, where_less
from ...core.simd_math import cos_sin_of_turns, dot, exp, exp_minus, log, minus, plus_scaled
from ..quadrature import MOST_NODES

# Where the moments of G, of g = ∇G / (r − r′) and of t g begin: [degree, real or imaginary, LANES] each.
PLAIN, SLOPE, LEVER, MOMENTS = (n * (HIGHEST_ORDER + 1) * 2 * LANES for n in range(4))
# Closer than this many of its lengths, a segment's points are graded toward each field point.
GRADED_WITHIN = 0.31
# Beyond this many radii, ρ² = d² + a² + b² to a part in a million.
RINGS_WITHIN = 30.0
# The logarithm of two rings that coincide is resolved to this share of their radius, and nothing to less
# than this share of the segment.
FINEST_OF_RADIUS, FINEST_OF_LENGTH = 0.01, 1e-6
# An exacting formulation multiplies the tolerances by this.
EXACTING = 1e-5
# The scale of bubble m, P_m − P_(m−2), that gives its slope the same norm as that of t.
BUBBLE_SCALE = np.array([0.0, 0.0, *(0.5 / (2 * m - 1) ** 0.5 for m in range(2, HIGHEST_ORDER + 1))])
_RECURRENCE = np.array([((2 * n + 1) / (n + 1), n / (n + 1)) for n in range(HIGHEST_ORDER + 1)])


@inline
def next_legendre(degree: int, x: Lanes, current: Lanes, previous: Lanes) -> Lanes:
    """(P_(n+1), P_n) from P_n and P_(n−1)."""
    return _RECURRENCE[degree, 0] * x * current - _RECURRENCE[degree, 1] * previous, current


@inline
def field_degree(phase: float, ellipse: float, tolerance: float) -> int:
    """The first degree that can be left out of a field over an interval, if its phase changes by ± `phase`
    and its nearest pole lies on the Bernstein ellipse of this parameter."""
    degree, wave, pole, bound = 1, phase, ellipse * tolerance, tolerance
    while (wave > bound or pole < 1) and degree < MOST_NODES:
        degree += 1
        wave, bound, pole = wave * phase / 2, bound * degree, pole * ellipse
    return degree


@inline
def cone(cones: Array, segment: int) -> Lanes:
    """A row of `cones` as its start, its axis from start to end, its first radius and the rise of that."""
    start = (cones[segment, 0], cones[segment, 1], cones[segment, 2])
    axis = (cones[segment, 3], cones[segment, 4], cones[segment, 5])
    return start, axis, cones[segment, 6], cones[segment, 7]


@inline
def nearest_on_axis(source: Lanes, point: Lanes) -> tuple[float, float]:
    """The nearest t to one point, and the square of the distance to there."""
    arm, axis = minus(point, source[0]), source[1]
    t = min(max(dot(arm, axis) / dot(axis, axis), 0.0), 1.0)
    miss = plus_scaled(arm, -t, axis)
    return t, dot(miss, miss)


@inline
def nearest_in_lanes(arm: Lanes, axis: Lanes) -> Lanes:
    """The same for eight points, given from the segment's start."""
    t = dot(arm, axis) * (1 / dot(axis, axis))
    t = where_less(t, 0.0, 0.0, where_less(t, 1.0, t, 1.0))
    miss = plus_scaled(arm, 0.0 - t, axis)
    return t, dot(miss, miss)


@inline
def _least(x: Lanes) -> float:
    least = lane(x, 0)
    for n in range(1, LANES):
        least = min(least, lane(x, n))
    return least


@inline
def _green(square: Lanes, a: Lanes, b: Lanes, k: complex, rings: bool, gradient: bool) -> Lanes:
    """4π G and 4π g as real and imaginary parts, at d² = `square`. The gradient is not for rings."""
    if rings:
        high, low = sqrt(square + (a + b) * (a + b)), sqrt(square + (a - b) * (a - b))
        for _ in range(4):
            high, low = 0.5 * (high + low), sqrt(high * low)
        rho = 0.5 * (high + low)
    else:
        rho = sqrt(square + a * a + b * b)
    distance = sqrt(square + 1e-14 * rho * rho)
    both = 1.0 / (rho * distance)
    over_rho, over_distance = both * distance, both * rho
    cosine, sine = cos_sin_of_turns(distance * (k.real / (2 * math.pi)))
    real, imag = cosine * over_rho, (0.0 - sine) * over_distance
    slope_real, slope_imag = real, imag
    if gradient:
        slope_real = (k.real * imag + (k.imag - over_rho) * real) * over_rho
        slope_imag = k.imag * imag * over_rho - (k.real * cosine + imag) * over_distance * over_distance
    if k.imag != 0:
        decay = exp_minus(-k.imag * rho)
        return real * decay, imag * decay, slope_real * decay, slope_imag * decay
    return real, imag, slope_real, slope_imag


@inline
def _add(moments: Array, at: int, factor: Lanes, real: Lanes, imag: Lanes) -> None:
    store(moments, at, load(moments, at) + factor * real)
    store(moments, at + LANES, load(moments, at + LANES) + factor * imag)


@inline
def integrate_segment(
    source: Lanes,
    order: int,
    points: Lanes,
    radius: Lanes,
    k: complex,
    tolerance: float,
    gradient: bool,
    gauss: Array,
    moments: Array,
) -> None:
    """Write ∫ P_n(2t − 1) G dt for n up to `order`, and with `gradient` those of g and t g, to `moments`.

    The eight `points` lie on axes of this `radius`. Close ones take a sinh substitution on either side
    of the nearest t.
    """
    start, axis, first_radius, rise = source
    arm, length, zero = minus(points, start), math.sqrt(dot(axis, axis)), splat(0.0, moments)
    foot, square = nearest_in_lanes(arm, axis)
    own = first_radius + rise * foot
    floor = FINEST_OF_RADIUS * where_less(own, length, own, length) + FINEST_OF_LENGTH * length
    height = sqrt(square + (own - radius) * (own - radius) + floor * floor) * (1 / length)
    closest, phase = _least(height), (k.real - k.imag) * length / 2
    rings = not gradient and _least(square - RINGS_WITHIN**2 * own * radius) < 0
    graded = closest < GRADED_WITHIN
    for part in range(3 if gradient else 1):
        for n in range(2 * order + 2):
            store(moments, part * SLOPE + n * LANES, zero)
    for side in range(2 if graded else 1):
        spread = zero
        if graded:
            reach = (foot if side else 1.0 - foot) / height
            spread = log(reach + sqrt(reach * reach + 1.0))
            widest = -_least(0.0 - spread)
            count = int(4 + order / 2 + phase + 1.5 * widest) if widest > 1e-9 else 0
        else:
            ellipse = 2 * closest + math.sqrt(4 * closest * closest + 1)
            count = max((order + field_degree(phase, ellipse, tolerance) + 1) // 2, 2)
        count = min(count, MOST_NODES)
        for node in range(count):
            t, weight = zero + gauss[count, 0, node], zero + gauss[count, 1, node] * (1 / (4 * math.pi))
            if graded:
                rising = exp(spread * t)
                falling = 1.0 / rising
                t = foot + (0.5 - side) * height * (rising - falling)
                weight *= 0.5 * height * spread * (rising + falling)
            span = plus_scaled(arm, 0.0 - t, axis)
            green = _green(dot(span, span), first_radius + rise * t, radius, k, rings, gradient)
            x, legendre, previous = t + t - 1.0, weight, zero
            for n in range(order + 1):
                at = 2 * LANES * n
                _add(moments, PLAIN + at, legendre, green[0], green[1])
                if gradient:
                    _add(moments, SLOPE + at, legendre, green[2], green[3])
                    _add(moments, LEVER + at, legendre * t, green[2], green[3])
                legendre, previous = next_legendre(n, x, legendre, previous)


@inline
def current_terms(local: int) -> tuple[int, float, int, float]:
    """A function as two Legendre polynomials: the degree and the factor of each."""
    if local < 2:
        return 0, 0.5, 1, local - 0.5
    return local - 2, -BUBBLE_SCALE[local], local, BUBBLE_SCALE[local]


@inline
def charge_term(local: int) -> tuple[int, float]:
    """A function's derivative by t as one Legendre polynomial: its degree and its factor."""
    if local < 2:
        return 0, 2.0 * local - 1.0
    return local - 1, (4 * local - 2) * BUBBLE_SCALE[local]


@inline
def of_current(moments: Array, part: int, local: int) -> Lanes:
    """One part of the moments for a function's current, as real and imaginary vectors."""
    low, a, high, b = current_terms(local)
    low, high = part + 2 * LANES * low, part + 2 * LANES * high
    return (
        a * load(moments, low) + b * load(moments, high),
        a * load(moments, low + LANES) + b * load(moments, high + LANES),
    )


@inline
def of_charge(moments: Array, part: int, local: int) -> Lanes:
    """The same for its derivative by t."""
    degree, factor = charge_term(local)
    at = part + 2 * LANES * degree
    return factor * load(moments, at), factor * load(moments, at + LANES)


@inline
def times(factor: complex, value: Lanes) -> Lanes:
    """A complex scalar times a pair of real and imaginary vectors."""
    return factor.real * value[0] - factor.imag * value[1], factor.real * value[1] + factor.imag * value[0]
