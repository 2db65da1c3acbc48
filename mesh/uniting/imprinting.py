"""Uniting bodies of several materials.

A dielectric stays closed through all the steps, with its faces that lie in other bodies. So it is known what
it holds, however they have moved, when those are dropped at the end.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from ..io.solids import groups_in
from ..model.notes import Caution
from ..model.surface import Mesh, Surface
from ..regions.labelling import Assignment, Misfit
from ..regions.material_tags import MaterialMesh, TaggedMesh, join_tagged, tagged
from ..regions.overlaps import conforming_without_overlaps, is_opaque, with_shells, without_overlaps
from ..regions.prepare import prepare_tagged
from ..remesh.refine import refine
from ..repair.prepare import clean
from ..transform import merged_lines
from .cutting import TooTangled
from .steps import Remesh, Roles, Steps

# If remeshing hides this share more of the faces, it has pushed a thin layer through what lies under it.
MOST_HIDDEN = 0.02


def imprint(
    bodies: Sequence[MaterialMesh],
    edge: float | None = None,
    weld: float | None = None,
    wavelength: float = math.inf,
    name: str = "mesh",
    impedances: Collection[str] = (),
    films: Collection[str] = (),
) -> Surface:
    """As `prepare_regions`, for bodies in triangles that may overlap, or touch where their nodes differ.

    Their faces are cut and their gaps closed as by `unite`, for the `wavelength` in the densest material.
    Where they overlap, metal has the space, and of two dielectrics the smaller.
    """
    for body in bodies:
        if not isinstance(body.mesh, Mesh):
            raise InputError(f"{body.label} is in patches, and only triangles can be imprinted")
    given = tagged(bodies, impedances, films)
    whole = imprinted(given, edge, weld, wavelength, name, refine) or conforming_without_overlaps(given)
    surface = prepare_tagged([whole], name)
    return replace(surface, mesh=replace(surface.mesh, lines=merged_lines(body.mesh for body in bodies)))


def imprinted(
    bodies: Sequence[TaggedMesh],
    edge: float | None,
    weld: float | None,
    wavelength: float,
    name: str,
    remesh: Remesh,
) -> TaggedMesh | None:
    """The same once the materials are assigned, before the regions are found. It is None if no face needs to
    be cut, moved or remeshed."""

    def roles(names: tuple[str, ...]) -> Roles:
        assignments = _assigned(whole, names)[0]
        bound = [any(one.solid or one.between for one in some) for some in assignments]
        return Roles(np.array(list(map(is_opaque, assignments))), np.array(bound))

    def on(mesh: Mesh) -> TaggedMesh:
        return TaggedMesh.of(mesh.compact(), np.asarray(mesh.tags), *_assigned(whole, mesh.names))

    steps, whole = Steps(name, edge, weld, wavelength, remesh, roles), join_tagged(bodies)
    given, _, report = clean(whole.mesh, name)
    whole = with_shells(on(steps.closed(given).mesh))
    try:
        joined = steps.settled(steps.joined(whole.mesh))
        mesh = joined if edge is None else steps.settled(steps.remeshed(joined))
    except TooTangled as fault:
        raise Misfit(f"{name}: {fault}") from None
    if edge is None and not steps.found:
        return None
    found = without_overlaps(on(mesh))
    notes = (*report.repairs, *steps.notes(given, found.mesh))
    if edge is not None:
        shown = without_overlaps(on(joined)).mesh.area() / joined.area()
        if found.mesh.area() < (1 - MOST_HIDDEN) * shown * mesh.area():
            words = "remeshing pushed a thin dielectric through the faces beside it; give a shorter edge"
            notes = (*notes, Caution(words))
    return replace(found, mesh=replace(found.mesh, notes=notes))


def _assigned(
    whole: TaggedMesh, names: tuple[str, ...]
) -> tuple[list[tuple[Assignment, ...]], list[str | None]]:
    """The assignments and the group for each of these names, which list tags of the `whole`."""
    tags = [list(map(int, groups_in(name))) for name in names]
    assignments = [
        tuple(dict.fromkeys(one for tag in some for one in whole.assignments[tag])) for some in tags
    ]
    return assignments, [next(filter(None, (whole.groups[tag] for tag in some)), None) for some in tags]
