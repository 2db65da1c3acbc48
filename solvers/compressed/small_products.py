"""Many small matrix products in one call, which a loop in Python would slow down many times over."""

from functools import cache
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.kernels import kernel
from ...core.threads import over_ranges
from ..blas import address
from ..fortran import call


@kernel
def _multiply(
    routine: int, table: Array, transposed: bool, numbers: int, step: int, first: int, last: int
) -> None:
    letters, sizes = np.array([78, 84 if transposed else 78], np.uint8), np.empty(3, np.int32)
    plain, form = letters.ctypes.data, letters[1:].ctypes.data
    rows, columns, inner = sizes.ctypes.data, sizes[1:].ctypes.data, sizes[2:].ctypes.data
    leading = rows if transposed else inner
    for at in range(first, last):
        sizes[0], sizes[1], sizes[2] = table[at, 0], table[at, 1], table[at, 2]
        if sizes[0] and sizes[1] and sizes[2]:
            left, right, target = table[at, 3], table[at, 4], table[at, 5]
            # Fortran sees the transposes, so the factors change places.
            sized = (plain, form, columns, rows, inner, numbers)
            call(routine, (*sized, right, columns, left, leading, numbers + step, target, columns))
    # Nothing else refers to these two arrays, which would be freed before their addresses are used.
    sizes[0] = letters[0]


@cache
def _constants(dtype: Any, sign: int) -> tuple[int, Array]:
    return address("cgemm" if dtype == np.complex64 else "zgemm"), np.array([sign, 1], dtype)


def addresses(array: Array, entries: Array | int) -> Array:
    """Where these entries of a C-ordered array lie. It must outlive their use."""
    if not array.flags.c_contiguous:
        raise ValueError("small products need C-ordered arrays")
    return np.asarray(array.ctypes.data + np.asarray(entries, np.int64) * array.itemsize)


def add_products(
    dtype: Any,
    shapes: tuple[Array | int, Array | int, Array | int],
    left: Array,
    right: Array,
    target: Array,
    transposed: bool = False,
    sign: int = 1,
    threads: int = 1,
) -> None:
    """target += sign × left @ right, for the C-ordered matrices at each of these addresses. `shapes` are the
    rows, the columns and the inner size of each product, and `left` may be stored `transposed`. No two may
    have one target."""
    table = np.empty((len(left), 6), np.int64)
    for column, values in enumerate((*shapes, left, right, target)):
        table[:, column] = values
    routine, numbers = _constants(np.dtype(dtype), sign)
    where = (numbers.ctypes.data, numbers.itemsize)
    over_ranges(
        lambda first, last: _multiply(routine, table, transposed, *where, first, last), 0, len(table), threads
    )
