"""The charges of RWG functions, which are uniform on each triangle."""

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array
from ..charges import Charges, self_potential


def triangle_charges(corners: Array, sides: Array, lengths: Array, second: Array) -> Charges:
    """From `corners` [triangles, 3, 3], and each function's two `sides`, the length of its edge, and the sign
    of its `second` half."""
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    area = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    potentials = self_potential(0.75 * longest, area / (0.75 * longest))
    # The mean of |r − corner|² over the triangle, for each corner.
    arms = np.sum((corners - corners.mean(axis=1, keepdims=True)) ** 2, axis=2)
    arms += arms.mean(axis=1, keepdims=True) / 4
    triangle = sides // 3
    inductances = lengths**2 / 4 * (arms.ravel()[sides] * potentials[triangle]).sum(axis=1)
    where = (triangle.ravel(), np.repeat(np.arange(len(sides)), 2))
    divergence = csr_array((np.c_[lengths, lengths * second].ravel(), where), (len(corners), len(sides)))
    return Charges(
        divergence,
        len(corners),
        np.empty(0, np.int64),
        potentials,
        inductances,
        corners.mean(axis=1),
        triangle[:, 0],
    )
