"""The [materials] tables."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import model_validator

from . import values
from .geometry import AIR, PEC, Part, material_name
from .table import Table, key, parsed

# From this many S/m, |k/k₀| is over 13 up to 100 GHz, and a wave enters along the normal whatever its angle.
METAL_CONDUCTIVITY = 1000.0
SIGN_CONVENTION = "the time dependence is exp(+jωt), so loss makes the imaginary part negative"
_CONSTANTS = ("eps_r", "mu_r", "loss_tangent", "conductivity", "table")
_LAYER = '{ material = "ram", thickness = "2 mm" }'
_NOT_NEGATIVE = values.between(0, float("inf"))


def _relative(value: Any) -> float | str:
    number = complex(found := values.complex_number(value))
    if number.imag > 0:
        raise ValueError(
            f"{values.shown(value)} has a positive imaginary part, which would be gain: {SIGN_CONVENTION}. "
            f'Write "{values.complex_number(number.conjugate())}"'
        )
    if abs(number) < 1 / values.LARGEST_NUMBER:
        raise ValueError("must not be zero")
    return found


def _impedance(value: Any) -> float | str:
    if complex(found := values.complex_number(value)).real < 0:
        raise ValueError(f"{values.shown(value)} has a negative resistance, which would be gain")
    return found


def _layers(value: Any) -> list[dict[str, Any]]:
    parsers = {"material": material_name, "thickness": values.positive(values.metres)}
    layers = [values.keys(one, parsers, _LAYER) for one in (value if isinstance(value, list) else [value])]
    if not layers or any("material" not in layer for layer in layers):
        raise ValueError(f"needs one layer or more, each with its material, as in [{_LAYER}]")
    return layers


class Material(Table):
    """A material, `[materials.NAME]`. It fills a region, unless it is metal with a
    [surface impedance](materials.md#surface-impedance), a [coating](coatings.md#coatings) or a
    [film](coatings.md#films).
    """

    eps_r: Annotated[float | str | None, parsed(_relative, True)] = key(
        None, 'The relative permittivity, 1 unless given: a number, or `"2.96-0.0963j"` with loss.'
    )
    mu_r: Annotated[float | str | None, parsed(_relative, True)] = key(
        None, "The relative permeability, likewise."
    )
    loss_tangent: Annotated[float | None, parsed(_NOT_NEGATIVE, True)] = key(
        None, "tan δ, which multiplies a real `eps_r` by 1 − j tan δ."
    )
    conductivity: Annotated[float | None, parsed(_NOT_NEGATIVE, True)] = key(
        None, "σ in S/m, which adds −jσ/(ωε₀) to `eps_r`."
    )
    table: Annotated[str | None, parsed(values.path_of("a CSV file"), True)] = key(
        None, "A [CSV file](materials.md#tables) of those values over frequency, relative to the case file."
    )
    thickness: Annotated[float | None, parsed(values.positive(values.metres), True)] = key(
        None, "Makes it a thin coating on perfect metal, or a film if `backing` says so."
    )
    surface_impedance: Annotated[float | str | None, parsed(_impedance, True)] = key(
        None, 'In ohms, such as `"20+35j"`. It takes no other key.'
    )
    sheet_impedance: Annotated[float | str | None, parsed(_impedance, True)] = key(
        None, "In ohms per square, for a film that waves pass through. It needs no other key."
    )
    layers: Annotated[list[dict[str, Any]] | None, parsed(_layers, True)] = key(
        None, f"Makes it a coating or a film of other materials, from the metal outward: `[{_LAYER}]`."
    )
    backing: Annotated[str | None, parsed(values.choice("pec", "none"), True)] = key(
        None, "What lies behind a `thickness` or `layers`: `pec`, as it does unless this is given, or `none`."
    )
    model: Annotated[str | None, parsed(values.choice("auto", "surface", "volume"), True)] = key(
        None,
        "`surface` makes it an impedance, and `volume` solves for the field inside it. With `auto`, the "
        "default, that is [chosen](materials.md#surface-impedance).",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name in type(self).model_fields if getattr(self, name) is not None]
        if not set(given) - {"thickness", "backing", "model"}:
            raise ValueError(
                "give eps_r, mu_r, conductivity, table, layers, sheet_impedance or surface_impedance"
            )
        if self.sheet_impedance is not None and self.backing == "none":
            given.remove("backing")
        for whole in {"surface_impedance", "sheet_impedance"} & set(given):
            if others := [name for name in given if name != whole]:
                raise ValueError(f"{whole} says all there is to say; remove it or {others[0]}")
        if self.layers and (others := [name for name in given if name in (*_CONSTANTS, "thickness")]):
            raise ValueError(f"layers take their values from their own materials; remove them or {others[0]}")
        if "backing" in given and not (self.thickness or self.layers):
            raise ValueError("backing is what lies behind a thickness or layers; give one, or remove it")
        if self.model == "volume" and (self.thickness or self.layers):
            raise ValueError('model = "volume" takes no thickness or layers; make those bodies in [geometry]')
        if self.backing == "none" and self.layers and self.layers != self.layers[::-1]:
            raise ValueError("the layers of a film must be the same from either side; mesh others as bodies")
        if self.loss_tangent and isinstance(self.eps_r, str):
            raise ValueError("loss_tangent and the imaginary part of eps_r both give the loss; keep one")
        return self

    @property
    def is_surface(self) -> bool:
        """Whether an impedance on its faces stands for it, rather than a region that it fills."""
        conducts = (self.conductivity or 0) >= METAL_CONDUCTIVITY and self.model != "volume"
        return conducts or self.model == "surface" or not self.is_medium

    @property
    def is_medium(self) -> bool:
        """Whether it has constants alone, and so could fill a region or a layer."""
        return self.surface_impedance is None and not (self.is_film or self.is_coating)

    @property
    def is_film(self) -> bool:
        return self.sheet_impedance is not None or self.backing == "none"

    @property
    def is_coating(self) -> bool:
        return bool(self.thickness or self.layers) and not self.is_film

    @property
    def materials(self) -> list[str]:
        """Those under [materials] that its layers name."""
        return [layer["material"] for layer in self.layers or () if layer["material"] != AIR]


def is_metal(materials: dict[str, Material], name: str | None) -> bool:
    """Whether a body of this material fills no region. One without a material is perfect metal."""
    return name is None or name == PEC or (name != AIR and materials[name].is_surface)


def check_materials(
    materials: dict[str, Material], parts: Sequence[Part], frequencies: Sequence[float] = ()
) -> None:
    """Raise ValueError unless the bodies' materials are defined, and suit their use. Tables are not read
    here, so that a stored case loads without them: `media.check_tables` holds them to the frequencies."""
    for name in materials:
        if name.strip().lower() in (AIR, PEC):
            raise ValueError(
                f"materials.{name}: {name!r} is built in and cannot be redefined; choose another name"
            )
        for layer in materials[name].layers or ():
            if fault := _fault_in(materials, layer):
                raise ValueError(f"materials.{name}.layers: {layer['material']!r} {fault}")
    for number, part in enumerate(parts, 1):
        try:
            _check_part(materials, part)
        except ValueError as error:
            raise ValueError(f"geometry{f'[{number}]' * (len(parts) > 1)}: {error}") from None


def _fault_in(materials: dict[str, Material], layer: dict[str, Any]) -> str:
    name = layer["material"]
    if name not in (AIR, PEC, *materials):
        return f"is not defined: add [materials.{name}], or {values.suggestion(name, (*materials, AIR))}"
    if name in materials and materials[name].sheet_impedance is not None:
        return "is a sheet, and takes no thickness" * ("thickness" in layer)
    if name == PEC or (name != AIR and not materials[name].is_medium):
        return (
            "cannot be a layer; it must have a sheet_impedance, or constants such as eps_r and no thickness"
        )
    return f"needs a thickness, as in {_LAYER}" * ("thickness" not in layer)


def is_film(materials: dict[str, Material], name: str) -> bool:
    return name in materials and materials[name].is_film


def _check_part(materials: dict[str, Material], part: Part) -> None:
    for name in part.materials:
        if name not in (AIR, PEC, *materials):
            raise ValueError(
                f"the material {name!r} is not defined: add [materials.{name}], or "
                f"{values.suggestion(name, (*materials, PEC, AIR))}"
            )
    if part.is_sheet and not is_metal(materials, part.material):
        raise ValueError(
            f'a {part.shape} has no thickness, so it cannot be of {part.material!r}; use shape = "box" with '
            'size = [x, y, thickness], or give the material a thickness and backing = "none"'
        )
    if part.layers and is_film(materials, str(part.material)):
        raise ValueError(
            f"a body of the film {part.material!r} takes no layers; make those a body of their own"
        )
    for layer in part.layers or ():
        if is_film(materials, layer["material"]):
            raise ValueError(
                f"layers: {layer['material']!r} is a film; make it the material of a body of its own"
            )
        if is_metal(materials, layer["material"]):
            raise ValueError(
                f"layers: {layer['material']!r} is metal or a surface impedance, and would hide all that is "
                "under it; make it the body's material instead"
            )
    for name, group in part.groups.items():
        if isinstance(group, str):
            continue
        metal, solid = group.get("metal"), [is_metal(materials, side) for side in group["between"]]
        if films := [side for side in group["between"] if is_film(materials, side)]:
            raise ValueError(
                f'groups.{name}: the film {films[0]!r} fills no side; give it as metal = "{films[0]}"'
            )
        if any(solid) and is_film(materials, str(metal)):
            raise ValueError(f'groups.{name}: it has metal behind it, so {metal!r} needs backing = "pec"')
        if all(solid):
            raise ValueError(f"groups.{name}: it lies between two metals, where there is no field")
        if any(solid) and metal is False:
            raise ValueError(f"groups.{name}: it has metal on one side, so it cannot have metal = false")
        if isinstance(metal, str) and not is_metal(materials, metal):
            raise ValueError(
                f"groups.{name}: metal = {metal!r} must be true, or name a material with a "
                "surface_impedance, a sheet_impedance, a thickness, or a conductivity of "
                f"{METAL_CONDUCTIVITY:g} S/m or more"
            )
