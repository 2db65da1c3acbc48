"""Elements of either basis as polynomial patches, and their quadrature cells as a wire sees them."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, offsets
from ...core.kernels import inline
from ...core.limits import HIGHEST_ORDER
from ...core.simd import LANES, Lanes, load, store
from ...core.simd_math import dot, minus
from ...mesh.model.patches import TRIANGLE
from ..polynomial.basis import Polynomial
from ..polynomial.rules import kinds_of
from ..polynomial.shape_functions import coefficients
from ..polynomial.singular import surface_point
from ..quadrature import symmetric_rule
from ..rwg.basis import RWG
from .fill import Runs
from .green import FINEST_OF_LENGTH, field_degree, nearest_on_axis, next_legendre

# A cell is bisected while its radius is more than this share of its middle's distance from the wire.
RADIUS_PER_DISTANCE = 0.61
# The first term of the field that a cell's rule leaves out, when the wire is near and when it is more than
# so many of the cell's radii away. The errors are over ten times smaller.
NEAR_TOLERANCE, FAR_TOLERANCE, NEAR_WITHIN = 5e-4, 2e-3, 3.1
# Gauss points along a cell; one that needs more is bisected.
MOST_ALONG = 20
MOST_POINTS = MOST_ALONG**2
# Fields of `points`, each MOST_POINTS long: u, v, the weight, and then r, r_u and r_v.
U, V, WEIGHT, FRAME, POINT_FIELDS = 0, 1, 2, 3, 12
# Counts that stand for the symmetric rule of seven points on a whole triangle, which is of degree five.
SEVEN_POINTS = (0, 0)
_SEVEN = np.column_stack([symmetric_rule(5)[:, :3] @ TRIANGLE, 2 * symmetric_rule(5)[:, 3]])
LEGENDRE_SIZE = 2 * (HIGHEST_ORDER + 1) * LANES


class SurfaceElements(NamedTuple):
    """Element e has the monomial coefficients `shapes[e]`, and `kinds[e]` gives whether it is a triangle,
    its orders along u and v, the degrees that its curvature adds, and its first row in `start`.

    Component c (φᵘ, φᵛ, divergence) of its function f is a sum over the entries from `start[first + 3 f + c]`
    of `factor` times P_i(u) P_j(v), where `term` is i (v + 1) + j.
    """

    shapes: Array
    kinds: Array
    facing: Array
    start: Array
    term: Array
    factor: Array


def elements_of(surface: RWG | Polynomial, functions: Array, start: Array) -> tuple[SurfaceElements, Runs]:
    """The elements under some blocks' functions, and those functions by element. An RWG triangle is a flat
    patch of order one."""
    if isinstance(surface, RWG):
        sides = surface.sides[functions]
        kept, element = np.unique(sides // 3, return_inverse=True)
        element, corners = element.reshape(sides.shape), surface.vertices[surface.triangles[kept]]
        a, b, c = corners.transpose(1, 0, 2)
        shapes = np.stack([b + c, c - a, b - a, 0 * a], axis=1).reshape(-1, 2, 2, 3) / 2
        triangle, orders, bend = np.ones(len(kept), bool), np.ones((len(kept), 2), int), np.zeros(len(kept))
        local = (sides + 1) % 3
        edges = corners[element[:, 0], local[:, 0]] - corners[element[:, 0], (local[:, 0] + 1) % 3]
        weight = np.outer(np.linalg.norm(edges, axis=1), (0.5, -0.5))
        weight[sides[:, 0] == sides[:, 1], 1] = 0
    else:
        patch, local, weight = (array[functions] for array in surface.halves)
        kept, element = np.unique(patch, return_inverse=True)
        element, shapes = element.reshape(patch.shape), surface.patches.coefficients[kept]
        triangle, orders, bend = (
            surface.patches.is_triangle[kept],
            surface.orders[kept],
            surface.extents.bend[kept],
        )
    kinds, kind = kinds_of(triangle, orders)
    tables = [coefficients(one).reshape(3 * one.functions, -1) for one in kinds]
    used = [np.abs(table) > 1e-13 for table in tables]
    first = offsets([len(table) for table in tables])[kind]
    elements = SurfaceElements(
        np.ascontiguousarray(shapes, np.float64),
        np.column_stack([triangle, orders, np.ceil(bend / 2), first]).astype(np.int64),
        surface.facing[kept].astype(np.float64),
        offsets(np.concatenate([mask.sum(axis=1) for mask in used])),
        np.concatenate([np.nonzero(mask)[1] for mask in used]),
        np.concatenate([table[mask] for table, mask in zip(tables, used, strict=True)]),
    )
    return elements, Runs.of(element, local, weight, start)


@inline
def _collapsed(triangle: bool, u: Lanes, v: Lanes) -> Lanes:
    """A triangle is the square with its side v = 1 collapsed. This gives the true u."""
    return (1.0 + u) * (1.0 - v) * 0.5 - 1.0 if triangle else u


@inline
def measure(shape: Array, triangle: bool, cell: Lanes) -> Lanes:
    """The middle of a cell (u, v, half its width in u, and in v), its radius, and its half lengths."""
    u, v, half_u, half_v = cell
    middle, radius, along_u, along_v = surface_point(shape, _collapsed(triangle, u, v), v)[0], 0.0, 0.0, 0.0
    previous = middle
    for corner in range(5):
        at_u = u + (half_u if corner == 1 or corner == 2 else -half_u)
        at_v = v + (half_v if corner == 2 or corner == 3 else -half_v)
        point = surface_point(shape, _collapsed(triangle, at_u, at_v), at_v)[0]
        arm, side = minus(point, middle), minus(point, previous)
        radius, previous = max(radius, dot(arm, arm)), point
        if corner % 2:
            along_u = max(along_u, dot(side, side))
        elif corner:
            along_v = max(along_v, dot(side, side))
    # On a curved cell the way through the middle is longer than the chords.
    radius, along_u, along_v = sqrt(radius), sqrt(along_u) / 2, sqrt(along_v) / 2
    stretch = max(radius / sqrt(along_u**2 + along_v**2), 1.0)
    return middle, radius, stretch * along_u, stretch * along_v


@inline
def _degree(half: float, across: float, distance: float, k: complex, tolerance: float) -> int:
    """The degree of a wire's field along a cell. It is at least two, since a small loop of current feels only
    the field's slope."""
    reach = max((distance - across / 2) / half, 1.05)
    return max(field_degree((k.real - k.imag) * half, reach + sqrt(reach * reach - 1), tolerance) - 1, 2)


@inline
def cell_counts(
    kind: Array, size: Lanes, whole: bool, source: Lanes, k: complex, closeness: float
) -> tuple[int, int]:
    """The Gauss points along u and v of a cell of this `measure`; more than MOST_ALONG if it is too large.
    The tolerance is multiplied by the `closeness`."""
    middle, radius, along_u, along_v = size
    t, square = nearest_on_axis(source, middle)
    distance = sqrt(
        square + (source[2] + t * source[3]) ** 2 + FINEST_OF_LENGTH**2 * dot(source[1], source[1])
    )
    if radius > RADIUS_PER_DISTANCE * distance:
        return MOST_ALONG + 1, MOST_ALONG + 1
    tolerance = closeness * (NEAR_TOLERANCE if distance < NEAR_WITHIN * radius else FAR_TOLERANCE)
    degree_u = kind[1] + kind[3] + _degree(along_u, along_v, distance, k, tolerance)
    degree_v = kind[2] + kind[3] + _degree(along_v, along_u, distance, k, tolerance)
    if kind[0] and whole and max(degree_u, degree_v) <= 5:
        return SEVEN_POINTS
    return degree_u // 2 + 1, (degree_v + kind[0]) // 2 + 1


@inline
def place_points(
    shape: Array, kind: Array, cell: Lanes, counts: Lanes, gauss: Array, scratch: Lanes, stride: int
) -> int:
    """Write a cell's `points`, and the `products` [points, stride] P_i(u) P_j(v) times the weights.

    Return their count. They are padded to whole vectors with copies of the last.
    """
    (u, v, half_u, half_v), (points, products, legendre) = cell, scratch
    count = counts[0] * counts[1]
    for i in range(counts[0]):
        for j in range(counts[1]):
            at, at_v = i * counts[1] + j, v + half_v * (2 * gauss[counts[1], 0, j] - 1)
            points[U, at] = _collapsed(kind[0] > 0, u + half_u * (2 * gauss[counts[0], 0, i] - 1), at_v)
            points[V, at] = at_v
            weight = 4 * half_u * half_v * gauss[counts[0], 1, i] * gauss[counts[1], 1, j]
            points[WEIGHT, at] = weight * (1 - at_v) / 2 if kind[0] else weight
    if not count:
        count = len(_SEVEN)
        for at in range(count):
            points[U, at], points[V, at], points[WEIGHT, at] = _SEVEN[at, 0], _SEVEN[at, 1], _SEVEN[at, 2]
    for at in range(count, count + -count % LANES):
        points[U, at], points[V, at] = points[U, count - 1], points[V, count - 1]
    for first in range(0, count, LANES):
        at_u, at_v = load(points, U * MOST_POINTS + first), load(points, V * MOST_POINTS + first)
        frame = surface_point(shape, at_u, at_v)
        for field in range(3):
            for axis in range(3):
                store(points, (FRAME + 3 * field + axis) * MOST_POINTS + first, frame[field][axis])
        along_u, along_v = (0.0 * at_u + 1.0, 0.0 * at_u), (0.0 * at_u + 1.0, 0.0 * at_u)
        for n in range(max(kind[1], kind[2]) + 1):
            store(legendre, 2 * n * LANES, along_u[0])
            store(legendre, (2 * n + 1) * LANES, along_v[0])
            along_u = next_legendre(n, at_u, along_u[0], along_u[1])
            along_v = next_legendre(n, at_v, along_v[0], along_v[1])
        for one in range(min(LANES, count - first)):
            at = (first + one) * stride
            for i in range(kind[1] + 1):
                weight = points[WEIGHT, first + one] * legendre[2 * i * LANES + one]
                for j in range(kind[2] + 1):
                    products[at] = weight * legendre[(2 * j + 1) * LANES + one]
                    at += 1
    return count
