"""Faces that look at another across a gap that is narrower than they are wide."""

import numpy as np

from ...core.arrays import Array
from ..geometry import rays
from ..geometry.measures import measure, unit_normals
from .districts import Districts, balls_round
from .mesh_part import MeshPart

# The cosine above which two faces are the walls of a gap, and not of a corner.
OPPOSITE = 0.8
# A ray starts this share of its length off its face, and leans as much, so that it runs along no axis.
_CLEAR = 1e-5


def in_narrow_gaps(part: MeshPart, side: Array, metal: Array) -> Array:
    """Which own faces have one of `metal` opposite them, within their mean edge. Each looks along `side`
    times its normal, or not at all where that is 0. Collective."""
    reach = np.abs(side) * measure(part.own.mesh)[0].mean(axis=1)
    centres, radii = balls_round(part.own.mesh, 0.0)
    visit = Districts.of(part.comm, centres).visit(centres, radii + reach)
    del centres, radii
    mesh, reach = part.view(visit.send(part.triangles)).mesh, visit.send(side * reach)
    looking, found, metal = np.flatnonzero(reach), np.zeros(len(reach), bool), visit.send(metal)
    if len(looking):
        normals = unit_normals(mesh)
        ways = (normals[looking] + _CLEAR * rays.SKEW) * reach[looking, None]
        hits = rays.cast(mesh, rays.points_on(mesh, looking) + _CLEAR * ways, ways, farthest=1.0)
        faces = looking[hits.ray]
        opposite = np.abs(np.vecdot(normals[faces], normals[hits.face])) > OPPOSITE
        found[faces[opposite & metal[hits.face]]] = True
    return visit.update(np.zeros(len(side), bool), np.logical_or, found)
