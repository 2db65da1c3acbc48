"""The factors of one dense diagonal block. Rows are exchanged within it alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike

from ...core.arrays import Array
from ..blas import getrf, trsm
from ..lu.calu import SingularMatrixError

SINGULAR = (
    "a diagonal block of the matrix is singular, and the compressed solver exchanges rows only within one; "
    "use the dense LU"
)


def _inverse_roots(pivots: Array) -> tuple[Array, Array]:
    """The diagonal and the subdiagonal of a symmetric S⁻¹, where S² is this symmetric matrix of 1 × 1 and
    2 × 2 blocks. The root of a 2 × 2 block B is (B + s) / t, with s² = det B and t² = tr B + 2 s."""
    main, below = pivots.diagonal().astype(complex), np.r_[pivots.diagonal(-1), 0].astype(complex)
    pair = np.flatnonzero(below)
    first, second, coupling = main[pair], main[pair + 1], below[pair]
    s = np.sqrt(first * second - coupling**2)
    s *= np.where(abs(first + second + 2 * s) < abs(first + second - 2 * s), -1, 1)
    with np.errstate(all="ignore"):
        scale, main = 1 / (s * np.sqrt(first + second + 2 * s)), main**-0.5
        main[pair], main[pair + 1], below[pair] = (second + s) * scale, (first + s) * scale, -coupling * scale
    return main, below


@dataclass(frozen=True)
class DiagonalFactors:
    """A block as C₀ C₁ᵀ, in the Fortran-ordered `values` [size, size + 3]. Its last columns have the order of
    the rows, and two diagonals.

    In general, block[order] = L U, and C₁ = Uᵀ. A `symmetric` block has C₀ = C₁: by Bunch and Kaufman's
    pivots, block[order][:, order] = L S² Lᵀ, and the two diagonals are those of S⁻¹.
    """

    values: Array
    symmetric: bool

    @classmethod
    def of(cls, block: Array, symmetric: bool) -> DiagonalFactors:
        size = len(block)
        values = np.zeros((size, size + 3), block.dtype, order="F")
        if symmetric:
            lower, pivots, order = scipy.linalg.ldl(block, hermitian=False, check_finite=False)
            values[:, :size], values[:, size] = lower[order], order
            with np.errstate(over="ignore"):
                values[:, size + 1], values[:, size + 2] = _inverse_roots(pivots)
        else:
            values[:, :size] = block
            values[:, size] = getrf(values[:, :size])
        if not (np.isfinite(values).all() and values.diagonal().all()):
            raise SingularMatrixError(SINGULAR)
        return cls(values, symmetric)

    @classmethod
    def empty(cls, size: int, dtype: DTypeLike, symmetric: bool) -> DiagonalFactors:
        """Room for the values of another rank or run."""
        return cls(np.empty((size, size + 3), dtype, order="F"), symmetric)

    @property
    def _order(self) -> Array:
        return self.values[:, -3].real.astype(np.intp)

    def _by_roots(self, block: Array) -> Array:
        main, below = self.values[:, -2:-1], self.values[:, -1:]
        product, pair = block * main, np.flatnonzero(below)
        product[pair] += below[pair] * block[pair + 1]
        product[pair + 1] += below[pair] * block[pair]
        return product

    def _divided(self, block: Array, triangle: str, form: str = "N") -> Array:
        block = np.array(block, order="F")
        trsm(self.values[:, :-3], block, triangle, form=form)
        return block

    def forward(self, block: Array, side: int = 0) -> Array:
        """C⁻¹ block, for the C of this side and block [size, m]."""
        if side and not self.symmetric:
            return self._divided(block, "U", "T")
        found = self._divided(block[self._order], "L")
        return self._by_roots(found) if self.symmetric else found

    def backward(self, block: Array) -> Array:
        """C₁⁻ᵀ block."""
        if not self.symmetric:
            return self._divided(block, "U")
        return self._divided(self._by_roots(block), "L", "T")[np.argsort(self._order)]
