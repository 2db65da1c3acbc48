"""The sides of patches: their curves, the edges that they share, and patches made to fit given sides."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...core.arrays import Array
from ..geometry.topology import edge_keys
from ..model.patches import NO_CORNER, SQUARE, TRIANGLE, Patches, runs
from .interpolation import blend, degree_of, fit, lobatto, nodes, positions, powers

# Curved sides are measured as this many chords.
CHORDS = 8


@dataclass(frozen=True)
class Sides:
    """For each side [patches, 4]: its `edge` (-1 for a triangle's fourth), and whether it is `rising`,
    from the lower vertex number to the higher. `uses` counts the sides of each edge."""

    edge: Array
    rising: Array
    uses: Array

    def greatest(self, values: Array) -> Array:
        """For each edge, the greatest of its sides' values [patches, 4], which are not negative."""
        most = np.zeros(len(self.uses) + 1, values.dtype)
        np.maximum.at(most, self.edge, values)
        return most[:-1]

    def spread(self, values: Array) -> Array:
        """The value of each side's edge, and zero for a triangle's fourth."""
        return np.append(values, np.zeros(1, values.dtype))[self.edge]


def next_corners(patches: Patches) -> Array:
    """The vertex at which each side ends."""
    corners = patches.corners
    return np.where(patches.is_triangle[:, None], corners[:, [1, 2, 0, 3]], corners[:, [1, 2, 3, 0]])


def find_sides(patches: Patches) -> Sides:
    tails, heads = patches.corners, next_corners(patches)
    real, edge = tails != NO_CORNER, np.full(tails.shape, -1)
    _, edge[real], uses = np.unique(
        edge_keys(tails[real], heads[real]), return_inverse=True, return_counts=True
    )
    return Sides(edge, tails < heads, uses)


def side_uv(line: Array, triangle: bool) -> Array:
    """Reference points [4, n, 2] at `line`, from -1 to 1, along each side. A triangle's fourth is a point."""
    tails, heads = (
        (TRIANGLE[[0, 1, 2, 0]], TRIANGLE[[1, 2, 0, 0]]) if triangle else (SQUARE, SQUARE[[1, 2, 3, 0]])
    )
    return tails[:, None] + (heads - tails)[:, None] * (1 + line[:, None]) / 2


def side_points(patches: Patches, line: Array) -> Array:
    """The points [patches, 4, n, 3] at `line` along each side."""
    points = np.empty((len(patches), 4, len(line), 3))
    for triangle in (False, True):
        uv = side_uv(line, triangle).reshape(-1, 2)
        for run in runs(np.flatnonzero(patches.is_triangle == triangle), len(uv)):
            points[run] = positions(patches.select(run), uv).reshape(len(run), 4, -1, 3)
    return points


def measure_sides(patches: Patches) -> tuple[Array, Array]:
    """The length [patches, 4] of each side, and the angle in radians through which it turns."""
    lengths, turns = np.empty((2, len(patches), 4))
    line = np.linspace(-1, 1, (CHORDS if degree_of(patches) > 1 else 1) + 1)
    for run in runs(np.arange(len(patches)), 4 * len(line)):
        steps = np.diff(side_points(patches.select(run), line), axis=2)
        sizes = np.linalg.norm(steps, axis=3)
        steps /= np.maximum(sizes, 1e-300)[..., None]
        lengths[run] = sizes.sum(axis=2)
        turns[run] = np.linalg.norm(np.diff(steps, axis=2), axis=3).sum(axis=2) * CHORDS / (CHORDS - 1)
    turns[patches.is_triangle, 3] = lengths[patches.is_triangle, 3] = 0
    return lengths, turns


def chords(curves: Array, line: Array) -> Array:
    """The straight lines between the ends of curves [..., n, 3] that are sampled at `line`."""
    return curves[..., :1, :] + (curves[..., -1:, :] - curves[..., :1, :]) * (1 + line[:, None]) / 2


def from_sides(curves: Array, is_triangle: Array, line: Array) -> Array:
    """The coefficients of the simplest patches whose sides pass through curves [patches, 4, n, 3] at `line`:
    the flat patch, plus each side's bulge fading toward the far side or corner. These are Coons patches,
    and the serendipity elements."""
    degree = len(line) - 1
    bulges = (curves - chords(curves, line))[:, :, 1:-1].reshape(len(curves), 4 * (degree - 1), 3)
    coefficients = np.empty((len(curves), degree + 1, degree + 1, 3))
    for triangle in (False, True):
        uv, weights = nodes(degree, triangle), _fading(tuple(line), triangle)
        for run in runs(np.flatnonzero(is_triangle == triangle), len(uv)):
            points = blend(curves[run, :, 0], is_triangle[run], uv) + weights @ bulges[run]
            coefficients[run] = fit(points, uv, powers(degree, triangle))
    return coefficients


@cache
def _fading(line: tuple[float, ...], triangle: bool) -> Array:
    """How far each node of a patch moves [nodes, 4 × inner points] with each inner point of its sides."""
    inner, uv = np.array(line[1:-1]), nodes(len(line) - 1, triangle)
    weights = np.zeros((len(uv), 4, len(inner)))
    share = blend(np.eye(4)[None], np.array([triangle]), uv)[0]
    count = 3 if triangle else 4
    for side in range(count):
        a, b = share[:, side], share[:, (side + 1) % count]
        along = b - a if triangle else uv @ (SQUARE[(side + 1) % 4] - SQUARE[side]) / 2
        height = 4 * a * b if triangle else (1 - along**2) * (a + b)
        for k, point in enumerate(inner):
            others = np.delete(inner, k)
            lagrange = ((along[:, None] - others) / (point - others)).prod(axis=1)
            weights[:, side, k] = height * lagrange / (1 - point**2)
    return weights.reshape(len(uv), -1)


def with_sides(patches: Patches, which: Array, curves: Array) -> Patches:
    """The patches, with those at the indices `which` bent to have these sides at the Lobatto points."""
    line, chosen = lobatto(degree_of(patches)), patches.select(which)
    coefficients = patches.coefficients.copy()
    coefficients[which] += from_sides(curves - side_points(chosen, line), chosen.is_triangle, line)
    return Patches(coefficients, patches.corners, patches.closed)
