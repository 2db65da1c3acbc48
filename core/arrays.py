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


def stable_order(values: Array) -> Array:
    """A stable argsort of integers. Sorting them with their positions attached is much faster, even where
    their bits need two rounds."""
    shift, least, order = len(values).bit_length(), int(values.min(initial=0)), None
    for low in range(0, max((int(values.max(initial=0)) - least).bit_length(), 1), 64 - shift):
        packed = np.subtract(values if order is None else values.take(order), least, dtype=np.int64).view(
            np.uint64
        )
        packed >>= low
        packed <<= shift
        packed |= np.arange(len(values), dtype=np.uint64)
        packed.sort()
        packed &= (1 << shift) - 1
        order = packed.view(np.int64) if order is None else order.take(packed.view(np.int64))
    return np.asarray(order)


def distinct(numbers: Array) -> tuple[Array, Array]:
    """The distinct integers in rising order, and each one's place among them."""
    order = stable_order(numbers.ravel())
    ordered, places, new = (
        numbers.ravel().take(order),
        np.empty(numbers.size, np.int64),
        np.ones(numbers.size, bool),
    )
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    places[order] = np.cumsum(new) - 1
    return ordered[new], places.reshape(numbers.shape)
