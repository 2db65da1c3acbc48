"""From a large case of plain metal to each rank's part of its surface: the one that `build_surface` gives."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.text import MAX_FILE_BYTES, check_file
from ...mesh import UNITS, Mesh
from ...mesh.distributed.growth import grow, grows
from ...mesh.distributed.io.claims import claimed_triangles
from ...mesh.distributed.io.read import ANY_SIZE, read_part
from ...mesh.distributed.mesh_part import MeshPart, NeedsOneRank
from ...mesh.distributed.part import SurfacePart
from ...mesh.distributed.prepare import prepare_part, prepare_shape, validate
from ...mesh.distributed.routes import distinct
from ...mesh.geometry.measures import EQUILATERAL_AREA
from ...mesh.remesh.refine import is_fit
from ...mesh.shapes.layout import Layout, joined
from ...mesh.shapes.shape import MAX_RATIO
from ..case.case import Case
from . import build, meshing, parts
from .bodies import Body, bodies_of, can_distribute, name_of

# A smaller surface is built on rank 0 in a moment.
DISTRIBUTED_TRIANGLES = 100_000
# A sweep on a smaller mesh than this keeps it whole, so that the ranks can split into groups.
DISTRIBUTED_SWEEP_TRIANGLES = 2_000_000
RUN_TRIANGLES = 2**17


def least_spread(case: Case, ranks: int, frequencies: int) -> int | None:
    """From how many triangles a run of so many frequencies spreads its surface, if it ever does."""
    if ranks == 1 or case.solver.method not in ("auto", "mlfma") or not can_distribute(case):
        return None
    return DISTRIBUTED_TRIANGLES if frequencies == 1 else DISTRIBUTED_SWEEP_TRIANGLES


def expected_triangles(
    case: Case, frequency: float, comm: Comm, least: int = DISTRIBUTED_TRIANGLES
) -> int | None:
    """About how many triangles `build_surface` would make, or None if that is not known. A file is judged by
    its header or its size; one with an edge is read for its area, in slices from `least` triangles.
    Collective."""
    if not can_distribute(case):
        return build.count_triangles(case, frequency)
    return _Builder(case.expanded, frequency, comm, least, lambda words: None).count()


def build_part(
    case: Case,
    frequency: float,
    comm: Comm,
    least: int = DISTRIBUTED_TRIANGLES,
    say: Callable[[str], None] = lambda words: None,
) -> SurfacePart | None:
    """None if the case is of another kind, or has under `least` triangles. `say` is told, on every rank, of
    each step that is left to rank 0. Collective."""
    if not can_distribute(case):
        return None
    builder = _Builder(case.expanded, frequency, comm, least, say)
    count = builder.count()
    return None if count is None or count < least else builder.surface()


class _Builder:
    """The steps of `build_surface` for plain metal. All are collective."""

    def __init__(
        self, case: Case, frequency: float, comm: Comm, least: int, say: Callable[[str], None]
    ) -> None:
        self.case, self.frequency, self.comm, self.least, self.say = case, frequency, comm, least, say
        self.bodies = bodies_of(case, frequency)
        # The files that `count` had to read, and that are fit as they are.
        self.fit: dict[int, MeshPart] = {}

    def count(self) -> int | None:
        """Of the bodies whose triangles can be counted, if there are any."""
        counts = [count for body in self.bodies if (count := self._count(body)) is not None]
        return sum(counts) if counts else None

    def surface(self) -> SurfacePart:
        bodies, name = self.bodies, name_of(self.case)
        if len(bodies) == 1 and bodies[0].part.shape:
            return prepare_shape(self._whole(), name, not bodies[0].part.is_sheet)
        return prepare_part(self._whole(), name, self.say)

    def _count(self, body: Body) -> int | None:
        if body.part.shape:
            return meshing.count_elements(self.case, [body])
        path = str(body.part.file)
        claimed = self.comm.broadcast(None if self.comm.rank else claimed_triangles(Path(path)))
        if body.part.edge is None:
            return claimed
        large = claimed is not None and claimed >= self.least
        part = validate(self._in_slices(body) if large else self._from_first_rank(body), path)
        if is_fit(part.own.mesh, body.edge, self.comm):
            self.fit[body.owner] = part
            return part.triangle_count
        wanted = self.comm.sum(part.own.mesh.area()) / EQUILATERAL_AREA / body.edge / body.edge
        return round(min(wanted, MAX_RATIO))

    def _whole(self) -> MeshPart:
        layouts = [
            parts.shape_as_layout(self.case, body.part, body.edge) if body.part.shape else None
            for body in self.bodies
        ]
        if all(layouts):
            return MeshPart.grown(joined(list(filter(None, layouts))), self.comm)
        return MeshPart.merged([self._mesh(*pair) for pair in zip(self.bodies, layouts, strict=True)])

    def _mesh(self, body: Body, layout: Layout | None) -> MeshPart:
        if layout:
            return MeshPart.grown(layout, self.comm)
        if body.part.shape:
            self.say(f"{body.label} is meshed on rank 0 alone, since its triangles cannot be made in runs")
            return self._from_first_rank(body)
        if body.part.edge is None:
            return self._in_slices(body)
        return self.fit.pop(body.owner, None) or self._refined(body)

    def _in_slices(self, body: Body) -> MeshPart:
        part, path = body.part, str(body.part.file)
        try:
            if part.groups:
                raise NeedsOneRank("the case names its groups")
            mesh = read_part(path, self.comm)
        except NeedsOneRank as reason:
            with self.comm.together():
                if self.comm.rank == 0 and check_file(path, ANY_SIZE) > MAX_FILE_BYTES:
                    raise InputError(
                        f"{path}: the file is too large for one rank, and is not read in slices since "
                        f"{reason}; mend that, or export it again as binary STL"
                    ) from None
            self.say(f"{path} is read on rank 0 alone, since {reason}")
            return self._from_first_rank(body)
        return mesh.placed(parts.placement(part, UNITS[str(part.units)]))

    def _from_first_rank(self, body: Body) -> MeshPart:
        return MeshPart.scattered(self._on_first_rank(body), self.comm)

    def _on_first_rank(self, body: Body) -> Mesh | None:
        with self.comm.together():
            mesh = None if self.comm.rank else cast(Mesh, meshing.mesh_bodies(self.case, [body])[0])
        return mesh

    def _refined(self, body: Body) -> MeshPart:
        comm, path, mesh = self.comm, str(body.part.file), self._on_first_rank(body)
        if comm.broadcast(mesh is not None and grows(mesh, body.edge, path)):
            self.say(f"{path} is remeshed coarsely on rank 0, and subdivided on all ranks")
            return grow(mesh, body.edge, path, comm)[0]
        self.say(f"{path} is remeshed on rank 0 alone, since it needs few triangles")
        with comm.together():
            mesh = mesh and cast(Mesh, parts.refined(self.case, mesh, body.edge, path, self.frequency))
        return MeshPart.scattered(mesh, comm)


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
