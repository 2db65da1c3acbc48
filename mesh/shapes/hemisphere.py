"""The closed hemisphere above z = 0. Its disc is its dome pressed flat, and both have the symmetries of a
square, so that a second one, turned over, has the same nodes on the cut."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...core.arrays import Array
from . import tools
from .shape import Dimension, PatchOptions, Shape

# The longest side of a sphere cut from an octahedron, in mean sides.
LONGEST_SIDE = 1.3


def _subdivisions(diameter: float, edge: float) -> int:
    return max(2, round(diameter / edge * math.sqrt(math.pi / (8 * tools.EQUILATERAL_AREA))))


def count_triangles(edge: float, diameter: float) -> int:
    return 8 * _subdivisions(diameter, edge) ** 2


def octahedron(edge: float, diameter: float) -> tools.Layout:
    """The whole unit sphere, as an octahedron with each face cut into n² triangles."""
    n = _subdivisions(diameter, edge)

    def points(row: Array, place: Array) -> Array:
        # Sines cut the octahedron's edges into equal arcs, which keeps the triangles nearly equal.
        found = np.sin(np.column_stack((row - place, place, n - row)) * (math.pi / 2 / n))
        return found / np.linalg.norm(found, axis=1, keepdims=True)

    face, octants = tools.strips(np.arange(n + 1), points, lambda row: 2 * np.arange(row + 1) - row), []
    for signs in 1 - 2 * np.argwhere(np.ones((2, 2, 2))):
        octant = face.mapped(partial(np.multiply, signs))
        octants.append(octant if signs.prod() > 0 else octant.turned())
    return tools.welded(octants)


def pressed(points: Array) -> Array:
    """Points of the unit sphere, with those below z = 0 laid on the disc: the angle from the pole becomes
    the radius."""
    angle = np.arctan2(np.hypot(points[..., 0], points[..., 1]), np.abs(points[..., 2]))
    flat = points * [1, 1, 0] / (np.pi / 2 * np.sinc(angle / np.pi))[..., None]
    return np.where(points[..., 2:] < 0, flat, points)


def build_triangles(edge: float, diameter: float) -> tools.Layout:
    return octahedron(edge, diameter).mapped(lambda points: diameter / 2 * pressed(points))


def build_patches(options: PatchOptions, diameter: float) -> tools.Patches:
    def project(points: Array) -> Array:
        return diameter / 2 * pressed(tools.on_unit_sphere(points))

    if options.triangles:
        return tools.projected(
            octahedron(options.edge / LONGEST_SIDE, diameter).mesh(), project, options.degree
        )
    across = tools.centred(math.pi * diameter / 4, options.side, fewest=2)
    up = tools.lines(math.pi * diameter / 8, options.side)
    cells = tools.box_cells([across, across, np.append(-up[:0:-1], up)])
    return tools.charted(
        cells, lambda points: project(tools.equiangular(points)), options.degree, False, True
    )


HEMISPHERE = Shape(
    name="hemisphere",
    note="closed, above z = 0",
    dimensions=(Dimension("diameter"),),
    bounds=lambda diameter: diameter * np.array([(-0.5, -0.5, 0.0), (0.5, 0.5, 0.5)]),
    count_triangles=count_triangles,
    build_triangles=build_triangles,
    build_patches=build_patches,
    hemispheres=1,
)


def hemisphere(diameter: float, edge: float) -> tools.Mesh:
    """The closed half of a sphere about the origin that lies above z = 0."""
    return HEMISPHERE.triangles(edge, diameter=diameter)


def hemisphere_patches(
    diameter: float, edge: float, elements: str = "quads", degree: int = 6
) -> tools.Patches:
    """The closed half of a sphere about the origin that lies above z = 0."""
    return HEMISPHERE.patches(edge, elements, degree, diameter=diameter)
