"""A generic ship: a flared hull with a pointed, raked bow at +x, a stepped superstructure and two masts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from . import tools
from .shape import Dimension, PatchOptions, Shape

# Metres at full size, from the stern, the centre line and the keel.
LENGTH, BEAM, HEIGHT = 167.0, 19.0, 34.7
DECK, SHOULDER = 10.0, 122.0  # the height of the hull, and where the bow starts
# From x, to x, half-width, top.
BLOCKS = (
    (0.0, SHOULDER, BEAM / 2, DECK),
    (26.0, 58.0, 6.5, 16.0),  # hangar
    (46.0, 49.0, 1.5, 28.0),  # aft mast
    (64.0, 74.0, 4.0, 20.0),  # funnel
    (80.0, 112.0, 6.5, 16.0),  # deckhouse
    (90.0, 108.0, 4.0, 23.0),  # bridge
    (95.0, 98.0, 1.5, HEIGHT),  # main mast
)
KEEL_WIDTH = 0.75  # of the beam
RAKE = 6.0  # how far the foot of the stem is behind its head


def filled(blocks: Sequence[Sequence[float]]) -> tuple[list[Array], Array]:
    """The planes that bound some blocks, and which of the boxes between those planes are inside one."""
    aft, fore, half, top = np.array(blocks).T
    breaks = [np.union1d(aft, fore), np.union1d(-half, half), np.union1d([0.0], top)]
    x, y, z = (v[..., None] for v in np.meshgrid(*((b[1:] + b[:-1]) / 2 for b in breaks), indexing="ij"))
    return breaks, ((aft < x) & (x < fore) & (np.abs(y) < half) & (z < top)).any(axis=-1)


def _blocks() -> tuple[list[Array], list[tuple[int, Array, bool]]]:
    """The planes that bound the blocks, and the walls of all but the bow."""
    breaks, solid = filled(BLOCKS)
    return breaks, [found for found in tools.walls(solid) if found[0] != 0 or found[1][0] < len(solid)]


def _bow(breaks: list[Array], side: float) -> tuple[Array, Array, list[int]]:
    """The x and the half-width of each station of the bow, and the segments across it."""
    along = np.linspace(0, 1, tools.cells(LENGTH - SHOULDER, side) + 1)
    half = BEAM / 2 * (1 - along**2)
    segments = [
        len(tools.divide(breaks[1], side)) - 1,
        *(tools.cells(2 * width, side) for width in half[1:-1]),
        0,
    ]
    return SHOULDER + (LENGTH - SHOULDER) * along, half, segments


def count_triangles(edge: float, length: float = LENGTH) -> int:
    side = edge * LENGTH / length / tools.GRID_MEAN_EDGE
    breaks, found = _blocks()
    segments = _bow(breaks, side)[2]
    bow = 2 * (2 * sum(segments) - segments[0]) + 4 * (len(segments) - 1) * tools.cells(DECK, side)
    return bow + sum(tools.wall_count(breaks, side, axis, block) for axis, block, _ in found)


def build_triangles(edge: float, length: float = LENGTH) -> tools.Layout:
    side = edge * LENGTH / length / tools.GRID_MEAN_EDGE
    breaks, found = _blocks()
    parts = [tools.wall(breaks, side, *one) for one in found]

    stations, half, segments = _bow(breaks, side)
    counts, shoulder = np.array(segments), tools.divide(breaks[1], side)
    heights = tools.divide(np.array([0, DECK]), side)

    def keel(row: Array, place: Array) -> Array:
        y = tools.spaced(-half[row], half[row], counts[row], place)
        y[row == 0] = shoulder[place[row == 0]]
        return np.column_stack((stations[row], y, np.zeros(len(y))))

    def across(row: int) -> Array:
        return np.linspace(-half[row], half[row], counts[row] + 1) if row else shoulder

    bottom = tools.strips(counts, keel, across)
    flank = tools.table(
        len(stations), len(heights), lambda i, j: np.column_stack((stations[i], -half[i], heights[j]))
    )
    parts += [bottom.turned(), bottom.mapped(lambda points: points + np.array([0, 0, DECK]))]
    parts += [flank, flank.mapped(lambda points: points * [1, -1, 1]).turned()]
    return tools.welded(parts).mapped(lambda points: faired(points) * (length / LENGTH))


def faired(points: Array) -> Array:
    """Points [..., 3] of a wall-sided ship, moved to flare the hull, rake the bow and centre the whole."""
    x, y, z = np.moveaxis(points, -1, 0)
    depth = np.maximum(1 - z / DECK, 0)
    x = x - RAKE * depth * np.maximum(x - SHOULDER, 0) / (LENGTH - SHOULDER)
    y = y * (1 - (1 - KEEL_WIDTH) * depth)
    return np.stack((x - LENGTH / 2, y, z - HEIGHT / 2), axis=-1)


def build_patches(options: PatchOptions, length: float) -> tools.Patches:
    scale = length / LENGTH
    side, layers = options.side / scale, tools.WEDGE_LAYERS * options.graded
    # The bow is one more block, which the chart tapers.
    breaks, solid = filled((*BLOCKS, (SHOULDER, LENGTH, BEAM / 2, DECK)))
    # Each row of cells across the bow is longer than its step in x by up to this much.
    sides = (side / 1.09, side, side / 1.17)
    cuts = [tools.block_lines(planes, step, layers) for planes, step in zip(breaks, sides, strict=True)]
    degree = min(options.degree, 3 if options.triangles else 2)
    cells = tools.block_cells(cuts, solid)
    return tools.charted(cells, lambda points: scale * _chart(points), degree, options.triangles, True)


def _chart(points: Array) -> Array:
    """The ship at full size, from its blocks."""
    along = np.maximum(points[..., 0] - SHOULDER, 0) / (LENGTH - SHOULDER)
    tapered = points.copy()
    tapered[..., 1] *= 1 - along**2
    return faired(tapered)


SHIP = Shape(
    name="ship",
    note="along x",
    dimensions=(Dimension("length", default=LENGTH),),
    bounds=lambda length: length * np.array([(-0.5, -0.06, -0.11), (0.5, 0.06, 0.11)]),
    count_triangles=count_triangles,
    build_triangles=build_triangles,
    build_patches=build_patches,
    patch_share=0.1,
    gradable=True,  # but not by default: its many small walls need no layers
    flat_sided=True,
    slow_to_count=True,
)


def ship(length: float = LENGTH, edge: float = 1.0) -> tools.Mesh:
    """A ship of 167 × 19 × 34.7 m, scaled to `length`, with its bow at +x and its bounding box centred."""
    return SHIP.triangles(edge, length=length)


def ship_patches(
    length: float = LENGTH, edge: float = 1.0, elements: str = "quads", degree: int = 2, graded: bool = False
) -> tools.Patches:
    """The ship, which degree 2 gives exactly in quadrilaterals. Triangles end the deck and the keel."""
    return SHIP.patches(edge, elements, degree, graded, length=length)
