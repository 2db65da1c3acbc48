"""The sphere. In triangles it is geodesic: an icosahedron with each face cut into n² of them."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ...core.arrays import Array, offsets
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


class _Geodesic:
    """The vertices are the 12 corners, and then for each face those on its new sides and those inside it.

    A vertex of a face lies some `steps` [3], which add up to n, toward each of the face's corners.
    """

    def __init__(self, n: int, diameter: float) -> None:
        self.n, self.diameter = n, diameter
        self.corners, self.faces = _icosahedron()
        # Sines cut the icosahedron's edges into equal arcs, which keeps the triangles nearly equal.
        self.weights = np.sin(np.arange(n + 1) * (math.atan(2) / n))
        # Where the rows of a face start: of inner vertices, and of triangles that point either way.
        self.inner_rows = offsets(np.arange(n - 2, -1, -1))
        self.triangle_rows = offsets(np.append(np.arange(n, 0, -1), np.arange(n - 1, 0, -1)))
        # A block of vertices is known by the rising corners between which it lies. The last face places it.
        placed_by: dict[tuple[int, ...], list[int]] = {(corner,): [] for corner in range(12)}
        for face in self.faces:
            blocks = [*combinations(face, 1), *reversed(list(combinations(face, 2))), face]
            placed_by.update((tuple(sorted(block)), face) for block in blocks)
        self.blocks = list(placed_by.items())
        self.bounds = offsets([(1, n - 1, self.inner_rows[-1])[len(block) - 1] for block in placed_by])
        self.first = dict(zip(placed_by, self.bounds, strict=False))

    def points(self, numbers: Array) -> Array:
        found = []
        for index, own in tools.by_piece(self.bounds, numbers):
            (block, face), steps = self.blocks[index], np.zeros((len(own), 3), np.int64)
            if len(block) == 3:
                steps[:, 1:] = np.column_stack(tools.in_rows(self.inner_rows, own)) + 1
            elif len(block) == 2:
                steps[:, face.index(block[1])] = own + 1
            steps[:, face.index(block[0]) if len(block) < 3 else 0] = self.n - steps.sum(axis=1)
            found.append(tools.times(self.weights[steps], self.corners[face]))
        points = np.concatenate(found)
        return points * (self.diameter / 2 / np.linalg.norm(points, axis=1, keepdims=True))

    def triangles(self, first: int, last: int) -> Array:
        found, n = [], self.n
        for index, *run in tools.overlaps(np.arange(21) * n * n, first, last):
            row, j = tools.in_rows(self.triangle_rows, np.arange(*run))
            down, i = np.divmod(row, n)
            corners = np.column_stack((i + down, i + 1, i)), np.column_stack((j, j + down, j + 1))
            found.append(self._numbers(self.faces[index], *corners))
        return np.concatenate(found)

    def _numbers(self, face: list[int], i: Array, j: Array) -> Array:
        """Of the vertices that lie i steps toward a face's second corner, and j toward its third."""
        steps = dict(zip(face, (self.n - i - j, i, j), strict=True))
        numbers = self.first[tuple(sorted(face))] + self.inner_rows[i - 1] + j - 1
        for corner in face:
            (low, high), on_side = sorted({*face} - {corner}), steps[corner] == 0
            numbers[on_side] = self.first[low, high] + steps[high][on_side] - 1
        for corner in face:
            numbers[steps[corner] == self.n] = corner
        return numbers


def build_triangles(edge: float, diameter: float) -> tools.Layout:
    sphere = _Geodesic(n := _subdivisions(diameter, edge), diameter)
    return tools.Layout(10 * n * n + 2, 20 * n * n, sphere.points, sphere.triangles)


def build_patches(options: PatchOptions, diameter: float) -> tools.Patches:
    def project(points: Array) -> Array:
        return diameter / 2 * tools.on_unit_sphere(points)

    if options.triangles:
        return tools.projected(
            build_triangles(options.edge / LONGEST_SIDE, diameter).mesh(), project, options.degree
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
