"""The arrays of a file that meshio reads, mended where meshio would lose faces or groups.

`converter.py` runs it in its own process, so it imports nothing of wavetree either.
"""

import base64
import binascii
import io
import json
import re
import sys
from collections.abc import Iterator
from contextlib import redirect_stderr
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

# Where meshio puts the number of each cell's group.
LABELS = (
    "medit:ref",
    "su2:tag",
    "ugrid:ref",
    "netgen:index",
    "avsucd:material",
    "tetgen:ref",
    "CellEntityIds",
)
# MED's kinds of cell, as meshio names them.
MED_KINDS = {"PO1": "vertex", "TR7": "triangle7", "POG": "polygon"} | {
    code: kind
    for kind, codes in {
        "line": "SE2 SE3 SE4",
        "triangle": "TR3 TR6",
        "quad": "QU4 QU8 QU9",
        "tetra": "TE4 T10",
        "pyramid": "PY5 P13",
        "wedge": "PE6 P15 P18",
        "hexahedron": "HE8 H20 H27",
    }.items()
    for code in codes.split()
}
# MED numbers the corners of a solid in the other sense. These are the pairs to exchange.
MED_MIRRORED = {"tetra": [1, 2], "pyramid": [1, 3], "wedge": [1, 2, 4, 5], "hexahedron": [1, 3, 5, 7]}
# Fluent's types of zone for the faces between cells, and for those that smaller faces have replaced.
FLUENT_INNER = (2, 31)
# VTK's types of cell.
VERTEX, VERTICES, LINE, POLYLINE, TRIANGLE, STRIP, PIXEL, QUAD, VOXEL, HEXAHEDRON = (
    1,
    2,
    3,
    4,
    5,
    6,
    8,
    9,
    11,
    12,
)
PYRAMID, PYRAMID_13, PYRAMID_19 = 14, 27, 37
# The kinds of cell that meshio names but fails on, with their dimensions and numbers of nodes.
FORGOTTEN = {
    "triangle7": (2, 7),
    "quad6": (2, 6),
    "pyramid13": (3, 13),
    "wedge12": (3, 12),
    "wedge15": (3, 15),
    "hexahedron24": (3, 24),
}
# Where VTK puts the orders of a Lagrange cell, if they may differ between its directions.
DEGREES = "HigherOrderDegrees"

# The kind, the nodes and the labels.
Block = tuple[str, Any, Any]
# The points, the blocks, and the names of each label.
Source = tuple[Any, list[Block], dict[int, list[str]]]


def arrays_of(path: str, formats: str) -> dict[str, Any]:
    suffix = Path(path).suffix.lower()
    with redirect_stderr(io.StringIO()) as warnings:
        if formats == "ansys":
            points, blocks, names = _fluent(path)
        elif suffix == ".med":
            points, blocks, names = _med(path)
        else:
            points, blocks, names = _tecplot(path) if suffix in (".dat", ".tec") else _plain(path, formats)
    said = dict.fromkeys(" ".join(one.split())[:200] for one in warnings.getvalue().split("Warning:")[1:])
    arrays = {"points": points, "names": json.dumps(names), "warnings": np.array(list(said), str)}
    for i, (kind, cells, labels) in enumerate(blocks):
        if kind.startswith("polyhedron"):
            raise ValueError("it has polyhedra; export their surface")
        arrays[f"cells {i} {kind}"] = np.asarray(cells, np.int64)
        arrays[f"labels {i}"] = np.asarray(labels, np.int64).ravel()
    return arrays


def _plain(path: str, formats: str) -> Source:
    import meshio

    vars(base64)["b64decode"] = decode_first_block
    for kind, (dimension, nodes) in FORGOTTEN.items():
        meshio._mesh.topological_dimension[kind], meshio._common.num_nodes_per_cell[kind] = dimension, nodes
    _mend_vtk(meshio)
    source = meshio.read(path, formats or None)
    key = next((key for key in LABELS if key in source.cell_data), None)
    labels = source.cell_data[key] if key else [0] * len(source.cells)
    blocks = [(block.type, block.data, own) for block, own in zip(source.cells, labels, strict=True)]
    points = source.points
    if DEGREES in source.cell_data:
        points, blocks = _with_equal_orders(points, blocks, source.cell_data[DEGREES])
    return points, blocks, {-1: []} if key == "CellEntityIds" else {}  # Gmsh's mark for no group


def _with_equal_orders(points: Any, blocks: list[Block], degrees: list[Any]) -> tuple[Any, list[Block]]:
    """A Lagrange quadrilateral with two orders is the same surface at the higher one, on new nodes."""
    even = []
    for (kind, cells, labels), orders in zip(blocks, degrees, strict=True):
        if kind != "VTK_LAGRANGE_QUADRILATERAL":
            even.append((kind, cells, labels))
            continue
        orders, labels = orders[:, :2].astype(int), np.broadcast_to(np.ravel(labels), len(cells))
        for p, q in np.unique(orders, axis=0).tolist():
            on = (orders == (p, q)).all(axis=1)
            own = cells[on]
            if p != q:
                if min(p, q) < 1 or (p + 1) * (q + 1) != own.shape[1] or own.min() < 0:
                    raise ValueError(f"a quadrilateral of the orders {p} and {q} lacks its nodes")
                old, new = _lagrange_places(p, q), _lagrange_places(max(p, q), max(p, q))[4:]
                basis = [np.polynomial.legendre.legvander2d(u, v, (p, q)) for u, v in (old.T, new.T)]
                added = np.linalg.solve(basis[0].T, basis[1].T).T @ points[own]
                numbers = len(points) + np.arange(len(own) * len(new)).reshape(len(own), -1)
                points, own = np.vstack((points, *added)), np.hstack((own[:, :4].astype(int), numbers))
            even.append((kind, own, labels[on]))
    return points, even


def _lagrange_places(p: int, q: int) -> Any:
    """The nodes of VTK's quadrilateral of these orders, in the square from -1 to 1."""
    us, vs = (np.linspace(-1, 1, order + 1)[1:-1] for order in (p, q))
    places = [(-1, -1), (1, -1), (1, 1), (-1, 1), *((u, -1) for u in us), *((1, v) for v in vs)]
    places += [*((u, 1) for u in us), *((-1, v) for v in vs), *((u, v) for v in vs for u in us)]
    return np.array(places, float)


def decode_first_block(text: str | bytes) -> bytes:
    """Base64 up to its first padding. meshio relies on `b64decode` to stop there, as it did before
    Python 3.15."""
    data = text.encode() if isinstance(text, str) else text
    padding = re.search(b"=+", data)
    return binascii.a2b_base64(data[: padding.end()] if padding else data)


def _mend_vtk(meshio: Any) -> None:
    """meshio keeps only the last piece of a .vtu, refuses its version 2, and passes over strips and voxels.
    In a .vtk before version 5, it fails on Lagrange cells too, and loses the groups beside a polygon."""
    vtu, legacy, old = meshio.vtu._vtu, meshio.vtk._vtk_51, meshio.vtk._vtk_42
    organize, from_data, translate = vtu._organize_cells, vtu.vtk_cells_from_data, old.translate_cells
    parse, parse_raw = ElementTree.parse, vtu._parse_raw_binary

    def as_version_1(root: Any) -> Any:
        """Version 2 differs in its polyhedra and in the further nodes of bricks, which are not used."""
        if root.tag == "VTKFile" and root.get("version", "").startswith("2."):
            root.set("version", "1.0")
        return root

    def from_counted(values: Any, types: Any, data: dict[str, Any]) -> Any:
        """Each cell's nodes follow their count."""
        sizes = old.vtk_type_to_numnodes
        if (types < len(sizes)).all() and (sizes[types] > 0).all() and PYRAMID not in types:
            return translate(values, types, data)
        starts, kinds = [0], types.copy()
        for cell, kind in enumerate(types.tolist()):
            count = int(values[starts[-1]]) if starts[-1] < len(values) else -1
            if kind == PYRAMID and count >= 13:  # Gmsh gives pyramids of any order this type
                kinds[cell] = kind = PYRAMID_19
            if not 0 <= count < len(values) - starts[-1] or (kind < len(sizes) and 0 < sizes[kind] != count):
                return translate(values, types, data)  # it refuses what it cannot take by its count
            starts.append(starts[-1] + 1 + count)
        data = {key: own for key, own in data.items() if len(own) == len(types)}
        return every_type(np.delete(values, starts[:-1]), np.cumsum(np.diff(starts) - 1), kinds, data)

    def every_piece(firsts: Any, pieces: Any, data: Any) -> tuple[list[Any], dict[str, list[Any]]]:
        found = [
            organize([a], [b], [c]) for a, b, c in zip(firsts, pieces, data, strict=True) if len(b["types"])
        ]
        keys = [key for key in (*LABELS, DEGREES) if all(key in own for _, own in found)]
        return (
            [block for blocks, _ in found for block in blocks],
            {key: [labels for _, own in found for labels in own[key]] for key in keys},
        )

    def every_type(nodes: Any, ends: Any, types: Any, data: dict[str, Any]) -> Any:
        if np.isin(types, (VERTICES, POLYLINE, STRIP, PIXEL, VOXEL, PYRAMID_19)).any():
            cells = [
                (row, *cell)
                for row, (kind, own) in enumerate(zip(types, np.split(nodes, ends[:-1]), strict=True))
                for cell in _simple_cells(kind, own.tolist())
            ]
            rows, kinds, lists = map(list, zip(*cells, strict=True))
            nodes, ends, types = np.concatenate(lists), np.cumsum([*map(len, lists)]), np.array(kinds)
            data = {key: values[rows] for key, values in data.items()}
        return from_data(nodes, ends, types, data)

    vtu._organize_cells = every_piece
    vtu.vtk_cells_from_data = legacy.vtk_cells_from_data = every_type
    old.translate_cells = from_counted
    vtu._parse_raw_binary = lambda path: as_version_1(parse_raw(path))
    vars(ElementTree)["parse"] = lambda *given: ElementTree.ElementTree(as_version_1(parse(*given).getroot()))


def _simple_cells(kind: int, nodes: list[int]) -> Iterator[tuple[int, Any]]:
    if kind == STRIP:
        for i in range(len(nodes) - 2):
            if len({*nodes[i : i + 3]}) == 3:
                yield TRIANGLE, (nodes[i + i % 2], nodes[i + 1 - i % 2], nodes[i + 2])
    elif kind == POLYLINE:
        yield from ((LINE, ends) for ends in pairwise(nodes))
    elif kind == VERTICES:
        yield from ((VERTEX, [node]) for node in nodes)
    elif kind in (PIXEL, VOXEL):
        yield (
            QUAD if kind == PIXEL else HEXAHEDRON,
            [nodes[i] for i in (0, 1, 3, 2, 4, 5, 7, 6)[: len(nodes)]],
        )
    elif kind == PYRAMID_19:
        yield PYRAMID_13, nodes[:13]
    else:
        yield kind, nodes


def _fluent(path: str) -> Source:
    """A volume mesh lists the faces between its cells too, in zones that meshio takes as any other."""
    import meshio

    reader = meshio.ansys._ansys
    read_faces = reader._read_faces

    def marked(file: Any, line: str) -> dict[str, Any]:
        faces, header = read_faces(file, line), re.split(r"[()]", line)[2].split()
        return {
            f"inner_{kind}" if int(header[3], 16) in FLUENT_INNER else kind: faces[kind] for kind in faces
        }

    def unchecked(points: Any, cells: Any, **_: Any) -> Any:
        return points, cells

    reader._read_faces, reader.Mesh = marked, unchecked
    points, cells = reader.read(path)
    # Faces that are all marked so bound no volume: they are the surface.
    bounded = any(kind in ("triangle", "quad") for kind, _ in cells)
    return points, [(kind if bounded else kind.removeprefix("inner_"), rows, 0) for kind, rows in cells], {}


def _tecplot(path: str) -> Source:
    """meshio reads the first zone alone, so each is given to it as a file. Several zones are groups."""
    import meshio

    head, *zones = re.split(r"(?im)^(?=[ \t]*ZONE\b(?!TYPE))", Path(path).read_text("latin-1"))
    if len(zones) < 2:
        return _plain(path, "")
    points, blocks, names = list[Any](), [], {}
    for number, zone in enumerate(zones, 1):
        try:
            source = meshio.tecplot.read(io.StringIO(head + zone))
        except Exception:
            if number == 1:
                raise
            print(f"Warning: zone {number} cannot be read", file=sys.stderr)
            continue
        title = re.search(r'(?i)\bT\s*=\s*"([^"]+)"', zone[:1000])
        names[number] = [title[1] if title else str(number)]
        blocks += [(block.type, block.data + sum(map(len, points)), number) for block in source.cells]
        if any(block.data.min() < 0 or block.data.max() >= len(source.points) for block in source.cells):
            raise ValueError(f"an element of its zone {number} refers to a node that the zone lacks")
        points.append(source.points)
    return np.concatenate(points), blocks, names


def _med(path: str) -> Source:
    """Each cell has a family, which lists its groups. meshio fails on a family without any, on a name that
    is not ASCII, and on cells with a node in the middle."""
    import h5py

    with h5py.File(path, "r") as file:
        if len(meshes := list(file["ENS_MAA"])) != 1:
            raise ValueError(f"it holds {len(meshes)} meshes; export one")
        mesh = step = file["ENS_MAA"][meshes[0]]
        if "NOE" not in mesh:
            if len(mesh) != 1:
                raise ValueError(f"its mesh has {len(mesh)} time steps; export one")
            (step,) = mesh.values()
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{meshes[0]}", {})
        names = {
            int(family.attrs["NUM"]): [*map(_med_name, family["GRO/NOM"][()])] if "GRO" in family else []
            for family in families.get("ELEME", {}).values()
        }
        blocks = []
        for code, cells in step["MAI"].items():
            if code not in MED_KINDS:
                raise ValueError(
                    f"its cells of the kind {code} are not read; export triangles or quadrilaterals"
                )
            nodes, labels = cells["NOD"][()] - 1, cells["FAM"][()] if "FAM" in cells else 0
            if code == "POG":
                starts = cells["INN"][()] - 1
                sizes = np.diff(starts)
                for size in np.unique(sizes):
                    own = nodes[starts[:-1][sizes == size, None] + np.arange(size)]
                    blocks.append(("polygon", own, np.broadcast_to(labels, sizes.shape)[sizes == size]))
            else:
                rows = nodes.reshape(-1, cells["NOD"].attrs["NBR"]).T
                pairs = np.array(MED_MIRRORED.get(MED_KINDS[code], []), int).reshape(-1, 2)
                rows[:, pairs] = rows[:, pairs[:, ::-1]]
                blocks.append((MED_KINDS[code], rows, labels))
        return step["NOE/COO"][()].reshape(mesh.attrs["ESP"], -1).T, blocks, names


def _med_name(letters: Any) -> str:
    data = np.asarray(letters).tobytes().partition(b"\0")[0].strip()
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
