"""From a case to the surface that is solved. All of it runs on one rank.

The steps are parts → bodies → meshes → join or union → regions → patches → wires and gaps. Plain metal has no
regions, and RWG no patches.
"""

import math
import operator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ...mesh import GapSpec, Mesh, PatchMesh, Surface, WireSpec, prepare, prepare_patches
from ...mesh.curved.prepare import TRIANGLE_SHARE, retessellated
from ...mesh.distributed.part import SurfacePart
from ...mesh.geometry.measures import measure, near
from ...mesh.io.curved import merge_mixed
from ...mesh.model.notes import Caution
from ...mesh.regions.labelling import Misfit
from ...mesh.regions.prepare import prepare_tagged, retiled
from ...mesh.transform import merged_lines
from ..case.case import Case
from ..case.geometry import AIR
from ..media import densest_at_faces, densest_index
from . import meshing, parts, uniting
from .bodies import Body, bodies_of, has_materials, name_of
from .models import modelled
from .patch_sizes import LONGEST_PATCH, SHOWN_EDGE, SHOWN_SHARE, longest_patch
from .stacks import stacks_of

# Patches that need more triangles than this to show them get those last, so that all ranks can make them.
LATE_TRIANGLES = 100_000
MOST_DETAILED_FACES, MOST_WATCHED_POINTS = 50_000, 100
# The longest segment of a wire, in wavelengths of the medium round it.
LONGEST_SEGMENT = 1 / 4
_ADVICE_ON_MEDIA = (
    ". The mesh follows the wavelength in the densest material; one that waves hardly enter needs no such "
    'mesh if it has model = "surface"'
)

AnySurface = TypeVar("AnySurface", Surface, SurfacePart)


class Draft(NamedTuple):
    """A `surface`, and how many `triangles` it will have. If its patches are still to get those, it has the
    coarsest ones, and none is to be wider than `widest`."""

    surface: Surface
    triangles: float
    widest: float | None = None


def build_surface(
    case: Case, frequency: float, coarsen: float = 1.0, most_shown: float = math.inf
) -> Surface:
    """All that a case solves, meshed for `frequency`: its bodies, repaired and with their regions, and its
    wires, ports and loads, with arrays written out. It has no triangles if the case has only wires.

    The edge of every built-in shape is times `coarsen`. A polynomial case gets patches, under the coarsest
    tessellation if a fine one has over `most_shown` triangles.
    """
    draft = draft_surface(case, frequency, coarsen, most_shown)
    return draft.surface if draft.triangles > most_shown else finished(case, draft, frequency)


def draft_surface(case: Case, frequency: float, coarsen: float = 1.0, most_shown: float = math.inf) -> Draft:
    case = modelled(case).expanded
    if not case.geometry:
        return Draft(_with_wires(case, None, frequency), 0)
    bodies = meshing.coarsened(case, bodies_of(case, frequency), coarsen)
    _refuse_too_many(case, meshing.count_elements(case, bodies), frequency, case.polynomial)
    meshes = meshing.mesh_bodies(case, bodies, meshing.stacks(case, bodies))
    join = _joined_with_regions if has_materials(case) else _joined_as_metal
    surface, triangles, widest = join(case, bodies, meshes, frequency, min(most_shown, LATE_TRIANGLES))
    surface = _with_details(case, surface, frequency)
    surface = _with_wires(case, surface, frequency) if has_antennas(case) else surface
    return Draft(surface, max(len(surface.mesh.triangles), 0 if widest is None else triangles), widest)


def _with_details(case: Case, surface: Surface, frequency: float) -> Surface:
    """Finer in gaps that narrow, and near the points of a near field, unless those are so many as to make a
    picture. A surface that might be built in parts stays as it is, whatever the ranks."""
    if len(surface.tiling.patches if surface.tiling else surface.mesh.triangles) >= MOST_DETAILED_FACES:
        return surface
    watched = case.near_field and math.prod(case.near_field.shape) <= MOST_WATCHED_POINTS
    apart = (
        surface.report.shells > 1 and not surface.report.warnings and all(one.unite for one in case.geometry)
    )
    if not (apart or watched):
        return surface
    from ...mesh.wires.narrows import NONE, in_gaps
    from ...mesh.wires.proximity import near_points

    surface, narrowest = in_gaps(surface) if apart else (surface, NONE)
    if not (watched and case.near_field):
        return surface
    points = case.near_field.positions
    for *place, width in () if case.accuracy else narrowest.holding(points)[:1]:
        caution = (
            f"the field is asked for in a gap only {width:.2g} m wide, {near(np.array(place))}, where it is "
            "far more sensitive to the mesh than the RCS is; set an accuracy to learn its error"
        )
        surface = _noted(surface, Caution(caution))
    return near_points(surface, points, SPEED_OF_LIGHT / frequency)


def finished(case: Case, draft: Draft, frequency: float) -> Surface:
    if draft.widest is None:
        return draft.surface
    _refuse_too_many(case, draft.triangles, frequency, patches=False)
    return retessellated(
        draft.surface, shown_spacing(face_wavelengths(case, draft.surface, frequency), draft.widest)
    )


def _joined_as_metal(
    case: Case, bodies: list[Body], meshes: list[Mesh | PatchMesh], frequency: float, most_shown: float
) -> Draft:
    """The parts are judged before they are refined, since that would pull apart those that touch."""

    def is_sound(draft: Draft) -> bool:
        return not uniting.is_wanted(case, draft.surface.report, frequency)

    draft = _as_metal(case, bodies, meshes, frequency, most_shown)
    if is_sound(draft):
        if all(map(operator.is_, refined := meshing.refined_apart(case, bodies, meshes, frequency), meshes)):
            return draft
        del draft
        if is_sound(draft := _as_metal(case, bodies, refined, frequency, most_shown)):
            return draft
    # Boxes and plates that touch keep their graded patches in a stack.
    if all(body.part.is_block and body.part.unite for body in bodies):
        stacked = meshing.mesh_bodies(case, bodies, stacks_of(case, bodies))
        surface = prepare_tagged(meshing.all_tagged(case, bodies, stacked), name_of(case))
        if not (found := _with_regions(case, surface, stacked, frequency, most_shown)).surface.regions:
            note = "meshed the boxes and plates together, so that those that touch are joined"
            return found._replace(surface=_noted(found.surface, note))
    union = uniting.united(case, bodies, meshes, frequency)
    return draft if union is None else _as_metal(case, bodies, union, frequency, most_shown)


def _noted(surface: Surface, note: str) -> Surface:
    return replace(surface, report=replace(surface.report, repairs=(*surface.report.repairs, note)))


def _as_metal(
    case: Case, bodies: list[Body], meshes: list[Mesh | PatchMesh], frequency: float, most_shown: float
) -> Draft:
    """One shape on its own needs no repair. All faces are in air, so one wavelength sizes their patches."""
    whole = merge_mixed(meshes)
    name, trusted = name_of(case), len(bodies) == 1 and bodies[0].part.file is None
    if not case.polynomial:
        return Draft(prepare(cast(Mesh, whole), name, trusted), whole.face_count)
    wavelength, widest = SPEED_OF_LIGHT / frequency, widest_shown(case, None)
    count = max(_count_shown(case, parts.area_of(whole), wavelength, widest, frequency), whole.face_count)
    spacing = math.inf if count > most_shown else float(shown_spacing(wavelength, widest))
    surface = prepare_patches(whole, name, spacing, longest_patch(case.basis, wavelength), trusted)
    return Draft(surface, count, widest if count > most_shown else None)


def _joined_with_regions(
    case: Case, bodies: list[Body], meshes: list[Mesh | PatchMesh], frequency: float, most_shown: float
) -> Draft:
    return _with_regions(case, _regions_of(case, bodies, meshes, frequency), meshes, frequency, most_shown)


def _regions_of(case: Case, bodies: list[Body], meshes: list[Mesh | PatchMesh], frequency: float) -> Surface:
    """The parts are judged before they are refined, and again after. What cannot be imprinted is solved as it
    is, if it can be."""
    name, given = name_of(case), meshing.all_tagged(case, bodies, meshes)

    def as_drawn() -> Surface:
        return prepare_tagged(meshing.refined_together(case, bodies, given, frequency), name)

    if not uniting.is_allowed(case):
        return as_drawn()
    try:
        surface: Surface | None = prepare_tagged(given, name)
    except Misfit:
        surface = None
    if surface and any(body.is_refined for body in bodies):
        surface = None if uniting.is_wanted(case, surface.report, frequency) else as_drawn()
    if surface and not uniting.is_wanted(case, surface.report, frequency):
        return surface
    try:
        return prepare_tagged(uniting.imprinted(case, bodies, meshes, frequency), name)
    except Misfit as fault:
        with suppress(Misfit):
            return _noted(surface or as_drawn(), Caution(f"the bodies are left as they are: {fault}"))
        raise


def _with_regions(
    case: Case, surface: Surface, meshes: list[Mesh | PatchMesh], frequency: float, most_shown: float
) -> Draft:
    """Patches are sized once the regions are known, each for the wavelength in the media beside it."""
    draft = Draft(surface, len(surface.mesh.triangles))
    if case.polynomial:
        tiling, wavelengths = surface.tiling, face_wavelengths(case, surface, frequency)
        areas, widest = (
            tiling.patches.areas() if tiling else measure(surface.mesh)[1],
            widest_shown(case, surface),
        )
        count = max(_count_shown(case, areas, wavelengths, widest, frequency), len(areas))
        spacing = np.where(count > most_shown, math.inf, shown_spacing(wavelengths, widest))
        share = np.where(tiling.patches.is_triangle if tiling else True, TRIANGLE_SHARE, 1)
        surface = retiled(surface, longest_patch(case.basis, 1.0) * share * wavelengths, spacing)
        draft = Draft(surface, count, widest if count > most_shown else None)
    surface = replace(surface, mesh=replace(surface.mesh, lines=merged_lines(meshes)))
    return draft._replace(surface=without_idle_regions(surface))


def without_idle_regions(surface: AnySurface) -> AnySurface:
    """Sound and perfect metal in air needs none."""
    regions = surface.regions
    assert regions is not None
    only_metal = regions.materials == (AIR,) and not (regions.coatings or surface.report.warnings)
    return replace(surface, regions=None) if only_metal else surface


def face_wavelengths(case: Case, surface: Surface | SurfacePart, frequency: float) -> Array:
    """The shortest that each face must resolve."""
    return SPEED_OF_LIGHT / frequency / densest_at_faces(case, surface, frequency)


def widest_shown(case: Case, surface: Surface | SurfacePart | None) -> float:
    """The longest edge of the triangles that show the currents, at any wavelength. Only a case with materials
    needs its `surface`."""
    return SHOWN_SHARE * (
        max(surface.report.size) if surface and has_materials(case) else _largest_shape(case)
    )


def shown_spacing(wavelengths: float | Array, widest: float) -> Array:
    return np.asarray(np.minimum(SHOWN_EDGE * wavelengths, widest))


def _count_shown(
    case: Case, areas: float | Array, wavelengths: float | Array, widest: float, frequency: float
) -> float:
    """About how many triangles show the currents on faces of these areas. It refuses patches that would not
    fit the memory."""
    _refuse_too_many(case, float(np.sum(areas / (LONGEST_PATCH * wavelengths) ** 2)), frequency, patches=True)
    return 2 * float(np.sum(areas / shown_spacing(wavelengths, widest) ** 2))


def _largest_shape(case: Case) -> float:
    """Its size in metres; infinite if there is a file, whose size is not known before it is read."""
    return max(part.extent * part.scale if part.shape else math.inf for part in case.geometry)


def _refuse_too_many(case: Case, count: float, frequency: float, patches: bool) -> None:
    parts.refuse_too_many(count, name_of(case), frequency, patches, _ADVICE_ON_MEDIA * has_materials(case))


def has_antennas(case: Case) -> bool:
    return bool(case.wire or case.port or case.loads)


def _with_wires(case: Case, surface: Surface | None, frequency: float) -> Surface:
    from ...mesh import attach_wires

    return attach_wires(surface, *antennas_of(case, surface, frequency))


def antennas_of(
    case: Case, surface: Surface | SurfacePart | None, frequency: float
) -> tuple[list[WireSpec], list[GapSpec], list[float], list[float]]:
    """The arguments of `attach_wires` after the surface."""
    wires = [WireSpec(wire.name, wire.points, wire.radius) for wire in case.wire]
    gaps = [
        GapSpec(gap.name, gap.at, gap.group, gap.line, kind)
        for kind, tables in (("port", case.port), ("load", case.loads))
        for gap in tables
    ]
    materials = surface.regions.materials if surface and surface.regions else ()
    indices = [densest_index(case, material, frequency) for material in materials] or [1.0]
    wavelengths = [SPEED_OF_LIGHT / frequency / index for index in indices]
    return wires, gaps, [LONGEST_SEGMENT * one for one in wavelengths], wavelengths


def count_triangles(case: Case, frequency: float) -> int | None:
    """The triangles that `build_surface` would make, or None if a file is involved. It is an estimate for
    patches, for many split quadrilaterals, and where faces are merged, dropped or cut by wires."""
    case = modelled(case).expanded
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


def full_triangles(surface: Surface, frequency: float) -> float:
    """About how many it has, or would have if its patches were not under the coarsest tessellation."""
    shown = 2 * surface.report.area / (SHOWN_EDGE * SPEED_OF_LIGHT / frequency) ** 2
    return max(len(surface.mesh.triangles), shown if surface.tiling else 0)


def with_fixed_edges(case: Case) -> Case:
    """The case with its default edges in metres, so that every frequency gives the highest one's mesh."""
    tables, materials = case.to_dict()["geometry"], has_materials(case)
    for body in bodies_of(modelled(case), float(case.frequencies.max())):
        if body.part.is_generated or materials:
            tables[body.owner]["edge"] = body.part.edge
    return case.replace(geometry=tables, basis={"kind": "polynomial" if case.polynomial else "rwg"})


def is_plain(case: Case) -> bool:
    """Whether it is perfect metal under plane waves, whose cost follows from a count of its triangles."""
    return not (has_antennas(case) or case.array or case.materials)


def is_counted(case: Case) -> bool:
    """Whether it is plain, and all built-in shapes in RWG, so that its forecast needs no mesh."""
    return is_plain(case) and not case.polynomial and not any(part.file for part in case.geometry)
