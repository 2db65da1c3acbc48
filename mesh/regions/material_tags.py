"""Bodies joined into one mesh, in which each face carries all that the case says of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ..curved.interpolation import corner_points
from ..curved.prepare import validate_patches
from ..curved.welding import WIDEST_GAP, centres, weld_corners
from ..geometry.topology import components
from ..io.curved import as_patches
from ..model.patches import PatchMesh
from ..model.surface import ALSO, NO_GROUP, Mesh
from ..repair.prepare import validate
from ..repair.welding import WELD_OF_BODY, first_equal, weld
from ..transform import merge
from .labelling import Claim


@dataclass(frozen=True)
class Claimed:
    """A mesh whose face f has the `claims[tags[f]]`, and is in the file's group `groups[tags[f]]`, if any."""

    mesh: Any
    claims: tuple[tuple[Claim, ...], ...]
    groups: tuple[str | None, ...]

    @classmethod
    def of(cls, mesh: Mesh | PatchMesh, claims: dict[int, tuple[Claim, ...]]) -> "Claimed":
        """A body with the claims for each of its tags that has faces, NO_GROUP included."""
        used, tags = np.unique(tags_of(mesh), return_inverse=True)
        groups = tuple(None if tag == NO_GROUP else mesh.names[tag].split(ALSO)[0] for tag in used)
        return cls(_tagged(mesh, tags, len(used)), tuple(claims[tag] for tag in used.tolist()), groups)

    def named(self, mesh: Any) -> Any:
        """A mesh with these tags, back in the files' groups."""
        names = tuple(dict.fromkeys(name for name in self.groups if name is not None))
        table = np.array([NO_GROUP if name is None else names.index(name) for name in self.groups], np.int32)
        return replace(mesh, tags=table[mesh.tags] if names else None, names=names)


def checked(body: Claimed, name: str) -> Claimed:
    """The body, if it has faces with finite coordinates."""
    if isinstance(body.mesh, Mesh):
        return replace(body, mesh=validate(body.mesh, name))
    validate_patches(body.mesh.patches, name)
    return body


def sharing_nodes(bodies: Sequence[Claimed]) -> list[list[int]]:
    """The numbers of the bodies, in sets that are joined through coincident nodes."""
    from scipy.spatial import KDTree

    nodes = [np.unique(face_corners(body.mesh).reshape(-1, 3), axis=0) for body in bodies if len(bodies) > 1]
    if not nodes:
        return [[0]]
    owner, points = np.repeat(np.arange(len(bodies)), [len(one) for one in nodes]), np.concatenate(nodes)
    reach = WELD_OF_BODY * min(np.linalg.norm(np.ptp(one, axis=0)) for one in nodes)
    group = components(len(bodies), *owner[KDTree(points).query_pairs(reach, output_type="ndarray")].T)
    return [np.flatnonzero(group == one).tolist() for one in np.unique(group)]


def tags_of(mesh: Mesh | PatchMesh) -> Array:
    count = len(mesh.triangles if isinstance(mesh, Mesh) else mesh.patches)
    return np.full(count, NO_GROUP) if mesh.tags is None else mesh.tags


def face_corners(mesh: Mesh | PatchMesh) -> Array:
    """[faces, 3 or 4, 3] m."""
    return mesh.vertices[mesh.triangles] if isinstance(mesh, Mesh) else corner_points(mesh.patches)


def _tagged(mesh: Any, tags: Array, count: int, first: int = 0) -> Any:
    return replace(mesh, tags=tags.astype(np.int32), names=tuple(map(str, range(first, first + count))))


def unite(bodies: Sequence[Claimed]) -> Claimed:
    """One welded mesh, in patches if any body is. A face that several bodies have is kept once, with the
    claims of all, those of the smallest body first."""
    patched, meshes, first = any(isinstance(body.mesh, PatchMesh) for body in bodies), [], 0
    for body in bodies:
        mesh = _tagged(body.mesh, body.mesh.tags, len(body.claims), first)
        meshes.append(as_patches(mesh) if patched and isinstance(mesh, Mesh) else mesh)
        first += len(body.claims)
    claims = [one for body in bodies for one in body.claims]
    groups = [one for body in bodies for one in body.groups]
    whole, same = _welded(merge(meshes))
    tags, size = np.array(whole.tags), _sizes(whole, claims)
    # Each round adds to a kept face the claims of one more of its copies.
    copies = np.flatnonzero(tags != tags[same])
    keep = tags == tags[same]
    while len(copies):
        kept, chosen = np.unique(same[copies], return_index=True)
        pairs, pair = np.unique(
            np.column_stack((tags[kept], tags[copies[chosen]])), axis=0, return_inverse=True
        )
        tags[kept] = len(claims) + pair.ravel()
        for one, other in pairs:
            claims.append(tuple(dict.fromkeys(claims[one] + claims[other])))
            groups.append(groups[one] or groups[other])
        copies = np.delete(copies, chosen)
    claims = [tuple(sorted(some, key=lambda claim: size[claim.body, claim.solid])) for some in claims]
    # A copy within one group is a fault of the file, which the repairs report.
    return Claimed(_tagged(whole, tags[same], len(claims)).select(keep), tuple(claims), tuple(groups))


def _welded(mesh: Any) -> tuple[Any, Array]:
    """The mesh with coincident nodes as one, and for each face the first that coincides with it."""
    if isinstance(mesh, Mesh):
        mesh = weld(mesh.compact())[0]
        return mesh, first_equal(np.sort(mesh.triangles, axis=1))
    mesh = replace(weld_corners(mesh)[0], notes=mesh.notes)
    _, first, same = np.unique(np.sort(mesh.patches.corners, axis=1), True, True, axis=0)
    first, middle = first[same.ravel()], centres(mesh.patches)
    size = np.ptp(corner_points(mesh.patches), axis=1).max(axis=1)
    apart = np.linalg.norm(middle - middle[first], axis=1) > WIDEST_GAP * size
    return mesh, np.where(apart, np.arange(len(first)), first)


def _sizes(mesh: Any, claims: Sequence[tuple[Claim, ...]]) -> dict[tuple[int, str | None], float]:
    """The sum of the sides of the box round each body, which is less for one that lies in another."""
    corners = face_corners(mesh)
    reach = np.full((len(claims), 6), -np.inf)
    np.maximum.at(reach, mesh.tags, np.hstack((corners.max(axis=1), -corners.min(axis=1))))
    boxes: dict[tuple[int, str | None], Array] = {}
    for box, some in zip(reach, claims, strict=True):
        for claim in some:
            boxes[claim.body, claim.solid] = np.maximum(box, boxes.get((claim.body, claim.solid), box))
    return {body: float(box.sum()) for body, box in boxes.items()}
