"""How well a mesh suits the media beside it, and a surface impedance the material that it stands for."""

import math

import numpy as np

from ...core import wording
from ...core.constants import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...mesh import Surface
from ...mesh.geometry.measures import longest, measure, near_face
from ..case.case import Case
from ..media import densest_index, index_of, medium_of
from .composite import densest_at_faces

# The integrals stay right up to this edge in wavelengths of the medium, though the currents may not.
USELESS_IN_MEDIUM = 1.0
# With this much of its index imaginary, a wave falls to 1/e in half a wavelength of the medium.
VERY_LOSSY = 0.3
# A conductor acts as a half space if its skin depth is under this share of its thickness.
DEEPEST_SKIN = 0.2
# At grazing incidence a coating's impedance is off by k₀t/εr of η₀; from this much it shows.
MOST_OBLIQUE_ERROR = 0.05


def coarse_for_media(case: Case, surface: Surface, frequency: float, name: str, coarse: float) -> list[str]:
    """A warning if triangles have edges of `coarse` wavelengths in a medium; an error from a whole one."""
    regions, edges = surface.regions, longest(measure(surface.mesh)[0])
    assert regions is not None
    wavelength = SPEED_OF_LIGHT / frequency
    full = edges * densest_at_faces(case, surface, frequency, thin=False) / wavelength
    useless = full.max() >= USELESS_IN_MEDIUM
    share = (
        full
        if useless or full.max() < coarse
        else edges * densest_at_faces(case, surface, frequency) / wavelength
    )
    if share[face := int(share.argmax())] < coarse:
        return []
    beside = [regions.materials[max(side[face], 0)] for side in (regions.front, regions.back)]
    material = max(beside, key=lambda one: densest_index(case, one, frequency))
    words = (
        f"coarse for {material!r} at {wording.hertz(frequency)}: an edge {near_face(surface.mesh, face)} is "
        f"{edges[face]:.3g} m, {full[face]:.3g} wavelengths in it, and {(share >= coarse).sum():,} of "
        f"{len(edges):,} triangles are too large. It needs edges of about "
        f'{edges[face] / share[face] / 10:.3g} m: set that or "lambda/10" as the edge in [geometry], or '
        'kind = "polynomial" in [basis]'
    )
    if not useless:
        return [f"{name}: the mesh is {words}"]
    index = index_of(case, material, frequency)
    if -index.imag >= VERY_LOSSY * abs(index):
        words += ". Waves hardly enter so lossy a material: give it as a surface_impedance, and keep the mesh"
    raise InputError(f"{name}: the mesh is too {words}")


def impedance_warnings(case: Case, surface: Surface) -> list[str]:
    assert surface.regions is not None
    warnings = []
    for name in surface.regions.coatings:
        material = case.materials[name]
        if material.surface_impedance is not None:
            continue
        frequency = float(case.frequencies.max() if material.thickness else case.frequencies.min())
        medium, wavenumber = medium_of(case, name, frequency), 2 * np.pi * frequency / SPEED_OF_LIGHT
        skin = -1 / (wavenumber * medium.index.imag) if medium.index.imag else math.inf
        if material.thickness:
            if wavenumber * min(material.thickness, skin) / abs(medium.eps_r) > MOST_OBLIQUE_ERROR:
                warnings.append(
                    f"materials.{name}: at {wording.hertz(frequency)} the coating is too thick, for so low a "
                    "permittivity, to act as one impedance at all angles; mesh it as a layer instead"
                )
        elif skin > DEEPEST_SKIN * (thinnest := _thinnest(case, surface, name)):
            warnings.append(
                f"materials.{name}: its skin depth at {wording.hertz(frequency)} is {skin:.3g} m, in a body "
                f"of {thinnest:.3g} m, so a surface impedance describes it badly; give it as a complex "
                f'eps_r, "{medium.eps_r:.6g}", to solve for the field inside'
            )
    return warnings


def _thinnest(case: Case, surface: Surface, material: str) -> float:
    shapes = [part for part in case.geometry if part.shape and part.material == material]
    sizes = [part.scale * min(part.size or [part.extent]) for part in shapes]
    return min(sizes or [size for size in surface.report.size if size > 1e-9 * max(surface.report.size)])
