"""The array type of all annotations, and helpers for ragged lists stored as offsets and items."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def offsets(counts: ArrayLike) -> Array:
    """Where each of consecutive lists of these lengths starts, followed by the total."""
    return np.concatenate(([0], np.cumsum(counts, dtype=np.int64)))


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of arange(start, start + count) over all pairs."""
    bounds = offsets(counts)
    return np.repeat(starts - bounds[:-1], counts) + np.arange(bounds[-1])


def owners(bounds: Array, numbers: Array) -> Array:
    """The run in which each number lies."""
    return np.searchsorted(bounds, numbers, "right") - 1


def even_bounds(count: int, parts: int) -> Array:
    """Bounds that cut `count` items into `parts` runs whose lengths differ by one at most."""
    return np.arange(parts + 1, dtype=np.int64) * count // parts
