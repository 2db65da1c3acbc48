"""Integral equations, as weights on the tested electric and magnetic fields.

The unknown is ηJ. With G = exp(−jkR)/(4πR), the two equations are

    electric:  ⟨f, L J⟩ = ⟨f, E⟩,                 L J = jk ∫ (J + ∇∇′·J / k²) G
    magnetic:  ⟨f, J/2 − n × K J⟩ = ⟨f, n × ηH⟩,   K J = ∫ ∇G × J

for the incident E and H. The magnetic one holds on closed shells alone.

Weights (α, β) make the operator A = α L + β (1/2 − n × K). A magnetic current has the dual equations, and
the two currents meet in B = α (K + n × / 2) + β n × L.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..mesh.distributed.groups import Groups, lowest_linked
from ..mesh.distributed.narrow_gaps import in_narrow_gaps
from ..mesh.distributed.part import SurfacePart, as_part
from ..mesh.distributed.routes import Lookup
from ..mesh.geometry.measures import measure
from ..mesh.model.regions import INSIDE_METAL, Regions
from ..mesh.model.surface import Surface

# RWG functions test the rotated equations poorly. On a dielectric, less of those costs about a quarter more
# iterations, and leaves a quarter of the error. Closed metal beside it keeps the weight that it has alone.
ALPHA, RWG_DIELECTRIC_ALPHA = 0.5, 0.9
# Below this size, k times the radius, a shell has no resonance for the MFIE to cure, and a plane wave's loops
# weigh too little in a plain residual.
SMALL_BODY = 0.5
# With RWG, the MFIE damps the waves in a gap that is narrower than the faces, which can cost 2 dB. From the
# first share of the closed area, such walls take the EFIE. Up to the second, the weight of the EFIE on the
# rest rises to this one, so that like meshes get like equations.
GAP_SHARES, GAP_ALPHA = (0.01, 0.05), 0.9
# The static limit is taken at this share of the wavenumber.
STATIC_SHARE = 1e-7
ELECTRIC = (1.0, 0.0)
_COMBINED = (ALPHA, 1.0 - ALPHA)
_WEIGHTS = {"efie": ELECTRIC, "mfie": (0.0, 1.0), "cfie": _COMBINED, "pmchwt": ELECTRIC, "jmcfie": _COMBINED}
_ON_METAL = {"pmchwt": "efie", "jmcfie": "cfie"}


@dataclass(frozen=True, init=False)
class Formulation:
    """An equation, as the weights (electric, magnetic) that it has on `closed` shells. Sheets and junctions
    always take (1, 0).

    Unless they are given, the weights are those of the `name`: (1, 0) for "efie" and "pmchwt", (0, 1) for
    "mfie", and (0.5, 0.5) for "cfie" and "jmcfie". With `potentials` = "vector", the EFIE is filled without
    the term of the charges. With a `slack`, the entries between distant functions may be wrong by about that
    share, where a basis can fill them sooner for it. `gap_faces` counts the closed faces that take (1, 0) as
    the walls of narrow gaps.

    Two more forms serve low frequencies. A `static` one has only what stays real as k falls to zero: in A,
    the constant of the Green's function, and all of B. An `exacting` one is integrated to about eight digits.
    """

    name: str
    closed: tuple[float, float]
    potentials: Literal["both", "vector"]
    slack: float
    gap_faces: int
    static: bool
    exacting: bool

    def __init__(
        self,
        name: str = "efie",
        closed: tuple[float, float] | None = None,
        potentials: Literal["both", "vector"] = "both",
        slack: float = 0.0,
        gap_faces: int = 0,
        static: bool = False,
        exacting: bool = False,
    ) -> None:
        electric, magnetic = _WEIGHTS[_known(name)] if closed is None else closed
        if potentials not in ("both", "vector"):
            raise InputError(f'potentials must be "both" or "vector", not {potentials!r}')
        vars(self).update(name=name, closed=(electric, magnetic), potentials=potentials)
        vars(self).update(slack=slack, gap_faces=gap_faces, static=static, exacting=exacting)

    def kernel_wavenumber(self, wavenumber: complex) -> complex:
        """That of the Green's function, in a medium of this one, which still chooses the rules."""
        return STATIC_SHARE * abs(wavenumber) if self.static else wavenumber

    @property
    def symmetric(self) -> bool:
        """Whether the matrix equals its transpose."""
        return self.closed == ELECTRIC

    def weights(self, on_closed_shell: Array) -> Array:
        """[functions, 2], for testing functions that lie on a closed shell or not."""
        return np.array([ELECTRIC, self.closed])[on_closed_shell.astype(np.intp)]

    def without_magnetic(self) -> Formulation:
        """What the equation comes to where no function is tested with the magnetic field."""
        return replace(self, name="pmchwt" if self.name in _ON_METAL else "efie", closed=ELECTRIC)


def _known(name: str, *others: str) -> str:
    if (word := str(name).lower()) not in (*others, *_WEIGHTS):
        raise InputError(f"unknown formulation {name!r}; choose from {', '.join((*others, *_WEIGHTS))}")
    return word


EFIE = Formulation()
# The EFIE's term jk ∬ f · f′ G alone, which is all that a loop of current sees.
VECTOR_POTENTIAL = Formulation(potentials="vector")


def is_plain_metal(surface: Surface | SurfacePart) -> bool:
    """Whether it has no regions, coatings, wires or gaps."""
    return not (surface.regions or surface.wires or surface.gaps)


def faces_of(surface: Surface | SurfacePart) -> tuple[Array, Regions]:
    """Which faces are in closed shells, and the regions beside each. Faces are the patches, if it has any."""
    closed = surface.tiling.patches.closed if surface.tiling else surface.closed
    return closed, surface.regions or Regions.of_metal(closed)


def choose_formulation(
    surface: Surface, name: str = "auto", alpha: float | str = 0.5, wavenumber: float | None = None
) -> Formulation:
    """The named formulation, checked against the surface. `alpha` is the weight of the EFIE within the CFIE,
    or of PMCHWT within the JMCFIE, or "auto" for the most accurate one that iterates well.

    "auto" is the CFIE on closed metal, the EFIE on sheets, and the JMCFIE with dielectrics. If the
    `wavenumber` shows plain metal to be far smaller than a wavelength, it is the EFIE.
    """
    return _by_shells(as_part(surface), name, alpha, wavenumber, direct=False, driven=False)[0]


def formulate(
    surface: SurfacePart,
    name: str,
    alpha: float | str,
    wavenumber: float | None,
    direct: bool = False,
    driven: bool = False,
) -> tuple[Formulation, Array | bool]:
    """As `choose_formulation`, with the faces that are to take the weights of closed shells.

    A `direct` solve needs no equation that iterates well, so "auto" then combines the equations only against
    the resonances of bare metal shells, and not even there if ports are `driven`. With RWG, it leaves out the
    walls of narrow gaps. Collective.
    """
    chosen, combined = _by_shells(surface, name, alpha, wavenumber, direct, driven)
    if _known(name, "auto") != "auto" or chosen.symmetric or surface.tiling:
        return chosen, combined
    walls, share = _gap_walls(surface)
    if share < GAP_SHARES[0]:
        return chosen, combined
    usual = float(np.interp(share, GAP_SHARES, (chosen.closed[0], GAP_ALPHA)))
    count = surface.comm.sum(int(walls.sum()))
    return replace(chosen, closed=_weights(alpha, usual), gap_faces=count), combined & ~walls


def _gap_walls(surface: SurfacePart) -> tuple[Array, float]:
    """[faces]: those of bare, closed metal that bound a narrow gap. Also gives their share of its area."""
    (closed, regions), part = faces_of(surface), surface.mesh
    solid = closed & (regions.front != regions.back)
    if surface.regions:
        solid &= _in_bare_shells(surface, regions)
    if not surface.comm.max(int(solid.any())):
        return solid, 0.0
    walls = in_narrow_gaps(part, solid * np.where(regions.front == INSIDE_METAL, -1, 1), regions.metal)
    areas = measure(part.own.mesh)[1]
    narrow, whole = surface.comm.sum([areas[walls].sum(), areas[solid].sum()])
    return walls, float(narrow / whole)


def _by_shells(
    surface: SurfacePart, name: str, alpha: float | str, wavenumber: float | None, direct: bool, driven: bool
) -> tuple[Formulation, Array | bool]:
    def anywhere(marked: Array) -> bool:
        return bool(surface.comm.max(int(marked.any())))

    name = _known(name, "auto")
    small = (
        name == "auto" and wavenumber is not None and wavenumber * surface.bounding_sphere()[1] < SMALL_BODY
    )
    if is_plain_metal(surface):
        return _on_metal(surface, "efie" if small else name, alpha), True
    closed, regions = faces_of(surface)
    penetrable, bare = anywhere(~regions.metal), _in_bare_shells(surface, regions)
    if name == "mfie":
        if penetrable or anywhere(~closed):
            raise InputError(
                'formulation = "mfie" needs closed metal shells, and this body has sheets or dielectrics; '
                'use "auto"'
            )
        return Formulation(name), True
    usual = ALPHA if surface.tiling or not penetrable or anywhere(bare & closed) else RWG_DIELECTRIC_ALPHA
    weights = _weights(alpha, usual)
    formulation = Formulation("jmcfie" if penetrable else "cfie", weights)
    if name in ("efie", "pmchwt") or (name == "auto" and direct and (driven or small)):
        return formulation.without_magnetic(), False
    if name == "auto" and direct:
        return Formulation("pmchwt" if penetrable else "cfie", weights), bare
    return formulation if anywhere(regions.front != regions.back) else formulation.without_magnetic(), True


def _weights(alpha: float | str, usual: float) -> tuple[float, float]:
    electric = usual if alpha == "auto" else float(alpha)
    return electric, 1.0 - electric


def _on_metal(surface: SurfacePart, name: str, alpha: float | str) -> Formulation:
    comm, name = surface.comm, _ON_METAL.get(name, name)
    closed, sheets = comm.sum([surface.closed.sum(), (~surface.closed).sum()]).tolist()
    if name == "auto":
        name = "cfie" if closed else "efie"
    elif name != "efie" and sheets:
        holder = comm.min(comm.size if surface.closed.all() else comm.rank)
        corners = surface.triangles[~surface.closed][: int(comm.rank == holder)].ravel()
        points = Lookup.of(comm, surface.vertex_bounds, corners).read(surface.vertices)
        x, y, z = comm.sum(points.sum(axis=0) / 3)
        raise InputError(
            f'formulation = "{name}" needs closed shells, but {sheets:,} faces belong to open '
            f'sheets, the first near ({x:.4g}, {y:.4g}, {z:.4g}) m; use "auto" or "efie", or close the mesh'
        )
    return Formulation(name, _weights(alpha, ALPHA) if name == "cfie" else None)


def _in_bare_shells(surface: SurfacePart, regions: Regions) -> Array:
    """[faces]: those in the air, of shells that touch no dielectric. They keep the equation that they would
    have on their own."""
    corners = surface.corners[:, :3].astype(np.int64)
    shell = lowest_linked(surface.comm, corners[:, 0], corners[:, :2].ravel(), corners[:, 1:].ravel())
    return ~Groups.of(surface.comm, shell).reduce(np.maximum, (regions.front > 0) | (regions.back > 0))
