"""Measures of triangles, and the wording of places in messages."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ..model.notes import near as near
from ..model.surface import Mesh

# Faces are measured in batches that stay in the cache, which also bounds the temporary memory.
BATCH = 8192
EQUILATERAL_AREA = math.sqrt(3) / 4

# How many there are of something, and the words for the place of the first.
Found = tuple[int, str]


def batches(mesh: Mesh) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Runs of faces, with their three corners as arrays [3, n]."""
    for first in range(0, len(mesh.triangles), BATCH):
        run = slice(first, first + BATCH)
        a, b, c = np.ascontiguousarray(mesh.vertices.take(mesh.triangles[run], axis=0).transpose(1, 2, 0))
        yield run, a, b, c


def cross(u: Array, v: Array) -> Array:
    """The cross product of vectors stored as [3, n]."""
    return np.array([u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]])


def measure(mesh: Mesh) -> tuple[Array, Array]:
    """The lengths [T, 3] of the sides opposite each corner, and the areas [T]."""
    lengths, areas = np.empty((len(mesh.triangles), 3)), np.empty(len(mesh.triangles))
    for run, a, b, c in batches(mesh):
        sides = (c - b, a - c, b - a)
        for i, side in enumerate(sides):
            lengths[run, i] = np.sqrt((side * side).sum(axis=0))
        areas[run] = np.sqrt((cross(sides[1], sides[2]) ** 2).sum(axis=0)) / 2
    return lengths, areas


def longest(lengths: Array) -> Array:
    """The longest side of each face."""
    return np.maximum(np.maximum(lengths[:, 0], lengths[:, 1]), lengths[:, 2])


def quality(lengths: Array, areas: Array) -> Array:
    """4 √3 area / Σ side²: 1 for an equilateral triangle, 0.87 for half a square, 0 for a line."""
    return 4 * math.sqrt(3) * areas / np.maximum(np.einsum("ti,ti->t", lengths, lengths), 1e-300)


def cone_volumes(mesh: Mesh, apex: Array) -> Array:
    """The signed volume [T] between each face and a point: positive if the normal points away from it."""
    volumes = np.empty(len(mesh.triangles))
    for run, a, b, c in batches(mesh):
        volumes[run] = ((a - apex[:, None]) * cross(b - a, c - a)).sum(axis=0) / 6
    return volumes


def extent(vertices: Array) -> Array:
    """The sides of the bounding box."""
    return np.array([np.ptp(vertices[:, axis]) for axis in range(3)])


def spans(points: Array, group: Array) -> tuple[Array, Array]:
    """The mean of each group of points, and the diameter of the ball round that which holds them all. Neither
    depends on the axes, as a box would."""
    middles = np.column_stack([np.bincount(group, along) for along in points.T]) / np.bincount(group)[:, None]
    widths = np.zeros(len(middles))
    np.maximum.at(widths, group, 2 * np.linalg.norm(points - middles[group], axis=1))
    return middles, widths


def near_face(mesh: Mesh, face: int) -> str:
    """The words for the place of a face."""
    return near(mesh.vertices[mesh.triangles[face]])


def place_of_least(comm: Comm, values: Array, place: Callable[[int], str]) -> str:
    """The place of the first of the least of all ranks' values. Collective."""
    least = float(values.min()) if len(values) else math.inf
    rank = comm.min(comm.rank if least == comm.min(least) and len(values) else comm.size)
    return str(comm.broadcast(place(int(values.argmin())) if rank == comm.rank else "", rank))


def find_marked(comm: Comm, marked: Array, place: Callable[[int], str]) -> Found:
    """Among all ranks' items. Collective."""
    count = comm.sum(int(marked.sum()))
    return count, place_of_least(comm, ~marked, place) if count else ""


def unit_normals(mesh: Mesh) -> Array:
    """The normals [T, 3], by the right-hand rule; zero for a face without area."""
    normals = np.empty((len(mesh.triangles), 3))
    for run, a, b, c in batches(mesh):
        normal = cross(b - a, c - a)
        normals[run] = (normal / np.maximum(np.sqrt((normal * normal).sum(axis=0)), 1e-300)).T
    return normals


def least_at_vertices(mesh: Mesh, values: Array) -> Array:
    """For each vertex, the least of the values of the faces around it."""
    least = np.full(len(mesh.vertices), np.inf)
    for corner in mesh.triangles.T:
        np.minimum.at(least, corner, values)
    return least
