"""Higher-order polynomial functions on curved quadrilaterals and triangles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import Blocks
from ...mesh.curved.interpolation import degree_of
from ...mesh.model.patches import PATCH_BYTES, PATCH_SECONDS, SQUARE, TRIANGLE, Patches
from ...mesh.model.surface import Surface
from ..basis import INSIDE, SMALL_SHARE, Basis, Costs, ElementSizes, Samples, TreeSampling
from ..charges import Charges
from ..formulation import Formulation
from .charges import patch_charges
from .congruence import Poses
from .contraction import Tables
from .dof_map import choose_orders, connect
from .fill import Filler, Halves, Patchwork
from .green import Equation
from .near_field import fields_at
from .pairs import Shapes
from .rules import (
    Extents,
    Rule,
    digits_of,
    exact_when_small,
    faded_beyond,
    kinds_of,
    pair_counts,
    point_counts,
    polar_effort,
    rules_of,
    weighted_functions,
)
from .shape_functions import Kind, evaluate
from .singular import locate_points

# The nearest sources are a small part of what a function receives, so their field needs this many digits
# fewer than the whole.
NEAREST_DIGITS_SPARED = 0.5
# An exacting formulation takes this many more digits.
EXACTING_DIGITS = 7


@dataclass(frozen=True)
class Polynomial(Basis):
    """Hierarchical divergence-conforming functions of unit norm. Patch e has `orders[e]` along u and v.

    The normal n of the equations is `facing` times a patch's own.
    """

    patches: Patches
    extents: Extents
    orders: Array
    halves: Halves
    on_closed_shell: Array
    facing: Array = field(default_factory=lambda: np.empty(0, np.int8))
    _prepared: dict[Any, Filler] = field(default_factory=dict, repr=False, compare=False)
    patched = separable = True

    def __post_init__(self) -> None:
        # What was prepared for another basis must not come along with `replace`.
        object.__setattr__(self, "_prepared", {})
        if len(self.facing) != len(self.patches):
            object.__setattr__(self, "facing", np.ones(len(self.patches), np.int8))

    @classmethod
    def on(
        cls, patches: Patches, wavenumber: float, order: int | Array | None = None, extra: int = 0
    ) -> Polynomial:
        """With one `order` throughout, or else with each patch's from its electrical size; plus `extra`."""
        patches = replace(patches, coefficients=np.ascontiguousarray(patches.coefficients, np.float64))
        extents = Extents.of(patches)
        orders = choose_orders(patches, extents, wavenumber, order, extra)
        return cls(patches, extents, orders, *connect(patches, orders))

    def __len__(self) -> int:
        return len(self.on_closed_shell)

    def take(self, functions: Array) -> Polynomial:
        patch, local, weight = (array[functions] for array in self.halves)
        kept, number = np.unique(patch, return_inverse=True)
        extents = Extents(*(getattr(self.extents, one.name)[kept] for one in fields(Extents)))
        halves = Halves(number.reshape(patch.shape), local, weight)
        closed, facing = self.on_closed_shell[functions], self.facing[kept]
        return Polynomial(self.patches.select(kept), extents, self.orders[kept], halves, closed, facing)

    def _rim(self) -> Array:
        """[patches, 9, 3]: four corners (a triangle repeats one), the middles of the sides, and the
        centre."""
        marks = []
        for corners in (SQUARE, TRIANGLE):
            middles = (corners + np.roll(corners, -1, axis=0)) / 2
            marks.append(
                np.vstack([np.resize(corners, (4, 2)), np.resize(middles, (4, 2)), corners.mean(axis=0)])
            )
        uv = np.array(marks)[self.patches.is_triangle.astype(int)]
        return locate_points(self.patches.coefficients, np.repeat(np.arange(len(uv)), 9), uv.reshape(-1, 2))[
            :, 0
        ].reshape(-1, 9, 3)

    def anchors(self) -> tuple[Array, Array]:
        kinds, kind = kinds_of(self.patches.is_triangle, self.orders)
        patch = self.halves.patch[:, 0]
        ends = np.array([one.side_start[1:] for one in kinds]).reshape(-1, 4)[kind[patch]]
        side = (self.halves.local[:, :1] >= ends).sum(axis=1)
        return patch, np.where(side < 4, side, INSIDE)

    def centers(self) -> Array:
        patch, side = self.anchors()
        return self._rim()[patch, np.where(side == INSIDE, 8, 4 + side)]

    def bounds(self) -> tuple[Array, Array]:
        """A curved patch may bulge past the points that are looked at, by less than the margin."""
        rim = self._rim()
        margin = (0.02 * np.minimum(self.extents.bend, 3) * self.extents.radii)[:, None]
        low, high = rim.min(axis=1) - margin, rim.max(axis=1) + margin
        return low[self.halves.patch].min(axis=1), high[self.halves.patch].max(axis=1)

    def sizes(self) -> Array:
        return self.extents.lengths.max(axis=1)[self.halves.patch].max(axis=1)

    def spacings(self) -> Array:
        """At low orders a patch holds few functions, and its neighbours' count too."""
        low_order = self.orders.max(axis=1)[self.halves.patch].max(axis=1) <= 2
        return self.sizes() * np.where(low_order, 0.9, 0.7)

    def element_sizes(self) -> ElementSizes:
        """A patch counts as cut into cells, as many along each direction as its order there."""
        cells = self.extents.lengths / self.orders
        return ElementSizes(
            float(np.sqrt(cells.prod(axis=1).min())), float(np.quantile(cells.min(axis=1), SMALL_SHARE))
        )

    def costs(self) -> Costs:
        each, points = len(self) / len(self.patches), float(np.mean(np.prod(self.orders + 3, axis=1)))
        # Flat triangles are made patches on all ranks.
        drafted = (degree_of(self.patches) > 1 or not self.patches.is_triangle.all()) / each
        draft = PATCH_SECONDS * drafted, PATCH_BYTES * drafted
        # A pair of patches takes some time however few functions they have.
        entries = 9e-8 * (1 + 16 / each), 6e-8 * (1 + 12 / each)
        return Costs(4e-5, 1.4e-4, 3e-5, *entries, 80 + 1.5 * each, 100 + 24 * points, 1e-4, *draft)

    def describe(self) -> dict[str, Any]:
        orders = [int(self.orders.min()), int(self.orders.max())]
        return {"kind": "polynomial", "patches": len(self.patches), "orders": orders}

    def charges(self) -> Charges:
        return patch_charges(self.patches, self.extents.lengths, self.orders, self.halves)

    def _counts(self, wavenumber: float, digits: int, distance: float) -> Array:
        own = digits_of(self.orders, self.extents, wavenumber)
        as_wave = point_counts(
            self.orders, self.extents, wavenumber, np.maximum(own, digits), np.inf * self.extents.lengths
        )
        nearest = np.full(len(own), max(digits - NEAREST_DIGITS_SPARED, 1.0))
        return np.maximum(
            as_wave,
            point_counts(self.orders, self.extents, wavenumber, nearest, self.extents.lengths / 2 + distance),
        )

    def _points(self, counts: Array) -> tuple[Array, Array]:
        """The first point of each patch, and r, r_u and r_v [points, 3, 3] at all."""
        start = offsets(counts.prod(axis=1))
        uv = np.empty((start[-1], 2))
        for rule, members in rules_of(self.patches.is_triangle, self.orders, counts):
            uv[start[members, None] + np.arange(len(rule.points[0]))] = rule.points[0]
        return start, locate_points(
            self.patches.coefficients, np.repeat(np.arange(len(counts)), np.diff(start)), uv
        )

    def sample(self, wavenumber: float, digits: int, distance: float = np.inf) -> Samples:
        counts = self._counts(wavenumber, digits, distance)
        if np.isinf(distance):
            counts = exact_when_small(counts, self.orders, self.extents, wavenumber, degree_of(self.patches))
        return self._sampled(counts)

    def _sampled(self, counts: Array) -> Samples:
        start, frames = self._points(counts)
        patch, local, weight = (array.ravel() for array in self.halves)
        entries = np.diff(start)[patch] * (weight != 0)
        first = offsets(entries)
        values = np.empty((first[-1], 3))
        for rule, members in rules_of(self.patches.is_triangle, self.orders, counts):
            chosen = np.flatnonzero(np.isin(patch, members) & (weight != 0))
            table, within = weighted_functions(rule), np.arange(len(rule.points[0]))
            u, v = (
                table[local[chosen], component, :, None] * weight[chosen, None, None] for component in (0, 1)
            )
            points = start[patch[chosen], None] + within
            values[first[chosen, None] + within] = u * frames[points, 1] + v * frames[points, 2]
        normals = np.cross(frames[:, 1], frames[:, 2])
        normals *= (np.repeat(self.facing, np.diff(start)) / np.linalg.norm(normals, axis=1))[:, None]
        return Samples(frames[:, 0].copy(), normals, first[::2].copy(), ranges(start[patch], entries), values)

    def _spheres(self) -> Array:
        """[patches, 5]: the centre, the radius and the width."""
        return np.column_stack([self.extents.centers, self.extents.radii, self.extents.lengths.min(axis=1)])

    def fill(
        self,
        formulation: Formulation,
        wavenumber: float,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        if last > first:
            values[blocks.value_start[first] : blocks.value_start[last]] = 0
            self._add(formulation, wavenumber, None, blocks, values[None], first, last)

    def precorrect(
        self,
        formulation: Formulation,
        wavenumber: float,
        tree: TreeSampling,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        self._add(formulation, wavenumber, tree, blocks, values[None], first, last)

    def operators(
        self,
        formulation: Formulation,
        wavenumber: complex,
        blocks: Blocks,
        dtype: DTypeLike,
        crossed: bool,
        tree: TreeSampling | None = None,
    ) -> Array:
        values = np.zeros((1 + crossed, blocks.value_start[-1]), dtype)
        self._add(formulation, wavenumber, tree, blocks, values, 0, len(blocks))
        return values

    def _add(
        self,
        formulation: Formulation,
        wavenumber: complex,
        tree: TreeSampling | None,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        (alpha, beta), charges = formulation.closed, formulation.potentials == "both" and tree is None
        equation = Equation(
            complex(formulation.kernel_wavenumber(wavenumber)),
            1.0 * alpha,
            1.0 * beta,
            1.0,
            len(values),
            charges,
            bool(tree),
        )
        if not (
            filler := self._prepared.get(
                key := (equation, wavenumber, formulation.exacting, tree, values.dtype)
            )
        ):
            patches = self._patchwork(complex(wavenumber), formulation.exacting, tree, values.real.dtype)
            filler = self._prepared.setdefault(
                key, Filler(patches, self.halves, self.on_closed_shell, equation)
            )
        filler.add(blocks, values, first, last)

    def _patchwork(
        self, wavenumber: complex, exacting: bool, tree: TreeSampling | None, dtype: DTypeLike
    ) -> Patchwork:
        k, triangle, orders = abs(wavenumber), self.patches.is_triangle, self.orders
        extents = replace(self.extents, more_digits=self.extents.more_digits + EXACTING_DIGITS * exacting)
        start, cells = np.empty(0, np.int64), np.empty((0, 3), np.int32)
        if tree is None:
            *plain, graded = pair_counts(orders, extents, wavenumber)
            tiers = [
                (exact_when_small(one, orders, extents, k, degree_of(self.patches)), False) for one in plain
            ]
            tiers.append((graded, True))
        else:
            tiers = [(self._counts(k, tree.digits, tree.distance), False)]
            start, frames = self._points(tiers[0][0])
            cells = np.ascontiguousarray(tree.cells_of(frames[:, 0]), np.int32)
        tables, spheres = Tables.packed(triangle, orders, tiers, dtype), self._spheres()
        effort = polar_effort(orders, triangle, extents, wavenumber)
        rules = np.column_stack([tables.rule, np.rint(1e6 * effort[:, :2]), np.isinf(effort[:, 3])])
        poses = Poses.of(self.patches.coefficients, spheres[:, 4], rules)
        shapes = Shapes.of(self.patches.coefficients, spheres, effort)
        return Patchwork(shapes, poses, tables, self.facing, faded_beyond(wavenumber), start, cells)

    def release(self) -> None:
        self._prepared.clear()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_prepared": {}}

    def _by_patch(self, coefficients: Array) -> Iterator[tuple[Kind, Array, Array]]:
        """Each kind, its patches, and the coefficients [patches, functions, columns] of their own
        functions."""
        kinds, kind = kinds_of(self.patches.is_triangle, self.orders)
        start = offsets(np.array([one.functions for one in kinds], int)[kind])
        spread = np.zeros((start[-1], coefficients.shape[1]), coefficients.dtype)
        for patch, local, weight in zip(*(array.T for array in self.halves), strict=True):
            np.add.at(spread, start[patch] + local, (weight[:, None] * coefficients).astype(spread.dtype))
        for number, one in enumerate(kinds):
            members = np.flatnonzero(kind == number)
            yield one, members, spread[start[members, None] + np.arange(one.functions)]

    def fields_at(self, points: Array, coefficients: Array, wavenumber: complex, threads: int = 1) -> Array:
        out = np.zeros((coefficients.shape[1], len(points), 6), complex)
        shapes, spheres, k = self.patches.coefficients, self._spheres(), complex(wavenumber)
        effort = polar_effort(self.orders, self.patches.is_triangle, self.extents, k)
        counts = pair_counts(self.orders, self.extents, k)[1]
        for kind, members, own in self._by_patch(coefficients):
            for e, currents in zip(members, own, strict=True):
                out += fields_at(
                    points,
                    Rule(kind, counts[e, 0], counts[e, 1], False),
                    shapes[e],
                    spheres[e],
                    effort[e],
                    currents,
                    wavenumber,
                )
        return out

    def currents_at(self, surface: Surface, coefficients: Array) -> Array:
        assert surface.tiling is not None
        return self.at_points(coefficients, surface.tiling.patch, surface.tiling.uv)

    def at_points(self, coefficients: Array, patch: Array, uv: Array) -> Array:
        """[columns, points, 3]: the sum of the functions, with coefficients [functions, columns]."""
        out = np.empty((coefficients.shape[1], len(patch), 3), coefficients.dtype)
        for kind, members, own in self._by_patch(coefficients):
            listed = np.flatnonzero(np.isin(patch, members))
            for chosen in np.array_split(listed, 1 + len(listed) // 4096):
                frames = locate_points(
                    self.patches.coefficients, patch[chosen].astype(np.int64), uv[chosen].astype(float)
                )
                tangents = (
                    frames[:, 1:]
                    / np.linalg.norm(np.cross(frames[:, 1], frames[:, 2]), axis=1)[:, None, None]
                )
                parts = (
                    evaluate(kind, uv[chosen])[:, :2].transpose(2, 1, 0)
                    @ own[np.searchsorted(members, patch[chosen])]
                )
                out[:, chosen] = np.einsum("pac,pax->cpx", parts, tangents)
        return out
