"""The [geometry] table."""

import os
from typing import Annotated, Any, Self

from pydantic import model_validator

from . import case_values as values
from .case_table import Table, key, parsed

DEFAULT_EDGE = "lambda/10"
# The keys of each built-in shape. The first sizes it, and is required of all but the ship.
SHAPE_KEYS = {
    "sphere": ("diameter",),
    "plate": ("size", "graded"),
    "box": ("size", "graded"),
    "almond": ("length", "graded"),
    "ship": ("length", "graded"),
}
# Repeated from the mesh layer, which is slow to import for reading a case.
CAD_ENDINGS, SHIP_LENGTH = (".step", ".stp", ".iges", ".igs"), 167.0
_LENGTH = values.positive(values.metres)


def _path(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"must be the path of a mesh or CAD file, not {values.shown(value)}")
    return os.path.abspath(os.path.expanduser(value))


def _material(value: Any) -> str:
    if not isinstance(value, str) or value.lower() != "pec":
        raise ValueError(f'{values.shown(value)} is not supported: the only material is "pec", perfect metal')
    return "pec"


def _groups(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError(f'must be a table such as {{ hull = "pec" }}, not {values.shown(value)}')
    return {name: _material(material) for name, material in value.items()}


def _rotation(value: Any) -> dict[str, float]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table of degrees such as {{ z = 180 }}, not {values.shown(value)}")
    return {values.choice("x", "y", "z")(axis): values.number(degrees) for axis, degrees in value.items()}


class Part(Table):
    """One body: a `file` or a built-in `shape`. It is scaled, then rotated, then translated.

    Write `[[geometry]]` once for each body of several.
    """

    file: Annotated[str | None, parsed(_path, True)] = key(
        None, "A mesh, STEP or IGES file, relative to the case file."
    )
    units: Annotated[str | None, parsed(values.choice(*values.METRES), True)] = key(
        None, "The unit of the file's numbers: `m`, `cm`, `mm`, `um`, `in` or `ft`. Required with `file`."
    )
    shape: Annotated[str | None, parsed(values.choice(*SHAPE_KEYS), True)] = key(
        None, "`sphere`, `plate` (in the plane z = 0), `box`, `almond` (tip toward +x) or `ship` (along x)."
    )
    diameter: Annotated[float | None, parsed(_LENGTH, True)] = key(None, "The sphere's diameter, a length.")
    size: Annotated[list[float] | None, parsed(values.vector(_LENGTH, 2, 3), True)] = key(
        None, "`[x, y]` for the plate, `[x, y, z]` for the box."
    )
    length: Annotated[float | None, parsed(_LENGTH, True)] = key(
        None, "The length of the almond, or of the ship (167 m unless given)."
    )
    graded: Annotated[bool | None, parsed(values.flag, True)] = key(
        None,
        "Make the elements thin toward edges and tips, where the current is singular. Polynomial plates, "
        "boxes and almonds are graded unless this is `false`. With RWG only the plate can be.",
    )
    edge: Annotated[float | str | None, parsed(values.edge, True)] = key(
        None,
        'The size of the elements after scaling: a length, or `"lambda/N"` at the highest frequency. It is '
        "the mean edge of triangles for RWG, and the longest side of patches. Shapes and CAD default to "
        '`"lambda/10"` for RWG and to about a wavelength for patches, or what suits `order`; small shapes '
        "take less. A mesh file is refined to it, and is otherwise left as it is.",
    )
    scale: Annotated[float, parsed(values.positive(values.number))] = key(1.0, "A factor on all lengths.")
    rotate: Annotated[dict[str, float], parsed(_rotation)] = key(
        {}, "Right-handed turns in degrees about the fixed axes, in the order written: `{ z = 180, x = 5 }`."
    )
    translate: Annotated[list[float], parsed(values.vector(values.metres, 3))] = key(
        [0.0, 0.0, 0.0], "A shift `[x, y, z]` in metres."
    )
    material: Annotated[str, parsed(_material)] = key("pec", "`pec`, perfect metal.")
    groups: Annotated[dict[str, str], parsed(_groups)] = key(
        {}, 'The material of named groups of the file, such as `hull = "pec"`. The names are checked.'
    )
    elements: Annotated[str | None, parsed(values.choice("triangles", "quads"), True)] = key(
        None,
        "`triangles` or `quads`. Polynomial shapes and CAD default to `quads`, and a mesh file to what it "
        "holds. RWG splits each quadrilateral in two.",
    )
    curved: Annotated[bool | None, parsed(values.flag, True)] = key(
        None,
        "Whether patches follow a curved shape, CAD surface or higher-order element. They do unless this is "
        "`false`. RWG's triangles are flat.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.file is None) == (self.shape is None):
            raise ValueError(f"give either a file or a shape ({', '.join(SHAPE_KEYS)})")
        if self.file is not None and self.units is None:
            raise ValueError(
                f'a file needs units, one of {", ".join(values.METRES)}: add units = "m" or such'
            )
        allowed = SHAPE_KEYS[self.shape] if self.shape else ("units", "groups")
        for name in ("diameter", "size", "length", "graded", "units", "groups"):
            if getattr(self, name) and name not in allowed:
                raise ValueError(
                    f"a {self.shape or 'file'} takes no {name}; it takes {' and '.join(allowed)}"
                )
        if self.shape not in (None, "ship") and getattr(self, allowed[0]) is None:
            raise ValueError(f"a {self.shape} needs its {allowed[0]}")
        if self.size is not None and len(self.size) != (2 if self.shape == "plate" else 3):
            raise ValueError("size is [x, y] for a plate and [x, y, z] for a box")
        return self

    @property
    def is_generated(self) -> bool:
        """Whether it is a shape or CAD, whose elements are the solver's to choose."""
        return self.file is None or self.file.lower().endswith(CAD_ENDINGS)

    @property
    def dimensions(self) -> dict[str, Any]:
        """The key that sizes a shape, with its value."""
        name = SHAPE_KEYS[str(self.shape)][0]
        return {name: getattr(self, name) or SHIP_LENGTH}

    @property
    def extent(self) -> float:
        """A shape's greatest dimension, before scaling."""
        (value,) = self.dimensions.values()
        return max(value) if isinstance(value, list) else value

    def edge_metres(self, wavelength: float) -> float:
        """The edge asked for, or RWG's default one, at this wavelength."""
        edge = self.edge or DEFAULT_EDGE
        return wavelength / float(edge.split("/")[1]) if isinstance(edge, str) else edge
