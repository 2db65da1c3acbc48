"""Distributed linear algebra: block GMRES, sweeps, a dense LU and PETSc."""

from .blocks import NonFiniteError
from .krylov import Solution, gmres, gmres_steps
from .sweep import compress, solve_many

__all__ = ["NonFiniteError", "Solution", "compress", "gmres", "gmres_steps", "solve_many"]
