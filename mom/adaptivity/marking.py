"""Which elements to refine, how, and by how many steps, so that the error falls as far as is wanted.

The error of a smooth current falls by a steady factor with each order. Beside a wedge of the exponent ν it
falls only as the power −4ν of the order, but as the power 2ν of the width of the first layer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.limits import HIGHEST_ORDER
from ...mesh.curved.sides import next_corners
from .details import PerElement
from .elements import LAYER_SHARE, Elements, Refinement

# One more order is expected to leave between these shares of a smooth current's error.
FASTEST, SLOWEST = 0.1, 0.35
# Beside a wedge, details that fall this many times as fast as a singular current's are a smooth one's.
SMOOTH_DECAY = 6.0
# From this order on, a patch whose details fall more slowly than this is halved: something is close to it.
HALVED_ORDER, HALVED_DECAY = 6, 0.4
# A layer leaves at least this share of the error, in the part of the patch that lies beyond it.
BEYOND_LAYER = 0.1
MOST_STEPS = 3


@dataclass(frozen=True)
class Indicators:
    """On some `elements`: the error that the next order would take away, as `seen` in each, and its `decay`,
    which is its ratio to what the present order took away."""

    elements: Elements
    seen: PerElement
    decay: PerElement

    @cached_property
    def _exponents(self) -> Array:
        """[patches, 2]: ν along each axis on which the current is singular, and otherwise 1."""
        elements = self.elements
        found = elements.along_axes(elements.wedges.leaving(elements.patches, elements.sides))
        orders = elements.orders.patches
        smooth = SMOOTH_DECAY * self.decay.patches < _left_by_order(orders, found) * (orders > 1)
        return np.where(smooth, 1.0, found)

    @cached_property
    def errors(self) -> PerElement:
        """All the error of each element, with that which still higher orders would take away."""
        return self.seen.like(self.seen.flat / (1 - self._left(self.elements.orders.patches)))

    def _left(self, orders: Array) -> Array:
        """The share of each error that one order more than these leaves, flat."""
        smooth = self.decay.like(np.clip(self.decay.flat, FASTEST, SLOWEST))
        singular = _left_by_order(orders, self._exponents)
        return smooth._replace(patches=np.where(self._exponents < 1, singular, smooth.patches)).flat

    def refinement(self, share: float) -> Refinement:
        """The one with the fewest unknowns that is expected to leave this share of the error, or else as
        little as it can. All steps that it takes gain more for each unknown than any that it does not."""
        errors, orders = self.errors.flat, self.elements.orders.patches
        gains, worths, layered, worth = [], [], [], np.inf
        for step in range(MOST_STEPS):
            layer = (self._exponents < 1) & (orders > 1) & (step < 2)
            by_layer = np.maximum(LAYER_SHARE ** (2 * self._exponents), BEYOND_LAYER)
            by_order = self.seen.like(self._left(orders))
            left = by_order._replace(patches=np.where(layer, by_layer, by_order.patches)).flat
            gains.append(errors * (1 - left) * self._is_open(step))
            worths.append(worth := np.minimum(worth, gains[-1] / self._costs(orders, layer)))
            errors, orders = errors - gains[-1], orders + ~layer
            layered.append(layer)
        ranked = np.argsort(-np.ravel(worths), kind="stable")
        gained = np.cumsum(np.ravel(gains)[ranked])
        wanted = min((1 - share) * self.errors.flat.sum(), 0.98 * gained[-1])
        # Elements that symmetry makes alike differ only by rounding, and are refined alike.
        least = 0.98 * np.ravel(worths)[ranked[np.searchsorted(gained, wanted)]]
        taken = [self.seen.like((one >= least) & (one > 0)) for one in worths]
        layers = sum(one.patches & layer for one, layer in zip(taken, layered, strict=True))
        steps = self.seen.like(np.sum([one.flat for one in taken], axis=0))
        return self._made(steps.patches - layers, np.asarray(layers), steps.segments)

    def _is_open(self, step: int) -> Array:
        """Which elements can take this step, flat. The estimate needs the highest order for itself."""
        elements = self.elements
        segments = elements.automatic + elements.orders.segments + step < HIGHEST_ORDER - 1
        return np.r_[np.repeat(~elements.at_gaps, 2), segments]

    def _costs(self, orders: Array, layer: Array) -> Array:
        """The unknowns that a step adds, flat."""
        triangle = self.elements.patches.is_triangle[:, None]
        by_order = np.where(triangle, orders + 0.75, 2 * orders[:, ::-1])
        by_layer = np.where(triangle, orders**2, 4 * orders[:, ::-1])
        return np.r_[np.where(layer, by_layer, by_order).ravel(), np.ones(len(self.seen.segments))]

    def _made(self, raised: Array, layers: Array, segments: Array) -> Refinement:
        elements, orders = self.elements, self.elements.orders.patches
        patches, sides, wedges = elements.patches, elements.sides, elements.wedges
        # Layers along one axis lie beside the wedges that run along the other, right into their corners.
        beside = elements.on_sides(layers[:, ::-1]) * (sides.spread(wedges.edges) < 1)
        on_sides = beside + elements.on_sides(layers) * (wedges.leaving(patches, sides) < 1)
        at_vertices = np.zeros(len(wedges.vertices), int)
        for ends in (patches.corners, next_corners(patches)):
            np.maximum.at(at_vertices, ends[on_sides > 0], on_sides[on_sides > 0])
        slow = (orders >= HALVED_ORDER) & (self.decay.patches > HALVED_DECAY) & (self._exponents == 1)
        halved = (raised > 0) & (slow | (orders + raised >= elements.highest))
        raised = raised - (halved & slow)
        return Refinement(raised, halved, at_vertices * (wedges.vertices < 1), segments)


def _left_by_order(orders: Array, exponents: Array) -> Array:
    return np.asarray((orders / (orders + 1)) ** (4 * exponents))
