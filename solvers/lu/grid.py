"""The process grid, and how the indices of a block-cyclic matrix are dealt out over it."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import isqrt
from numbers import Integral
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm, Requests, as_comm
from ...core.errors import InputError

# gemm reaches its full rate at the largest block; below the smallest, Python's overhead shows.
LARGEST_BLOCK, SMALLEST_BLOCK = 256, 32
# Each rank should hold this many blocks each way, or the last steps leave too many ranks idle.
BLOCKS_PER_RANK = 8
# Often enough to keep a pipelined transfer fed, and seldom enough to cost the gemm beside it nothing.
POLL_SECONDS = 2e-4
# Less work than this ends before a thread would have paid for itself.
SMALLEST_OVERLAP_FLOPS = 1e8


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def check_count(name: str, value: Any) -> int:
    if not _is_count(value):
        raise InputError(f"{name} must be a positive whole number, not {value!r}")
    return int(value)


def grid_shape(ranks: int, grid: Sequence[int] | None = None) -> tuple[int, int]:
    """(Pr, Pc) for so many ranks: `grid` if it is given, or else the squarest with Pc >= Pr. Raises
    `InputError` if the grid does not match the ranks."""
    rows = next(rows for rows in range(isqrt(check_count("ranks", ranks)), 0, -1) if ranks % rows == 0)
    if grid is None:
        return rows, ranks // rows
    if np.shape(grid) != (2,) or not all(map(_is_count, grid)):
        raise InputError(f"the LU grid must be two positive whole numbers [Pr, Pc], not {grid!r}")
    if grid[0] * grid[1] != ranks:
        raise InputError(
            f"the LU grid {grid[0]} × {grid[1]} needs {grid[0] * grid[1]} ranks, but the job has {ranks}; "
            f"start that many, use the grid [{rows}, {ranks // rows}], or leave the grid unset"
        )
    return int(grid[0]), int(grid[1])


def block_size(n: int, shape: tuple[int, int], block: int | None = None) -> int:
    """The given block size, or else the largest that keeps the ranks evenly loaded."""
    if block is not None:
        return min(check_count("the LU block", block), n)
    even = n // (BLOCKS_PER_RANK * max(shape)) // SMALLEST_BLOCK * SMALLEST_BLOCK
    return min(max(even, SMALLEST_BLOCK), LARGEST_BLOCK, n)


class ProcessGrid:
    """The ranks of `comm` as Pr × Pc, numbered down the columns so that a panel's messages tend to stay on
    one node. Making one is collective.

    - `shape`: (Pr, Pc), by default the squarest.
    - `row`, `column`: this rank's place.
    - `comm`: the communicator of all ranks.
    - `down`, `across`: those of the Pr ranks of this process column, and of the Pc ranks of this process row.
    """

    def __init__(self, comm: Any = None, shape: Sequence[int] | None = None) -> None:
        self.comm = as_comm(comm)
        self.shape = grid_shape(self.comm.size, shape)
        self.column, self.row = divmod(self.comm.rank, self.shape[0])
        self.down = self.comm.split(self.column) if self.shape[0] > 1 else Comm()
        self.across = self.comm.split(self.row) if self.shape[1] > 1 else Comm()

    def rank_at(self, row: Any, column: Any) -> Any:
        """The rank at this place of the grid, for numbers or arrays."""
        return column * self.shape[0] + row

    def free(self) -> None:
        """Release the communicators `down` and `across`. Collective."""
        self.down.free()
        self.across.free()
        self.down = self.across = Comm()


@dataclass(frozen=True)
class Axis:
    """n indices, dealt in blocks to the ranks of `comm` in turn."""

    n: int
    block: int
    comm: Comm

    def owner(self, index: Any) -> Any:
        return index // self.block % self.comm.size

    def before(self, index: Any) -> Any:
        """How many smaller indices are held here: for an index held here, its local place."""
        cycles, rest = divmod(index, self.block * self.comm.size)
        turn, offset = divmod(rest, self.block)
        return (cycles + (turn > self.comm.rank)) * self.block + (turn == self.comm.rank) * offset

    def span(self, start: int, stop: int) -> slice:
        """The local places of the indices from start to stop, which may reach outside the matrix."""
        first, last = (int(self.before(min(max(index, 0), self.n))) for index in (start, stop))
        return slice(first, last)

    def held(self, rank: int) -> Array:
        """The indices that a rank holds, in order."""
        starts = np.arange(rank * self.block, self.n, self.block * self.comm.size)
        indices = (starts[:, None] + np.arange(self.block)).ravel()
        return indices[indices < self.n]


def overlap(work: Callable[[], None], flops: float, requests: Requests) -> None:
    """Do work that releases the interpreter lock while transfers advance; they may outlast it.

    Most MPI libraries move a long message only while both ends are inside MPI, so this thread polls.
    """
    if Comm.test(requests) or flops < SMALLEST_OVERLAP_FLOPS:
        work()
        return
    with ThreadPoolExecutor(1) as worker:
        task = worker.submit(work)
        while not task.done() and not Comm.test(requests):
            time.sleep(POLL_SECONDS)
        task.result()
