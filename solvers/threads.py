"""Work on tall blocks in slices of rows, on the same threads as the kernels.

BLAS's own threads spin for a while after each call, and would take the cores from the product that follows.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ..core.arrays import Array
from ..core.resources import blas_threads
from ..core.threads import over_ranges

# A slice of this many entries stays in the cache through the several steps of its work.
SLICE_ENTRIES = 2**15
# A slice has at least this many rows, so that gemm runs at full speed.
FEWEST_ROWS = 2048

_threads: ContextVar[int] = ContextVar("threads", default=1)


@contextmanager
def sliced_threads(count: int) -> Iterator[None]:
    """Within it BLAS has one thread, and the solvers run `count` slices at a time."""
    token = _threads.set(count)
    try:
        with blas_threads(1):
            yield
    finally:
        _threads.reset(token)


def _over_slices(work: Callable[[int, list[slice]], object], length: int, step: int) -> None:
    slices, errors = [slice(at, at + step) for at in range(0, length, step)], np.geterr()

    def run(first: int, last: int) -> None:
        with np.errstate(**errors):
            work(first, slices[first:last])

    over_ranges(run, 0, len(slices), _threads.get())


def _step(width: int) -> int:
    return max(SLICE_ENTRIES // max(width, 1), FEWEST_ROWS)


def in_slices(work: Callable[[slice], object], length: int, width: int, step: int | None = None) -> None:
    """Call work(rows) on slices that cover a block [length, width]."""

    def run(_: int, slices: list[slice]) -> None:
        for rows in slices:
            work(rows)

    _over_slices(run, length, step or _step(width))


def summed(term: Callable[[slice], Array], shape: tuple[int, ...], zero: Array) -> Array:
    """The sum of term(rows) over those slices, in the precision of `zero` and in a fixed order."""
    length, width = shape
    sums: dict[int, Array] = {}
    _over_slices(
        lambda first, slices: sums.update({first: sum(map(term, slices), zero)}), length, _step(width)
    )
    return sum((sums[first] for first in sorted(sums)), zero)
