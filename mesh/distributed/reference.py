"""The given faces of a mesh that grows, each on the ranks whose districts are near it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..geometry.bvh import BoxTree, box_tree
from ..geometry.rays import MARGIN
from ..model.surface import Mesh
from ..remesh.projection import ReferenceSurface, nearest
from .districts import Districts, balls_round
from .mesh_part import MeshPart
from .routes import evened


@dataclass(frozen=True)
class SharedReference:
    """The `faces` within `reach` of this rank's district, in their given order. Its methods communicate."""

    districts: Districts
    faces: ReferenceSurface
    tree: BoxTree | None
    reach: float

    @classmethod
    def of(cls, original: ReferenceSurface | None, coarse: MeshPart, reach: float) -> SharedReference:
        """From rank 0's faces, for the districts that share a coarse mesh of them evenly."""
        comm, districts = coarse.comm, Districts.of(coarse.comm, coarse.vertices)
        given = MeshPart.scattered(original and Mesh(original.vertices, original.triangles), comm)
        normals = evened(comm, original.normals if original else np.empty((0, 3)))
        labels = evened(comm, (original.label if original else np.empty(0)).astype(np.int32))
        visit = districts.visit(*balls_round(given.own.mesh, reach))
        order = np.argsort(visit.send(given.triangle_numbers))
        mesh = given.view(visit.send(given.triangles)[order]).mesh
        faces = ReferenceSurface(
            mesh.vertices, mesh.triangles, visit.send(normals)[order], visit.send(labels)[order]
        )
        margins = np.full(len(order), MARGIN * np.abs(given.bounds()).max())
        return cls(districts, faces, box_tree(mesh, margins) if len(order) else None, reach)

    def nearest(self, points: Array, labels: Array, normals: Array) -> Array:
        """As `projection.nearest` would give with all the faces."""
        visit = self.districts.visit(points, 0.0)
        found, labels, normals = (visit.send(rows) for rows in (points, labels, normals))
        if self.tree:
            found = nearest(self.faces, self.tree, found, labels, normals, self.reach)
        home, placed = visit.route.back(visit.home), np.empty_like(points)
        placed[visit.items[home]] = visit.route.back(found)[home]
        return placed
