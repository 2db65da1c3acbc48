"""The vector potential's part of the EFIE matrix by itself, jk ∬ f · f′ G.

In the whole matrix it is (kh)² of the scalar potential's part, for elements of size h, and is lost in the
rounding of that. The rules here are those of the whole matrix, so the two differ by the charges' term alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import pi

import numpy as np

from ...core.arrays import Array
from ...core.block_rows import Blocks
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, load, splat, sqrt, store, where_less
from ...core.simd_math import cos_sin_of_turns, dot, minus, plus_scaled, row
from ..quadrature import symmetric_rule
from .fill import CLOSE_GAP
from .moments import add_potential, electric_entry, no_potential
from .singular import CELL_FIELDS, RULES, STACK_ROWS, singular_pair

# A triangle's record is a list of 3-vectors: its centroid, its radius, and then its corners and its
# quadrature points, both measured from the centroid.
CENTER, RADIUS, CORNERS, POINTS = 0, 1, 2, 5


@inline
def _precedes(one: Array, other: Array) -> bool:
    """The smaller triangle first, and then by position."""
    for field, axis in ((RADIUS, 0), (CENTER, 0), (CENTER, 1), (CENTER, 2)):
        if abs(one[field, axis] - other[field, axis]) > 1e-9 * other[RADIUS, 0]:
            return one[field, axis] < other[field, axis]
    return False


@inline
def _source(sources: Array, field: int, at: int) -> Lanes:
    width = sources.shape[2]
    at += 3 * field * width
    return load(sources, at), load(sources, at + width), load(sources, at + 2 * width)


@kernel
def _regular(test: Array, sources: Array, weights: Array, k: float, close: Array, out: Array) -> None:
    """out[part, i, j, source]: the mean of (r − corner i) · (r′ − corner j) exp(−jkR)/R, for `sources`
    [field, axis, source]. Where a source is found to be `close`, 1/R − k²R/2 is left out."""
    width, zero = sources.shape[2], splat(0.0, sources)
    radius = zero + test[RADIUS, 0]
    for at in range(0, width, LANES):
        apart = minus(row(test, CENTER), _source(sources, CENTER, at))
        other = load(sources, at + 3 * RADIUS * width)
        reach = radius + other + CLOSE_GAP * where_less(radius, other, other, radius)
        near = where_less(dot(apart, apart), reach * reach, 1.0, 0.0)
        store(close, at, near)
        real, imag = no_potential(zero), no_potential(zero)
        for p in range(len(weights)):
            u = (zero + test[POINTS + p, 0], zero + test[POINTS + p, 1], zero + test[POINTS + p, 2])
            r = plus_scaled(apart, 1.0, u)
            mean_real, mean_imag, first_real, first_imag = zero, zero, (zero, zero, zero), (zero, zero, zero)
            for q in range(len(weights)):
                v = _source(sources, POINTS + q, at)
                span = minus(r, v)
                square = dot(span, span) + near * (1e-9 * radius * radius)
                distance = sqrt(square)
                cosine, sine = cos_sin_of_turns(distance * (k / (2 * pi)))
                weight = weights[q] / distance
                x, y = weight * (cosine - near * (1.0 - k * k / 2 * square)), zero - weight * sine
                mean_real, mean_imag = mean_real + x, mean_imag + y
                first_real, first_imag = plus_scaled(first_real, x, v), plus_scaled(first_imag, y, v)
            real = add_potential(real, zero + weights[p], u, mean_real, first_real)
            imag = add_potential(imag, zero + weights[p], u, mean_imag, first_imag)
        for j in range(3):
            b = _source(sources, CORNERS + j, at)
            for i in range(3):
                store(out, at + (3 * i + j) * width, electric_entry(real, row(test, CORNERS + i), b, 0.0))
                store(out, at + (9 + 3 * i + j) * width, electric_entry(imag, row(test, CORNERS + i), b, 0.0))


@kernel
def _add_block(mesh: Lanes, rules: Lanes, k: float, rows: Lanes, columns: Lanes, out: Array) -> None:
    """`rows` are the halves' (sides, rows, weights), sorted by side. `columns` are the source triangles,
    their records, each column's two places among their corners, and its length."""
    (vertices, triangles, records), (weights, singular_rules) = mesh, rules
    (sides, places, row_weights), (listed, sources, slots, column_weights) = rows, columns
    width = sources.shape[2]
    pairs, close = np.empty((2, 3, 3 * width)), np.empty(width)
    stack, singular = np.empty((STACK_ROWS, CELL_FIELDS)), np.zeros((4, 3, 3), np.complex128)
    for half in range(len(sides)):
        test, corner = sides[half] // 3, sides[half] % 3
        if half == 0 or test != sides[half - 1] // 3:
            _regular(records[test], sources, weights, k, close, pairs)
            for slot in range(len(listed)):
                if close[slot]:
                    # A fixed choice of the outer triangle makes the matrix exactly symmetric.
                    swap = _precedes(records[listed[slot]], records[test])
                    outer, inner = (listed[slot], test) if swap else (test, listed[slot])
                    # The charges' term goes as 1 / k², so an infinite wavenumber leaves it out.
                    singular_pair(
                        vertices, triangles, outer, inner, np.inf, k * k / 2, singular_rules, stack, singular
                    )
                    for i in range(3):
                        for j in range(3):
                            pairs[0, i, j * width + slot] += (
                                singular[0, j, i].real if swap else singular[0, i, j].real
                            )
        real, imag, line = pairs[0, corner], pairs[1, corner], out[places[half]]
        for n in range(len(slots)):
            one, other = np.uint64(slots[n, 0]), np.uint64(slots[n, 1])
            scale = row_weights[half] * column_weights[n]
            line[n] += complex(scale * (imag[other] - imag[one]), scale * (real[one] - real[other]))


@dataclass(frozen=True)
class TrianglePairs:
    """What the blocks of one RWG basis share."""

    vertices: Array
    triangles: Array
    sides: Array
    records: Array
    lengths: Array

    @classmethod
    def of(cls, vertices: Array, triangles: Array, sides: Array, lengths: Array) -> TrianglePairs:
        corners = vertices[triangles]
        center = corners.mean(axis=1, keepdims=True)
        # Differences of nearby corners are exact, so a tiny triangle far from the origin keeps its shape.
        corners = corners - corners[:, :1]
        corners -= corners.mean(axis=1, keepdims=True)
        radius = np.linalg.norm(corners, axis=2).max(axis=1)[:, None, None] * np.ones(3)
        records = np.concatenate([center, radius, corners, symmetric_rule(4)[:, :3] @ corners], axis=1)
        return cls(vertices, triangles, sides, records, lengths)

    def fill(self, wavenumber: float, blocks: Blocks, values: Array, first: int, last: int) -> None:
        for block in range(first, last):
            rows = blocks.rows[slice(*blocks.row_start[block : block + 2])]
            columns = blocks.columns[slice(*blocks.column_start[block : block + 2])]
            entries = self._block(wavenumber, rows, columns).ravel()
            values[blocks.value_start[block] :][: len(entries)] = entries

    def _block(self, wavenumber: float, rows: Array, columns: Array) -> Array:
        out = np.zeros((len(rows), len(columns)), complex)
        if out.size:
            sides = self.sides[rows].ravel().astype(np.int64)
            order = np.argsort(sides)
            weights = np.outer(self.lengths[rows], (1, -1)).ravel() * (wavenumber / (16 * pi))
            triangle, corner = np.divmod(self.sides[columns].astype(np.int64), 3)
            listed, slot = np.unique(triangle, return_inverse=True)
            padded = np.pad(listed, (0, -len(listed) % LANES), mode="edge")
            sources = np.ascontiguousarray(self.records[padded].transpose(1, 2, 0))
            _add_block(
                (self.vertices, self.triangles, self.records),
                (symmetric_rule(4)[:, 3].copy(), RULES),
                float(wavenumber),
                (sides[order], order // 2, weights[order]),
                (listed, sources, corner * len(padded) + slot.reshape(-1, 2), self.lengths[columns]),
                out,
            )
        return out
