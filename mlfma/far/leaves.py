"""The sample points of a rank's leaves: all that the tree knows of the basis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, offsets
from ...core.comm import Comm
from ...core.halo import Halo, foreign, local_numbers
from ...core.simd import LANES
from ...core.threads import mapped, over_ranges
from ...mom.basis import Basis
from ...mom.formulation import Formulation
from ..expansion.sampling import Sampling
from ..tree.leaf_assignment import FUNCTIONS_AT_ONCE, LeafAssignment, PointSampler
from .leaf_kernels import collect, radiate_leaves, receive_leaves

LEAF_TAG = 2


@dataclass(frozen=True)
class LeafShare:
    """One rank's leaves, by Hilbert key, and how many unknowns have their home in each.

    A slot is one unknown in one leaf: leaf b has slots `slot_start[b]` to `slot_start[b + 1]`. `ghosts` are
    other ranks' unknowns that have points here; `unknown`, `basis` and `point_based` number them after the
    rank's own.
    """

    keys: Array
    unknown_counts: Array
    slot_start: Array
    unknown: Array
    ghosts: Array
    basis: Basis
    point_based: Array

    @classmethod
    def cut(cls, basis: Basis, assignment: LeafAssignment, leaves: Array, unknowns: Array) -> LeafShare:
        """For the leaves and the unknowns between these two pairs of bounds."""
        slot_start = assignment.leaf_unknown_start[leaves[0] : leaves[1] + 1]
        leaf_unknowns = assignment.leaf_unknowns[slot_start[0] : slot_start[-1]]
        ghosts = foreign(leaf_unknowns, *unknowns)
        held = np.r_[unknowns[0] : unknowns[1], ghosts]
        return cls(
            assignment.tree.keys[leaves[0] : leaves[1]],
            np.diff(np.searchsorted(assignment.home, np.arange(leaves[0], leaves[1] + 1))),
            slot_start - slot_start[0],
            local_numbers(leaf_unknowns, unknowns[0], unknowns[1], ghosts),
            ghosts,
            basis.take(assignment.order[held]),
            assignment.point_based[held],
        )


class Points(NamedTuple):
    """Leaf b has points `point_start[b]` onward, at `positions` from its centre in wavelengths. Point p has
    entries `entry_start[p]` onward, each the weighted value there of the function in a slot."""

    point_start: Array
    positions: Array
    normals: Array
    entry_start: Array
    slot: Array
    values: Array
    unknown: Array


def _points_of(
    share: LeafShare, sampler: PointSampler, first: int, last: int, dtype: DTypeLike
) -> tuple[Array, ...]:
    """For leaves first to last: points per leaf, positions, normals, entries per point, slots and values."""
    leaf_unknowns = share.unknown[share.slot_start[first] : share.slot_start[last]]
    unknowns, slot_function = np.unique(leaf_unknowns, return_inverse=True)
    slot_leaf = np.repeat(np.arange(first, last), np.diff(share.slot_start[first : last + 1]))
    samples, function, cells = sampler(share.basis.take(unknowns), share.point_based[unknowns])
    # A whole function has one slot. A point-based one's entry takes that of its point's leaf, if it is here.
    slot = np.empty(len(unknowns), np.int64)
    slot[slot_function] = np.arange(len(slot_function))
    slot, here = slot[function], ~share.point_based[unknowns][function]
    by_point = np.flatnonzero(~here)
    keys = sampler.grid.keys(cells[by_point])
    leaf = first + np.minimum(np.searchsorted(share.keys[first:last], keys), last - first - 1)
    inside, slot_labels = share.keys[leaf] == keys, slot_leaf * len(unknowns) + slot_function
    order, by_point = np.argsort(slot_labels), by_point[inside]
    slot[by_point] = order[
        np.searchsorted(slot_labels[order], leaf[inside] * len(unknowns) + function[by_point])
    ]
    here[by_point] = True
    leaf, entries = slot_leaf[slot], np.flatnonzero(here)
    label = leaf * len(samples.positions) + samples.point
    entries = entries[np.argsort(label[entries], kind="stable")]
    heads = np.flatnonzero(np.diff(label[entries], prepend=-1))
    point, grid = samples.point[entries[heads]], sampler.grid
    positions = samples.positions[point] - grid.centers(cells[entries[heads]], grid.depth)
    return (
        np.bincount(leaf[entries[heads]] - first, minlength=last - first),
        (positions * (sampler.wavenumber / (2 * np.pi))).astype(dtype),
        samples.normals[point].astype(dtype),
        np.diff(np.r_[heads, len(entries)]).astype(np.int32),
        (share.slot_start[first] + slot[entries]).astype(np.int32),
        np.take(samples.values, entries, axis=0).astype(dtype),
    )


def _points(share: LeafShare, sampler: PointSampler, dtype: DTypeLike, threads: int) -> Points:
    cuts = np.searchsorted(share.slot_start, np.arange(0, share.slot_start[-1], FUNCTIONS_AT_ONCE))
    spans = list(pairwise(np.unique(np.r_[cuts, len(share.keys)]))) or [(0, 0)]
    parts = zip(
        *mapped(lambda span: _points_of(share, sampler, span[0], span[1], dtype), spans, threads), strict=True
    )
    counts, positions, normals, entry_counts, slot, values = (np.concatenate(part) for part in parts)
    return Points(offsets(counts), positions, normals, offsets(entry_counts), slot, values, share.unknown)


def _waves(sampling: Sampling, dtype: DTypeLike) -> tuple[Array, Array, Array, bool]:
    """For half of the directions: k̂ times the phase and times the decay [6, padded], their samples and the
    opposite ones, and (θ̂, φ̂); and whether the medium is lossy."""
    half = np.arange(len(sampling)).reshape(sampling.rings, 2, -1)[:, 0].ravel()
    frames, phase = sampling.frames()[half], sampling.phase
    directions = np.zeros((6, len(half) + -len(half) % LANES), dtype)
    directions[:, : len(half)] = np.vstack(
        [factor * frames[:, 0].T for factor in (phase.real, -2 * np.pi * phase.imag)]
    )
    return (
        directions,
        np.column_stack([half, sampling.images()[7, half]]),
        np.ascontiguousarray(frames[:, 1:], dtype),
        phase.imag != 0,
    )


class Leaves:
    """Turns two vectors of currents into outgoing patterns, and incoming patterns into tested fields."""

    def __init__(
        self,
        share: LeafShare,
        bounds: Array,
        formulation: Formulation,
        sampler: PointSampler,
        sampling: Sampling,
        dtype: DTypeLike,
        comm: Comm,
        threads: int,
    ) -> None:
        self.halo = Halo(comm, bounds, share.ghosts, LEAF_TAG)
        self.count, self.threads = len(share.keys), threads
        self.points, self.waves = _points(share, sampler, dtype, threads), _waves(sampling, dtype)
        self.weights = formulation.weights(share.basis.on_closed_shell).astype(dtype)
        self.roles = None if (roles := share.basis.roles()).plain else roles
        self._magnetic = self.roles.magnetic if self.roles else np.zeros(0, bool)
        self._tested = np.zeros((len(share.unknown), LANES), dtype)
        # Threads must not add to one unknown from two of its slots at once.
        self._collectors = 1 if share.point_based.any() else threads

    def radiate(self, x: Array, patterns: Array, as_tests: bool = False) -> None:
        """x is complex [own and ghosts, 2]. `as_tests` radiates the testing functions instead of the
        basis."""
        weights = self.weights if as_tests else self.weights[:0]
        if self.roles:
            x = (x * (self.roles.test if as_tests else self.roles.source)[:, None]).astype(x.dtype)
        currents = (x.view(patterns.dtype), self._magnetic, weights)
        work = partial(radiate_leaves, self.points, self.waves, *currents, patterns)
        over_ranges(work, 0, self.count, self.threads)

    def receive(self, patterns: Array) -> Array:
        """Complex [own and ghosts, 2]."""
        over_ranges(
            partial(receive_leaves, self.points, self.waves, self._magnetic, patterns, self._tested),
            0,
            self.count,
            self.threads,
        )
        y = np.zeros((self.halo.size, 4), patterns.dtype)
        work = partial(collect, self._tested, self.points.unknown, self.weights, y)
        over_ranges(work, 0, len(self._tested), self._collectors)
        y = y.view(np.result_type(y.dtype, np.complex64))
        if self.roles:
            y *= self.roles.test[:, None]
        return y
