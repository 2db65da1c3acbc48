"""`repair.prepare`, with the same outcome, on a mesh in parts. All of it is collective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..geometry.measures import measure
from ..model.surface import Report
from ..repair.prepare import check_coordinates, prepare, with_findings
from .cleaning import clean
from .defects import find_defects
from .edges import EdgePart
from .mesh_part import MeshPart, NeedsOneRank
from .orientation import find_cells
from .part import SurfacePart


def validate(part: MeshPart, name: str) -> MeshPart:
    with part.comm.together():
        check_coordinates(part.vertices, name, part.vertex_bounds[part.comm.rank], part.vertex_count)
    return part


def prepare_shape(part: MeshPart, name: str, closed: bool) -> SurfacePart:
    """One built-in shape on its own is one shell, and has its normals right."""
    validate(part, name)
    marks = np.full(len(part.triangles), closed)
    return as_surface(part, marks, described(part, EdgePart.of(part), Report(shells=1)))


def prepare_part(part: MeshPart, name: str, say: Callable[[str], None]) -> SurfacePart:
    """Check, repair and orient a mesh in metres. `say` is told if rank 0 must do that alone."""
    comm = part.comm
    try:
        part, edges, report = clean(validate(part, name), name)
    except NeedsOneRank as reason:
        say(f"{name} is repaired on rank 0 alone, since {reason}")
        whole = part.gathered()
        with comm.together():
            surface = prepare(whole, name) if comm.rank == 0 else None
        return SurfacePart.scattered(surface, comm)
    orientation, free = find_cells(part, edges).orientation(), edges.free_sides()
    report = described(part, edges, report)
    del edges
    flip = orientation.flip
    if flipped := comm.sum(int(flip.sum())):
        part = part.turned_over(flip)
        free[flip] = free[flip][:, [0, 2, 1]]
    closed, warnings = find_defects(part, free, orientation)
    shells = comm.sum(int((orientation.shell == part.triangle_numbers).sum()))
    return as_surface(part, closed, with_findings(report, flipped, shells, warnings))


def as_surface(part: MeshPart, closed: Array, report: Report) -> SurfacePart:
    report = replace(report, closed_triangles=part.comm.sum(int(closed.sum())))
    return SurfacePart(
        part.comm, part.vertices, part.triangles, closed, report, part.vertex_bounds, part.triangle_bounds
    )


def described(part: MeshPart, edges: EdgePart, report: Report) -> Report:
    """The report, with the counts and measures of a mesh."""
    comm, (lengths, areas), counts = part.comm, measure(part.own.mesh), edges.counts
    lengths = edges.from_faces(lengths.ravel())[edges.start[:-1]]
    total, free, junctions = comm.sum([len(counts), (counts == 1).sum(), (counts > 2).sum()]).tolist()
    return replace(
        report,
        vertices=part.vertex_count,
        triangles=part.triangle_count,
        edges=total,
        free_edges=free,
        junctions=junctions,
        shortest_edge=comm.min(lengths.min(initial=np.inf)),
        mean_edge=comm.sum(lengths.sum()) / total,
        longest_edge=comm.max(lengths.max(initial=0)),
        area=comm.sum(areas.sum()),
        size=tuple(part.extent().tolist()),
    )
