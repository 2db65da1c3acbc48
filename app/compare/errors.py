"""The error of a result against references, as the Austin RCS Benchmark Suite defines it.

It is the mean of |ours - reference| in dB over the angles that both have, after both are raised to a floor
80 dB below the reference's peak. Nothing is interpolated.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.errors import InputError
from ..results.rcs import FLOOR_BELOW_PEAK_DB, FLOOR_DBSM, POLARISATIONS, Rcs
from ..results.result import Result
from .references import ANGLE_MATCH, Reference, Source, as_result, dbsm_above, read_reference


def compare(result: Source, *references: Source, polarization: str | None = None) -> list[dict[str, Any]]:
    """One row for each reference, table, frequency, incident wave and polarisation, with its `error_db`.

    A reference is a result or its folder, a CSV file, an Austin reference file, or "mie". VV and HH are
    compared unless `polarization` names one of the four, as it must for a file that does not say.
    """
    ours, rows = as_result(result), []
    for source in references:
        if not ours.tables or not (curves := read_reference(source, ours, polarization)):
            whose = "the other run" if ours.tables else "this run"
            raise InputError(f"only RCS is compared, and {whose} has no [monostatic] or [bistatic]")
        found = [row for curve in curves for row in errors(ours, _narrowed(curve, polarization))]
        if not found:
            raise InputError(_nothing_shared(ours, curves))
        rows += found
    return rows


def _narrowed(reference: Reference, polarisation: str | None) -> Reference:
    """Cross-polarisation counts only when asked for: where symmetry cancels it, it is rounding noise."""
    wanted = [polarisation] if polarisation else [pair for pair in ("vv", "hh") if pair in reference.dbsm]
    if polarisation and polarisation not in reference.dbsm:
        raise InputError(f"{reference.label} has no {polarisation}; it has {', '.join(reference.dbsm)}")
    return replace(reference, dbsm={pair: reference.dbsm[pair] for pair in wanted or reference.dbsm})


def errors(result: Result, reference: Reference) -> Iterator[dict[str, Any]]:
    for name, table in result.tables.items():
        if reference.table not in (None, name):
            continue
        for index, wave in np.ndindex(table.by_wave.shape[:2]):
            incident = None if table.incident is None else table.incident[wave]
            rows = np.flatnonzero(reference.rows_at(float(table.frequency[index]), incident))
            for pair, error, count in _curve_errors(table, table.by_wave[index, wave], reference, rows):
                yield {
                    "reference": reference.label,
                    "table": name,
                    "frequency_hz": float(table.frequency[index]),
                    "incident_deg": None if incident is None else incident.tolist(),
                    "polarization": pair,
                    "angles": count,
                    "error_db": error,
                    "converged": result.solutions[index].converged and reference.converged,
                }


def _curve_errors(
    table: Rcs, amplitude: Array, reference: Reference, rows: Array
) -> Iterator[tuple[str, float, int]]:
    theta, phi = _find(reference.theta[rows], table.theta), _find(reference.phi[rows], table.phi)
    blank = not any((np.abs(levels[rows] - FLOOR_DBSM) > 0).any() for levels in reference.dbsm.values())
    for pair, levels in reference.dbsm.items():
        shared = (theta >= 0) & (phi >= 0) & ~np.isnan(levels[rows])
        if not shared.any():
            continue
        floor = np.nanmax(levels[rows]) - FLOOR_BELOW_PEAK_DB
        if pair in ("vv", "hh") and blank:
            raise InputError(
                f"{reference.label} is at its floor of {reference.least:g} dBsm at every angle, so it says "
                "nothing of so small an RCS; compare with the folder of a run, or with mie"
            )
        least = min(reference.least, floor) if np.nanmin(levels[rows]) < reference.least else reference.least
        ours = dbsm_above(amplitude[theta[shared], phi[shared], *POLARISATIONS[pair]], least)
        gaps = np.abs(np.maximum(ours, floor) - np.maximum(levels[rows[shared]], floor))
        yield pair, float(gaps.mean()), len(gaps)


def _find(angles: Array, grid: Array) -> Array:
    """The index in `grid` of each angle, or -1. The same angle is preferred to one a turn away."""
    order, found = np.argsort(grid), np.full(len(angles), -1)
    middles = (grid[order][1:] + grid[order][:-1]) / 2
    for turns in (-2, 2, -1, 1, 0):
        nearest = order[np.searchsorted(middles, angles + 360 * turns)]
        found = np.where(np.abs(grid[nearest] - angles - 360 * turns) <= ANGLE_MATCH, nearest, found)
    return found


def _nothing_shared(result: Result, curves: list[Reference]) -> str:
    def extent(name: str | None, samples: Rcs | Reference) -> str:
        frequencies = wording.some([wording.hertz(value) for value in np.unique(samples.frequency)], 3)
        spans = [
            f"{label} {angles.min():g}" + (f" to {angles.max():g}" if np.ptp(angles) else "")
            for label, angles in (("theta", samples.theta), ("phi", samples.phi))
        ]
        wave = "" if samples.incident is None else " from ({:g}, {:g})".format(*samples.incident[0])
        return f"{name or 'RCS'}{wave} at {frequencies}, {', '.join(spans)}"

    theirs = "; ".join(extent(curve.table, curve) for curve in curves)
    ours = "; ".join(extent(name, table) for name, table in result.tables.items())
    return (
        f"{curves[0].label} shares no frequency and angle with the run. It has {theirs}. The run has {ours}"
    )


def as_text(rows: list[dict[str, Any]]) -> str:
    """A line for each curve, with the error of each polarisation."""
    lines: dict[str, str] = {}
    for row in rows:
        wave = " from ({:g}, {:g})".format(*row["incident_deg"]) if row["incident_deg"] else ""
        mark = "" if row["converged"] else ", NOT CONVERGED"
        curve = (
            f"{row['reference']}: {row['table']}{wave} at {wording.hertz(row['frequency_hz'])}, "
            f"{wording.counted(row['angles'], 'angle')}{mark}, mean error"
        )
        lines[curve] = lines.get(curve, curve) + f"  {row['polarization'].upper()} {row['error_db']:.4f} dB"
    return "\n".join(lines.values())
