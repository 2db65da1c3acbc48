"""`topology.find_cells` and `orient`, with the same outcome, on a mesh in parts. Their docstrings explain
the steps.

A patch, a region of space and a shell are known here by their lowest members, and not by a count. What holds
for one of them is kept at each of its faces.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, offsets
from ..geometry.measures import cone_volumes
from ..geometry.topology import FLAT_VOLUME, Orientation, fans, side_ends
from ..model.surface import Edges
from .edges import EdgePart
from .groups import Groups, lowest_linked
from .mesh_part import MeshPart
from .routes import Lookup


@dataclass(frozen=True)
class CellPart:
    """For each own face: a `flip` that makes its patch consistent, whether that is `twisted`, and whether the
    face is its `lead`. For each of those leads: the `cells` [2, leads] in front of the flipped patch and
    behind it, what each has `enclosed`, whether each is the `outside`, the patch's `shell`, and whether it is
    `closed`. A shell is the number of its first face. All methods are collective."""

    patches: Groups
    flip: Array
    twisted: Array
    lead: Array
    cells: Array
    enclosed: Array
    outside: Array
    shell: Array
    closed: Array

    def at_faces(self, values: Array) -> Array:
        """From those of the leads, which are not negative."""
        spread = np.zeros(len(self.lead), values.dtype)
        spread[self.lead] = values
        return self.patches.reduce(np.maximum, spread)

    def orientation(self) -> Orientation:
        flip = self.flip ^ self.at_faces(self.closed & self.outside[1])
        return Orientation(flip, self.at_faces(self.closed), self.at_faces(self.shell), self.twisted)


def find_cells(part: MeshPart, edges: EdgePart) -> CellPart:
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

    cones = cone_volumes(part.own.mesh, part.first_vertex())
    volume = patches.reduce(np.add, np.where(flip, -cones, cones))[lead]
    enclosed = Groups.of(comm, region).reduce(np.add, np.append(volume, -volume))
    shells = Groups.of(comm, shell)
    largest = np.where(enclosed == shells.reduce(np.maximum, enclosed), region, -1)
    outside = (region == shells.reduce(np.maximum, largest)).reshape(2, -1)
    noise = FLAT_VOLUME * np.linalg.norm(part.extent()) ** 3 * faces[lead] / part.triangle_count
    enclosed = enclosed.reshape(2, -1)
    closed = (outside[0] != outside[1]) & (enclosed.min(axis=0) < -noise)
    return CellPart(
        patches, flip, twisted, lead, region.reshape(2, -1), enclosed, outside, shell[: len(front)], closed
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
