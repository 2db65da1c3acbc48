"""Writing files so that a kill or a full disk leaves the last good ones whole."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ...core.errors import InputError, WavetreeError

LOCK = ".wavetree.lock"
# While several ranks write a draft, its name goes on with this and a random word.
SHARED_DRAFT = "-by-all-"
Writer = Callable[[IO[bytes]], object]


class FolderInUse(InputError):
    """Another process is writing into the folder."""


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


class Drafts:
    """Files written under hidden names, which take their own names together once all are whole."""

    def __init__(self) -> None:
        self.paths: list[Path] = []

    def write(self, path: Path, writer: Writer) -> None:
        draft = draft_of(path)
        try:
            draft.unlink(missing_ok=True)
            with open(draft, "x+b") as file:
                writer(file)
                file.flush()
                os.fsync(file.fileno())
        except BaseException as error:
            with suppress(OSError):
                draft.unlink()
            if isinstance(error, OSError):
                reason = error.strerror or error
                raise WavetreeError(f"cannot write {path}: {reason}; earlier files are unharmed") from None
            raise
        self.paths.append(path)


@contextmanager
def drafts() -> Iterator[Drafts]:
    batch = Drafts()
    try:
        yield batch
        for path in batch.paths:
            os.replace(draft_of(path), path)
    finally:
        for path in batch.paths:
            draft_of(path).unlink(missing_ok=True)


def write_whole(path: Path, writer: Writer) -> None:
    with drafts() as batch:
        batch.write(path, writer)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Make a folder, prove that it can be written, and keep other runs out. Left empty, it is removed."""
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is a file; the results need a folder")
        folder.mkdir(parents=True, exist_ok=True)
        lock = _lock(folder)
    except OSError as error:
        raise InputError(f"cannot write results into {folder}: {error.strerror}; choose another") from None
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()
        os.close(lock)
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _lock(folder: Path) -> int:
    """The kernel frees the lock when its process ends, so a killed run does not block the next."""
    while True:
        lock = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise FolderInUse(
                f"{folder} is in use by another run; wait for it, or choose another folder"
            ) from None
        except OSError:
            return lock  # a file system without locks must not stop a run
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(lock), os.stat(folder / LOCK)):
                return lock
        os.close(lock)  # its last holder removed the file in the meantime
