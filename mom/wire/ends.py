"""Free ends and gaps, where a wire's charge changes within a few radii."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ...core.arrays import Array, offsets, ranges
from ...mesh.model.wires import Wires
from ..quadrature import gauss_table
from .basis import WireFunctions, currents_at

# The charge that crowds at a free end needs a segment of its own, this many radii long.
TIP_RADII = 2.5
# A tip is cut only from a segment that is this many times as long, and is no shorter than this share of it.
TIPS_PER_SEGMENT, SHORTEST_TIP = 3.1, 1e-3
# A gap of no width has an infinite capacitance, so its field reaches this many radii to either side.
GAP_RADII = 2.0
# The share of its segment that a gap covers at the point of a cone, where the radius is zero.
SHORTEST_GAP = 1e-9
# Enough for the mean of a current of the highest order.
_GAP_POINTS = 6


def _meeting(wires: Wires) -> Array:
    """[nodes]: how many segments meet there, or zero at a foot."""
    meeting = np.bincount(wires.segments.ravel(), minlength=len(wires.nodes))
    meeting[[foot.node for foot in wires.feet]] = 0
    return meeting


def with_tips(wires: Wires) -> Wires:
    """The same wires with a short segment cut off each free end. New nodes and segments come last, so that
    feet and gaps keep their numbers."""
    segment, end = np.nonzero(_meeting(wires)[wires.segments] == 1)
    tip, root = wires.segments[segment, end], wires.segments[segment, 1 - end]
    inward = wires.nodes[root] - wires.nodes[tip]
    share = np.maximum(TIP_RADII * wires.radii[segment, end] / np.linalg.norm(inward, axis=1), SHORTEST_TIP)
    segment, end, tip, inward, share = (
        array[share * TIPS_PER_SEGMENT < 1] for array in (segment, end, tip, inward, share)
    )
    node = len(wires.nodes) + np.arange(len(tip))
    radius = (1 - share) * wires.radii[segment, end] + share * wires.radii[segment, 1 - end]
    added = len(wires.segments) + np.arange(len(tip))
    parent = np.r_[np.arange(len(wires.segments)), segment]
    segments, radii = wires.segments[parent], wires.radii[parent]
    segments[segment, end] = segments[added, 1 - end] = node
    radii[segment, end] = radii[added, 1 - end] = radius
    nodes = np.concatenate([wires.nodes, wires.nodes[tip] + share[:, None] * inward])
    return replace(
        wires,
        nodes=nodes,
        segments=segments,
        radii=radii,
        region=wires.region[parent],
        wire=wires.wire[parent],
    )


def cut_from(ends: Array, count: int) -> Array:
    """For segments with these `ends` [segments, 2, 3], of which all after the first `count` are tips: the
    one that each was cut from, or else itself."""
    gaps, nearest = KDTree(ends[:count].reshape(-1, 3)).query(ends[count:])
    return np.r_[np.arange(count), nearest[np.arange(len(gaps)), gaps.argmin(axis=1)] // 2]


def gap_weights(wires: Wires, functions: WireFunctions, segment: Array, end: Array) -> csr_array:
    """[gaps, functions]: each function's mean current over the gaps at these ends of these segments, which
    is also what one volt across a gap gives it. `functions` are all those of `wires`, in their order.

    A gap between just two segments reaches to both sides, and one at a junction or a foot to its own.
    """
    # End e of segment s is number 2 s + e. Where two meet, each is the other's `onward`.
    node = wires.segments.ravel()
    onward = np.bincount(node, np.arange(len(node))).astype(np.int64)[node] - np.arange(len(node))
    onward[_meeting(wires)[node] != 2] = -1
    own = 2 * np.asarray(segment, np.int64) + np.asarray(end, np.int64)
    shared = np.flatnonzero(onward[own] >= 0)
    gap, entry = np.r_[np.arange(len(own)), shared], np.r_[own, onward[own[shared]]]
    # Each half of a gap walks away from its node; `sense` is 1 if the gap's current runs that way.
    sense = np.r_[1 - 2 * (own % 2), 2 * (own[shared] % 2) - 1]
    left, widths = GAP_RADII * wires.radii.ravel()[own][gap], np.zeros(len(own))
    t, weights = gauss_table()[_GAP_POINTS, :, :_GAP_POINTS]
    sums = csr_array((len(own), len(functions)))
    while len(gap):
        segment, end = np.divmod(entry, 2)
        lengths, counts = functions.lengths[segment], functions.orders[segment] + 1
        covered = np.clip(left, SHORTEST_GAP * lengths, lengths)
        integrals = currents_at(np.abs(end[:, None] - (covered / lengths)[:, None] * t)) @ weights
        integrals *= covered * sense * (1 - 2 * end)
        column = ranges(offsets(functions.orders + 1)[segment], counts)
        half = np.repeat(np.arange(len(gap)), counts)
        sums += csr_array((integrals[functions.local[column], half], (gap[half], column)), sums.shape)
        np.add.at(widths, gap, covered)
        going = (left > lengths) & (onward[entry ^ 1] >= 0)
        gap, entry, sense, left = (array[going] for array in (gap, onward[entry ^ 1], sense, left - lengths))
    return csr_array(sums.multiply(1 / widths[:, None]))
