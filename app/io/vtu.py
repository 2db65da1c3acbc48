"""Currents for ParaView. Raw binary is written block by block, to keep the memory low."""

from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..results.large import Large
from ..results.result import Result
from ..results.solution import FACE_ERRORS, INT32_VERTICES, WIRE_ERRORS, FrequencyResult, WireLines
from .crew import Crew, View

VTK_LINE, VTK_TRIANGLE = 3, 5
_FACT = '<DataArray type="Float64" Name="{}" NumberOfTuples="1" format="ascii">{:.15g}</DataArray>'
VTK_TYPES = {"<f4": "Float32", "<f8": "Float64", "<i4": "Int32", "<i8": "Int64", "u1": "UInt8"}


def has_currents(solution: FrequencyResult) -> bool:
    if solution.currents is not None and len(solution.current_directions):
        return True
    antenna = solution.antenna
    return antenna is not None and (antenna.surface_currents is not None or antenna.wire_currents is not None)


def wire_pieces(wires: WireLines | None, currents: Array | None) -> tuple[Array, Array, Array]:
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


def _magnitude(first: int, values: Array) -> Array:
    return np.asarray(np.linalg.norm(values, axis=1))


def _real(first: int, values: Array) -> Array:
    return values.real


def _imag(first: int, values: Array) -> Array:
    return values.imag


def _zeros(width: int, first: int, triangles: Array) -> Array:
    return np.zeros((len(triangles), width))


def _offsets(first: int, triangles: Array) -> Array:
    return 3 * np.arange(first + 1, first + len(triangles) + 1)


def _types(first: int, triangles: Array) -> Array:
    return np.full(len(triangles), VTK_TRIANGLE)


def write_currents(
    file: IO[bytes], result: Result, index: int, wave: int = 0, crew: Crew | None = None
) -> None:
    """J in A/m on each triangle, for V and for H sent and with the ports driven, and then I in amperes on
    the wires with the ports driven; and each cell's share of an estimated error. The frequency and the wave's
    direction are field data."""
    solution, mesh = result.solutions[index], result.mesh_of(index)
    if not has_currents(solution) or mesh is None:
        raise InputError("this result holds no currents; load it with currents=True, on rank 0")
    vertices, triangles = mesh.vertices, mesh.triangles
    waves, antenna = len(solution.current_directions), solution.antenna
    if not 0 <= wave < max(waves, 1):
        raise InputError(f"currents are kept for waves 0 to {max(waves - 1, 0)}, not {wave}")
    facts = {"frequency_hz": solution.frequency}
    faces = len(triangles)
    # Each current's array, and its first row there.
    on_faces: dict[str, tuple[Array | Large, int]] = {}
    if waves and solution.currents is not None:
        facts |= zip(("theta_deg", "phi_deg"), solution.current_directions[wave], strict=True)
        on_faces |= {
            f"J_{name}": (solution.currents, (2 * wave + sent) * faces) for sent, name in enumerate("VH")
        }
    if antenna and antenna.surface_currents is not None and faces:
        on_faces["J_driven"] = antenna.surface_currents, 0
    ends, radii, on_wires = wire_pieces(mesh.wires, antenna.wire_currents if antenna else None)
    pieces, every = len(ends), range(faces)
    count, points = faces + pieces, len(vertices) + 2 * pieces
    appended: list[tuple[int, Array | Large, View, bytes]] = []
    offset = 0

    def declare(name: str, array: Array | Large, view: View, of_wires: Array, components: int = 1) -> str:
        """The view of the array is the part of the triangles, and that of the wires follows it."""
        nonlocal offset
        rest = of_wires.astype(view.dtype).tobytes()
        appended.append((size := len(view.rows) * view.row_bytes + len(rest), array, view, rest))
        start, offset = offset, offset + 8 + size
        shape = f' NumberOfComponents="{components}"' if components > 1 else ""
        kind = VTK_TYPES[view.dtype]
        return f'<DataArray type="{kind}" Name="{name}"{shape} format="appended" offset="{start}"/>'

    def of_current(name: str) -> Iterator[str]:
        array, first = on_faces.get(name, (triangles, 0))
        vectors = np.zeros((pieces, 3)) if name in on_faces else on_wires
        for part, width, convert in (("magnitude", 1, _magnitude), ("real", 3, _real), ("imag", 3, _imag)):
            rows = range(first, first + faces)
            view = View(rows, "<f4", width, convert if name in on_faces else partial(_zeros, width))
            yield declare(f"{name}_{part}", array, view, convert(0, vectors), width)

    def of_errors() -> Iterator[str]:
        own, along = solution.extra.get(FACE_ERRORS), solution.extra.get(WIRE_ERRORS, np.empty(0))
        if own is not None or len(along):
            each = pieces // max(len(along), 1)
            view = View(every, "<f4", 1)
            yield declare(
                "error_db", np.empty((0, 1)) if own is None else own, view, np.repeat(along / each, each)
            )

    currents = [*on_faces, *["I_driven"] * bool(pieces and antenna and antenna.wire_currents is not None)]
    shown = "".join(f' Scalars="{name}_magnitude"' for name in currents[:1])
    corners = View(every, "<i4" if points <= INT32_VERTICES else "<i8")
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        "<UnstructuredGrid><FieldData>",
        *(_FACT.format(name, value) for name, value in {**facts, "converged": solution.converged}.items()),
        f'</FieldData><Piece NumberOfPoints="{points}" NumberOfCells="{count}"><Points>',
        declare("points", vertices, View(range(len(vertices)), "<f8"), ends, 3),
        "</Points><Cells>",
        declare("connectivity", triangles, corners, np.arange(len(vertices), points)),
        declare(
            "offsets", triangles, View(every, "<i8", 1, _offsets), 3 * faces + 2 * np.arange(1, pieces + 1)
        ),
        declare("types", triangles, View(every, "u1", 1, _types), np.full(pieces, VTK_LINE)),
        f"</Cells><CellData{shown}>",
        *(line for name in currents for line in of_current(name)),
        *of_errors(),
        *([declare("radius", triangles, View(every, "<f4", 1, partial(_zeros, 1)), radii)] if pieces else []),
        "</CellData></Piece></UnstructuredGrid>",
        '<AppendedData encoding="raw">',
        "_",
    ]
    with (crew or Crew()).filling(file) as put:
        file.write("\n".join(lines).encode())
        for size, array, view, rest in appended:
            file.write(size.to_bytes(8, "little"))
            put(array, view)
            file.write(rest)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
