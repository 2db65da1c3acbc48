"""What each rank will hold and send, from the boxes alone."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..core.halo import foreign
from ..core.simd import LANES
from .expansion.sampling import SYMMETRIES, canonical, distinct
from .far.coarsest import FarInteractionList, beam_tables, classify, wanted_samples
from .far.exchange import QUANTIZED_SHARE, is_quantized
from .far.levels import InteractionList
from .tree.partition import Occupancy, Partition

# Below the coarsest level, the 316 offsets fall into this many symmetry classes.
CLASSES = 34
# Per unknown, in the copies of the basis that a rank keeps.
GEOMETRY_BYTES = 75
# Factors are counted in entries of single precision, whatever that of the near matrix.
FACTOR_ENTRY_BYTES = 8
# The rows of a typical exact block in a crowded leaf.
CLUSTER_ROWS = 40
# The union of cones is found exactly on this many ranks, and the others' are scaled to match.
RANKS_COUNTED = 8


@dataclass(frozen=True)
class Forecast:
    """For each rank: its unknowns and near entries, the bytes of its operator, the bytes that it receives
    in the product with one vector, and how many of the near entries are those of low-rank factors."""

    unknowns: Array
    near_entries: Array
    memory_bytes: Array
    received_bytes: Array
    factor_entries: Array


def _staged(ghosts: Array, bounds: Array) -> Array:
    """For each owner, how many of these boxes it must copy to send them; a single run goes as it lies."""
    cuts = np.searchsorted(ghosts, bounds)
    counts = np.diff(cuts)
    owners = np.flatnonzero(counts)
    counts[owners[ghosts[cuts[owners + 1] - 1] - ghosts[cuts[owners]] == counts[owners] - 1]] = 0
    return counts


def _packed_sources(full: InteractionList, far: FarInteractionList, rank: int) -> Array:
    """The sources of which this rank gets only some samples."""
    packed = np.diff(far.start) > 0
    packed[full.ghosts] = packed[full.bounds[rank] : full.bounds[rank + 1]] = False
    return np.flatnonzero(packed)


def _coarsest(
    occupancy: Occupancy, partition: Partition, real: int
) -> tuple[Array, Array, list[InteractionList]]:
    """For each rank, the samples that come packed, the bytes of its tables and lists, and its full pairs."""
    cells, bounds, windowed = (
        occupancy.tree.levels[partition.coarsest_level].cells,
        partition.bounds[0],
        partition.windowed,
    )
    ranks = len(bounds) - 1
    counted = np.unique(np.linspace(0, ranks - 1, RANKS_COUNTED).astype(int))
    widest, exact, tables, pairs = np.zeros(ranks), np.zeros(ranks), np.zeros(ranks), []
    for rank in range(ranks):
        full, far = classify(cells, bounds, rank, windowed)
        pairs.append(full)
        sources, samples = (
            _packed_sources(full, far, rank),
            windowed.samples(np.linalg.norm(far.classes, axis=1)),
        )
        resonant_classes = len(distinct(canonical(full.offsets)[0])[0])
        tables[rank] = resonant_classes * len(windowed.sampling) * 2 * real + samples.sum() * (4 + 2 * real)
        tables[rank] += 8 * len(full.sources) + 12 * len(far.targets)
        if len(sources):
            widest[rank] = np.maximum.reduceat(np.r_[samples[far.kind], 0], far.start[:-1])[sources].sum()
        if len(sources) and rank in counted:
            start, inside, _, images = beam_tables(far.classes, windowed, 1.0, np.float32)
            lists = (far.start, far.targets, far.kind, far.symmetry)
            exact[rank] = sum(len(wanted_samples(lists, start, inside, images, source)) for source in sources)
    packed = widest * (exact.sum() / max(widest[counted].sum(), 1))
    packed[counted] = exact[counted]
    return packed, tables, pairs


def forecast(
    occupancy: Occupancy, partition: Partition, near_entry_bytes: int, point_bytes: float
) -> Forecast:
    """`point_bytes` is what an unknown's sample points take in single precision."""
    tree, real = occupancy.tree, 8 if partition.double else 4
    sample_bytes, leaves, leaf_bounds = LANES * real, tree.levels[-1], partition.bounds[-1]
    packed, memory, coarsest_pairs = _coarsest(occupancy, partition, real)
    settings = partition.windowed.settings
    shares = [
        QUANTIZED_SHARE if is_quantized(one, settings, partition.double) else 1 for one in partition.samplings
    ]
    received = packed * sample_bytes * shares[0]
    memory += packed * (sample_bytes + 12) + packed.mean() * (sample_bytes + 8)
    for step, (sampling, bounds) in enumerate(zip(partition.samplings, partition.bounds, strict=True)):
        pattern = sampling.stride * sample_bytes
        memory += 2 * pattern * np.diff(bounds) + len(sampling) * (4 * SYMMETRIES + 2 * real * (CLASSES + 8))
        for rank in range(len(bounds) - 1):
            ghosts = coarsest_pairs[rank].ghosts
            if step:
                sources = tree.interaction_list(partition.coarsest_level + step, *bounds[rank : rank + 2])[1]
                ghosts = foreign(sources, *bounds[rank : rank + 2])
                memory[rank] += 8 * len(sources)
            received[rank] += pattern * len(ghosts) * shares[step]
            memory[rank] += pattern * len(ghosts)
            if shares[step] == 1:
                memory += pattern * _staged(ghosts, bounds)
            else:
                memory += pattern * shares[step] * np.diff(np.searchsorted(ghosts, bounds))
                memory[rank] += pattern * shares[step] * len(ghosts)
    sizes = [
        one.stride * np.diff(bounds)
        for one, bounds in zip(partition.samplings, partition.bounds, strict=True)
    ]
    memory -= sample_bytes * np.minimum(sizes[-1], sum(sizes[:-1]))
    exact = occupancy.near_entries - occupancy.factor_entries
    rows = np.where(exact < occupancy.near_entries, CLUSTER_ROWS, np.maximum(occupancy.unknowns, 1))
    unknowns, entries, factors, columns = (
        np.diff(np.r_[0, np.cumsum(count)][leaf_bounds])
        for count in (
            occupancy.unknowns,
            occupancy.near_entries,
            occupancy.near_entries - exact,
            exact / rows,
        )
    )
    memory += near_entry_bytes * (entries - factors) + FACTOR_ENTRY_BYTES * factors + 4 * columns
    memory += unknowns * (point_bytes * real / 4 + GEOMETRY_BYTES)
    for rank, (first, last) in enumerate(pairwise(leaf_bounds)):
        touching = foreign(
            leaves.neighbors[leaves.neighbor_start[first] : leaves.neighbor_start[last]], first, last
        )
        received[rank] += 2 * near_entry_bytes * occupancy.unknowns[touching].sum()
    return Forecast(unknowns, entries, memory, received / 2, factors)
