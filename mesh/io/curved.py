"""Patches from the quadrilaterals and the higher-order elements that a reader kept beside its triangles."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from ...core.arrays import Array
from ..curved.interpolation import fit, joined, powers, triangle_patches
from ..curved.sides import chords, from_sides, side_uv
from ..geometry.measures import near
from ..model.patches import NO_CORNER, Patches, PatchMesh
from ..model.surface import ElementBlock, Mesh
from ..transform import merge
from .builder import Malformed
from .higher_order import NO_PATCH, STRAIGHT, UNDEFINED


def as_patches(mesh: Mesh, curved: bool = True) -> PatchMesh:
    """The mesh's faces as patches, in order: those that it kept whole, and the rest of its triangles.
    Without `curved`, only their corners count."""
    plain, parts, firsts = np.ones(len(mesh.triangles), bool), [], []
    for faces in mesh.faces:
        plain[faces.first[:, None] + np.arange(faces.corners - 2)] = False
        parts.append(_patches(faces, mesh.vertices, faces.order if curved else 1))
        firsts.append(faces.first)
    parts.append(triangle_patches(mesh.select(plain), np.zeros(plain.sum(), bool)))
    first = np.concatenate([*firsts, np.flatnonzero(plain)])
    order = np.argsort(first)
    notes = tuple(note for note in mesh.notes if not is_for_triangles(note, curved))
    tags = None if mesh.tags is None else mesh.tags[first[order]]
    return PatchMesh(joined(parts).select(order), tags, mesh.names, notes, mesh.lines)


def merge_mixed(meshes: Iterable[Mesh | PatchMesh]) -> Mesh | PatchMesh:
    """As `merge`, for triangles and patches alike. The result is in patches if any of them is."""
    parts = list(meshes)
    triangles = [part for part in parts if isinstance(part, Mesh)]
    if len(triangles) == len(parts):
        return merge(triangles)
    return merge([as_patches(part) if isinstance(part, Mesh) else part for part in parts])


def is_for_triangles(note: str, curved: bool) -> bool:
    """Whether a reader's note is of something that it did for the triangles alone."""
    if note.startswith("took the corners"):
        return curved and not note.endswith(NO_PATCH)
    return note.startswith("split") and "quadrilateral" in note


def _patches(faces: ElementBlock, vertices: Array, order: int) -> Patches:
    count, triangle = faces.corners, faces.corners == 3
    numbers = faces.nodes if order > 1 else faces.nodes[:, :count]
    if (missing := (numbers == UNDEFINED).any(axis=1)).any():
        raise Malformed(
            f"the element {near(vertices[numbers[missing.argmax(), :count]])} refers to a node that the file "
            "does not define; export it again, or set curved = false"
        )
    corners = np.full((len(numbers), 4), NO_CORNER, np.int32)
    corners[:, :count] = numbers[:, :count]
    # Gmsh's order: the corners, the nodes along each side in turn, and then those inside.
    along = [
        [side, *range(count + side * (order - 1), count + (side + 1) * (order - 1)), (side + 1) % count]
        for side in range(count)
    ]
    rim, line = numbers[:, [*along, along[0]][:4]], np.linspace(-1, 1, order + 1)
    curves = np.where((rim == STRAIGHT)[..., None], chords(vertices[rim], line), vertices[rim])
    coefficients = from_sides(curves, np.full(len(numbers), triangle), line)
    complete = (numbers != STRAIGHT).all(axis=1)
    if numbers.shape[1] > count * order and complete.any():
        coefficients[complete] = fit(
            vertices[numbers[complete]], _layout(order, triangle), powers(order, triangle)
        )
    return Patches(coefficients, corners, np.zeros(len(numbers), bool))


@cache
def _layout(order: int, triangle: bool) -> Array:
    """The reference points of a complete element's nodes. Those inside are laid out as a smaller element."""
    if order <= 0:
        return np.full((int(order == 0), 2), -1 / 3 if triangle else 0.0)
    sides = side_uv(np.linspace(-1, 1, order + 1), triangle)[: 3 if triangle else 4]
    smaller, centre = (order - 3, -1 / 3) if triangle else (order - 2, 0.0)
    inside = centre + (_layout(smaller, triangle) - centre) * smaller / order
    return np.vstack((sides[:, 0], sides[:, 1:-1].reshape(-1, 2), inside))
