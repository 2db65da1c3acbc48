"""Merging nodes, and giving edges and faces further nodes. An edge changes in all of its faces at once, so
neither can open a seam."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, ranges
from ..geometry.topology import components, edge_keys, side_corners, side_ends
from ..io.solids import groups_in
from ..model.surface import GROUP_SEPARATOR, Mesh
from ..repair.welding import first_equal
from .triangulation import SPAN, Cuts, triangulate

_CORNERS = np.array([[0, 0], [SPAN, 0], [0, SPAN]])


@dataclass(frozen=True)
class Pieces:
    """A `mesh`, the given face that is the `parent` of each of its own, and which of those have `changed`."""

    mesh: Mesh
    parent: Array
    changed: Array

    @classmethod
    def of(cls, mesh: Mesh) -> "Pieces":
        return cls(mesh, np.arange(mesh.face_count), np.zeros(mesh.face_count, bool))

    def select(self, faces: Array) -> "Pieces":
        return Pieces(self.mesh.select(faces), self.parent[faces], self.changed[faces])

    def then(self, step: "Pieces") -> "Pieces":
        """After a further step, which was taken on this mesh."""
        return Pieces(step.mesh, self.parent[step.parent], self.changed[step.parent] | step.changed)


def merged(mesh: Mesh, twins: Array) -> Pieces:
    """With each pair of nodes [n, 2] made one, which is the earlier."""
    cluster = components(len(mesh.vertices), *twins.T)
    triangles = np.unique(cluster, return_index=True)[1][cluster].astype(np.int32)[mesh.triangles]
    changed = (triangles != mesh.triangles).any(axis=1)
    return without_doubles(Pieces(replace(mesh, triangles=triangles), np.arange(len(triangles)), changed))


def without_doubles(pieces: Pieces) -> Pieces:
    """Without faces that have a corner twice, or all those of an earlier one, which joins their groups."""
    triangles, touched = pieces.mesh.triangles, np.zeros(len(pieces.mesh.vertices), bool)
    touched[triangles[pieces.changed]] = True
    near = np.flatnonzero(touched[triangles].all(axis=1))
    corners, keep = np.sort(triangles[near], axis=1), np.ones(len(triangles), bool)
    first = near[first_equal(corners)]
    keep[near] = (np.diff(corners, axis=1) != 0).all(axis=1) & (first == near)
    if pieces.mesh.tags is not None:
        pieces = replace(pieces, mesh=also_in(pieces.mesh, first, pieces.mesh.tags[near]))
    return pieces.select(keep)


def also_in(mesh: Mesh, faces: Array, groups: Array) -> Mesh:
    """With each of these faces in that group too, after its own. All faces must be in one."""
    tags, numbers = np.array(mesh.tags), {name: tag for tag, name in enumerate(mesh.names)}
    while len(new := np.flatnonzero(tags[faces] != groups)):
        names, chosen = list(numbers), new[np.unique(faces[new], return_index=True)[1]]
        pairs, pair = np.unique(
            tags[faces[chosen]].astype(np.int64) << 32 | groups[chosen], return_inverse=True
        )
        both = (groups_in(names[one >> 32]) + groups_in(names[one & 2**32 - 1]) for one in pairs)
        joined = [numbers.setdefault(GROUP_SEPARATOR.join(dict.fromkeys(one)), len(numbers)) for one in both]
        tags[faces[chosen]] = np.array(joined)[pair]
        faces, groups = (each[np.setdiff1d(new, chosen)] for each in (faces, groups))
    return replace(mesh, tags=tags, names=tuple(numbers))


def with_nodes(mesh: Mesh, on_sides: Array, inside: Array, lines: Array) -> Pieces:
    """With further nodes: rows of a side and a node, and of a face and a node. The rows of `lines` are a face
    and two of its nodes, which get an edge between them unless an earlier line is in the way. Faces that
    coincided may leave doubles."""
    rim_face, rim_node, rim_at = _round_rims(mesh, on_sides)
    faces = np.union1d(rim_face, inside[:, 0])
    face = np.r_[np.repeat(faces, 3), rim_face, inside[:, 0]]
    node = np.r_[mesh.triangles[faces].ravel(), rim_node, inside[:, 1]].astype(np.int64)
    at = np.vstack((np.tile(_CORNERS, (len(faces), 1)), rim_at, _within(mesh, *inside.T)))
    kept = np.arange(len(face)) < len(face) - len(inside)
    kept[np.unique(face << 32 | node, return_index=True)[1]] = True
    order = np.flatnonzero(kept)[np.argsort(face[kept], kind="stable")]
    face, node, at = face[order], node[order], at[order]

    keys, listed = np.unique(face << 32 | node, return_index=True)
    wanted = np.unique(np.column_stack((lines[:, 0], np.sort(lines[:, 1:], axis=1))), axis=0)
    wanted = wanted[np.isin(wanted[:, :1] << 32 | wanted[:, 1:], keys).all(axis=1)]
    ends, limits = listed[np.searchsorted(keys, wanted[:, :1] << 32 | wanted[:, 1:])], np.append(faces, 2**31)
    cuts = Cuts(np.searchsorted(face, limits), node, at, np.searchsorted(wanted[:, 0], limits), ends)
    triangles, source = triangulate(np.array(mesh.vertices), cuts)

    counts, changed = np.ones(mesh.face_count, np.int64), np.zeros(mesh.face_count, bool)
    counts[faces], changed[faces] = np.bincount(source, minlength=len(faces)), True
    parent = np.repeat(np.arange(mesh.face_count), counts)
    mesh = mesh.select(parent)
    mesh.triangles[changed[parent]] = triangles
    return Pieces(mesh, parent, changed[parent])


def _round_rims(mesh: Mesh, on_sides: Array) -> tuple[Array, Array, Array]:
    """The face, the node and its place there, for every face at the edges of these sides."""
    ends = np.sort(side_corners(mesh.triangles, on_sides[:, 0])[:, :2], axis=1)
    keys, nodes = np.unique(np.column_stack((edge_keys(*ends.T), on_sides[:, 1])), axis=0).T
    low, high = keys >> 32, keys & 2**32 - 1
    keys, nodes, low, high = (each[(nodes != low) & (nodes != high)] for each in (keys, nodes, low, high))
    along = mesh.vertices[high] - mesh.vertices[low]
    share = np.vecdot(mesh.vertices[nodes] - mesh.vertices[low], along) / (np.vecdot(along, along) + 1e-300)
    order = np.lexsort((share, keys))
    edges, first, counts = np.unique(keys, return_index=True, return_counts=True)
    # The nodes of an edge keep their order and stay apart, however close they are.
    steps = np.clip(share[order], 0, 1) * (SPAN - np.repeat(counts, counts) - 1)
    steps, nodes = steps.astype(np.int64) + 1 + ranges(0 * counts, counts), nodes[order]

    touched = np.zeros(len(mesh.vertices), bool)
    touched[low] = True
    near = np.flatnonzero(touched[mesh.triangles].any(axis=1))
    tails, heads = side_ends(mesh.triangles[near])
    sides = np.flatnonzero(np.isin(own := edge_keys(tails, heads), edges))
    edge = np.searchsorted(edges, own[sides])
    rows, sides = ranges(first[edge], counts[edge]), np.repeat(sides, counts[edge])
    step = np.where(tails[sides] < heads[sides], steps[rows], SPAN - steps[rows])[:, None]
    tail, head = _CORNERS[(sides + 1) % 3], _CORNERS[(sides + 2) % 3]
    return near[sides // 3], nodes[rows], tail + (head - tail) // SPAN * step


def _within(mesh: Mesh, faces: Array, nodes: Array) -> Array:
    """The places of nodes on faces, clear of their rims."""
    shares = np.maximum(barycentric(mesh, faces, mesh.vertices[nodes]), 1e-300)
    return 1 + (shares[:, 1:] / shares.sum(axis=1, keepdims=True) * (SPAN - 4)).astype(np.int64)


def barycentric(mesh: Mesh, faces: Array, points: Array) -> Array:
    """The coordinates [n, 3] of each point on its face, times a positive number."""
    arms = mesh.vertices[mesh.triangles[faces]] - points[:, None]
    areas = np.cross(np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1))
    return np.asarray(np.vecdot(areas, areas.sum(axis=1, keepdims=True)))
