"""One surface from parts of metal."""

import math
from dataclasses import replace

from ..model.notes import Caution
from ..model.surface import Mesh
from ..remesh.refine import refine
from ..repair.prepare import clean, validate
from .cutting import TooTangled
from .steps import Remesh, Steps


def unite(
    mesh: Mesh,
    edge: float | None = None,
    weld: float | None = None,
    wavelength: float = math.inf,
    name: str = "mesh",
    remesh: Remesh = refine,
    fewest: int = 0,
) -> Mesh:
    """One surface from metal parts that cross, touch or nearly meet, or the mesh itself if none do.

    Faces are cut so that they share edges, and what lies inside is dropped. Gaps are closed up to `weld`, or
    else if they are far narrower than the `wavelength` and than the faces beside them. With an `edge`, the
    union is then remeshed. If parts were cut, it is also remeshed up to the `fewest` faces, but no more
    finely than λ/20. Lengths are in metres, and the `notes` say what was done.
    """
    steps = Steps(name, edge, weld, wavelength, remesh)
    given, _, report = clean(validate(mesh, name), name)
    try:
        united = steps.settled(steps.remeshed(steps.joined(given), fewest))
    except TooTangled as fault:
        kept = mesh if edge is None else remesh(mesh, edge, name)
        return replace(kept, notes=(*kept.notes, Caution(fault)))
    if edge is None and not steps.found:
        return mesh
    return replace(united, notes=(*report.repairs, *steps.notes(given, united)), lines=mesh.lines)
