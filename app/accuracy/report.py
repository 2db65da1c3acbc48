"""A solution with its estimate, as the results hold it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...mesh import Surface
from ..case.case import Case
from ..results.solution import ERRORS, FACE_ERRORS, WIRE_ERRORS, FrequencyResult, SolvedMesh
from .estimator import ErrorEstimate


def reported(
    solution: FrequencyResult,
    case: Case,
    surface: Surface,
    estimate: ErrorEstimate | None,
    passes: list[dict[str, Any]],
) -> FrequencyResult:
    """A solution without an estimate of its own takes that of the coarser mesh before it, if there is one."""
    known = [one["estimated_error_db"] for one in passes if one["estimated_error_db"] is not None]
    entry = {"asked_db": case.accuracy, "errors_db": estimate.errors if estimate else {}, "passes": passes}
    summary = {"estimated_error_db": known[-1] if known else None, "accuracy": entry | {"limit": None}}
    arrays = {}
    if estimate:
        faces, wires = (one.astype(np.float32) for one in estimate.indicators.errors)
        arrays = {ERRORS + name: band for name, band in estimate.bands.items()}
        if tiling := surface.tiling:
            arrays[FACE_ERRORS] = (faces.sum(axis=1) / np.bincount(tiling.patch))[tiling.patch, None]
        arrays |= {WIRE_ERRORS: wires} if len(wires) else {}
    mesh = replace(SolvedMesh.of(surface), makeup=None)
    return replace(solution, summary=solution.summary | summary, extra=solution.extra | arrays, mesh=mesh)
