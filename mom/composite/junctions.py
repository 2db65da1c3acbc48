"""Which currents cross each edge where regions and metal meet.

The faces round an edge cut space into sectors. Each sector has a function of its own region, which flows out
of one face and into the next. A face that is not metal has opposite currents on its two sides, so it ties
the sectors beside it into one chain. Each chain carries one electric unknown, and a magnetic one unless
perfect metal ends it. A film that the electric field passes unchanged ties the magnetic currents alone, so
several chains may share one of those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, ranges
from ...mesh.geometry.topology import components, edge_keys
from ...mesh.model.regions import NO_COATING, Regions


class Sectors(NamedTuple):
    """Sector w lies in `region[w]` between the two `sides[w]`. Chains are numbered from zero, and the
    `leader` is the first of those that share a magnetic current."""

    sides: Array
    region: Array
    chain: Array
    leader: Array
    magnetic: Array  # [sectors]: whether its chain carries M


def junction_sectors(
    face: Array,
    tail: Array,
    head: Array,
    regions: Regions,
    admittance: Array,
    passing: Array,
    frames: Callable[[Array], tuple[Array, Array]],
) -> Sectors:
    """Side s of a `face` runs from vertex `tail[s]` to `head[s]`, anticlockwise about the face's normal.
    `frames(sides)` gives the tangent of each, and a direction from it into its face. `admittance` [faces] is
    the magnitude of each coating's, and `passing` [faces] marks the films that carry no M."""
    keys = edge_keys(tail, head)
    order = np.argsort(keys, kind="stable")
    heads = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(np.r_[heads, len(order)])
    edge, rising = np.repeat(np.arange(len(heads)), counts), tail < head

    fan = ranges(heads[counts > 2], counts[counts > 2])
    if len(fan):
        tangent, inward = frames(order[fan])
        axis = tangent * (np.where(rising[order[fan]], 1, -1) / np.linalg.norm(tangent, axis=1))[:, None]
        normal = np.cross(axis, inward)
        first = normal[np.searchsorted(fan, heads[edge[fan]])]
        angle = np.arctan2(np.sum(np.cross(first, normal) * axis, axis=1), np.sum(first * normal, axis=1))
        order[fan] = order[fan][np.lexsort((angle, edge[fan]))]

    # Turning about the rising edge leads out of the front of a rising side, and out of the back of others.
    face, rising, place = face[order], rising[order], np.arange(len(order)) - heads[edge]
    following = heads[edge] + (place + 1) % counts[edge]
    front, back, metal = regions.front[face], regions.back[face], regions.metal[face]
    ahead, behind = np.where(rising, front, back), np.where(rising, back, front)
    chain, joint = (
        components(len(order), tied, following[tied])
        for tied in (np.flatnonzero(~ends[following]) for ends in (metal, metal & ~passing[face]))
    )
    perfect = metal & (regions.coating[face] == NO_COATING)

    # Among sheets within one region, only the sum of the two sides radiates, so one sector's J is redundant.
    # The one between the best conductors goes. Any other could take with it the only M that passes a perfect
    # sheet by, or leave that M as the difference of two unknowns which a good conductor holds near zero.
    conducting = np.where(perfect, np.inf, admittance[face])
    ranked = np.lexsort((conducting + conducting[following], edge))
    redundant = np.zeros(len(order), bool)
    redundant[ranked[heads + counts - 1]] = np.logical_and.reduceat(front == back, heads)
    kept = (ahead >= 0) & (ahead == behind[following]) & ~redundant & (counts[edge] > 1)
    magnetic = np.bincount(joint, perfect | perfect[following] | redundant)[joint] == 0
    chain, joint = np.unique(chain[kept], return_inverse=True)[1], joint[kept]
    leader = np.full(len(order), len(order))
    np.minimum.at(leader, joint, chain)
    sides = np.column_stack([order, order[following]])
    return Sectors(sides[kept], ahead[kept], chain, leader[joint], magnetic[kept])
