"""From a large case to each rank's part of its surface: the one that `build_surface` gives."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...core.comm import Comm
from ...mesh import Mesh, Surface
from ...mesh.curved.prepare import TRIANGLE_SHARE
from ...mesh.distributed.mesh_part import NeedsOneRank
from ...mesh.distributed.part import SurfacePart
from ...mesh.distributed.prepare import prepare_part, prepare_shape
from ...mesh.distributed.tiling import flat_patches, retiled
from ...mesh.geometry.measures import longest, measure
from ...mesh.regions.labelling import Misfit
from ...mesh.regions.material_tags import TaggedMesh
from ...mesh.regions.prepare import prepare_tagged_parts
from ...mesh.transform import merged_lines
from ..case.case import Case
from . import build, uniting
from .bodies import has_materials, name_of
from .mesh_parts import MeshParts
from .models import has_loops, modelled, reads_to_model
from .patch_sizes import longest_patch

# A smaller surface is built on rank 0 in a moment.
DISTRIBUTED_TRIANGLES = 100_000
# A sweep on a smaller mesh than this keeps it whole, so that the ranks can split into groups.
DISTRIBUTED_SWEEP_TRIANGLES = 2_000_000


def least_spread(case: Case, ranks: int, frequencies: int) -> int | None:
    """From how many triangles a run of so many frequencies spreads its surface, if it ever does."""
    if ranks == 1 or case.solver.method not in ("auto", "mlfma") or not case.expanded.geometry:
        return None
    if case.accuracy or reads_to_model(case) or has_loops(case):
        return None
    return DISTRIBUTED_TRIANGLES if frequencies == 1 else DISTRIBUTED_SWEEP_TRIANGLES


class SharedBuilder:
    """The steps of `build_surface` on all ranks. All are collective.

    `triangles` is about how many flat ones the bodies have, or None if that is not known before rank 0 has
    built them. `say` is told, on every rank, of each step of a large surface that is left to rank 0.
    """

    def __init__(
        self,
        case: Case,
        frequency: float,
        comm: Comm,
        least: int = DISTRIBUTED_TRIANGLES,
        say: Callable[[str], None] = lambda words: None,
    ) -> None:
        self.case, self.frequency, self.comm = modelled(case).expanded, frequency, comm
        self.least, self.say = least, say
        self._meshes, self.triangles = MeshParts(self.case, frequency, comm, least, say), None
        with suppress(NeedsOneRank):
            self.triangles = self._meshes.count()

    def surface(self) -> SurfacePart | Surface | None:
        """A part on every rank if it has `least` triangles or more, and otherwise the whole on rank 0."""
        reason = ""
        if self.triangles is not None and self.triangles >= self.least:
            try:
                return self._in_parts()
            except NeedsOneRank as error:
                reason = f", since {error}"
        return self._from_first_rank(reason)

    def _in_parts(self) -> SurfacePart:
        case, name, bodies = self.case, name_of(self.case), self._meshes.bodies
        if has_materials(case):
            if uniting.is_allowed(case) and self._meshes.is_remeshed():
                self._with_regions(self._meshes.as_drawn())
            meshes = self._meshes.tagged()
            names = tuple(group for one in meshes for group in one.groups if group)
            lines = merged_lines(one.mesh for one in meshes)
            surface = build.without_idle_regions(self._with_regions(meshes))
            del meshes
        else:
            if self._meshes.is_remeshed():
                self._refuse_to_unite(
                    prepare_part(self._meshes.merged(refined=False), name, lambda words: None)
                )
            mesh = self._meshes.merged()
            names, lines, first = mesh.names, mesh.lines, bodies[0].part
            if len(bodies) == 1 and first.shape:
                surface = prepare_shape(mesh, name, not first.is_sheet)
            else:
                surface = prepare_part(mesh, name, self.say)
            del mesh
            self._refuse_to_unite(surface)
        widest = build.widest_shown(case, surface)
        if case.polynomial:
            surface = self._as_patches(surface)
        if build.has_antennas(case):
            from ...mesh.wires.distributed import attach_to_parts

            groups = Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32), names=names, lines=lines)
            surface = attach_to_parts(surface, groups, *build.antennas_of(case, surface, self.frequency))
        return self._shown(surface, widest) if case.polynomial else surface

    def _with_regions(self, meshes: list[TaggedMesh]) -> SurfacePart:
        try:
            surface = prepare_tagged_parts(meshes, name_of(self.case))
        except Misfit:
            if uniting.is_allowed(self.case):
                raise NeedsOneRank("it has bodies to imprint") from None
            raise
        self._refuse_to_unite(surface)
        return surface

    def _refuse_to_unite(self, surface: SurfacePart) -> None:
        if uniting.is_wanted(self.case, surface.report, self.frequency):
            raise NeedsOneRank("it has parts to unite or gaps to close")

    def _as_patches(self, surface: SurfacePart) -> SurfacePart:
        wavelengths = build.face_wavelengths(self.case, surface, self.frequency)
        limits = longest_patch(self.case.basis, 1.0) * TRIANGLE_SHARE * wavelengths
        if self.comm.max(int((longest(measure(surface.mesh.own.mesh)[0]) > limits).any())):
            raise NeedsOneRank("some of its faces are too long for one patch")
        return retiled(surface, flat_patches(surface), np.inf)

    def _shown(self, surface: SurfacePart, widest: float) -> SurfacePart:
        assert surface.tiling is not None
        spacing = build.shown_spacing(build.face_wavelengths(self.case, surface, self.frequency), widest)
        return retiled(surface, surface.tiling.patches, spacing[:, None])

    def _from_first_rank(self, reason: str) -> SurfacePart | Surface | None:
        case, comm, draft, surface = self.case, self.comm, None, None
        with comm.together():
            if comm.rank == 0:
                draft = build.draft_surface(case, self.frequency)
                surface = (
                    build.finished(case, draft, self.frequency) if draft.triangles < self.least else None
                )
        small, widest = comm.broadcast((surface is not None, draft and draft.widest))
        if small:
            return surface
        if widest is None:
            self.say(f"{name_of(case)} is prepared on rank 0 alone{reason}, and then shared out")
            return SurfacePart.scattered(draft and draft.surface, comm)
        self.say(
            f"the patches of {name_of(case)} are prepared on rank 0{reason}, and their triangles on all ranks"
        )
        return self._shown(SurfacePart.scattered(draft and draft.surface, comm), widest)
