"""Galerkin blocks of wire functions, assembled so that each pair of segments is integrated once."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, offsets
from ...core.kernels import inline, kernel
from ...core.limits import HIGHEST_ORDER
from ...core.simd import LANES, Lanes, lane, load, splat, store
from ...core.simd_math import cross, dot, minus, plus_scaled, total
from ..quadrature import MOST_NODES
from .green import (
    FINEST_OF_LENGTH,
    MOMENTS,
    PLAIN,
    charge_term,
    cone,
    current_terms,
    integrate_segment,
    nearest_on_axis,
    next_legendre,
)


class Runs(NamedTuple):
    """Block b, counted from the first, has the runs from `of_block[b]`. Run r lies on `element[r]` and has
    the members from `start[r]`: each is `weight` times a `local` function, at a `place` in the block."""

    of_block: Array
    element: Array
    start: Array
    place: Array
    local: Array
    weight: Array

    @classmethod
    def of(cls, element: Array, local: Array, weight: Array, start: Array) -> "Runs":
        """From [listed functions, halves] arrays, where each block's functions begin at `start`."""
        start = start - start[0]
        entry, half = np.nonzero(weight)
        block = np.repeat(np.arange(len(start) - 1), np.diff(start))[entry]
        key = block << 32 | element[entry, half]
        order = np.argsort(key, kind="stable")
        entry, half = entry[order], half[order]
        heads = np.flatnonzero(np.diff(key[order], prepend=-1))
        return cls(
            offsets(np.bincount(block[heads], minlength=len(start) - 1)),
            element[entry[heads], half[heads]].astype(np.int64),
            np.r_[heads, len(entry)],
            (entry - start[block]).astype(np.int64),
            local[entry, half].astype(np.int64),
            weight[entry, half].astype(np.float64),
        )


TOLERANCE = 2e-5
# A panel of eight test points is at most this many times as long as its middle is far from a singularity
# of the source's potential, and spans at most this many radians.
PANEL_PER_DISTANCE, PANEL_PHASE = 1.37, 3.3
# At the source's ends its potential goes as z log z, which a panel of this many radii integrates well.
SHORTEST_PANEL = 0.37
# From this order on, eight points are too few for a whole segment.
HALVED_FROM_ORDER = 7
_STACK_ROWS = 64


@inline
def _precedes(cones: Array, one: int, other: int) -> bool:
    """An order on segments that every rank agrees on, and that makes the matrix symmetric."""
    for field in range(cones.shape[1]):
        if cones[one, field] != cones[other, field]:
            return cones[one, field] < cones[other, field]
    return False


@inline
def _shorter(cones: Array, one: int, other: int) -> bool:
    """By far. Only the inner integral follows the tolerance, so it is best the longer one's."""
    return bool(
        4 * dot(cone(cones, one)[1], cone(cones, one)[1]) < dot(cone(cones, other)[1], cone(cones, other)[1])
    )


@inline
def _smooth_within(test: Lanes, source: Lanes, t: float) -> float:
    """How far the source's potential is smooth along the test segment, from the point t: as far as the
    source's ends, or as the place where the two axes pass each other."""
    point, axis = plus_scaled(test[0], t, test[1]), source[1]
    to_start = minus(point, source[0])
    to_end = minus(to_start, axis)
    radius = test[2] + t * test[3]
    off_axis, turn = cross(to_start, axis), cross(test[1], axis)
    passing = (dot(off_axis, off_axis) + 0.1 * radius**2 * dot(axis, axis)) * dot(test[1], test[1])
    passing = max(passing / (dot(turn, turn) + 1e-200), nearest_on_axis(source, point)[1])
    return sqrt(min(dot(to_start, to_start), dot(to_end, to_end), passing))


@inline
def _pair_moments(
    test: Lanes,
    source: Lanes,
    orders: Lanes,
    k: complex,
    tolerance: float,
    gauss: Array,
    scratch: Lanes,
    pair: Array,
) -> None:
    """pair[m, n] = ∬ P_m P_n G dt dt′, by panels that are bisected toward the source."""
    moments, sums, stack = scratch
    length, width, zero = sqrt(dot(test[1], test[1])), 2 * (orders[1] + 1), splat(0.0, sums)
    longest = min(PANEL_PHASE / (k.real - k.imag), length * (0.6 if orders[0] >= HALVED_FROM_ORDER else 2))
    for n in range((orders[0] + 1) * width):
        store(sums, n * LANES, zero)
    stack[0, 0], stack[0, 1], depth = 0.0, 1.0, 1
    while depth:
        depth -= 1
        low, size = stack[depth, 0], stack[depth, 1]
        middle = low + size / 2
        shortest = SHORTEST_PANEL * min(test[2] + middle * test[3], length / 4) + FINEST_OF_LENGTH * length
        allowed = min(max(PANEL_PER_DISTANCE * _smooth_within(test, source, middle), shortest), longest)
        if size * length > allowed and depth < _STACK_ROWS - 2:
            stack[depth, 1], stack[depth + 1, 0], stack[depth + 1, 1] = size / 2, middle, size / 2
            depth += 2
            continue
        t = low + size * load(gauss, 2 * LANES * MOST_NODES)
        points, radius = plus_scaled(test[0], t, test[1]), test[2] + t * test[3]
        integrate_segment(source, orders[1], points, radius, k, tolerance, False, gauss, moments)
        legendre, previous = size * load(gauss, (2 * LANES + 1) * MOST_NODES), zero
        for m in range(orders[0] + 1):
            for n in range(width):
                at = (m * width + n) * LANES
                store(sums, at, load(sums, at) + legendre * load(moments, PLAIN + n * LANES))
            legendre, previous = next_legendre(m, t + t - 1.0, legendre, previous)
    for m in range(orders[0] + 1):
        for n in range(orders[1] + 1):
            at = (m * width + 2 * n) * LANES
            pair[m, n] = complex(lane(total(load(sums, at)), 0), lane(total(load(sums, at + LANES)), 0))


@inline
def _entry(pair: Array, test: int, source: int, of_currents: complex, of_charges: complex) -> complex:
    (i, a, j, b), (m, c, n, d) = current_terms(test), current_terms(source)
    real = a * (c * pair[i, m].real + d * pair[i, n].real) + b * (c * pair[j, m].real + d * pair[j, n].real)
    imag = a * (c * pair[i, m].imag + d * pair[i, n].imag) + b * (c * pair[j, m].imag + d * pair[j, n].imag)
    (i, a), (m, c) = charge_term(test), charge_term(source)
    charges = complex(a * c * pair[i, m].real, a * c * pair[i, m].imag)
    return of_currents * complex(real, imag) + of_charges * charges


@kernel
def fill_wire_blocks(
    cones: Array,
    orders: Array,
    rows: Runs,
    columns: Runs,
    layout: Lanes,
    k: complex,
    charges: bool,
    closeness: float,
    gauss: Array,
    out: Array,
) -> None:
    """L = jk ∬ (f · g − ∇·f ∇′·g / k²) G, or without `charges` its first term. The tolerance is multiplied by
    the `closeness`. `layout` has each block's width, and where it begins in `out`."""
    widths, value_start = layout
    size = HIGHEST_ORDER + 1
    scratch = (np.empty(MOMENTS), np.empty(2 * size * size * LANES), np.empty((_STACK_ROWS, 2)))
    pair, of_charges = np.empty((size, size), np.complex128), -1j / k * charges
    for block in range(len(widths)):
        for row_run in range(rows.of_block[block], rows.of_block[block + 1]):
            for column_run in range(columns.of_block[block], columns.of_block[block + 1]):
                outer, inner = rows.element[row_run], columns.element[column_run]
                swap = _precedes(cones, inner, outer)
                if closeness < 1:
                    swap = _shorter(cones, inner, outer) or (swap and not _shorter(cones, outer, inner))
                if swap:
                    outer, inner = inner, outer
                test, source = cone(cones, outer), cone(cones, inner)
                _pair_moments(
                    test,
                    source,
                    (orders[outer], orders[inner]),
                    k,
                    closeness * TOLERANCE,
                    gauss,
                    scratch,
                    pair,
                )
                if outer == inner:
                    for m in range(orders[outer] + 1):
                        for n in range(m):
                            pair[m, n] = pair[n, m] = (pair[m, n] + pair[n, m]) / 2
                of_currents = 1j * k * dot(test[1], source[1])
                for m in range(rows.start[row_run], rows.start[row_run + 1]):
                    base = value_start[block] + rows.place[m] * widths[block]
                    for n in range(columns.start[column_run], columns.start[column_run + 1]):
                        one, other = rows.local[m], columns.local[n]
                        if swap:
                            one, other = other, one
                        out[base + columns.place[n]] = _entry(pair, one, other, of_currents, of_charges)
