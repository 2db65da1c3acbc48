"""Structured pieces from which the built-in shapes are made."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, offsets
from ..model.surface import Mesh
from .layout import Layout, in_rows, overlaps

# The mean edge of a square grid with diagonals, in cell sides.
GRID_MEAN_EDGE = (2 + math.sqrt(2)) / 3

# The points [n, 3] in some rising rows [n], at some places [n] along them.
Points = Callable[[Array, Array], Array]


def cells(length: float, side: float) -> int:
    """How many cells of about this side fit a length."""
    return max(1, round(length / side))


def spaced(start: Array | float, stop: Array | float, segments: Array | int, step: Array) -> Array:
    """Entry `step` of `np.linspace(start, stop, segments + 1)`, to the last bit."""
    inner = step * ((stop - start) / np.maximum(segments, 1)) + start
    return np.where((step == segments) & (step > 0), stop, inner)


def _in_rows(lengths: Array, points: Points, triangles: int, faces: Callable[[int, int], Array]) -> Layout:
    first = offsets(lengths)
    ends = np.column_stack((first[1:-2], first[2:-1] - 1)).ravel()
    rim = np.concatenate((np.arange(first[1]), ends, np.arange(*first[-2:])))
    rim = rim[np.diff(rim, prepend=-1) > 0]  # a row may be one point
    return Layout(int(first[-1]), triangles, lambda numbers: points(*in_rows(first, numbers)), faces, rim)


def table(rows: int, columns: int, points: Points, alternate: bool = True) -> Layout:
    """Two triangles for each cell of a table of points, with the normal along rows × columns.
    Diagonals that `alternate` favour no direction."""

    def faces(first: int, last: int) -> Array:
        i, j = np.divmod(np.arange(first // 2, (last + 1) // 2), columns - 1)
        a, even = i * columns + j, ((i + j) % 2 == 0) | (not alternate)
        b, c, d = a + columns, a + columns + 1, a + 1
        both = np.stack((a, b, np.where(even, c, d), c, d, np.where(even, a, b)), axis=-1)
        return both.reshape(-1, 3)[first % 2 :][: last - first]

    return _in_rows(np.full(rows, columns), points, 2 * (rows - 1) * (columns - 1), faces)


def strips(segments: Array, points: Points, positions: Callable[[int], Array]) -> Layout:
    """Triangles between consecutive rows of points, each with its own number of `segments`. Points are
    matched by the rising `positions` along a row. The normal is along (next row) × (along the row)."""
    start, bounds = offsets(segments + 1), offsets(segments[:-1] + segments[1:])

    def faces(first: int, last: int) -> Array:
        triangles, of_row = [], lru_cache(2)(positions)
        for i, low, high in overlaps(bounds, first, last):
            here, there = ((position[1:] + position[:-1]) / 2 for position in (of_row(i), of_row(i + 1)))
            a, b = start[i] + np.arange(len(here)), start[i + 1] + np.arange(len(there))
            rising = np.column_stack((a + 1, a, start[i + 1] + np.searchsorted(there, here, "left")))
            falling = np.column_stack((b, b + 1, start[i] + np.searchsorted(here, there, "right")))
            triangles.append(np.concatenate((rising, falling))[low:high])
        return np.concatenate(triangles)

    return _in_rows(segments + 1, points, int(bounds[-1]), faces)


def grid(points: Array, alternate: bool = True) -> Mesh:
    """The mesh of a `table` of points [m, n, 3]."""
    return table(points.shape[0], points.shape[1], lambda i, j: points[i, j], alternate).mesh()


def stitch(rows: Sequence[Array], positions: Sequence[Array]) -> Mesh:
    """The mesh of the `strips` between rows of points [n, 3]."""
    lengths, points = np.array([len(row) for row in rows]), np.concatenate(rows)
    first = offsets(lengths)
    return strips(lengths - 1, lambda i, j: points[first[i] + j], positions.__getitem__).mesh()


def turned(mesh: Mesh) -> Mesh:
    """The same faces with opposite normals."""
    return Mesh(mesh.vertices, np.ascontiguousarray(mesh.triangles[:, ::-1]))


def walls(solid: Array) -> Iterator[tuple[int, Array, bool]]:
    """The walls of a body made of blocks, where `solid` [i, j, k] says which blocks are filled: the axis of
    the normal, the index of the block beyond the wall on that axis, and whether the normal points to it."""
    for axis in range(3):
        change = np.diff(solid.astype(int), axis=axis, prepend=0, append=0)
        for block in np.argwhere(change):
            yield axis, block, bool(change[tuple(block)] < 0)


def wall(breaks: Sequence[Array], side: float, axis: int, block: Array, forward: bool) -> Layout:
    """One of `walls`, where blocks are bounded by the planes at `breaks` on each axis."""
    u, v = (axis + 1) % 3, (axis + 2) % 3
    along_u, along_v = (divide(breaks[i][block[i] : block[i] + 2], side) for i in (u, v))

    def points(i: Array, j: Array) -> Array:
        found = np.empty((len(i), 3))
        found[:, axis], found[:, u], found[:, v] = breaks[axis][block[axis]], along_u[i], along_v[j]
        return found

    layout = table(len(along_u), len(along_v), points)
    return layout if forward else layout.turned()


def wall_count(breaks: Sequence[Array], side: float, axis: int, block: Array) -> int:
    """The triangles in that wall."""
    return 2 * math.prod(cells(np.diff(breaks[i])[block[i]], side) for i in range(3) if i != axis)


def divide(breaks: Array, side: float) -> Array:
    """The breaks, with even steps of about `side` between them."""
    steps = [np.linspace(a, b, cells(b - a, side) + 1)[:-1] for a, b in pairwise(breaks)]
    return np.concatenate([*steps, breaks[-1:]])
