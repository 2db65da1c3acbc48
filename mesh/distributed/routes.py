"""Moving the rows of arrays among ranks. Whatever takes or holds a communicator here is collective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, offsets
from ...core.comm import Comm

# Keys are counted in this many bins for each rank, to find bounds that share them evenly.
BINS_PER_RANK = 256


def bounds_of(comm: Comm, count: int) -> Array:
    """[ranks + 1]: where each rank's run starts, if this one's has `count` rows."""
    counts = np.zeros(comm.size, np.int64)
    counts[comm.rank] = count
    return offsets(comm.sum(counts))


def balanced_bounds(comm: Comm, keys: Array, limit: int) -> Array:
    """[ranks + 1]: runs of the numbers under `limit` that hold about equally many of all ranks' keys."""
    bins = BINS_PER_RANK * comm.size
    width = limit // bins + 1
    before = offsets(comm.sum(np.bincount(keys // width, minlength=bins)))
    cuts = np.searchsorted(before, np.arange(comm.size) * before[-1] // comm.size)
    return np.append(np.minimum(cuts * width, limit), limit)


def owners(bounds: Array, numbers: Array) -> Array:
    """The run in which each number lies."""
    return np.searchsorted(bounds, numbers, "right") - 1


def distinct(numbers: Array) -> tuple[Array, Array]:
    """The distinct numbers in rising order, and each one's place among them."""
    kept, places = np.unique(numbers, return_inverse=True)
    return kept, places.reshape(numbers.shape)


@dataclass(frozen=True)
class Route:
    """Takes row i of any array to one rank. Rows arrive in the order of their senders, and of i."""

    comm: Comm
    order: Array
    leaving: Array
    arriving: Array

    @classmethod
    def to(cls, comm: Comm, ranks: Array) -> Route:
        counts = np.bincount(ranks, minlength=comm.size)
        # NumPy sorts short integers by radix.
        order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")
        return cls(
            comm, order, offsets(counts), offsets(np.concatenate(comm.alltoall(list(counts[:, None]))))
        )

    def send(self, rows: Array) -> Array:
        return self._exchange(rows.take(self.order, axis=0), self.leaving)

    def back(self, rows: Array) -> Array:
        """Answers, one for each row that arrived, in the order of the rows that were sent."""
        answers = self._exchange(rows, self.arriving)
        ordered = np.empty_like(answers)
        ordered[self.order] = answers
        return ordered

    def _exchange(self, rows: Array, bounds: Array) -> Array:
        return np.concatenate(self.comm.alltoall(np.split(rows, bounds[1:-1])))


@dataclass(frozen=True)
class Lookup:
    """Reads some rows of arrays that the ranks hold in runs. `asked` are the own rows that others want."""

    route: Route
    asked: Array

    @classmethod
    def of(cls, comm: Comm, bounds: Array, numbers: Array) -> Lookup:
        route = Route.to(comm, owners(bounds, numbers))
        return cls(route, route.send(numbers) - bounds[comm.rank])

    def read(self, run: Array) -> Array:
        return self.route.back(run.take(self.asked, axis=0))

    def update(self, run: Array, operation: np.ufunc, rows: Array) -> Array:
        """Combine these rows into those that they stand for, in place, as by `np.add`. Gives the run."""
        operation.at(run, self.asked, self.route.send(rows))
        return run
