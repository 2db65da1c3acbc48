"""The nodes that faces have beyond their corners, which readers keep in case patches are wanted."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ..model.surface import ElementBlock

# In place of a node: one that the element leaves out, so that its side is straight, and one that it names
# but the file lacks. A reader passes LEFT_OUT, which no file uses as a number.
STRAIGHT, UNDEFINED = -1, -2
LEFT_OUT = -(2**62)
FACE_KINDS = {"triangle": 3, "quadrilateral": 4}
# The end of the note on higher-order elements whose further nodes are not kept.
NO_PATCH = "from which no curved patch is made"


def order_of(corners: int, nodes: int) -> int:
    """The order of a complete face with so many nodes, or else of one with none inside; 0 if neither fits."""
    if corners == 3 and (root := math.isqrt(8 * nodes + 1)) ** 2 == 8 * nodes + 1:
        return (root - 3) // 2
    if corners == 4 and (root := math.isqrt(nodes)) ** 2 == nodes:
        return root - 1
    return 0 if nodes % corners else nodes // corners


def from_vtk_quadrilaterals(nodes: Array) -> Array:
    """VTK's Lagrange quadrilaterals in Gmsh's order. VTK runs opposite sides the same way, and lists the
    nodes inside row by row."""
    order = order_of(4, nodes.shape[1])
    if (order + 1) ** 2 != nodes.shape[1]:
        return nodes
    table, sides = np.empty((order + 1, order + 1), int), 4 + np.arange(4 * (order - 1)).reshape(4, -1)
    table[[0, -1, -1, 0], [0, 0, -1, -1]] = range(4)
    table[1:-1, 0], table[-1, 1:-1], table[1:-1, -1], table[0, 1:-1] = sides
    table[1:-1, 1:-1] = 4 * order + np.arange((order - 1) ** 2).reshape(order - 1, order - 1).T
    listed: list[int] = []
    while len(table) > 1:
        listed += [*table[[0, -1, -1, 0], [0, 0, -1, -1]], *table[1:-1, 0], *table[-1, 1:-1]]
        listed += [*table[-2:0:-1, -1], *table[0, -2:0:-1]]
        table = table[1:-1, 1:-1]
    return nodes[:, [*listed, *table.ravel()]]


class FurtherNodes:
    """For each number of corners, order and number of further nodes: rows of a face's place among those
    with as many corners, and then those nodes."""

    def __init__(self) -> None:
        self.rows: defaultdict[tuple[int, int, int], array[int]] = defaultdict(lambda: array("q"))

    def add(self, corners: int, order: int, place: int, nodes: Array) -> None:
        """The further nodes [n, k] of the faces from this place on."""
        rows = np.column_stack((place + np.arange(len(nodes)), nodes)).astype(np.int64)
        self.rows[corners, order, nodes.shape[1]].frombytes(rows.tobytes())

    def faces(self, corners: Array, first: int, numbers: Array, listed: bool) -> Iterator[ElementBlock]:
        """The faces with these corners [n, 3 or 4], whose triangles start at `first`, unless they are plain
        triangles. `numbers` are those of the file's nodes. Faces that it has not `listed` have no more."""
        count, plain = corners.shape[1], np.ones(len(corners), bool)
        firsts = first + (count - 2) * np.arange(len(corners))
        for (kind, order, width), values in self.rows.items():
            if kind == count and listed:
                rows, ranked = np.array(values, np.int64).reshape(-1, 1 + width), np.argsort(numbers)
                place, named = rows[:, 0], rows[:, 1:]
                found = ranked[np.minimum(np.searchsorted(numbers[ranked], named), len(numbers) - 1)]
                found = np.where(
                    numbers[found] == named, found, np.where(named == LEFT_OUT, STRAIGHT, UNDEFINED)
                )
                plain[place] = False
                yield ElementBlock(count, order, np.hstack((corners[place], found)), firsts[place])
        if count == 4 and plain.any():
            yield ElementBlock(4, 1, corners[plain], firsts[plain])
