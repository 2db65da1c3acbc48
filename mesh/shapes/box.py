"""The closed box about the origin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from . import tools
from .shape import Dimension, PatchOptions, Shape


def _breaks(size: Sequence[float]) -> list[Array]:
    return [np.array([-side / 2, side / 2]) for side in size]


def count_triangles(edge: float, size: Sequence[float]) -> int:
    side = edge / tools.GRID_MEAN_EDGE
    return 2 * sum(tools.wall_count(_breaks(size), side, axis, np.zeros(3, int)) for axis in range(3))


def build_triangles(edge: float, size: Sequence[float]) -> tools.Layout:
    side = edge / tools.GRID_MEAN_EDGE
    walls = [tools.wall(_breaks(size), side, *one) for one in tools.walls(np.ones((1, 1, 1)))]
    return tools.welded(walls)


def build_patches(options: PatchOptions, size: Sequence[float]) -> tools.Patches:
    side = options.side
    # A slab is no thicker than a layer: it needs none across, and its rim acts as the edge of a sheet.
    thin = [length < tools.LAYER_RATIO * min(side, max(size)) for length in size]
    layers = options.graded * (tools.SLAB_LAYERS if any(thin) else tools.WEDGE_LAYERS)
    cuts = [a / 2 * tools.centred(a, side, 0 if slab else layers) for a, slab in zip(size, thin, strict=True)]
    return tools.charted(tools.box_cells(cuts), np.asarray, 1, options.triangles, True)


BOX = Shape(
    name="box",
    dimensions=(Dimension("size", axes="xyz"),),
    bounds=lambda size: np.outer([-0.5, 0.5], size),
    count_triangles=count_triangles,
    build_triangles=build_triangles,
    build_patches=build_patches,
    patch_share=0.5,
    gradable=True,
    graded_by_default=True,
    takes_layers=True,
    flat_sided=True,
    block=True,
)


def box(size: Sequence[float], edge: float) -> tools.Mesh:
    """A closed box about the origin."""
    return BOX.triangles(edge, size=size)


def box_patches(
    size: Sequence[float], edge: float, elements: str = "quads", graded: bool = True
) -> tools.Patches:
    """A closed box about the origin."""
    return BOX.patches(edge, elements, 1, graded, size=size)
