"""From bodies of several materials to a surface that knows the region on each side of each face."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ..curved.interpolation import flat_patches
from ..curved.prepare import cleaned_patches, tiled, turned_patches
from ..curved.subdivision import renumbered, split_long
from ..curved.tessellation import tessellate
from ..distributed import cleaning, prepare
from ..distributed.edges import EdgePart
from ..distributed.mesh_part import MeshPart
from ..distributed.part import SurfacePart
from ..distributed.routes import evened
from ..geometry.topology import find_edges, turned_over
from ..model.patches import PatchMesh
from ..model.surface import Mesh, Report, Surface
from ..repair.prepare import clean, described
from ..transform import merged_lines
from .material_tags import MaterialMesh, TaggedMesh, join_tagged, tagged
from .sides import FaceRegions, find_regions


def prepare_regions(
    bodies: Sequence[MaterialMesh],
    name: str = "mesh",
    impedances: Collection[str] = (),
    films: Collection[str] = (),
) -> Surface:
    """Join, repair and orient bodies that touch or nest, and find the region on each side of each face.

    `impedances` names the materials that are a surface impedance, and `films` those that are sheets with a
    field on both sides. Both become the regions' `coatings`. The surface is in patches if any body is.
    """
    surface = prepare_tagged(tagged(bodies, impedances, films), name)
    return replace(surface, mesh=replace(surface.mesh, lines=merged_lines(body.mesh for body in bodies)))


def prepare_tagged(bodies: Sequence[TaggedMesh], name: str = "mesh") -> Surface:
    """As `prepare_regions`, once the materials are assigned.

    Normals point out of metal, and otherwise into the region with the lower number. Patches get the coarsest
    tessellation.
    """
    whole = join_tagged(bodies)
    if isinstance(whole.mesh, Mesh):
        mesh, _, report = clean(whole.mesh, name)
        regions, flip, closed, keep, report = _on_one_rank(mesh, whole, report, True)
        mesh = whole.named(turned_over(mesh, flip).select(keep).compact())
        edges = find_edges(mesh.triangles)
        report = described(mesh, edges, closed[keep], report)
        return Surface(mesh, edges, closed[keep], report, regions=regions.select(keep))
    source, report = cleaned_patches(whole.mesh, name)
    patches = renumbered(source.patches)
    proxy, tiling = tessellate(patches)
    proxy = replace(proxy, tags=np.asarray(source.tags)[tiling.patch])
    # A thin quadrilateral, or a thin piece of a sound patch, is no sliver.
    judged = np.bincount(tiling.patch)[tiling.patch] == 1
    report = replace(report, repairs=source.notes)
    regions, flip, closed, keep, report = _on_one_rank(proxy, whole, report, judged)
    first = np.unique(tiling.patch, return_index=True)[1]
    patches = turned_patches(patches, flip[first], np.bincount(tiling.patch, ~closed) == 0)
    source = replace(source, patches=patches, notes=report.repairs).select(keep[first])
    return replace(tiled(whole.named(source), report, np.inf), regions=regions.select(first[keep[first]]))


def _on_one_rank(mesh: Mesh, whole: TaggedMesh, report: Report, judged: Array | bool) -> FaceRegions:
    part = MeshPart.scattered(mesh, Comm())
    return find_regions(part, EdgePart.of(part), whole.assignments, report, judged)


def prepare_tagged_parts(bodies: Sequence[TaggedMesh], name: str) -> SurfacePart:
    """The same for triangles in parts. It may raise `NeedsOneRank`. Collective."""
    whole = join_tagged(bodies)
    part, edges, report = cleaning.clean(whole.mesh, name)
    regions, flip, closed, keep, report = find_regions(part, edges, whole.assignments, report, True)
    part = part.turned_over(flip).select(keep).compact()

    def kept(values: Array) -> Array:
        return evened(part.comm, values[keep])

    surface = prepare.as_surface(part, kept(closed), prepare.described(part, EdgePart.of(part), report))
    return replace(surface, regions=regions.moved(kept))


def retiled(surface: Surface, longest: Array, spacing: Array) -> Surface:
    """The surface in patches, each face split into pieces no longer than its own `longest`, and shown by
    triangles of about its own `spacing`."""
    assert surface.regions is not None
    mesh, tiling = surface.mesh, surface.tiling
    patches = tiling.patches if tiling else flat_patches(surface)
    first = np.unique(tiling.patch, return_index=True)[1] if tiling else np.arange(len(patches))
    source = PatchMesh(
        patches, None if mesh.tags is None else mesh.tags[first], mesh.names, surface.report.repairs
    )
    pieces, parent = split_long(patches, np.ones(2), longest * (1 + 1e-9))
    split = int((np.bincount(parent) > 1).sum())
    note = f"split {split:,} of the patches, which were too long for their medium" if split else ""
    result = tiled(source.derived(pieces, parent, note), surface.report, spacing[parent, None])
    return replace(result, regions=surface.regions.select(parent))
