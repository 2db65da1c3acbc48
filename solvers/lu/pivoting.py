"""Tournament pivoting down one process column, and the row swaps that follow, in O(log Pr) messages.

Ranks are counted from the one that holds the diagonal block, which is the root of every tree here.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..blas import getrf, swap_rows
from .grid import Axis

_TOURNAMENT_TAG, _INTERCHANGE_TAG = 1, 2


class PackedPanel:
    """Row numbers [b], a square [b, b] and further rows [below, b] in one buffer, and so in one message."""

    def __init__(self, width: int, below: int, dtype: np.dtype) -> None:
        header = -(-8 * width // 64) * 64  # keeps the values aligned
        self.buffer = np.empty(header + (width + below) * width * dtype.itemsize, np.uint8)
        self.rows = self.buffer[: 8 * width].view(np.int64)
        values = self.buffer[header:].view(dtype)
        self.square = values[: width**2].reshape((width, width), order="F")
        self.below = values[width**2 :].reshape((below, width), order="F")


def _select_pivots(values: Array, rows: Array) -> tuple[Array, Array, Array]:
    """The rows that partial pivoting picks: their original values, their numbers, and their LU."""
    factors = np.array(values, order="F")
    winners = getrf(factors)
    return values[winners], rows[winners], factors[: len(winners)]


def tournament(panel: Array, rows: Array, axis: Axis, start: int, fan_in: int) -> PackedPanel:
    """The b pivot rows of a panel, and their LU, on every rank of the process column.

    Each rank picks b candidate rows by a local LU. Groups of `fan_in` ranks send their candidates one
    way, to the first of the group, whose LU picks b again. The last LU is that of the diagonal block.
    """
    comm, root, width = axis.comm, axis.owner(start), panel.shape[1]
    place = (comm.rank - root) % comm.size
    values, rows, factors = _select_pivots(panel, rows)
    stride = 1
    while stride < comm.size and place % (stride * fan_in) == 0:
        others = range(place + stride, min(place + stride * fan_in, comm.size), stride)
        candidates = [PackedPanel(width, 0, panel.dtype) for _ in others]
        requests = []
        for other, packed in zip(others, candidates, strict=True):
            requests += comm.irecv(packed.buffer, (other + root) % comm.size, _TOURNAMENT_TAG)
        comm.wait(requests)
        if candidates:
            values, rows, factors = _select_pivots(
                np.vstack([values, *(packed.square[packed.rows >= 0] for packed in candidates)]),
                np.concatenate([rows, *(packed.rows[packed.rows >= 0] for packed in candidates)]),
            )
        stride *= fan_in
    packed = PackedPanel(width, 0, panel.dtype)
    packed.rows[:] = -1  # near the end of the matrix, a rank has fewer than b candidate rows
    packed.rows[: len(rows)], packed.square[: len(rows)] = rows, values if place else factors
    if place:
        leader = place - place % (stride * fan_in)
        comm.wait(comm.isend(packed.buffer, (leader + root) % comm.size, _TOURNAMENT_TAG))
    comm.wait(comm.ibroadcast(packed.buffer, root))
    return packed


@dataclass(frozen=True)
class RowInterchange:
    """How the pivot rows reach the diagonal block: first those of other ranks swap with rows of
    that block, and then its owner swaps rows locally."""

    axis: Axis
    start: int
    remote: Array  # the pivot rows that other ranks hold, by the place of their rank
    displaced: Array  # the rows of the diagonal block that they swap with
    swaps: Array  # then row start + i swaps with row swaps[i], for each i in turn

    @staticmethod
    def planned(axis: Axis, start: int, pivots: Array) -> "RowInterchange":
        places = (axis.owner(pivots) - axis.owner(start)) % axis.comm.size
        remote = pivots[np.argsort(places, kind="stable")[np.count_nonzero(places == 0) :]]
        displaced = np.setdiff1d(np.arange(start, start + len(pivots)), pivots)[: len(remote)]
        where = dict(zip(remote.tolist(), displaced.tolist(), strict=True))
        occupant = {place: row for row, place in where.items()}
        swaps = []
        for target, pivot in enumerate(pivots.tolist(), start):
            source, evicted = where.get(pivot, pivot), occupant.get(target, target)
            swaps.append(source)
            where[evicted], occupant[source] = source, evicted
        return RowInterchange(axis, start, remote, displaced, np.array(swaps))

    def permute(self, order: Array) -> None:
        """Do to a list of all n rows what `apply` does to the matrix."""
        order[self.remote], order[self.displaced] = order[self.displaced], order[self.remote]
        for target, source in enumerate(self.swaps.tolist(), self.start):
            order[target], order[source] = order[source], order[target]

    def apply(self, columns: Array) -> None:
        """Interchange rows in some local columns, with all their local rows. Collective down the column."""
        if not columns.shape[1]:
            return
        if len(self.remote):
            self._swap_remote(columns)
        if self.axis.comm.rank == self.axis.owner(self.start):
            first = self.axis.before(self.start)
            swap_rows(columns[first:], self.axis.before(self.swaps) - first)

    def _swap_remote(self, columns: Array) -> None:
        """Gather the remote pivot rows up a binomial tree, and scatter the displaced rows down it."""
        comm, root = self.axis.comm, self.axis.owner(self.start)
        place = (comm.rank - root) % comm.size
        reach = place & -place if place else comm.size
        places = (self.axis.owner(self.remote) - root) % comm.size
        first, own, last = np.searchsorted(places, [place, place + 1, place + reach])
        children = [
            ((place + step + root) % comm.size, np.searchsorted(places, [place + step, place + 2 * step]))
            for step in (2**level for level in range(comm.size.bit_length()))
            if step < reach and place + step < comm.size
        ]
        parts = [(child, slice(*(span - first))) for child, span in children]
        carried = np.empty((last - first, columns.shape[1]), columns.dtype)
        mine = self.axis.before(self.remote[first:own])
        carried[: len(mine)] = columns[mine]
        comm.wait([r for child, part in parts for r in comm.irecv(carried[part], child, _INTERCHANGE_TAG)])
        if place:
            parent = (place - reach + root) % comm.size
            comm.wait(comm.isend(carried, parent, _INTERCHANGE_TAG))
            comm.wait(comm.irecv(carried, parent, _INTERCHANGE_TAG))
            columns[mine] = carried[: len(mine)]
        else:
            top = self.axis.before(self.displaced)
            columns[top], carried = carried, np.ascontiguousarray(columns[top])
        comm.wait([r for child, part in parts for r in comm.isend(carried[part], child, _INTERCHANGE_TAG)])
