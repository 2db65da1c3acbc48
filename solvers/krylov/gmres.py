"""Right-preconditioned block GMRES on distributed rows, judged by the true residual."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm, as_comm
from ...core.errors import InputError
from ..block_vectors import NonFiniteError, checked_block, column_norms
from .arnoldi import LONG_PASS, BlockOperator, Iteration, Options, Reducer, reduce_residual

# The first pass aims just under the tolerance, so that rounding seldom calls for a second. Later passes
# start without a Krylov space, and aim lower so as to be the last, unless convergence has been slow.
FIRST_TARGET, LATER_TARGET, SLOW_TARGET = 0.98, 0.5, 0.9
# One pass cannot cut a residual below about this many rounding errors.
RESIDUAL_FLOOR = 4
# A pass that leaves more than this of every unconverged column's residual is at the limit of precision.
STAGNANT = 0.8


@dataclass(frozen=True)
class Solution:
    """The outcome of an iterative solve. All but `x` is the same on every rank.

    - `x` [local_rows, m]: this rank's rows of the best iterate.
    - `residuals` [m]: the true |b - A x| / |b| of each column, and 0 for a zero column.
    - `converged`: whether all of them meet the tolerance.
    - `iterations`: the number of block steps.
    - `products`: applications of the operator, one per vector.
    - `history`: the worst estimated relative residual after each step.
    - `reason`: "converged", "max_iterations", "stagnated", or "stopped" by the monitor.
    """

    x: Array
    residuals: Array
    converged: bool
    iterations: int
    products: int
    history: Array
    reason: str


def check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, float | np.floating) and 0 < tolerance < 1):
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}")


class SolveState:
    """The best iterate so far, and its true residual. A pass is one solve for a correction to it."""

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

    def update_residuals(self, columns: Array) -> None:
        """Compute the true residual of these columns."""
        if len(columns):
            residual = self.rhs[:, columns] - self.iteration.product(self.x[:, columns])
            self.residual[:, columns], self.residuals[columns] = residual, self.relative(residual, columns)

    def guessed_columns(self) -> Array:
        """The columns that have a guess."""
        return np.flatnonzero(column_norms(self.x, self.iteration.comm))

    def unconverged_columns(self) -> Array:
        """The columns that the next pass must improve; none when the solve is over."""
        over = self.stagnated or self.iteration.stopped or self.iterations >= self.max_iterations
        return np.flatnonzero((self.residuals > self.tolerance) & (not over))

    def next_targets(self) -> Array:
        """The relative residual [m] at which the next pass aims."""
        self._passes += 1
        later = SLOW_TARGET if self.iterations > LONG_PASS else LATER_TARGET
        target = self.tolerance * (FIRST_TARGET if self._passes == 1 else later)
        return np.maximum(target, RESIDUAL_FLOOR * np.finfo(self.rhs.dtype).eps * self.residuals)

    def check_stagnation(self, before: Array) -> None:
        """Set `stagnated` if a pass that began with these residuals [m] improved no column enough."""
        helped = self.residuals <= np.maximum(STAGNANT * before, self.tolerance)
        self.stagnated = not helped[before > self.tolerance].any()

    def accept_better(self, columns: Array, x: Array) -> None:
        """Take new solutions for those of these columns whose true residual they lower."""
        residual = self.rhs[:, columns] - self.iteration.product(x)
        before, after = self.residuals.copy(), self.relative(residual, columns)
        better = after < before[columns]
        taken = columns[better]
        self.x[:, taken], self.residual[:, taken] = x[:, better], residual[:, better]
        self.residuals[taken] = after[better]
        self.check_stagnation(before)

    def solution(self) -> Solution:
        converged = bool((self.residuals <= self.tolerance).all())
        if converged or self.iteration.stopped:
            reason = "converged" if converged else "stopped"
        else:
            reason = "max_iterations" if self.iterations >= self.max_iterations else "stagnated"
        products, history = self.iteration.products, np.array(self.iteration.history)
        return Solution(self.x, self.residuals, converged, self.iterations, products, history, reason)


def solve_in_passes(state: SolveState, reduce: Reducer = reduce_residual) -> Solution:
    """Reduce the true residual of the unconverged columns, pass by pass, as far as it will go."""
    iteration = state.iteration
    state.update_residuals(state.guessed_columns())
    while len(columns := state.unconverged_columns()):
        mix, targets = np.diag(1 / state.norms[columns]), state.next_targets()[columns]
        steps = state.max_iterations - state.iterations
        change, taken = reduce(iteration, state.residual[:, columns], mix, targets, steps)
        state.iterations += taken
        state.accept_better(columns, state.x[:, columns] + change)
    return state.solution()


def gmres(
    apply: BlockOperator,
    rhs: Array,
    comm: Any = None,
    **options: Unpack[Options],
) -> Solution:
    """Solve A x = rhs [local_rows, m] by block GMRES, until |rhs - A x| <= tolerance |rhs| in every column.

    Each rank of the MPI communicator `comm` holds some of the rows; None is one rank. `apply` maps a
    C-ordered block [local_rows, any width] to one of the same shape and dtype, and leaves its argument
    unchanged. The work is in the precision of `rhs`. The options are:

    - `tolerance` (1e-3) and `max_iterations` (1000).
    - `precondition`: a right preconditioner, called as `apply` is.
    - `flexible`: allows a preconditioner that is not a fixed linear map, for twice the memory.
    - `guess` [local_rows, m]: the first iterate.
    - `memory_bytes` (2 GiB): the columns share one Krylov space, which restarts only when it takes this
      much on some rank.
    - `monitor(iteration, worst_residual)`: runs on every rank after each step. If it returns True on any, the
      present iterate is returned, and can come back as `guess`.

    A solve that does not converge says so in its `Solution`. NaN or infinity in a product raises
    `NonFiniteError`.
    """
    return solve_in_passes(SolveState(Iteration(apply, as_comm(comm), **options), rhs))


def gmres_steps(
    apply: BlockOperator,
    rhs: Array,
    steps: int,
    comm: Any = None,
    *,
    precondition: BlockOperator | None = None,
    tolerance: float = 0.0,
) -> Array:
    """A rough x [local_rows, m] from `steps` steps of block GMRES, or fewer if the estimated relative
    residual meets `tolerance`. The other arguments are those of `gmres`.

    It checks neither its input nor the true residual. As a preconditioner it needs `flexible=True`.
    """
    group: Comm = as_comm(comm)
    norms = column_norms(rhs, group)
    if not norms.any():
        return np.zeros_like(rhs)
    targets = np.full(len(norms), max(tolerance, RESIDUAL_FLOOR * float(np.finfo(rhs.dtype).eps)))
    iteration = Iteration(apply, group, precondition, memory_bytes=np.inf)
    mix = np.diag(1 / np.where(norms > 0, norms, 1))
    return np.ascontiguousarray(reduce_residual(iteration, rhs, mix, targets, steps)[0])
