"""The connected volumes into which a surface cuts space, and the region in which a point lies."""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ..geometry.rays import cast, points_on
from ..geometry.topology import SpaceCells, components, find_cells, orient
from ..model.regions import AIR, INSIDE_METAL, Regions
from ..model.surface import Edges, Mesh, Surface

OUTSIDE = 0
# A shell that cuts through another is tried at up to this many faces, to find where it is outside.
MOST_PROBES = 2000


def find_volumes(mesh: Mesh, edges: Edges, meets: Array | None = None) -> tuple[Array, Array]:
    """The volume in front of each face and that behind it. Volume OUTSIDE reaches to infinity.

    `meets` marks the faces that cut or touch others without sharing nodes. Their shells count as lying
    where the fewest others enclose them.
    """
    cells = find_cells(mesh, edges)
    front, back = (side[cells.patch] for side in (cells.front, cells.back))
    front, back = np.where(cells.flip, back, front), np.where(cells.flip, front, back)
    outer = np.flatnonzero(cells.outside)
    outer = outer[np.argsort(cells.shell[outer])]
    infinity = len(cells.shell)
    around = np.full(len(outer), infinity)
    if len(outer) > 1 and not cells.outside.all():
        shells, cell = _enclosing(mesh, cells, front, back, cells.enclosed[outer], meets)
        around[shells] = cell
    volume = components(infinity + 1, outer, around)
    volume = np.where(volume == volume[infinity], OUTSIDE, volume + (volume < volume[infinity]))
    return volume[front], volume[back]


def _enclosing(
    mesh: Mesh, cells: SpaceCells, front: Array, back: Array, size: Array, meets: Array | None
) -> tuple[Array, Array]:
    """The shells that lie inside another, and the smallest cell round each."""
    shell = cells.shell[front]
    probes = [np.unique(shell, return_index=True)[1]]
    if meets is not None:
        for one in np.unique(shell[meets]):
            if len(clear := np.flatnonzero((shell == one) & ~meets)):
                probes[0][one] = clear[0]
                probes.append(clear[:: -(-len(clear) // MOST_PROBES)])
    faces = np.concatenate(probes)
    hits = cast(mesh, points_on(mesh, faces))
    # Only a larger shell can enclose another, which also rules out a ring of shells inside one another.
    hits = hits.select(size[shell[hits.face]] > size[shell[faces[hits.ray]]])
    hits = hits.select(np.unique(hits.ray * len(size) + shell[hits.face], return_index=True)[1])
    cell = hits.side(front, back)
    ray, cell = hits.ray[~cells.outside[cell]], cell[~cells.outside[cell]]
    order = np.lexsort((np.bincount(ray, minlength=len(faces)), shell[faces]))
    chosen = np.isin(ray, order[np.unique(shell[faces][order], return_index=True)[1]])
    ray, cell = ray[chosen], cell[chosen]
    order = np.argsort(-cells.enclosed[cell], kind="stable")
    shells, smallest = np.unique(shell[faces[ray[order]]], return_index=True)
    return shells, cell[order][smallest]


def triangle_regions(surface: Surface) -> Regions:
    """The regions beside each triangle of the surface's mesh, also if it is tiled or all metal."""
    if surface.regions is not None:
        return surface.regions.select(surface.tiling.patch) if surface.tiling else surface.regions
    # Where shells meet, faces are not marked as closed although there is metal behind them.
    return Regions.of_metal(
        orient(surface.mesh, surface.edges).closed if surface.report.warnings else surface.closed
    )


def locate(surface: Surface, points: ArrayLike) -> Array:
    """The region of each point [n, 3], or INSIDE_METAL. A point on a face gets either of its sides, and
    curved patches count as the triangles that show them."""
    points = np.asarray(points, float).reshape(-1, 3)
    found = np.full(len(points), AIR)
    if len(points) == 0 or len(surface.mesh.triangles) == 0:
        return found
    regions, hits = triangle_regions(surface), cast(surface.mesh, points)
    nearest = hits.nearest()
    found[nearest.ray] = nearest.side(regions.front, regions.back)
    # Metal bodies may overlap, so that the nearest face lies inside another.
    solid = hits.select(regions.back[hits.face] == INSIDE_METAL)
    found[np.bincount(solid.ray, np.where(solid.from_behind, 1, -1), len(points)) > 0] = INSIDE_METAL
    return found
