"""Solves the incident waves of one frequency batch by batch, and gathers what they scatter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...core.constants import VACUUM_IMPEDANCE
from ...core.resources import job_memory_bytes
from ...mlfma import TreeWaves
from ...mom import PlaneWaves, angle_grid
from ...solvers import Factors, Solution, factor_columns
from ..methods import cost as methods
from ..methods.base import Abandoned, Setting
from ..methods.table import System

# Currents are kept for at most this many incident waves.
STORED_WAVES = 8
# The columns of a batch, with their copies in the solver, may take this share of the free memory.
BATCH_SHARE, COPIES = 0.25, 4
# The most directions in one batch, and in one table of radiated amplitudes.
BATCH_DIRECTIONS, TABLE_ENTRIES = 8192, 2**22
# An unfinished batch goes into a checkpoint if it is this small, or only a few columns wide.
CHECKPOINT_BYTES, CHECKPOINT_COLUMNS = 2**30, 8

State = dict[str, Array]


class Interrupted(Exception):
    """Raised on all ranks when the run is to stop. Rank 0's `state` resumes it on any number of ranks."""

    def __init__(self, state: State | None) -> None:
        super().__init__("interrupted")
        self.state = state


class Answers:
    """The waves are the bistatic ones and then the monostatic ones; `done` of them are solved.

    `kept` holds all that has been found, on rank 0, as the arrays of a checkpoint.
    """

    def __init__(self, setting: Setting, system: System, radius: float, state: State | None) -> None:
        self.setting, self.system, self.radius, self.comm = setting, system, radius, setting.comm
        bistatic, monostatic = methods.incident_angles(setting.case)
        self.angles, self.bistatic_waves = np.concatenate([bistatic, monostatic]), len(bistatic)
        self.stored = min(len(bistatic), STORED_WAVES) or min(len(monostatic), 1)
        self.waves = PlaneWaves(system.basis, setting.formulation, setting.wavenumber, setting.threads)
        self.kept: State = dict(state or {})
        self.done = self.comm.broadcast(int(self.kept.get("done", 0)))

    def solve_all(self) -> State:
        while self.done < len(self.angles):
            if self.setting.stop():
                raise Interrupted(self.kept)
            count, guess, factors = self._resumed() or (self._batch_size(), None, None)
            angles = self.angles[self.done : self.done + count]
            try:
                solution, factors, tree = self._solve(angles, guess, factors)
            except Abandoned:
                raise Interrupted(self.kept) from None
            self.count(solution)
            if solution.reason == "stopped":
                raise Interrupted(self._with_unfinished(count, solution.x, factors))
            with self.setting.timers("fields"):
                self._record(angles, solution, factors, tree)
            self.done += count
            self.kept["done"] = np.array(self.done)
        return self.kept

    def _compressed(self, count: int) -> bool:
        """Whether a batch of this many waves, from the next one on, goes through the tree."""
        case = self.setting.case
        usable = self.system.operator is not None and case.solver.backend == "builtin"
        return usable and self.done >= self.bistatic_waves and methods.through_tree(case, count)

    def _batch_size(self) -> int:
        room = BATCH_SHARE * job_memory_bytes(self.comm)
        left = len(self.angles) - self.done
        if self.system.operator is not None:
            room = min(room, methods.krylov_limit(self.setting.unknowns, 8))
            # The bistatic waves go first by themselves if the monostatic ones can then be compressed.
            if self.done < self.bistatic_waves and methods.through_tree(
                self.setting.case, len(self.angles) - self.bistatic_waves
            ):
                left = self.bistatic_waves - self.done
        parts = -(-left // BATCH_DIRECTIONS)
        while (count := -(-left // parts)) > 1:
            angles = self.angles[self.done : self.done + count]
            columns = (
                methods.independent_columns(angles, self.radius) if self._compressed(count) else 2 * count
            )
            if COPIES * columns * self.setting.unknowns * np.dtype(self.system.dtype).itemsize <= room:
                break
            parts += 1 + parts // 8
        return count

    def _solve(
        self, angles: Array, guess: Array | None, factors: Factors | None
    ) -> tuple[Solution, Factors | None, TreeWaves | None]:
        operator, tree = self.system.operator, None
        with self.setting.timers("excitation"):
            if operator is not None and self._compressed(len(angles)):
                self.setting.progress.stage(f"compressing {2 * len(angles):,} right-hand sides")
                tree, tolerance = TreeWaves(operator, angles), self.setting.case.solver.tolerance
                factors = factors or factor_columns(
                    tree.project, self.system.functions, operator.dtype, tolerance, self.comm
                )
                rhs = tree.excite(factors.gather)
            else:
                rhs = self.waves.excite(angles, self.system.dtype)
        return self.system.solve(rhs, guess, factors), factors, tree

    def append(self, name: str, values: Array | None) -> None:
        if self.comm.rank == 0 and values is not None:
            self.kept[name] = np.concatenate([self.kept[name], values]) if name in self.kept else values

    def count(self, solution: Solution) -> None:
        """A batch that was stopped and resumed counts the iterations of both goes."""
        iterations = solution.iterations + int(self.kept.pop("iterations_so_far", 0))
        self.kept["iterations"] = np.array(max(iterations, int(self.kept.get("iterations", 0))))
        self.kept["products"] = np.array(solution.products + int(self.kept.get("products", 0)))
        self.append("history", solution.history)
        if solution.reason == "stopped":
            self.kept["iterations_so_far"] = np.array(iterations)

    def judge(self, solution: Solution) -> None:
        self.append("residuals", solution.residuals)
        self.append("converged", np.array([solution.converged]))

    def _record(
        self, angles: Array, solution: Solution, factors: Factors | None, tree: TreeWaves | None
    ) -> None:
        x, case = solution.x, self.setting.case
        self.judge(solution)
        if (stored := 2 * min(self.stored - self.done, len(angles))) > 0:
            whole = self.gather(x @ factors.mix[:, :stored] if factors else x[:, :stored])
            self.append("coefficients", None if whole is None else whole.T)
        split = min(max(self.bistatic_waves - self.done, 0), len(angles))
        if split and case.bistatic:
            currents, seen = x[:, : 2 * split], angle_grid(case.bistatic.thetas, case.bistatic.phis)
            amplitudes = np.concatenate(list(self.radiated(currents, seen)))
            self.append("bistatic", amplitudes.reshape(len(seen), 2, split, 2).transpose(2, 0, 1, 3))
            if case.near_field:
                fields = self.system.basis.fields_at(
                    case.near_field.positions, currents, self.setting.wavenumber, self.setting.threads
                )
                fields[..., 3:] /= VACUUM_IMPEDANCE
                self.append("near_field", self.comm.sum(fields).reshape(split, 2, -1, 6))
        if tree and factors:
            self.append(
                "monostatic", tree.radiate(x) @ factors.mix.reshape(-1, len(angles), 2).transpose(1, 0, 2)
            )
        elif split < len(angles):
            self.append(
                "monostatic", self.comm.sum(self.waves.radiate_back(x[:, 2 * split :], angles[split:]))
            )

    def radiated(self, currents: Array, seen: Array) -> Iterator[Array]:
        """The currents have no more digits than the tree, whatever the tolerance, so it may radiate them."""
        operator, step = self.system.operator, max(1, TABLE_ENTRIES // currents.shape[1])
        for at in range(0, len(seen), step):
            if operator is not None and len(seen) > methods.TREE_DIRECTIONS:
                yield TreeWaves(operator, seen[at : at + step]).radiate(currents)
            else:
                yield self.comm.sum(self.waves.radiate(currents, seen[at : at + step]))

    def gather(self, x: Array) -> Array | None:
        """Distributed rows on rank 0, in the mesh's order."""
        if self.comm.rank:
            self.comm.send((self.system.functions, np.ascontiguousarray(x)), 0)
            return None
        whole = np.empty((self.setting.unknowns, x.shape[1]), x.dtype)
        for rank in range(self.comm.size):
            functions, rows = self.comm.receive(rank) if rank else (self.system.functions, x)
            whole[functions] = rows
        return whole

    def scatter(self, whole: Array | None) -> Array:
        """The reverse of `gather`, in the system's precision."""
        functions = self.comm.gather(self.system.functions)
        rows = self.comm.scatter(None if whole is None else lambda rank: whole[functions[rank]])
        return rows.astype(self.system.dtype)

    def fits_checkpoint(self, x: Array) -> bool:
        size = self.setting.unknowns * x.shape[1] * x.itemsize
        return x.shape[1] <= CHECKPOINT_COLUMNS or size <= CHECKPOINT_BYTES

    def _with_unfinished(self, count: int, x: Array, factors: Factors | None) -> State:
        if not self.fits_checkpoint(x):
            return self.kept
        whole = self.gather(x)
        if whole is None:
            return self.kept
        return (
            self.kept | {"guess": whole, "guess_waves": np.array(count)} | (vars(factors) if factors else {})
        )

    def _resumed(self) -> tuple[int, Array, Factors | None] | None:
        """The unfinished batch of a checkpoint, if there is one that this method can go on with."""
        saved = {
            name: self.kept.pop(name)
            for name in ("guess", "guess_waves", "gather", "mix", "lost")
            if name in self.kept
        }
        whole = saved.pop("guess", None)
        saved = self.comm.broadcast(saved)
        count = int(saved.pop("guess_waves", 0))
        if not count or bool(saved) != self._compressed(count):
            return None
        return count, self.scatter(whole), Factors(**saved) if saved else None
