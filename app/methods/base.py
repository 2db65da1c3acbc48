"""What every method gives, and what it is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.resources import return_freed_memory
from ...core.timers import Timers
from ...mlfma.near.matrix import NearShare
from ...mlfma.operator import AirTree
from ...mom import Basis, PlaneWaves
from ...solvers import Factors, Solution
from ..excitations.base import Workspace
from ..progress import Progress
from ..stopping import State
from .cost import Estimate
from .course import Fallback, Way
from .problem import Problem


class Abandoned(Exception):
    """Raised on all ranks to stop in a solve that has no iterate to give."""


@dataclass(frozen=True)
class Job:
    """The ranks that solve one frequency. `stop()` is collective, and says whether to stop.
    `reserve(bytes)` is too, and has it allow for the time that this rank will take to save so much.
    `fallbacks` are what a method may give way to, the quickest first. It is `roomy` if twice its memory is
    free."""

    comm: Comm
    progress: Progress
    stop: Callable[[], bool]
    timers: Timers
    reserve: Callable[[int], None] = lambda size: None
    fallbacks: tuple[Fallback, ...] = ()
    roomy: bool = False


class Method(ABC):
    """One way to hold and solve the linear system of a frequency.

    `name` is its key in `METHODS`, and `title` names it in messages. A `direct` method factors the matrix,
    so that more right-hand sides cost little and the equation need not iterate well. `remedy` is what a user
    may change if it does not fit in memory. One that `takes_parts` can be built from a basis that is spread
    over the ranks; for the others it is gathered.

    `build` sets `functions`, the numbers of this rank's unknowns in the mesh's order; their `basis`; and the
    tree as `operator`, if plane waves may go through one. Right-hand sides have the `dtype`,
    and come at most `batch_columns` at a time.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    direct: ClassVar[bool] = False
    takes_parts: ClassVar[bool] = False
    remedy: ClassVar[str] = 'solver.method = "mlfma"'
    functions: Array
    basis: Basis
    operator: AirTree | None = None
    batch_columns: float = float("inf")

    def __init__(self, problem: Problem, estimate: Estimate, job: Job) -> None:
        self.problem, self.plan, self.job = problem, estimate.plan, job
        self.arithmetic, self.dtype = estimate.arithmetic, estimate.arithmetic.dtype

    @classmethod
    @abstractmethod
    def estimate(cls, problem: Problem) -> Estimate:
        """The time, the memory and the arithmetic. It fills nothing, and runs on one process; but on all, if
        the problem has a `part`."""

    @classmethod
    def preferred(cls, problem: Problem, estimate: Estimate) -> str | None:
        """A reason for "auto" to take this method, where it fits, without asking the later ones."""
        return None

    @classmethod
    def favoured(cls, problem: Problem, estimate: Estimate, quickest: float) -> str | None:
        """A reason for "auto" to take this method, or a quicker one that is as `direct`, where it fits,
        though another takes `quickest` seconds."""
        return None

    @classmethod
    def leaner(cls, problem: Problem, estimate: Estimate) -> Problem | None:
        """The problem with other settings that "auto" may take where the `estimate` does not fit."""
        return None

    @classmethod
    def spare_bytes(cls, problem: Problem, estimate: Estimate, free: float) -> float:
        """What each rank takes beyond its need, to be quicker, if all together have so much `free`."""
        return 0.0

    @classmethod
    def variants(cls, problem: Problem, estimate: Estimate) -> list[tuple[Fallback, Array]]:
        """Other settings of this method to fall back on, each with the peak bytes of each rank."""
        return []

    @classmethod
    def way(cls, problem: Problem) -> Way:
        return Way(cls.name, "" if cls.direct else problem.case.solver.preconditioner)

    @abstractmethod
    def build(self) -> None:
        """Share out the unknowns, and make ready to solve. Collective."""

    @abstractmethod
    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        """For rhs [own unknowns, columns], any number of times. Only a method with an `operator` is given
        `factors`, and `rhs` and the solution then hold the compressed columns. Collective."""

    def solve_roughly(self, rhs: Array) -> Array:
        """To about a digit and a half, after the first solve. It counts in no summary. Collective."""
        return self.solve(rhs).x

    def workspace(self, kept: State, spread: bool = False) -> Workspace:
        """For the analyses, once it is built."""
        problem, job, balanced = self.problem, self.job, bool(self.arithmetic.split)
        return Workspace(
            problem.case,
            problem.frequency,
            problem.regime.body,
            problem.unknowns,
            self.direct,
            self.functions,
            PlaneWaves(self.basis, problem.formulation, problem.wavenumber, problem.threads, balanced),
            self.dtype,
            self.operator,
            job.comm,
            job.progress,
            kept,
            spread,
        )

    def unsaved(self) -> State:
        """What a checkpoint should gain of its own work when the run stops, with a `Piece` on every rank
        for each distributed array."""
        return {}

    def resume(self, kept: State) -> None:  # noqa: B027
        """Before the first solve, take up that work from the state on rank 0. Collective."""

    def summary(self) -> dict[str, Any]:
        """Its entries in summary.json, after the last solve. Collective."""
        return self.arithmetic.summary()

    def free(self) -> None:  # noqa: B027
        """Give back what garbage collection would not, such as communicators. Collective."""

    def _adopt(self, share: NearShare, order: Array | None) -> None:
        """Take the unknowns of this share, where rank 0 has the `order` of all. Collective."""
        bounds, comm = share.bounds, self.job.comm
        self.functions = comm.scatter(
            None if order is None else lambda r: order[bounds[r] : bounds[r + 1]].copy()
        )
        self.basis = share.basis.take(np.arange(len(self.functions)))

    def drop_whole(self) -> None:
        """Let go of the whole basis and the plan, and of the memory that the work so far has freed."""
        self.problem, self.plan = replace(self.problem, basis=None, part=None), None
        return_freed_memory()

    def warn(self, doubts: list[str]) -> None:
        for doubt in doubts if self.job.comm.rank == 0 else ():
            self.job.progress.warn(doubt)
