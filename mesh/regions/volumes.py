"""The connected volumes into which a surface cuts space, and the region in which a point lies.

They work on a surface in parts, and are collective.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array, distinct
from ...core.comm import Comm
from ..distributed.edges import EdgePart
from ..distributed.mesh_part import MeshPart
from ..distributed.orientation import CellPart, find_cells
from ..distributed.part import Mesh, SurfacePart, as_part
from ..distributed.rays import at_hits, cast, side_hit
from ..distributed.routes import everywhere, union
from ..geometry.rays import points_on
from ..geometry.topology import components
from ..model.regions import AIR, INSIDE_METAL, Regions
from ..model.surface import Surface

OUTSIDE = 0
# A shell that cuts through another is tried at up to this many faces, to find where it is outside.
MOST_PROBES = 2000


def find_volumes(part: MeshPart, cells: CellPart, meets: Array | None = None) -> Array:
    """[2, own faces]: the volume in front of each and that behind it. Volume OUTSIDE reaches to infinity.

    `meets` marks the faces that cut or touch others without sharing nodes. Their shells count as lying
    where the fewest others enclose them.
    """
    # Cells are few, so every rank lists them all.
    own, first = np.unique(cells.cells, return_index=True)
    known, one_of_each = np.unique(everywhere(part.comm, own), return_index=True)
    enclosed, outside, shell = (
        everywhere(part.comm, values.ravel()[first])[one_of_each]
        for values in (cells.enclosed, cells.outside, np.tile(cells.shell, 2))
    )
    sides = np.searchsorted(known, [cells.at_faces(side) for side in cells.cells])
    sides = np.where(cells.flip, sides[::-1], sides)
    outer, infinity = np.flatnonzero(outside), len(known)
    outer = outer[np.argsort(shell[outer])]
    around = np.full(len(outer), infinity)
    if len(outer) > 1 and not outside.all():
        probes = _probes(part, shell[sides[0]], np.zeros(part.face_count, bool) if meets is None else meets)
        shells, cell = _enclosing(part, probes, sides, distinct(shell)[1], enclosed, outer)
        around[shells] = cell
    volume = components(infinity + 1, outer, around)
    volume = np.where(volume == volume[infinity], OUTSIDE, volume + (volume < volume[infinity]))
    return np.asarray(volume[sides])


def volumes_beside(mesh: Mesh, meets: Array | None = None) -> Array:
    """As `find_volumes`, for a whole mesh on one rank."""
    part = MeshPart.scattered(mesh, Comm())
    return find_volumes(part, find_cells(part, EdgePart.of(part)), meets)


def enclosed_by(volumes: Array, walls: Array) -> Array:
    """Which volumes are cut off from the outside by the marked ones of the faces between `volumes` [2, n]."""
    joined = components(volumes.max() + 1, *volumes[:, ~walls])
    return np.asarray(joined != joined[OUTSIDE])


def _probes(part: MeshPart, shell: Array, meets: Array) -> Array:
    """The own faces from which rays go: the first of each shell, or some of those that are clear if it meets
    another. A face's `shell` is the number of that first one."""
    comm, met = part.comm, union(part.comm, shell[meets])
    clear = np.flatnonzero(np.isin(shell, met) & ~meets)
    clear = clear[np.argsort(shell[clear], kind="stable")]
    which, counts = np.searchsorted(met, shell[clear]), np.zeros((comm.size, len(met)), np.int64)
    counts[comm.rank] = np.bincount(which, minlength=len(met))
    counts = comm.sum(counts)
    place = counts[: comm.rank].sum(axis=0)[which] + np.arange(len(which)) - np.searchsorted(which, which)
    chosen = (shell == part.triangle_numbers) & ~np.isin(shell, met[counts.any(axis=0)])
    chosen[clear[place % -(-counts.sum(axis=0)[which] // MOST_PROBES) == 0]] = True
    return np.flatnonzero(chosen)


def _enclosing(
    part: MeshPart, probes: Array, sides: Array, shell: Array, enclosed: Array, outer: Array
) -> tuple[Array, Array]:
    """The shells that lie inside another, and the smallest cell round each. Each cell has a `shell` and what
    it has `enclosed`, and each shell has an `outer` cell."""
    comm, hits = part.comm, cast(part, points_on(part.own.mesh, probes))
    ray, cell, tried, size = hits.ray, side_hit(part, hits, *sides), shell[sides[0, probes]], enclosed[outer]
    # Only a larger shell can enclose another, which also rules out a ring of shells inside one another.
    kept = np.flatnonzero(size[shell[cell]] > size[tried[ray]])
    kept = kept[np.unique(ray[kept] * len(size) + shell[cell[kept]], return_index=True)[1]]
    kept = kept[cell[kept] != outer[shell[cell[kept]]]]
    kept = kept[np.argsort(-enclosed[cell[kept]], kind="stable")]
    inside, smallest = np.unique(ray[kept], return_index=True)
    around = np.full(len(probes), -1)
    around[inside] = cell[kept[smallest]]
    depth = np.bincount(ray[kept], minlength=len(probes))
    tried, depth, around = (everywhere(comm, values) for values in (tried, depth, around))
    order = np.lexsort((depth, tried))
    chosen = order[np.unique(tried[order], return_index=True)[1]]
    chosen = chosen[depth[chosen] > 0]
    return tried[chosen], around[chosen]


def triangle_regions(surface: SurfacePart) -> Regions:
    """The regions beside each own triangle, also if the surface is tiled or all metal."""
    if surface.regions is not None:
        return surface.regions.select(surface.tiling.patch) if surface.tiling else surface.regions
    if not surface.report.warnings:
        return Regions.of_metal(surface.closed)
    # Where shells meet, faces are not marked as closed although there is metal behind them.
    cells = find_cells(mesh := surface.mesh, EdgePart.of(mesh))
    return Regions.of_metal(cells.at_faces(cells.closed))


def locate(surface: Surface, points: ArrayLike) -> Array:
    """The region of each point [n, 3], or INSIDE_METAL. A point on a face gets either of its sides, and
    curved patches count as the triangles that show them."""
    return regions_at(as_part(surface), np.asarray(points, float).reshape(-1, 3))


def regions_at(surface: SurfacePart, points: Array) -> Array:
    """The same for each rank's own points."""
    found, mesh = np.full(len(points), AIR), surface.mesh
    if surface.comm.sum(len(points)) == 0 or mesh.triangle_count == 0:
        return found
    regions, hits = triangle_regions(surface), cast(mesh, points)
    nearest = hits.nearest()
    found[nearest.ray] = side_hit(mesh, nearest, regions.front, regions.back)
    # Metal bodies may overlap, so that the nearest face lies inside another.
    solid = hits.select(at_hits(mesh, hits, regions.back)[0] == INSIDE_METAL)
    found[np.bincount(solid.ray, np.where(solid.from_behind, 1, -1), len(points)) > 0] = INSIDE_METAL
    return found
