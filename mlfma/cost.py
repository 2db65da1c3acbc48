"""What each rank will hold and send, from the boxes alone."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.halo import foreign
from ..core.simd import LANES
from .expansion.sampling import SYMMETRIES, canonical, distinct
from .expansion.windowed_translators import WindowedTranslators
from .far.coarsest import FarInteractionList, beam_tables, classify, wanted_samples
from .far.exchange import QUANTIZED_SHARE, is_quantized
from .far.levels import FEWEST_INTERIOR, InteractionList
from .tree.partition import Partition
from .tree.workload import CHILDREN, Occupancy, sum_over_pairs

# Below the coarsest level there are so many offsets, which fall into so many symmetry classes.
OFFSETS, CLASSES = 316, 34
# Per unknown, in the copies of the basis that a rank keeps.
GEOMETRY_BYTES = 75
# Factors are counted in entries of single precision, whatever that of the near matrix.
FACTOR_ENTRY_BYTES = 8
# The rows of a typical exact block in a crowded leaf.
CLUSTER_ROWS = 40
# The union of cones is found exactly on this many ranks, and the others' are scaled to match.
RANKS_COUNTED = 8
# The offsets between the boxes of a rounded body fill this share of the lattice around them.
OFFSET_SHARE = 0.6
# A pair of boxes in an interaction list.
PAIR_BYTES = 8


@dataclass(frozen=True)
class Forecast:
    """For each rank: its unknowns and near entries, the bytes of its operator, the bytes that it receives
    in the product with one vector, how many of the near entries are those of low-rank factors, and how many
    of the operator's bytes are those of the levels, which are hardly touched before the first product."""

    unknowns: Array
    near_entries: Array
    memory_bytes: Array
    received_bytes: Array
    factor_entries: Array
    level_bytes: Array


def _packed_sources(full: InteractionList, far: FarInteractionList, rank: int) -> Array:
    """The sources of which this rank gets only some samples."""
    packed = np.diff(far.start) > 0
    packed[full.ghosts] = packed[full.bounds[rank] : full.bounds[rank + 1]] = False
    return np.flatnonzero(packed)


def _coarsest(cells: Array, partition: Partition, real: int, ranks: Array) -> tuple[Array, Array, Array]:
    """For each rank that owns boxes of the coarsest level: the samples that come packed, the bytes of its
    tables and lists, and its ghosts."""
    windowed, (widest, exact, tables, ghosts) = partition.windowed, np.zeros((4, len(ranks)))
    counted = np.unique(np.linspace(0, len(ranks) - 1, RANKS_COUNTED).astype(int))
    for n, rank in enumerate(ranks):
        full, far = classify(cells, partition.bounds[0], rank, windowed)
        sources, ghosts[n] = _packed_sources(full, far, rank), len(full.ghosts)
        samples = windowed.samples(np.linalg.norm(far.classes, axis=1))
        resonant_classes = len(distinct(canonical(full.offsets)[0])[0])
        tables[n] = resonant_classes * len(windowed.sampling) * 2 * real + samples.sum() * (4 + 2 * real)
        tables[n] += PAIR_BYTES * len(full.sources) + 12 * len(far.targets)
        if len(sources):
            widest[n] = np.maximum.reduceat(np.r_[samples[far.kind], 0], far.start[:-1])[sources].sum()
        if len(sources) and n in counted:
            start, inside, _, images = beam_tables(far.classes, windowed, 1.0, np.float32)
            lists = (far.start, far.targets, far.kind, far.symmetry)
            exact[n] = sum(len(wanted_samples(lists, start, inside, images, source)) for source in sources)
    packed = widest * (exact.sum() / max(widest[counted].sum(), 1))
    packed[counted] = exact[counted]
    return packed, tables, ghosts


def _sector_tables(cells: Array, windowed: WindowedTranslators, real: int, share: Array) -> Array:
    """The bytes of the lists and translators of a coarsest level, for sectors with this `share` of it."""
    distances, is_resonant, is_far = windowed.by_square_distance()
    reach = windowed.widest_angles(distances) + np.arccos(1 - min(2, np.pi * share.mean()))
    resonant, far, listed, samples = (
        sum_over_pairs(cells, each.astype(float)).sum()
        for each in (
            is_resonant,
            is_far,
            is_far * (1 - np.cos(np.minimum(reach, np.pi))) / 2,
            is_far * windowed.samples(distances),
        )
    )
    lattice = 2.0 * np.ptp(cells, axis=0) + 1
    nearby = np.minimum(lattice, 2 * distances[is_resonant].max(initial=0) + 1)
    entries = min(resonant, OFFSET_SHARE * nearby.prod()) * len(windowed.sampling) * 2 * real
    entries += min(far, OFFSET_SHARE * lattice.prod()) * samples / max(far, 1) * (4 + 2 * real)
    return PAIR_BYTES * (resonant + listed) + entries * share


def _shared_levels(
    occupancy: Occupancy, partition: Partition, real: int, ranks: Array
) -> tuple[Array, Array]:
    """The bytes that each rank holds of them, and those that it receives for two vectors."""
    tree, (memory, received) = occupancy.tree, np.zeros((2, len(ranks)))
    levels = zip(partition.samplings, partition.sectors, partition.spans(tree), strict=False)
    for level, (sampling, sectors, spans) in enumerate(levels, partition.coarsest_level):
        parts, own, samples = np.diff(spans).sum(), np.diff(spans)[ranks, 0], np.diff(sectors)[ranks]
        memory += 2 * LANES * real * np.maximum(own * sampling.stride, parts * samples)
        memory += len(sampling) * (4 + 16 * real)
        received += LANES * real * ((parts - own) * samples + own * (len(sampling) - samples))
        boxes = tree.levels[level]
        if level == partition.coarsest_level and not partition.decayed:
            memory += _sector_tables(boxes.cells, partition.windowed, real, samples / len(sampling))
        else:
            pairs = tree.interaction_list(level, 0, len(boxes), listed=False)[0][-1]
            memory += 2 * PAIR_BYTES * pairs + OFFSETS * samples * 2 * real
    return memory, received


def _owned_levels(occupancy: Occupancy, partition: Partition, real: int, ranks: Array) -> tuple[Array, Array]:
    """The same for the levels of the subtrees. A rank is taken to send as much as it receives."""
    tree, settings, sample_bytes = occupancy.tree, partition.windowed.settings, LANES * real
    (memory, received, boxes, ghosts, pairs), sizes, spare = np.zeros((5, len(ranks))), [], []
    for level, sampling in enumerate(partition.samplings[len(partition.sectors) :], partition.subtree_level):
        quantized = is_quantized(sampling, settings, partition.double)
        pattern, sent = sampling.stride * sample_bytes, QUANTIZED_SHARE if quantized else 1
        if level > tree.depth:
            boxes, ghosts, pairs = CHILDREN * boxes, CHILDREN**0.5 * ghosts, CHILDREN * pairs
        else:
            bounds = partition.bounds[level - partition.subtree_level]
            boxes = np.diff(bounds)[ranks]
            if level == partition.coarsest_level and not partition.decayed:
                packed, tables, ghosts = _coarsest(tree.levels[level].cells, partition, real, ranks)
                received += packed * sample_bytes * sent
                memory += tables + packed * ((1 + sent) * sample_bytes + 20)
            else:
                lists = ((tree.interaction_list(level, *bounds[r : r + 2])[1], r) for r in ranks)
                ghosts, pairs = np.transpose(
                    [(len(foreign(sources, *bounds[r : r + 2])), len(sources)) for sources, r in lists]
                )
        memory += pattern * (2 * boxes + ghosts * (1 + sent)) + PAIR_BYTES * pairs
        memory += len(sampling) * (4 * SYMMETRIES + 2 * real * (CLASSES + 8))
        received += pattern * ghosts * sent
        sizes.append(pattern * (boxes + ghosts))
        spare.append(pattern * boxes * (boxes - ghosts < FEWEST_INTERIOR))
    # The leaves' incoming patterns lie over the outgoing ones above, and messages over those that wait.
    overlaid = np.minimum(pattern * boxes, sum(sizes[:-1])) + np.minimum(received, sum(spare[:-1]))
    return memory - overlaid, received


def forecast(
    occupancy: Occupancy,
    partition: Partition,
    near_entry_bytes: int,
    point_bytes: float,
    ranks: Array | None = None,
) -> Forecast:
    """For these `ranks`, or for all. `point_bytes` is what an unknown's sample points take in single
    precision."""
    real, leaves, leaf_bounds = 8 if partition.double else 4, occupancy.tree.levels[-1], partition.bounds[-1]
    ranks = np.arange(len(leaf_bounds) - 1) if ranks is None else ranks
    shared, owned = (levels(occupancy, partition, real, ranks) for levels in (_shared_levels, _owned_levels))
    memory, received = shared[0] + owned[0], shared[1] + owned[1]
    exact, each = occupancy.near_entries - occupancy.factor_entries, CHILDREN**occupancy.unlisted
    rows = np.where(exact < occupancy.near_entries, CLUSTER_ROWS, np.maximum(occupancy.unknowns / each, 1))
    unknowns, entries, factors, columns = (
        np.diff(np.r_[0, np.cumsum(count)][leaf_bounds])[ranks]
        for count in (
            occupancy.unknowns,
            occupancy.near_entries,
            occupancy.near_entries - exact,
            exact / rows,
        )
    )
    memory += near_entry_bytes * (entries - factors) + FACTOR_ENTRY_BYTES * factors + 4 * columns
    memory += unknowns * (point_bytes * real / 4 + GEOMETRY_BYTES)
    for n, rank in enumerate(ranks):
        first, last = leaf_bounds[rank : rank + 2]
        touching = foreign(
            leaves.neighbors[leaves.neighbor_start[first] : leaves.neighbor_start[last]], first, last
        )
        received[n] += 2 * near_entry_bytes * occupancy.unknowns[touching].sum() / each**0.5
    return Forecast(unknowns, entries, memory, received / 2, factors, shared[0] + owned[0])
