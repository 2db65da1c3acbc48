"""The preconditioner "neighbor": which kind of local inverse each unknown takes, and how far that reaches."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...core.block_rows import BlockRows
from ...mom import Basis, matrix_entries
from ...solvers.preconditioners.approximate_inverse import NEIGHBOR_REACH, neighbor_preconditioner, widened
from ...solvers.preconditioners.subdomains import Subdomains
from .problem import Problem

# Rows without the MFIE's identity take neighbours this much further out. That doubles the preconditioner's
# set-up, and saves more in iterations.
ELECTRIC_REACH = 1.45
# A subdomain that is cut out of a sheet would ring like a body of its own, so its waves are damped.
DAMPING = 1 - 0.1j
# The further reach and the overlap make a row so many times as long.
ELECTRIC_ENTRIES, OVERLAP_ENTRIES = 1.65, 1.5
# The entries of a row in a subdomain, and the seconds that it takes.
SUBDOMAIN_ENTRIES, SUBDOMAIN_SECONDS = 1500, 1.2e-3


def takes_subdomains(problem: Problem) -> bool:
    """For its rows that test the electric field alone. Layers and wires' feet put small patches among large
    ones."""
    return problem.patched and not problem.regime.separable


def neighbor_entries(problem: Problem) -> float:
    """Those of an unknown."""
    usual, electric = problem.costs.preconditioner_entries, problem.regime.electric_share
    if not takes_subdomains(problem):
        return usual * (ELECTRIC_ENTRIES if problem.formulation.symmetric else 1)
    usual *= OVERLAP_ENTRIES if problem.regime.penetrable and not electric else 1
    return float(electric * min(SUBDOMAIN_ENTRIES, problem.unknowns) + (1 - electric) * usual)


def subdomain_seconds(problem: Problem) -> float:
    """On one core, for all of them."""
    return SUBDOMAIN_SECONDS * problem.unknowns * problem.regime.electric_share * takes_subdomains(problem)


def neighbor_inverse(problem: Problem, basis: Basis, spacings: Array, near: BlockRows) -> BlockRows:
    """For the `basis` and the `spacings` of the own and the ghost unknowns. Collective.

    Dielectrics trap waves, and take so many steps that an overlap pays.
    """
    centers, formulation = basis.centers(), problem.formulation
    electric = (formulation.weights(basis.on_closed_shell)[:, 1] == 0) & (not problem.regime.split)
    if not takes_subdomains(problem):
        return neighbor_preconditioner(near, centers, spacings * np.where(electric, ELECTRIC_REACH, 1))
    damped = basis.damped(DAMPING)

    def entries(members: Array) -> Array:
        return matrix_entries(damped, formulation, problem.wavenumber, members, members, near.values.dtype)

    chosen, subdomains = electric[: near.halo.owned], None
    if chosen.any():
        subdomains = Subdomains.of(chosen, centers, NEIGHBOR_REACH * widened(centers, spacings)[1], entries)
    between = basis.region_counts(problem.wavenumber) > 1
    inverse = neighbor_preconditioner(near, centers, spacings, between, subdomains)
    damped.release()
    return inverse
