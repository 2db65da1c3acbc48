"""The linear system that a case poses on its surface at one frequency, as a method needs to know it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.constants import SPEED_OF_LIGHT
from ...mesh import Mesh, Surface
from ...mesh.distributed.part import SurfacePart, as_part
from ...mom import Basis, Formulation, Orders, discretise
from ...mom.basis import BasisPart, Costs
from ...mom.discretisation import discretise_part
from ...mom.distributed import SpreadBasis
from ...mom.low_frequency.regime import Regime
from ..case.case import Case
from ..excitations.base import Columns
from ..excitations.table import analyses_of
from ..geometry.build import full_triangles
from ..geometry.miniature import Miniature
from ..media import face_media, media_at


def wavenumber_of(frequency: float) -> float:
    return 2 * np.pi * frequency / SPEED_OF_LIGHT


def equations(case: Case, surface: Surface, frequency: float, direct: bool) -> tuple[Basis, Formulation]:
    """`direct` says whether the matrix is to be factored."""
    return discretise(surface, direct=direct, **_posed(case, surface, frequency))


def spread_equations(
    case: Case, surface: SurfacePart, frequency: float, direct: bool, shown: bool = False
) -> tuple[SpreadBasis, Formulation]:
    """The same on all ranks. Only a basis that is `shown` gives the currents on patches. Collective."""
    return discretise_part(surface, direct=direct, shown=shown, **_posed(case, surface, frequency))


def _posed(case: Case, surface: Surface | SurfacePart, frequency: float) -> dict[str, Any]:
    index, thickness = face_media(case, surface, frequency) if surface.tiling else (None, np.inf)
    order = None if case.basis.order == "auto" else int(case.basis.order)
    return {
        "wavenumber": wavenumber_of(frequency),
        "media": media_at(case, surface, frequency),
        "formulation": case.solver.formulation,
        "alpha": case.solver.alpha,
        "orders": Orders(order, case.basis.extra, index, thickness=thickness),
        "loads": case.load_impedances(frequency),
        "conductivities": case.wire_conductivities,
    }


class Subdivision(NamedTuple):
    """A mesh too large to build is forecast from this `mesh`, with each of its edges cut so many times."""

    mesh: Mesh
    cuts: int


@dataclass(frozen=True)
class Problem:
    """To be solved on so many `ranks` of so many `threads`.

    `any_closed` says whether the surface has a closed shell, and `closed_metal` whether every function lies
    on one of plain metal. The whole `basis` is on rank 0 alone, and only until the method has shared it out.
    In a forecast with a `subdivision`, it is that of the coarser mesh, and with `halvings` that of a
    miniature. If the surface is `spread`, no rank has the whole basis in a run, and each has its `part`.
    So many `asked_columns` take the place of the case's own right-hand sides.
    """

    case: Case
    frequency: float
    ranks: int
    threads: int
    formulation: Formulation
    unknowns: int
    triangles: float
    regime: Regime
    costs: Costs
    patched: bool
    any_closed: bool
    closed_metal: bool
    basis: Basis | None
    subdivision: Subdivision | None = None
    spread: bool = False
    part: BasisPart | None = None
    halvings: int = 0
    asked_columns: int | None = None

    @classmethod
    def of(
        cls, case: Case, surface: Surface, frequency: float, direct: bool, ranks: int, threads: int = 1
    ) -> Problem:
        basis, formulation = equations(case, surface, frequency, direct)
        return cls(
            case,
            frequency,
            ranks,
            threads,
            formulation,
            len(basis),
            full_triangles(surface, frequency),
            Regime.of(basis, formulation, wavenumber_of(frequency), as_part(surface).bounding_sphere()[1]),
            basis.costs(),
            basis.patched,
            bool(surface.closed.any()),
            basis.separable and bool(basis.on_closed_shell.all()),
            basis,
        )

    @classmethod
    def of_part(
        cls, case: Case, surface: SurfacePart, frequency: float, direct: bool, threads: int
    ) -> Problem:
        """Collective."""
        comm, (part, formulation) = surface.comm, spread_equations(case, surface, frequency, direct)
        return cls(
            case,
            frequency,
            comm.size,
            threads,
            formulation,
            part.total,
            surface.report.triangles,
            Regime.of_part(part, formulation, wavenumber_of(frequency), surface.bounding_sphere()[1]),
            part.costs(),
            part.basis.patched,
            surface.report.closed_triangles > 0,
            part.basis.separable and bool(comm.min(int(part.basis.on_closed_shell.all()))),
            None,
            spread=True,
            part=part,
        )

    def enlarged(self, case: Case, miniature: Miniature) -> Problem:
        """That of the whole `case`, from this one of its miniature."""
        return replace(
            self,
            case=case,
            unknowns=round(self.unknowns * miniature.growth),
            triangles=self.triangles * miniature.growth,
            regime=replace(self.regime, body=self.regime.body * 2**miniature.halvings),
            halvings=miniature.halvings,
        )

    def subdivided(self, subdivision: Subdivision, growth: float) -> Problem:
        """On a finer mesh, with `growth` times the triangles."""
        regime, finer = self.regime, growth**0.5
        regime = replace(regime, element=regime.element / finer, small_edge=regime.small_edge / finer)
        return replace(
            self,
            unknowns=round(self.unknowns * growth),
            triangles=self.triangles * growth,
            regime=regime,
            subdivision=subdivision,
        )

    @property
    def wavenumber(self) -> float:
        return wavenumber_of(self.frequency)

    def columns(self, direct: bool) -> Columns:
        """Of all excitations together."""
        if self.asked_columns:
            return Columns(self.asked_columns, min(self.unknowns, self.asked_columns))
        each = analyses_of(self.case, self.regime.body, direct).values()
        return Columns(
            sum(one.total for one in each),
            min(self.unknowns, sum(one.independent for one in each)),
            any(one.compressed for one in each),
        )
