"""Distributed linear algebra: block GMRES, sweeps, a dense LU and PETSc."""

from .arrays import lu_factor, solve_matrix
from .block_cyclic import BlockCyclic
from .blocks import NonFiniteError
from .direct import DenseSolution, solve_dense
from .factored import Factors, factor_columns, solve_factored
from .factorization import SingularMatrixError, calu
from .grid import ProcessGrid, grid_shape
from .krylov import Solution, gmres, gmres_steps
from .lu_cost import LUPrediction, Machine, predict_lu
from .petsc import petsc_gmres, require_petsc
from .preconditioners import block_preconditioner, inner_solve, neighbor_preconditioner
from .substitution import LU
from .sweep import compress, solve_many

__all__ = [
    "LU",
    "BlockCyclic",
    "DenseSolution",
    "Factors",
    "LUPrediction",
    "Machine",
    "NonFiniteError",
    "ProcessGrid",
    "SingularMatrixError",
    "Solution",
    "block_preconditioner",
    "calu",
    "compress",
    "factor_columns",
    "gmres",
    "gmres_steps",
    "grid_shape",
    "inner_solve",
    "lu_factor",
    "neighbor_preconditioner",
    "petsc_gmres",
    "predict_lu",
    "require_petsc",
    "solve_dense",
    "solve_factored",
    "solve_many",
    "solve_matrix",
]
