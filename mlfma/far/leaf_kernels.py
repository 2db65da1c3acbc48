"""Between the sample points of a leaf and its pattern, with phases computed on the fly.

Opposite directions share one cosine and one sine. A point carries three vectors, for x, y and z, each
with two complex electric quantities in its lower four lanes, and the magnetic ones in the upper four.

In a lossy medium the cosine and the sine are complex. Their imaginary parts fill a second table.
"""

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, load, load_half, load_one, splat, store, swap_halves, vector
from ...core.simd_math import cos_sin_of_turns, cross, dot, exp_minus, plus_scaled, scaled, times_j

# Points are taken this many at a time, so that their phases stay in the cache.
POINTS_AT_ONCE = 48
TRIPLE = 3 * LANES


@inline
def _get(array: Array, index: int) -> Lanes:
    return (
        load(array, TRIPLE * index),
        load(array, TRIPLE * index + LANES),
        load(array, TRIPLE * index + 2 * LANES),
    )


@inline
def _put(array: Array, index: int, value: Lanes) -> None:
    store(array, TRIPLE * index, value[0])
    store(array, TRIPLE * index + LANES, value[1])
    store(array, TRIPLE * index + 2 * LANES, value[2])


@inline
def _repeated(array: Array, at: int) -> Lanes:
    return load_one(array, at), load_one(array, at + 1), load_one(array, at + 2)


@inline
def _clear(array: Array) -> None:
    for at in range(0, array.size, LANES):
        store(array, at, splat(0.0, array))


@inline
def _phases(positions: Array, first: int, count: int, directions: Array, lossy: bool, table: Array) -> None:
    """table[part, point, 0 or 1, direction] = cos or sin of k k̂ · r. The first three rows of `directions`
    give the phase in turns, and the last three the decay in nepers."""
    width = directions.shape[1]
    for point in range(count):
        r = _repeated(positions, 3 * (first + point))
        for at in range(0, width, LANES):
            direction = (load(directions, at), load(directions, width + at), load(directions, 2 * width + at))
            cosine, sine = cos_sin_of_turns(dot(r, direction))
            if lossy:
                to = 3 * width + at
                direction = (
                    load(directions, to),
                    load(directions, width + to),
                    load(directions, 2 * width + to),
                )
                falling, to = exp_minus(dot(r, direction)), 2 * width * (POINTS_AT_ONCE + point) + at
                even, odd = 0.5 / falling + 0.5 * falling, 0.5 / falling - 0.5 * falling
                store(table, to, sine * odd)
                store(table, to + width, (0.0 - cosine) * odd)
                cosine, sine = cosine * even, sine * even
            store(table, 2 * width * point + at, cosine)
            store(table, 2 * width * point + width + at, sine)


@inline
def _multiply(
    table: Array, out_step: int, in_step: int, outputs: int, inputs: int, data: Array, out: Array
) -> None:
    """out[m] += Σ table[m · out_step + n · in_step] data[n], four outputs at a time."""
    for m in range(0, outputs, 4):
        a, b, c, d = _get(out, m), _get(out, m + 1), _get(out, m + 2), _get(out, m + 3)
        for n in range(inputs):
            value, at = _get(data, n), m * out_step + n * in_step
            a = plus_scaled(a, load_one(table, at), value)
            b = plus_scaled(b, load_one(table, at + out_step), value)
            c = plus_scaled(c, load_one(table, at + 2 * out_step), value)
            d = plus_scaled(d, load_one(table, at + 3 * out_step), value)
        _put(out, m, a)
        _put(out, m + 1, b)
        _put(out, m + 2, c)
        _put(out, m + 3, d)


@inline
def _turn(data: Array, count: int, out: Array) -> None:
    for at in range(0, count * TRIPLE, LANES):
        store(out, at, times_j(load(data, at)))


@kernel
def radiate_leaves(
    points: Lanes,
    waves: Lanes,
    x: Array,
    magnetic: Array,
    weights: Array,
    patterns: Array,
    first: int,
    last: int,
) -> None:
    """pattern = Σ (θ̂ · J + φ̂ · M, φ̂ · J − θ̂ · M) exp(jk k̂ · r) over a leaf's points.

    An unknown adds f = value x to J, or to M if it is `magnetic`; that is empty if none is. If `weights`
    (α, β) are given, it adds (α f, β n × f) to (J, M), or else (β n × f, −α f); that is the transpose of
    `receive_leaves`.
    """
    point_start, positions, normals, entry_start, slot, values, unknown = points
    directions, samples, frames, lossy = waves
    width, zero = directions.shape[1], splat(0.0, patterns)
    table = np.zeros((2, POINTS_AT_ONCE, 2, width), patterns.dtype)
    currents, sums = (
        np.empty((POINTS_AT_ONCE, TRIPLE), patterns.dtype),
        np.empty((2 * width, TRIPLE), patterns.dtype),
    )
    lower, upper = vector((1, 1, 1, 1, 0, 0, 0, 0), zero), vector((0, 0, 0, 0, 1, 1, 1, 1), zero)
    for leaf in range(first, last):
        _clear(sums)
        for low in range(point_start[leaf], point_start[leaf + 1], POINTS_AT_ONCE):
            count = min(POINTS_AT_ONCE, point_start[leaf + 1] - low)
            for point in range(count):
                current = twisted = (zero, zero, zero)
                for entry in range(entry_start[low + point], entry_start[low + point + 1]):
                    n = unknown[slot[entry]]
                    own, value, dual = (
                        load_half(x, 4 * n),
                        _repeated(values, 3 * entry),
                        len(magnetic) > 0 and magnetic[n],
                    )
                    if len(weights):
                        twisted = plus_scaled(
                            twisted, (lower if dual else upper) * own * weights[n, 1], value
                        )
                        own *= -weights[n, 0] if dual else weights[n, 0]
                    current = plus_scaled(current, (upper if dual else lower) * own, value)
                if len(weights):
                    current = plus_scaled(current, 1.0, cross(_repeated(normals, 3 * (low + point)), twisted))
                _put(currents, point, current)
            _phases(positions, low, count, directions, lossy, table)
            _multiply(table, 1, 2 * width, 2 * width, count, currents, sums)
            if lossy:
                _turn(currents, count, currents)
                _multiply(table[1], 1, 2 * width, 2 * width, count, currents, sums)
        for n in range(len(samples)):
            polar, azimuthal = _repeated(frames, 6 * n), _repeated(frames, 6 * n + 3)
            even, odd = _get(sums, n), _get(sums, width + n)
            # θ̂ is the same for opposite directions, and φ̂ is reversed.
            polar_even, polar_odd = (lower - upper) * dot(polar, even), (lower - upper) * dot(polar, odd)
            azimuthal_even, azimuthal_odd = (
                swap_halves(dot(azimuthal, even)),
                swap_halves(dot(azimuthal, odd)),
            )
            base = leaf * patterns.shape[1]
            store(
                patterns,
                (base + samples[n, 0]) * LANES,
                polar_even + azimuthal_even + times_j(polar_odd + azimuthal_odd),
            )
            store(
                patterns,
                (base + samples[n, 1]) * LANES,
                polar_even - azimuthal_even - times_j(polar_odd - azimuthal_odd),
            )


@kernel
def receive_leaves(
    points: Lanes, waves: Lanes, magnetic: Array, patterns: Array, tested: Array, first: int, last: int
) -> None:
    """tested[slot] += value · (E, n × ηH) at a leaf's points, for the waves E = pattern × exp(−jk k̂ · r).
    A `magnetic` unknown tests (ηH, −n × E) instead."""
    point_start, positions, normals, entry_start, slot, values, unknown = points
    directions, samples, frames, lossy = waves
    width, zero = directions.shape[1], splat(0.0, patterns)
    table = np.zeros((2, POINTS_AT_ONCE, 2, width), patterns.dtype)
    fields, sums = (
        np.empty((POINTS_AT_ONCE, TRIPLE), patterns.dtype),
        np.zeros((2 * width, TRIPLE), patterns.dtype),
    )
    turned = np.zeros_like(sums)
    lower, upper = vector((1, 1, 1, 1, 0, 0, 0, 0), zero), vector((0, 0, 0, 0, 1, 1, 1, 1), zero)
    for leaf in range(first, last):
        base = leaf * patterns.shape[1]
        for n in range(len(samples)):
            polar, azimuthal = _repeated(frames, 6 * n), _repeated(frames, 6 * n + 3)
            ahead, back = (
                load(patterns, (base + samples[n, 0]) * LANES),
                load(patterns, (base + samples[n, 1]) * LANES),
            )
            # (E, ηH) = θ̂ (Fθ, −Fφ) + φ̂ (Fφ, Fθ), and φ̂ is reversed for the opposite direction.
            both, difference = ahead + back, ahead - back
            _put(
                sums,
                n,
                plus_scaled(scaled(both * (lower - upper), polar), swap_halves(difference), azimuthal),
            )
            both, difference = times_j(zero - both), times_j(zero - difference)
            _put(
                sums,
                width + n,
                plus_scaled(scaled(difference * (lower - upper), polar), swap_halves(both), azimuthal),
            )
        if lossy:
            _turn(sums, 2 * width, turned)
        for low in range(point_start[leaf], point_start[leaf + 1], POINTS_AT_ONCE):
            count = min(POINTS_AT_ONCE, point_start[leaf + 1] - low)
            _phases(positions, low, count, directions, lossy, table)
            _clear(fields)
            _multiply(table, 2 * width, 1, count, 2 * width, sums, fields)
            if lossy:
                _multiply(table[1], 2 * width, 1, count, 2 * width, turned, fields)
            for point in range(count):
                field = _get(fields, point)
                twisted = cross(_repeated(normals, 3 * (low + point)), field)
                electric = plus_scaled(scaled(lower, field), upper, twisted)
                for entry in range(entry_start[low + point], entry_start[low + point + 1]):
                    at, value = slot[entry] * LANES, _repeated(values, 3 * entry)
                    if len(magnetic) > 0 and magnetic[unknown[slot[entry]]]:
                        found = swap_halves(upper * dot(value, field) - lower * dot(value, twisted))
                    else:
                        found = dot(value, electric)
                    store(tested, at, load(tested, at) + found)


@kernel
def collect(tested: Array, unknown: Array, weights: Array, y: Array, first: int, last: int) -> None:
    """y[unknown] += α ⟨f, E⟩ + β ⟨f, n × ηH⟩ from each slot, which is then cleared."""
    for slot in range(first, last):
        n = unknown[slot]
        for part in range(4):
            y[n, part] += weights[n, 0] * tested[slot, part] + weights[n, 1] * tested[slot, 4 + part]
        store(tested, slot * LANES, splat(0.0, tested))
