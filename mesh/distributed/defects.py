"""`repair.defects.find_defects`, with the same outcome, on a mesh in parts."""

import numpy as np

from ...core.arrays import Array, distinct
from ..geometry.bvh import MAX_DEPTH, box_tree
from ..geometry.intersections import (
    CROSSES_ITSELF,
    FaceTable,
    Intersections,
    face_heights,
    find_intersections,
    search_margins,
    windings,
)
from ..geometry.measures import least_at_vertices, near_face, place_of_least, unit_normals
from ..geometry.topology import Orientation, edge_keys, side_corners
from ..model.surface import Mesh
from ..repair.defects import HOLE_EDGES, buried_warning, contact_warnings, face_warnings, hole_warning
from .cleaning import ends_of
from .districts import Districts, balls_round
from .groups import Groups
from .mesh_part import MeshPart


def find_defects(part: MeshPart, free: Array, orientation: Orientation) -> tuple[Array, tuple[str, ...]]:
    """`free` [own triangles, 3] marks the sides that meet no other."""
    shells = Groups.of(part.comm, orientation.shell)
    contacts, enclosed = find_contacts(part, free, orientation)
    tangled = shells.reduce(np.maximum, contacts.meets & CROSSES_ITSELF != 0)
    in_contact = shells.reduce(np.maximum, contacts.meets != 0)
    warnings = contact_warnings(part.own.mesh, part.vertices, contacts, part.comm)
    if (buried := part.find_faces(enclosed & ~in_contact))[0]:
        warnings.append(buried_warning(*buried))
    warnings += shell_warnings(part, free, orientation, shells, True)
    return orientation.closed & ~tangled & (contacts.meets == 0), tuple(warnings)


def shell_warnings(
    part: MeshPart, free: Array, orientation: Orientation, shells: Groups, judged: Array | bool
) -> list[str]:
    """On holes, one-sided shells and slivers."""
    comm, mesh, warnings = part.comm, part.own.mesh, []
    holed = shells.reduce(np.add, free.sum(axis=1)) < HOLE_EDGES * np.sqrt(shells.count())
    holes = np.flatnonzero(free & (holed & ~shells.reduce(np.maximum, orientation.closed))[:, None])
    if count := comm.sum(len(holes)):
        place = place_of_least(comm, ~at_first_edge(part, holes), lambda i: near_face(mesh, holes[i] // 3))
        warnings.append(hole_warning(count, place))
    return warnings + face_warnings(mesh, orientation.one_sided, judged, comm)


def at_first_edge(part: MeshPart, sides: Array) -> Array:
    """Which of these own sides lie on the first of the edges of all ranks' sides."""
    keys = edge_keys(*side_corners(part.triangles, sides).T[:2])
    return np.asarray(keys == part.comm.min(keys.min(initial=np.iinfo(np.int64).max)))


def find_contacts(part: MeshPart, free: Array, orientation: Orientation) -> tuple[Intersections, Array]:
    """The contacts of the own faces and vertices, and which first faces of shells lie inside a closed one."""
    comm, own = part.comm, part.own
    height, free_vertex = face_heights(own.mesh), part.touched(ends_of(free))
    vertex_height = part.at_vertices(np.minimum, least_at_vertices(own.mesh, height), np.inf)
    margins = search_margins(own.mesh, height, own.lookup.read(free_vertex))
    centres, radii = balls_round(own.mesh, margins)
    districts = Districts.of(comm, centres)
    visit = districts.visit(centres, radii)
    # A face counts the rays through it at its home, so a ray must be as wide as the largest face.
    any_closed = comm.sum(int(orientation.closed.sum())) > 0
    probes = np.flatnonzero((orientation.shell == part.triangle_numbers) & any_closed)
    rays = districts.visit(centres[probes], radii[probes] + comm.max(radii.max(initial=0)), rays=True)
    del centres, radii

    def sent(rows: Array) -> Array:
        return np.concatenate((visit.send(rows), rays.send(rows[probes])))

    mesh, _, nodes = part.view(sent(part.triangles))
    faces = FaceTable(
        mesh.vertices,
        mesh.triangles,
        unit_normals(mesh),
        sent(height),
        nodes.read(vertex_height),
        sent(free),
        nodes.read(free_vertex),
        distinct(sent(orientation.shell))[1].astype(np.int32),
    )
    margins, walls = visit.send(margins), visit.send(orientation.closed) & visit.home
    count, turns = len(walls), np.zeros(len(rays.home), np.int64)
    found = Intersections.none(len(mesh.triangles), len(mesh.vertices))
    if count:
        tree = box_tree(Mesh(mesh.vertices, mesh.triangles[:count]), margins)
        found = find_intersections(faces, tree)
        windings(faces, tree, walls, count + np.arange(len(turns)), turns, np.empty(MAX_DEPTH, np.int64))

    contacts, enclosed = Intersections.none(len(free), len(part.vertices)), np.zeros(len(free), bool)
    visit.update(contacts.meets, np.bitwise_or, found.meets[:count])
    nodes.update(contacts.rests, np.logical_or, found.rests)
    nodes.update(contacts.crack, np.minimum, found.crack)
    enclosed[probes] = rays.update(np.zeros(len(probes), np.int64), np.add, turns) > 0
    return contacts, enclosed
