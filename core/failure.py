"""An exception on any rank ends all ranks, with one message and without a hang.

A rank that fails tells rank 0, and waits a little. If every rank has failed, rank 0 says so and the error is
raised as usual. Otherwise the rest are computing, or waiting for a message that will never come: the failed
ranks elect one to speak, and it aborts the job.
"""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Any, NoReturn

import numpy as np

from .comm import Comm
from .errors import WavetreeError
from .launch import running_mpi

# Ranks that raise one error together do so well within this time of each other, even on a crowded node.
PATIENCE_SECONDS = 4.0
# Time for a few bytes to reach every rank, and for the launcher to pass a message on before an abort.
DELIVERY_SECONDS = 0.4
INTERRUPTED_STATUS = 130
_FAILED, _ALL_FAILED, _CLAIM = 32101, 32102, 32103
_SHARED_MARK = "_wavetree_ranks"
_NOTE = np.zeros(1, np.uint8)


def exit_status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED_STATUS
    return error.exit_status if isinstance(error, WavetreeError) else 1


def report(error: BaseException, place: str = "") -> None:
    """Write the one message. Only an error that nobody foresaw has a traceback."""
    if isinstance(error, WavetreeError):
        text = f"{'stopped' if error.exit_status == 75 else 'error'}{place}: {error}"
    elif isinstance(error, KeyboardInterrupt):
        text = "interrupted"
    elif isinstance(error, MemoryError):
        text = f"error{place}: out of memory; `wavetree check` predicts what the case needs. {error}".strip()
    else:
        text = f"unexpected error{place}:\n{''.join(traceback.format_exception(error)).rstrip()}"
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    with suppress(OSError, ValueError):
        sys.stderr.write(f"wavetree: {text}\n")
        sys.stderr.flush()


@contextmanager
def guarded(comm: Comm) -> Iterator[None]:
    """Around parallel work: if all ranks fail, all raise rank 0's error; if only some do, the job aborts."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if comm.size == 1 or getattr(error, _SHARED_MARK, 0) >= comm.size:
            raise
        shared = _settle(comm, error)
        setattr(shared, _SHARED_MARK, comm.size)
        if shared is error:
            raise
        raise shared from None


def end_all_on_uncaught_errors() -> None:
    """Treat an exception that a script does not catch in the same way, rather than hang in MPI_Finalize."""
    if sys.excepthook is sys.__excepthook__:
        sys.excepthook = _uncaught


def _uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    mpi = running_mpi()
    if mpi is None or hasattr(sys, "ps1"):
        return sys.__excepthook__(kind, error, trace)
    comm = Comm(mpi.COMM_WORLD)
    if comm.size > 1:  # even an error that all ranks shared may have been caught on some
        error = _settle(comm, error)
    if comm.rank == 0:
        report(error)
    comm.barrier()  # a launcher may kill rank 0 as soon as another rank has ended
    sys.exit(exit_status(error))


def _settle(comm: Comm, error: BaseException) -> BaseException:
    """Rank 0's error if all ranks have failed; otherwise this does not return.

    Only point-to-point messages serve here: the other ranks may be inside any collective call.
    """
    raw = comm.raw
    pending = []
    if comm.rank == 0:
        answers = [raw.Irecv(np.empty_like(_NOTE), source, _FAILED) for source in range(1, comm.size)]
    else:
        answers = [raw.Irecv(np.empty_like(_NOTE), 0, _ALL_FAILED)]
        pending = [raw.Isend(_NOTE, 0, _FAILED)]
    if not _within(PATIENCE_SECONDS, lambda: comm.test(answers)):
        _abort(comm, error)
    if comm.rank == 0:
        pending = [raw.Isend(_NOTE, dest, _ALL_FAILED) for dest in range(1, comm.size)]
    comm.wait(pending)
    return _first_error(comm, error)


def _first_error(comm: Comm, error: BaseException) -> BaseException:
    """Ranks keep their own error, with its traceback, when it says what rank 0's does."""
    kind = next(
        base for base in type(error).__mro__ if base.__module__ in ("builtins", WavetreeError.__module__)
    )
    if comm.rank == 0:
        for dest in range(1, comm.size):
            comm.raw.send((kind, str(error)), dest, _ALL_FAILED)
        return error
    first_kind, words = comm.raw.recv(None, 0, _ALL_FAILED)
    if (first_kind, words) == (kind, str(error)):
        return error
    return first_kind(words) if issubclass(first_kind, WavetreeError) else RuntimeError(words)


def _abort(comm: Comm, error: BaseException) -> NoReturn:
    """The first rank to claim the word speaks; of claims that cross, the lowest rank's wins."""
    raw: Any = comm.raw
    speaks = not raw.Iprobe(tag=_CLAIM)
    if speaks:
        claims = [raw.Isend(_NOTE, dest, _CLAIM) for dest in range(comm.size) if dest != comm.rank]
        lower = range(comm.rank)
        speaks = not _within(DELIVERY_SECONDS, lambda: any(raw.Iprobe(source, _CLAIM) for source in lower))
        comm.test(claims)
    if not speaks:
        _within(3 * PATIENCE_SECONDS, lambda: raw.Iprobe(tag=_CLAIM) and False)  # the speaker ends this rank
    everyone = running_mpi().COMM_WORLD
    report(error, f" on rank {everyone.Get_rank()}")
    time.sleep(DELIVERY_SECONDS)
    # The library's own notice of the abort would be a second message.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    everyone.Abort(exit_status(error))
    os._exit(exit_status(error))


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
