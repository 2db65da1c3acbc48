"""A program that reads one file with meshio or gmsh and saves its arrays; `external.py` runs it.

It imports nothing of wavetree, so that it starts quickly and never starts MPI.
Arguments: the result file, the memory and the processor seconds allowed, the library, and its arguments.
"""

import resource
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

MISSING_LIBRARY_STATUS = 3
# Elements round a full circle, so that small holes and ducts keep their shape...
ELEMENTS_PER_TURN = 12
# ...but none under this fraction of the edge that was asked for, on that account.
FINEST = 0.3
# CAD faces are sewn across gaps up to these fractions of the body and of the edge, tightest first.
SEW_OF_BODY = (1e-7, 1e-5, 1e-4)
SEW_OF_EDGE = 0.02


def with_meshio(path: str, formats: str) -> dict[str, Any]:
    import meshio

    source = meshio.read(path, formats or None)
    arrays = {"points": source.points}
    labels = next(
        (source.cell_data[key] for key in ("medit:ref", "su2:tag") if key in source.cell_data), None
    )
    for i, block in enumerate(source.cells):
        if block.type.startswith("polyhedron"):
            raise ValueError("it has polyhedra; export their surface")
        arrays[f"cells {i} {block.type}"] = np.asarray(block.data, np.int64)
        if labels is not None:
            arrays[f"labels {i}"] = np.asarray(labels[i], np.int64)
    return arrays


def with_gmsh(path: str, edge_text: str, unit_text: str, most_triangles: str) -> dict[str, Any]:
    """The edge and the result are in a unit of so many millimetres, which gmsh works in."""
    import gmsh

    unit, occ = float(unit_text), gmsh.model.occ
    edge = float(edge_text) * unit
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # Unlike gmsh.open, this reads geometry alone: it runs no script, in the file or beside it.
    occ.importShapes(path, highestDimOnly=False)
    occ.synchronize()
    surfaces = occ.getEntities(2)
    if not surfaces:
        raise ValueError("it has no surfaces")
    triangles = sum(abs(occ.getMass(*surface)) for surface in surfaces) / (np.sqrt(3) / 4 * edge**2)
    if triangles > float(most_triangles):
        raise ValueError(
            f"an edge of {edge / unit:.3g} in its numbers gives {triangles:.3g} triangles, over the limit of "
            f"{int(most_triangles):,}; check the units and the frequency"
        )
    _join(gmsh, edge)
    for option, value in (("Max", edge), ("Min", FINEST * edge), ("FromCurvature", ELEMENTS_PER_TURN)):
        gmsh.option.setNumber(f"Mesh.MeshSize{option}", value)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(2)
    cells = []
    for _, tag in gmsh.model.getEntities(2):
        cells.append(gmsh.model.mesh.getElementsByType(2, tag)[1].reshape(-1, 3).astype(np.int64))
        if len(cells[-1]) == 0 and abs(occ.getMass(2, tag)) > (SEW_OF_EDGE * edge) ** 2:
            place = ", ".join(f"{x / unit:.5g}" for x in occ.getCenterOfMass(2, tag))
            raise ValueError(f"its surface {tag}, near ({place}), could not be meshed")
    numbers, points, _ = gmsh.model.mesh.getNodes()
    return {
        "numbers": numbers,
        "points": points.reshape(-1, 3) / unit,
        "cells 0 triangle": np.concatenate(cells),
    }


def _join(gmsh: Any, edge: float) -> None:
    """Unite solids that touch or overlap, and sew loose faces, so that neighbours share their nodes."""
    occ, model = gmsh.model.occ, gmsh.model
    solids = occ.getEntities(3)
    if len(solids) > 1:
        occ.fuse(solids[:1], solids[1:])
        occ.synchronize()
    if not any(len(model.getAdjacencies(*surface)[0]) == 0 for surface in model.getEntities(2)):
        return

    def free_curves() -> int:
        return sum(len(model.getAdjacencies(*curve)[0]) == 1 for curve in model.getEntities(1))

    size = np.linalg.norm(np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0))
    for fraction in SEW_OF_BODY if not solids else ():
        if free_curves():
            tolerance = min(fraction * size, SEW_OF_EDGE * edge)
            occ.healShapes([], tolerance, False, False, False, sewFaces=True, makeSolids=False)
            occ.synchronize()
    if free_curves() and len(parts := occ.getEntities(3) + occ.getEntities(2)) > 1:
        # What is still loose may stand on another face, as a fin does: imprint it there.
        occ.fragment(parts, [])
        occ.synchronize()


def main(result: str, memory: str, seconds: str, library: str, *arguments: str) -> int:
    for limit, value in (
        (resource.RLIMIT_DATA, memory),
        (resource.RLIMIT_CPU, seconds),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError, OSError):  # a tighter limit is in force already
            resource.setrlimit(limit, (int(value), resource.getrlimit(limit)[1]))
    status = MISSING_LIBRARY_STATUS
    try:
        __import__(library)
        status = 1
        np.savez(result, **(with_gmsh(*arguments) if library == "gmsh" else with_meshio(*arguments)))
    except Exception as error:
        reason = "it claims more data than it holds" if isinstance(error, MemoryError) else str(error)
        Path(f"{result}.error").write_text(reason or type(error).__name__, "utf-8", "replace")
        return status
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
