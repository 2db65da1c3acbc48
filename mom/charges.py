"""The charges of a basis: its divergence as a sparse map, and rough sizes of the two potentials."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..core.arrays import Array

# What a reference function's charges hold below this share of the largest is the rounding of its tables.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Charges:
    """The EFIE matrix is jk A + Dᵀ P D / jk, for the `divergence` D [charges, functions].

    The first `elements` charges are the net charge of each element. The rest are the higher modes of
    patches and wires, each of which has no net charge. Mode `elements + i` lies on the same element as
    interior function `bubbles[i]`, and those functions alone can set up any modes. `potentials` [charges] and
    `inductances` [functions] estimate the diagonals of P and A within a small factor. `dipoles` [charges, 3]
    are ∫ r ρ of each unit charge, and `homes` [functions] is an element under each function.
    """

    divergence: csr_array
    elements: int
    bubbles: Array
    potentials: Array
    inductances: Array
    dipoles: Array
    homes: Array

    def moments(self) -> Array:
        """∫ f [functions, 3], as −∫ r ∇·f. In that form it vanishes on loops, whatever the quadrature."""
        moments = -(self.divergence[self.elements :].T @ self.dipoles[self.elements :])
        net = self.divergence[: self.elements].tocoo()
        arms = self.dipoles[net.row] - self.dipoles[self.homes[net.col]]
        np.subtract.at(moments, net.col, net.data[:, None] * arms)
        return moments


def self_potential(length: Array, width: Array) -> Array:
    """The mean of 1 / 4πR over a rectangle, to 5 %."""
    return (np.log(1 + 2 * length / width) + 0.45) / (2 * np.pi * length)
