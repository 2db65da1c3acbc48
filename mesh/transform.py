"""Units, placement, and the joining of several meshes into one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, offsets
from ..core.errors import InputError
from .geometry import positive
from .surface import NO_GROUP, Mesh

UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}


def place(
    mesh: Mesh,
    scale: float = 1.0,
    rotate: Mapping[str, float] | None = None,
    translate: Sequence[float] | None = None,
) -> Mesh:
    """Scale, then rotate about the fixed axes in the order given (degrees, right-handed), then translate."""
    matrix = positive(scale, "scale") * np.eye(3)
    for axis, degrees in (rotate or {}).items():
        matrix = _rotation(axis, degrees) @ matrix
    shift = np.zeros(3) if translate is None else np.asarray(translate, float)
    if shift.shape != (3,) or not np.isfinite(shift).all():
        raise InputError(f"translate must be three finite numbers, not {translate!r}")
    with np.errstate(over="ignore", invalid="ignore"):  # `prepare` names the node that is not finite
        return replace(mesh, vertices=mesh.vertices @ matrix.T + shift)


def _rotation(axis: str, degrees: float) -> Array:
    if axis not in ("x", "y", "z") or not math.isfinite(degrees):
        raise InputError(f"rotate takes the axes x, y and z with finite angles, not {axis} = {degrees}")
    cosine, sine = math.cos(math.radians(degrees % 360)), math.sin(math.radians(degrees % 360))
    if degrees % 90 == 0:
        cosine, sine = round(cosine), round(sine)
    i, j = (("xyz".index(axis) + step) % 3 for step in (1, 2))
    matrix = np.eye(3)
    matrix[[i, i, j, j], [i, j, i, j]] = cosine, -sine, sine, cosine
    return matrix


def merge(meshes: Iterable[Mesh]) -> Mesh:
    """One mesh with the faces of all, in order. Groups of one name become one group. Nothing is welded."""
    parts = list(meshes)
    if not parts:
        raise InputError("there is no mesh to merge; give at least one")
    if len(parts) == 1:
        return parts[0]
    first = offsets([len(part.vertices) for part in parts])
    names = tuple(dict.fromkeys(name for part in parts for name in part.names))
    number = {name: tag for tag, name in enumerate(names)}
    tags = []
    for part in parts:
        table = np.array([*(number[name] for name in part.names), NO_GROUP], np.int32)
        tags.append(table[np.full(len(part.triangles), NO_GROUP) if part.tags is None else part.tags])
    return Mesh(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.triangles + int(first[i]) for i, part in enumerate(parts)]).astype(np.int32),
        np.concatenate(tags) if names else None,
        names,
        tuple(note for part in parts for note in part.notes),
    )
