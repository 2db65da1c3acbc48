"""From a case to the surface that is solved. All of it runs on one rank.

The steps are parts → bodies → meshes → join → regions → patches → wires and gaps. Plain metal has no regions,
and RWG no patches.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ...mesh import GapSpec, MaterialMesh, Mesh, PatchMesh, Surface, WireSpec, prepare, prepare_patches
from ...mesh.curved.prepare import TRIANGLE_SHARE
from ...mesh.geometry.measures import measure
from ...mesh.io.curved import merge_mixed
from ...mesh.regions.material_tags import tagged
from ...mesh.regions.prepare import prepare_tagged, retiled, with_lines_of
from ..case.case import Case
from ..case.geometry import AIR
from ..case.materials import is_metal
from ..media import densest_at_faces, densest_index
from . import meshing, parts
from .bodies import Body, bodies_of, has_materials, name_of
from .patch_sizes import LONGEST_PATCH, SHOWN_EDGE, SHOWN_SHARE, longest_patch

# The longest segment of a wire, in wavelengths of the medium round it.
LONGEST_SEGMENT = 1 / 4
_ADVICE_ON_MEDIA = (
    ". The mesh follows the wavelength in the densest material; one that waves hardly enter needs no such "
    "mesh if it is given as a surface_impedance"
)


def build_surface(
    case: Case, frequency: float, coarsen: float = 1.0, most_shown: float = math.inf
) -> Surface:
    """All that a case solves, meshed for `frequency`: its bodies, repaired and with their regions, and its
    wires, ports and loads, with arrays written out. It has no triangles if the case has only wires.

    The edge of every built-in shape is times `coarsen`. A polynomial case gets patches, under the coarsest
    tessellation if a fine one has over `most_shown` triangles.
    """
    case = case.expanded
    if not case.geometry:
        return _with_wires(case, None, frequency)
    bodies = meshing.coarsened(case, bodies_of(case, frequency), coarsen)
    _refuse_too_many(case, meshing.count_elements(case, bodies), frequency, case.polynomial)
    meshes = meshing.mesh_bodies(case, bodies)
    join = _joined_with_regions if has_materials(case) else _joined_as_metal
    surface = join(case, bodies, meshes, frequency, most_shown)
    return _with_wires(case, surface, frequency) if case.wire or case.port or case.loads else surface


def _joined_as_metal(
    case: Case, bodies: list[Body], meshes: list[Mesh | PatchMesh], frequency: float, most_shown: float
) -> Surface:
    """One shape on its own needs no repair. All faces are in air, so one wavelength sizes their patches."""
    whole = merge_mixed(meshing.refined_apart(case, bodies, meshes, frequency))
    name, trusted = name_of(case), len(bodies) == 1 and bodies[0].part.file is None
    if not case.polynomial:
        return prepare(cast(Mesh, whole), name, trusted)
    wavelength = SPEED_OF_LIGHT / frequency
    spacing = _shown_spacing(
        case, parts.area_of(whole), wavelength, _largest_shape(case), frequency, most_shown
    )
    return prepare_patches(whole, name, float(spacing), longest_patch(case.basis, wavelength), trusted)


def _joined_with_regions(
    case: Case, bodies: list[Body], meshes: list[Mesh | PatchMesh], frequency: float, most_shown: float
) -> Surface:
    """Patches are sized once the regions are known, each for the wavelength in the media beside it."""
    given = [
        MaterialMesh(mesh, body.part.material, body.part.groups, body.label)
        for body, mesh in zip(bodies, meshes, strict=True)
    ]
    impedances = [name for name in case.materials if is_metal(case.materials, name)]
    refined = meshing.refined_together(case, bodies, tagged(given, impedances), frequency)
    surface = prepare_tagged(refined, name_of(case))
    if case.polynomial:
        tiling, wavelengths = (
            surface.tiling,
            SPEED_OF_LIGHT / frequency / densest_at_faces(case, surface, frequency),
        )
        areas = tiling.patches.areas() if tiling else measure(surface.mesh)[1]
        spacing = _shown_spacing(case, areas, wavelengths, max(surface.report.size), frequency, most_shown)
        share = np.where(tiling.patches.is_triangle if tiling else True, TRIANGLE_SHARE, 1)
        surface = retiled(surface, longest_patch(case.basis, 1.0) * share * wavelengths, spacing)
    regions = surface.regions
    assert regions is not None
    only_metal = regions.materials == (AIR,) and not (regions.coatings or surface.report.warnings)
    return with_lines_of(given, replace(surface, regions=None if only_metal else regions))


def _shown_spacing(
    case: Case,
    areas: float | Array,
    wavelengths: float | Array,
    size: float,
    frequency: float,
    most_shown: float,
) -> Array:
    """The edge of the triangles that show the currents on faces of these areas, in a body of this `size`.
    It refuses patches, or such triangles, that would not fit the memory."""
    _refuse_too_many(case, float(np.sum(areas / (LONGEST_PATCH * wavelengths) ** 2)), frequency, patches=True)
    spacing = np.minimum(SHOWN_EDGE * wavelengths, SHOWN_SHARE * size)
    if (shown := 2 * float(np.sum(areas / spacing**2))) > most_shown:
        return np.full_like(spacing, math.inf)
    _refuse_too_many(case, shown, frequency, patches=False)
    return np.asarray(spacing)


def _largest_shape(case: Case) -> float:
    """Its size in metres; infinite if there is a file, whose size is not known before it is read."""
    return max(part.extent * part.scale if part.shape else math.inf for part in case.geometry)


def _refuse_too_many(case: Case, count: float, frequency: float, patches: bool) -> None:
    parts.refuse_too_many(count, name_of(case), frequency, patches, _ADVICE_ON_MEDIA * has_materials(case))


def _with_wires(case: Case, surface: Surface | None, frequency: float) -> Surface:
    from ...mesh import attach_wires

    wires = [WireSpec(wire.name, wire.points, wire.radius) for wire in case.wire]
    gaps = [
        GapSpec(gap.name, gap.at, gap.group, gap.line, kind)
        for kind, tables in (("port", case.port), ("load", case.loads))
        for gap in tables
    ]
    materials = surface.regions.materials if surface and surface.regions else ()
    indices = [densest_index(case, material, frequency) for material in materials] or [1.0]
    wavelengths = [SPEED_OF_LIGHT / frequency / index for index in indices]
    return attach_wires(surface, wires, gaps, [LONGEST_SEGMENT * one for one in wavelengths], wavelengths)


def count_triangles(case: Case, frequency: float) -> int | None:
    """The triangles that `build_surface` would make, or None if a file is involved. It is an estimate for
    patches, for many split quadrilaterals, and where faces are merged, dropped or cut by wires."""
    case = case.expanded
    if not case.geometry:
        return 0
    if any(part.file for part in case.geometry):
        return None
    bodies = bodies_of(case, frequency)
    if not case.polynomial:
        return meshing.count_elements(case, meshing.coarsened(case, bodies))
    if has_materials(case):
        shown = SHOWN_EDGE * SPEED_OF_LIGHT / frequency
    else:
        shown = min(SHOWN_EDGE * (SPEED_OF_LIGHT / frequency), SHOWN_SHARE * _largest_shape(case))
    return sum(
        parts.count(body.part, min(body.edge, shown / body.index) / body.part.scale, True) for body in bodies
    )


def with_fixed_edges(case: Case) -> Case:
    """The case with its default edges in metres, so that every frequency gives the highest one's mesh."""
    tables, materials = case.to_dict()["geometry"], has_materials(case)
    for body in bodies_of(case, float(case.frequencies.max())):
        if body.part.is_generated or materials:
            tables[body.owner]["edge"] = body.part.edge
    return case.replace(geometry=tables, basis={"kind": "polynomial" if case.polynomial else "rwg"})


def is_plain(case: Case) -> bool:
    """Whether it is perfect metal under plane waves, whose cost follows from a count of its triangles."""
    return not (case.wire or case.port or case.loads or case.array or case.materials)


def is_counted(case: Case) -> bool:
    """Whether it is plain, and all built-in shapes in RWG, so that its forecast needs no mesh."""
    return is_plain(case) and not case.polynomial and not any(part.file for part in case.geometry)
