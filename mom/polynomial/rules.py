"""How many quadrature points each patch takes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...mesh.model.patches import SQUARE, TRIANGLE, Patches
from .shape_functions import Kind, evaluate, gauss_points

# Beyond these gaps between the spheres around two patches, in its own radii, a patch takes its far and its
# middle rule. They are not round numbers, so that no pair of a regular mesh lies right on them.
FAR_GAP, MIDDLE_GAP = 3.03, 0.69
# Grading toward the sides thins out the middle by this factor, so the graded rule has as many more points,
# and as many again for each digit past this number.
GRADING, GRADED_DIGITS = 1.5, 2.69
# The magnetic field's logarithm at a sharp edge needs this many whatever the order.
FEWEST_GRADED = 7
# The order that resolves a length to about 0.1 dB: so many per wavelength, and so many more. The second
# is not a round number, so that no regular mesh lies right on a step.
ORDERS_PER_WAVELENGTH, ORDERS_BEYOND = 3.25, 1.463
# Each order past that gains this many digits of the integrals, from three.
DIGITS_PER_ORDER = 0.6
# Past so many nepers a kernel counts as zero.
FADED = 18.4
# A patch ignores waves this many times shorter than those that it resolves, if they die out within it.
UNRESOLVED = 1.5
# Such waves leave a thin layer along each side. The graded rule takes this many points times the fourth root
# of their phase across half the patch, up to a phase at which the layer weighs nothing.
LAYER_POINTS, THINNEST_LAYER = 8.0, 150.0
# Under this k times its radius, a curved patch integrates a uniform field exactly. A loop of current must see
# none of that, since the rest of any field is so much weaker.
SMALL_PATCH = 0.05
# The polar rule is a few per cent off for the highest functions, which carry little current. Where digits
# cancel that shows, and its degree grows by this share times their square root.
CANCELLED_DEGREE = 0.45
# The faces of a thin layer differ only beside its rim. The graded rule takes so many more points for each
# digit that cancels beyond these.
RIM_POINTS, RIM_DIGITS = 5.0, 1.5
_SIDE_POINTS = np.linspace(-1, 1, 7)


@dataclass(frozen=True)
class Extents:
    """For each patch: a sphere around it, its `lengths` [patches, 2] along u and v, and how many degrees
    its curvature or warp adds to an integrand. `resolved` is the wavenumber of the waves that its
    currents follow, or zero, and its integrals take `more_digits` than those ask for. So many digits of
    its own field are `cancelled` by that of a patch which faces it."""

    centers: Array
    radii: Array
    lengths: Array
    bend: Array
    resolved: Array
    more_digits: Array
    cancelled: Array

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
        return cls(centers, radii, lengths, bend, *np.zeros((3, count)))


def digits_of(orders: Array, extents: Extents, wavenumber: float) -> Array:
    """The accuracy of each patch's integrals, which rises with its order and so stays ahead of the basis."""
    resolved = np.where(extents.resolved > 0, extents.resolved, wavenumber)[:, None]
    needed = ORDERS_PER_WAVELENGTH * resolved / (2 * np.pi) * extents.lengths + ORDERS_BEYOND
    return np.clip(3 + DIGITS_PER_ORDER * (orders - needed).min(axis=1), 3, 8) + extents.more_digits


def point_counts(
    orders: Array, extents: Extents, wavenumber: float | Array, digits: Array, reach: Array
) -> Array:
    """[patches, 2]: Gauss points along u and v, for sources `reach` [patches, 2] from the centre.

    The field is resolved as a wave, and as a function with a pole at that distance.
    """
    phase, digits = np.reshape(wavenumber, (-1, 1)) * extents.lengths / 2, digits[:, None]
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


def exact_when_small(counts: Array, orders: Array, extents: Extents, wavenumber: float, degree: int) -> Array:
    """The counts, raised as `SMALL_PATCH` says for shapes of this degree."""
    small = (wavenumber * extents.radii < SMALL_PATCH) & (extents.bend > 0)
    return np.maximum(counts, small[:, None] * ((orders + degree + 1) // 2))


def decay_reach(orders: Array, extents: Extents, wavenumber: complex) -> Array:
    """[patches] m: how far the kernel is followed on each patch that ignores its waves. Such a patch is a
    source by the polar rule alone. For the others it is infinite."""
    if wavenumber.imag >= 0:
        return np.full(len(orders), np.inf)
    reach = np.log(10) * (digits_of(orders, extents, abs(wavenumber)) + 1) / -wavenumber.imag
    ignored = (abs(wavenumber) > UNRESOLVED * extents.resolved) & (reach < 2 * extents.radii)
    return np.where(ignored & (extents.resolved > 0), reach, np.inf)


def pair_counts(orders: Array, extents: Extents, wavenumber: complex) -> tuple[Array, Array, Array]:
    """The points along u and v of the far, the middle and the graded rule."""
    k, ignored = abs(wavenumber), np.isfinite(decay_reach(orders, extents, wavenumber))
    digits, radii = digits_of(orders, extents, k), extents.radii[:, None]
    far, middle = (
        point_counts(orders, extents, np.where(ignored, extents.resolved, k), digits, (1 + gap) * radii)
        for gap in (FAR_GAP, MIDDLE_GAP)
    )
    layer = LAYER_POINTS * np.minimum(k * extents.lengths / 2, THINNEST_LAYER) ** 0.25 * ignored[:, None]
    graded = np.maximum(GRADING * (orders + 1), layer) + GRADING * (digits[:, None] - GRADED_DIGITS)
    graded += RIM_POINTS * np.maximum(extents.cancelled[:, None] - RIM_DIGITS, 0)
    return far, middle, np.maximum(np.maximum(np.ceil(graded).astype(int), FEWEST_GRADED), far)


def polar_effort(orders: Array, triangle: Array, extents: Extents, wavenumber: complex) -> Array:
    """[patches, 4]: the degree and the digits of the polar rule; the distance within which it is used,
    because a pole would spoil the middle rule; and the `decay_reach`."""
    k, reach = abs(wavenumber), decay_reach(orders, extents, wavenumber)
    digits, middle = digits_of(orders, extents, k), pair_counts(orders, extents, wavenumber)[1]
    degree = np.where(triangle, orders[:, 0], orders.max(axis=1) + orders.min(axis=1) / 2)
    degree = degree + 1 + extents.bend / 2 + k * np.minimum(extents.radii, reach / 2)
    within = extents.lengths / 2 * np.sinh(np.log(10) * digits[:, None] / (2 * middle - orders / 2))
    within = np.where(np.isfinite(reach), faded_beyond(wavenumber), within.max(axis=1))
    degree *= 1 + CANCELLED_DEGREE * extents.cancelled**0.5
    return np.column_stack([degree, digits + extents.cancelled, within, reach])


def faded_beyond(wavenumber: complex) -> float:
    """In metres."""
    return FADED / -wavenumber.imag if wavenumber.imag < 0 else np.inf
