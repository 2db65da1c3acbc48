"""The figures that show the body itself. They share one raster of the mesh."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from ...core.arrays import Array
from ..io.crew import Crew
from ..io.vtu import has_currents, wire_pieces
from ..results.marks import marks_of
from ..results.result import Result
from ..results.solution import SolvedMesh
from .canvas import Shading
from .currents import current_figure
from .model import model_figure
from .views import Views


def shaded(mesh: SolvedMesh, crew: Crew, currents: Array | None = None) -> tuple[Shading, Array]:
    """The views, with the wires in the pieces that their `currents` have, and the current of each piece."""
    ends, radii, vectors = wire_pieces(mesh.wires, currents)
    return Shading(Views.of(mesh.vertices, mesh.triangles, ends, radii, crew)), vectors


def body_figures(result: Result, index: int, crew: Crew) -> Iterator[tuple[str, Figure]]:
    """Of the mesh that `solutions[index]` was solved on, if this rank has it."""
    if (mesh := result.mesh_of(index)) is None:
        return
    solution, report = result.solutions[index], result.run.get("mesh") or {}
    shading, on_wires = shaded(mesh, crew, solution.antenna.wire_currents if solution.antenna else None)
    marks = marks_of(report.get("repairs", ()), result.run.get("warnings", ()))
    model, seen = mesh, shading
    if result.case.accuracy and result.vertices is not None and result.triangles is not None:
        # A refined mesh has the form of the case's own, which also tells what it is made of.
        model = SolvedMesh(result.vertices, result.triangles, result.wires, result.makeup)
        seen = shaded(model, crew)[0]
    yield "model", model_figure(result.case, seen, model.makeup, marks)
    if has_currents(solution) and (figure := current_figure(solution, shading, on_wires)):
        yield "currents", figure
