"""Placing the gaps of ports and loads, on wires and across metal faces."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..curved.sides import side_uv
from ..geometry.measures import near
from ..model.regions import Regions
from ..model.surface import Mesh, Surface
from ..model.wires import FaceSides, Gap, GapSpec, Wires
from .imprint import STRAYS, EdgePath, faces_along, in_order, sides_of
from .network import coordinates, degrees, lengths, named, nodes_at, points_at
from .search import BoundingSpheres, FaceSearch, along, dots, frames, least_of_each, norms, units
from .split_faces import cut_of

# Where three faces meet, the two that are most nearly in line are the ground, if the next pair's cosine
# is greater by this much.
CLEARLY_STRAIGHTER = 0.05


def gap_label(spec: GapSpec) -> str:
    return f"{spec.kind} {spec.name!r}"


def point_of(spec: GapSpec) -> Array | None:
    """The point that a gap is at, unless it is given as a line."""
    if sum(place is not None for place in (spec.at, spec.group, spec.line)) != 1:
        raise InputError(f"{gap_label(spec)} needs just one of at, group and line, to say where it is")
    return None if spec.at is None else coordinates(spec.at, f"{gap_label(spec)}: at", single=True)


def gap_nodes(wires: Wires, points: dict[int, Array]) -> tuple[Wires, dict[int, int]]:
    """The network with a node for each of the points that is within a wire, and those nodes by the points'
    keys."""
    places, ends = np.reshape(list(points.values()), (-1, 3)), wires.nodes[wires.segments]
    spheres = BoundingSpheres(ends.mean(axis=1), lengths(wires) / 2 + wires.radii.max(axis=1))
    point, segment = spheres.meeting(places, np.zeros(len(places)))
    t, distance = along(places[point], ends[segment, 0], ends[segment, 1])
    best = least_of_each(point, distance / points_at(wires, segment, t)[1])
    best = best[distance[best] <= points_at(wires, segment[best], t[best])[1] * (1 + 1e-9)]
    wires, nodes = nodes_at(wires, segment[best], t[best])
    return wires, dict(zip(np.array(list(points), int)[point[best]].tolist(), nodes.tolist(), strict=True))


def wire_gaps(
    wires: Wires, regions: Regions, specs: Sequence[GapSpec], nodes: dict[int, int]
) -> dict[int, Gap]:
    """The gaps at these nodes, each on the first segment there."""
    first, degree = np.unique(wires.segments, return_index=True)[1], degrees(wires)
    grounded = {foot.node for foot in wires.feet if regions.metal[foot.rim.faces[0]]}
    gaps = {}
    for key, node in nodes.items():
        segment, end = divmod(int(first[node]), 2)
        ways, place = degree[node] + (node in grounded), f"{named(wires, segment)} {near(wires.nodes[node])}"
        if ways == 1:
            raise InputError(
                f"{gap_label(specs[key])} is at a free end of {place}, where no current flows; move it along "
                "the wire, or let the wire end on metal"
            )
        if ways > 2:
            raise InputError(
                f"{gap_label(specs[key])} is at a junction of {place}, where the current has {ways} ways to "
                "go; move it two radii or more along the wire that it is to be in"
            )
        gaps[key] = Gap(segment, end)
    return gaps


def line_of(spec: GapSpec, mesh: Mesh, wires: Wires | None, search: FaceSearch | None) -> Array:
    """The polyline of a gap that is not on a wire."""
    if (point := point_of(spec)) is not None:
        edge = _edge_at(search, point) if search else None
        if edge is None:
            raise _on_nothing(spec, point, wires, search is not None)
        return edge
    if search is None:
        raise InputError(
            f"{gap_label(spec)} is a line of mesh edges, but there is no mesh; give a point of a wire as at"
        )
    if spec.group is not None:
        return _group_line(spec, spec.group, mesh)
    line = coordinates([] if spec.line is None else spec.line, f"{gap_label(spec)}: line")
    if (repeated := ~np.diff(line, axis=0).any(axis=1)).any():
        raise InputError(
            f"{gap_label(spec)}: its line has a piece of no length {near(line[repeated.argmax()])}; remove "
            "the repeated point"
        )
    return line


def _edge_at(search: FaceSearch, point: Array) -> Array | None:
    """The ends of the one edge that passes through a point."""
    faces = np.unique(search.face[search.spheres.meeting(point[None], np.zeros(1))[1]])
    _, _, ends, curves = sides_of(search, faces)
    # A parabola through a side's ends and middle follows a curved one closely enough.
    t = 2 * along(point, curves[:, 0], curves[:, 2])[0] - 1
    nearest = np.einsum("ks,ski->si", [t * (t - 1) / 2, 1 - t**2, t * (t + 1) / 2], curves)
    on = (norms(nearest - point) < STRAYS[1] * norms(curves[:, 2] - curves[:, 0])) & (
        np.abs(t) < 1 - 4 * STRAYS[1]
    )
    return curves[on.argmax(), ::2] if len(np.unique(np.sort(ends[on]), axis=0)) == 1 else None


def _on_nothing(spec: GapSpec, point: Array, wires: Wires | None, meshed: bool) -> InputError:
    nearest = "there are no wires"
    if wires is not None:
        t, distance = along(point, *wires.nodes[wires.segments.T])
        segment = np.array([distance.argmin()])
        nearest = (
            f"the nearest is {named(wires, segment[0])}, {distance.min():.3g} m away, "
            f"{near(points_at(wires, segment, t[segment])[0])}"
        )
    advice = ", or give a line across the metal" if meshed else ""
    return InputError(
        f"{gap_label(spec)} is on nothing: no wire{' or single mesh edge' if meshed else ''} passes "
        f"{near(point)}, and {nearest}; put it on a wire's axis{advice}"
    )


def _group_line(spec: GapSpec, group: str, mesh: Mesh) -> Array:
    if group not in mesh.lines:
        known = ", ".join(map(repr, list(mesh.lines)[:20])) or "none"
        what = "is a group of faces" if group in mesh.names else "is not a group of the mesh"
        raise InputError(
            f"{gap_label(spec)}: {group!r} {what}, and a {spec.kind} needs a group of line elements (the "
            f"mesh has {known}); name the curve across the metal in the mesh file, or give its points as line"
        )
    points, pairs = np.unique(mesh.lines[group].reshape(-1, 3), axis=0, return_inverse=True)
    pairs = pairs.reshape(-1, 2)
    if not (order := in_order(pairs[pairs[:, 0] != pairs[:, 1]])) or not np.isfinite(points).all():
        raise InputError(
            f"{gap_label(spec)}: the group {group!r}, {near(points[0])}, branches or is in several pieces; "
            f"give each {spec.kind} one line or one ring, under a name of its own"
        )
    return points[order]


def cut_along(
    spec: GapSpec, path: EdgePath, surface: Surface, search: FaceSearch, metal: Array
) -> tuple[FaceSides, list[str]]:
    """The metal faces on one side of a path, and warnings."""
    middles, tangents = (path.points[1:] + path.points[:-1]) / 2, units(np.diff(path.points, axis=0))
    sides, inward, standing = [], [], []
    for face, corner, place, tangent in zip(path.faces, path.corners, middles, tangents, strict=True):
        face, corner = face[metal[face]], corner[metal[face]]
        toward = _inward(search, face, corner, tangent)
        order = _sides(spec, toward, place)
        sides.append(np.column_stack((face, corner))[order])
        inward.append(toward[order])
        standing.append(len(face) == 3)
    # Carry "this side" from edge to edge, turning it as the line turns.
    choice = np.zeros(len(sides), int)
    for i in range(1, len(sides)):
        last, mean = inward[i - 1][choice[i - 1]], units(tangents[i - 1] + tangents[i])
        choice[i] = (
            inward[i] @ (last - 2 * (last @ tangents[i]) / max(2 * mean @ tangents[i], 1e-9) * mean)
        ).argmax()
    rows = np.arange(len(sides))
    if any(standing):
        if len(set(choice[standing])) > 1:
            raise InputError(
                f"{gap_label(spec)}: strips stand on both sides of its line {near(middles)}; give each its "
                f"own {spec.kind}"
            )
        choice ^= choice[standing][0]
    else:
        across = np.array(inward)[rows, 1 - choice] - np.array(inward)[rows, choice]
        choice ^= _is_backward(across * norms(np.diff(path.points, axis=0))[:, None], middles)
    cut = cut_of(surface, *np.array(sides)[rows, choice].T)
    return cut, [] if any(standing) else _shorts(spec, path, search, metal)


def _inward(search: FaceSearch, face: Array, corner: Array, tangent: Array) -> Array:
    """The unit vectors from the middle of an edge into the faces there."""
    own = search.faces.select(face)
    square, triangle = (side_uv(np.array([0.0, 1.0]), kind)[corner] for kind in (False, True))
    uv = np.where(own.is_triangle[:, None, None], triangle, square)
    (_, r_u, r_v), step = frames(own, uv[:, 0]), uv[:, 1] - uv[:, 0]
    into = step[:, :1] * r_v - step[:, 1:] * r_u
    return units(into - dots(into, tangent)[:, None] * tangent)


def _sides(spec: GapSpec, inward: Array, place: Array) -> list[int]:
    """Which two of the metal faces at an edge the gap is between. A strip that stands on a ground is
    first."""
    if len(inward) == 2:
        return [0, 1]
    if len(inward) == 3:
        (best, a, b), (second, _, _), _ = sorted(
            (inward[a] @ inward[b], a, b) for a, b in combinations(range(3), 2)
        )
        if second - best > CLEARLY_STRAIGHTER:
            return [3 - a - b, a]
    fault = {0: "is not on metal", 1: "is on a free edge of the metal, which no current crosses,"}.get(
        len(inward), f"is where {len(inward)} metal faces meet, and none is plainly the one to cut,"
    )
    raise InputError(f"{gap_label(spec)} {fault} {near(place)}; put it between two metal faces")


def _is_backward(crossing: Array, middles: Array) -> bool:
    """Whether current that crosses the edges so runs against the axis that it most follows, or into a
    ring."""
    total = crossing.sum(axis=0)
    if np.abs(total).max() < 0.01 * norms(crossing).sum():
        return bool(dots(crossing, middles - middles.mean(axis=0)).sum() < 0)
    return bool(total[(np.abs(total) > 0.999 * np.abs(total).max()).argmax()] < 0)


def _shorts(spec: GapSpec, path: EdgePath, search: FaceSearch, metal: Array) -> list[str]:
    """A gap that stops in the middle of metal is bridged there."""
    if path.vertices[0] == path.vertices[-1]:
        return []
    faces = faces_along(search, path.points)
    edges, uses = np.unique(np.sort(sides_of(search, faces[metal[faces]])[2]), axis=0, return_counts=True)
    return [
        f"{gap_label(spec)} ends {near(path.points[end])} with metal all round, which shorts it; let its "
        "line cross the whole width of the metal"
        for end in (0, -1)
        if path.vertices[end] not in edges[uses == 1]
    ][:1]
