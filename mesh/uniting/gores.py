"""Filling the gores between unlike facets along one curve: narrow holes that taper to a point.

A slot that was meant has blunt ends, so gores can be told from it although they are as wide.
"""

import heapq
import math
from collections import defaultdict
from itertools import combinations

import numpy as np

from ...core.arrays import Array
from ..geometry.intersections import face_heights
from ..geometry.topology import components, find_edges, free_sides, side_corners
from ..model.surface import Mesh
from .pieces import Pieces

# The rims meet at a tip under the first angle. From there the gap is filled by corners under the second.
TIP, CORNER = math.radians(15), math.radians(150)
# A new face may fold back over the one beside it until they have this cosine.
FOLDED = 0.9
# A node with more free edges than this is a tangle.
MOST_RIMS = 12


def fill_gores(mesh: Mesh, widest: float) -> tuple[Pieces, Array, float]:
    """Those that are nowhere wider than `widest`. Also gives places [n, 3] on them, and their width."""
    front, count = _Front(mesh, widest), mesh.face_count
    if not (whole := front.advance()).any():
        return Pieces.of(mesh), np.empty((0, 3)), 0.0
    parent, new = np.r_[np.arange(count), np.array(front.parents)[whole]], np.array(front.triangles)[whole]
    filled = mesh.select(parent)
    filled.triangles[count:] = new
    changed = np.arange(len(parent)) >= count
    return (
        Pieces(filled, parent, changed),
        mesh.vertices[new[:, 1]],
        face_heights(filled.select(changed)).max(),
    )


class _Front:
    """The free edges, of which the sharpest corner is filled first. `rims[u][v]` is the face at the edge from
    u to v. The new `triangles` are numbered after the given ones, and each has one of those as its parent."""

    def __init__(self, mesh: Mesh, widest: float) -> None:
        self.mesh, self.widest, self.rims = mesh, widest, defaultdict[int, dict[int, int]](dict)
        self.corners: list[tuple[float, int, int, int]] = []
        self.triangles: list[tuple[int, int, int]] = []
        self.parents: list[int] = []
        self.links: list[tuple[int, int]] = []
        free = free_sides(find_edges(mesh.triangles))
        for face, (u, v, _) in zip(
            (free // 3).tolist(), side_corners(mesh.triangles, free).tolist(), strict=True
        ):
            self.rims[u][v] = self.rims[v][u] = face

    def advance(self) -> Array:
        """Fill all that can be, and tell which of the new triangles close a gore."""
        for node in list(self.rims):
            self._offer(node)
        while self.corners:
            _, u, node, v = heapq.heappop(self.corners)
            if u in self.rims[node] and v in self.rims[node] and self._fits(u, node, v):
                self._fill(u, node, v)
        given = self.mesh.face_count
        gore = components(len(self.triangles), *np.array(self.links, int).reshape(-1, 2).T - given)
        unfinished = [face - given for rims in self.rims.values() for face in rims.values() if face >= given]
        return np.asarray(~np.isin(gore, gore[unfinished]))

    def _angle(self, u: int, node: int, v: int) -> float:
        a, b, c = (math.dist(*self.mesh.vertices[list(ends)]) for ends in ((u, node), (node, v), (u, v)))
        return math.acos(min(max((a * a + b * b - c * c) / (2 * a * b + 1e-300), -1), 1))

    def _offer(self, node: int) -> None:
        rims = self.rims[node]
        for u, v in combinations(rims, 2) if len(rims) <= MOST_RIMS else ():
            begun = max(rims[u], rims[v]) >= self.mesh.face_count
            if (angle := self._angle(u, node, v)) < (CORNER if begun else TIP):
                heapq.heappush(self.corners, (angle, u, node, v))

    def _fits(self, *corners: int) -> bool:
        """Whether the triangle is narrow, and lies on none of the given faces beside it."""
        points = self.mesh.vertices[list(corners)]
        sides = np.roll(points, -1, axis=0) - points
        normal = np.cross(sides[0], sides[1])
        for i, (u, v) in enumerate(zip(corners, (*corners[1:], corners[0]), strict=True)):
            if 0 <= (face := self.rims[u].get(v, -1)) < self.mesh.face_count:
                own = np.cross(
                    sides[i], self.mesh.vertices[self.mesh.triangles[face]].mean(axis=0) - points[i]
                )
                if normal @ own > FOLDED * np.linalg.norm(normal) * np.linalg.norm(own):
                    return False
        return bool(np.linalg.norm(normal) <= self.widest * np.linalg.norm(sides, axis=1).max())

    def _fill(self, u: int, node: int, v: int) -> None:
        given, turns = self.mesh.face_count, ((u, node, v), (node, v, u), (v, u, node))
        new, beside = given + len(self.triangles), [self.rims[a].get(b, -1) for a, b, _ in turns]
        self.triangles.append(turns[0])
        self.parents.append(beside[0] if beside[0] < given else self.parents[beside[0] - given])
        self.links += [(new, face) for face in beside if face >= given]
        for (a, b, _), face in zip(turns, beside, strict=True):
            if face < 0:
                self.rims[a][b] = self.rims[b][a] = new
            else:
                del self.rims[a][b], self.rims[b][a]
        self._offer(u)
        self._offer(v)
