"""The [[array]] table: a lattice of one element, with a taper and steering, and its copies written out."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from . import values
from .antenna import Port, Terminals, Wire, label, phasor
from .geometry import Part, _rotation
from .table import REQUIRED, Table, key, one_of, parsed
from .values import suggestion

MOST_ELEMENTS = 100_000
# Lattice vectors nearer to parallel than this sine are taken for a slip.
_LEAST_SINE = 1e-6


def _names(value: Any) -> list[str]:
    if value == []:
        raise ValueError("must name at least one wire, port, load or body")
    return [label(item) for item in (value if isinstance(value, list) else [value])]


def _each_axis(parse: values.Parser) -> values.Parser:
    """One value for both axes, or a list of two."""
    return lambda value: values.vector(parse, 2)(value if isinstance(value, list) else [value, value])


def _count(value: Any) -> list[int]:
    parse = values.vector(values.between(1, MOST_ELEMENTS, values.whole), 2)
    count = parse(value if isinstance(value, list) else [value, 1])
    if math.prod(count) > MOST_ELEMENTS:
        raise ValueError(f"gives {math.prod(count):,} elements; the limit is {MOST_ELEMENTS:,}")
    return list(count)


def _lattice(value: Any) -> list[list[float]]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"must be two vectors [[x, y, z], [x, y, z]], not {values.shown(value)}")
    first, second = vectors = [values.vector(values.metres, 3)(item) for item in value]
    if math.hypot(*np.cross(first, second)) <= _LEAST_SINE * math.hypot(*first) * math.hypot(*second):
        raise ValueError("the two vectors must not be zero or parallel")
    return vectors


def _level(value: Any) -> float:
    """Side lobes lie below the peak, whichever sign the user writes."""
    if not 14 <= abs(level := values.number(value)) <= 150:
        raise ValueError(f"must be from -14 to -150 dB, not {values.shown(value)}")
    return -abs(level)


class Taper(Table):
    """The amplitudes along each axis of an array. `taper = "uniform"` is short for `{ kind = "uniform" }`."""

    kind: Annotated[str, one_of("uniform", "taylor")] = key("taylor", "`uniform` or `taylor`.")
    side_lobes: Annotated[list[float] | None, parsed(_each_axis(_level), True)] = key(
        None, "Taylor's side-lobe level in dB, such as `-35`, or one for each axis."
    )
    nbar: Annotated[list[int] | None, parsed(_each_axis(values.between(1, 100, values.whole)), True)] = key(
        None,
        "Taylor's n̄, one more than the side lobes held at that level, or one for each axis. Unless given, "
        "it is the least that suits the level: 4 at -30 dB, and 6 at -35 dB.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind == "taylor" and self.side_lobes is None:
            raise ValueError('a Taylor taper needs its level: { kind = "taylor", side_lobes = -35 }')
        if self.kind == "uniform" and (self.side_lobes or self.nbar):
            raise ValueError('a uniform taper takes no side_lobes or nbar; set kind = "taylor"')
        return self

    def along(self, axis: int, count: int) -> Array:
        """The amplitudes of so many elements, of which the largest is 1."""
        if self.side_lobes is None:
            return np.ones(count)
        from scipy.signal.windows import taylor

        level = -self.side_lobes[axis]
        # Below n̄ = 2 A² + 1/2, a larger n̄ would widen the beam, and the side lobes miss their level.
        least = math.ceil(2 * (math.acosh(10 ** (level / 20)) / math.pi) ** 2 + 0.5)
        weights = taylor(count, self.nbar[axis] if self.nbar else least, level, norm=False)
        return np.asarray(weights / np.abs(weights).max())


class Steer(Table):
    """Where the beam points, in the axes of the case. Each port is delayed, so it does at every frequency."""

    theta: Annotated[float, parsed(values.between(-360, 360))] = key(REQUIRED, "Degrees from the +z axis.")
    phi: Annotated[float, parsed(values.between(-720, 720))] = key(0.0, "Degrees from +x toward +y.")

    @property
    def toward(self) -> Array:
        theta, phi = np.radians([self.theta, self.phi])
        return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def _taper(value: Any) -> Any:
    return {"kind": value} if isinstance(value, str) else value


class Lattice(Table):
    """Copies of one element, which is drawn about the origin. The lattice is centred on the origin, then
    rotated with its elements, then moved to `center`. What no array names stays as it is: the platform."""

    name: Annotated[str | None, parsed(label, True)] = key(
        None, "Put before the names of the copies, which are otherwise `feed_1_1`, `feed_1_2` and so on."
    )
    element: Annotated[list[str] | None, parsed(_names, True)] = key(
        None, "The names of the element's wires, ports, loads and bodies. Unless given, all but the bodies."
    )
    count: Annotated[list[int], parsed(_count)] = key(REQUIRED, "`[nx, ny]`, or `nx` for a single row.")
    spacing: Annotated[list[float] | None, parsed(_each_axis(values.positive(values.metres)), True)] = key(
        None, "`[dx, dy]`, or one length for both."
    )
    lattice: Annotated[list[list[float]] | None, parsed(_lattice, True)] = key(
        None, "In place of `spacing`: the steps along a row and between rows, `[[x, y, z], [x, y, z]]`."
    )
    row_offset: Annotated[float, parsed(values.between(-1, 1))] = key(
        0.0, "Every second row is shifted by this share of the step along it: `0.5` for a triangular lattice."
    )
    center: Annotated[list[float], parsed(values.vector(values.metres, 3))] = key(
        [0.0, 0.0, 0.0], "`[x, y, z]` in metres."
    )
    rotate: Annotated[dict[str, float], parsed(_rotation)] = key({}, "Turns in degrees, as in `[geometry]`.")
    taper: Annotated[Taper | None, BeforeValidator(_taper)] = key(
        None, 'A factor on the voltages: `{ kind = "taylor", side_lobes = -35 }`. Uniform unless given.'
    )
    steer: Steer | None = key(None, "`{ theta = 30, phi = 0 }`. The elements are in phase unless given.")

    @model_validator(mode="after")
    def _spacing_or_lattice(self) -> Self:
        if (self.spacing is None) == (self.lattice is None):
            raise ValueError("give either spacing = [dx, dy], or the two vectors of a lattice")
        return self

    @property
    def sites(self) -> Array:
        """[nx ny, 3]: where the elements stand before the rotation and the move. The row varies fastest."""
        steps = np.array(self.lattice) if self.spacing is None else np.diag([*self.spacing, 0.0])[:2]
        column, row = np.indices(self.count).reshape(2, -1)
        places = np.column_stack([column + self.row_offset * (row % 2), row])
        return np.asarray((places - (places.min(axis=0) + places.max(axis=0)) / 2) @ steps)

    @property
    def weights(self) -> Array:
        """[nx ny]: the taper at each site."""
        if self.taper is None:
            return np.ones(math.prod(self.count))
        return np.outer(*(self.taper.along(axis, count) for axis, count in enumerate(self.count))).ravel()

    def names_of(self, original: str) -> list[str]:
        """The names of the copies of something, site by site."""
        stem = f"{self.name}_{original}" if self.name else original
        return [f"{stem}_{i + 1}_{j + 1}" for i in range(self.count[0]) for j in range(self.count[1])]


KINDS = ("geometry", "wire", "port", "load")
MOST_COPIES = 10 * MOST_ELEMENTS
Tables = Mapping[str, Sequence[Any]]


def _members(array: Lattice, kind: str, tables: Tables) -> list[Any]:
    if array.element is None:
        return [] if kind == "geometry" else list(tables[kind])
    return [item for item in tables[kind] if item.name in array.element]


def _platform(arrays: Sequence[Lattice], kind: str, tables: Tables) -> list[Any]:
    copied = {id(item) for array in arrays for item in _members(array, kind, tables)}
    return [item for item in tables[kind] if id(item) not in copied]


def check_arrays(arrays: Sequence[Lattice], tables: Tables) -> None:
    """Raise ValueError unless the arrays can be written out, with a name of its own for each copy."""
    known, copies = [item.name for kind in KINDS for item in tables[kind] if item.name], 0
    for number, array in enumerate(arrays, 1):
        place = f"array[{number}]" if len(arrays) > 1 else "array"
        for name in array.element or ():
            if name not in known:
                hint = suggestion(name, known) if known else "give each of them a name"
                raise ValueError(f"{place}.element: no wire, port, load or body is named {name!r}; {hint}")
        members = [item for kind in KINDS for item in _members(array, kind, tables)]
        if not any(isinstance(item, Wire | Part) for item in members) and not tables["geometry"]:
            raise ValueError(f"{place}: its element has no wire or body; name one in element")
        if not members:
            raise ValueError(f'{place}: its element is empty; name its bodies, as in element = ["patch"]')
        if (array.taper or array.steer) and not _members(array, "port", tables):
            raise ValueError(f"{place}: its element has no port to taper or steer; name one in element")
        for item in members:
            if isinstance(item, Terminals) and item.group is not None:
                raise ValueError(
                    f"{place}: {item.name!r} lies on a group, which all copies of a mesh share; "
                    "place it by line = [[x, y, z], ...] or by at"
                )
        copies += len(members) * math.prod(array.count)
    if copies > MOST_COPIES:
        raise ValueError(f"array: {copies:,} wires, ports, loads and bodies; the limit is {MOST_COPIES:,}")
    for kind in KINDS[1:]:
        names = Counter(item.name for item in tables[kind])
        if max(names.values(), default=1) == 1:
            names = Counter(item.name for item in _platform(arrays, kind, tables))
            for array in arrays:
                names.update(n for item in _members(array, kind, tables) for n in array.names_of(item.name))
        for name in (name for name, count in names.items() if count > 1):
            whom = f"each {kind} and each array" if arrays else "each"
            raise ValueError(f"{kind}: two are named {name!r}; give {whom} a name of its own")


def written_out(arrays: Sequence[Lattice], tables: Tables) -> dict[str, list[Any]]:
    """Each kind of table: the platform's first, and then array by array and site by site."""
    found = {kind: _platform(arrays, kind, tables) for kind in KINDS}
    for array in arrays:
        turn = _matrix(array.rotate)
        offsets = array.sites @ turn.T
        for kind in KINDS:
            copies = [_copies(item, array, turn, offsets) for item in _members(array, kind, tables)]
            found[kind] += [copy for site in zip(*copies, strict=True) for copy in site]
    return found


def _copies(item: Any, array: Lattice, turn: Array, offsets: Array) -> list[Any]:
    changes: dict[str, list[Any]] = {"name": array.names_of(item.name)}
    for name in ("points", "at", "line", "translate"):
        if (points := getattr(item, name, None)) is not None:
            shifts = (offsets + array.center).reshape(-1, *[1] * (np.ndim(points) - 1), 3)
            changes[name] = (np.array(points) @ turn.T + shifts).tolist()
    if isinstance(item, Part) and array.rotate:
        both = _turns(turn @ _matrix(item.rotate)) if item.rotate else array.rotate
        changes["rotate"] = [both] * len(offsets)
    if isinstance(item, Port):
        changes["voltage"] = [phasor(volts) for volts in (complex(item.voltage) * array.weights).tolist()]
        if array.steer:
            changes["delay"] = (item.delay + offsets @ array.steer.toward / SPEED_OF_LIGHT).tolist()
    rows = zip(*changes.values(), strict=True)
    return [item.model_copy(update=dict(zip(changes, row, strict=True))) for row in rows]


def _matrix(rotate: Mapping[str, float]) -> Array:
    from ...mesh import Mesh, place

    return place(Mesh(np.eye(3), np.empty((0, 3), np.int32)), rotate=rotate).vertices.T


def _turns(matrix: Array) -> dict[str, float]:
    """Turns about x, y and z that make this rotation. Rounding keeps right angles exact."""
    from scipy.spatial.transform import Rotation

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles are then not unique, but right
        degrees = Rotation.from_matrix(matrix).as_euler("xyz", degrees=True)
    return dict(zip("xyz", degrees.round(11).tolist(), strict=True))
