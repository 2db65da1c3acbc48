"""Galerkin blocks of RWG functions, assembled from pairs of triangles so that each pair is done once."""

from math import inf, pi, sqrt

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, is_complex, load, store, where_less
from ...core.simd_math import dot, minus, plus_scaled, row, scaled, total
from .regular import CENTER, CORNERS, NORMAL, POINTS, SCRATCH_FIELDS, centers_apart, regular_batch
from .singular import CELL_FIELDS, STACK_ROWS, centered, singular_pair
from .static_integrals import frame

# Two triangles are close when the gap between the spheres around them is less than this many of the
# larger radius. It is not a round number, so that no pair of a regular mesh lies right on it.
CLOSE_GAP = 1.037
# The imaginary part of k²R/2 costs a second closed form, which a loss below this share of |k²| can spare.
SLIGHT_LOSS = 0.03


@inline
def _put(record: Array, field: int, value: Lanes) -> None:
    record[field, 0], record[field, 1], record[field, 2] = value


@inline
def _describe(
    vertices: Array, triangles: Array, triangle: int, origin: Lanes, rule: Array, record: Array
) -> Lanes:
    """Write a triangle's record, and return its radius and centroid."""
    center, corners = centered(vertices, triangles, triangle)
    _put(record, CENTER, minus(center, origin))
    _put(record, NORMAL, frame(corners)[0])
    radius = 0.0
    for i in range(3):
        _put(record, CORNERS + i, corners[i])
        radius = max(radius, dot(corners[i], corners[i]))
    for q in range(len(rule)):
        point = plus_scaled(scaled(rule[q, 0], corners[0]), rule[q, 1], corners[1])
        _put(record, POINTS + q, plus_scaled(point, rule[q, 2], corners[2]))
    return sqrt(radius), center[0], center[1], center[2]


@inline
def _edge_length(vertices: Array, triangles: Array, side: int) -> float:
    triangle, free = side // 3, side % 3
    span = minus(
        row(vertices, triangles[triangle, (free + 1) % 3]), row(vertices, triangles[triangle, (free + 2) % 3])
    )
    return sqrt(dot(span, span))


@inline
def _list_triangles(sides: Array, functions: Array, table: Array, listed: Array, slots: Array) -> int:
    """List the distinct triangles of these functions, and put each half's place in the list in `slots`.

    `table` is an open-addressed hash table whose length is a power of two.
    """
    for at in range(len(table)):
        table[at] = -1
    count = 0
    for n in range(len(functions)):
        for half in range(2):
            triangle = sides[functions[n], half] // 3
            at = (triangle * 40503) & (len(table) - 1)
            while table[at] >= 0 and listed[table[at]] != triangle:
                at = (at + 1) & (len(table) - 1)
            if table[at] < 0:
                table[at], listed[count] = count, triangle
                count += 1
            slots[n, half] = table[at]
    return count


@inline
def _link_halves(sides: Array, rows: Array, slots: Array, count: int, first: Array, following: Array) -> None:
    """Chain the halves 2 m + h on each of `count` listed triangles, from its `first`. A chain ends in −1."""
    for slot in range(count):
        first[slot] = -1
    for m in range(len(rows)):
        for half in range(1 + (sides[rows[m], 0] != sides[rows[m], 1])):
            following[2 * m + half], first[slots[m, half]] = first[slots[m, half]], 2 * m + half


@inline
def _reach(radius: float, distant: tuple[int, float, float]) -> float:
    """Triangles are distant when their centroids are apart by more than the sum of their reaches."""
    return distant[1] * radius if radius < distant[2] else inf


@inline
def _are_distant(test: Array, sources: Array, batch: int, reaches: Array, own: float, near: Array) -> bool:
    """Whether all of a batch are. If so, `near` is left zero."""
    if own == inf:
        return False
    span, reach = centers_apart(test, sources, batch), load(reaches, batch * LANES) + own
    store(near, 0, total(where_less(reach * reach, dot(span, span), 0.0, 1.0)))
    return bool(near[0] == 0)


@inline
def _precedes(spheres: Array, source: int, sphere: Lanes) -> bool:
    """An order on triangles that every rank agrees on: the smaller first, then by position."""
    for field in range(4):
        if abs(spheres[source, field] - sphere[field]) > 1e-9 * sphere[0]:
            return spheres[source, field] < sphere[field]
    return False


@kernel
def fill_blocks(
    basis: Lanes,
    closed_weights: tuple[float, float],
    medium: tuple[complex, complex],
    blocks: Lanes,
    rule: Array,
    distant: tuple[int, float, float],
    singular_rules: Lanes,
    values: Array,
    first: int,
    last: int,
) -> None:
    """Entries of A for blocks first to last, into the real view `values`. The `medium` is k, and
    4 / k² or else zero for no charges. If they are of complex type, B is in the second half of `values`.

    `distant` is (count, reach, radius): the last so many points of the `rule` are a rule of their own, for
    triangles up to that radius whose centroids are apart by that many times the sum of their radii.
    """
    full, (wavenumber, charge) = len(rule) - distant[0], medium
    vertices, triangles, sides, on_closed_shell, facing = basis
    operators, subtracted = 2 if is_complex(wavenumber) else 1, wavenumber * wavenumber / 2
    very_lossy = abs(subtracted.imag) > SLIGHT_LOSS * abs(subtracted)
    removed = complex(subtracted.real, subtracted.imag if very_lossy else 0.0)
    row_start, all_rows, column_start, all_columns, value_start = blocks
    most = 1
    for block in range(first, last):
        most = max(
            most, row_start[block + 1] - row_start[block], column_start[block + 1] - column_start[block]
        )
    table_size = 8
    while table_size < 4 * most:
        table_size *= 2
    table = np.empty(table_size, np.int64)
    tests, listed = np.empty(2 * most, np.int64), np.empty(2 * most + LANES, np.int64)
    row_slots, column_slots = np.empty((most, 2), np.int64), np.empty((most, 2), np.int64)
    first_half, next_half = np.empty(2 * most, np.int64), np.empty(2 * most, np.int64)
    reaches = np.empty(2 * most + LANES, values.dtype)
    lengths, spheres = np.empty(most, values.dtype), np.empty((2 * most + LANES, 4))
    weights, close = np.empty(len(rule), values.dtype), np.empty(LANES, values.dtype)
    for q in range(len(rule)):
        weights[q] = rule[q, 3]
    record = np.empty((POINTS + len(rule), 3), values.dtype)
    scratch = np.empty((full, full, SCRATCH_FIELDS, LANES), values.dtype)
    stack, singular = np.empty((STACK_ROWS, CELL_FIELDS)), np.zeros((2, 4, 3, 3), np.complex128)

    for block in range(first, last):
        rows = all_rows[row_start[block] : row_start[block + 1]]
        columns = all_columns[column_start[block] : column_start[block + 1]]
        if len(rows) == 0 or len(columns) == 0:
            continue
        test_count = _list_triangles(sides, rows, table, tests, row_slots)
        source_count = _list_triangles(sides, columns, table, listed, column_slots)
        _link_halves(sides, rows, row_slots, test_count, first_half, next_half)
        batches = (source_count + LANES - 1) // LANES
        width = batches * LANES
        origin = row(vertices, triangles[tests[0], 0])
        sources = np.empty((batches, len(record), 3, LANES), values.dtype)
        for slot in range(width):
            if slot >= source_count:
                listed[slot] = listed[source_count - 1]
            sphere = _describe(vertices, triangles, listed[slot], origin, rule, record)
            spheres[slot, 0], spheres[slot, 1], spheres[slot, 2], spheres[slot, 3] = sphere
            reaches[slot] = _reach(sphere[0], distant)
            for field in range(len(record)):
                for axis in range(3):
                    sources[slot // LANES, field, axis, slot % LANES] = record[field, axis]
        for n in range(len(columns)):
            lengths[n] = _edge_length(vertices, triangles, sides[columns[n], 0])
            for half in range(2):
                column_slots[n, half] += sides[columns[n], half] % 3 * width
            if sides[columns[n], 0] == sides[columns[n], 1]:
                column_slots[n, 1] = 3 * width
        pairs = np.zeros((2 * operators, 2, 3, 3, width), values.dtype)
        # The last places stay zero, for the missing half of a function.
        combined = np.zeros((2, 3 * width + LANES), values.dtype)
        out, second = values[2 * value_start[block] :], len(values) // 2
        for operator in range(operators):
            out[operator * second : operator * second + 2 * len(rows) * len(columns)] = 0

        for test_slot in range(test_count):
            test = tests[test_slot]
            sphere = _describe(vertices, triangles, test, origin, rule, record)
            magnetic, own_reach = closed_weights[1] != 0, _reach(sphere[0], distant)
            for batch in range(batches):
                any_close, all_distant = (
                    False,
                    _are_distant(record, sources, batch, reaches, own_reach, close),
                )
                for lane in range(0 if all_distant else LANES):
                    slot = batch * LANES + lane
                    span = (
                        spheres[slot, 1] - sphere[1],
                        spheres[slot, 2] - sphere[2],
                        spheres[slot, 3] - sphere[3],
                    )
                    reach = sphere[0] + spheres[slot, 0] + CLOSE_GAP * max(sphere[0], spheres[slot, 0])
                    close[lane] = dot(span, span) < reach * reach
                    any_close |= close[lane] != 0
                regular_batch(
                    record,
                    sources,
                    batch,
                    weights,
                    (full, len(rule)) if all_distant else (0, full),
                    scratch,
                    medium,
                    removed,
                    load(close, 0),
                    any_close,
                    magnetic,
                    pairs,
                )
                for slot in range(batch * LANES, min(source_count, (batch + 1) * LANES) if any_close else 0):
                    if close[slot % LANES]:
                        # Without magnetic terms either triangle can be the outer one; a fixed choice makes
                        # the matrix exactly symmetric.
                        swap = not magnetic and _precedes(spheres, slot, sphere)
                        outer, inner = (listed[slot], test) if swap else (test, listed[slot])
                        for part in range(2 if very_lossy else 1):
                            factor = removed.real + part * removed.imag
                            pair = (vertices, triangles, outer, inner, charge, factor)
                            singular_pair(*pair, singular_rules, stack, singular[part])
                        _add_singular(
                            singular, very_lossy, swap, facing[test] * (outer == inner), pairs, slot
                        )

            waiting = first_half[test_slot]
            while waiting >= 0:
                m, half, waiting = waiting // 2, waiting % 2, next_half[waiting]
                side = sides[rows[m], half]
                alpha, beta = closed_weights if on_closed_shell[rows[m]] else (1.0, 0.0)
                scale = (1 - 2 * half) * _edge_length(vertices, triangles, side) / (16 * pi)
                alpha, beta = scale * alpha, scale * beta * facing[test]
                for operator in range(operators):
                    _combine(pairs, operator, side % 3, 1j * wavenumber * alpha, beta, combined)
                    at = operator * second + 2 * m * len(columns)
                    _scatter(combined, column_slots, lengths, out[at:], len(columns))
                    alpha, beta = beta, alpha


@inline
def _add_singular(singular: Array, lossy: bool, swap: bool, itself: int, pairs: Array, slot: int) -> None:
    """`singular` holds the closed forms for Re k², and if `lossy` for Re k² + Im k²; they are linear in it.
    `itself` is the facing of a triangle that is paired with itself, and otherwise zero."""
    for kind in range(len(pairs)):
        for i in range(3):
            for j in range(3):
                m, n = (j, i) if swap else (i, j)
                entry = singular[0, kind, m, n]
                if lossy:
                    entry += 1j * (singular[1, kind, m, n] - entry)
                if itself and kind & 1:
                    entry *= itself
                    pairs[kind, 0, i, j, slot] = pairs[kind, 1, i, j, slot] = 0
                pairs[kind, 0, i, j, slot] += entry.real
                pairs[kind, 1, i, j, slot] += entry.imag


@inline
def _combine(pairs: Array, operator: int, corner: int, even: complex, odd: float, combined: Array) -> None:
    """combined[part, (j, source)] = even · pairs[2 operator] + odd · pairs[2 operator + 1], for one test
    corner."""
    size = 3 * pairs.shape[4]
    for at in range(0, size, LANES):
        real = (12 * operator + corner) * size + at
        imag = real + 3 * size
        x, y = load(pairs, real), load(pairs, imag)
        store(combined, at, odd * load(pairs, real + 6 * size) + even.real * x - even.imag * y)
        store(combined, at + size + LANES, odd * load(pairs, imag + 6 * size) + even.real * y + even.imag * x)


@inline
def _scatter(combined: Array, slots: Array, lengths: Array, out: Array, count: int) -> None:
    """Add both halves of every column to one row."""
    for n in range(count):
        plus, minus = np.uint64(slots[n, 0]), np.uint64(slots[n, 1])
        out[2 * n] += lengths[n] * (combined[0, plus] - combined[0, minus])
        out[2 * n + 1] += lengths[n] * (combined[1, plus] - combined[1, minus])
