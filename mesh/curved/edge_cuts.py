"""Local refinement. Any edges are cut, each at a place of its own, and every patch falls into the pieces that
its cut sides call for. Neighbours then still share whole sides, and a cut spreads no further."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..model.patches import NO_CORNER, SQUARE, TRIANGLE, Patches
from .interpolation import blend, corner_points, degree_of, joined
from .sides import Sides
from .subdivision import CENTRE, MIDDLE, pieces

# How a side is cut.
WHOLE, NEAR_TAIL, NEAR_HEAD = 0, 1, 2
# A quadrilateral with a corner this share of its size off the plane of the others is warped.
WARPED = 1e-6

Piece = tuple[int, ...]


class Subdivision(NamedTuple):
    """`patches` that are pieces of earlier ones. Each lies in its `parent`, with its corners at `uv`
    [patches, 4, 2] there. The earlier vertices keep their numbers, and some later numbers are unused."""

    patches: Patches
    parent: Array
    uv: Array

    @classmethod
    def of(cls, patches: Patches) -> Subdivision:
        """With nothing cut yet."""
        return cls(patches, np.arange(len(patches)), reference_corners(patches))

    def cut(self, sides: Sides, places: Array, triangles: bool = False) -> Subdivision:
        """Edge e is cut at the share `places[e]` of the way from its lower vertex, unless that is zero. With
        `triangles`, no piece is a quadrilateral."""
        if not places.any():
            return self
        patches, shares = self.patches, sides.spread(places)
        shares = np.where(sides.rising | (shares == 0), shares, 1 - shares)
        first = patches.corners.max() + 1
        numbers = np.c_[patches.corners, first + sides.edge, first + len(places) + np.arange(len(patches))]
        parent, local = _pieces_of(patches, shares)
        points = _numbered_points(patches, shares)
        if triangles:
            parent, local = _in_triangles(patches, points, parent, local)
        uv, corners = points[parent[:, None], local], numbers[parent[:, None], local]
        corners[local == NO_CORNER] = NO_CORNER
        changed = shares[parent].max(axis=1) > 0
        cut = pieces(patches, parent[changed], uv[changed], corners[changed], _degree(patches))
        order = np.argsort(np.argsort(~changed, kind="stable"))
        found = joined([cut, patches.select(parent[~changed])]).select(order)
        return Subdivision(found, self.parent[parent], _within(self.uv[parent], patches, parent, uv))


def reference_corners(patches: Patches) -> Array:
    """[patches, 4, 2]. A triangle repeats its first."""
    return np.where(patches.is_triangle[:, None, None], TRIANGLE[[0, 1, 2, 0]], SQUARE)


def _within(outer: Array, patches: Patches, parent: Array, uv: Array) -> Array:
    """Points uv [n, 4, 2] of patches whose own corners lie at `outer`, in the terms of those."""
    weights = [blend(np.eye(4)[None], np.array([kind]), uv.reshape(-1, 2))[0] for kind in (False, True)]
    square, triangle = (one.reshape(-1, 4, 4) @ outer for one in weights)
    return np.where(patches.is_triangle[parent, None, None], triangle, square)


def _degree(patches: Patches) -> int:
    """A slanting line on a warped bilinear patch is a parabola."""
    if degree_of(patches) > 1 or patches.is_triangle.all():
        return degree_of(patches)
    a, b, c, d = corner_points(patches.select(~patches.is_triangle)).transpose(1, 0, 2)
    normals = np.cross(c - a, d - b)
    twist = abs(np.sum(normals * (b - a), axis=1)) / np.linalg.norm(normals, axis=1) ** 1.5
    return 1 + bool((twist > WARPED).any())


def _numbered_points(patches: Patches, shares: Array) -> Array:
    """[patches, 9, 2]: the corners, the cuts, and where the cuts of a quadrilateral meet."""
    tails = reference_corners(patches)
    cuts = tails + shares[..., None] * (np.roll(tails, -1, axis=1) - tails)
    made = (shares > 0) * 1.0
    centre = [
        (cuts[:, axis::2, axis] * made[:, axis::2]).sum(axis=1) / np.maximum(made[:, axis::2].sum(axis=1), 1)
        for axis in (0, 1)
    ]
    return np.concatenate([tails, cuts, np.transpose(centre)[:, None]], axis=1)


def _pieces_of(patches: Patches, shares: Array) -> tuple[Array, Array]:
    """The patch of each piece, in rising order, and the numbered points [pieces, 4] at its corners."""
    states = np.where(shares == 0, WHOLE, np.where(shares > 0.5, NEAR_HEAD, NEAR_TAIL))
    _, member, pattern = np.unique(states @ 3 ** np.arange(4) + 81 * patches.is_triangle, True, True)
    parents, corners = [], []
    for number, one in enumerate(member.tolist()):
        chosen = np.flatnonzero(pattern == number)
        for piece in _template(tuple(states[one, : 4 - patches.is_triangle[one]].tolist())):
            parents.append(chosen)
            corners.append(np.tile([*piece, NO_CORNER][:4], (len(chosen), 1)))
    order = np.argsort(parent := np.concatenate(parents), kind="stable")
    return parent[order], np.concatenate(corners)[order]


def _in_triangles(patches: Patches, points: Array, parent: Array, local: Array) -> tuple[Array, Array]:
    """Each quadrilateral piece is halved along its shorter diagonal."""
    quads = np.flatnonzero(local[:, 3] != NO_CORNER)
    places = patches.select(parent[quads]).evaluate(points[parent[quads, None], local[quads]])[0]
    first, second = np.linalg.norm(places[:, 2:] - places[:, :2], axis=2).T
    turned = np.where((second < first * (1 - 1e-9))[:, None], np.roll(local[quads], -1, axis=1), local[quads])
    local = np.vstack([local, turned[:, [2, 3, 0, 0]]])
    local[quads] = turned
    local[:, 3] = NO_CORNER
    order = np.argsort(parent := np.r_[parent, parent[quads]], kind="stable")
    return parent[order], local[order]


@cache
def _template(states: tuple[int, ...]) -> list[Piece]:
    """The pieces of a patch whose sides are cut so."""
    count, cuts = len(states), [side for side, state in enumerate(states) if state != WHOLE]
    if not cuts:
        return [tuple(range(count))]
    if len(cuts) == count:
        if count == 3:
            return [(0, 4, 6), (4, 1, 5), (6, 5, 2), (4, 5, 6)]
        return [(0, 4, CENTRE, 7), (4, 1, 5, CENTRE), (CENTRE, 5, 2, 6), (7, CENTRE, 6, 3)]
    # Side a is cut, and the one before it is not.
    a = next(side for side in cuts if states[side - 1] == WHOLE)
    b, c, d = ((a + step) % count for step in (1, 2, 3))
    ab, bc, cd = MIDDLE + a, MIDDLE + b, MIDDLE + c
    if count == 3:
        return [(ab, b, bc), (a, ab, bc, c)] if b in cuts else [(a, ab, c), (ab, b, c)]
    if len(cuts) == 1:
        return _cut_once((a, b, c, d), ab, states[a])
    if b not in cuts:
        return [(a, ab, cd, d), (ab, b, c, cd)] if a % 2 == 0 else [(d, a, ab, cd), (cd, ab, b, c)]
    if c not in cuts:
        return [(ab, b, bc, CENTRE), (a, ab, CENTRE, d), (CENTRE, bc, c, d)]
    return [(a, ab, cd, d), *_cut_once((b, c, cd, ab), bc, states[b])]


def _cut_once(corners: Piece, cut: int, state: int) -> list[Piece]:
    """A quadrilateral's first side is cut, and the shorter part goes to a triangle."""
    a, b, c, d = corners
    return [(a, cut, d), (cut, b, c, d)] if state == NEAR_TAIL else [(a, cut, c, d), (cut, b, c)]
