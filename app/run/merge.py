"""`wavetree merge`: the parts of a job array as one result."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.errors import NOT_CONVERGED_STATUS, InputError
from ..io.atomic import FolderInUse, claim
from ..io.hdf5 import NAME, load
from ..progress import Progress
from ..results.fingerprint import differences
from ..results.result import FrequencyResult, Result
from .folder import publish, refuse_overwrite, remove_checkpoints


class _Unfinished(InputError):
    """Some frequencies are in none of the parts, or a part is still that of an earlier case."""


@dataclass(frozen=True)
class _CurrentsOfPart:
    """Currents that are read only as they are written out, so that the merge never holds them all."""

    folder: Path
    name: str

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        import h5py

        with h5py.File(self.folder / NAME, "r", locking=False) as h5:
            return np.asarray(h5[self.name], dtype)


def merge(parts: list[Path], folder: Path, force: bool, if_ready: bool, progress: Progress) -> int:
    """Write the joined result, and return the exit status.

    With `if_ready`, every task of an array can call this as it ends: only the last finds work to do.
    """
    try:
        result = _join([part for part in parts if not if_ready or (part / NAME).exists()])
        with claim(folder):
            if if_ready and not force and _holds(folder, result):
                return 0
            if not force:
                refuse_overwrite(folder, "add --force to replace them")
            publish(result, folder, progress)
            remove_checkpoints(folder)
    except (_Unfinished, FolderInUse) as error:
        if not if_ready:
            raise
        progress.say(f"not merged yet: {error}")
        return 0
    progress.say(f"merged {wording.counted(len(result.solutions), 'frequency', 'frequencies')} into {folder}")
    if not result.converged:
        progress.warn("some frequencies did not converge; the results are marked")
    return 0 if result.converged else NOT_CONVERGED_STATUS


def _holds(folder: Path, result: Result) -> bool:
    return (folder / NAME).exists() and load(folder, currents=False).run.get("parts") == result.run["parts"]


def _with_currents(part: Result, folder: Path) -> Iterator[FrequencyResult]:
    import h5py

    with h5py.File(folder / NAME, "r", locking=False) as h5:

        def stored(name: str) -> Array | None:
            return cast(Array, _CurrentsOfPart(folder, name)) if name in h5 else None

        for index, solution in enumerate(part.solutions):
            antenna, group = solution.antenna, f"frequencies/{index}"
            if antenna:
                antenna = replace(antenna, surface_currents=stored(f"{group}/antenna/surface_currents"))
            yield replace(solution, currents=stored(f"{group}/currents"), antenna=antenna)


def _join(folders: list[Path]) -> Result:
    if not folders:
        raise _Unfinished("no part has results")
    first = load(folders[0], currents=False)
    solved: dict[float, FrequencyResult] = {}
    runs = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: not a folder; name the folders that `wavetree run --part` wrote")
        part = load(folder, currents=False)
        if changed := differences(first.identity, part.identity):
            raise _Unfinished(f"{folder} and {folders[0]} are not parts of one case: {changed}")
        runs[part.run["id"]] = part.run
        for solution in _with_currents(part, folder):
            solved.setdefault(solution.frequency, solution)
    wanted = first.case.frequencies.tolist()
    if missing := [wording.hertz(frequency) for frequency in wanted if frequency not in solved]:
        raise _Unfinished(
            f"no part has {wording.some(missing)}; finish the parts with --resume, and name all"
        )
    run = {key: value for key, value in first.run.items() if key != "part"}
    run |= {key: max(one[key] for one in runs.values()) for key in run if key.startswith(("peak", "ranks"))}
    run |= {
        "seconds": sum(one["seconds"] for one in runs.values()),
        "id": uuid.uuid4().hex,
        "parts": sorted(runs),
    }
    run["warnings"] = list(dict.fromkeys(warning for one in runs.values() for warning in one["warnings"]))
    return replace(first, solutions=tuple(solved[frequency] for frequency in wanted), run=run)
