"""The voltages of [[port]], and the currents and the radiation that they give."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.constants import VACUUM_IMPEDANCE
from ...mom import DeltaGaps, angle_grid, frames
from ...solvers import Factors
from ..case.case import Case
from ..results.pattern import sphere_angles
from ..stopping import State
from .base import Columns, Solved, SpreadAnalysis, SpreadSolved, Workspace

# The currents on wires are kept at these fractions of each segment.
WIRE_STEPS = np.linspace(0, 1, 5)


class DrivenPorts(SpreadAnalysis):
    """For S-parameters each port is a source of 1 V, and the driven solution is their sum, weighted by
    the `shares`. Otherwise all the ports together are one source."""

    prefix = "port_"
    excitation: DeltaGaps

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        self.excitation, self._voltages = (
            space.excitation(DeltaGaps),
            space.case.port_voltages(space.frequency),
        )
        self._apart = space.case.network.wanted(len(self._voltages), space.direct)
        self.sources = np.eye(len(self._voltages)) if self._apart else self._voltages[None]
        self.shares = self._voltages if self._apart else np.ones(1)
        self._driven: Array = np.zeros((len(space.functions), 1), complex)

    @classmethod
    def columns(cls, case: Case, radius: float, direct: bool) -> Columns | None:
        ports = len(case.port_names)
        count = ports if case.network.wanted(ports, direct) else 1
        return Columns(count, count) if ports else None

    def resume(self) -> None:
        if (driven := self.space.kept_rows("driven", complex)) is not None:
            self._add(driven)

    def done(self) -> int:
        return len(self.space.kept.get("port_currents", ()))

    def record(self, batch: slice, x: Array, factors: Factors | None) -> None:
        space, currents = self.space, self.excitation.currents(x)[:, : len(self._voltages)]
        space.append("port_currents", space.comm.sum(currents) / VACUUM_IMPEDANCE)
        self._add(x @ self.shares[batch, None])

    def _add(self, x: Array) -> None:
        self._driven += x
        self.space.keep_rows("driven", self._driven)

    def finish(self) -> None:
        space, pattern = self.space, self.space.case.pattern
        driven: Array = self._driven.astype(space.dtype)
        grids = {"sphere": sphere_angles(space.radius)}
        grids |= {"pattern": (pattern.thetas, pattern.phis)} if pattern else {}
        for name, grid in grids.items():
            space.kept[name] = space.far_field(driven, angle_grid(*grid)).reshape(*map(len, grid), 2)
        space.kept.update(voltages=self._voltages, shares=self.shares, apart=np.array(self._apart))

    @classmethod
    def arrays(cls, solved: Solved) -> dict[str, Array]:
        driven = solved.kept["driven"]
        on_wires = solved.basis.wire_currents(solved.surface, driven[:, 0], WIRE_STEPS)
        found = _fields(solved.kept, solved.wavenumber, *solved.bounding_sphere(), on_wires)
        return found | {"antenna/surface_currents": solved.surface_currents(driven)[0]}

    @classmethod
    def spread_arrays(cls, solved: SpreadSolved) -> dict[str, Any]:
        driven, functions = solved.kept["driven"], solved.functions
        on_wires = functions.wire_currents(driven.rows, driven.values, WIRE_STEPS)
        sphere = functions.surface.bounding_sphere()
        found: dict[str, Any] = {"antenna/surface_currents": solved.surface_currents(driven)}
        return (
            found
            if functions.comm.rank
            else _fields(solved.kept, solved.wavenumber, *sphere, on_wires) | found
        )


def _fields(
    kept: State, wavenumber: float, center: Array, radius: float, on_wires: Array | None
) -> dict[str, Array]:
    theta, phi = sphere_angles(wavenumber * radius)
    shift = np.exp(-1j * wavenumber * (frames(theta[:, None], phi)[..., :1, :] @ center))
    found = {
        "voltages": kept["voltages"],
        "currents": kept["shares"] @ kept["port_currents"],
        "admittance": kept["port_currents"].T if kept["apart"] else None,
        "pattern": kept.get("pattern"),
        "sphere": kept["sphere"] * shift,
        "wire_currents": None if on_wires is None else on_wires / VACUUM_IMPEDANCE,
    }
    return {f"antenna/{name}": array for name, array in found.items() if array is not None}
