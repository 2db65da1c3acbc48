"""The sphere. In triangles it is geodesic: an icosahedron with each face cut into n² of them."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ...core.arrays import Array
from . import tools
from .shape import Dimension, PatchOptions, Shape

# The triangles are not quite equilateral, so their mean edge is this much longer for their area.
SHAPE_FACTOR = 1.005
# Their longest side, in mean sides.
LONGEST_SIDE = 1.13


def _subdivisions(diameter: float, edge: float) -> int:
    return max(2, round(SHAPE_FACTOR * diameter / edge * math.sqrt(math.pi / (20 * tools.EQUILATERAL_AREA))))


def count_triangles(edge: float, diameter: float) -> int:
    return 20 * _subdivisions(diameter, edge) ** 2


def _icosahedron() -> tuple[Array, list[list[int]]]:
    """Corners and outward faces, placed so that the coordinate planes are mirrors."""
    golden = (1 + math.sqrt(5)) / 2
    corners = np.array([np.roll([0, a, b * golden], k) for k in range(3) for a in (-1, 1) for b in (-1, 1)])
    adjacent = corners @ corners.T > 0
    faces = [
        [a, b, c] if np.linalg.det(corners[[a, b, c]]) > 0 else [a, c, b]
        for a, b, c in combinations(range(12), 3)
        if adjacent[a, b] and adjacent[b, c] and adjacent[c, a]
    ]
    return corners, faces


def build_triangles(edge: float, diameter: float) -> tools.Mesh:
    n = _subdivisions(diameter, edge)
    corners, faces = _icosahedron()
    inside = np.add.outer(np.arange(n + 1), np.arange(n + 1)) <= n
    i, j = np.nonzero(inside)
    local = np.cumsum(inside).reshape(inside.shape) - 1
    a, b, c, d = local[:-1, :-1], local[1:, :-1], local[:-1, 1:], local[1:, 1:]
    pattern = np.concatenate(
        (np.stack((a, b, c), axis=-1)[inside[1:, :-1]], np.stack((b, d, c), axis=-1)[inside[1:, 1:]])
    )
    steps = np.column_stack((n - i - j, i, j))
    # Sines cut the icosahedron's edges into equal arcs, which keeps the triangles nearly equal.
    weights = np.sin(steps * (math.atan(2) / n))
    interior = (steps > 0).all(axis=1)

    vertices = np.empty((10 * n * n + 2, 3))
    triangles = np.empty((20, n * n, 3), np.int32)
    used, first_on_edge = 12, {}
    for face, out in zip(faces, triangles, strict=True):
        number = np.empty(len(steps), np.int32)
        for k in range(3):
            number[steps[:, k] == n] = face[k]
            low, high = sorted(((k + 1) % 3, (k + 2) % 3), key=face.__getitem__)
            if (face[low], face[high]) not in first_on_edge:
                first_on_edge[face[low], face[high]] = used
                used += n - 1
            on_edge = (steps[:, k] == 0) & (steps[:, high] % n != 0)
            number[on_edge] = first_on_edge[face[low], face[high]] + steps[on_edge, high] - 1
        number[interior] = used + np.arange(interior.sum())
        used += int(interior.sum())
        points = weights @ corners[face]
        vertices[number] = points * (diameter / 2 / np.linalg.norm(points, axis=1, keepdims=True))
        out[:] = number[pattern]
    return tools.Mesh(vertices, triangles.reshape(-1, 3))


def build_patches(options: PatchOptions, diameter: float) -> tools.Patches:
    def project(points: Array) -> Array:
        return diameter / 2 * tools.on_unit_sphere(points)

    if options.triangles:
        return tools.projected(
            build_triangles(options.edge / LONGEST_SIDE, diameter), project, options.degree
        )
    cuts = tools.centred(math.pi * diameter / 4, options.side, fewest=1 if options.degree > 3 else 2)
    cells = tools.box_cells([cuts] * 3)
    return tools.charted(
        cells, lambda points: project(tools.equiangular(points)), options.degree, False, True
    )


SPHERE = Shape(
    name="sphere",
    dimensions=(Dimension("diameter"),),
    bounds=lambda diameter: diameter * np.array([(-0.5, -0.5, -0.5), (0.5, 0.5, 0.5)]),
    count_triangles=count_triangles,
    build_triangles=build_triangles,
    build_patches=build_patches,
    takes_layers=True,
    hemispheres=2,
    splits_quads=True,
)


def sphere(diameter: float, edge: float) -> tools.Mesh:
    """A geodesic sphere about the origin, with its vertices on the true sphere."""
    return SPHERE.triangles(edge, diameter=diameter)


def sphere_patches(diameter: float, edge: float, elements: str = "quads", degree: int = 6) -> tools.Patches:
    """A sphere about the origin: an equiangular cubed sphere, or a geodesic one in triangles."""
    return SPHERE.patches(edge, elements, degree, diameter=diameter)
