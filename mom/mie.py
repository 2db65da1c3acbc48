"""The Mie series for a metal sphere centred on the origin."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import spherical_jn, spherical_yn

from ..core.arrays import Array
from ..core.constants import SPEED_OF_LIGHT
from .directions import frames


def _coefficients(size: float) -> tuple[Array, Array]:
    """The electric and magnetic coefficients for ka = size, with outgoing waves h⁽²⁾."""
    order = np.arange(1, int(size + 6 * size ** (1 / 3)) + 6)
    regular = spherical_jn(order, size)
    outgoing = regular - 1j * spherical_yn(order, size)
    regular_slope = spherical_jn(order, size, derivative=True)
    outgoing_slope = regular_slope - 1j * spherical_yn(order, size, derivative=True)
    return (regular + size * regular_slope) / (outgoing + size * outgoing_slope), regular / outgoing


def mie_amplitudes(
    diameter: float, frequency: float, incident: ArrayLike | None, theta: ArrayLike, phi: ArrayLike
) -> Array:
    """Scattering amplitudes [θ, φ, received, sent] in metres, V before H; the RCS is 4π|amplitude|².

    `incident` is the (θ, φ) that the wave comes from, in degrees, or None for the monostatic case.
    """
    wavenumber = 2 * np.pi * frequency / SPEED_OF_LIGHT
    seen = frames(np.atleast_1d(theta)[:, None], np.atleast_1d(phi)[None, :])
    sent = seen if incident is None else np.broadcast_to(frames(*np.asarray(incident, float)), seen.shape)
    travel, outward = -sent[..., 0, :], seen[..., 0, :]
    cosine = np.sum(travel * outward, axis=-1)

    across, within = np.zeros(cosine.shape, complex), np.zeros(cosine.shape, complex)
    previous, current = np.zeros_like(cosine), np.ones_like(cosine)
    for n, (electric, magnetic) in enumerate(zip(*_coefficients(wavenumber * diameter / 2), strict=True), 1):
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
