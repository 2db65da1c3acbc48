"""Scalar functions ψ on the reference square and triangle, whose curls lie among the shape functions."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import null_space, qr

from ...core.arrays import Array
from ...mesh.model.patches import SQUARE, TRIANGLE
from ..charges import ROUNDING
from .shape_functions import Kind, evaluate, gauss_points


class Streams(NamedTuple):
    """First come those that are 1 at one corner each. The rest vanish at all corners: one for each side
    function in `sides`, whose flux its curl has, and then those that vanish on all sides.

    `curls` is [streams, shape functions], and `series` [streams, u + 1, v + 1] is in P_i(u) P_j(v).
    """

    sides: Array
    curls: Array
    series: Array

    def at(self, uv: Array) -> Array:
        """[streams, points]."""
        return _values(self.series, uv)


def _values(series: Array, uv: Array) -> Array:
    return np.asarray(legendre.legval2d(uv[:, 0], uv[:, 1], series.transpose(1, 2, 0)))


@cache
def streams(kind: Kind) -> Streams:
    """The curl is (∂ψ/∂v, −∂ψ/∂u). On a square, each is the sum of two shape functions."""
    u, v = np.indices((kind.u + 1, kind.v + 1)).reshape(2, -1)
    space = np.eye(len(u))[(u + v <= kind.u) | (not kind.triangle)].reshape(-1, kind.u + 1, kind.v + 1)
    uv = gauss_points(kind.triangle, kind.u + 2, kind.v + 2)[0]
    along_u, along_v = (_values(legendre.legder(space, axis=axis), uv) for axis in (1, 2))
    functions = evaluate(kind, uv)[:, :2].reshape(kind.functions, -1)
    curls = np.linalg.lstsq(functions.T, np.hstack([along_v, -along_u]).T)[0]

    first = kind.side_start[-1]
    sides = np.setdiff1d(np.arange(first), kind.side_start)
    marks = np.vstack([_values(space, np.array(TRIANGLE if kind.triangle else SQUARE)).T, curls[sides]])
    bubbles = curls[first:] @ null_space(marks, rcond=ROUNDING)
    # The slight slope settles ties among the pivots, which rounding would settle by the processor.
    bubbles *= np.linspace(1, 0.999, len(bubbles))[:, None]
    inside = qr(bubbles.T, mode="r", pivoting=True)[1][: bubbles.shape[1]] if bubbles.size else sides[:0]
    dual = np.linalg.inv(np.vstack([marks, curls[first + np.sort(inside)]]))
    found = (curls @ dual).T
    found[abs(found) < ROUNDING * abs(found).max(axis=1, keepdims=True)] = 0
    return Streams(sides, found, np.tensordot(dual.T, space, 1))
