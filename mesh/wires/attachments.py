"""Grading a surface down to a rim round each place where a wire stands on it."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import counted
from ..curved.sides import find_sides, measure_sides, next_corners
from ..curved.subdivision import halved
from ..geometry.measures import near
from ..model.regions import Regions
from ..model.surface import Surface
from ..model.wires import Foot, Wires
from .graded_cells import Centre, FaceCells, RimSide
from .network import at_node, node_radii
from .search import FaceSearch, faces_of, least_of_each, norms
from .split_faces import cells_round, cut_of, regions_of, with_cells, with_patches

# Each ring is about this much smaller than the last. Polynomials follow a current of 1/r further than RWG.
TRIANGLE_RATIO, PATCH_RATIO = 2.7, 4.5
# No side of a rim is seen at a wider angle than this from its foot.
WIDEST = math.radians(135)
# A foot is close to a vertex within this fraction of the sides there, and to a side that it sees at over
# this angle. Rings about it would be slivers, so the first rings are about that vertex or side...
CLOSE_TO_VERTEX, CLOSE_TO_SIDE = 0.25, math.radians(150)
# ...down to this multiple of the foot's distance, in sectors that leave it well inside the last cell.
ROOM, WIDEST_ROOM = 2.0, math.radians(100)
# A patch with a foot is halved while it is this much longer than wide, or has another foot at over this
# fraction of its length; but not below so many radii, nor more than so many times.
STRETCHED, CROWDED, SMALLEST_RADII, MOST_HALVINGS = 3.0, 0.25, 16.0, 6
# A rim under this fraction of the wire's radius makes its foot too inductive.
SMALL_RIM = 0.4


def attach_feet(
    surface: Surface, wires: Wires, contacts: Array, search: FaceSearch
) -> tuple[Surface, Wires, list[str]]:
    """The surface and the wires with feet, and warnings. A contact is a foot if it is on metal, or if the
    wire passes there into another region; a wire that just ends on a dielectric has a free end."""
    media: defaultdict[int, set[int]] = defaultdict(set)
    for segment, end in np.argwhere(np.isin(wires.segments, contacts)).tolist():
        media[int(wires.segments[segment, end])].add(int(wires.region[segment]))
    radii = node_radii(wires)
    face, uv = _places(surface, search, wires.nodes[contacts], radii[contacts])
    is_foot = regions_of(surface).metal[face] | np.array(
        [len(media[node]) > 1 for node in contacts.tolist()], bool
    )
    nodes, face, uv = contacts[is_foot], face[is_foot], uv[is_foot]
    if not len(nodes):
        return surface, wires, []
    points, radii = wires.nodes[nodes], radii[nodes]
    for _ in range(MOST_HALVINGS if surface.tiling else 0):
        if (roomier := _halve_unfit(surface, face, points, radii)) is None:
            break
        surface, search = roomier, FaceSearch(roomier)
        face, uv = _places(surface, search, points, radii)

    cells, regions = cells_round(surface, search.faces, face), regions_of(surface)
    ratio, rims, small = PATCH_RATIO if surface.tiling else TRIANGLE_RATIO, [], []
    for i, node in enumerate(nodes.tolist()):
        centre = _centre(cells, int(face[i]), complex(*uv[i]), radii[i], ratio)
        if any(cell.core for cell in centre.places):
            raise InputError(
                f"{at_node(wires, node)} meets the surface {near(points[i])}, too close to the foot of "
                "another wire; move them apart, or let them meet the surface at one point"
            )
        cell, place = next(iter(centre.places.items()))
        face[i], uv[i] = cell.face, (place.real, place.imag)
        rim = cells.grade(centre, _rim_radius(centre) * radii[i], ratio, WIDEST, core=True)
        rims.append(_fed_sides(rim, regions, media[node]))
        if not rims[-1]:
            raise InputError(
                f"{at_node(wires, node)} meets the surface {near(points[i])}, on an edge where no face "
                "borders all the regions that the wire is in; move it off that edge"
            )
        if max(side.distance for side in rim) < SMALL_RIM * radii[i]:
            small.append(node)
    moved = wires.nodes.copy()
    moved[nodes] = search.at(face, uv)[0]
    surface, parent = with_cells(surface, cells)
    warnings = [
        f"found {counted(len(small), 'wire end')} thicker than the faces there, the first of "
        f"{at_node(wires, node)} {near(moved[node])}; use a coarser mesh there, or mesh the wire as a surface"
        for node in small[:1]
    ]
    return surface, replace(wires, nodes=moved, feet=_feet(surface, parent, cells, nodes, rims)), warnings


def _places(surface: Surface, search: FaceSearch, points: Array, radii: Array) -> tuple[Array, Array]:
    """The face and uv of each point of the surface. On the border of metal, it is the metal's."""
    point, face, uv, distance = search.within(points, radii)
    best = least_of_each(point, distance + 1e-3 * radii[point] * ~regions_of(surface).metal[face])
    return face[best], uv[best]


def _halve_unfit(surface: Surface, face: Array, points: Array, radii: Array) -> Surface | None:
    """The surface with those patches halved that are no fit place for their feet, if there are any."""
    patches = faces_of(surface)
    own = patches.select(face)
    length = measure_sides(own)[0]
    across = np.maximum(np.roll(length, 1, axis=1), np.roll(length, -1, axis=1))
    stretched = ~own.is_triangle[:, None] & (length > STRETCHED * across)
    _, first, group = np.unique(face, return_index=True, return_inverse=True)
    crowded = (norms(points - points[first[group]])[:, None] > CROWDED * length) & (
        2 * length > length.max(axis=1, keepdims=True)
    )
    foot, side = np.nonzero((stretched | crowded) & (length > SMALLEST_RADII * radii[:, None]))
    if not len(foot):
        return None
    sides = find_sides(patches)
    marked = np.zeros(len(sides.uses), bool)
    marked[sides.edge[face[foot], side]] = True
    return with_patches(surface, *halved(patches, sides, marked))


def _centre(cells: FaceCells, face: int, uv: complex, radius: float, ratio: float) -> Centre:
    """Where the rim of a foot at uv is to be centred: there, or on a side or a vertex within a radius."""
    metric, graded = cells.metric(face, uv), 0
    while True:
        cell = cells.holding(face, uv)
        vertices, count = [corner.vertex for corner in cell.corners], len(cell.corners)
        points = [metric(corner.uv - uv) for corner in cell.corners]
        steps = [points[(i + 1) % count] - points[i] for i in range(count)]
        t = [min(max(-(point / step).real, 0.0), 1.0) for point, step in zip(points, steps, strict=True)]
        gaps = [abs(points[i] + t[i] * steps[i]) for i in range(count)]
        side, corner = gaps.index(min(gaps)), min(range(count), key=lambda i: abs(points[i]))
        following, on_side = (side + 1) % count, gaps[side] < radius
        if on_side and min(t[side], 1 - t[side]) * abs(steps[side]) < radius:
            return cells.on_vertex(vertices[side if t[side] < 0.5 else following])
        beside = cells.on_side(vertices[side], vertices[following], t[side])
        if graded < 1 and abs(points[corner]) < CLOSE_TO_VERTEX * min(
            abs(steps[corner]), abs(steps[corner - 1])
        ):
            graded, first, distance = 1, cells.on_vertex(vertices[corner]), abs(points[corner])
        elif on_side:
            return beside
        elif graded < 2 and cmath.phase(points[following] / points[side]) > CLOSE_TO_SIDE:
            graded, first, distance = 2, beside, gaps[side]
        else:
            return Centre({cell: uv})
        if not any(other.core for other in first.places):
            cells.grade(first, ROOM * distance, ratio, WIDEST_ROOM, core=False)


def _rim_radius(centre: Centre) -> float:
    """How far out the corners of a regular rim are, if its mean distance over the angle is one."""
    sides = sum(len(cell.corners) - (0, 2, 1)[len(centre.on)] for cell in centre.places)
    # On a free edge or a corner the rim is part of a polygon, which has more sides.
    half = math.pi / max(sides, 4 if centre.on else 3)
    return half / (math.cos(half) * math.asinh(math.tan(half)))


def _fed_sides(rim: list[RimSide], regions: Regions, media: set[int]) -> list[RimSide]:
    """The sides that the current enters: of one kind, on metal if the wire touches any, and as many as can
    be."""
    kinds = defaultdict(list)
    for side in rim:
        bordering = frozenset((int(regions.front[side.face]), int(regions.back[side.face])))
        if media & bordering:
            kinds[bool(regions.metal[side.face]), bordering].append(side)
    on_metal = any(metal for metal, _ in kinds)
    fit = [sides for (metal, bordering), sides in kinds.items() if metal == on_metal and media <= bordering]
    return max(fit, key=lambda sides: round(sum(side.angle for side in sides), 6), default=[])


def _feet(
    surface: Surface, parent: Array, cells: FaceCells, nodes: Array, rims: list[list[RimSide]]
) -> tuple[Foot, ...]:
    faces = np.flatnonzero(np.isin(parent, list(cells.changed)))
    if surface.tiling:
        own = surface.tiling.patches.select(faces)
        tails, heads = own.corners, next_corners(own)
    else:
        tails = surface.mesh.triangles[faces]
        heads = np.roll(tails, -1, axis=1)
    keys = zip(
        np.repeat(parent[faces], tails.shape[1]).tolist(),
        tails.ravel().tolist(),
        heads.ravel().tolist(),
        strict=True,
    )
    index, feet = {key: i for i, key in enumerate(keys)}, []
    for node, rim in zip(nodes.tolist(), rims, strict=True):
        row, corner = np.divmod([index[side.face, side.tail, side.head] for side in rim], tails.shape[1])
        angles = np.array([side.angle for side in rim])
        feet.append(Foot(node, cut_of(surface, faces[row], corner), angles / angles.sum()))
    return tuple(feet)
