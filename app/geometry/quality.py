"""What is said of a case's surface: its size and counts, and how well it suits the waves and the media."""

import math
from functools import partial

from ...core import wording
from ...core.constants import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...mesh import Surface
from ...mesh.distributed.part import SurfacePart, as_part
from ...mesh.geometry.measures import longest, measure, near_face, place_of_least
from ..case.case import Case
from ..media import densest_at_faces, densest_index, index_of
from . import patch_sizes as patching
from .bodies import name_of
from .impedance_checks import impedance_warnings
from .models import modelled, opaque_error

# The longest edge, in wavelengths, from which RWG functions lose accuracy, and from which they mean nothing.
COARSE_EDGE, USELESS_EDGE = 1 / 5, 1 / 2
# Outside these sizes in wavelengths, a file's units are more likely wrong than right.
SMALLEST_LIKELY_BODY, LARGEST_LIKELY_BODY = 0.05, 3000.0
# The integrals stay right up to this edge in wavelengths of the medium, though the currents may not.
USELESS_IN_MEDIUM = 1.0
# With this much of its index imaginary, a wave falls to 1/e in half a wavelength of the medium.
VERY_LOSSY = 0.3


def judge(case: Case, surface: Surface | SurfacePart, frequency: float) -> list[str]:
    """Warnings on the surface's health and its fit to the highest frequency; too coarse a one is refused.
    For a part it is collective, and all ranks get the same."""
    if not case.geometry:
        return list(surface.report.warnings)
    case, surface = modelled(case).expanded, as_part(surface)
    report, name, wavelength = surface.report, name_of(case), SPEED_OF_LIGHT / frequency
    has_file = any(part.file for part in case.geometry)
    span = max(report.size) / wavelength
    body = f"the body is {max(report.size):.4g} m long, {span:.3g} wavelengths at {wording.hertz(frequency)}"
    warnings = [f"{name}: {warning}" for warning in report.warnings]
    if has_file and not SMALLEST_LIKELY_BODY <= span <= LARGEST_LIKELY_BODY:
        warnings.append(f"{name}: {body}; check its units and scale, and the frequency")
    if surface.tiling and isinstance(order := case.basis.order, int):
        wavelengths = wavelength / densest_at_faces(case, surface, frequency)
        words, useless = patching.coarseness(surface.tiling.patches, order, wavelengths, surface.comm)
        if useless:
            units = f". Check the units too: {body}" if has_file else ""
            raise InputError(f"{name}: the mesh is too coarse for {wording.hertz(frequency)}: {words}{units}")
        warnings += [f"{name}: the mesh is coarse for {wording.hertz(frequency)}: {words}"] * bool(words)
    if not surface.tiling and report.longest_edge >= COARSE_EDGE * wavelength:
        comm, mesh = surface.comm, surface.mesh.own.mesh
        sides = longest(measure(mesh)[0])
        coarse = comm.sum(int((sides >= COARSE_EDGE * wavelength).sum()))
        # An edge that was asked for is a mean, and may leave the longest too long although it is lambda/10.
        asked = [part.edge_metres(wavelength) for part in case.geometry if part.edge or part.shape]
        spread = report.longest_edge / max(asked) if len(asked) == len(case.geometry) else 1
        needed = max(10, math.ceil(spread / COARSE_EDGE + 0.5))
        words = (
            f"its longest edge is {report.longest_edge:.3g} m, {report.longest_edge / wavelength:.3g} "
            f"wavelengths, {place_of_least(comm, -sides, partial(near_face, mesh))}, and {coarse:,} of "
            f"{report.triangles:,} triangles have one over lambda/5. It needs edges of about "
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


def coarse_for_media(
    case: Case, surface: SurfacePart, frequency: float, name: str, coarse: float
) -> list[str]:
    """A warning if triangles have edges of `coarse` wavelengths in a medium; an error from a whole one."""
    comm, mesh, regions = surface.comm, surface.mesh.own.mesh, surface.regions
    assert regions is not None
    edges, wavelength = longest(measure(mesh)[0]), SPEED_OF_LIGHT / frequency
    full = edges * densest_at_faces(case, surface, frequency, thin=False) / wavelength
    if (worst := comm.max(full.max(initial=0))) < coarse:
        return []
    useless = worst >= USELESS_IN_MEDIUM
    share = full if useless else edges * densest_at_faces(case, surface, frequency) / wavelength
    if not (count := comm.sum(int((share >= coarse).sum()))):
        return []

    def material_at(face: int) -> str:
        beside = [regions.materials[max(side[face], 0)] for side in (regions.front, regions.back)]
        return max(beside, key=lambda one: densest_index(case, one, frequency))

    def words_on(face: int) -> str:
        return (
            f"an edge {near_face(mesh, face)} is {edges[face]:.3g} m, {full[face]:.3g} wavelengths in it, "
            f"and {count:,} of {surface.report.triangles:,} triangles are too large. It needs edges of about "
            f"{edges[face] / share[face] / 10:.3g} m"
        )

    material, words = (place_of_least(comm, -share, told) for told in (material_at, words_on))
    words = (
        f'coarse for {material!r} at {wording.hertz(frequency)}: {words}: set that or "lambda/10" as the '
        'edge in [geometry], or kind = "polynomial" in [basis]'
    )
    if not useless:
        return [f"{name}: the mesh is {words}"]
    index = index_of(case, material, frequency)
    if -index.imag >= VERY_LOSSY * abs(index):
        words += '. Waves hardly enter so lossy a material: give it model = "surface", and keep the mesh'
    raise InputError(f"{name}: the mesh is too {words}")


def describe(case: Case, surface: Surface | SurfacePart, frequency: float) -> str:
    """One line on the faces, the wires, ports and loads, and the models that were chosen for materials."""
    words = [_describe_faces(surface, frequency)] if case.geometry else []
    if counts := _antenna_counts(case, surface):
        words.append(
            ", ".join(wording.counted(counts[f"{one}s"], one) for one in _COUNTED if counts[f"{one}s"])
        )
    return "; ".join(words + list(_models(case).values()))


def _models(case: Case) -> dict[str, str]:
    """What was chosen for each material that is not solved as it would be without a choice."""
    found = {}
    for name, material in modelled(case).materials.items():
        if material != case.materials[name]:
            found[name] = f"{name!r} is too thick for an impedance, and so meshed within the size of its body"
            if material.model == "surface":
                error = opaque_error(case.expanded, name)
                found[name] = f"{name!r} is opaque, and so a surface impedance, to about {error:.1g} dB"
            elif case.materials[name].is_medium:
                found[name] = f"{name!r} has too deep a skin for an impedance, and so is solved inside"
    return found


def _describe_faces(surface: Surface | SurfacePart, frequency: float) -> str:
    report, wavelength = surface.report, SPEED_OF_LIGHT / frequency
    box = " x ".join(f"{side:.4g}" for side in report.size)
    body = f"{box} m, {max(report.size) / wavelength:.3g} wavelengths long at {wording.hertz(frequency)}"
    if patches := report.patches:
        count = wording.counted(patches.count, "patch", "patches")
        return f"{count}, {body}, sides up to {patches.longest_side / wavelength:.3g} wavelengths"
    return f"{report.triangles:,} triangles, {body}, mean edge lambda/{wavelength / report.mean_edge:.3g}"


_COUNTED = ("wire", "segment", "port", "load")


def _antenna_counts(case: Case, surface: Surface | SurfacePart) -> dict[str, int]:
    """How many wires, segments, ports and loads there are; empty if there is none of them."""
    case, segments = case.expanded, len(surface.wires.segments) if surface.wires else 0
    counts = (len(case.wire), segments, len(case.port), len(case.loads))
    return {f"{one}s": count for one, count in zip(_COUNTED, counts, strict=True)} if any(counts) else {}


def report_of(case: Case, surface: Surface | SurfacePart) -> dict[str, object]:
    """The `mesh` of summary.json and of `check`."""
    models = {"models": chosen} if (chosen := _models(case)) else {}
    return surface.report.as_dict() | _antenna_counts(case, surface) | models
