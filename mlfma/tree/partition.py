"""Where the tree is truncated, which rank takes which subtrees, and which levels are shared by direction."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array, offsets
from ...core.comm import Comm
from ...core.errors import InputError
from ..expansion.sampling import Sampling
from ..expansion.windowed_translators import WindowedTranslators
from ..settings import Settings
from .leaf_size import is_stable
from .octree import Octree
from .sectors import even_sectors, weighted_sectors
from .workload import CONE_SAMPLE, FAR_PAIR, INTERPOLATION_SAMPLE, TRANSLATION_SAMPLE, Workload, pair_sums

# "auto" looks at levels with this many boxes, in units of the square root of the unknowns.
CANDIDATE_BOXES = (1 / 16, 8)
# Every pair of the coarsest level is listed, so its boxes are limited.
MOST_SUBTREES = 2**15
# With fewer boxes than this for each rank, the copies of other ranks' patterns far outweigh its own, so the
# level is shared by direction.
FEWEST_OWNED = 128
# But where a rank would get fewer directions than this, and has as many boxes, the boxes are kept whole.
FEWEST_SHARED = 8
# Nanoseconds per sample and vector to sort a shared level's patterns by sector and back.
TRANSPOSED_SAMPLE = 4.0


@dataclass(frozen=True)
class Partition:
    """`samplings` are those of each level from the coarsest down. On the first of those levels, if they have
    too few boxes for the ranks, rank r translates all boxes in the directions from `sectors[step][r]` on. The
    next level has the roots of the subtrees, and from there down rank r has the boxes from `bounds[step][r]`
    on.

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
    sectors: list[Array] = field(default_factory=list)

    @property
    def subtree_level(self) -> int:
        return self.coarsest_level + len(self.sectors)

    @property
    def subtrees(self) -> int:
        return int(self.bounds[0][-1])

    @property
    def balance(self) -> float:
        """The mean rank's work over the busiest rank's."""
        return float(self.seconds.mean() / self.seconds.max())

    def down(self, tree: Octree, known: int) -> Partition:
        """With the bounds of every level of this tree, from those of the level `known` or of the subtrees,
        whichever is higher. The tree has the same boxes there."""
        bounds, first = self.bounds[:1], min(known, self.subtree_level)
        for level in range(first, tree.depth):
            bounds.append(tree.children(level, bounds[-1]))
        return replace(self, bounds=bounds[self.subtree_level - first :])

    def spans(self, tree: Octree) -> list[Array]:
        """For each level from the coarsest to that of the subtrees, [ranks, 2]: the first box of which each
        rank has a part, and the one after the last. A box above the subtrees may have parts on several."""
        spans = [np.column_stack([self.bounds[0][:-1], self.bounds[0][1:]])]
        for level in range(self.subtree_level, self.coarsest_level, -1):
            parent, (first, last) = np.r_[tree.levels[level].parent, len(tree.levels[level - 1])], spans[0].T
            spans.insert(
                0,
                np.column_stack([parent[first], np.where(last > first, parent[last - 1] + 1, parent[first])]),
            )
        return spans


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


def is_deep_enough(boxes: int, level: int, unknowns: float, settings: Settings, ranks: int) -> bool:
    """Whether `partition` needs no level below this one, which has so many `boxes`."""
    if settings.coarsest_level is not None:
        return boxes >= FEWEST_OWNED * ranks and level >= settings.coarsest_level
    return boxes >= max(FEWEST_OWNED * ranks, CANDIDATE_BOXES[1] / 4 * np.sqrt(unknowns))


def _candidates(load: Workload, ranks: int) -> list[int]:
    boxes, depth, wanted = (
        [len(level) for level in load.tree.levels],
        load.grid.depth,
        load.settings.coarsest_level,
    )
    deepest = max(level for level, count in enumerate(boxes) if count <= MOST_SUBTREES)
    if wanted is not None and not 0 <= wanted <= deepest:
        reason = f"levels run from 0 to {depth}"
        if 0 <= wanted <= depth:
            count = f"{boxes[wanted]:,}" if wanted < len(boxes) else f"over {boxes[-1]:,}"
            reason = f"it has {count} boxes, and the limit is {MOST_SUBTREES:,}"
        raise InputError(
            f"mlfma.coarsest_level = {wanted} is impossible: {reason}; "
            f'use "auto", or {min(2, deepest)} to {deepest}'
        )
    root, owners = np.sqrt(load.unknowns), 1 if load.settings.shares_directions else ranks
    first = min(2, deepest) if wanted is None else wanted
    fewest = max(owners, CANDIDATE_BOXES[0] * root) if wanted is None else owners
    while first < deepest and boxes[first] < fewest:
        first += 1
    if wanted is not None:
        return [first]
    most = max(CANDIDATE_BOXES[1] * root, 16 * owners)
    return [first, *(level for level in range(first + 1, deepest + 1) if boxes[level] <= most)]


def _subtree_level(load: Workload, coarsest: int, ranks: int) -> int:
    for level in range(coarsest, load.tree.depth):
        boxes, samples = len(load.tree.levels[level]) / ranks, len(load.samplings[level]) / ranks
        enough = boxes >= FEWEST_OWNED or samples < FEWEST_SHARED <= boxes
        if enough or ranks == 1 or not load.settings.shares_directions:
            return level
    return load.tree.depth


def _truncated(
    loads: dict[int, Workload], coarsest: int, ranks: int, decayed: bool
) -> tuple[float, Partition]:
    """The busiest rank's work, and the partition with this coarsest level. `loads` are by their depth."""
    load = loads[_subtree_level(loads[max(loads)], coarsest, ranks)]
    tree, samplings, settings = load.tree, load.samplings[coarsest:], load.settings
    cells = tree.levels[coarsest].cells
    windowed = WindowedTranslators(samplings[0], settings, float(np.linalg.norm(np.ptp(cells, axis=0))))
    *shared, owned = (
        load.translation(level)
        if decayed or level > coarsest
        else pair_sums(cells, windowed, TRANSLATION_SAMPLE, CONE_SAMPLE, FAR_PAIR)
        for level in range(coarsest, tree.depth + 1)
    )
    bounds = cut_evenly(load.product + owned + load.fill, ranks)
    double = _needs_double(load)
    sectors = [even_sectors(sampling, ranks) for sampling in samplings[: len(shared)]]
    cut = Partition(coarsest, samplings, [bounds], windowed, double, np.empty(0), decayed, sectors)
    work, held = _by_rank(load.product + owned, bounds), [np.diff(span)[:, 0] for span in cut.spans(tree)]
    for step, (translation, sampling) in enumerate(zip(shared, samplings, strict=False)):
        work += translation.sum() * np.diff(sectors[step]) / len(sampling)
        work += len(sampling) * (INTERPOLATION_SAMPLE * held[step + 1] + TRANSPOSED_SAMPLE * held[step])
    busiest = (work + _by_rank(load.fill, bounds)).max()
    return busiest, replace(cut, seconds=work * (2e-9 if double else 1e-9))


def partition(load: Workload, ranks: int, comm: Comm | None = None) -> Partition:
    """Truncate the tree at the level where the busiest rank has the least to do, or below all that has
    decayed. The ranks of `comm`, which all have the same `load`, share out the levels to be tried."""
    comm, candidates, first_live = comm or Comm(), _candidates(load, ranks), load.interacting_levels[0]
    if first_live > load.tree.depth:
        return _under_the_top(load, first_live, ranks)
    if decayed := first_live > candidates[0]:
        candidates = [first_live]
    loads = {load.tree.depth: load}
    for level in range(load.tree.depth, candidates[0], -1):
        loads[level - 1] = loads[level].above()
    # Rank 0 has the most else to do, so the last ranks try them.
    tried = [
        _truncated(loads, level, ranks, decayed)
        for level in candidates[comm.size - 1 - comm.rank :: comm.size]
    ]
    busiest, best = min(tried, key=lambda option: option[0], default=(np.inf, None))
    finder = comm.max(comm.rank if busiest == comm.min(busiest) else 0)
    if best and comm.rank == finder and best.sectors and not decayed:
        # This measures the cones, and so they travel with it: all sectors of a pair must use the same.
        cells = load.tree.levels[best.coarsest_level].cells
        best = replace(best, sectors=[weighted_sectors(cells, best.windowed, ranks), *best.sectors[1:]])
    chosen: Partition = comm.broadcast(best, finder)
    return chosen.down(load.tree, load.tree.depth)


def _under_the_top(load: Workload, coarsest: int, ranks: int) -> Partition:
    """Where all has decayed above a level that lies below this top of a tree. Its only bounds are between
    the top's leaves, until `Partition.down` is given the levels below."""
    samplings, settings, bounds = load.samplings[coarsest:], load.settings, cut_evenly(load.product, ranks)
    across = np.linalg.norm(np.ptp(load.tree.levels[-1].cells, axis=0) + 1) * 2 ** (
        coarsest - load.tree.depth
    )
    windowed, double = WindowedTranslators(samplings[0], settings, float(across)), _needs_double(load)
    seconds = _by_rank(load.product, bounds) * (2e-9 if double else 1e-9)
    return Partition(coarsest, samplings, [bounds], windowed, double, seconds, decayed=True)


def _needs_double(load: Workload) -> bool:
    return load.settings.needs_double or not is_stable(load.samplings[-1].size, load.settings, np.float32)


def _by_rank(work: Array, bounds: Array) -> Array:
    return np.diff(np.r_[0, np.cumsum(work)][bounds])
