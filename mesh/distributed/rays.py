"""Where rays pass through a mesh in parts. All of it is collective."""

import numpy as np

from ...core.arrays import Array, owners
from ..geometry import rays
from ..geometry.rays import MARGIN, SKEW, Hits
from .districts import Districts, balls_round
from .mesh_part import MeshPart
from .routes import Lookup, Route


def cast(part: MeshPart, origins: Array, directions: Array = SKEW) -> Hits:
    """All the hits of this rank's rays, on faces in their global numbers."""
    comm, directions = part.comm, np.broadcast_to(directions, origins.shape)
    centres, radii = balls_round(part.own.mesh, MARGIN * part.extent().max())
    districts = Districts.of(comm, centres)
    visit, (route, sent) = districts.visit(centres, radii), districts.crossed(origins, directions)
    mesh, numbers = part.view(visit.send(part.triangles)).mesh, visit.send(part.triangle_numbers)
    starts, ways, labels = route.send(origins[sent]), route.send(directions[sent]), route.send(sent)
    none = np.empty(0, np.int64)
    here = (
        rays.cast(mesh, starts, ways)
        if len(numbers) and len(starts)
        else Hits(none, none, none == 1, 1.0 * none)
    )
    home = Route.to(comm, owners(route.arriving, here.ray))
    hits = Hits(*map(home.send, (labels[here.ray], numbers[here.face], here.from_behind, here.distance)))
    # A face may be met in several districts.
    hits = hits.select(np.unique(hits.ray * part.triangle_count + hits.face, return_index=True)[1])
    return hits.select(np.lexsort((hits.distance, hits.ray)))


def at_hits(part: MeshPart, hits: Hits, *values: Array) -> list[Array]:
    """Each of these values of the own faces, at the face of each hit."""
    lookup = Lookup.of(part.comm, part.triangle_bounds, hits.face)
    return [lookup.read(own) for own in values]


def side_hit(part: MeshPart, hits: Hits, front: Array, back: Array) -> Array:
    """What lies on the side of each face that its ray comes from."""
    return np.where(hits.from_behind, *at_hits(part, hits, back, front))
