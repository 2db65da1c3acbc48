"""The LU for a matrix that the user already holds as an array."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array, even_bounds
from ..core.comm import as_comm
from ..core.errors import InputError
from .block_cyclic import BlockCyclic
from .direct import DenseSolution, solve_dense
from .factorization import DEFAULT_FAN_IN, calu
from .substitution import LU


def _square(matrix: Any) -> Array:
    matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "iufc":
        raise InputError(f"the matrix must be a square array of numbers, not of shape {matrix.shape}")
    return matrix


def lu_factor(
    matrix: Any,
    comm: Any = None,
    *,
    grid: Sequence[int] | None = None,
    block: int | None = None,
    fan_in: int = DEFAULT_FAN_IN,
) -> LU:
    """Factor a copy of an array that every rank can read, such as a memory map, in its own precision."""
    matrix = _square(matrix)
    dtype = np.complex64 if matrix.dtype in (np.float32, np.complex64) else np.complex128
    copy = BlockCyclic(len(matrix), comm, grid=grid, block=block, dtype=dtype)
    return calu(copy.fill(lambda rows, columns: matrix[np.ix_(rows, columns)]), fan_in=fan_in)


def solve_matrix(matrix: Any, rhs: Any, comm: Any = None, **options: Any) -> DenseSolution:
    """`solve_dense` for arrays that every rank has whole: rhs is [n] or [n, m], and so is x on every rank."""
    matrix, rhs, group = _square(matrix), np.asarray(rhs), as_comm(comm)
    if rhs.ndim not in (1, 2) or len(rhs) != len(matrix):
        raise InputError(f"the right-hand side must have {len(matrix)} rows, not the shape {rhs.shape}")
    mine = slice(*even_bounds(len(rhs), group.size)[group.rank : group.rank + 2])

    def entries(rows: Array, columns: Array, dtype: Any) -> Array:
        return matrix[np.ix_(rows, columns)]

    solution = solve_dense(
        entries, len(rhs), (rhs if rhs.ndim == 2 else rhs[:, None])[mine], group, **options
    )
    return replace(solution, x=np.vstack(group.allgather(solution.x)).reshape(rhs.shape))
