"""The interaction lists of the coarsest level. Boxes that touch are left to the levels below. Resonant
pairs, the next nearest, translate all samples. Far pairs use windowed translators, so only a few of their
samples travel between ranks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, even_bounds, offsets
from ...core.comm import Comm
from ...core.halo import Halo, local_numbers
from ...core.kernels import kernel
from ...core.simd import LANES, Lanes, load, load_one, splat, store
from ...core.simd_math import times_j
from ...core.threads import mapped
from ..expansion.sampling import canonical, distinct
from ..expansion.windowed_translators import WindowedTranslators
from .exchange import Exchange, Spare
from .levels import Boxes, InteractionList

FAR_TAG = 3


@dataclass(frozen=True)
class FarInteractionList:
    """Box s of the whole level reaches the own boxes `targets[start[s]:start[s + 1]]`. Pair p spans the
    offset `classes[kind[p]]`, turned by `symmetry[p]`."""

    start: Array
    targets: Array
    kind: Array
    symmetry: Array
    classes: Array


def classify(
    cells: Array, bounds: Array, rank: int, windowed: WindowedTranslators
) -> tuple[InteractionList, FarInteractionList]:
    """The resonant and the far pairs of one rank's boxes."""
    spans = cells[bounds[rank] : bounds[rank + 1], None] - cells[None, :]
    square = np.einsum("tsx,tsx->ts", spans, spans)
    resonant, far = (kind[square] for kind in windowed.by_square_distance()[1:])
    kinds, offset = distinct(spans[resonant])
    full = InteractionList.listed(
        bounds, rank, offsets(resonant.sum(axis=1)), np.nonzero(resonant)[1], offset, kinds
    )
    sizes, symmetry = canonical(spans.transpose(1, 0, 2)[far.T])
    classes, kind = distinct(sizes)
    return full, FarInteractionList(
        offsets(far.sum(axis=0)), np.nonzero(far.T)[1].astype(np.int32), kind, symmetry, classes
    )


@kernel
def wanted_samples(pairs: Lanes, beam_start: Array, beam_samples: Array, images: Array, source: int) -> Array:
    """The samples of one source that any of its far pairs reads, sorted."""
    start, _, kind, symmetry = pairs
    wanted = np.zeros(images.shape[1], np.bool_)
    for pair in range(start[source], start[source + 1]):
        for entry in range(beam_start[kind[pair]], beam_start[kind[pair] + 1]):
            wanted[images[symmetry[pair], beam_samples[entry]]] = True
    return np.nonzero(wanted)[0]


@kernel
def _translate_far(
    pairs: Lanes,
    beams: Lanes,
    held: Lanes,
    ray: bool,
    outgoing: Array,
    incoming: Array,
    first: int,
    last: int,
) -> None:
    """Add the far pairs of own boxes first to last. A source is either whole in `outgoing`, or packed."""
    start, targets, kind, symmetry = pairs
    beam_start, beam_samples, factors, images = beams
    whole, packed_start, packed_samples, packed = held
    stride = outgoing.shape[1]
    unpacked = np.empty((1, stride, LANES), outgoing.dtype)
    for source in range(len(whole)):
        for entry in range(packed_start[source], packed_start[source + 1]):
            store(unpacked, packed_samples[entry] * LANES, load(packed, entry * LANES))
        pattern, origin = (outgoing, whole[source] * stride) if whole[source] >= 0 else (unpacked, 0)
        for pair in range(start[source], start[source + 1]):
            if not first <= targets[pair] < last:
                continue
            base, turned = targets[pair] * stride, np.uint64(symmetry[pair])
            low, high = np.uint64(beam_start[kind[pair]]), np.uint64(beam_start[kind[pair] + 1])
            value = splat(0.0, outgoing)
            for entry in range(low, high if ray else low):
                field = load(pattern, (origin + images[turned, beam_samples[entry]]) * LANES)
                value += field * load_one(factors, entry + entry) + times_j(field) * load_one(
                    factors, entry + entry + 1
                )
            for entry in range(low, high):
                sample = images[turned, beam_samples[entry]]
                field = value if ray else load(pattern, (origin + sample) * LANES)
                at = (base + sample) * LANES
                summed = load(incoming, at) + field * load_one(factors, entry + entry)
                store(incoming, at, summed + times_j(field) * load_one(factors, entry + entry + 1))


def beam_tables(
    classes: Array, windowed: WindowedTranslators, wavenumber: float, dtype: DTypeLike
) -> tuple[Array, ...]:
    """(start, samples, factors [entries, 2], images) of the beams of these offsets."""
    beam, samples, factors = windowed.beams(wavenumber), [np.empty(0, np.uint32)], [np.empty(0, dtype)]
    for offset in classes:
        inside, factor = beam(offset)
        samples.append(inside.astype(np.uint32))
        factors.append(factor.view(np.float64).astype(dtype))
    start = offsets([len(inside) for inside in samples[1:]])
    return start, np.concatenate(samples), np.concatenate(factors), windowed.sampling.images()


class FarTranslation:
    """Translates the far pairs of the coarsest `boxes`, and exchanges just the samples that they read."""

    def __init__(
        self,
        far: FarInteractionList,
        boxes: Boxes,
        windowed: WindowedTranslators,
        wavenumber: float,
        spare: Spare,
        comm: Comm,
    ) -> None:
        self.boxes, self.ray = boxes, windowed.settings.far_field == "ray"
        self.pairs = (far.start, far.targets, far.kind, far.symmetry)
        self.beams = beam_tables(far.classes, windowed, wavenumber, boxes.outgoing.dtype)
        bounds, ghosts, stride = boxes.pairs.bounds, boxes.pairs.ghosts, boxes.sampling.stride
        first, last = bounds[comm.rank : comm.rank + 2]
        whole, present = np.full(bounds[-1], -1), np.r_[first:last, ghosts]
        whole[present] = local_numbers(present, first, last, ghosts)
        start, samples, _, images = self.beams
        wanted = [
            wanted_samples(self.pairs, start, samples, images, source) if place < 0 else np.empty(0, np.int64)
            for source, place in enumerate(whole)
        ]
        counts, packed_samples = [len(part) for part in wanted], np.concatenate(wanted)
        self.halo = Halo(
            comm, bounds * stride, np.repeat(np.arange(len(whole)) * stride, counts) + packed_samples, FAR_TAG
        )
        self.packed = np.zeros((len(packed_samples), LANES), boxes.outgoing.dtype)
        self.held = (whole, offsets(counts), packed_samples.astype(np.int32), self.packed)
        self.exchange = Exchange(
            self.halo,
            boxes.outgoing.reshape(-1, LANES),
            self.packed,
            boxes.exchange.quantized,
            spare,
            boxes.threads,
        )

    def translate(self) -> None:
        boxes = self.boxes
        work = partial(
            _translate_far, self.pairs, self.beams, self.held, self.ray, boxes.outgoing, boxes.incoming
        )
        # Each call goes through all the sources, so a thread makes only one.
        spans = pairwise(even_bounds(len(boxes), boxes.threads).tolist())
        mapped(lambda span: work(*span), spans, boxes.threads)
