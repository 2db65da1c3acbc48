"""Rules of fewer points for triangles that lie far apart, where an entry may be a little wrong."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..quadrature import conical_rule, symmetric_rule
from .fill import CLOSE_GAP


class _Errors(NamedTuple):
    """A rule changes a residual by about `wave` × (k × radius)ⁿ, and by `near` / reachⁿ. These are the
    largest that were found on spheres, sheets and an aircraft."""

    points: Array
    n: int
    wave: float
    near: float


_RULES = (_Errors(symmetric_rule(2), 3, 5e-2, 4e-3), _Errors(conical_rule(), 4, 5.4e-3, 1.7e-3))


class DistantRule(NamedTuple):
    """The `points` serve triangles up to this `radius`, whose centroids are apart by `reach` times the sum of
    their radii. No such pair is close."""

    points: Array
    reach: float = np.inf
    radius: float = 0.0

    @classmethod
    def within(cls, slack: float, wavenumber: complex, usual_radius: float) -> DistantRule:
        """The cheapest that serves triangles of the usual radius, or else the one that serves the most."""
        for points, n, wave, near in _RULES:
            radius = (slack / wave) ** (1 / n) / abs(wavenumber)
            found = cls(points, max((near / slack) ** (1 / n), 1 + CLOSE_GAP), radius)
            if radius > usual_radius:
                break
        return found


NO_RULE = DistantRule(np.empty((0, 4)))
