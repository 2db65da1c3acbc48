"""The rectangular plate in the plane z = 0."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...core.arrays import Array
from . import tools
from .shape import Dimension, PatchOptions, Shape

# The widths of a graded plate's outermost rows of cells, beside the rest.
GRADED_WIDTHS = (0.1, 0.5)


def count_triangles(edge: float, size: Sequence[float]) -> int:
    return 2 * math.prod(tools.cells(side, edge) for side in size)


def build_triangles(edge: float, size: Sequence[float], graded: bool = False) -> tools.Layout:
    x, y = (_lines(side, tools.cells(side, edge), graded) for side in size)
    return tools.table(len(x), len(y), lambda i, j: np.column_stack((x[i], y[j], np.zeros(len(i)))), False)


def _lines(side: float, count: int, graded: bool) -> Array:
    widths = np.ones(count)
    if graded:
        for row, width in enumerate(GRADED_WIDTHS[: (count - 1) // 2]):
            widths[[row, -1 - row]] = width
    lines = np.append(0, np.cumsum(widths))
    return side / 2 * ((lines - lines[::-1]) / lines[-1])


def build_patches(options: PatchOptions, size: Sequence[float]) -> tools.Patches:
    layers = int(options.graded)
    x, y = (
        length / 2 * tools.centred(length, options.side, layers, ratio=tools.SHEET_RATIO) for length in size
    )
    return tools.charted(tools.sheet_cells(x, y), np.asarray, 1, options.triangles, False)


PLATE = Shape(
    name="plate",
    note="in the plane z = 0",
    dimensions=(Dimension("size", axes="xy"),),
    bounds=lambda size: np.outer([-0.5, 0.5], [*size, 0.0]),
    count_triangles=count_triangles,
    build_triangles=build_triangles,
    build_patches=build_patches,
    patch_share=0.5,
    gradable=True,
    graded_by_default=True,
    build_graded_triangles=partial(build_triangles, graded=True),
    flat_sided=True,
    sheet=True,
    block=True,
)


def plate(size: Sequence[float], edge: float, graded: bool = False) -> tools.Mesh:
    """A sheet in the plane z = 0, in cells of side `edge`. `graded` crowds the same number of cells toward
    the edges, where the current is singular."""
    return PLATE.triangles(edge, graded, size=size)


def plate_patches(
    size: Sequence[float], edge: float, elements: str = "quads", graded: bool = True
) -> tools.Patches:
    """A sheet about the origin in the plane z = 0."""
    return PLATE.patches(edge, elements, 1, graded, size=size)
