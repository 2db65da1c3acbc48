"""What fills the regions, and what covers the metal, at one frequency."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Medium:
    """A homogeneous medium. Under exp(+jωt), loss makes the imaginary parts negative."""

    eps_r: complex = 1.0
    mu_r: complex = 1.0

    @property
    def index(self) -> complex:
        """k / k₀, on the branch where waves decay."""
        return _root(self.eps_r) * _root(self.mu_r)

    @property
    def impedance(self) -> complex:
        """η / η₀."""
        return _root(self.mu_r) / _root(self.eps_r)


def _root(value: complex) -> complex:
    """The square root in the lower half plane, also for a lossless negative value."""
    root = complex(np.sqrt(complex(value)))
    return root.conjugate() if root.imag > 0 else root


@dataclass(frozen=True)
class Media:
    """The medium of each region, and the surface impedance of each coating in ohms.

    A number that comes from `Coating.ohms` or `Film.ohms` brings its layers, and those are solved for.
    """

    regions: tuple[Medium, ...] = (Medium(),)
    coatings: tuple[complex, ...] = ()
