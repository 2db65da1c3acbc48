"""The singular part of the interaction of two close triangles, always in double precision.

The integral over the source is in closed form. What remains is singular along the source's sides, so
the test triangle is bisected until each cell is clear of the sides that it does not touch; a cell
that touches one takes a rule graded toward it.
"""

from math import sqrt

import numpy as np

from ...core.arrays import Array, offsets
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, is_complex, lane, load, splat
from ...core.simd_math import cross, dot, minus, plus_scaled, row, scaled, total
from ..quadrature import corner_graded_rule, side_graded_rule, symmetric_rule
from .moments import (
    add_crossed,
    add_gradient,
    add_potential,
    crossed_entries,
    electric_entry,
    magnetic_entry,
    no_crossed,
    no_gradient,
    no_potential,
)
from .static_integrals import frame, side_frame, singular_means

# The least distance from a cell's centroid to a side of the source, in radii of the cell, for a side
# that the cell does not touch, and for one that it meets at a corner.
CLEARANCE = 1.35
CLEARANCE_AT_CORNER = 0.55
# Ten bisections make cells a thirtieth of the triangle across. That bounds the work for faces that
# nearly coincide, where the error of the magnetic entries levels off near 1e-3.
DEEPEST = 10
# A cell is its three corners, for each a bit mask of the source's sides through it, and its depth.
CELL_FIELDS = 13
STACK_ROWS = DEEPEST + 4


def _packed(*rules: Array) -> tuple[Array, Array]:
    """Rules as [batch, 4, LANES], padded with weightless points, and the first batch of each."""
    batches = []
    for rule in rules:
        padding = np.tile([1 / 3, 1 / 3, 1 / 3, 0.0], (-len(rule) % LANES, 1))
        batches.append(np.concatenate([rule, padding]).reshape(-1, LANES, 4).transpose(0, 2, 1))
    return np.ascontiguousarray(np.concatenate(batches)), offsets([len(batch) for batch in batches])


# Indexed by the number of a cell's corners that touch the source.
RULES = _packed(symmetric_rule(5), corner_graded_rule(4, 4), side_graded_rule(8, 5))


@inline
def _push(stack: Array, top: Lanes, corners: Lanes, masks: Lanes, depth: Lanes) -> Lanes:
    for corner in range(3):
        for axis in range(3):
            stack[top, 3 * corner + axis] = corners[corner][axis]
        stack[top, 9 + corner] = masks[corner]
    stack[top, 12] = depth
    return top + 1


@inline
def _turned(three: Lanes, last: Lanes) -> Lanes:
    return three[(last + 1) % 3], three[(last + 2) % 3], three[last]


@inline
def _square(a: Lanes, b: Lanes) -> float:
    span = minus(a, b)
    return dot(span, span)


@inline
def _crowded(cell: Lanes, masks: Lanes, source: Lanes, sides: Lanes) -> bool:
    """Whether a side of the source passes too close to the cell for its rule."""
    center = scaled(1 / 3, plus_scaled(plus_scaled(cell[0], 1.0, cell[1]), 1.0, cell[2]))
    radius = sqrt(max(_square(cell[0], center), _square(cell[1], center), _square(cell[2], center)))
    along = (masks[0] & masks[1]) | (masks[1] & masks[2]) | (masks[2] & masks[0])
    met = masks[0] | masks[1] | masks[2]
    for side in range(3):
        if not along >> side & 1:
            tangent, _, length = sides[side]
            foot = min(max(dot(minus(center, source[side]), tangent), 0.0), length)
            clearance = radius * (CLEARANCE_AT_CORNER if met >> side & 1 else CLEARANCE)
            if _square(center, plus_scaled(source[side], foot, tangent)) < clearance * clearance:
                return True
    return False


@inline
def centered(vertices: Array, triangles: Array, triangle: int) -> Lanes:
    """(centroid, corners measured from it). Differences of nearby corners are exact, so a tiny triangle far
    from the origin keeps its shape."""
    a = row(vertices, triangles[triangle, 0])
    b, c = minus(row(vertices, triangles[triangle, 1]), a), minus(row(vertices, triangles[triangle, 2]), a)
    back = scaled(-1 / 3, plus_scaled(b, 1.0, c))
    return minus(a, back), (back, plus_scaled(b, 1.0, back), plus_scaled(c, 1.0, back))


@inline
def _sides_through(triangles: Array, vertex: int, source: int) -> int:
    for corner in range(3):
        if triangles[source, corner] == vertex:
            return 1 << corner | 1 << (corner + 2) % 3
    return 0


@kernel
def singular_pair(
    vertices: Array,
    triangles: Array,
    test: int,
    source: int,
    charge: complex,
    half_square: float,
    rules: Lanes,
    stack: Array,
    out: Array,
) -> None:
    """out[kind, i, j]: the kinds of `regular_batch` for the kernel 1/R − `half_square` R, test corner i and
    source corner j. The charges weigh `charge`. For a triangle with itself, kinds 1 and 3 are 4π times the
    terms J/2 and n × J/2.
    """
    points, rule_start = rules
    test_center, a = centered(vertices, triangles, test)
    source_center, b = centered(vertices, triangles, source)
    apart = minus(test_center, source_center)
    test_normal, test_area = frame(a)
    normal, area = frame(b)
    sides = (side_frame(b[0], b[1], normal), side_frame(b[1], b[2], normal), side_frame(b[2], b[0], normal))

    cell = (plus_scaled(a[0], 1.0, apart), plus_scaled(a[1], 1.0, apart), plus_scaled(a[2], 1.0, apart))
    masks: Lanes = (
        _sides_through(triangles, triangles[test, 0], source),
        _sides_through(triangles, triangles[test, 1], source),
        _sides_through(triangles, triangles[test, 2], source),
    )
    top = np.int64(0)
    whole = 1.0
    if test == source:
        whole = 1 / 3
        for i in range(3):
            j = (i + 1) % 3
            top = _push(stack, top, (cell[i], cell[j], apart), (masks[i], masks[j], np.int64(0)), np.int64(0))
    else:
        top = _push(stack, top, cell, masks, np.int64(0))

    potential, gradient = no_potential(splat(0.0, points)), no_gradient(splat(0.0, points))
    crossed = no_crossed(splat(0.0, points))
    while top > 0:
        top -= 1
        held = stack[top]
        cell = ((held[0], held[1], held[2]), (held[3], held[4], held[5]), (held[6], held[7], held[8]))
        masks = (np.int64(held[9]), np.int64(held[10]), np.int64(held[11]))
        depth = np.int64(held[12])
        if depth < DEEPEST and _crowded(cell, masks, b, sides):
            opposite = (_square(cell[1], cell[2]), _square(cell[2], cell[0]), _square(cell[0], cell[1]))
            apex = np.int64(0)
            for corner in range(1, 3):
                # The margin keeps rounding from choosing between equal sides.
                if opposite[corner] > opposite[apex] * (1 + 1e-9):
                    apex = np.int64(corner)
            cell, masks = _turned(cell, apex), _turned(masks, apex)
            middle, shared = scaled(0.5, plus_scaled(cell[0], 1.0, cell[1])), masks[0] & masks[1]
            top = _push(stack, top, (cell[0], middle, cell[2]), (masks[0], shared, masks[2]), depth + 1)
            top = _push(stack, top, (middle, cell[1], cell[2]), (shared, masks[1], masks[2]), depth + 1)
            continue
        touching = (masks[0] != 0) + (masks[1] != 0) + (masks[2] != 0)
        odd_one = np.int64(0)
        for corner in range(3):
            if (masks[corner] != 0) == (touching == 1):
                odd_one = np.int64(corner)
        cell = _turned(cell, odd_one)
        for batch in range(rule_start[touching], rule_start[touching + 1]):
            at = 4 * LANES * batch
            r = scaled(load(points, at), cell[0])
            r = plus_scaled(
                plus_scaled(r, load(points, at + LANES), cell[1]), load(points, at + 2 * LANES), cell[2]
            )
            weight = load(points, at + 3 * LANES) * (whole / (1 << depth))
            mean, first, slope = singular_means(r, b, normal, area, sides, half_square)
            u = minus(r, apart)
            potential = add_potential(potential, weight, u, mean, first)
            gradient = add_gradient(gradient, weight, u, test_normal, slope)
            if is_complex(charge):
                crossed = add_crossed(crossed, weight, u, test_normal, first, slope)

    potential_sums = (_sum(potential[0]), _sums(potential[1]), _sums(potential[2]), _sum(potential[3]))
    gradient_sums = (_sums(gradient[0]), _sum(gradient[1]), _sums(gradient[2]), _sum(gradient[3]))
    spread = (dot(a[0], a[0]) + dot(a[1], a[1]) + dot(a[2], a[2])) / 12
    for i in range(3):
        for j in range(3):
            out[0, i, j] = electric_entry(potential_sums, a[i], b[j], 0.0) - charge * potential_sums[0]
            if is_complex(charge):
                sums, d = (_sum(crossed[0]), _sums(crossed[1])), minus(apart, b[j])
                vector, slopes, curl = crossed_entries(
                    potential_sums, gradient_sums, sums, a[i], b[j], d, test_normal
                )
                turned = 2 * np.pi * dot(a[i], cross(test_normal, a[j])) / test_area
                out[2, i, j], out[3, i, j] = vector + charge * slopes, turned if test == source else curl
            if test == source:
                out[1, i, j] = 2 * np.pi * (spread + dot(a[i], a[j])) / test_area
            else:
                out[1, i, j] = magnetic_entry(gradient_sums, a[i], minus(apart, b[j]), test_normal)
    if test == source:
        for i in range(3):
            for j in range(i):
                out[0, i, j] = out[0, j, i] = (out[0, i, j] + out[0, j, i]) / 2


@inline
def _sum(x: Lanes) -> float:
    return lane(total(x), 0)


@inline
def _sums(x: Lanes) -> Lanes:
    return _sum(x[0]), _sum(x[1]), _sum(x[2])
