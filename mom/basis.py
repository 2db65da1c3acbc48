"""What the operators, the fields and the tree need from any basis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..core.arrays import Array
from ..core.block_rows import Blocks
from .formulation import Formulation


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


def has_patches(basis: Basis) -> bool:
    """Whether its elements are patches, which are few, large and dear to integrate."""
    return getattr(basis, "patched", False)
