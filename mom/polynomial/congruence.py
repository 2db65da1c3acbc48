"""A store of the blocks of close pairs of patches, so that congruent pairs are integrated once.

A pair is known by the shapes of its patches, each in a frame of its own, and by the one frame as seen from
the other. So the pairs of plates, arrays and bodies of revolution repeat, wherever they lie and however
they are turned. A pair that a later tile needs again is found too.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline
from ...core.simd import LANES, Lanes, aligned, load, store
from ...core.simd_math import dot, minus, row

# Patches are alike if they agree to about this share of their width. It is not a round number, so that no
# regular mesh lies right on a step.
SAME = 0.7391e-10
# A store has at most so many bytes, and so many real numbers for each function.
MOST_BYTES, FUNCTION_REALS = 2**27, 4096
# A key is looked for in so many slots.
PROBES = 4
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], np.uint64)


class Poses(NamedTuple):
    """Patches with one number in `shape` are congruent, and take the same rules. Each has a frame [4, 3] of
    an origin and three axes, and a `step` to which lengths are rounded."""

    shape: Array
    frames: Array
    step: Array

    @classmethod
    def of(cls, coefficients: Array, widths: Array, rules: Array) -> "Poses":
        """`rules` [patches, n] are whole numbers that must agree too."""
        along_u, normal = coefficients[:, 1, 0], np.cross(coefficients[:, 1, 0], coefficients[:, 0, 1])
        axes = np.stack([along_u, np.cross(normal, along_u), normal], axis=1)
        lengths = np.linalg.norm(axes, axis=2, keepdims=True)
        axes = np.where(lengths.all(axis=1, keepdims=True), axes / np.maximum(lengths, 1e-300), np.eye(3))
        power = np.floor(np.log2(widths * SAME))
        step = SAME * 2.0**power / 2.0 ** np.floor(np.log2(SAME))
        local = coefficients.reshape(len(axes), -1, 3)[:, 1:] @ axes.transpose(0, 2, 1)
        keys = np.column_stack([np.rint(local.reshape(len(axes), -1) / step[:, None]), power, rules])
        rows = np.ascontiguousarray(keys, np.int64).view(f"V{8 * keys.shape[1]}")
        shape = np.unique(rows, return_inverse=True)[1].ravel()
        return cls(shape, np.concatenate([coefficients[:, 0, :1], axes], axis=1), step)


class Store(NamedTuple):
    """Blocks in a ring of `values`, of which `written[0]` have been used so far. The newest overwrite the
    oldest. A slot has the two halves of a key, and what had been written before its block."""

    values: Array
    keys: Array
    places: Array
    written: Array

    @classmethod
    def empty(cls, functions: int, largest: int, dtype: np.dtype) -> "Store":
        """For a basis of so many functions, whose `largest` block has so many real numbers."""
        size = max(store_bytes(functions, dtype.itemsize) // dtype.itemsize, largest) // LANES * LANES
        slots = 2 ** (size // 128).bit_length() + PROBES
        return cls(
            aligned(size, dtype), np.zeros((slots, 2), np.uint64), np.zeros(slots, int), np.zeros(1, int)
        )


def store_bytes(functions: float, itemsize: int) -> int:
    return int(min(MOST_BYTES, FUNCTION_REALS * functions * itemsize))


@inline
def _mixed(key: Lanes, number: float) -> Lanes:
    word = np.uint64(np.int64(np.rint(number)))
    one, other = (key[0] ^ word) * _MIXERS[0], (key[1] + word) * _MIXERS[1]
    return one ^ (one >> np.uint64(31)), other ^ (other >> np.uint64(29))


@inline
def key_of(poses: Poses, spheres: Array, test: int, source: int, flags: int) -> Lanes:
    """128 bits for the pair and these `flags`."""
    here, there, step = poses.frames[test], poses.frames[source], min(poses.step[test], poses.step[source])
    key = _mixed(_mixed((_MIXERS[1], _MIXERS[0]), poses.shape[test]), poses.shape[source])
    offset, radius = minus(row(there, 0), row(here, 0)), spheres[source, 3]
    for axis in range(1, 4):
        key = _mixed(key, dot(offset, row(here, axis)) / step)
        for other in range(1, 3):
            key = _mixed(key, radius * dot(row(there, other), row(here, axis)) / step)
    return _mixed(key, 2 * flags + (test == source))


@inline
def _first_slot(kept: Store, key: Lanes) -> Lanes:
    return np.int64(key[0] >> np.uint64(1)) & (len(kept.places) - PROBES - 1)


@inline
def find(kept: Store, key: Lanes) -> int:
    """Where the block begins among the values, or −1."""
    first, size = _first_slot(kept, key), len(kept.values)
    for slot in range(first, first + PROBES):
        if (kept.keys[slot, 0], kept.keys[slot, 1]) == key and kept.written[0] - kept.places[slot] <= size:
            return kept.places[slot] % size
    return -1


@inline
def keep(kept: Store, key: Lanes, block: Array, count: int) -> None:
    """Put the first `count` numbers of the block in the oldest of the key's slots."""
    first, size = _first_slot(kept, key), len(kept.values)
    slot = first
    for other in range(first + 1, first + PROBES):
        slot = other if kept.places[other] < kept.places[slot] else slot
    place = kept.written[0]
    if place % size + count > size:
        place += size - place % size
    kept.keys[slot, 0], kept.keys[slot, 1] = key
    kept.places[slot], kept.written[0] = place, place + count
    for at in range(0, count, LANES):
        store(kept.values, place % size + at, load(block, at))
