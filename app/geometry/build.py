"""From the [geometry] of a case to a surface that suits its frequencies. All of it runs on one rank."""

import math

from ... import mesh as meshes
from ...core import wording
from ...core.constants import SPEED_OF_LIGHT
from ...mesh import Mesh, PatchMesh, Surface
from ...mesh.model.wires import GapSpec, WireSpec
from ..case.case import Case
from ..case.geometry import Part
from ..media import densest_index
from . import patch_sizes as patching
from .bodies import bodies_of
from .composite import build_composite, count_composite
from .parts import area_of, count, edge_of, from_file, from_shape, refined, refuse_too_many

# The longest segment of a wire, in wavelengths of the medium round it.
LONGEST_SEGMENT = 1 / 4


def build_surface(
    case: Case, frequency: float, coarsen: float = 1.0, most_shown: float = math.inf
) -> Surface:
    """All that a case solves, meshed for `frequency`: its bodies, repaired and with their regions, and its
    wires, ports and loads, with arrays written out. It has no triangles if the case has only wires.

    The edge of every built-in shape is times `coarsen`. A polynomial case gets patches, under the coarsest
    tessellation if a fine one has over `most_shown` triangles.
    """
    case = case.expanded
    surface = _faces(case, frequency, coarsen, most_shown) if case.geometry else None
    if surface is not None and not (case.wire or case.port or case.loads):
        return surface
    from ...mesh.wires.attach import attach

    wires = [WireSpec(wire.name, wire.points, wire.radius) for wire in case.wire]
    gaps = [
        GapSpec(gap.name, gap.at, gap.group, gap.line, kind)
        for kind, tables in (("port", case.port), ("load", case.loads))
        for gap in tables
    ]
    wavelengths = _wavelengths(case, surface, frequency)
    return attach(surface, wires, gaps, [LONGEST_SEGMENT * one for one in wavelengths], wavelengths)


def _wavelengths(case: Case, surface: Surface | None, frequency: float) -> list[float]:
    """In each region, in metres."""
    if surface is None or surface.regions is None:
        return [SPEED_OF_LIGHT / frequency]
    indices = (densest_index(case, material, frequency) for material in surface.regions.materials)
    return [SPEED_OF_LIGHT / frequency / index for index in indices]


def _faces(case: Case, frequency: float, coarsen: float, most_shown: float) -> Surface:
    wavelength, name = SPEED_OF_LIGHT / frequency, name_of(case)
    if has_materials(case):
        return build_composite(case, frequency, name, coarsen, most_shown)
    shapes = [part for part in case.geometry if part.shape]
    counts = (
        count(part, edge_of(case, part, wavelength) * coarsen / part.scale, case.polynomial)
        for part in shapes
    )
    refuse_too_many(sum(counts), name, frequency, case.polynomial)
    parts = [_mesh_of(case, part, frequency, coarsen) for part in case.geometry]
    trusted, triangles = len(parts) == len(shapes) == 1, [part for part in parts if isinstance(part, Mesh)]
    if not case.polynomial:
        return meshes.prepare(meshes.merge(triangles), name, trusted)
    whole: Mesh | PatchMesh = (
        meshes.merge(triangles)
        if len(triangles) == len(parts)
        else meshes.merge([meshes.as_patches(part) if isinstance(part, Mesh) else part for part in parts])
    )
    area, spacing = area_of(whole), _shown_edge(case, wavelength)
    refuse_too_many(area / (patching.LONGEST_PATCH * wavelength) ** 2, name, frequency, patches=True)
    if (shown := 2 * area / spacing**2) > most_shown:
        spacing = math.inf
    else:
        refuse_too_many(shown, name, frequency)
    return meshes.prepare_patches(
        whole, name, spacing, patching.longest_patch(case.basis, wavelength), trusted
    )


def count_triangles(case: Case, frequency: float) -> int | None:
    """The triangles that `build_surface` would make, or None if a file is involved. For patches, and for
    split quadrilaterals in great numbers, it is an estimate."""
    case = case.expanded
    if not case.geometry:
        return 0
    if any(part.file for part in case.geometry):
        return None
    if has_materials(case):
        return count_composite(case, frequency)
    wavelength = SPEED_OF_LIGHT / frequency
    shown = _shown_edge(case, wavelength) if case.polynomial else math.inf
    return sum(
        count(part, min(edge_of(case, part, wavelength), shown) / part.scale, case.polynomial)
        for part in case.geometry
    )


def with_fixed_edges(case: Case) -> Case:
    """The case with its default edges in metres, so that every frequency gives the highest one's mesh."""
    wavelength, parts = SPEED_OF_LIGHT / case.frequencies.max(), case.to_dict()["geometry"]
    if has_materials(case):
        for body in bodies_of(case, float(case.frequencies.max())):
            parts[body.owner]["edge"] = body.part.edge
    else:
        for table, part in zip(parts, case.geometry, strict=True):
            if part.is_generated:
                table["edge"] = edge_of(case, part, wavelength)
    return case.replace(geometry=parts, basis={"kind": "polynomial" if case.polynomial else "rwg"})


def is_plain(case: Case) -> bool:
    """Whether it is perfect metal under plane waves, whose cost follows from a count of its triangles."""
    return not (case.wire or case.port or case.loads or case.array or case.materials)


def has_materials(case: Case) -> bool:
    """Whether any body is other than plain perfect metal."""
    return not all(part.is_plain_metal for part in case.geometry)


def name_of(case: Case) -> str:
    return wording.some([part.file or f"the {part.shape}" for part in case.geometry], 3) or "the wires"


def _shown_edge(case: Case, wavelength: float) -> float:
    largest = max(part.extent * part.scale if part.shape else math.inf for part in case.geometry)
    return min(patching.SHOWN_EDGE * wavelength, patching.SHOWN_SHARE * largest)


def _mesh_of(case: Case, part: Part, frequency: float, coarsen: float) -> Mesh | PatchMesh:
    edge = edge_of(case, part, SPEED_OF_LIGHT / frequency)
    if part.shape:
        return from_shape(case, part, edge * coarsen)
    mesh = from_file(case, part, edge)
    return (
        mesh
        if part.is_generated or part.edge is None
        else refined(case, mesh, edge, str(part.file), frequency)
    )
