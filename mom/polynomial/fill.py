"""Blocks of polynomial functions, assembled so that each pair of patches is integrated once for them all."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import Blocks
from ...core.kernels import inline, kernel
from ...core.simd import Lanes
from ...core.simd_math import dot, minus, row
from .pairs import Scratch, locate, pair_block
from .rules import FAR_GAP, MIDDLE_GAP, Tables


class Halves(NamedTuple):
    """Function n is `weight[n, h]` times function `local[n, h]` of patch `patch[n, h]`, summed over its one
    or two halves h. An interior function's second half has weight zero."""

    patch: Array
    local: Array
    weight: Array


class _Runs(NamedTuple):
    """The halves of the rows, or columns, of some blocks. Run r, from `start[r]`, has one block and one
    key."""

    start: Array
    block: Array
    key: Array
    place: Array
    local: Array
    weight: Array


def _runs(halves: Halves, keys: Array, start: Array, functions: Array, first: int, last: int) -> _Runs:
    """`keys` is [functions, 2]."""
    block = np.repeat(np.arange(first, last), np.diff(start[first : last + 1]))
    listed = functions[start[first] : start[last]]
    entry, half = np.nonzero(halves.weight[listed])
    order = np.lexsort((keys[listed[entry], half], block[entry]))
    entry, half = entry[order], half[order]
    function, block = listed[entry], block[entry]
    key = keys[function, half].astype(np.int64)
    heads = np.flatnonzero((np.diff(key, prepend=-1) != 0) | (np.diff(block, prepend=-1) != 0))
    place = entry + start[first] - start[block]
    local, weight = halves.local[function, half], halves.weight[function, half]
    return _Runs(np.r_[heads, len(entry)], block[heads], key[heads], place, local, weight)


@inline
def _tier(gap: float, radius: float) -> int:
    return 0 if gap > FAR_GAP * radius else 1 if gap > MIDDLE_GAP * radius else 2


@inline
def _narrower(spheres: Array, one: int, other: int) -> bool:
    """An order on patches that every rank agrees on: by their shorter length, and then by position."""
    for field in (4, 0, 1, 2):
        if abs(spheres[one, field] - spheres[other, field]) > 1e-9 * spheres[one, 3]:
            return spheres[one, field] < spheres[other, field]
    return False


@inline
def _copy_cells(cells: Array, first: int, layout: Array, records: Array) -> None:
    for point in range(layout[1]):
        for axis in range(3):
            records[(9 + axis) * layout[1] + point] = cells[first + min(point, layout[0] - 1), axis]


@kernel
def _run_jobs(
    patches: Lanes,
    tables: Tables,
    jobs: Array,
    rows: _Runs,
    columns: _Runs,
    blocks: Lanes,
    k: complex,
    equation: Lanes,
    tree: Lanes,
    scratch: Scratch,
    values: Array,
) -> None:
    """Each job (row run, column run) adds a part of one pair's block; those of a pair follow each other."""
    (shapes, spheres, _, _), (column_start, value_start), (cell_start, cells) = patches, blocks, tree
    closed_weights, facing, crossed = equation
    dyadic, held, swap = len(cells) > 0, (np.int64(-1), np.int64(-1)), False
    for job in range(len(jobs)):
        row_run, column_run = jobs[job, 0], jobs[job, 1]
        test, source = rows.key[row_run] >> 1, columns.key[column_run]
        if held != (rows.key[row_run], source):
            held = (rows.key[row_run], source)
            weights = closed_weights if rows.key[row_run] & 1 else (1.0, 0.0)
            # Without magnetic terms either patch can be the outer one. The narrower is resolved better,
            # and a fixed choice makes the matrix symmetric.
            swap = weights[1] == 0 and _narrower(spheres, source, test)
            outer, inner = (source, test) if swap else (test, source)
            apart = minus(row(spheres, outer), row(spheres, inner))
            gap = np.inf if dyadic else sqrt(dot(apart, apart)) - spheres[outer, 3] - spheres[inner, 3]
            rules = (
                tables.rule[outer, _tier(gap, spheres[outer, 3])],
                tables.rule[inner, min(_tier(gap, spheres[inner, 3]), 1)],
            )
            locate(shapes[outer], tables.uv, tables.layout[rules[0]], scratch.tests)
            locate(shapes[inner], tables.uv, tables.layout[rules[1]], scratch.sources)
            if dyadic:
                _copy_cells(cells, cell_start[outer], tables.layout[rules[0]], scratch.tests)
                _copy_cells(cells, cell_start[inner], tables.layout[rules[1]], scratch.sources)
            terms = (weights[0], weights[1], 1.0 * facing[outer])
            pair_block(patches, tables, (outer, inner), rules, k, terms, dyadic, crossed, scratch)
        block, width = rows.block[row_run], tables.kinds[test if swap else source, 3]
        row_step, column_step = (1, 2 * width) if swap else (2 * width, 1)
        mirrored = test == source and not crossed and (closed_weights[1] == 0 or not rows.key[row_run] & 1)
        for m in range(rows.start[row_run], rows.start[row_run + 1]):
            base = value_start[block] + rows.place[m] * (column_start[block + 1] - column_start[block])
            factor = -rows.weight[m] if dyadic else rows.weight[m]
            for n in range(columns.start[column_run], columns.start[column_run + 1]):
                at = rows.local[m] * row_step + columns.local[n] * column_step
                entry = complex(scratch.block[at], scratch.block[at + width])
                if mirrored:
                    at = rows.local[m] * column_step + columns.local[n] * row_step
                    entry = (entry + complex(scratch.block[at], scratch.block[at + width])) * 0.5
                values[base + columns.place[n]] += factor * columns.weight[n] * entry


def add_blocks(
    patches: Lanes,
    tables: Tables,
    halves: Halves,
    on_closed_shell: Array,
    equation: tuple[tuple[float, float], Array, bool],
    wavenumber: complex,
    blocks: Blocks,
    values: Array,
    first: int,
    last: int,
    tree: tuple[Array, Array] | None = None,
) -> None:
    """Add the Galerkin entries of blocks first to last to `values`. The `equation` is the weights on
    closed shells, the facing of each patch, and whether the operator is B rather than A.

    Given `tree`, the first point of each patch and the leaf cell of every point, subtract instead what
    the tree computes for them.
    """
    row_keys = 2 * halves.patch + on_closed_shell[:, None]
    rows = _runs(halves, row_keys, blocks.row_start, blocks.rows, first, last)
    columns = _runs(halves, halves.patch, blocks.column_start, blocks.columns, first, last)
    run_start = offsets(np.bincount(columns.block - first, minlength=last - first))
    counts = np.diff(run_start)[rows.block - first]
    jobs = np.column_stack(
        [np.repeat(np.arange(len(counts)), counts), ranges(run_start[rows.block - first], counts)]
    )
    jobs = jobs[np.lexsort((columns.key[jobs[:, 1]], rows.key[jobs[:, 0]]))]
    where, cells = (
        (blocks.column_start, blocks.value_start),
        tree or (np.empty(0, np.int64), np.empty((0, 3), np.int32)),
    )
    scratch = Scratch.for_tables(tables)
    k = complex(wavenumber) if equation[2] or wavenumber.imag else float(wavenumber.real)
    _run_jobs(patches, tables, jobs, rows, columns, where, k, equation, cells, scratch, values)
