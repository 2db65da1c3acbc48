"""A surface in other faces, with the feet of its wires and its gaps carried along."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..curved.edge_cuts import Subdivision
from ..curved.interpolation import flat_patches, vertex_points
from ..curved.prepare import tiled
from ..curved.sides import next_corners
from ..model.patches import Patches, PatchMesh
from ..model.surface import Surface
from ..model.wires import FaceSides
from .search import faces_of
from .split_faces import cut_of, with_patches, with_triangles


def fed_sides(surface: Surface, gaps_only: bool = False) -> Array:
    """[faces, 4] by the corner at which they start: the sides on the rim of a foot or along a gap. Those must
    stay whole."""
    cuts = [gap.cut for gap in surface.gaps if gap.cut]
    cuts += [foot.rim for foot in surface.wires.feet] if surface.wires and not gaps_only else []
    marked = np.zeros((len(surface.tiling.patches if surface.tiling else surface.mesh.triangles), 4), bool)
    for cut in cuts:
        marked[cut.faces, _first_corners(surface, cut)] = True
    return marked


def as_patches(surface: Surface) -> Surface:
    """Each flat triangle as a patch."""
    if surface.tiling or not len(surface.mesh.triangles):
        return surface
    mesh = surface.mesh
    source = PatchMesh(flat_patches(surface), mesh.tags, mesh.names, surface.report.repairs, mesh.lines)
    new = replace(tiled(source, surface.report, np.inf), regions=surface.regions)
    return _equipped(new, surface, lambda cut: cut_of(new, cut.faces, _first_corners(surface, cut)))


def subdivided(surface: Surface, pieces: Subdivision) -> Surface:
    """With its faces in these pieces, which leave the `fed_sides` whole."""
    old = faces_of(surface)
    if len(pieces.patches) == len(old):
        return surface
    if surface.tiling:
        new = with_patches(surface, pieces.patches, pieces.parent)
    else:
        new = _in_triangles(surface, pieces)
    start = np.searchsorted(pieces.parent, np.arange(len(old) + 1))

    def moved(cut: FaceSides) -> FaceSides:
        found = []
        for face, corner in zip(cut.faces.tolist(), _first_corners(surface, cut).tolist(), strict=True):
            wanted = _ends(old.select(slice(face, face + 1)))[0, corner]
            own = _ends(pieces.patches.select(slice(start[face], start[face + 1])))
            found.append(np.argwhere((own == wanted).all(axis=2))[0] + (start[face], 0))
        return cut_of(new, *np.transpose(found))

    return _equipped(new, surface, moved)


def _in_triangles(surface: Surface, pieces: Subdivision) -> Surface:
    corners, known = pieces.patches.corners[:, :3], len(surface.mesh.vertices)
    added = np.unique(corners[corners >= known])
    triangles = np.where(corners < known, corners, known + np.searchsorted(added, corners))
    return with_triangles(surface, vertex_points(pieces.patches)[added], triangles, pieces.parent)


def _ends(patches: Patches) -> Array:
    return np.stack([patches.corners, next_corners(patches)], axis=2)


def _first_corners(surface: Surface, cut: FaceSides) -> Array:
    return cut.sides if surface.tiling else (cut.sides + 1) % 3


def _equipped(new: Surface, old: Surface, moved: Callable[[FaceSides], FaceSides]) -> Surface:
    wires = old.wires and replace(
        old.wires, feet=tuple(replace(foot, rim=moved(foot.rim)) for foot in old.wires.feet)
    )
    gaps = tuple(replace(gap, cut=moved(gap.cut)) if gap.cut else gap for gap in old.gaps)
    return replace(new, report=replace(new.report, size=old.report.size), wires=wires, gaps=gaps)
