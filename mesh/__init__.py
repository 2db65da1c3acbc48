"""Read, repair, generate and describe surfaces."""

from .curved.interpolation import flat_patches
from .curved.prepare import prepare_patches, split_patches
from .io.cad import is_cad, read_cad, read_cad_patches
from .io.curved import as_patches
from .io.read import read_mesh, read_patches
from .model.patches import Patches, PatchMesh, Tiling
from .model.surface import MAX_TRIANGLES, Edges, Mesh, Report, Surface
from .regions.volumes import locate
from .remesh.refine import refine
from .repair.prepare import prepare
from .shapes.patched import (
    airframe_patches,
    almond_patches,
    box_patches,
    hemisphere_patches,
    plate_patches,
    ship_patches,
    sphere_patches,
)
from .shapes.registry import airframe, almond, box, hemisphere, plate, ship, sphere, triangle_count
from .transform import UNITS, merge, place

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
