"""The Galerkin block of two patches.

The Green's function is evaluated once per pair of points, and folded with the tangents into kernels K
between the reference components. The block is then Φᵀ K Φ′, by gemm. Test points that lie close to the
source take a rule of their own, whose moments against Legendre polynomials stand in for their rows of K.
"""

from math import pi
from math import sqrt as scalar_sqrt
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.kernels import inline, kernel
from ..core.simd import LANES, Lanes, lane, load, splat, sqrt, store, where_less
from ..core.simd_math import cos_sin_of_turns, cross, dot, minus, row, scaled, total
from .patch_rules import MIDDLE_GAP, Tables
from .patch_singular import MOST_POINTS, nearest_point, polar_rule, surface_point
from .reference_functions import HIGHEST_ORDER

# Real numbers per pair of points: K for (u or v, u′ or v′), and then for the divergences, all complex.
TERMS = 10
# A point's record is four 3-vectors: r, r_u, r_v, and its leaf cell in the tree.
RECORD = 12


class Scratch(NamedTuple):
    """Work space for the largest pair of patches in some tables."""

    tests: Array
    sources: Array
    vectors: Array
    charges: Array
    vector_moments: Array
    charge_moments: Array
    halfway: Array
    extra: Array
    polar: Array
    sums: Array
    legendre: Array
    block: Array

    @classmethod
    def for_tables(cls, tables: Tables) -> "Scratch":
        points, functions, terms = (
            tables.layout[:, 1].max(),
            tables.kinds[:, 3].max(),
            (HIGHEST_ORDER + 1) ** 2,
        )
        pairs = (8 * points**2, 2 * points**2, 8 * points * terms, 2 * points * terms)
        sizes = (RECORD * points, RECORD * points, *pairs, 6 * points * functions, 6 * points * functions)
        rest = (3 * MOST_POINTS, terms * TERMS * LANES, 2 * (HIGHEST_ORDER + 1) * LANES, 2 * functions**2)
        return cls(*(np.zeros(size) for size in (*sizes, *rest)))


@inline
def _three(records: Array, width: int, field: int, at: int) -> Lanes:
    at += 3 * field * width
    return load(records, at), load(records, at + width), load(records, at + 2 * width)


@inline
def _one(records: Array, width: int, field: int, at: int) -> Lanes:
    at += 3 * field * width
    return records[at], records[at + width], records[at + 2 * width]


@kernel
def locate(shape: Array, data: Array, layout: Array, records: Array) -> None:
    """Write r, r_u and r_v at the points of a rule."""
    width = layout[1]
    for at in range(0, width, LANES):
        frame = surface_point(shape, load(data, layout[2] + at), load(data, layout[2] + width + at))
        for field in range(3):
            for axis in range(3):
                store(records, (3 * field + axis) * width + at, frame[field][axis])


@inline
def _tester(records: Array, width: int, at: int, beta: float) -> Lanes:
    """A test point's r, its tangents, and β (tangent × n)."""
    along_u, along_v = _one(records, width, 1, at), _one(records, width, 2, at)
    normal = cross(along_u, along_v)
    normal = scaled(beta / scalar_sqrt(dot(normal, normal)), normal)
    return _one(records, width, 0, at), along_u, along_v, cross(along_u, normal), cross(along_v, normal)


@inline
def _terms(tester: Lanes, source: Lanes, k: float, alpha: float, weight: Lanes, dyadic: bool) -> Lanes:
    """α jk G a · a′ − β (a × n) · (∇G × a′) for each pair of tangents, and −α j G / k, times the weight.

    `dyadic` puts the derivatives on G instead, as the tree does, and leaves nothing for the divergences.
    """
    span = minus(tester[0], source[0])
    distance = sqrt(dot(span, span) + 1e-200)
    inverse = where_less(0.0, weight, 1.0 / distance, 0.0)
    cosine, sine = cos_sin_of_turns(distance * (k / (2 * pi)))
    size = weight * inverse * (1 / (4 * pi))
    real, imag = size * cosine, (0.0 - size) * sine
    plain = (-alpha * k * imag, alpha * k * real)
    curl = ((real * inverse - k * imag) * inverse, (imag * inverse + k * real) * inverse)
    radial, charge = (0.0 * real, 0.0 * real), (alpha / k * imag, -alpha / k * real)
    if dyadic:
        static = (-alpha / k * curl[1], alpha / k * curl[0])
        radial = (
            (3.0 * static[0] - plain[0]) * inverse * inverse,
            (3.0 * static[1] - plain[1]) * inverse * inverse,
        )
        plain = (plain[0] - static[0], plain[1] - static[1])
    uu = _term(tester[1], tester[3], source[1], span, plain, curl, radial, dyadic)
    uv = _term(tester[1], tester[3], source[2], span, plain, curl, radial, dyadic)
    vu = _term(tester[2], tester[4], source[1], span, plain, curl, radial, dyadic)
    return uu + uv + vu + _term(tester[2], tester[4], source[2], span, plain, curl, radial, dyadic) + charge


@inline
def _term(
    tangent: Lanes,
    twisted: Lanes,
    other: Lanes,
    span: Lanes,
    plain: Lanes,
    curl: Lanes,
    radial: Lanes,
    dyadic: bool,
) -> Lanes:
    parallel, turning = dot(tangent, other), dot(twisted, cross(span, other))
    real, imag = plain[0] * parallel + curl[0] * turning, plain[1] * parallel + curl[1] * turning
    if dyadic:
        along = dot(tangent, span) * dot(other, span)
        real, imag = real + radial[0] * along, imag + radial[1] * along
    return real, imag


@inline
def _place(term: int, point: int, points: int, width: int) -> int:
    """Where a term's row begins among the vector kernels [test component, point, part, source
    component, width]."""
    return (((term >> 2) * points + point) * 4 + 2 * (term & 1) + (term >> 1 & 1)) * width


@inline
def _legendre(x: Lanes, order: int, out: Array, base: int) -> None:
    previous, current = 0.0 * x, 0.0 * x + 1.0
    for n in range(order + 1):
        store(out, base + n * LANES, current)
        previous, current = current, (2 * n + 1) / (n + 1) * x * current - n / (n + 1) * previous


@kernel
def _close_moments(
    tester: Lanes, shape: Array, kind: Array, count: int, k: float, alpha: float, scratch: Scratch
) -> None:
    """sums[(i, j), term] = Σ weight · term · P_i(u′) P_j(v′) over the polar rule, lane by lane."""
    polar, sums, legendre, second = scratch.polar, scratch.sums, scratch.legendre, (HIGHEST_ORDER + 1) * LANES
    for at in range(0, (kind[1] + 1) * (kind[2] + 1) * TERMS * LANES, LANES):
        store(sums, at, splat(0.0, sums))
    for at in range(0, count, LANES):
        u, v = load(polar, at), load(polar, MOST_POINTS + at)
        terms = _terms(tester, surface_point(shape, u, v), k, alpha, load(polar, 2 * MOST_POINTS + at), False)
        _legendre(u, kind[1], legendre, 0)
        _legendre(v, kind[2], legendre, second)
        for i in range(kind[1] + 1):
            for j in range(kind[2] + 1 - i * kind[0]):
                product = load(legendre, i * LANES) * load(legendre, second + j * LANES)
                base = (i * (kind[2] + 1) + j) * TERMS * LANES
                for term in range(TERMS):
                    store(sums, base + term * LANES, load(sums, base + term * LANES) + product * terms[term])


@inline
def _add_identity(tester: Lanes, apex: Lanes, kind: Array, beta: float, scratch: Scratch) -> None:
    """The MFIE's J/2, which is a delta at the test point."""
    legendre, second, normal = scratch.legendre, (HIGHEST_ORDER + 1) * LANES, cross(tester[1], tester[2])
    _legendre(splat(apex[0], legendre), kind[1], legendre, 0)
    _legendre(splat(apex[1], legendre), kind[2], legendre, second)
    for term in range(0, 8, 2):
        metric = dot(tester[1 + (term >> 2)], tester[1 + (term >> 1 & 1)]) / scalar_sqrt(dot(normal, normal))
        for i in range(kind[1] + 1):
            for j in range(kind[2] + 1):
                at = ((i * (kind[2] + 1) + j) * TERMS + term) * LANES
                scratch.sums[at] += beta / 2 * metric * legendre[i * LANES] * legendre[second + j * LANES]


@kernel
def _gemm(
    left: Array, rows: int, inner: int, right: Array, columns: int, out: Array, transposed: bool
) -> None:
    """out = left right, or leftᵀ right, on the starts of flat arrays."""
    right_matrix, result = (
        right[: inner * columns].reshape(inner, columns),
        out[: rows * columns].reshape(rows, columns),
    )
    if transposed:
        np.dot(left[: rows * inner].reshape(inner, rows).T, right_matrix, result)
    else:
        np.dot(left[: rows * inner].reshape(rows, inner), right_matrix, result)


@kernel
def pair_block(
    patches: Lanes,
    tables: Tables,
    pair: Lanes,
    rules: Lanes,
    k: float,
    weights: Lanes,
    dyadic: bool,
    scratch: Scratch,
) -> None:
    """scratch.block [test functions, part, source functions] for the (test, source) `pair` and its `rules`,
    whose points are already in the scratch records. With `dyadic`, it holds what the tree computes: the
    points whose leaves do not touch.
    """
    shapes, spheres, effort, gauss = patches
    (test, source), (alpha, beta), data = pair, weights, tables.data
    test_layout, source_layout, kind = tables.layout[rules[0]], tables.layout[rules[1]], tables.kinds[source]
    points, width, terms_count = test_layout[1], source_layout[1], (kind[1] + 1) * (kind[2] + 1)
    tests, sources, any_close = scratch.tests, scratch.sources, False
    for point in range(points):
        tester = _tester(tests, points, point, beta)
        arm = minus(tester[0], row(spheres, source))
        close = (
            not dyadic
            and point < test_layout[0]
            and dot(arm, arm) < ((1 + MIDDLE_GAP) * spheres[source, 3]) ** 2
        )
        for at in range(0, width, LANES):
            weight = splat(0.0 if close or point >= test_layout[0] else 1.0, data)
            if dyadic:
                apart = minus(_one(tests, points, 3, point), _three(sources, width, 3, at))
                weight = where_less(dot(apart, apart), 3.5, 0.0, weight)
            frame = (
                _three(sources, width, 0, at),
                _three(sources, width, 1, at),
                _three(sources, width, 2, at),
            )
            terms = _terms(tester, frame, k, alpha, weight, dyadic)
            for term in range(8):
                store(scratch.vectors, _place(term, point, points, width) + at, terms[term])
            store(scratch.charges, 2 * point * width + at, terms[8])
            store(scratch.charges, (2 * point + 1) * width + at, terms[9])
        if not close:
            continue
        if not any_close:
            any_close = True
            scratch.vector_moments[: 8 * points * terms_count] = 0
            scratch.charge_moments[: 2 * points * terms_count] = 0
        apex = (data[test_layout[2] + point], data[test_layout[2] + points + point])
        if test != source:
            apex = nearest_point(shapes[source], kind[0] != 0, tester[0])
        count = polar_rule(
            shapes[source],
            kind[0] != 0,
            tester[0],
            apex,
            effort[source, 0],
            effort[source, 1],
            gauss,
            scratch.polar,
        )
        _close_moments(tester, shapes[source], kind, count, k, alpha, scratch)
        if test == source:
            _add_identity(tester, apex, kind, beta, scratch)
        for m in range(terms_count):
            for term in range(TERMS):
                moment = lane(total(load(scratch.sums, (m * TERMS + term) * LANES)), 0)
                if term < 8:
                    scratch.vector_moments[_place(term, point, points, terms_count) + m] = moment
                else:
                    scratch.charge_moments[(2 * point + term - 8) * terms_count + m] = moment

    functions, halfway, extra = kind[3], scratch.halfway, scratch.extra
    split, table, components = 4 * points * functions, data[source_layout[3] :], 2 if dyadic else 3
    _gemm(scratch.vectors, 4 * points, 2 * width, table, functions, halfway, False)
    if not dyadic:
        _gemm(
            scratch.charges,
            2 * points,
            width,
            table[2 * width * functions :],
            functions,
            halfway[split:],
            False,
        )
    if any_close:
        table = data[kind[4] :]
        _gemm(scratch.vector_moments, 4 * points, 2 * terms_count, table, functions, extra, False)
        _gemm(
            scratch.charge_moments,
            2 * points,
            terms_count,
            table[2 * terms_count * functions :],
            functions,
            extra[split:],
            False,
        )
        for at in range(6 * points * functions):
            halfway[at] += extra[at]
    _gemm(
        data[test_layout[3] :],
        tables.kinds[test, 3],
        components * points,
        halfway,
        2 * functions,
        scratch.block,
        True,
    )
