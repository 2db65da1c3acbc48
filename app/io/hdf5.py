"""results.h5: everything that a run gave, in one file. docs/results.md has the layout."""

import json
import os
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...core.errors import InputError
from ..case.case import Case
from ..results.antenna import Antenna
from ..results.result import FrequencyResult, Result, WireLines
from .tables import to_json

FORMAT_VERSION = 1
NAME = "results.h5"
_STACKED = {"monostatic": "amplitude", "bistatic": "amplitude", "near_field": "scattered"}
_OF_EACH = ("currents", "current_directions", "residuals", "history")
_OF_WIRES = ("nodes", "segments", "radii")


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


def write_h5(file: IO[bytes], result: Result) -> None:
    """Write through a Python file, so that HDF5 takes no lock, which shared file systems may refuse."""
    import h5py

    target = _Forgiving(file)
    with h5py.File(target, "w") as h5:
        h5.attrs.update(format="wavetree", format_version=FORMAT_VERSION)
        h5.attrs.update(converged=result.converged, complete=result.complete)
        h5["case"], h5["summary"] = to_json(result.case.to_dict()), to_json(result.summary)
        h5["identity"] = to_json(result.identity)
        h5["frequency_hz"] = result.frequencies
        h5["converged"] = [solution.converged for solution in result.solutions]
        h5["mesh/vertices"], h5["mesh/triangles"] = result.vertices, result.triangles
        for name, table in result.tables.items():
            h5[f"{name}/theta_deg"], h5[f"{name}/phi_deg"] = table.theta, table.phi
            h5[f"{name}/amplitude"] = table.amplitude
            if table.incident is not None:
                h5[f"{name}/incident_deg"] = table.incident
        if fields := result.near_field:
            h5["near_field/points"], h5["near_field/scattered"] = fields.points, fields.scattered
        _write_antenna(h5, result)
        for index, solution in enumerate(result.solutions):
            arrays = {name: getattr(solution, name) for name in _OF_EACH}
            if solution.antenna:
                arrays |= {f"antenna/{name}": array for name, array in solution.antenna.arrays.items()}
            for name, array in arrays.items():
                if array is not None and target.failure is None:
                    h5[f"frequencies/{index}/{name}"] = np.asarray(array)
    if target.failure:
        raise target.failure


def _write_antenna(h5: Any, result: Result) -> None:
    """The wires, and for other programs what follows from each frequency's `antenna`."""
    for name in _OF_WIRES if result.wires else ():
        h5[f"wires/{name}"] = getattr(result.wires, name)
    if ports := result.ports:
        h5["ports/names"], h5["ports/reference_ohm"] = list(ports.names), ports.reference
        h5["ports/impedance_ohm"] = ports.impedance
        if ports.s is not None:
            h5["ports/s"] = ports.s
    if pattern := result.pattern:
        h5["pattern/theta_deg"], h5["pattern/phi_deg"] = pattern.theta, pattern.phi
        h5["pattern/gain_dbi"] = pattern.gain_dbi


def load(path: str | os.PathLike[str], currents: bool = True) -> Result:
    """The result in a results folder or a results.h5. Without `currents`, a large one opens faster."""
    path = Path(path) / NAME if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no results there; name the folder that `wavetree run -o` wrote")
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as h5:
            if h5.attrs.get("format") != "wavetree":
                raise InputError(f"{path}: this HDF5 file was not written by wavetree")
            if (version := h5.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path}: its format is version {version}, and this wavetree reads up to version "
                    f"{FORMAT_VERSION}; upgrade wavetree"
                )
            return _read(h5, currents)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: not a whole results file ({error}); copy it or run it again") from None


def _read(h5: Any, currents: bool) -> Result:
    summary = json.loads(h5["summary"][()])
    stacks = {name: h5[name][item][()] for name, item in _STACKED.items() if name in h5}
    solutions = []
    for index, frequency in enumerate(h5["frequency_hz"][()]):
        group = h5[f"frequencies/{index}"]
        arrays: dict[str, Any] = dict.fromkeys((*_STACKED, *_OF_EACH))
        arrays |= {name: stack[index] for name, stack in stacks.items()}
        arrays |= {
            name: group[name][()] for name in _OF_EACH if name in group and (currents or name != "currents")
        }
        if driven := group.get("antenna"):
            wanted = (name for name in driven if currents or name != "surface_currents")
            arrays["antenna"] = Antenna.of({name: driven[name][()] for name in wanted})
        solutions.append(FrequencyResult(float(frequency), summary=summary["frequencies"][index], **arrays))
    run = {
        key: value for key, value in summary.items() if key not in ("converged", "complete", "frequencies")
    }
    case, identity = Case(**json.loads(h5["case"][()])), json.loads(h5["identity"][()])
    mesh = h5["mesh/vertices"][()], h5["mesh/triangles"][()]
    wires = WireLines(*(h5[f"wires/{name}"][()] for name in _OF_WIRES)) if "wires" in h5 else None
    return Result(case, tuple(solutions), *mesh, run, identity, wires=wires)
