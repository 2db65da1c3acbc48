"""The octree: the occupied boxes of each level, in the order of a Hilbert curve.

The curve keeps each subtree, and each run of subtrees, together in space.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, distinct, offsets
from ...core.errors import InputError
from ...core.kernels import kernel
from ...core.limits import DEEPEST_LEVEL

# A box translates from boxes up to this many cells away: the children of its parent's neighbours.
REACH = 3
SPAN = 2 * REACH + 1


@kernel
def hilbert_keys(cells: Array, depth: int) -> Array:
    """Each cell's place along the curve. Dropping the last three bits gives its parent's."""
    keys = np.empty(len(cells), np.int64)
    for n in range(len(cells)):
        x, y, z = np.int64(cells[n, 0]), np.int64(cells[n, 1]), np.int64(cells[n, 2])
        # From the top bit down, reflect or exchange the lower bits into the frame of the octant entered.
        for level in range(depth - 1, 0, -1):
            lower = (1 << level) - 1
            x ^= lower & -(x >> level & 1)
            high = -(y >> level & 1)
            differ = (x ^ y) & lower & ~high
            x, y = x ^ (lower & high | differ), y ^ differ
            high = -(z >> level & 1)
            differ = (x ^ z) & lower & ~high
            x, z = x ^ (lower & high | differ), z ^ differ
        gray = np.int64(0)
        for level in range(depth - 1, -1, -1):
            gray = gray << 3 | (x >> level & 1) << 2 | (y >> level & 1) << 1 | z >> level & 1
        for shift in (1, 2, 4, 8, 16, 32):
            gray ^= gray >> shift
        keys[n] = gray
    return keys


@dataclass(frozen=True)
class LeafGrid:
    """The root cube with its lowest corner at `origin`, halved `depth` times into leaves of side `leaf`
    metres."""

    origin: Array
    leaf: float
    depth: int

    @classmethod
    def around(cls, low: Array, high: Array, leaf: float) -> LeafGrid:
        """The body is centred in as few leaves as hold it, so a flat sheet runs through their middles."""
        counts = np.floor((high - low) / leaf * (1 + 1e-9)) + 1
        depth = int(np.ceil(np.log2(counts.max())))
        if depth > DEEPEST_LEVEL:
            raise InputError(
                f"the body is {counts.max():.3g} leaves across, and the tree holds 2^{DEEPEST_LEVEL}"
            )
        return cls((low + high - counts * leaf) / 2, leaf, depth)

    def side(self, level: int) -> float:
        return self.leaf * 2.0 ** (self.depth - level)

    def cells(self, positions: Array) -> Array:
        """The leaf cell [n, 3] that holds each position."""
        return np.floor((positions - self.origin) / self.leaf).astype(np.int32)

    def centers(self, cells: Array, level: int) -> Array:
        return self.origin + (cells + 0.5) * self.side(level)

    def refined(self, levels: int) -> LeafGrid:
        return LeafGrid(self.origin, self.leaf / 2**levels, self.depth + levels)

    def keys(self, cells: Array) -> Array:
        return hilbert_keys(cells, self.depth)

    def distinct(self, cells: Array) -> tuple[Array, Array, Array]:
        """The rising keys of the distinct cells, those cells, and each given one's place among them."""
        keys, place = distinct(self.keys(cells))
        one_of_each = np.empty(len(keys), np.int64)
        one_of_each[place] = np.arange(len(place))
        return keys, cells.take(one_of_each, axis=0), place


@dataclass(frozen=True)
class Level:
    """Boxes of one size: their `cells` [boxes, 3], their `parent`s, the first child of each box of the level
    above, and the boxes that touch each, itself included, which are
    `neighbors[neighbor_start[b]:neighbor_start[b + 1]]`."""

    cells: Array
    parent: Array
    sibling_start: Array
    neighbor_start: Array
    neighbors: Array

    def __len__(self) -> int:
        return len(self.cells)


@kernel
def _scan_parent_neighbors(
    cells: Array,
    parent: Array,
    sibling_start: Array,
    parent_neighbor_start: Array,
    parent_neighbors: Array,
    first: int,
    last: int,
    touching: bool,
    counts: Array,
    found: Array,
) -> None:
    """For boxes first to last, the children of the parent's neighbours that touch the box, or that do not.

    They are counted, and also listed if `found` has room.
    """
    total = 0
    for box in range(first, last):
        x, y, z = cells[box, 0], cells[box, 1], cells[box, 2]
        before = total
        for at in range(parent_neighbor_start[parent[box]], parent_neighbor_start[parent[box] + 1]):
            for other in range(sibling_start[parent_neighbors[at]], sibling_start[parent_neighbors[at] + 1]):
                apart = max(abs(cells[other, 0] - x), abs(cells[other, 1] - y), abs(cells[other, 2] - z))
                if (apart <= 1) == touching:
                    if len(found):
                        found[total] = other
                    total += 1
        counts[box - first] = total - before


def _children_of_parent_neighbors(
    here: Level, above: Level, first: int, last: int, touching: bool, listed: bool = True
) -> tuple[Array, Array]:
    boxes = (here.cells, here.parent, here.sibling_start, above.neighbor_start, above.neighbors)
    counts, found = np.empty(last - first, np.int64), np.empty(0, np.int32)
    _scan_parent_neighbors(*boxes, first, last, touching, counts, found)
    if listed:
        found = np.empty(counts.sum(), np.int32)
        _scan_parent_neighbors(*boxes, first, last, touching, counts, found)
    return offsets(counts), found


@dataclass(frozen=True)
class Octree:
    """`levels[0]` is the root and `levels[-1]` the leaves, whose Hilbert keys are `keys`."""

    grid: LeafGrid
    keys: Array
    levels: list[Level]

    @classmethod
    def holding(cls, grid: LeafGrid, cells: Array, top: Octree | None = None) -> tuple[Octree, Array]:
        """The tree of these leaf cells, which may repeat, and the leaf that each is. It is grafted onto a
        `top` that holds them, whose other boxes get no children."""
        if top is None:
            first, one = np.zeros(1, np.int32), offsets([1])
            root = Level(np.zeros((1, 3), np.int32), first, one, one, first)
            top = cls(grid.refined(-grid.depth), np.zeros(1, np.int64), [root])
        keys, cells, leaf = grid.distinct(cells)
        if top.depth == grid.depth:
            return top, np.searchsorted(top.keys, keys).astype(np.int32)[leaf]
        leaf_keys, levels = keys, list(top.levels)
        upward: list[tuple[Array, Array]] = []
        for level in range(grid.depth, top.depth, -1):
            keys, first_child, parent = np.unique(keys >> 3, return_index=True, return_inverse=True)
            if level == top.depth + 1:
                parent = np.searchsorted(top.keys, keys)[parent]
            upward.append((cells, parent.astype(np.int32)))
            cells = cells[first_child] >> 1
        for boxes, parents in reversed(upward):
            siblings = offsets(np.bincount(parents, minlength=len(levels[-1])))
            unlisted = Level(boxes, parents, siblings, np.empty(0), np.empty(0))
            start, neighbors = _children_of_parent_neighbors(unlisted, levels[-1], 0, len(boxes), True)
            levels.append(replace(unlisted, neighbor_start=start, neighbors=neighbors))
        return cls(grid, leaf_keys, levels), leaf.astype(np.int32)

    @property
    def depth(self) -> int:
        return self.grid.depth

    def top(self, level: int) -> Octree:
        """The tree down to this level."""
        grid = self.grid.refined(level - self.depth)
        return Octree(grid, grid.keys(self.levels[level].cells), self.levels[: level + 1])

    def children(self, level: int, bounds: Array) -> Array:
        """Bounds between boxes of a level, as bounds between their children."""
        return self.levels[level + 1].sibling_start[bounds]

    def interaction_list(self, level: int, first: int, last: int, listed: bool = True) -> tuple[Array, Array]:
        """(start, boxes): the interaction lists of boxes first to last, which are the children of the
        parent's neighbours that do not touch the box."""
        return _children_of_parent_neighbors(
            self.levels[level], self.levels[level - 1], int(first), int(last), False, listed
        )
