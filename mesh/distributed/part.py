"""One rank's part of a surface."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, even_bounds
from ...core.comm import Comm
from ..geometry.topology import find_edges
from ..model.surface import Mesh, Report, Surface
from .mesh_part import MeshPart


@dataclass(frozen=True)
class SurfacePart:
    """Rank r holds the run of the `vertices` from `vertex_bounds[r]`, and that of the `triangles` and of
    `closed` from `triangle_bounds[r]`. A run may be empty. Triangles hold global vertex numbers, as int64.

    The `report` is of the whole surface, which is plain metal. All methods are collective.
    """

    comm: Comm
    vertices: Array
    triangles: Array
    closed: Array
    report: Report
    vertex_bounds: Array
    triangle_bounds: Array

    @classmethod
    def scattered(cls, surface: Surface | None, comm: Comm) -> SurfacePart:
        """Even runs of rank 0's surface."""

        def run_of(rank: int) -> tuple[Array, Array, Array, Report, Array, Array]:
            assert surface is not None
            mesh = surface.mesh
            bounds = [even_bounds(len(rows), comm.size) for rows in (mesh.vertices, mesh.triangles)]
            nodes, faces = (slice(*cuts[rank : rank + 2]) for cuts in bounds)
            vertices, triangles = mesh.vertices[nodes].copy(), mesh.triangles[faces].astype(np.int64)
            return vertices, triangles, surface.closed[faces].copy(), surface.report, bounds[0], bounds[1]

        return cls(comm, *comm.scatter(run_of))

    @property
    def mesh(self) -> MeshPart:
        return MeshPart(self.comm, self.vertices, self.triangles, self.vertex_bounds, self.triangle_bounds)

    def gathered(self) -> Surface | None:
        """The whole surface on rank 0, without its groups; None elsewhere."""
        runs = self.comm.gather((self.vertices, self.triangles.astype(np.int32), self.closed))
        if self.comm.rank:
            return None
        vertices, triangles, closed = map(np.concatenate, zip(*runs, strict=True))
        return Surface(Mesh(vertices, triangles), find_edges(triangles), closed, self.report)
