"""Removing short edges and slivers, without moving the surface far and without making faces meet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, offsets, stable_order
from ..geometry.bvh import faces_near
from ..geometry.measures import least_at_vertices, longest, measure, quality
from ..geometry.topology import find_edges, paired_sides, side_corners
from ..model.surface import Edges, Mesh
from ..repair.welding import split_edges
from . import moves
from .contacts import find_contacts
from .pieces import Pieces

# Faces under the first quality are flipped. Under the second, a kept line beside one is split.
POOR, FLAT = 0.7, 0.1
MOST_SWEEPS, ROUNDS = 40, 3


class Shapes(NamedTuple):
    """Edges under the `short` multiple of the size are collapsed, if no other then grows past the `long` one.
    A collapse may lower the worst quality around it only while that stays above `quality`."""

    short: float
    long: float
    quality: float


# The second give fewer faces, which are less even.
EVEN, FEW = Shapes(0.6, 1.5, 0.25), Shapes(0.8, 1.6, 0.1)


def without_slivers(
    mesh: Mesh, chosen: Array, size: Array, slack: Array, tolerance: Array, shapes: Shapes
) -> Pieces:
    """Work on the nodes of the `chosen` faces. Round each face, edges should have about its `size`, the
    surface may move by its `slack`, and others must stay beyond its `tolerance`."""
    if not chosen.any():
        return Pieces.of(mesh)
    movable = np.zeros(len(mesh.vertices), bool)
    movable[mesh.triangles[chosen]] = True
    near = np.flatnonzero(faces_near(mesh, tolerance + slack, _at(mesh, movable)))
    work = _Work(mesh.select(near), movable, size[near], slack[near], tolerance[near], shapes)
    for turn in range(ROUNDS):
        if turn and not work.split_beside_flat_faces():
            break
        for _ in range(MOST_SWEEPS):
            if not work.collapse() + work.flip():
                break
    parent = np.r_[np.delete(np.arange(mesh.face_count), near), near[work.pieces.parent]]
    whole, first = (
        replace(mesh, vertices=work.mesh.vertices).select(parent),
        len(parent) - work.mesh.face_count,
    )
    whole.triangles[first:] = work.mesh.triangles
    changed = np.r_[np.zeros(first, bool), work.pieces.changed]
    return Pieces(whole, parent, changed).select(stable_order(parent))


def _at(mesh: Mesh, nodes: Array) -> Array:
    """Which faces have any of the marked nodes."""
    return np.asarray(nodes[mesh.triangles].any(axis=1))


class _Work:
    """The faces that may change or be in the way."""

    def __init__(
        self, mesh: Mesh, movable: Array, size: Array, slack: Array, tolerance: Array, shapes: Shapes
    ) -> None:
        self.shapes = shapes
        self.pieces, self.movable, self.tolerance = Pieces.of(mesh), movable, tolerance
        self.size, self.slack = least_at_vertices(mesh, size), least_at_vertices(mesh, slack)
        self.in_contact = self._touching(mesh, _at(mesh, movable), self.pieces.parent)
        self.refused = np.empty(0, np.int64)

    @property
    def mesh(self) -> Mesh:
        return self.pieces.mesh

    def collapse(self) -> int:
        edges = find_edges(self.mesh.triangles)
        ends = side_corners(self.mesh.triangles, edges.sides[edges.start[:-1]])[:, :2].astype(np.int64)
        lengths = np.linalg.norm(self.mesh.vertices[ends[:, 0]] - self.mesh.vertices[ends[:, 1]], axis=1)
        short = np.flatnonzero(lengths < self.shapes.short * self.size[ends].min(axis=1))
        ends = -np.sort(-ends[short[np.argsort(lengths[short], kind="stable")]], axis=1)
        pairs = np.hstack((ends, ends[:, ::-1])).reshape(-1, 2)
        pairs = pairs[self.movable[pairs[:, 0]] & ~np.isin(pairs[:, 0] << 32 | pairs[:, 1], self.refused)]
        star, busy, move, errors = *self._star(edges), np.zeros(len(pairs))
        moves.collapse(star, pairs, busy, move, errors)
        done = self._keep(star.triangles, move, pairs[:, 0] << 32 | pairs[:, 1])
        u, v = pairs[done].T
        self.slack[v] = np.minimum(self.slack[v], self.slack[u] - errors[done])
        return len(done)

    def flip(self) -> int:
        triangles, edges = self.mesh.triangles, find_edges(self.mesh.triangles)
        star, busy, move = self._star(edges)
        sides, shapes = np.column_stack(paired_sides(edges)).astype(np.int64), quality(*measure(self.mesh))
        worst, corners = shapes[sides // 3].min(axis=1), triangles.ravel()[sides].astype(np.int64)
        keys = -(corners.min(axis=1) << 32 | corners.max(axis=1))
        wanted = (
            (worst < POOR) & (star.kind.ravel()[sides[:, 0]] == moves.PLAIN) & ~np.isin(keys, self.refused)
        )
        wanted = np.flatnonzero(
            wanted & self.movable[side_corners(triangles, sides[:, 0])[:, :2]].all(axis=1)
        )
        wanted = wanted[np.argsort(worst[wanted], kind="stable")]
        moves.flip(star, sides[wanted], busy, move)
        return len(self._keep(star.triangles, move, keys[wanted]))

    def split_beside_flat_faces(self) -> bool:
        """Split the long side of each below its corner, so that a collapse can take that corner there."""
        mesh = self.mesh
        lengths, areas = measure(mesh)
        flat = np.flatnonzero(quality(lengths, areas) < FLAT)
        corners = side_corners(mesh.triangles, 3 * flat + lengths[flat].argmax(axis=1))
        (tail, head, apex), length = mesh.vertices[corners.T], longest(lengths[flat])
        share = np.vecdot(apex - tail, head - tail) / length**2
        height = 2 * areas[flat] / length
        wanted = self.movable[corners].all(axis=1) & (height <= self.slack[corners[:, 2]])
        wanted &= np.minimum(share, 1 - share) * length > 3 * height
        ends, feet = corners[wanted, :2], (tail + share[:, None] * (head - tail))[wanted]
        nodes = len(mesh.vertices) + np.arange(len(ends))
        split, parent, _ = split_edges(replace(mesh, vertices=np.vstack((mesh.vertices, feet))), ends, nodes)
        self.pieces = self.pieces.then(Pieces(split, parent, np.bincount(parent)[parent] > 1))
        self.movable, self.in_contact = np.r_[self.movable, nodes >= 0], self.in_contact[parent]
        self.size, self.slack = (np.r_[each, each[ends].min(axis=1)] for each in (self.size, self.slack))
        return bool(len(ends))

    def _star(self, edges: Edges) -> tuple[moves.Star, Array, Array]:
        """With a copy of the triangles; and the vertices that are busy and each face's move, at the start."""
        mesh, counts = self.mesh, np.diff(edges.start)
        kind, flat = np.empty(3 * mesh.face_count, np.int64), mesh.triangles.ravel()
        kind[edges.sides] = np.repeat(np.select([counts == 1, counts > 2], [moves.FREE, moves.LINE]), counts)
        if mesh.tags is not None:
            sides = np.column_stack(paired_sides(edges))
            kind[sides[mesh.tags[sides[:, 0] // 3] != mesh.tags[sides[:, 1] // 3]]] = moves.LINE
        start = offsets(np.bincount(flat, minlength=len(mesh.vertices)))
        vertices, triangles = np.array(mesh.vertices), np.array(mesh.triangles, np.int32)
        sizes = self.shapes.long * self.size, self.slack, self.shapes.quality
        star = moves.Star(vertices, triangles, kind.reshape(-1, 3), start, stable_order(flat), *sizes)
        return star, np.zeros(len(vertices), bool), np.full(mesh.face_count, -1)

    def _touching(self, mesh: Mesh, chosen: Array, parent: Array) -> Array:
        touching = np.zeros(mesh.face_count, bool)
        touching[find_contacts(mesh, self.tolerance[parent], chosen).faces] = True
        return touching

    def _keep(self, triangles: Array, move: Array, keys: Array) -> Array:
        """Take the moves that bring no faces into contact, and give their numbers. The others are not tried
        again. Where faces met before, any move is welcome."""
        welcome, doubted = move[self.in_contact], move >= 0
        while True:
            moved = move >= 0
            new = np.where(moved[:, None], triangles, self.mesh.triangles)
            alive = np.flatnonzero((new != moves.REMOVED).all(axis=1))
            step = Pieces(replace(self.mesh, triangles=new), np.arange(len(new)), moved).select(alive)
            touching = alive[self._touching(step.mesh, doubted[alive], self.pieces.parent[alive])]
            if not len(undone := np.setdiff1d(move[touching], np.r_[welcome, -1])):
                break
            self.refused, doubted = np.r_[self.refused, keys[undone]], np.isin(move, undone)
            move[doubted] = -1
        self.in_contact &= ~moved
        self.in_contact[touching] = True
        self.pieces, self.in_contact = self.pieces.then(step), self.in_contact[alive]
        return np.unique(move[moved])
