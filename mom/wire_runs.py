"""The rows or columns of blocks, grouped by element so that each pair of elements is integrated once."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets


class Runs(NamedTuple):
    """Block b, counted from the first, has the runs from `of_block[b]`. Run r lies on `element[r]` and has
    the members from `start[r]`: each is `weight` times a `local` function, at a `place` in the block."""

    of_block: Array
    element: Array
    start: Array
    place: Array
    local: Array
    weight: Array

    @classmethod
    def of(cls, element: Array, local: Array, weight: Array, start: Array) -> "Runs":
        """From [listed functions, halves] arrays, where each block's functions begin at `start`."""
        start = start - start[0]
        entry, half = np.nonzero(weight)
        block = np.repeat(np.arange(len(start) - 1), np.diff(start))[entry]
        key = block << 32 | element[entry, half]
        order = np.argsort(key, kind="stable")
        entry, half = entry[order], half[order]
        heads = np.flatnonzero(np.diff(key[order], prepend=-1))
        return cls(
            offsets(np.bincount(block[heads], minlength=len(start) - 1)),
            element[entry[heads], half[heads]].astype(np.int64),
            np.r_[heads, len(entry)],
            (entry - start[block]).astype(np.int64),
            local[entry, half].astype(np.int64),
            weight[entry, half].astype(np.float64),
        )
