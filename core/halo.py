"""Copies of rows that other ranks own, fetched by non-blocking messages along lists that are made once."""

from math import prod

import numpy as np

from .arrays import Array
from .comm import Comm, Requests
from .threads import mapped

# Long lists travel in blocks of this size, so that MPI's own buffers stay small.
BLOCK_BYTES = 2**22


def local_numbers(indices: Array, first: int, last: int, ghosts: Array) -> Array:
    """Global indices renumbered so that the rank's own, first to last, come before its sorted ghosts."""
    local = (indices - first).astype(np.int32)
    foreign = (indices < first) | (indices >= last)
    local[foreign] = last - first + np.searchsorted(ghosts, indices[foreign])
    return local


def foreign(indices: Array, first: int, last: int) -> Array:
    """The distinct indices outside first to last, sorted."""
    return np.unique(indices[(indices < first) | (indices >= last)]).astype(np.int64)


class Halo:
    """Rank r owns rows bounds[r] to bounds[r + 1], and this rank wants the sorted rows `ghosts`.

    Making one is collective. Its arrays hold the rank's own rows and then the ghosts.
    """

    def __init__(self, comm: Comm, bounds: Array, ghosts: Array, tag: int) -> None:
        self.comm, self.bounds, self.ghosts, self.tag = comm, bounds, ghosts, tag
        self.owned = int(bounds[comm.rank + 1] - bounds[comm.rank])
        self.size = self.owned + len(ghosts)
        cuts, asked = np.searchsorted(ghosts, bounds), comm.asked(bounds, ghosts)
        self.sends = [(rank, rows) for rank, rows in enumerate(asked) if len(rows)]
        self.receives = [(r, slice(cuts[r], cuts[r + 1])) for r in range(comm.size) if cuts[r + 1] > cuts[r]]

    def start(self, data: Array, ghosts: Array | None = None, threads: int = 1) -> Requests:
        """Start filling the ghost rows of `data`, or a separate array of them.

        The own rows must stay unchanged until the wait ends.
        """
        ghosts = data[self.owned :] if ghosts is None else ghosts
        step = max(1, BLOCK_BYTES // (data.itemsize * prod(data.shape[1:]) or 1))
        requests = []
        for rank, rows in self.receives:
            for at in range(rows.start, rows.stop, step):
                requests += self.comm.irecv(ghosts[at : min(at + step, rows.stop)], rank, self.tag)
        blocks = [
            (rank, rows[at : at + step]) for rank, rows in self.sends for at in range(0, len(rows), step)
        ]

        def packed(rows: Array) -> Array:
            in_a_run = rows[-1] - rows[0] == len(rows) - 1
            return data[rows[0] : rows[-1] + 1] if in_a_run else np.take(data, rows, axis=0)

        for (rank, _), block in zip(
            blocks, mapped(packed, (rows for _, rows in blocks), threads), strict=True
        ):
            requests += self.comm.isend(block, rank, self.tag)
        return requests

    def extend(self, own: Array) -> Array:
        """The rank's own rows followed by the ghosts' current values."""
        if self.size == self.owned:
            data = np.ascontiguousarray(own)
        else:
            data = np.empty((self.size, *own.shape[1:]), own.dtype)
            data[: self.owned] = own
        self.comm.wait(self.start(data))
        return data

    def add_back(self, data: Array) -> Array:
        """The own rows of `data`, after each rank's ghost rows are added to their owners'."""
        parts = [np.empty((len(rows), *data.shape[1:]), data.dtype) for _, rows in self.sends]
        requests = []
        for (rank, _), part in zip(self.sends, parts, strict=True):
            requests += self.comm.irecv(part, rank, self.tag)
        for rank, ghost_rows in self.receives:
            requests += self.comm.isend(data[self.owned :][ghost_rows], rank, self.tag)
        self.comm.wait(requests)
        for (_, rows), part in zip(self.sends, parts, strict=True):
            data[rows] += part
        return data[: self.owned]
