"""Distributed linear algebra: block GMRES, preconditioners, a dense LU, and a compressed direct solver."""

from .block_vectors import NonFiniteError
from .compressed.entries import PointMatrix
from .compressed.outlook import FactorsTooLargeError
from .compressed.solve import ACASolution, ACASolver, solve_aca
from .krylov.gmres import Solution, gmres, gmres_steps
from .krylov.low_rank_rhs import Factors, factor_columns, solve_factored
from .krylov.many_rhs import compress, solve_many
from .krylov.petsc import petsc_gmres, require_petsc
from .lu.block_cyclic import BlockCyclic
from .lu.calu import Elimination, SingularMatrixError, calu
from .lu.cost import LUPrediction, Machine, predict_lu
from .lu.grid import ProcessGrid, grid_shape
from .lu.solve import DenseSolution, DenseSolver, Earlier, lu_factor, solve_dense, solve_matrix
from .lu.substitution import LU
from .preconditioners.approximate_inverse import block_preconditioner, inner_solve, neighbor_preconditioner

__all__ = [
    "LU",
    "ACASolution",
    "ACASolver",
    "BlockCyclic",
    "DenseSolution",
    "DenseSolver",
    "Earlier",
    "Elimination",
    "Factors",
    "FactorsTooLargeError",
    "LUPrediction",
    "Machine",
    "NonFiniteError",
    "PointMatrix",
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
    "solve_aca",
    "solve_dense",
    "solve_factored",
    "solve_many",
    "solve_matrix",
]
