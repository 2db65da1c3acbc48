"""Wires and gaps as a user gives them, in metres."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class WireSpec:
    """A polyline through `points` [n, 3], with one `radius` or one for each point."""

    name: str
    points: ArrayLike
    radius: ArrayLike


@dataclass(frozen=True)
class GapSpec:
    """The place of a port or a load, which is its `kind` in messages. It has one of: a point `at` which it
    cuts a wire or a mesh edge, a `group` of line elements, and a polyline `line` [n, 3] along mesh edges."""

    name: str
    at: ArrayLike | None = None
    group: str | None = None
    line: ArrayLike | None = None
    kind: str = "port"
