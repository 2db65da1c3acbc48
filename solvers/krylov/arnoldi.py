"""The block Arnoldi process: one Krylov space, grown until its estimate of the residual is small."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import sqrt
from typing import TypedDict

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ..block_vectors import column_norms, combine, computed_on_root, orthonormalize, recombine, transposed
from ..threads import in_slices
from .hessenberg import HessenbergQR

BlockOperator = Callable[[Array], Array]
Monitor = Callable[[int, float], bool | None]

DEFAULT_MEMORY_BYTES = 2 * 2**30
# A step needs this many blocks of work space beside the basis.
WORK_BLOCKS = 5
# However little memory is allowed, the basis holds this many blocks: fewer would hardly converge.
FEWEST_BLOCKS = 6
# A restart keeps this part of the searched vectors.
KEPT_AT_RESTART = 1 / 3
# Beyond this many vectors, the Schur form that picks what to keep costs more than it saves.
LARGEST_DEFLATED_RESTART = 2000
# A whole restart cycle that leaves this much of the residual has stalled.
STALLED = 0.999
# After this many steps a pass is long. Rounding opens a gap between its true and estimated residuals, and a
# second pass would have to build the Krylov space again. So each further step lowers the target by
# MARGIN_PER_STEP, up to LARGEST_MARGIN in all.
LONG_PASS, MARGIN_PER_STEP, LARGEST_MARGIN = 50, 0.001, 0.15


class Options(TypedDict, total=False):
    """The keywords of every iterative solver. `Iteration` has their defaults, and `gmres` their meaning."""

    precondition: BlockOperator | None
    flexible: bool
    tolerance: float
    max_iterations: int
    guess: Array | None
    memory_bytes: float
    monitor: Monitor | None


@dataclass
class Iteration:
    """An operator with its `Options`, and the count of the work done with them."""

    apply: BlockOperator
    comm: Comm
    precondition: BlockOperator | None = None
    flexible: bool = False
    tolerance: float = 1e-3
    max_iterations: int = 1000
    guess: Array | None = None
    memory_bytes: float = DEFAULT_MEMORY_BYTES
    monitor: Monitor | None = None
    products: int = field(default=0, init=False)
    history: list[float] = field(default_factory=list, init=False)
    stopped: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self.flexible = self.flexible and self.precondition is not None

    def product(self, block: Array) -> Array:
        self.products += block.shape[1]
        return _called(self.apply, block, "the operator")

    def preconditioned(self, block: Array) -> Array:
        if self.precondition is None:
            return block
        return _called(self.precondition, block, "the preconditioner")

    def record(self, worst: float) -> None:
        self.history.append(worst)
        if self.monitor is not None:
            # A signal may reach one rank only.
            self.stopped |= bool(self.comm.max(int(bool(self.monitor(len(self.history), worst)))))

    def capacity(self, block: Array, width: int) -> int:
        """How many vectors like those of `block` fit in memory, with the small matrices that they bring."""
        vector = self.comm.max(len(block)) * block.itemsize
        free = max(min(self.memory_bytes, 2.0**60) - WORK_BLOCKS * width * vector, 0)
        each = vector * (2 if self.flexible else 1)
        # s vectors take s × each bytes, and their least-squares problem 16 s² more.
        return int((sqrt(each**2 + 64 * free) - each) / 32)


Reducer = Callable[[Iteration, Array, Array, Array, int], tuple[Array, int]]


def _called(function: BlockOperator, block: Array, name: str) -> Array:
    result = np.asarray(function(np.ascontiguousarray(block)))
    if result.shape != block.shape:
        raise InputError(f"{name} turned a block of shape {block.shape} into one of shape {result.shape}")
    return result.astype(block.dtype, copy=False)


class _KrylovSpace:
    """The basis, and under flexible GMRES the preconditioned vectors too.

    Storage is reserved once, and the system commits its pages only as vectors are written.
    """

    def __init__(self, iteration: Iteration, block: Array, steps: int) -> None:
        self.iteration = iteration
        rows, width = block.shape
        needed = min((steps + 1) * width, iteration.comm.sum(rows) + 2 * width)
        self.capacity = min(max(iteration.capacity(block, width), FEWEST_BLOCKS * width), needed)
        while True:
            try:
                with iteration.comm.together():
                    self.basis = np.empty((self.capacity, rows), block.dtype)
                    self.preconditioned = np.empty_like(self.basis) if iteration.flexible else self.basis
                return
            except MemoryError:
                if self.capacity < 2 * FEWEST_BLOCKS * width:
                    raise
                self.capacity //= 2

    def begin(self, block: Array) -> HessenbergQR:
        norms = column_norms(block, self.iteration.comm)
        vectors = transposed(block)
        vectors /= np.where(norms > 0, norms, 1)[:, None]
        front, start = orthonormalize(self.basis[:0], vectors, self.iteration.comm)
        self.basis[: len(front)] = front
        return HessenbergQR(start * norms)

    def step(self, hessenberg: HessenbergQR, rotation: Array, width: int) -> None:
        first, size = hessenberg.searched, hessenberg.size
        recombine(self.basis[first:size], rotation)
        block = self.iteration.preconditioned(transposed(self.basis[first : first + width]))
        if self.iteration.flexible:
            self.preconditioned[first : first + width] = block.T
        vectors = transposed(self.iteration.product(block))
        del block
        new, columns = orthonormalize(self.basis[:size], vectors, self.iteration.comm, size - first + width)
        added = self.basis[size : size + len(new)]
        in_slices(lambda rows: np.copyto(added[:, rows], new[:, rows]), new.shape[1], len(new))
        hessenberg.extend(rotation, columns)

    def combination(self, hessenberg: HessenbergQR) -> Array:
        return combine(hessenberg.solve(), self.preconditioned[: hessenberg.searched]).T

    def restart(self, hessenberg: HessenbergQR) -> HessenbergQR:
        searched = hessenberg.searched
        count = int(KEPT_AT_RESTART * searched) if searched <= LARGEST_DEFLATED_RESTART else 0
        weights = computed_on_root(self.iteration.comm, hessenberg.harmonic_ritz_basis, count)
        if self.iteration.flexible:
            recombine(self.preconditioned, weights[:searched, :count])
        recombine(self.basis, weights)
        return hessenberg.restricted(weights)


def _next_step(
    hessenberg: HessenbergQR, mix: Array, targets: Array
) -> tuple[Array, tuple[Array, int] | None]:
    """The estimated residual of each column, and the next step if any column is above its target."""
    residual = hessenberg.residual @ mix
    norms = np.linalg.norm(residual, axis=0)
    above = norms > targets
    return norms, hessenberg.select_directions(residual[:, above] / targets[above]) if above.any() else None


def reduce_residual(
    iteration: Iteration, block: Array, mix: Array, targets: Array, steps: int
) -> tuple[Array, int]:
    """An x [local_rows, r] for which each column of (block - A x) @ mix is estimated within its target,
    and the number of steps taken.

    `mix` [r, m] gives the columns that matter, as relative residuals, in terms of those solved for.
    It returns sooner after `steps` steps, when restarts stall, or when the monitor asks.
    """
    comm, begun = iteration.comm, len(iteration.history)
    space = _KrylovSpace(iteration, block, steps)
    hessenberg = space.begin(block)
    total = np.zeros_like(block)
    norms, next_step = computed_on_root(comm, _next_step, hessenberg, mix, targets)
    at_restart = np.inf
    lowered = targets
    for step in range(steps):
        if next_step is None or iteration.stopped:
            break
        if hessenberg.size + next_step[1] > space.capacity:
            left = float(np.linalg.norm(norms / targets))
            if left > STALLED * at_restart:
                break
            at_restart = left
            total += space.combination(hessenberg)
            hessenberg = space.restart(hessenberg)
            norms, next_step = computed_on_root(comm, _next_step, hessenberg, mix, lowered)
            if next_step is None:
                break
        space.step(hessenberg, *next_step)
        lowered = targets * (1 - min(max(step - LONG_PASS, 0) * MARGIN_PER_STEP, LARGEST_MARGIN))
        norms, next_step = computed_on_root(comm, _next_step, hessenberg, mix, lowered)
        iteration.record(float(norms.max()))
    total += space.combination(hessenberg)
    return total if iteration.flexible else iteration.preconditioned(total), len(iteration.history) - begun
