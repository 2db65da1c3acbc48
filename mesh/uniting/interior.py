"""Faces that no field reaches, and specks that carry no current."""

import numpy as np

from ...core.arrays import Array
from ..geometry.measures import spans
from ..geometry.topology import components, find_edges, paired_sides
from ..model.surface import Mesh
from ..regions.volumes import enclosed_by, volumes_beside


def is_inside(mesh: Mesh, meets: Array, opaque: Array) -> Array:
    """Which faces the `opaque` ones hide from the outside. Only those marked in `meets` may cross others."""
    volumes = volumes_beside(mesh, meets)
    return np.asarray(enclosed_by(volumes, opaque)[volumes].all(axis=0))


def is_speck(mesh: Mesh, size: Array) -> Array:
    """Which faces are in a piece that is no larger than the `size` of each, and that leaves no hole."""
    edges = find_edges(mesh.triangles)
    piece = components(mesh.face_count, *(sides // 3 for sides in paired_sides(edges)))
    width = spans(mesh.vertices[mesh.triangles.ravel()], np.repeat(piece, 3))[1]
    allowed = np.full(len(width), np.inf)
    np.minimum.at(allowed, piece, size)
    speck, counts = width <= allowed, np.diff(edges.start)
    while True:
        staying = np.add.reduceat((~speck[piece[edges.sides // 3]]).astype(int), edges.start[:-1])
        needed = piece[edges.sides[np.repeat(staying == 1, counts)] // 3]
        if not speck[needed].any():
            return np.asarray(speck[piece])
        speck[needed] = False
