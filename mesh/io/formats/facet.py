"""The .facet files of RCS codes: big parts, each with its nodes and with small parts that list faces."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import repeat

import numpy as np

from ....core.arrays import Array
from ....core.wording import counted
from ...model.notes import Caution
from ...model.surface import GROUP_SEPARATOR, Mesh
from ..builder import Elements, Malformed, cut_off
from ..text import Lines, integers, reals

# ACAD heads a small part with the corners of a face, the number of faces, and five marks: of nodes of its
# own, a material on each side, parameters, normals and curvatures. Version 3.4 may add two regions and a
# boundary condition. Other writers give the number of faces, and may add the corners.
ACAD_FIELDS = 7
# What a C program prints for a name that it lacks.
NO_NAME = "(null)"
# In columns of fixed width, a minus sign may take the only space between two numbers.
_RUN_TOGETHER = re.compile(r"(?<=[\d.])(?=-)")


def read_facet(text: str) -> Mesh:
    elements, coated, regions = Elements(), 0, set[str]()
    with Lines(text) as lines:
        title, line = next(iter(lines), ""), lines.take("before its number of parts")
        if not title.strip() and not line.replace(",", " ").split(maxsplit=1)[0].isdecimal():
            line = lines.take("before its number of parts")
        parts = _count(line)
        for part in range(1, parts + 1):
            coated += _big_part(lines, elements, regions, f"part {part}", part == parts)
    if regions:
        elements.notes.append(
            Caution(
                f"did not use the regions and boundary conditions of {counted(len(regions), 'small part')}, "
                f"such as {min(regions)!r}; give materials in [geometry.groups]"
            )
        )
    if coated:
        elements.notes.append(
            f"found a material number other than 0 on {counted(coated, 'face')}; such a face is metal like "
            'the rest, unless its group, such as "material 1", is given a material'
        )
    return elements.mesh(text)


def _count(line: str) -> int:
    if (count := int(line.replace(",", " ").split()[0])) < 0:
        raise ValueError
    return count


def _heading(lines: Lines, where: str) -> tuple[str, str]:
    """The name of a part, which may be blank, and the line of numbers after it."""
    before, line = lines.number, lines.take(where).strip()
    if lines.number > before + 1 and re.fullmatch(r"[-+.,\d\s]+", line):
        return "", line.replace(",", " ")
    return "" if line == NO_NAME else line, lines.take(where).replace(",", " ")


def _point(line: str) -> list[float]:
    try:
        return reals(line.replace(",", " "))
    except ValueError:
        return reals(_RUN_TOGETHER.sub(" ", line.replace(",", " ")))


def _small_parts(lines: Lines, where: str, last: bool) -> Iterator[int]:
    """For each small part, how many there are in its list. OpenVSP and some converters start another list,
    with its own count, for each further mesh or kind of face."""
    count = _count(lines.take(f"before the faces of {where}"))
    yield from repeat(count, count)
    for line in filter(str.strip, lines) if last else ():
        if not line.strip().isdecimal() or not (count := int(line)):
            raise Malformed("there is more than the counts of parts and faces say; export the file again")
        yield from repeat(count, count)


def _big_part(lines: Lines, elements: Elements, regions: set[str], where: str, last: bool) -> int:
    """Gives the number of its faces that are coated. Small parts that state `regions` are added to those."""
    name, symmetry = _heading(lines, f"at the start of {where}")
    plane, first = _mirror_plane(symmetry), len(elements.node_numbers)
    nodes = _count(lines.take(f"at the start of {where}"))
    for node in range(nodes):
        elements.node(first + node + 1, _point(lines.take(f"among the nodes of {where}")))
    if plane is not None:
        points = np.array(elements.coordinates[3 * first :]).reshape(-1, 3)
        with np.errstate(all="ignore"):  # coordinates are checked later, with a better message
            images = points - 2 * np.outer(points @ plane[:3] - plane[3], plane[:3])
        elements.nodes(first + nodes + 1 + np.arange(nodes), images)
        elements.notes.append(f"added the mirror image of {name or where}, as the file asks")
        if plane[3]:
            elements.notes.append(
                Caution(
                    f"took the mirror plane of {name or where} as ax + by + cz = d; if the file means "
                    "ax + by + cz + d = 0, change the sign of d"
                )
            )

    @cache
    def label(own: str, alone: bool, *materials: int) -> int:
        # An only small part is named after its kind of face, as a rule.
        names = [name or where, own] if alone else [own, name or where]
        names += [f"material {material}" for material in materials]
        return elements.label(GROUP_SEPARATOR.join(dict.fromkeys(filter(None, names))))

    coated = 0
    for small_parts in _small_parts(lines, where, last):
        own, header = _heading(lines, f"among the faces of {where}")
        (faces, corners, sides), width = _layout(header), 0
        if any(word != "0" for word in header.split()[ACAD_FIELDS:]):
            regions.add(own or name or where)
        for _ in range(faces):
            row = integers(lines.take(f"among the faces of {where}").replace(",", " "))
            if len(row) < (width := width or max(corners, min(len(row), corners + 2))):
                raise cut_off(f"or damaged: a face has {len(row)} of {width} numbers")
            face, materials = row[:corners], row[corners : corners + sides] or [0]
            groups = label(own, small_parts == 1, *materials)
            if not 0 < min(face) <= max(face) <= nodes:
                raise Malformed(
                    f"a face refers to a node that is not among the {nodes:,} of {where}; mend it"
                )
            kind = "polygon" if corners > 2 else "line"
            if plane is not None:
                elements.add(kind, [first + nodes + node for node in reversed(face)], groups)
            elements.add(kind, [first + node for node in face], groups)
            coated += any(materials)
    return coated


def _mirror_plane(line: str) -> Array | None:
    """The unit normal n and d of the plane n · r = d, if the part is also to be mirrored in one."""
    mirrored, *plane = reals(line)
    if not mirrored:
        return None
    if mirrored != 1 or len(plane) != 4 or not 0 < (length := float(np.hypot.reduce(plane[:3]))) < np.inf:
        raise Malformed(
            "a part is to be mirrored, but lacks its plane ax + by + cz = d; write 1 a b c d, or 0"
        )
    return np.array([value / length for value in plane])


def _layout(line: str) -> tuple[int, int, int]:
    """How many faces a small part has, and how many corners and materials each of them."""
    header, two_sided = [*map(int, line.split()[:ACAD_FIELDS])], 0
    if len(header) == ACAD_FIELDS:
        corners, faces, own_nodes, two_sided, *further = header
        if own_nodes or any(further) or two_sided not in (0, 1) or corners not in (2, 3, 4):
            raise Malformed("a part has more than plain triangles or quadrilaterals; export those alone")
    else:
        faces, corners = [*header, 3][:2]
    if faces < 0 or corners < 1:
        raise ValueError
    return faces, corners, 1 + two_sided
