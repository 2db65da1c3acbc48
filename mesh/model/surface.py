"""The data that describes a surface. Lengths are in metres once a file's units are applied."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ...core.arrays import Array
from .notes import Caution, placed_notes
from .patches import Tiling
from .placement import Placement
from .regions import Regions
from .wires import Gap, Wires

# Side 3 t + i must fit an int32, with room to spare.
MAX_TRIANGLES = 500_000_000
# Over all ranks. An edge is known by the numbers of its two vertices, which must fit one int64.
MAX_DISTRIBUTED_TRIANGLES = 2_000_000_000
NO_GROUP = -1
# Areas are summed over so many triangles at a time, which bounds the temporary memory.
AREA_BATCH = 8192


@dataclass(frozen=True)
class ElementBlock:
    """Quadrilaterals or higher-order triangles of one kind, as a file gave them: their `nodes` [n, k] in
    Gmsh's order, and the `first` of the triangles that stand for each."""

    corners: int
    order: int
    nodes: Array
    first: Array


@dataclass(frozen=True)
class Mesh:
    """Triangles as read or generated: `vertices` [V, 3] float64 and `triangles` [T, 3] int32.

    Triangle t is in the group `names[tags[t]]`, or in none if its tag is -1 or there are no tags.
    `notes` say what a reader converted or left out, and become the report's repairs and warnings. Inside the
    readers, `faces` keeps what patches are made from. `lines` are the named groups of line elements, each as
    the ends [n, 2, 3] of its pieces.
    """

    vertices: Array
    triangles: Array
    tags: Array | None = None
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    faces: tuple[ElementBlock, ...] = ()
    lines: dict[str, Array] = field(default_factory=dict)

    @property
    def face_count(self) -> int:
        """The number of triangles."""
        return len(self.triangles)

    def area(self) -> float:
        """Of all faces, in the square of its unit."""
        total = 0.0
        for first in range(0, len(self.triangles), AREA_BATCH):
            a, b, c = self.vertices[self.triangles[first : first + AREA_BATCH].T]
            total += float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum())
        return total / 2

    def placed(self, placement: Placement) -> "Mesh":
        """The mesh scaled, rotated and translated."""
        notes, lines = placed_notes(self.notes, placement), placement.lines(self.lines)
        return replace(self, vertices=placement.points(self.vertices), notes=notes, lines=lines)

    def select(self, faces: Array) -> "Mesh":
        """The mesh of these faces (indices or a mask), on the same vertices."""
        tags = None if self.tags is None else self.tags[faces]
        return replace(self, triangles=self.triangles[faces], tags=tags, faces=())

    def compact(self) -> "Mesh":
        """The mesh without the vertices that no face uses."""
        used = np.zeros(len(self.vertices), bool)
        used[self.triangles] = True
        if used.all():
            return self
        number = np.cumsum(used, dtype=np.int32) - 1
        return replace(self, vertices=self.vertices[used], triangles=number[self.triangles], faces=())


@dataclass(frozen=True)
class Edges:
    """The triangle sides that meet at each edge: edge e has `sides[start[e]:start[e + 1]]`.

    Side 3 t + i is the side of triangle t opposite its corner i. One side makes a free edge,
    and three or more make a junction.
    """

    start: Array
    sides: Array


@dataclass(frozen=True)
class PatchReport:
    """How many patches there are of each kind, the degree of their geometry, and their sides' lengths."""

    count: int
    quadrilaterals: int
    curved: int
    closed: int
    degree: int
    shortest_side: float
    mean_side: float
    longest_side: float


@dataclass(frozen=True)
class Report:
    """The health of a repaired mesh. A shell is a set of faces connected through edges.

    With `patches`, the area, free edges, junctions and repairs are theirs, and the rest is of the triangles.
    """

    vertices: int = 0
    triangles: int = 0
    edges: int = 0
    free_edges: int = 0
    junctions: int = 0
    shells: int = 0
    closed_triangles: int = 0
    welded_nodes: int = 0
    unused_nodes: int = 0
    degenerate_faces: int = 0
    duplicate_faces: int = 0
    hanging_nodes: int = 0
    flipped_faces: int = 0
    shortest_edge: float = 0.0
    mean_edge: float = 0.0
    longest_edge: float = 0.0
    area: float = 0.0
    size: tuple[float, ...] = (0.0, 0.0, 0.0)
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    patches: PatchReport | None = None

    def with_cautions(self) -> "Report":
        """The report, with each `Caution` moved from the repairs to the head of the warnings."""
        if not (cautions := [str(note) for note in self.repairs if isinstance(note, Caution)]):
            return self
        repairs = tuple(note for note in self.repairs if not isinstance(note, Caution))
        return replace(self, repairs=repairs, warnings=tuple(dict.fromkeys((*cautions, *self.warnings))))

    def as_dict(self) -> dict[str, Any]:
        """The report in the types of JSON."""
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in asdict(self).items()
            if value is not None
        }


@dataclass(frozen=True)
class ElementOrders:
    """The order of each of the `patches` along u and v, and how many each of the wires' `segments` has beyond
    its automatic one. The patches' integrals take so many more `digits` than their orders ask for."""

    patches: Array
    segments: Array
    digits: float = 0.0


@dataclass(frozen=True)
class Surface:
    """A repaired mesh. `closed` [T] marks the faces of closed shells, whose normals point outward.

    With a `tiling`, its patches are the true geometry, and the mesh is a tessellation of them.
    Without `regions`, every face is perfect metal in air. `gaps` are those of the ports and then the loads.
    It has `orders` only where a refinement has chosen them.
    """

    mesh: Mesh
    edges: Edges
    closed: Array
    report: Report = field(default_factory=Report)
    tiling: Tiling | None = None
    regions: Regions | None = None
    wires: Wires | None = None
    gaps: tuple[Gap, ...] = ()
    orders: ElementOrders | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "report", self.report.with_cautions())


# Joins the names of a face's groups, the one that says most about it first. No text file holds it.
GROUP_SEPARATOR = "\0"

# A `Mesh`, or one rank's part of one.
AsRead = TypeVar("AsRead", bound=Any)


def in_every_group(mesh: AsRead) -> AsRead:
    """The mesh as read, without the readers' note that faces keep one group."""
    return replace(mesh, notes=tuple(note for note in mesh.notes if "in several groups" not in note))


def in_first_groups(mesh: AsRead) -> AsRead:
    """The mesh with each face in one group at most."""
    if mesh.tags is None or not any(GROUP_SEPARATOR in name for name in mesh.names):
        return mesh
    first = [name.split(GROUP_SEPARATOR)[0] for name in mesh.names]
    names = tuple(dict.fromkeys(first))
    return replace(
        mesh, tags=np.array([*map(names.index, first), NO_GROUP], np.int32)[mesh.tags], names=names
    )
