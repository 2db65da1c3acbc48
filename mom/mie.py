"""The Mie series for a layered sphere centred on the origin."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import spherical_jn, spherical_yn

from ..core.arrays import Array
from ..core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from .directions import frames
from .laminates import Impedance, Layer
from .media import Medium

# The downward recurrence forgets its start within this many orders beyond the turning point.
_RUN_IN = 20
# In a lossy medium it also forgets as exp(−n² |Im z| / |z|²) falls, and this many nepers are enough.
_DAMPING = 50


def _log_slopes(z: complex, count: int) -> tuple[Array, Array]:
    """ψ′/ψ and ξ′/ξ for orders 0 to count, where ψ = z j(z) and ξ = z h⁽²⁾(z). Each recurrence runs the way
    in which it is stable, and neither overflows however lossy the medium."""
    regular, outgoing, slope = np.empty(count + 1, complex), np.full(count + 1, -1j), 0j
    start = max(count, abs(z)) + 8 * abs(z) ** (1 / 3)
    if z.imag:
        start = min(start, np.sqrt(count**2 + _DAMPING * abs(z) ** 2 / abs(z.imag)))
    for n in range(int(start) + _RUN_IN, 0, -1):
        # At a zero of ψ the slope is infinite, and the rounding that keeps it finite cancels later.
        slope = n / z - 1 / (slope + n / z or 1e-30)
        if n <= count + 1:
            regular[n - 1] = slope
    for n in range(1, count + 1):
        outgoing[n] = 1 / (n / z - outgoing[n - 1]) - n / z
    return regular, outgoing


def _across_layer(value: Array, slope: Array, inner: complex, outer: complex) -> tuple[Array, Array]:
    """Carry a radial function [2, orders] and its slope from kr = inner to outer, but for a factor."""
    count = value.shape[1]
    (regular, outgoing), (far_regular, far_outgoing) = _log_slopes(inner, count), _log_slopes(outer, count)
    order = np.arange(1, count + 1)
    growth = np.cumprod((order / outer - far_outgoing[:-1]) / (order / inner - outgoing[:-1]))
    # ψ/ξ inside over ψ/ξ outside, by the Wronskian, which needs no ψ and so is safe at its zeros.
    ratio = ((far_outgoing - far_regular) / (outgoing - regular))[1:] * (
        growth * np.exp(1j * (inner - outer))
    ) ** 2
    standing, leaving = slope - outgoing[1:] * value, ratio * (slope - regular[1:] * value)
    value, slope = standing - leaving, standing * far_regular[1:] - leaving * far_outgoing[1:]
    size = np.abs(value) + np.abs(slope)
    return value / size, slope / size


def _coefficients(
    wavenumber: float, radius: float, core: Medium | Impedance | complex, layers: Sequence[Layer]
) -> Array:
    """The electric and magnetic coefficients [2, orders], with outgoing waves h⁽²⁾.

    With u the radial function of kr, η u′/u of an electric mode and u′/ηu of a magnetic one are continuous.
    """

    def weights(medium: Medium) -> Array:
        return np.array([[medium.impedance], [1 / medium.impedance]])

    size = wavenumber * (radius + sum(thickness for _, thickness in layers))
    order = np.arange(1, int(size + 6 * size ** (1 / 3)) + 6)
    value = np.ones((2, len(order)), complex)
    if isinstance(core, Medium):
        slope = weights(core) * _log_slopes(wavenumber * core.index * radius, len(order))[0][1:]
    elif isinstance(core, Impedance):
        slope = 1j * core.at(order * (order + 1) / (wavenumber * radius) ** 2)
    else:
        slope = 1j * value * [[core / VACUUM_IMPEDANCE], [1]]
        value[1] = core / VACUUM_IMPEDANCE
    for medium, thickness in layers:
        if not isinstance(medium, Medium):
            admittance = Impedance(medium / VACUUM_IMPEDANCE).admittance
            value[0], slope[1] = value[0] - 1j * admittance * slope[0], slope[1] + 1j * admittance * value[1]
            continue
        ends = (wavenumber * medium.index * r for r in (radius, radius + thickness))
        value, slope = _across_layer(value, slope / weights(medium), *ends)
        slope, radius = slope * weights(medium), radius + thickness
    regular, regular_slope = spherical_jn(order, size), spherical_jn(order, size, derivative=True)
    outgoing = regular - 1j * spherical_yn(order, size)
    outgoing_slope = regular_slope - 1j * spherical_yn(order, size, derivative=True)
    return ((regular + size * regular_slope) * value - size * regular * slope) / (
        (outgoing + size * outgoing_slope) * value - size * outgoing * slope
    )


def mie_amplitudes(
    diameter: float,
    frequency: float,
    incident: ArrayLike | None,
    theta: ArrayLike,
    phi: ArrayLike,
    *,
    core: Medium | Impedance | complex = 0j,
    layers: Sequence[Layer] = (),
) -> Array:
    """Scattering amplitudes [θ, φ, received, sent] in metres, V before H; the RCS is 4π|amplitude|².

    `incident` is the (θ, φ) that the wave comes from, in degrees, or None for the monostatic case.
    The `core` has this `diameter`, and is a medium, or metal with that surface impedance in ohms.
    `layers` are (medium, thickness) from the inside out. A resistive sheet is (ohms per square, 0).
    """
    wavenumber = 2 * np.pi * frequency / SPEED_OF_LIGHT
    seen = frames(np.atleast_1d(theta)[:, None], np.atleast_1d(phi)[None, :])
    sent = seen if incident is None else np.broadcast_to(frames(*np.asarray(incident, float)), seen.shape)
    travel, outward = -sent[..., 0, :], seen[..., 0, :]
    cosine = np.sum(travel * outward, axis=-1)

    across, within = np.zeros(cosine.shape, complex), np.zeros(cosine.shape, complex)
    previous, current = np.zeros_like(cosine), np.ones_like(cosine)
    for n, (electric, magnetic) in enumerate(_coefficients(wavenumber, diameter / 2, core, layers).T, 1):
        slope = n * cosine * current - (n + 1) * previous
        weight = (2 * n + 1) / (n * (n + 1))
        across += weight * (electric * current + magnetic * slope)
        within += weight * (electric * slope + magnetic * current)
        previous, current = current, ((2 * n + 1) * cosine * current - (n + 1) * previous) / n

    # Straight ahead and straight back, any plane through the axis serves as the scattering plane.
    normal = np.cross(travel, outward)
    length = np.linalg.norm(normal, axis=-1, keepdims=True)
    normal = np.where(length > 1e-8, normal / np.maximum(length, 1e-8), sent[..., 2, :])

    def between(received: Array, transmitted: Array) -> Array:
        return np.einsum(
            "...rx,...x,...sy,...y->...rs", seen[..., 1:, :], received, sent[..., 1:, :], transmitted
        )

    amplitude = across[..., None, None] * between(normal, normal)
    amplitude += within[..., None, None] * between(np.cross(outward, normal), np.cross(travel, normal))
    return amplitude / (1j * wavenumber)
