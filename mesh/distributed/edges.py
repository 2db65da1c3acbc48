"""Which sides of a distributed mesh meet at each edge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, owners, stable_order
from ...core.comm import Comm
from ..curved.sides import next_corners
from ..geometry.topology import edge_keys, side_ends
from ..model.patches import NO_CORNER, Patches
from .mesh_part import MeshPart
from .routes import Route, balanced_bounds


@dataclass(frozen=True)
class EdgePart:
    """This rank's run of the edges that `find_edges` gives for the whole mesh, about an even share.

    Edge e has one of the rising `keys`, and the global `sides[start[e]:start[e + 1]]`.
    """

    keys: Array
    start: Array
    sides: Array
    route: Route
    order: Array

    @classmethod
    def of(cls, part: MeshPart) -> EdgePart:
        sides = 3 * part.triangle_bounds[part.comm.rank] + np.arange(part.triangles.size)
        return cls._of_sides(part.comm, edge_keys(*side_ends(part.triangles)), sides)

    @classmethod
    def of_patches(cls, comm: Comm, patches: Patches, first: int) -> EdgePart:
        """Of the run of patches from the `first`, where side s of patch e is 4 e + s. A triangle's fourth has
        no place among the values of `from_faces` and `to_faces`."""
        real = patches.corners != NO_CORNER
        keys = edge_keys(patches.corners[real], next_corners(patches)[real])
        return cls._of_sides(comm, keys, 4 * first + np.flatnonzero(real))

    @classmethod
    def _of_sides(cls, comm: Comm, keys: Array, sides: Array) -> EdgePart:
        lower = keys >> 32
        bounds = balanced_bounds(comm, lower, comm.max(lower.max(initial=0)) + 1)
        route = Route.to(comm, owners(bounds, lower))
        keys = route.send(keys)
        order = stable_order(keys)
        start = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-2))
        return cls(keys[order[start[:-1]]], start, route.send(sides)[order], route, order)

    @property
    def counts(self) -> Array:
        return np.diff(self.start)

    def from_faces(self, values: Array) -> Array:
        """A value for each side of the own faces becomes one for each of `sides`."""
        return self.route.send(values)[self.order]

    def to_faces(self, values: Array) -> Array:
        """The reverse."""
        arrived = np.empty_like(values)
        arrived[self.order] = values
        return self.route.back(arrived)

    def greatest(self, values: Array) -> Array:
        """For each edge, the greatest of the values of its sides, which their faces give."""
        return np.maximum.reduceat(self.from_faces(values), self.start[:-1])

    def spread(self, values: Array) -> Array:
        """For each side of the own faces, the value of its edge."""
        return self.to_faces(np.repeat(values, self.counts))

    def free_sides(self) -> Array:
        """[own triangles, 3]: which sides meet no other."""
        return self.spread(self.counts == 1).reshape(-1, 3)
