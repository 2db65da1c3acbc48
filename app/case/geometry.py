"""The [geometry] table."""

from typing import Annotated, Any, Self

from pydantic import model_validator

from . import values
from .table import Table, key, parsed

# The materials that need no definition.
AIR, PEC = "air", "pec"
DEFAULT_EDGE = "lambda/10"
# The keys of each built-in shape. The first sizes it, and is required unless it has a default length.
SHAPE_KEYS = {
    "sphere": ("diameter", "layers"),
    "hemisphere": ("diameter",),
    "plate": ("size", "graded"),
    "box": ("size", "graded", "layers"),
    "almond": ("length", "graded"),
    "ship": ("length", "graded"),
    "airframe": ("length",),
}
# Repeated from the mesh layer, which is slow to import for reading a case.
CAD_ENDINGS, SHIP_LENGTH = (".step", ".stp", ".iges", ".igs"), 167.0
DEFAULT_LENGTHS = {"ship": SHIP_LENGTH, "airframe": 55.0}
_LENGTH = values.positive(values.metres)


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError(f"must be a name in quotes, not {values.shown(value)}")
    return value


def _material(value: Any) -> str:
    return value.lower() if _name(value).lower() in (AIR, PEC) else value


def _between(value: Any) -> list[str]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f'must name two materials, as in ["ram", "air"], not {values.shown(value)}')
    return [_material(name) for name in value]


def _group(value: Any) -> str | dict[str, Any]:
    if not isinstance(value, dict):
        return _material(value)
    parsers = {"between": _between, "metal": lambda it: it if isinstance(it, bool) else _material(it)}
    group = values.keys(value, parsers, "")
    if "between" not in group:
        raise ValueError('needs between = ["one material", "another"], or just the name of a material')
    if len(set(group["between"])) == 1 and not group.get("metal"):
        raise ValueError("has one material on both sides, which only a sheet with metal = true can have")
    return group


def _groups(value: Any) -> dict[str, Any]:
    names = value if isinstance(value, dict) else ()
    return values.keys(value, dict.fromkeys(names, _group), '{ hull = "pec" }')


def _layers(value: Any) -> list[dict[str, Any]] | None:
    example = '{ material = "ram", thickness = "2 mm" }'
    parsers = {"material": _material, "thickness": _LENGTH}
    layers = [values.keys(one, parsers, example) for one in (value if isinstance(value, list) else [value])]
    if any(len(layer) < 2 for layer in layers):
        raise ValueError(f"each needs a material and a thickness, as in {example}")
    return layers or None


def _rotation(value: Any) -> dict[str, float]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table of degrees such as {{ z = 180 }}, not {values.shown(value)}")
    return {values.choice("x", "y", "z")(axis): values.number(degrees) for axis, degrees in value.items()}


class Part(Table):
    """One body: a `file` or a built-in `shape`. It is scaled, then rotated, then translated.

    Write `[[geometry]]` once for each body of several.
    """

    name: Annotated[str | None, parsed(_name, True)] = key(
        None, "A name, by which arrays and messages refer to the body."
    )
    file: Annotated[str | None, parsed(values.path_of("a mesh or CAD file"), True)] = key(
        None, "A mesh, STEP or IGES file, relative to the case file."
    )
    units: Annotated[str | None, parsed(values.choice(*values.METRES), True)] = key(
        None, "The unit of the file's numbers: `m`, `cm`, `mm`, `um`, `in` or `ft`. Required with `file`."
    )
    shape: Annotated[str | None, parsed(values.choice(*SHAPE_KEYS), True)] = key(
        None,
        "`sphere`, `hemisphere` (closed, above z = 0), `plate` (in the plane z = 0), `box`, `almond` (tip "
        "toward +x), `ship` (along x) or `airframe` (nose toward +x).",
    )
    diameter: Annotated[float | None, parsed(_LENGTH, True)] = key(
        None, "The diameter of a sphere or hemisphere."
    )
    size: Annotated[list[float] | None, parsed(values.vector(_LENGTH, 2, 3), True)] = key(
        None, "`[x, y]` for the plate, `[x, y, z]` for the box."
    )
    length: Annotated[float | None, parsed(_LENGTH, True)] = key(
        None, "The length of the almond, the ship (167 m unless given) or the airframe (55 m)."
    )
    graded: Annotated[bool | None, parsed(values.flag, True)] = key(
        None,
        "Make the elements thin toward edges and tips, where the current is singular. Polynomial plates, "
        "boxes and almonds are graded unless this is `false`. With RWG only the plate can be, and it "
        "is by default if it is under lambda/10 long.",
    )
    edge: Annotated[float | str | None, parsed(values.edge, True)] = key(
        None,
        'The size of the elements after scaling: a length, or `"lambda/N"` of the shortest wavelength in '
        "the media that touch the body. It is "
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
    material: Annotated[str | None, parsed(_material, True)] = key(
        None,
        "`pec` (perfect metal), `air`, or a name under `[materials]`. It is `pec` unless given, but once "
        "`groups` names a dielectric, the faces that it leaves out need this key.",
    )
    groups: Annotated[dict[str, Any], parsed(_groups)] = key(
        {},
        'What the named groups of the file are: `hull = "pec"`, `body = "resin"`, '
        '`coat = { between = ["ram", "air"] }` or `ground = { between = ["fr4", "air"], metal = true }`. See '
        "[materials](materials.md).",
    )
    layers: Annotated[list[dict[str, Any]] | None, parsed(_layers, True)] = key(
        None,
        'Layers round a sphere or a box, from the inside out: `[{ material = "ram", thickness = "2 mm" }]`.',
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

    @model_validator(mode="before")
    @classmethod
    def _metal_unless_given(cls, table: Any) -> Any:
        """A file's default is not written down, lest a copy with other groups take it for the user's word."""
        unset = isinstance(table, dict) and table.get("shape") and table.get("material") is None
        return {**table, "material": PEC} if unset else table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.file is None) == (self.shape is None):
            raise ValueError(f"give either a file or a shape ({', '.join(SHAPE_KEYS)})")
        if self.file is not None and self.units is None:
            raise ValueError(
                f'a file needs units, one of {", ".join(values.METRES)}: add units = "m" or such'
            )
        allowed = SHAPE_KEYS[self.shape] if self.shape else ("units", "groups")
        for name in ("diameter", "size", "length", "graded", "units", "groups", "layers"):
            if getattr(self, name) and name not in allowed:
                raise ValueError(
                    f"a {self.shape or 'file'} takes no {name}; it takes {' and '.join(allowed)}"
                )
        if self.shape not in (None, *DEFAULT_LENGTHS) and getattr(self, allowed[0]) is None:
            raise ValueError(f"a {self.shape} needs its {allowed[0]}")
        if self.size is not None and len(self.size) != (2 if self.shape == "plate" else 3):
            raise ValueError("size is [x, y] for a plate and [x, y, z] for a box")
        return self

    @property
    def is_generated(self) -> bool:
        """Whether it is a shape or CAD, whose elements are the solver's to choose."""
        return self.file is None or self.file.lower().endswith(CAD_ENDINGS)

    @property
    def materials(self) -> list[str]:
        """Every material that it names."""
        names = [self.material, *(layer["material"] for layer in self.layers or ())]
        for group in self.groups.values():
            names += [group] if isinstance(group, str) else [*group["between"], group.get("metal")]
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))

    @property
    def is_plain_metal(self) -> bool:
        """Whether it says nothing but that it is perfect metal."""
        return (
            self.material in (None, PEC) and not self.layers and all(g == PEC for g in self.groups.values())
        )

    @property
    def dimensions(self) -> dict[str, Any]:
        """The key that sizes a shape, with its value."""
        name = SHAPE_KEYS[str(self.shape)][0]
        return {name: getattr(self, name) or DEFAULT_LENGTHS[str(self.shape)]}

    @property
    def extent(self) -> float:
        """A shape's greatest dimension, before scaling."""
        (value,) = self.dimensions.values()
        return max(value) if isinstance(value, list) else value

    def edge_metres(self, wavelength: float) -> float:
        """The edge asked for, or RWG's default one, at this wavelength."""
        edge = self.edge or DEFAULT_EDGE
        return wavelength / float(edge.split("/")[1]) if isinstance(edge, str) else edge
