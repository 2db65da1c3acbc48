"""Whether the bodies of a case are to be united, and their union."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ...core.constants import SPEED_OF_LIGHT
from ...mesh import Mesh, PatchMesh, Report, prepare_patches
from ...mesh.geometry.topology import components
from ...mesh.model.notes import Mendable
from ...mesh.regions.material_tags import TaggedMesh
from ...mesh.transform import merge
from ..case.case import Case
from ..case.materials import is_metal
from ..media import densest_index, used_materials
from . import meshing, parts
from .bodies import Body, name_of

# Patches are united as flat triangles with edges of so many wavelengths, which on a curved body must keep its
# form. The first is also the share of a small body's length.
FLAT_EDGE, CURVED_EDGE = 1 / 4, 1 / 8
# Nearly all of a small union lies near its edges and corners, where RWG's CFIE at λ/10 can be 1 dB off.
# So many triangles halve that, and are solved in seconds.
FEWEST_TRIANGLES = 3000
# A shape is clear of others if the boxes round them are apart by `weld`, and by this share of its size.
CLEAR = 0.02
FLATTENED = "took flat triangles for the patches, to unite them; unite = false keeps the patches"

Meshes = Sequence[Mesh | PatchMesh]


def is_wanted(case: Case, report: Report, frequency: float) -> bool:
    """For the surface of this report. Holes and gaps that are too wide to be cracks give no sure sign."""
    if not is_allowed(case):
        return False
    if any(isinstance(warning, Mendable) for warning in report.warnings):
        return True
    if not report.free_edges or (len(case.geometry) == 1 and case.geometry[0].shape):
        return False
    from ...mesh.uniting.steps import WELD

    small = report.shortest_edge <= WELD * SPEED_OF_LIGHT / frequency
    return _weld(case) is not None or (small and bool(report.warnings))


def is_allowed(case: Case) -> bool:
    return any(part.unite for part in case.geometry)


def _weld(case: Case) -> float | None:
    return max(
        (float(part.weld) for part in case.geometry if part.unite and part.weld != "auto"), default=None
    )


def united(case: Case, bodies: list[Body], meshes: Meshes, frequency: float) -> list[Mesh | PatchMesh] | None:
    """The union of metal bodies, and then those that are left alone, all refined. It is None if nothing
    changes."""
    from ...mesh.uniting.union import unite

    if not (chosen := _Chosen.of(case, bodies, meshes, frequency)).triangles:
        return None
    whole, wavelength = merge(chosen.triangles.values()), SPEED_OF_LIGHT / frequency
    # The higher orders of `converge` must get the very triangles of RWG.
    fewest = FEWEST_TRIANGLES * all(parts.is_triangulated(case, body.part) for body in bodies)
    remesh = partial(_remeshed, case, frequency)
    union = unite(whole, chosen.edge, _weld(case), wavelength, name_of(case), remesh, fewest)
    if union is whole:
        return None
    alone = [number for number in range(len(bodies)) if number not in chosen.triangles]
    return [
        replace(union, notes=(*union.notes, *chosen.notes)),
        *meshing.refined_apart(case, [bodies[i] for i in alone], [meshes[i] for i in alone], frequency),
    ]


def imprinted(case: Case, bodies: list[Body], meshes: Meshes, frequency: float) -> list[TaggedMesh]:
    """The same with materials. Shapes that were meshed together need only lose what overlaps."""
    from ...mesh.regions.overlaps import conforming_without_overlaps
    from ...mesh.uniting.imprinting import imprinted

    chosen, found = _Chosen.of(case, bodies, meshes, frequency), []
    rest = dict(enumerate(meshing.all_tagged(case, bodies, meshes)))
    given = [meshing.tagged(case, bodies[i], i, mesh) for i, mesh in chosen.triangles.items()]
    media = [name for name in used_materials(case) if not is_metal(case.materials, name)]
    index = max([1.0, *(densest_index(case, name, frequency) for name in media)])
    lengths = chosen.edge, _weld(case), SPEED_OF_LIGHT / frequency / index
    if given and (union := imprinted(given, *lengths, name_of(case), partial(_remeshed, case, frequency))):
        found.append(replace(union, mesh=replace(union.mesh, notes=(*union.mesh.notes, *chosen.notes))))
        rest = {number: mesh for number, mesh in rest.items() if number not in chosen.triangles}
    if uncut := [rest.pop(number) for number in list(rest) if bodies[number].part.unite]:
        found.append(conforming_without_overlaps(uncut))
    return found + meshing.refined_together(case, [bodies[i] for i in rest], list(rest.values()), frequency)


def _remeshed(case: Case, frequency: float, mesh: Mesh, edge: float, name: str) -> Mesh:
    return cast(Mesh, parts.refined(case, mesh, edge, name, frequency))


class _Chosen(NamedTuple):
    """The `triangles` of the bodies that are united, by their numbers, and the `edge` of their union."""

    triangles: dict[int, Mesh]
    edge: float | None
    notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, bodies: list[Body], meshes: Meshes, frequency: float) -> "_Chosen":
        """Shapes that are clear of all else keep their own meshes."""
        wavelength = SPEED_OF_LIGHT / frequency
        allowed = [i for i, one in enumerate(bodies) if one.part.unite]
        patched = [i for i in allowed if bodies[i].part.shape and isinstance(meshes[i], PatchMesh)]
        shapes = meshing.coarsened(case, [_in_triangles(bodies[i], wavelength) for i in patched])
        flat = meshing.mesh_bodies(case, shapes, meshing.stacks(case, shapes))
        rebuilt = dict(zip(patched, flat, strict=True))
        triangles = {i: _flattened(rebuilt.get(i, meshes[i]), bodies[i], wavelength) for i in allowed}
        triangles = {i: triangles[i] for i in _near_others(case, bodies, triangles)}
        edge = min((bodies[i].edge for i in triangles if bodies[i].is_refined), default=None)
        return cls(triangles, edge, (FLATTENED,) * any(isinstance(meshes[i], PatchMesh) for i in triangles))


def _near_others(case: Case, bodies: list[Body], meshes: dict[int, Mesh]) -> list[int]:
    """Those of these bodies that are files, or may meet a body that they were not meshed together with."""
    stacks = [stack.members for stack in meshing.stacks(case, bodies)]
    links = [(some[0], member) for some in stacks for member in some]
    links += [(i - 1, i) for i in range(1, len(bodies)) if bodies[i - 1].owner == bodies[i].owner]
    numbers = np.array(list(meshes))
    unit = components(len(bodies), *np.array(links, int).reshape(-1, 2).T)[numbers]
    low, high = (
        np.array([end(mesh.vertices, axis=0) for mesh in meshes.values()]) for end in (np.min, np.max)
    )
    margin = np.maximum(CLEAR * (high - low).max(axis=1, keepdims=True), _weld(case) or 0)
    near = [
        bool(bodies[number].part.file)
        or ((low - margin <= high[i]) & (high + margin >= low[i]))[unit != unit[i]].all(axis=1).any()
        for i, number in enumerate(numbers)
    ]
    return list(numbers[np.isin(unit, unit[near])].tolist())


def _in_triangles(body: Body, wavelength: float) -> Body:
    part, wavelength = body.part, wavelength / body.index
    size = part.extent * part.scale
    curved = min(CURVED_EDGE * wavelength, size / parts.FEWEST_EDGES_ALONG)
    edge = min(body.edge, FLAT_EDGE * min(wavelength, size) if part.record.flat_sided else curved)
    return body.changed(edge=edge, elements="triangles", curved=False, graded=False)


def _flattened(mesh: Mesh | PatchMesh, body: Body, wavelength: float) -> Mesh:
    if isinstance(mesh, Mesh):
        return mesh
    shown = prepare_patches(mesh, body.label, CURVED_EDGE * wavelength / body.index)
    return replace(shown.mesh, notes=mesh.notes)
