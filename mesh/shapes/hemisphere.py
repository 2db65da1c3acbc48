"""The closed hemisphere above z = 0. Its disc is its dome pressed flat, and both have the symmetries of a
square, so that a second one, turned over, has the same nodes on the cut."""

import math

import numpy as np

from ...core.arrays import Array
from ..geometry.measures import EQUILATERAL_AREA
from ..model.surface import Mesh
from ..repair.welding import weld_equal
from ..transform import merge
from .grids import stitch, turned


def _frequency(diameter: float, edge: float) -> int:
    return max(2, round(diameter / edge * math.sqrt(math.pi / (8 * EQUILATERAL_AREA))))


def count(edge: float, diameter: float) -> int:
    return 8 * _frequency(diameter, edge) ** 2


def octahedron(edge: float, diameter: float) -> Mesh:
    """The whole unit sphere, as an octahedron with each face cut into n² triangles."""
    n = _frequency(diameter, edge)
    steps = [
        np.column_stack((row - np.arange(row + 1), np.arange(row + 1), np.full(row + 1, n - row)))
        for row in range(n + 1)
    ]
    # Sines cut the octahedron's edges into equal arcs, which keeps the triangles nearly equal.
    face = stitch(
        [np.sin(row * (math.pi / 2 / n)) for row in steps], [row[:, 1] - row[:, 0] for row in steps]
    )
    points, octants = face.vertices / np.linalg.norm(face.vertices, axis=1, keepdims=True), []
    for signs in 1 - 2 * np.argwhere(np.ones((2, 2, 2))):
        octant = Mesh(points * signs, face.triangles)
        octants.append(octant if signs.prod() > 0 else turned(octant))
    return weld_equal(merge(octants))


def pressed(points: Array) -> Array:
    """Points of the unit sphere, with those below z = 0 laid on the disc: the angle from the pole becomes
    the radius."""
    angle = np.arctan2(np.hypot(points[..., 0], points[..., 1]), np.abs(points[..., 2]))
    flat = points * [1, 1, 0] / (np.pi / 2 * np.sinc(angle / np.pi))[..., None]
    return np.where(points[..., 2:] < 0, flat, points)


def build(edge: float, diameter: float) -> Mesh:
    sphere = octahedron(edge, diameter)
    return Mesh(diameter / 2 * pressed(sphere.vertices), sphere.triangles)
