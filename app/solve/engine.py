"""What a sweep, a run and a forecast call for each frequency. It loads the numerical layers only then."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...core.comm import Comm
    from ...mesh import Surface
    from ...mesh.distributed.part import SurfacePart
    from ..case.case import Case
    from ..progress import Progress
    from ..results.solution import FrequencyResult
    from ..stopping import State, Watch


class Engine:
    """The real solver. Tests of folders, signals and job scripts pass a quicker one in its place."""

    def solve(
        self,
        case: Case,
        surface: Surface | SurfacePart | None,
        frequency: float,
        comm: Comm,
        progress: Progress,
        stop: Watch,
        state: State | None,
        reserve: Callable[[int], None],
    ) -> FrequencyResult | None:
        """As `solve_frequency`, or pass by pass if the case has an accuracy."""
        from .frequency import solve_frequency

        if case.accuracy:
            from .adaptive import Refiner

            whole: Any = surface
            return Refiner(case, frequency, comm, progress, stop, reserve).solve(whole, state)
        return solve_frequency(case, surface, frequency, comm, progress, stop, state, reserve)

    def predict(
        self, case: Case, frequency: float, ranks: int, surface: Surface | None, threads: int = 1
    ) -> dict[str, Any]:
        """As `selection.predict`."""
        from ..methods.selection import predict

        return predict(case, frequency, ranks, surface, threads)


ENGINE = Engine()
