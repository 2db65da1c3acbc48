"""Patches whose map from the reference element is not one to one: collapsed, concave or folded."""

import numpy as np

from ...core.arrays import Array
from ..model.patches import NO_CORNER, SQUARE, Patches, PatchMesh, runs
from .interpolation import (
    blend,
    collapsed_uv,
    corner_points,
    degree_of,
    interpolate,
    joined,
    lobatto,
    nodes,
)
from .sides import chords, find_sides, from_sides, next_corners, side_points
from .welding import centres, counted_patches, is_curved

# A patch is folded where its area element, along its mean normal, falls under this fraction of the mean.
LEAST_JACOBIAN = 1e-3


def least_jacobian(patches: Patches) -> Array:
    """The least of r_u × r_v along its mean, as a fraction of that mean: 1 for a parallelogram."""
    least = np.empty(len(patches))
    # A bilinear patch has its least at a corner.
    samples = 1 if degree_of(patches) == 1 else 2 * degree_of(patches) + 2
    for triangle in (False, True):
        uv = nodes(samples, triangle)
        for run in runs(np.flatnonzero(patches.is_triangle == triangle), len(uv)):
            normals = np.cross(*patches.select(run).evaluate(uv)[1:])
            mean = normals.mean(axis=1)
            along = np.einsum("epi,ei->ep", normals, mean).min(axis=1)
            least[run] = along / np.maximum((mean**2).sum(axis=1), 1e-300)
    return least


def is_folded(patches: Patches) -> Array:
    return least_jacobian(patches) < LEAST_JACOBIAN


def mend_collapsed(mesh: PatchMesh) -> PatchMesh:
    """Make a triangle of each quadrilateral with one side of no length, and drop what has no area at all."""
    patches = mesh.patches
    corners = patches.corners
    shrunk = (corners == next_corners(patches)) & (corners != NO_CORNER)
    crossed = (corners[:, :2] == corners[:, 2:]).any(axis=1)
    pointed = ~patches.is_triangle & (shrunk.sum(axis=1) == 1)
    sound = ~shrunk.any(axis=1) & ~crossed
    if (empty := ~sound & ~pointed).any():
        mesh = mesh.derived(
            patches, np.arange(len(patches)), f"dropped {counted_patches(patches, empty, 'degenerate')}"
        )
    if not pointed.any():
        return mesh.select(sound)
    which, kept = np.flatnonzero(pointed), np.flatnonzero(sound)
    turn = (np.arange(4) + shrunk[which].argmax(axis=1)[:, None] + 2) % 4

    def sample(run: Array, uv: Array) -> Array:
        turned = blend(SQUARE[turn[run]], np.zeros(len(run), bool), collapsed_uv(uv))
        return patches.select(which[run]).evaluate(turned)[0]

    corners = corners[which[:, None], turn]
    corners[:, 3] = NO_CORNER
    coefficients = interpolate(sample, np.ones(len(which), bool), degree_of(patches))
    mended = joined([patches.select(kept), Patches(coefficients, corners, patches.closed[which])])
    return mesh.derived(
        mended, np.append(kept, which), f"made triangles of {counted_patches(patches, which, 'collapsed')}"
    )


def split_concave(mesh: PatchMesh) -> PatchMesh:
    """Cut each folded quadrilateral into two sound triangles with the same outer sides, if it has such."""
    patches = mesh.patches
    which = np.flatnonzero(~patches.is_triangle & is_folded(patches))
    if len(which) == 0:
        return mesh
    tried = [_halves(patches.select(which), start) for start in (0, 1)]
    scores = np.array([score for _, score in tried])
    best, safe = scores.argmax(axis=0), scores.max(axis=0) > 0
    if not safe.any():
        return mesh
    kept = np.delete(np.arange(len(patches)), which[safe])
    parts, parents = [patches.select(kept)], [kept]
    for start, (halves, _) in enumerate(tried):
        parts += [half.select(safe & (best == start)) for half in halves]
        parents += [which[safe & (best == start)]] * 2
    note = f"split {counted_patches(patches, which[safe], 'concave')}, into triangles"
    return mesh.derived(joined(parts), np.concatenate(parents), note)


def _halves(quads: Patches, start: int) -> tuple[list[Patches], Array]:
    """The triangles on each side of the diagonal from corner `start`, and a score that is positive if they
    are sound and face the same way."""
    line, order = lobatto(degree_of(quads)), (np.arange(4) + start) % 4
    curves, (a, b, c, d) = (
        side_points(quads, line)[:, order],
        corner_points(quads)[:, order].transpose(1, 0, 2),
    )
    normal = np.cross(c - a, d - b)
    square = np.maximum((normal**2).sum(axis=1), 1e-300)
    # The diagonal rises from the corners' plane as far as the patch's centre does.
    rise = (
        normal * (((centres(quads) - (a + c) / 2) * normal).sum(axis=1) / square * is_curved(quads))[:, None]
    )
    diagonal = chords(np.stack((a, c), axis=1), line) + (1 - line[:, None] ** 2) * rise[:, None]
    halves, scores = [], []
    for first, back, area in (
        (0, diagonal[:, ::-1], np.cross(b - a, c - a)),
        (2, diagonal, np.cross(c - a, d - a)),
    ):
        sides = np.stack((curves[:, first], curves[:, first + 1], back, back), axis=1)
        corners = quads.corners[:, np.roll(order, -first)]
        corners[:, 3] = NO_CORNER
        halves.append(Patches(from_sides(sides, np.ones(len(quads), bool), line), corners, quads.closed))
        scores += [(area * normal).sum(axis=1) / square - 1e-9, least_jacobian(halves[-1]) - LEAST_JACOBIAN]
    return halves, np.min(scores, axis=0)


def straighten_folded(mesh: PatchMesh) -> PatchMesh:
    """Give straight sides to curved patches that are folded, and to their neighbours along those sides."""
    patches = mesh.patches
    line, sides = lobatto(degree_of(patches)), find_sides(patches)
    flat, rebuilt = np.zeros(len(patches), bool), np.zeros(len(patches), bool)
    while (folded := is_folded(patches) & ~flat).any():
        # Often the sides are sound, and only the nodes inside are astray.
        flat |= folded & rebuilt
        straight = sides.spread(sides.greatest(np.repeat((folded & flat)[:, None], 4, axis=1)))
        which = np.flatnonzero(folded | straight.any(axis=1))
        rebuilt[which] = True
        curves = side_points(patches.select(which), line)
        curves = np.where(straight[which, :, None, None], chords(curves, line), curves)
        coefficients = patches.coefficients.copy()
        coefficients[which] = from_sides(curves, patches.is_triangle[which], line)
        patches = Patches(coefficients, patches.corners, patches.closed)
    note = f"flattened {counted_patches(patches, flat, 'tangled')}" if flat.any() else ""
    return mesh.derived(patches, np.arange(len(patches)), note)
