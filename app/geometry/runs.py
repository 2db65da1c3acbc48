"""The triangles of built-in shapes that are too many to hold, a run at a time."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, distinct
from ..case.case import Case
from . import parts
from .bodies import Body, bodies_of

RUN_TRIANGLES = 2**17


def triangle_runs(case: Case, frequency: float, most: int = RUN_TRIANGLES) -> Iterator[tuple[Array, Array]]:
    """The triangles of a case of built-in shapes, in order, on one process: runs of at most `most`, as their
    corners [n, 3, 3] and whether they are closed [n]. Each shape is taken as if it were on its own."""
    case = case.expanded
    for body in bodies_of(case, frequency):
        for corners in _runs_of(case, body, most):
            yield corners, np.full(len(corners), not body.part.is_sheet)


def _runs_of(case: Case, body: Body, most: int) -> Iterator[Array]:
    if layout := parts.shape_as_layout(case, body.part, body.edge):
        for first in range(0, layout.triangle_count, most):
            numbers, corners = distinct(layout.triangles(first, min(first + most, layout.triangle_count)))
            yield layout.points(numbers).take(corners, axis=0)
    else:
        mesh = parts.shape_as_triangles(case, body.part, body.edge)
        for first in range(0, len(mesh.triangles), most):
            yield mesh.vertices[mesh.triangles[first : first + most]]
