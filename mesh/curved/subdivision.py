"""Cutting patches into smaller ones on the very same surface, so that neighbours still share whole sides."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...core.arrays import Array
from ..geometry.topology import components
from ..model.patches import NO_CORNER, Patches
from .interpolation import MAX_DEGREE, blend, degree_of, interpolate, joined
from .sides import Sides, find_sides, measure_sides, side_uv

# The points of a patch are numbered: its corners from 0, the middles of its sides from 4, and its centre.
MIDDLE, CENTRE = 4, 8


def pieces(patches: Patches, parent: Array, uv: Array, corners: Array, degree: int = 0) -> Patches:
    """The parts of patches `parent` that have these reference corners uv [n, 4, 2] and vertex numbers."""
    is_triangle = corners[:, 3] == NO_CORNER

    def sample(run: Array, points: Array) -> Array:
        return patches.select(parent[run]).evaluate(blend(uv[run], is_triangle[run], points))[0]

    coefficients = interpolate(sample, is_triangle, degree or degree_of(patches))
    return Patches(coefficients, corners.astype(np.int32), patches.closed[parent])


def split_long(patches: Patches, longest: Array, factors: Array | float = 1.0) -> tuple[Patches, Array]:
    """Halve sides until none is over `longest`, [for quadrilaterals, for triangles], times the patch's own of
    `factors`. Also gives the patch that each new one came from."""
    parent, factors = np.arange(len(patches)), np.broadcast_to(factors, len(patches))
    while True:
        limits = longest[patches.is_triangle.astype(int)] * factors[parent]
        if not (long := measure_sides(patches)[0] > limits[:, None]).any():
            return patches, parent
        sides = find_sides(patches)
        patches, origin = halved(patches, sides, sides.greatest(long))
        parent = parent[origin]


def as_triangles(patches: Patches) -> tuple[Patches, Array]:
    """Each quadrilateral as two triangles, and the patch that each came from. Along a diagonal the degree
    doubles, except that bilinear patches become flat."""
    quads, kept = np.flatnonzero(~patches.is_triangle), np.flatnonzero(patches.is_triangle)
    parent, local = np.repeat(quads, 2), np.tile([[0, 1, 2, 0], [2, 3, 0, 0]], (len(quads), 1))
    corners = patches.corners[parent[:, None], local]
    corners[:, 3] = NO_CORNER
    degree = 1 if degree_of(patches) == 1 else min(2 * degree_of(patches), MAX_DEGREE)
    halves = pieces(patches, parent, _places(False)[local], corners, degree)
    return joined([patches.select(kept), halves]), np.append(kept, parent)


def along_rows(patches: Patches, sides: Sides, marked: Array) -> Array:
    """[edges]: the marked ones, and those that a cut across each meets to the end of its row of
    quadrilaterals."""
    across = sides.edge[~patches.is_triangle]
    row = components(len(marked), across[:, :2].ravel(), across[:, 2:].ravel())
    return np.asarray(np.bincount(row, marked)[row] > 0)


def halved(patches: Patches, sides: Sides, marked: Array) -> tuple[Patches, Array]:
    cut = sides.spread(along_rows(patches, sides, marked))
    first = patches.corners.max() + 1
    numbers = np.column_stack(
        (patches.corners, first + sides.edge, first + len(marked) + np.arange(len(patches)))
    )
    pattern = cut @ (1 << np.arange(4)) + 16 * patches.is_triangle
    parts, parents = [], []
    for code in np.unique(pattern).tolist():
        chosen, triangle = np.flatnonzero(pattern == code), code >= 16
        for child in _children(code % 16, triangle):
            local = [*child, 0][:4]
            corners = numbers[chosen][:, local]
            corners[:, len(child) :] = NO_CORNER
            uv = np.broadcast_to(_places(triangle)[local], (len(chosen), 4, 2))
            parts.append(pieces(patches, chosen, uv, corners) if code % 16 else patches.select(chosen))
            parents.append(chosen)
    parent = np.concatenate(parents)
    order = np.argsort(parent, kind="stable")
    return renumbered(joined(parts).select(order)), parent[order]


def renumbered(patches: Patches) -> Patches:
    """The patches without gaps in their vertex numbers."""
    corners, used = patches.corners.astype(np.int32), patches.corners != NO_CORNER
    corners[used] = np.unique(corners[used], return_inverse=True)[1]
    return Patches(patches.coefficients, corners, patches.closed)


@cache
def _places(triangle: bool) -> Array:
    """The reference coordinates of a patch's numbered points."""
    return np.vstack((*side_uv(np.array([-1.0, 0.0]), triangle).transpose(1, 0, 2), [0.0, 0.0]))


def _children(cuts: int, triangle: bool) -> Sequence[tuple[int, ...]]:
    """The numbered points at the corners of each part, where bit s of `cuts` halves side s."""
    if not triangle:
        return {
            0b0000: [(0, 1, 2, 3)],
            0b0101: [(0, 4, 6, 3), (4, 1, 2, 6)],
            0b1010: [(0, 1, 5, 7), (7, 5, 2, 3)],
            0b1111: [(0, 4, CENTRE, 7), (4, 1, 5, CENTRE), (CENTRE, 5, 2, 6), (7, CENTRE, 6, 3)],
        }[cuts]
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        ab, bc = MIDDLE + a, MIDDLE + b
        if cuts == 1 << a:
            return [(a, ab, c), (ab, b, c)]
        if cuts == 1 << a | 1 << b:
            return [(ab, b, bc), (a, ab, bc), (a, bc, c)]
    return [(0, 4, 6), (4, 1, 5), (6, 5, 2), (4, 5, 6)] if cuts else [(0, 1, 2)]
