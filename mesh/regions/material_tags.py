"""Meshes joined into one, in which each face's tag stands for all the materials assigned to it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ..curved.interpolation import corner_points
from ..curved.prepare import validate_patches
from ..curved.welding import WIDEST_GAP, centres, weld_corners
from ..distributed import cleaning, prepare
from ..distributed.mesh_part import MeshPart
from ..distributed.routes import Route, union
from ..geometry.topology import components
from ..io.curved import merge_mixed
from ..io.solids import deciding_groups, groups_in, with_volumes_filled
from ..model.patches import PatchMesh
from ..model.surface import NO_GROUP, Mesh
from ..repair.prepare import validate
from ..repair.welding import WELD_OF_BODY, first_equal, row_hashes, weld
from .labelling import AIR_NAME, METAL_NAME, Assignment


@dataclass(frozen=True)
class MaterialMesh:
    """A mesh in metres with its `material` and those of its `groups`, which are as the keys of [geometry]:
    "pec", "air" or any other name, and for a group also {"between": [one, other], "metal": True}.
    Messages call it `label`."""

    mesh: Mesh | PatchMesh
    material: str | None = None
    groups: Mapping[str, str | Mapping[str, Any]] = field(default_factory=dict)
    label: str = "the mesh"


@dataclass(frozen=True)
class TaggedMesh:
    """Face f of the mesh has `assignments[tags[f]]`, and is in its file's group `groups[tags[f]]`, if any.
    The mesh is a `Mesh`, a `PatchMesh` or a `MeshPart`, and what works on the last is collective."""

    mesh: Any
    assignments: tuple[tuple[Assignment, ...], ...]
    groups: tuple[str | None, ...]

    @classmethod
    def of(
        cls,
        mesh: Any,
        tags: Array,
        assignments: Sequence[tuple[Assignment, ...]],
        groups: Sequence[str | None],
    ) -> "TaggedMesh":
        """With these tags in place of the mesh's own. The name of each is its number."""
        return cls(_retagged(mesh, tags, len(assignments)), tuple(assignments), tuple(groups))

    def named(self, mesh: Any) -> Any:
        """A mesh with these tags, back in the files' groups."""
        names = tuple(dict.fromkeys(name for name in self.groups if name is not None))
        table = np.array([NO_GROUP if name is None else names.index(name) for name in self.groups], np.int32)
        return replace(mesh, tags=table[mesh.tags] if names else None, names=names)


def tagged(
    bodies: Sequence[MaterialMesh], impedances: Collection[str] = (), films: Collection[str] = ()
) -> list[TaggedMesh]:
    """Each body with its assignments, if it has faces with finite coordinates. `impedances` are the
    materials that are a surface impedance, and so have no field inside, like perfect metal. `films` are
    sheets that the field passes through."""
    for body in bodies:
        known = {group for several in body.mesh.names for group in groups_in(several)}
        if unknown := body.groups.keys() - known:
            have = ", ".join(map(repr, sorted(known))) or "none"
            raise InputError(f"{body.label} has no group {min(unknown)!r}; it has {have}")
    return [tagged_body(body, number, impedances, films) for number, body in enumerate(bodies)]


def tagged_body(
    body: MaterialMesh, number: int, impedances: Collection[str], films: Collection[str] = ()
) -> TaggedMesh:
    mesh: Any = body.mesh
    tags = np.full(mesh.face_count, NO_GROUP) if mesh.tags is None else mesh.tags
    used = union(_comm_of(mesh), tags)
    names, metals = (
        ["" if tag == NO_GROUP else mesh.names[tag] for tag in used],
        {METAL_NAME, *impedances, *films},
    )
    if _needs_materials(body, metals):
        names, cautions = with_volumes_filled(names, body.groups)
        mesh = replace(mesh, notes=(*mesh.notes, *cautions))
    sides = [deciding_groups(name, body.groups, body.material) for name in names]
    kept, tags = np.array([bool(some) for some in sides], bool), np.searchsorted(used, tags)
    groups = [groups_in(name) for name in compress(names, kept)]
    assignments = tuple(
        tuple(
            dict.fromkeys(
                replace(one, film=one.coating in films)
                for side in some
                for one in _assignments(body, number, side, metals)
            )
        )
        for some in compress(sides, kept)
    )
    mesh = _retagged(mesh, (np.cumsum(kept) - 1)[tags], len(groups))
    mesh = mesh if kept.all() else mesh.select(kept[tags])
    if isinstance(mesh, PatchMesh):
        validate_patches(mesh.patches, body.label)
    else:
        mesh = validate(mesh, body.label) if isinstance(mesh, Mesh) else prepare.validate(mesh, body.label)
    return TaggedMesh(mesh, assignments, tuple(names[0] if names else None for names in groups))


def _comm_of(mesh: Mesh | PatchMesh | MeshPart) -> Comm:
    return mesh.comm if isinstance(mesh, MeshPart) else Comm()


def _assignments(
    body: MaterialMesh, number: int, groups: list[str], metals: set[str]
) -> tuple[Assignment, ...]:
    """Those of a face that is in all these groups."""
    labels = {name: f"the group {name!r} of {body.label}" for name in groups}
    if listed := [name for name in groups if name in body.groups]:
        return tuple(_assignment(labels[name], number, body.groups[name], metals) for name in listed)
    if _needs_materials(body, metals):
        what = labels[groups[0]] if groups else f"{body.label} has a face in no group, which"
        raise InputError(
            f"{what} has no material, and beside dielectrics it is not taken for metal; "
            f'{"name it in [geometry.groups], or " * bool(groups)}set material = "pec" or another for all '
            "the faces that are not listed"
        )
    return (
        _assignment(labels[groups[0]] if groups else body.label, number, body.material or METAL_NAME, metals),
    )


def _needs_materials(body: MaterialMesh, metals: set[str]) -> bool:
    """Whether what is in no listed group has no material: beside dielectrics it is not taken for metal."""
    return body.material is None and not _group_materials(body) <= {AIR_NAME, *metals}


def _group_materials(body: MaterialMesh) -> set[str]:
    names: list[Any] = []
    for given in body.groups.values():
        names += [given] if isinstance(given, str) else [*given["between"], given.get("metal")]
    return {name for name in names if isinstance(name, str)}


def _assignment(label: str, number: int, given: str | Mapping[str, Any], metals: set[str]) -> Assignment:
    if isinstance(given, str):
        if given in metals:
            return Assignment(label, number, metal=True, coating=None if given == METAL_NAME else given)
        return Assignment(label, number, solid=given)
    sheet = given.get("metal", False)
    named = [name for name in (sheet, *given["between"]) if name in metals]
    one, other = (METAL_NAME if name in metals else name for name in given["between"])
    coating = named[0] if named and named[0] != METAL_NAME else None
    return Assignment(label, number, between=(one, other), metal=bool(sheet or named), coating=coating)


def sharing_nodes(bodies: Sequence[TaggedMesh]) -> list[list[int]]:
    """The numbers of the bodies, in sets that are joined through coincident nodes."""
    from scipy.spatial import KDTree

    nodes = [np.unique(face_corners(body.mesh).reshape(-1, 3), axis=0) for body in bodies if len(bodies) > 1]
    if not nodes:
        return [[0]]
    owner, points = np.repeat(np.arange(len(bodies)), [len(one) for one in nodes]), np.concatenate(nodes)
    reach = WELD_OF_BODY * min(np.linalg.norm(np.ptp(one, axis=0)) for one in nodes)
    group = components(len(bodies), *owner[KDTree(points).query_pairs(reach, output_type="ndarray")].T)
    return [np.flatnonzero(group == one).tolist() for one in np.unique(group)]


def face_corners(mesh: Mesh | PatchMesh | MeshPart) -> Array:
    """[faces, 3 or 4, 3] m."""
    mesh = mesh.own.mesh if isinstance(mesh, MeshPart) else mesh
    return mesh.vertices[mesh.triangles] if isinstance(mesh, Mesh) else corner_points(mesh.patches)


def _retagged(mesh: Any, tags: Array, count: int, first: int = 0) -> Any:
    return replace(mesh, tags=tags.astype(np.int32), names=tuple(map(str, range(first, first + count))))


def join_tagged(bodies: Sequence[TaggedMesh]) -> TaggedMesh:
    """One welded mesh, in patches if any body is. A face that several bodies have is kept once, with the
    assignments of all, those of the smallest body first."""
    meshes, first = [], 0
    for body in bodies:
        meshes.append(_retagged(body.mesh, body.mesh.tags, len(body.assignments), first))
        first += len(body.assignments)
    assignments = [one for body in bodies for one in body.assignments]
    groups = [one for body in bodies for one in body.groups]
    whole, route, same = _welded(meshes)
    comm, tags, size = route.comm, route.send(whole.tags), _sizes(whole, assignments)
    # Each round adds to a kept face the assignments of one more of its copies.
    copies = np.flatnonzero(tags != tags[same])
    keep = tags == tags[same]
    while comm.sum(len(copies)):
        kept, chosen = np.unique(same[copies], return_index=True)
        own = tags[kept].astype(np.int64) << 32 | tags[copies[chosen]]
        pairs = union(comm, own)
        tags[kept] = len(assignments) + np.searchsorted(pairs, own)
        for one, other in zip(*np.divmod(pairs, 2**32), strict=True):
            assignments.append(tuple(dict.fromkeys(assignments[one] + assignments[other])))
            groups.append(groups[one] or groups[other])
        copies = np.delete(copies, chosen)
    assignments = [
        tuple(sorted(some, key=lambda assignment: size[assignment.body, assignment.solid]))
        for some in assignments
    ]
    # A copy within one group is a fault of the file, which the repairs report.
    joined = TaggedMesh.of(whole, route.back(tags[same]), assignments, groups)
    return replace(joined, mesh=joined.mesh.select(route.back(keep)))


def _welded(meshes: list[Any]) -> tuple[Any, Route, Array]:
    """The merged mesh with coincident nodes as one, a route on which coincident faces meet, and for each face
    that arrives the first that coincides with it."""
    if isinstance(meshes[0], MeshPart):
        part = cleaning.weld(MeshPart.merged(meshes).compact())[0]
        route = Route.by_hash(part.comm, row_hashes(corners := np.sort(part.triangles, axis=1)))
        return part, route, first_equal(route.send(corners))
    mesh, same = _welded_whole(merge_mixed(meshes))
    return mesh, Route.to(Comm(), np.zeros(len(same), np.int64)), same


def _welded_whole(mesh: Any) -> tuple[Any, Array]:
    if isinstance(mesh, Mesh):
        mesh = weld(mesh.compact())[0]
        return mesh, first_equal(np.sort(mesh.triangles, axis=1))
    mesh = replace(weld_corners(mesh)[0], notes=mesh.notes)
    _, first, same = np.unique(np.sort(mesh.patches.corners, axis=1), True, True, axis=0)
    first, middle = first[same.ravel()], centres(mesh.patches)
    size = np.ptp(corner_points(mesh.patches), axis=1).max(axis=1)
    apart = np.linalg.norm(middle - middle[first], axis=1) > WIDEST_GAP * size
    return mesh, np.where(apart, np.arange(len(first)), first)


def _sizes(mesh: Any, assignments: Sequence[tuple[Assignment, ...]]) -> dict[tuple[int, str | None], float]:
    """The sum of the sides of the box round each body, which is less for one that lies in another."""
    corners = face_corners(mesh)
    reach = np.full((len(assignments), 6), -np.inf)
    np.maximum.at(reach, mesh.tags, np.hstack((corners.max(axis=1), -corners.min(axis=1))))
    boxes: dict[tuple[int, str | None], Array] = {}
    for box, some in zip(_comm_of(mesh).max(reach), assignments, strict=True):
        for assignment in some:
            boxes[assignment.body, assignment.solid] = np.maximum(
                box, boxes.get((assignment.body, assignment.solid), box)
            )
    return {body: float(box.sum()) for body, box in boxes.items()}
