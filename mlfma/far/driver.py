"""The far interactions of one rank's subtrees: aggregate, translate, disaggregate."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm, Requests
from ...core.threads import mapped, over_ranges
from ...core.timers import Timers
from ...mom.formulation import Formulation
from ..expansion.interpolation import Interpolation
from ..expansion.sampling import PADDING, Sampling
from ..expansion.translators import Translators, table_refinement
from .coarsest import FarTranslation, classify
from .exchange import Spare, is_quantized
from .leaves import Leaves
from .levels import Boxes, allocate
from .passes import aggregate_boxes, disaggregate_boxes
from .region_tree import TreeShare
from .shared_levels import SharedBoxes

# Translation magnifies the error of an interpolated pattern, though only its small share in the highest
# harmonics, and only between the nearest boxes.
AMPLIFIED_SHARE = 0.1


class TreeDriver:
    """`levels[0]` holds the coarsest boxes and `levels[-1]` the leaves. The first may be `shared` by
    direction, and the others are `owned` box by box. Every pass carries two vectors."""

    def __init__(self, share: TreeShare, formulation: Formulation, comm: Comm, threads: int = 1) -> None:
        partition, wavenumber, tolerance = share.partition, share.sampler.wavenumber, share.settings.tolerance
        samplings, real = partition.samplings, np.float64 if partition.double else np.float32
        self.comm, self.threads, self.timers, self.children = comm, threads, Timers(), share.children
        self.dtype, windowed = np.result_type(real, np.complex64), partition.windowed
        self.leaves = Leaves(
            share.leaves, share.bounds, formulation, share.sampler, samplings[-1], real, comm, threads
        )
        self.shared = [
            SharedBoxes(level, share.cells, sampling, windowed, wavenumber, real, comm, threads)
            for level, sampling in zip(share.shared, samplings, strict=False)
        ]
        all_pairs, far = [pairs for pairs in share.owned if pairs], None
        if share.owned[0] is None:
            resonant, far = classify(share.cells, partition.bounds[0], comm.rank, windowed)
            all_pairs.insert(0, resonant)
        own_samplings = samplings[len(self.shared) :]

        def translators(step: int) -> Translators:
            sampling, spans = own_samplings[step], all_pairs[step].offsets
            refinement = None if step or self.shared else table_refinement(sampling, tolerance)
            return Translators.for_offsets(
                spans, sampling, wavenumber, real, refinement, sampling is samplings[-1]
            )

        tables = mapped(translators, reversed(range(len(all_pairs))), threads)[::-1]
        held = allocate(all_pairs, own_samplings, real)
        # A level above the leaves has no use for its incoming patterns while it waits for its ghosts.
        self._lent = [
            patterns[1]
            for pairs, patterns in zip(all_pairs[:-1], held, strict=False)
            if pairs.waiting().all()
        ]
        spare = Spare(self._lent)
        self.owned = [
            Boxes(
                level,
                pairs,
                sampling,
                table,
                patterns,
                is_quantized(sampling, share.settings, partition.double),
                spare,
                comm,
                threads,
            )
            for level, (pairs, sampling, table, patterns) in enumerate(
                zip(all_pairs, own_samplings, tables, held, strict=True)
            )
        ]
        self.levels: list[SharedBoxes | Boxes] = [*self.shared, *self.owned]
        self.far = FarTranslation(far, self.owned[0], windowed, wavenumber, spare, comm) if far else None

        def between(pair: tuple[Sampling, Sampling]) -> Interpolation:
            parent, child = pair
            return Interpolation.between(
                child, parent, tolerance / (2 + AMPLIFIED_SHARE * parent.amplification()), real
            )

        self.interpolations = mapped(between, pairwise(samplings), threads)

    def apply(self, x: Array, meanwhile: Callable[[], object] = lambda: None) -> Array:
        """The far part of Z x for x [own unknowns, 2]. Each level sends its patterns once they are made,
        and `meanwhile` is run while they travel."""
        x, requests = self.leaves.halo.extend(x.astype(self.dtype, copy=False)), Requests()
        for boxes in reversed(self.levels):
            self.comm.advance_during(requests, [partial(self._aggregate, boxes, x, False)], self.threads)
            with self.timers("exchange"):
                requests += boxes.start() if isinstance(boxes, Boxes) else []
        # A shared level receives over its outgoing patterns, so the level above must be done with them.
        with self.timers("exchange"):
            for level in self.shared:
                requests += level.start()
        self.translate(requests, meanwhile)
        return self.leaves.halo.add_back(self.disaggregate())

    def aggregate(self, x: Array, as_tests: bool = False) -> None:
        """The outgoing pattern of every own box, from x on the own and ghost unknowns. Sends nothing."""
        for boxes in reversed(self.levels):
            self._aggregate(boxes, x, as_tests)

    def _aggregate(self, boxes: SharedBoxes | Boxes, x: Array, as_tests: bool) -> None:
        if (level := self.levels.index(boxes)) == len(self.children):
            with self.timers("radiate"):
                self.leaves.radiate(x, boxes.outgoing, as_tests)
            return
        with self.timers("interpolate"):
            self._pass(aggregate_boxes, level, self.levels[level + 1].outgoing, boxes.outgoing)
            # What the leaves left in the padding must not set the scale of 16-bit messages.
            boxes.outgoing[:, len(boxes.sampling) :] = 0

    def translate(self, requests: Requests, meanwhile: Callable[[], object]) -> None:
        """The incoming pattern of every own box, once the `requests` have brought the patterns of others.
        Boxes that need no other rank go first."""
        *above, leaves = self.owned
        exchanges = [part.exchange for part in (self.far, *self.owned) if part is not None]
        with self.timers("exchange"):
            requests += self.far.exchange.start() if self.far else []
        early = [partial(self._translate, boxes, boxes.interior) for boxes in reversed(above)]
        self.comm.advance_during(requests, [meanwhile, *early], self.threads)
        with self.timers("exchange"):
            self.comm.wait(requests)
        requests = []
        for level in self.shared:
            with self.timers("shared levels"):
                level.translate()
            with self.timers("exchange"):
                requests += level.start_back()

        def finish_exchanges() -> None:
            with self.timers("exchange"):
                for exchange in exchanges:
                    exchange.finish()
                for patterns in self._lent:
                    patterns[:, -PADDING:] = 0

        # The leaves come last, since their incoming patterns overwrite the outgoing ones above.
        late: list[Callable[[], None]] = [partial(self._translate, boxes, boxes.border) for boxes in above]
        late.append(partial(self._translate, leaves, np.arange(len(leaves))))
        late.insert(1, self._translate_far)
        self.comm.advance_during(requests, [finish_exchanges, *late], self.threads)
        with self.timers("exchange"):
            self.comm.wait(requests)
            for level in self.shared:
                level.finish()

    def _translate(self, boxes: Boxes, targets: Array) -> None:
        with self.timers("translate"):
            boxes.translate(targets)

    def _translate_far(self) -> None:
        """It adds to what the resonant pairs have set."""
        if self.far:
            with self.timers("far pairs"):
                self.far.translate()

    def disaggregate(self) -> Array:
        """The incoming patterns, tested with the own and ghost unknowns. Sends nothing."""
        with self.timers("anterpolate"):
            for level in range(len(self.children)):
                self._pass(
                    disaggregate_boxes, level, self.levels[level + 1].incoming, self.levels[level].incoming
                )
        with self.timers("receive"):
            return self.leaves.receive(self.levels[-1].incoming)

    def _pass(self, move: Callable[..., None], level: int, children: Array, parents: Array) -> None:
        links = self.children[level]
        work = partial(move, self.interpolations[level], links.start, links.octant, children, parents)
        over_ranges(work, 0, len(self.levels[level]), self.threads)

    @cached_property
    def subtrees(self) -> list[Array]:
        """For each owned level, the own subtree that each own box belongs to."""
        parts = [np.arange(len(self.owned[0]))]
        for links in self.children[len(self.shared) :]:
            parts.append(np.repeat(parts[-1], np.diff(links.start)))
        return parts

    @cached_property
    def _subtree_lists(self) -> list[tuple[Array, Array, Array]]:
        return [boxes.pairs.within(part) for boxes, part in zip(self.owned, self.subtrees, strict=True)]

    def apply_within_subtrees(self, x: Array) -> Array:
        """`apply` without the coupling between subtrees, and so without communication."""
        padded = np.zeros((self.leaves.halo.size, 2), self.dtype)
        padded[: len(x)] = x
        self.aggregate(padded)
        for level in self.shared:
            level.incoming[:] = 0
        for boxes, lists in zip(self.owned, self._subtree_lists, strict=True):
            boxes.translate(np.arange(len(boxes)), lists)
        return self.disaggregate()[: len(x)]
