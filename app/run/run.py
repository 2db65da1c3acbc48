"""`wavetree run`: a solve that saves into a folder as it goes, and can stop and be resumed."""

from contextlib import ExitStack

from ...core import wording
from ...core.comm import Comm
from ..case.case import Case
from ..io.atomic import claim
from ..progress import Progress
from ..solve.driver import prepare_surface, record_of_run
from ..solve.engine import Engine
from ..solve.sweep import sweep
from ..stopping import Stopper
from .resume import Request, RunFolder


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
        surface = prepare_surface(case, comm, progress)
        record = record_of_run(case, comm, surface, progress)
        with comm.together():
            if output and surface:
                output.begin(surface, record, wanted)
        checkpoint, done = comm.broadcast((output.checkpoint, set(output.solved)) if output else None)
        todo = [index for index in wanted if index not in done]
        if done:
            progress.say(
                f"resuming: {len(done)} of {wording.counted(len(wanted), 'frequency', 'frequencies')} done"
            )
        shared = bool(comm.min(int(checkpoint.is_visible())))
        finished = not todo or sweep(
            engine, case, surface, todo, comm, progress, output or checkpoint, stopper, shared
        )
        record, status = record_of_run(case, comm, surface, progress), 0
        with comm.together():
            if output:
                output.record = record if todo else output.earlier_record or record
                status = output.finish(wanted) if finished else output.stop(len(wanted), stopper.reason)
        return int(comm.broadcast(status))
