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
# Loops are in doubt where the errors of the whole matrix reach this share of their vector potential.
DOUBTFUL = 0.03
# Below this size of a body, times k, the MFIE's error outweighs the charges, and it misses the loops
# round handles.
SMALLEST_MAGNETIC_BODY = 0.1
# The static part of K vanishes between loops, but its quadrature error does not, and that outweighs the rest
# as a body with magnetic currents shrinks. From these sizes, times k, it is in doubt and then refused: on a
# sphere, patches are 0.15 dB off at 3e-3, and triangles 1 dB at 3e-5.
DOUBTFUL_DIELECTRIC, SMALLEST_DIELECTRIC_PATCHES, SMALLEST_DIELECTRIC = 0.015, 2.5e-3, 2.5e-4
# Beside an impedance one current's loops are weak, so that error does no harm. Only rounding sets this limit.
SMALLEST_IMPEDANCE = 1.5e-6


@dataclass(frozen=True)
class Regime:
    """k times the radius of the `body`, the size of its smallest `element`, and the edge of small ones."""

    body: float
    element: float
    small_edge: float
    separable: bool  # whether the basis can keep loops apart from charges
    electric: bool  # whether all rows are the EFIE's
    any_electric: bool
    smallest_body: float = 0.0  # the least that can be solved, if there are magnetic currents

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
        least = SMALLEST_DIELECTRIC_PATCHES if basis.patched else SMALLEST_DIELECTRIC
        least = least if len(basis.by_region(wavenumber)) > 1 else SMALLEST_IMPEDANCE
        return cls(
            wavenumber * radius,
            wavenumber * sizes.smallest,
            wavenumber * sizes.small,
            basis.separable,
            bool(comm.min(int(electric.all()))),
            bool(comm.max(int(electric.any()))),
            least * comm.max(int(basis.roles().magnetic.any())),
        )

    @property
    def small_body(self) -> bool:
        return self.body < SMALL_BODY

    @property
    def split(self) -> bool:
        """Whether loops are to be kept apart from charges."""
        return self.separable and self.electric and (self.small_body or self.element < SMALL_ELEMENT)

    def refuse_too_small(self) -> None:
        if self.body < self.smallest_body:
            patched = self.smallest_body > SMALLEST_DIELECTRIC
            cause = "dielectrics" if self.smallest_body >= SMALLEST_DIELECTRIC else "surface impedances"
            raise InputError(
                f"the body is {self.body / np.pi:.1e} wavelengths across, and with {cause} the equations "
                f"fail below {self.smallest_body / np.pi:.0e}; "
                + 'use kind = "rwg" in [basis], which holds ten times lower, or ' * patched
                + "scale from a higher frequency by Rayleigh's law"
            )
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
        if self.smallest_body >= SMALLEST_DIELECTRIC and self.body < DOUBTFUL_DIELECTRIC:
            found.append(
                f"the body is {self.body / np.pi:.1e} wavelengths across, where the equations of dielectrics "
                "lose accuracy; check the result against Rayleigh's law from a higher frequency"
            )
        if self.any_electric and np.finfo(dtype).eps > DOUBTFUL * self.element**2:
            remedy = (
                f'use {efie} with solver.method = "lu" or "gmres"'
                if self.separable
                else "use larger elements"
            )
            found.append(
                f"elements as small as {self.element / (2 * np.pi):.1e} wavelengths lose their circulating "
                "currents to rounding; "
                + ('use solver.precision = "double"' if dtype == np.complex64 else remedy)
            )
        return found
