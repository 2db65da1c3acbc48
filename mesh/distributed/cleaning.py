"""The repairs of `repair.prepare.clean`, with the same outcome, on a mesh in parts."""

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ..geometry.measures import Found, near
from ..geometry.topology import find_edges
from ..model.surface import Mesh, Report
from ..repair.hanging_nodes import find_hanging, join_hanging_nodes, rim_reach
from ..repair.prepare import check_faces_remain, repair_report
from ..repair.welding import (
    close_pairs,
    drop_degenerate,
    first_equal,
    flat_faces,
    local_edges,
    row_hashes,
    weld_distance,
)
from .districts import Districts, balls_round
from .edges import EdgePart
from .excerpt import Excerpt
from .groups import Groups, lowest_linked
from .mesh_part import MeshPart, NeedsOneRank, counted_off
from .routes import Route


def clean(part: MeshPart, name: str) -> tuple[MeshPart, EdgePart, Report]:
    nodes = part.vertex_count
    part, welded = weld(part.compact())
    part, degenerate = _drop_degenerate(part)
    check_faces_remain(part.triangle_count, name)
    kept = number_distinct(part.comm, np.sort(part.triangles, axis=1))[0]
    duplicates = part.find_faces(~kept)
    part = part.select(kept).compact()
    part, edges, hanging = _join_hanging_nodes(part)
    return (
        part,
        edges,
        repair_report(part.notes, nodes - part.vertex_count, welded, degenerate, duplicates, hanging),
    )


def weld(part: MeshPart) -> tuple[MeshPart, Found]:
    kept, numbers = number_distinct(part.comm, part.vertices)
    equal = part.find_vertices(~kept)
    part, close = _weld_close(part.renumbered(kept, numbers))
    return part, (equal[0] + close[0], equal[1] or close[1])


def weld_equal(comm: Comm, run: Mesh) -> MeshPart:
    """The mesh of each rank's run of faces, with one node for those that have the very same coordinates."""
    kept, numbers = number_distinct(comm, run.vertices)
    return MeshPart.of(comm, run.vertices[kept], numbers[run.triangles])


def number_distinct(comm: Comm, rows: Array) -> tuple[Array, Array]:
    """Which rows [n, 3] are the first of all that equal them, and for each the number of its first among
    those."""
    route = Route.by_hash(comm, row_hashes(rows))
    first = first_equal(route.send(rows))
    kept = route.back(first == np.arange(len(first)))
    return kept, route.back(route.send(counted_off(comm, kept))[first])


def _weld_close(part: MeshPart) -> tuple[MeshPart, Found]:
    comm, own = part.comm, part.vertex_numbers
    reach = weld_distance(part.extent(), part.at_vertices(np.minimum, local_edges(part.own.mesh), np.inf))
    farthest = comm.max(reach.max(initial=0))
    visit = Districts.of(comm, part.vertices).visit(part.vertices, farthest)
    close, other = close_pairs(visit.send(part.vertices), visit.send(reach), farthest)
    # Only at home does a node see all its neighbours.
    numbers, seen = visit.send(own), visit.home[close]
    if not comm.sum(int(seen.sum())):
        return part, (0, "")
    lowest = lowest_linked(comm, own, numbers[close[seen]], numbers[other[seen]])
    kept = lowest == own
    numbers = Groups.of(comm, lowest).reduce(np.maximum, np.where(kept, counted_off(comm, kept), -1))
    return part.renumbered(kept, numbers), part.find_vertices(~kept)


def _drop_degenerate(part: MeshPart) -> tuple[MeshPart, Found]:
    box = part.extent()
    found = part.find_faces(flat_faces(part.own.mesh, box)[0])
    if not found[0]:
        return part, found
    part = part.select((part.triangles != np.roll(part.triangles, 1, axis=1)).all(axis=1))
    in_line = flat_faces(part.own.mesh, box)[0]
    if not part.comm.sum(int(in_line.sum())):
        return part, found
    # A split may leave another flat face. A second ring of faces shows whether that has spread.
    seeds = part.touched(in_line)
    excerpt = Excerpt.around(part, part.touched(part.faces_at(seeds)), "faces without area")
    inner = np.asarray(excerpt.marks(seeds)[excerpt.mesh.triangles].any(axis=1))
    with part.comm.together():
        mended = drop_degenerate(excerpt.mesh)[0] if part.comm.rank == 0 else excerpt.mesh
        outer = mended.triangles[~inner[np.asarray(mended.tags)]]
        if not np.array_equal(outer, excerpt.mesh.triangles[~inner]):
            raise NeedsOneRank("it has stacks of faces without area")
    return excerpt.put_back(mended), found


def _join_hanging_nodes(part: MeshPart) -> tuple[MeshPart, EdgePart, Found]:
    comm, edges = part.comm, EdgePart.of(part)
    free = edges.free_sides()
    if not (comm.sum(int(free.sum())) and _has_hanging_nodes(part, free)):
        return part, edges, (0, "")
    rim = part.touched(ends_of(free))
    excerpt = Excerpt.around(part, rim, "hanging nodes")
    mended, among, found = excerpt.mesh, excerpt.marks(rim), None
    if comm.rank == 0:
        mended, _, places = join_hanging_nodes(mended, find_edges(mended.triangles), among)
        found = len(places), near(places[0])
    part = excerpt.put_back(mended)
    return part, EdgePart.of(part), comm.broadcast(found)


def ends_of(sides: Array) -> Array:
    """The corners [T, 3] at which marked sides [T, 3] end."""
    return np.asarray(np.roll(sides, 1, axis=1) | np.roll(sides, 2, axis=1))


def _has_hanging_nodes(part: MeshPart, free: Array) -> bool:
    mesh, faces = part.own.mesh, free.any(axis=1)
    reach = part.at_vertices(np.maximum, rim_reach(mesh, np.flatnonzero(free), part.extent()), 0)
    margins = part.at_corners(reach)[faces].max(axis=1)
    centres, radii = balls_round(Mesh(mesh.vertices, mesh.triangles[faces]), margins)
    visit = Districts.of(part.comm, centres).visit(centres, radii)
    nearby = part.view(visit.send(part.triangles[faces]))
    hanging = find_hanging(nearby.mesh, np.flatnonzero(visit.send(free[faces])), nearby.lookup.read(reach))
    return bool(part.comm.sum(len(hanging[1])))
