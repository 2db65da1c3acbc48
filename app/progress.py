"""Messages and progress on standard error, from one rank: a bar on a terminal, plain lines in a log."""

import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

# A log hears of a stage at most this often, so that a day's run stays readable.
LOG_INTERVAL_SECONDS = 10.0
_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun", "srun")
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Progress:
    """Every method may be called on any rank; only the one with `speaks` writes. `quiet` leaves warnings."""

    def __init__(self, speaks: bool = True, quiet: bool = False) -> None:
        self.speaks = speaks
        self.warnings: list[str] = []
        self._chats = speaks and not quiet
        self._terminal = self._chats and on_terminal()
        self._started = self._last_line = time.monotonic()
        self._stage = ""
        self._bar: Any = None

    def say(self, text: str) -> None:
        if self._chats:
            self._write(text)

    def warn(self, text: str) -> None:
        """Each warning is given once, and kept for the summary."""
        if text not in self.warnings:
            self.warnings.append(text)
            if self.speaks:
                self._write(f"warning: {text}")

    def without_warnings(self) -> "Progress":
        """For work whose doubts are not the result's."""
        return _Unwarned(self)

    def stage(self, name: str) -> None:
        self.close()
        self._stage = name
        if self._terminal:
            from tqdm import tqdm

            columns, rows = shutil.get_terminal_size()  # with a fallback, which tqdm's own look-up lacks
            self._bar = tqdm(
                desc=name,
                total=1,
                leave=False,
                ncols=min(columns, 100),
                nrows=rows,
                bar_format=_BAR,
                miniters=0,
            )
        else:
            self.say(name)

    def step(self, done: float, total: float | None, note: str = "") -> None:
        share = min(max(done / total, 0.0), 1.0) if total else 0.0
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(share - self._bar.n)
        elif time.monotonic() - self._last_line >= LOG_INTERVAL_SECONDS:
            self.say(f"{self._stage}: {share:.0%}" + (f", {note}" if note else ""))

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _write(self, text: str) -> None:
        self._last_line = time.monotonic()
        # A full disk or a closed pipe under the log is no reason to lose a solve.
        with suppress(OSError):
            if self._bar is not None:
                self._bar.write(text, file=sys.stderr)
            else:
                clock = "" if self._terminal else f"[{self._last_line - self._started:7.1f} s] "
                sys.stderr.write(f"{clock}{text}\n")
            sys.stderr.flush()


class _Unwarned(Progress):
    def __init__(self, progress: Progress) -> None:
        self.__dict__ = progress.__dict__

    def warn(self, text: str) -> None:
        pass


def on_terminal() -> bool:
    """Whether a person watches standard error. A launcher relays it through a pipe, so its own decides."""
    if os.environ.get("TERM") == "dumb":
        return False
    if sys.stderr.isatty():
        return True
    with suppress(OSError, ValueError, IndexError):
        process = Path("/proc", str(os.getppid()))
        if (process / "comm").read_text().startswith("hydra_pmi_proxy"):
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        if (process / "comm").read_text().startswith(_LAUNCHERS):
            return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False
