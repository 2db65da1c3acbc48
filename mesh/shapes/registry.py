"""Built-in targets at any edge length, in metres. `edge` is about the mean edge of the result."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..geometry.measures import positive
from ..model.surface import MAX_TRIANGLES, Mesh
from ..repair.welding import weld_equal
from ..transform import merge
from . import airframe as shape_airframe
from . import almond as shape_almond
from . import hemisphere as shape_hemisphere
from . import ship as shape_ship
from . import sphere as shape_sphere
from .grids import GRID_MEAN_EDGE, cells, grid, wall, wall_count, walls

# The widths of a graded plate's outermost rows of cells, beside the rest.
GRADED_WIDTHS = (0.1, 0.5)
# Beyond this many edges along a curved shape, its count is scaled from a coarser one.
COUNTED_EDGES = 20_000
# Ratios of size to edge are held under this, so that an absurd count is still a number.
MAX_RATIO = 1e100


def sphere(diameter: float, edge: float) -> Mesh:
    """A geodesic sphere about the origin, with its vertices on the true sphere."""
    _check("sphere", edge, diameter=diameter)
    return shape_sphere.build(edge, diameter)


def hemisphere(diameter: float, edge: float) -> Mesh:
    """The closed half of a sphere about the origin that lies above z = 0."""
    _check("hemisphere", edge, diameter=diameter)
    return shape_hemisphere.build(edge, diameter)


def plate(size: Sequence[float], edge: float, graded: bool = False) -> Mesh:
    """A sheet in the plane z = 0, in cells of side `edge`. `graded` crowds the same number of cells toward
    the edges, where the current is singular."""
    _check("plate", edge, size=size)
    x, y = (_plate_lines(side, cells(side, edge), graded) for side in size)
    return grid(np.stack(np.broadcast_arrays(x[:, None], y, 0.0), axis=-1), alternate=False)


def box(size: Sequence[float], edge: float) -> Mesh:
    """A closed box about the origin."""
    _check("box", edge, size=size)
    breaks = _box_breaks(size)
    return weld_equal(merge(wall(breaks, edge / GRID_MEAN_EDGE, *one) for one in walls(np.ones((1, 1, 1)))))


def almond(length: float, edge: float) -> Mesh:
    """The NASA almond, from x = -0.416667 length to its tip at x = 0.583333 length."""
    _check("almond", edge, length=length)
    return shape_almond.build(edge, length)


def ship(length: float = shape_ship.LENGTH, edge: float = 1.0) -> Mesh:
    """A ship of 167 × 19 × 34.7 m, scaled to `length`, with its bow at +x and its bounding box centred."""
    _check("ship", edge, length=length)
    return shape_ship.build(edge, length)


def airframe(length: float = shape_airframe.LENGTH, edge: float = 1.0) -> Mesh:
    """An airliner, scaled to `length`, with its nose at +x and its bounding box centred."""
    _check("airframe", edge, length=length)
    return shape_airframe.build(edge, length)


def triangle_count(shape_name: str, edge: float, **dimensions: Any) -> int:
    """How many triangles a built-in shape has, without building it. It takes the shape's own arguments."""
    if shape_name not in _COUNTS:
        raise InputError(f"there is no shape {shape_name!r}; choose one of {', '.join(_COUNTS)}")
    edge = positive(edge, "edge")
    dimensions.pop("graded", None)
    if shape_name in ("ship", "airframe"):
        dimensions.setdefault("length", (shape_ship if shape_name == "ship" else shape_airframe).LENGTH)
    count, key, numbers = _COUNTS[shape_name]
    if list(dimensions) != [key] or np.shape(dimensions[key]) != numbers:
        wanted = f"a list of {numbers[0]} lengths" if numbers else "one length"
        raise InputError(f"a {shape_name} takes {key}, {wanted}, not {dimensions}")
    largest = max(
        positive(value, f"the {shape_name}'s {key}") for value in np.ravel(dimensions[key]).tolist()
    )
    edge = max(edge, largest / MAX_RATIO)
    if key == "length" and largest / edge > COUNTED_EDGES:
        return round(count(1.0, COUNTED_EDGES) * (largest / edge / COUNTED_EDGES) ** 2)
    return count(edge, dimensions[key])


def _check(shape_name: str, edge: float, **dimensions: Any) -> None:
    count = triangle_count(shape_name, edge, **dimensions)
    if count > MAX_TRIANGLES:
        raise InputError(
            f"a {shape_name} with an edge of {edge:.3g} m has {count:.3g} triangles, over the limit of "
            f"{MAX_TRIANGLES:,}; check its size and the frequency, or use a longer edge"
        )


def _plate_lines(side: float, count: int, graded: bool) -> Array:
    widths = np.ones(count)
    if graded:
        for row, width in enumerate(GRADED_WIDTHS[: (count - 1) // 2]):
            widths[[row, -1 - row]] = width
    lines = np.append(0, np.cumsum(widths))
    return side / 2 * ((lines - lines[::-1]) / lines[-1])


def _plate_count(edge: float, size: Sequence[float]) -> int:
    return 2 * math.prod(cells(side, edge) for side in size)


def _box_breaks(size: Sequence[float]) -> list[Array]:
    return [np.array([-side / 2, side / 2]) for side in size]


def _box_count(edge: float, size: Sequence[float]) -> int:
    return 2 * sum(
        wall_count(_box_breaks(size), edge / GRID_MEAN_EDGE, i, np.zeros(3, int)) for i in range(3)
    )


# The function that counts, the name of the dimension, and its array shape.
_COUNTS: dict[str, tuple[Callable[..., int], str, tuple[int, ...]]] = {
    "sphere": (shape_sphere.count, "diameter", ()),
    "hemisphere": (shape_hemisphere.count, "diameter", ()),
    "plate": (_plate_count, "size", (2,)),
    "box": (_box_count, "size", (3,)),
    "almond": (shape_almond.count, "length", ()),
    "airframe": (shape_airframe.count, "length", ()),
    "ship": (shape_ship.count, "length", ()),
}
