"""The [geometry] table."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import model_validator

from ...mesh.io.endings import is_cad
from ...mesh.shapes.registry import SHAPES
from ...mesh.shapes.shape import Dimension, Shape
from . import values
from .table import Table, key, parsed

# The materials that need no definition.
AIR, PEC = "air", "pec"
DEFAULT_EDGE = "lambda/10"
_LENGTH = values.positive(values.metres)


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not values.is_one_line(value):
        raise ValueError(f"must be a name in quotes, not {values.shown(value)}")
    return value


def material_name(value: Any) -> str:
    return value.lower() if _name(value).lower() in (AIR, PEC) else value


def _between(value: Any) -> list[str]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f'must name two materials, as in ["ram", "air"], not {values.shown(value)}')
    return [material_name(name) for name in value]


def _group(value: Any) -> str | dict[str, Any]:
    if not isinstance(value, dict):
        return material_name(value)
    parsers = {"between": _between, "metal": lambda it: it if isinstance(it, bool) else material_name(it)}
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
    parsers = {"material": material_name, "thickness": _LENGTH}
    layers = [values.keys(one, parsers, example) for one in (value if isinstance(value, list) else [value])]
    if any(len(layer) < 2 for layer in layers):
        raise ValueError(f"each needs a material and a thickness, as in {example}")
    return layers or None


def _rotation(value: Any) -> dict[str, float]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table of degrees such as {{ z = 180 }}, not {values.shown(value)}")
    return {values.choice("x", "y", "z")(axis): values.number(degrees) for axis, degrees in value.items()}


def _weld(value: Any) -> float | str:
    return "auto" if isinstance(value, str) and value.strip().lower() == "auto" else _LENGTH(value)


def _shape(value: Any) -> str:
    return values.choice(*SHAPES)(value)


def _sized_by(key: str) -> list[tuple[str, Dimension]]:
    """The names of the shapes that have this dimension, each with its own record of it."""
    return [(name, one) for name, shape in SHAPES.items() for one in shape.dimensions if one.key == key]


def _listed(words: Sequence[str], last: str = "or") -> str:
    return f" {last} ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def shapes_in_words() -> str:
    return _listed([f"`{name}`" + f" ({shape.note})" * bool(shape.note) for name, shape in SHAPES.items()])


def _length_in_words(key: str) -> str:
    shapes = [
        f"the {name}" + (f" ({one.default:g} m unless given)" if one.default else "")
        for name, one in _sized_by(key)
    ]
    return f"The {key} of {_listed(shapes)}."


def _axes(dimension: Dimension) -> str:
    return f"[{', '.join(dimension.axes)}]"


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
    shape: Annotated[str | None, parsed(_shape, True)] = key(None, f"{shapes_in_words()}.")
    diameter: Annotated[float | None, parsed(_LENGTH, True)] = key(None, _length_in_words("diameter"))
    size: Annotated[list[float] | None, parsed(values.vector(_LENGTH, 2, 3), True)] = key(
        None, ", ".join(f"`{_axes(one)}` for the {name}" for name, one in _sized_by("size")) + "."
    )
    length: Annotated[float | None, parsed(_LENGTH, True)] = key(None, _length_in_words("length"))
    graded: Annotated[bool | None, parsed(values.flag, True)] = key(
        None,
        "Make the elements thin toward edges and tips, where the current is singular. Polynomial plates, "
        "boxes, cylinders, cones, ogives, corner reflectors and almonds are graded unless this is `false`. "
        "With RWG only the plate can be, and it is by default if it is under lambda/10 long.",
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
    material: Annotated[str | None, parsed(material_name, True)] = key(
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

    unite: Annotated[bool, parsed(values.flag)] = key(
        True,
        "Whether a body that crosses, touches or nearly meets itself or others is made "
        "[one surface](uniting.md) with them. With `false`, it is left as it is.",
    )
    weld: Annotated[float | str, parsed(_weld)] = key(
        "auto",
        "The widest gap that uniting closes: a length after scaling, or `auto` for what is under both "
        "lambda/500 and 5 % of the faces beside it, and for a tapering hole up to lambda/25 wide.",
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
            raise ValueError(f"give either a file or a shape ({', '.join(SHAPES)})")
        if self.file is not None and self.units is None:
            raise ValueError(
                f'a file needs units, one of {", ".join(values.METRES)}: add units = "m" or such'
            )
        called = self.record.with_article if self.shape else "a file"
        allowed = self.record.keys if self.shape else ("units", "groups")
        sizes = dict.fromkeys(one.key for shape in SHAPES.values() for one in shape.dimensions)
        for name in (*sizes, "graded", "units", "groups", "layers"):
            if getattr(self, name) and name not in allowed:
                raise ValueError(f"{called} takes no {name}; it takes {_listed(allowed, 'and')}")
        for one in self.record.dimensions if self.shape else ():
            if (value := getattr(self, one.key)) is None and one.default is None:
                raise ValueError(f"{called} needs its {one.key}")
            if one.axes and len(value) != len(one.axes):
                forms = [f"{_axes(other)} for a {name}" for name, other in _sized_by(one.key)]
                raise ValueError(f"{one.key} is {_listed(forms, 'and')}")
        if self.shape and (fault := self.record.fault_in(**self.dimensions)):
            raise ValueError(fault)
        return self

    @property
    def record(self) -> Shape:
        """That of its shape. A file has none."""
        return SHAPES[str(self.shape)]

    @property
    def is_sheet(self) -> bool:
        """Whether it is a shape without an inside."""
        return self.shape is not None and self.record.sheet

    @property
    def is_block(self) -> bool:
        """Whether it is a box or a plate."""
        return self.shape is not None and self.record.block

    @property
    def is_round(self) -> bool:
        """Whether it is a sphere or a hemisphere."""
        return self.shape is not None and self.record.hemispheres > 0

    @property
    def has_gradable_triangles(self) -> bool:
        """Whether it is a shape that can be graded for RWG too."""
        return self.shape is not None and self.record.build_graded_triangles is not None

    @property
    def is_generated(self) -> bool:
        """Whether it is a shape or CAD, whose elements are the solver's to choose."""
        return self.file is None or is_cad(self.file)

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
        """The keys that size a shape, with their values."""
        return {one.key: getattr(self, one.key) or one.default for one in self.record.dimensions}

    @property
    def lengths(self) -> list[float]:
        """All the numbers among those values."""
        found: list[float] = []
        for value in self.dimensions.values():
            found += value if isinstance(value, list) else [value]
        return found

    @property
    def extent(self) -> float:
        """A shape's greatest dimension, before scaling."""
        return max(self.lengths)

    def edge_metres(self, wavelength: float) -> float:
        """The edge asked for, or RWG's default one, at this wavelength."""
        edge = self.edge or DEFAULT_EDGE
        return wavelength / float(edge.split("/")[1]) if isinstance(edge, str) else edge
