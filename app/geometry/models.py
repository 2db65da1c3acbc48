"""Whether a body is solved through a surface impedance or through the field inside it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ...mom.impedance_error import error_on_sphere
from ...mom.laminates import Coating, Film
from ...mom.media import Medium
from ..case.case import Case
from ..case.geometry import AIR, Part
from ..case.materials import Material
from ..media import check_tables, laminate_of, medium_of, used_materials
from .bodies import MEETS, Body, bounds_in, written_out

# The error in dB up to which an opaque body becomes a surface impedance, and that from which a coating is
# meshed or warned of.
OPAQUE_ERROR, COATING_ERROR = 0.03, 0.2
# A lower index costs too few unknowns to give up the field inside for.
LEAST_OPAQUE_INDEX = 3.0
# A sphere does not show what enters at edges and tips. There, the skin must be under this many wavelengths.
DEEPEST_SKIN_AT_EDGES = 0.01
# Triangles up to so many skins across follow the field inside.
RESOLVED_SKINS = 2.0
# A coating is meshed on a shape of up to this many of its own wavelengths, which is solved in minutes.
LARGEST_MESHED_COATING = 4.0
# With RWG, so is a metal of up to this size times its own |k|.
LARGEST_PENETRATED = 40.0
# A sweep is judged at so many of its frequencies.
JUDGED_FREQUENCIES = 24


def modelled(case: Case) -> Case:
    """The case as it is meshed. Its opaque materials have `model` = "surface", the metals that the field
    enters have "volume", and the coatings that an impedance would get wrong are `layers` within the size of
    their shapes."""
    whole = case.expanded
    free = _left_to_auto(whole)
    if not free or any(part.file and part.is_generated for part in whole.geometry):
        return case
    check_tables(whole)
    materials, geometry = dict(case.materials), case.geometry
    for name in free:
        given = materials[name]
        if not given.is_surface and opaque_error(whole, name) <= OPAQUE_ERROR:
            materials[name] = given.model_copy(update={"model": "surface"})
        elif any(part.file for part in whole.geometry):
            continue
        elif given.is_surface and given.is_medium and _is_penetrated(whole, name):
            materials[name] = given.model_copy(update={"model": "volume"})
        elif given.is_coating and _is_to_be_meshed(whole, name):
            geometry = [
                _with_layers(part, given, name) if part.material == name else part for part in geometry
            ]
            materials[name] = given.model_copy(update={"thickness": None, "backing": None, "model": "volume"})
    if materials == case.materials:
        return case
    kept = {name: getattr(case, name) for name in Case.model_fields}
    return case.model_construct(None, **kept | {"materials": materials, "geometry": geometry})


def judged_frequencies(case: Case) -> list[float]:
    ordered = np.sort(case.frequencies)
    return list(
        np.unique(ordered[np.linspace(0, len(ordered) - 1, JUDGED_FREQUENCIES).round().astype(int)]).tolist()
    )


def _left_to_auto(case: Case) -> list[str]:
    return [name for name in used_materials(case) if case.materials[name].model in (None, "auto")]


def _waves(case: Case, name: str) -> list[tuple[Medium, float]]:
    """A material, and the air's wavenumber, across the sweep."""
    return [
        (medium_of(case, name, one), 2 * np.pi * one / SPEED_OF_LIGHT) for one in judged_frequencies(case)
    ]


def _deepest_skin(case: Case, name: str) -> float:
    """In wavelengths of the air. It is infinite if the material is not dense enough to count as opaque."""
    indices = [medium.index for medium, _ in _waves(case, name)]
    if any(abs(index) < LEAST_OPAQUE_INDEX or not index.imag for index in indices):
        return np.inf
    return max(-1 / (2 * np.pi * index.imag) for index in indices)


def _resolves(body: Body, skin: float) -> bool:
    """Whether a mesh file is fine enough, as it stands, to follow a skin of so many metres. The field inside
    then costs no more, and thin parts may need it."""
    return not body.is_refined and body.mean_edge() < RESOLVED_SKINS * skin


def reads_to_model(case: Case) -> bool:
    """Whether `modelled` may read a mesh file, which only one rank should."""
    whole = case.expanded
    media = (name for name in _left_to_auto(whole) if not whole.materials[name].is_surface)
    skins = (_deepest_skin(whole, name) for name in media)
    return any(part.file for part in whole.geometry) and min(skins, default=np.inf) <= DEEPEST_SKIN_AT_EDGES


def opaque_error(case: Case, name: str) -> float:
    """In dB, if the bodies of a material were a surface impedance. It is that of a sphere as thick as the
    thinnest of them, and infinite if they cannot be."""
    waves, skin = _waves(case, name), _deepest_skin(case, name)
    at_edges = skin > DEEPEST_SKIN_AT_EDGES
    if np.isinf(skin) or (at_edges and any(part.file for part in case.geometry)):
        return np.inf
    if not (bodies := _lone_bodies(case, name)):
        return np.inf
    for body in bodies:
        if body.part.file and (
            body.part.groups or _resolves(body, skin * SPEED_OF_LIGHT / case.frequencies.max())
        ):
            return np.inf
        if at_edges and body.part.record.hemispheres != 2:
            return np.inf
    radius = min(map(_thickness, bodies)) / 2
    return max(error_on_sphere(Coating(medium), wavenumber, radius) for medium, wavenumber in waves)


def _is_penetrated(case: Case, name: str) -> bool:
    """Whether a metal's skin is too deep for an impedance, in bodies that can be meshed for the field inside.
    Flat triangles must follow that field, so with them the bodies must also be few skins across."""
    bodies, wrong = _lone_bodies(case, name), False
    if not bodies or any(body.part.is_sheet or body.part.groups for body in bodies):
        return False
    for frequency in judged_frequencies(case):
        medium, wavenumber = medium_of(case, name, frequency), 2 * np.pi * frequency / SPEED_OF_LIGHT
        size = max(body.part.extent * body.part.scale for body in bodies) * wavenumber * abs(medium.index)
        if not case.polynomial and size > LARGEST_PENETRATED:
            return False
        wrong |= (
            error_on_sphere(Coating(medium), wavenumber, min(map(_thickness, bodies)) / 2) > COATING_ERROR
        )
    return wrong


def _is_to_be_meshed(case: Case, name: str) -> bool:
    bodies, wrong = _lone_bodies(case, name), False
    if not bodies or not all(body.part.record.takes_layers for body in bodies):
        return False
    for frequency in judged_frequencies(case):
        coating, wavenumber = laminate_of(case, name, frequency), 2 * np.pi * frequency / SPEED_OF_LIGHT
        if not all(thickness for _, thickness in coating.layers):
            return False
        index = max(1, *(abs(getattr(medium, "index", 1)) for medium, _ in coating.layers))
        for body in bodies:
            size = body.part.extent * body.part.scale * index * frequency / SPEED_OF_LIGHT
            if size > LARGEST_MESHED_COATING or 2 * coating.thickness >= _thickness(body):
                return False
            wrong |= error_on_sphere(coating, wavenumber, _thickness(body) / 2) > COATING_ERROR
    return wrong and not any(case.materials[one].is_surface for one in case.materials[name].materials)


def _with_layers(part: Part, given: Material, name: str) -> Part:
    listed = given.layers or [{"material": name, "thickness": given.thickness}]
    layers = [one | {"thickness": one["thickness"] / part.scale} for one in listed]
    less = 2 * sum(one["thickness"] for one in layers)
    size: dict[str, Any] = {key: np.subtract(value, less).tolist() for key, value in part.dimensions.items()}
    return part.model_copy(update=size | {"material": "pec", "layers": [*layers, *(part.layers or ())]})


def _thickness(body: Body) -> float:
    return float(np.ptp(body.own_bounds(), axis=0).min() * body.part.scale)


def _lone_bodies(case: Case, name: str) -> list[Body]:
    """The bodies of a material, if nothing else lies in or on any of them, and no field inside is asked for.
    Otherwise, or if it is also a layer, there are none."""
    bodies = written_out(case)
    chosen = [body for body in bodies if body.part.material == name]
    layered: tuple[Part | Material, ...] = (*case.geometry, *case.materials.values())
    if any(layer["material"] == name for table in layered for layer in table.layers or ()):
        return []
    corners = np.array([body.corners(body.own_bounds()) for body in bodies])
    owners = np.array([body.owner for body in bodies])
    for body in chosen:
        bounds = bounds_in(body.frame, corners)
        low, high = bounds[np.argmax(owners == body.owner)] + MEETS * _thickness(body) * np.array([[-1], [1]])
        others = np.concatenate([bounds[owners != body.owner], *_asked_boxes(case, body)])
        if ((others[:, 0] <= high) & (others[:, 1] >= low)).all(axis=1).any():
            return []
    return chosen


def _asked_boxes(case: Case, body: Body) -> Iterator[Array]:
    """[n, 2, 3] along a body's axes: boxes round the segments of wires, and the points of near fields and
    gaps. Points outside a round body are left out."""
    for wire in case.wire:
        points = np.array(wire.points) @ body.frame
        yield np.sort(np.stack([points[:-1], points[1:]], axis=1), axis=1)
    points = case.near_field.positions if case.near_field else np.empty((0, 3))
    if body.part.is_round:
        radius = (1 + MEETS) * body.part.extent * body.part.scale / 2
        points = points[np.linalg.norm(points - body.part.translate, axis=1) <= radius]
    yield np.stack([points @ body.frame] * 2, axis=1)
    if any(gap.at is None for gap in (*case.port, *case.loads)):
        yield np.array([[[-np.inf] * 3, [np.inf] * 3]])


def has_loops(case: Case) -> bool:
    """Whether a coating or a film may need unknowns for its normal polarisation, at any frequency."""
    case = modelled(case).expanded
    names = used_materials(case)
    hosts = [AIR, *(name for name in names if not case.materials[name].is_surface)]
    for name in (name for name in names if case.materials[name].is_surface):
        for frequency in case.frequencies.tolist():
            laminate, wavenumber = laminate_of(case, name, frequency), 2 * np.pi * frequency / SPEED_OF_LIGHT
            for host in hosts if isinstance(laminate, Film) else hosts[:1]:
                halves = laminate.halves(wavenumber, medium_of(case, host, frequency))
                if not all(half.is_constant for half in halves):
                    return True
    return False
