"""A sparse change of basis that turns as many functions as can be into loops, which carry no charge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, offsets
from ..basis import Basis
from ..charges import ROUNDING, Charges
from ..formulation import Formulation
from .cycles import without_net_charge

# A tile of the matrix of a basis with a formulation, by its rows and its columns.
Entries = Callable[[Basis, Formulation, Array, Array], Array]

# On a body that is not small, loops are made of functions under this size, times k.
SMALL_FUNCTION = 0.3
# A function under this share of the body is tiny, and so is an antenna whose wires are so many times that.
TINY_SHARE, TINY_WIRES = 0.02, 4
# Functions whose sizes differ by up to about this factor take one turn at closing loops.
TURN_RATIO = 3.7


def _without_modes(modes: csr_array, bubbles: Array) -> csc_array:
    """Every function but the `bubbles` takes on as much of those as cancels its higher charges."""
    count = modes.shape[1]
    square = modes[:, bubbles]
    # The square matrix is made of small blocks, and those of one size are inverted together.
    labels = connected_components(square, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    inverse = csr_array(square.shape)
    for size in np.unique(sizes):
        members = order[offsets(sizes)[:-1][sizes == size, None] + np.arange(size)]
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks = np.linalg.inv(square[rows, columns].reshape(-1, size, size))
        blocks[abs(blocks) < ROUNDING**1.5 * abs(blocks).max(axis=(1, 2), keepdims=True)] = 0
        inverse += csr_array((blocks.ravel(), (rows, columns)), square.shape)
    others = np.ones(count)
    others[bubbles] = 0
    placed = csc_array(eye_array(count))[:, bubbles]
    return csc_array(eye_array(count) - placed @ (inverse @ modes @ diags_array(others)))


@dataclass(frozen=True)
class Loops:
    """New function n is column n of `change` in terms of the old ones. It is a loop through old function n
    where `is_loop`, and that function alone elsewhere. Loops round holes and handles, and across
    junctions, are among them. They are short if nearby functions have nearby numbers.

    The new functions are scaled so that the diagonal of the EFIE matrix is near one. Each then takes one
    of the `currents` from element to element.
    """

    change: csc_array
    is_loop: Array
    currents: Array

    @classmethod
    def of(
        cls, charges: Charges, wavenumber: float, chosen: Array | None = None, basis: Basis | None = None
    ) -> Loops:
        """Among the `chosen` functions, or all. Given the `basis`, small functions close their loops among
        themselves first, and loops across junctions are short."""
        divergence, count = charges.divergence, len(charges.inductances)
        modes, chosen = divergence[charges.elements :], np.ones(count, bool) if chosen is None else chosen
        # A function's higher charges must be cancelled too.
        chosen = chosen & (abs(modes).T @ (1.0 * ~chosen[charges.bubbles]) == 0)
        net = csc_array(divergence[: charges.elements] @ diags_array(1.0 * chosen))
        net.eliminate_zeros()
        net.sort_indices()
        places, sizes = (basis.centers(), basis.sizes()) if basis else (np.zeros((count, 3)), np.ones(count))
        change, tree = without_net_charge(
            net, places, np.ceil(np.log(sizes / sizes.max()) / np.log(TURN_RATIO))
        )
        is_loop = chosen.copy()
        is_loop[tree] = is_loop[charges.bubbles] = False
        if len(charges.bubbles):
            change = _without_modes(modes, charges.bubbles) @ change
            change = change @ diags_array(1.0 * is_loop) + diags_array(1.0 * ~is_loop)
        diagonal = wavenumber * (charges.inductances @ change.power(2))
        diagonal += ~is_loop * (charges.potentials @ divergence.power(2)) / wavenumber
        currents = abs(net).max(axis=0).toarray().ravel() * diagonal**-0.5
        return cls(csc_array(change @ diags_array(diagonal**-0.5)), is_loop, currents)

    def part(self, functions: Array) -> tuple[csc_array, Array]:
        """These columns of `change` without their empty rows, and which rows are left."""
        columns = self.change[:, functions]
        used, places = np.unique(columns.indices, return_inverse=True)
        return csc_array((columns.data, places, columns.indptr), (len(used), len(functions))), used


@dataclass(frozen=True)
class LoopTree:
    """The matrix of a basis in terms of its `loops`, which are made of its `small` functions.

    As k falls, the rules of quadrature leave errors that do not, and that would outweigh what is wanted.
    Those are found by the same rules in the limit, on the `static` basis, and taken off. `penetrable` marks
    the new functions that are magnetic, and that lie between two static regions or are a film's polarisation.

    Wires and surfaces are integrated by unlike rules. The far field of a tiny function that lies on both is
    less than the difference between those, so it is marked as `exacting`. At the foot of a long wire it is
    not: its charges must cancel those of its neighbours, which takes one rule for all.
    """

    loops: Loops
    small: Array
    magnetic: Array
    penetrable: Array
    exacting: Array

    @classmethod
    def of(cls, basis: Basis, formulation: Formulation, wavenumber: float, small_body: bool) -> LoopTree:
        small = formulation.weights(basis.on_closed_shell)[:, 1] == 0
        small &= small_body | (wavenumber * basis.sizes() < SMALL_FUNCTION)
        static, magnetic = basis.quasi_static(small), basis.roles().magnetic
        charges = basis.charges()
        loops = Loops.of(charges, wavenumber, small, None if basis.separable else basis)
        sides = static.region_counts(wavenumber) if static else np.zeros(len(basis))
        members, (low, high), sizes = abs(loops.change).T, basis.bounds(), basis.sizes()
        tiny = TINY_SHARE * (high.max(axis=0) - low.min(axis=0)).max()
        exacting = (members @ (1.0 * basis.at_feet(TINY_WIRES * tiny)) > 0) & (
            members @ (1.0 * (sizes > tiny)) == 0
        )
        penetrable = magnetic & (sides + (abs(charges.divergence).sum(axis=0) == 0) > 1)
        return cls(loops, small, magnetic, members @ (1.0 * ~penetrable) == 0, exacting)

    def entries(
        self,
        tile: Entries,
        basis: Basis,
        static: Basis | None,
        formulation: Formulation,
        rows: Array,
        columns: Array,
    ) -> Array:
        """A tile of the new matrix."""
        entries, exacting = partial(self._entries, tile, basis, static), replace(formulation, exacting=True)
        down, across = self.exacting[rows], self.exacting[columns]
        if not (down.any() or across.any()):
            return entries(formulation, rows, columns)
        out = np.empty((len(rows), len(columns)), complex)
        out[np.ix_(~down, ~across)] = entries(formulation, rows[~down], columns[~across])
        out[down] = entries(exacting, rows[down], columns)
        out[np.ix_(~down, across)] = entries(exacting, rows[~down], columns[across])
        return out

    def _entries(
        self,
        tile: Entries,
        basis: Basis,
        static: Basis | None,
        formulation: Formulation,
        rows: Array,
        columns: Array,
    ) -> Array:
        """The vector potential is all that a loop sees or is seen by."""
        out, vector = np.empty((len(rows), len(columns)), complex), replace(formulation, potentials="vector")

        def changed(of: Basis, equation: Formulation, down: Array, across: Array) -> Array:
            if not (down.any() and across.any()):
                return np.empty((down.sum(), across.sum()))
            (left, used_rows), (right, used_columns) = (
                self.loops.part(rows[down]),
                self.loops.part(columns[across]),
            )
            return np.asarray(left.T @ tile(of, equation, used_rows, used_columns) @ right)

        down, across = self.loops.is_loop[rows], self.loops.is_loop[columns]
        out[down] = changed(basis, vector, down, across | True)
        out[np.ix_(~down, across)] = changed(basis, vector, ~down, across)
        out[np.ix_(~down, ~across)] = changed(basis, formulation, ~down, ~across)
        if static is not None:
            errors = changed(static, replace(vector, static=True), down, across)
            out[np.ix_(down, across)] -= self._between_loops(errors, rows[down], columns[across])
        if static is not None and basis.gap_currents().shape[1]:
            # The constant of the charges' kernel would show in the resistance alone.
            down, across = ~down, ~across
            alike = np.equal.outer(self.magnetic[rows[down]], self.magnetic[columns[across]])
            out[np.ix_(down, across)] -= alike * changed(
                static, replace(formulation, static=True), down, across
            )
        return out

    def _between_loops(self, static: Array, rows: Array, columns: Array) -> Array:
        """The errors in these static entries. Loops of one kind truly have none. Between an electric and a
        magnetic one there is j times their currents and the number of times that they are linked."""
        unit = np.outer(self.loops.currents[rows], self.loops.currents[columns])
        linked = np.rint(np.divide(static.imag, unit, out=np.zeros(unit.shape), where=unit > 0))
        alike = np.equal.outer(self.magnetic[rows], self.magnetic[columns])
        dielectric = np.logical_or.outer(self.penetrable[rows], self.penetrable[columns])
        return np.where(alike, static, (static - 1j * linked * unit) * dielectric)
