"""Curves to compare a result with: another run, the Mie series, or a table in a file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .reference_files import read_table
from .result_arrays import POLARISATIONS, Rcs, to_dbsm
from .results import Result
from .results_h5 import load

# Files round their numbers: frequencies match to this share, and angles to this many degrees.
FREQUENCY_MATCH, ANGLE_MATCH = 2e-6, 6e-4

Source = str | os.PathLike[str] | Result


@dataclass(frozen=True)
class Reference:
    """RCS samples as columns of equal length. `table` is "monostatic", "bistatic", or None if unknown."""

    label: str
    table: str | None
    frequency: Array
    theta: Array
    phi: Array
    dbsm: dict[str, Array]
    incident: Array | None = None
    converged: bool = True

    def rows_at(self, frequency: float, incident: Array | None) -> Array:
        """A mask of the samples of one frequency and, if both sides name it, one incident wave."""
        rows = np.abs(self.frequency - frequency) <= FREQUENCY_MATCH * frequency
        if incident is not None and self.incident is not None:
            rows &= same_angle(self.incident, incident).all(axis=1)
        return rows


def same_angle(one: Array | float, other: Array | float) -> Array:
    return np.asarray(np.abs((one - other + 180) % 360 - 180) <= ANGLE_MATCH)


def as_result(source: Source) -> Result:
    return source if isinstance(source, Result) else load(source, currents=False)


def read_reference(source: Source, result: Result, polarisation: str | None = None) -> list[Reference]:
    """One reference for each table that the source has. `polarisation` is for a file that does not say."""
    if source == "mie":
        return mie(result)
    if isinstance(source, Result) or Path(source).is_dir() or Path(source).suffix.lower() == ".h5":
        other, label = as_result(source), "the other run" if isinstance(source, Result) else os.fspath(source)
        return [_flatten(label, name, table, other.converged) for name, table in other.tables.items()]
    columns = read_table(Path(source), polarisation)
    waves = [columns[name] for name in ("incident_theta", "incident_phi") if name in columns]
    # A CSV file of wavetree's own layout is monostatic unless it names incident waves.
    own = all(name in columns for name in POLARISATIONS) and result.monostatic is not None
    return [
        Reference(
            os.fspath(source),
            "bistatic" if waves else "monostatic" if own else None,
            columns["frequency"],
            columns["theta"],
            columns["phi"],
            {name: columns[name] for name in POLARISATIONS if name in columns},
            np.stack(waves, axis=1) if waves else None,
            bool(np.all(columns.get("converged", 1))),
        )
    ]


def is_sphere(result: Result) -> bool:
    return [part.shape for part in result.case.geometry] == ["sphere"]


def mie(result: Result) -> list[Reference]:
    """The exact RCS of the case's sphere at the result's own frequencies and angles."""
    if not is_sphere(result):
        raise InputError('mie: the Mie series needs a case whose geometry is one shape = "sphere"')
    from ..mom import mie_amplitudes

    part, references = result.case.geometry[0], []
    diameter = float(part.diameter or 0) * part.scale
    for name, table in result.tables.items():
        waves = [None] if table.incident is None else table.incident
        exact = [
            [mie_amplitudes(diameter, f, wave, table.theta, table.phi) for wave in waves]
            for f in table.frequency
        ]
        amplitude: Array = np.reshape(exact, table.amplitude.shape)
        references.append(
            _flatten("mie", name, Rcs(table.frequency, table.theta, table.phi, amplitude, table.incident))
        )
    return references


def _flatten(label: str, name: str, table: Rcs, converged: bool = True) -> Reference:
    frequency, wave, theta, phi = np.indices(table.by_wave.shape[:4]).reshape(4, -1)
    levels = {pair: to_dbsm(table.amplitude[..., *place]).ravel() for pair, place in POLARISATIONS.items()}
    incident = None if table.incident is None else table.incident[wave]
    return Reference(
        label,
        name,
        table.frequency[frequency],
        table.theta[theta],
        table.phi[phi],
        levels,
        incident,
        converged,
    )
