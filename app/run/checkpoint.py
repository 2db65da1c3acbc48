"""What a run saves as it goes: a file for each finished frequency, and one for each interrupted solve.

Each run has a subfolder of its own, so that it replaces older results only once it has something to show.
Any number of ranks can read it. A state's distributed arrays are in a folder of the state's name.
"""

import json
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError, WavetreeError
from ..io.atomic import write_whole
from ..io.tables import to_json
from ..pieces import Piece, Stored, reading, store
from ..results.solution import LARGE, FrequencyResult
from ..stopping import State
from .folder import CHECKPOINT, checkpoints

# A checkpoint begins the names of an antenna's arrays in the second way.
_OF_ANTENNA = ("antenna/", "antenna_")
# The entry of a state that lists its distributed arrays.
_DISTRIBUTED = "distributed"
# All ranks together write this much within the usual reserve. For more, the folder's speed is tried, with
# this share of each rank's bytes, and at most so many.
QUICK_BYTES, TRIAL_SHARE, TRIAL_BYTES = 2**26, 1 / 8, 2**25


@dataclass(frozen=True)
class _OnDisk:
    """An array that stays on disk until it is written out, so that a long sweep never holds them all."""

    path: Path
    name: str

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        with reading(self.path), np.load(self.path) as saved:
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
        with reading(self.path):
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
        self._tidy(index)

    def read_solution(self, index: int) -> FrequencyResult:
        path = self._file("frequency", index)
        with reading(path), np.load(path) as saved:
            names = {key: key.replace(*_OF_ANTENNA[::-1]) for key in saved if key not in ("hertz", "summary")}
            arrays = {
                name: _OnDisk(path, key) if name in LARGE else saved[key] for key, name in names.items()
            }
            return FrequencyResult.of(float(saved["hertz"]), json.loads(saved["summary"].item()), arrays)

    def write_state(self, index: int, state: State, comm: Comm) -> str | None:
        """Collective. The pieces count once the state's own file names them, and it is replaced in one step.
        If they cannot be written, the earlier state stays, and the answer is a warning."""
        pieces = {name: value for name, value in sorted(state.items()) if isinstance(value, Piece)}
        with comm.together():
            # Pieces can take minutes, so the rest goes first, unless that would cost earlier pieces.
            if comm.rank == 0 and not (pieces and self._tidy(index)):
                self._commit(index, {name: value for name, value in state.items() if name not in pieces})
        try:
            stored = {name: store(piece, self._pieces(index), name, comm) for name, piece in pieces.items()}
            with comm.together():
                if comm.rank == 0 and pieces:
                    self._commit(index, state | stored)
        except WavetreeError as error:
            if comm.rank == 0:
                self._tidy(index)
            return f"the latest work on the unfinished solve is not saved, and will be done again: {error}"
        return None

    def seconds_to_write(self, index: int, size: int, comm: Comm) -> float:
        """How long the ranks will take to save pieces, of `size` bytes here, by a trial. Collective."""
        if (total := comm.sum(size)) <= QUICK_BYTES:
            return 0.0
        # Random bytes, since some file systems compress.
        values = np.random.default_rng(0).random((int(min(TRIAL_SHARE * size, TRIAL_BYTES)) // 512 + 1, 64))
        started, rows = time.monotonic(), np.arange(len(values))
        with suppress(WavetreeError):  # a full disk may have room again by then, and is reported if not
            store(Piece.of_rows(len(rows), rows, values), self._pieces(index), "trial", comm)
        seconds = comm.max(time.monotonic() - started)
        with comm.together():
            if comm.rank == 0:
                self._tidy(index)
        return float(seconds * total / comm.sum(values.nbytes))

    def read_state(self, index: int) -> State | None:
        path = self._file("state", index)
        if not path.exists():
            return None
        with reading(path), np.load(path) as saved:
            state = {name: saved[name] for name in saved if name != _DISTRIBUTED}
        return state | self._stored(index) or None

    def remove_states(self) -> bool:
        """Forget every unfinished solve, and say whether there was one."""
        paths = list(self.path.glob("state-*.npz"))
        for path in paths:
            path.unlink()
            shutil.rmtree(path.with_suffix(""), ignore_errors=True)
        return bool(paths)

    def _stored(self, index: int) -> dict[str, Stored]:
        if not (path := self._file("state", index)).exists():
            return {}
        with reading(path), np.load(path) as saved:
            listed = json.loads(saved[_DISTRIBUTED].item()) if _DISTRIBUTED in saved else {}
            return {
                name: Stored(tuple(one["shape"]), self._pieces(index) / one["folder"], one["pieces"])
                for name, one in listed.items()
            }

    def _commit(self, index: int, state: State) -> None:
        listed = {
            name: {"shape": one.shape, "folder": one.folder.name, "pieces": one.pieces}
            for name, one in state.items()
            if isinstance(one, Stored)
        }
        arrays = {name: value for name, value in state.items() if name not in listed}
        self._write("state", index, arrays | ({_DISTRIBUTED: to_json(listed)} if listed else {}))
        self._tidy(index)

    def _tidy(self, index: int) -> bool:
        """Remove the pieces that the state does not name, and say whether it names any."""
        named = {one.folder for one in self._stored(index).values()}
        for folder in set(self._pieces(index).glob("*")) - named if named else [self._pieces(index)]:
            shutil.rmtree(folder, ignore_errors=True)
        return bool(named)

    def _pieces(self, index: int) -> Path:
        return self._file("state", index).with_suffix("")

    def _file(self, kind: str, index: int) -> Path:
        return self.path / f"{kind}-{index:05d}.npz"

    def _write(self, kind: str, index: int, arrays: dict[str, Any]) -> None:
        write_whole(self._file(kind, index), lambda file: np.savez(file, **arrays))
