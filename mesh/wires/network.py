"""Wires as a network of truncated cones: making it from polylines, measuring it and splitting it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array, offsets, ranges
from ...core.errors import InputError
from ...core.wording import counted
from ..geometry.measures import near
from ..model.wires import Wires, WireSpec
from ..repair.prepare import MAX_COORDINATE
from .search import norms

# Points within this fraction of a radius are one point.
SAME_POINT = 0.25
# The thin-wire kernel is poor on segments under this many radii long, so even splitting stops there.
SHORTEST_RADII = 2.0
# More segments than this come from wrong units.
MAX_SEGMENTS = 20_000_000


def coordinates(values: ArrayLike, what: str, single: bool = False) -> Array:
    """Two or more points [n, 3] as a user gave them, or a `single` one [3]."""
    try:
        points = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        points = np.empty(0)
    fits = points.shape == (3,) if single else points.shape[1:] == (3,) and len(points) > 1
    if not fits or not (np.abs(points) < MAX_COORDINATE).all():
        wanted = "one point" if single else "two or more points"
        raise InputError(f"{what} must be {wanted} [x, y, z] of finite numbers")
    return points


def from_polylines(specs: Sequence[WireSpec]) -> Wires:
    """The segments of all wires in order, in the air, and not yet joined."""
    lines = [coordinates(spec.points, f"wire {spec.name!r}: its points") for spec in specs]
    radius = np.concatenate([_radii(spec, len(line)) for spec, line in zip(specs, lines, strict=True)])
    counts = np.array([len(line) for line in lines])
    segments = ranges(offsets(counts)[:-1], counts - 1)[:, None] + np.arange(2)
    wire, names = np.repeat(np.arange(len(specs)), counts - 1), tuple(spec.name for spec in specs)
    wires = Wires(np.concatenate(lines), segments, radius[segments], np.zeros_like(wire), wire, names)
    if (short := lengths(wires) <= SAME_POINT * wires.radii.min(axis=1)).any():
        segment = int(short.argmax())
        length = lengths(wires)[segment]
        raise InputError(
            f"{named(wires, segment)} is too thick for its piece {middle(wires, segment)}, which is "
            f"{length:.3g} m long and {wires.radii[segment].min():.3g} m in radius; use fewer points or a "
            "smaller radius"
            if length
            else f"{named(wires, segment)} has a piece of no length {middle(wires, segment)}; remove the "
            "repeated point"
        )
    return wires


def _radii(spec: WireSpec, count: int) -> Array:
    try:
        radii = np.array(spec.radius, float)
    except (TypeError, ValueError, OverflowError):
        radii = np.array(np.nan)
    if radii.shape not in ((), (1,), (count,)):
        raise InputError(
            f"wire {spec.name!r} has {counted(count, 'point')} and {radii.size} radii; give one radius, or "
            "one for each point"
        )
    if not ((radii > 0) & (radii < MAX_COORDINATE)).all():
        raise InputError(
            f"wire {spec.name!r}: a radius must be a finite number above zero, not {spec.radius!r}"
        )
    return np.broadcast_to(radii, count)


def named(wires: Wires, segment: int) -> str:
    return f"wire {wires.names[wires.wire[segment]]!r}"


def middle(wires: Wires, segment: int) -> str:
    """The words for the place of a segment."""
    return near(wires.nodes[wires.segments[segment]])


def at_node(wires: Wires, node: int) -> str:
    """The words for the first wire at a node."""
    return named(wires, int((wires.segments == node).any(axis=1).argmax()))


def lengths(wires: Wires) -> Array:
    return norms(wires.nodes[wires.segments[:, 1]] - wires.nodes[wires.segments[:, 0]])


def degrees(wires: Wires) -> Array:
    """How many segments meet at each node."""
    return np.bincount(wires.segments.ravel(), minlength=len(wires.nodes))


def node_radii(wires: Wires) -> Array:
    """The greatest radius at each node."""
    radii = np.zeros(len(wires.nodes))
    np.maximum.at(radii, wires.segments, wires.radii)
    return radii


def points_at(wires: Wires, segment: Array, t: Array) -> tuple[Array, Array]:
    """The points at fractions t of the way along segments, and the radii there."""
    tail, head = wires.nodes[wires.segments[segment].T]
    first, last = wires.radii[segment].T
    return tail + t[:, None] * (head - tail), first + t * (last - first)


def split(wires: Wires, segment: Array, t: Array) -> tuple[Wires, Array]:
    """The network with a new node at each of these distinct places, and those nodes. Old nodes keep their
    numbers, and segments their order and sense."""
    count, (points, radii) = len(wires.segments), points_at(wires, segment, t)
    nodes = len(wires.nodes) + np.arange(len(segment))
    parent = np.append(np.arange(count), segment)
    order = np.lexsort((np.append(np.full(count, -1.0), t), parent))
    parent = parent[order]
    last = np.diff(parent, append=count) != 0

    def paired(old: Array, new: Array) -> Array:
        starts = np.append(old[:, 0], new)[order]
        return np.column_stack((starts, np.where(last, old[parent, 1], np.roll(starts, -1))))

    return replace(
        wires,
        nodes=np.vstack((wires.nodes, points)),
        segments=paired(wires.segments, nodes),
        radii=paired(wires.radii, radii),
        region=wires.region[parent],
        wire=wires.wire[parent],
    ), nodes


def nodes_at(wires: Wires, segment: Array, t: Array) -> tuple[Wires, Array]:
    """The network with a node at each of these places, and those nodes. One within a radius serves."""
    reach = points_at(wires, segment, t)[1] / lengths(wires)[segment]
    nodes = wires.segments[segment, (t > 0.5).astype(int)]
    inner = np.flatnonzero(np.minimum(t, 1 - t) > reach)
    new: list[int] = []
    for i in inner[np.lexsort((t[inner], segment[inner]))].tolist():
        if not new or segment[i] != segment[new[-1]] or t[i] - t[new[-1]] > reach[i]:
            new.append(i)
        nodes[i] = len(wires.nodes) + len(new) - 1
    return split(wires, segment[new], t[new])[0], nodes


def divided(wires: Wires, longest: Array) -> Wires:
    """The network with each segment in equal parts of at most its `longest`, as far as its radius allows."""
    length = lengths(wires)
    most = np.floor(length / (SHORTEST_RADII * wires.radii.max(axis=1)))
    parts = np.maximum(np.minimum(np.ceil(length / longest * (1 - 1e-9)), most), 1)
    if parts.sum() > MAX_SEGMENTS:
        worst = int(parts.argmax())
        raise InputError(
            f"the wires need over {MAX_SEGMENTS:,} segments: {named(wires, worst)} has a piece "
            f"{length[worst]:.3g} m long, to be cut into lengths of {longest[worst]:.3g} m; check the units "
            "and the frequency"
        )
    cuts = parts.astype(np.int64) - 1
    segment = np.repeat(np.arange(len(cuts)), cuts)
    return split(wires, segment, ranges(np.ones_like(cuts), cuts) / parts[segment])[0]
