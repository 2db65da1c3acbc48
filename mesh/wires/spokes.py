"""Which patches lie in the rings round a wire's foot. Their form tells, so any part of a surface will do."""

import numpy as np

from ...core.arrays import Array
from ..curved.sides import side_points
from ..model.patches import NO_CORNER, Patches
from ..model.regions import AIR
from ..model.wires import Wires

# A spoke points at its foot to within this share of its length, and ends within this share of that from it.
ASIDE, SHORT_OF = 0.05, 0.8
# A triangle between spokes has a corner within this share of its longest side from the foot.
TIP_SHARE = 0.15


def round_pins(patches: Patches, wires: Wires | None) -> Array:
    """[patches] m: the length of a wire's first segment, if that lies in a dielectric, for those with two
    sides on the spokes of its foot and for the triangles between those. It is zero for the rest."""
    if not wires or not wires.feet or not len(patches):
        return np.zeros(len(patches))
    from scipy.spatial import KDTree

    nodes, heights = [foot.node for foot in wires.feet], np.full(len(wires.nodes), np.inf)
    np.minimum.at(
        heights, wires.segments, np.linalg.norm(np.diff(wires.nodes[wires.segments], axis=1), axis=2)
    )
    heights[wires.segments[wires.region == AIR]] = 0
    feet, ends = wires.nodes[nodes], side_points(patches, np.array([-1.0, 1.0]))
    distance, nearest = KDTree(feet).query(ends)
    arms = ends - np.take_along_axis(feet[nearest], distance.argmin(axis=2)[..., None, None], axis=2)
    squares = np.sum(np.diff(ends, axis=2)[:, :, 0] ** 2, axis=2)
    spoke = np.linalg.norm(np.cross(arms[:, :, 0], arms[:, :, 1]), axis=2) < ASIDE * squares
    spoke &= (distance.min(axis=2) ** 2 < SHORT_OF**2 * squares) & (np.sum(arms.prod(axis=2), axis=2) > 0)
    spokes = (spoke & (patches.corners != NO_CORNER)).sum(axis=1)
    between = (spokes > 0) | (distance.min(axis=(1, 2)) ** 2 < TIP_SHARE**2 * squares.max(axis=1))
    return np.asarray(((spokes > 1) | (patches.is_triangle & between)) * heights[nodes][nearest[:, 0, 0]])
