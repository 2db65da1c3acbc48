"""Read, repair, generate and describe surfaces."""

from .cad import is_cad, read_cad, read_cad_patches
from .patch_fit import flat_patches
from .patch_preparation import prepare_patches, split_patches
from .patch_reading import as_patches
from .patch_shapes import (
    airframe_patches,
    almond_patches,
    box_patches,
    hemisphere_patches,
    plate_patches,
    ship_patches,
    sphere_patches,
)
from .patches import Patches, PatchMesh, Tiling
from .preparation import prepare
from .reading import read_mesh, read_patches
from .refinement import refine
from .shapes import airframe, almond, box, hemisphere, plate, ship, sphere, triangle_count
from .surface import MAX_TRIANGLES, Edges, Mesh, Report, Surface
from .transform import UNITS, merge, place
from .volumes import locate

__all__ = [
    "MAX_TRIANGLES",
    "UNITS",
    "Edges",
    "Mesh",
    "PatchMesh",
    "Patches",
    "Report",
    "Surface",
    "Tiling",
    "airframe",
    "airframe_patches",
    "almond",
    "almond_patches",
    "as_patches",
    "box",
    "box_patches",
    "flat_patches",
    "hemisphere",
    "hemisphere_patches",
    "is_cad",
    "locate",
    "merge",
    "place",
    "plate",
    "plate_patches",
    "prepare",
    "prepare_patches",
    "read_cad",
    "read_cad_patches",
    "read_mesh",
    "read_patches",
    "refine",
    "ship",
    "ship_patches",
    "sphere",
    "sphere_patches",
    "split_patches",
    "triangle_count",
]
