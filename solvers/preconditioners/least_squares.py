"""The small least-squares problems of an approximate inverse, solved by a kernel that calls LAPACK."""

from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack

from ...core.arrays import Array
from ...core.kernels import kernel
from ..blas import address
from ..fortran import call
from .near_rows import gather

# Normal equations square the condition number. They serve while every pivot stays this many rounding errors
# clear of zero, which leaves the fit two digits or more.
PIVOT_ROUNDINGS = 1e4


def left_inverse(matrix: Array, rows: int) -> Array:
    """The first rows of the pseudo-inverse of a wide matrix: by QR, or by an SVD if it is singular."""
    factors, solution, info = lapack.zgels(matrix.T, np.eye(matrix.shape[1], rows), lwork=64 * len(matrix))
    pivots = abs(factors.diagonal())
    if info == 0 and pivots.min() > len(matrix) * np.finfo(float).eps * pivots.max():
        return solution[: len(matrix)].T
    return np.linalg.pinv(matrix)[:rows]


def square_inverse(matrix: Array, rows: int) -> Array:
    """The same for a square matrix: by LU in its own precision, unless that is too low."""
    factors, _, solution, info = get_lapack_funcs("gesv", (matrix,))(
        matrix.T, np.eye(len(matrix), rows, dtype=matrix.dtype, order="F"), overwrite_b=True
    )
    pivots = abs(factors.diagonal())
    if info == 0 and pivots.min() > np.finfo(matrix.dtype).eps * pivots.max():
        return np.asarray(solution.T)
    return left_inverse(matrix.astype(complex), rows)


class Workspace:
    """What one thread needs for problems of up to `members` rows and `columns` columns, in one precision."""

    def __init__(self, members: int, columns: int, dtype: Any) -> None:
        prefix, real = "c" if dtype == np.complex64 else "z", np.finfo(dtype)
        self.routines = tuple(address(prefix + name) for name in ("herk", "posv"))
        self.arrays = (
            *(np.empty(size, dtype) for size in (members * columns, members**2, members**2)),
            np.frombuffer(bytearray(b"LC"), np.uint8),
            np.zeros(4, np.int32),
            np.array([1, 0, PIVOT_ROUNDINGS * real.eps], real.dtype),
        )


@kernel
def fit_groups(
    near: Any,
    lists: tuple[Array, Array, Array, Array],
    weights: Array,
    place: Array,
    routines: tuple[int, ...],
    arrays: Any,
    groups: Array,
    value_start: Array,
    values: Array,
) -> Array:
    """For each of the `groups`, the M that minimises |([I 0] − M Z[members, columns]) W|, where W holds the
    `weights` of the columns. Its first members are its own rows, and its first columns are its members.

    Returns the groups for which this precision is too low.
    """
    group_start, start, listed, members = lists
    dense, normal, solution, letters, sizes, numbers = arrays
    lower, conjugated, one, zero = (
        letters.ctypes.data,
        letters[1:].ctypes.data,
        numbers.ctypes.data,
        numbers[1:].ctypes.data,
    )
    count_at, width_at, rows_at = sizes.ctypes.data, sizes[1:].ctypes.data, sizes[2:].ctypes.data
    info_at = sizes[3:].ctypes.data
    a, b, x = dense.ctypes.data, normal.ctypes.data, solution.ctypes.data
    failed = np.zeros(len(groups), np.bool_)
    for at, group in enumerate(groups):
        columns, count = listed[start[group] : start[group + 1]], members[group]
        rows, width = group_start[group + 1] - group_start[group], len(columns)
        gather(near, columns[:count], columns, weights, place, dense)
        for row in range(rows):
            for member in range(count):
                solution[row * count + member] = dense[member * width + row].conjugate()
        sizes[0], sizes[1], sizes[2] = count, width, rows
        call(routines[0], (lower, conjugated, count_at, width_at, one, a, width_at, zero, b, count_at))
        for member in range(count):
            dense[member] = normal[member * (count + 1)]
        call(routines[1], (lower, count_at, rows_at, b, count_at, x, count_at, info_at))
        failed[at] = sizes[3] != 0
        for member in range(count):
            failed[at] |= not normal[member * (count + 1)].real ** 2 > numbers[2] * dense[member].real
        out = values[value_start[group] : value_start[group + 1]]
        for row in range(rows):
            for member in range(count):
                # Both the rows and the columns were weighted.
                scale = weights[columns[row]] * weights[columns[member]]
                out[row * count + member] = solution[row * count + member] * scale
    return groups[failed]
