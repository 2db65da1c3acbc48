"""Warnings on coatings, films and conductors that their impedances describe badly."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ...mesh.curved.sides import measure_sides
from ...mesh.distributed.part import SurfacePart
from ...mesh.distributed.routes import Lookup, union
from ...mesh.geometry.measures import measure
from ...mom.composite.dof_map import FILM_ORDERS
from ...mom.impedance_error import error_on_sphere
from ...mom.laminates import Coating, Film
from ...mom.polynomial.rules import ORDERS_BEYOND, ORDERS_PER_WAVELENGTH
from ..case.case import Case
from ..media import laminate_of, medium_of
from .models import COATING_ERROR, judged_frequencies

# A conductor acts as a half space if its skin depth is under this share of its thickness.
DEEPEST_SKIN = 0.2
# Side lobes are weak, and are warned of only from this many dB.
SIDE_LOBE_ERROR = 0.5
_DECIBELS = 20 / math.log(10)


def impedance_warnings(case: Case, surface: SurfacePart) -> list[str]:
    """For the case as it is modelled. Collective."""
    regions, comm = surface.regions, surface.comm
    assert regions is not None
    areas = surface.tiling.patches.areas() if surface.tiling else measure(surface.mesh.own.mesh)[1]
    warnings = []
    for number, name in enumerate(regions.coatings):
        material, own, found = case.materials[name], regions.coating == number, list[str]()
        if material.is_film:
            found += _on_film(case, name, surface, own, areas)
        elif material.is_coating:
            area, open_area = comm.sum([areas[own].sum(), areas[own & (regions.back >= 0)].sum()]).tolist()
            found += _on_coating(case, name, area, open_area)
        elif material.surface_impedance is None:
            found += _on_conductor(case, name, _thinnest(case, surface, name))
        warnings += [f"materials.{name}: {words}" for words in found]
    return warnings


def _wavenumber(frequency: float) -> float:
    return 2 * np.pi * frequency / SPEED_OF_LIGHT


def _about(error: float, frequency: float) -> str:
    size = f"about {error:.2g} dB" if math.isfinite(error) else "many dB"
    return f"at {wording.hertz(frequency)} the error may be {size}"


def _on_coating(case: Case, name: str, area: float, open_area: float) -> Iterator[str]:
    if open_area and case.materials[name].backing is None:
        yield (
            "it lies on an open sheet, and its thickness makes it a coating with metal behind it, so nothing "
            'passes through. Set backing = "none" for a film, or backing = "pec" if the metal is meant'
        )
    radius = math.sqrt((area + open_area) / (4 * np.pi))
    error, frequency = max(
        (error_on_sphere(laminate_of(case, name, one), _wavenumber(one), radius), one)
        for one in judged_frequencies(case)
    )
    if error > COATING_ERROR:
        yield (
            f"the coating is too thick to act as an impedance on this body: {_about(error, frequency)}. "
            "Mesh it instead, as the layers of a sphere or a box, or as a body of its own"
        )


def _on_film(case: Case, name: str, surface: SurfacePart, own: Array, areas: Array) -> Iterator[str]:
    """`own` marks its faces."""
    regions, comm = surface.regions, surface.comm
    assert regions is not None
    places = union(comm, (2 * regions.front + (regions.front != regions.back))[own]).tolist()
    rim, thick, wide = _Rim.of(surface, own, areas), [], []
    for frequency in judged_frequencies(case):
        film, wavenumber = laminate_of(case, name, frequency), _wavenumber(frequency)
        assert isinstance(film, Film)
        for region, on_interface in (divmod(place, 2) for place in places):
            host = medium_of(case, regions.materials[region], frequency)
            thick.append((_DECIBELS * film.error(wavenumber, host, bool(on_interface)), frequency))
            lost = rim.lost_phase(case, wavenumber * abs(host.index))
            wide.append((_DECIBELS * lost * film.transmission(wavenumber, host), frequency))
    if max(thick)[0] > COATING_ERROR:
        yield (
            f"the film is too thick to act as a sheet: {_about(*max(thick))}. Mesh it instead, as a box or "
            "another closed body of a material with no thickness"
        )
    if max(wide)[0] > SIDE_LOBE_ERROR:
        yield (
            f"the faces at the film's rim are too wide for its side lobes: {_about(*max(wide))}. Use narrow "
            'faces there, or kind = "polynomial" in [basis] with a higher order'
        )


class _Rim(NamedTuple):
    """The mean `width` of the faces at a film's free rim. The current across the rim must fall to zero
    within them, though on a clear film it hardly does."""

    width: float
    patched: bool

    @classmethod
    def of(cls, surface: SurfacePart, own: Array, areas: Array) -> "_Rim":
        tiling, edges = surface.tiling, surface.edges()
        sides = measure_sides(tiling.patches)[0] if tiling else measure(surface.mesh.own.mesh)[0]
        free = edges.sides[np.repeat(edges.counts == 1, edges.counts)] // surface.corners.shape[1]
        faces = Lookup.of(surface.comm, surface.face_bounds, free)
        doubled = areas * (1 + (tiling.patches.is_triangle if tiling else 1))
        area, length = surface.comm.sum([faces.read(one * own).sum() for one in (doubled, sides.max(axis=1))])
        return cls(float(area / length) if length else 0.0, bool(tiling))

    def lost_phase(self, case: Case, wavenumber: float) -> float:
        """There and back, across the strip that functions of the faces' order leave without current."""
        order = case.basis.order if self.patched else 1
        if isinstance(order, str):
            automatic = ORDERS_PER_WAVELENGTH * self.width * wavenumber / (2 * np.pi) + ORDERS_BEYOND
            order = math.ceil(automatic) + FILM_ORDERS
        return 2 * wavenumber * self.width / (order + case.basis.extra + 1) ** 2


def _on_conductor(case: Case, name: str, thinnest: float) -> Iterator[str]:
    frequency = float(case.frequencies.min())
    medium, wavenumber = medium_of(case, name, frequency), _wavenumber(frequency)
    skin = -1 / (wavenumber * medium.index.imag) if medium.index.imag else math.inf
    if skin > DEEPEST_SKIN * thinnest:
        error = error_on_sphere(Coating(medium), wavenumber, thinnest / 2)
        yield (
            f"its skin depth is {skin:.3g} m, in a body of {thinnest:.3g} m, so a surface impedance "
            f'describes it badly: {_about(error, frequency)}. Set model = "volume" to solve inside it'
        )


def _thinnest(case: Case, surface: SurfacePart, material: str) -> float:
    shapes = [part for part in case.geometry if part.shape and part.material == material]
    sizes = [part.scale * min(part.lengths) for part in shapes]
    return min(sizes or [size for size in surface.report.size if size > 1e-9 * max(surface.report.size)])
