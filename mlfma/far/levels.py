"""One rank's boxes on one level: their patterns and their interaction lists."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, offsets
from ...core.comm import Comm, Requests
from ...core.halo import Halo, foreign, local_numbers
from ...core.simd import LANES
from ...core.threads import ROUNDS, mapped, shrinking_ranges
from ..expansion.sampling import Sampling, gaps
from ..expansion.translators import Translators
from ..tree.octree import REACH, SPAN, Octree
from .exchange import Exchange, Spare
from .passes import SAMPLES_AT_ONCE, translate_boxes

LEVEL_TAG = 100
# Each call expands the translators from their symmetry classes again, which takes so many boxes to pay.
FEWEST_INTERIOR = 500


@dataclass(frozen=True)
class InteractionList:
    """Own box t translates from the boxes `sources[start[t]:start[t + 1]]`, numbered own first and then
    `ghosts`. Pair p spans `offsets[offset[p]]` boxes from source to target.
    Rank r owns the boxes from `bounds[r]` on.
    """

    bounds: Array
    ghosts: Array
    start: Array
    sources: Array
    offset: Array
    offsets: Array

    @classmethod
    def listed(
        cls, bounds: Array, rank: int, start: Array, sources: Array, offset: Array, spans: Array
    ) -> InteractionList:
        """From sources in global numbers."""
        first, last = bounds[rank : rank + 2]
        ghosts = foreign(sources, first, last)
        return cls(bounds, ghosts, start, local_numbers(sources, first, last, ghosts), offset, spans)

    @classmethod
    def below_coarsest(
        cls, tree: Octree, level: int, bounds: Array, rank: int, reach: float = np.inf
    ) -> InteractionList:
        """The children of the parents' neighbours, across gaps of at most `reach` boxes."""
        first, last = bounds[rank : rank + 2]
        start, sources = tree.interaction_list(level, first, last)
        spans = np.array(list(product(range(-REACH, REACH + 1), repeat=3)))
        # Codes wrap around in 16 bits, but their differences are small and come out right.
        codes = (tree.levels[level].cells @ np.array([SPAN**2, SPAN, 1])).astype(np.int16)
        code = np.repeat(codes[first:last], np.diff(start)) - codes[sources] + np.int16(len(spans) // 2)
        apart = (gaps(spans) > 0) & (gaps(spans) <= reach)
        if reach < np.inf:
            start, sources, code = offsets(apart[code])[start], sources[apart[code]], code[apart[code]]
        return cls.listed(
            bounds, rank, start, sources, (np.cumsum(apart, dtype=np.int32) - 1)[code], spans[apart]
        )

    def targets(self) -> Array:
        """The own box of each pair."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def waiting(self) -> Array:
        """Which own boxes translate only once the ghosts have come."""
        waiting = np.diff(offsets(self.sources >= len(self.start) - 1)[self.start]) > 0
        return waiting | (waiting.any() and (~waiting).sum() < FEWEST_INTERIOR)

    def within(self, part: Array) -> tuple[Array, Array, Array]:
        """(start, sources, offset) of the pairs whose boxes have the same `part` [own boxes]."""
        targets = self.targets()
        kept = np.r_[part, np.full(len(self.ghosts), -1)][self.sources] == part[targets]
        return offsets(np.bincount(targets[kept], minlength=len(part))), self.sources[kept], self.offset[kept]


class Boxes:
    """`outgoing` holds the patterns of the own boxes and then the ghosts; `incoming` those of the own."""

    def __init__(
        self,
        level: int,
        pairs: InteractionList,
        sampling: Sampling,
        translators: Translators,
        patterns: tuple[Array, Array],
        quantized: bool,
        spare: Spare,
        comm: Comm,
        threads: int,
    ) -> None:
        self.pairs, self.sampling, self.translators, self.threads = pairs, sampling, translators, threads
        self.halo = Halo(comm, pairs.bounds, pairs.ghosts, LEVEL_TAG + level)
        self.outgoing, self.incoming = patterns
        self.exchange = Exchange(
            self.halo, self.outgoing, self.outgoing[self.halo.owned :], quantized, spare, threads
        )
        waiting = pairs.waiting()
        self.interior, self.border = np.flatnonzero(~waiting), np.flatnonzero(waiting)

    def __len__(self) -> int:
        return self.halo.owned

    def start(self) -> Requests:
        """Start the exchange of the ghosts."""
        return self.exchange.start()

    def translate(self, targets: Array, lists: tuple[Array, Array, Array] | None = None) -> None:
        """Set the incoming patterns of these boxes, from all their pairs or from the lists given."""
        lists = lists or (self.pairs.start, self.pairs.sources, self.pairs.offset)
        translate(self.translators, lists, self.outgoing, self.incoming, targets, self.threads)


def translate(
    translators: Translators,
    lists: tuple[Array, Array, Array],
    outgoing: Array,
    incoming: Array,
    targets: Array,
    threads: int,
) -> None:
    """Threads share out the samples first, since each call expands the translators at its own samples."""
    runs = -(-translators.table.shape[1] // SAMPLES_AT_ONCE)
    if runs and len(targets):
        work = partial(translate_boxes, translators, lists, outgoing, incoming)
        if threads == 1:
            work(targets, 0, runs)
        else:
            spans = shrinking_ranges(runs, threads)
            parts = np.array_split(targets, -(-ROUNDS * threads // runs))
            mapped(lambda task: work(task[1], *task[0]), product(spans, parts), threads)


def allocate(
    levels: list[InteractionList], samplings: list[Sampling], dtype: DTypeLike
) -> list[tuple[Array, Array]]:
    """The outgoing and incoming patterns of each level.

    The leaves' incoming patterns, the largest of all, lie over the outgoing ones of the levels above.
    Those must be done with before the leaves translate.
    """
    owned = [len(pairs.start) - 1 for pairs in levels]
    sizes = [sampling.stride * LANES for sampling in samplings]
    held = [(own + len(pairs.ghosts)) * size for own, pairs, size in zip(owned, levels, sizes, strict=True)]
    start = offsets(held[:-1])
    shared = aligned_zeros(max(start[-1], owned[-1] * sizes[-1]), dtype)
    outgoing = [*(shared[a:b] for a, b in pairwise(start)), aligned_zeros(held[-1], dtype)]
    incoming = [aligned_zeros(own * size, dtype) for own, size in zip(owned[:-1], sizes, strict=False)]
    incoming.append(shared[: owned[-1] * sizes[-1]])
    return [
        (out.reshape(-1, sampling.stride, LANES), into.reshape(-1, sampling.stride, LANES))
        for out, into, sampling in zip(outgoing, incoming, samplings, strict=True)
    ]


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Floats that start on a cache line, so that no vector straddles two."""
    line = 64
    memory = np.zeros(size + line, dtype)
    skip = -memory.ctypes.data % line // memory.itemsize
    return memory[skip : skip + size]
