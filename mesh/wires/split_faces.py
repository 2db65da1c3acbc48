"""A surface with some of its faces in pieces, and all that it says of its faces carried along."""

import math
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..curved.interpolation import MAX_DEGREE, degree_of, joined
from ..curved.jacobians import is_folded
from ..curved.prepare import tiled
from ..curved.subdivision import pieces
from ..geometry.measures import measure
from ..geometry.topology import find_edges
from ..model.patches import NO_CORNER, Patches, PatchMesh
from ..model.regions import Regions
from ..model.surface import Surface
from ..model.wires import FaceSides
from ..repair.prepare import described
from .graded_cells import FaceCells
from .search import frames


def regions_of(surface: Surface) -> Regions:
    return surface.regions or Regions.of_metal(
        surface.tiling.patches.closed if surface.tiling else surface.closed
    )


def cells_round(surface: Surface, patches: Patches, faces: Array) -> FaceCells:
    """The cells of these faces, and of all that share a vertex with them."""
    count = int(patches.corners.max()) + 1 if surface.tiling else len(surface.mesh.vertices)
    used = np.zeros(count + 1, bool)
    used[patches.corners[faces]] = True
    used[NO_CORNER] = False
    return FaceCells(patches, np.flatnonzero(used[patches.corners].any(axis=1)), count)


def cut_of(surface: Surface, faces: Array, corners: Array) -> FaceSides:
    """The sides that start at these corners of these faces."""
    return FaceSides(
        np.asarray(faces, np.int64), np.asarray(corners if surface.tiling else (corners + 2) % 3, np.int64)
    )


def with_cells(surface: Surface, cells: FaceCells) -> tuple[Surface, Array]:
    """The surface with the cells in place of the faces that changed, and the face that each face came
    from."""
    found, old = list(cells.pieces(4 if surface.tiling else 3)), cells.patches
    source = np.array([face for face, _ in found])
    corners = np.array([[*(c.vertex for c in piece), NO_CORNER][:4] for _, piece in found], np.int32)
    places = np.array([[*(c.uv for c in piece), 0][:4] for _, piece in found], complex)
    uv = np.stack((places.real, places.imag), axis=2)
    kept = np.delete(np.arange(len(old)), source)
    order = np.argsort(np.append(kept, source), kind="stable")
    parent = np.append(kept, source)[order]
    if surface.tiling:
        new = pieces(old, source, uv, corners)
        if is_folded(new).any():  # along a slanting side, only twice the degree is exact
            new = pieces(old, source, uv, corners, min(2 * degree_of(old), MAX_DEGREE))
        return with_patches(surface, joined([old.select(kept), new]).select(order), parent), parent
    numbers, first = np.unique(corners[:, :3], return_index=True)
    piece, corner = np.divmod(first[numbers >= len(surface.mesh.vertices)], 3)
    added = frames(old.select(source[piece]), uv[piece, corner])[0]
    triangles = np.vstack((surface.mesh.triangles[kept], corners[:, :3]))[order]
    return with_triangles(surface, added, triangles, parent), parent


def with_triangles(surface: Surface, added: Array, triangles: Array, parent: Array) -> Surface:
    """A flat surface with `added` vertices and other triangles, each a piece of its `parent`."""
    vertices = np.vstack((surface.mesh.vertices, added))
    mesh = replace(surface.mesh.select(parent), vertices=vertices, triangles=triangles.astype(np.int32))
    edges, closed = find_edges(mesh.triangles), surface.closed[parent]
    report, regions = (
        described(mesh, edges, closed, surface.report),
        surface.regions and surface.regions.select(parent),
    )
    return replace(surface, mesh=mesh, edges=edges, closed=closed, report=report, regions=regions)


def with_patches(surface: Surface, patches: Patches, parent: Array) -> Surface:
    """A tiled surface made of other patches, each a piece of its `parent`."""
    assert surface.tiling is not None
    mesh, old, count = surface.mesh, surface.tiling.patch, len(surface.tiling.patches)
    # The longest edge in a patch's tessellation is about the diagonal of a square of its spacing.
    spacing = np.zeros(count)
    np.maximum.at(spacing, old, measure(mesh)[0].max(axis=1) / math.sqrt(2) * (1 + 1e-3))
    tags = None if mesh.tags is None else mesh.tags[np.unique(old, return_index=True)[1][parent]]
    new = tiled(
        PatchMesh(patches, tags, mesh.names, surface.report.repairs), surface.report, spacing[parent, None]
    )
    regions = surface.regions and surface.regions.select(parent)
    return replace(new, mesh=replace(new.mesh, lines=mesh.lines), regions=regions)
