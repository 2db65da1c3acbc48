"""How many quadrature points each patch takes, and the tables of its functions at them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, offsets
from ...core.simd import LANES
from ...mesh.model.patches import SQUARE, TRIANGLE, Patches
from .shape_functions import Kind, coefficients, evaluate, gauss_points

# Beyond these gaps between the spheres around two patches, in its own radii, a patch takes its far and its
# middle rule. They are not round numbers, so that no pair of a regular mesh lies right on them.
FAR_GAP, MIDDLE_GAP = 3.03, 0.69
# Grading toward the sides thins out the middle by this factor, so the graded rule has as many more points,
# and as many again for each digit past this number.
GRADING, GRADED_DIGITS = 1.5, 2.69
# The magnetic field's logarithm at a sharp edge needs this many whatever the order.
FEWEST_GRADED = 7
# Rounding in the Legendre products of a triangle's functions would show in single precision past this order.
HIGHEST_SINGLE_TRIANGLE = 4
# The order that resolves a length to about 0.1 dB: so many per wavelength, and so many more. The second
# is not a round number, so that no regular mesh lies right on a step.
ORDERS_PER_WAVELENGTH, ORDERS_BEYOND = 3.25, 1.463
# Each order past that gains this many digits of the integrals, from three.
DIGITS_PER_ORDER = 0.6
_SIDE_POINTS = np.linspace(-1, 1, 7)


@dataclass(frozen=True)
class Extents:
    """For each patch: a sphere around it, its `lengths` [patches, 2] along u and v, and how many degrees
    its curvature or warp adds to an integrand. `resolved` is the wavenumber of the densest medium beside
    it, or zero."""

    centers: Array
    radii: Array
    lengths: Array
    bend: Array
    resolved: Array

    @classmethod
    def of(cls, patches: Patches) -> Extents:
        count, triangle = len(patches), patches.is_triangle
        centers, radii, lengths = np.empty((count, 3)), np.empty(count), np.empty((count, 2))
        line = np.stack(np.meshgrid(_SIDE_POINTS, _SIDE_POINTS[::3]), axis=-1)
        ends = (TRIANGLE, np.roll(TRIANGLE, -1, axis=0))
        rim = (ends[0] + ends[1])[:, None] / 2 + (ends[1] - ends[0])[:, None] / 2 * _SIDE_POINTS[:, None]
        for chosen, corners, paths in (
            (triangle, TRIANGLE, [rim, rim]),
            (~triangle, SQUARE, [line, line[..., ::-1]]),
        ):
            part = patches.select(chosen)
            centers[chosen] = part.evaluate(corners.mean(axis=0, keepdims=True))[0][:, 0]
            points = part.evaluate(np.reshape(paths, (-1, 2)))[0].reshape(
                len(part), 2, 3, len(_SIDE_POINTS), 3
            )
            lengths[chosen] = np.linalg.norm(np.diff(points, axis=3), axis=4).sum(axis=3).max(axis=2)
            radii[chosen] = np.linalg.norm(points - centers[chosen, None, None, None], axis=4).max(
                axis=(1, 2, 3)
            )
        degree = np.add.outer(*[np.arange(patches.coefficients.shape[1])] * 2)
        sizes = np.abs(patches.coefficients).max(axis=3) / radii[:, None, None]
        bend = np.where(sizes > 1e-3, degree, 1).max(axis=(1, 2)) - 1
        return cls(centers, radii, lengths, bend, np.zeros(count))


def digits_of(orders: Array, extents: Extents, wavenumber: float) -> Array:
    """The accuracy of each patch's integrals, which rises with its order and so stays ahead of the basis."""
    resolved = np.maximum(wavenumber, extents.resolved)[:, None]
    needed = ORDERS_PER_WAVELENGTH * resolved / (2 * np.pi) * extents.lengths + ORDERS_BEYOND
    return np.clip(3 + DIGITS_PER_ORDER * (orders - needed).min(axis=1), 3, 8)


def point_counts(orders: Array, extents: Extents, wavenumber: float, digits: Array, reach: Array) -> Array:
    """[patches, 2]: Gauss points along u and v, for sources `reach` [patches, 2] from the centre.

    The field is resolved as a wave, and as a function with a pole at that distance.
    """
    phase, digits = wavenumber * extents.lengths / 2, digits[:, None]
    as_wave = phase + 1.3 * digits ** (2 / 3) * phase ** (1 / 3)
    as_pole = digits * np.log(10) / np.arccosh(np.maximum(2 * reach / extents.lengths, 1.05))
    degree = orders + extents.bend[:, None] / 2 + np.maximum(as_wave, as_pole)
    return np.maximum(np.ceil(degree / 2 - 0.013), orders + 1).astype(int)


class Rule(NamedTuple):
    kind: Kind
    along_u: int
    along_v: int
    graded: bool

    @property
    def points(self) -> tuple[Array, Array]:
        return gauss_points(self.kind.triangle, self.along_u, self.along_v, self.graded)


@cache
def weighted_functions(rule: Rule) -> Array:
    """[functions, 3, points]: φᵘ, φᵛ and the divergence, times the weights."""
    uv, weights = rule.points
    return evaluate(rule.kind, uv) * weights


def kinds_of(triangle: Array, orders: Array) -> tuple[list[Kind], Array]:
    """The distinct kinds, and which each patch is."""
    rows, which = np.unique(np.column_stack([triangle, orders]), axis=0, return_inverse=True)
    return [Kind(bool(t), u, v) for t, u, v in rows.tolist()], which.ravel()


def rules_of(
    triangle: Array, orders: Array, counts: Array, graded: bool = False
) -> Iterator[tuple[Rule, Array]]:
    """Each distinct rule, and the patches that take it."""
    rows, which = np.unique(np.column_stack([triangle, orders, counts]), axis=0, return_inverse=True)
    for number, (t, u, v, along_u, along_v) in enumerate(rows.tolist()):
        yield Rule(Kind(bool(t), u, v), along_u, along_v, graded), np.flatnonzero(which.ravel() == number)


class Tables(NamedTuple):
    """Rules packed for the kernels. Patch e takes rule `rule[e, tier]`, whose row of `layout` gives its
    points, its points padded to whole vectors, where they begin in `uv` [2, padded], and where its weighted
    `functions` [3, padded, functions] begin. The patch's row of `kinds` gives whether it is a triangle, its
    two orders, its functions, and where their coefficients [3, terms, functions] begin in `functions`."""

    rule: Array
    layout: Array
    kinds: Array
    uv: Array
    functions: Array

    @classmethod
    def packed(
        cls, triangle: Array, orders: Array, tiers: list[tuple[Array, bool]], dtype: DTypeLike
    ) -> Tables:
        """For tiers of (points along u and v, graded), and entries of this real type."""
        kinds, kind = kinds_of(triangle, orders)
        parts = [coefficients(one).reshape(one.functions, -1).T for one in kinds]
        chosen = np.empty((len(orders), len(tiers)), np.int64)
        sizes: list[tuple[int, int]] = []
        nodes = []
        for tier, (counts, graded) in enumerate(tiers):
            for rule, patches in rules_of(triangle, orders, counts, graded):
                uv = rule.points[0]
                padding = (0, -len(uv) % LANES)
                chosen[patches, tier] = len(sizes)
                sizes.append((len(uv), len(uv) + padding[1]))
                nodes.append(np.pad(uv.T, ((0, 0), padding), mode="edge").ravel())
                parts.append(np.pad(weighted_functions(rule).transpose(1, 2, 0), ((0, 0), padding, (0, 0))))
        start = offsets([part.size for part in parts])[:-1]
        described = np.column_stack([kinds, [one.functions for one in kinds], start[: len(kinds)]])
        layout = np.column_stack([sizes, offsets([len(uv) for uv in nodes])[:-1], start[len(kinds) :]])
        real = np.float64 if orders[triangle].max(initial=0) > HIGHEST_SINGLE_TRIANGLE else dtype
        functions = np.concatenate([part.ravel() for part in parts]).astype(real)
        return cls(chosen, layout, described[kind], np.concatenate(nodes), functions)


def pair_counts(orders: Array, extents: Extents, wavenumber: float) -> tuple[Array, Array, Array]:
    """The points along u and v of the far, the middle and the graded rule."""
    digits, radii = digits_of(orders, extents, wavenumber), extents.radii[:, None]
    far, middle = (
        point_counts(orders, extents, wavenumber, digits, (1 + gap) * radii) for gap in (FAR_GAP, MIDDLE_GAP)
    )
    graded = np.ceil(GRADING * (orders + 1 + digits[:, None] - GRADED_DIGITS)).astype(int)
    return far, middle, np.maximum(np.maximum(graded, FEWEST_GRADED), far)


def polar_effort(orders: Array, triangle: Array, extents: Extents, wavenumber: float) -> Array:
    """[patches, 3]: the degree and the digits of the polar rule, and the distance within which it is used
    because a pole would spoil the middle rule."""
    digits, middle = digits_of(orders, extents, wavenumber), pair_counts(orders, extents, wavenumber)[1]
    degree = np.where(triangle, orders[:, 0], orders.max(axis=1) + orders.min(axis=1) / 2)
    degree = degree + 1 + extents.bend / 2 + wavenumber * extents.radii
    within = extents.lengths / 2 * np.sinh(np.log(10) * digits[:, None] / (2 * middle - orders / 2))
    return np.column_stack([degree, digits, within.max(axis=1)])


def without_divergences(tables: Tables) -> Tables:
    """Tables with which the fill of patches gives the vector potential alone."""
    functions, (_, u, v, count, start) = tables.functions.copy(), tables.kinds.T
    spans = [np.column_stack([start, (u + 1) * (v + 1) * count])]
    spans += [np.column_stack([tables.layout[r, 3], tables.layout[r, 1] * count]) for r in tables.rule.T]
    for first, size in np.unique(np.vstack(spans), axis=0):
        functions[first + 2 * size : first + 3 * size] = 0
    return tables._replace(functions=functions)
