"""Quadrature rules on an interval and on a triangle.

A triangle's rule is [points, 4]: three barycentric coordinates and a weight. The weights sum to one, so that
a rule gives the mean of a function over the triangle.
"""

from functools import cache
from itertools import permutations

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..core.arrays import Array

# Fully symmetric rules by the degree that they integrate exactly, as orbits (a, b, weight).
_ORBITS: dict[int, list[tuple[float, float, float]]] = {
    2: [(1 / 6, 1 / 6, 1 / 3)],
    4: [
        (0.445948490915965, 0.445948490915965, 0.223381589678011),
        (0.091576213509771, 0.091576213509771, 0.109951743655322),
    ],
    5: [
        (1 / 3, 1 / 3, 9 / 40),
        ((6 + 15**0.5) / 21, (6 + 15**0.5) / 21, (155 + 15**0.5) / 1200),
        ((6 - 15**0.5) / 21, (6 - 15**0.5) / 21, (155 - 15**0.5) / 1200),
    ],
    6: [
        (0.249286745170910, 0.249286745170910, 0.116786275726379),
        (0.063089014491502, 0.063089014491502, 0.050844906370207),
        (0.310352451033784, 0.053145049844817, 0.082851075618374),
    ],
}
MOST_NODES = 64


@cache
def symmetric_rule(degree: int) -> Array:
    """The rule of 3, 6, 7 or 12 points that is exact to degree 2, 4, 5 or 6."""
    points = []
    for a, b, weight in _ORBITS[degree]:
        c = a if abs(1 - 2 * a - b) < 1e-12 else 1 - a - b
        points += [(*corner_weights, weight) for corner_weights in sorted(set(permutations((a, b, c))))]
    return np.array(points)


def quartered(rule: Array) -> Array:
    """A rule applied on each of the four triangles between the midpoints of the sides."""
    corners = np.eye(3)
    middles = (1 - corners) / 2
    cells = [middles, *((corners + corner) / 2 for corner in corners)]
    return np.concatenate([np.column_stack([rule[:, :3] @ cell, rule[:, 3] / 4]) for cell in cells])


def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _collapsed(height: Array, height_weights: Array, along: Array, along_weights: Array) -> Array:
    """A product rule on a square whose top side is collapsed into the third corner."""
    t, s = (grid.ravel() for grid in np.meshgrid(height, along, indexing="ij"))
    weights = 2 * (1 - t) * np.outer(height_weights, along_weights).ravel()
    return np.column_stack([(1 - t) * (1 - s), (1 - t) * s, t, weights])


def conical_rule() -> Array:
    """The rule of 4 points with positive weights that is exact to degree 3."""
    height = (4 + np.array([-1, 1]) * 6**0.5) / 10
    return _collapsed(height, (9 + np.array([1, -1]) * 6**0.5) / 36 / (1 - height), *_gauss(2))


def side_graded_rule(across: int, along: int) -> Array:
    """For a logarithmic singularity on the side from the first corner to the second, and at its ends."""
    (t, t_weights), (s, s_weights) = _gauss(across), _gauss(along)
    return _collapsed(t**3, 3 * t**2 * t_weights, s * s * (3 - 2 * s), 6 * s * (1 - s) * s_weights)


def corner_graded_rule(radial: int, angular: int) -> Array:
    """For a logarithmic singularity at the third corner."""
    r, r_weights = _gauss(radial)
    return _collapsed(1 - r**2, 2 * r * r_weights, *_gauss(angular))


@cache
def gauss_table() -> Array:
    """[count, nodes or weights, MOST_NODES] on the interval from 0 to 1."""
    table = np.zeros((MOST_NODES + 1, 2, MOST_NODES))
    for count in range(1, MOST_NODES + 1):
        nodes, weights = leggauss(count)
        table[count, :, :count] = (nodes + 1) / 2, weights / 2
    return table
