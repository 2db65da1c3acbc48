"""`wavetree converge`: solve a case, raise the order step by step, and report how far the answer moves."""

from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.limits import HIGHEST_ORDER
from ..case.case import Case
from ..compare.references import dbsm_above, least_dbsm
from ..geometry import build as geometry
from ..geometry.parts import splits_quads
from ..io.hdf5 import load
from ..io.tables import to_json
from ..progress import Progress
from ..results.rcs import FLOOR_BELOW_PEAK_DB
from ..results.result import Result
from ..solve.engine import Engine
from ..stopping import Stopper
from .folder import refuse_overwrite
from .resume import Request
from .run import run

POLARISATIONS = ("vv", "hh")
_HEADS = {"vv": "VV {} dB", "hh": "HH {} dB", "gain": "gain {} dB", "impedance": "Z {} %"}


def raised(case: Case, by: int) -> Case:
    """The case on the same patches, with every order higher by so much. RWG is order 1 on flat triangles."""
    if by == 0:
        return case
    basis = case.basis
    if not case.geometry:  # wires always choose their own orders
        case = case.replace(basis={"kind": "polynomial", "order": "auto"})
    automatic = case.polynomial and isinstance(case.basis.order, str)
    # Automatic orders start from 2.
    lowest = 2 + basis.extra if automatic else basis.order if isinstance(basis.order, int) else 1
    if lowest + by > HIGHEST_ORDER:
        raise InputError(
            f"the highest order is {HIGHEST_ORDER}, which leaves this case room for "
            f"{max(HIGHEST_ORDER - lowest, 0)} steps, not {by}; take fewer, or start from a lower order"
        )
    if automatic:
        return case.replace(basis={"extra": basis.extra + by})
    parts = geometry.with_fixed_edges(case).to_dict()["geometry"]
    if not case.polynomial:
        for table, part in zip(parts, case.geometry, strict=True):
            elements = "quads" if splits_quads(part) else "triangles"
            graded = part.graded if part.has_gradable_triangles else bool(part.graded)
            table |= {"elements": elements, "curved": False, "graded": graded}
    return case.replace(geometry=parts, basis={"kind": "polynomial", "order": lowest + by})


def change(before: Result, after: Result) -> dict[str, dict[str, float]]:
    """The mean and the largest change in dB over all frequencies and angles, above the floor of `compare`;
    and that of the ports' impedances in per cent."""
    found = {}
    for pair in POLARISATIONS if after.tables else ():
        gaps = []
        for name, table in after.tables.items():
            least = least_dbsm(table.amplitude)
            new, old = (dbsm_above(getattr(one, pair), least) for one in (table, before.tables[name]))
            gaps.append(_gaps(old, new))
        found[pair] = _spread(np.concatenate(gaps), "db")
    if before.ports and after.ports:
        found["gain"] = _spread(_gaps(_gains(before), _gains(after)), "db")
        driven = after.ports.voltage != 0
        old, new = before.ports.impedance[driven], after.ports.impedance[driven]
        found["impedance"] = _spread(100 * np.abs(old / new - 1), "percent")
    return found


def _gaps(old: Array, new: Array) -> Array:
    """Between levels [..., theta, phi] in dB."""
    floor = new.max(axis=(-2, -1), keepdims=True) - FLOOR_BELOW_PEAK_DB
    return np.asarray(np.abs(np.maximum(new, floor) - np.maximum(old, floor)).ravel())


def _spread(gaps: Array, unit: str) -> dict[str, float]:
    return {f"mean_{unit}": float(gaps.mean()), f"largest_{unit}": float(gaps.max())}


def _gains(result: Result) -> Array:
    """Those of [pattern], or else the peak."""
    if result.pattern:
        return np.asarray(result.pattern.gain_dbi)
    return np.array([[[one.summary["antenna"]["peak_gain_dbi"]]] for one in result.solutions], float)


def converge(
    engine: Engine,
    case: Case,
    request: Request,
    steps: int,
    comm: Comm,
    quiet: bool,
    stopper: Stopper,
    json: bool,
) -> int:
    """Solve each step into a folder of its own, print the table, and return the exit status. Collective."""
    folders = [request.folder / f"step-{step}" for step in range(steps + 1)]
    with comm.together():
        cases = [raised(case, step) for step in range(steps, -1, -1)][::-1]
        for folder in folders if comm.rank == 0 and not (request.resume or request.force) else ():
            refuse_overwrite(folder, "add --resume to go on with them, or --force to replace them")
    rows: list[dict[str, Any]] = []
    status, before = 0, None
    for step, (one, folder) in enumerate(zip(cases, folders, strict=True)):
        progress = Progress(comm.rank == 0, quiet)
        progress.say(f"step {step} of {steps}: {_basis_name(one)}")
        try:
            status = (
                run(
                    engine, one, replace(request, folder=folder, started=monotonic()), comm, progress, stopper
                )
                or status
            )
        finally:
            progress.close()
        with comm.together():
            if comm.rank == 0:
                after = load(folder)
                rows.append(_row(step, after, before) | {"folder": str(folder)})
                before = after
                if step and rows[-1]["unknowns"] == rows[-2]["unknowns"]:
                    progress.warn(
                        "every patch is at its highest order, so this step shows nothing; shorten the edge"
                    )
    if comm.rank == 0:
        print(to_json(rows) if json else as_text(rows), flush=True)
    return status


def _basis_name(case: Case) -> str:
    if case.geometry and not case.polynomial:
        return "RWG"
    return f"order {case.basis.order}" + (f" + {case.basis.extra}" if case.basis.extra else "")


def _row(step: int, result: Result, before: Result | None) -> dict[str, Any]:
    return {
        "step": step,
        "basis": _basis_name(result.case),
        "unknowns": max(solution.summary["unknowns"] for solution in result.solutions),
        "converged": result.converged,
        "change": change(before, result) if before else None,
    }


def as_text(rows: list[dict[str, Any]]) -> str:
    heads = [_HEADS[name].format(what) for name in rows[-1]["change"] or () for what in ("mean", "largest")]
    lines = [f"step  {'basis':16}{'unknowns':>12}" + "".join(f"{head:>17}" for head in heads)]
    for row in rows:
        moved = [value for pair in (row["change"] or {}).values() for value in pair.values()]
        lines.append(
            f"{row['step']:4}  {row['basis']:16}{row['unknowns']:12,}"
            + "".join(f"{value:17.3g}" for value in moved)
            + ("" if row["converged"] else "  NOT CONVERGED")
        )
    return "\n".join(lines)
