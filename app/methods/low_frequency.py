"""What the methods do about bodies and elements that are far smaller than a wavelength."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...core.arrays import Array, even_bounds
from ...core.comm import Comm
from ...core.halo import Halo, foreign, local_numbers
from ...mlfma import Plan
from ...mom import Basis
from ...mom.low_frequency.loop_tree import LoopTree
from ...mom.low_frequency.regime import DOUBTFUL, Regime
from ...solvers.preconditioners.quasi_helmholtz import Laplacian, Scales
from .problem import Problem

LOOP_TAG = 5
# A uniform mesh counts as having this contrast. Past the other, rounding in the projectors shows.
LEAST_CONTRAST, MOST_CONTRAST = 10, 1e6
# A rescaled residual falls this far before rounding stops it.
FINEST_AIM = 1e-10
# Rows that test a field at least this share as strongly as the strongest need no emphasis. With it, an
# iteration aims no lower than the second share of its tolerance.
USUAL_ROW, LEAST_SHARE = 0.1, 1e-4
# That share is this many times k times the size of the detail, and a weighted residual over the second
# share of that leaves its currents in doubt.
SHARE_PER_SIZE, DOUBTFUL_RESIDUAL = 10.0, 0.1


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


def compression_doubts(regime: Regime) -> list[str]:
    """Blocks are compressed beside the potential of the charges, which outweighs that of a tiny loop."""
    doubt = (
        f"elements as small as {regime.detail / (2 * np.pi):.1e} wavelengths lose their own currents to the "
        'compression, though the far field holds; use solver.method = "lu" or "mlfma" if those matter'
    )
    return [doubt] * regime.has_fine_detail


def polish_doubts(regime: Regime, residual: float, tolerance: float) -> list[str]:
    """For the weighted `residual` that an iteration has reached."""
    doubt = (
        "the iteration could not vouch for the currents on elements as small as "
        f'{regime.detail / (2 * np.pi):.1e} wavelengths; use solver.method = "lu" if those matter'
    )
    return [doubt] * bool(residual > max(DOUBTFUL_RESIDUAL, SHARE_PER_SIZE * tolerance) * regime.detail)


class Emphasis(NamedTuple):
    """On a body with tiny elements, an iteration weighs each row of the residual by its `weights`
    [own unknowns, 1], so that it sees the field on small elements as well as on large ones. It aims at this
    `share` of the tolerance, since a loop of current sees only k times its size of that field."""

    weights: Array
    share: float

    @classmethod
    def of(cls, basis: Basis, problem: Problem, comm: Comm) -> Emphasis | None:
        """For this rank's functions. Collective."""
        if not problem.regime.has_fine_detail:
            return None
        samples, count = basis.sample(problem.wavenumber, 1), len(basis)
        function = np.repeat(np.arange(count), np.diff(samples.start))
        tested = np.bincount(function, np.linalg.norm(samples.values, axis=1), count)
        usual = USUAL_ROW * comm.max(tested.max(initial=0.0))
        weights = np.divide(usual, tested, out=np.ones(count), where=(tested > 0) & (tested < usual))
        return cls(weights[:, None], max(SHARE_PER_SIZE * problem.regime.detail, LEAST_SHARE))


@dataclass(frozen=True)
class LoopChange:
    """The change to a basis of loops and a `tree`, on vectors whose rows are cut evenly over the ranks.
    `static` is the basis that its entries need beside the whole."""

    tree: LoopTree
    static: Basis | None
    halo: Halo
    own: csr_array  # [own and ghost old functions, own new ones]

    @classmethod
    def of(cls, basis: Basis, problem: Problem, comm: Comm) -> LoopChange:
        """Collective. Every rank has the whole basis."""
        posed = problem.formulation, problem.wavenumber, problem.regime.small_body
        with comm.together():
            tree = LoopTree.of(basis, *posed) if comm.rank == 0 else None
        tree = comm.broadcast(tree)
        bounds = even_bounds(len(basis), comm.size)
        first, last = bounds[comm.rank : comm.rank + 2]
        own = tree.loops.change[:, first:last].tocoo()
        halo = Halo(comm, bounds, foreign(own.row, first, last), LOOP_TAG)
        where = (local_numbers(own.row, first, last, halo.ghosts), own.col)
        return cls(
            tree, basis.quasi_static(tree.small), halo, csr_array((own.data, where), (halo.size, halo.owned))
        )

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
    charges, sizes = basis.charges(), basis.sizes()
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
