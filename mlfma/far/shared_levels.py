"""A level that is shared by direction. Each rank aggregates its parts of a few boxes in all directions. A
transposition then gives it all boxes in the directions of its sector, so that it translates with no copies
of other ranks' patterns, and a second one brings the results back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, even_bounds, offsets, ranges
from ...core.comm import Comm, Requests
from ...core.kernels import kernel
from ...core.simd import LANES, Lanes, load, load_one, store
from ...core.simd_math import times_j
from ...core.threads import mapped, over_ranges
from ..expansion.sampling import Sampling, distinct
from ..expansion.translators import Translators, table_refinement
from ..expansion.windowed_translators import WindowedTranslators
from ..tree.sectors import sector_order
from .levels import InteractionList, aligned_zeros, translate


@dataclass(frozen=True)
class SharedLevel:
    """Rank r has parts of the boxes between the two `spans[r]`, and the directions from `sectors[r]` on.
    `pairs` are the interaction lists of all boxes, or None on a coarsest level, where all interact."""

    spans: Array
    sectors: Array
    pairs: InteractionList | None


@kernel
def _sort_by_sector(
    order: Array, sectors: Array, patterns: Array, sorted_: Array, back: bool, first: int, last: int
) -> None:
    """Copy `patterns` [boxes, stride, 8] to [sector, box, its samples, 8], or `back`."""
    boxes, stride = patterns.shape[:2]
    for sector in range(first, last):
        at = boxes * sectors[sector] * LANES
        for box in range(boxes):
            for sample in order[sectors[sector] : sectors[sector + 1]]:
                if back:
                    store(patterns, (box * stride + sample) * LANES, load(sorted_, at))
                else:
                    store(sorted_, at, load(patterns, (box * stride + sample) * LANES))
                at += LANES


@kernel
def _join_parts(whole: Array, patterns: Array, back: bool) -> None:
    """Add each further part of a box to the row of its `whole`, or copy that `back` to the parts."""
    size = patterns.shape[1] * LANES
    for row in range(len(whole)):
        part, joined = row * size, whole[row] * size
        for at in range(0, size if whole[row] != row else 0, LANES):
            if back:
                store(patterns, part + at, load(patterns, joined + at))
            else:
                store(patterns, joined + at, load(patterns, joined + at) + load(patterns, part + at))


@kernel
def _facing(cells: Array, axis: Array, least: Array, first: int, counts: Array, found: Array) -> None:
    """For targets from the first on, the sources whose offset has a component along the axis of at least
    `least`, by its square. They are counted, and also listed if `found` has room."""
    total = 0
    for target in range(first, first + len(counts)):
        before = total
        for source in range(len(cells)):
            x, y = cells[target, 0] - cells[source, 0], cells[target, 1] - cells[source, 1]
            z = cells[target, 2] - cells[source, 2]
            if x * axis[0] + y * axis[1] + z * axis[2] >= least[x * x + y * y + z * z]:
                if len(found):
                    found[total] = source
                total += 1
        counts[target - first] = total - before


@kernel
def _translate_cones(
    pairs: Lanes, beams: Lanes, outgoing: Array, incoming: Array, first: int, last: int
) -> None:
    start, sources, offset = pairs
    beam_start, inside, factors = beams
    width = outgoing.shape[1]
    for target in range(first, last):
        for pair in range(start[target], start[target + 1]):
            origin = sources[pair] * width
            for entry in range(np.uint64(beam_start[offset[pair]]), np.uint64(beam_start[offset[pair] + 1])):
                field, at = (
                    load(outgoing, (origin + inside[entry]) * LANES),
                    (target * width + inside[entry]) * LANES,
                )
                summed = load(incoming, at) + field * load_one(factors, entry + entry)
                store(incoming, at, summed + times_j(field) * load_one(factors, entry + entry + 1))


def sector_pairs(
    cells: Array, windowed: WindowedTranslators, directions: Array, threads: int = 1
) -> tuple[InteractionList, InteractionList]:
    """The resonant pairs of the coarsest level, and those far pairs whose cones may hold any of these
    directions."""
    axis = directions.sum(axis=0) + 1e-9
    axis /= np.linalg.norm(axis)
    distances, is_resonant, is_far = windowed.by_square_distance()
    angles = windowed.widest_angles(distances) + np.arccos(np.clip(directions @ axis, -1, 1)).max(initial=0)
    bounds = even_bounds(len(cells), threads)

    def listed(least: Array) -> InteractionList:
        def some(part: int) -> tuple[Array, Array]:
            counts = np.empty(bounds[part + 1] - bounds[part], np.int64)
            _facing(cells, axis, least, bounds[part], counts, np.empty(0, np.int32))
            found = np.empty(counts.sum(), np.int32)
            _facing(cells, axis, least, bounds[part], counts, found)
            return counts, found

        counts, sources = map(np.concatenate, zip(*mapped(some, range(threads), threads), strict=True))
        spans, offset = distinct(np.repeat(cells, counts, axis=0) - cells[sources])
        return InteractionList(bounds[[0, -1]], sources[:0], offsets(counts), sources, offset, spans)

    least = distances * np.cos(np.minimum(angles, np.pi)) - 1e-6
    return listed(np.where(is_resonant, -np.inf, np.inf)), listed(np.where(is_far, least, np.inf))


class SharedBoxes:
    """`outgoing` and `incoming` are the patterns of this rank's parts of boxes. Each step between them reads
    the memory of one and writes that of the other: sorting by sector, the transposition, the translation, the
    way back, and sorting again."""

    def __init__(
        self,
        level: SharedLevel,
        cells: Array,
        sampling: Sampling,
        windowed: WindowedTranslators,
        wavenumber: float,
        dtype: DTypeLike,
        comm: Comm,
        threads: int,
    ) -> None:
        """`cells` and `windowed` are those of the coarsest level."""
        self.sampling, self.sectors, self.comm, self.threads = sampling, level.sectors, comm, threads
        self.order = sector_order(sampling, comm.size).astype(np.int32)
        samples, held = (
            self.order[slice(*self.sectors[comm.rank : comm.rank + 2])],
            np.diff(level.spans)[:, 0],
        )
        box = ranges(level.spans[:, 0], held)
        self._whole = np.searchsorted(box, box)
        self._targets = np.unique(self._whole)
        self._sent, self._received = held[comm.rank] * self.sectors, offsets(held) * len(samples)

        shapes = (held[comm.rank], sampling.stride, LANES), (len(box), len(samples), LANES)
        one, other = (aligned_zeros(max(map(prod, shapes)), dtype) for _ in range(2))
        self.outgoing, self._sources = (one[: prod(shape)].reshape(shape) for shape in shapes)
        self.incoming, self._translated = (other[: prod(shape)].reshape(shape) for shape in shapes)
        pairs, self._far = level.pairs, None
        if pairs is None:
            pairs, far = sector_pairs(cells, windowed, sampling.directions(samples), threads)
            beams = windowed.beams_in_sector(far.offsets, samples, wavenumber, dtype, threads)
            self._far = (self._by_row(far, np.diff(beams[0]) > 0), beams)
        self._pairs = self._by_row(pairs, np.ones(len(pairs.offsets), bool))
        refinement = table_refinement(sampling, windowed.settings.tolerance)
        self._translators = Translators.in_sector(
            pairs.offsets, sampling, samples, wavenumber, dtype, refinement, threads
        )

    def _by_row(self, pairs: InteractionList, wanted: Array) -> tuple[Array, Array, Array]:
        """The lists of the `wanted` offsets, with each box in the row of its first part."""
        kept, counts = wanted[pairs.offset], np.zeros(len(self._whole), np.int64)
        counts[self._targets] = np.diff(offsets(kept)[pairs.start])
        return offsets(counts), self._targets.astype(np.int32)[pairs.sources[kept]], pairs.offset[kept]

    def __len__(self) -> int:
        return len(self.outgoing)

    def _sort(self, patterns: Array, sorted_: Array, back: bool) -> None:
        work = partial(_sort_by_sector, self.order, self.sectors, patterns, sorted_, back)
        over_ranges(work, 0, self.comm.size, self.threads)

    def start(self) -> Requests:
        """Start the transposition of the outgoing patterns."""
        self._sort(self.outgoing, self.incoming, False)
        return self.comm.itranspose(_rows(self.incoming), self._sent, _rows(self._sources), self._received)

    def translate(self) -> None:
        _join_parts(self._whole, self._sources, False)
        translate(
            self._translators, self._pairs, self._sources, self._translated, self._targets, self.threads
        )
        if self._far:
            work = partial(_translate_cones, *self._far, self._sources, self._translated)
            over_ranges(work, 0, len(self._whole), self.threads)
        _join_parts(self._whole, self._translated, True)

    def start_back(self) -> Requests:
        return self.comm.itranspose(_rows(self._translated), self._received, _rows(self.outgoing), self._sent)

    def finish(self) -> None:
        """Set the incoming patterns, once the way back has ended."""
        self._sort(self.incoming, self.outgoing, True)


def _rows(patterns: Array) -> Array:
    return patterns.reshape(-1, LANES)
