"""Some faces of a surface in parts, as a surface of their own on which the serial code can work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, distinct, ranges
from ..curved.sides import next_corners
from ..geometry.topology import edge_keys, find_edges, side_ends
from ..model.patches import NO_CORNER, Patches, Tiling
from ..model.surface import Surface
from ..model.wires import FaceSides, Gap, Wires
from .part import SurfacePart
from .routes import Lookup


@dataclass(frozen=True)
class Selection:
    """The `surface` keeps the order of the whole. `faces`, `corners` and `triangles` are the global numbers
    of its faces, of their vertices and of its triangles. The `lookup` reads values of those faces."""

    surface: Surface
    faces: Array
    corners: Array
    triangles: Array
    lookup: Lookup

    @classmethod
    def of(cls, part: SurfacePart, faces: Array, shown: bool = False) -> Selection:
        """Each rank asks for its own rising `faces`, which must hold those that feet and gaps name. Patches
        come without their triangles, unless they are to be `shown`. Collective."""
        lookup, tiling = Lookup.of(part.comm, part.face_bounds, faces), None
        triangles, rows = faces, lookup
        if part.tiling:
            start = np.searchsorted(part.tiling.patch, np.arange(len(part.tiling.patches) + 1))
            counts = lookup.read(np.diff(start)) * shown
            triangles = ranges(lookup.read(start[:-1] + part.triangle_bounds[part.comm.rank]), counts)
            rows, own = Lookup.of(part.comm, part.triangle_bounds, triangles), part.tiling.patches
            corners = lookup.read(own.corners)
            numbers, corners[corners != NO_CORNER] = distinct(corners[corners != NO_CORNER])
            patches = Patches(lookup.read(own.coefficients), corners, lookup.read(own.closed))
            tiling = Tiling(patches, np.repeat(np.arange(len(faces)), counts), rows.read(part.tiling.uv))
        view = part.mesh.view(rows.read(part.triangles))
        surface = Surface(
            view.mesh,
            find_edges(view.mesh.triangles),
            rows.read(part.closed),
            part.report,
            tiling,
            part.regions and part.regions.moved(lookup.read),
            *on_other_faces(part.wires, part.gaps, faces.searchsorted),
        )
        return cls(surface, faces, numbers if tiling else view.numbers, triangles, lookup)

    def edge_keys(self, faces: Array, sides: Array) -> Array:
        """The keys in the whole surface of the edges at these sides of its faces."""
        if tiling := self.surface.tiling:
            ends = tiling.patches.corners, next_corners(tiling.patches)
        else:
            ends = side_ends(self.surface.mesh.triangles)
        return edge_keys(*(self.corners[end.reshape(len(self.faces), -1)[faces, sides]] for end in ends))


def named_sides(wires: Wires | None, gaps: tuple[Gap, ...]) -> list[FaceSides]:
    """The rims of the feet, and the cuts of the gaps."""
    return [foot.rim for foot in (wires.feet if wires else ())] + [gap.cut for gap in gaps if gap.cut]


def on_other_faces(
    wires: Wires | None, gaps: tuple[Gap, ...], number: Callable[[Array], Array]
) -> tuple[Wires | None, tuple[Gap, ...]]:
    """The same wires and gaps, where faces have another `number`."""

    def moved(sides: FaceSides) -> FaceSides:
        return replace(sides, faces=number(sides.faces))

    if wires:
        wires = replace(wires, feet=tuple(replace(foot, rim=moved(foot.rim)) for foot in wires.feet))
    return wires, tuple(replace(gap, cut=gap.cut and moved(gap.cut)) for gap in gaps)
