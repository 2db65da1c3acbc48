"""From a surface to the basis and the integral equation that it is solved with."""

from collections.abc import Sequence

from ..core.arrays import Array
from ..mesh.distributed.part import SurfacePart
from ..mesh.distributed.routes import Lookup
from ..mesh.model.surface import Surface
from .basis import Basis, BasisPart
from .composite.dof_map import Orders, composite_on
from .formulation import Formulation, formulate, is_plain_metal, on_metal
from .media import Media
from .polynomial.basis import Polynomial
from .rwg.basis import RWG
from .rwg.distributed import RWGPart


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


def discretise_part(
    surface: SurfacePart, formulation: str, alpha: float | str
) -> tuple[BasisPart, Formulation]:
    """The same for a surface that is spread over the ranks, and is not far smaller than a wavelength.
    Collective."""
    comm, report = surface.comm, surface.report
    holder = comm.min(comm.size if surface.closed.all() else comm.rank)
    corners = surface.triangles[~surface.closed][: int(comm.rank == holder)].ravel()
    place = comm.sum(Lookup.of(comm, surface.vertex_bounds, corners).read(surface.vertices).sum(axis=0) / 3)
    with comm.together():
        chosen = on_metal(formulation, alpha, report.closed_triangles, report.triangles, place)
    return RWGPart.on(surface), chosen
