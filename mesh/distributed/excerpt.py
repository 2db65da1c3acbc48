"""A few faces of a mesh in parts, brought to rank 0 for a repair that must take them in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..model.surface import Mesh
from .mesh_part import MeshPart, NeedsOneRank, View
from .routes import Lookup, evened, on_first_rank

# An excerpt may have as many faces as a rank holds, or this many.
ALWAYS_ALLOWED = 100_000


@dataclass(frozen=True)
class Excerpt:
    """On rank 0, the `chosen` faces in order, as a `mesh` whose tags count them; elsewhere it is empty.

    One more face ends it. That spans the box round the whole body, from which a repair takes its
    tolerances, and the faces that a repair adds are those after it. All methods are collective.
    """

    part: MeshPart
    chosen: Array
    view: View
    mesh: Mesh

    @classmethod
    def around(cls, part: MeshPart, vertices: Array, fault: str) -> Excerpt:
        """The faces at some marked vertices, which have this fault."""
        comm, chosen = part.comm, part.faces_at(vertices)
        if comm.sum(int(chosen.sum())) > max(ALWAYS_ALLOWED, part.triangle_count // comm.size):
            raise NeedsOneRank(f"it has many {fault}")
        view, (low, high) = part.view(on_first_rank(comm, part.triangles[chosen])), part.bounds()
        points, triangles = view.mesh.vertices, view.mesh.triangles
        if comm.rank == 0:
            triangles = np.vstack((triangles, len(points) + np.arange(3)), dtype=np.int32)
            points = np.vstack(
                (points, low, high, np.where(np.arange(3) == (high - low).argmax(), high, low))
            )
        return cls(part, chosen, view, Mesh(points, triangles, np.arange(len(triangles))))

    def marks(self, marked: Array) -> Array:
        """At its vertices, from those of each rank's own."""
        found = self.view.lookup.read(marked)
        return np.pad(found, (0, len(self.mesh.vertices) - len(found)))

    def put_back(self, mended: Mesh) -> MeshPart:
        """The whole mesh, after a repair that changed, dropped and added faces but no vertices."""
        part, comm, tags = self.part, self.part.comm, np.asarray(mended.tags)
        last = int((tags == len(self.view.mesh.triangles)).argmax()) if comm.rank == 0 else 0
        changed, added = (
            self.view.numbers[some] for some in (mended.triangles[:last], mended.triangles[last + 1 :])
        )
        numbers = on_first_rank(comm, part.triangle_numbers[self.chosen])[tags[:last]]
        faces = Lookup.of(comm, part.triangle_bounds, numbers)
        triangles, kept = part.triangles.copy(), ~self.chosen
        triangles[faces.asked], kept[faces.asked] = faces.route.send(changed), True
        groups = part.tags
        if groups is not None:
            groups = evened(comm, groups[kept], on_first_rank(comm, groups[self.chosen])[tags[last + 1 :]])
        return part.rebuilt(part.vertices, evened(comm, triangles[kept], added), groups)
