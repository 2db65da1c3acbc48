"""Surface currents for ParaView. Raw binary is written array by array, to keep the memory low."""

from collections.abc import Callable
from typing import IO

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .results import Result

_VTK_TRIANGLE = 5
_FACT = '<DataArray type="Float64" Name="{}" NumberOfTuples="1" format="ascii">{:.15g}</DataArray>'
_TYPES = {"Float32": "<f4", "Float64": "<f8", "Int32": "<i4", "Int64": "<i8", "UInt8": "u1"}


def write_currents(file: IO[bytes], result: Result, index: int, wave: int = 0) -> None:
    """J in A/m on each triangle, for V and for H sent, with the frequency and direction as field data."""
    solution, vertices, triangles = result.solutions[index], result.vertices, result.triangles
    if solution.currents is None or vertices is None or triangles is None:
        raise InputError("this result holds no currents; load it with currents=True, on rank 0")
    if not 0 <= wave < len(solution.current_directions):
        raise InputError(
            f"currents are kept for waves 0 to {len(solution.current_directions) - 1}, not {wave}"
        )
    currents, count = np.asarray(solution.currents)[wave], len(triangles)
    makers: list[tuple[str, Callable[[], Array]]] = []
    offset = 0

    def declare(name: str, kind: str, rows: int, width: int, make: Callable[[], Array]) -> str:
        nonlocal offset
        makers.append((_TYPES[kind], make))
        start, offset = offset, offset + 8 + rows * width * np.dtype(_TYPES[kind]).itemsize
        shape = f' NumberOfComponents="{width}"' if width > 1 else ""
        return f'<DataArray type="{kind}" Name="{name}"{shape} format="appended" offset="{start}"/>'

    def of_wave(sent: str, current: Array) -> list[str]:
        return [
            declare(f"J_{sent}_magnitude", "Float32", count, 1, lambda: np.linalg.norm(current, axis=1)),
            declare(f"J_{sent}_real", "Float32", count, 3, lambda: current.real),
            declare(f"J_{sent}_imag", "Float32", count, 3, lambda: current.imag),
        ]

    theta, phi = solution.current_directions[wave]
    facts = {"frequency_hz": solution.frequency, "theta_deg": theta, "phi_deg": phi}
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        "<UnstructuredGrid><FieldData>",
        *(_FACT.format(name, value) for name, value in {**facts, "converged": solution.converged}.items()),
        f'</FieldData><Piece NumberOfPoints="{len(vertices)}" NumberOfCells="{count}"><Points>',
        declare("points", "Float64", len(vertices), 3, lambda: vertices),
        "</Points><Cells>",
        declare("connectivity", "Int32", 3 * count, 1, lambda: triangles),
        declare("offsets", "Int64", count, 1, lambda: np.arange(3, 3 * count + 1, 3)),
        declare("types", "UInt8", count, 1, lambda: np.full(count, _VTK_TRIANGLE)),
        '</Cells><CellData Scalars="J_V_magnitude">',
        *of_wave("V", currents[0]),
        *of_wave("H", currents[1]),
        "</CellData></Piece></UnstructuredGrid>",
        '<AppendedData encoding="raw">',
        "_",
    ]
    file.write("\n".join(lines).encode())
    for dtype, make in makers:
        array = np.ascontiguousarray(make(), dtype)
        file.write(array.nbytes.to_bytes(8, "little"))
        file.write(array.data)
    file.write(b"\n</AppendedData>\n</VTKFile>\n")
