"""Repairs that join patches to one another: welding, duplicates, hanging nodes and gaps between sides."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import counted
from ..geometry.measures import near
from ..geometry.polygons import split_quadrilaterals
from ..geometry.topology import find_edges
from ..model.patches import NO_CORNER, Patches, PatchMesh
from ..model.surface import Mesh
from ..repair.hanging_nodes import join_hanging_nodes
from ..repair.welding import drop_degenerate, weld
from .interpolation import (
    corner_points,
    degree_of,
    joined,
    lobatto,
    positions,
    triangle_patches,
    vertex_points,
)
from .sides import chords, find_sides, next_corners, side_points, with_sides
from .subdivision import renumbered

# In lengths of a side: a bulge or a gap under the first is rounding in a file; sides further apart than
# the second are different curves, not two approximations of one.
ROUNDING, WIDEST_GAP = 1e-4, 0.05


def centres(patches: Patches) -> Array:
    square, triangle = positions(patches, np.array([[0, 0], [-1 / 3, -1 / 3]])).transpose(1, 0, 2)
    return np.where(patches.is_triangle[:, None], triangle, square)


def counted_patches(patches: Patches, which: Array, kind: str = "") -> str:
    """'3 folded patches, the first near ...', for a mask or indices."""
    chosen = patches.select(which)
    count = f"{len(chosen):,} {kind}{' ' * bool(kind)}patch{'es' * (len(chosen) != 1)}"
    return f"{count}, the first {near(centres(chosen)[0])}"


def is_curved(patches: Patches) -> Array:
    """Which patches have terms beyond the bilinear ones that are more than rounding."""
    sizes = np.abs(patches.coefficients).max(axis=3)
    linear = np.maximum(sizes[:, 0, 1], sizes[:, 1, 0])
    sizes[:, :2, :2] *= patches.is_triangle[:, None, None] * np.array([[0, 0], [0, 1]])
    return sizes.max(axis=(1, 2)) > ROUNDING * linear


def weld_corners(mesh: PatchMesh) -> tuple[PatchMesh, int]:
    """Give coincident corners one number, and count the nodes that went. `close_gaps` moves them together."""
    patches = mesh.patches
    ring = np.where(patches.corners == NO_CORNER, patches.corners[:, [2]], patches.corners)
    halves = Mesh(vertex_points(patches), ring[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))
    halves, gone = weld(halves.compact())
    corners = halves.triangles.reshape(-1, 6)[:, [0, 1, 2, 5]]
    corners[patches.is_triangle, 3] = NO_CORNER
    note = f"welded {counted(len(gone), 'coincident node')}, the first {near(gone[0])}" if len(gone) else ""
    welded = Patches(patches.coefficients, corners, patches.closed)
    return mesh.derived(welded, np.arange(len(patches)), note), len(gone)


def drop_repeated(mesh: PatchMesh, name: str) -> PatchMesh:
    """Keep the first of patches with the same corners."""
    patches = mesh.patches
    _, first, same = np.unique(np.sort(patches.corners, axis=1), True, True, axis=0)
    first = first[same.ravel()]
    repeated = first != np.arange(len(patches))
    if not repeated.any():
        return mesh
    middle, size = centres(patches), np.ptp(corner_points(patches), axis=1).max(axis=1)
    if (apart := np.linalg.norm(middle - middle[first], axis=1) > WIDEST_GAP * size).any():
        raise InputError(
            f"{name}: {counted_patches(patches, apart)}, share all their corners with another but not its "
            "shape; mesh more finely there"
        )
    return mesh.select(~repeated, f"dropped {counted_patches(patches, repeated, 'duplicate')}")


def join_hanging(mesh: PatchMesh, name: str) -> tuple[PatchMesh, int, int]:
    """Drop patches without area, and cut those with another's corner on a side, as for triangles. Gives the
    counts of both. The patches that change become flat triangles, so a curved one is refused."""
    patches, points = mesh.patches, vertex_points(mesh.patches)
    triangles, quads = np.flatnonzero(patches.is_triangle), np.flatnonzero(~patches.is_triangle)
    faces = (
        patches.corners[triangles, :3],
        split_quadrilaterals(patches.corners[quads], points).reshape(-1, 3),
    )
    before = Mesh(points, np.concatenate(faces), np.append(triangles, np.repeat(quads, 2)))
    after, flat = drop_degenerate(before)
    if len(after.triangles) == 0:
        raise InputError(f"{name}: the mesh has no faces with any area; check its coordinates")
    after, _, hanging = join_hanging_nodes(after, find_edges(after.triangles))
    owners = [np.asarray(one.tags) for one in (before, after)]
    marks = [
        np.bincount(owner, one.triangles.sum(axis=1) + 2.0**33, len(patches))
        for owner, one in zip(owners, (before, after), strict=True)
    ]
    changed = marks[0] != marks[1]
    if not changed.any():
        return mesh, 0, 0
    if (lost := changed & is_curved(patches)).any():
        raise InputError(
            f"{name}: {counted_patches(patches, lost, 'curved')}, have corners in a line or another's corner "
            "on a side; mesh so that elements meet along whole sides, or set curved = false"
        )
    new, kept = changed[owners[1]], np.flatnonzero(~changed)
    pieces = triangle_patches(after.select(new), np.zeros(new.sum(), bool))
    notes = [
        f"{verb} {counted(len(places), noun)}, the first {near(places[0])}"
        for verb, noun, places in (
            ("dropped", "degenerate face", flat),
            ("split faces to join", "hanging node", hanging),
        )
        if len(places)
    ]
    mended = renumbered(joined([patches.select(kept), pieces]))
    return mesh.derived(mended, np.append(kept, owners[1][new]), "; ".join(notes)), len(flat), len(hanging)


def close_gaps(mesh: PatchMesh, name: str) -> PatchMesh:
    """Make all the sides of an edge one curve: the most curved of them, between the welded corners."""
    patches = mesh.patches
    line, sides, points = lobatto(degree_of(patches)), find_sides(patches), vertex_points(patches)
    real, backward = sides.edge >= 0, ~sides.rising[..., None, None]
    curves = side_points(patches, line)
    length = np.linalg.norm(curves[:, :, -1] - curves[:, :, 0], axis=2)
    bulges = curves - chords(curves, line)
    height = np.linalg.norm(bulges, axis=3).max(axis=2)
    leads = real & (height == sides.spread(sides.greatest(height)))
    shared = np.zeros((len(sides.uses), len(line), 3))
    shared[sides.edge[leads]] = np.where(backward, bulges[:, :, ::-1], bulges)[leads]
    wanted = np.where(backward, shared[sides.edge, ::-1], shared[sides.edge])
    gap = np.linalg.norm(wanted - bulges, axis=3).max(axis=2) * real
    if (apart := ((gap > WIDEST_GAP * length) & (height > ROUNDING * length) & real).any(axis=1)).any():
        raise InputError(
            f"{name}: {counted_patches(patches, apart)}, have a side that joins the same two nodes as "
            "another's, along a different curve; mesh more finely there"
        )
    wanted += chords(np.stack((points[patches.corners], points[next_corners(patches)]), axis=2), line)
    wanted[~real] = curves[~real]
    moved = np.flatnonzero((np.abs(wanted - curves).max(axis=(2, 3)) > 1e-13 * length).any(axis=1))
    bent = (gap > ROUNDING * length).any(axis=1)
    note = f"bent {counted_patches(patches, bent)}, to meet curved neighbours" if bent.any() else ""
    return mesh.derived(with_sides(patches, moved, wanted[moved]), np.arange(len(patches)), note)
