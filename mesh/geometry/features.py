"""The lines and points of a surface that remeshing must keep, and the smooth patches between them."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..model.surface import Edges, Mesh
from .measures import measure, unit_normals
from .topology import components, paired_sides, side_ends

# Faces whose normals differ by more than this meet in a sharp edge; a line that turns by it has a corner.
SHARP = math.radians(35)
# Between flat walls that are wider than the new edge, even a fold of this angle is meant.
FOLD = math.radians(3)
COPLANAR = math.radians(0.2)
# The tip of a cone: the angles around it fall short of a full turn by this much.
TIP_DEFICIT = math.radians(45)


@dataclass(frozen=True)
class Features:
    """The `patch` of each face; the `segments` [n, 2] of sharp, free, junction and group edges, with the
    `curve` that each is on; and the vertices that are `pinned`, where curves end or turn."""

    patch: Array
    segments: Array
    curve: Array
    pinned: Array


def find_features(mesh: Mesh, edges: Edges, edge: float) -> Features:
    count, normals = len(mesh.triangles), unit_normals(mesh)
    lengths, areas = measure(mesh)
    tails, heads = side_ends(mesh.triangles)
    first, second = paired_sides(edges)
    here, there = first // 3, second // 3
    cosine = np.einsum("ij,ij->i", normals[here], normals[there])

    flat = cosine > math.cos(COPLANAR)
    wall = components(count, here[flat], there[flat])
    inner = np.bincount(wall[here[flat]], lengths.ravel()[first[flat]], wall.max() + 1)
    perimeter = np.bincount(wall, lengths.sum(axis=1)) - 2 * inner
    wide = (2 * np.bincount(wall, areas) > edge * perimeter)[wall]
    smooth = cosine > np.where(wide[here] & wide[there], math.cos(FOLD), math.cos(SHARP))
    smooth &= tails[first] == heads[second]  # the seam of a one-sided surface is kept too
    if mesh.tags is not None:
        smooth &= mesh.tags[here] == mesh.tags[there]

    kept = np.ones(3 * count, bool)
    kept[first[smooth]] = False
    sides = edges.sides[edges.start[:-1]]
    sides = sides[kept[sides]]
    segments = np.column_stack((tails[sides], heads[sides]))
    curve, pinned = _curves(mesh.vertices, segments)

    squares = lengths**2
    angles = np.arctan2(4 * areas[:, None], squares.sum(axis=1, keepdims=True) - 2 * squares)
    total = np.bincount(mesh.triangles.ravel(), angles.ravel(), len(mesh.vertices))
    tip = np.abs(total - 2 * np.pi) > TIP_DEFICIT
    # Along a free edge or a junction the angles make no full turn, tip or not.
    kept[second] = kept[first] = False
    tip[tails[kept]] = tip[heads[kept]] = False
    return Features(components(count, here[smooth], there[smooth]), segments, curve, pinned | tip)


def _curves(vertices: Array, segments: Array) -> tuple[Array, Array]:
    """Join the segments at vertices where just two meet, nearly in line, and pin their other ends."""
    ends = segments.ravel()
    valence = np.bincount(ends, minlength=len(vertices))
    order = np.argsort(ends, kind="stable")
    one, two = order[valence[ends[order]] == 2].reshape(-1, 2).T
    before, after = (
        vertices[ends[one]] - vertices[ends[one ^ 1]],
        vertices[ends[two ^ 1]] - vertices[ends[one]],
    )
    scale = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    straight = np.einsum("ij,ij->i", before, after) > math.cos(SHARP) * scale
    pinned = valence > 0
    pinned[ends[one[straight]]] = False
    return components(len(segments), one[straight] // 2, two[straight] // 2), pinned
