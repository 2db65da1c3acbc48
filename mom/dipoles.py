"""Point sources in the air."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .excitation import Excitation

# A point that is nearer to a dipole than this, times k, counts as so far from it.
NEAREST = 1e-9


@dataclass(frozen=True)
class Dipoles(Excitation):
    """A source is a place. It has six columns: electric dipoles along x, y and z whose ηJ has a moment of one
    volt-metre, and then magnetic ones of that moment."""

    def incident(self, sources: Array, points: Array) -> Array:
        k, span = self.wavenumber, points - sources[:, None]
        distance = np.maximum(np.linalg.norm(span, axis=2), NEAREST / k)[:, None, :, None]
        toward, moments = span[:, None] / distance, np.eye(3)[:, None]
        far, near = -1j * k * np.exp(-1j * k * distance) / (4 * np.pi * distance), 1 / (1j * k * distance)
        radial = toward * np.sum(toward * moments, axis=3, keepdims=True)
        electric = far * (moments - radial + (moments - 3 * radial) * (near + near**2))
        magnetic = far * (1 + near) * np.cross(toward, moments)
        both = np.concatenate([electric, magnetic], axis=3), np.concatenate([-magnetic, electric], axis=3)
        return np.concatenate(both, axis=1).reshape(6 * len(sources), len(points), 6)
