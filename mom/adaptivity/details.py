"""The energy in the highest orders of a current, element by element.

A detail of the length ℓ has about the energy ℓ (k |J|² + |∇·J|² / k) in the operator of the EFIE. The error
of an amplitude is the product of two such details, those of the current and of the adjoint's.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ...core.arrays import Array
from ...mesh.model.surface import Surface
from ..basis import Basis
from ..polynomial.shape_functions import Kind, evaluate, gauss_points
from ..wire.basis import legendre_series
from ..wire.ends import cut_from
from .channels import Channel, channels_of

# The covariances of this many pairs of functions are held at once.
PAIRS_AT_ONCE = 2**22


class PerElement(NamedTuple):
    """Values for the `patches` [patches, 2], along u and along v, and for the wires' `segments`. The two of a
    triangle are equal halves."""

    patches: Array
    segments: Array

    @property
    def flat(self) -> Array:
        return np.r_[self.patches.ravel(), self.segments]

    def like(self, flat: Array) -> PerElement:
        """The reverse of `flat`, for these elements."""
        return PerElement(flat[: self.patches.size].reshape(-1, 2), flat[self.patches.size :])


def detail_energies(
    basis: Basis, surface: Surface, wavenumber: float, x: Array, lower: list[Array]
) -> list[PerElement]:
    """For each of some `lower` orders [patches, 2]: what the currents x [unknowns, columns] of a whole basis
    have beyond them, summed over the columns. On wires, the first list's is the highest order's, the second's
    the highest two's, and so on."""
    regions = surface.wires.region if surface.wires else np.empty(0, int)
    found = [PerElement(np.zeros(one.shape), np.zeros(len(regions))) for one in lower]
    for key, channel in channels_of(basis, wavenumber).items():
        if key.loops:
            continue
        local = channel.matrix.T @ x
        if key.on_wires:
            own = np.flatnonzero(regions == key.region)
            own = own[cut_from(channel.functions.ends, len(own))]
            for depth, one in enumerate(found, 1):
                np.add.at(one.segments, own, _on_wires(channel, local, depth))
        else:
            for one, energies in zip(found, _on_patches(channel, local, lower), strict=True):
                one.patches[:] += energies
    return found


def _on_wires(channel: Channel, local: Array, depth: int) -> Array:
    wires, k, series = channel.functions, channel.wavenumber, legendre_series()
    degrees, energies = np.arange(series.shape[2]), np.zeros(len(wires.orders))
    for order in np.unique(wires.orders).tolist():
        own = np.flatnonzero(wires.orders == order)
        coefficients = local[channel.start[own, None] + np.arange(order + 1)]
        squares = (abs(np.einsum("sfc,fkn->sknc", coefficients, series[: order + 1])) ** 2).sum(axis=3)
        beyond = degrees > order - depth - np.arange(2)[:, None]
        current, charge = (squares * beyond / (2 * degrees + 1)).sum(axis=2).T
        length = wires.lengths[own]
        logarithm = np.log(2 + length / (2 * order) / wires.radii[own].mean(axis=1)) / np.pi
        energies[own] = logarithm * (k * length * current + charge / (k * length))
    return channel.weight * energies


def _on_patches(channel: Channel, local: Array, lower: list[Array]) -> Array:
    """[lower, patches, 2]"""
    functions, k = channel.functions, channel.wavenumber
    triangle, lengths = functions.patches.is_triangle, functions.extents.lengths
    centre = np.where(triangle[:, None, None], -1 / 3, np.zeros((1, 1, 2)))
    r_u, r_v = (one[:, 0] for one in functions.patches.evaluate(centre)[1:])
    products = [np.sum(a * b, axis=1) for a, b in ((r_u, r_u), (r_u, r_v), (r_v, r_v))]
    areas = np.linalg.norm(np.cross(r_u, r_v), axis=1)
    factors = np.c_[k * np.transpose(products), np.full(len(areas), 1 / k)] / areas[:, None]
    alike, which = np.unique(np.c_[triangle, functions.orders, *lower], axis=0, return_inverse=True)
    energies = np.zeros((len(lower), len(triangle), 2))
    for number, (is_triangle, *orders) in enumerate(alike.tolist()):
        kind, members = Kind(bool(is_triangle), *orders[:2]), np.flatnonzero(which.ravel() == number)
        forms = np.array([_forms(kind, *one) for one in np.reshape(orders[2:], (-1, 2)).tolist()])
        for run in np.array_split(members, 1 + len(members) * kind.functions**2 // PAIRS_AT_ONCE):
            own = np.ascontiguousarray(local[channel.start[run, None] + np.arange(kind.functions)], complex)
            covariance = own.view(float) @ own.view(float).swapaxes(1, 2)
            terms = np.tensordot(covariance, forms, ((1, 2), (3, 4)))
            energies[:, run] = np.einsum("eldt,et->led", terms, factors[run])
    # A detail along a thin strip has its energy within the strip's width.
    widths = np.where(triangle, 4 * areas / lengths[:, 0], lengths.min(axis=1))
    scales = np.minimum(lengths / (2 * functions.orders), widths[:, None])
    return np.asarray(channel.weight * scales * np.maximum(energies, 0))


@cache
def _forms(kind: Kind, u: int, v: int) -> Array:
    """[2, 4, functions, functions]: for what lies beyond these orders along u and along v, the integrals of
    φᵘφᵘ, 2 φᵘφᵛ, φᵛφᵛ and the divergence's square."""
    if kind.triangle:
        return np.array([_beyond(kind, Kind(True, u, u)) / 2] * 2)
    return np.array([_beyond(kind, Kind(False, u, kind.v)), _beyond(kind, Kind(False, kind.u, v))])


def _beyond(kind: Kind, lower: Kind) -> Array:
    uv, weights = gauss_points(kind.triangle, kind.u + 1, kind.v + 1)
    values = evaluate(kind, uv) * weights**0.5
    if min(lower.u, lower.v) > 0:
        held = evaluate(lower, uv) * weights**0.5
        for part in (slice(2), slice(2, 3)):
            span, own = orth(held[:, part].reshape(len(held), -1).T, 1e-8), values[:, part]
            own -= (own.reshape(len(own), -1) @ span @ span.T).reshape(own.shape)
    u, v, divergence = values.transpose(1, 0, 2)
    return np.array([u @ u.T, u @ v.T + v @ u.T, v @ v.T, divergence @ divergence.T])
