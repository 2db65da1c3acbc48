"""Blocks of polynomial functions, assembled so that each pair of patches is integrated once for them all."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import sqrt
from threading import local
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, offsets, ranges, stable_order
from ...core.block_rows import Blocks
from ...core.kernels import bare_kernel, inline
from ...core.simd import Lanes
from ...core.simd_math import dot, minus, row
from .congruence import Poses, Store, find, keep, key_of
from .contraction import Tables
from .green import Equation
from .pairs import Scratch, Shapes, locate, padded, pair_block
from .rules import FAR_GAP, MIDDLE_GAP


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


def _runs(
    halves: Halves, closed: Array | None, start: Array, functions: Array, first: int, last: int
) -> _Runs:
    """The key is the patch; or twice that, and one more for the functions that are marked as `closed`."""
    block = np.repeat(np.arange(first, last), np.diff(start[first : last + 1]))
    listed = functions[start[first] : start[last]]
    entry, half = np.nonzero(halves.weight[listed])
    key = halves.patch[listed[entry], half].astype(np.int64)
    key = key if closed is None else 2 * key + closed[listed[entry]]
    order = stable_order(block[entry] * (key.max(initial=0) + 1) + key)
    entry, half, key = entry[order], half[order], key[order]
    function, block = listed[entry], block[entry]
    heads = np.flatnonzero((np.diff(key, prepend=-1) != 0) | (np.diff(block, prepend=-1) != 0))
    place = entry + start[first] - start[block]
    own = halves.local[function, half].astype(np.int64), halves.weight[function, half]
    return _Runs(np.r_[heads, len(entry)], block[heads], key[heads], place, *own)


@inline
def _tier(gap: float, radius: float) -> int:
    return 0 if gap > FAR_GAP * radius else 1 if gap > MIDDLE_GAP * radius else 2


@inline
def _narrower(spheres: Array, one: int, other: int) -> bool:
    """An order on patches that every rank agrees on: by their shorter length, and then by position."""
    for column in (4, 0, 1, 2):
        if abs(spheres[one, column] - spheres[other, column]) > 1e-9 * spheres[one, 3]:
            return spheres[one, column] < spheres[other, column]
    return False


@inline
def _copy_cells(cells: Array, first: int, layout: Array, records: Array) -> None:
    for point in range(layout[1]):
        for axis in range(3):
            records[(9 + axis) * layout[1] + point] = cells[first + min(point, layout[0] - 1), axis]


class Patchwork(NamedTuple):
    """The patches as the kernels take them. Beyond the distance `faded` they do not interact. For what the
    tree computes, patch e has points from `cell_start[e]`, each in one of the leaf `cells`."""

    shapes: Shapes
    poses: Poses
    tables: Tables
    facing: Array
    faded: float
    cell_start: Array
    cells: Array


@bare_kernel
def _integrate(
    patches: Patchwork, pair: Lanes, gap: float, close: bool, equation: Equation, scratch: Scratch
) -> None:
    shapes, tables, (outer, inner) = patches.shapes, patches.tables, pair
    tiers = (_tier(gap, shapes.spheres[outer, 3]), min(_tier(gap, shapes.spheres[inner, 3]), 1))
    tiers = (0, 0) if equation.dyadic else tiers
    rules = (tables.rule[outer, tiers[0]], tables.rule[inner, tiers[1]])
    for patch, rule, records in ((outer, rules[0], scratch.tests), (inner, rules[1], scratch.sources)):
        locate(shapes.coefficients[patch][: shapes.sizes[patch]], tables.uv, tables.layout[rule], records)
        if equation.dyadic:
            _copy_cells(patches.cells, patches.cell_start[patch], tables.layout[rule], records)
    pair_block(shapes, tables, pair, rules, close, equation, scratch)


@inline
def _block_of(
    patches: Patchwork, pair: Lanes, gap: float, equation: Equation, scratch: Scratch, kept: Store
) -> int:
    """Where the pair's block begins in the store, or −1 if it is in the scratch."""
    shapes, kinds, (outer, inner) = patches.shapes, patches.tables.kinds, pair
    if equation.dyadic or (gap > MIDDLE_GAP * shapes.spheres[inner, 3] and np.isinf(shapes.effort[inner, 3])):
        _integrate(patches, pair, gap, False, equation, scratch)
        return -1
    turned = equation.facing < 0 and (equation.beta != 0 or outer == inner)
    key = key_of(patches.poses, shapes.spheres, outer, inner, 2 * turned + (equation.beta != 0))
    place = find(kept, key)
    if place < 0:
        _integrate(patches, pair, gap, True, equation, scratch)
        keep(kept, key, scratch.work, kinds[outer, 3] * 2 * equation.operators * padded(kinds[inner, 3]))
    return place


@inline
def _scatter(
    block: Array, steps: Lanes, rows: _Runs, columns: _Runs, job: Array, where: Lanes, out: Array
) -> None:
    """Add the entries of a job. `steps` give where the block begins, and the distances between its rows,
    its columns, and its real and imaginary parts. `where` gives the same for the rows of `out`."""
    (first, row_step, column_step, part), (base, width, sign) = steps, where
    for m in range(rows.start[job[0]], rows.start[job[0] + 1]):
        at, place, factor = (
            first + rows.local[m] * row_step,
            base + rows.place[m] * width,
            sign * rows.weight[m],
        )
        for n in range(np.uint64(columns.start[job[1]]), np.uint64(columns.start[job[1] + 1])):
            entry, weight = at + columns.local[n] * column_step, factor * columns.weight[n]
            value = complex(weight * block[np.uint64(entry)], weight * block[np.uint64(entry + part)])
            out[np.uint64(place + columns.place[n])] += value


@bare_kernel
def _run_jobs(
    patches: Patchwork,
    jobs: Array,
    rows: _Runs,
    columns: _Runs,
    blocks: Lanes,
    closed: Equation,
    scratch: Scratch,
    kept: Store,
    values: Array,
) -> None:
    """Each job (row run, column run) adds a part of one pair's block; those of a pair follow each other."""
    spheres, (column_start, value_start) = patches.shapes.spheres, blocks
    k, _, _, _, operators, charges, dyadic = closed
    held, swap, gap, place, width = (np.int64(-1), np.int64(-1)), False, 0.0, -1, 0
    for job in range(len(jobs)):
        key, source = rows.key[jobs[job, 0]], columns.key[jobs[job, 1]]
        if held != (key, source):
            held, test = (key, source), key >> 1
            alpha, beta = (closed.alpha, closed.beta) if key & 1 else (1.0, 0.0)
            # Without magnetic terms either patch can be the outer one. The narrower is resolved better,
            # and a fixed choice makes the matrix symmetric.
            swap = beta == 0 and _narrower(spheres, source, test)
            outer, inner = (source, test) if swap else (test, source)
            apart = minus(row(spheres, outer), row(spheres, inner))
            gap = sqrt(dot(apart, apart)) - spheres[outer, 3] - spheres[inner, 3]
            if gap < patches.faded:
                equation = Equation(k, alpha, beta, 1.0 * patches.facing[outer], operators, charges, dyadic)
                place = _block_of(patches, (outer, inner), gap, equation, scratch, kept)
                width = padded(patches.tables.kinds[inner, 3])
        if gap >= patches.faded:
            continue
        block, step = rows.block[jobs[job, 0]], 2 * operators * width
        where = (value_start[block], column_start[block + 1] - column_start[block], -1.0 if dyadic else 1.0)
        for operator in range(operators):
            steps = (max(place, 0) + 2 * operator * width, 1 if swap else step, step if swap else 1, width)
            found = scratch.work if place < 0 else kept.values
            _scatter(found, steps, rows, columns, jobs[job], where, values[operator])


@dataclass(frozen=True)
class Filler:
    """Adds one `equation`'s entries, with its weights on closed shells. Each thread has a work space and a
    store of its own, which last from call to call."""

    patches: Patchwork
    halves: Halves
    on_closed_shell: Array
    equation: Equation
    _own: local = field(default_factory=local)

    def add(self, blocks: Blocks, values: Array, first: int, last: int) -> None:
        """Add the Galerkin entries of blocks first to last to `values` [operators, entries]. If the equation
        is dyadic, subtract instead what the tree computes for them."""
        halves, own, tables = self.halves, self._own, self.patches.tables
        rows = _runs(halves, self.on_closed_shell, blocks.row_start, blocks.rows, first, last)
        columns = _runs(halves, None, blocks.column_start, blocks.columns, first, last)
        run_start = offsets(np.bincount(columns.block - first, minlength=last - first))
        counts = np.diff(run_start)[rows.block - first]
        jobs = np.column_stack(
            [np.repeat(np.arange(len(counts)), counts), ranges(run_start[rows.block - first], counts)]
        )
        jobs = jobs[stable_order(rows.key[jobs[:, 0]] * len(tables.kinds) + columns.key[jobs[:, 1]])]
        if not vars(own):
            own.scratch = Scratch.for_tables(tables)
            functions = 0 if self.equation.dyadic else len(halves.patch)
            own.kept = Store.empty(functions, own.scratch.kernels, tables.weights.dtype)
        where = (blocks.column_start, blocks.value_start)
        _run_jobs(self.patches, jobs, rows, columns, where, self.equation, own.scratch, own.kept, values)
