"""The mesh of each body of a case, in parts: what `meshing` gives for bodies of flat triangles."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.text import MAX_FILE_BYTES, check_file
from ...mesh import UNITS, Mesh, PatchMesh
from ...mesh.distributed.growth import grow, grows
from ...mesh.distributed.io.claims import claimed_triangles
from ...mesh.distributed.io.read import ANY_SIZE, read_part
from ...mesh.distributed.mesh_part import MeshPart, NeedsOneRank
from ...mesh.distributed.prepare import validate
from ...mesh.geometry.measures import EQUILATERAL_AREA
from ...mesh.io.curved import is_for_triangles
from ...mesh.regions.material_tags import TaggedMesh, join_tagged
from ...mesh.remesh.refine import is_fit
from ...mesh.shapes.layout import joined
from ...mesh.shapes.shape import MAX_RATIO
from ..case.case import Case
from . import meshing, parts
from .bodies import Body, bodies_of
from .concentric import with_true_volume


class MeshParts:
    """Files of `least` triangles or more are read in slices, once. `say` is told, on every rank, of each long
    step that is left to rank 0. All methods are collective, and raise `NeedsOneRank` for patches."""

    def __init__(
        self, case: Case, frequency: float, comm: Comm, least: int, say: Callable[[str], None]
    ) -> None:
        self.case, self.frequency, self.comm, self.least, self.say = case, frequency, comm, least, say
        # By the number of their table: in the file's own numbers, or None if rank 0 is to read it.
        self._slices: dict[int, MeshPart | None] = {}
        self.bodies = meshing.coarsened(case, bodies_of(case, frequency, self._own_bounds))

    def count(self) -> int | None:
        """About how many triangles there are in the bodies that can be counted, if there are any. A file is
        judged by its header or its size, and one with an edge is read for its area."""
        if self.case.polynomial and not all(
            parts.is_triangulated(self.case, body.part) for body in self.bodies if body.part.is_generated
        ):
            raise NeedsOneRank("it is made of patches")
        counts = [self._count_file(body) for body in self.bodies if not body.part.is_generated]
        if any(body.part.shape for body in self.bodies):
            counts.append(meshing.count_elements(self.case, self.bodies))
        return sum(filter(None, counts)) if set(counts) - {None} else None

    def is_remeshed(self) -> bool:
        """Whether refining may change any file."""
        return any(body.is_refined and not self._fit(body) for body in self.bodies)

    def merged(self, refined: bool = True) -> MeshPart:
        """Of plain metal."""
        layouts = [
            parts.shape_as_layout(self.case, one.part, one.edge) for one in self.bodies if one.part.shape
        ]
        if len(layouts) == len(self.bodies) and all(layouts):
            return MeshPart.grown(joined(list(filter(None, layouts))), self.comm)
        if not refined:
            return MeshPart.merged([self._mesh(body) for body in self.bodies])
        meshes = [self._file_refined(body) if body.is_refined else self._mesh(body) for body in self.bodies]
        self._slices.clear()
        return MeshPart.merged(meshes)

    def as_drawn(self) -> list[TaggedMesh]:
        """With their materials, and not yet refined."""
        stacked = self._stacked()
        meshes = [stacked.get(number) or self._mesh(body) for number, body in enumerate(self.bodies)]
        return meshing.all_tagged(self.case, self.bodies, meshes)

    def tagged(self) -> list[TaggedMesh]:
        """With their materials."""
        case, bodies, meshes = self.case, self.bodies, self._stacked()
        files = [number for number, body in enumerate(bodies) if not body.part.is_generated]
        refined = any(body.is_refined for body in bodies)
        if refined and len(files) == 1 and (fit := self._fit(bodies[files[0]])):
            meshes[files[0]] = fit
        left = files if refined and files[0] not in meshes else []
        found = self._refined_together(left) if left else {}
        for number, body in enumerate(bodies):
            if number not in left:
                one = meshing.tagged(case, body, number, meshes.pop(number, None) or self._mesh(body))
                found[number] = join_tagged([one]) if body.is_refined else one
        self._slices.clear()
        return [found[number] for number in sorted(found)]

    def _stacked(self) -> dict[int, MeshPart]:
        return {
            member: part
            for stack in meshing.stacks(self.case, self.bodies)
            for member, part in zip(stack.members, stack.parts(self.comm), strict=True)
        }

    def _claimed(self, body: Body) -> int | None:
        claimed = None if self.comm.rank else claimed_triangles(Path(str(body.part.file)))
        return cast(int | None, self.comm.broadcast(claimed))

    def _count_file(self, body: Body) -> int | None:
        if not body.is_refined:
            return self._claimed(body)
        part = validate(self._mesh(body), str(body.part.file))
        if is_fit(part.own.mesh, body.edge, self.comm):
            return part.triangle_count
        wanted = self.comm.sum(part.own.mesh.area()) / EQUILATERAL_AREA / body.edge / body.edge
        return round(min(wanted, MAX_RATIO))

    def _own_bounds(self, body: Body, wavelength: float) -> Array:
        if body.part.shape:
            return body.own_bounds()
        if not body.part.is_generated and (part := self._in_slices(body)):
            return UNITS[str(body.part.units)] * part.compact().bounds()
        with self.comm.together():
            bounds = None if self.comm.rank else body.own_bounds(wavelength)
        return np.asarray(self.comm.broadcast(bounds))

    def _mesh(self, body: Body) -> MeshPart:
        """A file is not yet refined."""
        part = body.part
        if part.shape and (layout := parts.shape_as_layout(self.case, part, body.edge)):
            mesh = MeshPart.grown(layout, self.comm)
            return with_true_volume(mesh, part) if body.affected and part.is_round else mesh
        if part.shape:
            self.say(f"{body.label} is meshed on rank 0 alone, since its triangles cannot be made in runs")
        elif not part.is_generated and (read := self._in_slices(body)):
            if self.case.polynomial and any(
                is_for_triangles(note, part.curved is not False) for note in read.notes
            ):
                raise NeedsOneRank("it has curved patches")
            read = parts.as_spelt(self.case, part, read)
            parts.check_groups(part, read.names, lambda: read_part(str(part.file), self.comm, True).names)
            return read.placed(parts.placement(part, UNITS[str(part.units)]))
        return MeshPart.scattered(self._triangles(self._on_first_rank(body)), self.comm)

    def _in_slices(self, body: Body) -> MeshPart | None:
        if body.owner not in self._slices:
            large = (claimed := self._claimed(body)) is not None and claimed >= self.least
            self._slices[body.owner] = self._read(body) if large else None
        return self._slices[body.owner]

    def _read(self, body: Body) -> MeshPart | None:
        path = str(body.part.file)
        try:
            return read_part(path, self.comm, every_group=not body.part.is_plain_metal)
        except NeedsOneRank as reason:
            with self.comm.together():
                if self.comm.rank == 0 and check_file(path, ANY_SIZE) > MAX_FILE_BYTES:
                    raise InputError(
                        f"{path}: the file is too large for one rank, and is not read in slices since "
                        f"{reason}; mend that, or export it again as binary STL"
                    ) from None
            self.say(f"{path} is read on rank 0 alone, since {reason}")
            return None

    def _on_first_rank(self, body: Body) -> Mesh | PatchMesh | None:
        with self.comm.together():
            mesh = None if self.comm.rank else meshing.mesh_alone(self.case, body)
        return mesh

    def _triangles(self, mesh: Mesh | PatchMesh | None) -> Mesh | None:
        if self.comm.broadcast(isinstance(mesh, PatchMesh)):
            raise NeedsOneRank("it has quadrilaterals or curved patches")
        return cast(Mesh | None, mesh)

    def _fit(self, body: Body) -> MeshPart | None:
        """A file that is read in slices, if it needs no refining."""
        if not self._in_slices(body):
            return None
        part = validate(self._mesh(body), str(body.part.file))
        return part if is_fit(part.own.mesh, body.edge, self.comm) else None

    def _file_refined(self, body: Body) -> MeshPart:
        return self._fit(body) or self._refined(
            self._triangles(self._on_first_rank(body)), body.edge, str(body.part.file)
        )

    def _refined(self, mesh: Mesh | None, edge: float, name: str) -> MeshPart:
        """Of rank 0's mesh."""
        comm = self.comm
        with comm.together():
            growing = mesh is not None and grows(mesh, edge, name)
        if comm.broadcast(growing):
            self.say(f"{name} is remeshed coarsely on rank 0, and subdivided on all ranks")
            return grow(mesh, edge, name, comm)
        self.say(f"{name} is remeshed on rank 0 alone, since it needs few triangles")
        with comm.together():
            mesh = mesh and cast(Mesh, parts.refined(self.case, mesh, edge, name, self.frequency))
        return MeshPart.scattered(mesh, comm)

    def _refined_together(self, files: list[int]) -> dict[int, TaggedMesh]:
        """As in `meshing`. Rank 0 reads and joins the files."""
        case, comm, bodies, found = self.case, self.comm, self.bodies, {}
        meshes = {number: self._triangles(self._on_first_rank(bodies[number])) for number in files}
        with comm.together():
            given = {n: meshing.tagged(case, bodies[n], n, mesh) for n, mesh in meshes.items() if mesh}
            sets = meshing.joined_files(bodies, given) if given else []
        listed = comm.broadcast([(number, replace(one, mesh=None), edge) for number, one, edge in sets])
        for place, (number, one, edge) in enumerate(listed):
            mesh = sets[place][1].mesh if sets else None
            part = self._refined(mesh, edge, bodies[number].label) if edge else MeshPart.scattered(mesh, comm)
            found[number] = replace(one, mesh=part)
        return found
