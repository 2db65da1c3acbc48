"""From the [geometry] of a case to a surface that suits its frequencies. All of it runs on one rank."""

import math
from typing import Any

import numpy as np

from .. import mesh as meshes
from ..core.constants import SPEED_OF_LIGHT
from ..core.errors import InputError
from ..core.resources import available_memory_bytes
from ..mesh import Mesh, PatchMesh, Surface
from ..mesh.geometry import EQUILATERAL_AREA, longest, measure, near_face
from ..mesh.patch_preparation import areas
from . import patch_geometry as patching
from . import wording
from .case import Case
from .case_geometry import Part
from .case_values import suggestion

# The longest edge, in wavelengths, from which RWG functions lose accuracy, and from which they mean nothing.
COARSE_EDGE, USELESS_EDGE = 1 / 5, 1 / 2
# Outside these sizes in wavelengths, a file's units are more likely wrong than right.
SMALLEST_LIKELY_BODY, LARGEST_LIKELY_BODY = 0.05, 3000.0
# A shape smaller than a wavelength still needs this many edges along it to keep its form.
FEWEST_EDGES_ALONG = 10
# Building and checking a surface takes about this much at its peak.
BYTES_PER_TRIANGLE, BYTES_PER_PATCH = 250, 2000
# Beyond about this many, split quadrilaterals are counted on a coarser shape.
COUNTED_QUADS = 100_000


def build_surface(
    case: Case, frequency: float, coarsen: float = 1.0, most_shown: float = math.inf
) -> Surface:
    """The repaired surface, meshed for `frequency`. The edge of every built-in shape is times `coarsen`.

    A polynomial case gets patches, under the coarsest tessellation if a fine one has over `most_shown`
    triangles.
    """
    wavelength, name = SPEED_OF_LIGHT / frequency, name_of(case)
    shapes = [part for part in case.geometry if part.shape]
    counts = (
        _count(part, _edge(case, part, wavelength) * coarsen / part.scale, case.polynomial) for part in shapes
    )
    _refuse_too_many(sum(counts), name, frequency, case.polynomial)
    parts = [
        _from_shape(case, part, wavelength, coarsen) if part.shape else _from_file(case, part, frequency)
        for part in case.geometry
    ]
    trusted, triangles = len(parts) == len(shapes) == 1, [part for part in parts if isinstance(part, Mesh)]
    if not case.polynomial:
        return meshes.prepare(meshes.merge(triangles), name, trusted)
    whole: Mesh | PatchMesh = (
        meshes.merge(triangles)
        if len(triangles) == len(parts)
        else meshes.merge([meshes.as_patches(part) if isinstance(part, Mesh) else part for part in parts])
    )
    area, spacing = _area(whole), _shown_edge(case, wavelength)
    _refuse_too_many(area / (patching.LONGEST_PATCH * wavelength) ** 2, name, frequency, patches=True)
    if (shown := 2 * area / spacing**2) > most_shown:
        spacing = math.inf
    else:
        _refuse_too_many(shown, name, frequency)
    return meshes.prepare_patches(
        whole, name, spacing, patching.longest_patch(case.basis, wavelength), trusted
    )


def count_triangles(case: Case, frequency: float) -> int | None:
    """The triangles that `build_surface` would make, or None if a file is involved. For patches, and for
    split quadrilaterals in great numbers, it is an estimate."""
    if any(part.file for part in case.geometry):
        return None
    wavelength = SPEED_OF_LIGHT / frequency
    shown = _shown_edge(case, wavelength) if case.polynomial else math.inf
    return sum(
        _count(part, min(_edge(case, part, wavelength), shown) / part.scale, case.polynomial)
        for part in case.geometry
    )


def with_fixed_edges(case: Case) -> Case:
    """The case with its default edges in metres, so that every frequency gives the highest one's mesh."""
    wavelength, parts = SPEED_OF_LIGHT / case.frequencies.max(), case.to_dict()["geometry"]
    for table, part in zip(parts, case.geometry, strict=True):
        if part.is_generated:
            table["edge"] = _edge(case, part, wavelength)
    return case.replace(geometry=parts, basis={"kind": "polynomial" if case.polynomial else "rwg"})


def splits_quads(part: Part) -> bool:
    """Whether RWG takes its triangles from quadrilateral patches. The other shapes are in cells anyway."""
    return part.elements == "quads" and part.shape in ("sphere", "almond")


def name_of(case: Case) -> str:
    return wording.some([part.file or f"the {part.shape}" for part in case.geometry], 3)


def judge(case: Case, surface: Surface, frequency: float) -> list[str]:
    """Warnings on the surface's health and its fit to the highest frequency; too coarse a one is refused."""
    report, name, wavelength = surface.report, name_of(case), SPEED_OF_LIGHT / frequency
    from_file = any(part.file for part in case.geometry)
    span = max(report.size) / wavelength
    body = f"the body is {max(report.size):.4g} m long, {span:.3g} wavelengths at {wording.hertz(frequency)}"
    warnings = [f"{name}: {warning}" for warning in report.warnings]
    if from_file and not SMALLEST_LIKELY_BODY <= span <= LARGEST_LIKELY_BODY:
        warnings.append(f"{name}: {body}; check its units and scale, and the frequency")
    if surface.tiling and isinstance(order := case.basis.order, int):
        words, useless = patching.coarseness(surface.tiling.patches, order, wavelength)
        if useless:
            units = f". Check the units too: {body}" if from_file else ""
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
            units = f". Check the units too: {body}" if from_file else ""
            raise InputError(f"{name}: the mesh is too coarse for {wording.hertz(frequency)}: {words}{units}")
        warnings.append(f"{name}: the mesh is coarse for {wording.hertz(frequency)}: {words}")
    return warnings


def describe(surface: Surface, frequency: float) -> str:
    report, wavelength = surface.report, SPEED_OF_LIGHT / frequency
    box = " x ".join(f"{side:.4g}" for side in report.size)
    body = f"{box} m, {max(report.size) / wavelength:.3g} wavelengths long at {wording.hertz(frequency)}"
    if patches := report.patches:
        count = wording.counted(patches.count, "patch", "patches")
        return f"{count}, {body}, sides up to {patches.longest_side / wavelength:.3g} wavelengths"
    return f"{report.triangles:,} triangles, {body}, mean edge lambda/{wavelength / report.mean_edge:.3g}"


def _edge(case: Case, part: Part, wavelength: float) -> float:
    """The edge in metres, after the part is scaled."""
    edge = part.edge_metres(wavelength)
    if part.edge is not None:
        return edge
    if case.polynomial and not patching.is_faceted(part):
        return patching.default_edge(part, case.basis, wavelength)
    return min(edge, part.extent * part.scale / FEWEST_EDGES_ALONG) if part.shape else edge


def _shown_edge(case: Case, wavelength: float) -> float:
    largest = max(part.extent * part.scale if part.shape else math.inf for part in case.geometry)
    return min(patching.SHOWN_EDGE * wavelength, patching.SHOWN_SHARE * largest)


def _count(part: Part, edge: float, polynomial: bool) -> int:
    count = meshes.triangle_count(str(part.shape), edge, **part.dimensions)
    if polynomial or not splits_quads(part):
        return count
    coarser = max(1, math.sqrt(count / COUNTED_QUADS))
    return round(len(patching.split_quads(part, edge * coarser).triangles) * coarser**2)


def _from_shape(case: Case, part: Part, wavelength: float, coarsen: float) -> Mesh | PatchMesh:
    edge = _edge(case, part, wavelength) * coarsen / part.scale
    if case.polynomial and not patching.takes_rwg_mesh(part):
        patches = patching.shape_patches(part, edge, patching.degree_for(part, case.basis), part.graded)
        return _placed(PatchMesh(patches), part, part.scale)
    if splits_quads(part):
        return _placed(patching.split_quads(part, edge), part, part.scale)
    options = part.dimensions | ({"graded": True} if part.graded else {})
    return _placed(getattr(meshes, str(part.shape))(edge=edge, **options), part, part.scale)


def _from_file(case: Case, part: Part, frequency: float) -> Mesh | PatchMesh:
    path, edge = str(part.file), _edge(case, part, SPEED_OF_LIGHT / frequency)
    factor, cad = meshes.UNITS[str(part.units)] * part.scale, meshes.is_cad(path)
    if case.polynomial:
        mesh = patching.read_part(part, case.basis, edge / factor)
    else:
        mesh = meshes.read_cad(path, edge / factor) if cad else meshes.read_mesh(path)
    for name in part.groups:
        if name not in mesh.names:
            hint = suggestion(name, mesh.names) if mesh.names else "the file names none"
            raise InputError(f"{path}: [geometry.groups] names {name!r}, but there is no such group; {hint}")
    mesh = _placed(mesh, part, factor)
    if cad or part.edge is None:
        return mesh
    _refuse_too_many(_area(mesh) / (EQUILATERAL_AREA * edge**2), path, frequency, case.polynomial)
    return (
        meshes.refine(mesh, edge, path) if isinstance(mesh, Mesh) else meshes.split_patches(mesh, edge, path)
    )


def _placed(mesh: Any, part: Part, factor: float) -> Mesh | PatchMesh:
    return meshes.place(mesh, factor, part.rotate, part.translate)


def _area(mesh: Mesh | PatchMesh) -> float:
    """Zero if it overflows, since preparing the mesh names that fault better."""
    with np.errstate(all="ignore"):
        area = float((measure(mesh)[1] if isinstance(mesh, Mesh) else areas(mesh.patches)).sum())
    return area if math.isfinite(area) else 0.0


def _refuse_too_many(count: float, name: str, frequency: float, patches: bool = False) -> None:
    needed, free = (BYTES_PER_PATCH if patches else BYTES_PER_TRIANGLE) * count, available_memory_bytes()
    if needed > free:
        raise InputError(
            f"{name}: {count:.3g} {'patches' if patches else 'triangles'} at {wording.hertz(frequency)} need "
            f"{wording.size(needed)} of memory for the mesh alone, and {wording.size(free)} is free; "
            "check the frequency, the size, the units and the edge"
        )
