"""Repairs that leave the shape as it is: welding nodes, and removing faces that add nothing."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..geometry.measures import extent, least_at_vertices, longest, measure
from ..geometry.topology import components, edge_keys, side_corners, side_ends
from ..model.surface import Mesh

# Nodes are one if they are closer than both of these fractions, of the local edge and of the body.
# The first is a tenth of the thinnest real gap; the second covers coordinates written with six digits.
WELD_OF_EDGE = 1e-4
WELD_OF_BODY = 1e-5
# A face has no area if its height is under this fraction of the welding distance.
FLAT_OF_WELD = 0.1
# More nodes than this in one spot are still welded, through one another.
WELD_NEIGHBOURS = 12
# Each round removes one layer of a stack of zero-area faces.
MAX_ROUNDS = 50

_HASH = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], np.uint64)


def row_hashes(rows: Array) -> Array:
    """A uint64 for each row of an array [n, 3], the same for equal rows."""
    keys = np.zeros(len(rows), np.uint64)
    for column, factor in zip(rows.T, _HASH, strict=True):
        keys ^= (column + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
        keys ^= keys >> np.uint64(32)
        keys *= factor
    return keys


def first_equal(rows: Array) -> Array:
    """For each row of an array [n, 3], the index of the first row that equals it."""
    order = np.argsort(row_hashes(rows))
    new = np.zeros(len(rows), bool)
    new[:1] = True
    for column in rows.T:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    first = np.empty(len(rows), np.int32)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(new))[np.cumsum(new) - 1]
    return first


def weld_equal(mesh: Mesh) -> Mesh:
    """Make one node of those with the very same coordinates."""
    return replace(mesh, triangles=first_equal(mesh.vertices)[mesh.triangles]).compact()


def weld_distance(box: Array, edge: Array) -> Array:
    """How close points must be to count as one, where the edges are this long, in a body of these sides."""
    return np.minimum(WELD_OF_EDGE * edge, WELD_OF_BODY * np.linalg.norm(box))


def local_edges(mesh: Mesh) -> Array:
    """For each vertex, the longest side of the smallest face around it."""
    size = longest(measure(mesh)[0])
    return least_at_vertices(mesh, np.where(size > 0, size, np.inf))


def close_pairs(points: Array, reach: Array, farthest: float) -> tuple[Array, Array]:
    """Points, and neighbours of theirs that are within the reach of both. No reach is over `farthest`."""
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    close = np.flatnonzero(tree.query(points, [2], distance_upper_bound=farthest)[0][:, 0] <= reach)
    distance, other = tree.query(points[close], WELD_NEIGHBOURS, distance_upper_bound=farthest)
    row, column = np.nonzero(distance <= np.minimum(reach[close, None], np.append(reach, 0)[other]))
    return close[row], other[row, column]


def weld(mesh: Mesh) -> tuple[Mesh, Array]:
    """Weld coincident nodes. Also gives the places [n, 3] of the nodes that went."""
    first = first_equal(mesh.vertices)
    gone = mesh.vertices[first != np.arange(len(first))]
    mesh = replace(mesh, triangles=first[mesh.triangles]).compact()
    points, count = mesh.vertices, len(mesh.vertices)

    reach = weld_distance(extent(points), local_edges(mesh))
    close, other = close_pairs(points, reach, reach.max())
    if len(close) == 0:
        return mesh, gone
    cluster = components(count, close, other)
    first = np.unique(cluster, return_index=True)[1][cluster].astype(np.int32)
    gone = np.concatenate((gone, points[first != np.arange(count)]))
    return replace(mesh, triangles=first[mesh.triangles]).compact(), gone


def drop_duplicates(mesh: Mesh) -> tuple[Mesh, Array]:
    """Keep the first of faces with the same corners. Also gives the places of the others."""
    keep = first_equal(np.sort(mesh.triangles, axis=1)) == np.arange(len(mesh.triangles))
    return (mesh if keep.all() else mesh.select(keep)), _centres(mesh, ~keep)


def flat_faces(mesh: Mesh, box: Array) -> tuple[Array, Array]:
    """Which faces have no area in a body of these sides, and the height that each needs to have some."""
    lengths, areas = measure(mesh)
    size = longest(lengths)
    height = FLAT_OF_WELD * weld_distance(box, size)
    return 2 * areas <= height * size, height


def drop_degenerate(mesh: Mesh) -> tuple[Mesh, Array]:
    """Remove faces without area, and give their places.

    Where three distinct corners lie in a line, the faces across the long side are split at the middle
    corner, so that no crack opens.
    """
    suspect, height = flat_faces(mesh, extent(mesh.vertices))
    places = _centres(mesh, suspect)
    for _ in range(MAX_ROUNDS):
        if not suspect.any():
            break
        a, b, c = mesh.triangles.T
        keep = (a != b) & (b != c) & (c != a)
        mesh, suspect, height = mesh.select(keep), suspect[keep], height[keep]
        faces = np.flatnonzero(suspect)
        lengths, areas = measure(mesh.select(faces))
        flat = 2 * areas <= height[faces] * longest(lengths)
        suspect[faces[~flat]] = False
        sides = 3 * faces[flat] + lengths[flat].argmax(axis=1)
        sides = sides[np.argsort(-longest(lengths[flat]), kind="stable")]
        corners = side_corners(mesh.triangles, sides)
        mesh, parent, _ = split_edges(mesh, corners[:, :2], corners[:, 2])
        # A flat face that is split at its own corner leaves two halves with a repeated corner.
        suspect, height = suspect[parent] | (np.bincount(parent)[parent] > 1), height[parent]
    if suspect.any():
        lengths, areas = measure(mesh)
        mesh = mesh.select(areas > 1e-12 * longest(lengths) ** 2)
    return mesh, places


def split_edges(mesh: Mesh, ends: Array, nodes: Array) -> tuple[Mesh, Array, Array]:
    """Split every face at the edge with ends[i] in two at nodes[i]. A face is split only once: an edge waits
    if one that is earlier in the list touches any of its faces.

    Gives the mesh, the face that each of its faces came from, and which edges were split.
    """
    count, done = len(mesh.triangles), np.zeros(len(ends), bool)
    if len(ends) == 0:
        return mesh, np.arange(count), done
    keys = edge_keys(*side_ends(mesh.triangles))
    wanted, rank = np.unique(edge_keys(*ends.T), return_index=True)
    found = np.minimum(np.searchsorted(wanted, keys), len(wanted) - 1)
    hit = np.flatnonzero(wanted[found] == keys)
    rank = rank[found[hit]]
    earliest = np.full(count, len(ends))
    np.minimum.at(earliest, hit // 3, rank)
    done[rank] = True
    done[rank[earliest[hit // 3] < rank]] = False
    (face, corner), node = np.divmod(hit[done[rank]], 3), nodes[rank[done[rank]]]
    parent = np.append(np.arange(count), face)
    mesh = mesh.select(parent)
    mesh.triangles[face, (corner + 1) % 3] = node
    mesh.triangles[count + np.arange(len(face)), (corner + 2) % 3] = node
    return mesh, parent, done


def split_at(mesh: Mesh, ends: Array, nodes: Array) -> Mesh:
    """Split all of these distinct edges of the mesh, in as many rounds as it takes."""
    while len(nodes):
        mesh, _, done = split_edges(mesh, ends, nodes)
        ends, nodes = ends[~done], nodes[~done]
    return mesh


def _centres(mesh: Mesh, faces: Array) -> Array:
    return mesh.vertices[mesh.triangles[faces]].mean(axis=1)
