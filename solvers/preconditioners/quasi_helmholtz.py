"""Quasi-Helmholtz projectors, for matrices Z = jk A + Dᵀ P D / jk whose two terms lie far apart.

With S the inverse square root of A's diagonal, the stars Σ are the range of S Dᵀ and the loops Λ are what is
orthogonal to them. Projecting takes one solve with the graph Laplacian L = D S² Dᵀ, which rank 0 factors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from ...core.arrays import Array
from ...core.comm import Comm
from ..block_vectors import column_norms
from ..krylov.arnoldi import BlockOperator
from ..krylov.gmres import Solution

# The sparse model of Z has this loss tangent, in place of the radiation that it lacks.
MODEL_LOSS = 1.0
# Its Laplacian is shifted by at least this share of the diagonal, which keeps it from being singular.
LEAST_SHIFT = 1e-12
# Above this ρ, one weight serves all right-hand sides.
ONE_WEIGHT = 0.1


def _factored(matrix: csr_array) -> SuperLU:
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


class Laplacian:
    """`divergence` is D S [charges, unknowns]. Its first `nodes` rows are the incidence of a graph, and
    `potentials` estimates the diagonal of P. `part` numbers the connected part of each node."""

    def __init__(self, divergence: csr_array, nodes: int, potentials: Array, wavenumber: float) -> None:
        self.divergence, self.wavenumber, self._capacities = divergence, wavenumber, 1 / potentials[:, None]
        self._matrix = csr_array(divergence @ divergence.T)
        count, self.part = connected_components(self._matrix[:nodes, :nodes], directed=False)
        self._sums = csr_array((np.ones(nodes), (self.part, np.arange(nodes))), (count, len(potentials)))
        # One node of each connected part is grounded.
        grounded = np.unique(self.part, return_index=True)[1]
        self._free = np.delete(np.arange(len(potentials)), grounded)
        self._factors = _factored(self._matrix[self._free][:, self._free])

    def potential(self, x: Array) -> Array:
        """A φ for which (D S)ᵀ φ = Σ x."""
        charges = np.ascontiguousarray((self.divergence @ x)[self._free])
        found = np.zeros((self.divergence.shape[0], 2 * x.shape[1]))
        found[self._free] = self._factors.solve(charges.view(np.float64))
        return found.view(complex)

    def stars(self, x: Array) -> Array:
        return self.divergence.T @ self.potential(x)

    @cached_property
    def _shifted(self) -> SuperLU:
        shift = np.maximum(self.wavenumber**2 * self._capacities[:, 0], LEAST_SHIFT * self._matrix.diagonal())
        return _factored(self._matrix - diags_array(shift * (1 - 1j * MODEL_LOSS)))

    def stars_and_inverse(self, field: Array) -> Array:
        """Σ field, and beside it the stars that would set it up if A and P were their diagonals."""
        potential = self.potential(field)
        charges, capacities = self._capacities * potential, self._capacities
        # Each part floats at the potential that leaves it neutral.
        charges -= capacities * (self._sums.T @ ((self._sums @ charges) / (self._sums @ capacities)))
        return self.divergence.T @ np.hstack([potential, 1j * self.wavenumber * self._shifted.solve(charges)])


class Scales(NamedTuple):
    """Each is [local_rows, 1]. ρ is constant on a connected part, so that it commutes with Λ."""

    unit: Array  # S
    size: Array  # ρ: the ratio of the stars to the loops in a plane wave's current
    emphasis: Array  # E: makes small elements count as much as large ones


@dataclass(frozen=True)
class Rescaled:
    """The system E (Λ / ρ + Σ) S Z S (Λ + ρ Σ) y = E (Λ / ρ + Σ) S b, in distributed rows and double
    precision. If it is `inductive`, the left factor is E S alone.

    `whole` applies Z and `vector` applies jk A. Without that, Z alone must have the digits to show it.
    `laplacian` is on rank 0, with its unknowns in the order of the ranks' rows.
    """

    comm: Comm
    laplacian: Laplacian | None
    scales: Scales
    whole: BlockOperator
    vector: BlockOperator | None
    inverse: BlockOperator  # of jk A, roughly
    inductive: bool = False

    @property
    def _weight(self) -> Array | float:
        return 1.0 if self.inductive else 1 / self.scales.size

    def _on_root(self, function: Callable[[Laplacian, Array], Array], x: Array) -> Array:
        parts = self.comm.gather(np.ascontiguousarray(x, complex))
        if self.laplacian is None:
            return self.comm.receive(0)
        parts = np.split(function(self.laplacian, np.vstack(parts)), np.cumsum([len(p) for p in parts[:-1]]))
        for rank in range(1, self.comm.size):
            self.comm.send(np.ascontiguousarray(parts[rank]), rank)
        return parts[0]

    def _stars(self, x: Array) -> Array:
        return self._on_root(Laplacian.stars, x)

    def _split(self, x: Array) -> tuple[Array, Array]:
        """(loops, stars). A second projection clears the loops of the first one's rounding."""
        stars = self._stars(x)
        loops = x - stars
        rest = self._stars(loops)
        return loops - rest, stars + rest

    def weighted_for(self, rhs: Array) -> list[tuple[Rescaled, Array]]:
        """Groups of columns, each with a system whose residual sees both their loops and their stars.

        A plane wave drives the loops ρ times as hard as the stars, and a gap in a loop drives both alike.
        """
        unit, size, emphasis = self.scales
        loops, stars = (emphasis * part for part in self._split(unit * rhs))
        loops *= (size < ONE_WEIGHT) / size**0.5
        alike = self.comm.broadcast(column_norms(loops, self.comm) > column_norms(stars, self.comm))
        groups = {kind: np.flatnonzero(alike == kind) for kind in (False, True)}
        return [(replace(self, inductive=kind), columns) for kind, columns in groups.items() if len(columns)]

    def right_side(self, rhs: Array) -> Array:
        loops, stars = self._split(self.scales.unit * rhs)
        return self.scales.emphasis * (self._weight * loops + stars)

    def unknowns(self, x: Array) -> Array:
        loops, stars = self._split(x / self.scales.unit)
        return loops + stars / self.scales.size

    def solution(self, y: Array) -> Array:
        loops, stars = self._split(y)
        return self.scales.unit * (loops + self.scales.size * stars)

    def apply(self, y: Array) -> Array:
        if self.vector is None:
            return self.right_side(self.whole(self.solution(y)))
        (unit, size, emphasis), stars = self.scales, self._stars(y)
        loops, stars = unit * (y - stars), unit * size * stars
        from_loops, from_stars = np.hsplit(self.vector(np.hstack([loops, stars])), 2)
        on_loops = self._weight * unit * (from_loops + from_stars)
        return emphasis * (on_loops + self._stars(unit * (from_loops + self.whole(stars)) - on_loops))

    def precondition(self, residual: Array) -> Array:
        unit, size, emphasis = self.scales
        residual = residual / emphasis
        field, stars = np.hsplit(self._on_root(Laplacian.stars_and_inverse, residual), 2)
        loops = self.inverse((residual - field) / (self._weight * unit)) / unit
        return loops - self._stars(loops) + stars / size


def solve_rescaled(
    system: Rescaled,
    solve: Callable[[BlockOperator, BlockOperator, Array, Array | None], Solution],
    rhs: Array,
    guess: Array | None,
) -> Solution:
    """Solve Z x = rhs by `solve(apply, precondition, rhs, guess)`. Residuals are the rescaled system's."""
    x, residuals, found = np.zeros(rhs.shape, complex), np.zeros(rhs.shape[1]), []
    for weighted, columns in system.weighted_for(rhs):
        start = None if guess is None else weighted.unknowns(guess[:, columns])
        found.append(
            solve(weighted.apply, weighted.precondition, weighted.right_side(rhs[:, columns]), start)
        )
        x[:, columns], residuals[columns] = weighted.solution(found[-1].x), found[-1].residuals
    reasons = {one.reason for one in found}
    return Solution(
        x,
        residuals,
        all(one.converged for one in found),
        max(one.iterations for one in found),
        sum(one.products for one in found),
        np.concatenate([one.history for one in found]),
        next(
            reason for reason in ("stopped", "max_iterations", "stagnated", "converged") if reason in reasons
        ),
    )
