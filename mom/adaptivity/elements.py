"""The elements of a surface with their orders, and the finer ones that a refinement makes of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.limits import HIGHEST_ORDER, HIGHEST_TRIANGLE_ORDER
from ...mesh.curved.edge_cuts import Subdivision
from ...mesh.curved.sides import Sides, find_sides, measure_sides, next_corners
from ...mesh.curved.subdivision import along_rows
from ...mesh.curved.wedges import Wedges
from ...mesh.geometry.topology import components
from ...mesh.model.patches import Patches
from ...mesh.model.surface import ElementOrders, Surface
from ...mesh.wires.search import faces_of
from ...mesh.wires.split_faces import regions_of
from ...mesh.wires.subdivided import fed_sides, subdivided
from ..basis import Basis
from ..polynomial.rules import DIGITS_PER_ORDER, ORDERS_PER_WAVELENGTH, Extents
from .channels import channels_of, patch_functions

# Each layer toward a wedge takes this share of the one before.
LAYER_SHARE = 0.25
# An axis of a piece runs along each of its parent's in which it has this share of its longest step.
SLANTED = 0.3
# A quadrilateral this many times as long as it is wide is a strip.
STRIP = 6.0
# A halved patch stays this far under the highest order.
ROOM_AFTER_HALVING = 3


class Refinement(NamedTuple):
    """Along u and v, each patch [patches, 2] is `raised` by so many orders, and may be `halved`. So many
    `layers` [vertices] grade the patches toward each vertex, and the `segments` are raised so much."""

    raised: Array
    halved: Array
    layers: Array
    segments: Array

    @property
    def changes(self) -> bool:
        return any(part.any() for part in self)

    def suits(self, elements: Elements) -> bool:
        """Whether it may have been made for them."""
        counts = len(elements.patches), elements.vertex_count, len(elements.automatic)
        return counts == (len(self.raised), len(self.layers), len(self.segments))


@dataclass(frozen=True)
class Elements:
    """A `surface` of patches and wires that has its `orders`. Each patch follows the waves of the wavenumber
    `resolved`. `automatic` [segments] are the orders that the wires would take of themselves."""

    surface: Surface
    resolved: Array
    automatic: Array

    @classmethod
    def of(cls, surface: Surface, basis: Basis, wavenumber: float) -> Elements:
        """With the orders of this basis on it."""
        regions = surface.wires.region if surface.wires else np.empty(0, int)
        automatic = np.zeros(len(regions), int)
        for key, channel in channels_of(basis, wavenumber).items():
            if key.on_wires:
                automatic[regions == key.region] = channel.functions.orders[: np.sum(regions == key.region)]
        functions = patch_functions(basis)
        orders = functions.orders if functions else np.empty((0, 2), int)
        resolved = np.maximum(functions.extents.resolved, wavenumber) if functions else np.empty(0)
        return cls(replace(surface, orders=ElementOrders(orders, 0 * automatic)), resolved, automatic)

    @property
    def orders(self) -> ElementOrders:
        assert self.surface.orders is not None
        return self.surface.orders

    @cached_property
    def patches(self) -> Patches:
        return faces_of(self.surface)

    @property
    def vertex_count(self) -> int:
        return int(self.patches.corners.max(initial=-1)) + 1

    @cached_property
    def sides(self) -> Sides:
        return find_sides(self.patches)

    @cached_property
    def wavelengths(self) -> Array:
        """[patches, 2]: the length of each along u and v."""
        return np.asarray(Extents.of(self.patches).lengths * self.resolved[:, None] / (2 * np.pi))

    @cached_property
    def wedges(self) -> Wedges:
        return Wedges.of(self.patches, self.sides, regions_of(self.surface))

    @cached_property
    def highest(self) -> Array:
        """[patches, 1]"""
        return np.where(self.patches.is_triangle, HIGHEST_TRIANGLE_ORDER, HIGHEST_ORDER)[:, None]

    @cached_property
    def at_gaps(self) -> Array:
        """[patches]: those that touch a gap across faces. Its capacitance grows without bound as they are
        refined, so they are part of its model, and stay as they are."""
        fed, corners = fed_sides(self.surface, gaps_only=True), self.patches.corners
        return np.asarray(np.isin(corners, np.r_[corners[fed], next_corners(self.patches)[fed]]).any(axis=1))

    def along_axes(self, values: Array) -> Array:
        """[patches, 2]: the least of values [patches, 4] on the sides that run along u, and along v."""
        square = np.minimum(values[:, :2], values[:, 2:])
        return np.where(self.patches.is_triangle[:, None], values[:, :3].min(axis=1, keepdims=True), square)

    def on_sides(self, values: Array) -> Array:
        """[patches, 4]: for each side, the value [patches, 2] of the axis that it runs along."""
        return np.asarray(np.tile(values, 2) * (self.sides.edge >= 0))

    def with_orders(self, patches: Array, segments: Array) -> Elements:
        return replace(self, surface=replace(self.surface, orders=ElementOrders(patches, segments)))

    def integrated(self, digits: float) -> Elements:
        """With so many more digits in the integrals of its patches."""
        return replace(self, surface=replace(self.surface, orders=replace(self.orders, digits=digits)))

    def enriched(self) -> Elements:
        """One order higher, with integrals of the same digits."""
        orders = np.minimum(self.orders.patches + ~self.at_gaps[:, None], self.highest)
        digits = self.orders.digits - DIGITS_PER_ORDER
        return self.with_orders(orders, self.orders.segments + 1).integrated(digits)

    def refined(self, refinement: Refinement) -> tuple[Elements, Subdivision]:
        """Also gives the new patches as pieces of these."""
        orders, segments = self.orders.patches + refinement.raised, self.orders.segments + refinement.segments
        pieces = Subdivision.of(self.patches)
        if not (refinement.halved.any() or refinement.layers.any()):
            return self.with_orders(orders, segments), pieces
        pieces = pieces.cut(self.sides, self._halved_edges(refinement) / 2)
        for layer in range(1, refinement.layers.max() + 1):
            pieces = self._graded(pieces, np.flatnonzero(refinement.layers >= layer))
        orders = np.where(refinement.halved, np.minimum(orders, self.highest - ROOM_AFTER_HALVING), orders)
        new = Elements(subdivided(self.surface, pieces), self.resolved[pieces.parent], self.automatic)
        return new.with_orders(self._inherited(orders, pieces, new), segments), pieces

    def _whole_edges(self, pieces: Subdivision, sides: Sides) -> Array:
        """[edges]: those of the pieces that must not be cut."""
        fed = fed_sides(self.surface) | self.at_gaps[:, None]
        count = int(pieces.patches.corners.max()) + 2

        def keys(patches: Patches) -> Array:
            return np.asarray(patches.corners.astype(np.int64) * count + next_corners(patches))

        return sides.greatest(np.isin(keys(pieces.patches), keys(self.patches)[fed]))

    def _halved_edges(self, refinement: Refinement) -> Array:
        """A cut across a quadrilateral goes on to the end of its row. A side between two wedges is halved
        too, so that each half can be graded toward its own."""
        patches, sides, graded = self.patches, self.sides, refinement.layers > 0
        between = sides.greatest(graded[patches.corners] & graded[next_corners(patches)])
        marked = sides.greatest(self.on_sides(refinement.halved)) | (between & (self.wedges.edges == 1))
        return np.asarray(
            along_rows(patches, sides, marked) & ~self._whole_edges(Subdivision.of(patches), sides)
        )

    def _graded(self, pieces: Subdivision, vertices: Array) -> Subdivision:
        """Every edge that has just one end among the vertices is cut near that end. A row of strips along a
        wedge is graded from end to end, since a slanting cut would leave pieces too thin to integrate."""
        patches = pieces.patches
        sides, tails, heads = find_sides(patches), patches.corners, next_corners(patches)
        wedges = Wedges.of(patches, sides, regions_of(self.surface).select(pieces.parent))
        lengths = measure_sides(patches)[0]
        strips = (lengths > STRIP * np.roll(lengths, 1, axis=1)) & ~patches.is_triangle[:, None]
        strips &= sides.spread(wedges.edges) < 1
        row = components(len(wedges.vertices), tails[strips], heads[strips])
        graded = np.isin(row, row[vertices])
        low, high = (graded[end(tails, heads)] for end in (np.minimum, np.maximum))
        places = sides.greatest((low != high) * np.where(low, LAYER_SHARE, 1 - LAYER_SHARE))
        return pieces.cut(sides, places * ~self._whole_edges(pieces, sides))

    def _inherited(self, orders: Array, pieces: Subdivision, new: Elements) -> Array:
        """A piece keeps as many orders as its parent has beyond those that its length in wavelengths takes,
        less one for each layer."""
        uv, parent, triangle = pieces.uv, pieces.parent, pieces.patches.is_triangle[:, None, None]
        steps = abs(
            np.stack([uv[:, 1] + uv[:, 2] - uv[:, 0] - uv[:, 3], uv[:, 2] + uv[:, 3] - uv[:, :2].sum(1)], 1)
        )
        along = triangle | (steps >= SLANTED * steps.max(axis=2, keepdims=True))
        shorter = np.maximum(self.wavelengths[parent, None] - new.wavelengths[..., None], 0)
        layers = np.log(np.minimum(new.wavelengths[..., None] / self.wavelengths[parent, None], 1))
        fewer = ORDERS_PER_WAVELENGTH * shorter + layers / np.log(LAYER_SHARE)
        kept = np.maximum(np.ceil(orders[parent, None] - fewer - 0.1), 2)
        found = (np.minimum(kept, orders[parent, None]) * along).max(axis=2).astype(int)
        return np.asarray(np.minimum(found, new.highest - 1))
