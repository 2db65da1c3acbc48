"""Isotropic remeshing: split long edges, collapse short ones, flip, and relax on the original surface."""

import numpy as np

from ...core.arrays import Array, offsets, stable_order
from ..geometry.bvh import box_tree
from ..geometry.features import find_features
from ..geometry.measures import EQUILATERAL_AREA, measure, unit_normals
from ..geometry.topology import edge_keys, find_edges, paired_sides, side_ends
from ..model.surface import Edges, Mesh
from ..repair.welding import split_at
from . import local_operations as moves
from .local_operations import DUMMY, REMOVED
from .projection import ReferenceSurface, project

# Edges are kept between these multiples of the target, which makes their mean about one.
SHORT, LONG = 0.75, 1.36
# A regular pattern can sit anywhere between those, or stay too fine because every collapse makes a long
# edge. So the first rounds let a collapse stretch edges to STRETCH, and split edges from SPARSE up while
# there are too few faces. The last rounds tidy up; the quality gains little after them.
STRETCH, SPARSE = 1.7, 1.1
SIZING_ROUNDS, TIDYING_ROUNDS = 4, 3
# While edges are still being halved, only those under this multiple are collapsed.
TINY = 0.3
# Sweeps of one move go on while they change this share of the faces, up to a limit.
SETTLED, MAX_SWEEPS = 1e-3, 60


class Remeshing:
    """The mesh as it changes. Vertex 0 is the DUMMY of `local_operations`. Each face and curve segment
    has as its `home` the nearest of the original's.

    It aims at a `multiple` of the edge, but keeps the features and the detail that the edge itself would.
    """

    def __init__(self, source: Mesh, edges: Edges, edge: float, keep_detail: bool, multiple: int) -> None:
        features = find_features(source, edges, edge)
        self.source, self.edge = source, multiple * edge
        segments = features.segments
        whole = Mesh(source.vertices, np.vstack((source.triangles, segments[:, [0, 1, 1]])))
        label = np.append(features.patch, -1 - features.curve)
        self.original = ReferenceSurface(source.vertices.copy(), whole.triangles, unit_normals(whole), label)
        self.tree = box_tree(whole, np.zeros(len(label)))

        self.vertices = np.vstack((source.vertices[:1], source.vertices))
        self.triangles = whole.triangles + 1
        self.triangles[len(source.triangles) :, 2] = DUMMY
        self.home = np.arange(len(label))
        self.pinned = np.append(True, features.pinned)
        # The normal of the original at each vertex, where it has just one.
        self.normals = np.zeros_like(self.vertices)
        np.add.at(self.normals, self.triangles, self.original.normals[:, None])
        self.normals /= np.maximum(np.linalg.norm(self.normals, axis=1, keepdims=True), 1e-300)
        self.normals[self.pinned] = self.normals[segments + 1] = 0
        self.area = measure(source)[1].sum()
        self.size = np.full(len(self.vertices), self.edge)
        if keep_detail:
            ends, lengths = self._edges()
            mean = np.bincount(ends.ravel(), np.repeat(lengths, 2))[1:] / np.bincount(ends.ravel())[1:]
            self.size[1:] = np.where(mean < edge, mean, self.edge)

    def run(self) -> Mesh:
        # Slivers go before long edges are split, or each would be cut into a row of smaller slivers.
        self._collapse(SHORT, LONG)
        self._flip()
        for _ in range(MAX_SWEEPS):
            self._split(LONG)
            self._flip()
            if self._edges()[1].max() < 2 * LONG * self.edge:
                break
            self._collapse(TINY, LONG)
        for sizing in [True] * SIZING_ROUNDS + [False] * TIDYING_ROUNDS:
            self._split(LONG)
            self._collapse(SHORT, STRETCH if sizing else LONG)
            if sizing:
                faces = np.count_nonzero(self.home < len(self.source.triangles))
                self._split(SPARSE, max(int(self.area / (EQUILATERAL_AREA * self.edge**2) - faces) // 2, 0))
            for _ in range(2):
                self._flip()
                self._relax()
        self._flip()
        real = (self.triangles != DUMMY).all(axis=1)
        tags = None if self.source.tags is None else self.source.tags[self.home[real]]
        return Mesh(self.vertices, self.triangles[real], tags, self.source.names).compact()

    def labels(self) -> Array:
        """[faces, 4] after `run`: the label of the curve or else the patch that each side is on, and then
        that of the face's patch."""
        real, label = (self.triangles != DUMMY).all(axis=1), self.original.label[self.home]
        labels = np.repeat(label[real, None], 4, axis=1)
        keys = edge_keys(*np.sort(self.triangles[~real], axis=1).T[1:])
        order, sides = np.argsort(keys), edge_keys(*side_ends(self.triangles[real])).reshape(-1, 3)
        on_curve = np.isin(sides, keys)
        labels[:, :3][on_curve] = label[~real][order[np.searchsorted(keys[order], sides[on_curve])]]
        return labels

    def _edges(self) -> tuple[Array, Array]:
        """The ends [n, 2] and the length of each real edge."""
        keys = np.sort(edge_keys(*side_ends(self.triangles)))
        keys = keys[np.diff(keys, prepend=-1) != 0]
        ends = np.column_stack((keys >> 32, keys & (2**32 - 1)))
        ends = ends[ends[:, 0] != DUMMY]
        return ends, np.linalg.norm(
            self.vertices.take(ends[:, 0], axis=0) - self.vertices.take(ends[:, 1], axis=0), axis=1
        )

    def _star(self) -> moves.Star:
        flat = self.triangles.ravel()
        start = offsets(np.bincount(flat, minlength=len(self.vertices)))
        normals = self.original.normals[self.home]
        return moves.Star(self.vertices, self.triangles, start, stable_order(flat), normals, self.normals)

    def _split(self, multiple: float, most: int | None = None) -> None:
        """Halve the edges over a multiple of the target, the longest of each face first."""
        ends, lengths = self._edges()
        long = np.flatnonzero(lengths > multiple * self.edge)
        if most is not None:  # at random, so that equal edges are not all taken from one end of the body
            long = np.random.default_rng(0).permutation(long)[:most]
        if len(long) == 0:
            return
        ends = ends[long[np.argsort(-lengths[long], kind="stable")]]
        nodes = np.arange(len(ends), dtype=np.int32) + len(self.vertices)
        self.vertices = np.vstack((self.vertices, self.vertices[ends].mean(axis=1)))
        self.size = np.append(self.size, self.size[ends].mean(axis=1))
        self.pinned = np.append(self.pinned, np.zeros(len(ends), bool))
        mesh = split_at(Mesh(self.vertices, self.triangles, self.home), ends, nodes)
        self.triangles, self.home = mesh.triangles, np.asarray(mesh.tags)
        self._settle(nodes)

    def _collapse(self, multiple: float, limit: float) -> None:
        for _ in range(MAX_SWEEPS):
            ends, lengths = self._edges()
            short = np.flatnonzero(lengths < multiple * self.size[ends].min(axis=1))
            ends = ends[short[np.argsort(lengths[short], kind="stable")]]
            pairs = np.hstack((ends, ends[:, ::-1])).reshape(-1, 2)
            busy, mark = np.zeros(len(self.vertices), bool), np.full(len(self.vertices), -1)
            done = moves.collapse(self._star(), pairs, self.pinned, limit * self.edge, busy, mark)
            alive = self.triangles[:, 0] != REMOVED
            self.triangles, self.home = self.triangles[alive], self.home[alive]
            if done <= SETTLED * len(alive):
                break

    def _flip(self) -> None:
        for _ in range(MAX_SWEEPS):
            first, second = paired_sides(find_edges(self.triangles))
            tails, heads = side_ends(self.triangles)
            real = (tails[first] != DUMMY) & (heads[first] != DUMMY)
            busy = np.zeros(len(self.vertices), bool)
            done = moves.flip(self._star(), first[real], second[real], self.edge, busy)
            if done <= SETTLED * len(self.home):
                break

    def _vertex_homes(self) -> Array:
        """A home for each vertex: on its curve if it has one. It is -1 for a vertex that has gone."""
        homes = np.full(len(self.vertices), -1)
        segment = self.home >= len(self.source.triangles)
        for chosen in (~segment, segment):
            homes[self.triangles[chosen]] = self.home[chosen, None]
        return homes

    def _settle(self, nodes: Array) -> None:
        """Put new vertices on the original surface, and find the homes of the faces around them."""
        self.vertices[nodes], homes = project(
            self.original, self.tree, self.vertices[nodes], self._vertex_homes()[nodes]
        )
        self.normals = np.vstack((self.normals, self.original.normals[homes]))
        self._rehome(np.flatnonzero((self.triangles >= nodes[0]).any(axis=1)))

    def _rehome(self, faces: Array) -> None:
        real = self.triangles[faces] != DUMMY
        centres = np.einsum(
            "tij,ti->tj", self.vertices[self.triangles[faces]], real / real.sum(axis=1)[:, None]
        )
        self.home[faces] = project(self.original, self.tree, centres, self.home[faces])[1]

    def _relax(self) -> None:
        """Move each vertex toward the mean of its neighbours: of those on its curve, if it is on one."""
        homes = self._vertex_homes()
        on_curve = homes >= len(self.source.triangles)
        segments = self.triangles[self.home >= len(self.source.triangles)]
        segments = segments[segments != DUMMY].reshape(-1, 2)
        tails, heads = side_ends(self.triangles)
        tails, heads = (
            np.append(end[~on_curve[tails]], more)
            for end, more in ((tails, segments), (heads, segments[:, ::-1]))
        )
        count = np.bincount(tails, minlength=len(homes))
        movers = np.flatnonzero((count > 0) & ~self.pinned)
        sums = [np.bincount(tails, self.vertices[heads, axis], len(homes))[movers] for axis in range(3)]
        goals, homes = project(
            self.original, self.tree, np.column_stack(sums) / count[movers, None], homes[movers]
        )
        moves.shift(self._star(), movers, goals, self.original.normals[homes])
        self._rehome(np.arange(len(self.home)))
