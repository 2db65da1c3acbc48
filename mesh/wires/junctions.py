"""Joining wires whose axes meet, and refusing those that overlap or only touch."""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..geometry.measures import near
from ..geometry.topology import components, edge_keys
from ..model.wires import Wires
from .network import SAME_POINT, lengths, middle, named, nodes_at, points_at
from .search import BoundingSpheres, along, dots, norms

# Wires run into each other at any joint. They may do so while the way round by the joint is under this
# many times the sum of their radii, which it always is if they part at 15° or more.
JOINT_REACH = 8.0


@dataclass(frozen=True)
class Approaches:
    """Places where two `segments` [2, n] touch, at fractions `t` [2, n] along them, with the `radii` [2, n]
    there and the `distance` between their axes."""

    segments: Array
    t: Array
    radii: Array
    distance: Array


def join(wires: Wires) -> Wires:
    """The network with one node wherever axes meet: end to end, end to side, or crossing."""
    found = _approaches(wires)
    meet = found.distance <= SAME_POINT * found.radii.min(axis=0)
    wires, nodes = nodes_at(wires, found.segments[:, meet].ravel(), found.t[:, meet].ravel())
    group = components(len(wires.nodes), *nodes.reshape(2, -1))
    segments = group[wires.segments].astype(np.int64)
    kept = segments[:, 0] != segments[:, 1]
    if len(lost := np.setdiff1d(wires.wire, wires.wire[kept])):
        segment = int((wires.wire == lost[0]).argmax())
        raise InputError(
            f"{named(wires, segment)} lies within another wire {middle(wires, segment)}; remove it, or make "
            "it longer"
        )
    wires = replace(
        wires,
        nodes=wires.nodes[np.unique(group, return_index=True)[1]],
        segments=segments[kept],
        radii=wires.radii[kept],
        region=wires.region[kept],
        wire=wires.wire[kept],
    )
    _refuse_overlaps(wires)
    _refuse_touches(wires)
    return wires


def _approaches(wires: Wires) -> Approaches:
    """Two segments are nearest at one of their four ends, or where their common normal meets both."""
    ends = wires.nodes[wires.segments]
    centres, reach = ends.mean(axis=1), lengths(wires) / 2 + wires.radii.max(axis=1)
    pairs = np.array(BoundingSpheres(centres, reach).meeting(centres, reach))
    pairs = pairs[:, pairs[0] < pairs[1]]
    (a, b), (c, d) = ends[pairs].transpose(0, 2, 1, 3)
    normal = np.cross(b - a, d - c)
    normal /= np.maximum(dots(normal, normal), 1e-300)[:, None]
    s = dots(np.cross(c - a, d - c), normal).clip(0, 1)
    zero, one = np.zeros(len(s)), np.ones(len(s))
    t = np.hstack(
        [
            (zero, along(a, c, d)[0]),
            (one, along(b, c, d)[0]),
            (along(c, a, b)[0], zero),
            (along(d, a, b)[0], one),
            (s, along(a + s[:, None] * (b - a), c, d)[0]),
        ]
    )
    pairs = np.tile(pairs, 5)
    (here, first), (there, second) = points_at(wires, pairs[0], t[0]), points_at(wires, pairs[1], t[1])
    distance = norms(here - there)
    touch = distance < (first + second) * (1 - 1e-9)
    return Approaches(pairs[:, touch], t[:, touch], np.array([first, second])[:, touch], distance[touch])


def _other(wires: Wires, first: int, second: int) -> str:
    return "itself" if wires.wire[first] == wires.wire[second] else named(wires, second)


def _refuse_overlaps(wires: Wires) -> None:
    """Once joined, wires that overlap have segments between the same two nodes."""
    keys = edge_keys(*wires.segments.T)
    order = np.argsort(keys, kind="stable")
    if len(twice := np.flatnonzero(np.diff(keys[order]) == 0)):
        first, second = order[twice[0] : twice[0] + 2]
        raise InputError(
            f"{named(wires, first)} overlaps {_other(wires, first, second)} {middle(wires, first)}; give "
            "each stretch of wire once"
        )


def _refuse_touches(wires: Wires) -> None:
    found, length = _approaches(wires), lengths(wires)
    limit = JOINT_REACH * found.radii.sum(axis=0)
    nodes = wires.segments[found.segments]
    to_ends = np.stack((found.t, 1 - found.t), axis=2) * length[found.segments][..., None]
    shared = nodes[0][:, :, None] == nodes[1][:, None]
    at_joint = (shared & (to_ends[0][:, :, None] + to_ends[1][:, None] <= limit[:, None, None])).any(
        axis=(1, 2)
    )
    if at_joint.all():
        return
    links: list[list[tuple[float, int]]] = [[] for _ in wires.nodes]
    for (tail, head), step in zip(wires.segments.tolist(), length.tolist(), strict=True):
        links[tail].append((step, head))
        links[head].append((step, tail))
    for i in np.flatnonzero(~at_joint).tolist():
        start, goal = (dict(zip(nodes[k, i].tolist(), to_ends[k, i].tolist(), strict=True)) for k in range(2))
        if not _linked(links, start, goal, limit[i]):
            first, second = found.segments[:, i]
            place = near(points_at(wires, found.segments[:, i], found.t[:, i])[0])
            raise InputError(
                f"{named(wires, first)} touches {_other(wires, first, second)} {place} without a joint "
                f"there: the axes are {found.distance[i]:.3g} m apart, and the radii add up to "
                f"{found.radii[:, i].sum():.3g} m; move them apart, or give them a common point"
            )


def _linked(
    links: list[list[tuple[float, int]]], start: dict[int, float], goal: dict[int, float], limit: float
) -> bool:
    """Whether there is a way within the limit between two places, given by their distances from nodes."""
    front, seen = sorted((way, node) for node, way in start.items()), set()
    while front and front[0][0] <= limit:
        way, node = heapq.heappop(front)
        if way + goal.get(node, np.inf) <= limit:
            return True
        if node not in seen:
            seen.add(node)
            for step, other in links[node]:
                heapq.heappush(front, (way + step, other))
    return False
