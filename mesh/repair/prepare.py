"""From triangles as read to a surface that can be solved, with a report of what was done and found."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import counted
from ..geometry.measures import Found, extent, measure, near
from ..geometry.topology import find_edges, orient, turned_over
from ..model.surface import MAX_TRIANGLES, NO_GROUP, Edges, Mesh, Report, Surface
from .defects import find_defects
from .hanging_nodes import join_hanging_nodes
from .welding import drop_degenerate, drop_duplicates, weld

# Products of four coordinates must not overflow.
MAX_COORDINATE = 1e30


def prepare(mesh: Mesh, name: str = "mesh", trusted: bool = False) -> Surface:
    """Check, repair and orient a mesh in metres. `name` starts each error message.

    `trusted` skips the repairs and the search for defects: it is for one built-in shape on its own.
    """
    mesh = validate(mesh, name)
    report = Report(repairs=mesh.notes)
    if trusted:
        edges = find_edges(mesh.triangles)
    else:
        mesh, edges, report = clean(mesh, name)
    orientation = orient(mesh, edges)
    flipped = int(orientation.flip.sum())
    if flipped:
        mesh = turned_over(mesh, orientation.flip)
        # Turning a face over swaps its sides 1 and 2.
        swap = np.where(orientation.flip[:, None], np.array([0, 1, -1], np.int8), 0).ravel()
        edges = Edges(edges.start, edges.sides + swap[edges.sides])
    closed = orientation.closed
    warnings: tuple[str, ...] = ()
    if not trusted:
        closed, warnings = find_defects(mesh, edges, orientation)
    report = with_findings(report, flipped, int(orientation.shell.max()) + 1, warnings)
    return Surface(mesh, edges, closed, described(mesh, edges, closed, report))


def with_findings(report: Report, flipped: int, shells: int, warnings: tuple[str, ...]) -> Report:
    """The report, with what came of orienting the faces and of the search for defects."""
    turned = f"turned {counted(flipped, 'face')} over, to point outward or agree with the neighbours"
    repairs = (*report.repairs, turned) if flipped else report.repairs
    return replace(report, flipped_faces=flipped, repairs=repairs, shells=shells, warnings=warnings)


def described(mesh: Mesh, edges: Edges, closed: Array, report: Report) -> Report:
    """The report, with the counts and measures of a mesh."""
    lengths, areas = measure(mesh)
    lengths, counts = lengths.ravel()[edges.sides[edges.start[:-1]]], np.diff(edges.start)
    return replace(
        report,
        vertices=len(mesh.vertices),
        triangles=len(mesh.triangles),
        edges=len(counts),
        free_edges=int((counts == 1).sum()),
        junctions=int((counts > 2).sum()),
        closed_triangles=int(closed.sum()),
        shortest_edge=float(lengths.min()),
        mean_edge=float(lengths.mean()),
        longest_edge=float(lengths.max()),
        area=float(areas.sum()),
        size=tuple(extent(mesh.vertices).tolist()),
    )


def validate(mesh: Mesh, name: str) -> Mesh:
    """The mesh in the standard types, if it has faces and they refer to nodes with finite coordinates."""
    vertices, triangles = np.asarray(mesh.vertices), np.asarray(mesh.triangles)
    if triangles.size == 0:
        raise InputError(f"{name}: the mesh has no faces; export its surface as triangles or quadrilaterals")
    if vertices.shape[1:] != (3,) or vertices.dtype.kind not in "fiu":
        raise InputError(
            f"{name}: vertices must be real numbers [V, 3], not {vertices.dtype}{vertices.shape}"
        )
    if triangles.shape[1:] != (3,) or triangles.dtype.kind not in "iu":
        raise InputError(f"{name}: triangles must be integers [T, 3], not {triangles.dtype}{triangles.shape}")
    if len(triangles) > MAX_TRIANGLES:
        raise InputError(f"{name}: {len(triangles):,} triangles are over the limit of {MAX_TRIANGLES:,}")
    if triangles.min() < 0 or triangles.max() >= len(vertices):
        face, corner = np.argwhere((triangles < 0) | (triangles >= len(vertices)))[0]
        raise InputError(
            f"{name}: face {face + 1} refers to the node at index {triangles[face, corner]}, but the mesh "
            f"has {counted(len(vertices), 'node')}; export it again"
        )
    with np.errstate(invalid="ignore"):
        vertices = np.ascontiguousarray(vertices, np.float64)
    check_coordinates(vertices, name, 0, len(vertices))
    tags = None if mesh.tags is None else np.asarray(mesh.tags, np.int32)
    if tags is not None and (
        tags.shape != (len(triangles),) or tags.min() < NO_GROUP or tags.max() >= len(mesh.names)
    ):
        raise InputError(f"{name}: tags must give each face an index into the group names, or -1")
    return replace(mesh, vertices=vertices, triangles=np.ascontiguousarray(triangles, np.int32), tags=tags)


def check_coordinates(vertices: Array, name: str, first: int, total: int) -> None:
    """Of the run of a mesh's nodes that starts at `first`."""
    sound = np.abs(vertices) < MAX_COORDINATE
    if not sound.all():
        node = np.argwhere(~sound)[0, 0]
        raise InputError(
            f"{name}: node {first + node + 1} of {total} is at {tuple(vertices[node].tolist())}; coordinates "
            f"must be finite (no NaN) and under {MAX_COORDINATE:g}, so mend it or export the mesh again"
        )


def check_faces_remain(count: int, name: str) -> None:
    if count == 0:
        raise InputError(f"{name}: the mesh has no faces with any area; check its coordinates")


def clean(mesh: Mesh, name: str) -> tuple[Mesh, Edges, Report]:
    """Weld a valid mesh and drop what it does not need. The report holds the repairs alone."""
    nodes = len(mesh.vertices)
    mesh, welded = weld(mesh.compact())
    mesh, degenerate = drop_degenerate(mesh)
    check_faces_remain(len(mesh.triangles), name)
    mesh, duplicates = drop_duplicates(mesh)
    mesh = mesh.compact()
    mesh, edges, hanging = join_hanging_nodes(mesh, find_edges(mesh.triangles))
    found = [(len(at), near(at[0]) if len(at) else "") for at in (welded, degenerate, duplicates, hanging)]
    return mesh, edges, repair_report(mesh.notes, nodes - len(mesh.vertices), *found)


def repair_report(
    notes: tuple[str, ...],
    lost_nodes: int,
    welded: Found,
    degenerate: Found,
    duplicates: Found,
    hanging: Found,
) -> Report:
    unused = lost_nodes - welded[0]
    repairs = [
        f"{verb} {counted(count, noun)}, the first {place}"
        for verb, noun, (count, place) in (
            ("welded", "coincident node", welded),
            ("dropped", "degenerate face", degenerate),
            ("dropped", "duplicate face", duplicates),
            ("split faces to join", "hanging node", hanging),
        )
        if count
    ]
    if unused:
        repairs.append(f"dropped {counted(unused, 'unused node')}")
    return Report(
        hanging_nodes=hanging[0],
        welded_nodes=welded[0],
        unused_nodes=unused,
        degenerate_faces=degenerate[0],
        duplicate_faces=duplicates[0],
        repairs=(*notes, *repairs),
    )
