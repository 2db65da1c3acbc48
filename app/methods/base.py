"""What the linear system of one frequency is given, whatever the method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...core.comm import Comm
from ...core.timers import Timers
from ...mom import Formulation
from ..case.case import Case
from ..progress import Progress
from .low_frequency import Sizes
from .selection import Decision


class Abandoned(Exception):
    """Raised on all ranks to stop in a solve that has nothing to save."""


@dataclass(frozen=True)
class Setting:
    """What every step at one frequency is given. It is the same on all ranks."""

    case: Case
    wavenumber: float
    formulation: Formulation
    unknowns: int
    double: bool  # the precision of this method
    delicate: bool  # whether rounding the matrix to single precision would show
    comm: Comm
    threads: int
    progress: Progress
    stop: Callable[[], bool]
    timers: Timers = field(default_factory=Timers)

    @property
    def dtype(self) -> type:
        return np.complex128 if self.double else np.complex64


def sizes_of(setting: Setting, decision: Decision | None) -> Sizes:
    """Collective."""
    sizes: Sizes = setting.comm.broadcast(
        Sizes.of(decision.basis, setting.formulation, setting.wavenumber, decision.body.radius)
        if decision
        else None
    )
    sizes.refuse_too_small()
    return sizes


def warn_of(setting: Setting, doubts: list[str]) -> None:
    for doubt in doubts if setting.comm.rank == 0 else ():
        setting.progress.warn(doubt)
