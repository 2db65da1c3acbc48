"""The materials of a case at one frequency: media, surface impedances, and the wavelengths in them."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..core import wording
from ..core.arrays import Array
from ..core.comm import Comm
from ..core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from ..core.errors import InputError
from ..core.text import read_bytes
from ..mesh import Surface
from ..mesh.distributed.part import SurfacePart, as_part
from ..mesh.regions.thin_layers import layer_thickness
from ..mom.guided_waves import bulk_index, guided_index, lasting_index
from ..mom.laminates import Coating, Film, Layer
from ..mom.media import Media, Medium
from .case.case import Case
from .case.geometry import AIR, PEC
from .case.material_tables import LARGEST_TABLE_BYTES, read_material_table

# A table's frequencies are rounded: it covers those this share beyond its ends.
TABLE_SLACK = 1e-6
# A layer under this many of its own wavelengths guides only waves that are much longer than those.
THIN_LAYER = 0.25
# Elements resolve this index on any denser body. Little is left when the fields of a layer's faces cancel.
LEAST_PATCH_INDEX, LEAST_RWG_INDEX = 1.5, 3.0
# They also resolve this share of the index of any wave that their integrals follow.
INTEGRATED_SHARE = 0.2
# In metres, a layer that is thinner than any.
LEAST_THICKNESS = 1e-12
# A sweep is meshed for the materials at so many of its frequencies.
JUDGED_MEDIA = 5


def media_at(case: Case, surface: Surface | SurfacePart, frequency: float) -> Media:
    """What fills each region and covers each coated face at a frequency in Hz, as `composite_on` takes it.

    They are in the order of the surface's `regions.materials` and `regions.coatings`.
    """
    if (regions := surface.regions) is None:
        return Media()
    return Media(
        tuple(medium_of(case, name, frequency) for name in regions.materials),
        tuple(impedance_of(case, name, frequency) for name in regions.coatings),
    )


def medium_of(case: Case, material: str, frequency: float) -> Medium:
    eps_r, mu_r = _constants(case, material, np.array([frequency], float))
    return Medium(complex(eps_r[0]), complex(mu_r[0]))


def index_of(case: Case, material: str, frequency: float) -> complex:
    """k / k₀ in a material."""
    return medium_of(case, material, frequency).index


def laminate_of(case: Case, material: str, frequency: float) -> Coating | Film:
    """What a material that fills no region stands for."""
    if material == PEC:
        return Coating()
    given = case.materials[material]

    def layer(material: str, thickness: float = 0.0) -> Layer:
        ohms = None if material == AIR else case.materials[material].sheet_impedance
        return medium_of(case, material, frequency) if ohms is None else complex(ohms), thickness

    if given.is_film or given.is_coating:
        listed = given.layers or [{"material": material, "thickness": given.thickness or 0.0}]
        layers = tuple(layer(**one) for one in listed)
        return Film(layers) if given.is_film else Coating(layers=layers)
    ohms = given.surface_impedance
    return Coating(medium_of(case, material, frequency) if ohms is None else complex(ohms))


def impedance_of(case: Case, material: str, frequency: float) -> complex:
    """In ohms, for a wave along the normal: the surface impedance of a metal, or that of a film in air."""
    return laminate_of(case, material, frequency).ohms(2 * np.pi * frequency / SPEED_OF_LIGHT)


def _constants(case: Case, name: str, frequencies: Array) -> tuple[Array, Array]:
    """εr with all its losses, and μr."""
    found: dict[str, Any] = {"eps_r": 1, "mu_r": 1, "loss_tangent": 0, "conductivity": 0}
    if name != AIR:
        material = case.materials[name]
        given = {key: complex(value) for key in found if (value := getattr(material, key)) is not None}
        columns = _interpolated(name, material.table, frequencies) if material.table else {}
        if twice := given.keys() & columns.keys():
            raise InputError(
                f"materials.{name}: {min(twice)} is both a key and in {material.table}; keep one"
            )
        found |= given | columns
        if np.any(np.imag(found["eps_r"]) * found["loss_tangent"]):
            raise InputError(
                f"materials.{name}: loss_tangent and the imaginary part of eps_r both give the loss; keep one"
            )
    conduction = found["conductivity"] * VACUUM_IMPEDANCE * SPEED_OF_LIGHT / (2 * np.pi * frequencies)
    eps_r = found["eps_r"] - 1j * (np.abs(found["eps_r"]) * found["loss_tangent"] + conduction)
    return eps_r, found["mu_r"] * np.ones(len(frequencies))


def _interpolated(name: str, path: str, frequencies: Array) -> dict[str, Array]:
    columns = dict(read_material_table(path))
    known = columns.pop("frequency")
    outside = (frequencies < known[0] * (1 - TABLE_SLACK)) | (frequencies > known[-1] * (1 + TABLE_SLACK))
    if outside.any():
        raise InputError(
            f"materials.{name}: {wording.hertz(frequencies[outside][0])} is outside the table {path}, which "
            f"runs from {wording.hertz(known[0])} to {wording.hertz(known[-1])}; extend the table, or check "
            "the unit in the name of its frequency column"
        )
    return {key: np.interp(frequencies, known, column) for key, column in columns.items()}


def used_materials(case: Case) -> list[str]:
    """Those under [materials] that a body names."""
    named = {name for part in case.geometry for name in part.materials}
    return [name for name in case.materials if name in named]


def is_lossless(case: Case, frequency: float) -> bool:
    """Whether surely nothing in it takes up power."""
    if np.isfinite(case.wire_conductivities).any() or np.real(case.load_impedances(frequency)).any():
        return False
    media = (medium_of(case, name, frequency) for name in used_materials(case))
    plain = all(case.materials[name].is_medium for name in used_materials(case))
    return plain and not any(np.imag([one.eps_r, one.mu_r]).any() for one in media)


def _materials_read(case: Case) -> list[str]:
    """Those, and the ones that their layers name."""
    used = used_materials(case)
    return list(dict.fromkeys([*used, *(inner for name in used for inner in case.materials[name].materials)]))


def check_tables(case: Case) -> None:
    """Refuse a table in use that cannot be read, or that lacks one of the case's frequencies."""
    for name in _materials_read(case):
        _constants(case, name, case.frequencies)


def tables_everywhere(case: Case, comm: Comm) -> bool:
    """Whether every rank finds the same in the tables that are in use. Collective."""
    digest = hashlib.sha256()
    for path in filter(None, (case.materials[name].table for name in _materials_read(case))):
        with suppress(InputError):
            digest.update(read_bytes(path, LARGEST_TABLE_BYTES))
    return bool(comm.min(int(comm.broadcast(digest.digest()) == digest.digest())))


def identify_materials(case: Case, tables: dict[str, Any]) -> None:
    """Make `case.to_dict()` tell the materials apart by what they are: each table in use by its contents
    rather than its path, and a file of plain metal alike whether or not it says so."""
    used = _materials_read(case)
    for name, material in tables.get("materials", {}).items():
        if (path := material.pop("table", None)) and name in used:
            material["table"] = hashlib.sha256(read_bytes(path, LARGEST_TABLE_BYTES)).hexdigest()
    for part in tables.get("geometry", ()):
        part.setdefault("material", PEC)


def _media_up_to(case: Case, material: str, frequency: float) -> list[tuple[Medium, float]]:
    """The material at `frequency`, at the lower one of the case where its wavelength is shortest, and at a
    few between. Each comes with its frequency."""
    frequencies = np.append(np.sort(case.frequencies[case.frequencies < frequency]), frequency)
    eps_r, mu_r = _constants(case, material, frequencies)
    chosen = {*np.linspace(0, len(frequencies) - 1, JUDGED_MEDIA).round().astype(int).tolist()}
    chosen.add(int((np.abs(eps_r * mu_r) * frequencies**2).argmax()))
    return [(Medium(complex(eps_r[n]), complex(mu_r[n])), float(frequencies[n])) for n in sorted(chosen)]


def densest_index(case: Case, material: str, frequency: float) -> float:
    """The |index| that gives, at `frequency`, the material's shortest wavelength at any of the case's
    frequencies up to that one."""
    return max(abs(medium.index) * own / frequency for medium, own in _media_up_to(case, material, frequency))


def current_index(medium: Medium, frequency: float, thickness: float, patches: bool) -> float:
    """The index of the waves that the currents on a body must follow. The `thickness` is that of a layer with
    air on one side, and infinite for any other body."""
    size, phase = abs(medium.index), 2 * np.pi * frequency / SPEED_OF_LIGHT * thickness
    if size <= (least := LEAST_PATCH_INDEX if patches else LEAST_RWG_INDEX):
        return size
    least = max(least, INTEGRATED_SHARE * (float(lasting_index(medium.index)) if patches else size))
    if patches and np.isfinite(thickness):
        return max(least, guided_index(medium, phase))
    share = min(phase * size / (2 * np.pi * THIN_LAYER), 1)
    return min(max(least, bulk_index(medium)), math.sqrt(least**2 + (size**2 - least**2) * share**2))


def _is_lit_from_near(case: Case, material: str) -> bool:
    """Whether a wire or a gap may lie in or near a body of it. Its waves then count however soon they die."""
    case = case.expanded
    lines = [np.reshape(wire.points, (-1, 3)) for wire in case.wire]
    for gap in (*case.port, *case.loads):
        if gap.group is not None:
            return True
        lines.append(np.reshape(gap.at or gap.line or (), (-1, 3)))
    for part in (part for part in case.geometry if lines and material in part.materials):
        if part.file:
            return True
        ends = np.concatenate([np.stack([line, np.vstack([line[1:], line[-1:]])]) for line in lines], axis=1)
        gaps = (
            np.linalg.norm(ends.mean(axis=0) - part.translate, axis=1)
            - np.linalg.norm(ends[1] - ends[0], axis=1) / 2
        )
        if gaps.min() < part.scale * (part.extent + sum(one["thickness"] for one in part.layers or ())):
            return True
    return False


def _followed(case: Case, material: str, medium: Medium, frequency: float, thickness: float) -> float:
    """The `current_index`, or near a source that of the medium without its losses."""
    if lasting_index(medium.index) < abs(medium.index) and _is_lit_from_near(case, material):
        medium = Medium(abs(medium.eps_r), abs(medium.mu_r))
    return current_index(medium, frequency, thickness, case.polynomial)


def densest_current_index(case: Case, material: str, frequency: float, thickness: float) -> float:
    """As `densest_index`, for the `current_index`."""
    media = _media_up_to(case, material, frequency)
    return max(_followed(case, material, medium, own, thickness) * own / frequency for medium, own in media)


def face_media(case: Case, surface: Surface | SurfacePart, frequency: float) -> tuple[Array, Array | float]:
    """[faces] twice: the index, at least 1, that each face's functions must resolve at this frequency, which
    is the higher `current_index` of its two sides; and the thickness of the thinner layer on those."""

    def index(name: str, thickness: float) -> float:
        return _followed(case, name, medium_of(case, name, frequency), frequency, thickness)

    part = as_part(surface)
    if part.regions is None or not part.regions.materials:
        return np.ones(len(part.corners)), np.inf
    thickness = layer_thickness(part)
    return _face_index(part, index, thickness), thickness.min(axis=0)


def densest_at_faces(
    case: Case, surface: Surface | SurfacePart, frequency: float, thin: bool = True
) -> Array:
    """The index of `face_media`, for the shortest wavelengths at any of the case's frequencies up to this
    one. Unless it is `thin`, they are those of the media themselves."""
    if thin:
        return _face_index(
            surface, lambda name, thickness: densest_current_index(case, name, frequency, thickness)
        )
    return _face_index(surface, lambda name, _: densest_index(case, name, frequency))


def _face_index(
    surface: Surface | SurfacePart, index: Callable[[str, float], float], thickness: Array | None = None
) -> Array:
    """From the index of each material in a layer of some thickness. For a part it is collective."""
    part = as_part(surface)
    if (regions := part.regions) is None:
        return np.ones(len(part.corners))
    sides = np.array([regions.front, regions.back])
    if thickness is None:
        matters = any(index(name, LEAST_THICKNESS) < index(name, np.inf) for name in regions.materials)
        thickness = layer_thickness(part) if matters else np.full(sides.shape, np.inf)
    kinds, kind = np.unique(sides + 1j * np.where(np.isinf(thickness), 0, thickness), return_inverse=True)
    found = [
        index(regions.materials[int(one.real)], one.imag or np.inf) if one.real >= 0 else 1.0 for one in kinds
    ]
    return np.maximum(np.array(found)[kind.reshape(sides.shape)].max(axis=0), 1.0)
