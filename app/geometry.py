"""From the [geometry] of a case to a surface that suits its frequencies. All of it runs on one rank."""

import math
from typing import Any

import numpy as np

from .. import mesh as meshes
from ..core.constants import SPEED_OF_LIGHT
from ..core.errors import InputError
from ..core.resources import available_memory_bytes
from ..mesh import Mesh, Surface
from ..mesh.geometry import EQUILATERAL_AREA, longest, measure, near_face
from ..mesh.shape_ship import LENGTH as SHIP_LENGTH
from . import wording
from .case import Case
from .case_geometry import SHAPE_KEYS, Part
from .case_values import suggestion

# The longest edge, in wavelengths, from which RWG functions lose accuracy, and from which they mean nothing.
COARSE_EDGE, USELESS_EDGE = 1 / 5, 1 / 2
# Outside these sizes in wavelengths, a file's units are more likely wrong than right.
SMALLEST_LIKELY_BODY, LARGEST_LIKELY_BODY = 0.05, 3000.0
# A shape smaller than a wavelength still needs this many edges along it to keep its form.
FEWEST_EDGES_ALONG = 10
# Building and checking a surface takes about this much at its peak.
BYTES_PER_TRIANGLE = 250


def build_surface(case: Case, frequency: float, coarsen: float = 1.0) -> Surface:
    """The repaired surface, meshed for `frequency`. The edge of every built-in shape is times `coarsen`."""
    wavelength = SPEED_OF_LIGHT / frequency
    shapes = [part for part in case.geometry if part.shape]
    _refuse_too_many(sum(_count(part, wavelength, coarsen) for part in shapes), name_of(case), frequency)
    parts = [
        _from_shape(part, wavelength, coarsen) if part.shape else _from_file(part, frequency)
        for part in case.geometry
    ]
    return meshes.prepare(meshes.merge(parts), name_of(case), trusted=len(parts) == len(shapes) == 1)


def count_triangles(case: Case, frequency: float) -> int | None:
    """The triangles that `build_surface` would make, or None if a file is involved."""
    if any(part.file for part in case.geometry):
        return None
    return sum(_count(part, SPEED_OF_LIGHT / frequency, 1.0) for part in case.geometry)


def with_fixed_edges(case: Case) -> Case:
    """The case with its shapes' edges in metres, so that every frequency gives the highest one's mesh."""
    wavelength, parts = SPEED_OF_LIGHT / case.frequencies.max(), case.to_dict()["geometry"]
    for table, part in zip(parts, case.geometry, strict=True):
        if part.shape:
            table["edge"] = _shape_edge(part, wavelength, 1.0) * part.scale
    return case.replace(geometry=parts)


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
    if report.longest_edge >= COARSE_EDGE * wavelength:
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
            f'{wavelength / needed:.3g} m: set edge = "lambda/{needed}" in [geometry]'
        )
        if report.longest_edge >= USELESS_EDGE * wavelength:
            units = f". Check the units too: {body}" if from_file else ""
            raise InputError(f"{name}: the mesh is too coarse for {wording.hertz(frequency)}: {words}{units}")
        warnings.append(f"{name}: the mesh is coarse for {wording.hertz(frequency)}: {words}")
    return warnings


def describe(surface: Surface, frequency: float) -> str:
    report, wavelength = surface.report, SPEED_OF_LIGHT / frequency
    box = " x ".join(f"{side:.4g}" for side in report.size)
    return (
        f"{report.triangles:,} triangles, {box} m, {max(report.size) / wavelength:.3g} wavelengths long at "
        f"{wording.hertz(frequency)}, mean edge lambda/{wavelength / report.mean_edge:.3g}"
    )


def _dimensions(part: Part) -> dict[str, Any]:
    given = {key: getattr(part, key) for key in SHAPE_KEYS[str(part.shape)]}
    return given | ({"length": SHIP_LENGTH} if given == {"length": None} else {})


def _shape_edge(part: Part, wavelength: float, coarsen: float) -> float:
    """The edge before the part is scaled."""
    edge = part.edge_metres(wavelength) / part.scale
    if part.edge is None:
        edge = min(edge, float(np.max(next(iter(_dimensions(part).values())))) / FEWEST_EDGES_ALONG)
    return edge * coarsen


def _count(part: Part, wavelength: float, coarsen: float) -> int:
    return meshes.triangle_count(str(part.shape), _shape_edge(part, wavelength, coarsen), **_dimensions(part))


def _from_shape(part: Part, wavelength: float, coarsen: float) -> Mesh:
    mesh = getattr(meshes, str(part.shape))(edge=_shape_edge(part, wavelength, coarsen), **_dimensions(part))
    return meshes.place(mesh, part.scale, part.rotate, part.translate)


def _from_file(part: Part, frequency: float) -> Mesh:
    path, edge = str(part.file), part.edge_metres(SPEED_OF_LIGHT / frequency)
    factor = meshes.UNITS[str(part.units)] * part.scale
    cad = meshes.is_cad(path)
    mesh = meshes.read_cad(path, edge / factor) if cad else meshes.read_mesh(path)
    for name in part.groups:
        if name not in mesh.names:
            hint = suggestion(name, mesh.names) if mesh.names else "the file names none"
            raise InputError(f"{path}: [geometry.groups] names {name!r}, but there is no such group; {hint}")
    mesh = meshes.place(mesh, factor, part.rotate, part.translate)
    if cad or part.edge is None:
        return mesh
    _refuse_too_many(measure(mesh)[1].sum() / (EQUILATERAL_AREA * edge**2), path, frequency)
    return meshes.refine(mesh, edge, path)


def _refuse_too_many(triangles: float, name: str, frequency: float) -> None:
    needed, free = BYTES_PER_TRIANGLE * triangles, available_memory_bytes()
    if needed > free:
        raise InputError(
            f"{name}: {triangles:.3g} triangles at {wording.hertz(frequency)} need {wording.size(needed)} of "
            f"memory for the mesh alone, and {wording.size(free)} is free; check the frequency, the size, "
            "the units and the edge"
        )
