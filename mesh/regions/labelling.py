"""What fills each volume, deduced from the air inward from what the case says of each face."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .volumes import OUTSIDE

AIR_NAME, METAL_NAME = "air", "pec"


@dataclass(frozen=True)
class Claim:
    """What a case says of some faces of body number `body`, which messages call `label`.

    They bound a `solid` of that material, or lie `between` two materials, of which one may be METAL_NAME.
    `metal` faces need say neither, and may have a `coating`.
    """

    label: str
    body: int
    solid: str | None = None
    between: tuple[str, str] | None = None
    metal: bool = False
    coating: str | None = None


@dataclass(frozen=True)
class Wall:
    """The faces between two volumes of which the same is claimed, smallest body first. `face` is one."""

    front: int
    back: int
    claims: tuple[Claim, ...]
    face: int

    @property
    def metal(self) -> bool:
        return any(claim.metal for claim in self.claims)


# The bodies that a volume lies in, as (body, material), from the outermost. The last one fills it.
Nest = tuple[tuple[int, str], ...]
# Steps into a volume are taken in this order: what is behind a body that was left is only a guess.
CERTAIN, AMBIGUOUS, GUESSED = 0, 1, 2


def fill_volumes(walls: Sequence[Wall], place: Callable[[int], str]) -> list[str]:
    """The material of each volume. One that only metal leads to is METAL_NAME. `place` words a face."""
    for wall in walls:
        if wall.front == wall.back and not wall.metal:
            raise InputError(
                f"{wall.claims[0].label} does not enclose a region: the same space lies on both sides of its "
                f"face {place(wall.face)}. Close the surface there; only metal can be a sheet"
            )
    nests = _walk(walls)
    count = 1 + max(max(wall.front, wall.back) for wall in walls)
    found = [_material(nests.get(volume)) for volume in range(count)]
    for wall in walls:
        _check(wall, nests.get(wall.front), nests.get(wall.back), place)
    filling = {body for nest in nests.values() for body in nest if body[1] == nest[-1][1]}
    for wall in walls:
        for claim in wall.claims:
            if claim.solid and (claim.body, claim.solid) not in filling:
                raise InputError(
                    f"{claim.label} overlaps other bodies so that none of its {claim.solid!r} is left, "
                    f"{place(wall.face)}; it is buried in metal or coincides with them. Move or remove it"
                )
    return found


def _material(nest: Nest | None) -> str:
    return METAL_NAME if nest is None else nest[-1][1] if nest else AIR_NAME


def _walk(walls: Sequence[Wall]) -> dict[int, Nest]:
    beside = defaultdict(list)
    for wall in walls:
        beside[wall.front].append((wall, wall.back))
        beside[wall.back].append((wall, wall.front))
    nests: dict[int, Nest] = {}
    waiting: list[tuple[int, int, int, Nest]] = [(CERTAIN, 0, OUTSIDE, ())]
    while waiting:
        _, depth, volume, nest = heapq.heappop(waiting)
        if volume not in nests:
            nests[volume] = nest
            for wall, beyond in beside[volume]:
                if beyond not in nests and (step := _through(wall, nest)):
                    heapq.heappush(waiting, (step[0], depth + 1, beyond, step[1]))
    return nests


def _through(wall: Wall, nest: Nest) -> tuple[int, Nest] | None:
    """What lies beyond a wall, and how sure that is; None if the wall does not tell."""
    here = _material(nest)
    for claim in wall.claims:
        if claim.between:
            if here not in claim.between or METAL_NAME in claim.between:
                return None
            there = claim.between[claim.between[0] == here]
            return CERTAIN, nest[:-1] if _material(nest[:-1]) == there else (*nest, (claim.body, there))
    if wall.metal:
        return None
    bodies = list(dict.fromkeys((claim.body, str(claim.solid)) for claim in reversed(wall.claims)))
    while nest and nest[-1] in bodies:
        bodies.remove(nest[-1])
        nest = nest[:-1]
    return (GUESSED, CERTAIN, AMBIGUOUS)[min(len(bodies), 2)], (*nest, *bodies)


def _check(wall: Wall, front: Nest | None, back: Nest | None, place: Callable[[int], str]) -> None:
    sides = sorted((_material(front), _material(back)))
    found = f"its face {place(wall.face)} has {sides[0]!r} on one side and {sides[1]!r} on the other"
    if front is None and back is None and not wall.metal:
        raise InputError(
            f"{wall.claims[0].label} is buried in solid metal {place(wall.face)}, where no field reaches it. "
            "Remove it, or open the metal round it; a closed metal shell counts as solid"
        )
    for claim in wall.claims:
        if claim.between and sorted(claim.between) != sides:
            cause = (
                "a region is not closed" if wall.front == wall.back else "the groups contradict each other"
            )
            raise InputError(
                f"{claim.label} is said to lie between {claim.between[0]!r} and {claim.between[1]!r}, but "
                f"counting from the air outside, {found}: {cause}. Check `between` and the groups round it"
            )
    for claim in wall.claims:
        if not claim.solid or claim.solid in sides:
            continue
        # A body may share its wall with a smaller one that displaces it there.
        within = any((claim.body, claim.solid) in nest for nest in (front, back) if nest)
        displaced = within and any(other.solid in sides for other in wall.claims)
        if displaced or (wall.metal and METAL_NAME in sides):
            continue
        cause = "it overlaps another body" if within else "it is not closed, or shares a volume with another"
        raise InputError(
            f"{claim.label} should bound {claim.solid!r}, but {found}: {cause}. Bodies may touch or nest, "
            "and a face between two of them needs `between` or a place in both"
        )


def find_walls(front: Array, back: Array, tags: Array, claims: Sequence[tuple[Claim, ...]]) -> list[Wall]:
    """The distinct walls among faces with these volumes and `claims[tags]`."""
    pair = np.unique(front.astype(np.int64) << 32 | back, return_inverse=True)[1]
    faces = np.unique(pair * len(claims) + tags, return_index=True)[1]
    return [Wall(int(front[face]), int(back[face]), claims[tags[face]], int(face)) for face in faces]
