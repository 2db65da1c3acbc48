"""Which body has the space where several overlap, once they share their edges there.

Metal has it before any dielectric, and of two dielectrics the smaller. All of it runs on one rank.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ..curved.subdivision import renumbered
from ..curved.tessellation import tessellate
from ..geometry.measures import cone_volumes, measure, near_face
from ..geometry.topology import components, find_edges, free_sides
from ..model.patches import PatchMesh
from ..model.surface import Mesh
from .labelling import METAL_NAME, Assignment, Misfit
from .material_tags import TaggedMesh, join_tagged
from .volumes import OUTSIDE, enclosed_by, volumes_beside

# Volumes that differ by less than this share count as equal, since facets alone can make that difference.
SAME_SIZE = 0.02
NONE = -1


class _Solid(NamedTuple):
    """A closed shell: its first `assignment`, which interfaces are its `walls`, and the volumes `inside`."""

    assignment: Assignment
    walls: Array
    inside: set[int]


def is_opaque(assignments: Sequence[Assignment]) -> bool:
    """Whether a face is metal, and not said to have a field on both sides."""
    between = [one.between for one in assignments if one.between]
    return any(one.shields for one in assignments) and all(METAL_NAME in pair for pair in between)


def conforming_without_overlaps(bodies: Sequence[TaggedMesh]) -> TaggedMesh:
    """For bodies that already share their nodes wherever they meet."""
    return without_overlaps(with_shells(join_tagged(bodies)))


def with_shells(whole: TaggedMesh) -> TaggedMesh:
    """With a number for each shell of a dielectric that its own faces close."""
    mesh, face = _triangles(whole.mesh)
    tags, shells = np.asarray(mesh.tags), 0
    own = defaultdict[tuple[int, str], list[int]](list)
    for tag, some in enumerate(whole.assignments):
        for key in dict.fromkeys((one.body, one.solid) for one in some if one.solid):
            own[key].append(tag)
    # A face has a column for each of its solids, in the order of `own`.
    keys = [[key for key, listed in own.items() if tag in listed] for tag in range(len(whole.assignments))]
    rows = np.zeros((len(tags), 1 + max(map(len, keys))), np.int64)
    rows[:, 0] = tags
    for key, listed in own.items():
        faces, column = np.flatnonzero(np.isin(tags, listed)), np.zeros(len(keys), np.int64)
        if len(faces):
            column[listed] = [1 + keys[tag].index(key) for tag in listed]
            shell = _closed_shells(mesh.triangles[faces])
            rows[faces, column[tags[faces]]] = np.where(shell == NONE, 0, shells + 1 + shell)
            shells += max(shell.max() + 1, 0)
    rows, tags = np.unique(rows[np.unique(face, return_index=True)[1]], axis=0, return_inverse=True)
    assignments = [
        tuple(
            replace(one, shell=row[keys[tag].index((one.body, one.solid))]) if one.solid else one
            for one in whole.assignments[tag]
        )
        for tag, *row in rows.tolist()
    ]
    return TaggedMesh.of(whole.mesh, tags.ravel(), assignments, [whole.groups[tag] for tag in rows[:, 0]])


def _closed_shells(triangles: Array) -> Array:
    """The shell of each face, or NONE if that has a free edge."""
    edges = find_edges(triangles)
    first = np.repeat(edges.sides[edges.start[:-1]], np.diff(edges.start))
    shell = components(len(triangles), first // 3, edges.sides // 3)
    return np.where(np.isin(shell, shell[free_sides(edges) // 3]), NONE, shell)


def without_overlaps(whole: TaggedMesh) -> TaggedMesh:
    """From a mesh `with_shells`, without the faces in space that another body has. A face between two
    dielectrics then belongs to both. It refuses a dielectric of which nothing is left."""
    mesh, face = _triangles(whole.mesh)
    volumes = volumes_beside(mesh)
    rows, first, interface = np.unique(np.vstack((volumes, np.asarray(mesh.tags))).T, True, True, axis=0)
    interface, beside = interface.ravel(), rows[:, :2].T
    given = [whole.assignments[tag] for tag in rows[:, 2]]
    places = [near_face(mesh, one) for one in first]
    in_metal = enclosed_by(beside, np.array([is_opaque(some) for some in given]))
    cones = cone_volumes(mesh, mesh.vertices[0])
    sizes = np.bincount(volumes.ravel(), np.r_[-cones, cones])
    solids = _in_order(_solids(beside, np.bincount(interface, measure(mesh)[1]), given, places), sizes)
    owner = np.where(in_metal, NONE, _owners(solids, len(sizes)))

    found: list[tuple[Assignment, ...]] = []
    for some, sides in zip(given, beside.T, strict=True):
        kept = [one for one in some if not one.shell]
        winners = [solids[one].assignment for one in sorted(owner[sides], reverse=True) if one != NONE]
        alike = len(winners) == 2 and _is_alike(*winners)
        if len(kept) < len(some) and not alike and not any(one.shields for one in kept):
            kept += winners
        found.append(() if in_metal[sides].all() else tuple(kept))
    _refuse_lost(given, found, places, in_metal[beside].all(axis=0), solids, owner)

    stays = np.array([bool(some) for some in found])
    lost = np.array([not any(one.metal for one in some) for some in given]) & ~stays
    labels = list(dict.fromkeys(given[one][0].label for one in np.flatnonzero(lost)))
    notes = (*whole.mesh.notes, _note(mesh.select(lost[interface]), labels)) if labels else whole.mesh.notes
    interface = interface[np.unique(face, return_index=True)[1]]
    return TaggedMesh.of(
        replace(whole.mesh.select(stays[interface]), notes=notes),
        (np.cumsum(stays) - 1)[interface[stays[interface]]],
        list(filter(None, found)),
        [whole.groups[tag] for tag in rows[stays, 2]],
    )


def _triangles(mesh: Mesh | PatchMesh) -> tuple[Mesh, Array]:
    """Those that stand for the faces, and the face of each."""
    if isinstance(mesh, Mesh):
        return mesh, np.arange(mesh.face_count)
    proxy, tiling = tessellate(renumbered(mesh.patches))
    return replace(proxy, tags=np.asarray(mesh.tags)[tiling.patch]), tiling.patch


def _solids(
    beside: Array, areas: Array, given: list[tuple[Assignment, ...]], places: list[str]
) -> list[_Solid]:
    """A shell holds all that its faces cut off from the outside, even if it crosses itself."""
    walls, first = defaultdict[int, list[int]](list), dict[int, Assignment]()
    for interface, some in enumerate(given):
        for one in filter(lambda one: one.shell, some):
            walls[first.setdefault(one.shell, one).shell].append(interface)
    solids = []
    for shell, listed in sorted(walls.items()):
        marked = np.isin(np.arange(len(given)), listed)
        if not len(inside := np.flatnonzero(_held(beside, areas, marked))):
            raise Misfit(
                f"{first[shell].label} encloses nothing {places[listed[0]]}, once faces that touch are "
                "joined. If it is a thin layer, mesh it more finely, or give its material a thickness instead"
            )
        solids.append(_Solid(first[shell], marked, set(inside.tolist())))
    return solids


def _held(beside: Array, areas: Array, walls: Array) -> Array:
    """As `enclosed_by`, for walls with small flaws: where nodes were merged, a sliver may have lost a
    group. So the largest interfaces decide first whether two volumes are one, and none undoes that."""
    group = components(beside.max() + 1, *beside[:, ~np.isin(beside, beside[:, walls]).any(axis=0)])
    pairs, pair = np.unique(np.vstack((np.sort(group[beside], axis=0), walls)).T, return_inverse=True, axis=0)
    apart: list[tuple[int, int]] = []
    joined = np.arange(group.max() + 1)
    for *ends, wall in pairs[np.argsort(-np.bincount(pair.ravel(), areas), kind="stable")].tolist():
        one, other = sorted(joined[ends])
        if wall:
            apart.append(tuple(ends))
        elif (
            one != other
            and not (np.sort(joined[np.array(apart, int).reshape(-1, 2)]) == (one, other)).all(axis=1).any()
        ):
            joined[joined == other] = one
    return np.asarray(joined[group] != joined[group[OUTSIDE]])


def _in_order(solids: list[_Solid], sizes: Array) -> list[_Solid]:
    """Each takes its space from those before it. Of two of one size, that is the inner, or else the later."""
    size = np.array([sizes[list(solid.inside)].sum() for solid in solids])
    order, keys = np.argsort(-size), {}
    steps = np.flatnonzero(size[order[1:]] < (1 - SAME_SIZE) * size[order[:-1]]) + 1
    for rank, equals in enumerate(np.split(order, steps)):
        for one in equals:
            depth = sum(solids[one].inside < solids[other].inside for other in equals)
            keys[one] = rank, depth, solids[one].assignment.body, one
    return [solids[one] for one in sorted(keys, key=keys.__getitem__)]


def _is_alike(one: Assignment, other: Assignment) -> bool:
    return (one.body, one.solid) == (other.body, other.solid)


def _owners(solids: list[_Solid], count: int) -> Array:
    """The solid that fills each volume. A shell clear inside another of its body and material is a hollow."""
    stacks = [[NONE] for _ in range(count)]
    for number, solid in enumerate(solids):
        hollowed = {
            top
            for top in {stacks[volume][-1] for volume in solid.inside} - {NONE}
            if _is_alike(solid.assignment, solids[top].assignment)
            and solid.inside < solids[top].inside
            and not (solid.walls & solids[top].walls).any()
        }
        for stack in (stacks[volume] for volume in solid.inside):
            stack[-1:] = [] if stack[-1] in hollowed else [stack[-1], number]
    return np.array([stack[-1] for stack in stacks])


def _refuse_lost(
    given: list[tuple[Assignment, ...]],
    found: list[tuple[Assignment, ...]],
    places: list[str],
    buried: Array,
    solids: list[_Solid],
    owner: Array,
) -> None:
    exposed = {
        (one.body, one.solid)
        for some, hidden in zip(given, buried, strict=True)
        if not hidden
        for one in some
    }
    left = {(one.body, one.solid) for some in found for one in some} | {
        (solid.assignment.body, solid.assignment.solid)
        for solid in solids
        for top in set(owner[list(solid.inside)]) - {NONE}
        if solids[top].assignment.solid == solid.assignment.solid
    }
    for some, place in zip(given, places, strict=True):
        for one in some:
            if not one.metal and (one.body, one.solid) not in left:
                raise one.displaced(place) if (one.body, one.solid) in exposed else one.buried(place)


def _note(dropped: Mesh, labels: list[str]) -> str:
    return (
        f"dropped {dropped.area():.3g} m² of the faces of {wording.some(labels, 3)}, where metal or "
        f"a smaller body has the space, the first {near_face(dropped, 0)}"
    )
