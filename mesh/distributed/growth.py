"""Refining a mesh to more triangles than one rank can remesh.

Rank 0 remeshes it once, to 2ᵏ times the edge. Then all ranks halve the long edges k times, and put each new
node on the given faces. The outcome does not depend on the number of ranks.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, offsets, ranges
from ...core.comm import Comm
from ..geometry.bvh import box_tree
from ..geometry.measures import EQUILATERAL_AREA, measure, unit_normals
from ..geometry.topology import side_corners
from ..model.surface import MAX_DISTRIBUTED_TRIANGLES, NO_GROUP, Mesh
from ..remesh.isotropic import STRETCH
from ..remesh.projection import ReferenceSurface
from ..remesh.refine import is_fit, remeshing_note, start_remeshing
from ..repair.prepare import validate
from .edges import EdgePart
from .mesh_part import MeshPart, counted_off
from .reference import SharedReference
from .routes import evened

# A mesh grows if it needs more triangles than this. The coarse one has a quarter as many at most.
GROWN_TRIANGLES = 1_000_000
# An edge is halved from this share of the length that its round starts from. Remeshing leaves few shorter
# ones, so nearly all faces are cut in four; detail waits for a later round.
HALVED_FROM = 0.6
# Further rounds take the few edges that are still longer than remeshing would leave them.
FURTHER_ROUNDS = 3

# The children of a face whose longest side is side 0, by the sum of 2ⁱ over its halved sides i.
# Nodes 0 to 2 are its corners, and node 3 + i is the middle of side i.
_CUTS = {
    0: [(0, 1, 2)],
    1: [(0, 1, 3), (0, 3, 2)],
    3: [(0, 1, 3), (0, 3, 4), (4, 3, 2)],
    5: [(0, 5, 3), (5, 1, 3), (0, 3, 2)],
    7: [(0, 5, 4), (5, 1, 3), (4, 3, 2), (3, 4, 5)],
}
_CHILDREN = np.array([child for children in _CUTS.values() for child in children])
_FIRST_CHILD = offsets([len(_CUTS.get(halved, ())) for halved in range(8)])
# The parent's side on which each side of a child lies, or 3 for one inside the parent.
_ON_SIDE = {frozenset((3 + side, (side + turn) % 3)): side for side in range(3) for turn in (1, 2)}
_ON_SIDE |= {frozenset({0, 1, 2} - {side}): side for side in range(3)}
_PARENT_SIDES = np.array(
    [[_ON_SIDE.get(frozenset(child) - {corner}, 3) for corner in child] for child in _CHILDREN.tolist()]
)


def grows(mesh: Mesh, edge: float, name: str) -> bool:
    """Whether `grow` is the way to refine it."""
    mesh = validate(mesh, name)
    return mesh.area() > GROWN_TRIANGLES * EQUILATERAL_AREA * edge * edge and not is_fit(mesh, edge, Comm())


def grow(mesh: Mesh | None, edge: float, name: str, comm: Comm) -> MeshPart:
    """Rank 0's mesh refined. Collective."""
    coarse, labels, original, facts = None, np.empty((0, 5), np.int32), None, None
    with comm.together():
        if mesh is not None:
            coarse, labels, original, rounds = _remeshed(mesh, edge, name)
            facts = rounds, len(mesh.triangles), mesh.names, mesh.lines
    rounds, given, names, lines = comm.broadcast(facts)
    part, labels = MeshPart.scattered(coarse, comm), evened(comm, labels)
    notes, reference = part.notes, SharedReference.of(original, part, 2**rounds * edge)
    del coarse, original
    limits = [HALVED_FROM * 2**level * edge for level in range(rounds, 0, -1)]
    for limit in limits + [STRETCH * edge] * FURTHER_ROUNDS:
        part, labels = _halved(part, labels, limit, reference)
    notes = (*notes, remeshing_note(given, part.triangle_count, edge))
    return replace(part, notes=notes, tags=labels[:, 4].copy() if names else None, names=names, lines=lines)


def _remeshed(mesh: Mesh, edge: float, name: str) -> tuple[Mesh, Array, ReferenceSurface, int]:
    """The coarse mesh, with neighbours near one another in its order; its faces' labels and then their tags;
    the faces on which it lies; and the rounds of halving that it needs."""
    wanted = min(mesh.area() / EQUILATERAL_AREA / edge / edge, MAX_DISTRIBUTED_TRIANGLES)
    rounds = 1 + math.ceil(math.log(wanted / GROWN_TRIANGLES, 4))
    work, repairs = start_remeshing(validate(mesh, name), edge, name, 2**rounds, MAX_DISTRIBUTED_TRIANGLES)
    coarse = replace(work.run(), notes=repairs)
    tags = np.full(coarse.face_count, NO_GROUP) if coarse.tags is None else coarse.tags
    order = box_tree(coarse, np.zeros(coarse.face_count)).order
    labels = np.column_stack((work.labels(), tags)).astype(np.int32)
    return coarse.select(order), labels[order], work.original, rounds


def _halved(
    part: MeshPart, labels: Array, limit: float, reference: SharedReference
) -> tuple[MeshPart, Array]:
    """Halve the edges that are over a limit. The first face at each makes its new node."""
    comm, mesh = part.comm, part.own.mesh
    lengths = measure(mesh)[0]
    long = lengths > limit
    if not comm.sum(int(long.sum())):
        return part, labels
    edges = EdgePart.of(part)
    first = np.repeat(edges.start[:-1], edges.counts)
    makes = edges.to_faces(first == np.arange(len(first))) & long.ravel()
    middles = edges.to_faces(edges.from_faces(part.vertex_count + counted_off(comm, makes))[first])
    sides = np.flatnonzero(makes)
    points = mesh.vertices[side_corners(mesh.triangles, sides)[:, :2]].mean(axis=1)
    points = reference.nearest(points, labels[sides // 3, sides % 3], unit_normals(mesh)[sides // 3])

    turn = (lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
    corners, middles, long, on = (
        np.take_along_axis(rows, turn, axis=1)
        for rows in (part.triangles, middles.reshape(-1, 3), long, labels)
    )
    halved = long @ np.array([1, 2, 4])
    counts = np.diff(_FIRST_CHILD)[halved]
    child, parent = ranges(_FIRST_CHILD[halved], counts), np.repeat(np.arange(len(counts)), counts)
    triangles = np.hstack((corners, middles))[parent[:, None], _CHILDREN[child]]
    on = np.hstack((on, labels[:, 3:]))[parent[:, None], _PARENT_SIDES[child]]
    labels = evened(comm, np.hstack((on, labels[parent, 3:])))
    return MeshPart.of(comm, evened(comm, part.vertices, points), triangles), labels
