"""One conforming mesh for boxes and plates that touch: all take their cells from the same lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, even_bounds, offsets
from ..geometry.topology import components
from ..model.patches import PatchMesh
from ..model.surface import Mesh
from ..repair.welding import WELD_OF_BODY, weld_equal
from .grids import cells
from .layout import overlaps
from .mapped_grids import cell_count, charted

# Planes are one if they are closer than nodes that would be welded, and than this share of the thinnest box.
SAME_OF_THICKNESS = 0.01
# A graded layer is left out of a strip that is not this many times wider: the strip is a layer itself.
ROOM_FOR_LAYER = 3.0
# A ring grows by up to this factor, rather than leave a narrow strip beside it.
WIDEST_RING = 1.5
# A wall that faces a plate from under this share of the ring's width mirrors its rim, and needs cuts there.
THINNEST_UNDER_RING = 0.4

Widths = tuple[float, ...]


@dataclass(frozen=True)
class Block:
    """A box with `bounds` [2, 3], lowest and highest; a plate has no length on one axis. Its cells have sides
    of about `side`. On each axis, graded cuts lie at the rising distances `inside` and `outside` its ends."""

    bounds: Array
    side: float
    inside: tuple[Widths, ...] = ((), (), ())
    outside: tuple[Widths, ...] = ((), (), ())


def snapped(bounds: Array, fixed: Array | None = None) -> Array:
    """Bounds [blocks, 2, 3] in which planes that differ by rounding alone are exactly equal. Those that are
    among the `fixed` bounds stay where they are."""
    sizes, found = bounds[:, 1] - bounds[:, 0], bounds.copy()
    same = min(WELD_OF_BODY * sizes.max(axis=1).min(), SAME_OF_THICKNESS * sizes[sizes > 0].min())
    for axis in range(3):
        planes, index = np.unique(bounds[..., axis], return_inverse=True)
        new = np.append(True, np.diff(planes) > same)
        chosen, group = planes[new], np.cumsum(new) - 1
        if fixed is not None:
            stays = np.isin(planes, fixed[..., axis])
            chosen[group[stays]] = planes[stays]
        found[..., axis] = chosen[group][index].reshape(-1, 2)
    return found


def find_stacks(bounds: Array) -> tuple[Array, list[tuple[int, int]]]:
    """A number for each of snapped blocks, shared by those whose walls meet; and the pairs of boxes that
    overlap in part."""
    first: list[int] = []
    second, in_part = [], []
    for block, (low, high) in enumerate(bounds):
        lows, highs = bounds[:block].transpose(1, 0, 2)
        shared = np.minimum(high, highs) - np.maximum(low, lows)
        margins = np.hstack((lows - low, high - highs))
        apart = (shared < 0).any(axis=1) | (margins > 0).all(axis=1) | (margins < 0).all(axis=1)
        nested = (margins >= 0).all(axis=1) | (margins <= 0).all(axis=1)
        second += np.flatnonzero(~apart).tolist()
        first += [block] * (len(second) - len(first))
        in_part += [(int(other), block) for other in np.flatnonzero((shared > 0).all(axis=1) & ~nested)]
    return components(len(bounds), np.array(first, int), np.array(second, int)), in_part


@dataclass(frozen=True)
class Stack:
    """The `cuts` on each axis, and the `spans` [blocks, 2, 3] of the blocks as indices into them.

    Graded cuts run on through the whole stack. So a plate that lies clear of other rims has instead a ring of
    patches on each side of its own, in one of the `frames`, and spans the outer ring.
    """

    cuts: tuple[Array, ...]
    spans: Array
    frames: dict[int, Array]

    @classmethod
    def of(cls, blocks: Sequence[Block], at_most: bool) -> "Stack":
        """Each strip takes the smallest cells of the blocks that reach across it. Their `side` is a mean,
        unless it is `at_most`."""
        bounds, frames = np.array([block.bounds for block in blocks]), {}
        for number, block in enumerate(blocks):
            if (frame := _frame(block, np.delete(bounds, number, axis=0))) is not None:
                frames[number] = frame
        spanned = snapped(np.array([frames.get(n, [own])[0] for n, own in enumerate(bounds)]), bounds)
        for number, frame in frames.items():
            frame[0] = spanned[number]
        grown = (np.ptp(spanned, axis=1) - np.ptp(bounds, axis=1)).max(axis=1)
        plain = [
            Block(spanned[n], one.side + grown[n]) if n in frames else one for n, one in enumerate(blocks)
        ]
        cuts, spans = zip(*(_cuts(plain, axis, at_most) for axis in range(3)), strict=True)
        return cls(cuts, np.stack(spans, axis=2), frames)

    def _walls(self, block: int) -> Iterator[tuple[int, int, Array, Array]]:
        """The axis of each wall's normal, its cut on that axis, and its spans on the next two."""
        span = self.spans[block]
        for axis in range(3):
            u, v = span[:, (axis + 1) % 3], span[:, (axis + 2) % 3]
            if u[0] < u[1] and v[0] < v[1]:
                yield from ((axis, level, u, v) for level in np.unique(span[:, axis]).tolist())

    def count(self) -> int:
        """The distinct cells of all the blocks."""
        planes: dict[tuple[int, int], list[tuple[Array, Array]]] = {}
        for block in range(len(self.spans)):
            for axis, level, u, v in self._walls(block):
                planes.setdefault((axis, level), []).append((u, v))
        total = 4 * int(np.ptp(self.spans[list(self.frames)], axis=1).sum())
        for walls in planes.values():
            us, vs = (np.unique(spans) for spans in zip(*walls, strict=True))
            covered = np.zeros((len(us) - 1, len(vs) - 1), bool)
            for u, v in walls:
                covered[slice(*np.searchsorted(us, u)), slice(*np.searchsorted(vs, v))] = True
            total += int(np.diff(us) @ covered @ np.diff(vs))
        return total

    def _cells(self, block: int, rank: int = 0, ranks: int = 1) -> tuple[Array, Array]:
        """One of so many even runs of a block's cells: their corners [n, 4, 3], alike for all blocks with the
        cell, and which are black on a chessboard."""
        walls = list(self._walls(block))
        bounds = offsets([np.ptp(u) * np.ptp(v) for _, _, u, v in walls])
        corners, black = [np.empty((0, 4, 3))], [np.empty(0, bool)]
        for wall, *run in overlaps(bounds, *even_bounds(bounds[-1], ranks)[rank : rank + 2]):
            axis, level, u, v = walls[wall]
            i, j = np.divmod(np.arange(*run), np.ptp(v)) + np.array([[u[0]], [v[0]]])
            points = np.full((len(i), 4, 3), self.cuts[axis][level])
            points[..., (axis + 1) % 3] = self.cuts[(axis + 1) % 3][i[:, None] + [0, 1, 1, 0]]
            points[..., (axis + 2) % 3] = self.cuts[(axis + 2) % 3][j[:, None] + [0, 0, 1, 1]]
            corners.append(points)
            black.append((i + j) % 2 == 0)
        return np.concatenate(corners), np.concatenate(black)

    def loose_triangles(self, block: int, rank: int = 0, ranks: int = 1) -> Mesh:
        """A run of a block's walls, in which each cell has nodes of its own. The diagonals favour no
        direction, and the normals mean nothing."""
        corners, black = self._cells(block, rank, ranks)
        halves = (
            np.where(black[:, None], [0, 1, 2, 2, 3, 0], [0, 1, 3, 2, 3, 1])
            + 4 * np.arange(len(black))[:, None]
        )
        return Mesh(corners.reshape(-1, 3), halves.reshape(-1, 3).astype(np.int32))

    def triangles(self, block: int) -> Mesh:
        return weld_equal(self.loose_triangles(block))

    def patches(self, block: int, triangles: bool) -> PatchMesh:
        cells, (low, high) = self._cells(block)[0], self.spans[block]
        within, rings = ((low <= self.spans) & (self.spans <= high)).all(axis=(1, 2)), []
        for plate in filter(within.__getitem__, self.frames):
            rings += _rings(cells, self.frames[plate])[plate == block :]
        return PatchMesh(charted(np.concatenate([cells, *rings]), np.asarray, 1, triangles, False))


def _frame(block: Block, others: Array) -> Array | None:
    """The rectangles [3, 2, 3] outside, on and inside the rim of a graded plate, if that lies clear of the
    rims of the blocks with these bounds, as a microstrip patch's does."""
    low, high = block.bounds
    if (wide := high > low).sum() != 2 or not all(block.outside[axis] for axis in np.flatnonzero(wide)):
        return None
    level = others[((others[:, 0] <= high) & (others[:, 1] >= low))[:, ~wide].ravel()]
    around = ((level[:, 0] < low) & (level[:, 1] > high))[:, wide].all(axis=1)
    gaps = np.stack([low - level[~around, 1], level[~around, 0] - high], axis=1)
    furthest = gaps.max(axis=(1, 2), keepdims=True)
    if not around.any() or (furthest <= 0).any():
        return None
    # The room toward another block is on the side where that is furthest, and half of it is the other's.
    margins = np.stack([low - level[around, 0], level[around, 1] - high], axis=1)
    room = np.concatenate([np.where(gaps < furthest, np.inf, gaps / 2), margins]).min(axis=0) * wide
    inside, outside = (np.array([(*one, 0)[0] for one in widths]) for widths in (block.inside, block.outside))
    facing = abs(level[around] - low)[..., ~wide]
    if facing[facing > 0].min(initial=np.inf) < THINNEST_UNDER_RING * outside.max():
        return None
    steps = [np.where(room < WIDEST_RING * outside, room, outside), 0 * room, 0 * room - inside]
    return np.asarray(block.bounds + np.array(steps) * [[-1], [1]])


def _rings(cells: Array, frame: Array) -> list[Array]:
    """Shrink those of the cells [n, 4, 3] that fill a frame's outer rectangle to its inner one, and give the
    two rings that fill the room."""
    own = np.flatnonzero(((frame[0, 0] <= cells) & (cells <= frame[0, 1])).all(axis=(1, 2)))
    on_rim = (cells[own, :, None] == frame[0]) & (frame[0, 0] < frame[0, 1])
    cell, side = np.nonzero((on_rim & np.roll(on_rim, -1, axis=1)).any(axis=(2, 3)))
    shrunk = [
        np.stack([np.interp(cells[own, :, n], frame[0, :, n], bounds[:, n]) for n in range(3)], axis=2)
        for bounds in frame[1:]
    ]
    sides = [one[cell[:, None], np.c_[side, (side + 1) % 4]] for one in (cells[own], *shrunk)]
    cells[own] = shrunk[-1]
    return [np.hstack([outer, inner[:, ::-1]]) for outer, inner in pairwise(sides)]


def _cuts(blocks: Sequence[Block], axis: int, at_most: bool) -> tuple[Array, Array]:
    planes, ends = np.unique([block.bounds[:, axis] for block in blocks], return_inverse=True)
    ends, sides = ends.reshape(-1, 2), np.full(len(planes) - 1, np.inf)
    above: list[list[Widths]] = [[] for _ in planes]
    below: list[list[Widths]] = [[] for _ in planes]
    for block, (low, high) in zip(blocks, ends, strict=True):
        sides[low:high] = np.minimum(sides[low:high], block.side)
        for asked, widths in (
            (above[low], block.inside),
            (below[high], block.inside),
            (below[low], block.outside),
            (above[high], block.outside),
        ):
            asked.append(widths[axis])
    strips = []
    for strip, (low, high) in enumerate(pairwise(planes)):
        first, last = (
            np.array(
                [0.0, *(w for w in min(filter(None, asked), default=()) if ROOM_FOR_LAYER * w < high - low)]
            )
            for asked in (above[strip], below[strip + 1])
        )
        start, stop = low + first[-1], high - last[-1]
        even = np.linspace(start, stop, (cell_count if at_most else cells)(stop - start, sides[strip]) + 1)
        strips.append(np.concatenate((low + first, even[1:-1], high - last[:0:-1])))
    return np.concatenate([*strips, planes[-1:]]), offsets(np.array([len(strip) for strip in strips], int))[
        ends
    ]
