"""A generic airliner with its nose at +x: a round fuselage, with swept wings, a tailplane and a fin that grow
out of slits in it. It is one closed surface of panels, each a smooth map of the unit square (s, t)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from . import tools
from .shape import Dimension, PatchOptions, Shape

# Metres at full size: aft of the nose, from the plane of symmetry, and above the fuselage's axis.
LENGTH, SPAN, HEIGHT, RADIUS = 55.0, 47.6, 15.8, 2.5
NOSE, TAIL_CONE, UPSWEEP = 7.0, 38.0, 1.6  # where the nose ends and the tail starts, and the rise of its tip
WING_ROOT, TAIL_ROOT = (19.0, 29.0), (44.0, 51.5)
BREAKS = (0.0, NOSE, *WING_ROOT, TAIL_CONE, *TAIL_ROOT, LENGTH)
# Half of a slit's greatest width, in quarter turns round the fuselage, and a tip's thickness in chords.
SLIT, TIP_THICKNESS = 0.15, 0.12
# The lengths of curves are found from so many chords.
SAMPLES = 16

Map = Callable[[Array, Array], Array]


class _Foil(NamedTuple):
    """A lifting surface with a lens for its section. Its tip starts at `tip` and has this `chord`."""

    root: tuple[float, float]
    tip: tuple[float, float, float]
    chord: float

    def face(self, which: int, along: Array, out: Array) -> Array:
        """One of the two faces, at these shares of the chord and of the span."""
        upright, side, lens = self.tip[1] == 0, np.sign(self.tip[1]), 4 * along * (1 - along)
        x = _between(*self.root, along)
        root = _skin(x, 1 - SLIT * lens, which) if upright else _skin(x, which * (SLIT * lens), side)
        tip = self.tip + np.multiply.outer(along * self.chord, [1.0, 0, 0])
        tip[..., 1 if upright else 2] += which * TIP_THICKNESS / 2 * self.chord * lens
        return _between(root, tip, out[..., None])

    def cap(self, along: Array, across: Array) -> Array:
        low, high = (self.face(which, along, np.ones_like(along)) for which in (-1, 1))
        return np.where(low == high, low, _between(low, high, across[..., None]))


FOILS = (
    *(_Foil(WING_ROOT, (33.0, side * SPAN / 2, 2.0), 2.4) for side in (1, -1)),
    *(_Foil(TAIL_ROOT, (52.0, side * 9.3, 1.8), 2.0) for side in (1, -1)),
    _Foil(TAIL_ROOT, (52.0, 0.0, HEIGHT - RADIUS), 2.8),
)


def _between(start: Array | float, end: Array | float, share: Array) -> Array:
    """Exact at both ends, so that panels meet in the very same numbers."""
    return np.asarray(start * (1 - share) + end * share)


def _skin(x: Array, turn: Array, side: float) -> Array:
    """The fuselage on one side, where `turn` runs from -1 at the keel to 1 at the top."""
    tail = (np.maximum(x - TAIL_CONE, 0) / (LENGTH - TAIL_CONE)) ** 2
    radius = RADIUS * (1 - tail - (np.maximum(NOSE - x, 0) / NOSE) ** 2)
    y, z = side * radius * np.sin(np.pi / 2 * (1 - np.abs(turn))), radius * np.sin(np.pi / 2 * turn)
    return np.stack([x, y, z + UPSWEEP * tail], axis=-1)


def _quarter(span: tuple[float, float], side: int, up: int, along: Array, around: Array) -> Array:
    """A quarter of the fuselage between two breaks, less the slits."""
    slit = SLIT * (4 * along * (1 - along)) * (span in (WING_ROOT, TAIL_ROOT))
    turn = _between(slit, 1 - slit * (up > 0 and span == TAIL_ROOT), around)
    return _skin(_between(*span, along), up * turn, side)


class _Panel(NamedTuple):
    """A map with a point `inside` the body behind its middle. It has rows at even steps of s; each has its
    number of `segments` in t. The points of neighbouring rows are paired by x if it is `swept`."""

    points: Map
    inside: Array
    segments: Array
    swept: bool = False

    @property
    def outward(self) -> bool:
        middle, s, t = self.points(np.array([0.5, 0.51, 0.5]), np.array([0.5, 0.5, 0.51]))
        return bool(np.cross(s - middle, t - middle) @ (middle - self.inside) > 0)


def _row_lengths(points: Map, rows: Array) -> Array:
    """The length of each row, were it all as stretched as its most stretched part."""
    s, t = np.meshgrid(rows, np.linspace(0, 1, SAMPLES + 1), indexing="ij")
    return np.asarray(SAMPLES * np.linalg.norm(np.diff(points(s, t), axis=1), axis=-1).max(axis=1))


def _swapped(points: Map) -> Map:
    return lambda s, t: points(t, s)


def _panels(side: float, graded_rows: bool) -> Iterator[_Panel]:
    """For cells of this side. With `graded_rows`, as for triangles, a shorter row has fewer segments."""

    def divided(length: float, fewest: int = 1) -> int:
        return max(fewest, tools.cells(length, side) if graded_rows else tools.cell_count(length, side))

    def steps(points: Map, fewest: int = 1) -> int:
        """Along s."""
        lengths = _row_lengths(_swapped(points), np.linspace(0, 1, 3))
        return divided(lengths.mean() if graded_rows else lengths.max(), fewest)

    def rows(points: Map, count: int, longest: float, fewest: int = 1) -> Array:
        if not graded_rows:
            return np.full(count + 1, divided(longest, fewest))
        lengths = _row_lengths(points, np.linspace(0, 1, count + 1))
        return np.where(lengths > 1e-9, np.maximum(np.rint(lengths.round(6) / side), fewest), 0).astype(int)

    stations = {}
    for span in pairwise(BREAKS):
        quarters = [partial(_quarter, span, flank, up) for flank, up in product((1, -1), repeat=2)]
        # With one cell along a slit, its two lips would join the same two vertices.
        stations[span] = max(steps(quarter, 1 + (span in (WING_ROOT, TAIL_ROOT))) for quarter in quarters)
        axis = np.mean([quarter(np.array(0.5), np.array(0.5)) for quarter in quarters], axis=0)
        for quarter in quarters:
            yield _Panel(quarter, axis, rows(quarter, stations[span], np.pi / 2 * RADIUS))
    for foil in FOILS:
        faces, half = [_swapped(partial(foil.face, which)) for which in (-1, 1)], np.array(0.5)
        segments = rows(faces[0], max(map(steps, faces)), 0, 2)
        segments[: 1 if graded_rows else None] = stations[foil.root]
        inside = np.mean([face(half, half) for face in faces], axis=0)
        # Cells that are long beside the tip, if paired by x, would link the two edges that the faces share.
        yield from (_Panel(face, inside, segments, side < foil.chord / 2) for face in faces)
        yield _Panel(foil.cap, inside, rows(foil.cap, segments[-1], TIP_THICKNESS * foil.chord))


def _placed(points: Array, length: float) -> Array:
    """With the nose at +x and the bounding box centred. It is a half turn about z, and keeps the normals."""
    centre = np.array([LENGTH / 2, 0, HEIGHT / 2 - RADIUS])
    return np.asarray((points - centre) * [-1, -1, 1] * (length / LENGTH) + 0.0)


def _for_triangles(edge: float, length: float) -> Iterator[_Panel]:
    return _panels(edge * LENGTH / length / tools.GRID_MEAN_EDGE, True)


def count_triangles(edge: float, length: float = LENGTH) -> int:
    return sum(
        int((panel.segments[:-1] + panel.segments[1:]).sum()) for panel in _for_triangles(edge, length)
    )


def _laid_out(panel: _Panel, length: float) -> tools.Layout:
    steps = np.linspace(0, 1, len(panel.segments))

    def points(row: Array, place: Array) -> Array:
        return _placed(panel.points(steps[row], tools.spaced(0, 1, panel.segments[row], place)), length)

    def positions(row: int) -> Array:
        shares = np.linspace(0, 1, panel.segments[row] + 1)
        return panel.points(np.full(len(shares), steps[row]), shares)[:, 0] if panel.swept else shares

    layout = tools.strips(panel.segments, points, positions)
    return layout if panel.outward else layout.turned()


def build_triangles(edge: float, length: float = LENGTH) -> tools.Layout:
    return tools.welded([_laid_out(panel, length) for panel in _for_triangles(edge, length)])


def build_patches(options: PatchOptions, length: float) -> tools.Patches:
    """The third coordinate of the chart is the number of the panel."""
    panels, found = list(_panels(options.side * LENGTH / length, False)), []
    for number, panel in enumerate(panels):
        s, t = np.linspace(0, 1, len(panel.segments)), np.linspace(0, 1, panel.segments[0] + 1)
        found.append(
            tools.sheet_cells(s, t, level=number)[:, [0, 1, 2, 3] if panel.outward else [0, 3, 2, 1]]
        )

    def chart(places: Array) -> Array:
        points, numbers = np.empty(places.shape), np.rint(places[..., 2]).astype(int)
        for number in np.unique(numbers):
            here = numbers == number
            points[here] = panels[number].points(*places[here][:, :2].T)
        return _placed(points, length)

    return tools.charted(np.concatenate(found), chart, options.degree, options.triangles, True)


AIRFRAME = Shape(
    name="airframe",
    note="nose toward +x",
    dimensions=(Dimension("length", default=LENGTH),),
    bounds=lambda length: length * np.array([(-0.5, -0.44, -0.15), (0.5, 0.44, 0.15)]),
    count_triangles=count_triangles,
    build_triangles=build_triangles,
    build_patches=build_patches,
    patch_share=0.1,
    slow_to_count=True,
)


def airframe(length: float = LENGTH, edge: float = 1.0) -> tools.Mesh:
    """An airliner, scaled to `length`, with its nose at +x and its bounding box centred."""
    return AIRFRAME.triangles(edge, length=length)


def airframe_patches(
    length: float = LENGTH, edge: float = 1.0, elements: str = "quads", degree: int = 6
) -> tools.Patches:
    """The airliner."""
    return AIRFRAME.patches(edge, elements, degree, length=length)
