"""Halving the faces that are too large for something close to them: a wire that runs along them, or a point
at which the field is wanted."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array, ranges
from ..curved.edge_cuts import Subdivision
from ..curved.sides import find_sides, side_points
from ..curved.subdivision import along_rows
from ..model.patches import Patches
from ..model.surface import Surface
from ..model.wires import Wires
from .network import degrees, lengths, points_at
from .search import BoundingSpheres, FaceSearch, dots, frames, least_of_each, nearest_on, norms, units
from .subdivided import subdivided

# A face may be so many times as wide as it is far from a source: a flat triangle, and a patch.
TRIANGLE_WIDTH, PATCH_WIDTH = 1.2, 3.0
# Along a wire it may be this many times as long again.
LONGEST = 8.0
# A wire that is over this many wavelengths away makes no detail that the usual mesh lacks.
FARTHEST = 0.1
# A wire is steep if the cosine to the normal is over this. The rings round a foot serve for all that is
# nearer to that foot than so many times its height.
STEEP, RINGS_SERVE = 0.7, 4.0
# The faces by a point where the field is wanted are halved so many times at most.
POINT_HALVINGS = 2
# Halving ends after so many rounds, or once there are so many times the faces, and so many more.
MOST_ROUNDS, MOST_GROWTH, ALWAYS_ALLOWED = 14, 3, 20_000

# For the pieces so far: the sides [pieces, 4] that are too long.
TooLong = Callable[[Subdivision], Array]


class Sources(NamedTuple):
    """`points` [n, 3], each with the unit direction in which its field stays the same, or zero. Faces need be
    no smaller for it than they would at the distance `least`."""

    points: Array
    directions: Array
    least: Array


def halved_while(surface: Surface, faces: Patches, too_long: TooLong, rows: bool = False) -> Surface:
    """With `rows`, a cut goes on to the end of its row of quadrilaterals, so that strips stay whole."""
    pieces, most = Subdivision.of(faces), MOST_GROWTH * len(faces) + ALWAYS_ALLOWED
    for _ in range(MOST_ROUNDS):
        if len(pieces.patches) > most or not (marked := too_long(pieces)).any():
            break
        sides = find_sides(pieces.patches)
        edges = sides.greatest(marked)
        places = (along_rows(pieces.patches, sides, edges) if rows else edges) / 2
        pieces = pieces.cut(sides, places, triangles=bool(faces.is_triangle.all()))
    return subdivided(surface, pieces)


def chords_of(patches: Patches) -> Array:
    """[patches, 4, 3]"""
    return np.asarray(np.diff(side_points(patches, np.array([-1.0, 1.0])), axis=2)[:, :, 0])


def middles_of(patches: Patches) -> Array:
    return np.where(patches.is_triangle[:, None], -1 / 3, np.zeros((1, 2)))


def balls_of(patches: Patches) -> BoundingSpheres:
    centres = frames(patches, middles_of(patches))[0]
    rim = side_points(patches, np.array([-1.0, 0.0])).reshape(len(patches), -1, 3)
    return BoundingSpheres(centres, norms(rim - centres[:, None]).max(axis=1))


def _near_sources(surface: Surface, search: FaceSearch, sources: Sources, reach: float) -> Surface:
    """Sources that are over `reach` from a face do not count for it."""
    width = PATCH_WIDTH if surface.tiling else TRIANGLE_WIDTH

    def too_long(pieces: Subdivision) -> Array:
        patches, marked = pieces.patches, np.zeros((len(pieces.patches), 4), bool)
        balls, none = balls_of(patches), np.zeros(len(sources.points))
        point, face = BoundingSpheres(balls.centres, balls.radii * (1 + 2 / width)).meeting(
            sources.points, none
        )
        own = patches.select(face)
        distance = nearest_on(own, middles_of(own), sources.points[point], search.steps)[1]
        chords, along = chords_of(own), sources.directions[point, None]
        across = np.maximum(norms(chords - dots(chords, along)[..., None] * along), norms(chords) / LONGEST)
        allowed = np.where(distance < reach, width * np.maximum(distance, sources.least[point]), np.inf)
        np.logical_or.at(marked, face, across > allowed[:, None])
        return marked

    rows = bool(sources.directions.any())
    return halved_while(surface, search.faces, too_long, rows) if len(sources.points) else surface


def under_wires(
    surface: Surface, search: FaceSearch, wires: Wires, contacts: Array, wavelength: float
) -> Surface:
    """`contacts` are the nodes of the wires that lie on the surface."""
    width = PATCH_WIDTH if surface.tiling else TRIANGLE_WIDTH
    farthest = min(FARTHEST * wavelength, float(norms(chords_of(search.faces)).max()) / width)
    segment, t = _close_places(wires, search, farthest)
    ends = np.setdiff1d(np.flatnonzero(degrees(wires) == 1), contacts)
    points = np.vstack([points_at(wires, segment, t)[0], wires.nodes[ends]])
    along = np.vstack(
        [units(np.diff(wires.nodes[wires.segments[segment]], axis=1)[:, 0]), 0 * points[len(t) :]]
    )
    point, height, normals = _heights(search, points, farthest)
    chosen, feet = abs(dots(along[point], normals)) < STEEP, wires.nodes[contacts]
    chosen &= KDTree(feet).query(points[point])[0] > RINGS_SERVE * height
    sources = Sources(points[point[chosen]], along[point[chosen]], height[chosen])
    if chosen.any():
        # The current that spreads from a foot needs patches as short as those beside it are narrow.
        apart, nearest = KDTree(sources.points).query(feet)
        close = apart < 3 * RINGS_SERVE * sources.least[nearest]
        more = feet[close], 0 * feet[close], sources.least[nearest[close]]
        sources = Sources(*map(np.concatenate, zip(sources, more, strict=True)))
    return _near_sources(surface, search, sources, farthest)


def _heights(search: FaceSearch, points: Array, reach: float) -> tuple[Array, Array, Array]:
    """The points that are within reach of the surface, their distances, and its normals there."""
    point, face, uv, distance = search.within(points, np.full(len(points), reach))
    best = least_of_each(point, distance)
    return point[best], distance[best], search.at(face[best], uv[best])[1]


def _close_places(wires: Wires, search: FaceSearch, reach: float) -> tuple[Array, Array]:
    """The segments and the shares t of places along the wires that are within reach of the surface, each a
    few times its height from the next. Stretches are halved until they are that short."""
    length, counts = lengths(wires), np.ceil(lengths(wires) / reach).astype(np.int64)
    segment = np.flatnonzero(search.reaches(wires.nodes[wires.segments].mean(axis=1), length / 2 + reach))
    counts, found = counts[segment], [(segment[:0], np.empty(0))]
    segment, half = np.repeat(segment, counts), np.repeat(0.5 / counts, counts)
    t = (2 * ranges(0 * counts, counts) + 1) * half
    while len(segment):
        points, radii = points_at(wires, segment, t)
        point, height, _ = _heights(search, points, reach)
        short = half[point] * length[segment[point]] < 2 * np.maximum(height, radii[point])
        found.append((segment[point[short]], t[point[short]]))
        segment, half, t = (np.repeat(one[point[~short]], 2) for one in (segment, half / 2, t))
        t = t + half * np.resize([-1, 1], len(t))
    segments, places = map(np.concatenate, zip(*found, strict=True))
    return segments, places


def near_points(surface: Surface, points: Array, wavelength: float) -> Surface:
    """Where the field is wanted."""
    search = FaceSearch(surface)
    point, face, _, distance = search.within(points, np.full(len(points), FARTHEST * wavelength))
    best = least_of_each(point, distance)
    least = norms(chords_of(search.faces.select(face[best]))).max(axis=1, initial=0) / 2**POINT_HALVINGS
    least *= 1.01 / (PATCH_WIDTH if surface.tiling else TRIANGLE_WIDTH)
    sources = Sources(points[point[best]], np.zeros((len(best), 3)), least)
    return _near_sources(surface, search, sources, FARTHEST * wavelength)
