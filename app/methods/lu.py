"""The linear system as the LU holds and solves it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array, even_bounds
from ...mlfma.plan import Grouping
from ...mom import Basis, matrix_entries
from ...mom.basis import has_patches
from ...mom.low_frequency.regime import for_plane_waves, vector_potential
from ...solvers import Factors, Solution, solve_dense
from ...solvers.lu.calu import DEFAULT_FAN_IN
from .base import Abandoned, Setting, sizes_of, warn_of
from .cost import SINGLE_EDGE_LU
from .low_frequency import LoopChange
from .selection import Decision

_LU_STAGES = {"fill": "filling the matrix", "factor": "factoring", "solve": "solving"}


class Direct:
    """The block-cyclic LU. Every rank has the whole basis, which is small beside its share of the matrix.

    `functions` are the numbers, in the mesh's order, of this rank's unknowns, and `basis` is theirs.
    Where loops are kept apart from charges, it factors the matrix in a basis of loops.
    """

    operator = None

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        comm = setting.comm
        self.setting, self.details = setting, dict[str, Any]()
        sizes = sizes_of(setting, decision)
        self._delicate = setting.delicate or sizes.split or sizes.element < SINGLE_EDGE_LU
        self.dtype = np.complex128 if self._delicate else np.complex64
        whole, order = comm.broadcast(
            (decision.basis, Grouping.of(decision.basis).order) if decision else None
        )
        self._whole: Basis = whole.take(order)
        self.functions = order[slice(*even_bounds(len(order), comm.size)[comm.rank : comm.rank + 2])]
        self.basis: Basis = whole.take(self.functions)
        self._stage, self._dear = "", has_patches(whole)
        self._change = LoopChange.of(self._whole, setting.wavenumber, comm) if sizes.split else None
        if sizes.split:
            self.basis, self._vector = for_plane_waves(self.basis), vector_potential(self._whole)
        else:
            warn_of(setting, sizes.doubts(np.complex128, iterative=False))

    def _tile(self, basis: Basis, dtype: type, rows: Array, columns: Array) -> Array:
        setting = self.setting
        return matrix_entries(
            basis, setting.formulation, setting.wavenumber, rows, columns, dtype, setting.threads
        )

    def _entries(self, rows: Array, columns: Array, dtype: type) -> Array:
        """Patches' integrals have far fewer digits than single precision, so they use it where an
        iterative solve would."""
        if self._change:
            whole, vector = (partial(self._tile, one, np.complex128) for one in (self._whole, self._vector))
            return self._change.loops.entries(whole, vector, rows, columns)
        return self._tile(
            self._whole, np.complex64 if self._dear and not self._delicate else dtype, rows, columns
        )

    def _pause(self) -> None:
        if self.setting.stop():
            raise Abandoned

    def _report(self, stage: str, fraction: float) -> None:
        if stage != self._stage:
            self._stage = stage
            self.setting.progress.stage(_LU_STAGES[stage])
        self.setting.progress.step(fraction, 1)

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        setting, asked, change = self.setting, self.setting.case, self._change
        double = setting.double or (change is not None and asked.solver.precision == "auto")
        found = solve_dense(
            self._entries,
            setting.unknowns,
            change.tested(rhs) if change else rhs,
            setting.comm,
            symmetric=setting.formulation.symmetric,
            dear=self._dear,
            precision="double" if double else asked.solver.precision,
            tolerance=asked.solver.tolerance,
            grid=asked.lu.grid,
            block=asked.lu.block,
            fan_in=asked.lu.fan_in or DEFAULT_FAN_IN,
            progress=self._report,
            pause=self._pause,
        )
        for stage, seconds in found.seconds.items():
            setting.timers.seconds[stage] += seconds
        lu = {"condition": float(found.condition), "refinements": found.refinements}
        self.details = {"precision": found.precision, "lu": lu} | (
            {"low_frequency": "loops"} if change else {}
        )
        reason = "converged" if found.converged else "stagnated"
        x = change.expanded(found.x) if change else found.x
        return Solution(x, found.residuals, found.converged, 0, 0, np.empty(0), reason)

    def summary(self) -> dict[str, Any]:
        return self.details
