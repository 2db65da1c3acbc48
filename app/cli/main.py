"""The `wavetree` command. Each command imports what it needs only once its input has been read."""

import gc
import os
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO

from ...core.errors import InputError, WavetreeError
from ..solve.engine import ENGINE, Engine
from ..stopping import Stopper
from .options import parser

# The commands that run on all ranks, and save a checkpoint when told to stop.
SOLVING = ("run", "converge")
OBJECTS_BETWEEN_COLLECTIONS = 100_000


def command() -> int:
    """`main` for a process of its own. Importing makes few cycles and many objects, and searching those for
    garbage, again at the exit, takes a fifth of a small run."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None, engine: Engine = ENGINE) -> int:
    started, stopper = time.monotonic(), Stopper()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and words[0] in SOLVING:
        stopper.listen()
    from ...core.failure import exit_status, report
    from ...core.launch import launcher

    started_by = launcher()
    stopper.speaks = speaks = started_by is None or started_by.rank == 0
    try:
        with redirect_stdout(sys.stdout if speaks else StringIO()):
            options = parser().parse_args(words, Namespace(engine=engine))
        if options.command in SOLVING:
            return _run(options, started, stopper)
        if not speaks and options.command not in ("doctor", "compile"):
            return 0
        from .commands import dispatch

        status = dispatch(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as in `wavetree example | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        # Before MPI is up, a launcher kills rank 0 when another rank fails, perhaps before it has spoken.
        if not speaks and isinstance(error, WavetreeError):
            return 0
        report(error)
        return exit_status(error)


def _run(options: Namespace, started: float, stopper: Stopper) -> int:
    from ...core.failure import exit_status, guarded, report
    from ...core.launch import world
    from ...core.text import check_file
    from ..case.case import Case
    from ..progress import Progress
    from ..stopping import slurm_seconds_left

    if options.resume and options.force:
        raise InputError("--resume keeps the results that are there and --force replaces them; give one")
    comm, case = world(), None
    progress = Progress(comm.rank == 0, options.quiet)
    try:
        with guarded(comm):
            with comm.together():
                if comm.rank == 0:
                    case = Case.load(options.case, options.set)
                    for part in case.geometry:
                        if part.file:
                            check_file(part.file)
                    stopper.limit(slurm_seconds_left())
            if options.time_limit:
                stopper.limit(options.time_limit - (time.monotonic() - started))
            from ..run.resume import Request
            from ..run.run import run

            request = Request(options.output, started, options.resume, options.force, not options.no_figures)
            stopper.share_limit(comm)
            shared = comm.broadcast(case)
            if options.command == "converge":
                from ..run.converge import converge

                return converge(
                    options.engine, shared, request, options.steps, comm, options.quiet, stopper, options.json
                )
            return run(options.engine, shared, replace(request, part=options.part), comm, progress, stopper)
    except (Exception, KeyboardInterrupt) as error:
        progress.close()
        if comm.rank == 0:
            report(error)
        comm.barrier()
        return exit_status(error)
