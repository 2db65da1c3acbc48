"""The NASA almond, as rings of points that are closer together at its rim, its nose and its tip."""

import numpy as np

from ...core.arrays import Array
from ..model.surface import Mesh
from ..repair.welding import weld_equal
from ..transform import merge
from .grids import stitch, turned

NOSE, TIP = -0.416667, 0.583333
FLATNESS = 3  # width over height
# How much closer the points are across the rim, and the rings at both ends, than elsewhere.
RIM_REFINEMENT = 0.9
END_REFINEMENT = 0.8
END_REACH = 0.1  # in lengths, along the rim
# The widest spacing of rings that gives a mean edge of one.
RING_SPACING = 1.06
ANGLES = np.linspace(0, np.pi, 129)


def half_width(t: Array) -> Array:
    """Half the width at x = t, for a length of one."""
    back = 0.193333 * np.sqrt(np.maximum(1 - (t / NOSE) ** 2, 0))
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


def count(edge: float, length: float) -> int:
    return 4 * int(_rings(edge / length)[2].sum())


def build(edge: float, length: float) -> Mesh:
    rows, positions = [], []
    for x, width, segments, fraction in zip(*_rings(edge / length), strict=True):
        position = np.linspace(0, 1, segments + 1)
        angle = np.interp(position, fraction, ANGLES)
        height = width / FLATNESS * np.sin(angle)
        height[[0, -1]] = 0
        rows.append(length * np.column_stack((np.full(segments + 1, x), -width * np.cos(angle), height)))
        positions.append(position)
    top = stitch(rows, positions)
    return weld_equal(merge([top, turned(Mesh(top.vertices * [1, 1, -1], top.triangles))]))
