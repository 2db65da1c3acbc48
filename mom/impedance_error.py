"""How far the impedance that stands for a coating is from the coating itself, by the Mie series."""

from functools import lru_cache

import numpy as np

from ..core.constants import SPEED_OF_LIGHT
from .laminates import Coating
from .mie import mie_amplitudes

# A sphere of this k times its radius stands for any larger one, on which the impedance can only do better.
LARGEST_SPHERE = 1000.0
_THETA = np.linspace(0, 180, 91)


@lru_cache(256)
def error_on_sphere(coating: Coating, wavenumber: float, radius: float) -> float:
    """In dB, on a sphere of this outer radius: the mean over the bistatic angles in either plane, or that of
    the echo, whichever is greatest. It is infinite if the coating would fill the sphere."""
    if coating.thickness >= radius:
        return np.inf
    radius = min(radius, LARGEST_SPHERE / wavenumber + coating.thickness)
    view = wavenumber * SPEED_OF_LIGHT / (2 * np.pi), (0, 0), _THETA, 0
    exact = mie_amplitudes(2 * (radius - coating.thickness), *view, core=coating.core, layers=coating.layers)
    model = mie_amplitudes(2 * radius, *view, core=coating.impedance(wavenumber))
    errors = abs(20 * np.log10(abs(model[:, 0, [0, 1], [0, 1]] / exact[:, 0, [0, 1], [0, 1]])))
    return float(max(errors.mean(axis=0).max(), errors[0].max()))
