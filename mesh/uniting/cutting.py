"""Cutting faces where they cross or touch, until they meet only at shared nodes and edges.

No coordinate need be exact. Each round merges nodes, or gives edges and faces further nodes, and the next one
finds what it leaves. Moving an edge to a node may make it cross something else, and so on without end. So
where contacts persist, the tolerance shrinks: edges then move ever less, until only true crossings are left.
"""

import time
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, ranges
from ..geometry.measures import longest, measure
from ..geometry.topology import components, side_corners
from ..model.notes import near
from ..model.surface import Mesh
from ..repair.welding import close_pairs, split_edges
from .contacts import AT_CORNER, CORNER, INSIDE, Contacts, find_contacts
from .pieces import Pieces, also_in, barycentric, merged, with_nodes, without_doubles

MOST_ROUNDS, MOST_SPLITS = 60, 20
# Where faces met, short sides are merged so many times in a round.
MERGES = 8
# A round of cuts that leaves more than this share of the fewest contacts so far shrinks the tolerance by the
# factor, down to this share of what it was at first.
PROGRESS, SHRINKING, FINEST = 0.7, 1 / 8, 1 / 8**6
# After so many more without a gain, the best round counts. Removing slivers mends most of what that leaves.
PATIENCE = 6
# The faces and their points of contact may number so many for each given face, and so many more.
MOST_GROWTH, MOST_ADDED = 20, 500_000
# No round starts after so much processor time, and so much more for each given face.
MOST_SECONDS, SECONDS_PER_FACE = 300.0, 1e-3


class TooTangled(Exception):
    def __init__(self, points: Array) -> None:
        super().__init__(
            f"the parts are not united, since too many faces cross or overlap {near(points[0])}; "
            "mend them there"
        )


def cut(mesh: Mesh, tolerance: Array) -> tuple[Pieces, Contacts, Array]:
    """Faces meet if they are within the `tolerance` of both. Also gives the contacts that there were, and
    which pieces still meet others. It raises `TooTangled` if the pieces would be too many, or take too long.

    Of faces that coincide, the first is kept, and joins the groups of the others.
    """
    pieces, most = Pieces.of(mesh), MOST_GROWTH * mesh.face_count + MOST_ADDED
    deadline = time.thread_time() + MOST_SECONDS + SECONDS_PER_FACE * mesh.face_count
    given = contacts = find_contacts(mesh, tolerance, np.ones(mesh.face_count, bool), most)
    share, best, left, patience = 1.0, pieces, given, PATIENCE
    for _ in range(MOST_ROUNDS):
        if not len(contacts.points) or not patience:
            break
        if len(contacts.points) + pieces.mesh.face_count >= most or time.thread_time() > deadline:
            raise TooTangled(contacts.points)
        ready, reach = contacts.select(_is_ready(contacts, pieces.parent)), share * tolerance
        twins = _twins(pieces.mesh, ready)
        step = (
            merged(pieces.mesh, twins) if len(twins) else _resolved(pieces.mesh, ready, reach[pieces.parent])
        )
        pieces, suspect = _tidied(
            pieces.then(step), reach, np.isin(step.parent, contacts.faces), step.changed
        )
        contacts = find_contacts(pieces.mesh, reach[pieces.parent], suspect, most)
        if not len(twins) and len(contacts.points) > PROGRESS * len(left.points) and share > FINEST:
            share *= SHRINKING
            contacts = find_contacts(pieces.mesh, share * tolerance[pieces.parent], suspect, most)
        if len(contacts.points) < len(left.points):
            best, left, patience = pieces, contacts, PATIENCE
        elif share <= FINEST:
            patience -= 1
    return best, given, np.isin(np.arange(best.mesh.face_count), left.faces)


def _tidied(pieces: Pieces, tolerance: Array, met: Array, changed: Array) -> tuple[Pieces, Array]:
    """Without short sides where faces `met`, and without flat faces. Also gives the pieces that may now meet
    others. The `tolerance` is that of each given face."""
    suspect = changed | met
    for _ in range(MERGES):
        step = _without_short_sides(pieces.mesh, tolerance[pieces.parent], met)
        if step.mesh is pieces.mesh:
            break
        pieces, met = pieces.then(step), step.changed | met[step.parent]
        suspect = step.changed | suspect[step.parent]
    step = _without_flat_faces(pieces.mesh, tolerance[pieces.parent], suspect)
    return pieces.then(step), step.changed | suspect[step.parent]


def _is_ready(contacts: Contacts, parent: Array) -> Array:
    """Layers are taken from the top, each given face as a whole. If many were cut by one another at once, the
    edges of their pieces would cross ever more often."""
    earlier, later = np.sort(parent[contacts.faces], axis=1).T
    layered = contacts.overlap & (earlier < later)
    return np.asarray(~(layered & np.isin(earlier, later[layered])))


def _without_short_sides(mesh: Mesh, tolerance: Array, chosen: Array) -> Pieces:
    """Each node is merged once at most, lest a whole row of short sides shrink to a point."""
    faces = np.flatnonzero(chosen)
    lengths = measure(mesh.select(faces))[0]
    face, side = np.nonzero(lengths < AT_CORNER * tolerance[faces, None])
    order = np.argsort(lengths[face, side], kind="stable")
    ends = side_corners(mesh.triangles, 3 * faces[face[order]] + side[order])[:, :2]
    shortest = np.bincount(np.unique(ends, return_index=True)[1] // 2, minlength=len(ends)) == 2
    return merged(mesh, ends[shortest]) if len(ends) else Pieces.of(mesh)


def _without_flat_faces(mesh: Mesh, tolerance: Array, suspect: Array) -> Pieces:
    """Short sides are merged, and then the long side of each flat face is split at the corner opposite."""
    pieces = Pieces.of(mesh)
    for _ in range(MOST_SPLITS):
        mesh, faces = pieces.mesh, np.flatnonzero(suspect)
        (lengths, areas), reach = measure(mesh.select(faces)), tolerance[pieces.parent[faces]]
        if (lengths < AT_CORNER * reach[:, None]).any():
            step = _without_short_sides(mesh, tolerance[pieces.parent], suspect)
        elif len(flat := np.flatnonzero(2 * areas <= reach * longest(lengths))):
            flat = flat[np.argsort(-longest(lengths[flat]), kind="stable")]
            corners = side_corners(mesh.triangles, 3 * faces[flat] + lengths[flat].argmax(axis=1))
            split, parent, _ = split_edges(mesh, corners[:, :2], corners[:, 2])
            step = without_doubles(Pieces(split, parent, np.bincount(parent)[parent] > 1))
        else:
            break
        pieces, suspect = pieces.then(step), step.changed | suspect[step.parent]
    return pieces


def _corners(mesh: Mesh, contacts: Contacts) -> Array:
    """[points, 2]: the node of each face at which each lies, or -1."""
    places = contacts.places
    return np.where(places >= CORNER, mesh.triangles[contacts.faces, (places - CORNER) % 3], -1)


def _twins(mesh: Mesh, contacts: Contacts) -> Array:
    """The pairs of corners that meet. They are merged in a round of their own."""
    corners = _corners(mesh, contacts)
    return np.asarray(corners[(corners.min(axis=1) >= 0) & (corners[:, 0] != corners[:, 1])])


def _resolved(mesh: Mesh, contacts: Contacts, tolerance: Array) -> Pieces:
    """Each point becomes a node of both faces."""
    faces, places, corners = contacts.faces, contacts.places, _corners(mesh, contacts)
    nodes, count = corners.max(axis=1).astype(np.int64), len(mesh.vertices)
    if len(new := np.flatnonzero(nodes < 0)):
        reach = tolerance[faces[new]].min(axis=1)
        cluster = components(len(new), *close_pairs(contacts.points[new], reach, reach.max()))
        nodes[new], points = count + cluster, contacts.points[new[np.unique(cluster, return_index=True)[1]]]
        mesh = replace(mesh, vertices=np.vstack((mesh.vertices, points)))
    face, place, node = faces.ravel(), places.ravel(), np.repeat(nodes, 2)
    on_side, inside = place < INSIDE, place == INSIDE
    lines = np.column_stack((face, node, np.repeat(nodes[contacts.following], 2)))
    pieces = with_nodes(
        mesh,
        np.column_stack((3 * face[on_side] + place[on_side], node[on_side])),
        np.column_stack((face[inside], node[inside])),
        lines[lines[:, 1] != lines[:, 2]],
    )
    layers = np.sort(faces[contacts.overlap], axis=1)
    if mesh.tags is not None:
        over, under = _lying_on(mesh, pieces, np.unique(layers, axis=0))
        pieces = replace(pieces, mesh=also_in(pieces.mesh, over, mesh.tags[under]))
    return without_doubles(pieces.select(~_is_covered(pieces, layers)))


def _lying_on(mesh: Mesh, pieces: Pieces, layers: Array) -> tuple[Array, Array]:
    """The pieces of the first of two faces [n, 2] that overlap whose middles are on the second, and that."""
    first, last = (np.searchsorted(pieces.parent, layers[:, 0], side) for side in ("left", "right"))
    over, under = ranges(first, last - first), np.repeat(layers[:, 1], last - first)
    middles = mesh.vertices[pieces.mesh.triangles[over]].mean(axis=1)
    within = (barycentric(mesh, under, middles) > 0).all(axis=1)
    return over[within], under[within]


def _is_covered(pieces: Pieces, layers: Array) -> Array:
    """Which pieces of the second of two faces [n, 2] that overlap have all their corners among the nodes of
    the first. What is left of the second then stays joined to the first, wherever those nodes go."""
    corners, parent = pieces.mesh.triangles.astype(np.int64), pieces.parent
    tops, own = (np.flatnonzero(np.isin(parent, faces)) for faces in layers.T)
    held = np.unique(corners[tops] << 32 | parent[tops, None])
    first, last = (np.searchsorted(held, corners[own, 0] + step << 32) for step in (0, 1))
    own, top = np.repeat(own, last - first), held[ranges(first, last - first)] & 2**32 - 1
    within = np.isin(corners[own, 1:] << 32 | top[:, None], held).all(axis=1)
    within &= np.isin(top << 32 | parent[own], layers[:, 0] << 32 | layers[:, 1])
    return np.isin(np.arange(len(parent)), own[within])
