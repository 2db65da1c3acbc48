"""What the operators, the fields and the tree need from any basis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..core.arrays import Array
from ..core.block_rows import Blocks
from .formulation import Formulation

NO_CURRENT = "no two faces of the mesh share an edge, so it can carry no current; refine or mend it"


@dataclass(frozen=True)
class Samples:
    """A basis at quadrature points. An entry e is the value of one function at `point[e]`.

    `positions` and `normals` are [points, 3]. `values` is [entries, 3], and includes the quadrature
    weight, so that ∫ f · g dS is the sum of values · g over the entries of f. Entries are ordered by
    function, and those of function n begin at `start[n]`.
    """

    positions: Array
    normals: Array
    start: Array
    point: Array
    values: Array


class Apart(NamedTuple):
    """How a tree samples a basis, and the leaf cells into which it puts the points."""

    digits: int
    distance: float
    cells_of: Callable[[Array], Array]


class Roles(NamedTuple):
    """Within one region, an unknown is `source` times a current: M where it is `magnetic`, and otherwise ηJ.
    Its equation is `test` times the region's."""

    magnetic: Array
    source: Array
    test: Array


class Basis(Protocol):
    """A set of surface functions, each of which carries one unknown."""

    def __len__(self) -> int: ...

    @property
    def on_closed_shell(self) -> Array:
        """[functions] booleans: where the magnetic-field equation may be tested."""

    def take(self, functions: Array) -> Basis:
        """These functions, in this order, with only the geometry that they need."""

    def centers(self) -> Array:
        """[functions, 3] m: a point in the middle of each function's support."""

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest corner of a box around each function's support."""

    def sizes(self) -> Array:
        """[functions] m: about how far each function reaches from its centre."""

    def spacings(self) -> Array:
        """[functions] m: the distance within which the centres of a function's closest neighbours lie."""

    def sample(self, wavenumber: float, digits: int, distance: float = ...) -> Samples:
        """Points that integrate, to `digits`, fields whose sources are at least `distance` away.

        An element's points depend on that element alone, bit for bit.
        """

    def fill(
        self,
        formulation: Formulation,
        wavenumber: float,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        """Write the exact Galerkin entries of blocks first to last into `values`, in its precision."""

    def fields_at(self, points: Array, coefficients: Array, wavenumber: float, threads: int = 1) -> Array:
        """[columns, points, 6]: the scattered E and ηH of the currents ηJ [functions, columns]."""


@runtime_checkable
class PatchBasis(Basis, Protocol):
    """A basis whose elements may be many leaves across, since it can deal with them a whole pair at a
    time."""

    def subtract_apart(
        self,
        formulation: Formulation,
        sampling: tuple[float, int, float],
        cells_of: Callable[[Array], Array],
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        """Subtract the interactions of those points of `sample(*sampling)` whose cells do not touch."""


@runtime_checkable
class RegionBasis(Basis, Protocol):
    """A basis whose unknowns radiate into several regions, each with a wavenumber of its own. Whatever
    wavenumber its methods are given, they use those."""

    @property
    def wavenumbers(self) -> tuple[complex, ...]: ...

    def only(self, region: int) -> RegionBasis:
        """The same unknowns, with their functions in this region alone."""

    def present(self) -> Array:
        """[unknowns] booleans: which have a function at all."""

    def roles(self) -> Roles:
        """Those of the first region."""


def outside(basis: Basis) -> Basis:
    """What radiates into the air."""
    return basis.only(0) if isinstance(basis, RegionBasis) else basis


def by_region(basis: Basis, wavenumber: float) -> list[tuple[Basis, complex]]:
    """What radiates into each region, with the wavenumber there."""
    if isinstance(basis, RegionBasis):
        return [(basis.only(region), own) for region, own in enumerate(basis.wavenumbers)]
    return [(basis, wavenumber)]


def roles_of(basis: Basis) -> Roles:
    if isinstance(basis, RegionBasis):
        return basis.roles()
    ones = np.broadcast_to(1.0, len(basis))
    return Roles(np.zeros(len(basis), bool), ones, ones)


def has_patches(basis: Basis) -> bool:
    """Whether its elements are patches, which are few, large and dear to integrate."""
    return getattr(basis, "patched", False)
