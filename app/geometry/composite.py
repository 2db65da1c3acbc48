"""From the parts of a case with materials to a surface with regions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...mesh import Mesh, PatchMesh, Surface
from ...mesh.curved.prepare import TRIANGLE_SHARE, areas
from ...mesh.geometry.measures import measure
from ...mesh.model.surface import ALSO, NO_GROUP
from ...mesh.regions.labelling import Claim
from ...mesh.regions.material_tags import Claimed, checked, sharing_nodes, tags_of, unite
from ...mesh.regions.prepare import prepare_composite, retiled
from ...mesh.transform import merged_lines
from ..case.case import Case
from ..case.geometry import AIR, PEC
from ..case.materials import is_metal
from ..media import densest_index, face_index_of
from . import parts
from . import patch_sizes as patching
from .bodies import ROUND, Body, bodies_of
from .concentric import with_matched_shells, with_true_volume
from .stacks import stacks_of

# Beyond this many triangles, not even the lines of a stack are laid out to count its cells.
MOST_COUNTED = 1e10
_DENSE = (
    ". The mesh follows the wavelength in the densest material; one that waves hardly enter needs no such "
    "mesh if it is given as a surface_impedance"
)


def build_composite(case: Case, frequency: float, name: str, coarsen: float, most_shown: float) -> Surface:
    """As `build_surface`."""
    bodies = _coarsened(bodies_of(case, frequency), coarsen)
    parts.refuse_too_many(count_elements(case, bodies), name, frequency, case.polynomial, _DENSE)
    meshes: dict[int, Mesh | PatchMesh] = {}
    for stacked in stacks_of(case, bodies):
        meshes |= dict(zip(stacked.members, stacked.meshes(), strict=True))
    for number, body in enumerate(bodies):
        if number not in meshes:
            build = parts.from_shape if body.part.shape else parts.from_file
            meshes[number] = build(case, body.part, body.part.edge_metres(SPEED_OF_LIGHT / frequency))
            if body.affected and body.part.shape in ROUND and isinstance(faceted := meshes[number], Mesh):
                meshes[number] = with_true_volume(faceted, body.part)
    claimed = [
        checked(Claimed.of(meshes[number], _claims(case, body, number, meshes[number])), body.label)
        for number, body in enumerate(bodies)
    ]
    surface = prepare_composite(_refined(case, bodies, claimed, frequency), name)
    if case.polynomial:
        surface = _in_patches(case, surface, frequency, name, most_shown)
    assert surface.regions is not None
    plain = surface.regions.materials == (AIR,) and not (surface.regions.coatings or surface.report.warnings)
    mesh = replace(surface.mesh, lines=merged_lines(meshes.values()))
    return replace(surface, mesh=mesh, regions=None if plain else surface.regions)


def _coarsened(bodies: list[Body], by: float) -> list[Body]:
    return with_matched_shells(
        [
            body.changed(edge=by * body.part.edge_metres(np.inf)) if body.part.shape else body
            for body in bodies
        ]
    )


def count_composite(case: Case, frequency: float) -> int:
    """As `count_triangles`, for shapes. It may count faces that are then merged or dropped."""
    bodies = bodies_of(case, frequency)
    if not case.polynomial:
        return count_elements(case, _coarsened(bodies, 1))
    shown = patching.SHOWN_EDGE * SPEED_OF_LIGHT / frequency
    edges = (min(body.part.edge_metres(np.inf), shown / body.index) for body in bodies)
    return sum(parts.count(b.part, edge / b.part.scale, True) for b, edge in zip(bodies, edges, strict=True))


def count_elements(case: Case, bodies: list[Body]) -> int:
    """The triangles of the shapes, where a quadrilateral counts as two."""
    counts = np.array(
        [
            float(parts.count(part, part.edge_metres(np.inf) / part.scale, case.polynomial))
            if part.shape
            else 0
            for part in (body.part for body in bodies)
        ]
    )
    for stacked in stacks_of(case, bodies) if counts.sum() < MOST_COUNTED else ():
        counts[stacked.members] = 0
        counts[stacked.members[0]] = 2 * stacked.stack.count()
    return int(counts.sum())


def _claims(case: Case, body: Body, number: int, mesh: Mesh | PatchMesh) -> dict[int, tuple[Claim, ...]]:
    """For each tag in use, what the case says of all the groups that its faces are in."""
    part, claims = body.part, {}
    for tag in np.unique(tags_of(mesh)).tolist():
        names = [] if tag == NO_GROUP else mesh.names[tag].split(ALSO)
        labels = {name: f"the group {name!r} of {body.label}" for name in names}
        said = [(labels[name], part.groups[name]) for name in names if name in part.groups]
        if (
            not said
            and part.material is None
            and not all(is_metal(case.materials, one) or one == AIR for one in part.materials)
        ):
            what = labels[names[0]] if names else f"{body.label} has a face in no group, which"
            raise InputError(
                f"{what} has no material, and beside dielectrics it is not taken for metal; "
                f'{"name it in [geometry.groups], or " * bool(names)}set material = "pec" or another for all '
                "the faces that are not listed"
            )
        said = said or [(labels[names[0]] if names else body.label, part.material or PEC)]
        claims[tag] = tuple(_claim(case, label, number, what) for label, what in said)
    return claims


def _claim(case: Case, label: str, number: int, said: str | dict[str, Any]) -> Claim:
    if isinstance(said, str):
        if is_metal(case.materials, said):
            return Claim(label, number, metal=True, coating=None if said == PEC else said)
        return Claim(label, number, solid=said)
    metal = said.get("metal", False)
    metals = [
        name for name in (metal, *said["between"]) if isinstance(name, str) and is_metal(case.materials, name)
    ]
    one, other = (PEC if name in metals else name for name in said["between"])
    coating = metals[0] if metals and metals[0] != PEC else None
    return Claim(label, number, between=(one, other), metal=bool(metal or metals), coating=coating)


def _refined(case: Case, bodies: list[Body], claimed: list[Claimed], frequency: float) -> list[Claimed]:
    """Mesh files that share nodes are refined as one, so that they still do."""
    files = [number for number, body in enumerate(bodies) if not body.part.is_generated]
    if not any(bodies[number].part.edge for number in files):
        return claimed
    found = dict(enumerate(claimed))
    for together in sharing_nodes([claimed[number] for number in files]):
        numbers = [files[i] for i in together]
        if edges := [float(edge) for number in numbers if (edge := bodies[number].part.edge)]:
            one = unite([found.pop(number) for number in numbers])
            mesh = parts.refined(case, one.mesh, min(edges), bodies[numbers[0]].label, frequency)
            found[numbers[0]] = replace(one, mesh=mesh)
    return [found[number] for number in sorted(found)]


def densest_at_faces(case: Case, surface: Surface, frequency: float, thin: bool = True) -> Array:
    """As `face_index`, for the shortest wavelengths at any of the case's frequencies up to this one."""
    assert surface.regions is not None
    indices = [densest_index(case, name, frequency) for name in surface.regions.materials]
    return face_index_of(surface, indices, frequency, thin)


def _in_patches(case: Case, surface: Surface, frequency: float, name: str, most_shown: float) -> Surface:
    """Patches that the highest orders can follow in their media, under triangles that show the currents."""
    wavelengths, tiling = (
        SPEED_OF_LIGHT / frequency / densest_at_faces(case, surface, frequency),
        surface.tiling,
    )
    area = areas(tiling.patches) if tiling else measure(surface.mesh)[1]
    count = (area / (patching.LONGEST_PATCH * wavelengths) ** 2).sum()
    parts.refuse_too_many(count, name, frequency, True, _DENSE)
    spacing = np.minimum(patching.SHOWN_EDGE * wavelengths, patching.SHOWN_SHARE * max(surface.report.size))
    if (shown := 2 * (area / spacing**2).sum()) > most_shown:
        spacing[:] = math.inf
    else:
        parts.refuse_too_many(shown, name, frequency, advice=_DENSE)
    share = np.where(tiling.patches.is_triangle if tiling else True, TRIANGLE_SHARE, 1)
    return retiled(surface, patching.longest_patch(case.basis, 1.0) * share * wavelengths, spacing)
