"""The small least-squares problem of block GMRES, factored step by step in double precision."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...core.arrays import Array

# A direction of the residual is searched while it is longer than this part of the target. Below 1, the
# last steps stay wide instead of trailing off one direction at a time.
DEFLATION_THRESHOLD = 0.7


@dataclass(frozen=True)
class _Step:
    rotation: Array  # [p, p]: how the front was turned before the step
    columns: Array  # [s, b]: the step's columns of H, in the basis as it then stood
    orthogonal: Array  # [s, b]: the step's columns of Q, in H = Q R
    diagonal: Array  # [b, b]: the step's diagonal block of R


class HessenbergQR:
    """min |start - H y|, by an updated QR of the block Hessenberg matrix H in A M V = [V, F] H. V are the k
    basis vectors that have been `searched`, or multiplied by A M, and the front F are the p that have not
    yet.

    The residual is `complement` [k + p, p] times `residual` [p, m], in the basis [V, F]; `complement` spans
    what the columns of H do not. A step costs O((k + p) p^2), however many came before.
    """

    def __init__(self, start: Array) -> None:
        self.start = start
        self.residual = start
        self.complement: Array = np.eye(len(start), dtype=np.complex128)
        self.searched = 0
        self._steps: list[_Step] = []

    @property
    def size(self) -> int:
        return len(self.complement)

    def select_directions(self, weighted: Array) -> tuple[Array, int]:
        """A rotation of the front, and how many of its vectors then deserve a product.

        `weighted` [p, m] is the residual of the unconverged columns in units of their targets. The rest
        of the front stays in the basis, and may be chosen later (Robbé and Sadkane's inexact breakdown).
        """
        squares, axes = np.linalg.eigh(weighted @ weighted.conj().T)
        # Unresolved eigenvalues can only widen the block, which is harmless.
        width = max(int((squares > DEFLATION_THRESHOLD**2).sum()), 1)
        width = min(width + width % 2, len(squares))  # operators work on pairs of columns
        wanted = self.complement[self.searched :] @ axes[:, ::-1][:, :width]
        return np.linalg.qr(wanted, mode="complete")[0], width

    def extend(self, rotation: Array, columns: Array) -> None:
        """Turn the front, and add the products of its first b vectors, given by coordinates [s, b]."""
        old, front, width = self.size, len(rotation), columns.shape[1]
        self.complement[self.searched :] = rotation.conj().T @ self.complement[self.searched :]
        self.start = _padded(self.start, len(columns))
        self.start[self.searched : old] = rotation.conj().T @ self.start[self.searched : old]
        outside = np.vstack([self.complement.conj().T @ columns[:old], columns[old:]])
        turn, triangle = np.linalg.qr(outside, mode="complete")
        turned = np.vstack([self.complement @ turn[:front], turn[front:]])
        self.residual = turn[:front, width:].conj().T @ self.residual
        self.complement = turned[:, width:].copy()
        self.searched += width
        self._steps.append(_Step(rotation, columns, turned[:, :width].copy(), triangle[:width]))

    def solve(self, target: Array | None = None) -> Array:
        """The y [k, m] that brings H y nearest to `target` [k + p, m], by default the start."""
        rest = (self.start if target is None else target).astype(np.complex128)
        solution = np.empty((self.searched, rest.shape[1]), np.complex128)
        end = self.searched
        for step in reversed(self._steps):
            begin = end - len(step.diagonal)
            # The pseudo-inverse keeps the answer finite when the operator is singular.
            solution[begin:end] = np.linalg.pinv(step.diagonal) @ (step.orthogonal.conj().T @ rest)
            rest = (rest - step.columns @ solution[begin:end])[: begin + len(step.rotation)]
            rest[begin:] = step.rotation @ rest[begin:]
            end = begin
        return solution

    def multiply(self, weights: Array) -> Array:
        """H times weights [k, r]."""
        product = np.zeros((self.size, weights.shape[1]), np.complex128)
        begin = 0
        for step in self._steps:
            front = slice(begin, begin + len(step.rotation))
            product[front] = step.rotation.conj().T @ product[front]
            product[: len(step.columns)] += step.columns @ weights[begin : begin + len(step.diagonal)]
            begin += len(step.diagonal)
        return product

    def harmonic_ritz_basis(self, count: int) -> Array:
        """Orthonormal weights [k + p, count + p] of a smaller basis that holds the residual, and starts
        with the harmonic Ritz vectors nearest zero: those that a plain restart would have to find again."""
        kept = np.zeros((self.size, count), np.complex128)
        if count:
            inverse = self.solve(np.eye(self.size, self.searched))
            triangle, vectors = scipy.linalg.schur(inverse, output="complex")
            chosen = np.zeros(self.searched, np.int32)
            chosen[np.argsort(-abs(triangle.diagonal()))[:count]] = 1
            vectors = scipy.linalg.lapack.ztrsen(chosen, triangle, vectors, job="N")[1]
            kept[: self.searched] = vectors[:, :count]
        return np.linalg.qr(np.hstack([kept, self.complement]))[0]

    def restricted(self, weights: Array) -> "HessenbergQR":
        """The problem that is left for the present residual, in the basis that `harmonic_ritz_basis` gave."""
        smaller = HessenbergQR((weights.conj().T @ self.complement) @ self.residual)
        count = weights.shape[1] - self.complement.shape[1]
        if count:
            columns = weights.conj().T @ self.multiply(weights[: self.searched, :count])
            smaller.extend(np.eye(smaller.size), columns)
        return smaller


def _padded(matrix: Array, rows: int) -> Array:
    return np.vstack([matrix, np.zeros((rows - len(matrix), matrix.shape[1]))])
