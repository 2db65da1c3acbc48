"""The meshes of spheres and hemispheres in a case with materials."""

import math
import warnings
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...core.comm import Comm
from ...mesh import Mesh
from ...mesh.distributed.mesh_part import MeshPart
from ...mesh.geometry.measures import cone_volumes
from ..case.geometry import Part
from .bodies import MEETS, Body

# Concentric shells this close, in radii or in edges, take the same mesh, lest their facets cross.
CLOSE_OF_RADIUS, CLOSE_OF_EDGE = 0.05, 0.5

Triangles = TypeVar("Triangles", Mesh, MeshPart)


def with_true_volume(mesh: Triangles, part: Part) -> Triangles:
    """Facets with their corners on a sphere enclose too little, which shifts the resonances of a medium."""
    centre, halves = np.array(part.translate), part.record.hemispheres
    volume = halves * math.pi / 12 * (part.extent * part.scale) ** 3
    own, comm = (mesh, Comm()) if isinstance(mesh, Mesh) else (mesh.own.mesh, mesh.comm)
    # A sum of integers is the same on any ranks. Its last bit may decide how the faces round a wire are cut.
    share = comm.sum(np.rint(cone_volumes(own, centre) / volume * 2**60).astype(np.int64).sum()) / 2**60
    return replace(mesh, vertices=centre + np.cbrt(1 / abs(share)) * (mesh.vertices - centre))


def with_matched_shells(bodies: list[Body]) -> list[Body]:
    """The bodies, with one pattern of mesh on concentric spheres and hemispheres that are close."""
    found, shells = list(bodies), [i for i, body in enumerate(bodies) if body.part.is_round]
    radius = {i: bodies[i].part.extent * bodies[i].part.scale / 2 for i in shells}
    step = {i: bodies[i].edge / radius[i] for i in shells}
    families: list[list[int]] = []
    for i in sorted(shells, key=radius.__getitem__):
        for family in families:
            last = family[-1]
            close = max(CLOSE_OF_RADIUS, CLOSE_OF_EDGE * max(step[i], step[last])) * radius[i]
            apart = np.subtract(bodies[i].part.translate, bodies[last].part.translate)
            if abs(apart).max() <= MEETS * radius[i] and radius[i] - radius[last] < close:
                family.append(i)
                break
        else:
            families.append([i])
    for family in families:
        first, finest = bodies[family[0]], min(step[i] for i in family)
        affected = any(bodies[i].affected for i in family)
        for i in family:
            matched = bodies[i].changed(edge=finest * radius[i], rotate=_aligned(bodies[i], first))
            found[i] = replace(matched, affected=affected)
    return found


def _aligned(body: Body, first: Body) -> dict[str, float]:
    """Turns that leave a round body where it is, with its nodes over those of the `first`."""
    facing = body.frame[:, 2] @ first.frame[:, 2]
    if body.part.record.hemispheres == 2 or facing > 1 - MEETS**2:
        return first.part.rotate
    if facing > MEETS**2 - 1:
        return body.part.rotate
    from scipy.spatial.transform import Rotation

    # The angles of the first one's frame, turned upside down. They are not unique when y is a right angle.
    with warnings.catch_warnings(action="ignore"):
        angles = Rotation.from_matrix(first.frame * [1, -1, -1]).as_euler("xyz", degrees=True)
    return dict(zip("xyz", angles.tolist(), strict=True))
