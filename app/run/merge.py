"""`wavetree merge`: the parts of a job array as one result."""

import uuid
from dataclasses import replace
from pathlib import Path

from ...core import wording
from ...core.errors import NOT_CONVERGED_STATUS, InputError
from ..io.atomic import FolderInUse, claim
from ..io.crew import Crew
from ..io.hdf5 import NAME, load_lazily
from ..progress import Progress
from ..results.fingerprint import KEPT_MESH, differences, meshes_differ
from ..results.result import Result
from ..results.solution import FrequencyResult
from .folder import publish, refuse_overwrite, remove_checkpoints


class _Unfinished(InputError):
    """Some frequencies are in none of the parts, or a part is still that of an earlier case."""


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
            publish(result, folder, progress, Crew())
            remove_checkpoints(folder)
    except (_Unfinished, FolderInUse) as error:
        if not if_ready:
            raise
        progress.say(f"not merged yet: {error}")
        return 0
    progress.say(f"merged {wording.counted(len(result.solutions), 'frequency', 'frequencies')} into {folder}")
    for warning in result.run["warnings"]:
        if warning.endswith(KEPT_MESH):
            progress.warn(warning)
    if not result.converged:
        progress.warn("some frequencies did not converge; the results are marked")
    return 0 if result.converged else NOT_CONVERGED_STATUS


def _holds(folder: Path, result: Result) -> bool:
    return (folder / NAME).exists() and load_lazily(folder).run.get("parts") == result.run["parts"]


def _join(folders: list[Path]) -> Result:
    if not folders:
        raise _Unfinished("no part has results")
    first = load_lazily(folders[0])
    solved: dict[float, FrequencyResult] = {}
    runs, remeshed = {}, []
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder}: not a folder; name the folders that `wavetree run --part` wrote")
        part = load_lazily(folder)
        if changed := differences(first.identity, part.identity):
            raise _Unfinished(f"{folder} and {folders[0]} are not parts of one case: {changed}")
        runs[part.run["id"]] = part.run
        if other_mesh := meshes_differ(first.identity, part.identity):
            remeshed.append(f"{folder} was solved on another mesh than {folders[0]}; {KEPT_MESH}")
        for index, solution in enumerate(part.solutions):
            solved.setdefault(
                solution.frequency, replace(solution, mesh=part.mesh_of(index)) if other_mesh else solution
            )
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
    earlier = (warning for one in runs.values() for warning in one["warnings"])
    run["warnings"] = list(dict.fromkeys([*earlier, *remeshed]))
    return replace(first, solutions=tuple(solved[frequency] for frequency in wanted), run=run)
