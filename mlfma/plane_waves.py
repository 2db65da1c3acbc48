"""Plane waves in and out through the tree, at a cost that does not grow as unknowns times directions.

The patterns of the coarsest boxes are interpolated to the directions asked for, or, for incident waves,
the transpose of that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import cos, sin

import numpy as np

from ..core.arrays import Array
from ..core.comm import Comm
from ..core.kernels import kernel
from ..core.simd import LANES, Lanes, load, splat, store
from ..core.simd_math import dot, row, times_j
from ..mom.directions import frames
from .expansion.interpolation import circle_stencils, meridian_stencils
from .operator import AirTree, in_pairs

# A pattern's nulls lie far below its peaks, so this last interpolation is closer than those in the tree.
TOLERANCE_SHARE = 0.02


@kernel
def _interpolate_to_directions(
    stencils: Lanes, centers: Array, patterns: Array, values: Array, outward: bool
) -> None:
    """values[d] += exp(jk k̂ · centre) × the pattern at k̂, over all boxes; or else the adjoint of that.

    Directions of one θ share their interpolation along the meridians, which is done only where needed.
    """
    directions, polar, rings, beyond, ring_weights, azimuth, spokes, spoke_weights, count = stencils
    circle, used = np.zeros((count, LANES), patterns.dtype), np.zeros(count, np.bool_)
    zero, first = splat(0.0, patterns), 0
    while first < len(polar):
        t, last = polar[first], first
        used[:] = False
        while last < len(polar) and polar[last] == t:
            for spoke in spokes[azimuth[last]]:
                used[spoke] = True
            last += 1
        listed = np.nonzero(used)[0]
        for box in range(len(centers)):
            for inward_pass in (False, True):
                for spoke in listed:
                    value = load(circle, spoke * LANES) if inward_pass else zero
                    for n in range(rings.shape[1] if outward != inward_pass else 0):
                        turned = (spoke + count // 2) % count if beyond[t, n] else spoke
                        at = (box * patterns.shape[1] + rings[t, n] * count + turned) * LANES
                        if outward:
                            value += ring_weights[t, n] * load(patterns, at)
                        else:
                            store(patterns, at, load(patterns, at) + ring_weights[t, n] * value)
                    store(circle, spoke * LANES, value)
                for d in range(first, first if inward_pass else last):
                    phase, p = dot(row(directions, d), row(centers, box)), azimuth[d]
                    value = zero if outward else load(values, d * LANES)
                    if outward:
                        for n in range(spokes.shape[1]):
                            value += spoke_weights[p, n] * load(circle, spokes[p, n] * LANES)
                        store(
                            values,
                            d * LANES,
                            load(values, d * LANES) + cos(phase) * value + sin(phase) * times_j(value),
                        )
                    else:
                        value = cos(phase) * value - sin(phase) * times_j(value)
                        for n in range(spokes.shape[1]):
                            at = spokes[p, n] * LANES
                            store(circle, at, load(circle, at) + spoke_weights[p, n] * value)
        first = last


def _shared(comm: Comm, angles: Array, fit: Callable[[Array], tuple[Array, ...]]) -> list[Array]:
    """The tables [angles, width] of stencils, of which each rank fits a share. Collective."""
    own = np.arange(comm.rank, len(angles), comm.size)
    tables = fit(angles[np.r_[0, own]])
    width, found = comm.max(tables[0].shape[1]), []
    for table in tables:
        whole = np.zeros((len(angles), width))
        whole[own, : table.shape[1]] = table[1:]
        found.append(comm.sum(whole).astype(table.dtype))
    return found


@dataclass(frozen=True)
class TreeWaves:
    """Incident plane waves and scattered far fields, computed through the tree of an `operator`.

    `angles` [directions, 2] are (θ, φ) in degrees of the directions toward the radar. Each has two
    polarisations, V (θ̂) and then H (φ̂). B is the matrix [unknowns, directions × 2] of the right-hand sides
    of those waves, which is never formed. All methods are collective.
    """

    operator: AirTree
    angles: Array

    def _stencils(self, angles: Array) -> tuple[Array | int, ...]:
        sampling, real = self.operator.tree.levels[0].sampling, self.operator.tree.levels[0].outgoing.dtype
        tolerance = TOLERANCE_SHARE * self.operator.share.settings.tolerance
        (thetas, polar), (phis, azimuth) = (
            np.unique(np.radians(axis), return_inverse=True) for axis in angles.T
        )
        comm = self.operator.comm
        rings, beyond, ring_weights = _shared(
            comm, thetas, lambda own: meridian_stencils(sampling, own, tolerance)
        )
        spokes, spoke_weights = _shared(
            comm, phis, lambda own: circle_stencils(sampling.phi, own, sampling.radius, tolerance)
        )
        directions = np.ascontiguousarray(frames(*angles.T)[:, 0])
        return (
            directions,
            polar,
            rings,
            beyond,
            ring_weights.astype(real),
            azimuth,
            spokes,
            spoke_weights.astype(real),
            sampling.spokes,
        )

    @cached_property
    def _outward(self) -> tuple[Array | int, ...]:
        return self._stencils(self.angles)

    @cached_property
    def _inward(self) -> tuple[Array | int, ...]:
        return self._stencils(self.angles * (-1, 1) + 180)

    @cached_property
    def _centers(self) -> Array:
        """k times the centres of the own coarsest boxes."""
        share = self.operator.share
        cells = share.own_cells(self.operator.comm.rank)
        return share.sampler.wavenumber * share.sampler.grid.centers(cells, share.partition.coarsest_level)

    def _patterns(self, x: Array, as_tests: bool) -> Array:
        tree = self.operator.tree
        out = np.empty((len(self.angles), 2, x.shape[1]), complex)
        for columns, pair in in_pairs(x):
            tree.aggregate(tree.leaves.halo.extend(pair.astype(tree.dtype, copy=False)), as_tests)
            values = np.zeros((len(self.angles), 2, 2), tree.dtype)
            _interpolate_to_directions(
                self._outward, self._centers, tree.levels[0].outgoing, values.view(values.real.dtype), True
            )
            out[:, :, columns] = values[:, :, : x.shape[1] - columns.start]
        return self.operator.comm.sum(out)

    def radiate(self, currents: Array) -> Array:
        """The far-field amplitudes [directions, V or H, columns] in metres, on every rank, of the currents
        ηJ [own unknowns, columns]."""
        return self._patterns(currents, False) * (-1j * self.operator.share.sampler.wavenumber / (4 * np.pi))

    def project(self, x: Array) -> Array:
        """xᵀ B [columns, directions × 2] on every rank, for x [own unknowns, columns]."""
        return self._patterns(x, True).reshape(2 * len(self.angles), -1).T

    def excite(self, mix: Array) -> Array:
        """B mix [own unknowns, columns]: the right-hand sides of sums of waves, whose weights are the
        columns of `mix` [directions × 2, columns]. The identity gives each wave alone."""
        tree = self.operator.tree
        out = np.empty((tree.leaves.halo.owned, mix.shape[1]), self.operator.dtype)
        for columns, pair in in_pairs(mix):
            for boxes in tree.levels:
                boxes.incoming[:] = 0
            # The wave travels the other way, where φ̂ is reversed.
            values = np.ascontiguousarray(pair.reshape(-1, 2, 2) * np.array([[1], [-1]]), tree.dtype)
            _interpolate_to_directions(
                self._inward, self._centers, tree.levels[0].incoming, values.view(values.real.dtype), False
            )
            out[:, columns] = tree.leaves.halo.add_back(tree.disaggregate())[
                :, : mix.shape[1] - columns.start
            ]
        return out
