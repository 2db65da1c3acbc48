"""Which sides of a distributed mesh meet at each edge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, owners
from ..geometry.topology import edge_keys, side_ends
from .mesh_part import MeshPart
from .routes import Route, balanced_bounds


@dataclass(frozen=True)
class EdgePart:
    """This rank's run of the edges that `find_edges` gives for the whole mesh, about an even share.

    Edge e has the global `sides[start[e]:start[e + 1]]`.
    """

    start: Array
    sides: Array
    route: Route
    order: Array

    @classmethod
    def of(cls, part: MeshPart) -> EdgePart:
        comm, keys = part.comm, edge_keys(*side_ends(part.triangles))
        lower = keys >> 32
        route = Route.to(comm, owners(balanced_bounds(comm, lower, part.vertex_count), lower))
        keys = route.send(keys)
        order = np.argsort(keys, kind="stable")
        start = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-2))
        sides = route.send(3 * part.triangle_bounds[comm.rank] + np.arange(part.triangles.size))[order]
        return cls(start, sides, route, order)

    @property
    def counts(self) -> Array:
        return np.diff(self.start)

    def from_faces(self, values: Array) -> Array:
        """A value for each side of the own triangles becomes one for each of `sides`."""
        return self.route.send(values)[self.order]

    def to_faces(self, values: Array) -> Array:
        """The reverse."""
        arrived = np.empty_like(values)
        arrived[self.order] = values
        return self.route.back(arrived)

    def free_sides(self) -> Array:
        """[own triangles, 3]: which sides meet no other."""
        return self.to_faces(np.repeat(self.counts == 1, self.counts)).reshape(-1, 3)
