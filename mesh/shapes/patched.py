"""Built-in targets as patches, in metres. `edge` is the size of the largest; `elements` is "quads" or
"triangles"; degree 1 is flat or bilinear. `graded` adds thin layers where the current is singular."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..curved.interpolation import MAX_DEGREE, blend, interpolate, triangle_patches
from ..model.patches import MAX_PATCHES, Patches
from ..model.surface import Mesh
from . import airframe as shape_airframe
from . import hemisphere as shape_hemisphere
from . import ship as shape_ship
from . import sphere as shape_sphere
from .almond import FLATNESS, NOSE, TIP
from .mapped_grids import (
    LAYER_RATIO,
    Chart,
    block_cells,
    block_lines,
    box_cells,
    centred,
    charted,
    lines,
    sheet_cells,
)
from .registry import triangle_count

ELEMENTS = ("quads", "triangles")
# Graded layers: the current grows as 1/√distance at a sheet's edge, and more slowly at a wedge.
SLAB_LAYERS, WEDGE_LAYERS, TIP_LAYERS = 2, 1, 1
# On a sheet one very thin layer gains as much as two of the usual ratio, with fewer unknowns.
SHEET_RATIO = 0.06
# The almond's half-width in lengths, and the sine of the arc of its pointed part.
ALMOND_WIDTH, ALMOND_SINE = 0.193333, 0.28
# The cells beside the almond's rim are cut at this fraction of their height.
RIM_CUT = 0.4
# The longest side of a sphere cut from an icosahedron and from an octahedron, in mean sides.
GEODESIC_SPREAD, OCTAHEDRAL_SPREAD = 1.13, 1.3


def sphere_patches(diameter: float, edge: float, elements: str = "quads", degree: int = 6) -> Patches:
    """A sphere about the origin: an equiangular cubed sphere, or a geodesic one in triangles."""
    side = _side("sphere", edge, elements, degree, diameter=diameter)

    def project(points: Array) -> Array:
        return diameter / 2 * _unit(points)

    if elements == "quads":
        cuts = centred(math.pi * diameter / 4, side, fewest=1 if degree > 3 else 2)
        return charted(box_cells([cuts] * 3), lambda points: project(_spread(points)), degree, False, True)
    return _projected(shape_sphere.build(edge / GEODESIC_SPREAD, diameter), project, degree)


def hemisphere_patches(diameter: float, edge: float, elements: str = "quads", degree: int = 6) -> Patches:
    """The closed half of a sphere about the origin that lies above z = 0."""
    side = _side("hemisphere", edge, elements, degree, diameter=diameter)

    def project(points: Array) -> Array:
        return diameter / 2 * shape_hemisphere.pressed(_unit(points))

    if elements == "quads":
        across, up = centred(math.pi * diameter / 4, side, fewest=2), lines(math.pi * diameter / 8, side)
        cells = box_cells([across, across, np.append(-up[:0:-1], up)])
        return charted(cells, lambda points: project(_spread(points)), degree, False, True)
    return _projected(shape_hemisphere.octahedron(edge / OCTAHEDRAL_SPREAD, diameter), project, degree)


def _projected(mesh: Mesh, project: Chart, degree: int) -> Patches:
    flat = triangle_patches(mesh, np.ones(len(mesh.triangles), bool))
    corners, is_triangle = mesh.vertices[flat.corners], flat.is_triangle
    curved = interpolate(
        lambda run, uv: project(blend(corners[run], is_triangle[run], uv)), is_triangle, degree
    )
    return Patches(curved, flat.corners, flat.closed)


def plate_patches(
    size: Sequence[float], edge: float, elements: str = "quads", graded: bool = True
) -> Patches:
    """A sheet about the origin in the plane z = 0."""
    side = _side("plate", edge, elements, 1, size=size)
    x, y = (length / 2 * centred(length, side, int(graded), ratio=SHEET_RATIO) for length in size)
    return charted(sheet_cells(x, y), np.asarray, 1, elements == "triangles", False)


def box_patches(size: Sequence[float], edge: float, elements: str = "quads", graded: bool = True) -> Patches:
    """A closed box about the origin."""
    side = _side("box", edge, elements, 1, size=size)
    # A slab is no thicker than a layer: it needs none across, and its rim acts as the edge of a sheet.
    thin = [length < LAYER_RATIO * min(side, max(size)) for length in size]
    layers = graded * (SLAB_LAYERS if any(thin) else WEDGE_LAYERS)
    cuts = [a / 2 * centred(a, side, 0 if slab else layers) for a, slab in zip(size, thin, strict=True)]
    return charted(box_cells(cuts), np.asarray, 1, elements == "triangles", True)


def almond_patches(
    length: float, edge: float, elements: str = "quads", degree: int = 6, graded: bool = True
) -> Patches:
    """The NASA almond: half a cubed sphere, stretched, for its tail, then rings that end in triangles at
    the tip. Patches meet at x = 0, where the curvature jumps, and along the rim."""
    side = _side("almond", edge, elements, degree, length=length) / length
    # The lengths that each quarter or eighth of a turn would have at its greatest speed.
    tail = lines(-NOSE * math.pi / 4, side) - 1
    front = lines(1.08 * TIP, side, after=(1 + TIP_LAYERS) * graded, fewest=2)
    across = centred(ALMOND_WIDTH * math.pi / 2, side, fewest=2)
    up = lines(0.8 * -NOSE * math.pi / 4, side)
    if graded:
        up = np.insert(up, 1, RIM_CUT * up[1])
    cells = box_cells([np.append(tail, front[1:]), across, np.append(-up[:0:-1], up)])
    return charted(cells, lambda points: length * _almond(points), degree, elements == "triangles", True)


def ship_patches(
    length: float = shape_ship.LENGTH,
    edge: float = 1.0,
    elements: str = "quads",
    degree: int = 2,
    graded: bool = False,
) -> Patches:
    """The ship, which degree 2 gives exactly in quadrilaterals. Triangles end the deck and the keel."""
    scale = length / shape_ship.LENGTH
    side = _side("ship", edge, elements, degree, length=length) / scale
    breaks, solid = _ship_blocks()
    # Each row of cells across the bow is longer than its step in x by up to this much.
    sides = (side / 1.09, side, side / 1.17)
    cuts = [
        block_lines(planes, step, WEDGE_LAYERS * graded) for planes, step in zip(breaks, sides, strict=True)
    ]
    return charted(
        block_cells(cuts, solid),
        lambda points: scale * _ship(points),
        min(degree, 2 if elements == "quads" else 3),
        elements == "triangles",
        True,
    )


def airframe_patches(
    length: float = shape_airframe.LENGTH, edge: float = 1.0, elements: str = "quads", degree: int = 6
) -> Patches:
    """The airliner."""
    side = _side("airframe", edge, elements, degree, length=length)
    return shape_airframe.patches(side, length, degree, elements == "triangles")


def _almond(points: Array) -> Array:
    """The almond of length one, from the walls of the cube [-1, 1]³."""
    along = points[..., 0]
    direction = _spread(points)
    direction[..., 0] = np.minimum(direction[..., 0], 0)
    direction[along >= 1, 1] = 1
    body = _unit(direction) * [-NOSE, ALMOND_WIDTH, ALMOND_WIDTH / FLATNESS]
    # The published formula, with its six-digit constants made to agree at x = 0 and at the tip.
    ahead = np.maximum(along, 0)
    cosine = np.sqrt(1 - ALMOND_SINE**2)
    body *= np.where(along < 1, (np.sqrt(1 - (ALMOND_SINE * ahead) ** 2) - cosine) / (1 - cosine), 0)[
        ..., None
    ]
    body[..., 0] += TIP * ahead
    return body


def _ship_blocks() -> tuple[list[Array], Array]:
    """The planes that bound the ship's blocks, and which are filled. The bow is one more block."""
    bow = (shape_ship.SHOULDER, shape_ship.LENGTH, shape_ship.BEAM / 2, shape_ship.DECK)
    return shape_ship.filled((*shape_ship.BLOCKS, bow))


def _ship(points: Array) -> Array:
    """The ship at full size, from its blocks."""
    along = np.maximum(points[..., 0] - shape_ship.SHOULDER, 0) / (shape_ship.LENGTH - shape_ship.SHOULDER)
    tapered = points.copy()
    tapered[..., 1] *= 1 - along**2
    return shape_ship.faired(tapered)


def _spread(points: Array) -> Array:
    """Points on the cube, moved so that even steps subtend even angles."""
    return np.tan(np.pi / 4 * points)


def _unit(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def _side(shape_name: str, edge: float, elements: str, degree: int, **dimensions: Any) -> float:
    """The side of the cells that give patches of this size, once the request is known to be sound."""
    if elements not in ELEMENTS:
        raise InputError(f'elements must be "quads" or "triangles", not {elements!r}')
    if degree not in range(1, MAX_DEGREE + 1):
        raise InputError(f"the degree of a patch must be from 1 to {MAX_DEGREE}, not {degree!r}")
    count = triangle_count(shape_name, edge, **dimensions) / (2 if elements == "quads" else 1)
    if count > MAX_PATCHES:
        raise InputError(
            f"a {shape_name} with an edge of {edge:.3g} m has about {count:.2g} patches, over the limit of "
            f"{MAX_PATCHES:,}; check its size and the frequency, or use a longer edge"
        )
    return edge if elements == "quads" else edge / math.sqrt(2)
