"""What a solve gives."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from .case import Case
from .identity import differences, identify
from .result_arrays import NearFields, Rcs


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

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])


@dataclass(frozen=True, eq=False)
class Result:
    """A solved case. Every rank has the RCS and the fields; only rank 0 has the mesh and the currents.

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
        from .folder import save

        save(self, Path(folder), force, figures)

    def save_currents(
        self, path: str | os.PathLike[str], frequency: float | None = None, wave: int = 0
    ) -> None:
        """Write the currents of one stored wave at the nearest frequency as a .vtu file, on rank 0."""
        from .results_vtu import write_currents

        if self.rank == 0:
            with open(path, "wb") as file:
                write_currents(file, self, self.index_of(frequency), wave)

    def _stack(self, name: str) -> Array:
        return np.stack([getattr(solution, name) for solution in self.solutions])
