"""Thin wires as truncated cones, where they meet surfaces, and the gaps that feed or load them."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ...core.arrays import Array


@dataclass(frozen=True)
class FaceSides:
    """Side `sides[i]` of face `faces[i]`. A triangle's side is opposite the corner of that number, and a
    patch's runs from that corner to the next."""

    faces: Array
    sides: Array


@dataclass(frozen=True)
class Foot:
    """Where a `node` of the wires lies on a surface.

    The `rim` runs round the node at about a wire's radius, and its faces lie outside it. The wire's current
    enters them through those sides, in `shares` that sum to one. All those faces have the same two regions,
    and are all metal or all not.
    """

    node: int
    rim: FaceSides
    shares: Array


@dataclass(frozen=True)
class Wires:
    """Segment s runs between the `nodes[segments[s]]` with the `radii[s]` at those ends, in metres. It lies
    in `region[s]` and is part of the wire `names[wire[s]]`. Segments that share a node are joined."""

    nodes: Array
    segments: Array
    radii: Array
    region: Array
    wire: Array
    names: tuple[str, ...]
    feet: tuple[Foot, ...] = ()


@dataclass(frozen=True)
class Gap:
    """A narrow gap, across which a port or a load has its voltage.

    On a wire it lies at end `end` (0 or 1) of a `segment`, and current counts from the segment's start
    toward its end. On metal faces it is a `cut`, and current counts out of those faces through those sides.
    """

    segment: int = -1
    end: int = 0
    cut: FaceSides | None = None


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
