"""Joining faces that meet along a line with different nodes on each side, as CAD tessellations do."""

import numpy as np

from ...core.arrays import Array
from ..geometry.bvh import box_tree, overlapping_pairs
from ..geometry.intersections import TOUCH
from ..geometry.measures import extent
from ..geometry.topology import find_edges, free_sides, side_corners
from ..model.surface import Edges, Mesh
from .welding import MAX_ROUNDS, split_edges

# Single precision puts a node this fraction of the body off its line, however short the edges are...
ROUNDING = 1e-6
# ...but a gap of this fraction of an edge is never taken for rounding.
WIDEST = 0.01


def join_hanging_nodes(mesh: Mesh, edges: Edges, among: Array | None = None) -> tuple[Mesh, Edges, Array]:
    """Split each free edge at the nodes of other free edges that lie on it, and give their places.
    In a piece cut from a mesh, only the edges `among` some marked vertices are truly free."""

    def free() -> Array:
        sides = free_sides(edges)
        return (
            sides if among is None else sides[among[side_corners(mesh.triangles, sides)[:, :2]].all(axis=1)]
        )

    if len(free()) == 0:
        return mesh, edges, np.empty((0, 3))
    reach = rim_reach(mesh, free(), extent(mesh.vertices))
    joined = np.zeros(len(mesh.vertices), bool)
    for _ in range(MAX_ROUNDS):
        sides, nodes = find_hanging(mesh, free(), reach)
        if len(nodes) == 0:
            break
        joined[nodes] = True
        # In a random order, an edge with n nodes takes about log n rounds.
        order = np.random.default_rng(0).permutation(len(nodes))
        mesh = split_edges(mesh, side_corners(mesh.triangles, sides[order])[:, :2], nodes[order])[0]
        edges = find_edges(mesh.triangles)
    return mesh, edges, mesh.vertices[joined]


def rim_reach(mesh: Mesh, free: Array, box: Array) -> Array:
    """How far from a free side each vertex may lie and yet be on it, in a body of these sides."""
    rim = side_corners(mesh.triangles, free)
    length = np.linalg.norm(mesh.vertices[rim[:, 0]] - mesh.vertices[rim[:, 1]], axis=1)
    rounding = np.minimum(ROUNDING * np.linalg.norm(box), WIDEST * length)
    reach = np.zeros(len(mesh.vertices))
    np.maximum.at(reach, rim[:, :2], np.maximum(TOUCH * length, rounding)[:, None])
    return reach


def find_hanging(mesh: Mesh, free: Array, reach: Array) -> tuple[Array, Array]:
    """Pairs of a free side, and a node of another that lies within reach of it, between its ends."""
    sides, nodes = [np.empty(0, np.int64)], [np.empty(0, np.int32)]
    if len(free) == 0:
        return sides[0], nodes[0]
    rim = side_corners(mesh.triangles, free)
    tree = box_tree(Mesh(mesh.vertices, rim[:, [0, 1, 1]]), reach[rim[:, :2]].max(axis=1))
    for pairs in overlapping_pairs(tree):
        for with_edge, with_node, end in ((0, 1, 0), (0, 1, 1), (1, 0, 0), (1, 0, 1)):
            face, node = rim[pairs[:, with_edge]], rim[pairs[:, with_node], end]
            along = mesh.vertices[face[:, 1]] - mesh.vertices[face[:, 0]]
            offset = mesh.vertices[node] - mesh.vertices[face[:, 0]]
            length = np.linalg.norm(along, axis=1)
            foot = (offset * along).sum(axis=1) / length
            gap = np.linalg.norm(np.cross(offset, along), axis=1) / length
            hangs = (gap <= np.minimum(reach[node], reach[face[:, :2]].min(axis=1))) & (
                face != node[:, None]
            ).all(axis=1)
            hangs &= np.minimum(foot, length - foot) > gap + 1e-9 * length
            sides.append(free[pairs[hangs, with_edge]])
            nodes.append(node[hangs])
    return np.concatenate(sides), np.concatenate(nodes)
