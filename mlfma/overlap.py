"""Some point pairs of a spread function lie in leaves that do not touch, and so go through the tree,
although the function's entry is in the near matrix. Their part is taken out of that entry."""

from functools import partial
from math import pi

import numpy as np

from ..core.arrays import Array
from ..core.block_rows import BlockRows
from ..core.kernels import inline, kernel
from ..core.simd import LANES, Lanes, load, splat, sqrt, store, where_less
from ..core.simd_math import cos_sin_of_turns, cross, dot, minus, row
from ..core.threads import over_ranges
from ..mom.basis import Basis
from ..mom.formulation import Formulation
from .placement import Sampler

# An entry's record is three 3-vectors.
POSITION, CELL, VALUE = 0, 3, 6


@inline
def _three(table: Array, field: int, at: int) -> Lanes:
    width = table.shape[1]
    return (
        load(table, field * width + at),
        load(table, (field + 1) * width + at),
        load(table, (field + 2) * width + at),
    )


@inline
def _add_point(test: Array, electric: Lanes, magnetic: Lanes, k: float, sources: Array, sums: Array) -> None:
    """sums += electric · jk 𝔾 value − magnetic · (∇G × value), for the sources in leaves apart from the
    test point's, with the dyadic Green's function 𝔾 = (1 + ∇∇/k²) G."""
    width = sources.shape[1]
    here, cell = (test[0], test[1], test[2]), (test[3], test[4], test[5])
    for at in range(0, width, LANES):
        apart, span = minus(cell, _three(sources, CELL, at)), minus(here, _three(sources, POSITION, at))
        # Cells that touch are at most √3 apart, and all others at least 2.
        cells_square = dot(apart, apart)
        distance = sqrt(where_less(cells_square, 3.5, 1.0, dot(span, span)))
        inverse = where_less(cells_square, 3.5, 0.0, 1.0 / distance)
        value = _three(sources, VALUE, at)
        cosine, sine = cos_sin_of_turns(distance * (k / (2 * pi)))
        parallel, radial = dot(electric, value), dot(electric, span) * dot(value, span) * inverse * inverse
        static = (3.0 * radial - parallel) * inverse
        curl = dot(magnetic, cross(span, value)) * inverse
        real = curl * inverse - static
        imag = k * (parallel - radial + curl) + static * inverse * (1 / k)
        scale = inverse * (1 / (4 * pi))
        store(sums, at, load(sums, at) + scale * (real * cosine + imag * sine))
        store(sums, width + at, load(sums, width + at) + scale * (imag * cosine - real * sine))


@kernel
def _subtract(
    blocks: Lanes, entries: Lanes, functions: Lanes, k: float, values: Array, first: int, last: int
) -> None:
    row_start, column_start, columns, value_start = blocks
    start, records, twisted = entries
    place, spread, weights = functions
    for block in range(first, last):
        listed = columns[column_start[block] : column_start[block + 1]]
        rows_spread = spread[row_start[block]]
        width = 0
        for column in listed:
            if rows_spread or spread[column]:
                width += start[place[column] + 1] - start[place[column]]
        if width == 0:
            continue
        sources = np.zeros((records.shape[1], (width + LANES - 1) // LANES * LANES))
        owner, sums = np.empty(width, np.int64), np.empty((2, sources.shape[1]))
        at = 0
        for n in range(len(listed)):
            if rows_spread or spread[listed[n]]:
                for entry in range(start[place[listed[n]]], start[place[listed[n]] + 1]):
                    for field in range(records.shape[1]):
                        sources[field, at] = records[entry, field]
                    owner[at] = n
                    at += 1
        for m in range(row_start[block], row_start[block + 1]):
            for at in range(0, sums.size, LANES):
                store(sums, at, splat(0.0, sums))
            alpha, beta = weights[place[m], 0], weights[place[m], 1]
            for entry in range(start[place[m]], start[place[m] + 1]):
                test, twist = records[entry], row(twisted, entry)
                electric = (alpha * test[VALUE], alpha * test[VALUE + 1], alpha * test[VALUE + 2])
                _add_point(
                    test, electric, (beta * twist[0], beta * twist[1], beta * twist[2]), k, sources, sums
                )
            base = value_start[block] + (m - row_start[block]) * len(listed)
            for at in range(width):
                values[base + owner[at]] -= complex(sums[0, at], sums[1, at])


def remove_overlap(
    near: BlockRows,
    basis: Basis,
    spread: Array,
    formulation: Formulation,
    sampler: Sampler,
    first: int,
    last: int,
) -> None:
    """Correct blocks first to last in place."""
    blocks = near.blocks
    involved = np.zeros(len(basis), bool)
    involved[blocks.columns[blocks.column_start[first] : blocks.column_start[last]]] = True
    if not spread[involved].any():
        return
    part = basis.take(np.flatnonzero(involved))
    samples, _, cells = sampler(part, spread[involved])
    records = np.hstack([samples.positions[samples.point], cells, samples.values])
    entries = (samples.start, records, np.cross(samples.values, samples.normals[samples.point]))
    functions = (np.cumsum(involved) - 1, spread, formulation.weights(part.on_closed_shell))
    lists = (blocks.row_start, blocks.column_start, blocks.columns, blocks.value_start)
    over_ranges(
        partial(_subtract, lists, entries, functions, sampler.wavenumber, near.values),
        first,
        last,
        near.threads,
    )
