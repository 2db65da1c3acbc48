"""The kernels that move patterns [boxes, stride, 8] between levels and between boxes of one level."""

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd import (
    LANES,
    Lanes,
    load,
    load_one,
    load_pair,
    splat,
    store,
    swap_neighbors,
    vector,
    where_less,
)
from ...core.simd_math import times_j
from ..expansion.interpolation import Interpolation, resample

# Translation takes this many samples of every box at a time, so that what neighbouring boxes share
# stays in the cache.
SAMPLES_AT_ONCE = 32


@kernel
def aggregate_boxes(
    interpolation: Interpolation,
    child_start: Array,
    octant: Array,
    children: Array,
    parents: Array,
    first: int,
    last: int,
) -> None:
    """parent = Σ exp(jk k̂ · (child's centre − parent's centre)) × the child's pattern, interpolated."""
    shifts, samples = interpolation.shifts, interpolation.shifts.shape[1]
    halfway, fine = np.empty(samples * LANES, parents.dtype), np.empty(samples * LANES, parents.dtype)
    for parent in range(first, last):
        base = parent * parents.shape[1] * LANES
        for child in range(child_start[parent], child_start[parent + 1]):
            resample(interpolation.up[0], children, child * children.shape[1] * LANES, halfway)
            resample(interpolation.up[1], halfway, 0, fine)
            shift = 2 * samples * octant[child]
            for s in range(samples):
                value = load(fine, s * LANES)
                value = value * load_one(shifts, shift + 2 * s) + times_j(value) * load_one(
                    shifts, shift + 2 * s + 1
                )
                if child > child_start[parent]:
                    value += load(parents, base + s * LANES)
                store(parents, base + s * LANES, value)


@kernel
def disaggregate_boxes(
    interpolation: Interpolation,
    child_start: Array,
    octant: Array,
    children: Array,
    parents: Array,
    first: int,
    last: int,
) -> None:
    """child += the parent's incoming waves, shifted to the child's centre and anterpolated."""
    shifts, samples = interpolation.shifts, interpolation.shifts.shape[1]
    halfway, fine = np.empty(samples * LANES, parents.dtype), np.empty(samples * LANES, parents.dtype)
    coarse = np.zeros(children.shape[1] * LANES, parents.dtype)
    for parent in range(first, last):
        base = parent * parents.shape[1] * LANES
        for child in range(child_start[parent], child_start[parent + 1]):
            shift = 2 * samples * (7 - octant[child])
            for s in range(samples):
                value = load(parents, base + s * LANES)
                value = value * load_one(shifts, shift + 2 * s) + times_j(value) * load_one(
                    shifts, shift + 2 * s + 1
                )
                store(fine, s * LANES, value)
            resample(interpolation.down[0], fine, 0, halfway)
            resample(interpolation.down[1], halfway, 0, coarse)
            for at in range(0, len(coarse), LANES):
                place = child * len(coarse) + at
                store(children, place, load(children, place) + load(coarse, at))


@inline
def _product(straight: Lanes, crossed: Lanes) -> Lanes:
    """Complex products from the sums of (Tr Fr, Ti Fi) and of (Tr Fi, Ti Fr)."""
    real, imag = straight - swap_neighbors(straight), crossed + swap_neighbors(crossed)
    return real * vector((1, 0, 1, 0, 1, 0, 1, 0), real) + imag * vector((0, 1, 0, 1, 0, 1, 0, 1), real)


@inline
def _four_factors(table: Array, base: int, order: Array, at: Lanes) -> Lanes:
    """The complex numbers table[base + order[at + n]] for n from 0 to 3, as one vector."""
    one, lanes = np.uint64(1), vector((0, 0, 1, 1, 2, 2, 3, 3), table)
    a, b = load_pair(table, 2 * (base + order[at])), load_pair(table, 2 * (base + order[at + one]))
    at += one + one
    c, d = load_pair(table, 2 * (base + order[at])), load_pair(table, 2 * (base + order[at + one]))
    return where_less(lanes, 2, where_less(lanes, 1, a, b), where_less(lanes, 3, c, d))


@kernel
def translate_boxes(
    translators: Lanes, pairs: Lanes, outgoing: Array, incoming: Array, targets: Array, first: int, last: int
) -> None:
    """incoming[t] = Σ T(offset) outgoing[source] over the pairs of each target, for the runs of
    SAMPLES_AT_ONCE samples from first to last.

    The translator of an offset is that of its symmetry class, read through a permutation of the samples.
    """
    table, kind, symmetry, preimages = translators[0], translators[1], translators[2], translators[3].ravel()
    start, sources, offset = pairs
    samples, stride = table.shape[1], outgoing.shape[1] * LANES
    needed = np.zeros(len(kind), np.bool_)
    for target in targets:
        for pair in range(start[target], start[target + 1]):
            needed[offset[pair]] = True
    current = np.empty((len(kind), SAMPLES_AT_ONCE, 2), table.dtype)
    for low in range(first * SAMPLES_AT_ONCE, last * SAMPLES_AT_ONCE, SAMPLES_AT_ONCE):
        count = min(SAMPLES_AT_ONCE, samples - low)
        for n in range(len(kind)):
            base, order = kind[n] * samples, symmetry[n] * samples + low
            for s in range(0, count if needed[n] else 0, 4):
                factors = _four_factors(table, base, preimages, np.uint64(order + s))
                store(current, 2 * (n * SAMPLES_AT_ONCE + s), factors)
        for target in targets:
            for s in range(0, count, 4):
                a = b = c = d = e = f = g = h = splat(0.0, table)
                for pair in range(np.uint64(start[target]), np.uint64(start[target + 1])):
                    at, to = (
                        sources[pair] * stride + (low + s) * LANES,
                        2 * (offset[pair] * SAMPLES_AT_ONCE + s),
                    )
                    field, factor = load(outgoing, at), load_pair(current, to)
                    a, b = a + factor * field, b + factor * swap_neighbors(field)
                    field, factor = load(outgoing, at + LANES), load_pair(current, to + 2)
                    c, d = c + factor * field, d + factor * swap_neighbors(field)
                    field, factor = load(outgoing, at + 2 * LANES), load_pair(current, to + 4)
                    e, f = e + factor * field, f + factor * swap_neighbors(field)
                    field, factor = load(outgoing, at + 3 * LANES), load_pair(current, to + 6)
                    g, h = g + factor * field, h + factor * swap_neighbors(field)
                at = target * stride + (low + s) * LANES
                store(incoming, at, _product(a, b))
                store(incoming, at + LANES, _product(c, d))
                store(incoming, at + 2 * LANES, _product(e, f))
                store(incoming, at + 3 * LANES, _product(g, h))
