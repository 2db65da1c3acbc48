"""Structured pieces from which the built-in shapes are made."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, offsets
from ..model.surface import Mesh

# The mean edge of a square grid with diagonals, in cell sides.
GRID_MEAN_EDGE = (2 + math.sqrt(2)) / 3


def cells(length: float, side: float) -> int:
    """How many cells of about this side fit a length."""
    return max(1, round(length / side))


def grid_triangles(nodes: Array, alternate: bool = True) -> Array:
    """Two triangles for each cell of a table of node numbers, with the normal along rows × columns.
    Diagonals that `alternate` favour no direction."""
    a, b, c, d = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
    even = np.add.outer(np.arange(a.shape[0]), np.arange(a.shape[1])) % 2 == 0
    even |= not alternate
    return np.stack((a, b, np.where(even, c, d), c, d, np.where(even, a, b)), axis=-1).reshape(-1, 3)


def grid(points: Array, alternate: bool = True) -> Mesh:
    """The mesh of a table of points [m, n, 3]."""
    nodes = np.arange(points.size // 3, dtype=np.int32).reshape(points.shape[:2])
    return Mesh(points.reshape(-1, 3), grid_triangles(nodes, alternate))


def stitch(rows: Sequence[Array], positions: Sequence[Array]) -> Mesh:
    """Triangles between consecutive rows of points [n, 3], whose lengths may differ. Points are matched by
    their rising `positions` along the row. The normal is along (next row) × (along the row)."""
    first = offsets([len(row) for row in rows])
    middles = [(position[1:] + position[:-1]) / 2 for position in positions]
    triangles = []
    for i, (here, there) in enumerate(pairwise(middles)):
        a, b = first[i] + np.arange(len(here)), first[i + 1] + np.arange(len(there))
        triangles.append(np.column_stack((a + 1, a, first[i + 1] + np.searchsorted(there, here, "left"))))
        triangles.append(np.column_stack((b, b + 1, first[i] + np.searchsorted(here, there, "right"))))
    return Mesh(np.concatenate(rows), np.concatenate(triangles).astype(np.int32))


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


def wall(breaks: Sequence[Array], side: float, axis: int, block: Array, forward: bool) -> Mesh:
    """One of `walls`, where blocks are bounded by the planes at `breaks` on each axis."""
    u, v = (axis + 1) % 3, (axis + 2) % 3
    along_u, along_v = (divide(breaks[i][block[i] : block[i] + 2], side) for i in (u, v))
    points = np.empty((len(along_u), len(along_v), 3))
    points[..., axis], points[..., u], points[..., v] = breaks[axis][block[axis]], along_u[:, None], along_v
    return grid(points) if forward else turned(grid(points))


def wall_count(breaks: Sequence[Array], side: float, axis: int, block: Array) -> int:
    """The triangles in that wall."""
    return 2 * math.prod(cells(np.diff(breaks[i])[block[i]], side) for i in range(3) if i != axis)


def divide(breaks: Array, side: float) -> Array:
    """The breaks, with even steps of about `side` between them."""
    steps = [np.linspace(a, b, cells(b - a, side) + 1)[:-1] for a, b in pairwise(breaks)]
    return np.concatenate([*steps, breaks[-1:]])
