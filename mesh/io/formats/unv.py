"""I-DEAS universal files: numbered datasets, each between two lines of -1."""

from collections import defaultdict
from collections.abc import Iterator

from ....core.wording import counted
from ...model.notes import Caution
from ...model.surface import Mesh
from ..builder import CORNERS, Elements, Malformed, cut_off
from ..higher_order import order_of
from ..text import Lines, integers, reals

GROUP_WIDTHS = dict.fromkeys(("752", "2417", "2429", "2430", "2432"), 2)
GROUP_WIDTHS |= dict.fromkeys(("2435", "2452", "2467", "2477"), 4)
NODE_DATASETS, ELEMENT_DATASETS = ("2411", "781", "15"), ("2412", "780", "71")
ELEMENT_ENTITY = 8
# Descriptors under this are rods and beams, which have one more record.
FIRST_FACE = 41
# By a face's descriptor: the kind, and the step from corner to corner among its nodes. The tens are plane
# stress, plane strain, plates, membranes, axisymmetric solids and thin shells.
FACES = {
    tens + first + step: (kind, step)
    for tens in range(40, 100, 10)
    for first, kind in ((0, "triangle"), (3, "quadrilateral"))
    for step in (1, 2, 3)
}
# Among membranes 71 is the quadrilateral and 74 the triangle. Not every writer knows, so the nodes decide.
LINEAR_MEMBRANES = (71, 74)
# Solids under this are thick shells.
FIRST_SOLID = 111
# The kind, its number of nodes, and the corners among them.
SOLIDS = {
    101: ("wedge", 6, range(6)),
    102: ("wedge", 12, range(0, 12, 2)),
    103: ("wedge", 18, range(0, 18, 3)),
    104: ("hexahedron", 8, range(8)),
    105: ("hexahedron", 16, range(0, 16, 2)),
    106: ("hexahedron", 24, range(0, 24, 3)),
    111: ("tetrahedron", 4, range(4)),
    112: ("wedge", 6, range(6)),
    113: ("wedge", 15, (0, 2, 4, 9, 11, 13)),
    114: ("wedge", 24, (0, 3, 6, 15, 18, 21)),
    115: ("hexahedron", 8, range(8)),
    116: ("hexahedron", 20, (0, 2, 4, 6, 12, 14, 16, 18)),
    117: ("hexahedron", 32, (0, 3, 6, 9, 20, 23, 26, 29)),
    118: ("tetrahedron", 10, (0, 2, 4, 9)),
}
# Salome gives a parabolic pyramid, which the format lacks, the descriptor of the cubic wedge.
SALOME_PYRAMID, PYRAMID_CORNERS = (114, 13), (0, 2, 4, 6, 12)
# Rigid bars, springs, dampers, gaps, masses, axisymmetric shells and runners; then surfaces of contact.
CONNECTORS, CONTACTS = range(121, 201), range(201, 233)
# The type that so many nodes make, for a face or a solid whose own type has another number.
FACES_BY_NODES = {3: 91, 4: 94, 6: 92, 8: 95, 9: 93, 12: 96}
SOLIDS_BY_NODES = {count: code for code, (_, count, _) in SOLIDS.items() if code >= FIRST_SOLID}


def read_unv(text: str) -> Mesh:
    elements, misfits = Elements(), defaultdict[str, list[str]](list)
    with Lines(text) as lines:
        for dataset in _datasets(lines, elements):
            records = _records(lines, dataset)
            if dataset == "15":
                for record in records:
                    elements.node(int(record[:10]), reals(" ".join(record[i : i + 13] for i in (40, 53, 66))))
            elif dataset in NODE_DATASETS:
                for record in records:
                    elements.node(int(record.split()[0]), reals(lines.take("among the nodes")))
            elif dataset in ELEMENT_DATASETS:
                for record in records:
                    _element(integers(record), lines, elements, dataset, misfits)
            elif dataset in GROUP_WIDTHS:
                for record in records:
                    _group(integers(record), lines, elements, GROUP_WIDTHS[dataset])
            else:
                for _ in records:
                    pass
    for verb, found in misfits.items():
        elements.advice = f"{found[0]}, so export the surface as thin shells"
        count = counted(len(found), "element")
        elements.notes.append(Caution(f"{verb} {count} whose nodes do not fit the type: {elements.advice}"))
    return elements.mesh()


def _datasets(lines: Lines, elements: Elements) -> Iterator[str]:
    """The number of each. Some writers let one line of -1 both close a dataset and open the next."""
    for line in lines:
        if (dataset := line.strip()) == "-":
            raise cut_off("between two datasets")
        if dataset == "-1":
            while (dataset := lines.take("at the start of a dataset").split()[0]) == "-1":
                pass
            if not dataset.rstrip("b").isdecimal():
                elements.notes.append(
                    Caution(f"left out the dataset in line {lines.number}, which has no number")
                )
            yield dataset
        elif dataset in (*NODE_DATASETS, *ELEMENT_DATASETS, *GROUP_WIDTHS):
            yield dataset


def _records(lines: Lines, dataset: str) -> Iterator[str]:
    for line in lines:
        if (record := line.strip()) == "-1" and len(line.rstrip()) < 10:  # a -1 in ten columns is data
            return
        if record:
            yield line
    raise cut_off(f"inside dataset {dataset}")


def _numbers(lines: Lines, count: int, where: str) -> list[int]:
    values: list[int] = []
    while len(values) < count:
        values += integers(lines.take(where))
    if len(values) != count:
        raise Malformed(f"{count} numbers were expected {where}, not {len(values)}; export the file again")
    return values


def _element(
    header: list[int], lines: Lines, elements: Elements, dataset: str, misfits: dict[str, list[str]]
) -> None:
    number, descriptor = header[0], header[2 if dataset == "71" else 1]
    if len(header) < 6:
        raise ValueError
    if descriptor < FIRST_FACE and dataset != "71":
        lines.take("among the elements")
    nodes = _numbers(lines, header[-1], "among the elements")
    if descriptor in LINEAR_MEMBRANES and len(nodes) in (3, 4):
        descriptor = FACES_BY_NODES[len(nodes)]
    if (descriptor, len(nodes)) == SALOME_PYRAMID:
        elements.flattened += 1
        elements.add("pyramid", [nodes[i] for i in PYRAMID_CORNERS], number=number)
        return
    if own := _misfit(descriptor, len(nodes)):
        words = f"element {number} of type {descriptor} has {counted(len(nodes), 'node')}"
        if fitting := (FACES_BY_NODES if descriptor in FACES else SOLIDS_BY_NODES).get(len(nodes)):
            misfits["went by the number of nodes of"].append(words)
            descriptor = fitting
        elif len(nodes) > own:
            misfits["left out the last nodes of"].append(words)
            nodes = nodes[:own]
        else:
            misfits["left out"].append(words)
            return
    if descriptor in FACES:
        kind, step = FACES[descriptor]
        rim = step * CORNERS[kind]
        # Corners first, then the nodes along each side. A ninth node is the centre.
        corners = nodes[:rim:step] + [node for i, node in enumerate(nodes) if i % step or i >= rim]
    elif descriptor in SOLIDS:
        kind, _, places = SOLIDS[descriptor]
        corners = [nodes[i] for i in places]
    elif descriptor in CONTACTS:
        kind, corners = "contact", nodes
    elif descriptor < FIRST_FACE or descriptor in CONNECTORS:
        kind, corners = "line" if len(nodes) > 1 else "point", nodes
        if descriptor < FIRST_FACE and len(nodes) > 1:
            elements.add_lines((nodes[0], nodes[-1]), numbers=number)
    else:
        raise Malformed(f"element {number} is of the unknown type {descriptor}; export the surface alone")
    elements.flattened += len(corners) < len(nodes)
    elements.add(kind, corners, number=number)


def _misfit(descriptor: int, nodes: int) -> int:
    """The number of nodes of a type, if so many do not fit it, and otherwise 0. For an order that the format
    lacks, Gmsh lists further nodes after those of a lower one."""
    if descriptor in FACES:
        kind, step = FACES[descriptor]
        own = step * CORNERS[kind]
        further = (step > 1 and nodes == own + 1) or order_of(CORNERS[kind], nodes) > 1
    elif descriptor in SOLIDS:
        own, further = SOLIDS[descriptor][1], descriptor >= FIRST_SOLID
    else:
        return 0
    return 0 if nodes == own or (nodes > own and further) else own


def _group(header: list[int], lines: Lines, elements: Elements, width: int) -> None:
    name = next(iter(lines), "").strip() or str(header[0])
    entities = _numbers(lines, width * header[-1], f"in the group {name!r}")
    members = zip(entities[::width], entities[1::width], strict=True)
    elements.sets.setdefault(name, []).extend(number for kind, number in members if kind == ELEMENT_ENTITY)
