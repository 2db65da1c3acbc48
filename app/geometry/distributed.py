"""From a large case of plain metal to each rank's part of its surface: the one that `build_surface` gives."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...mesh.distributed.mesh_part import MeshPart
from ...mesh.distributed.part import SurfacePart
from ...mesh.distributed.prepare import prepare_part, prepare_shape
from ...mesh.distributed.routes import distinct
from ...mesh.shapes.layout import joined
from ..case.case import Case
from . import build, parts
from .bodies import Body, bodies_of, has_materials, name_of

# A smaller surface is built on rank 0 in a moment.
DISTRIBUTED_TRIANGLES = 100_000
RUN_TRIANGLES = 2**17


def can_distribute(case: Case) -> bool:
    """Whether it is plain metal in RWG, from shapes and mesh files."""
    case = case.expanded
    others = case.polynomial or has_materials(case) or case.wire or case.port or case.loads
    return bool(case.geometry) and not others and not any(part.file for part in case.geometry)


def expected_triangles(case: Case, frequency: float, comm: Comm) -> int | None:
    """About how many triangles `build_surface` would make, or None if that is not known. Collective."""
    return build.count_triangles(case, frequency)


def build_part(
    case: Case,
    frequency: float,
    comm: Comm,
    least: int = DISTRIBUTED_TRIANGLES,
    say: Callable[[str], None] = lambda words: None,
) -> SurfacePart | None:
    """None if the case is of another kind, or has under `least` triangles. `say` is told, on every rank, of
    each step that is left to rank 0. Collective."""
    if not can_distribute(case) or (expected_triangles(case, frequency, comm) or 0) < least:
        return None
    case = case.expanded
    bodies, name = bodies_of(case, frequency), name_of(case)
    layouts = [parts.shape_as_layout(case, body.part, body.edge) for body in bodies]
    if not all(layouts):
        return None
    part = MeshPart.grown(joined(list(filter(None, layouts))), comm)
    if len(bodies) == 1:
        return prepare_shape(part, name, not bodies[0].part.is_sheet)
    return prepare_part(part, name, say)


def triangle_runs(case: Case, frequency: float, most: int = RUN_TRIANGLES) -> Iterator[tuple[Array, Array]]:
    """The triangles of a case of built-in shapes, in order, on one process: runs of at most `most`, as their
    corners [n, 3, 3] and whether they are closed [n]. Each shape is taken as if it were on its own."""
    case = case.expanded
    for body in bodies_of(case, frequency):
        for corners in _runs_of(case, body, most):
            yield corners, np.full(len(corners), not body.part.is_sheet)


def _runs_of(case: Case, body: Body, most: int) -> Iterator[Array]:
    if layout := parts.shape_as_layout(case, body.part, body.edge):
        for first in range(0, layout.triangle_count, most):
            numbers, corners = distinct(layout.triangles(first, min(first + most, layout.triangle_count)))
            yield layout.points(numbers).take(corners, axis=0)
    else:
        mesh = parts.shape_as_triangles(case, body.part, body.edge)
        for first in range(0, len(mesh.triangles), most):
            yield mesh.vertices[mesh.triangles[first : first + most]]
