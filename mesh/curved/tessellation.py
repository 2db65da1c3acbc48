"""A conforming mesh of flat triangles on patches: to show currents on, and to find the patches' topology."""

from functools import lru_cache

import numpy as np

from ...core.arrays import Array, offsets
from ..model.patches import Patches, Tiling, runs
from ..model.surface import Mesh
from .interpolation import positions
from .sides import Sides, find_sides, measure_sides, side_uv

# A side is cut often enough that no piece turns through more than this many radians.
MOST_TURN = 0.25
# More cuts than this along one side would show nothing more.
MOST_CUTS = 63
# Sides are bowed outward by this much of a cell, so that Delaunay's rule joins no three points of one.
BOW = 0.01


def tessellate(patches: Patches, spacing: float | Array = np.inf) -> tuple[Mesh, Tiling]:
    """Triangles with sides of about `spacing` or less, in the order of their patches and facing as those do.
    The patches' vertices, numbered without gaps, keep their numbers. `spacing` may be [patches, 1]."""
    sides = find_sides(patches)
    return cut_up(patches, sides, sides.greatest(wanted_cuts(patches, spacing)))


def wanted_cuts(patches: Patches, spacing: float | Array) -> Array:
    """[patches, 4]: into how many pieces each would cut its sides. An edge takes the most."""
    lengths, turns = measure_sides(patches)
    wanted = np.ceil(np.maximum(lengths / spacing, turns / MOST_TURN) - 1e-6)
    return np.asarray(wanted.clip(1, MOST_CUTS).astype(np.int64))


def cut_up(patches: Patches, sides: Sides, edge_cuts: Array) -> tuple[Mesh, Tiling]:
    """The vertices are the patches' own, then those along each edge, and then those inside each patch."""
    cuts = sides.spread(edge_cuts)
    on_edge = patches.corners.max(initial=-1) + 1 + offsets(edge_cuts - 1)

    _, member, pattern = np.unique(cuts @ (MOST_CUTS + 1) ** np.arange(4), True, True)
    templates = [_template(tuple(row)) for row in cuts[member].tolist()]
    inside = on_edge[-1] + offsets(np.array([len(uv) for uv, _ in templates])[pattern] - cuts.sum(axis=1))
    first = offsets(np.array([len(faces) for _, faces in templates])[pattern])
    vertices, triangles = np.empty((inside[-1], 3)), np.empty((first[-1], 3), np.int32)
    centres = np.empty((first[-1], 2))
    alike = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern)))[:-1]
    for chosen, (uv, faces) in zip(alike, templates, strict=True):
        for run in runs(chosen, len(uv)):
            columns = []
            for side, count in enumerate(filter(None, cuts[run[0]].tolist())):
                steps = np.arange(count - 1)
                steps = np.where(sides.rising[run, side, None], steps, steps[::-1])
                columns += [patches.corners[run, side, None], on_edge[sides.edge[run, side], None] + steps]
            number = np.hstack((*columns, inside[run, None] + np.arange(len(uv) - cuts[run[0]].sum())))
            vertices[number] = positions(patches.select(run), uv)
            rows = first[run, None] + np.arange(len(faces))
            triangles[rows], centres[rows] = number[:, faces], uv[faces].mean(axis=1)
    patch = np.repeat(np.arange(len(patches), dtype=np.int32), np.diff(first))
    return Mesh(vertices, triangles), Tiling(patches, patch, centres)


@lru_cache(4096)
def _template(cuts: tuple[int, ...]) -> tuple[Array, Array]:
    """Reference points, first round the sides and then inside, and the triangles between them."""
    from scipy.spatial import Delaunay

    triangle = cuts[3] == 0
    if cuts == (1, 1, 1, 0):
        return side_uv(np.array([-1.0]), True)[:3, 0], np.array([[0, 1, 2]])
    if triangle:
        counts = np.array([min(cuts[:3])] * 2)
        to_plane = np.array([[1, 0], [0.5, np.sqrt(0.75)]]) * counts
    else:
        counts = np.array([max(cuts[0], cuts[2]), max(cuts[1], cuts[3])])
        # The slight shear settles which diagonal a cell takes.
        to_plane = np.array([[1, 0], [0.05, 1]]) * counts[:, None]
    uv, plane = [], []
    for side, count in enumerate(filter(None, cuts)):
        line = np.linspace(-1, 1, count + 1)
        points = side_uv(line, triangle)[side]
        along = (points[-1] - points[0]) @ to_plane
        outward = np.array([along[1], -along[0]]) / np.hypot(*along)
        uv.append(points[:-1])
        plane.append((points @ to_plane + BOW * (1 - line[:, None] ** 2) * outward)[:-1])
    steps = np.argwhere(np.ones(counts - 1)) + 1
    inner = 2 * (steps[steps.sum(axis=1) < counts[0]] if triangle else steps) / counts - 1
    return np.vstack((*uv, inner)), Delaunay(np.vstack((*plane, inner @ to_plane))).simplices
