"""Products, norms and orthonormalisation of blocks of vectors whose rows are distributed over ranks.

Callers' blocks are [local_rows, m]. A basis is stored the other way round, [vectors, local_rows], so
that it grows at its end and any run of its vectors is contiguous.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.comm import Comm
from ..core.errors import InputError, WavetreeError
from .threads import in_slices, summed

COMPLEX_TYPES = (np.dtype(np.complex64), np.dtype(np.complex128))
# Work on a tall block goes in slices of about this many entries, so that temporaries stay small.
SLICE_ENTRIES = 2**20
# A block of up to this many columns is transposed one column at a time.
NARROW = 4
# A direction this many rounding errors long, against the block it came from, is noise.
NOISE = 8
# Eigenvalues of a Gram matrix in double precision mean nothing below this part of the largest.
GRAM_RESOLUTION = 1e-14
# A Gram-Schmidt pass that shrinks no direction by more than this leaves it orthogonal to rounding.
HARMLESS_SHRINKAGE = 2**0.5
# From this width a pass is bound by flops, so testing one vector is far cheaper than a second pass.
WIDE_BLOCK = 8
# The loss of orthogonality, in rounding errors, that a wide block may keep.
TOLERATED_LOSS = 200


class NonFiniteError(WavetreeError):
    """An operator, a preconditioner or a matrix holds NaN or infinity."""


def checked_block(block: Any, comm: Comm, name: str) -> Array:
    """The block as a finite complex C-ordered [local_rows, m] array, or an InputError on all ranks."""
    with comm.together():
        block = np.asarray(block)
        if block.ndim != 2 or block.dtype.kind not in "iufc":
            raise InputError(f"{name} must be numbers of shape [rows, columns], not {block.shape}")
        dtype = block.dtype if block.dtype in COMPLEX_TYPES else np.dtype(np.complex128)
        block = np.ascontiguousarray(block, np.complex64 if block.dtype == np.float32 else dtype)
        if not np.isfinite(block).all():
            raise InputError(f"{name} holds NaN or infinity")
    form = np.array([block.shape[1], block.itemsize])
    if (comm.max(form) != comm.min(form)).any():
        raise InputError(f"{name} must have the same number of columns and the same dtype on every rank")
    return block


def computed_on_root(comm: Comm, function: Callable[..., Any], *arguments: Any) -> Any:
    """Rank 0's result on every rank. Processors may round differently, and must still decide alike."""
    return comm.broadcast(function(*arguments) if comm.rank == 0 else None)


def slices(length: int, width: int) -> Iterator[slice]:
    step = max(SLICE_ENTRIES // max(width, 1), 256)
    return (slice(at, at + step) for at in range(0, length, step))


def column_norms(block: Array, comm: Comm) -> Array:
    """The 2-norms [m] of a block [local_rows, m], summed in double precision."""

    def part(rows: slice) -> Array:
        parts = np.ascontiguousarray(block[rows], np.complex128).view(np.float64)
        return np.einsum("ij,ij->j", parts, parts)

    squares = summed(part, block.shape, np.zeros(2 * block.shape[1]))
    return np.sqrt(comm.sum(squares[::2] + squares[1::2]))


def add_product(block: Array, left: Array, right: Array) -> None:
    """block += left @ right, without a temporary of the block's size."""
    right = right.astype(block.dtype, copy=False)
    in_slices(lambda rows: np.add(block[rows], left[rows] @ right, out=block[rows]), *block.shape)


def transposed(block: Array) -> Array:
    """A C-ordered copy of the transpose."""
    copy = np.empty(block.shape[::-1], block.dtype)
    source, target = (block, copy.T) if len(block) > len(copy) else (block.T, copy)
    # NumPy would run its inner loop along the short side.
    runs: list[Any] = list(range(source.shape[1])) if source.shape[1] <= NARROW else [slice(None)]

    def move(rows: slice) -> None:
        for columns in runs:
            target[rows, columns] = source[rows, columns]

    in_slices(move, *source.shape)
    return copy


def combine(weights: Array, vectors: Array) -> Array:
    """Combinations [k, local_rows] of vectors [s, local_rows], one for each column of weights [s, k]."""
    factors, out = (
        weights.T.astype(vectors.dtype),
        np.empty((weights.shape[1], vectors.shape[1]), vectors.dtype),
    )
    in_slices(lambda rows: np.matmul(factors, vectors[:, rows], out=out[:, rows]), *out.shape[::-1])
    return out


def _remove(vectors: Array, weights: Array, basis: Array) -> None:
    """vectors -= combine(weights, basis)."""
    factors = weights.T.astype(vectors.dtype)
    in_slices(
        lambda rows: np.subtract(vectors[:, rows], factors @ basis[:, rows], out=vectors[:, rows]),
        *vectors.shape[::-1],
    )


def recombine(vectors: Array, weights: Array) -> None:
    """Overwrite the first k vectors with combinations, by weights [s, k], of the first s."""
    used, made = weights.shape
    factors = weights.T.astype(vectors.dtype)
    in_slices(
        lambda rows: np.copyto(vectors[:made, rows], factors @ vectors[:used, rows]), vectors.shape[1], made
    )


def inner_products(basis: Array, vectors: Array, comm: Comm) -> Array:
    """The inner products [s, b] of a basis [s, local_rows] with vectors [b, local_rows]."""
    zero = np.zeros((len(basis), len(vectors)), np.complex128)
    products = summed(lambda rows: basis[:, rows] @ vectors[:, rows].conj().T, vectors.shape[::-1], zero)
    return comm.sum(products.conj())


def gram_matrix(vectors: Array, comm: Comm) -> Array:
    """The inner products [b, b] of vectors [b, local_rows], in double precision."""

    def part(rows: slice) -> Array:
        double = vectors[:, rows].astype(np.complex128, copy=False)
        return double.conj() @ double.T

    gram = comm.sum(summed(part, vectors.shape[::-1], np.zeros((len(vectors),) * 2, np.complex128)))
    if not np.isfinite(gram).all():
        raise NonFiniteError("the operator or its preconditioner returned NaN or infinity")
    return gram


def _svqb(gram: Array, removed: Array, factor: Array, noise: float) -> tuple[Array, Array, bool]:
    """One SVQB step: weights that make vectors with this Gram matrix orthonormal, the factor that then
    restores the original block, and whether the pass that took `removed` from them lost little to
    cancellation."""
    squares, axes = np.linalg.eigh(gram)
    # Raising the unresolved lengths keeps the transform exact; the next pass resolves them.
    lengths = np.sqrt(np.maximum(squares, GRAM_RESOLUTION * max(squares[-1], 0)))
    factor = lengths[:, None] * (axes.conj().T @ factor)
    kept = np.linalg.norm(factor, axis=1) > noise
    weights = axes[:, kept] / lengths[kept]
    before = np.linalg.eigvalsh(gram + removed.conj().T @ removed)[-1]
    return weights, factor[kept], bool((HARMLESS_SHRINKAGE**2 * lengths[kept] ** 2 >= before).all())


def _looks_orthogonal(basis: Array, vectors: Array, comm: Comm) -> bool:
    """Test one mixture of the vectors, which shows the loss of all of them together."""
    phases = np.exp(1j * np.arange(len(vectors)) ** 2.0)[:, None]
    mixture = combine(phases, vectors)
    errors = [inner_products(basis, mixture, comm), inner_products(vectors, mixture, comm) - phases]
    loss = np.linalg.norm(np.vstack(errors)) / np.sqrt(len(vectors))
    return bool(comm.max(loss) < TOLERATED_LOSS * np.finfo(vectors.dtype).eps)


def orthonormalize(basis: Array, vectors: Array, comm: Comm, recent: int = 0) -> tuple[Array, Array]:
    """Extend an orthonormal basis [s, local_rows] to span vectors [b, local_rows], which are overwritten.

    Returns new vectors [d <= b, local_rows], and the coordinates [s + d, b] of the given ones in the
    extended basis. This is block classical Gram-Schmidt, repeated until a pass changes little: twice, as
    a rule. Most cancellation is against the `recent` last vectors of a Krylov basis, so a wide block is
    projected off those first, and then seldom needs the second pass over all.
    """
    width = len(vectors)
    wide = width >= WIDE_BLOCK and 0 < recent < len(basis) // 2
    known = np.zeros((len(basis), width), np.complex128)
    factor = np.eye(width, dtype=np.complex128)
    noise = None
    with np.errstate(invalid="ignore", over="ignore"):
        if wide:
            known[-recent:] = inner_products(basis[-recent:], vectors, comm)
            _remove(vectors, known[-recent:], basis[-recent:])
        while len(vectors):
            removed = inner_products(basis, vectors, comm)
            if len(basis):
                _remove(vectors, removed, basis)
            known += removed @ factor
            gram = gram_matrix(vectors, comm)
            if noise is None:
                longest = np.sqrt((gram.diagonal().real + np.linalg.norm(known, axis=0) ** 2).max())
                noise = NOISE * np.finfo(vectors.dtype).eps * longest
            weights, factor, settled = computed_on_root(comm, _svqb, gram, removed, factor, noise)
            vectors = combine(weights, vectors)
            if settled or (wide and _looks_orthogonal(basis, vectors, comm)):
                break
    return vectors, np.vstack([known, factor])
