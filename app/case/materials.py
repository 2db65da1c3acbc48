"""The [materials] tables."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import model_validator

from . import values
from .geometry import AIR, PEC, Part
from .table import Table, key, parsed

# From this many S/m, |k/k₀| is over 13 up to 100 GHz, and a wave enters along the normal whatever its angle.
METAL_CONDUCTIVITY = 1000.0
SIGN_CONVENTION = "the time dependence is exp(+jωt), so loss makes the imaginary part negative"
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


class Material(Table):
    """A homogeneous material, `[materials.NAME]`. It fills a region, unless it has a `surface_impedance`, a
    `thickness` or a `conductivity` of 1000 S/m or more: then it is metal with a surface impedance.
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
        None, "Makes it a thin coating on perfect metal, with the surface impedance jη tan kt."
    )
    surface_impedance: Annotated[float | str | None, parsed(_impedance, True)] = key(
        None, 'In ohms, such as `"20+35j"`. It takes no other key.'
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name in type(self).model_fields if getattr(self, name) is not None]
        if not set(given) - {"thickness"}:
            raise ValueError("give eps_r, mu_r, conductivity, table or surface_impedance")
        if self.surface_impedance is not None and len(given) > 1:
            raise ValueError(f"surface_impedance says all there is to say; remove it or {given[0]}")
        if self.loss_tangent and isinstance(self.eps_r, str):
            raise ValueError("loss_tangent and the imaginary part of eps_r both give the loss; keep one")
        return self

    @property
    def is_surface(self) -> bool:
        """Whether it is metal with a surface impedance, rather than what fills a region."""
        given = self.surface_impedance is not None or self.thickness is not None
        return given or (self.conductivity or 0) >= METAL_CONDUCTIVITY


def is_metal(materials: dict[str, Material], name: str | None) -> bool:
    """Whether a body of this material has no field inside. One without a material is perfect metal."""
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
    for number, part in enumerate(parts, 1):
        try:
            _check_part(materials, part)
        except ValueError as error:
            raise ValueError(f"geometry{f'[{number}]' * (len(parts) > 1)}: {error}") from None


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
            "size = [x, y, thickness]"
        )
    for layer in part.layers or ():
        if is_metal(materials, layer["material"]):
            raise ValueError(
                f"layers: {layer['material']!r} is metal or a surface impedance, and would hide all that is "
                "under it; make it the body's material instead"
            )
    for name, group in part.groups.items():
        if isinstance(group, str):
            continue
        metal, solid = group.get("metal"), [is_metal(materials, side) for side in group["between"]]
        if all(solid):
            raise ValueError(f"groups.{name}: it lies between two metals, where there is no field")
        if any(solid) and metal is False:
            raise ValueError(f"groups.{name}: it has metal on one side, so it cannot have metal = false")
        if isinstance(metal, str) and not is_metal(materials, metal):
            raise ValueError(
                f"groups.{name}: metal = {metal!r} must be true, or name a material with a "
                f"surface_impedance, a thickness, or a conductivity of {METAL_CONDUCTIVITY:g} S/m or more"
            )
