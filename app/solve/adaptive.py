"""One frequency to the case's accuracy: solve, estimate, refine, and solve again."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core import wording
from ...core.comm import Comm
from ...core.errors import InputError, TooLargeError
from ...core.resources import return_freed_memory
from ...mesh import Surface
from ...mesh.curved.edge_cuts import Subdivision
from ...mom import Basis
from ...mom.adaptivity.elements import Elements
from ...mom.adaptivity.transfer import Transfer
from ..accuracy.estimator import Estimator
from ..accuracy.goal import Sketch
from ..accuracy.history import History
from ..accuracy.report import reported
from ..accuracy.start import first_elements
from ..case.case import Case
from ..progress import Progress
from ..results.solution import REFINEMENT, FrequencyResult
from ..stopping import Interrupted, State, Watch
from .frequency import solve_frequency
from .verdict import shortfall

# A refinement aims at this share of the accuracy, so as to be the last. One that cannot get there from so
# far off aims only at the second share of the present error.
AIM, FURTHEST = 0.5, 0.06
# A pass that leaves more than this share of the least error so far has stalled, and so many end the run.
STALLED, MOST_STALLS = 0.7, 3
MOST_PASSES = 12
# The next pass takes at least this many times as long as the last.
GROWTH = 1.3


class Obstacle(NamedTuple):
    """What stands in the way: the `kind` in summary.json, and `words` with the cure."""

    kind: str
    words: str

    @classmethod
    def of(cls, error: InputError, what: str) -> Obstacle:
        return cls("memory" if isinstance(error, TooLargeError) else "model", f"{what} was refused: {error}")


AS_GIVEN = (
    "the estimate holds for the faces of the mesh file as they are: it cannot see how far they lie from the "
    "body that they stand for"
)
TIME = Obstacle("time", "the time limit leaves no room for more; run again with --resume to go on")
NO_GAIN = Obstacle(
    "model",
    "refining no longer lowers the error, as happens at a sharp resonance, in a deep null or at the limits "
    "of the model; currents.vtu shows where it arises",
)


@dataclass
class Refiner:
    """The arguments are those of `solve_frequency`. All methods are collective."""

    case: Case
    frequency: float
    comm: Comm
    progress: Progress
    stop: Watch
    reserve: Callable[[int], None]

    def __post_init__(self) -> None:
        self._history, self._answered = History(), False
        # The rest is on rank 0: the present mesh, and the sketches of the one before.
        self._elements: Elements | None = None
        self._earlier: Callable[[Basis], dict[str, Sketch]] | None = None
        # The last solve with its entry among the passes, and the last that counts as an answer.
        self._solved: FrequencyResult | None = None
        self._entry: dict[str, Any] = {}
        self._best: FrequencyResult | None = None

    def solve(self, surface: Surface | None, state: State | None) -> FrequencyResult | None:
        state = self._begin(surface, dict(state or {}))
        while True:
            self._elements = self._elements and self._elements.integrated(
                self._history.more_digits(self.case)
            )
            started, estimator = time.perf_counter(), Estimator(self._elements, self._earlier)
            try:
                self._pass(estimator, state)
            except Interrupted as stopped:
                estimator.state = stopped.state or {}
            except InputError as error:
                if not self._answered:
                    raise
                return self._ended(Obstacle.of(error, "the next solve"))
            if estimator.state is not None:
                if self._answered and self.stop.is_late:
                    return self._ended(TIME)
                raise Interrupted(estimator.state | self._history.arrays)
            with self.comm.together():
                verdict = self._judge(estimator) if self.comm.rank == 0 else None
            (over, obstacle), self._history = self.comm.broadcast((verdict, self._history))
            if over:
                return self._ended(obstacle)
            if not self.stop.leaves(GROWTH * (time.perf_counter() - started)):
                return self._ended(TIME)
            state = {}
            del estimator
            return_freed_memory()

    def _begin(self, surface: Surface | None, state: State) -> State:
        """Rebuild the mesh that an earlier run had come to. Gives the state of its unfinished solve."""
        history = History.of(state)
        with self.comm.together():
            if surface is not None:
                first = self._elements = first_elements(self.case, surface, self.frequency)
                for refinement in history.refinements:
                    if not refinement.suits(self._elements):
                        self.progress.say("the refinement was saved for another mesh, so it starts again")
                        self._elements, history, state = first, History(), {}
                        break
                    self._elements = self._elements.refined(refinement)[0]
        self._history = self.comm.broadcast(history)
        if not all(part.is_generated for part in self.case.geometry):
            self.progress.say(AS_GIVEN)
        if self._history.passes:
            self.progress.say(
                f"resuming: {wording.counted(len(self._history.passes), 'pass', 'passes')} done"
            )
        return {name: value for name, value in state.items() if not name.startswith(REFINEMENT)}

    def _pass(self, estimator: Estimator, state: State) -> None:
        started, case, elements = time.perf_counter(), self._history.applied(self.case), self._elements
        posed = case, elements.surface if elements else None, self.frequency
        found = solve_frequency(*posed, self.comm, self.progress, self.stop, state, self.reserve, estimator)
        self._answered, self._solved = True, found
        if found and elements:
            seconds = time.perf_counter() - started - estimator.seconds
            self._entry = {
                "unknowns": found.summary["unknowns"],
                "estimated_error_db": estimator.estimate.error_db if estimator.estimate else None,
                "tolerance": case.solver.tolerance,
                "digits": case.mlfma.digits,
                "solve_seconds": seconds,
                "estimate_seconds": estimator.seconds,
            }
            passes = [*self._history.passes, self._entry]
            if found.converged or self._best is None:
                self._best = reported(found, self.case, elements.surface, estimator.estimate, passes)

    def _judge(self, estimator: Estimator) -> tuple[bool, Obstacle | None]:
        """Whether the run is over, and what stood in its way. If not, the mesh is refined. On rank 0."""
        history, estimate, accuracy = self._history, estimator.estimate, self.case.accuracy
        assert self._solved and self._elements and accuracy
        if not self._solved.converged:
            words = shortfall(self._solved, history.applied(self.case))
            return True, Obstacle("solver", f"a solve fell short, for {words}")
        if estimator.obstacle:
            return True, Obstacle.of(estimator.obstacle, "the solve that estimates the error")
        assert estimate and estimator.basis
        errors = [one["estimated_error_db"] for one in (*history.passes, self._entry)]
        parts = ", ".join(f"{name.replace('_', ' ')} {error:.2g}" for name, error in estimate.errors.items())
        self.progress.say(
            f"pass {len(errors)}: the error is about {estimate.error_db:.2g} dB"
            + f" ({parts})" * (len(estimate.errors) > 1)
            + f", for an accuracy of {accuracy:g} dB"
        )
        if estimate.error_db <= accuracy:
            return True, None
        stalls = np.array(errors[1:]) > STALLED * np.minimum.accumulate(errors)[:-1]
        if not np.isfinite(errors[-1]) or stalls.sum() >= MOST_STALLS or len(errors) >= MOST_PASSES:
            return True, NO_GAIN
        refinement = estimate.indicators.refinement(max(AIM * accuracy / estimate.error_db, FURTHEST))
        if not refinement.changes:
            return True, NO_GAIN
        history.passes.append(self._entry)
        history.refinements.append(refinement)
        history.tightenings += bool(stalls[-1:].any())
        self._elements, pieces = self._elements.refined(refinement)
        self._earlier = partial(_carried, estimator.basis, estimator.sketches, pieces)
        return False, None

    def _ended(self, obstacle: Obstacle | None) -> FrequencyResult | None:
        if not (best := self._best) or not obstacle:
            return best
        error = best.summary["estimated_error_db"]
        found = "is not known" if error is None else f"is about {error:.2g} dB"
        words = f"the error {found}, and the accuracy {self.case.accuracy:g} dB: {obstacle.words}"
        marks = {"converged": False, "accuracy": best.summary["accuracy"] | {"limit": obstacle.kind}}
        marks |= {"shortfall": words}
        extra = best.extra | (self._history.arrays if obstacle == TIME else {})
        return replace(best, summary=best.summary | marks, extra=extra)


def _carried(old: Basis, sketches: dict[str, Sketch], pieces: Subdivision, new: Basis) -> dict[str, Sketch]:
    transfer = Transfer(old, new, pieces)
    return {name: one._replace(x=transfer.prolonged(np.asarray(one.x))) for name, one in sketches.items()}
