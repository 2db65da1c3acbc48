"""Right-preconditioned block GMRES on distributed rows, judged by the true residual."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm, as_comm
from ...core.errors import InputError
from ..block_vectors import NonFiniteError, checked_block, column_norms
from .arnoldi import LONG_PASS, Iteration, Operator, Options, Reducer, reduce_residual

# The first pass aims just under the tolerance, so that rounding seldom calls for a second. Later passes
# start without a Krylov space, and aim lower so as to be the last, unless convergence has been slow.
FIRST_AIM, LATER_AIM, SLOW_AIM = 0.98, 0.5, 0.9
# One pass cannot cut a residual below about this many rounding errors.
DEEPEST_CUT = 4
# A pass that leaves more than this of every open column's true residual has met the limit of precision.
STAGNANT = 0.8


@dataclass(frozen=True)
class Solution:
    """The outcome of an iterative solve. All but `x` is the same on every rank."""

    x: Array  # [local_rows, m]
    residuals: Array  # [m]: the true |b - A x| / |b|, and 0 for a zero column
    converged: bool
    iterations: int
    products: int  # applications of the operator, one per vector
    history: Array  # the worst estimated relative residual after each step
    reason: str  # "converged", "max_iterations", "stagnated", or "stopped" by the monitor


def check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, float | np.floating) and 0 < tolerance < 1):
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}")


class Progress:
    """The best solution so far, and its true residual."""

    def __init__(self, iteration: Iteration, rhs: Any) -> None:
        guess, tolerance, max_iterations = iteration.guess, iteration.tolerance, iteration.max_iterations
        check_tolerance(tolerance)
        if not isinstance(max_iterations, int | np.integer) or max_iterations < 0:
            raise InputError(f"max_iterations must be a whole number, 0 or more, not {max_iterations!r}")
        if not iteration.memory_bytes > 0:
            raise InputError(f"memory_bytes must be positive, not {iteration.memory_bytes!r}")
        comm = iteration.comm
        self.iteration, self.tolerance, self.max_iterations = iteration, tolerance, int(max_iterations)
        self.rhs = checked_block(rhs, comm, "the right-hand side")
        norms = column_norms(self.rhs, comm)
        self.norms = np.where(norms > 0, norms, 1)
        self.x = np.zeros_like(self.rhs)
        self.residual = self.rhs.copy()
        self.residuals = norms / self.norms
        self.iterations = 0
        self.stagnated = False
        self._passes = 0
        if guess is not None:
            guess = checked_block(guess, comm, "the guess")
            if comm.max(int(guess.shape != self.rhs.shape)):
                raise InputError("the guess must have the shape of the right-hand side, on every rank")
            np.copyto(self.x, guess, where=norms > 0)

    def relative(self, residual: Array, columns: Any = slice(None)) -> Array:
        norms = column_norms(residual, self.iteration.comm) / self.norms[columns]
        if not np.isfinite(norms).all():
            raise NonFiniteError("the operator or its preconditioner returned NaN or infinity")
        return norms

    def measure(self, columns: Array) -> None:
        """Compute the true residual of these columns."""
        if len(columns):
            residual = self.rhs[:, columns] - self.iteration.product(self.x[:, columns])
            self.residual[:, columns], self.residuals[columns] = residual, self.relative(residual, columns)

    def started(self) -> Array:
        """The columns that have a guess."""
        return np.flatnonzero(column_norms(self.x, self.iteration.comm))

    def open_columns(self) -> Array:
        """The columns that the next pass must improve; none when the solve is over."""
        over = self.stagnated or self.iteration.stopped or self.iterations >= self.max_iterations
        return np.flatnonzero((self.residuals > self.tolerance) & (not over))

    def next_targets(self) -> Array:
        """The relative residual [m] at which the next pass aims."""
        self._passes += 1
        later = SLOW_AIM if self.iterations > LONG_PASS else LATER_AIM
        aim = self.tolerance * (FIRST_AIM if self._passes == 1 else later)
        return np.maximum(aim, DEEPEST_CUT * np.finfo(self.rhs.dtype).eps * self.residuals)

    def judge(self, before: Array) -> None:
        """Note whether a pass that began with these residuals [m] was in vain."""
        helped = self.residuals <= np.maximum(STAGNANT * before, self.tolerance)
        self.stagnated = not helped[before > self.tolerance].any()

    def offer(self, columns: Array, x: Array) -> None:
        """Take new solutions for those of these columns whose true residual they lower."""
        residual = self.rhs[:, columns] - self.iteration.product(x)
        before, after = self.residuals.copy(), self.relative(residual, columns)
        better = after < before[columns]
        taken = columns[better]
        self.x[:, taken], self.residual[:, taken] = x[:, better], residual[:, better]
        self.residuals[taken] = after[better]
        self.judge(before)

    def solution(self) -> Solution:
        converged = bool((self.residuals <= self.tolerance).all())
        if converged or self.iteration.stopped:
            reason = "converged" if converged else "stopped"
        else:
            reason = "max_iterations" if self.iterations >= self.max_iterations else "stagnated"
        products, history = self.iteration.products, np.array(self.iteration.history)
        return Solution(self.x, self.residuals, converged, self.iterations, products, history, reason)


def improve(progress: Progress, reduce: Reducer = reduce_residual) -> Solution:
    """Reduce the true residual of the open columns, pass by pass, as far as it will go."""
    iteration = progress.iteration
    progress.measure(progress.started())
    while len(columns := progress.open_columns()):
        mix, targets = np.diag(1 / progress.norms[columns]), progress.next_targets()[columns]
        steps = progress.max_iterations - progress.iterations
        change, taken = reduce(iteration, progress.residual[:, columns], mix, targets, steps)
        progress.iterations += taken
        progress.offer(columns, progress.x[:, columns] + change)
    return progress.solution()


def gmres(
    apply: Operator,
    rhs: Array,
    comm: Any = None,
    **options: Unpack[Options],
) -> Solution:
    """Solve A x = rhs [local_rows, m] until |rhs - A x| <= tolerance |rhs| in every column.

    `apply` and `precondition` map a C-ordered block [local_rows, any width] to one of the same shape and
    dtype, and leave their argument unchanged. `flexible` allows a preconditioner that is not a fixed
    linear map, for twice the memory. The columns share one Krylov space, which restarts only when it
    fills `memory_bytes` on some rank. `monitor(iteration, worst_residual)` runs on every rank after each
    step; if it returns True on any, the present iterate is returned, and can come back as `guess`.
    """
    return improve(Progress(Iteration(apply, as_comm(comm), **options), rhs))


def gmres_steps(
    apply: Operator,
    rhs: Array,
    steps: int,
    comm: Any = None,
    *,
    precondition: Operator | None = None,
    tolerance: float = 0.0,
) -> Array:
    """A rough x from `steps` steps of block GMRES, or fewer if the estimated residual meets `tolerance`.

    It checks neither its input nor the true residual. As a preconditioner it needs `flexible=True`.
    """
    group: Comm = as_comm(comm)
    norms = column_norms(rhs, group)
    if not norms.any():
        return np.zeros_like(rhs)
    targets = np.full(len(norms), max(tolerance, DEEPEST_CUT * float(np.finfo(rhs.dtype).eps)))
    iteration = Iteration(apply, group, precondition, memory_bytes=np.inf)
    mix = np.diag(1 / np.where(norms > 0, norms, 1))
    return np.ascontiguousarray(reduce_residual(iteration, rhs, mix, targets, steps)[0])
