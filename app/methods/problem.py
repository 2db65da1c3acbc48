"""The basis and the integral equation that a case takes on its surface."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...mesh import Surface
from ...mesh.geometry.topology import components
from ...mesh.model.regions import Regions
from ...mom import RWG, Formulation, Polynomial, choose_formulation
from ...mom.composite.basis import Composite
from ...mom.composite.dof_map import Orders, composite_on
from ...mom.low_frequency.regime import SMALL_BODY
from ..case.case import Case
from ..media import face_index, media_at

AnyBasis = RWG | Polynomial | Composite

# RWG functions test the rotated equations poorly. On a dielectric, less of those costs about a quarter more
# iterations, and leaves a quarter of the error. Closed metal beside it keeps the weight that it has alone.
ALPHA, RWG_DIELECTRIC_ALPHA = 0.5, 0.9
_ON_METAL = {"pmchwt": "efie", "jmcfie": "cfie"}


def wavenumber_of(frequency: float) -> float:
    return 2 * np.pi * frequency / SPEED_OF_LIGHT


def sphere_around(surface: Surface) -> tuple[Array, float]:
    """The centre and the radius, in metres, of a sphere that holds the faces and the wires."""
    points = (
        np.vstack([surface.mesh.vertices, surface.wires.nodes]) if surface.wires else surface.mesh.vertices
    )
    center = (points.min(axis=0) + points.max(axis=0)) / 2
    return center, float(np.linalg.norm(points - center, axis=1).max())


def is_composite(surface: Surface) -> bool:
    return bool(surface.regions or surface.wires or surface.gaps)


def metal_basis(case: Case, surface: Surface, wavenumber: float) -> RWG | Polynomial:
    if not case.polynomial or surface.tiling is None:
        return RWG.on(surface)
    return Polynomial.on(surface.tiling.patches, wavenumber, _order(case), case.basis.extra)


def metal_formulation(case: Case, surface: Surface, wavenumber: float) -> Formulation:
    name = _ON_METAL.get(case.solver.formulation, case.solver.formulation)
    if name == "auto" and _is_small(surface, wavenumber):
        name = "efie"
    return choose_formulation(surface, name, _alpha(case, ALPHA))


def equations(case: Case, surface: Surface, frequency: float, direct: bool) -> tuple[AnyBasis, Formulation]:
    """`direct` says whether the LU is to solve them, which needs no equation that iterates well."""
    wavenumber = wavenumber_of(frequency)
    if not is_composite(surface):
        basis = metal_basis(case, surface, wavenumber)
        return basis, metal_formulation(case, surface, wavenumber)
    closed = surface.tiling.patches.closed if surface.tiling else surface.closed
    regions, name = surface.regions or Regions.of_metal(closed), case.solver.formulation
    penetrable = not regions.metal.all()
    bare = _in_bare_shells(surface, regions)
    alpha = _alpha(
        case, ALPHA if surface.tiling or not penetrable or (bare & closed).any() else RWG_DIELECTRIC_ALPHA
    )
    if name == "mfie":
        if penetrable or not closed.all():
            raise InputError(
                'formulation = "mfie" needs closed metal shells, and this body has sheets or dielectrics; '
                'use "auto"'
            )
        alpha = 0.0
    combined: Array | bool = name not in ("efie", "pmchwt")
    if name == "auto" and direct:
        combined = not (case.port_names or _is_small(surface, wavenumber)) and bare
    orders = Orders(
        _order(case), case.basis.extra, face_index(case, surface, frequency) if surface.tiling else None
    )
    lumped = case.load_impedances(frequency), case.wire_conductivities
    composite = composite_on(
        surface, wavenumber, media_at(case, surface, frequency), combined, orders, *lumped
    )
    if not composite.on_closed_shell.any():
        return composite, Formulation("pmchwt" if penetrable else "efie")
    formulation = Formulation("mfie" if name == "mfie" else "cfie", (alpha, 1.0 - alpha))
    if penetrable:
        formulation = replace(formulation, name="jmcfie" if combined is True else "pmchwt")
    return composite, formulation


def _alpha(case: Case, default: float) -> float:
    return default if case.solver.alpha == "auto" else float(case.solver.alpha)


def _order(case: Case) -> int | None:
    return None if case.basis.order == "auto" else int(case.basis.order)


def _is_small(surface: Surface, wavenumber: float) -> bool:
    """So small a shell has no resonance, and the MFIE would only add error."""
    return wavenumber * sphere_around(surface)[1] < SMALL_BODY


def _in_bare_shells(surface: Surface, regions: Regions) -> Array:
    """[faces]: those in the air, of shells that touch no dielectric. They keep the equation that they would
    have on their own."""
    corners = surface.tiling.patches.corners[:, :3] if surface.tiling else surface.mesh.triangles
    if not len(corners):
        return np.zeros(0, bool)
    shell = components(corners.max() + 1, corners[:, :2].ravel(), corners[:, 1:].ravel())[corners[:, 0]]
    return np.bincount(shell, (regions.front > 0) | (regions.back > 0))[shell] == 0
