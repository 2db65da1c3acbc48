"""BLAS and LAPACK in place on slices of Fortran-ordered arrays, which SciPy's own wrappers would copy.

The calls release the interpreter lock, so that another thread can drive MPI meanwhile.
"""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ..core.arrays import Array

# Below this size in any direction, the extra additions of the 3M product cost more than it saves.
SMALLEST_3M = 96

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _prefix(dtype: Any) -> str:
    return {np.dtype(np.complex64): "c", np.dtype(np.complex128): "z"}[np.dtype(dtype)]


def address(name: str) -> int:
    """Where a routine is, for kernels to call."""
    capsule = {**vars(cython_blas)["__pyx_capi__"], **vars(cython_lapack)["__pyx_capi__"]}[name]
    signature = _capsule_name(capsule)
    if b" int *" not in signature:
        raise RuntimeError("this SciPy was built with 64-bit BLAS integers; install a standard build")
    return _capsule_pointer(capsule, signature)


@cache
def _routine(name: str) -> Any:
    return ctypes.CFUNCTYPE(None)(address(name))


def _call(routine: Any, *arguments: Any) -> None:
    """Pass everything by reference, as Fortran does. A matrix brings its leading dimension."""
    passed: list[Any] = []
    for argument in arguments:
        if isinstance(argument, str):
            passed.append(argument.encode())
        elif isinstance(argument, np.ndarray):
            passed.append(ctypes.c_void_p(argument.ctypes.data))
            if argument.ndim == 2:
                passed.append(ctypes.byref(ctypes.c_int(_leading_dimension(argument))))
        else:
            passed.append(ctypes.byref(ctypes.c_int(argument)))
    routine(*passed)


def _leading_dimension(matrix: Array) -> int:
    rows, columns = matrix.shape
    leading = matrix.strides[1] // matrix.itemsize if columns > 1 else rows
    if (rows > 1 and matrix.strides[0] != matrix.itemsize) or leading < rows:
        raise ValueError("BLAS needs a slice of a Fortran-ordered array")
    return leading


def _multiply(routine: Any, target: Array, left: Array, right: Array, scale: float, form: str) -> None:
    rows, inner = left.shape if form == "N" else left.shape[::-1]
    if target.shape != (rows, right.shape[1]) or inner != len(right):
        raise ValueError(f"cannot add {left.shape} × {right.shape} to {target.shape}")
    if not target.dtype == left.dtype == right.dtype:
        raise ValueError("the factors of a product must have the dtype of its target")
    if target.size and inner:
        alpha, beta = np.array([[scale], [1]], target.dtype)
        _call(routine, form, "N", *target.shape, inner, alpha, left, right, beta, target)


@cache
def gemm3m(dtype: Any) -> Any:
    """The product by three real multiplications instead of four, if SciPy's BLAS has a sound one."""
    for name in ("scipy_{}gemm3m_", "{}gemm3m_"):
        with suppress(OSError, AttributeError):
            routine = getattr(ctypes.CDLL(cython_blas.__file__), name.format(_prefix(dtype)))
            # It is outside the BLAS standard and less tested, so try it once on a ragged size.
            sample = np.asfortranarray(np.exp(1j * np.arange(131**2).reshape(131, 131) ** 2.0), dtype)
            error = np.asfortranarray(sample @ sample)
            _multiply(routine, error, sample, sample, -1, "N")
            if abs(error).max() < 10 * len(sample) * np.finfo(dtype).eps:
                return routine
    return None


def gemm(
    target: Array, left: Array, right: Array, scale: float = 1, form: str = "N", fast: bool = False
) -> None:
    """target += scale × op(left) @ right, where `form` is "N", "T" or "C". `fast` allows the 3M product."""
    routine = gemm3m(target.dtype) if fast and min(*left.shape, *right.shape) >= SMALLEST_3M else None
    _multiply(routine or _routine(_prefix(target.dtype) + "gemm"), target, left, right, scale, form)


def trsm(factors: Array, target: Array, triangle: str, side: str = "L", form: str = "N") -> None:
    """Divide `target`, from the left or the right, by the unit "L" or the "U" of a packed LU."""
    if factors.dtype != target.dtype or factors.shape != (target.shape[side == "R"],) * 2:
        raise ValueError(f"cannot divide {target.shape} by {factors.shape}")
    if target.size:
        routine, unit = _routine(_prefix(target.dtype) + "trsm"), "U" if triangle == "L" else "N"
        _call(routine, side, triangle, form, unit, *target.shape, np.ones(1, target.dtype), factors, target)


def getrf(matrix: Array) -> Array:
    """Factor in place with partial pivoting, and return the pivot rows' original places, in order."""
    swaps = np.empty(min(matrix.shape), np.int32)
    if matrix.size:
        _call(_routine(_prefix(matrix.dtype) + "getrf"), *matrix.shape, matrix, swaps, np.zeros(1, np.int32))
    order = np.arange(len(matrix))
    for row, other in enumerate((swaps - 1).tolist()):
        order[row], order[other] = order[other], order[row]
    return order[: len(swaps)]


def swap_rows(matrix: Array, others: Array) -> None:
    """Swap row i with row others[i], for each i in turn."""
    if matrix.size and len(others):
        routine = _routine(_prefix(matrix.dtype) + "laswp")
        _call(routine, matrix.shape[1], matrix, 1, len(others), (others + 1).astype(np.int32), 1)
