"""The Galerkin blocks of two patches.

The Green's function is evaluated once per pair of points, and folded with the tangents into kernels K
between the reference components. The block is then Φᵀ K Φ′. Test points go eight at a time. Those that lie
close to the source take a rule of their own, whose moments stand in for their rows of K.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, offsets
from ...core.kernels import bare_kernel, inline
from ...core.simd import LANES, Lanes, aligned, load, splat, store, transposed, where_less
from ...core.simd_math import dot, minus, row
from ..quadrature import gauss_table
from .close_points import FACTORS, MOST_MOMENTS, add_deltas, copy_moments, moment_count, polar_moments
from .contraction import Tables, contract
from .green import MOST_TERMS, Equation, charge_terms, store_terms, term_count, tester_of
from .rules import MIDDLE_GAP
from .singular import MOST_POINTS, nearest_point, polar_rule, surface_point

# A point's record is four 3-vectors: r, r_u, r_v, and its leaf cell in the tree.
RECORD = 12
# A test point has at most so many real numbers for each source function: complex A and B for u and v, and A
# for the divergence.
MOST_SLOTS = 10


class Shapes(NamedTuple):
    """The `coefficients` of patch e are zero from the power `sizes[e]` on. `spheres` gives its centre, its
    radius and its width, and `effort` is that of its polar rule."""

    coefficients: Array
    sizes: Array
    spheres: Array
    effort: Array
    gauss: Array

    @classmethod
    def of(cls, coefficients: Array, spheres: Array, effort: Array) -> "Shapes":
        power = np.maximum.outer(*[np.arange(coefficients.shape[1])] * 2)
        sizes = (coefficients.any(axis=3) * power).max(axis=(1, 2)) + 1
        return cls(coefficients, sizes, spheres, effort, gauss_table())


class Scratch(NamedTuple):
    """Work space for the largest pair of patches in some tables. Geometry and the Green's function are in
    double precision, and all that follows them is in the precision of the tables.

    `work` begins with the block. The other members tell where it holds the kernels or moments of eight test
    points, the partial sums, the integrals over the source for those points, and the same for all points.
    """

    tests: Array
    sources: Array
    polar: Array
    weights: Array
    factors: Array
    work: Array
    kernels: int
    sums: int
    batch: int
    halfway: int

    @classmethod
    def for_tables(cls, tables: Tables) -> "Scratch":
        points, width = int(tables.layout[:, 1].max()), int(tables.kinds[:, 3].max()) // LANES * LANES + LANES
        kernels = max(points, MOST_MOMENTS) * MOST_TERMS * LANES
        sizes = (4 * width**2, kernels, 4 * width * tables.partial_sums, width * MOST_SLOTS * LANES)
        start, real = offsets([*sizes, points * MOST_SLOTS * width]).tolist(), tables.weights.dtype
        doubles = [
            aligned(size, float) for size in (RECORD * points, RECORD * points, 3 * MOST_POINTS, LANES)
        ]
        return cls(*doubles, aligned(FACTORS, real), aligned(start[-1], real), *start[1:-1])  # type: ignore[call-arg]


@inline
def padded(functions: int) -> int:
    return (functions + LANES - 1) // LANES * LANES


@inline
def _three(records: Array, width: int, field: int, at: int) -> Lanes:
    at += 3 * field * width
    return load(records, at), load(records, at + width), load(records, at + 2 * width)


@inline
def _one(records: Array, width: int, field: int, at: int) -> Lanes:
    at += 3 * field * width
    return records[at], records[at + width], records[at + 2 * width]


@inline
def _frame(records: Array, width: int, at: int) -> Lanes:
    return _one(records, width, 0, at), _one(records, width, 1, at), _one(records, width, 2, at)


@inline
def _clear(work: Array, first: int, count: int) -> None:
    for at in range(first, first + count, LANES):
        store(work, at, splat(0.0, work))


@bare_kernel
def locate(shape: Array, data: Array, layout: Array, records: Array) -> None:
    """Write r, r_u and r_v at the points of a rule."""
    width = layout[1]
    for at in range(0, width, LANES):
        frame = surface_point(shape, load(data, layout[2] + at), load(data, layout[2] + width + at))
        for field in range(3):
            for axis in range(3):
                store(records, (3 * field + axis) * width + at, frame[field][axis])


@inline
def _over_source(tables: Tables, rule: int, equation: Equation, scratch: Scratch) -> None:
    """Add the integrals of the kernels to the batch, [source functions, slots]. Its slots are the terms of
    the source's u or v, and then the last two of the charge."""
    plain, charges = 4 * equation.operators * LANES, charge_terms(equation) * LANES
    step, slots = term_count(equation) * LANES, plain + 2 * LANES
    for component in range(3 if charges else 2):
        width, first = (charges, slots - charges) if component == 2 else (plain, 0)
        points, out = (scratch.kernels + component * plain, step), (scratch.batch + first, slots)
        contract(tables, rule, component, scratch.work, points, scratch.sums, out, width)


@bare_kernel
def _regular_kernels(first: int, points: int, layout: Array, equation: Equation, scratch: Scratch) -> None:
    """Those of eight test points, each with its weight, at the points of the source's own rule."""
    tests, sources, width, step = scratch.tests, scratch.sources, layout[1], term_count(equation) * LANES
    frame = (
        _three(tests, points, 0, first),
        _three(tests, points, 1, first),
        _three(tests, points, 2, first),
    )
    tester, weight, per_wave = tester_of(frame, equation), load(scratch.weights, 0), 1j / equation.k
    for at in range(layout[0]):
        if equation.dyadic:
            apart = minus(_three(tests, points, 3, first), _one(sources, width, 3, at))
            weight = where_less(dot(apart, apart), 3.5, 0.0, 1.0)
        source, place = _frame(sources, width, at), scratch.kernels + at * step
        store_terms(tester, source, equation, per_wave, weight, scratch.work, place)


@bare_kernel
def _close_kernels(
    shapes: Shapes, tables: Tables, pair: Lanes, rule: int, first: int, equation: Equation, scratch: Scratch
) -> int:
    """Write the moments of those among eight test points that are close, clear their weights, and count
    them."""
    (test, source), layout, terms, found = pair, tables.layout[rule], term_count(equation), 0
    shape, kind = shapes.coefficients[source][: shapes.sizes[source]], tables.kinds[source]
    effort = shapes.effort[source]
    radius, polar, factors = shapes.spheres[source, 3], scratch.polar, scratch.factors
    within = radius + (MIDDLE_GAP * radius if np.isinf(effort[3]) else effort[2])
    for point in range(first, min(first + LANES, layout[0])):
        frame = _frame(scratch.tests, layout[1], point)
        arm = minus(frame[0], row(shapes.spheres, source))
        if dot(arm, arm) >= within**2:
            continue
        apex = (tables.uv[layout[2] + point], tables.uv[layout[2] + layout[1] + point])
        if test != source:
            apex = nearest_point(shape, kind[0] != 0, frame[0])
            arm = minus(frame[0], surface_point(shape, apex[0], apex[1])[0])
            if dot(arm, arm) >= effort[2] ** 2:
                continue
        if not found:
            _clear(scratch.work, scratch.kernels, moment_count(kind) * terms * LANES)
        count = polar_rule(
            shape, kind[0] != 0, frame[0], apex, effort[0], effort[1], shapes.gauss, polar, effort[3]
        )
        polar_moments(frame, shape, kind, equation, polar, count, factors)
        if test == source:
            add_deltas(frame, apex, kind, equation, effort[3], polar, count, factors)
        copy_moments(factors, kind, terms, scratch.work, scratch.kernels + point - first)
        scratch.weights[point - first], found = 0, found + 1
    return found


@inline
def _transpose(first: int, width: int, equation: Equation, scratch: Scratch) -> None:
    """From the batch to [test points, test component, operator, part, source functions]."""
    work, operators = scratch.work, equation.operators
    slots = 4 * operators + 2
    step = slots * LANES
    for slot in range(slots if equation.charges else slots - 2):
        place = slot if slot >= slots - 2 else ((slot >> 1 & 1) * operators + (slot >> 2)) * 2 + (slot & 1)
        for function in range(0, width, LANES):
            at = scratch.batch + function * step + slot * LANES
            low = load(work, at), load(work, at + step), load(work, at + 2 * step), load(work, at + 3 * step)
            at += 4 * step
            high = load(work, at), load(work, at + step), load(work, at + 2 * step), load(work, at + 3 * step)
            rows = transposed(low + high)
            for n in range(LANES):
                store(work, scratch.halfway + ((first + n) * slots + place) * width + function, rows[n])


@bare_kernel
def pair_block(
    shapes: Shapes,
    tables: Tables,
    pair: Lanes,
    rules: Lanes,
    close: bool,
    equation: Equation,
    scratch: Scratch,
) -> None:
    """Begin `scratch.work` with the block [test functions, operator, part, padded source functions] of the
    (test, source) `pair` and its `rules`, whose points are in the records. Only if the patches are `close`
    does any point take the polar rule. A dyadic equation gives what the tree computes: the points whose
    leaves do not touch.
    """
    (test, source), work, layout = pair, scratch.work, tables.layout[rules[0]]
    width, slots = padded(tables.kinds[source, 3]), 4 * equation.operators + 2
    regular = equation.dyadic or np.isinf(shapes.effort[source, 3])
    for first in range(0, layout[0], LANES):
        _clear(work, scratch.batch, width * slots * LANES)
        store(scratch.weights, 0, splat(1.0, scratch.weights))
        found = _close_kernels(shapes, tables, pair, rules[0], first, equation, scratch) if close else 0
        if found:
            _over_source(tables, tables.kinds[source, 4], equation, scratch)
        if regular and found < min(LANES, layout[0] - first):
            _regular_kernels(first, layout[1], tables.layout[rules[1]], equation, scratch)
            _over_source(tables, rules[1], equation, scratch)
        _transpose(first, width, equation, scratch)
    step = 2 * equation.operators * width
    _clear(work, 0, tables.kinds[test, 3] * step)
    for component in range(3 if equation.charges else 2):
        points, inner = (
            (scratch.halfway + component * step, slots * width),
            step if component < 2 else 2 * width,
        )
        contract(tables, rules[0], component, work, points, scratch.sums, (np.int64(0), step), inner)
    if test == source and equation.beta == 0:
        for m in range(tables.kinds[test, 3]):
            for n in range(m):
                for part in (0, width):
                    one, other = m * step + part + n, n * step + part + m
                    work[one] = work[other] = (work[one] + work[other]) / 2
