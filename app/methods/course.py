"""How "auto" changes its mind about one frequency, and what a checkpoint keeps of that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..case.case import Case
from ..stopping import State


class Way(NamedTuple):
    """The keys of [solver] that "auto" may set. A direct method has no preconditioner."""

    method: str
    preconditioner: str = ""

    def applied(self, case: Case) -> Case:
        if self.preconditioner in ("", case.solver.preconditioner):
            return case
        return case.replace(solver={"preconditioner": self.preconditioner})

    def remark(self, case: Case) -> str:
        """What a reason begins with, if the preconditioner is not the case's own."""
        return "" if self.applied(case) is case else f'with the preconditioner "{self.preconditioner}", '


class Fallback(NamedTuple):
    """Another way that fits in memory. It is expected to take `seconds`, and this `share` of the time that
    the present iteration takes from its first step to its last."""

    way: Way
    seconds: float
    share: float = 0.0


class Change(Exception):
    """Raised on all ranks to begin the frequency again in another `way`. If the present one is `hopeless`,
    it is never taken again. With `double`, all from then on is in double precision."""

    def __init__(self, way: Way, reason: str, hopeless: bool = False, double: bool = False) -> None:
        super().__init__(reason)
        self.way, self.hopeless, self.double = way, hopeless, double


@dataclass(frozen=True)
class Course:
    """The way that is `taken` for this `reason`, whatever the forecasts say, and the `hopeless` ones. It is
    `double` once single precision has stalled."""

    taken: Way | None = None
    reason: str = ""
    hopeless: tuple[Way, ...] = ()
    double: bool = False

    @classmethod
    def of(cls, state: State) -> Course:
        """Takes its entry out of the state."""
        ways = [Way(*way) for way in state.pop("course", np.empty(0)).tolist()]
        double = bool(state.pop("double", False))
        return cls(ways[0], "as before the stop", tuple(ways[1:]), double) if ways else cls()

    def applied(self, case: Case) -> Case:
        case = self.taken.applied(case) if self.taken else case
        return case.replace(solver={"precision": "double"}) if self.double else case

    def state(self) -> State:
        ways = {"course": np.array([self.taken, *self.hopeless])} if self.taken else {}
        return ways | ({"double": np.array(True)} if self.double else {})

    def changed(self, left: Way, change: Change) -> Course:
        hopeless = self.hopeless + (left,) * change.hopeless
        return Course(change.way, str(change), hopeless, self.double or change.double)
