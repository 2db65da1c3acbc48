"""Halving the faces of two metal bodies where the gap between them narrows. A gap of even width has an even
field, and needs nothing."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..curved.edge_cuts import Subdivision
from ..curved.sides import side_uv
from ..geometry.topology import components
from ..model.patches import Patches
from ..model.surface import Surface
from .proximity import STEEP, balls_of, chords_of, halved_while, middles_of
from .search import BoundingSpheres, FaceSearch, dots, frames, least_of_each, nearest_on, norms, units
from .split_faces import regions_of

# A gap is narrow beside a side this many times as long, which is halved while the gap widens so many times
# across its face.
NARROW, WIDENING = 12.0, 3.0
# The width is taken at these places along each side, and at these shares of the way there from the middle.
ALONG_SIDES, FROM_MIDDLE = np.linspace(-0.9, 0.9, 4), np.array([0.3, 0.95])
NO_SHELL = -1


class Narrows(NamedTuple):
    """`places` [n, 3] at gaps that narrow, their `widths` there, and the `sizes` of the faces beside them."""

    places: Array
    widths: Array
    sizes: Array

    def holding(self, points: Array) -> Array:
        """[points in a gap, 4]: each, and the least width near it."""
        point, gap = BoundingSpheres(self.places, self.sizes / 2).meeting(points, np.zeros(len(points)))
        best = least_of_each(point, self.widths[gap])
        return np.c_[points[point[best]], self.widths[gap[best]]]


NONE = Narrows(np.empty((0, 3)), np.empty(0), np.empty(0))


def in_gaps(surface: Surface) -> tuple[Surface, Narrows]:
    metal = regions_of(surface).metal
    if surface.report.shells < 2 or not metal.any():
        return surface, NONE
    search = FaceSearch(surface)
    corners = search.faces.corners
    shell = components(corners.max() + 1, corners[:, :2].ravel(), corners[:, 1:3].ravel())[corners[:, 0]]
    if not (facing := _beside_others(search.faces, np.where(metal, shell, NO_SHELL))).any():
        return surface, NONE
    gauge = _Gauge(search, np.where(facing, shell, NO_SHELL))
    finer = halved_while(surface, search.faces, gauge.too_long)
    return finer, Narrows(*map(np.concatenate, zip(NONE, *gauge.found, strict=True)))


def _beside_others(faces: Patches, shell: Array) -> Array:
    """[faces]: those whose balls meet one of another shell. The largest shell is found from the others."""
    balls, found = balls_of(faces), np.zeros(len(faces), bool)
    asked = np.flatnonzero((shell != NO_SHELL) & (shell != np.bincount(shell[shell != NO_SHELL]).argmax()))
    point, face = balls.meeting(balls.centres[asked], balls.radii[asked])
    apart = (shell[face] != shell[asked[point]]) & (shell[face] != NO_SHELL)
    found[face[apart]] = found[asked[point[apart]]] = True
    return found


@dataclass
class _Gauge:
    """Measures the gaps at the faces that have a `shell`, and keeps the narrows that it has `found`."""

    search: FaceSearch
    shell: Array
    found: list[Narrows] = field(default_factory=list)
    _measured: set[bytes] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._triangles, spheres = (
            np.flatnonzero(self.shell[self.search.face] != NO_SHELL),
            self.search.spheres,
        )
        self._spheres = BoundingSpheres(spheres.centres[self._triangles], spheres.radii[self._triangles])

    def too_long(self, pieces: Subdivision) -> Array:
        patches, shell = pieces.patches, self.shell[pieces.parent]
        keys = {patches.corners[one].tobytes(): one for one in np.flatnonzero(shell != NO_SHELL)}
        asked = np.array([one for key, one in keys.items() if key not in self._measured], int)
        self._measured.update(keys)
        sizes, marked = norms(chords_of(patches.select(asked))), np.zeros((len(patches), 4), bool)
        places, widths = self._widths(patches.select(asked), shell[asked], sizes.max(axis=1) / 3)
        least, most = np.fmin.reduce(widths, axis=1), np.fmax.reduce(widths, axis=1)
        marked[asked] = (NARROW * least[:, None] < sizes) & (most > WIDENING * least)[:, None]
        halved = np.flatnonzero(marked[asked].any(axis=1))
        narrowest = places[halved, np.nanargmin(widths[halved], axis=1)]
        self.found.append(Narrows(narrowest, least[halved], sizes[halved].max(axis=1)))
        return marked

    def _widths(self, patches: Patches, shell: Array, reach: Array) -> tuple[Array, Array]:
        """Places [patches, n, 3] on each, and the width there; or NaN, if no other shell lies opposite."""
        search, middles = self.search, middles_of(patches)[:, None]
        rims = np.array([side_uv(ALONG_SIDES, triangle).reshape(-1, 2) for triangle in (False, True)])
        arms = rims[1 * patches.is_triangle] - middles
        grid, r_u, r_v = patches.evaluate(np.hstack([middles + share * arms for share in FROM_MIDDLE]))
        places, normals = grid.reshape(-1, 3), units(np.cross(r_u, r_v)).reshape(-1, 3)
        point, triangle = self._spheres.meeting(places, np.repeat(reach, grid.shape[1]))
        triangle = self._triangles[triangle]
        other = np.flatnonzero(self.shell[search.face[triangle]] != shell[point // grid.shape[1]])
        apart = norms(search.spheres.centres[triangle[other]] - places[point[other]])
        best = other[least_of_each(point[other], apart)]
        point, triangle = point[best], triangle[best]
        there = search.faces.select(search.face[triangle])
        uv = nearest_on(there, search.start[triangle], places[point], search.steps)[0]
        across, widths = frames(there, uv)[0] - places[point], np.full(len(places), np.nan)
        widths[point] = np.where(abs(dots(units(across), normals[point])) > STEEP, norms(across), np.nan)
        return grid, widths.reshape(grid.shape[:2])
