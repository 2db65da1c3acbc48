"""The passes of a solve to an accuracy: what each found and did, as a checkpoint and a result keep that."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...mom.adaptivity.elements import Refinement
from ..case.case import Case
from ..results.solution import REFINEMENT
from ..stopping import State

# The tolerance for each dB of the accuracy, and the finest accuracy for each number of digits from three.
TOLERANCE_PER_DB, FINEST_BY_DIGITS = 0.01, (0.07, 0.007)
LEAST_TOLERANCE, MOST_DIGITS = 1e-7, 5
# The integrals of patches suit this accuracy as they are.
USUAL_INTEGRALS_DB, MOST_MORE_DIGITS = 0.3, 3.0


@dataclass
class History:
    """Each of the `passes` is an entry of summary.json, and was followed by one of the `refinements`. Those
    rebuild the mesh from the case's own. The solver has been made ten times as exact so many times."""

    passes: list[dict[str, Any]] = field(default_factory=list)
    refinements: list[Refinement] = field(default_factory=list)
    tightenings: int = 0

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> History:
        if f"{REFINEMENT}record" not in arrays:
            return cls()
        passes, tightenings = json.loads(np.asarray(arrays[f"{REFINEMENT}record"], np.uint8).tobytes())
        refinements = [
            Refinement(*(arrays[f"{REFINEMENT}{number}/{name}"] for name in Refinement._fields))
            for number in range(len(passes))
        ]
        return cls(passes, refinements, tightenings)

    @property
    def arrays(self) -> State:
        record = json.dumps([self.passes[: len(self.refinements)], self.tightenings]).encode()
        return {f"{REFINEMENT}record": np.frombuffer(record, np.uint8)} | {
            f"{REFINEMENT}{number}/{name}": array
            for number, one in enumerate(self.refinements)
            for name, array in one._asdict().items()
        }

    def _aim(self, case: Case) -> float:
        assert case.accuracy is not None
        return float(case.accuracy / 10**self.tightenings)

    def more_digits(self, case: Case) -> float:
        """For the integrals of patches."""
        return float(np.clip(np.log10(USUAL_INTEGRALS_DB / self._aim(case)), 0, MOST_MORE_DIGITS))

    def applied(self, case: Case) -> Case:
        """With the tolerance and the digits that its accuracy needs, unless its own are tighter."""
        accuracy = self._aim(case)
        tolerance = min(case.solver.tolerance, max(TOLERANCE_PER_DB * accuracy, LEAST_TOLERANCE))
        digits = max(case.mlfma.digits, 3 + sum(accuracy < one for one in FINEST_BY_DIGITS))
        return case.replace(solver={"tolerance": tolerance}, mlfma={"digits": min(digits, MOST_DIGITS)})
