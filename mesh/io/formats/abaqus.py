"""Abaqus input, flat or with parts and instances."""

import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ...model.surface import AsRead, Mesh
from ...transform import merge
from ..builder import Elements, Malformed, cut_off
from ..text import Lines, integers, reals
from .abaqus_sets import Instance, Model, Scope, cells

_FACE = re.compile(
    r"(?:S|DS|STRI|M3D|R3D|SFM3D|CPS|CPE|CPEG|DCC?2D|AC2D|EMC2D|ACIN3D|F3D(?=[34]))([34689])(?:[A-Z]\w*|5)?"
)
_SOLID = re.compile(r"(?:(?:[ADEQ]|EM|DC|F)?C3D|SC|COH3D|CSS|GK3D|F3D)(\d+)\w*")
_LINE = re.compile(r"(?:B[23]\d|T[23]D|PIPE|ELBOW|FRAME|RB?[23]D2|DC1D)\w*")
_OTHER = re.compile(r"(?:CONN|SPRING|DASHPOT|MASS|ROTARYI|DCOUP|D?GAP|JOINT|HEATCAP|PC3D)\w*")
FACES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
# These make or move nodes and elements, so passing over them would change the body.
UNREAD = ("INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_PARAMETERS = re.compile(r"(?:[a-z][^,=]*=|(?:generate|internal|unsorted)\s*(?:,|$))", re.IGNORECASE)


def read_abaqus(text: str) -> Mesh:
    model = parse_abaqus(text)
    if not model.instances:
        return model.flat().mesh(text)
    return assembled(model, Elements.mesh, lambda elements: bool(elements.rows), merge)


def assembled(
    model: Model,
    mesh_of: Callable[[Elements], AsRead],
    has_faces: Callable[[Elements], bool],
    merged: Callable[[list[AsRead]], AsRead],
) -> AsRead:
    """The instances in their places, and what is listed outside them."""
    flat = model.flat()
    meshes, notes = [mesh_of(flat)] if has_faces(flat) else [], list(flat.notes)
    for instance in model.instances:
        if instance.part not in model.parts:
            raise Malformed(
                f"an instance refers to the part {instance.part}, which is not defined; export it again"
            )
        part = model.parts[instance.part]
        source = instance if has_faces(instance.elements) else part
        if has_faces(source.elements):
            meshes.append(_in_position(mesh_of(model.with_sets(source, instance)), instance.position))
        else:
            notes.append(f"left out the part {instance.part}, which has no faces")
    used = {instance.part for instance in model.instances}
    notes += [f"left out the part {name}, which has no instance" for name in model.parts if name not in used]
    mesh = merged(meshes) if meshes else mesh_of(flat)
    return replace(mesh, notes=tuple(dict.fromkeys((*mesh.notes, *notes))))


def parse_abaqus(text: str) -> Model:
    model = Model()
    scope: Scope = model
    keyword, options, kind, count, label, listed = "", dict[str, str](), "", 0, 0, array("q")
    with Lines(text) as lines:
        statements = _statements(lines)
        for line in statements:
            if line[0] == "*":
                keyword, options = keyword_of(line)
                if keyword == "PART":
                    scope = model.parts[options.get("NAME", "").upper()] = Scope()
                elif keyword == "INSTANCE":
                    scope = Instance(options.get("NAME", "").upper(), options.get("PART", "").upper())
                    model.instances.append(scope)
                elif keyword in ("ENDPART", "ENDINSTANCE"):
                    scope = model
                elif keyword == "ELEMENT":
                    kind, count = _element_type(options.get("TYPE", "").upper())
                    label, listed = model.open_elements(scope, options.get("ELSET", ""))
                elif keyword == "ELSET":
                    model.open_set(scope, options)
            elif keyword == "NODE":
                number, *point = line.replace("D", "E").replace("d", "e").split(",")
                if not point or (len(point) < 3 and not text.endswith("\n") and text.endswith(line)):
                    raise ValueError
                scope.elements.node(
                    int(number), (float(value.strip() or 0) for value in [*point, "", ""][:3])
                )
            elif keyword == "ELEMENT" and count:
                row = integers(line.replace(",", " "))
                # Gmsh calls its wedges of 18 nodes C3D6, and lists 15 of them on the first line.
                nodes = 18 if (kind, count, len(row), line[-1]) == ("wedge", 6, 16, ",") else count
                while len(row) <= nodes:
                    if (more := next(statements, None)) is None:
                        raise cut_off("among the elements")
                    row += integers(more.replace(",", " "))
                if len(row) != nodes + 1:
                    raise ValueError
                scope.elements.add(kind, row[1:], label, row[0])
                listed.append(row[0])
            elif keyword == "ELEMENT":
                listed.append(_not_a_face(scope.elements, kind, line.replace(",", " ").split(), label))
            elif keyword == "ELSET":
                model.extend_set(line)
            elif keyword == "INSTANCE":
                model.instances[-1].position.append(reals(line.replace(",", " ")))
            elif keyword == "SYSTEM":  # with no data it is the global one
                raise Malformed("*SYSTEM is not read; export the nodes in the global system")
    if scope is not model:
        raise cut_off("inside a part or an instance")
    if model.parts and not model.instances:
        raise Malformed("its parts have no instances: it is cut off, or has no assembly; export it again")
    return model


def _not_a_face(elements: Elements, kind: str, words: list[str], label: int) -> int:
    """Count it, and give its number. A connector in the assembly names its nodes as `instance.node`."""
    elements.left_out[kind] += 1
    if len(words) > 2 and _LINE.fullmatch(kind) and "." not in "".join(words):
        # A beam may end in a node that only orients it; a quadratic one has its middle second.
        quadratic = len(words) > 3 and re.match(r"(B|PIPE|ELBOW)[23]2|T[23]D3|DC1D3", kind)
        elements.add_lines((int(words[1]), int(words[3 if quadratic else 2])), label, int(words[0]))
    return int(words[0])


def _statements(lines: Lines) -> Iterator[str]:
    """The lines that are neither blank nor comments, with each keyword's parameters on one."""
    unfinished = ""
    for line in lines:
        line = line.strip()
        if not line or line.startswith("**"):
            continue
        if unfinished:
            if continues_keyword(line):
                line = unfinished + line
            else:
                yield unfinished
            unfinished = ""
        if line[0] == "*" and line[-1] == ",":
            unfinished = line
        else:
            yield line
    if unfinished:
        yield unfinished


def continues_keyword(line: str) -> bool:
    """For the line after a keyword that ends in a comma. Some writers put one there before data, too."""
    return bool(_PARAMETERS.match(line))


def keyword_of(line: str) -> tuple[str, dict[str, str]]:
    keyword, *rest = cells(line[1:]) or [""]
    keyword = "".join(keyword.split()).upper()
    options = {key.strip().upper(): value.strip() for key, _, value in (one.partition("=") for one in rest)}
    outside = "INPUT" in options or options.get("SYSTEM", "R").upper() != "R"
    if keyword in UNREAD or (outside and keyword in ("NODE", "ELEMENT")):
        raise Malformed(f"{line[:60]!r} is not read; export one file that lists every node and element")
    return keyword, options


def _element_type(name: str) -> tuple[str, int]:
    """The kind, and the number of nodes where it matters."""
    for pattern, kinds in ((_FACE, FACES), (_SOLID, SOLIDS)):
        if (found := pattern.fullmatch(name)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    if _LINE.fullmatch(name) or _OTHER.fullmatch(name):
        return name, 0
    raise Malformed(f"elements of type {name!r} are not read; export shells (S3, S4) or solids (C3D4)")


def _in_position(mesh: AsRead, position: list[list[float]]) -> AsRead:
    lines = {name: _positioned(ends, position) for name, ends in mesh.lines.items()}
    return replace(mesh, vertices=_positioned(mesh.vertices, position), lines=lines)


def _positioned(given: Array, placement: list[list[float]]) -> Array:
    """An instance is moved, and then turned about the line through two points."""
    from scipy.spatial.transform import Rotation

    if [len(row) for row in placement] not in ([], [3], [3, 7]):
        raise Malformed("an instance's position is not a translation and a rotation; export the file again")
    points = given.reshape(-1, 3) + (placement[0] if placement else 0)
    if len(placement) == 2 and placement[1][6]:
        start, end = np.reshape(placement[1][:6], (2, 3))
        with np.errstate(all="ignore"):
            turn = np.radians(placement[1][6]) * (end - start) / np.linalg.norm(end - start)
        points = start + Rotation.from_rotvec(turn).apply(points - start)
    return points.reshape(given.shape)
