"""What lies near a point or a line: segments, and the true faces of a surface, flat or curved."""

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array
from ..curved.interpolation import degree_of, flat_patches
from ..geometry.features import SHARP
from ..model.patches import SQUARE, TRIANGLE, Patches, runs
from ..model.surface import Surface

# Newton's steps on a curved patch, from the middle of a triangle of its tessellation.
STEPS = 7
# A curved patch strays from its tessellation by less than this fraction of a triangle's radius.
BULGE = 0.25
TINY = 1e-300


def dots(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def norms(a: Array) -> Array:
    return np.sqrt(dots(a, a))


def units(a: Array) -> Array:
    return a / np.maximum(norms(a), TINY)[..., None]


def along(points: Array, tails: Array, heads: Array) -> tuple[Array, Array]:
    """How far along each segment, from 0 to 1, it is nearest to a point, and the distance there."""
    step = heads - tails
    t = np.clip(dots(points - tails, step) / np.maximum(dots(step, step), TINY), 0, 1)
    return t, norms(tails + t[..., None] * step - points)


class BoundingSpheres:
    """Spheres in one k-d tree for each octave of their radii, so that a few large ones slow no search."""

    def __init__(self, centres: Array, radii: Array) -> None:
        self.centres, self.radii = centres, radii
        octave = np.frexp(radii)[1]
        members = [np.flatnonzero(octave == value) for value in np.unique(octave)]
        self.trees = [(own, cKDTree(centres[own], balanced_tree=False)) for own in members]

    def meeting(self, points: Array, reach: Array) -> tuple[Array, Array]:
        """The pairs of a point and a sphere that comes within its reach."""
        pairs = [np.empty((2, 0), np.int64)]
        for own, tree in self.trees if len(points) else ():
            lists = tree.query_ball_point(points, reach + self.radii[own].max(), return_sorted=False)
            point = np.repeat(np.arange(len(points)), np.fromiter(map(len, lists), np.int64))
            sphere = own[np.fromiter(chain.from_iterable(lists), np.int64)]
            close = norms(points[point] - self.centres[sphere]) <= reach[point] + self.radii[sphere]
            pairs.append(np.array([point[close], sphere[close]]))
        point, sphere = np.hstack(pairs)
        return point, sphere

    def has_centre(self, points: Array, reach: Array) -> Array:
        """Whether some sphere's centre is within the reach of each point."""
        limit = reach.max(initial=0)
        return np.any(
            [tree.query(points, distance_upper_bound=limit)[0] < reach for _, tree in self.trees], 0
        )


def least_of_each(owner: Array, *keys: Array) -> Array:
    """For each distinct owner, the index of its entry with the least keys; the first key counts most."""
    order = np.lexsort((*keys[::-1], owner))
    return order[np.diff(owner[order], prepend=-1) != 0]


def faces_of(surface: Surface) -> Patches:
    """The faces of a surface as patches, be they patches or triangles."""
    return surface.tiling.patches if surface.tiling else flat_patches(surface)


def frames(patches: Patches, uv: Array) -> tuple[Array, Array, Array]:
    """r, r_u and r_v [patches, 3] at one point uv [patches, 2] of each patch."""
    r, r_u, r_v = patches.evaluate(uv[:, None])
    return r[:, 0], r_u[:, 0], r_v[:, 0]


class FaceSearch:
    """Finds places on a surface, each as a face and reference coordinates uv in it."""

    def __init__(self, surface: Surface) -> None:
        self.faces, tiling = faces_of(surface), surface.tiling
        corners = surface.mesh.vertices[surface.mesh.triangles]
        centres = (corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3
        radii = np.maximum.reduce([norms(corners[:, i] - centres) for i in range(3)])
        self.face = tiling.patch if tiling else np.arange(len(centres))
        self.start = tiling.uv if tiling else np.full((len(centres), 2), -1 / 3)
        self.steps = 1 if degree_of(self.faces) == 1 and self.faces.is_triangle.all() else STEPS
        self.spheres = BoundingSpheres(centres, radii * (1 + BULGE * (self.steps > 1)))

    def within(self, points: Array, reach: Array) -> tuple[Array, Array, Array, Array]:
        """For each face within the reach of a point: that point's index, the face, uv and the distance."""
        point, triangle = self.spheres.meeting(points, reach)
        face, uv, distance = self.face[triangle], self.start[triangle], np.empty(len(point))
        for run in runs(np.arange(len(point)), self.faces.coefficients.shape[1] ** 2):
            uv[run], distance[run] = nearest_on(
                self.faces.select(face[run]), uv[run], points[point[run]], self.steps
            )
        close = distance <= reach[point]
        return point[close], face[close], uv[close], distance[close]

    def reaches(self, points: Array, reach: Array) -> Array:
        """Whether the surface may be within the reach of each point. It is not where this is false."""
        found = self.spheres.has_centre(points, reach)
        unsure = np.flatnonzero(~found)
        found[unsure[self.within(points[unsure], reach[unsure])[0]]] = True
        return found

    def faceting(self, points: Array, directions: Array) -> Array:
        """How far flat faces near each point may be from the smooth surface that they stand for.
        Only faces within 60° of square to the point's unit direction count."""
        sag = np.zeros(len(points))
        if degree_of(self.faces) == 1:
            point, own = self.spheres.meeting(points, sag)
            pair, other = self.spheres.meeting(self.spheres.centres[own], np.zeros(len(own)))
            here, there = (self.at(self.face[i], self.start[i])[1] for i in (own[pair], other))
            turn = np.arccos(np.minimum(np.abs(dots(here, there)), 1))
            counts = (turn < SHARP) & (np.abs(dots(here, directions[point[pair]])) > 0.5)
            np.maximum.at(sag, point[pair], self.spheres.radii[own[pair]] * turn * counts)
        return sag

    def beside_curved(self, points: Array) -> tuple[Array, Array, Array]:
        """The points that are just off a curved face, that face, and whether they are in front of it."""
        reach = np.zeros(len(points))
        if self.steps > 1:
            point, sphere = self.spheres.meeting(points, reach)
            np.maximum.at(reach, point, BULGE / 2 * self.spheres.radii[sphere])
        point, face, uv, distance = self.within(points, reach)
        best = least_of_each(point, distance)
        places, normals = self.at(face[best], uv[best])
        height = dots(points[point[best]] - places, normals)
        # Off a crease or a border, the normal of one face says nothing.
        square = np.abs(height) > (1 - 1e-6) * distance[best]
        return point[best[square]], face[best[square]], height[square] > 0

    def at(self, face: Array, uv: Array) -> tuple[Array, Array]:
        """The points and the unit normals."""
        r, r_u, r_v = frames(self.faces.select(face), uv)
        return r, units(np.cross(r_u, r_v))

    def pierced(self, face: Array, uv: Array, points: Array, directions: Array) -> tuple[Array, Array]:
        """Where the lines through points, in unit directions, come to faces near uv, and by how much they
        miss."""
        patches = self.faces.select(face)
        for _ in range(self.steps):
            r, r_u, r_v = frames(patches, uv)
            normal = units(np.cross(r_u, r_v))
            slope = dots(normal, directions)
            step = dots(r - points, normal) / np.where(np.abs(slope) < 1e-9, np.inf, slope)
            uv = nearest_on(patches, uv, points + step[:, None] * directions, 1)[0]
        return uv, norms(np.cross(frames(patches, uv)[0] - points, directions))


def nearest_on(patches: Patches, uv: Array, points: Array, steps: int = STEPS) -> tuple[Array, Array]:
    """The uv of each patch that is nearest to its point, and the distance. Each step finds the nearest
    point of the flat polygon that the tangents at the last uv span."""
    triangle, rows = patches.is_triangle, np.arange(len(uv))
    tails = np.where(triangle[:, None, None], TRIANGLE[[0, 1, 2, 0]], SQUARE)
    heads = np.roll(tails, -1, axis=1)
    for _ in range(steps):
        r, r_u, r_v = frames(patches, uv)
        offset, normal = points - r, np.cross(r_u, r_v)
        normal /= np.maximum(dots(normal, normal), TINY)[:, None]
        free = uv + np.column_stack(
            (dots(np.cross(offset, r_v), normal), dots(np.cross(r_u, offset), normal))
        )
        inside = (np.abs(free) <= 1).all(axis=1) & (~triangle | (free.sum(axis=1) <= 0))
        corners = (tails - uv[:, None]) @ np.stack((r_u, r_v), axis=1)
        t, distance = along(offset[:, None], corners, np.roll(corners, -1, axis=1))
        side = rows, distance.argmin(axis=1)
        uv = np.where(inside[:, None], free, tails[side] + t[side][:, None] * (heads[side] - tails[side]))
    return uv, norms(frames(patches, uv)[0] - points)
