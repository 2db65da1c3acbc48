"""Runs a kernel over ranges of work on this rank's threads. Kernels release the interpreter lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import TypeVar

from .arrays import even_bounds

# More ranges than threads evens out ranges of unequal cost.
RANGES_PER_THREAD = 8

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="wavetree")


def over_ranges(work: Callable[[int, int], object], first: int, last: int, threads: int) -> None:
    """Call work(start, stop) on disjoint ranges that cover first to last."""
    if threads == 1 or last - first < 2:
        work(int(first), int(last))
        return
    bounds = first + even_bounds(last - first, min(last - first, RANGES_PER_THREAD * threads))
    for task in [_pool(threads).submit(work, int(start), int(stop)) for start, stop in pairwise(bounds)]:
        task.result()


def mapped(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> list[Outcome]:
    """work(item) for each item, in order. NumPy releases the interpreter lock on arrays of some size."""
    return list(map(work, items) if threads == 1 else _pool(threads).map(work, items))
