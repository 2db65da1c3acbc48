"""The [[array]] table: a lattice of one element, with a taper and steering."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ..core.arrays import Array
from . import case_values as values
from .case_antenna import label
from .case_geometry import _rotation
from .case_table import REQUIRED, Table, key, one_of, parsed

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
