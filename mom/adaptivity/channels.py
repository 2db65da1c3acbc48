"""The unknowns of a basis on patches and wires, in terms of the functions of single elements."""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...core.arrays import Array, offsets
from ..basis import Basis
from ..composite.basis import Composite
from ..composite.local_functions import LocalFunctions
from ..polynomial.basis import Polynomial
from ..polynomial.rules import kinds_of
from ..wire.basis import WireFunctions


class Key(NamedTuple):
    """One kind of current in one region. `loops` are those that stand for a polarisation."""

    region: int
    on_wires: bool = False
    magnetic: bool = False
    loops: bool = False


class Channel(NamedTuple):
    """Unknown n is `matrix[n, f]` times local function f. Those of element e are numbered from `start[e]`.
    The elements are all patches, or the region's own segments. The energy of a current is `weight` times
    that of the same ηJ in the air, at the region's `wavenumber`."""

    functions: Any  # Polynomial or WireFunctions
    start: Array
    matrix: csr_array
    wavenumber: float
    weight: float = 1.0


def channels_of(basis: Basis, wavenumber: float) -> dict[Key, Channel]:
    """Of a whole basis."""
    if isinstance(basis, Polynomial):
        return {Key(0): Channel(basis, *_local(basis), wavenumber)}
    assert isinstance(basis, Composite)
    found = {}
    for (number, region), on_wires in product(enumerate(basis.regions), (False, True)):
        if not (linked := region.wires if on_wires else region.surface):
            continue
        start, within = _local(linked.functions)
        for magnetic, loops in product((False, True), repeat=2):
            chosen = diags_array(1.0 * ((basis.magnetic == magnetic) & (basis.loops == loops)))
            if (matrix := csr_array(chosen @ linked.links @ within)).count_nonzero():
                weight = abs(region.medium.impedance) ** (-1 if magnetic else 1)
                own = Channel(linked.functions, start, matrix, abs(region.wavenumber), weight)
                found[Key(number, on_wires, magnetic, loops)] = own
    return found


def patch_functions(basis: Basis) -> Polynomial | None:
    """Some that lie on all its patches, and so tell their orders and extents."""
    if isinstance(basis, Composite):
        return next((region.surface.functions for region in basis.regions if region.surface), None)
    assert isinstance(basis, Polynomial)
    return basis


def _local(functions: Polynomial | WireFunctions) -> tuple[Array, csr_array]:
    if isinstance(functions, WireFunctions):
        start, count = offsets(functions.orders + 1), len(functions)
        places = np.arange(count), start[functions.segment] + functions.local
        return start, csr_array((np.ones(count), places), (count, start[-1]))
    kinds, kind = kinds_of(functions.patches.is_triangle, functions.orders)
    start = offsets(np.array([one.functions for one in kinds])[kind])
    return start, LocalFunctions(start).within(functions.halves)
