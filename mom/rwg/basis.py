"""Rao–Wilton–Glisson functions on flat triangles."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, distinct, offsets, ranges
from ...core.block_rows import Blocks
from ...core.errors import InputError
from ...core.threads import over_ranges
from ...mesh.geometry.measures import batches, cross
from ...mesh.model.surface import Mesh, Surface
from ..basis import (
    DETAIL_EDGES,
    NO_CURRENT,
    SMALL_SHARE,
    Basis,
    Costs,
    ElementSizes,
    Samples,
    TreeSampling,
)
from ..charges import Charges
from ..formulation import Formulation
from ..quadrature import quartered, symmetric_rule
from .charges import triangle_charges
from .distant import NO_RULE, DistantRule
from .fill import fill_blocks
from .near_field import in_batches, scattered_fields
from .singular import RULES

# The sampling rules, and for each number of digits the largest phase across an element, in radians,
# that each but the last serves.
_SAMPLING = (symmetric_rule(2), symmetric_rule(4), symmetric_rule(6), quartered(symmetric_rule(6)))
_LARGEST_PHASE = {
    1: (1.6, 3.2, 6.0),
    2: (1.3, 3.0, 5.0),
    3: (0.9, 2.4, 4.0),
    4: (0.3, 1.6, 3.2),
    5: (0.1, 1.0, 2.2),
}
# A source at distance d makes its field vary as fast as a wave of this many radians per d.
_PHASE_PER_DISTANCE = 1.5
# The fill's rules, and the largest phase across an element that each but the last serves. Only a dense
# medium takes more than the first, since its waves may be shorter than those of the current.
_FILLING = (symmetric_rule(4), symmetric_rule(6), quartered(symmetric_rule(6)))
_LARGEST_FILLED_PHASE = (1.8, 3.6)
# A triangle's stretch is the square of its radius over that of an equilateral one of the same area. Stretched
# ones have more close pairs, and past half a square, dearer ones. These times were measured on lattices.
STRETCHES, CLOSE_TIMES = (1, 1.45, 1.6, 6), (1, 1.2, 1.9, 14)
# A rule for distant triangles takes a batch of them or none, so it must serve this share to be of use.
USUAL_SHARE = 0.9
# Sizes are judged from about so many functions, and areas are found for so many triangles at a time.
SAMPLED_FUNCTIONS, TRIANGLES_AT_ONCE = 20_000, 2**16


@dataclass(frozen=True)
class RWG(Basis):
    """Function n carries unit current density across an edge, out of side `sides[n, 0]` of one triangle
    and into side `sides[n, 1]` of another. Side 3 t + i lies opposite corner i of triangle t.

    On the first triangle f = l (r − corner) / (2 A), and on the second it has the opposite sign. If the
    two sides are the same, the function has its first half alone. The normal n of the equations is `facing`
    times a triangle's own, and `longest` is the edge that sets the rule of the fill.
    """

    vertices: Array
    triangles: Array
    sides: Array
    on_closed_shell: Array
    facing: Array = field(default_factory=lambda: np.empty(0, np.int8))
    longest: float = 0.0
    separable = True

    def __post_init__(self) -> None:
        if len(self.facing) != len(self.triangles):
            object.__setattr__(self, "facing", np.ones(len(self.triangles), np.int8))

    @classmethod
    def on(cls, surface: Surface) -> RWG:
        """One function for each edge of two faces, and n − 1 for a junction of n."""
        start, sides = surface.edges.start, surface.edges.sides
        counts = np.diff(start)
        first = ranges(start[:-1], counts - 1)
        if not len(first):
            raise InputError(NO_CURRENT)
        pairs = np.column_stack([sides[first], sides[first + 1]]).astype(np.int32)
        closed = surface.closed[pairs // 3].all(axis=1) & np.repeat(counts == 2, counts - 1)
        vertices = np.ascontiguousarray(surface.mesh.vertices, np.float64)
        return cls(vertices, np.ascontiguousarray(surface.mesh.triangles, np.int32), pairs, closed)

    def __len__(self) -> int:
        return len(self.sides)

    def take(self, functions: Array) -> RWG:
        faces, corners = np.divmod(self.sides[functions], 3)
        kept_triangles, triangle = _renumber(faces, len(self.triangles))
        kept_vertices, vertex = _renumber(self.triangles.take(kept_triangles, axis=0), len(self.vertices))
        closed, facing = self.on_closed_shell[functions], self.facing[kept_triangles]
        vertices = self.vertices.take(kept_vertices, axis=0)
        return RWG(vertices, vertex, 3 * triangle + corners, closed, facing, self.longest)

    def anchors(self) -> tuple[Array, Array]:
        return np.divmod(self.sides[:, 0], 3)

    def _second(self) -> Array:
        """The sign of each function's second half."""
        return -1.0 * (self.sides[:, 0] != self.sides[:, 1])

    def _corner(self, half: int, turn: int) -> Array:
        """[functions, 3]: the corner `turn` places after the free one, in the first or second triangle."""
        triangle, free = np.divmod(self.sides[:, half], 3)
        return np.take(self.vertices, self.triangles.ravel()[3 * triangle + (free + turn) % 3], axis=0)

    def centers(self) -> Array:
        return (self._corner(0, 1) + self._corner(0, 2)) / 2

    def lengths(self) -> Array:
        """The length of each function's edge."""
        return _norm(self._corner(0, 1) - self._corner(0, 2))

    def sizes(self) -> Array:
        """The edge of the equilateral pair of triangles that reaches as far from its centre."""
        centers = self.centers()
        reach = np.maximum(_norm(self._corner(0, 0) - centers), _norm(self._corner(1, 0) - centers))
        return np.maximum(reach, self.lengths() / 2) / (3**0.5 / 2)

    def spacings(self) -> Array:
        return self.sizes()

    def element_sizes(self) -> ElementSizes:
        """The smallest is the side of a square with the area of the smallest triangle."""
        squares = np.inf
        for triangles in np.array_split(self.triangles, 1 + len(self.triangles) // TRIANGLES_AT_ONCE):
            a, b, c = (np.take(self.vertices, corner, axis=0) for corner in triangles.T)
            squares = min(squares, (np.cross(b - a, c - a) ** 2).sum(axis=1).min() / 4)
        sizes = self.take(np.arange(0, len(self), 1 + len(self) // SAMPLED_FUNCTIONS)).sizes()
        small = np.quantile(sizes, min(SMALL_SHARE, DETAIL_EDGES / len(self)))
        return ElementSizes(float(squares**0.25), float(small))

    def _sampled_arms(self) -> Array:
        """[triangles, 3, 3]: from the centroids of some triangles to their corners."""
        corners = self.vertices[self.triangles[:: 1 + len(self.triangles) // SAMPLED_FUNCTIONS]]
        return np.asarray(corners - corners.mean(axis=1, keepdims=True))

    def costs(self) -> Costs:
        arms = self._sampled_arms()
        equilateral = 2 / 3**0.5 * _norm(np.cross(arms[:, 0], arms[:, 1]))
        times = np.interp((arms**2).sum(axis=2).max(axis=1) / equilateral, STRETCHES, CLOSE_TIMES)
        return Costs(close_seconds=Costs.close_seconds * float(times.mean() if len(times) else 1))

    def describe(self) -> dict[str, Any]:
        return {"kind": "rwg"}

    def charges(self) -> Charges:
        return triangle_charges(self.vertices[self.triangles], self.sides, self.lengths(), self._second())

    def bounds(self) -> tuple[Array, Array]:
        low = self._corner(1, 0)
        high = low.copy()
        for turn in range(3):
            corner = self._corner(0, turn)
            np.minimum(low, corner, out=low)
            np.maximum(high, corner, out=high)
        return low, high

    def sample(self, wavenumber: float, digits: int, distance: float = np.inf) -> Samples:
        a, b, c = (np.take(self.vertices, self.triangles[:, corner], axis=0) for corner in range(3))
        longest = np.maximum(np.maximum(_norm(a - b), _norm(b - c)), _norm(c - a))
        phase = longest * max(wavenumber, _PHASE_PER_DISTANCE / distance)
        rule = np.searchsorted(_LARGEST_PHASE[digits], phase)
        table, table_start = np.concatenate(_SAMPLING), offsets([len(points) for points in _SAMPLING])
        counts = np.diff(table_start)[rule]
        local = np.take(table, ranges(table_start[rule], counts), axis=0)
        positions = np.zeros((len(local), 3))
        for index, corner in enumerate((a, b, c)):
            positions += local[:, index, None] * np.repeat(corner, counts, axis=0)
        normals = np.cross(b - a, c - a)
        normals *= (self.facing / _norm(normals))[:, None]

        triangle = self.sides.ravel() // 3
        entries = counts[triangle]
        point = ranges(offsets(counts)[triangle], entries)
        values = np.take(positions, point, axis=0)
        values -= np.repeat(self.vertices[self.triangles.ravel()[self.sides.ravel()]], entries, axis=0)
        half = self.lengths() / 2
        values *= (np.repeat(np.c_[half, half * self._second()].ravel(), entries) * local[point, 3])[:, None]
        return Samples(
            positions, np.repeat(normals, counts, axis=0), offsets(entries)[::2].copy(), point, values
        )

    def fill(
        self,
        formulation: Formulation,
        wavenumber: float,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        self._fill(formulation, float(wavenumber), blocks, values, first, last)

    def operators(
        self,
        formulation: Formulation,
        wavenumber: complex,
        blocks: Blocks,
        dtype: DTypeLike,
        crossed: bool,
        tree: TreeSampling | None = None,
    ) -> Array:
        general = crossed or wavenumber.imag != 0
        values = np.empty((1 + general, blocks.value_start[-1]), dtype)
        k = complex(wavenumber) if general else float(wavenumber.real)
        self._fill(formulation, k, blocks, values.reshape(-1), 0, len(blocks))
        return values

    def _rule(self, wavenumber: complex) -> int:
        return int(np.searchsorted(_LARGEST_FILLED_PHASE, abs(wavenumber) * self.longest))

    @cached_property
    def _usual_radius(self) -> float:
        return float(
            np.quantile(_norm(self._sampled_arms().reshape(-1, 3)).reshape(-1, 3).max(axis=1), USUAL_SHARE)
        )

    def _fill(
        self,
        formulation: Formulation,
        wavenumber: complex,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        slack, k = formulation.slack, type(wavenumber)(formulation.kernel_wavenumber(wavenumber))
        distant = DistantRule.within(slack, wavenumber, self._usual_radius) if slack else NO_RULE
        fill_blocks(
            (self.vertices, self.triangles, self.sides, self.on_closed_shell, self.facing),
            formulation.closed,
            (k, 4 / (k * k) * (formulation.potentials == "both")),
            (blocks.row_start, blocks.rows, blocks.column_start, blocks.columns, blocks.value_start),
            np.concatenate(
                [_FILLING[-1 if formulation.exacting else self._rule(wavenumber)], distant.points]
            ),
            (len(distant.points), distant.reach, distant.radius),
            RULES,
            values.view(values.real.dtype),
            first,
            last,
        )

    def _outflow(self, coefficients: Array) -> Array:
        """[sides, columns]: the current that leaves each triangle through each side."""
        outflow = np.zeros((self.triangles.size, coefficients.shape[1]), coefficients.dtype)
        flow = (self.lengths()[:, None] * coefficients).astype(outflow.dtype)
        # Among whole functions, a side is the first of one at most, and the second of one at most.
        whole = self.sides[:, 0] != self.sides[:, 1]
        outflow[self.sides[whole, 0]] = flow[whole]
        outflow[self.sides[whole, 1]] -= flow[whole]
        np.add.at(outflow, self.sides[~whole, 0], flow[~whole])
        return outflow

    def fields_at(self, points: Array, coefficients: Array, wavenumber: complex, threads: int = 1) -> Array:
        grouped, outflow = in_batches(points), self._outflow(coefficients.astype(np.complex128))
        out = np.zeros((len(grouped), outflow.shape[1], 6, 2, grouped.shape[2]))
        rule = _FILLING[-1] if self._rule(wavenumber) else symmetric_rule(5)
        mesh = (self.vertices, self.triangles, outflow, complex(wavenumber), rule)
        over_ranges(partial(scattered_fields, *mesh, grouped, out), 0, len(grouped), threads)
        fields = (out[:, :, :, 0] + 1j * out[:, :, :, 1]).transpose(1, 0, 3, 2)
        return fields.reshape(outflow.shape[1], -1, 6)[:, : len(points)]

    def currents_at(self, surface: Surface, coefficients: Array) -> Array:
        return self.at_centroids(coefficients)

    def at_centroids(self, coefficients: Array) -> Array:
        """[columns, triangles, 3]: the sum of the functions, with coefficients [functions, columns]."""
        flow = self._outflow(coefficients).reshape(len(self.triangles), 3, -1)
        currents = np.empty((flow.shape[2], len(flow), 3), flow.dtype)
        for run, a, b, c in batches(Mesh(self.vertices, self.triangles)):
            doubled_area, middle = np.sqrt((cross(b - a, c - a) ** 2).sum(axis=0)), (a + b + c) / 3
            arms = ((middle - np.array([a, b, c])) / doubled_area).astype(flow.real.dtype)
            own = np.ascontiguousarray(flow[run].transpose(1, 2, 0))[:, :, None]
            currents[:, run] = (own[0] * arms[0] + own[1] * arms[1] + own[2] * arms[2]).transpose(0, 2, 1)
        return currents


def _norm(vectors: Array) -> Array:
    return np.sqrt(vectors[:, 0] ** 2 + vectors[:, 1] ** 2 + vectors[:, 2] ** 2)


def _renumber(indices: Array, count: int) -> tuple[Array, Array]:
    """The distinct indices in order, and each index's place among them."""
    if indices.size < count // 16:
        kept, places = distinct(indices)
        return kept, places.astype(np.int32)
    used = np.zeros(count, bool)
    used[indices] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1).take(indices)
