"""Cutting faces with more than three corners into triangles, also where they are not convex."""

import numpy as np

from ...core.arrays import Array

# Cutting ears takes time that grows faster than the corners; real faces have far fewer.
MAX_CORNERS = 5000


def split_quadrilaterals(corners: Array, points: Array) -> Array:
    """Triangles [n, 2, 3] for corners [n, 4], cut along the shorter diagonal that lies inside."""
    a, b, c, d = (points[corner] for corner in corners.T)
    first_inside = (np.cross(b - a, c - a) * np.cross(c - a, d - a)).sum(axis=1) > 0
    second_inside = (np.cross(c - b, d - b) * np.cross(d - b, a - b)).sum(axis=1) > 0
    # The margin keeps rounding in a file's last digits from choosing a rectangle's diagonal.
    first_shorter = ((c - a) ** 2).sum(axis=1) <= 1.001 * ((d - b) ** 2).sum(axis=1)
    first = np.where(first_inside == second_inside, first_shorter, first_inside)
    return np.where(
        first[:, None, None], corners[:, [[0, 1, 2], [0, 2, 3]]], corners[:, [[1, 2, 3], [1, 3, 0]]]
    )


def split_polygon(corners: Array, points: Array) -> Array:
    """Triangles [n - 2, 3] for one polygon, by cutting off the ear with the shortest base each time."""
    if len(corners) > MAX_CORNERS:
        raise ValueError(f"a face has {len(corners):,} corners, over the limit of {MAX_CORNERS:,}")
    ring = points[corners] - points[corners[0]]
    normal = np.cross(ring, np.roll(ring, -1, axis=0)).sum(axis=0)
    axis = int(np.abs(normal).argmax())
    flat = ring[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * ring[:, (axis + 2) % 3]
    triangles = []
    while len(corners) > 3:
        before, after = np.roll(flat, 1), np.roll(flat, -1)
        convex = _left(before, flat, after) > 1e-12 * np.abs(after - before) ** 2
        blockers, ear = flat[~convex], 0
        for ear in np.flatnonzero(convex)[np.argsort(np.abs(after - before)[convex], kind="stable")]:
            a, b, c = before[ear], flat[ear], after[ear]
            margin = np.minimum.reduce([_left(a, b, blockers), _left(b, c, blockers), _left(c, a, blockers)])
            if not ((margin >= -1e-12 * abs(c - a) ** 2) & (blockers != a) & (blockers != c)).any():
                break
        triangles.append(corners[[ear - 1, ear, (ear + 1) % len(corners)]])
        corners, flat = np.delete(corners, ear), np.delete(flat, ear)
    return np.array([*triangles, corners])


def _left(a: Array, b: Array, point: Array) -> Array:
    """Positive where the point is to the left of the line from a to b, all as complex numbers."""
    return (np.conj(b - a) * (point - a)).imag
