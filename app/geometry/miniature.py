"""A smaller copy of a large case, with the same elements, from which `check` forecasts the whole."""

import math
from typing import NamedTuple

from ..case.case import Case
from .bodies import has_materials
from .build import count_triangles, is_counted
from .models import modelled

# Shapes with more triangles than this are not built for a forecast. One with a material counts as so many.
MOST_BUILT, MATERIAL_TRIANGLES = 3e6, 3


class Miniature(NamedTuple):
    """The `case` with its bodies smaller by `halvings` of their size, and without its wires and ports. The
    whole has `growth` times its elements."""

    case: Case
    halvings: int
    growth: float


def miniature(case: Case, frequency: float) -> Miniature | None:
    """None if the case is small enough as it is, or has files or arrays, or is counted without a mesh."""
    if is_counted(case) or case.array or not (triangles := count_triangles(case, frequency)):
        return None
    if (excess := triangles * (MATERIAL_TRIANGLES if has_materials(case) else 1) / MOST_BUILT) <= 1:
        return None
    case, halvings = modelled(case), math.ceil(math.log(excess, 4)) + 1
    share = 0.5**halvings
    parts = [
        part.model_copy(
            update={"scale": share * part.scale, "translate": [share * x for x in part.translate]}
        )
        for part in case.geometry
    ]
    kept = {name: getattr(case, name) for name in Case.model_fields}
    small = case.model_construct(None, **kept | {"geometry": parts, "wire": [], "port": [], "load_": []})
    return Miniature(small, halvings, triangles / (count_triangles(small, frequency) or 1))
