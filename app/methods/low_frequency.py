"""What the systems of `systems.py` do about bodies and elements that are far smaller than a wavelength."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...core.arrays import Array, even_bounds
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.halo import Halo, foreign, local_numbers
from ...mlfma import Plan
from ...mom import Basis, Formulation
from ...mom.basis import has_patches, roles_of
from ...mom.low_frequency.divergence import Charges
from ...mom.low_frequency.loop_tree import Loops
from ...mom.low_frequency.regime import (
    SMALL_BODY,
    SMALL_ELEMENT,
    SMALLEST_ELEMENT,
    is_metal,
    smallest_element,
)
from ...solvers.preconditioners.quasi_helmholtz import Laplacian, Scales

LOOP_TAG = 5
# Loops are in doubt where the errors of the whole matrix reach this share of their vector potential.
DOUBTFUL = 0.03
# Below this size of a body, times k, the MFIE's error outweighs the charges, and it misses the loops
# round handles.
SMALLEST_MAGNETIC_BODY = 0.1
# A uniform mesh counts as having this contrast. Past the other, rounding in the projectors shows.
LEAST_CONTRAST, MOST_CONTRAST = 10, 1e6
# A rescaled residual falls this far before rounding stops it.
FINEST_AIM = 1e-10
# The static part of K vanishes between loops, but its quadrature error does not, and that outweighs the rest
# as a body with magnetic currents shrinks. From these sizes, times k, it is in doubt and then refused: on a
# sphere, patches are 0.15 dB off at 3e-3, and triangles 1 dB at 3e-5.
DOUBTFUL_DIELECTRIC, SMALLEST_DIELECTRIC_PATCHES, SMALLEST_DIELECTRIC = 0.015, 2.5e-3, 2.5e-4


@dataclass(frozen=True)
class Sizes:
    """k times the radius of the `body` and the size of its smallest `element`."""

    body: float
    element: float
    metal: bool
    electric: bool  # whether all rows are the EFIE's
    any_electric: bool
    smallest_body: float = 0.0  # the least that can be solved, if there are magnetic currents

    @classmethod
    def of(cls, basis: Basis, formulation: Formulation, wavenumber: float, body: float) -> Sizes:
        element = smallest_element(basis) if is_metal(basis) else float(basis.sizes().min())
        electric = formulation.weights(basis.on_closed_shell)[:, 1] == 0
        least = SMALLEST_DIELECTRIC_PATCHES if has_patches(basis) else SMALLEST_DIELECTRIC
        rows = bool(electric.all()), bool(electric.any())
        return cls(
            body, wavenumber * element, is_metal(basis), *rows, least * bool(roles_of(basis).magnetic.any())
        )

    @property
    def small_body(self) -> bool:
        return self.body < SMALL_BODY

    @property
    def split(self) -> bool:
        """Whether loops are to be kept apart from charges."""
        return self.metal and self.electric and (self.small_body or self.element < SMALL_ELEMENT)

    def refuse_too_small(self) -> None:
        if self.body < self.smallest_body:
            patched = self.smallest_body > SMALLEST_DIELECTRIC
            raise InputError(
                f"the body is {self.body / np.pi:.1e} wavelengths across, and with dielectrics or surface "
                f"impedances the equations fail below {self.smallest_body / np.pi:.0e}; "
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
            self.metal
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
        if self.smallest_body and self.body < DOUBTFUL_DIELECTRIC:
            found.append(
                f"the body is {self.body / np.pi:.1e} wavelengths across, where the equations of dielectrics "
                "lose accuracy; check the result against Rayleigh's law from a higher frequency"
            )
        if self.any_electric and np.finfo(dtype).eps > DOUBTFUL * self.element**2:
            remedy = (
                f'use {efie} with solver.method = "lu" or "gmres"' if self.metal else "use larger elements"
            )
            found.append(
                f"elements as small as {self.element / (2 * np.pi):.1e} wavelengths lose their circulating "
                "currents to rounding; "
                + ('use solver.precision = "double"' if dtype == np.complex64 else remedy)
            )
        return found


def is_all_near(plan: Plan) -> bool:
    """Whether all leaves touch, which leaves the tree nothing to do."""
    return bool(np.ptp(plan.placement.tree.levels[-1].cells, axis=0).max() <= 1)


def tree_doubts(plan: Plan) -> list[str]:
    """The tree cannot keep the potentials apart, and the vector one is (k × leaf)² of what it carries."""
    leaf = plan.sampler.wavenumber * plan.sampler.grid.leaf
    if plan.settings.tolerance < DOUBTFUL * leaf**2:
        return []
    return [
        f"leaves of {leaf / (2 * np.pi):.2g} wavelengths with {plan.settings.digits} digits lose the "
        "circulating currents of so small a body; leave mlfma.leaf and mlfma.digits at their defaults"
    ]


@dataclass(frozen=True)
class LoopChange:
    """The change to a basis of `loops`, on vectors whose rows are cut evenly over the ranks."""

    loops: Loops
    halo: Halo
    own: csr_array  # [own and ghost old functions, own new ones]

    @classmethod
    def of(cls, basis: Basis, wavenumber: float, comm: Comm) -> LoopChange:
        """Collective. Every rank has the whole basis."""
        loops = comm.broadcast(Loops.of(Charges.of(basis), wavenumber) if comm.rank == 0 else None)
        bounds = even_bounds(len(basis), comm.size)
        first, last = bounds[comm.rank : comm.rank + 2]
        own = loops.change[:, first:last].tocoo()
        halo = Halo(comm, bounds, foreign(own.row, first, last), LOOP_TAG)
        where = (local_numbers(own.row, first, last, halo.ghosts), own.col)
        return cls(loops, halo, csr_array((own.data, where), (halo.size, halo.owned)))

    def tested(self, rhs: Array) -> Array:
        return self.own.T @ self.halo.extend(rhs.astype(complex, copy=False))

    def expanded(self, x: Array) -> Array:
        return self.halo.add_back(self.own @ x)


def _part_radii(basis: Basis, part: Array) -> Array:
    """[functions] m: half the diagonal of the box around the `part` that each lies in."""
    low, high = np.full((part.max() + 1, 3), np.inf), np.full((part.max() + 1, 3), -np.inf)
    own_low, own_high = basis.bounds()
    np.minimum.at(low, part, own_low)
    np.maximum.at(high, part, own_high)
    return np.linalg.norm(high[part] - low[part], axis=1) / 2


def projector(
    basis: Basis | None, bounds: Array, wavenumber: float, comm: Comm
) -> tuple[Laplacian | None, Scales, float]:
    """The Laplacian on rank 0, which has the whole `basis` in the ranks' order; each rank's scales; and the
    contrast, which is the most times that an element is smaller than its connected part."""
    if basis is None:
        return None, Scales(*comm.scatter(None)), comm.broadcast(None)
    charges, sizes = Charges.of(basis), basis.sizes()
    unit = charges.inductances**-0.5
    divergence = csr_array(charges.divergence @ diags_array(unit))
    laplacian = Laplacian(divergence, charges.elements, charges.potentials, wavenumber)
    radii = _part_radii(basis, laplacian.part[charges.homes])
    scales = np.array([unit, np.minimum(wavenumber * radii, 1), np.sqrt(sizes.max() / sizes)])[..., None]
    shares = np.split(scales, bounds[1:-1], axis=1)
    own = Scales(*comm.scatter(lambda rank: shares[rank].copy()))
    return laplacian, own, comm.broadcast(float((radii / sizes).max()))


def aim_for(tolerance: float, contrast: float) -> tuple[float, list[str]]:
    """The rescaled residual at which the smallest elements' currents meet the tolerance, and any doubts.
    A current's field, and so its share of the residual, goes as the size of its element."""
    aim = tolerance / max(contrast, LEAST_CONTRAST)
    doubt = (
        f"some elements are {contrast:.0e} times smaller than the part that they belong to, and a small "
        'residual does not vouch for their currents; use solver.method = "lu" if those matter'
    )
    return max(aim, min(tolerance, FINEST_AIM)), [doubt] * (contrast > MOST_CONTRAST)
