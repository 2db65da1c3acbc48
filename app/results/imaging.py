"""Range profiles and ISAR images, from monostatic amplitudes.

A point scatterer at x answers a radar toward r̂ with a phase exp(+2jk r̂·x). Both transforms undo that phase
by a direct sum, so steps need not be even, and both are scaled so that such a point shows its own RCS.
"""

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT

# Samples are summed in batches, which bounds the table of phases.
_BATCH = 4096


def taper(samples: Array) -> Array:
    """Weights that sum to 1: a Hann window against side lobes, times each sample's share of the band."""
    order = np.argsort(samples)
    ordered, weights = samples[order], np.empty(len(samples))
    shares = np.gradient(ordered)
    low, high = ordered[0] - shares[0], ordered[-1] + shares[-1]
    weights[order] = shares * np.sin(np.pi * (ordered - low) / (high - low)) ** 2
    return weights / weights.sum()


def unambiguous_range(frequency: Array) -> float:
    """Scatterers this far apart in range, in metres, fall on each other."""
    return SPEED_OF_LIGHT / (2 * float(np.median(np.diff(np.sort(frequency)))))


def range_profile(frequency: Array, amplitude: Array, ranges: Array) -> Array:
    """Amplitude [range, ...] from amplitude [frequency, ...]. Range is the distance beyond the origin."""
    phases = np.exp(4j * np.pi / SPEED_OF_LIGHT * np.outer(ranges, frequency))
    return np.tensordot(phases * taper(frequency), amplitude, 1)


def isar_image(frequency: Array, angles: Array, toward: Array, amplitude: Array, u: Array, v: Array) -> Array:
    """Amplitude [v, u] on a plane through the origin, from amplitude [frequency, angle].

    `toward` [angle, 2] is the radar's direction projected on the plane's axes; `angles` are in degrees.
    """
    whole_turn = np.ptp(angles) * len(angles) / (len(angles) - 1) >= 360 - 1e-6
    around = np.full(len(angles), 1 / len(angles)) if whole_turn else taper(angles)
    weighted = (amplitude * np.outer(taper(frequency), around)).ravel().astype(np.complex64)
    waves = (4 * np.pi / SPEED_OF_LIGHT * frequency[:, None, None] * toward).reshape(-1, 2)
    image = np.zeros((len(v), len(u)), np.complex64)
    for first in range(0, len(waves), _BATCH):
        batch = slice(first, first + _BATCH)
        along_u, along_v = _phases(waves[batch, 0], u), _phases(waves[batch, 1], v)
        image += (along_v.T * weighted[batch]) @ along_u
    return image


def _phases(wavenumbers: Array, places: Array) -> Array:
    angle = np.outer(wavenumbers, places).astype(np.float32)
    return np.cos(angle) - 1j * np.sin(angle)
