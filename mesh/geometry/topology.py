"""Which faces meet at which edges, which way they face, and which of them close a volume."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, ranges, stable_order
from ..model.surface import Edges, Mesh
from .measures import cone_volumes, extent

# A region thinner than this fraction of the body is two coincident sheets, not a volume.
FLAT_VOLUME = 1e-12


def side_ends(triangles: Array) -> tuple[Array, Array]:
    """The vertex at which each side 3 t + i starts, and that at which it ends, going round its face."""
    return triangles.take([1, 2, 0], axis=1).ravel(), triangles.take([2, 0, 1], axis=1).ravel()


def side_corners(triangles: Array, sides: Array) -> Array:
    """For each of some sides, its start, its end and the corner opposite."""
    return triangles[sides[:, None] // 3, (sides[:, None] + [1, 2, 0]) % 3]


def turned_over(mesh: Mesh, flip: Array) -> Mesh:
    """The mesh with the normals of the marked faces reversed."""
    return replace(
        mesh, triangles=np.where(flip[:, None], mesh.triangles.take([0, 2, 1], axis=1), mesh.triangles)
    )


def edge_keys(tails: Array, heads: Array) -> Array:
    """One integer for each pair of vertices, whatever their order."""
    keys = np.minimum(tails, heads).astype(np.int64)
    keys <<= 32
    keys |= np.maximum(tails, heads)
    return keys


def find_edges(triangles: Array) -> Edges:
    """Group the sides by edge. Within an edge they are in rising order."""
    tails, heads = side_ends(triangles)
    sides = stable_order(np.maximum(tails, heads))
    sides = sides[stable_order(np.minimum(tails, heads)[sides])]
    keys = edge_keys(tails, heads)[sides]
    return Edges(np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1], [True]))), sides)


def free_sides(edges: Edges) -> Array:
    """The sides that meet no other."""
    return edges.sides[edges.start[:-1][np.diff(edges.start) == 1]]


def paired_sides(edges: Edges) -> tuple[Array, Array]:
    """The two sides of each edge that has exactly two."""
    first = edges.start[:-1][np.diff(edges.start) == 2]
    return edges.sides[first].astype(np.int32), edges.sides[first + 1].astype(np.int32)


def components(count: int, first: Array, second: Array) -> Array:
    """The connected component of each of `count` nodes, of which first[i] is linked to second[i]."""
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


@dataclass(frozen=True)
class Orientation:
    """Per face: whether to `flip` it, whether it is `closed`, its `shell`, and if that is `one_sided`."""

    flip: Array
    closed: Array
    shell: Array
    one_sided: Array


@dataclass(frozen=True)
class SpaceCells:
    """The cells into which each shell, taken alone, cuts space.

    Faces joined across two-sided edges are a `patch`, in which they agree after a `flip`. Per patch: the
    cells at its `front` and `back`, and if it is `twisted`. Per cell: its `shell`, the volume `enclosed` by
    its walls, and whether it is the shell's `outside`.
    """

    patch: Array
    flip: Array
    front: Array
    back: Array
    twisted: Array
    shell: Array
    enclosed: Array
    outside: Array


def orient(mesh: Mesh, edges: Edges) -> Orientation:
    """Turn the normals of each shell toward its outside."""
    cells = find_cells(mesh, edges)
    patch, front, back, outside, enclosed = (
        cells.patch,
        cells.front,
        cells.back,
        cells.outside,
        cells.enclosed,
    )
    noise = FLAT_VOLUME * np.linalg.norm(extent(mesh.vertices)) ** 3 * np.bincount(patch) / len(patch)
    closed = (outside[front] != outside[back]) & (np.minimum(enclosed[front], enclosed[back]) < -noise)
    flip = cells.flip ^ (closed & outside[back])[patch]
    return Orientation(flip, closed[patch], cells.shell[front][patch], cells.twisted[patch])


def find_cells(mesh: Mesh, edges: Edges) -> SpaceCells:
    """Find the regions of space that each shell separates.

    Face t has a front, 2 t, which its normal leaves, and a back, 2 t + 1. Those that can be reached from
    one another without passing through the surface bound the same region.
    """
    tails, heads = side_ends(mesh.triangles)
    rising = tails < heads
    patch, flip, twisted = _patches(len(mesh.triangles), edges, rising)
    count = len(twisted)

    # From here on, fronts and backs are those of whole patches.
    sides, following = fans(mesh, edges, tails, heads)
    leading = 2 * patch[sides // 3] + (rising[sides] == flip[sides // 3])
    both = 2 * np.flatnonzero(twisted)
    region = components(2 * count, np.append(leading, both), np.append(leading[following] ^ 1, both + 1))
    front, back = region[0::2], region[1::2]
    shell_of_region = components(region.max() + 1, front, back)

    cones = cone_volumes(mesh, mesh.vertices[0])
    volume = np.bincount(patch, np.where(flip, -cones, cones), count)
    # What a region's walls enclose is positive for the outside of a shell, and negative for each cavity.
    regions = len(shell_of_region)
    enclosed = np.bincount(front, volume, regions) - np.bincount(back, volume, regions)
    order = np.lexsort((enclosed, shell_of_region))
    outside = np.zeros(regions, bool)
    outside[order[np.append(np.diff(shell_of_region[order]) != 0, True)]] = True
    return SpaceCells(patch, flip, front, back, twisted, shell_of_region, enclosed, outside)


def _patches(count: int, edges: Edges, rising: Array) -> tuple[Array, Array, Array]:
    """Join faces across two-sided edges. Gives each face's patch, the fewest flips that make each patch
    consistent, and for each patch whether that is impossible."""
    first, second = paired_sides(edges)
    agree = rising[first] != rising[second]
    first, second = first // 3, second // 3
    piece = components(count, first[agree], second[agree])
    here, there = 2 * piece[first[~agree]], 2 * piece[second[~agree]]
    sheet = components(2 * piece.max() + 2, np.append(here, here + 1), np.append(there + 1, there))
    front, back = sheet[0::2], sheet[1::2]
    _, member, patch = np.unique(np.minimum(front, back), return_index=True, return_inverse=True)
    patch, flip = patch[piece], (front > back)[piece]
    flip ^= (2 * np.bincount(patch, flip) > np.bincount(patch))[patch]
    return patch, flip, (front == back)[member]


def fans(mesh: Mesh, edges: Edges, tails: Array, heads: Array) -> tuple[Array, Array]:
    """The sides at free edges and junctions, in order of angle about the edge's rising direction, and the
    position in that list of the next side round. At a free edge a side follows itself."""
    counts = np.diff(edges.start)
    chosen = np.flatnonzero(counts != 2)
    counts = counts[chosen]
    sides = edges.sides[ranges(edges.start[chosen], counts)]
    first = np.repeat(np.cumsum(counts) - counts, counts)
    origin = mesh.vertices[np.minimum(tails[sides], heads[sides])]
    axis = mesh.vertices[np.maximum(tails[sides], heads[sides])] - origin
    axis /= np.maximum(np.linalg.norm(axis, axis=1, keepdims=True), 1e-300)
    normal = np.cross(axis, mesh.vertices[mesh.triangles.ravel()[sides]] - origin)
    sine = (np.cross(normal[first], normal) * axis).sum(axis=1)
    angle = np.arctan2(sine, (normal[first] * normal).sum(axis=1))
    following = first + (np.arange(len(sides)) - first + 1) % np.repeat(counts, counts)
    return sides[np.lexsort((angle, first))], following
