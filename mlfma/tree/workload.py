"""What the boxes of a tree hold, and how much work that makes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.kernels import kernel
from ..expansion.sampling import Sampling
from ..expansion.windowed_translators import WindowedTranslators
from ..settings import Settings
from .block_partition import counted_entries
from .octree import LeafGrid, Octree

# Nanoseconds per vector in single precision, on a core whose cgemm runs at 77 GFLOP/s.
TRANSLATION_SAMPLE = 0.5
CONE_SAMPLE = 1.7
FAR_PAIR = 13.0
INTERPOLATION_SAMPLE = 10.0
LEAF_SAMPLE = 4.3
NEAR_ENTRY = 0.4
# The fill of an entry, shared among the products of a typical solve.
NEAR_ENTRY_FILL = 1.5
# An entry of a low-rank factor is so many times dearer to fill.
FACTOR_FILL = 5
# A surface crosses so many of a box's eight children.
CHILDREN = 4


@dataclass(frozen=True)
class Occupancy:
    """What the partition needs to know: how many unknowns and near entries each leaf has, how many of
    those entries are in low-rank factors, and the overhang in metres.

    The forecast of a huge body leaves the lowest levels `unlisted`. The tree's leaves then stand for all the
    true ones within them.
    """

    tree: Octree
    unknowns: Array
    near_entries: Array
    overhang: float
    factor_entries: Array | float = 0.0
    unlisted: int = 0

    @classmethod
    def counted(
        cls,
        grid: LeafGrid,
        cells: Array,
        counts: Array,
        overhang: float,
        unlisted: int = 0,
        top: Octree | None = None,
        slots: Array | None = None,
    ) -> Occupancy:
        """From the number of unknowns in each of these leaf cells, which may repeat, without any basis.
        `slots` also counts those that have only some of their points there."""
        tree, leaf = Octree.holding(grid, cells, top)
        each = CHILDREN**unlisted
        unknowns, leaves = np.bincount(leaf, counts, len(tree.keys)) / each, tree.levels[-1]
        held = unknowns if slots is None else np.bincount(leaf, slots, len(tree.keys))
        around = np.add.reduceat(held.astype(np.float32)[leaves.neighbors], leaves.neighbor_start[:-1])
        entries, factors = counted_entries(unknowns, around)
        return cls(tree, each * unknowns, each * entries, overhang, each * factors, unlisted)

    @property
    def grid(self) -> LeafGrid:
        """That of the true leaves."""
        return self.tree.grid.refined(self.unlisted)


@dataclass(frozen=True)
class Workload:
    """The nanoseconds of a `product`, and of its share of the `fill`, within each leaf of a `tree`. That may
    be only the top of the whole tree, whose leaves are those of the `grid`. A box's own translations are not
    counted, since they depend on where the tree is truncated."""

    tree: Octree
    grid: LeafGrid
    overhang: float
    wavenumber: complex
    settings: Settings
    unknowns: float
    product: Array
    fill: Array

    @classmethod
    def of(cls, occupancy: Occupancy, wavenumber: complex, settings: Settings) -> Workload:
        tree, near = occupancy.tree, occupancy.near_entries
        load = cls(
            tree,
            occupancy.grid,
            occupancy.overhang,
            wavenumber,
            settings,
            float(occupancy.unknowns.sum()),
            NEAR_ENTRY * near,
            NEAR_ENTRY_FILL * (near + FACTOR_FILL * occupancy.factor_entries),
        )
        product = load.product + LEAF_SAMPLE * len(load.samplings[-1]) * occupancy.unknowns
        for step in range(1, occupancy.unlisted + 1):
            above, here = (len(one) for one in load.samplings[tree.depth + step - 1 :][:2])
            product += CHILDREN**step * (
                load.translation(tree.depth) * here / len(load.samplings[tree.depth])
                + INTERPOLATION_SAMPLE * above
            )
        return replace(load, product=product)

    @cached_property
    def samplings(self) -> list[Sampling]:
        """Those of every level of the whole tree."""
        k = abs(self.wavenumber)
        phase = self.wavenumber / k if self.wavenumber.imag else self.wavenumber.real / k
        return [
            Sampling.of_box(k * self.grid.side(level), k * self.overhang, self.settings, phase)
            for level in range(self.grid.depth + 1)
        ]

    @cached_property
    def interacting_levels(self) -> list[int]:
        """The levels on which a field still reaches from a box to the next but one."""
        return [n for n, one in enumerate(self.samplings) if one.reach(self.settings.tolerance) >= 1]

    def translation(self, level: int) -> Array:
        """For each box of a level, the work of its ordinary interaction list."""
        start = self.tree.interaction_list(level, 0, len(self.tree.levels[level]), listed=False)[0]
        return TRANSLATION_SAMPLE * len(self.samplings[level]) * np.diff(start)

    def above(self) -> Workload:
        """The same work, within the boxes one level up. Levels on which all has decayed add none."""
        level, parent, boxes = self.tree.depth, self.tree.levels[-1].parent, len(self.tree.levels[-2])
        live = self.interacting_levels
        moved = self.translation(level) * (level in live)
        moved += INTERPOLATION_SAMPLE * len(self.samplings[level - 1]) * (level - 1 in live)
        return replace(
            self,
            tree=self.tree.top(level - 1),
            product=np.bincount(parent, self.product + moved, boxes),
            fill=np.bincount(parent, self.fill, boxes),
        )


@kernel
def sum_over_pairs(cells: Array, by_square_distance: Array) -> Array:
    """For each cell, the sum of a value over all cells, looked up by the square of their distance."""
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
    distances, is_resonant, is_far = windowed.by_square_distance()
    samples = windowed.samples(distances)
    return sum_over_pairs(
        cells, is_far * (far_sample * samples + far_pair) + is_resonant * resonant * samples
    )
