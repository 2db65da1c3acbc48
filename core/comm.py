"""The communicator that every parallel step takes as an argument; one rank needs no MPI library."""

from __future__ import annotations

import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from .arrays import Array
from .threads import in_background

# MPI counts are 32-bit, so longer messages travel in pieces.
LARGEST_MESSAGE_BYTES = 2**30
# A rank that has waited this long is idle rather than mid-transfer, and frees its core between polls.
BUSY_WAIT_SECONDS = 0.3
# It then sleeps for this share of the time that it has waited.
IDLE_SHARE, LONGEST_SLEEP_SECONDS = 1e-3, 2e-3
POLL_SECONDS = 1e-4
_OBJECT_TAG = 32001
_ALLTOALL_TAG = 32002

Requests = list[Any]


def _pieces(array: Array) -> list[Array]:
    if not (array.flags.c_contiguous or array.flags.f_contiguous):
        raise ValueError("only contiguous arrays can be sent or received")
    data = array.ravel(order="K").view(np.uint8)
    return [data[at : at + LARGEST_MESSAGE_BYTES] for at in range(0, data.size, LARGEST_MESSAGE_BYTES)]


@cache
def _row_type(size: int) -> Any:
    from mpi4py import MPI

    return MPI.BYTE.Create_contiguous(size).Commit()


class Comm:
    """A group of ranks. `Comm()` is one rank alone; `Comm(raw)` wraps an mpi4py communicator.

    `messages` and `bytes_sent` count the sends and collective calls that this rank has started.
    """

    def __init__(self, raw: Any = None) -> None:
        self.raw = raw
        self.rank: int = 0 if raw is None else raw.Get_rank()
        self.size: int = 1 if raw is None else raw.Get_size()
        self.messages = 0
        self.bytes_sent = 0

    def isend(self, array: Array, dest: int, tag: int = 0) -> Requests:
        """Start sending a contiguous array, which must stay unchanged until `wait` returns."""
        self._count(array.nbytes)
        return [self.raw.Isend(piece, dest, tag) for piece in _pieces(array)]

    def irecv(self, array: Array, source: int, tag: int = 0) -> Requests:
        """Start receiving into a contiguous array of the sender's size."""
        return [self.raw.Irecv(piece, source, tag) for piece in _pieces(array)]

    def ibroadcast(self, array: Array, root: int = 0) -> Requests:
        """Start copying the root's contiguous array into that of every other rank."""
        if self.size == 1:
            return []
        self._count(array.nbytes if self.rank == root else 0)
        return [self.raw.Ibcast(piece, root) for piece in _pieces(array)]

    @staticmethod
    def test(requests: Requests) -> bool:
        """Let transfers advance, and say whether all have ended."""
        return not requests or bool(type(requests[0]).Testall(requests))

    def wait(self, requests: Requests) -> None:
        """Wait for transfers. Yielding between polls keeps more ranks than cores from starving each other."""
        started = time.monotonic()
        while not self.test(requests):
            if (waited := time.monotonic() - started) < BUSY_WAIT_SECONDS:
                os.sched_yield()
            else:
                time.sleep(min(waited * IDLE_SHARE, LONGEST_SLEEP_SECONDS))

    def advance_during(self, requests: Requests, steps: Sequence[Callable[[], object]], threads: int) -> None:
        """Run steps that do not communicate, and let transfers advance meanwhile.

        Most MPI libraries move data only while they are called. So where a rank has several threads, the
        steps go to the background, and this thread goes on calling.
        """
        if threads == 1 or not requests:
            for step in steps:
                step()
                self.test(requests)
        else:
            running = in_background(lambda: [step() for step in steps])
            while not (self.test(requests) or wait([running], POLL_SECONDS).done):
                pass
            running.result()

    def barrier(self) -> None:
        self.wait(self.ibarrier())

    def ibarrier(self) -> Requests:
        """Requests that end once all ranks have called this."""
        return [self.raw.Ibarrier()] if self.size > 1 else []

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or an array, on every rank."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        return self._reduce(values, "MAX")

    def min(self, values: Any) -> Any:
        return self._reduce(values, "MIN")

    def _reduce(self, values: Any, operation: str) -> Any:
        result = np.array(values, order="C")
        if self.size > 1:
            from mpi4py import MPI

            self._count(result.nbytes)
            parts = [piece.view(result.dtype) for piece in _pieces(result)]
            self.wait([self.raw.Iallreduce(MPI.IN_PLACE, part, getattr(MPI, operation)) for part in parts])
        return result if result.ndim else result.item()

    def send(self, value: Any, dest: int) -> None:
        """Send any object. The arrays inside it travel as buffers, not as part of a pickle."""
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        parts = [np.frombuffer(outline, np.uint8), *(np.frombuffer(b.raw(), np.uint8) for b in buffers)]
        sizes = np.array([part.size for part in parts], np.int64)
        messages: list[Array] = [np.array([len(parts)], np.int64), sizes, *parts]
        for part in messages:
            self.wait(self.isend(part, dest, _OBJECT_TAG))

    def receive(self, source: int) -> Any:
        """The object that `source` sends."""

        def take(count: int, dtype: type) -> Array:
            array: Array = np.empty(count, dtype)
            self.wait(self.irecv(array, source, _OBJECT_TAG))
            return array

        parts = [take(size, np.uint8) for size in take(take(1, np.int64)[0], np.int64)]
        return pickle.loads(parts[0].tobytes(), buffers=parts[1:])

    def broadcast(self, value: Any, root: int = 0) -> Any:
        """The root's small object, on every rank."""
        if self.size == 1:
            return value
        data = np.frombuffer(bytearray(pickle.dumps(value) if self.rank == root else b""), np.uint8)
        size = np.array([data.size], np.int64)
        self.wait(self.ibroadcast(size, root))
        if self.rank != root:
            data = np.empty(size[0], np.uint8)
        self.wait(self.ibroadcast(data, root))
        return value if self.rank == root else pickle.loads(data.tobytes())

    def scatter(self, make: Callable[[int], Any] | None) -> Any:
        """Rank 0's make(rank) on each rank. They go one at a time, so that rank 0 never holds them all."""
        if self.rank:
            return self.receive(0)
        assert make is not None
        for rank in range(1, self.size):
            self.send(make(rank), rank)
        return make(0)

    def gather(self, value: Any, root: int = 0) -> list[Any]:
        """Every rank's object on the root, in rank order; an empty list elsewhere."""
        if self.rank != root:
            self.send(value, root)
            return []
        return [value if source == root else self.receive(source) for source in range(self.size)]

    def allgather(self, value: Any) -> list[Any]:
        """Every rank's small object, on every rank."""
        return list(self.broadcast(self.gather(value)))

    def alltoall(self, arrays: Sequence[Array]) -> list[Array]:
        """Send arrays[r] to rank r, and return what each rank sent here. Only first axes may differ."""
        if self.size == 1:
            return [arrays[0]]
        outgoing = [np.ascontiguousarray(array) for array in arrays]
        lengths = np.array([len(array) for array in outgoing], np.int64)
        expected = np.empty_like(lengths)
        self.wait([self.raw.Ialltoall(lengths, expected)])
        incoming = [np.empty((n, *outgoing[0].shape[1:]), outgoing[0].dtype) for n in expected]
        incoming[self.rank] = outgoing[self.rank]
        requests = []
        for other in range(self.size):
            if other != self.rank:
                requests += self.irecv(incoming[other], other, _ALLTOALL_TAG)
                if lengths[other]:
                    requests += self.isend(outgoing[other], other, _ALLTOALL_TAG)
        self.wait(requests)
        return incoming

    def itranspose(self, rows: Array, bounds: Array, into: Array, into_bounds: Array) -> Requests:
        """Start sending the contiguous `rows` from `bounds[r]` on to each rank r, and receiving that rank's
        `into` the rows from `into_bounds[r]` on. It is one call, however many ranks there are."""
        row = _row_type(rows.itemsize * rows.shape[1])
        self._count((bounds[-1] - bounds[self.rank + 1] + bounds[self.rank]) * row.size)
        sent, received = (
            [array, (np.diff(at), at[:-1]), row] for array, at in ((rows, bounds), (into, into_bounds))
        )
        return [self.raw.Ialltoallv(sent, received)]

    def asked(self, bounds: Array, wanted: Array) -> list[Array]:
        """For each rank, which of this rank's rows it wants, where rank r owns those from `bounds[r]` on and
        this one wants the sorted rows `wanted`."""
        parts = np.split(wanted.astype(np.int64), np.searchsorted(wanted, bounds[1:-1]))
        return self.alltoall([part - first for part, first in zip(parts, bounds, strict=False)])

    def split(self, color: int, key: int | None = None) -> Comm:
        """The ranks that give the same colour, ordered by key or else by rank. Call `free` when done."""
        if self.raw is None:
            return Comm()
        self.barrier()
        return Comm(self.raw.Split(color, self.rank if key is None else key))

    def node(self) -> Comm:
        """The ranks that share this rank's memory. Call `free` when done."""
        if self.raw is None:
            return Comm()
        from mpi4py import MPI

        self.barrier()
        return Comm(self.raw.Split_type(MPI.COMM_TYPE_SHARED, self.rank))

    def free(self) -> None:
        if self.raw is not None:
            self.raw.Free()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Around steps that do not communicate: if any rank raises, all raise the lowest one's error."""
        failure: Exception | None = None
        try:
            yield
        except Exception as error:
            failure = error
        first = self.min(self.size if failure is None else self.rank)
        if first < self.size:
            shared = self.broadcast(_portable(failure), first)
            raise failure if failure is not None and self.rank == first else shared

    def _count(self, size: int) -> None:
        self.messages += 1
        self.bytes_sent += int(size)


def _portable(error: Exception | None) -> Exception | None:
    """The error itself if it survives pickling, or else one with the same words."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def as_comm(comm: Any) -> Comm:
    """A `Comm` from a `Comm`, an mpi4py communicator, or None for one rank alone."""
    return comm if isinstance(comm, Comm) else Comm(comm)
