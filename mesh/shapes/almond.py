"""The NASA almond, as rings of points that are closer together at its rim, its nose and its tip."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array
from . import tools
from .shape import Dimension, PatchOptions, Shape

NOSE, TIP = -0.416667, 0.583333
# Its greatest half-width in lengths, and the sine of the arc of its pointed part.
HALF_WIDTH, TIP_SINE = 0.193333, 0.28
FLATNESS = 3  # width over height
# How much closer the points are across the rim, and the rings at both ends, than elsewhere.
RIM_REFINEMENT = 0.9
END_REFINEMENT = 0.8
END_REACH = 0.1  # in lengths, along the rim
# The widest spacing of rings that gives a mean edge of one.
RING_SPACING = 1.06
ANGLES = np.linspace(0, np.pi, 129)
# Graded patches have so many thin layers at the tip, and those beside the rim are cut at this height.
TIP_LAYERS, RIM_CUT = 1, 0.4


def half_width(t: Array) -> Array:
    """Half the width at x = t, for a length of one."""
    back = HALF_WIDTH * np.sqrt(np.maximum(1 - (t / NOSE) ** 2, 0))
    return np.maximum(np.where(t < 0, back, 4.83345 * (np.sqrt(1 - (t / 2.08335) ** 2) - 0.96)), 0)


def _rings(edge: float) -> tuple[Array, Array, Array, Array]:
    """For a length of one: each ring's x and half-width, the segments in its upper half, and the fraction
    of them that comes before each of ANGLES."""
    t = NOSE + (TIP - NOSE) * np.linspace(0, 1, 4001) ** 2
    arc = np.append(0, np.cumsum(np.hypot(np.diff(t), np.diff(half_width(t)))))
    ends = np.exp(-arc / END_REACH) + np.exp((arc - arc[-1]) / END_REACH)
    progress = np.append(0, np.cumsum(np.diff(arc) * (1 + END_REFINEMENT * ends[1:])))
    strips = max(6, round(progress[-1] / (RING_SPACING * edge)))
    x = np.interp(np.linspace(0, progress[-1], strips + 1), progress, t)
    width = half_width(x)
    width[[0, -1]] = 0

    angle = (ANGLES[1:] + ANGLES[:-1]) / 2
    speed = np.hypot(np.sin(angle), np.cos(angle) / FLATNESS)
    # The distance between rings, square to them: the step in x, and the growth of the ellipse.
    gap = np.hypot(np.gradient(x)[:, None], np.gradient(width)[:, None] / (FLATNESS * speed))
    bend = (1 / speed - 1) / (FLATNESS - 1)  # 1 at the rim, 0 on the ridge
    density = np.sqrt(3) / 2 * (1 + RIM_REFINEMENT * bend) * speed / gap
    fraction = np.cumsum(np.pad(density, ((0, 0), (1, 0))), axis=1)
    ideal = width * fraction[:, -1] * ANGLES[1]
    # Odd and even counts in turn stagger the rings, and keep the mirror symmetry in y.
    parity = np.arange(strips + 1) % 2
    segments = np.maximum(2 * np.round((ideal - parity) / 2).astype(int) + parity, 2 + parity)
    segments[[0, -1]] = 0
    return x, width, segments, fraction / fraction[:, -1:]


def count_triangles(edge: float, length: float) -> int:
    return 4 * int(_rings(edge / length)[2].sum())


def build_triangles(edge: float, length: float) -> tools.Layout:
    x, width, segments, fraction = _rings(edge / length)

    def points(ring: Array, place: Array) -> Array:
        rings, first = np.unique(ring, return_index=True)
        positions = np.split(tools.spaced(0, 1, segments[ring], place), first[1:])
        angle = np.concatenate(
            [np.interp(some, fraction[i], ANGLES) for i, some in zip(rings, positions, strict=True)]
        )
        height = width[ring] / FLATNESS * np.sin(angle)
        height[(place == 0) | (place == segments[ring])] = 0
        return length * np.column_stack((x[ring], -width[ring] * np.cos(angle), height))

    top = tools.strips(segments, points, lambda ring: np.linspace(0, 1, segments[ring] + 1))
    return tools.welded([top, top.mapped(lambda points: points * [1, 1, -1]).turned()])


def build_patches(options: PatchOptions, length: float) -> tools.Patches:
    side = options.side / length
    # The lengths that each quarter or eighth of a turn would have at its greatest speed.
    tail = tools.lines(-NOSE * math.pi / 4, side) - 1
    front = tools.lines(1.08 * TIP, side, after=(1 + TIP_LAYERS) * options.graded, fewest=2)
    across = tools.centred(HALF_WIDTH * math.pi / 2, side, fewest=2)
    up = tools.lines(0.8 * -NOSE * math.pi / 4, side)
    if options.graded:
        up = np.insert(up, 1, RIM_CUT * up[1])
    cells = tools.box_cells([np.append(tail, front[1:]), across, np.append(-up[:0:-1], up)])
    return tools.charted(
        cells, lambda points: length * _chart(points), options.degree, options.triangles, True
    )


def _chart(points: Array) -> Array:
    """The almond of length one, from the walls of the cube [-1, 1]³."""
    along = points[..., 0]
    direction = tools.equiangular(points)
    direction[..., 0] = np.minimum(direction[..., 0], 0)
    direction[along >= 1, 1] = 1
    body = tools.on_unit_sphere(direction) * [-NOSE, HALF_WIDTH, HALF_WIDTH / FLATNESS]
    # The published formula, with its six-digit constants made to agree at x = 0 and at the tip.
    ahead = np.maximum(along, 0)
    cosine = np.sqrt(1 - TIP_SINE**2)
    body *= np.where(along < 1, (np.sqrt(1 - (TIP_SINE * ahead) ** 2) - cosine) / (1 - cosine), 0)[..., None]
    body[..., 0] += TIP * ahead
    return body


ALMOND = Shape(
    name="almond",
    note="tip toward +x",
    dimensions=(Dimension("length"),),
    bounds=lambda length: length * np.array([(NOSE, -0.2, -0.07), (TIP, 0.2, 0.07)]),
    count_triangles=count_triangles,
    build_triangles=build_triangles,
    build_patches=build_patches,
    patch_wavelengths=1.05,  # its RCS is low, so small errors show
    patch_share=0.2,
    gradable=True,
    graded_by_default=True,
    splits_quads=True,
    slow_to_count=True,
)


def almond(length: float, edge: float) -> tools.Mesh:
    """The NASA almond, from x = -0.416667 length to its tip at x = 0.583333 length."""
    return ALMOND.triangles(edge, length=length)


def almond_patches(
    length: float, edge: float, elements: str = "quads", degree: int = 6, graded: bool = True
) -> tools.Patches:
    """The NASA almond: half a cubed sphere, stretched, for its tail, then rings that end in triangles at
    the tip. Patches meet at x = 0, where the curvature jumps, and along the rim."""
    return ALMOND.patches(edge, elements, degree, graded, length=length)
