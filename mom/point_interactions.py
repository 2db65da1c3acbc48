"""Subtracts from exact entries what a tree also computes: the pairs of sample points in leaves apart."""

from collections.abc import Callable
from functools import partial
from math import pi

import numpy as np

from ..core.arrays import Array
from ..core.block_rows import Blocks
from ..core.kernels import inline, kernel
from ..core.simd import LANES, Lanes, load, splat, sqrt, store, where_less
from ..core.simd_math import cos_sin_of_turns, cross, dot, exp_minus, minus, plus_scaled, row, scaled
from ..core.threads import over_ranges
from .basis import Basis, Samples, TreeSampling
from .formulation import Formulation

# An entry's record is three 3-vectors, and whether its current is magnetic.
POSITION, CELL, VALUE, KIND = 0, 3, 6, 9


def entry_cells(
    basis: Basis, samples: Samples, point_based: Array, cells_of: Callable[[Array], Array]
) -> Array:
    """The leaf cell of each entry: that of its point if its function is point-based, else the centre's."""
    if point_based.all():
        return np.take(cells_of(samples.positions), samples.point, axis=0)
    function = np.repeat(np.arange(len(basis), dtype=np.int32), np.diff(samples.start))
    cells, chosen = (
        np.take(cells_of(basis.centers()), function, axis=0),
        np.flatnonzero(point_based[function]),
    )
    cells[chosen] = cells_of(samples.positions[samples.point[chosen]])
    return cells


@inline
def _three(table: Array, field: int, at: int) -> Lanes:
    width = table.shape[1]
    return (
        load(table, field * width + at),
        load(table, (field + 1) * width + at),
        load(table, (field + 2) * width + at),
    )


@inline
def _add_point(test: Array, plain: Lanes, twisted: Lanes, k: complex, sources: Array, sums: Array) -> None:
    """sums += p · jk 𝔾 value − q · (∇G × value), for the sources in leaves apart from the test point's, with
    the dyadic Green's function 𝔾 = (1 + ∇∇/k²) G. (p, q) is (plain, twisted) for a current of the test's own
    kind, which gives A, and (twisted, −plain) for the other, which gives B."""
    width, wave, per_wave = sources.shape[1], 1j * k, 1j / k
    here, cell = (test[0], test[1], test[2]), (test[3], test[4], test[5])
    for at in range(0, width, LANES):
        apart, span = minus(cell, _three(sources, CELL, at)), minus(here, _three(sources, POSITION, at))
        # Cells that touch are at most √3 apart, and all others at least 2.
        cells_square = dot(apart, apart)
        distance = sqrt(where_less(cells_square, 3.5, 1.0, dot(span, span)))
        inverse = where_less(cells_square, 3.5, 0.0, 1.0 / distance)
        value, unlike = _three(sources, VALUE, at), load(sources, KIND * width + at) - test[KIND]
        unlike *= unlike
        p = plus_scaled(scaled(1.0 - unlike, plain), unlike, twisted)
        q = plus_scaled(scaled(1.0 - unlike, twisted), 0.0 - unlike, plain)
        cosine, sine = cos_sin_of_turns(distance * (k.real / (2 * pi)))
        parallel, radial = dot(p, value), dot(p, span) * dot(value, span) * inverse * inverse
        static = (3.0 * radial - parallel) * inverse
        curl = dot(q, cross(span, value)) * inverse
        real = (
            curl * inverse
            - static
            + wave.real * (parallel - radial + curl)
            + per_wave.real * static * inverse
        )
        imag = wave.imag * (parallel - radial + curl) + per_wave.imag * static * inverse
        scale = inverse * (1 / (4 * pi))
        if k.imag != 0:
            scale *= exp_minus(distance * -k.imag)
        store(sums, at, load(sums, at) + scale * (real * cosine + imag * sine))
        store(sums, width + at, load(sums, width + at) + scale * (imag * cosine - real * sine))


@kernel
def _subtract(
    blocks: Lanes,
    tests: Lanes,
    sources: Lanes,
    point_based: tuple[Array, Array],
    k: complex,
    values: Array,
    first: int,
    last: int,
) -> None:
    """The rows of `blocks` number the tests, and its columns the sources; `point_based` is that of each."""
    row_start, rows, column_start, columns, value_start = blocks
    test_start, test_records, twisted, weights, test_factors = tests
    start, records, factors = sources
    for block in range(first, last):
        listed = columns[column_start[block] : column_start[block + 1]]
        for by_points in (False, True):
            chosen = np.nonzero(point_based[0][rows[row_start[block] : row_start[block + 1]]] == by_points)[0]
            width = 0
            for column in listed:
                if by_points or point_based[1][column]:
                    width += start[column + 1] - start[column]
            if width == 0 or len(chosen) == 0:
                continue
            table = np.zeros((records.shape[1], (width + LANES - 1) // LANES * LANES))
            owner, sums = np.empty(width, np.int64), np.empty((2, table.shape[1]))
            at = 0
            for n in range(len(listed)):
                if by_points or point_based[1][listed[n]]:
                    for entry in range(start[listed[n]], start[listed[n] + 1]):
                        for field in range(records.shape[1]):
                            table[field, at] = records[entry, field]
                        owner[at] = n
                        at += 1
            for place in chosen:
                m, magnetic = rows[row_start[block] + place], 0.0
                if test_start[m] == test_start[m + 1]:
                    continue
                for at in range(0, sums.size, LANES):
                    store(sums, at, splat(0.0, sums))
                for entry in range(test_start[m], test_start[m + 1]):
                    test, magnetic = test_records[entry], test_records[entry, KIND]
                    plain = scaled(weights[m, 0], (test[VALUE], test[VALUE + 1], test[VALUE + 2]))
                    _add_point(test, plain, scaled(weights[m, 1], row(twisted, entry)), k, table, sums)
                base = value_start[block] + place * len(listed)
                for at in range(width):
                    factor = test_factors[m] * factors[listed[owner[at]]]
                    factor = -factor if magnetic > table[KIND, at] else factor
                    values[base + owner[at]] -= factor * complex(sums[0, at], sums[1, at])


def subtract_points(
    tests: Basis,
    sources: Basis,
    formulation: Formulation,
    wavenumber: complex,
    tree: TreeSampling,
    point_based: Array | None,
    blocks: Blocks,
    values: Array,
    threads: int = 1,
) -> None:
    """Correct all the blocks in place, for one region. Without `point_based`, every function is."""
    if point_based is not None and not (point_based[blocks.rows].any() or point_based[blocks.columns].any()):
        return

    def described(basis: Basis, listed: Array) -> tuple[Basis, Samples, Array, Array, Array]:
        kept, number = np.unique(listed, return_inverse=True)
        part, chosen = (
            basis.take(kept),
            np.ones(len(kept), bool) if point_based is None else point_based[kept],
        )
        samples = part.sample(abs(wavenumber), tree.digits, tree.distance)
        kind = np.repeat(part.roles().magnetic, np.diff(samples.start))[:, None]
        cells = entry_cells(part, samples, chosen, tree.cells_of)
        records = np.hstack([samples.positions[samples.point], cells, samples.values, kind])
        return part, samples, records, number, chosen

    part, samples, records, rows, by_row = described(tests, blocks.rows)
    twisted = np.cross(samples.values, samples.normals[samples.point])
    weights = formulation.weights(part.on_closed_shell)
    tested = (samples.start, records, twisted, weights, part.roles().test.astype(complex))
    part, samples, records, columns, by_column = described(sources, blocks.columns)
    radiating = (samples.start, records, part.roles().source.astype(complex))
    lists = (blocks.row_start, rows, blocks.column_start, columns, blocks.value_start)
    work = partial(_subtract, lists, tested, radiating, (by_row, by_column), complex(wavenumber), values)
    over_ranges(work, 0, len(blocks), threads)
