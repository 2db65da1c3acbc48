"""The CSV and JSON files of a results folder.

If any frequency did not converge, every CSV file gains a last column, `converged`, of 1 and 0.
"""

import json
import math
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np

from ...core.arrays import Array
from ..case.values import plain
from ..results.rcs import POLARISATIONS, to_dbsm
from ..results.result import Result

_ROWS_AT_ONCE = 65_536
_COMPONENTS = ("ex", "ey", "ez", "hx", "hy", "hz")


def to_json(value: Any) -> str:
    """Strict JSON: NumPy values become plain ones, and a number that is not finite becomes null."""
    return json.dumps(_finite(plain(value)), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_summary(file: IO[bytes], result: Result) -> None:
    file.write(f"{to_json(result.summary)}\n".encode())


def write_rcs(file: IO[bytes], result: Result, name: str) -> None:
    """One row for each frequency, incident wave, theta and phi, the last varying fastest."""
    table = result.tables[name]
    columns = ["frequency_hz", "theta_deg", "phi_deg", *(f"{pair}_dbsm" for pair in POLARISATIONS)]
    columns += [] if table.incident is None else ["incident_theta_deg", "incident_phi_deg"]
    ends = write_header(file, columns, result)
    angles = [grid.ravel() for grid in np.meshgrid(table.theta, table.phi, indexing="ij")]
    waves = [""] if table.incident is None else [f",{theta:.12g},{phi:.12g}" for theta, phi in table.incident]
    for frequency, amplitudes, end in zip(table.frequency, table.by_wave, ends, strict=True):
        for wave, amplitude in zip(waves, amplitudes, strict=True):
            levels = [to_dbsm(amplitude[..., *place]).ravel() for place in POLARISATIONS.values()]
            write_rows(file, f"{frequency:.15g},%.12g,%.12g{',%.6f' * 4}{wave}{end}", [*angles, *levels])


def write_near_field(file: IO[bytes], result: Result) -> None:
    fields = result.near_field
    assert fields is not None
    columns = ["frequency_hz", "incident_theta_deg", "incident_phi_deg", "sent", "x_m", "y_m", "z_m"]
    columns += [f"{a}_{b}_{c}" for a in ("total", "scattered") for b in _COMPONENTS for c in ("re", "im")]
    ends = write_header(file, columns, result)
    total = fields.total
    for place in np.ndindex(total.shape[:3]):
        index, wave, sent = place
        theta, phi = fields.incident[wave]
        start = f"{fields.frequency[index]:.15g},{theta:.12g},{phi:.12g},{'vh'[sent]}"
        numbers = np.hstack([total[place], fields.scattered[place]]).astype(complex).view(float)
        write_rows(file, f"{start}{',%.12g' * 3}{',%.7e' * 24}{ends[index]}", [*fields.points.T, *numbers.T])


def write_header(file: IO[bytes], columns: list[str], result: Result) -> list[str]:
    """Write the header, and return how the rows of each frequency end."""
    marked = not result.converged
    file.write((",".join(columns + ["converged"] * marked) + "\n").encode())
    return [f",{solution.converged:d}\n" if marked else "\n" for solution in result.solutions]


def write_rows(file: IO[bytes], layout: str, columns: Sequence[Array]) -> None:
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        lists = (column[first : first + _ROWS_AT_ONCE].tolist() for column in columns)
        rows: Iterable[tuple[float, ...]] = zip(*lists, strict=True)
        file.write("".join(layout % row for row in rows).encode())
