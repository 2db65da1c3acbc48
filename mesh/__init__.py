"""Read, repair, generate and describe surfaces."""

from .preparation import prepare
from .reading import read_mesh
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
    "merge",
    "place",
    "plate",
    "prepare",
    "read_mesh",
    "ship",
    "sphere",
    "triangle_count",
]
