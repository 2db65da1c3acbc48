"""The incident waves of [bistatic] and [monostatic], and what they scatter."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...mlfma import TreeWaves
from ...mom import angle_grid, frames
from ...solvers import Factors, factor_columns
from ..case.case import Case
from ..results.pattern import integral, sphere_angles
from ..results.solution import CROSS_SECTIONS
from ..stopping import State
from .base import TREE_DIRECTIONS, Columns, Solved, SpreadAnalysis, SpreadSolved, Workspace

# Currents are kept for at most this many incident waves.
STORED_WAVES = 8
# The most directions in one batch.
BATCH_DIRECTIONS = 8192
# The scattered power is summed over at most so many directions: by a tree, and else whatever the unknowns.
WEIGHED_BY_TREE, ALWAYS_WEIGHED = 200_000, 1000
FORWARD_COSINE = 1e-14 - 1
# A forward amplitude under this share of a sphere's is rounding, as for a wave along a wire.
UNCOUPLED = 1e-9


class Scattering(SpreadAnalysis):
    """The sources are the directions of the bistatic waves, and then those of the monostatic ones."""

    prefix, width = "", 2

    def __init__(self, space: Workspace) -> None:
        super().__init__(space)
        bistatic, monostatic = incident_angles(space.case)
        self.excitation, self.sources = space.waves, np.concatenate([bistatic, monostatic])
        self._bistatic, self._stored = len(bistatic), len(_stored_angles(space.case))
        self._tree: TreeWaves | None = None

    @classmethod
    def columns(cls, case: Case, radius: float, direct: bool) -> Columns | None:
        both = incident_angles(case)
        independent = sum(independent_columns(angles, radius) for angles in both)
        total = 2 * sum(map(len, both))
        return Columns(total, independent, through_tree(case, len(both[1]))) if total else None

    def resume(self) -> None:
        self.space.resume_solutions("coefficients")

    def compresses(self, batch: slice) -> bool:
        case = self.space.case
        usable = self.space.operator is not None and case.solver.backend == "builtin"
        return usable and batch.start >= self._bistatic and through_tree(case, batch.stop - batch.start)

    def batch_size(self, done: int, most_columns: float) -> int:
        space, left = self.space, len(self.sources) - done
        # The bistatic waves go first by themselves if the monostatic ones can then be compressed.
        first = space.operator is not None and done < self._bistatic
        if first and through_tree(space.case, len(self.sources) - self._bistatic):
            left = self._bistatic - done
        parts = -(-left // BATCH_DIRECTIONS)
        while (count := -(-left // parts)) > 1:
            batch = slice(done, done + count)
            compressed = self.compresses(batch)
            if (
                independent_columns(self.sources[batch], space.radius) if compressed else 2 * count
            ) <= most_columns:
                break
            parts += 1 + parts // 8
        return count

    def right_hand_sides(self, batch: slice, factors: Factors | None) -> tuple[Array, Factors | None]:
        space, angles = self.space, self.sources[batch]
        if space.operator is None or not self.compresses(batch):
            return super().right_hand_sides(batch, factors)
        space.progress.stage(f"compressing {2 * len(angles):,} right-hand sides")
        self._tree = tree = TreeWaves(space.operator, angles)
        factors = factors or factor_columns(
            tree.project, space.functions, space.operator.dtype, space.case.solver.tolerance, space.comm
        )
        return tree.excite(factors.gather), factors

    def record(self, batch: slice, x: Array, factors: Factors | None) -> None:
        space, angles = self.space, self.sources[batch]
        if (stored := 2 * min(self._stored - batch.start, len(angles))) > 0:
            space.append_solutions("coefficients", x @ factors.mix[:, :stored] if factors else x[:, :stored])
        if bistatic := min(max(self._bistatic - batch.start, 0), len(angles)):
            self._record_bistatic(x[:, : 2 * bistatic], batch.start, bistatic)
        if self._tree and factors:
            mix = factors.mix.reshape(-1, len(angles), 2).transpose(1, 0, 2)
            space.append("monostatic", self._tree.radiate(x) @ mix)
        elif bistatic < len(angles):
            amplitudes = space.waves.radiate_back(x[:, 2 * bistatic :], angles[bistatic:])
            space.append("monostatic", space.comm.sum(amplitudes))

    def _weigh(self, currents: Array, waves: Array, amplitudes: Array) -> None:
        """Keep the `CROSS_SECTIONS` for the optical theorem, where they cost little beside the solve."""
        space, asked, grid = self.space, self.space.case.bistatic, sphere_angles(self.space.radius)
        assert asked is not None
        most = WEIGHED_BY_TREE if space.operator is not None else max(ALWAYS_WEIGHED, space.unknowns / 4)
        if len(grid[0]) * len(grid[1]) > most or space.comm.broadcast(CROSS_SECTIONS in space.kept):
            return
        observed, sent = frames(*angle_grid(asked.thetas, asked.phis).T), frames(*waves[:STORED_WAVES].T)
        for wave, forward in np.argwhere(sent[:, 0] @ observed[:, 0].T < FORWARD_COSINE)[:1].tolist():
            columns = slice(2 * wave, 2 * wave + 2)
            along = observed[forward, 1:] @ sent[wave, 1:].T
            ahead, k = np.sum(amplitudes[forward, :, columns] * along, axis=0), space.waves.wavenumber
            if k * abs(ahead).max() < UNCOUPLED * min(space.radius, 1) ** 3:
                return
            sphere = space.far_field(currents[:, columns], angle_grid(*grid)).reshape(*map(len, grid), 2, 2)
            scattered, ahead = [integral(sphere[..., one]) for one in (0, 1)], 4 * np.pi / k * ahead
            space.append(CROSS_SECTIONS, np.array([-ahead.imag, scattered, abs(ahead)]))

    def _record_bistatic(self, currents: Array, first: int, waves: int) -> None:
        space, case = self.space, self.space.case
        assert case.bistatic is not None
        amplitudes = space.far_field(currents, angle_grid(case.bistatic.thetas, case.bistatic.phis))
        space.append("bistatic", amplitudes.reshape(-1, 2, waves, 2).transpose(2, 0, 1, 3))
        self._weigh(currents, self.sources[first : first + waves], amplitudes)
        if case.near_field:
            space.append(
                "near_field", space.near_field(currents, case.near_field.positions).reshape(waves, 2, -1, 6)
            )

    @classmethod
    def arrays(cls, solved: Solved) -> dict[str, Array]:
        currents = solved.surface_currents(solved.kept["coefficients"].T)
        by_wave = currents.reshape(len(currents) // 2, 2, *currents.shape[1:])
        return {"currents": by_wave} | _fields(solved.case, solved.kept)

    @classmethod
    def spread_arrays(cls, solved: SpreadSolved) -> dict[str, Any]:
        own = solved.kept["coefficients"]
        found: dict[str, Any] = {"currents": solved.surface_currents(own, own.shape[1] // 2, 2)}
        return found if solved.functions.comm.rank else found | _fields(solved.case, solved.kept)


def _fields(case: Case, kept: State) -> dict[str, Array]:
    found = {"current_directions": _stored_angles(case)}
    if case.monostatic:
        found["monostatic"] = kept["monostatic"].reshape(len(case.monostatic.thetas), -1, 2, 2)
    if case.bistatic:
        found["bistatic"] = kept["bistatic"].reshape(
            len(kept["bistatic"]), len(case.bistatic.thetas), -1, 2, 2
        )
    found |= {name: kept[name] for name in ("near_field", CROSS_SECTIONS) if name in kept}
    return found


def _stored_angles(case: Case) -> Array:
    """Those of the waves whose currents are kept."""
    bistatic, monostatic = incident_angles(case)
    return bistatic[:STORED_WAVES] if len(bistatic) else monostatic[:1]


def incident_angles(case: Case) -> tuple[Array, Array]:
    """The bistatic and the monostatic directions [n, 2] of incidence."""
    bistatic, monostatic, none = case.bistatic, case.monostatic, np.empty((0, 2))
    back = angle_grid(monostatic.thetas, monostatic.phis) if monostatic else none
    return bistatic.incidents if bistatic else none, back


def independent_columns(angles: Array, radius: float) -> int:
    """About how many of the right-hand sides of these directions are independent, for k × radius."""
    if not len(angles):
        return 0
    counts = [
        min(len(np.unique(axis)), radius * np.radians(min(np.ptp(axis), 360)) / np.pi + 12)
        for axis in angles.T
    ]
    return 2 * int(min(len(angles), counts[0] * counts[1], (radius + 6) ** 2))


def through_tree(case: Case, directions: int) -> bool:
    """Whether a sweep is long enough for the tree, and the tree's digits cover the tolerance."""
    return directions > TREE_DIRECTIONS and case.solver.tolerance >= 0.99 * 10.0**-case.mlfma.digits
