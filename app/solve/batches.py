"""The one loop that solves sources batch by batch, stops when it is told to, and resumes."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...core.resources import job_memory_bytes
from ...solvers import Factors, Solution
from ..accuracy.goal import Goal
from ..excitations.base import Analysis, Workspace
from ..methods.base import Abandoned, Method
from ..methods.cost import krylov_limit
from ..pieces import Piece, read_rows
from ..stopping import Interrupted, State

# The columns of a batch, with their copies in the solver, may take this share of the free memory.
BATCH_SHARE, COPIES = 0.25, 4
# The arrays of `Factors`, under the names that a checkpoint gives them.
_FACTORS = ("gather", "mix", "lost")


def solve_in_batches(analysis: Analysis, method: Method, goal: Goal | None = None) -> None:
    """Solve and record all the sources that are not yet done, or raise `Interrupted`. A `goal` may know a
    guess for each batch, and is given its solutions. Collective."""
    space, job = analysis.space, method.job
    done = space.comm.broadcast(analysis.done())
    while done < len(analysis.sources):
        if job.stop():
            raise Interrupted(space.kept)
        batch, guess, factors = _resumed(analysis, done) or (_next_batch(analysis, method, done), None, None)
        with job.timers("excitation"):
            rhs, factors = analysis.right_hand_sides(batch, factors)
        guess = goal.guess(batch, factors) if goal and guess is None else guess
        if not method.direct:
            job.reserve(
                rhs.nbytes + sum(one.values.nbytes for one in space.kept.values() if isinstance(one, Piece))
            )
        try:
            solution = method.solve(rhs, guess, factors)
        except Abandoned:
            raise Interrupted(space.kept) from None
        del rhs, guess
        _count(space, solution)
        if solution.reason == "stopped":
            raise Interrupted(space.kept | _unfinished(analysis, batch, solution.x, factors))
        with job.timers("fields"):
            analysis.record(batch, solution.x, factors)
        if goal:
            goal.take(batch, solution.x, factors)
        space.kept[f"{analysis.prefix}done"] = np.array(done := batch.stop)
        del solution


def _next_batch(analysis: Analysis, method: Method, done: int) -> slice:
    space = analysis.space
    room = BATCH_SHARE * job_memory_bytes(space.comm)
    if space.operator is not None:
        room = min(room, krylov_limit(space.unknowns, 8))
    most_columns = room / (COPIES * space.unknowns * np.dtype(space.dtype).itemsize)
    return slice(done, done + analysis.batch_size(done, min(most_columns, method.batch_columns)))


def _count(space: Workspace, solution: Solution) -> None:
    """A batch that was stopped and resumed counts the iterations of both goes."""
    kept = space.kept
    iterations = solution.iterations + int(kept.pop("iterations_so_far", 0))
    kept["iterations"] = np.array(max(iterations, int(kept.get("iterations", 0))))
    kept["products"] = np.array(solution.products + int(kept.get("products", 0)))
    space.append("history", solution.history)
    if solution.reason == "stopped":
        kept["iterations_so_far"] = np.array(iterations)
    else:
        space.append("residuals", solution.residuals)
        space.append("converged", np.array([solution.converged]))


def _unfinished(analysis: Analysis, batch: slice, x: Array, factors: Factors | None) -> State:
    """What a checkpoint holds of a batch that was stopped."""
    guess = Piece.of_rows(analysis.space.unknowns, analysis.space.functions, x)
    saved = {"guess": guess, "guess_waves": np.array(batch.stop - batch.start)}
    saved |= {name: getattr(factors, name) for name in _FACTORS if factors}
    return {analysis.prefix + name: array for name, array in saved.items()}


def _resumed(analysis: Analysis, done: int) -> tuple[slice, Array, Factors | None] | None:
    """The unfinished batch of a checkpoint, if there is one that this method can go on with."""
    space, prefix = analysis.space, analysis.prefix
    names = ("guess", "guess_waves", *_FACTORS)
    saved = {name: space.kept.pop(prefix + name) for name in names if prefix + name in space.kept}
    guess = saved.pop("guess", None)
    count = 0 if guess is None else int(saved.pop("guess_waves", guess.shape[1] // analysis.width))
    count, factors = space.comm.broadcast((count, Factors(**saved) if count and saved else None))
    batch = slice(done, done + count)
    if not done < batch.stop <= len(analysis.sources) or bool(factors) != analysis.compresses(batch):
        return None
    return batch, read_rows(guess, space.functions, space.dtype, space.comm), factors
