"""The unknowns of the polarisation ψ across a coating or a film.

It radiates as a current of loops, the curl of ψ, which is continuous from face to face. That current flows
beside the face's own, and adds a slope times (q / k₀)² to the admittance that a wave without divergence sees.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...core.arrays import Array
from ...mesh.geometry.topology import edge_keys
from ...mesh.model.patches import NO_CORNER
from ..media import Media
from .impedances import FaceImpedances, ImpedanceTerms
from .local_functions import NO_FUNCTION, LocalStreams
from .surface_functions import RegionFunctions

# The faces at a rim are made at most this many times as easy to polarise, in so many of Newton's steps.
MOST_RIM_GAIN, RIM_STEPS = 2.5, 2


class Loops(NamedTuple):
    """`links` is [unknowns, members], and `matrix` is what they add among themselves."""

    links: csr_array
    magnetic: Array
    combined: Array
    matrix: csr_array


def loops_of(terms: ImpedanceTerms, members: RegionFunctions, media: Media, combined: Array) -> list[Loops]:
    """For each current that needs any. `combined` marks the members with the weights of closed shells."""
    return [
        _loops(terms, members, media, combined, magnetic, summed)
        for magnetic, summed in product((False, True), (True, False))
        if terms.faces.terms(magnetic, summed).slope.any()
    ]


def _loops(
    terms: ImpedanceTerms,
    members: RegionFunctions,
    media: Media,
    combined: Array,
    magnetic: bool,
    summed: bool,
) -> Loops:
    faces, streams, gram = terms.faces, terms.streams, terms.grams.plain
    slope = faces.terms(magnetic, summed).slope
    joined, at_rim = _continuous(terms, members, slope != 0)
    gain = np.where(at_rim, _rim_gain(streams, joined, slope != 0, at_rim), 1)
    # A continuous curl has the same coefficient on both halves of a function, so the first one gives it.
    first = members.halves._replace(weight=np.outer(1 / members.halves.weight[:, 0], [1, 0]))
    (front, back), curls = terms.sided(first, members.region), joined @ streams.curls
    links = csr_array(curls @ (front + back if summed else front - back).T)
    # An equation has one pair of weights, so ψ ends where those change.
    flagged = (links != 0) @ (1 * combined)
    kept = np.flatnonzero((flagged == 0) | (flagged == np.diff(links.indptr)))
    joined, curls, links = joined[kept], curls[kept], links[kept]

    sides = (1 + faces.between_regions) / 2
    factor = sides * np.divide(terms.wavenumber**2, gain * slope, out=np.zeros_like(slope), where=slope != 0)
    matrix = joined @ diags_array(factor[streams.face]) @ streams.masses @ joined.T
    if (stiffness := sides * _stiffness(faces, media, slope, magnetic)).any():
        matrix += curls @ diags_array(stiffness[terms.local.faces]) @ gram @ curls.T
    scale = diags_array((np.abs(matrix.diagonal()) + (curls @ gram).multiply(curls).sum(axis=1)) ** -0.5)
    return Loops(scale @ links, np.full(len(kept), magnetic), flagged[kept] > 0, scale @ matrix @ scale)


def _stiffness(faces: FaceImpedances, media: Media, slope: Array, magnetic: bool) -> Array:
    """[faces]: the next term in the thickness of a film. Without it, a ψ that varies within about that
    thickness would resonate."""
    constant = np.abs([*(one.eps_r if magnetic else one.mu_r for one in media.regions), 0])
    beside = np.maximum(constant[faces.regions.front], constant[faces.regions.back])
    return np.asarray(faces.film * slope.conj() * beside**2 / 3)


def _continuous(terms: ImpedanceTerms, members: RegionFunctions, marked: Array) -> tuple[csr_array, Array]:
    """[unknowns, local streams] for a ψ on the `marked` faces, and which of those touch its rim. It vanishes
    where they end, at junctions, and where the material or the way that the faces turn changes."""
    streams, regions, count = terms.streams, terms.faces.regions, len(terms.streams.face)
    face, side, tail, head = terms.elements.sides()
    _, edge, counts = np.unique(edge_keys(tail, head), return_inverse=True, return_counts=True)
    smooth = (counts == 2) & (np.bincount(edge, marked[face]) == 2)
    for label in (1, regions.coating[face], regions.front[face], regions.back[face]):
        smooth &= np.bincount(edge, np.where(tail < head, 1, -1) * label) == 0
    pinned = np.isin(streams.vertex, np.r_[tail[~smooth[edge]], head[~smooth[edge]]])

    at_vertex = np.flatnonzero(~pinned & (streams.vertex != NO_CORNER))
    vertices, number = np.unique(streams.vertex[at_vertex], return_inverse=True)
    is_smooth, first = np.zeros((len(marked), 4), bool), members.halves.patch[:, 0]
    is_smooth[face, side] = smooth[edge]
    crossing = is_smooth[first, members.sides[:, 0]] & (members.region == regions.front[first])
    on_side = np.flatnonzero(streams.function != NO_FUNCTION)
    inside = marked[streams.face] & (streams.vertex == NO_CORNER) & (streams.function == NO_FUNCTION)

    def ones(rows: Array, columns: Array, height: int) -> csr_array:
        return csr_array((np.ones(len(rows)), (rows, columns)), (height, count))

    halves = terms.local.within(members.halves)[np.flatnonzero(crossing)]
    joined = csr_array(
        vstack(
            [
                ones(number, at_vertex, len(vertices)),
                halves @ ones(streams.function[on_side], on_side, halves.shape[1]),
                ones(np.arange(inside.sum()), np.flatnonzero(inside), inside.sum()),
            ]
        )
    )
    at_rim = marked & (np.bincount(streams.face, pinned, len(marked)) > 0)
    return joined[np.flatnonzero(np.diff(joined.indptr))], at_rim


def _rim_gain(streams: LocalStreams, joined: csr_array, marked: Array, at_rim: Array) -> float:
    """The true ψ stays finite up to its rim. Faces there that are so many times as easy to polarise make up
    for its fall to zero, in that a uniform field gives the true total."""
    if not (at_rim.any() and joined.shape[0]):
        return 1.0
    from scipy.sparse.linalg import spsolve

    uniform = 1.0 * (marked[streams.face] & (streams.vertex != NO_CORNER))
    loads, area, gain = joined @ (streams.masses @ uniform), uniform @ (streams.masses @ uniform), 1.0
    inner, rim = (
        joined @ diags_array(1.0 * own[streams.face]) @ streams.masses @ joined.T for own in (~at_rim, at_rim)
    )
    for _ in range(RIM_STEPS):
        found = spsolve((inner + rim / gain).tocsc(), loads, "MMD_AT_PLUS_A")
        gain = min(gain + (area - loads @ found) * gain**2 / (found @ (rim @ found)), MOST_RIM_GAIN)
    return gain
