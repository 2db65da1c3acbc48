"""The Galerkin block of two patches.

The Green's function is evaluated once per pair of points, and folded with the tangents into kernels K
between the reference components. The block is then Φᵀ K Φ′, by gemm. Test points that lie close to the
source take a rule of their own, whose moments against Legendre polynomials stand in for their rows of K.
"""

from math import sqrt as scalar_sqrt
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.limits import HIGHEST_ORDER
from ...core.simd import LANES, Lanes, is_complex, lane, load, splat, store, where_less
from ...core.simd_math import cross, dot, minus, row, scaled, total
from .green import TERMS, kernel_terms
from .rules import MIDDLE_GAP, Tables
from .singular import MOST_POINTS, nearest_point, polar_rule, principal_value, surface_point

# A point's record is four 3-vectors: r, r_u, r_v, and its leaf cell in the tree.
RECORD = 12
# A batch of polar points has these vectors: its terms, and the Legendre polynomials of u′ and of v′. So many
# batches stay in the first-level cache.
ALONG_U, ALONG_V, FACTORS = TERMS, TERMS + HIGHEST_ORDER + 1, TERMS + 2 * (HIGHEST_ORDER + 1)
BATCHES_AT_ONCE = 28


class Scratch(NamedTuple):
    """Work space for the largest pair of patches in some tables. Geometry and the Green's function are in
    double precision, and all that follows them is in the precision of the tables' functions."""

    tests: Array
    sources: Array
    polar: Array
    vectors: Array
    charges: Array
    vector_moments: Array
    charge_moments: Array
    halfway: Array
    extra: Array
    sums: Array
    factors: Array
    block: Array

    @classmethod
    def for_tables(cls, tables: Tables) -> "Scratch":
        points, functions = tables.layout[:, 1].max(), tables.kinds[:, 3].max()
        terms, halfway = (HIGHEST_ORDER + 1) ** 2, 8 * points * functions
        sizes = (8 * points**2, 4 * points**2, 8 * points * terms, 4 * points * terms, halfway, halfway)
        rest = (terms * TERMS, BATCHES_AT_ONCE * FACTORS * LANES, 2 * functions**2)
        doubles = (np.zeros(size) for size in (RECORD * points, RECORD * points, 3 * MOST_POINTS))
        return cls(*doubles, *(np.zeros(size, tables.functions.dtype) for size in (*sizes, *rest)))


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
def _tester(records: Array, width: int, at: int, alpha: float, beta: float, crossed: bool) -> Lanes:
    """A test point's r, its tangents a, and β a × n; or if `crossed`, r, β a × n, and −α a."""
    along_u, along_v = _one(records, width, 1, at), _one(records, width, 2, at)
    normal = cross(along_u, along_v)
    normal = scaled(beta / scalar_sqrt(dot(normal, normal)), normal)
    r, twisted_u, twisted_v = _one(records, width, 0, at), cross(along_u, normal), cross(along_v, normal)
    if crossed:
        return r, twisted_u, twisted_v, scaled(-alpha, along_u), scaled(-alpha, along_v)
    return r, along_u, along_v, twisted_u, twisted_v


@inline
def _place(term: int, point: int, points: int, width: int) -> int:
    """Where a term's row begins among the vector kernels [test component, point, part, source
    component, width]."""
    return (((term >> 2) * points + point) * 4 + 2 * (term & 1) + (term >> 1 & 1)) * width


@inline
def _charge_place(term: int, point: int, points: int, width: int) -> int:
    """The same among the kernels of the source's charge, [test component, point, part, width]."""
    return (((term >> 1) * points + point) * 2 + (term & 1)) * width


@inline
def _legendre(x: Lanes, order: int, out: Array, base: int) -> None:
    previous, current = 0.0 * x, 0.0 * x + 1.0
    for n in range(order + 1):
        store(out, base + n * LANES, current)
        previous, current = current, (2 * n + 1) / (n + 1) * x * current - n / (n + 1) * previous


@kernel
def _close_moments(
    tester: Lanes,
    shape: Array,
    kind: Array,
    count: int,
    k: complex,
    alpha: float,
    crossed: bool,
    scratch: Scratch,
) -> None:
    """sums[(i, j), term] = Σ weight · term · P_i(u′) P_j(v′) over the polar rule."""
    polar, sums, factors, step = scratch.polar, scratch.sums, scratch.factors, FACTORS * LANES
    sums[: (kind[1] + 1) * (kind[2] + 1) * TERMS] = 0
    for first in range(0, count, BATCHES_AT_ONCE * LANES):
        batches = min(BATCHES_AT_ONCE, (count - first) // LANES)
        for batch in range(batches):
            at = first + batch * LANES
            u, v, weight = load(polar, at), load(polar, MOST_POINTS + at), load(polar, 2 * MOST_POINTS + at)
            terms = kernel_terms(tester, surface_point(shape, u, v), k, alpha, weight, False, crossed)
            for term in range(TERMS):
                store(factors, batch * step + term * LANES, terms[term])
            _legendre(u, kind[1], factors, batch * step + ALONG_U * LANES)
            _legendre(v, kind[2], factors, batch * step + ALONG_V * LANES)
        for i in range(kind[1] + 1):
            for j in range(kind[2] + 1 - i * kind[0]):
                low = high = _five(splat(0.0, factors))
                for at in range(0, batches * step, step):
                    product = load(factors, at + (ALONG_U + i) * LANES) * load(
                        factors, at + (ALONG_V + j) * LANES
                    )
                    low, high = (
                        _add_five(low, product, factors, at),
                        _add_five(high, product, factors, at + 5 * LANES),
                    )
                base = (i * (kind[2] + 1) + j) * TERMS
                for term in range(5):
                    sums[base + term] += lane(total(low[term]), 0)
                    sums[base + 5 + term] += lane(total(high[term]), 0)
                for term in range(10, TERMS if is_complex(k) and crossed else 0):
                    last = splat(0.0, factors)
                    for at in range(0, batches * step, step):
                        u, v = (
                            load(factors, at + (ALONG_U + i) * LANES),
                            load(factors, at + (ALONG_V + j) * LANES),
                        )
                        last += u * v * load(factors, at + term * LANES)
                    sums[base + term] += lane(total(last), 0)


@inline
def _five(x: Lanes) -> Lanes:
    return x, x, x, x, x


@inline
def _add_five(sums: Lanes, factor: Lanes, data: Array, at: int) -> Lanes:
    return (
        sums[0] + factor * load(data, at),
        sums[1] + factor * load(data, at + LANES),
        sums[2] + factor * load(data, at + 2 * LANES),
        sums[3] + factor * load(data, at + 3 * LANES),
        sums[4] + factor * load(data, at + 4 * LANES),
    )


@inline
def _add_delta(term: int, value: float, apex: Lanes, kind: Array, scratch: Scratch) -> None:
    """Add a delta at the test point to one term's moments."""
    factors = scratch.factors
    _legendre(splat(apex[0], scratch.polar), kind[1], factors, ALONG_U * LANES)
    _legendre(splat(apex[1], scratch.polar), kind[2], factors, ALONG_V * LANES)
    for i in range(kind[1] + 1):
        for j in range(kind[2] + 1):
            product = factors[(ALONG_U + i) * LANES] * factors[(ALONG_V + j) * LANES]
            scratch.sums[(i * (kind[2] + 1) + j) * TERMS + term] += value * product


@inline
def _add_identity(tangents: Lanes, apex: Lanes, kind: Array, beta: float, scratch: Scratch) -> None:
    """The MFIE's J/2."""
    normal = cross(tangents[0], tangents[1])
    for term in range(0, 8, 2):
        metric = dot(tangents[term >> 2], tangents[term >> 1 & 1]) / scalar_sqrt(dot(normal, normal))
        _add_delta(term, beta / 2 * metric, apex, kind, scratch)


@inline
def _add_crossed_delta(
    tester: Lanes,
    tangents: Lanes,
    apex: Lanes,
    kind: Array,
    count: int,
    k: complex,
    turn: float,
    scratch: Scratch,
) -> None:
    """B's `turn` n × J/2, and what the polar rule misses of the principal value of the charge's field."""
    missed = principal_value(kind[0] != 0, apex, tangents, scratch.polar, count)
    u, v = -1j / (4 * np.pi * k) * dot(tester[1], missed), -1j / (4 * np.pi * k) * dot(tester[2], missed)
    terms, values = (2, 4, 8, 9, 10, 11), (-turn / 2, turn / 2, u.real, u.imag, v.real, v.imag)
    for n in range(6):
        _add_delta(terms[n], values[n], apex, kind, scratch)


@inline
def _regular_row(
    tester: Lanes,
    point: int,
    points: int,
    width: int,
    k: complex,
    alpha: float,
    dyadic: bool,
    crossed: bool,
    empty: bool,
    scratch: Scratch,
) -> None:
    """One test point's kernels at the points of the source's own rule, or zeros."""
    sources = scratch.sources
    for at in range(0, width, LANES):
        weight, zero = splat(1.0, sources), splat(0.0, sources)
        terms = _five(zero) + _five(zero) + (zero, zero)
        if dyadic:
            apart = minus(_one(scratch.tests, points, 3, point), _three(sources, width, 3, at))
            weight = where_less(dot(apart, apart), 3.5, 0.0, weight)
        if not empty:
            frame = (
                _three(sources, width, 0, at),
                _three(sources, width, 1, at),
                _three(sources, width, 2, at),
            )
            terms = kernel_terms(tester, frame, k, alpha, weight, dyadic, crossed)
        for term in range(8):
            store(scratch.vectors, _place(term, point, points, width) + at, terms[term])
        for term in range(4 if is_complex(k) else 2):
            store(scratch.charges, _charge_place(term, point, points, width) + at, terms[8 + term])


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
    k: complex,
    weights: Lanes,
    dyadic: bool,
    crossed: bool,
    scratch: Scratch,
) -> None:
    """scratch.block [test functions, part, source functions] for the (test, source) `pair` and its `rules`,
    whose points are already in the scratch records. With `dyadic`, it holds what the tree computes: the
    points whose leaves do not touch. The operator is B if `crossed`, which needs k of complex type, and
    otherwise A. `weights` are α, β and the facing of the test patch.
    """
    shapes, spheres, effort, gauss = patches
    (test, source), (alpha, beta, facing), data = pair, weights, tables.uv
    test_layout, source_layout, kind = tables.layout[rules[0]], tables.layout[rules[1]], tables.kinds[source]
    points, width, terms_count = test_layout[1], source_layout[1], (kind[1] + 1) * (kind[2] + 1)
    tests, any_close, strength = scratch.tests, False, 1.0 if crossed else alpha
    for point in range(points):
        tester = _tester(tests, points, point, alpha, beta * facing, crossed)
        arm = minus(tester[0], row(spheres, source))
        close = not dyadic and point < test_layout[0]
        close &= dot(arm, arm) < ((1 + MIDDLE_GAP) * spheres[source, 3]) ** 2
        apex = (data[test_layout[2] + point], data[test_layout[2] + points + point])
        if close and test != source:
            apex = nearest_point(shapes[source], kind[0] != 0, tester[0])
            arm = minus(tester[0], surface_point(shapes[source], apex[0], apex[1])[0])
            close = dot(arm, arm) < effort[source, 2] ** 2
        _regular_row(
            tester,
            point,
            points,
            width,
            k,
            strength,
            dyadic,
            crossed,
            close or point >= test_layout[0],
            scratch,
        )
        if not close:
            continue
        if not any_close:
            any_close = True
            scratch.vector_moments[: 8 * points * terms_count] = 0
            scratch.charge_moments[: 4 * points * terms_count] = 0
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
        _close_moments(tester, shapes[source], kind, count, k, strength, crossed, scratch)
        if test == source:
            tangents = _one(tests, points, 1, point), _one(tests, points, 2, point)
            if crossed:
                _add_crossed_delta(tester, tangents, apex, kind, count, k, alpha * facing, scratch)
            else:
                _add_identity(tangents, apex, kind, beta, scratch)
        for m in range(terms_count):
            for term in range(TERMS):
                moment = scratch.sums[m * TERMS + term]
                if term < 8:
                    scratch.vector_moments[_place(term, point, points, terms_count) + m] = moment
                else:
                    scratch.charge_moments[_charge_place(term - 8, point, points, terms_count) + m] = moment

    functions, halfway, extra = kind[3], scratch.halfway, scratch.extra
    # How many test components meet the source's charge.
    charged = 0 if dyadic or (crossed and beta == 0) else 2 if crossed else 1
    table = tables.functions[source_layout[3] :]
    _contract(scratch.vectors, scratch.charges, charged, points, width, table, functions, halfway)
    if any_close:
        vectors, charges, table = scratch.vector_moments, scratch.charge_moments, tables.functions[kind[4] :]
        _contract(vectors, charges, charged, points, terms_count, table, functions, extra)
        for at in range(6 * points * functions):
            halfway[at] += extra[at]
    table, components = tables.functions[test_layout[3] :], 3 if charged == 1 else 2
    _gemm(table, tables.kinds[test, 3], components * points, halfway, 2 * functions, scratch.block, True)


@kernel
def _contract(
    vectors: Array,
    charges: Array,
    charged: int,
    points: int,
    width: int,
    table: Array,
    functions: int,
    out: Array,
) -> None:
    """out [test component, point, part, source functions], from the kernels and the source's table."""
    split = 4 * points * functions
    _gemm(vectors, 4 * points, 2 * width, table, functions, out, False)
    if charged:
        _gemm(
            charges,
            2 * charged * points,
            width,
            table[2 * width * functions :],
            functions,
            out[split:],
            False,
        )
    if charged == 2:
        for at in range(split):
            out[at] += out[split + at]
