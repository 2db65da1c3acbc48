"""`wavetree run`: a solve that saves into a folder as it goes, and can stop and be resumed."""

from contextlib import ExitStack
from dataclasses import dataclass

from ...core import wording
from ...core.comm import Comm
from ..case.case import Case
from ..io.atomic import claim
from ..io.crew import Crew
from ..progress import Progress
from ..results.fingerprint import with_mesh
from ..results.solution import FrequencyResult, SolvedMesh
from ..solve.driver import prepare_surface, record_of_run
from ..solve.engine import Engine
from ..solve.sweep import sweep
from ..stopping import Stopper
from .checkpoint import Checkpoint
from .resume import Request, RunFolder


@dataclass(frozen=True)
class _Publishing(Checkpoint):
    """A checkpoint that also keeps the results up to date. The `output` is on rank 0 of the run alone."""

    output: RunFolder | None
    mesh: SolvedMesh | None

    def write_solution(self, index: int, solution: FrequencyResult | None, comm: Comm) -> None:
        super().write_solution(index, solution, comm)
        with Crew(comm, self.mesh).helping() as crew:
            if self.output:
                self.output.publish_if_due(crew)


def run(
    engine: Engine, case: Case, request: Request, comm: Comm, progress: Progress, stopper: Stopper
) -> int:
    """Solve into the folder and return the exit status. Collective."""
    wanted = list(range(request.part[0] - 1, len(case.frequencies), request.part[1]))
    if not wanted:
        progress.say(f"part {request.part[0]} of {request.part[1]} has no frequency to solve")
        return 0
    with ExitStack() as held:
        output = None
        with comm.together():
            if comm.rank == 0:
                held.enter_context(claim(request.folder))
                output = RunFolder(case, request, progress)
                held.callback(output.remove_if_unused)
        surface = prepare_surface(case, len(wanted), comm, progress)
        record = record_of_run(case, comm, surface, progress)
        mesh = SolvedMesh.of(surface) if surface else None
        digest = with_mesh({}, mesh, comm)
        with comm.together():
            if output and mesh:
                output.begin(mesh, digest, record, wanted)
        checkpoint, done = comm.broadcast((output.checkpoint, output.settled) if output else None)
        todo = [index for index in wanted if index not in done]
        if done:
            progress.say(
                f"resuming: {len(done)} of {wording.counted(len(wanted), 'frequency', 'frequencies')} done"
            )
        shared = bool(comm.min(int(checkpoint.is_visible())))
        keeper = _Publishing(checkpoint.path, output, mesh)
        finished = not todo or sweep(engine, case, surface, todo, comm, progress, keeper, stopper, shared)
        record, status = record_of_run(case, comm, surface, progress), 0
        with Crew(comm, mesh).helping() as crew:
            if output:
                output.record = record if todo else output.earlier_record or record
                status = (
                    output.finish(wanted, crew)
                    if finished
                    else output.stop(len(wanted), stopper.reason, crew)
                )
        return int(comm.broadcast(status))
