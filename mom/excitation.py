"""What drives a body: right-hand sides for a basis, from an incident field or from voltages across gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.threads import mapped
from .basis import Basis, Roles, Samples, completed, component_matrices
from .formulation import Formulation

# Fields are sampled well past the accuracy of the basis, since nulls lie far below the peaks.
FIELD_DIGITS = 4
# The most numbers in one table of points against sources, and the most functions sampled at once.
TABLE_ENTRIES = 2**20
FUNCTIONS_AT_ONCE = 2**13


@dataclass(frozen=True)
class Excitation:
    """Sources of one kind, tested with a basis. An array of `sources` has one row for each source, and what
    a row holds is up to the kind.

    A new kind of source in the air gives its `incident` field, and `excite` then tests that at the basis's
    sample points. The samples are `balanced` for a solve that keeps loops apart from charges: no loop then
    sees a uniform field, or radiates like a dipole.
    """

    basis: Basis
    formulation: Formulation
    wavenumber: float
    threads: int = 1
    balanced: bool = False

    def incident(self, sources: Array, points: Array) -> Array:
        """[columns, points, 6]: E and ηH in V/m without the body. Each source has one column or more."""
        raise NotImplementedError(f"{type(self).__name__} does not give its incident field")

    def clearance(self, sources: Array) -> float:
        """The metres from the body to the nearest source. The closer it is, the more points are taken."""
        return np.inf

    def excite(self, sources: Array, dtype: type = np.complex128) -> Array:
        """Right-hand sides [functions, columns]."""

        def test(samples: Samples, weights: Array) -> Array:
            twisted = np.cross(samples.values, samples.normals[samples.point])
            matrices = [component_matrices(samples, values) for values in (samples.values, twisted)]
            step, blocks = max(1, TABLE_ENTRIES // max(6 * len(samples.positions), 1)), []
            for at in range(0, len(sources), step):
                fields = self.incident(sources[at : at + step], samples.positions).T
                terms = (
                    weights[kind, field, :, None] * (matrices[kind][axis] @ fields[3 * field + axis])
                    for kind, field, axis in np.ndindex(2, 2, 3)
                )
                blocks.append(sum(terms))
            return np.hstack(blocks)

        columns = len(self.incident(sources, np.empty((0, 3))))
        return self._by_parts(test, columns, dtype, self.clearance(sources))

    @cached_property
    def _outside(self) -> Basis:
        return completed(self.basis).by_region(self.wavenumber)[0][0]

    @cached_property
    def _parts(self) -> list[slice]:
        return [slice(at, at + FUNCTIONS_AT_ONCE) for at in range(0, len(self.basis), FUNCTIONS_AT_ONCE)]

    def _sampled(self, part: slice, distance: float = np.inf) -> tuple[Samples, Roles, Array]:
        """What these unknowns have in the air, and their weights (α, β)."""
        basis = self._outside.take(np.arange(*part.indices(len(self.basis))))
        samples = basis.sample(self.wavenumber, FIELD_DIGITS, distance)
        if self.balanced:
            samples = _balanced(samples, basis)
        return samples, basis.roles(), self.formulation.weights(basis.on_closed_shell).T

    def _by_parts(
        self, test: Callable[[Samples, Array], Array], columns: int, dtype: type, distance: float = np.inf
    ) -> Array:
        """`test(samples, weights)` tests the fields with weights [f or f × n, E or ηH, functions]."""
        out: Array = np.empty((len(self.basis), columns), dtype)

        def test_part(part: slice) -> None:
            samples, (magnetic, _, scale), (alpha, beta) = self._sampled(part, distance)
            weights = np.array([[alpha * ~magnetic, alpha * magnetic], [-beta * magnetic, beta * ~magnetic]])
            out[part] = test(samples, weights * scale).reshape(len(scale), -1)

        mapped(test_part, self._parts if columns else [], self.threads)
        return out


def _balanced(samples: Samples, basis: Basis) -> Samples:
    """With each function's values adding up to its exact ∫ f. A sum over them is then the quadrature of
    exp(jk · r) − 1, measured from the function itself, and the closed form of the rest."""
    counts = np.diff(samples.start)
    if not (held := counts > 0).any():
        return samples
    missing = basis.charges().moments()[held] - np.add.reduceat(samples.values, samples.start[:-1][held])
    return replace(
        samples, values=samples.values + np.repeat(missing / counts[held, None], counts[held], axis=0)
    )


@dataclass(frozen=True)
class DeltaGaps(Excitation):
    """Voltages across the gaps of ports. A source is a row of peak volts, one for each of the first gaps."""

    def incident(self, sources: Array, points: Array) -> Array:
        """Zero: the field of an ideal gap lies within the gap."""
        return np.zeros((len(sources), len(points), 6), complex)

    def excite(self, sources: Array, dtype: type = np.complex128) -> Array:
        """Right-hand sides [functions, sources]."""
        return np.asarray(self.basis.gap_currents()[:, : sources.shape[1]] @ sources.T).astype(dtype)

    def currents(self, solutions: Array) -> Array:
        """[columns, gaps]: ηI across every gap, for solutions [functions, columns]."""
        return np.asarray(self.basis.gap_currents().T @ solutions.astype(complex)).T
