"""Runs a kernel over ranges of work on this rank's threads. Kernels release the interpreter lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from math import ceil
from typing import TypeVar

# Each thread takes about so many ranges. Each round is half the last, which evens out their ends.
ROUNDS = 5

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@cache
def _pool(threads: int, purpose: str = "work") -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix=f"wavetree-{purpose}")


@lru_cache(256)
def shrinking_ranges(count: int, threads: int) -> tuple[tuple[int, int], ...]:
    """(start, stop) of ranges that cover `count` items, for threads to take in turn."""
    shares = [0.5 ** min(turn, ROUNDS - 2) for turn in range(ROUNDS) for _ in range(threads)]
    total = sum(shares)
    return tuple(pairwise(sorted({0, *(ceil(done / total * count) for done in accumulate(shares))})))


def over_ranges(work: Callable[[int, int], object], first: int, last: int, threads: int) -> None:
    """Call work(start, stop) on disjoint ranges that cover first to last."""
    if threads == 1 or last - first < 2:
        work(int(first), int(last))
    else:
        spans, at = shrinking_ranges(int(last - first), threads), int(first)
        mapped(lambda span: work(at + span[0], at + span[1]), spans, threads)


def mapped(work: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> list[Outcome]:
    """work(item) for each item, in order. NumPy releases the interpreter lock on arrays of some size.

    The caller is one of the threads, and each takes the next item when it is free.
    """
    if threads == 1:
        return list(map(work, items))
    waiting = list(enumerate(items))[::-1]
    outcomes: dict[int, Outcome] = {}

    def take_turns() -> None:
        try:
            while True:
                try:
                    place, item = waiting.pop()
                except IndexError:
                    return
                outcomes[place] = work(item)
        finally:
            waiting.clear()

    helpers = [_pool(threads - 1).submit(take_turns) for _ in range(min(threads, len(waiting)) - 1)]
    try:
        take_turns()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [outcomes[place] for place in range(len(outcomes))]


def in_background(work: Callable[[], Outcome]) -> Future[Outcome]:
    """Start work, which may use the threads, and leave the caller free to move messages meanwhile."""
    return _pool(1, "background").submit(work)
