"""Copies of rows that other ranks own, fetched by non-blocking messages along lists that are made once."""

from math import prod

import numpy as np

from .arrays import Array
from .comm import Comm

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

    def extend(self, own: Array) -> Array:
        """The rank's own rows followed by the ghosts' current values."""
        if self.size == self.owned:
            data = np.ascontiguousarray(own)
        else:
            data = np.empty((self.size, *own.shape[1:]), own.dtype)
            data[: self.owned] = own
        step, requests = max(1, BLOCK_BYTES // (data.itemsize * prod(data.shape[1:]) or 1)), []
        for rank, run in self.receives:
            for at in range(run.start, run.stop, step):
                requests += self.comm.irecv(data[self.owned :][at : min(at + step, run.stop)], rank, self.tag)
        for rank, rows in self.sends:
            for at in range(0, len(rows), step):
                requests += self.comm.isend(np.take(data, rows[at : at + step], axis=0), rank, self.tag)
        self.comm.wait(requests)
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
