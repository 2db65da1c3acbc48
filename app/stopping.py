"""When to save a checkpoint and stop: on a signal, or near the time limit."""

import math
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import FrameType
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError

if TYPE_CHECKING:
    from ..core.comm import Comm

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
# Kept back from the time limit for writing the checkpoint: a tenth of it, and at most this.
LONGEST_RESERVE_SECONDS = 120.0
# The next step is taken to last this many times as long as the shorter of the last two.
STEP_MARGIN = 1.5
# The time that a large state is expected to take to write is reserved this many times over, besides.
WRITING_MARGIN = 1.5
_NEAR_LIMIT = 1000
_SQUEUE_SECONDS = 10


# What an interrupted solve has found, as the arrays of a checkpoint. Those of rank 0 count. A distributed
# array is a `Piece` on every rank when it is to be saved, and `Stored` on rank 0 once it has been.
State = dict[str, Any]


class Interrupted(Exception):
    """Raised on all ranks when the run is to stop. Once saved, `state` resumes it on any number of ranks."""

    def __init__(self, state: State | None) -> None:
        super().__init__("interrupted")
        self.state = state


class Stopper:
    """Says whether to stop. A new one never does."""

    def __init__(self) -> None:
        self.cause = 0
        self.speaks = False
        self._deadline, self._writing = math.inf, 0.0
        self._last_asked, self._last_step = time.monotonic(), 0.0

    def listen(self) -> None:
        """From now on a signal asks for a stop. A second Ctrl-C ends the process at once."""

        def note(number: int, _: FrameType | None) -> None:
            if self.speaks and not self.cause:
                with suppress(OSError):
                    os.write(2, f"\n{signal.Signals(number).name}: stopping after this step\n".encode())
            self.cause = number
            if number == signal.SIGINT:
                signal.signal(number, signal.SIG_DFL)

        for number in SIGNALS:
            signal.signal(number, note)

    def limit(self, seconds_left: float) -> None:
        """Stop in time to have ended within so many seconds."""
        reserve = min(LONGEST_RESERVE_SECONDS, seconds_left / 10) if seconds_left > 0 else 0
        self._deadline = min(self._deadline, time.monotonic() + seconds_left - reserve)

    def share_limit(self, comm: "Comm") -> None:
        """Give every rank the earliest limit, since groups of them later decide on their own. Collective."""
        self._deadline = time.monotonic() + comm.min(self._deadline - time.monotonic())

    def reserve(self, seconds_to_write: Callable[[], float], comm: "Comm") -> None:
        """From now on, stop in time to write what takes so long. That is asked only under a time limit, and
        of all ranks. If it is too late already, the run had better go on while it can. Collective."""
        if (left := comm.min(self._deadline - time.monotonic())) < math.inf:
            seconds = seconds_to_write()
            self._writing = WRITING_MARGIN * seconds if seconds < left else 0.0

    def __call__(self, comm: "Comm") -> bool:
        """Collective: true on all ranks if any has cause to stop."""
        now = time.monotonic()
        # One long step, such as the fill, says nothing of the next: to stop after it would get nowhere.
        step = min(self._last_step, now - self._last_asked)
        self._last_step, self._last_asked = now - self._last_asked, now
        late = now + STEP_MARGIN * step + self._writing > self._deadline
        agreed = int(comm.max(self.cause or (_NEAR_LIMIT if late else 0)))
        self.cause = self.cause or agreed
        return bool(agreed)

    def leaves(self, seconds: float, comm: "Comm") -> bool:
        """Whether the time limit leaves so long. Collective."""
        return bool(comm.min(self._deadline - time.monotonic() - seconds) > 0)

    @property
    def reason(self) -> str:
        return (
            "the time limit is near"
            if self.cause == _NEAR_LIMIT
            else f"got {signal.Signals(self.cause).name}"
        )


@dataclass(frozen=True)
class Watch:
    """A stopper as the ranks of one group ask it. All is collective."""

    stopper: Stopper
    comm: "Comm"

    def __call__(self) -> bool:
        return self.stopper(self.comm)

    def leaves(self, seconds: float) -> bool:
        return self.stopper.leaves(seconds, self.comm)

    @property
    def is_late(self) -> bool:
        """Whether it has said to stop for the time limit, and not for a signal."""
        return bool(self.comm.min(int(self.stopper.cause == _NEAR_LIMIT)))


def parse_duration(text: str) -> float:
    """Seconds from `90`, `90s`, `45m`, `12h`, `2d`, `MM:SS`, `HH:MM:SS` or `D-HH:MM:SS`."""
    seconds = 0.0
    if match := re.fullmatch(r"(\d{1,9}(?:\.\d*)?|\.\d+)\s*(s|m|min|h|d|)", text.strip()):
        seconds = float(match[1]) * {"m": 60, "h": 3600, "d": 86400}.get(match[2][:1], 1)
    elif match := re.fullmatch(r"(?:(?:(\d{1,5})-)?(\d{1,6}):)?(\d{1,6}):(\d\d)", text.strip()):
        seconds = sum(
            int(n or 0) * unit for n, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True)
        )
    if seconds <= 0:
        raise InputError(f"cannot read the time {text!r}; write seconds, or 45m, 12h or 1-12:00:00")
    return seconds


def slurm_seconds_left() -> float:
    """The time left to the SLURM job that this process is in; infinite if there is none or no limit."""
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal() and int(end):
        return int(end) - time.time()
    if (job := os.environ.get("SLURM_JOB_ID", "")).isdecimal():
        # SLURM before 23.02 tells only when asked. An array's last task has the id of the whole array.
        with suppress(OSError, subprocess.SubprocessError, InputError, KeyError, ValueError):
            command = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
            answer = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_SQUEUE_SECONDS
            )
            return parse_duration(dict(line.split() for line in answer.stdout.splitlines())[job])
    return math.inf
