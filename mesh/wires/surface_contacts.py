"""Where wires end on a surface or pass through it."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import counted
from ..geometry.measures import near
from ..model.wires import Wires
from .network import at_node, degrees, lengths, named, node_radii, points_at, split
from .search import FaceSearch, dots, least_of_each, norms, units

# A wire is clear of a surface within this many radii of a contact, if it leaves at 15° or more.
CONTACT_REACH = 4.0
# Crossings within this fraction of a radius are one, on faces that share a side or a vertex.
SAME_CROSSING = 1e-3
# A free end within this many radii of metal was probably meant to touch it.
NEAR_MISS = 3.0
# No end is moved onto facets by more than this fraction of its wire's length.
MOST_MOVED = 0.25
# Stretches of a wire that are searched at once, which bounds the memory if it runs close to a surface.
BATCH = 20_000


def find_contacts(wires: Wires, search: FaceSearch, metal: Array) -> tuple[Wires, Array, list[str]]:
    """The network with a node on the surface wherever they meet, those nodes, and warnings."""
    radius = node_radii(wires)
    wires, ends, warnings = _ends_snapped(wires, search, metal)
    segment, t = _close_stretches(wires, search)
    close, close_radius = points_at(wires, segment, t)
    point, face, uv, distance = search.within(close, close_radius * (1 - 1e-6))
    crossed, contacts = _crossed(wires, segment[point], close[point], face, uv, search, ends)
    # A bend or a junction may rest on the surface without crossing it.
    others = np.flatnonzero(_away(crossed.nodes[: len(radius)], radius, crossed.nodes[contacts]))
    crossed, resting = _snapped(crossed, others, radius[others], search, metal)
    contacts = np.union1d(contacts, resting)
    grazing = _away(close[point], close_radius[point], crossed.nodes[contacts])
    if grazing.any():
        worst = point[grazing][distance[grazing].argmin()]
        raise _lying(wires, segment[worst], close[worst])
    _refuse_spans(crossed, contacts, search)
    return crossed, contacts, warnings + _near_misses(crossed, contacts, search, metal)


def _lying(wires: Wires, segment: int, place: Array) -> InputError:
    return InputError(
        f"{named(wires, segment)} lies along a surface or grazes it {near(place)}; keep its axis more than a "
        "radius away, let it meet the surface at 15° or more, or mesh it as a metal strip"
    )


def _away(points: Array, radii: Array, contacts: Array) -> Array:
    return cKDTree(contacts).query(points)[0] > CONTACT_REACH * radii


def _ends_snapped(wires: Wires, search: FaceSearch, metal: Array) -> tuple[Wires, Array, list[str]]:
    """An end that stands on a curved body may be many radii from the flat faces of its mesh."""
    segment, end = np.nonzero(degrees(wires)[wires.segments] == 1)
    ends, others, radius = wires.segments[segment, end], wires.segments[segment, 1 - end], node_radii(wires)
    sag = search.faceting(wires.nodes[ends], units(wires.nodes[others] - wires.nodes[ends]))
    whole = np.bincount(wires.wire, lengths(wires))[wires.wire[segment]]
    reach = np.maximum(radius[ends], np.minimum(sag, MOST_MOVED * whole))
    snapped, ends = _snapped(wires, ends, reach, search, metal)
    shift = norms(snapped.nodes - wires.nodes)
    if not (far := shift > radius).any():
        return snapped, ends, []
    node = int((shift * far).argmax())
    warning = (
        f"moved {counted(int(far.sum()), 'wire end')} onto the flat faces of a curved surface, by up to "
        f"{shift[node]:.3g} m for {at_node(wires, node)} {near(wires.nodes[node])}; a finer mesh moves less"
    )
    return snapped, ends, [warning]


def _snapped(
    wires: Wires, nodes: Array, reach: Array, search: FaceSearch, metal: Array
) -> tuple[Wires, Array]:
    """Move the nodes that are within their reach of the surface onto it: onto metal within a radius, if
    any."""
    point, face, uv, distance = search.within(wires.nodes[nodes], reach * (1 - 1e-6))
    best = least_of_each(point, distance - metal[face] * node_radii(wires)[nodes[point]])
    moved = wires.nodes.copy()
    moved[nodes[point[best]]] = search.at(face[best], uv[best])[0]
    wires = replace(wires, nodes=moved)
    if (flat := lengths(wires) < SAME_CROSSING * wires.radii.min(axis=1)).any():
        segment = int(flat.argmax())
        raise InputError(
            f"{named(wires, segment)} has two points within a radius of the surface "
            f"{near(moved[wires.segments[segment]])}; keep just the one on the surface"
        )
    return wires, nodes[point[best]]


def _close_stretches(wires: Wires, search: FaceSearch) -> tuple[Array, Array]:
    """The segments and the middles t of stretches, under a radius long, that cover all that is within a
    radius of the surface. A stretch is halved until it is that short, or is seen to be clear."""
    length, count = lengths(wires), len(wires.segments)
    waiting, segments, places = [(np.arange(count), np.full(count, 0.5), 0.5)], [], []
    while waiting:
        segment, t, half = waiting.pop()
        points, radius = points_at(wires, segment, t)
        close = search.reaches(points, half * length[segment] + wires.radii[segment].max(axis=1))
        short = 2 * half * length[segment] < radius
        segments.append(segment[close & short])
        places.append(t[close & short])
        # No crossing keeps so many stretches close: the wire lies along the surface, and these will show it.
        if np.bincount(segments[-1], minlength=1).max() > BATCH // 2:
            point = search.within(points, radius * (1 - 1e-6))[0]
            if len(np.unique(point)) > BATCH // 4:
                raise _lying(wires, segment[point[len(point) // 2]], points[point[len(point) // 2]])
        segment = np.repeat(segment[close & ~short], 2)
        t = (t[close & ~short, None] + [-half / 2, half / 2]).ravel()
        waiting += [(segment[i : i + BATCH], t[i : i + BATCH], half / 2) for i in range(0, len(t), BATCH)]
    return np.concatenate(segments), np.concatenate(places)


def _crossed(
    wires: Wires, segment: Array, points: Array, face: Array, uv: Array, search: FaceSearch, snapped: Array
) -> tuple[Wires, Array]:
    """Put a node where each segment goes through the face that is near its point. Gives all contacts so
    far."""
    length, (tail, head) = lengths(wires), wires.nodes[wires.segments[segment].T]
    direction, radius = units(head - tail), wires.radii[segment].min(axis=1)
    uv, miss = search.pierced(face, uv, points, direction)
    places, normals = search.at(face, uv)
    way, slack = dots(places - tail, direction), SAME_CROSSING * radius
    through = (miss < slack) & (np.abs(dots(normals, direction)) > SAME_CROSSING)
    found = np.flatnonzero(through & (way > -slack) & (way < length[segment] + slack))
    found = found[np.lexsort((way[found], segment[found]))]
    found = found[
        (np.diff(segment[found], prepend=-1) != 0) | (np.diff(way[found], prepend=0) > slack[found])
    ]
    nodes, taken, new = wires.nodes.copy(), set(snapped.tolist()), []
    to_end = np.minimum(way, length[segment] - way)
    for i in found[np.argsort(to_end[found], kind="stable")].tolist():
        node = int(wires.segments[segment[i], int(2 * way[i] > length[segment[i]])])
        if node not in taken and to_end[i] < radius[i]:
            nodes[node] = places[i]
            taken.add(node)
        elif node not in taken or norms(nodes[node] - places[i]) > 2 * slack[i]:
            new.append(i)
    wires, added = split(replace(wires, nodes=nodes), segment[new], way[new] / length[segment[new]])
    wires.nodes[added] = places[new]
    return wires, np.append(np.array(sorted(taken), np.int64), added)


def _refuse_spans(wires: Wires, contacts: Array, search: FaceSearch) -> None:
    """A segment from one contact to the next may be too short to have shown that it lies on the surface."""
    spans = np.flatnonzero(np.isin(wires.segments, contacts).all(axis=1))
    middles, radius = points_at(wires, spans, np.full(len(spans), 0.5))
    point, face, uv, _ = search.within(middles, radius * (1 - 1e-6))
    tail, head = wires.nodes[wires.segments[spans[point]].T]
    if (flat := np.abs(dots(search.at(face, uv)[1], units(head - tail))) < 1 / CONTACT_REACH).any():
        raise _lying(wires, spans[point[flat.argmax()]], middles[point[flat.argmax()]])


def _near_misses(wires: Wires, contacts: Array, search: FaceSearch, metal: Array) -> list[str]:
    free = np.setdiff1d(np.flatnonzero(degrees(wires) == 1), contacts)
    point, face, _, _ = search.within(wires.nodes[free], NEAR_MISS * node_radii(wires)[free])
    missed = free[np.unique(point[metal[face]])]
    if not len(missed):
        return []
    return [
        f"found {counted(len(missed), 'free end')} of wire within {NEAR_MISS:g} radii of metal and not "
        f"joined to it, the first of {at_node(wires, missed[0])} {near(wires.nodes[missed[0]])}; to join "
        "one, put it on the surface"
    ]
