"""The region on each side of each face, from the materials that are assigned to the faces.

It works on a mesh in parts, and is collective.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import counted
from ..distributed.defects import at_first_edge, find_contacts, shell_warnings
from ..distributed.edges import EdgePart
from ..distributed.groups import Groups
from ..distributed.mesh_part import MeshPart
from ..distributed.orientation import find_cells
from ..distributed.routes import everywhere, union
from ..geometry.intersections import CROSSES, CROSSES_ITSELF, Intersections
from ..geometry.measures import near
from ..geometry.topology import side_corners
from ..model.regions import INSIDE_METAL, NO_COATING, Regions
from ..model.surface import Report
from ..repair.defects import contact_warnings
from .labelling import AIR_NAME, METAL_NAME, Assignment, Misfit, find_interfaces, label_volumes
from .volumes import find_volumes

Assignments = Sequence[tuple[Assignment, ...]]


class FaceRegions(NamedTuple):
    """The `regions` once faces are flipped, and which to `flip`, are `closed`, and to `keep`."""

    regions: Regions
    flip: Array
    closed: Array
    keep: Array
    report: Report


def find_regions(
    part: MeshPart, edges: EdgePart, assigned: Assignments, report: Report, judged: Array | bool
) -> FaceRegions:
    """A face has the materials `assigned[tag]`. Only `judged` faces can count as slivers."""
    comm, tags, free, cells = part.comm, np.asarray(part.tags), edges.free_sides(), find_cells(part, edges)
    orientation = cells.orientation()
    metal = np.array([any(assignment.metal for assignment in some) for some in assigned])[tags]
    contacts = find_contacts(part, free, orientation)[0]
    _refuse_open(part, np.flatnonzero(free & ~metal[:, None]), assigned)
    _refuse_contacts(part, contacts, metal, assigned)
    volumes = find_volumes(part, cells, contacts.meets != 0)
    contents = label_volumes(find_interfaces(part, volumes, assigned))

    named = [name for some in assigned for one in some for name in one.between or [one.solid]]
    materials = tuple(
        dict.fromkeys([AIR_NAME, *(n for n in named if n and n != METAL_NAME and n in contents)])
    )
    region = np.array([INSIDE_METAL if name == METAL_NAME else materials.index(name) for name in contents])
    front, back = region[volumes[0]], region[volumes[1]]
    buried = (front == INSIDE_METAL) & (back == INSIDE_METAL)
    keep = (metal | (front != back)) & ~buried
    if not len(used := union(comm, tags[keep])):
        raise InputError(
            f"{assigned[0][0].label} is air in air, which leaves nothing to solve; give it a material"
        )
    flip = np.where(
        front == back, orientation.flip, (front == INSIDE_METAL) | ((back != INSIDE_METAL) & (back < front))
    )
    front, back = np.where(flip, back, front), np.where(flip, front, back)

    # Where several metals share a face, the smallest body lies on top. A film gives way to any of them.
    tops = [sorted((one for one in some if one.metal), key=lambda one: one.film) for some in assigned]
    covers = [some[0].coating if some else None for some in tops]
    coatings = tuple(dict.fromkeys(name for tag in used if (name := covers[tag])))
    coating = np.array([coatings.index(name) if name in coatings else NO_COATING for name in covers])[tags]

    shells, first = Groups.of(comm, orientation.shell), orientation.shell == part.triangle_numbers
    tangled = shells.reduce(np.maximum, contacts.meets & CROSSES_ITSELF != 0)
    closed = (back == INSIDE_METAL) & ~tangled & (contacts.meets == 0)
    warnings = contact_warnings(part.own.mesh, part.vertices, contacts, comm)
    warnings += shell_warnings(part, free, orientation, shells, judged & keep)
    if (lost := part.find_faces(first & shells.reduce(np.minimum, buried)))[0]:
        warnings.append(
            f"found {counted(lost[0], 'shell')} wholly inside a closed metal shell, the first "
            f"{lost[1]}; no field gets there, so it is left out"
        )
    filmed = np.array([any(one.film for one in some) for some in assigned])[tags]
    if (backed := part.find_faces(filmed & keep & (back == INSIDE_METAL)))[0]:
        warnings.append(
            f"a film lies on solid metal in {counted(backed[0], 'face')}, the first {backed[1]}, and is left "
            'out there; make those faces a coating, with backing = "pec"'
        )
    count = comm.sum(int((first & shells.reduce(np.maximum, keep)).sum()))
    report = replace(report, shells=count, warnings=tuple(warnings))
    return FaceRegions(Regions(materials, front, back, metal, coatings, coating), flip, closed, keep, report)


def _refuse_open(part: MeshPart, free: Array, assigned: Assignments) -> None:
    if part.comm.sum(len(free)):
        mesh, tags, first = part.own.mesh, np.asarray(part.tags)[free // 3], at_first_edge(part, free)
        ends = everywhere(part.comm, mesh.vertices[side_corners(mesh.triangles, free[first])[:, :2]])
        tag = everywhere(part.comm, tags[first])[0]
        raise Misfit(
            f"{assigned[tag][0].label} bounds a region that is not closed: it has "
            f"{counted(part.comm.sum(int((tags == tag).sum())), 'free edge')}, the first {near(ends)}. "
            "Fill the hole, or make the nodes match where it meets other faces; only metal can be a sheet"
        )


def _refuse_contacts(part: MeshPart, contacts: Intersections, metal: Array, assigned: Assignments) -> None:
    """Metal may overlap metal, since no field is inside either. A region's boundary must be exact."""
    comm, met = part.comm, np.flatnonzero(contacts.meets)
    if not comm.sum(int((~metal[met]).sum())):
        return
    crossing = ~metal[met] & (contacts.meets[met] & CROSSES != 0)
    crosses = comm.sum(int(crossing.sum())) > 0
    chosen = np.flatnonzero(crossing if crosses else ~metal[met])[:1]
    mesh, tags = part.own.mesh, np.asarray(part.tags)[met]
    middles = mesh.vertices[mesh.triangles[met]].mean(axis=1)
    middle, label = everywhere(comm, middles[chosen])[0], assigned[everywhere(comm, tags[chosen])[0]][0].label
    distances = np.full(len(assigned), np.inf)
    np.minimum.at(distances, tags, np.linalg.norm(middles - middle, axis=1))
    distances = comm.min(distances)
    labels = (
        assigned[tag][0].label for tag in np.argsort(distances, kind="stable") if distances[tag] < np.inf
    )
    other = next((name for name in labels if name != label), "itself")
    if crosses:
        raise Misfit(
            f"{label} overlaps {other} {near(middle)}. Unless they are united, bodies may not overlap in "
            "part: move one, or cut it out of the other. If it is a thin layer, mesh both more finely"
        )
    raise Misfit(
        f"{label} touches {other} {near(middle)}, but their nodes do not match there. Mesh them "
        "together, so that they share that face, or leave a gap. A very thin layer on metal can be a "
        "material with a thickness instead"
    )
