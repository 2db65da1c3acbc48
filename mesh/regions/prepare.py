"""From bodies of several materials to a surface that knows the region on each side of each face."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.wording import counted
from ..curved.interpolation import flat_patches
from ..curved.prepare import cleaned_patches, tiled, turned_patches
from ..curved.subdivision import renumbered, split_long
from ..curved.tessellation import tessellate
from ..geometry.intersections import CROSSES, CROSSES_ITSELF, Intersections, find_intersections, index_faces
from ..geometry.measures import near, near_face
from ..geometry.topology import find_edges, free_sides, orient, side_corners, turned_over
from ..model.patches import PatchMesh
from ..model.regions import INSIDE_METAL, NO_COATING, Regions
from ..model.surface import GROUP_SEPARATOR, Edges, Mesh, Report, Surface
from ..repair.defects import contact_warnings, shell_warnings
from ..repair.prepare import clean, described
from ..transform import merged_lines
from .labelling import AIR_NAME, METAL_NAME, Assignment, find_interfaces, label_volumes
from .material_tags import MaterialMesh, TaggedMesh, join_tagged, tagged
from .volumes import find_volumes


def prepare_regions(
    bodies: Sequence[MaterialMesh], name: str = "mesh", impedances: Collection[str] = ()
) -> Surface:
    """Join, repair and orient bodies that touch or nest, and find the region on each side of each face.

    `impedances` names the materials that are a surface impedance; they become the regions' `coatings`.
    The surface is in patches if any body is.
    """
    for body in bodies:
        known = {group for several in body.mesh.names for group in several.split(GROUP_SEPARATOR)}
        if unknown := body.groups.keys() - known:
            have = ", ".join(map(repr, sorted(known))) or "none"
            raise InputError(f"{body.label} has no group {min(unknown)!r}; it has {have}")
    return with_lines_of(bodies, prepare_tagged(tagged(bodies, impedances), name))


def with_lines_of(bodies: Sequence[MaterialMesh], surface: Surface) -> Surface:
    """The surface with the bodies' groups of lines, on which ports may be placed."""
    return replace(surface, mesh=replace(surface.mesh, lines=merged_lines(body.mesh for body in bodies)))


def prepare_tagged(bodies: Sequence[TaggedMesh], name: str = "mesh") -> Surface:
    """As `prepare_regions`, once the materials are assigned.

    Normals point out of metal, and otherwise into the region with the lower number. Patches get the coarsest
    tessellation.
    """
    whole = join_tagged(bodies)
    if isinstance(whole.mesh, Mesh):
        mesh, edges, report = clean(whole.mesh, name)
        regions, flip, closed, keep, report = _sides(mesh, edges, whole, report, True)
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
    regions, flip, closed, keep, report = _sides(proxy, find_edges(proxy.triangles), whole, report, judged)
    first = np.unique(tiling.patch, return_index=True)[1]
    patches = turned_patches(patches, flip[first], np.bincount(tiling.patch, ~closed) == 0)
    source = replace(source, patches=patches, notes=report.repairs).select(keep[first])
    return replace(tiled(whole.named(source), report, np.inf), regions=regions.select(first[keep[first]]))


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


def _sides(
    mesh: Mesh, edges: Edges, whole: TaggedMesh, report: Report, judged: Array | bool
) -> tuple[Regions, Array, Array, Array, Report]:
    """The regions once faces are flipped, and which triangles to flip, are closed, and to keep."""
    tags, orientation, free = np.asarray(mesh.tags), orient(mesh, edges), free_sides(edges)
    metal = np.array(
        [any(assignment.metal for assignment in assignments) for assignments in whole.assignments]
    )[tags]
    contacts = find_intersections(*index_faces(mesh, free, orientation.shell))
    _refuse_open(mesh, free[~metal[free // 3]], whole.assignments)
    _refuse_contacts(mesh, contacts, metal, whole.assignments)
    volumes = find_volumes(mesh, edges, contacts.meets != 0)
    contents = label_volumes(
        find_interfaces(*volumes, tags, whole.assignments), lambda face: near_face(mesh, face)
    )

    named = [
        name
        for assignments in whole.assignments
        for assignment in assignments
        for name in assignment.between or [assignment.solid]
    ]
    materials = tuple(
        dict.fromkeys([AIR_NAME, *(n for n in named if n and n != METAL_NAME and n in contents)])
    )
    region = np.array([INSIDE_METAL if name == METAL_NAME else materials.index(name) for name in contents])
    front, back = (region[side] for side in volumes)
    buried = (front == INSIDE_METAL) & (back == INSIDE_METAL)
    keep = (metal | (front != back)) & ~buried
    if not keep.any():
        raise InputError(
            f"{whole.assignments[0][0].label} is air in air, which leaves nothing to solve; "
            "give it a material"
        )
    flip = np.where(
        front == back, orientation.flip, (front == INSIDE_METAL) | ((back != INSIDE_METAL) & (back < front))
    )
    front, back = np.where(flip, back, front), np.where(flip, front, back)

    # Where several metals share a face, the smallest body lies on top.
    covers = [
        next((assignment.coating for assignment in assignments if assignment.metal), None)
        for assignments in whole.assignments
    ]
    coatings = tuple(dict.fromkeys(name for tag in np.unique(tags[keep]) if (name := covers[tag])))
    coating = np.array([coatings.index(name) if name in coatings else NO_COATING for name in covers])[tags]

    shell = orientation.shell
    tangled = np.isin(shell, shell[contacts.meets & CROSSES_ITSELF != 0])
    closed = (back == INSIDE_METAL) & ~tangled & (contacts.meets == 0)
    warnings = contact_warnings(mesh, mesh.vertices, contacts, Comm())
    warnings += shell_warnings(mesh, free, orientation, judged & keep)
    if len(lost := np.flatnonzero(np.bincount(shell, ~buried) == 0)):
        warnings.append(
            f"found {counted(len(lost), 'shell')} wholly inside a closed metal shell, the first "
            f"{near_face(mesh, int((shell == lost[0]).argmax()))}; no field gets there, so it is left out"
        )
    report = replace(report, shells=len(np.unique(shell[keep])), warnings=tuple(warnings))
    return Regions(materials, front, back, metal, coatings, coating), flip, closed, keep, report


def _refuse_open(mesh: Mesh, free: Array, assignments: Sequence[tuple[Assignment, ...]]) -> None:
    if len(free):
        tags = np.asarray(mesh.tags)[free // 3]
        place = near(mesh.vertices[side_corners(mesh.triangles, free[:1])[0, :2]])
        raise InputError(
            f"{assignments[tags[0]][0].label} bounds a region that is not closed: it has "
            f"{counted(int((tags == tags[0]).sum()), 'free edge')}, the first {place}. Fill the hole, or "
            "make the nodes match where it meets other faces; only metal can be a sheet"
        )


def _refuse_contacts(
    mesh: Mesh, contacts: Intersections, metal: Array, assignments: Sequence[tuple[Assignment, ...]]
) -> None:
    """Metal may overlap metal, since no field is inside either. A region's boundary must be exact."""
    faces = np.flatnonzero((contacts.meets != 0) & ~metal)
    if len(faces) == 0:
        return
    crossing = faces[contacts.meets[faces] & CROSSES != 0]
    face, tags = int(crossing[0] if len(crossing) else faces[0]), np.asarray(mesh.tags)
    label, met = assignments[tags[face]][0].label, np.flatnonzero(contacts.meets)
    middles = mesh.vertices[mesh.triangles[met]].mean(axis=1)
    nearest = met[np.argsort(np.linalg.norm(middles - middles[met == face], axis=1))]
    labels = (assignments[tag][0].label for tag in dict.fromkeys(tags[nearest].tolist()))
    other = next((name for name in labels if name != label), "itself")
    if len(crossing):
        raise InputError(
            f"{label} overlaps {other} {near_face(mesh, face)}. Bodies may touch or nest, but not overlap in "
            "part: move one, or cut it out of the other. If it is a thin layer, mesh both more finely"
        )
    raise InputError(
        f"{label} touches {other} {near_face(mesh, face)}, but their nodes do not match there. Mesh them "
        "together, so that they share that face, or leave a gap. A very thin layer on metal can be a "
        "material with a thickness instead"
    )
