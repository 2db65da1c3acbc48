"""The data that describes a surface. Lengths are in metres once a file's units are applied."""

from dataclasses import dataclass

from ..core.arrays import Array


@dataclass(frozen=True)
class Mesh:
    """Triangles as read or generated: `vertices` [V, 3] float64 and `triangles` [T, 3] int32."""

    vertices: Array
    triangles: Array


@dataclass(frozen=True)
class Edges:
    """The triangle sides that meet at each edge: edge e has `sides[start[e]:start[e + 1]]`.

    Side 3 t + i is the side of triangle t opposite its corner i. One side makes a free edge,
    and three or more make a junction.
    """

    start: Array
    sides: Array


@dataclass(frozen=True)
class Surface:
    """A repaired mesh. `closed` [T] marks the faces of closed shells, whose normals point outward."""

    mesh: Mesh
    edges: Edges
    closed: Array
