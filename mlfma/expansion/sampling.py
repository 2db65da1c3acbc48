"""The plane-wave directions at which the pattern of a box is sampled."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf, log

import numpy as np
from scipy.special import roots_legendre, spherical_jn, spherical_yn

from ...core.arrays import Array
from ...mom.directions import frames
from ..settings import Settings

# Reflections in x, y and z, and the exchange of x with y, map the samples onto themselves.
SYMMETRIES = 16
# Many boxes lie just past the reach, so each must have decayed by this many nepers more than the tolerance.
DECAY_MARGIN = 1.0
# The unused samples at the end of a pattern.
PADDING = 2


@dataclass(frozen=True)
class Sampling:
    """Gauss–Legendre in cos θ times equal steps in φ, exact for harmonics to degree 2 `terms` + 1.

    A pattern is [stride, 8]: at each sample, the θ and φ components of two complex vectors. `size` is
    the side of the boxes and `overhang` how far their sources stick out, both times |k|.
    `phase` is k / |k|.
    """

    terms: int
    size: float
    overhang: float
    phase: complex = 1.0

    @classmethod
    def of_box(cls, size: float, overhang: float, settings: Settings, phase: complex = 1.0) -> Sampling:
        """For boxes whose sources stick out by `overhang`; both lengths are times k."""
        diagonal = 3**0.5 * size + overhang
        terms = ceil(diagonal + settings.accuracy.excess_terms * diagonal ** (1 / 3))
        return cls(max(terms, settings.accuracy.fewest_terms), size, overhang, phase)

    @property
    def radius(self) -> float:
        """k times the radius of a sphere that holds a box's sources."""
        return 3**0.5 / 2 * self.size + self.overhang

    def reach(self, tolerance: float) -> float:
        """The gap between boxes, in sides, across which a lossy medium leaves no field worth translating."""
        loss = -self.phase.imag * self.size
        return (DECAY_MARGIN - log(tolerance)) / loss + 2 * self.overhang / self.size if loss > 0 else inf

    @property
    def rings(self) -> int:
        """The number of samples in θ."""
        return self.terms + 1

    @property
    def spokes(self) -> int:
        """The number of samples in φ."""
        return 4 * ceil((2 * self.terms + 1) / 4)

    def __len__(self) -> int:
        return self.rings * self.spokes

    @property
    def stride(self) -> int:
        """An odd number of cache lines, so that the patterns of many boxes do not compete for the same
        sets."""
        return len(self) + PADDING

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        return roots_legendre(self.rings)

    @property
    def theta(self) -> Array:
        return np.arccos(-self._gauss[0])

    @property
    def phi(self) -> Array:
        return 2 * np.pi * (np.arange(self.spokes) + 0.5) / self.spokes

    @property
    def weights(self) -> Array:
        return np.repeat(self._gauss[1] * 2 * np.pi / self.spokes, self.spokes)

    def frames(self) -> Array:
        """[samples, 3, 3]: k̂, θ̂ and φ̂."""
        return frames(np.degrees(self.theta)[:, None], np.degrees(self.phi)[None, :]).reshape(-1, 3, 3)

    def directions(self, samples: Array | slice = slice(None)) -> Array:
        """[samples, 3]: k̂ alone."""
        ring, spoke = np.divmod(np.arange(len(self))[samples], self.spokes)
        sine, phi = np.sin(self.theta)[ring], self.phi
        return np.column_stack([sine * np.cos(phi)[spoke], sine * np.sin(phi)[spoke], -self._gauss[0][ring]])

    def images(self) -> Array:
        """[symmetry, samples]: where each sample goes when x and y are exchanged (bit 3), and then x, y
        and z are reflected (bits 0, 1 and 2)."""
        images = np.empty((SYMMETRIES, self.rings, self.spokes), np.int32)
        for symmetry in range(SYMMETRIES):
            ring, spoke = np.arange(self.rings), np.arange(self.spokes)
            for bit, mirror in ((8, self.spokes // 4), (1, self.spokes // 2), (2, 0)):
                if symmetry & bit:
                    spoke = (mirror - 1 - spoke) % self.spokes
            images[symmetry] = (ring[::-1] if symmetry & 4 else ring)[:, None] * self.spokes + spoke
        return images.reshape(SYMMETRIES, -1)

    def amplification(self) -> float:
        """By how much translation between the nearest boxes magnifies rounding in their patterns."""
        x = 2 * self.size
        return max(1.0, float(x * np.hypot(spherical_jn(self.terms, x), spherical_yn(self.terms, x))))


def gaps(offsets: Array) -> Array:
    """The distance, in sides, between the nearest points of boxes these offsets [..., 3] apart."""
    return np.linalg.norm(np.maximum(np.abs(offsets) - 1, 0), axis=-1)


def canonical(offsets: Array) -> tuple[Array, Array]:
    """Each offset [n, 3] as one with x ≥ y ≥ 0 and z ≥ 0, and the symmetry that turns that back into it."""
    sizes = np.abs(offsets)
    exchanged = sizes[:, 1] > sizes[:, 0]
    sizes[exchanged] = sizes[exchanged][:, [1, 0, 2]]
    return sizes, ((offsets < 0) @ np.array([1, 2, 4]) + 8 * exchanged).astype(np.int32)


def distinct(offsets: Array) -> tuple[Array, Array]:
    """The distinct rows of [n, 3] small integers, and which of them each row is."""
    half = int(np.abs(offsets).max(initial=0))
    codes = (offsets.astype(np.int64) + half) @ (2 * half + 1) ** np.arange(3)
    _, one_of_each, which = np.unique(codes, return_index=True, return_inverse=True)
    return offsets[one_of_each], which.astype(np.int32)
