"""Directions on the sphere, and their polarisation vectors."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array


def frames(theta: ArrayLike, phi: ArrayLike) -> Array:
    """[..., 3, 3]: the unit vectors r̂, θ̂ (V) and φ̂ (H) at angles in degrees."""
    t, p = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    sin_t, cos_t, sin_p, cos_p = np.sin(t), np.cos(t), np.sin(p), np.cos(p)
    radial = np.stack([sin_t * cos_p, sin_t * sin_p, cos_t], axis=-1)
    polar = np.stack([cos_t * cos_p, cos_t * sin_p, -sin_t], axis=-1)
    azimuthal = np.stack([-sin_p, cos_p, np.zeros_like(p)], axis=-1)
    return np.stack([radial, polar, azimuthal], axis=-2)


def angle_grid(theta: ArrayLike, phi: ArrayLike) -> Array:
    """[θ × φ, 2]: every pair of the angles, with φ running fastest."""
    return np.stack(np.meshgrid(theta, phi, indexing="ij"), axis=-1).reshape(-1, 2).astype(float)


def plane_wave_fields(angles: Array, points: Array, wavenumber: float) -> Array:
    """[directions, V or H, points, 6]: E = p exp(+jk r̂ · r) and ηH = −r̂ × E, with r̂ toward the source."""
    axes = frames(*angles.T)
    toward, electric = axes[:, 0], axes[:, 1:]
    both = np.concatenate([electric, np.cross(electric, toward[:, None])], axis=-1)
    return np.exp(1j * wavenumber * (toward @ points.T))[:, None, :, None] * both[:, :, None]
