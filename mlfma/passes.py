"""The kernels that move patterns [boxes, stride, 8] between levels and between boxes of one level."""

import numpy as np

from ..core.arrays import Array
from ..core.kernels import inline, kernel
from ..core.simd import LANES, Lanes, load, load_one, load_pair, splat, store, swap_neighbors, vector
from ..core.simd_math import times_j
from .interpolation import Interpolation, resample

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
            shift = 2 * samples * octant[child]
            for s in range(samples):
                value = load(parents, base + s * LANES)
                value = value * load_one(shifts, shift + 2 * s) - times_j(value) * load_one(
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


@kernel
def translate_boxes(
    translators: Lanes, pairs: Lanes, targets: Array, outgoing: Array, incoming: Array, first: int, last: int
) -> None:
    """incoming[t] = Σ T(offset) outgoing[source] over the pairs of each of targets[first:last].

    The translator of an offset is that of its symmetry class, read through a permutation of the samples.
    """
    table, kind, symmetry, preimages = translators
    start, sources, offset = pairs
    samples, stride = table.shape[1], outgoing.shape[1] * LANES
    needed = np.zeros(len(kind), np.bool_)
    for target in targets[first:last]:
        for pair in range(start[target], start[target + 1]):
            needed[offset[pair]] = True
    current = np.empty((len(kind), SAMPLES_AT_ONCE, 2), table.dtype)
    for low in range(0, samples, SAMPLES_AT_ONCE):
        count = min(SAMPLES_AT_ONCE, samples - low)
        for n in range(len(kind)):
            for s in range(count if needed[n] else 0):
                sample = preimages[symmetry[n], low + s]
                current[n, s, 0], current[n, s, 1] = table[kind[n], sample, 0], table[kind[n], sample, 1]
        for target in targets[first:last]:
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
