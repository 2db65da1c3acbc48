"""Currents for ParaView. Raw binary is written array by array, to keep the memory low."""

from collections.abc import Callable
from typing import IO

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..results.result import Result
from ..results.solution import FrequencyResult, WireLines

_VTK_LINE, _VTK_TRIANGLE = 3, 5
_FACT = '<DataArray type="Float64" Name="{}" NumberOfTuples="1" format="ascii">{:.15g}</DataArray>'
_TYPES = {"Float32": "<f4", "Float64": "<f8", "Int32": "<i4", "Int64": "<i8", "UInt8": "u1"}


def has_currents(solution: FrequencyResult) -> bool:
    if solution.currents is not None and len(solution.current_directions):
        return True
    antenna = solution.antenna
    return antenna is not None and (antenna.surface_currents is not None or antenna.wire_currents is not None)


def _pieces(wires: WireLines | None, currents: Array | None) -> tuple[Array, Array, Array]:
    """The wires as straight pieces: their ends [piece, 2, 3], radii, and current vectors [piece, 3]."""
    if wires is None:
        return np.empty((0, 2, 3)), np.empty(0), np.empty((0, 3))
    currents = np.zeros((len(wires.segments), 2)) if currents is None else currents
    steps = np.linspace(0, 1, currents.shape[1])
    start, end = wires.nodes[wires.segments.T]
    ends = (
        start[:, None, None]
        + np.column_stack([steps[:-1], steps[1:]])[..., None] * (end - start)[:, None, None]
    )
    radii = wires.radii[:, :1] + np.diff(wires.radii) * (steps[:-1] + steps[1:]) / 2
    along = (end - start) / np.linalg.norm(end - start, axis=1, keepdims=True)
    vectors = (currents[:, :-1] + currents[:, 1:])[..., None] / 2 * along[:, None]
    return ends.reshape(-1, 2, 3), radii.ravel(), vectors.reshape(-1, 3)


def write_currents(file: IO[bytes], result: Result, index: int, wave: int = 0) -> None:
    """J in A/m on each triangle, for V and for H sent and with the ports driven, and then I in amperes on
    the wires with the ports driven. The frequency and the wave's direction are field data."""
    solution, mesh = result.solutions[index], result.mesh_of(index)
    if not has_currents(solution) or mesh is None:
        raise InputError("this result holds no currents; load it with currents=True, on rank 0")
    vertices, triangles = mesh.vertices, mesh.triangles
    waves, antenna = len(solution.current_directions), solution.antenna
    if not 0 <= wave < max(waves, 1):
        raise InputError(f"currents are kept for waves 0 to {max(waves - 1, 0)}, not {wave}")
    facts = {"frequency_hz": solution.frequency}
    on_faces: dict[str, Array] = {}
    if waves and solution.currents is not None:
        facts |= zip(("theta_deg", "phi_deg"), solution.current_directions[wave], strict=True)
        on_faces |= zip(("J_V", "J_H"), np.asarray(solution.currents)[wave], strict=True)
    if antenna and antenna.surface_currents is not None and len(triangles):
        on_faces["J_driven"] = np.asarray(antenna.surface_currents)
    ends, radii, on_wires = _pieces(mesh.wires, antenna.wire_currents if antenna else None)
    faces, pieces = len(triangles), len(ends)
    count, points = faces + pieces, len(vertices) + 2 * pieces
    makers: list[tuple[str, Callable[[], tuple[Array, ...]]]] = []
    offset = 0

    def declare(name: str, kind: str, rows: int, width: int, make: Callable[[], tuple[Array, ...]]) -> str:
        """`make` gives the array in parts: that of the triangles, and that of the wires."""
        nonlocal offset
        makers.append((_TYPES[kind], make))
        start, offset = offset, offset + 8 + rows * width * np.dtype(_TYPES[kind]).itemsize
        shape = f' NumberOfComponents="{width}"' if width > 1 else ""
        return f'<DataArray type="{kind}" Name="{name}"{shape} format="appended" offset="{start}"/>'

    def of_current(name: str, *parts: Array) -> list[str]:
        return [
            declare(
                f"{name}_magnitude",
                "Float32",
                count,
                1,
                lambda: tuple(np.linalg.norm(p, axis=1) for p in parts),
            ),
            declare(f"{name}_real", "Float32", count, 3, lambda: tuple(part.real for part in parts)),
            declare(f"{name}_imag", "Float32", count, 3, lambda: tuple(part.imag for part in parts)),
        ]

    def offsets() -> tuple[Array, Array]:
        return 3 * np.arange(1, faces + 1), 3 * faces + 2 * np.arange(1, pieces + 1)

    currents = {name: (current, np.zeros((pieces, 3))) for name, current in on_faces.items()}
    if pieces and antenna and antenna.wire_currents is not None:
        currents["I_driven"] = (np.zeros((faces, 3), np.float32), on_wires)
    shown = "".join(f' Scalars="{name}_magnitude"' for name in list(currents)[:1])
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        "<UnstructuredGrid><FieldData>",
        *(_FACT.format(name, value) for name, value in {**facts, "converged": solution.converged}.items()),
        f'</FieldData><Piece NumberOfPoints="{points}" NumberOfCells="{count}"><Points>',
        declare("points", "Float64", points, 3, lambda: (vertices, ends)),
        "</Points><Cells>",
        declare(
            "connectivity",
            "Int32",
            3 * faces + 2 * pieces,
            1,
            lambda: (triangles, np.arange(len(vertices), points)),
        ),
        declare("offsets", "Int64", count, 1, offsets),
        declare(
            "types", "UInt8", count, 1, lambda: (np.full(faces, _VTK_TRIANGLE), np.full(pieces, _VTK_LINE))
        ),
        f"</Cells><CellData{shown}>",
        *(line for name, parts in currents.items() for line in of_current(name, *parts)),
        *([declare("radius", "Float32", count, 1, lambda: (np.zeros(faces), radii))] if pieces else []),
        "</CellData></Piece></UnstructuredGrid>",
        '<AppendedData encoding="raw">',
        "_",
    ]
    file.write("\n".join(lines).encode())
    for dtype, make in makers:
        arrays = [np.ascontiguousarray(part, dtype).ravel() for part in make()]
        file.write(sum(array.nbytes for array in arrays).to_bytes(8, "little"))
        for array in arrays:
            file.write(array.data)
    file.write(b"\n</AppendedData>\n</VTKFile>\n")
