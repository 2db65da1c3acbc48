"""Polynomial patches through given points. Lobatto nodes lie alike on every side, so patches that
interpolate one surface meet exactly, and the error falls exponentially with the degree."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ...core.arrays import Array
from ..model.patches import NO_CORNER, SQUARE, Patches, runs
from ..model.surface import Mesh, Surface

# Beyond this, powers of u and v lose more to rounding than the degree gains.
MAX_DEGREE = 10

# The points [n, m, 3] of the new patches with these indices [n], at reference points [m, 2].
Sampler = Callable[[Array, Array], Array]


@cache
def lobatto(degree: int) -> Array:
    """The degree + 1 Gauss-Lobatto points from -1 to 1, with exact mirror symmetry."""
    inner = np.polynomial.Legendre.basis(degree).deriv().roots().real
    return np.concatenate(([-1.0], (inner - inner[::-1]) / 2, [1.0]))


@cache
def nodes(degree: int, triangle: bool) -> Array:
    """Interpolation nodes [n, 2]: Lobatto's on the square, Blyth and Pozrikidis's on the triangle."""
    line = lobatto(degree)
    i, j = powers(degree, triangle).T
    if not triangle:
        return np.column_stack((line[i], line[j]))
    a, b, c = line[i], line[j], line[degree - i - j]
    return np.column_stack((2 * a - b - c - 1, 2 * b - a - c - 1)) / 3


def powers(degree: int, triangle: bool) -> Array:
    """The pairs (i, j) of the terms u^i v^j of a complete patch."""
    i, j = np.indices((degree + 1, degree + 1))
    return np.argwhere(i + j <= (degree if triangle else 2 * degree))


def fit(points: Array, uv: Array, terms: Array) -> Array:
    """Coefficients of the patches with these `terms` [m, 2] through points [n, m, 3] at uv [m, 2]."""
    vandermonde = (uv[:, None] ** terms).prod(axis=2)
    # Far from the origin, the offset would otherwise leave its rounding in every coefficient.
    origin = points[:, :1]
    solved = np.linalg.solve(vandermonde, (points - origin).transpose(1, 0, 2).reshape(len(uv), -1))
    size = terms.max() + 1
    coefficients = np.zeros((len(points), size, size, 3))
    coefficients[:, terms[:, 0], terms[:, 1]] = solved.reshape(len(uv), len(points), 3).transpose(1, 0, 2)
    coefficients[:, 0, 0] += origin[:, 0]
    return coefficients


def interpolate(sample: Sampler, is_triangle: Array, degree: int) -> Array:
    """The coefficients of patches of one degree that pass through the sampler's points."""
    coefficients = np.empty((len(is_triangle), degree + 1, degree + 1, 3))
    for triangle in (False, True):
        uv, terms = nodes(degree, triangle), powers(degree, triangle)
        for run in runs(np.flatnonzero(is_triangle == triangle), len(uv)):
            coefficients[run] = fit(sample(run, uv), uv, terms)
    return coefficients


def blend(corners: Array, is_triangle: Array, uv: Array) -> Array:
    """Points [n, m, d] at uv [m, 2] on bilinear cells, or flat triangles, with corners [n, 4, d]."""
    u, v = (1 + uv.T) / 2
    square = np.column_stack(((1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v))
    triangle = np.column_stack((1 - u - v, u, v, 0 * u))
    return np.where(is_triangle[:, None, None], triangle @ corners, square @ corners)


def corner_points(patches: Patches) -> Array:
    """The corners [patches, 4, 3]. A triangle's last is repeated."""
    points = positions(patches, SQUARE)
    points[patches.is_triangle, 2] = points[patches.is_triangle, 3]
    return points


def positions(patches: Patches, uv: Array) -> Array:
    """r [patches, points, 3] at reference points [points, 2], without the tangents."""
    size = patches.coefficients.shape[1]
    terms = (uv[:, None] ** powers(size - 1, False)).prod(axis=2)
    return terms @ patches.coefficients.reshape(len(patches), size**2, 3)


def with_degree(coefficients: Array, degree: int) -> Array:
    """The same polynomials, in the array of a degree that is at least theirs."""
    extra = degree + 1 - coefficients.shape[1]
    return np.pad(coefficients, ((0, 0), (0, extra), (0, extra), (0, 0))) if extra else coefficients


def degree_of(patches: Patches) -> int:
    return patches.coefficients.shape[1] - 1


def joined(parts: Sequence[Patches]) -> Patches:
    """All the patches in order, at the highest of their degrees. Vertex numbers are kept as they are."""
    degree = max(map(degree_of, parts))
    return Patches(
        np.concatenate([with_degree(part.coefficients, degree) for part in parts]),
        np.concatenate([part.corners for part in parts]),
        np.concatenate([part.closed for part in parts]),
    )


def vertex_points(patches: Patches) -> Array:
    """The position of each vertex number; the origin for one that is not used."""
    used = patches.corners != NO_CORNER
    points = np.zeros((patches.corners.max() + 1, 3))
    points[patches.corners[used]] = corner_points(patches)[used]
    return points


def collapsed_uv(uv: Array) -> Array:
    """Points of the triangle as points of a square whose side 2 has shrunk to the triangle's last corner."""
    u, v = uv.T
    return np.column_stack((2 * (1 + u) / np.where(v < 1 - 1e-12, 1 - v, 1) - 1, v))


def flat_patches(surface: Surface) -> Patches:
    """A patch of degree 1 for each triangle, in the same order and with the same corners."""
    return triangle_patches(surface.mesh, surface.closed)


def triangle_patches(mesh: Mesh, closed: Array) -> Patches:
    a, b, c = (mesh.vertices[corner] for corner in mesh.triangles.T)
    coefficients = np.zeros((len(a), 2, 2, 3))
    coefficients[:, 0, 0], coefficients[:, 1, 0], coefficients[:, 0, 1] = (
        (b + c) / 2,
        (b - a) / 2,
        (c - a) / 2,
    )
    corners = np.column_stack((mesh.triangles, np.full(len(a), NO_CORNER))).astype(np.int32)
    return Patches(coefficients, corners, closed)
