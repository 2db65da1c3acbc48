"""Read, repair, generate and describe surfaces, with their regions and wires.

Names are imported on first use, since reading a case needs the records of the shapes and nothing else.
"""

from typing import TYPE_CHECKING

from ..core import lazy_names

if TYPE_CHECKING:
    from .curved.interpolation import flat_patches
    from .curved.prepare import prepare_patches, split_patches
    from .io.cad import read_cad, read_cad_patches
    from .io.curved import as_patches
    from .io.endings import is_cad
    from .io.read import read_mesh, read_patches
    from .model.patches import Patches, PatchMesh, Tiling
    from .model.placement import Placement
    from .model.regions import Regions
    from .model.surface import MAX_TRIANGLES, Edges, Mesh, Report, Surface
    from .model.wires import GapSpec, Wires, WireSpec
    from .regions.material_tags import MaterialMesh
    from .regions.prepare import prepare_regions
    from .regions.volumes import locate
    from .remesh.refine import refine
    from .repair.prepare import prepare
    from .shapes.airframe import airframe, airframe_patches
    from .shapes.almond import almond, almond_patches
    from .shapes.box import box, box_patches
    from .shapes.calibration.reflectors import (
        dihedral,
        dihedral_patches,
        square_trihedral,
        square_trihedral_patches,
        trihedral,
        trihedral_patches,
    )
    from .shapes.calibration.revolution import (
        cone,
        cone_patches,
        cylinder,
        cylinder_patches,
        ogive,
        ogive_patches,
    )
    from .shapes.hemisphere import hemisphere, hemisphere_patches
    from .shapes.plate import plate, plate_patches
    from .shapes.registry import SHAPES, triangle_count
    from .shapes.shape import Dimension, PatchOptions, Shape
    from .shapes.ship import ship, ship_patches
    from .shapes.sphere import sphere, sphere_patches
    from .transform import UNITS, merge, place
    from .uniting.imprinting import imprint
    from .uniting.union import unite
    from .wires.attach import attach_wires

__all__ = [
    "MAX_TRIANGLES",
    "SHAPES",
    "UNITS",
    "Dimension",
    "Edges",
    "GapSpec",
    "MaterialMesh",
    "Mesh",
    "PatchMesh",
    "PatchOptions",
    "Patches",
    "Placement",
    "Regions",
    "Report",
    "Shape",
    "Surface",
    "Tiling",
    "WireSpec",
    "Wires",
    "airframe",
    "airframe_patches",
    "almond",
    "almond_patches",
    "as_patches",
    "attach_wires",
    "box",
    "box_patches",
    "cone",
    "cone_patches",
    "cylinder",
    "cylinder_patches",
    "dihedral",
    "dihedral_patches",
    "flat_patches",
    "hemisphere",
    "hemisphere_patches",
    "imprint",
    "is_cad",
    "locate",
    "merge",
    "ogive",
    "ogive_patches",
    "place",
    "plate",
    "plate_patches",
    "prepare",
    "prepare_patches",
    "prepare_regions",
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
    "square_trihedral",
    "square_trihedral_patches",
    "triangle_count",
    "trihedral",
    "trihedral_patches",
    "unite",
]

_HOMES = {
    ".curved.interpolation": "flat_patches",
    ".curved.prepare": "prepare_patches split_patches",
    ".io.cad": "read_cad read_cad_patches",
    ".io.curved": "as_patches",
    ".io.endings": "is_cad",
    ".io.read": "read_mesh read_patches",
    ".model.patches": "Patches PatchMesh Tiling",
    ".model.placement": "Placement",
    ".model.regions": "Regions",
    ".model.surface": "MAX_TRIANGLES Edges Mesh Report Surface",
    ".model.wires": "GapSpec Wires WireSpec",
    ".regions.material_tags": "MaterialMesh",
    ".regions.prepare": "prepare_regions",
    ".regions.volumes": "locate",
    ".remesh.refine": "refine",
    ".repair.prepare": "prepare",
    ".shapes.airframe": "airframe airframe_patches",
    ".shapes.almond": "almond almond_patches",
    ".shapes.box": "box box_patches",
    ".shapes.calibration.reflectors": (
        "dihedral dihedral_patches square_trihedral square_trihedral_patches trihedral trihedral_patches"
    ),
    ".shapes.calibration.revolution": "cone cone_patches cylinder cylinder_patches ogive ogive_patches",
    ".shapes.hemisphere": "hemisphere hemisphere_patches",
    ".shapes.plate": "plate plate_patches",
    ".shapes.registry": "SHAPES triangle_count",
    ".shapes.shape": "Dimension PatchOptions Shape",
    ".shapes.ship": "ship ship_patches",
    ".shapes.sphere": "sphere sphere_patches",
    ".transform": "UNITS merge place",
    ".uniting.imprinting": "imprint",
    ".uniting.union": "unite",
    ".wires.attach": "attach_wires",
}
if not TYPE_CHECKING:  # a type checker would take any name for one of the module's
    __getattr__ = lazy_names(__name__, __package__, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
