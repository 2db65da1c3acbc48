"""The operators between functions on a surface, which test, and functions on wires.

The fields of a segment's functions are found once at each point of an element. Their moments with
products of Legendre polynomials then serve all the element's functions.
"""

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array
from ...core.block_rows import Blocks
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, load, load_one, splat, sqrt, store
from ...core.simd_math import cross, dot, minus, scaled
from ..formulation import EFIE, Formulation
from ..polynomial.basis import Polynomial
from ..quadrature import gauss_table
from ..rwg.basis import RWG
from .basis import WireFunctions, block_layout, terms_of
from .fill import Runs
from .green import LEVER, MOMENTS, PLAIN, SLOPE, cone, integrate_segment, of_charge, of_current, times
from .surface_quadrature import (
    FRAME,
    LEGENDRE_SIZE,
    MOST_ALONG,
    MOST_POINTS,
    POINT_FIELDS,
    SurfaceElements,
    cell_counts,
    elements_of,
    measure,
    place_points,
)

TOLERANCE = 1e-4
# The complex fields of one wire function: that which meets the divergence in L, and then those which meet
# φᵘ and φᵛ in L, K, N and T.
PLAIN_FIELDS, TWISTED_FIELDS = 5, 9
# Rows of real fields that the product holds in registers at a time.
_ROWS = 6
_WHOLE, _NO_COUNTS = (0.0, 0.0, 1.0, 1.0), (-1, -1)
_STACK_ROWS = 128


@inline
def _vector_at(points: Array, field: int, first: int) -> Lanes:
    at = (FRAME + 3 * field) * MOST_POINTS + first
    return load(points, at), load(points, at + MOST_POINTS), load(points, at + 2 * MOST_POINTS)


@inline
def _put(fields: Array, field: int, span: int, first: int, factor: Lanes, value: Lanes) -> None:
    store(fields, 2 * field * span + first, factor * value[0])
    store(fields, (2 * field + 1) * span + first, factor * value[1])


@inline
def _wire_fields(
    points: Array, count: int, source: Lanes, order: int, medium: Lanes, facing: float, tables: Lanes
) -> None:
    """Write `fields` [wire functions, fields, real or imaginary, padded points]. Without a `facing` the
    twisted ones are left out."""
    (gauss, moments, fields), axis, span = tables, source[1], count + -count % LANES
    k, charges, closeness = medium
    of_currents, of_charges = 1j * k, k.conjugate() * (-1j * charges / (k.real**2 + k.imag**2))
    for first in range(0, count, LANES):
        point, one = _vector_at(points, 0, first), splat(1.0, points)
        integrate_segment(source, order, point, 0.0 * one, k, closeness * TOLERANCE, True, gauss, moments)
        arm, tangents = minus(point, source[0]), (_vector_at(points, 1, first), _vector_at(points, 2, first))
        around, normal = cross(arm, axis), cross(tangents[0], tangents[1])
        if facing:
            normal = scaled(facing / sqrt(dot(normal, normal)), normal)
        for local in range(order + 1):
            field = local * (TWISTED_FIELDS if facing else PLAIN_FIELDS)
            potential = times(of_currents, of_current(moments, PLAIN, local))
            curl = of_current(moments, SLOPE, local)
            _put(fields, field, span, first, one, times(of_charges, of_charge(moments, PLAIN, local)))
            for c in range(2):
                _put(fields, field + 1 + c, span, first, dot(tangents[c], axis), potential)
                _put(fields, field + 3 + c, span, first, dot(tangents[c], around), curl)
                if facing:
                    turned = cross(tangents[c], normal)
                    outward = times(of_charges, of_charge(moments, SLOPE, local))
                    lever = times(of_charges, of_charge(moments, LEVER, local))
                    along, across = dot(turned, axis), dot(turned, arm)
                    real = (potential[0] + lever[0]) * along - outward[0] * across
                    imag = (potential[1] + lever[1]) * along - outward[1] * across
                    _put(fields, field + 5 + c, span, first, 0.0 - dot(turned, around), curl)
                    _put(fields, field + 7 + c, span, first, one, (real, imag))


@inline
def _add_moments(fields: Array, rows: int, products: Array, count: int, stride: int, sums: Array) -> None:
    """sums [rows, stride] += fields [rows, points] times products [points, stride]."""
    span = count + -count % LANES
    for row in range(0, rows, _ROWS):
        for term in range(0, stride, LANES):
            at = row * stride + term
            a, b, c = load(sums, at), load(sums, at + stride), load(sums, at + 2 * stride)
            d, e, f = load(sums, at + 3 * stride), load(sums, at + 4 * stride), load(sums, at + 5 * stride)
            for point in range(count):
                product, n = load(products, point * stride + term), row * span + point
                a += product * load_one(fields, n)
                b += product * load_one(fields, n + span)
                c += product * load_one(fields, n + 2 * span)
                d += product * load_one(fields, n + 3 * span)
                e += product * load_one(fields, n + 4 * span)
                f += product * load_one(fields, n + 5 * span)
            for n, value in enumerate((a, b, c, d, e, f)):
                store(sums, at + n * stride, value)


@inline
def _tested(elements: SurfaceElements, component: int, sums: Array, field: int, stride: int) -> complex:
    """One field's integral with one component of a function of the surface."""
    real = imag = 0.0
    for entry in range(elements.start[component], elements.start[component + 1]):
        at = np.uint64(2 * field * stride + elements.term[entry])
        real += elements.factor[entry] * sums[at]
        imag += elements.factor[entry] * sums[at + np.uint64(stride)]
    return complex(real, imag)


@kernel
def _fill_mixed(
    elements: SurfaceElements,
    wires: Lanes,
    rows: Runs,
    columns: Runs,
    layout: Lanes,
    medium: tuple[complex, bool, float],
    twisted: bool,
    gauss: Array,
    out: Array,
) -> None:
    (cones, orders), (widths, value_start) = wires, layout
    each = TWISTED_FIELDS if twisted else PLAIN_FIELDS
    most_rows = 2 * each * (orders.max() + 1) + _ROWS
    most_terms = (elements.kinds[:, 1].max() + 1) * (elements.kinds[:, 2].max() + 1) + LANES
    points, products = np.zeros((POINT_FIELDS, MOST_POINTS)), np.zeros(MOST_POINTS * most_terms)
    fields, sums = np.zeros(most_rows * MOST_POINTS), np.zeros(most_rows * most_terms)
    scratch, tables = (points, products, np.zeros(LEGENDRE_SIZE)), (gauss, np.zeros(MOMENTS), fields)
    stack = np.zeros((_STACK_ROWS, 4))
    for block in range(len(widths)):
        for row_run in range(rows.of_block[block], rows.of_block[block + 1]):
            element = rows.element[row_run]
            shape, kind, facing = elements.shapes[element], elements.kinds[element], elements.facing[element]
            stride = ((kind[1] + 1) * (kind[2] + 1) + LANES - 1) // LANES * LANES
            # The points of the whole element are `held` for the next segment that takes the same rule.
            whole_size, held, count = measure(shape, kind[0] > 0, _WHOLE), _NO_COUNTS, 0
            for column_run in range(columns.of_block[block], columns.of_block[block + 1]):
                source, order = cone(cones, columns.element[column_run]), orders[columns.element[column_run]]
                used = 2 * each * (order + 1)
                for at in range(0, (used + _ROWS) * stride, LANES):
                    store(sums, at, splat(0.0, sums))
                stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = _WHOLE
                depth = 1
                while depth:
                    depth -= 1
                    cell = (stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3])
                    whole = cell[2] + cell[3] == 2
                    size = whole_size if whole else measure(shape, kind[0] > 0, cell)
                    counts = cell_counts(kind, size, whole, source, medium[0], medium[2])
                    if max(counts) > MOST_ALONG and depth < _STACK_ROWS - 2:
                        _bisect(stack, depth, 0 if size[2] > size[3] else 1)
                        depth += 2
                        continue
                    counts = (min(counts[0], MOST_ALONG), min(counts[1], MOST_ALONG))
                    if not whole or counts != held:
                        count = place_points(shape, kind, cell, counts, gauss, scratch, stride)
                        held = counts if whole else _NO_COUNTS
                    _wire_fields(points, count, source, order, medium, facing * twisted, tables)
                    _add_moments(fields, used, products, count, stride, sums)
                for m in range(rows.start[row_run], rows.start[row_run + 1]):
                    base, first = (
                        value_start[block] + rows.place[m] * widths[block],
                        kind[4] + 3 * rows.local[m],
                    )
                    for n in range(columns.start[column_run], columns.start[column_run + 1]):
                        field = each * columns.local[n]
                        entry = _tested(elements, first + 2, sums, field, stride)
                        for operator in range(each // 2):
                            entry += _tested(elements, first, sums, field + 2 * operator + 1, stride)
                            entry += _tested(elements, first + 1, sums, field + 2 * operator + 2, stride)
                            out[operator, base + columns.place[n]] += rows.weight[m] * entry
                            entry = 0j


@inline
def _bisect(stack: Array, top: int, axis: int) -> None:
    """Put the two halves of the top cell in its place."""
    stack[top, 2 + axis] /= 2
    for field in range(4):
        stack[top + 1, field] = stack[top, field]
    stack[top, axis] -= stack[top, 2 + axis]
    stack[top + 1, axis] += stack[top, 2 + axis]


def mixed_operators(
    surface: RWG | Polynomial,
    wires: WireFunctions,
    wavenumber: complex,
    blocks: Blocks,
    first: int,
    last: int,
    dtype: DTypeLike,
    twisted: bool,
    formulation: Formulation = EFIE,
) -> Array:
    """[4, entries] of blocks first to last, whose rows f are of the surface and whose columns g are of wires:

        L = jk ∬ (f · g − ∇·f ∇′·g / k²) G      N = −∫ f · n × ∫ ∇G × g
        K = ∫ f · ∫ ∇G × g                      T = ∫ f · n × jk ∫ (g G + ∇G ∇′·g / k²)

    N and T are zero unless `twisted`. The `formulation` may leave out the terms with ∇′·g.
    """
    out = np.zeros((4, blocks.value_start[last] - blocks.value_start[first]), dtype)
    if out.size:
        start = blocks.row_start[first : last + 1]
        elements, rows = elements_of(surface, blocks.rows[start[0] : start[-1]], start)
        columns = wires.runs(blocks.column_start, blocks.columns, first, last)
        work = (elements, (wires.cones, wires.orders), rows, columns, block_layout(blocks, first, last))
        _fill_mixed(*work, terms_of(formulation, wavenumber), bool(twisted), gauss_table(), out)
    return out
