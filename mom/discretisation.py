"""From a surface to the basis and the integral equation that it is solved with."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..mesh.distributed.part import SurfacePart, as_part
from ..mesh.distributed.selection import Selection
from ..mesh.model.surface import Surface
from .basis import Basis
from .composite.dof_map import Orders, composite_on, patch_elements
from .distributed import SpreadBasis
from .formulation import Formulation, faces_of, formulate, is_plain_metal
from .media import Media
from .polynomial.basis import Polynomial
from .rwg.basis import RWG


def discretise(
    surface: Surface,
    wavenumber: float,
    media: Media | None = None,
    *,
    formulation: str = "auto",
    alpha: float | str = "auto",
    direct: bool = False,
    orders: Orders | None = None,
    loads: Sequence[complex] | Array = (),
    conductivities: Sequence[float] | Array = (),
) -> tuple[Basis, Formulation]:
    """The basis and the formulation that a case would take on this surface, at the air's `wavenumber`.

    The basis is polynomial if the surface has patches, RWG if it has not, and a composite of those if it has
    regions, wires or gaps. `formulation` and `alpha` are as in `choose_formulation`, and `direct` says that
    the matrix is to be factored, so that its equation need not iterate well. The rest is as in
    `composite_on`; the gaps before those of the `loads` are ports.
    """
    driven = len(surface.gaps) > len(loads)
    chosen, combined = formulate(as_part(surface), formulation, alpha, wavenumber, direct, driven)
    basis = _basis_on(surface, wavenumber, media, combined, orders or Orders(), loads, conductivities)
    return basis, chosen if is_plain_metal(
        surface
    ) or basis.on_closed_shell.any() else chosen.without_magnetic()


def discretise_part(
    surface: SurfacePart,
    wavenumber: float,
    media: Media,
    *,
    formulation: str = "auto",
    alpha: float | str = "auto",
    direct: bool = False,
    orders: Orders,
    loads: Sequence[complex] | Array = (),
    conductivities: Sequence[float] | Array = (),
    shown: bool = False,
) -> tuple[SpreadBasis, Formulation]:
    """The same for a surface that is spread over the ranks, with the `orders` of its own patches. Only a
    basis that is `shown` gives the currents on patches. Collective."""
    comm, driven = surface.comm, len(surface.gaps) > len(loads)
    chosen, combined = formulate(surface, formulation, alpha, wavenumber, direct, driven)
    if surface.tiling:
        # Rounding may differ between processors, so a patch's owner chooses its orders for all.
        with comm.together():
            described = surface.tiling.patches, faces_of(surface)[1], surface.wires
            elements = patch_elements(*described, media, wavenumber, orders)
        orders = replace(orders, order=elements.orders)

    def build(selection: Selection) -> Basis:
        def selected(values: Any) -> Any:
            return selection.lookup.read(values) if isinstance(values, np.ndarray) else values

        marked, asked = selected(combined), Orders(*map(selected, vars(orders).values()))
        with comm.together():
            return _basis_on(selection.surface, wavenumber, media, marked, asked, loads, conductivities)

    part = SpreadBasis.on(surface, build, shown)
    magnetic = is_plain_metal(surface) or comm.max(int(part.basis.on_closed_shell.any()))
    return part, chosen if magnetic else chosen.without_magnetic()


def _basis_on(
    surface: Surface,
    wavenumber: float,
    media: Media | None,
    combined: Array | bool,
    orders: Orders,
    loads: Sequence[complex] | Array,
    conductivities: Sequence[float] | Array,
) -> Basis:
    if surface.orders:
        orders = replace(orders, order=surface.orders.patches, digits=surface.orders.digits)
    if not is_plain_metal(surface):
        return composite_on(surface, wavenumber, media, combined, orders, loads, conductivities)
    if surface.tiling:
        basis = Polynomial.on(surface.tiling.patches, wavenumber, orders.order, orders.extra)
        more_digits = basis.extents.more_digits + orders.digits
        return replace(basis, extents=replace(basis.extents, more_digits=more_digits))
    return RWG.on(replace(surface, closed=surface.closed & combined))
