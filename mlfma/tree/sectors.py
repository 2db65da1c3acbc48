"""The directions of a level that has too few boxes for the ranks, cut into one compact sector for each."""

import numpy as np

from ...core.arrays import Array
from ..expansion.sampling import Sampling
from ..expansion.windowed_translators import WindowedTranslators
from .workload import CONE_SAMPLE, TRANSLATION_SAMPLE

# Translation takes so many samples at a time.
GRAIN = 4
# The work in each direction is estimated from so many pairs of boxes, at about so many directions.
PAIRS_PROBED, DIRECTIONS_PROBED = 2048, 4096


def sector_order(sampling: Sampling, ranks: int) -> Array:
    """The samples in an order whose runs are about square: band by band of rings, and around each band."""
    bands = max(1, round((ranks * sampling.rings / sampling.spokes) ** 0.5))
    ring, spoke = np.divmod(np.arange(len(sampling)), sampling.spokes)
    return np.lexsort((ring, spoke, ring * bands // sampling.rings))


def even_sectors(sampling: Sampling, ranks: int) -> Array:
    """Bounds in `sector_order`, where every direction has the same work."""
    return _cut(np.ones(len(sampling) // GRAIN), ranks)


def weighted_sectors(cells: Array, windowed: WindowedTranslators, ranks: int) -> Array:
    """The same for the coarsest level. The far pairs of a long body crowd into the directions along it."""
    sampling, grains = windowed.sampling, len(windowed.sampling) // GRAIN
    step = -(-grains // DIRECTIONS_PROBED)
    directions = sampling.directions(sector_order(sampling, ranks)[:: GRAIN * step]).astype(np.float32)
    spans = np.diff(cells[np.random.default_rng(0).integers(len(cells), size=(2, PAIRS_PROBED))], axis=0)[0]
    distances, is_resonant, is_far = windowed.by_square_distance()
    square = (spans**2).sum(axis=1)
    work = np.full(len(directions), TRANSLATION_SAMPLE * max(1, is_resonant[square].sum()))
    for far in np.array_split(np.flatnonzero(is_far[square]), 16):
        rims = windowed.cones_of(spans[far])[0] * distances[square[far]]
        work += CONE_SAMPLE * (directions @ spans[far].T.astype(np.float32) >= rims).sum(axis=1)
    return _cut(np.repeat(work, step)[:grains], ranks)


def _cut(work: Array, ranks: int) -> Array:
    middles = (np.cumsum(work) - work / 2) / work.sum()
    return GRAIN * np.searchsorted(middles, np.arange(ranks + 1) / ranks)
