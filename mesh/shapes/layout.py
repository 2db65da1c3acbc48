"""A mesh as a rule that gives any run of it, so that no rank need hold the whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array, offsets, owners
from ..model.surface import Mesh
from ..repair.welding import first_equal

# Runs are made in steps of this many, which bounds the temporary memory.
AT_ONCE = 2**15


@dataclass(frozen=True)
class Layout:
    """`points(numbers)` are the vertices [n, 3] with these rising numbers, and `faces(first, last)` is a run
    of the triangles. Neither is asked for none. Only the vertices of the `rim` can meet another layout's."""

    vertex_count: int
    triangle_count: int
    points: Callable[[Array], Array]
    faces: Callable[[int, int], Array]
    rim: Array = field(default_factory=lambda: np.empty(0, np.int64))

    def vertices(self, first: int, last: int) -> Array:
        """A run of the vertices."""
        found = np.empty((last - first, 3))
        for start, stop in _steps(first, last):
            found[start - first : stop - first] = self.points(np.arange(start, stop))
        return found

    def triangles(self, first: int, last: int, dtype: type = np.int64) -> Array:
        """A run of the triangles."""
        found: Array = np.empty((last - first, 3), dtype)
        for start, stop in _steps(first, last):
            found[start - first : stop - first] = self.faces(start, stop)
        return found

    def mesh(self) -> Mesh:
        """The whole."""
        return Mesh(self.vertices(0, self.vertex_count), self.triangles(0, self.triangle_count, np.int32))

    def mapped(self, move: Callable[[Array], Array]) -> Layout:
        """With its points moved, each by a rule that does not look at the others."""
        return replace(self, points=lambda numbers: move(self.points(numbers)))

    def turned(self) -> Layout:
        """The same faces with opposite normals."""
        return replace(self, faces=lambda first, last: self.faces(first, last)[:, ::-1])


def _steps(first: int, last: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + AT_ONCE, last)) for start in range(first, last, AT_ONCE))


def overlaps(bounds: Array, first: int, last: int) -> Iterator[tuple[int, int, int]]:
    """Each piece between `bounds` that a run passes through, with the run's ends within that piece."""
    for piece in range(np.searchsorted(bounds, first, "right") - 1, np.searchsorted(bounds, last)):
        start, stop = int(bounds[piece]), int(bounds[piece + 1])
        if start < stop:
            yield piece, max(first, start) - start, min(last, stop) - start


def by_piece(bounds: Array, numbers: Array) -> Iterator[tuple[int, Array]]:
    """Each piece between `bounds` that holds some of the rising numbers, with their places in it."""
    cuts = np.searchsorted(numbers, bounds)
    for piece in np.flatnonzero(np.diff(cuts)).tolist():
        yield piece, numbers[cuts[piece] : cuts[piece + 1]] - bounds[piece]


def in_rows(bounds: Array, numbers: Array) -> tuple[Array, Array]:
    """The row in which each number lies, where rows start at `bounds`, and its place there."""
    row = owners(bounds, numbers)
    return row, numbers - bounds[row]


def joined(pieces: Sequence[Layout]) -> Layout:
    """The pieces in order, as `merge` gives them."""
    nodes = offsets([piece.vertex_count for piece in pieces])
    bounds = offsets([piece.triangle_count for piece in pieces])

    def points(numbers: Array) -> Array:
        return np.concatenate([pieces[i].points(own) for i, own in by_piece(nodes, numbers)])

    def faces(first: int, last: int) -> Array:
        return np.concatenate([pieces[i].faces(*run) + nodes[i] for i, *run in overlaps(bounds, first, last)])

    rim = np.concatenate([piece.rim + start for piece, start in zip(pieces, nodes, strict=False)])
    return Layout(int(nodes[-1]), int(bounds[-1]), points, faces, rim)


def welded(pieces: Sequence[Layout]) -> Layout:
    """The same with one vertex for those of their rims that are equal, as `weld_equal` gives."""
    apart = joined(pieces)
    kept = apart.rim[first_equal(apart.points(apart.rim))]
    gone, kept = apart.rim[kept != apart.rim], kept[kept != apart.rim]
    # The numbers that those get, and how many vertices remain before each of them.
    shared, remaining = kept - np.searchsorted(gone, kept), gone - np.arange(len(gone))
    gone, shared = np.append(gone, apart.vertex_count), np.append(shared, 0)

    def points(numbers: Array) -> Array:
        return apart.points(numbers + np.searchsorted(remaining, numbers, "right"))

    def faces(first: int, last: int) -> Array:
        corners = apart.faces(first, last)
        before = np.searchsorted(gone, corners)
        return np.where(gone[before] == corners, shared[before], corners - before)

    return Layout(apart.vertex_count - len(remaining), apart.triangle_count, points, faces)
