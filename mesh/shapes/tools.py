"""All that the shapes are built with, each imported on first use.

The schema of a case reads every shape's record. A shape's file therefore reaches the rest of the layer only
as `tools.name`, inside functions and annotations, so that reading a case loads neither SciPy nor Numba.
"""

from typing import TYPE_CHECKING

from ...core import lazy_names

if TYPE_CHECKING:
    from ..curved.interpolation import MAX_DEGREE
    from ..geometry.measures import EQUILATERAL_AREA
    from ..model.patches import MAX_PATCHES, Patches
    from ..model.placement import positive, times
    from ..model.surface import MAX_TRIANGLES, Mesh
    from ..repair.welding import weld_equal
    from ..transform import merge
    from .grids import (
        GRID_MEAN_EDGE,
        cells,
        divide,
        grid,
        spaced,
        stitch,
        strips,
        table,
        turned,
        wall,
        wall_count,
        walls,
    )
    from .layout import Layout, by_piece, in_rows, overlaps, welded
    from .mapped_grids import (
        LAYER_RATIO,
        SHEET_RATIO,
        SLAB_LAYERS,
        WEDGE_LAYERS,
        block_cells,
        block_lines,
        box_cells,
        cell_count,
        centred,
        charted,
        equiangular,
        lines,
        on_unit_sphere,
        projected,
        sheet_cells,
    )

__all__ = [
    "EQUILATERAL_AREA",
    "GRID_MEAN_EDGE",
    "LAYER_RATIO",
    "MAX_DEGREE",
    "MAX_PATCHES",
    "MAX_TRIANGLES",
    "SHEET_RATIO",
    "SLAB_LAYERS",
    "WEDGE_LAYERS",
    "Layout",
    "Mesh",
    "Patches",
    "block_cells",
    "block_lines",
    "box_cells",
    "by_piece",
    "cell_count",
    "cells",
    "centred",
    "charted",
    "divide",
    "equiangular",
    "grid",
    "in_rows",
    "lines",
    "merge",
    "on_unit_sphere",
    "overlaps",
    "positive",
    "projected",
    "sheet_cells",
    "spaced",
    "stitch",
    "strips",
    "table",
    "times",
    "turned",
    "wall",
    "wall_count",
    "walls",
    "weld_equal",
    "welded",
]

_HOMES = {
    "..curved.interpolation": "MAX_DEGREE",
    "..geometry.measures": "EQUILATERAL_AREA",
    "..model.patches": "MAX_PATCHES Patches",
    "..model.placement": "positive times",
    "..model.surface": "MAX_TRIANGLES Mesh",
    "..repair.welding": "weld_equal",
    "..transform": "merge",
    ".grids": "GRID_MEAN_EDGE cells divide grid spaced stitch strips table turned wall wall_count walls",
    ".layout": "Layout by_piece in_rows overlaps welded",
    ".mapped_grids": (
        "LAYER_RATIO SHEET_RATIO SLAB_LAYERS WEDGE_LAYERS block_cells block_lines "
        "box_cells cell_count centred charted equiangular lines on_unit_sphere projected "
        "sheet_cells"
    ),
}
if not TYPE_CHECKING:  # a type checker would take any name for one of the module's
    __getattr__ = lazy_names(__name__, __package__, _HOMES)
