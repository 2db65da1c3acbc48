"""What a solve gives."""

import os
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ..case.case import Case
from .antenna import Antenna, Gains, Ports
from .fingerprint import differences, identify
from .rcs import NearFields, Rcs


@dataclass(frozen=True)
class FrequencyResult:
    """The solution at one frequency, in Hz. Along axes of length 2, 0 is V and 1 is H.

    Amplitudes are complex [..., received, sent] in metres: E_scattered = amplitude exp(-jkr) / r for a unit
    wave with phase 0 at the origin, so that RCS = 4π |amplitude|².

    monostatic          [theta, phi, 2, 2], or None
    bistatic            [incident, theta, phi, 2, 2], or None
    near_field          [incident, sent, point, 6]: the scattered Ex ... Hz in V/m and A/m, or None
    currents            complex64 [wave, sent, triangle, 3]: A/m at the centroids, in the surface's order
    current_directions  [wave, 2]: theta and phi in degrees of the waves whose currents are kept
    residuals           the true relative residual of each right-hand side
    history             the worst residual after each iteration
    summary             this frequency's entry in summary.json, with `converged`
    antenna             what the driven ports give, or None
    """

    frequency: float
    monostatic: Array | None
    bistatic: Array | None
    near_field: Array | None
    currents: Array | None
    current_directions: Array
    residuals: Array
    history: Array
    summary: dict[str, Any]
    antenna: Antenna | None = None

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    def without_currents(self) -> "FrequencyResult":
        """What is left without the arrays that are as large as the mesh."""
        antenna = self.antenna and replace(self.antenna, surface_currents=None, wire_currents=None)
        return replace(self, currents=None, antenna=antenna)


@dataclass(frozen=True)
class WireLines:
    """The wires as solved: segment s runs between `nodes[segments[s]]`, with `radii[s]` at those ends."""

    nodes: Array
    segments: Array
    radii: Array

    @classmethod
    def of(cls, wires: Any) -> "WireLines | None":
        """From the `wires` of a surface."""
        return cls(wires.nodes, wires.segments, wires.radii) if wires and len(wires.segments) else None


@dataclass(frozen=True, eq=False)
class Result:
    """A solved case. Every rank has the RCS, fields and ports; only rank 0 has the mesh, wires and currents.

    `solutions` follow the order of the case's frequencies, some of which a stopped run or a part lacks.
    `run` says what it cost, and `identity` is what a resumed or merged run must share with this one.
    """

    case: Case
    solutions: tuple[FrequencyResult, ...] = field(repr=False)
    vertices: Array | None = field(repr=False)
    triangles: Array | None = field(repr=False)
    run: dict[str, Any] = field(repr=False)
    identity: dict[str, Any] = field(repr=False)
    rank: int = 0
    wires: WireLines | None = field(default=None, repr=False)

    @property
    def frequencies(self) -> Array:
        return np.array([solution.frequency for solution in self.solutions])

    @property
    def converged(self) -> bool:
        return all(solution.converged for solution in self.solutions)

    @property
    def complete(self) -> bool:
        return len(self.solutions) == len(self.case.frequencies)

    @cached_property
    def monostatic(self) -> Rcs | None:
        asked = self.case.monostatic
        return Rcs(self.frequencies, asked.thetas, asked.phis, self._stack("monostatic")) if asked else None

    @cached_property
    def bistatic(self) -> Rcs | None:
        if not (asked := self.case.bistatic):
            return None
        return Rcs(self.frequencies, asked.thetas, asked.phis, self._stack("bistatic"), asked.incidents)

    @cached_property
    def near_field(self) -> NearFields | None:
        if not (self.case.near_field and self.case.bistatic):
            return None
        points, waves = self.case.near_field.positions, self.case.bistatic.incidents
        return NearFields(self.frequencies, waves, points, self._stack("near_field"))

    @cached_property
    def ports(self) -> Ports | None:
        return Ports(*self._driven(), tuple(self.case.port_names)) if self.case.port else None

    @cached_property
    def pattern(self) -> Gains | None:
        asked = self.case.pattern
        return Gains(*self._driven(), asked.thetas, asked.phis) if asked else None

    def _driven(self) -> tuple[Array, Array, tuple[Antenna, ...]]:
        antennas = tuple(solution.antenna for solution in self.solutions if solution.antenna)
        return self.frequencies, self.case.reference_impedances, antennas

    @property
    def tables(self) -> dict[str, Rcs]:
        """Those of `monostatic` and `bistatic` that the case asks for."""
        tables = {"monostatic": self.monostatic, "bistatic": self.bistatic}
        return {name: table for name, table in tables.items() if table is not None}

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        entries = [solution.summary for solution in self.solutions]
        return {**self.run, "converged": self.converged, "complete": self.complete, "frequencies": entries}

    def solves(self, case: Case) -> bool:
        """Whether this is the result of that case, with the same contents in its mesh files."""
        return not differences(self.identity, identify(case))

    def index_of(self, frequency: float | None) -> int:
        """The solution nearest to a frequency in Hz, or the highest."""
        solved = self.frequencies
        return int(solved.argmax() if frequency is None else np.abs(solved - frequency).argmin())

    def save(self, folder: str | os.PathLike[str], force: bool = False, figures: bool = True) -> None:
        """Write a results folder; one that holds other results needs `force`.

        Call it on rank 0 alone or on all ranks: the others write nothing, and wait for the files.
        """
        from ..run.folder import save

        save(self, Path(folder), force, figures)

    def save_currents(
        self, path: str | os.PathLike[str], frequency: float | None = None, wave: int = 0
    ) -> None:
        """Write the currents of the ports and of one stored wave as .vtu, at the nearest frequency."""
        from ..io.vtu import write_currents

        if self.rank == 0:
            with open(path, "wb") as file:
                write_currents(file, self, self.index_of(frequency), wave)

    def with_run(self, changes: dict[str, Any]) -> "Result":
        """The result with these entries in its `run`. It keeps the views, some of which take time to make."""
        changed = copy(self)
        object.__setattr__(changed, "run", self.run | changes)
        return changed

    def _stack(self, name: str) -> Array:
        return np.stack([getattr(solution, name) for solution in self.solutions])
