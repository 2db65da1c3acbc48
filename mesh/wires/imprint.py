"""Finding the edges of a mesh along a polyline, and cutting faces to make such edges where there are none."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..curved.interpolation import degree_of
from ..curved.sides import next_corners, side_points
from ..geometry.measures import near
from ..model.patches import NO_CORNER
from .graded_cells import Cell, Corner, FaceCells, cross
from .search import FaceSearch, along, frames, norms, units

# How far an edge's ends may be from a line, for its length: the least that serves is taken. The last is
# for curved patches, whose sides bulge from the chords between a file's nodes.
STRAYS = (1e-3, 0.03, 0.2)
# A new line goes through a vertex that it would miss by this fraction of a side, so that it makes no sliver.
SNAP = 0.08
# A straight piece may be this fraction of its length away from a curved surface that it is to cut.
SAG = 0.15


@dataclass(frozen=True)
class EdgePath:
    """Edge i joins `vertices` i and i + 1, which are at `points`. It is the side that starts at corner
    `corners[i]` of each of the faces `faces[i]`."""

    vertices: list[int]
    points: Array
    faces: list[Array]
    corners: list[Array]


def in_order(pairs: Array) -> list[int]:
    """The nodes along the one line that these pairs form, with the first again if it is a ring; or
    nothing."""
    links = defaultdict(set)
    for a, b in pairs.tolist():
        links[a].add(b)
        links[b].add(a)
    if not links or max(map(len, links.values())) > 2:
        return []
    line = [min(links, key=lambda node: (len(links[node]), node))]
    while links[line[-1]]:
        line.append(min(links[line[-1]]))
        links[line[-2]].discard(line[-1])
        links[line[-1]].discard(line[-2])
    return [] if any(links.values()) else line


def faces_along(search: FaceSearch, line: Array) -> Array:
    reach = (0.5 + SAG) * norms(np.diff(line, axis=0))
    return np.unique(search.face[search.spheres.meeting((line[1:] + line[:-1]) / 2, reach)[1]])


def sides_of(search: FaceSearch, faces: Array) -> tuple[Array, Array, Array, Array]:
    """For each side of these faces: the face, its first corner, its two vertices, and its ends and middle
    [3, 3]."""
    own = search.faces.select(faces)
    row, corner = np.nonzero(own.corners != NO_CORNER)
    ends = np.column_stack((own.corners[row, corner], next_corners(own)[row, corner]))
    return faces[row], corner, ends, side_points(own, np.array([-1.0, 0.0, 1.0]))[row, corner]


def find_path(search: FaceSearch, line: Array) -> EdgePath | None:
    """The edges that run along the whole of a polyline, if there are such."""
    face, corner, ends, points = sides_of(search, faces_along(search, line))
    length, away = norms(points[:, 2] - points[:, 0]), np.full((len(face), 3), np.inf)
    for tail, head in pairwise(line):
        away = np.minimum(away, along(points, tail, head)[1])
    ends, flipped = np.sort(ends, axis=1), ends[:, 0] > ends[:, 1]
    points[flipped] = points[flipped, ::-1]
    for stray in STRAYS[: 3 if degree_of(search.faces) > 1 else 2]:
        limits = np.array([stray, STRAYS[-1] if degree_of(search.faces) > 1 else stray, stray])
        on = np.flatnonzero((away <= limits * length[:, None]).all(axis=1))
        if not (vertices := in_order(ends[on])):
            continue
        place = dict(zip(ends[on].ravel().tolist(), points[on, ::2].reshape(-1, 3), strict=True))
        found, slack = np.array([place[vertex] for vertex in vertices]), stray * length[on].max()
        if vertices[0] == vertices[-1]:
            whole = norms(line[0] - line[-1]) <= slack
        else:
            whole = min(norms(found[[0, -1]] - line[order]).max() for order in ([0, -1], [-1, 0])) <= slack
        if whole and norms(np.diff(found, axis=0)).sum() > (1 - SAG) * norms(np.diff(line, axis=0)).sum():
            sides = [on[(ends[on] == sorted(pair)).all(axis=1)] for pair in pairwise(vertices)]
            return EdgePath(vertices, found, [face[own] for own in sides], [corner[own] for own in sides])
    return None


def imprint(cells: FaceCells, search: FaceSearch, line: Array, label: str) -> Array:
    """Cut the cells along a polyline. Gives the points of the edges that then follow it."""
    steps = units(np.diff(line, axis=0))
    line = line[np.r_[True, norms(np.diff(steps, axis=0)) > STRAYS[0], True]]
    reach = STRAYS[1] * norms(np.diff(line, axis=0)).sum()
    stops = [_vertex_near(cells, search, point, reach, label) for point in line]
    path = stops[:1]
    for stop in stops[1:]:
        tail, head = _position(cells, path[-1]), _position(cells, stop)
        while path[-1] != stop:
            if (following := _advance(cells, path[-1], stop, tail, head)) is None:
                raise InputError(
                    f"{label}: its line leaves the surface {near(_position(cells, path[-1]))}; give points "
                    "on the metal, close enough together to follow it"
                )
            path.append(following)
    if len(path) < 2 or not in_order(np.array(list(pairwise(path)))):
        raise InputError(
            f"{label}: its line {near(line)} crosses itself, or is far smaller than the faces there; give a "
            "line from one edge of the metal to the other, or a ring"
        )
    return np.array([_position(cells, vertex) for vertex in path])


def _frames(cells: FaceCells, face: int, places: list[complex]) -> tuple[Array, Array, Array]:
    return frames(
        cells.patches.select(np.full(len(places), face)), np.array([(z.real, z.imag) for z in places])
    )


def _position(cells: FaceCells, vertex: int) -> Array:
    cell, uv = next(iter(cells.on_vertex(vertex).places.items()))
    return _frames(cells, cell.face, [uv])[0][0]


def _vertex_near(cells: FaceCells, search: FaceSearch, point: Array, reach: float, label: str) -> int:
    """A vertex at the place of the surface that is nearest to a point: a new one if need be."""
    _, face, places, distance = search.within(point[None], np.array([reach]))
    if not len(face):
        raise InputError(f"{label} is on nothing: no surface passes {near(point)}; put its line on the metal")
    uv = complex(*places[distance.argmin()])
    cell = cells.holding(int(face[distance.argmin()]), uv)
    metric, options = cells.metric(cell.face, uv), []
    for a, b in cell.sides():
        t = min(max((metric(uv - a.uv) / metric(b.uv - a.uv)).real, 0.0), 1.0)
        options.append((abs(metric(a.uv + t * (b.uv - a.uv) - uv)), t, a.vertex, b.vertex))
    gap, t, tail, head = min(options)
    if gap < SNAP * max(options)[0]:
        return _vertex_on(cells, tail, head, t)
    centre = Corner(cells.new_vertex(), uv)
    cells.remove(cell)
    for a, b in cell.sides():
        cells.enter(Cell(cell.face, (a, b, centre), metric))
    return centre.vertex


def _vertex_on(cells: FaceCells, tail: int, head: int, t: float, snap: float = SNAP) -> int:
    """The vertex a fraction t of the way along an edge, made a corner of every cell there."""
    if min(t, 1 - t) <= snap:
        return tail if t <= snap else head
    vertex = cells.new_vertex()
    for cell, uv in cells.on_side(tail, head, t).places.items():
        corners = []
        for a, b in cell.sides():
            corners += [a, Corner(vertex, uv)] if {a.vertex, b.vertex} == {tail, head} else [a]
        cells.remove(cell)
        cells.enter(Cell(cell.face, tuple(corners), cells.metric(cell.face, uv)))
    return vertex


def _advance(cells: FaceCells, vertex: int, stop: int, tail: Array, head: Array) -> int | None:
    """Cross one cell from a vertex toward the `stop`, which is at `head`, and give the vertex reached."""
    here, options = _position(cells, vertex), []
    for cell, uv in cells.on_vertex(vertex).places.items():
        if stop in dict(cell.corners):
            return _connected(cells, cell.face, vertex, stop)
        r, r_u, r_v = _frames(cells, cell.face, [*(corner.uv for corner in cell.corners), uv])
        aside = (r[:-1] - tail) @ units(np.cross(np.cross(r_u[-1], r_v[-1]), head - tail))
        for i, (a, b) in enumerate(cell.sides()):
            j = (i + 1) % len(aside)
            if vertex in (a.vertex, b.vertex) or aside[i] == aside[j]:
                continue
            t = float(np.clip(aside[i] / (aside[i] - aside[j]), 0, 1))
            point = r[i] + t * (r[j] - r[i])
            away, ahead = along(point, tail, head)[1], (point - here) @ units(head - tail)
            if ahead > STRAYS[0] * norms(point - here) and away < SAG * max(
                norms(head - tail), norms(r[j] - r[i])
            ):
                # On a short step, a snap would lead the line sideways, or along the border.
                snap = 0.3 * min(ahead, norms(point - head)) / norms(r[j] - r[i])
                options.append((away / ahead, cell.face, a.vertex, b.vertex, t, min(float(snap), SNAP)))
    if not options:
        return None
    _, face, first, second, t, snap = min(options)
    reached = _vertex_on(cells, first, second, t, snap)
    if (_position(cells, reached) - here) @ (head - tail) <= 0:
        return None
    return _connected(cells, face, vertex, reached)


def _connected(cells: FaceCells, face: int, vertex: int, other: int) -> int:
    """Make an edge between two corners of one cell of a face, unless there is one, and give the vertex
    reached."""
    if not cells.on_side(vertex, other, 0.5).places:
        cell = next(
            cell for cell in cells.at_vertex[vertex] if cell.face == face and other in dict(cell.corners)
        )
        i, j = sorted(k for k, corner in enumerate(cell.corners) if corner.vertex in (vertex, other))
        halves = cell.corners[i : j + 1], cell.corners[j:] + cell.corners[: i + 1]
        for corners in halves:
            if max(abs(cross(c.uv - corners[0].uv, corners[-1].uv - corners[0].uv)) for c in corners) < 1e-12:
                return corners[
                    1 if corners[0].vertex == vertex else -2
                ].vertex  # the way is along a split side
        cells.remove(cell)
        for corners in halves:
            cells.enter(replace(cell, corners=corners, metric=cells.metric(face, corners[0].uv)))
    return other
