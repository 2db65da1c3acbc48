"""Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Callable, Iterator
from operator import itemgetter

import numpy as np

from ....core.arrays import Array
from ....core.wording import counted
from ...model.notes import Caution, near
from ...model.surface import Mesh
from ..builder import CORNERS, Elements, Malformed, cut_off
from ..higher_order import LEFT_OUT
from ..text import Lines

# After the corners of these come an angle and an offset, not more nodes.
FIRST_ORDER = dict.fromkeys(
    ("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRIA1", "CTRIA2", "CTRMEM", "CTRPLT"), "triangle"
) | dict.fromkeys(
    ("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4", "CQUAD1", "CQUAD2", "CQDMEM", "CQDPLT"),
    "quadrilateral",
)
# The most nodes of curved faces; any but the corners may be blank.
SECOND_ORDER = {"CTRIA6": 6, "CPLSTN6": 6, "CPLSTS6": 6, "CQUAD8": 8, "CPLSTN8": 8, "CPLSTS8": 8, "CQUAD": 9}
SECOND_ORDER["CQUAD9"] = 9  # Gmsh's name for CQUAD
KINDS = (
    FIRST_ORDER
    | {name: "triangle" if nodes == 6 else "quadrilateral" for name, nodes in SECOND_ORDER.items()}
    | {
        "CTETRA": "tetrahedron",
        "CPYRAM": "pyramid",
        "CPYRA": "pyramid",
        "CPENTA": "wedge",
        "CHEXA": "hexahedron",
    }
)
# Line elements are grouped by their property, or by the card's name if they have none.
LINES, LINES_WITHOUT_PROPERTY = ("CBAR", "CBEAM", "CROD", "CTUBE"), ("PLOTEL", "CONROD")
SYSTEMS = ("CORD2R", "CORD2C", "CORD2S")
_BLANKS = [""] * 11
_MESH_CARDS = {"GRID", *KINDS}
_SMALL, _LARGE = (itemgetter(*(slice(i, i + width) for i in range(8, 72, width))) for width in (8, 16))
_BEGIN = re.compile(r"^[ \t]*BEGIN\s+BULK", re.IGNORECASE | re.MULTILINE)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")

Marks = tuple[str, ...]


def read_nastran(text: str) -> Mesh:
    elements, systems, default = Elements(), dict[int, tuple[str, int, Array]](), 0
    node_systems, short = [], dict[int, str]()

    def plain(line: str) -> bool:
        """Take a small-field GRID or CTRIA3 with ordinary numbers, as most lines are, at half the cost."""
        try:
            if line[0] == "G":
                system = int(line[16:24].strip() or -1)
                elements.node(int(line[8:16]), (float(line[24:32]), float(line[32:40]), float(line[40:48])))
                node_systems.append(system)
            else:
                elements.add(
                    "triangle", (int(line[24:32]), int(line[32:40]), int(line[40:48])), int(line[16:24])
                )
        except ValueError:
            return False
        return True

    with Lines(text) as lines:
        begins = bool(_BEGIN.search(text))
        while begins and not _BEGIN.match(lines.take("before BEGIN BULK")):
            pass
        for name, fields, source in _cards(lines, begins, plain):
            try:
                if name == "GRID" and len(fields) < 5:
                    raise cut_off(f"or lacks the second line of GRID* {fields[0]}")
                if name in SYSTEMS and len(fields) < 9:
                    short[int(fields[0])] = f"{name} {fields[0]}"
                fields += _BLANKS
                if name == "GRID":
                    elements.node(int(fields[0]), map(_real, fields[2:5]))
                    node_systems.append(int(fields[1] or -1))
                elif name in KINDS:
                    corners = CORNERS[KINDS[name]]
                    nodes = [*map(int, fields[2 : 2 + corners])]
                    if name in SECOND_ORDER:
                        further = fields[2 + corners : 2 + SECOND_ORDER[name]]
                        nodes += [int(node or 0) or LEFT_OUT for node in further] * any(further)
                    elif name not in FIRST_ORDER:
                        elements.flattened += bool(fields[2 + corners])
                    elements.add(KINDS[name], nodes, int(fields[1] or 0))
                elif name in SYSTEMS:
                    points = np.array([_real(value) for value in fields[2:11]]).reshape(3, 3)
                    systems[int(fields[0])] = name[-1], int(fields[1] or 0), points
                elif name == "GRDSET":
                    default = int(fields[1] or 0)
                elif name.startswith(("INCLUDE", "=", "BEGIN")):
                    raise Malformed(f"{name} is not read; export the whole mesh as one plain file")
                elif name.startswith(("C", "RB", "PLOTEL")) and not name.startswith(("CORD", "CEND")):
                    elements.left_out[name] += 1
                    if name in LINES and "".join(fields[1:4]).isdecimal() and all(fields[2:4]):
                        elements.add_lines([*map(int, fields[2:4])], int(fields[1] or 0))
                    elif name in LINES_WITHOUT_PROPERTY and all(map(str.isdecimal, fields[1:3])):
                        label = -1 - LINES_WITHOUT_PROPERTY.index(name)
                        elements.label_names[label] = name
                        elements.add_lines([*map(int, fields[1:3])], label)
            except (ValueError, OverflowError):
                lines.number, lines.line = source  # a card is complete only once a later line is read
                raise
        if late := sum(line[:8].partition(",")[0].strip("* \t").upper() in KINDS for line in lines):
            elements.notes.append(f"left out {counted(late, 'element')} after ENDDATA")
    points, system = np.frombuffer(elements.coordinates).reshape(-1, 3), np.array(node_systems, np.int64)
    system[system < 0] = default
    with np.errstate(all="ignore"):  # a system without axes gives NaN, which is refused later
        for number in np.unique(system[system != 0]).tolist():
            points[system == number] = moved = _to_basic(points[system == number], number, systems)
            while number:
                if card := short.pop(number, None):
                    elements.notes.append(_without_third_point(card, moved))
                number = systems[number][1]
    return elements.mesh("\n" if begins else text)


def _without_third_point(card: str, nodes: Array) -> Caution:
    """Blank fields are zero, which may still give the system its axes."""
    if not np.isfinite(nodes).all():
        raise cut_off(f"or lacks the second line of {card}")
    return Caution(
        f"{card} lacks its second line, so its third point is taken as (0, 0, 0); its nodes, the first "
        f"{near(nodes[0])}, may be turned about its z axis"
    )


def _real(field: str) -> float:
    """A blank is zero, and 1.5-3 is 0.0015."""
    try:
        return float(field or 0)
    except ValueError:
        return float(_BARE_EXPONENT.sub("E", field.replace("D", "E").replace(" ", "")))


def _fields(line: str) -> tuple[str, list[str], Marks]:
    """The first field of a line, its data fields, and the mark of its continuation."""
    if "," in line:
        head, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in head else 8
        fields += [""] * (count - len(fields))
        marked = len(fields) == count + 1 and not re.fullmatch(r"[-+]?\d*\.\S*|\d+", fields[-1])
        return (head, fields[:-1], _marks(fields[-1])) if marked else (head, fields, ())
    if "\t" in line:
        line = line.expandtabs(8)
    head = line[:8].strip()
    if (
        head not in _MESH_CARDS
        and head.rstrip("* ") not in _MESH_CARDS
        and line.split()[0].rstrip("*") in _MESH_CARDS
    ):
        raise Malformed("the fields are neither 8 columns wide nor parted by commas; export the file again")
    return head, [*map(str.strip, (_LARGE if "*" in head else _SMALL)(line))], _marks(line[72:80])


def _marks(field: str) -> Marks:
    """What a line that continues this one may have after its + or *. Nastran ignores a mark's first
    character, but some writers leave it out, and align a bare number in any way."""
    mark = field.strip()
    if mark.isdecimal():
        return (mark,)
    return tuple(filter(None, [mark] * (mark[:1] not in "+*") + [mark[1:].strip()]))


def _cards(
    lines: Lines, must_end: bool, plain: Callable[[str], bool]
) -> Iterator[tuple[str, list[str], tuple[int, str]]]:
    """Each card's name, fields and first line. A marked continuation may be anywhere in the file.
    Lines that `plain` takes are passed over."""
    waiting, strays = [], dict[str, tuple[list[str], Marks]]()
    card: tuple[str, list[str], tuple[int, str]] | None = None
    mark: Marks = ()
    for line in lines:
        if line.startswith(("GRID    ", "CTRIA3  ")) and not mark and "\t" not in line and "," not in line:
            if card:
                yield card
                card = None
            if plain(line):
                continue
        line = line.partition("$")[0].upper().rstrip()
        if not line:
            continue
        if "ENDDATA" in line and line.lstrip().startswith("ENDDATA"):
            break
        head, fields, tail = _fields(line)
        if head and head[0] not in "+*" and not head.isdecimal():
            if card and mark:
                waiting.append((card, mark))
            elif card:
                yield card
            card, mark = (head.rstrip("* "), fields, (lines.number, line)), tail
            continue
        own = head if head.isdecimal() else head[1:].strip()
        if card and own and not mark and len(card[1]) % 4 == 1 and card[1][-1] == own:
            mark = (card[1].pop(),)  # among free fields, only this line tells a numeric mark from data
        if card and (not own or own in mark or (not mark and len(card[1]) == 4)):
            card[1].extend(fields)
            mark = tail
        elif own:
            strays[own] = fields, tail
    else:
        if must_end:
            raise cut_off("before ENDDATA")
    for card, mark in [*waiting, (card, mark)] if card else waiting:  # noqa: B020
        while found := [one for one in mark if one in strays]:
            fields, mark = strays.pop(found[0])
            card[1].extend(fields)
        yield card


def _to_basic(points: Array, number: int, systems: dict[int, tuple[str, int, Array]]) -> Array:
    """Points given in a rectangular, cylindrical or spherical system, which may rest on others."""
    if number == 0:
        return points
    if number not in systems:
        raise Malformed(
            f"coordinate system {number} is not defined by a CORD2R, CORD2C or CORD2S card that leads to the "
            "basic one; export the nodes in the basic system"
        )
    kind, parent, frame = systems[number]
    origin, on_z, in_xz = _to_basic(frame, parent, {n: s for n, s in systems.items() if n != number})
    y = np.cross(on_z - origin, in_xz - origin)
    axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
    a, b, c = points.T
    if kind == "S":
        a, b, c = a * np.sin(np.radians(b)), c, a * np.cos(np.radians(b))
    if kind != "R":
        a, b = a * np.cos(np.radians(b)), a * np.sin(np.radians(b))
    return origin + np.column_stack((a, b, c)) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
