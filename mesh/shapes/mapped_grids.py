"""Patches from a chart: rectangular cells on the walls of boxes, and a smooth map from there to a body."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ..curved.interpolation import blend, collapsed_uv, interpolate, triangle_patches
from ..model.patches import NO_CORNER, Patches
from ..model.surface import Mesh
from ..repair.welding import first_equal
from .grids import walls

# Each graded layer is this fraction of the next. Near 0.17 is best for any power-law singularity.
LAYER_RATIO = 0.18
# Graded layers: the current grows as 1/√distance at a sheet's edge, and more slowly at a wedge.
SLAB_LAYERS, WEDGE_LAYERS = 2, 1
# On a sheet one very thin layer gains as much as two of the usual ratio, with fewer unknowns.
SHEET_RATIO = 0.06
# A length that is a whole number of edges, but for rounding, takes no further cell.
SLACK = 1e-9

# Points of the body [..., 3] for points of the chart [..., 3]. Where cells meet on the body, their corners
# must map to the very same numbers.
Chart = Callable[[Array], Array]


def cell_count(length: float, edge: float) -> int:
    """The fewest cells, none longer than `edge`, that cover a length."""
    return max(1, math.ceil(length / edge - SLACK))


def lines(
    length: float, edge: float, before: int = 0, after: int = 0, fewest: int = 1, ratio: float = LAYER_RATIO
) -> Array:
    """Cuts from 0 to 1 of a length: even cells up to `edge`, with thin layers before and after them."""
    first, last = (ratio ** np.arange(1, count + 1) for count in (before, after))
    even = max(fewest, cell_count(length - edge * (first.sum() + last.sum()), edge))
    cuts = np.cumsum(np.concatenate(([0], first[::-1], np.ones(even), last)))
    return cuts / cuts[-1]


def centred(
    length: float, edge: float, layers: int = 0, fewest: int = 1, ratio: float = LAYER_RATIO
) -> Array:
    """The same from -1 to 1, with exact mirror symmetry."""
    cuts = lines(length, edge, layers, layers, fewest, ratio)
    return cuts - cuts[::-1]


def sheet_cells(along_u: Array, along_v: Array, axis: int = 2, level: float = 0.0) -> Array:
    """The corners [n, 4, 3] of a grid in the plane where coordinate `axis` is `level`, facing along it."""
    points = np.empty((len(along_u), len(along_v), 3))
    points[..., axis], points[..., (axis + 1) % 3] = level, along_u[:, None]
    points[..., (axis + 2) % 3] = along_v
    corners = (points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:])
    return np.stack(corners, axis=2).reshape(-1, 4, 3)


def block_cells(cuts: Sequence[Sequence[Array]], solid: Array) -> Array:
    """Outward cells on a body of blocks. `cuts[axis][i]` are the lines across block i, ends included."""
    found = []
    for axis, block, forward in walls(solid):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        levels = [*(cut[0] for cut in cuts[axis]), cuts[axis][-1][-1]]
        cells = sheet_cells(cuts[u][block[u]], cuts[v][block[v]], axis, levels[block[axis]])
        found.append(cells if forward else cells[:, [0, 3, 2, 1]])
    return np.concatenate(found)


def box_cells(cuts: Sequence[Array]) -> Array:
    """Outward cells on one box, with these lines along each axis."""
    return block_cells([[cut] for cut in cuts], np.ones((1, 1, 1)))


def block_lines(breaks: Array, edge: float, layers: int) -> list[Array]:
    """The lines across each block between these planes."""
    return [np.interp(lines(b - a, edge, layers, layers), [0, 1], [a, b]) for a, b in pairwise(breaks)]


def charted(cells: Array, chart: Chart, degree: int, triangles: bool, closed: bool) -> Patches:
    """The patches of cells [n, 4, 3], or two triangles for each. A cell with a side that the chart shrinks
    to a point is one triangle, and a cell that it shrinks to a line is left out."""
    number = _vertex_numbers(chart(cells))
    shrunk = number == np.roll(number, -1, axis=1)
    whole, pointed = ~shrunk.any(axis=1), shrunk.sum(axis=1) == 1
    # The side that shrinks becomes side 2.
    turn = (np.arange(4) + shrunk[pointed].argmax(axis=1)[:, None] + 2) % 4
    tips = np.take_along_axis(cells[pointed], turn[..., None], axis=1)
    cells = cells[whole]
    if triangles:
        cells = cells[:, [[1, 2, 0, 0], [3, 0, 2, 2]]].reshape(-1, 4, 3)
    is_tip = np.arange(len(cells) + len(tips)) >= len(cells)
    cells, is_triangle = np.concatenate((cells, tips)), is_tip | triangles

    def sample(run: Array, uv: Array) -> Array:
        points = blend(cells[run], is_triangle[run], uv)
        if (tip := is_tip[run]).any():
            points[tip] = blend(cells[run[tip]], np.zeros(tip.sum(), bool), collapsed_uv(uv))
        return chart(points)

    corners = _vertex_numbers(chart(cells))
    corners[is_triangle, 3] = NO_CORNER
    return Patches(interpolate(sample, is_triangle, degree), corners, np.full(len(cells), closed))


def projected(mesh: Mesh, project: Chart, degree: int) -> Patches:
    """The triangles of a closed mesh, curved by a map onto the body."""
    flat = triangle_patches(mesh, np.ones(len(mesh.triangles), bool))
    corners, is_triangle = mesh.vertices[flat.corners], flat.is_triangle
    curved = interpolate(
        lambda run, uv: project(blend(corners[run], is_triangle[run], uv)), is_triangle, degree
    )
    return Patches(curved, flat.corners, flat.closed)


def equiangular(points: Array) -> Array:
    """Points on the cube, moved so that even steps subtend even angles."""
    return np.tan(np.pi / 4 * points)


def on_unit_sphere(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def _vertex_numbers(corners: Array) -> Array:
    first = first_equal(corners.reshape(-1, 3))
    return np.unique(first, return_inverse=True)[1].reshape(-1, 4).astype(np.int32)
