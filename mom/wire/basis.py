"""Polynomial currents on truncated cones. Each function lives on one segment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import Blocks
from ...core.errors import InputError
from ...core.limits import HIGHEST_ORDER
from ...core.simd import LANES
from ...core.threads import over_ranges
from ..basis import Samples
from ..charges import Charges, self_potential
from ..formulation import EFIE, Formulation
from ..quadrature import MOST_NODES, gauss_table
from .fill import Runs, fill_wire_blocks
from .green import BUBBLE_SCALE, EXACTING
from .near_field import wire_fields

# The automatic order: so many per wavelength, and so many more. They are not round numbers, so that no
# usual length lies right on a step.
ORDERS_PER_WAVELENGTH, ORDERS_BEYOND = 9.7, 1.43
# Each order needs this many radii of length: finer detail than that is beyond a model of thin wires.
RADII_PER_ORDER = 1.97
# Enough Gauss points for the product of two functions over a radius that changes tenfold.
_GRAM_POINTS = 24


@cache
def legendre_series() -> Array:
    """[local, 2, degree]: each function, and its derivative by t, as a series of P_n(2t − 1)."""
    series = np.zeros((HIGHEST_ORDER + 1, 2, HIGHEST_ORDER + 1))
    series[:2, 0, :2] = (0.5, -0.5), (0.5, 0.5)
    for m in range(2, HIGHEST_ORDER + 1):
        series[m, 0, [m - 2, m]] = -BUBBLE_SCALE[m], BUBBLE_SCALE[m]
    series[:, 1, :-1] = 2 * legendre.legder(series[:, 0], axis=1)
    return series


def currents_at(t: Array) -> Array:
    """[local, *t.shape]: the current of every local function."""
    return legendre.legval(2 * np.asarray(t, float) - 1, legendre_series()[:, 0].T)


@cache
def _weighted_currents() -> Array:
    """[local, count, node]: the currents at the points of every Gauss rule, times the weights."""
    return currents_at(gauss_table()[:, 0]) * gauss_table()[:, 1]


@dataclass(frozen=True)
class WireFunctions:
    """Function n is the current `local[n]` on `segment[n]`, in amperes from its start toward its end.

    With t from 0 to 1, local 0 is 1 − t, local 1 is t, and the others, up to the segment's order, vanish at
    both ends. `ends` is [segments, 2, 3] and `radii` is [segments, 2], in metres.
    """

    ends: Array
    radii: Array
    orders: Array
    segment: Array
    local: Array

    @classmethod
    def on(
        cls,
        ends: Array,
        radii: Array,
        wavenumber: Array | float,
        order: int | None = None,
        extra: int | Array = 0,
    ) -> WireFunctions:
        """With one `order` throughout, or else with each segment's from its length; plus `extra`."""
        ends, radii = np.asarray(ends, float).reshape(-1, 2, 3), np.asarray(radii, float).reshape(-1, 2)
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        sound = (lengths > 0) & (radii.min(axis=1) >= 0) & (radii.max(axis=1) > 0)
        for bad in np.flatnonzero(~(sound & np.isfinite(lengths + radii.sum(axis=1))))[:1]:
            x, y, z = ends[bad, 0]
            raise InputError(
                f"the wire segment from ({x:.4g}, {y:.4g}, {z:.4g}) m is {lengths[bad]:.4g} m long, with "
                f"radii {radii[bad, 0]:.4g} and {radii[bad, 1]:.4g} m; give it a positive length and radius"
            )
        if order is None:
            wanted = np.ceil(ORDERS_PER_WAVELENGTH * lengths * wavenumber / (2 * np.pi) + ORDERS_BEYOND)
            room = np.ceil(lengths / (RADII_PER_ORDER * radii.max(axis=1)))
            orders = np.clip(np.minimum(wanted, room) + extra, 1, HIGHEST_ORDER).astype(np.int64)
        elif 1 <= order + extra <= HIGHEST_ORDER:
            orders = np.full(len(ends), order + extra, np.int64)
        else:
            raise InputError(
                f"order {order + extra} is not available: on wires it runs from 1 to {HIGHEST_ORDER}"
            )
        segment = np.repeat(np.arange(len(ends)), orders + 1)
        return cls(ends, radii, orders, segment, ranges(np.zeros_like(orders), orders + 1))

    def __len__(self) -> int:
        return len(self.segment)

    def take(self, functions: Array) -> WireFunctions:
        kept, segment = np.unique(self.segment[functions], return_inverse=True)
        return WireFunctions(
            self.ends[kept], self.radii[kept], self.orders[kept], segment, self.local[functions]
        )

    @cached_property
    def cones(self) -> Array:
        """[segments, 8], for the kernels: the start, the axis, the first radius and its rise."""
        start, radius = self.ends[:, 0], self.radii[:, 0]
        return np.ascontiguousarray(
            np.column_stack([start, self.ends[:, 1] - start, radius, self.radii[:, 1] - radius])
        )

    @cached_property
    def lengths(self) -> Array:
        """[segments] m."""
        x, y, z = self.cones[:, 3:6].T
        return np.sqrt(x * x + y * y + z * z)

    def centers(self) -> Array:
        marks = np.concatenate([self.ends, self.ends.mean(axis=1, keepdims=True)], axis=1)
        return marks[self.segment, np.minimum(self.local, 2)]

    def bounds(self) -> tuple[Array, Array]:
        """Round the axis, where the samples lie."""
        return self.ends.min(axis=1)[self.segment], self.ends.max(axis=1)[self.segment]

    def sizes(self) -> Array:
        return self.lengths[self.segment] * np.where(self.local < 2, 1.0, 0.5)

    def spacings(self) -> Array:
        return self.lengths[self.segment]

    def sample(self, wavenumber: float, digits: int, distance: float = np.inf) -> Samples:
        phase = wavenumber * self.lengths / 2
        as_wave = phase + 1.5 * digits ** (2 / 3) * phase ** (1 / 3) + 1
        as_pole = digits * np.log(10) / np.arcsinh(np.maximum(2 * distance / self.lengths, 0.1))
        counts = np.ceil((self.orders + np.maximum(as_wave, as_pole)) / 2 - 0.013).astype(np.int64)
        counts = np.clip(counts, self.orders // 2 + 2, MOST_NODES)
        node, cones = ranges(np.zeros_like(counts), counts), np.repeat(self.cones, counts, axis=0)
        rule = np.repeat(counts, counts)
        positions = cones[:, :3] + gauss_table()[rule, 0, node][:, None] * cones[:, 3:6]
        entries = counts[self.segment]
        point = ranges(offsets(counts)[self.segment], entries)
        currents = _weighted_currents()[np.repeat(self.local, entries), rule[point], node[point]]
        values = currents[:, None] * cones[point, 3:6]
        return Samples(positions, np.zeros_like(positions), offsets(entries), point, values)

    def charges(self) -> Charges:
        """The higher modes are those of the functions that vanish at both ends, one for each."""
        count, bubbles, radii = len(self.ends), np.flatnonzero(self.local > 1), self.radii.mean(axis=1)
        rows = self.segment.astype(np.int64)
        rows[bubbles] = count + np.arange(len(bubbles))
        lengths = self.lengths[self.segment] / np.maximum(self.local, 1)
        own = self_potential(lengths, 4 * radii[self.segment])
        potentials = np.r_[self_potential(self.lengths, 4 * radii), own[bubbles]]
        # A mode's dipole is minus the mean current of its function, times the axis.
        axes = -legendre_series()[self.local[bubbles], 0, :1] * self.cones[self.segment[bubbles], 3:6]
        entries = (np.where(self.local, 1.0, -1.0), (rows, np.arange(len(self))))
        described = potentials, own * lengths**2 / 3, np.vstack([self.ends.mean(axis=1), axes]), self.segment
        return Charges(csr_array(entries, (len(potentials), len(self))), count, bubbles, *described)

    def runs(self, start: Array, functions: Array, first: int, last: int) -> Runs:
        """The rows or the columns of blocks first to last, by segment."""
        listed = functions[start[first] : start[last], None]
        return Runs.of(
            self.segment[listed], self.local[listed], np.ones(listed.shape), start[first : last + 1]
        )

    def operators(
        self,
        wavenumber: complex,
        blocks: Blocks,
        first: int,
        last: int,
        dtype: DTypeLike,
        formulation: Formulation = EFIE,
    ) -> Array:
        """L for the entries of blocks first to last, laid out from `value_start[first]`."""
        out = np.zeros(blocks.value_start[last] - blocks.value_start[first], dtype)
        rows = self.runs(blocks.row_start, blocks.rows, first, last)
        columns = self.runs(blocks.column_start, blocks.columns, first, last)
        layout = block_layout(blocks, first, last)
        fill_wire_blocks(
            self.cones,
            self.orders,
            rows,
            columns,
            layout,
            *terms_of(formulation, wavenumber),
            gauss_table(),
            out,
        )
        return out

    def gram(self, per_segment: Array) -> csr_array:
        """∫ c f g / (2π radius) dl, for a constant c on each segment such as its surface impedance."""
        t, weights = gauss_table()[_GRAM_POINTS, :, :_GRAM_POINTS]
        girth = 2 * np.pi * (self.radii[:, :1] * (1 - t) + self.radii[:, 1:] * t)
        weights = (per_segment * self.lengths)[:, None] * weights / girth
        start = np.arange(len(self) + 1) * len(t)
        point = (self.segment[:, None] * len(t) + np.arange(len(t))).ravel()
        currents, shape = currents_at(t)[self.local].ravel(), (len(self), weights.size)
        weighted = csr_array((currents * weights.ravel()[point], point, start), shape)
        return csr_array(weighted @ csr_array((currents, point, start), shape).T)

    def along(self, coefficients: Array, steps: Array) -> Array:
        """[segments, steps]: the current at these values of t, for coefficients [functions]."""
        currents = np.zeros((len(self.ends), len(steps)), complex)
        np.add.at(currents, self.segment, currents_at(steps)[self.local] * coefficients[:, None])
        return currents

    def fields_at(self, points: Array, coefficients: Array, wavenumber: complex, threads: int = 1) -> Array:
        """[columns, points, 6]: E and ηH of the currents ηI, with coefficients [functions, columns]."""
        columns, size = coefficients.shape[1], self.orders.max(initial=1) + 1
        by_segment = np.zeros((len(self.ends), size, columns), complex)
        np.add.at(by_segment, (self.segment, self.local), coefficients)
        series = np.ascontiguousarray(np.tensordot(by_segment, legendre_series()[:size, :, :size], (1, 0)))
        padded = np.concatenate([points, np.repeat(points[-1:], -len(points) % LANES, axis=0)])
        batches = np.ascontiguousarray(padded.reshape(-1, LANES, 3).transpose(0, 2, 1), np.float64)
        out = np.zeros((len(batches), columns, 6, 2, LANES))
        sources = (self.cones, self.orders, series, complex(wavenumber), gauss_table())
        over_ranges(partial(wire_fields, *sources, batches, out), 0, len(batches), threads)
        fields = (out[:, :, :, 0] + 1j * out[:, :, :, 1]).transpose(1, 0, 3, 2)
        return fields.reshape(columns, len(padded), 6)[:, : len(points)]


def terms_of(formulation: Formulation, wavenumber: complex) -> tuple[complex, bool, float]:
    """For the kernels: k, whether there are charges, and the factor on the tolerances."""
    closeness = EXACTING if formulation.exacting else 1.0
    return complex(formulation.kernel_wavenumber(wavenumber)), formulation.potentials == "both", closeness


def block_layout(blocks: Blocks, first: int, last: int) -> tuple[Array, Array]:
    """The width of each of these blocks, and where it begins among their entries."""
    widths = np.diff(blocks.column_start[first : last + 1]).astype(np.int64)
    return widths, (blocks.value_start[first:last] - blocks.value_start[first]).astype(np.int64)
