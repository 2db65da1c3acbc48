"""Distributed linear algebra: block GMRES, sweeps, a dense LU and PETSc."""

from .arrays import lu_factor, solve_matrix
from .block_cyclic import BlockCyclic
from .blocks import NonFiniteError
from .direct import DenseSolution, solve_dense
from .factorization import SingularMatrixError, calu
from .grid import ProcessGrid, grid_shape
from .krylov import Solution, gmres, gmres_steps
from .lu_cost import LUPrediction, Machine, predict_lu
from .petsc import petsc_gmres, require_petsc
from .substitution import LU
from .sweep import compress, solve_many

__all__ = [
    "LU",
    "BlockCyclic",
    "DenseSolution",
    "LUPrediction",
    "Machine",
    "NonFiniteError",
    "ProcessGrid",
    "SingularMatrixError",
    "Solution",
    "calu",
    "compress",
    "gmres",
    "gmres_steps",
    "grid_shape",
    "lu_factor",
    "petsc_gmres",
    "predict_lu",
    "require_petsc",
    "solve_dense",
    "solve_many",
    "solve_matrix",
]
