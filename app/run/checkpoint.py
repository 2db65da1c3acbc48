"""What a run saves as it goes: a file for each finished frequency, and one for each interrupted solve.

Each run has a subfolder of its own, so that it replaces older results only once it has something to show.
Nothing in it depends on the number of ranks.
"""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..io.atomic import write_whole
from ..io.tables import to_json
from ..results.solution import LARGE, FrequencyResult
from ..stopping import State
from .folder import CHECKPOINT, checkpoints

# A checkpoint begins the names of an antenna's arrays in the second way.
_OF_ANTENNA = ("antenna/", "antenna_")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: this checkpoint file is damaged ({error}); delete it, or start again with --force"
        ) from None


@dataclass(frozen=True)
class _OnDisk:
    """An array that stays on disk until it is written out, so that a long sweep never holds them all."""

    path: Path
    name: str

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        with _reading(self.path), np.load(self.path) as saved:
            return np.asarray(saved[self.name], dtype)


@dataclass(frozen=True)
class Checkpoint:
    """Frequencies go by their index in the case."""

    path: Path

    @classmethod
    def latest(cls, folder: Path) -> "Checkpoint | None":
        return next((cls(path) for path in reversed(checkpoints(folder)) if any(path.glob("*.npz"))), None)

    @classmethod
    def new(cls, folder: Path) -> "Checkpoint":
        number = max((int(path.name[4:]) for path in checkpoints(folder)), default=0) + 1
        path = folder / CHECKPOINT / f"run-{number}"
        try:
            path.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
        return cls(path)

    def is_visible(self) -> bool:
        return (self.path / "run.json").exists()

    def read_record(self) -> dict[str, Any]:
        """The run's `identity`, its `part` of a job array, and its `seconds` so far."""
        with _reading(self.path):
            record = json.loads((self.path / "run.json").read_bytes())
            return {key: record[key] for key in ("identity", "part", "seconds")}

    def write_record(self, record: dict[str, Any]) -> None:
        write_whole(self.path / "run.json", lambda file: file.write(to_json(record).encode()))

    def finished(self) -> set[int]:
        names = (path.stem.partition("-")[2] for path in self.path.glob("frequency-*.npz"))
        return {int(name) for name in names if name.isdecimal()}

    def write_solution(self, index: int, solution: FrequencyResult) -> None:
        arrays = {name.replace(*_OF_ANTENNA): array for name, array in solution.arrays.items()}
        self._write(
            "frequency", index, arrays | {"hertz": solution.frequency, "summary": to_json(solution.summary)}
        )
        self._file("state", index).unlink(missing_ok=True)

    def read_solution(self, index: int) -> FrequencyResult:
        path = self._file("frequency", index)
        with _reading(path), np.load(path) as saved:
            names = {key: key.replace(*_OF_ANTENNA[::-1]) for key in saved if key not in ("hertz", "summary")}
            arrays = {
                name: _OnDisk(path, key) if name in LARGE else saved[key] for key, name in names.items()
            }
            return FrequencyResult.of(float(saved["hertz"]), json.loads(saved["summary"].item()), arrays)

    def write_state(self, index: int, state: State) -> None:
        self._write("state", index, state)

    def read_state(self, index: int) -> State | None:
        path = self._file("state", index)
        if not path.exists():
            return None
        with _reading(path), np.load(path) as saved:
            return dict(saved) or None

    def remove_states(self) -> bool:
        """Forget every unfinished solve, and say whether there was one."""
        paths = list(self.path.glob("state-*.npz"))
        for path in paths:
            path.unlink()
        return bool(paths)

    def _file(self, kind: str, index: int) -> Path:
        return self.path / f"{kind}-{index:05d}.npz"

    def _write(self, kind: str, index: int, arrays: dict[str, Any]) -> None:
        write_whole(self._file(kind, index), lambda file: np.savez(file, **arrays))
