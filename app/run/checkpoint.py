"""What a run saves as it goes: a file for each finished frequency, and one for each interrupted solve.

Each run has a subfolder of its own, so that it replaces older results only once it has something to show.
Any number of ranks can read it. A file's distributed arrays are in a folder of the file's name.
"""

import json
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.comm import Comm
from ...core.errors import InputError, WavetreeError
from ..io.atomic import write_whole
from ..io.tables import to_json
from ..pieces import MadePiece, Piece, Stored, reading, store
from ..results.large import Large
from ..results.solution import LARGE, REFINEMENT, FrequencyResult
from ..stopping import State
from .folder import CHECKPOINT, checkpoints
from .saved_arrays import AsPiece, InArchive, InPieces

# A checkpoint begins the names of an antenna's arrays in the second way.
_OF_ANTENNA = ("antenna/", "antenna_")
# The entry of a file that lists its distributed arrays, and that which gives a solution's their own shapes.
_DISTRIBUTED, _LAYOUTS = "distributed", "layouts"
# All ranks together write this much within the usual reserve. For more, the folder's speed is tried, with
# this share of each rank's bytes, and at most so many.
QUICK_BYTES, TRIAL_SHARE, TRIAL_BYTES = 2**26, 1 / 8, 2**25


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

    def write_solution(self, index: int, solution: FrequencyResult | None, comm: Comm) -> None:
        """Collective. Rank 0's counts, with every rank's blocks of its large arrays."""
        path = self._file("frequency", index)
        arrays: dict[str, Any] = solution.arrays if solution else {}
        large = {name: array for name, array in arrays.items() if isinstance(array, Large)}
        try:
            for name, array in large.items():
                arrays[name] = store(AsPiece.of(array, comm), _pieces(path), name.replace("/", "_"), comm)
        except WavetreeError:
            if comm.rank == 0:
                _tidy(path)
            raise
        with comm.together():
            if solution and comm.rank == 0:
                layouts = {name: (array.shape, array.dtype.str) for name, array in large.items()}
                facts = {"hertz": solution.frequency, "summary": to_json(solution.summary)}
                named = {name.replace(*_OF_ANTENNA): array for name, array in arrays.items()}
                _commit(path, named | facts | ({_LAYOUTS: to_json(layouts)} if large else {}))
                self._file("state", index).unlink(missing_ok=True)
                _tidy(self._file("state", index))

    def read_solution(self, index: int) -> FrequencyResult:
        path, arrays = self._file("frequency", index), dict[str, Any]()
        with reading(path), np.load(path) as saved:
            for key in saved:
                if (name := key.replace(*_OF_ANTENNA[::-1])) in LARGE:
                    arrays[name] = InArchive.at(path, key)
                elif key not in ("hertz", "summary", _DISTRIBUTED, _LAYOUTS):
                    arrays[name] = saved[key]
            if _LAYOUTS in saved:
                stored = _stored(path)
                for name, (shape, dtype) in json.loads(saved[_LAYOUTS].item()).items():
                    arrays[name] = InPieces(tuple(shape), np.dtype(dtype), stored[name.replace(*_OF_ANTENNA)])
            return FrequencyResult.of(float(saved["hertz"]), json.loads(saved["summary"].item()), arrays)

    def write_state(self, index: int, state: State, comm: Comm) -> str | None:
        """Collective. If pieces cannot be written, the earlier state stays, and the answer is a warning."""
        path = self._file("state", index)
        pieces = {
            name: value for name, value in sorted(state.items()) if isinstance(value, Piece | MadePiece)
        }
        saved = {name: value for name, value in state.items() if name not in pieces}
        with comm.together():
            earlier = comm.rank == 0 and bool(pieces) and _tidy(path)
        try:
            # Pieces can take minutes, so what can do without goes first, unless that would cost earlier ones.
            for needed in (True, False):
                due = {name: piece for name, piece in pieces.items() if piece.needed == needed}
                saved |= {name: store(piece, _pieces(path), name, comm) for name, piece in due.items()}
                with comm.together():
                    if comm.rank == 0 and (not earlier if needed else pieces):
                        _commit(path, saved)
        except WavetreeError as error:
            if not pieces:
                raise
            if comm.rank == 0:
                _tidy(path)
            return f"the latest work on the unfinished solve is not saved, and will be done again: {error}"
        return None

    def seconds_to_write(self, index: int, size: int, comm: Comm) -> float:
        """How long the ranks will take to save pieces, of `size` bytes here, by a trial. Collective."""
        if (total := comm.sum(size)) <= QUICK_BYTES:
            return 0.0
        # Random bytes, since some file systems compress.
        values = np.random.default_rng(0).random((int(min(TRIAL_SHARE * size, TRIAL_BYTES)) // 512 + 1, 64))
        started, rows, path = time.monotonic(), np.arange(len(values)), self._file("state", index)
        with suppress(WavetreeError):  # a full disk may have room again by then, and is reported if not
            store(Piece.of_rows(len(rows), rows, values), _pieces(path), "trial", comm)
        seconds = comm.max(time.monotonic() - started)
        with comm.together():
            if comm.rank == 0:
                _tidy(path)
        return float(seconds * total / comm.sum(values.nbytes))

    def read_state(self, index: int) -> State | None:
        """That of an unfinished solve, or of a refinement that ran out of time."""
        path = self._file("state", index)
        if not path.exists():
            extra = self.read_solution(index).extra if self._file("frequency", index).exists() else {}
            return {name: array for name, array in extra.items() if name.startswith(REFINEMENT)} or None
        with reading(path), np.load(path) as saved:
            state = {name: saved[name] for name in saved if name != _DISTRIBUTED}
        return state | _stored(path) or None

    def remove_states(self) -> bool:
        """Forget every unfinished solve, and say whether there was one."""
        paths = list(self.path.glob("state-*.npz"))
        for path in paths:
            path.unlink()
            shutil.rmtree(_pieces(path), ignore_errors=True)
        return bool(paths)

    def _file(self, kind: str, index: int) -> Path:
        return self.path / f"{kind}-{index:05d}.npz"


def _pieces(path: Path) -> Path:
    return path.with_suffix("")


def _stored(path: Path) -> dict[str, Stored]:
    if not path.exists():
        return {}
    with reading(path), np.load(path) as saved:
        listed = json.loads(saved[_DISTRIBUTED].item()) if _DISTRIBUTED in saved else {}
        return {
            name: Stored(tuple(one["shape"]), _pieces(path) / one["folder"], one["pieces"])
            for name, one in listed.items()
        }


def _commit(path: Path, entries: dict[str, Any]) -> None:
    """Pieces count once the file names them, and it is replaced in one step."""
    listed = {
        name: {"shape": one.shape, "folder": one.folder.name, "pieces": one.pieces}
        for name, one in entries.items()
        if isinstance(one, Stored)
    }
    arrays = {name: value for name, value in entries.items() if name not in listed}
    arrays |= {_DISTRIBUTED: to_json(listed)} if listed else {}
    write_whole(path, lambda file: np.savez(file, **arrays))
    _tidy(path)


def _tidy(path: Path) -> bool:
    """Remove the pieces that the file does not name, and say whether it names any."""
    named = {one.folder for one in _stored(path).values()}
    for folder in set(_pieces(path).glob("*")) - named if named else [_pieces(path)]:
        shutil.rmtree(folder, ignore_errors=True)
    return bool(named)
