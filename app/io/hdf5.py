"""results.h5: everything that a run gave, in one file. docs/results.md has the layout."""

import json
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ..case.case import Case
from ..results.large import BLOCK_ROWS, Block, Large, picked
from ..results.makeup import Makeup
from ..results.outputs import OUTPUTS
from ..results.result import Result
from ..results.solution import CURRENTS, LARGE, FrequencyResult, SolvedMesh, WireLines
from .crew import Crew, View
from .tables import to_json

FORMAT_VERSION = 1
NAME = "results.h5"


class _Forgiving:
    """HDF5 does not recover from a failed write, and may crash on closing. So it is never told of one."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            try:
                return getattr(self._file, name)(*arguments) if self.failure is None else 0
            except OSError as error:
                self.failure = error
                return 0

        return call


def write_h5(file: IO[bytes], result: Result, crew: Crew) -> None:
    """Write through a Python file, so that HDF5 takes no lock, which shared file systems may refuse."""
    import h5py

    target, gaps = _Forgiving(file), []
    with h5py.File(target, "w") as h5:
        h5.attrs.update(format="wavetree", format_version=FORMAT_VERSION)
        h5.attrs.update(converged=result.converged, complete=result.complete)
        h5["case"], h5["summary"] = to_json(result.case.to_dict()), to_json(result.summary)
        h5["identity"] = to_json(result.identity)
        h5["frequency_hz"] = result.frequencies
        h5["converged"] = [solution.converged for solution in result.solutions]
        for name, array in _datasets(result):
            if isinstance(array, Large) and target.failure is None:
                gaps.append((_allocate(h5, name, array), array))
            elif array is not None and target.failure is None:
                h5[name] = array if isinstance(array, list) else np.asarray(array)
    if target.failure:
        raise target.failure
    with crew.filling(file) as put:
        for offset, array in gaps:
            file.seek(offset or 0)  # an empty dataset has no place
            put(array, View(range(math.prod(array.shape[:-1])), array.dtype))


def _allocate(h5: Any, name: str, array: Large) -> int | None:
    """Make a contiguous dataset without writing to it, and say where in the file it is."""
    from h5py import h5d, h5p

    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5d.FILL_TIME_NEVER)
    offset: int | None = h5.create_dataset(name, array.shape, array.dtype, dcpl=properties).id.get_offset()
    return offset


def _datasets(result: Result) -> Iterator[tuple[str, Any]]:
    """The mesh, the outputs over all frequencies, and the rest of each frequency's arrays."""
    assert result.vertices is not None and result.triangles is not None
    yield from SolvedMesh(result.vertices, result.triangles, result.wires).arrays.items()
    if result.makeup:
        yield from ((f"model/{name}", array) for name, array in result.makeup.arrays.items())
    for name, output in OUTPUTS.items():
        if (view := result.output(name)) is not None:
            yield from ((f"{name}/{item}", array) for item, array in output.datasets(view).items())
    for index, solution in enumerate(result.solutions):
        for name, array in solution.arrays.items():
            if not (name in OUTPUTS and OUTPUTS[name].stacked):
                yield f"frequencies/{index}/{name}", array


@dataclass(frozen=True)
class _OnDisk(Large):
    """A dataset that is read only when it is used."""

    path: Path
    name: str

    def blocks(self, comm: Comm) -> Iterator[Block]:
        with _opened(self.path) as h5:
            dataset, length = h5[self.name], self.shape[-2]
            for layer, index in enumerate(np.ndindex(self.shape[:-2])):
                for at in range(0, length, BLOCK_ROWS):
                    yield layer * length + at, dataset[(*index, slice(at, at + BLOCK_ROWS))]

    def rows(self, wanted: Array) -> Array:
        """Of one with two axes, it reads just the blocks that hold them."""
        if len(self.shape) > 2:
            return super().rows(wanted)
        with _opened(self.path) as h5:
            dataset, starts = h5[self.name], np.flatnonzero(np.bincount(wanted // BLOCK_ROWS)) * BLOCK_ROWS
            return picked(((at, dataset[at : at + BLOCK_ROWS]) for at in starts.tolist()), wanted, self.dtype)


def load(path: str | os.PathLike[str], currents: bool = True) -> Result:
    """The result in a results folder or a results.h5. Without `currents`, a large one opens faster."""
    return _load(path, () if currents else CURRENTS, ())


def load_lazily(path: Path) -> Result:
    """The result, with its large arrays left on disk until they are written out elsewhere."""
    return _load(path, (), LARGE)


def _load(path: str | os.PathLike[str], omitted: Sequence[str], deferred: Sequence[str]) -> Result:
    path = Path(path) / NAME if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no results there; name the folder that `wavetree run -o` wrote")
    with _opened(path) as h5:
        if h5.attrs.get("format") != "wavetree":
            raise InputError(f"{path}: this HDF5 file was not written by wavetree")
        if (version := h5.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path}: its format is version {version}, and this wavetree reads up to version "
                f"{FORMAT_VERSION}; upgrade wavetree"
            )
        return _read(h5, omitted, deferred, path)


def _for_reading(path: Path) -> Any:
    """With no lock, which many cluster file systems lack. A file that this process has open already can be
    opened again only as it was then."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with _for_reading(path) as h5:
            yield h5
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: not a whole results file ({error}); copy it or run it again") from None


def _within(group: Any) -> dict[str, Any]:
    """The datasets at any depth, by their paths."""
    found: dict[str, Any] = {}
    for name, item in group.items():
        found |= (
            {f"{name}/{path}": one for path, one in _within(item).items()}
            if hasattr(item, "items")
            else {name: item}
        )
    return found


def _read(h5: Any, omitted: Sequence[str], deferred: Sequence[str], path: Path) -> Result:
    def read(name: str, dataset: Any) -> Any:
        return _OnDisk(dataset.shape, dataset.dtype, path, dataset.name) if name in deferred else dataset[()]

    summary = json.loads(h5["summary"][()])
    stacks = {name: h5[name][one.stacked][()] for name, one in OUTPUTS.items() if one.stacked and name in h5}
    solutions = []
    for index, frequency in enumerate(h5["frequency_hz"][()]):
        arrays = {name: stack[index] for name, stack in stacks.items()} | {
            name: read(name, dataset)
            for name, dataset in _within(h5[f"frequencies/{index}"]).items()
            if name not in omitted
        }
        solutions.append(FrequencyResult.of(float(frequency), summary["frequencies"][index], arrays))
    run = {
        key: value for key, value in summary.items() if key not in ("converged", "complete", "frequencies")
    }
    case, identity = Case(**json.loads(h5["case"][()])), json.loads(h5["identity"][()])
    mesh = read("mesh/vertices", h5["mesh/vertices"]), read("mesh/triangles", h5["mesh/triangles"])
    wires = WireLines(**{name: one[()] for name, one in h5["wires"].items()}) if "wires" in h5 else None
    makeup = None
    if model := {name: read(f"model/{name}", one) for name, one in h5.get("model", {}).items()}:
        makeup = Makeup(tuple(map(bytes.decode, model["names"])), model.get("materials"), model.get("gaps"))
    return Result(case, tuple(solutions), *mesh, run, identity, wires=wires, makeup=makeup)
