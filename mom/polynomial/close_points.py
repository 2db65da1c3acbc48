"""The moments of the kernels against Legendre polynomials over a patch, for a test point on it or close."""

from math import sqrt

import numpy as np

from ...core.arrays import Array
from ...core.kernels import bare_kernel, inline
from ...core.limits import HIGHEST_ORDER
from ...core.simd import LANES, Lanes, load, splat, store, totals
from ...core.simd_math import cross, dot
from .green import MOST_TERMS, Equation, charge_terms, store_terms, term_count, tester_of
from .singular import MOST_POINTS, principal_value, surface_point

# A batch of polar points has these vectors: its terms, the Legendre polynomials of u′ and of v′, and four
# products of those. So many batches stay in the first-level cache.
IN_U, IN_V = MOST_TERMS, MOST_TERMS + HIGHEST_ORDER + 1
PRODUCTS = IN_V + HIGHEST_ORDER + 1
BATCH, BATCHES_AT_ONCE = (PRODUCTS + 5) * LANES, 24
# The batches are followed by the sums, as vectors of four moments of two terms.
SUMS = BATCH * BATCHES_AT_ONCE
MOST_MOMENTS = (HIGHEST_ORDER + 1) ** 2
FACTORS = SUMS + (MOST_MOMENTS + 3) * MOST_TERMS
_RECURRENCE = np.array([((2 * n + 1) / (n + 1), n / (n + 1)) for n in range(HIGHEST_ORDER + 1)])


@inline
def moment_count(kind: Array) -> int:
    return (kind[1] + 1) * (kind[1] + 2) // 2 if kind[0] else (kind[1] + 1) * (kind[2] + 1)


@inline
def _legendre(x: Lanes, order: int, out: Array, base: int) -> None:
    previous, current = 0.0 * x, 0.0 * x + 1.0
    for n in range(order + 1):
        store(out, base + n * LANES, current)
        previous, current = current, _RECURRENCE[n, 0] * x * current - _RECURRENCE[n, 1] * previous


@bare_kernel
def _add_batches(factors: Array, batches: int, kind: Array, terms: int) -> None:
    i, j, sums, zero = 0, 0, SUMS, splat(0.0, factors)
    for _ in range(0, moment_count(kind), 4):
        for product in range(PRODUCTS * LANES, (PRODUCTS + 4) * LANES, LANES):
            in_u, in_v = (IN_U + min(i, kind[1])) * LANES, (IN_V + j) * LANES
            for at in range(0, batches * BATCH, BATCH):
                store(factors, at + product, load(factors, at + in_u) * load(factors, at + in_v))
            i, j = (i, j + 1) if j < kind[2] - i * kind[0] else (i + 1, 0)
        for term in range(0, terms * LANES, 2 * LANES):
            a = b = c = d = e = f = g = h = zero
            for at in range(0, batches * BATCH, BATCH):
                x, y, n = load(factors, at + term), load(factors, at + term + LANES), at + PRODUCTS * LANES
                p, q = load(factors, n), load(factors, n + LANES)
                r, s = load(factors, n + 2 * LANES), load(factors, n + 3 * LANES)
                a, b, c, d = a + p * x, b + p * y, c + q * x, d + q * y
                e, f, g, h = e + r * x, f + r * y, g + s * x, h + s * y
            store(factors, sums, load(factors, sums) + totals((a, b, c, d, e, f, g, h)))
            sums += LANES


@bare_kernel
def polar_moments(
    frame: Lanes, shape: Array, kind: Array, equation: Equation, polar: Array, count: int, factors: Array
) -> None:
    """Sum each term times P_i(u′) P_j(v′) over the `polar` rule, for the test point with this `frame`."""
    terms, per_wave = term_count(equation), 1j / equation.k
    for at in range(SUMS, SUMS + (moment_count(kind) + 3) // 4 * 4 * terms):
        factors[at] = 0
    spread = (_spread(frame[0], polar), _spread(frame[1], polar), _spread(frame[2], polar))
    tester = tester_of(spread, equation)
    for first in range(0, count, BATCHES_AT_ONCE * LANES):
        batches = min(BATCHES_AT_ONCE, (count - first) // LANES)
        for batch in range(batches):
            at, base = first + batch * LANES, batch * BATCH
            u, v, weight = load(polar, at), load(polar, MOST_POINTS + at), load(polar, 2 * MOST_POINTS + at)
            store_terms(tester, surface_point(shape, u, v), equation, per_wave, weight, factors, base)
            _legendre(u, kind[1], factors, base + IN_U * LANES)
            _legendre(v, kind[2], factors, base + IN_V * LANES)
        _add_batches(factors, batches, kind, terms)


@inline
def _spread(vector: Lanes, like: Array) -> Lanes:
    return splat(vector[0], like), splat(vector[1], like), splat(vector[2], like)


@bare_kernel
def add_deltas(
    frame: Lanes,
    apex: Lanes,
    kind: Array,
    equation: Equation,
    reach: float,
    polar: Array,
    count: int,
    factors: Array,
) -> None:
    """Add what a point has on its own patch: A's β J / 2, B's α n × J / 2, and what the polar rule misses
    of the principal value of the charge's field."""
    tangents, terms, stride = (frame[1], frame[2]), term_count(equation), 4 * equation.operators
    normal = cross(tangents[0], tangents[1])
    area = sqrt(dot(normal, normal))
    for at in range(terms * LANES):
        factors[at] = 0
    for there in range(2):
        for here in range(2):
            at = (stride * there + 2 * here) * LANES
            factors[at] = equation.beta / 2 * dot(tangents[here], tangents[there]) / area
            if equation.operators == 2:
                factors[at + 4 * LANES] = (here - there) * equation.alpha * equation.facing / 2
    if charge_terms(equation) > 2:
        missed = principal_value(kind[0] != 0, apex, tangents, reach, polar, count)
        factor = -1j * equation.beta * equation.facing / (4 * np.pi * equation.k * area)
        for here in range(2):
            value, at = factor * dot(cross(tangents[here], normal), missed), (16 + 2 * here) * LANES
            factors[at], factors[at + LANES] = value.real, value.imag
    _legendre(splat(apex[0], polar), kind[1], factors, IN_U * LANES)
    _legendre(splat(apex[1], polar), kind[2], factors, IN_V * LANES)
    _add_batches(factors, 1, kind, terms)


@inline
def copy_moments(factors: Array, kind: Array, terms: int, out: Array, base: int) -> None:
    """Write the sums into one lane of the vectors [moments, terms] from `base` on."""
    for moment in range(moment_count(kind)):
        at = SUMS + (moment >> 2) * 4 * terms + 2 * (moment & 3)
        for term in range(0, terms, 2):
            place = base + (moment * terms + term) * LANES
            out[place], out[place + LANES] = factors[at + 4 * term], factors[at + 4 * term + 1]
