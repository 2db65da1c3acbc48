"""The tables that say what to compute: [monostatic], [bistatic] and [near_field]."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ...core.arrays import Array
from . import values
from .table import REQUIRED, Table, key, parsed

_THETA = values.range_of(values.between(-360, 360))
_PHI = values.range_of(values.between(-720, 720))
_COORDINATE = values.range_of(values.metres, values.metres)


def listed(value: Any) -> list[Any]:
    """One table or several."""
    if value == []:
        raise ValueError("must not be empty")
    return value if isinstance(value, list) else [value]


def _points(value: Any) -> list[list[float]]:
    if not isinstance(value, list) or not value:
        raise ValueError(f"must be a list of points [[x, y, z], ...], not {values.shown(value)}")
    return list(map(values.vector(values.metres, 3), value if isinstance(value[0], list) else [value]))


def _grid(*axes: Array) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


class Directions(Table):
    """Every pair of a `theta` and a `phi`."""

    theta: Annotated[Any, parsed(_THETA)] = key(REQUIRED, "Degrees from the +z axis: a range.")
    phi: Annotated[Any, parsed(_PHI)] = key(REQUIRED, "Degrees from +x toward +y: a range.")

    @property
    def thetas(self) -> Array:
        return values.expand(self.theta)

    @property
    def phis(self) -> Array:
        return values.expand(self.phi)

    @property
    def count(self) -> int:
        return len(self.thetas) * len(self.phis)


class Monostatic(Directions):
    """The RCS back toward the radar, which stands at every pair of a `theta` and a `phi` in turn."""


class Bistatic(Directions):
    """The RCS toward every pair of a `theta` and a `phi`, for each incident wave."""

    incident: Annotated[list[Directions], BeforeValidator(listed)] = key(
        REQUIRED, "Where the wave comes from: `{ theta = 90, phi = 0 }`, or a list of such tables."
    )

    @property
    def incidents(self) -> Array:
        """[incident, 2]: theta and phi in degrees."""
        return np.concatenate([_grid(wave.thetas, wave.phis) for wave in self.incident])

    @property
    def incident_count(self) -> int:
        return sum(wave.count for wave in self.incident)


class NearField(Table):
    """The scattered and total E and H for each incident wave of `[bistatic]`, at `points` or on a grid."""

    points: Annotated[list[list[float]] | None, parsed(_points, True)] = key(
        None, "`[[x, y, z], ...]` in metres."
    )
    x: Annotated[Any, parsed(_COORDINATE, True)] = key(None, "The grid's x in metres: a range.")
    y: Annotated[Any, parsed(_COORDINATE, True)] = key(None, "The grid's y: a range.")
    z: Annotated[Any, parsed(_COORDINATE, True)] = key(None, "The grid's z: a range. It varies fastest.")

    @model_validator(mode="after")
    def _points_or_grid(self) -> Self:
        axes = sum(axis is not None for axis in (self.x, self.y, self.z))
        if axes != (3 if self.points is None else 0):
            raise ValueError("give either points, or a grid with all of x, y and z")
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's counts along x, y and z, or the number of points."""
        if self.points is not None:
            return (len(self.points),)
        return tuple(len(values.expand(axis)) for axis in (self.x, self.y, self.z))

    @property
    def positions(self) -> Array:
        """[point, 3] in metres."""
        if self.points is not None:
            return np.array(self.points, float)
        return _grid(*map(values.expand, (self.x, self.y, self.z)))
