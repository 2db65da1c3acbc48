"""From the [geometry] of a case to a surface that suits its frequencies. All of it runs on one rank."""

import math

from ... import mesh as meshes
from ...core import wording
from ...core.constants import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...mesh import Mesh, PatchMesh, Surface
from ...mesh.geometry.measures import longest, measure, near_face
from ..case.case import Case
from ..case.geometry import Part
from . import patch_sizes as patching
from .bodies import bodies_of
from .composite import build_composite, count_composite, densest_at_faces
from .parts import area_of, count, edge_of, from_file, from_shape, refined, refuse_too_many
from .quality import coarse_for_media, impedance_warnings

# The longest edge, in wavelengths, from which RWG functions lose accuracy, and from which they mean nothing.
COARSE_EDGE, USELESS_EDGE = 1 / 5, 1 / 2
# Outside these sizes in wavelengths, a file's units are more likely wrong than right.
SMALLEST_LIKELY_BODY, LARGEST_LIKELY_BODY = 0.05, 3000.0


def build_surface(
    case: Case, frequency: float, coarsen: float = 1.0, most_shown: float = math.inf
) -> Surface:
    """The repaired surface, meshed for `frequency`. The edge of every built-in shape is times `coarsen`.

    A polynomial case gets patches, under the coarsest tessellation if a fine one has over `most_shown`
    triangles.
    """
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


def has_materials(case: Case) -> bool:
    """Whether any body is other than plain perfect metal."""
    return not all(part.is_plain_metal for part in case.geometry)


def name_of(case: Case) -> str:
    return wording.some([part.file or f"the {part.shape}" for part in case.geometry], 3)


def judge(case: Case, surface: Surface, frequency: float) -> list[str]:
    """Warnings on the surface's health and its fit to the highest frequency; too coarse a one is refused."""
    report, name, wavelength = surface.report, name_of(case), SPEED_OF_LIGHT / frequency
    has_file = any(part.file for part in case.geometry)
    span = max(report.size) / wavelength
    body = f"the body is {max(report.size):.4g} m long, {span:.3g} wavelengths at {wording.hertz(frequency)}"
    warnings = [f"{name}: {warning}" for warning in report.warnings]
    if has_file and not SMALLEST_LIKELY_BODY <= span <= LARGEST_LIKELY_BODY:
        warnings.append(f"{name}: {body}; check its units and scale, and the frequency")
    if surface.tiling and isinstance(order := case.basis.order, int):
        index = densest_at_faces(case, surface, frequency) if surface.regions else 1.0
        words, useless = patching.coarseness(surface.tiling.patches, order, wavelength / index)
        if useless:
            units = f". Check the units too: {body}" if has_file else ""
            raise InputError(f"{name}: the mesh is too coarse for {wording.hertz(frequency)}: {words}{units}")
        warnings += [f"{name}: the mesh is coarse for {wording.hertz(frequency)}: {words}"] * bool(words)
    if not surface.tiling and report.longest_edge >= COARSE_EDGE * wavelength:
        sides = longest(measure(surface.mesh)[0])
        coarse = int((sides >= COARSE_EDGE * wavelength).sum())
        # An edge that was asked for is a mean, and may leave the longest too long although it is lambda/10.
        asked = [part.edge_metres(wavelength) for part in case.geometry if part.edge or part.shape]
        spread = report.longest_edge / max(asked) if len(asked) == len(case.geometry) else 1
        needed = max(10, math.ceil(spread / COARSE_EDGE + 0.5))
        words = (
            f"its longest edge is {report.longest_edge:.3g} m, {report.longest_edge / wavelength:.3g} "
            f"wavelengths, {near_face(surface.mesh, int(sides.argmax()))}, and {coarse:,} of "
            f"{len(sides):,} triangles have one over lambda/5. It needs edges of about "
            f'{wavelength / needed:.3g} m: set edge = "lambda/{needed}" in [geometry], or '
            'kind = "polynomial" in [basis]'
        )
        if report.longest_edge >= USELESS_EDGE * wavelength:
            units = f". Check the units too: {body}" if has_file else ""
            raise InputError(f"{name}: the mesh is too coarse for {wording.hertz(frequency)}: {words}{units}")
        warnings.append(f"{name}: the mesh is coarse for {wording.hertz(frequency)}: {words}")
    if surface.regions:
        warnings += impedance_warnings(case, surface)
        if not surface.tiling and len(surface.regions.materials) > 1:
            warnings += coarse_for_media(case, surface, frequency, name, COARSE_EDGE)
    return warnings


def describe(surface: Surface, frequency: float) -> str:
    report, wavelength = surface.report, SPEED_OF_LIGHT / frequency
    box = " x ".join(f"{side:.4g}" for side in report.size)
    body = f"{box} m, {max(report.size) / wavelength:.3g} wavelengths long at {wording.hertz(frequency)}"
    if patches := report.patches:
        count = wording.counted(patches.count, "patch", "patches")
        return f"{count}, {body}, sides up to {patches.longest_side / wavelength:.3g} wavelengths"
    return f"{report.triangles:,} triangles, {body}, mean edge lambda/{wavelength / report.mean_edge:.3g}"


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
