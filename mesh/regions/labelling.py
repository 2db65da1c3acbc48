"""Labelling each volume with its material, by a walk inward from the air through the faces' assignments."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..distributed.mesh_part import MeshPart
from ..distributed.routes import everywhere
from ..geometry.measures import near
from .volumes import OUTSIDE

AIR_NAME, METAL_NAME = "air", "pec"


class Misfit(InputError):
    """Bodies overlap, or touch or gape where their nodes differ. Imprinting them may mend that."""


@dataclass(frozen=True)
class Assignment:
    """The material assigned to some faces of body number `body`, which messages call `label`.

    They bound a `solid` of that material, or lie `between` two materials, of which one may be METAL_NAME.
    `metal` faces need say neither, and may have a `coating`. If that is a `film`, the field passes through
    them. Where overlaps are looked for, each closed `shell` of a solid has a number of its own, from 1.
    """

    label: str
    body: int
    solid: str | None = None
    between: tuple[str, str] | None = None
    metal: bool = False
    coating: str | None = None
    shell: int = 0
    film: bool = False

    @property
    def shields(self) -> bool:
        return self.metal and not self.film

    def buried(self, place: str) -> Misfit:
        return Misfit(
            f"{self.label} is buried in solid metal {place}, where no field reaches it. Remove it, or open "
            "the metal round it; a closed metal shell counts as solid"
        )

    def displaced(self, place: str) -> Misfit:
        return Misfit(
            f"{self.label} overlaps other bodies so that none of its {self.solid!r} is left, {place}; it is "
            "buried in metal or coincides with them. Move or remove it"
        )


@dataclass(frozen=True)
class Interface:
    """The faces between two volumes that have the same assignments, smallest body first. One is at the
    `place`."""

    front: int
    back: int
    assignments: tuple[Assignment, ...]
    place: str

    @property
    def metal(self) -> bool:
        return any(assignment.metal for assignment in self.assignments)


# The bodies that a volume lies in, as (body, material), from the outermost. The last one fills it.
Nesting = tuple[tuple[int, str], ...]
# Steps into a volume are taken in this order: what is behind a body that was left is only a guess.
CERTAIN, AMBIGUOUS, GUESSED = 0, 1, 2


def label_volumes(interfaces: Sequence[Interface]) -> list[str]:
    """The material of each volume. One that only metal leads to is METAL_NAME."""
    for interface in interfaces:
        if interface.front == interface.back and not interface.metal:
            raise Misfit(
                f"{interface.assignments[0].label} does not enclose a region: the same space lies on both "
                f"sides of its face {interface.place}. Close the surface there; only metal can be "
                "a sheet"
            )
    nestings = _walk(interfaces)
    count = 1 + max(max(interface.front, interface.back) for interface in interfaces)
    found = [_material(nestings.get(volume)) for volume in range(count)]
    for interface in interfaces:
        _check(interface, nestings.get(interface.front), nestings.get(interface.back))
    filling = {body for nesting in nestings.values() for body in nesting if body[1] == nesting[-1][1]}
    for interface in interfaces:
        for assignment in interface.assignments:
            if assignment.solid and (assignment.body, assignment.solid) not in filling:
                raise assignment.displaced(interface.place)
    return found


def _material(nesting: Nesting | None) -> str:
    return METAL_NAME if nesting is None else nesting[-1][1] if nesting else AIR_NAME


def _walk(interfaces: Sequence[Interface]) -> dict[int, Nesting]:
    beside = defaultdict(list)
    for interface in interfaces:
        beside[interface.front].append((interface, interface.back))
        beside[interface.back].append((interface, interface.front))
    nestings: dict[int, Nesting] = {}
    waiting: list[tuple[int, int, int, Nesting]] = [(CERTAIN, 0, OUTSIDE, ())]
    while waiting:
        _, depth, volume, nesting = heapq.heappop(waiting)
        if volume not in nestings:
            nestings[volume] = nesting
            for interface, beyond in beside[volume]:
                if beyond not in nestings and (step := _through(interface, nesting)):
                    heapq.heappush(waiting, (step[0], depth + 1, beyond, step[1]))
    return nestings


def _through(interface: Interface, nesting: Nesting) -> tuple[int, Nesting] | None:
    """What lies beyond an interface, and how sure that is; None if the interface does not tell."""
    here = _material(nesting)
    for assignment in interface.assignments:
        if assignment.between:
            if here not in assignment.between or METAL_NAME in assignment.between:
                return None
            there = assignment.between[assignment.between[0] == here]
            return CERTAIN, nesting[:-1] if _material(nesting[:-1]) == there else (
                *nesting,
                (assignment.body, there),
            )
    if any(assignment.shields for assignment in interface.assignments):
        return None
    bodies = list(
        dict.fromkeys(
            (assignment.body, assignment.solid)
            for assignment in reversed(interface.assignments)
            if assignment.solid
        )
    )
    if not bodies:
        return CERTAIN, nesting
    while nesting and nesting[-1] in bodies:
        bodies.remove(nesting[-1])
        nesting = nesting[:-1]
    return (GUESSED, CERTAIN, AMBIGUOUS)[min(len(bodies), 2)], (*nesting, *bodies)


def _check(interface: Interface, front: Nesting | None, back: Nesting | None) -> None:
    sides = sorted((_material(front), _material(back)))
    found = f"its face {interface.place} has {sides[0]!r} on one side and {sides[1]!r} on the other"
    if front is None and back is None and not interface.metal:
        raise interface.assignments[0].buried(interface.place)
    for assignment in interface.assignments:
        if assignment.between and sorted(assignment.between) != sides:
            cause = (
                "a region is not closed"
                if interface.front == interface.back
                else "the groups contradict each other"
            )
            raise Misfit(
                f"{assignment.label} is said to lie between {assignment.between[0]!r} and "
                f"{assignment.between[1]!r}, but counting from the air outside, {found}: {cause}. "
                "Check `between` and the groups round it"
            )
    for assignment in interface.assignments:
        if not assignment.solid or assignment.solid in sides:
            continue
        # A body may share its interface with a smaller one that displaces it there.
        within = any((assignment.body, assignment.solid) in nesting for nesting in (front, back) if nesting)
        displaced = within and any(other.solid in sides for other in interface.assignments)
        if displaced or (interface.metal and METAL_NAME in sides):
            continue
        cause = "it overlaps another body" if within else "it is not closed, or shares a volume with another"
        raise Misfit(
            f"{assignment.label} should bound {assignment.solid!r}, but {found}: {cause}. Only bodies that "
            "are closed by their own faces may overlap, and a face between two that touch needs `between` or "
            "a place in both"
        )


def find_interfaces(
    part: MeshPart, volumes: Array, assignments: Sequence[tuple[Assignment, ...]]
) -> list[Interface]:
    """The distinct interfaces among the faces of all ranks, whose own have these `volumes` [2, faces] and
    `assignments[tags]`. Collective."""
    rows, mesh = np.vstack([volumes, np.asarray(part.tags)]).T, part.own.mesh
    faces = _first_of_each(rows, len(assignments))
    rows, corners = (
        everywhere(part.comm, rows[faces]),
        everywhere(part.comm, mesh.vertices[mesh.triangles[faces]]),
    )
    return [
        Interface(int(rows[one, 0]), int(rows[one, 1]), assignments[rows[one, 2]], near(corners[one]))
        for one in _first_of_each(rows, len(assignments))
    ]


def _first_of_each(rows: Array, tags: int) -> Array:
    pair = np.unique(rows[:, 0].astype(np.int64) << 32 | rows[:, 1], return_inverse=True)[1]
    return np.unique(pair * tags + rows[:, 2], return_index=True)[1]
