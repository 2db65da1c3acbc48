"""Integral equations, as weights on the tested electric and magnetic fields.

The unknown is ηJ. With G = exp(−jkR)/(4πR), the two equations are

    electric:  ⟨f, L J⟩ = ⟨f, E⟩,                 L J = jk ∫ (J + ∇∇′·J / k²) G
    magnetic:  ⟨f, J/2 − n × K J⟩ = ⟨f, n × ηH⟩,   K J = ∫ ∇G × J

for the incident E and H. The magnetic one holds on closed shells alone.

Weights (α, β) make the operator A = α L + β (1/2 − n × K). A magnetic current has the dual equations, and
the two currents meet in B = α (K + n × / 2) + β n × L.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..mesh.model.surface import Surface


@dataclass(frozen=True)
class Formulation:
    """The weights (electric, magnetic) on closed shells; sheets and junctions always take (1, 0)."""

    name: str = "efie"
    closed: tuple[float, float] = (1.0, 0.0)

    @property
    def symmetric(self) -> bool:
        """Whether the matrix equals its transpose."""
        return self.closed == (1.0, 0.0)

    def weights(self, on_closed_shell: Array) -> Array:
        """[functions, 2], for testing functions that lie on a closed shell or not."""
        return np.array([(1.0, 0.0), self.closed])[on_closed_shell.astype(np.intp)]


def choose_formulation(surface: Surface, name: str = "auto", alpha: float = 0.5) -> Formulation:
    """The named formulation; "auto" is the CFIE on closed shells and the EFIE on sheets."""
    table = {"efie": (1.0, 0.0), "mfie": (0.0, 1.0), "cfie": (float(alpha), 1.0 - alpha)}
    if name == "auto":
        name = "cfie" if surface.closed.any() else "efie"
    elif name not in table:
        raise InputError(f"unknown formulation {name!r}; choose from auto, {', '.join(table)}")
    elif name != "efie" and not surface.closed.all():
        sheets = np.flatnonzero(~surface.closed)
        x, y, z = surface.mesh.vertices[surface.mesh.triangles[sheets[0]]].mean(axis=0)
        raise InputError(
            f'formulation = "{name}" needs closed shells, but {len(sheets):,} faces belong to open sheets, '
            f'the first near ({x:.4g}, {y:.4g}, {z:.4g}) m; use "auto" or "efie", or close the mesh'
        )
    return Formulation(name, table[name])
