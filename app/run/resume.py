"""The folder of a run, as rank 0 keeps it: resuming, saving as frequencies end, and finishing."""

import shutil
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...core import wording
from ...core.comm import Comm
from ...core.errors import NOT_CONVERGED_STATUS, InputError, StoppedEarly
from ...core.timers import peak_memory_bytes
from ..case.case import Case
from ..io.crew import Crew
from ..io.hdf5 import NAME, load_lazily
from ..progress import Progress
from ..results.answer import answer_of
from ..results.fingerprint import KEPT_MESH, differences, identify, meshes_differ
from ..results.result import Result
from ..results.solution import FrequencyResult, SolvedMesh
from .checkpoint import Checkpoint
from .folder import publish, refuse_overwrite, remove_checkpoints, remove_results

# The tables are rewritten during a sweep only while that takes under this share of the time.
PUBLISHING_SHARE = 0.03


@dataclass(frozen=True)
class Request:
    """The options of a run. `part` (i, n) takes every nth frequency from the ith, counted from 1."""

    folder: Path
    started: float
    resume: bool = False
    force: bool = False
    figures: bool = True
    part: tuple[int, int] = (1, 1)


class RunFolder:
    """Old results stay until this run has saved something of its own."""

    def __init__(self, case: Case, request: Request, progress: Progress) -> None:
        self.case, self.request, self.progress, self.folder = case, request, progress, request.folder
        self.solved: dict[int, FrequencyResult] = {}
        self.earlier_record: dict[str, Any] = {}
        self._next_publication = 0.0
        if not (request.resume or request.force):
            refuse_overwrite(self.folder, "add --resume to go on with them, or --force to replace them")
        self._saved: dict[str, Any] = {"identity": identify(case), "part": list(request.part), "seconds": 0.0}
        self._earlier: dict[str, Any] | None = None
        self._earlier_result: Result | None = None
        latest = Checkpoint.latest(self.folder) if request.resume else None
        if latest:
            self._earlier = latest.read_record()
        elif request.resume and (self.folder / NAME).exists():
            old = self._earlier_result = load_lazily(self.folder)
            self._earlier = {
                "identity": old.identity,
                "part": old.run.get("part", [1, 1]),
                "seconds": old.run["seconds"],
            }
            self.earlier_record = old.run
        elif request.resume:
            refuse_overwrite(self.folder, "there is no results.h5 or checkpoint to resume, so add --force")
        self._refuse_change()
        self.checkpoint = latest or Checkpoint.new(self.folder)

    def begin(
        self, mesh: SolvedMesh, digest: dict[str, str], record: dict[str, Any], wanted: list[int]
    ) -> None:
        """Take over what is finished of the `wanted` frequencies. `digest` identifies the mesh."""
        self.mesh, self.record = mesh, record
        self._saved["identity"] |= digest
        stored = {}
        if result := self._earlier_result:
            index_of = {frequency: index for index, frequency in enumerate(self.case.frequencies.tolist())}
            stored = {index_of[solution.frequency]: solution for solution in result.solutions}
        if self._earlier and meshes_differ(self._earlier["identity"], self._saved["identity"]):
            stored = self._leave_earlier_mesh(self._earlier["identity"], stored, wanted)
        self._write_record()
        for index, solution in stored.items():
            self.checkpoint.write_solution(index, solution, Comm())
        self._earlier_result = None
        self._collect(self.checkpoint.finished())

    def _leave_earlier_mesh(
        self, identity: dict[str, Any], stored: dict[int, FrequencyResult], wanted: list[int]
    ) -> dict[int, FrequencyResult]:
        """The case now gives another mesh. Finished frequencies take the earlier one with them, and
        unfinished ones start again. Until the record is rewritten, this can safely be done once more."""
        saved = {index: self.checkpoint.read_solution(index) for index in self.checkpoint.finished()}
        mesh = self._published_mesh(stored | saved)
        if mesh and set(wanted) <= {*stored, *saved}:
            self.mesh, self._saved["identity"] = mesh, identity
            return stored

        def kept(solution: FrequencyResult) -> FrequencyResult:
            own = solution.mesh or mesh
            return replace(solution, mesh=own) if own else solution.without_currents()

        if self.checkpoint.remove_states():
            self.progress.say("the unfinished solve was saved on another mesh, so it starts again")
        for index, solution in saved.items():
            self.checkpoint.write_solution(index, kept(solution), Comm())
        if stored or saved:
            lost = "" if mesh else f"; without {NAME}, which held that mesh, their currents cannot be shown"
            self.progress.warn(
                f"the case now gives another mesh than it did for the finished frequencies{lost}; {KEPT_MESH}"
            )
        return {index: kept(solution) for index, solution in stored.items()}

    def _published_mesh(self, finished: dict[int, FrequencyResult]) -> SolvedMesh | None:
        """That of the folder's results, if this run wrote them. A summary's times tell runs apart."""
        try:
            result = self._earlier_result or load_lazily(self.folder)
        except InputError:
            return None
        summaries = [solution.summary for solution in finished.values()]
        if (
            result.vertices is None
            or result.triangles is None
            or result.solutions[0].summary not in summaries
        ):
            return None
        return SolvedMesh(result.vertices, result.triangles, result.wires, result.makeup)

    def publish_if_due(self, crew: Crew) -> None:
        """After a frequency has been saved."""
        first, parts = self.request.part
        if (now := time.monotonic()) >= self._next_publication:
            self._collect(self.checkpoint.finished())
            if len(self.solved) < len(self.case.frequencies[first - 1 :: parts]):
                self._publish(crew, final=False)
            self._next_publication = now + (time.monotonic() - now) / PUBLISHING_SHARE

    def finish(self, wanted: list[int], crew: Crew) -> int:
        self._collect(set(wanted))
        self.progress.stage("writing the results")
        result = self._publish(crew, final=True)
        remove_checkpoints(self.folder)
        self.progress.close()
        state = "done" if result.converged else "NOT CONVERGED"
        self.progress.say(f"{state} in {wording.duration(self._seconds())}; the results are in {self.folder}")
        for line in answer_of(result):
            self.progress.say(line)
        return 0 if result.converged else NOT_CONVERGED_STATUS

    def stop(self, wanted: int, reason: str, crew: Crew) -> int:
        self._collect(self.checkpoint.finished())
        if self.solved:
            self._publish(crew, final=False)
        else:
            remove_results(self.folder)
            remove_checkpoints(self.folder, keep=self.checkpoint.path)
        self._write_record()
        raise StoppedEarly(
            f"{reason}; {len(self.solved)} of {wording.counted(wanted, 'frequency', 'frequencies')} done, "
            f"and a checkpoint is saved in {self.folder}. Run the same command with --resume to go on"
        )

    def remove_if_unused(self) -> None:
        if not any(self.checkpoint.path.glob("*.npz")):
            shutil.rmtree(self.checkpoint.path, ignore_errors=True)
            latest = Checkpoint.latest(self.folder)
            remove_checkpoints(self.folder, keep=latest.path if latest else None)

    def _refuse_change(self) -> None:
        if self._earlier:
            changed = differences(self._earlier["identity"], self._saved["identity"])
            if changed or self._earlier["part"] != self._saved["part"]:
                raise InputError(
                    f"cannot resume {self.folder}: the case has changed ({changed or '--part differs'}). "
                    "Undo the change, choose another folder, or start again with --force"
                )

    @property
    def settled(self) -> set[int]:
        """The frequencies that no resumed run would take further."""
        return {index for index, solution in self.solved.items() if not solution.out_of_time}

    def _collect(self, indices: set[int]) -> None:
        self.solved |= {index: self.checkpoint.read_solution(index) for index in indices - self.settled}

    def _seconds(self) -> float:
        return float(
            time.monotonic() - self.request.started + (self._earlier["seconds"] if self._earlier else 0)
        )

    def _write_record(self) -> None:
        self.checkpoint.write_record(self._saved | {"seconds": self._seconds()})

    def _publish(self, crew: Crew, final: bool) -> Result:
        solutions = tuple(self.solved[index] for index in sorted(self.solved))
        record: dict[str, Any] = self.record | (
            {"part": self._saved["part"]} if self.request.part[1] > 1 else {}
        )
        result = Result(
            self.case,
            solutions,
            self.mesh.vertices,
            self.mesh.triangles,
            record,
            self._saved["identity"],
            wires=self.mesh.wires,
            makeup=self.mesh.makeup,
        )
        before = peak_memory_bytes()

        def cost() -> dict[str, Any]:
            peak = peak_memory_bytes()
            return {
                "seconds": self._seconds(),
                "peak_memory_bytes": max(record["peak_memory_bytes"] + peak - before, peak),
                "peak_memory_bytes_per_rank": max(record["peak_memory_bytes_per_rank"], peak),
            }

        unchanged = self.record is self.earlier_record
        publish(
            result,
            self.folder,
            self.progress,
            crew,
            final and self.request.figures,
            final,
            dict if unchanged else cost,
        )
        remove_checkpoints(self.folder, keep=self.checkpoint.path)
        self._write_record()
        return result
