"""Metal that is small, or finely meshed, beside the wavelength: when it needs care, and bases that take it.

A loop of current carries no charge. Its equations and its radiation are what is left when far larger terms
cancel: (kh)² of the matrix and kh of a plane wave, for elements of size h.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from ...core.arrays import Array
from ...core.block_rows import Blocks
from ..basis import Basis, Samples
from ..formulation import Formulation
from ..polynomial.basis import Polynomial
from ..rwg.basis import RWG
from .divergence import Charges
from .vector_potential import TrianglePairs, without_divergences

# Below this size, k times the radius, a plane wave's loops weigh too little in a plain residual.
SMALL_BODY = 0.5
# Below this size of an element, times k, rounding in the whole matrix reaches the sixth digit of its loops.
SMALL_ELEMENT = 1e-4
# Below this one, rounding in a plane wave reaches their third.
SMALLEST_ELEMENT = 1e-12


def is_metal(basis: Basis) -> TypeGuard[RWG | Polynomial]:
    return isinstance(basis, RWG | Polynomial)


def smallest_element(basis: RWG | Polynomial) -> float:
    """In metres: the side of a square with the area of the smallest triangle, or of a patch's cell."""
    if isinstance(basis, Polynomial):
        return float(np.sqrt((basis.extents.lengths / basis.orders).prod(axis=1).min()))
    squares = np.inf
    for triangles in np.array_split(basis.triangles, 1 + len(basis.triangles) // 2**16):
        a, b, c = (np.take(basis.vertices, corner, axis=0) for corner in triangles.T)
        squares = min(squares, (np.cross(b - a, c - a) ** 2).sum(axis=1).min() / 4)
    return float(squares**0.25)


def _recast(basis: Any, kind: type) -> Any:
    """The same functions as another class, without what the first has prepared."""
    return kind(**{one.name: getattr(basis, one.name) for one in fields(basis) if one.name[0] != "_"})


class _VectorRWG(RWG):
    def take(self, functions: Array) -> RWG:
        return _recast(super().take(functions), type(self))

    @cached_property
    def _pairs(self) -> TrianglePairs:
        return TrianglePairs.of(self)

    def fill(
        self,
        formulation: Formulation,
        wavenumber: float,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        for block in range(first, last):
            rows = blocks.rows[slice(*blocks.row_start[block : block + 2])]
            columns = blocks.columns[slice(*blocks.column_start[block : block + 2])]
            entries = self._pairs.block(wavenumber, rows, columns).ravel()
            values[blocks.value_start[block] :][: len(entries)] = entries


class _VectorPolynomial(Polynomial):
    def take(self, functions: Array) -> Polynomial:
        return _recast(super().take(functions), type(self))

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        def stripped() -> Any:
            geometry, tables, *rest = make()
            return geometry, without_divergences(tables), *rest

        return super()._once(key, stripped)


def vector_potential(basis: Basis) -> Basis:
    """These functions, with a `fill` that leaves the charges' term out of the EFIE."""
    return _recast(basis, _VectorRWG if isinstance(basis, RWG) else _VectorPolynomial)


def _balanced(samples: Samples, basis: RWG | Polynomial) -> Samples:
    """With each function's values adding up to its exact ∫ f. A sum over them is then the quadrature of
    exp(jk · r) − 1, measured from the function itself, and the closed form of the rest."""
    if not len(basis):
        return samples
    counts = np.diff(samples.start)
    missing = Charges.of(basis).moments() - np.add.reduceat(samples.values, samples.start[:-1])
    return replace(samples, values=samples.values + np.repeat(missing / counts[:, None], counts, axis=0))


class _BalancedRWG(RWG):
    def take(self, functions: Array) -> RWG:
        return _recast(super().take(functions), type(self))

    def sample(self, wavenumber: float, digits: int, distance: float = np.inf) -> Samples:
        return _balanced(super().sample(wavenumber, digits, distance), self)


class _BalancedPolynomial(Polynomial):
    def take(self, functions: Array) -> Polynomial:
        return _recast(super().take(functions), type(self))

    def sample(self, wavenumber: float, digits: int, distance: float = np.inf) -> Samples:
        return _balanced(super().sample(wavenumber, digits, distance), self)


def for_plane_waves(basis: Basis) -> Basis:
    """These functions, with samples on which no loop sees a uniform field or radiates like a dipole."""
    return _recast(basis, _BalancedRWG if isinstance(basis, RWG) else _BalancedPolynomial)
