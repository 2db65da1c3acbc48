"""The far interactions of one rank's subtrees: aggregate, translate, disaggregate."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.threads import mapped, over_ranges
from ...core.timers import Timers
from ...mom.formulation import Formulation
from ..expansion.interpolation import Interpolation
from ..expansion.sampling import Sampling
from ..expansion.translators import Translators, table_refinement
from .coarsest import FarTranslation, classify
from .exchange import is_quantized
from .leaves import Leaves
from .levels import Boxes, allocate
from .passes import aggregate_boxes, disaggregate_boxes
from .region_tree import TreeShare

# Translation magnifies the error of an interpolated pattern, though only its small share in the highest
# harmonics, and only between the nearest boxes.
AMPLIFIED_SHARE = 0.1


class TreeDriver:
    """`levels[0]` holds the coarsest boxes and `levels[-1]` the leaves. Every pass carries two vectors."""

    def __init__(self, share: TreeShare, formulation: Formulation, comm: Comm, threads: int = 1) -> None:
        partition, wavenumber, tolerance = share.partition, share.sampler.wavenumber, share.settings.tolerance
        samplings, real = partition.samplings, np.float64 if partition.double else np.float32
        self.comm, self.threads, self.timers, self.finer_levels = comm, threads, Timers(), share.finer_levels
        self.dtype = np.result_type(real, np.complex64)
        self.leaves = Leaves(
            share.leaves, share.bounds, formulation, share.sampler, samplings[-1], real, comm, threads
        )
        resonant, far = share.coarsest_interactions, None
        if resonant is None:
            resonant, far = classify(share.cells, partition.bounds[0], comm.rank, partition.windowed)
        self.levels: list[Boxes] = []
        all_pairs = [resonant, *(finer.pairs for finer in share.finer_levels)]
        patterns = allocate(all_pairs, samplings, real)
        for level, pairs in enumerate(all_pairs):
            refinement = None if level else table_refinement(samplings[0], tolerance)
            translators = Translators.for_offsets(
                pairs.offsets,
                samplings[level],
                wavenumber,
                real,
                refinement,
                level == len(share.finer_levels),
            )
            quantized = is_quantized(samplings[level], share.settings, partition.double)
            self.levels.append(
                Boxes(level, pairs, samplings[level], translators, patterns[level], quantized, comm, threads)
            )
        self.far = FarTranslation(far, self.levels[0], partition.windowed, wavenumber, comm) if far else None

        def between(pair: tuple[Sampling, Sampling]) -> Interpolation:
            parent, child = pair
            return Interpolation.between(
                child, parent, tolerance / (2 + AMPLIFIED_SHARE * parent.amplification()), real
            )

        self.interpolations = mapped(between, pairwise(samplings), threads)

    def apply(self, x: Array, meanwhile: Callable[[], object] = lambda: None) -> Array:
        """The far part of Z x for x [own unknowns, 2]. `meanwhile` is run while patterns travel."""
        self.aggregate(self.leaves.halo.extend(x.astype(self.dtype, copy=False)))
        self.translate(meanwhile)
        return self.leaves.halo.add_back(self.disaggregate())

    def aggregate(self, x: Array, as_tests: bool = False) -> None:
        """The outgoing pattern of every own box, from x on the own and ghost unknowns. Sends nothing."""
        with self.timers("radiate"):
            self.leaves.radiate(x, self.levels[-1].outgoing, as_tests)
        with self.timers("interpolate"):
            for level in reversed(range(len(self.finer_levels))):
                self._pass(
                    aggregate_boxes, level, self.levels[level + 1].outgoing, self.levels[level].outgoing
                )
                # What the leaves left in the padding must not set the scale of 16-bit messages.
                self.levels[level].outgoing[:, len(self.levels[level].sampling) :] = 0

    def translate(self, meanwhile: Callable[[], object]) -> None:
        """The incoming pattern of every own box. Boxes that need no other rank go first."""
        with self.timers("exchange"):
            exchanges = [part.exchange for part in (self.far, *self.levels) if part is not None]
            requests = [request for exchange in exchanges for request in exchange.start()]
        meanwhile()
        for boxes in reversed(self.levels[:-1]):
            with self.timers("exchange"):
                self.comm.test(requests)
            with self.timers("translate"):
                boxes.translate(boxes.interior)
        with self.timers("exchange"):
            self.comm.wait(requests)
            for exchange in exchanges:
                exchange.finish()
        with self.timers("translate"):
            self.levels[0].translate(
                self.levels[0].border if self.finer_levels else np.arange(len(self.levels[0]))
            )
        if self.far:
            with self.timers("far pairs"):
                self.far.translate()
        with self.timers("translate"):
            # The leaves come last, since their incoming patterns overwrite the outgoing ones above.
            for boxes in self.levels[1:]:
                boxes.translate(np.arange(len(boxes)) if boxes is self.levels[-1] else boxes.border)

    def disaggregate(self) -> Array:
        """The incoming patterns, tested with the own and ghost unknowns. Sends nothing."""
        with self.timers("anterpolate"):
            for level in range(len(self.finer_levels)):
                self._pass(
                    disaggregate_boxes, level, self.levels[level + 1].incoming, self.levels[level].incoming
                )
        with self.timers("receive"):
            return self.leaves.receive(self.levels[-1].incoming)

    def _pass(self, move: Callable[..., None], level: int, children: Array, parents: Array) -> None:
        finer = self.finer_levels[level]
        work = partial(move, self.interpolations[level], finer.child_start, finer.octant, children, parents)
        over_ranges(work, 0, len(self.levels[level]), self.threads)

    @cached_property
    def subtrees(self) -> list[Array]:
        """For each level, the own subtree that each own box belongs to."""
        parts = [np.arange(len(self.levels[0]))]
        for finer in self.finer_levels:
            parts.append(np.repeat(parts[-1], np.diff(finer.child_start)))
        return parts

    @cached_property
    def _subtree_lists(self) -> list[tuple[Array, Array, Array]]:
        return [boxes.pairs.within(part) for boxes, part in zip(self.levels, self.subtrees, strict=True)]

    def apply_within_subtrees(self, x: Array) -> Array:
        """`apply` without the coupling between subtrees, and so without communication."""
        padded = np.zeros((self.leaves.halo.size, 2), self.dtype)
        padded[: len(x)] = x
        self.aggregate(padded)
        for boxes, lists in zip(self.levels, self._subtree_lists, strict=True):
            boxes.translate(np.arange(len(boxes)), lists)
        return self.disaggregate()[: len(x)]
