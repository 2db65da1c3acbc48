"""Joins the functions of wire segments into unknowns: at nodes, and where wires meet surfaces."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...mesh.model.regions import Regions
from ...mesh.model.wires import Wires


class WireLinks(NamedTuple):
    """Unknown `unknown[i]` holds `weight[i]` times wire function `function[i]`. Each row of `feeds` is an
    unknown, a foot, a region, and the sign of the current from the wire into the surface there."""

    unknown: Array
    function: Array
    weight: Array
    feeds: Array


def join_wires(wires: Wires, segment: Array, local: Array, regions: Regions | None) -> WireLinks:
    """Functions 0 and 1 of a segment are its currents at its two ends, and the others vanish at both.

    Metal takes the current of each wire that ends on it. At any other node, what one wire brings the next
    takes away; if a face between two regions is there, the current also spreads on both of its sides.
    """
    foot_at = {foot.node: number for number, foot in enumerate(wires.feet)}
    meeting = defaultdict(list)
    for function in np.flatnonzero(local < 2).tolist():
        meeting[int(wires.segments[segment[function], local[function]])].append(function)
    links, feeds, count = [], [], 0
    for node, ends in sorted(meeting.items()):
        foot = foot_at.get(node)
        grounded = foot is not None and (regions is None or regions.metal[wires.feet[foot].rim.faces[0]])
        for first in range(len(ends) - (not grounded)):
            for function, sign in zip(ends[first:], (1,) if grounded else (1, -1), strict=False):
                links.append((count, function, sign if local[function] else -sign))
                if foot is not None:
                    feeds.append((count, foot, wires.region[segment[function]], sign))
            count += 1
    bubbles = np.flatnonzero(local >= 2)
    inside = np.column_stack([count + np.arange(len(bubbles)), bubbles, np.ones_like(bubbles)])
    unknown, function, weight = np.vstack([np.array(links, np.int64).reshape(-1, 3), inside]).T
    return WireLinks(unknown, function, weight.astype(float), np.array(feeds, np.int64).reshape(-1, 4))
