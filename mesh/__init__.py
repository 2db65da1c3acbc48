"""Read, repair, generate and describe surfaces."""

from .cad import is_cad, read_cad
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
    "Report",
    "Surface",
    "almond",
    "box",
    "is_cad",
    "merge",
    "place",
    "plate",
    "prepare",
    "read_cad",
    "read_mesh",
    "refine",
    "ship",
    "sphere",
    "triangle_count",
]
