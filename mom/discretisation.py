"""From a surface to the basis and the integral equation that it is solved with."""

from collections.abc import Sequence

from ..core.arrays import Array
from ..mesh.model.surface import Surface
from .basis import Basis
from .composite.dof_map import Orders, composite_on
from .formulation import Formulation, formulate, is_plain_metal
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
    orders, driven = orders or Orders(), len(surface.gaps) > len(loads)
    chosen, combined = formulate(surface, formulation, alpha, wavenumber, direct, driven)
    if not is_plain_metal(surface):
        basis = composite_on(surface, wavenumber, media, combined, orders, loads, conductivities)
        return basis, chosen if basis.on_closed_shell.any() else chosen.without_magnetic()
    if surface.tiling:
        return Polynomial.on(surface.tiling.patches, wavenumber, orders.order, orders.extra), chosen
    return RWG.on(surface), chosen
