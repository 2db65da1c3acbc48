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


def neighbor_inverse(problem: Problem, basis: Basis, near: BlockRows) -> BlockRows:
    """For the `basis` of the own and the ghost unknowns. Collective.

    On patches, rows that test the electric field alone take subdomains. Dielectrics trap waves, and take so
    many steps that an overlap pays for their other rows.
    """
    centers, spacings, formulation = basis.centers(), basis.spacings(), problem.formulation
    electric = (formulation.weights(basis.on_closed_shell)[:, 1] == 0) & (not problem.regime.split)
    if not problem.patched:
        return neighbor_preconditioner(near, centers, spacings * np.where(electric, ELECTRIC_REACH, 1))
    damped = basis.damped(DAMPING)

    def entries(members: Array) -> Array:
        wavenumber = DAMPING * problem.wavenumber
        return matrix_entries(damped, formulation, wavenumber, members, members, near.values.dtype)

    chosen, subdomains = electric[: near.halo.owned], None
    if chosen.any():
        subdomains = Subdomains.of(chosen, centers, NEIGHBOR_REACH * widened(centers, spacings)[1], entries)
    between = sum(1 * part.present() for part, _ in basis.by_region(problem.wavenumber)) > np.ones(len(basis))
    inverse = neighbor_preconditioner(near, centers, spacings, between, subdomains)
    damped.release()
    return inverse
