"""Units, placement, and the joining of several meshes into one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from ..core.arrays import Array, offsets
from ..core.errors import InputError
from .curved.interpolation import joined
from .model.patches import Patches, PatchMesh
from .model.placement import Placement
from .model.surface import NO_GROUP, Mesh

UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}

AnyMesh = TypeVar("AnyMesh", Mesh, PatchMesh, Patches)


class Grouped(Protocol):
    """What any kind of mesh has beside its faces."""

    @property
    def tags(self) -> Array | None: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def lines(self) -> dict[str, Array]: ...


def place(
    mesh: AnyMesh,
    scale: float = 1.0,
    rotate: Mapping[str, float] | None = None,
    translate: Sequence[float] | None = None,
) -> AnyMesh:
    """Scale, then rotate about the fixed axes in the order given (degrees, right-handed), then translate."""
    return mesh.placed(Placement.of(scale, rotate, translate))


def merge(meshes: Iterable[AnyMesh]) -> AnyMesh:
    """One mesh with the faces of all, in order. Groups of one name become one group. Nothing is welded."""
    parts = list(meshes)
    if not parts:
        raise InputError("there is no mesh to merge; give at least one")
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], Patches):
        return _merged_patches(parts)
    if isinstance(parts[0], PatchMesh):
        patches = [part.patches for part in parts]
        groups = merged_groups(parts, [len(one) for one in patches])
        return PatchMesh(_merged_patches(patches), *groups, merged_lines(parts))
    first, counts = offsets([len(part.vertices) for part in parts]), [len(part.triangles) for part in parts]
    faces = tuple(
        replace(kept, nodes=_shifted(kept.nodes, node), first=kept.first + face)
        for part, node, face in zip(parts, first, offsets(counts), strict=False)
        for kept in part.faces
    )
    return Mesh(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.triangles + int(first[i]) for i, part in enumerate(parts)]).astype(np.int32),
        *merged_groups(parts, counts),
        faces,
        merged_lines(parts),
    )


def merged_lines(parts: Iterable[Grouped]) -> dict[str, Array]:
    """The groups of lines of all the parts. Groups of one name become one group."""
    found: dict[str, list[Array]] = {}
    for part in parts:
        for name, ends in part.lines.items():
            found.setdefault(name, []).append(ends)
    return {name: np.concatenate(pieces) for name, pieces in found.items()}


def _merged_patches(parts: Sequence[Patches]) -> Patches:
    first = offsets([part.corners.max() + 1 for part in parts])
    return joined([replace(part, corners=_shifted(part.corners, first[i])) for i, part in enumerate(parts)])


def _shifted(nodes: Array, by: int) -> Array:
    """Negative numbers are marks, and stay."""
    return np.where(nodes < 0, nodes, nodes + int(by))


def merged_groups(
    parts: Sequence[Grouped], counts: list[int]
) -> tuple[Array | None, tuple[str, ...], tuple[str, ...]]:
    """The tags, the names and the notes of parts with so many faces."""
    names = tuple(dict.fromkeys(name for part in parts for name in part.names))
    number = {name: tag for tag, name in enumerate(names)}
    tags = []
    for part, count in zip(parts, counts, strict=True):
        table = np.array([*(number[name] for name in part.names), NO_GROUP], np.int32)
        tags.append(table[np.full(count, NO_GROUP) if part.tags is None else part.tags])
    return (
        np.concatenate(tags) if names else None,
        names,
        tuple(note for part in parts for note in part.notes),
    )
