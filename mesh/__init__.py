"""Read, repair, generate and describe surfaces."""

from .cad import is_cad, read_cad
from .patch_fit import flat_patches
from .patch_shapes import almond_patches, box_patches, plate_patches, sphere_patches
from .patches import Patches, Tiling
from .preparation import prepare
from .reading import read_mesh
from .refinement import refine
from .shapes import almond, box, plate, ship, sphere, triangle_count
from .surface import MAX_TRIANGLES, Edges, Mesh, Report, Surface
from .transform import UNITS, merge, place

__all__ = [
    "MAX_TRIANGLES",
    "UNITS",
    "Edges",
    "Mesh",
    "Patches",
    "Report",
    "Surface",
    "Tiling",
    "almond",
    "almond_patches",
    "box",
    "box_patches",
    "flat_patches",
    "is_cad",
    "merge",
    "place",
    "plate",
    "plate_patches",
    "prepare",
    "read_cad",
    "read_mesh",
    "refine",
    "ship",
    "sphere",
    "sphere_patches",
    "triangle_count",
]
