"""Bodies that are small, or finely meshed, beside the wavelength: when they need care, and when that fails.

A loop of current carries no charge. Its equations and its radiation are what is left when far larger terms
cancel: (kh)² of the matrix and kh of a plane wave, for elements of size h.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.comm import Comm
from ...core.errors import InputError
from ..basis import Basis, BasisPart, ElementSizes
from ..formulation import SMALL_BODY, Formulation

# Below this size of an element, times k, rounding in the whole matrix reaches the sixth digit of its loops.
SMALL_ELEMENT = 1e-4
# Below this one, rounding in a plane wave reaches their third.
SMALLEST_ELEMENT = 1e-12
# Functions this many times smaller than the largest are a detail. Below the first size, times k, a residual
# says too little of its currents; with wires or materials, whose rows are scaled alike, below the second.
DETAIL_CONTRAST, FINE_DETAIL, TINY_DETAIL = 10.0, 0.025, 3e-3
# Loops are in doubt where the errors of the whole matrix reach this share of their vector potential.
DOUBTFUL = 0.03
# Below this size of a body, times k, the MFIE's error outweighs the charges, and it misses the loops
# round handles.
SMALLEST_MAGNETIC_BODY = 0.1
# The static part of K vanishes between loops, but its quadrature error does not. Unless that is taken off, it
# outweighs the rest below this size of a body with magnetic currents, times k.
DOUBTFUL_DIELECTRIC = 0.015
# Below this size of the functions at a port, times k, errors of quadrature may outweigh its resistance. Below
# the second, they are likely to.
SMALL_FEED, DOUBTFUL_FEED = 0.02, 5e-3


@dataclass(frozen=True)
class Regime:
    """k times the radius of the `body`, the size of its smallest `element`, and the edge of small ones."""

    body: float
    element: float
    small_edge: float
    separable: bool  # whether it is plain metal, on which an iteration can keep loops apart from charges
    electric: bool  # whether all rows are the EFIE's
    any_electric: bool
    penetrable: bool = False  # whether there are dielectrics
    feed: float = np.inf  # k times the size of the smallest function at a port or a load
    electric_share: float = 0.0  # of the rows
    detail: float = np.inf  # k times the size of the smallest function of a detail, among the EFIE's rows

    @classmethod
    def of(cls, basis: Basis, formulation: Formulation, wavenumber: float, radius: float) -> Regime:
        """For a body of this `radius` in metres."""
        return cls._of(basis, basis.element_sizes(), formulation, wavenumber, radius, Comm())

    @classmethod
    def of_part(cls, part: BasisPart, formulation: Formulation, wavenumber: float, radius: float) -> Regime:
        """The same for a basis that is spread over the ranks. Collective."""
        return cls._of(part.basis, part.element_sizes(), formulation, wavenumber, radius, part.comm)

    @classmethod
    def _of(
        cls,
        basis: Basis,
        sizes: ElementSizes,
        formulation: Formulation,
        wavenumber: float,
        radius: float,
        comm: Comm,
    ) -> Regime:
        electric = ~basis.on_closed_shell | (formulation.closed[1] == 0)
        fed = np.flatnonzero(np.diff(basis.gap_currents().indptr))
        feed = basis.take(fed).sizes().min() if len(fed) else np.inf
        own = basis.sizes() if comm.max(int(electric.any())) else np.zeros(len(electric))
        finest = comm.min(own[electric].min(initial=np.inf))
        return cls(
            wavenumber * radius,
            wavenumber * sizes.smallest,
            wavenumber * sizes.small,
            basis.separable,
            bool(comm.min(int(electric.all()))),
            bool(comm.max(int(electric.any()))),
            bool(comm.max(int(basis.roles().magnetic.any()))) and len(basis.by_region(wavenumber)) > 1,
            wavenumber * comm.min(float(feed)),
            comm.sum(int(electric.sum())) / comm.sum(len(electric)),
            wavenumber * finest if DETAIL_CONTRAST * finest < comm.max(own.max(initial=0.0)) else np.inf,
        )

    @property
    def small_body(self) -> bool:
        return self.body < SMALL_BODY

    @property
    def has_fine_detail(self) -> bool:
        return self.detail < (FINE_DETAIL if self.separable else TINY_DETAIL)

    @property
    def split(self) -> bool:
        """Whether an iteration keeps loops apart from charges."""
        return self.separable and self.electric and (self.small_body or self.element < SMALL_ELEMENT)

    @property
    def loops(self) -> bool:
        """Whether a direct solve does."""
        tiny = self.element < SMALL_ELEMENT or self.feed < SMALL_FEED
        return self.electric if self.small_body else self.any_electric and tiny

    @property
    def needs_loops(self) -> bool:
        """Whether only a direct solve is to be trusted."""
        lost = np.finfo(float).eps > DOUBTFUL * self.element**2 or self.feed < DOUBTFUL_FEED
        lost |= self.penetrable and self.element < SMALL_ELEMENT
        return self.loops and not self.separable and (self.small_body or bool(lost))

    def refuse_too_small(self) -> None:
        if self.element < SMALLEST_ELEMENT:
            raise InputError(
                f"the smallest element is {self.element / (2 * np.pi):.1e} wavelengths across, and below "
                f"{SMALLEST_ELEMENT / (2 * np.pi):.1e} the phase of a wave across it is lost in rounding; "
                "check the frequency and the units, or scale from a higher frequency by Rayleigh's law"
            )

    def doubts(self, dtype: type, iterative: bool) -> list[str]:
        """What a solve that does not keep the loops apart may get wrong."""
        found, efie = [], 'solver.formulation = "efie"'
        if (
            self.separable
            and not self.electric
            and self.body < (SMALL_BODY if iterative else SMALLEST_MAGNETIC_BODY)
        ):
            found.append(
                f"the body is far smaller than a wavelength, where the MFIE is unreliable; use {efie}"
            )
        elif iterative and self.small_body:
            found.append(
                "the body is far smaller than a wavelength, where a small residual does not vouch for the "
                'result; use solver.method = "lu", or a much lower solver.tolerance'
            )
        direct = 'solver.method = "lu" and solver.formulation = "auto"'
        if self.penetrable and self.body < DOUBTFUL_DIELECTRIC:
            found.append(
                f"the body is {self.body / np.pi:.1e} wavelengths across, where dielectrics lose accuracy "
                f"unless their loops are kept apart; use {direct}"
            )
        elif self.penetrable and self.element < SMALL_ELEMENT:
            found.append(
                f"elements are as small as {self.element / (2 * np.pi):.1e} wavelengths, where the fields in "
                f"dielectrics are wrong unless their loops are kept apart; use {direct}"
            )
        if self.any_electric and np.finfo(dtype).eps > DOUBTFUL * self.element**2:
            remedy = f'use {efie} with solver.method = "lu" or "gmres"' if self.separable else f"use {direct}"
            found.append(
                f"elements as small as {self.element / (2 * np.pi):.1e} wavelengths lose their circulating "
                "currents to rounding; "
                + ('use solver.precision = "double"' if dtype == np.complex64 else remedy)
            )
        return found
