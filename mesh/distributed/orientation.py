"""`topology.orient`, with the same outcome, on a mesh in parts. Its docstrings explain the steps.

A patch, a region of space and a shell are known here by their lowest members, and not by a count. What holds
for one of them is kept at each of its faces.
"""

import numpy as np

from ...core.arrays import Array, offsets
from ..geometry.measures import cone_volumes
from ..geometry.topology import FLAT_VOLUME, Orientation, fans, side_ends
from ..model.surface import Edges
from .edges import EdgePart
from .groups import Groups, lowest_linked
from .mesh_part import MeshPart
from .routes import Lookup


def orient(part: MeshPart, edges: EdgePart) -> Orientation:
    """Of the own faces. A `shell` is the number of its first face."""
    comm = part.comm
    patch, flip, twisted = _patches(part, edges)
    patches = Groups.of(comm, patch)
    faces = patches.count()
    flip ^= 2 * patches.reduce(np.add, flip.astype(np.int64)) > faces

    # From here on, the first face of a patch stands for it.
    lead = patch == part.triangle_numbers
    leading, trailing = _round_edges(part, edges, patch, flip)
    both, leads = 2 * patch[lead & twisted], 2 * patch[lead]
    region = lowest_linked(
        comm, np.append(leads, leads + 1), np.append(leading, both), np.append(trailing, both + 1)
    )
    front, back = region.reshape(2, -1)
    # The lowest region of a shell is the front of its first face.
    shell = lowest_linked(comm, region, front, back) // 2

    apex = Lookup.of(comm, part.vertex_bounds, np.zeros(1, np.int64)).read(part.vertices)[0]
    cones = cone_volumes(part.own.mesh, apex)
    volume = patches.reduce(np.add, np.where(flip, -cones, cones))[lead]
    enclosed = Groups.of(comm, region).reduce(np.add, np.append(volume, -volume))
    shells = Groups.of(comm, shell)
    largest = np.where(enclosed == shells.reduce(np.maximum, enclosed), region, -1)
    in_front, behind = (region == shells.reduce(np.maximum, largest)).reshape(2, -1)
    noise = FLAT_VOLUME * np.linalg.norm(part.extent()) ** 3 * faces[lead] / part.triangle_count
    closed = (in_front != behind) & (enclosed.reshape(2, -1).min(axis=0) < -noise)

    def at_faces(values: Array) -> Array:
        spread = np.zeros(len(patch), values.dtype)
        spread[lead] = values
        return patches.reduce(np.maximum, spread)

    return Orientation(
        flip ^ at_faces(closed & behind), at_faces(closed), at_faces(shell[: len(front)]), twisted
    )


def _patches(part: MeshPart, edges: EdgePart) -> tuple[Array, Array, Array]:
    """For each face: its patch, a flip that makes that consistent, and whether none does."""
    comm, first = part.comm, edges.start[:-1][edges.counts == 2]
    rising = edges.from_faces(np.less(*side_ends(part.triangles)))
    agree, differ = first[rising[first] != rising[first + 1]], first[rising[first] == rising[first + 1]]
    piece = lowest_linked(comm, part.triangle_numbers, edges.sides[agree] // 3, edges.sides[agree + 1] // 3)
    fronts = edges.from_faces(np.repeat(2 * piece, 3))
    here, there = fronts[differ], fronts[differ + 1]
    sheet = lowest_linked(
        comm, np.append(2 * piece, 2 * piece + 1), np.append(here, here + 1), np.append(there + 1, there)
    )
    front, back = sheet.reshape(2, -1)
    return np.minimum(front, back) // 2, front > back, front == back


def _round_edges(part: MeshPart, edges: EdgePart, patch: Array, flip: Array) -> tuple[Array, Array]:
    """The fronts and backs of patches that face one another round free edges and junctions."""
    counts = edges.counts
    sides = edges.sides[np.repeat(counts != 2, counts)]
    faces = Lookup.of(part.comm, part.triangle_bounds, sides // 3)
    mesh = part.view(faces.read(part.triangles)).mesh
    tails, heads = side_ends(mesh.triangles)
    sides, following = fans(
        mesh, Edges(offsets(counts[counts != 2]), 3 * np.arange(len(sides)) + sides % 3), tails, heads
    )
    leading = 2 * faces.read(patch)[sides // 3] + ((tails < heads)[sides] == faces.read(flip)[sides // 3])
    return leading, leading[following] ^ 1
