"""Where the tree is cut, and which rank takes which subtrees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, offsets
from ...core.errors import InputError
from ...core.kernels import kernel
from ..expansion.sampling import Sampling
from ..expansion.windowed_translators import WindowedTranslators
from ..settings import Settings
from .block_partition import counted_entries
from .leaf_size import is_stable
from .octree import LeafGrid, Octree

# Nanoseconds per vector in single precision, on a core whose cgemm runs at 77 GFLOP/s.
TRANSLATION_SAMPLE = 0.4
CONE_SAMPLE = 1.3
FAR_PAIR = 10.0
INTERPOLATION_SAMPLE = 7.0
LEAF_SAMPLE = 3.2
NEAR_ENTRY = 0.4
# The fill of an entry, shared among the products of a typical solve.
NEAR_ENTRY_FILL = 1.5
# An entry of a low-rank factor is so many times dearer to fill.
FACTOR_FILL = 5
# "auto" looks at levels with this many boxes, in units of the square root of the unknowns.
CANDIDATE_BOXES = (1 / 16, 8)
# Every pair of the coarsest level is listed, so its boxes are limited.
MOST_SUBTREES = 2**15


@dataclass(frozen=True)
class Occupancy:
    """What the partition needs to know: how many unknowns and near entries each leaf has, how many of
    those entries are in low-rank factors, and the overhang in metres."""

    tree: Octree
    unknowns: Array
    near_entries: Array
    overhang: float
    factor_entries: Array | float = 0.0

    @classmethod
    def counted(cls, grid: LeafGrid, cells: Array, counts: Array, overhang: float) -> Occupancy:
        """From the number of unknowns in each of these leaf cells, which may repeat, without any basis."""
        tree, leaf = Octree.holding(grid, cells)
        unknowns, leaves = np.bincount(leaf, counts), tree.levels[-1]
        around = np.add.reduceat(unknowns.astype(np.float32)[leaves.neighbors], leaves.neighbor_start[:-1])
        entries, factors = counted_entries(unknowns, around)
        return cls(tree, unknowns, entries, overhang, factors)


@dataclass(frozen=True)
class Partition:
    """From the coarsest level down, each level's `samplings` and the `bounds` of the ranks' boxes.
    `windowed` translates the far pairs of the coarsest level, and `seconds` is each rank's estimated time
    in one product. If the medium is so lossy that the interactions of all higher levels have `decayed`,
    the coarsest boxes have ordinary interaction lists."""

    coarsest_level: int
    samplings: list[Sampling]
    bounds: list[Array]
    windowed: WindowedTranslators
    double: bool
    seconds: Array
    decayed: bool = False

    @property
    def subtrees(self) -> int:
        return int(self.bounds[0][-1])

    @property
    def balance(self) -> float:
        """The mean rank's work over the busiest rank's."""
        return float(self.seconds.mean() / self.seconds.max())


@kernel
def _sum_over_pairs(cells: Array, by_square_distance: Array) -> Array:
    sums = np.zeros(len(cells))
    for target in range(len(cells)):
        total = 0.0
        for source in range(len(cells)):
            x, y = cells[target, 0] - cells[source, 0], cells[target, 1] - cells[source, 1]
            z = cells[target, 2] - cells[source, 2]
            total += by_square_distance[x * x + y * y + z * z]
        sums[target] = total
    return sums


def pair_sums(
    cells: Array, windowed: WindowedTranslators, resonant: float, far_sample: float, far_pair: float = 0.0
) -> Array:
    """For each coarsest box, the sum of a cost per sample of its resonant and far pairs, and per far pair."""
    distances = np.sqrt(np.arange(int(windowed.span**2) + 2))
    samples = windowed.samples(distances)
    cost = np.where(windowed.is_far(distances), far_sample * samples + far_pair, resonant * samples)
    return _sum_over_pairs(cells, np.where((distances < 2) | windowed.has_decayed(distances), 0.0, cost))


def cut_evenly(work: Array, parts: int) -> Array:
    """Bounds of consecutive runs whose largest sum is least, and that are otherwise near equal."""
    total = offsets(np.ceil(work * (2**40 / work.sum())).astype(np.int64))

    def reach(limit: int) -> list[int]:
        """From the end backward, the earliest start of each run."""
        bounds = [len(work)]
        for _ in range(parts):
            bounds.append(int(np.searchsorted(total, total[bounds[-1]] - limit)))
        return bounds[::-1]

    low, high = int(total[-1]) // parts - 1, int(total[-1])
    while high - low > 1 + high // 2**20:
        middle = (low + high) // 2
        low, high = (low, middle) if reach(middle)[0] == 0 else (middle, high)
    earliest, bounds = reach(high), [0]
    middles = (total[:-1] + total[1:]) / 2
    for part in range(1, parts):
        done = total[bounds[-1]]
        fair = np.searchsorted(middles, done + (total[-1] - done) / (parts - part + 1))
        latest = np.searchsorted(total, done + high, side="right") - 1
        bounds.append(int(max(earliest[part], min(max(fair, bounds[-1] + 1), latest))))
    return np.array([*bounds, len(work)])


def _candidates(occupancy: Occupancy, ranks: int, wanted: int | None) -> list[int]:
    boxes, depth = [len(level) for level in occupancy.tree.levels], occupancy.tree.depth
    deepest = max(level for level, count in enumerate(boxes) if count <= MOST_SUBTREES)
    if wanted is not None and not 0 <= wanted <= deepest:
        reason = f"levels run from 0 to {depth}"
        if 0 <= wanted <= depth:
            reason = f"it has {boxes[wanted]:,} boxes, and the limit is {MOST_SUBTREES:,}"
        raise InputError(
            f"mlfma.coarsest_level = {wanted} is impossible: {reason}; "
            f'use "auto", or {min(2, deepest)} to {deepest}'
        )
    root = np.sqrt(occupancy.unknowns.sum())
    first = min(2, deepest) if wanted is None else wanted
    fewest = max(ranks, CANDIDATE_BOXES[0] * root) if wanted is None else ranks
    while first < deepest and boxes[first] < fewest:
        first += 1
    if wanted is not None:
        return [first]
    most = max(CANDIDATE_BOXES[1] * root, 16 * ranks)
    return [first, *(level for level in range(first + 1, deepest + 1) if boxes[level] <= most)]


def _sampling(occupancy: Occupancy, level: int, wavenumber: complex, settings: Settings) -> Sampling:
    k = abs(wavenumber)
    phase = wavenumber / k if wavenumber.imag else wavenumber.real / k
    return Sampling.of_box(k * occupancy.tree.grid.side(level), k * occupancy.overhang, settings, phase)


def interacting_levels(occupancy: Occupancy, wavenumber: complex, settings: Settings) -> list[int]:
    """The levels on which a field still reaches from a box to the next but one."""
    levels = range(occupancy.tree.depth + 1)
    return [n for n in levels if _sampling(occupancy, n, wavenumber, settings).reach(settings.tolerance) >= 1]


def partition(occupancy: Occupancy, wavenumber: complex, settings: Settings, ranks: int) -> Partition:
    """Cut the tree at the level where the busiest rank has the least to do, or below all that has decayed."""
    tree, candidates = occupancy.tree, _candidates(occupancy, ranks, settings.coarsest_level)
    first_live = interacting_levels(occupancy, wavenumber, settings)[0]
    if decayed := first_live > candidates[0]:
        candidates = [first_live]
    samplings = {
        n: _sampling(occupancy, n, wavenumber, settings) for n in range(candidates[0], tree.depth + 1)
    }
    double = settings.needs_double or not is_stable(samplings[tree.depth].size, settings, np.float32)
    work: Array = (
        LEAF_SAMPLE * len(samplings[tree.depth]) * occupancy.unknowns + NEAR_ENTRY * occupancy.near_entries
    )
    fill: Array = NEAR_ENTRY_FILL * (occupancy.near_entries + FACTOR_FILL * occupancy.factor_entries)
    options = []
    for level in range(tree.depth, candidates[0] - 1, -1):
        boxes = tree.levels[level]
        if level in candidates:
            span = float(np.linalg.norm(np.ptp(boxes.cells, axis=0)))
            windowed = WindowedTranslators(samplings[level], settings, span)
            if decayed:
                product = work + _translation(tree, level, samplings[level])
            else:
                product = work + pair_sums(boxes.cells, windowed, TRANSLATION_SAMPLE, CONE_SAMPLE, FAR_PAIR)
            bounds = cut_evenly(product + fill, ranks)
            seconds, busiest = _by_rank(product, bounds), _by_rank(product + fill, bounds).max()
            options.append((busiest, level, bounds, windowed, seconds * (2e-9 if double else 1e-9)))
        if level > candidates[0]:
            work = work + _translation(tree, level, samplings[level])
            work = np.bincount(boxes.parent, work + INTERPOLATION_SAMPLE * len(samplings[level - 1]))
            fill = np.bincount(boxes.parent, fill)
    _, coarsest, bounds, windowed, seconds = min(options, key=lambda option: option[:2])
    all_bounds = [bounds]
    for level in range(coarsest, tree.depth):
        all_bounds.append(tree.children(level, all_bounds[-1]))
    kept = [samplings[level] for level in range(coarsest, tree.depth + 1)]
    return Partition(coarsest, kept, all_bounds, windowed, double, seconds, decayed)


def _translation(tree: Octree, level: int, sampling: Sampling) -> Array:
    sources = np.diff(tree.interaction_list(level, 0, len(tree.levels[level]), listed=False)[0])
    return TRANSLATION_SAMPLE * len(sampling) * sources


def _by_rank(work: Array, bounds: Array) -> Array:
    return np.diff(np.r_[0, np.cumsum(work)][bounds])
