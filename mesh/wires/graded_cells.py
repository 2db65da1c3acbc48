"""Convex cells in the reference polygons of a few faces, and the rings that grade them toward a point.

A point of a reference polygon is the complex number u + j v.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..model.patches import NO_CORNER, SQUARE, TRIANGLE, Patches

# A ring reaches at least this factor further out than in, however little room there is.
LEAST_RATIO = 1.4
# A cell with a corner that turns by less than this is cut up.
LEAST_TURN = math.radians(15)


class Corner(NamedTuple):
    vertex: int
    uv: complex


class Metric(NamedTuple):
    """The tangents r_u and r_v of a face, in their own plane."""

    along_u: complex
    along_v: complex

    def __call__(self, step: complex) -> complex:
        """A step in uv, in metres."""
        return step.real * self.along_u + step.imag * self.along_v


@dataclass(frozen=True, eq=False)
class Cell:
    """A part of a `face`, with its `corners` anticlockwise. A `core` lies within the rim of a foot."""

    face: int
    corners: tuple[Corner, ...]
    metric: Metric
    core: bool = False

    def sides(self) -> Iterator[tuple[Corner, Corner]]:
        return pairwise((*self.corners, self.corners[0]))


@dataclass(frozen=True)
class Centre:
    """A point as each of the cells round it sees it. It is at one of the vertices `on`, between two of them,
    or, if there are none, inside its one cell."""

    places: dict[Cell, complex]
    on: tuple[int, ...] = ()


class RimSide(NamedTuple):
    """The side from vertex `tail` to `head` of a cell of a `face`, and the `angle` and the least `distance`
    at which the centre sees it."""

    face: int
    tail: int
    head: int
    angle: float
    distance: float


def cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


class FaceCells:
    """The cells of some faces, which always meet each other and the other faces along whole sides."""

    def __init__(self, patches: Patches, faces: Array, vertices: int) -> None:
        self.patches, self.vertices = patches, vertices
        # Dictionaries serve as ordered sets, so that every rank numbers the result alike.
        self.of_face: defaultdict[int, dict[Cell, None]] = defaultdict(dict)
        self.at_vertex: defaultdict[int, dict[Cell, None]] = defaultdict(dict)
        self.changed: set[int] = set()
        places = {3: (TRIANGLE @ [1, 1j]).tolist(), 4: (SQUARE @ [1, 1j]).tolist()}
        for face, row in zip(faces.tolist(), patches.corners[faces].tolist(), strict=True):
            uv = places[3 if row[3] == NO_CORNER else 4]
            self.enter(Cell(face, tuple(map(Corner, row, uv)), Metric(1, 1j)))

    def enter(self, cell: Cell) -> None:
        self.of_face[cell.face][cell] = None
        for corner in cell.corners:
            self.at_vertex[corner.vertex][cell] = None

    def add(self, face: int, corners: Sequence[Corner], metric: Metric, core: bool = False) -> None:
        for piece in convex_pieces(corners, metric, len(corners)):
            self.enter(Cell(face, piece, metric, core))

    def remove(self, cell: Cell) -> None:
        self.changed.add(cell.face)
        del self.of_face[cell.face][cell]
        for corner in cell.corners:
            del self.at_vertex[corner.vertex][cell]

    def new_vertex(self) -> int:
        self.vertices += 1
        return self.vertices - 1

    def metric(self, face: int, uv: complex) -> Metric:
        _, r_u, r_v = self.patches.select(np.array([face])).evaluate(np.array([[uv.real, uv.imag]]))
        a, b = r_u[0, 0], r_v[0, 0]
        length = max(math.sqrt(a @ a), 1e-150)
        skew = float(a @ b) / length
        return Metric(length, complex(skew, math.sqrt(max(b @ b - skew**2, 1e-12 * length**2))))

    def holding(self, face: int, uv: complex) -> Cell:
        return max(
            self.of_face[face],
            key=lambda cell: min(cross(b.uv - a.uv, uv - a.uv) / abs(b.uv - a.uv) for a, b in cell.sides()),
        )

    def on_vertex(self, vertex: int) -> Centre:
        return Centre({cell: dict(cell.corners)[vertex] for cell in self.at_vertex[vertex]}, (vertex,))

    def on_side(self, tail: int, head: int, t: float) -> Centre:
        places = {}
        for cell in self.at_vertex[tail]:
            if any({a.vertex, b.vertex} == {tail, head} for a, b in cell.sides()):
                uv = dict(cell.corners)
                places[cell] = uv[tail] + t * (uv[head] - uv[tail])
        return Centre(places, (tail, head))

    def grade(self, centre: Centre, radius: float, ratio: float, widest: float, core: bool) -> list[RimSide]:
        """Fill the cells round a centre with rings, each about `ratio` smaller than the last, down to a rim
        with its vertices at `radius`. No side of the rim is seen at an angle over `widest`.

        Spokes run from the centre to the cells' corners. Only they are split, so other cells are not touched.
        """
        metrics = {cell: self.metric(cell.face, uv) for cell, uv in centre.places.items()}
        reach = [
            abs(metrics[cell](corner.uv - uv))
            for cell, uv in centre.places.items()
            for corner in cell.corners
            if (corner.vertex,) != centre.on
        ]
        rings = max(1, round(sum(math.log(far / radius) for far in reach) / len(reach) / math.log(ratio)))
        spokes: dict[int, list[tuple[int, float]]] = {}

        def spoke(end: Corner, uv: complex, metric: Metric) -> list[Corner]:
            if end.vertex not in spokes:
                least = min(radius / abs(metric(end.uv - uv)), 1 / LEAST_RATIO)
                spokes[end.vertex] = [(self.new_vertex(), least ** (k / rings)) for k in range(1, rings + 1)]
            return [
                end,
                *(Corner(vertex, uv + share * (end.uv - uv)) for vertex, share in spokes[end.vertex]),
            ]

        rim = []
        for cell, uv in centre.places.items():
            self.remove(cell)
            metric, inner = metrics[cell], list[Corner]()
            for a, b in cell.sides():
                if centre.on and {a.vertex, b.vertex}.issuperset(centre.on):
                    inner.append(a if (a.vertex,) == centre.on else spoke(a, uv, metric)[-1])
                    continue
                fan = [spoke(a, uv, metric), spoke(b, uv, metric)]
                first, last = metric(a.uv - uv), metric(b.uv - uv)
                if cmath.phase(last / first) > widest:
                    # A further spoke on the bisector starts at the first ring, and leaves the side whole.
                    aim = a.uv + (b.uv - a.uv) * abs(first) / (abs(first) + abs(last))
                    fan.insert(1, spoke(Corner(-1 - len(spokes), aim), uv, metric))
                    for corners in ((a, fan[1][1], fan[0][1]), (a, b, fan[1][1]), (b, fan[2][1], fan[1][1])):
                        self.add(cell.face, corners, metric)
                for left, right in pairwise(fan):
                    for k in range(len(fan) - 2, rings):
                        self.add(cell.face, (left[k], right[k], right[k + 1], left[k + 1]), metric)
                    inner.append(left[-1])
                    first, last = metric(left[-1].uv - uv), metric(right[-1].uv - uv)
                    angle, distance = cmath.phase(last / first), cross(first, last) / abs(last - first)
                    rim.append(RimSide(cell.face, right[-1].vertex, left[-1].vertex, angle, distance))
            self.add(cell.face, inner, metric, core)
        return rim

    def pieces(self, most: int) -> Iterator[tuple[int, tuple[Corner, ...]]]:
        """The face and the corners of each piece of the changed faces, with at `most` so many corners."""
        for face in sorted(self.changed):
            for cell in self.of_face[face]:
                for piece in convex_pieces(cell.corners, cell.metric, most):
                    yield face, piece


def convex_pieces(corners: Sequence[Corner], metric: Metric, most: int) -> Iterator[tuple[Corner, ...]]:
    """A polygon in convex pieces of at `most` so many corners: the best ears are cut off until it is one."""
    left = list(corners)
    while len(left) > 3:
        points = [metric(corner.uv - left[0].uv) for corner in left]
        ears = [(points[i - 1], points[i], points[(i + 1) % len(left)]) for i in range(len(left))]
        if len(left) <= most and all(cmath.phase((c - b) / (b - a)) > LEAST_TURN for a, b, c in ears):
            break
        worth = [_quality(*ear) for ear in ears]
        for i, (a, b, c) in enumerate(ears):
            if len(left) == 4:  # the opposite ear is what remains
                worth[i] = min(worth[i], _quality(*ears[i - 2]))
            elif any(
                min(cross(b - a, p - a), cross(c - b, p - b), cross(a - c, p - c)) > -0.01 * abs(a - c) ** 2
                for p in points
                if p not in (a, b, c)
            ):
                worth[i] = min(worth[i], 0.0)
        i = worth.index(max(worth))
        yield left[i - 1], left[i], left[(i + 1) % len(left)]
        del left[i]
    yield tuple(left)


def _quality(a: complex, b: complex, c: complex) -> float:
    return cross(b - a, c - a) / (abs(b - a) ** 2 + abs(c - b) ** 2 + abs(a - c) ** 2)
