"""Windowed translators for far pairs of the coarsest level, which need only the directions near the line
between their boxes.

"ray", the far-field approximation, keeps that one direction for boxes more than 3γ diagonals apart.
"controlled" tapers the translator's series, which gathers the translator into a beam, and cuts the beam at
the narrowest cone in which trial interactions across the two boxes still meet the tolerance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import erfc

from ...core.arrays import Array, ranges
from ...core.kernels import kernel
from ...core.threads import mapped
from ..settings import Settings
from .sampling import Sampling
from .translators import coefficients, runs_of, series_at, table_refinement, tabulated

# Cones are measured at distances, in boxes, that grow by this factor; a pair takes the next one below.
DISTANCE_STEP = 1.2
NEAREST_CONE = 2.0
# Cones are measured around one axis in general position. Around the pole, the rim follows a ring of
# samples and its errors add up, so offsets within this cosine of it have their own measurement.
OBLIQUE_AXIS, POLAR_AXIS, POLAR_COSINE = (6 / 7, 3 / 7, 2 / 7), (0.0, 0.0, 1.0), 0.9
TRIAL_PAIRS = 64
CONE_ANGLES = 96
# A cone costs more per sample than the blocked full translation, so it pays only below this share.
WIDEST_SHARE = 0.45
# The tapers tried, as (middle, width) in units of the sampling's terms.
TAPERS = ((1.0, 0.06), (1.0, 0.09), (1.0, 0.13), (1.05, 0.17), (1.1, 0.22), (1.18, 0.28))
# Ray pairs interpolate their direction from the four samples around it.
RAY_SAMPLES = 4


@kernel
def _within_cones(axes: Array, rims: Array, directions: Array, start: Array, inside: Array) -> None:
    """Count the directions in each cone into `start`, and list them too if `inside` has room."""
    total = 0
    for cone in range(len(axes)):
        for n in range(len(directions)):
            x, y, z = directions[n, 0], directions[n, 1], directions[n, 2]
            if x * axes[cone, 0] + y * axes[cone, 1] + z * axes[cone, 2] >= rims[cone]:
                if len(inside):
                    inside[total] = n
                total += 1
        start[cone + 1] = total


def _tapered(distance: complex, terms: int, taper: tuple[float, float]) -> Array:
    middle, width = taper[0] * terms + 0.5, taper[1] * terms
    series = coefficients(distance, int(min(middle + 3 * width, max(terms, abs(distance)))))
    return series * erfc((np.arange(len(series)) - middle) / width) / 2


def _spans_of_faces(sampling: Sampling) -> Array:
    """[pairs, 3]: k (r − r′) less the offset, for points on the faces of the boxes, the worst place for
    them."""
    random = np.random.default_rng(0)
    points = random.uniform(-0.5, 0.5, (2 * TRIAL_PAIRS, 3))
    points[np.arange(len(points)), random.integers(0, 3, len(points))] = random.choice(
        [-0.5, 0.5], len(points)
    )
    return (points[::2] - points[1::2]) * sampling.size


@cache
def _measured_cones(sampling: Sampling, tolerance: float, steps: int, polar: bool) -> tuple[Array, Array]:
    """For each step of distance, the cosine of the narrowest cone's half angle (−1 for none), and its
    taper."""
    axis = np.array(POLAR_AXIS if polar else OBLIQUE_AXIS)
    directions = sampling.directions()
    order = np.argsort(-directions @ axis)
    cosines, spans = directions[order] @ axis, _spans_of_faces(sampling)
    waves = np.empty((len(order), len(spans)), np.complex64 if tolerance > 5e-5 else np.complex128)
    for pair, span in enumerate(spans):
        waves[:, pair] = sampling.weights[order] * np.exp(-1j * sampling.phase * (directions[order] @ span))
    rims = np.cos(np.linspace(0, np.arccos(1 - 2 * WIDEST_SHARE), CONE_ANGLES + 1)[1:])
    ends = np.searchsorted(-cosines, -rims)
    rings = list(pairwise([0, *ends]))
    best, chosen = np.full(steps, -1.0), np.zeros(steps, int)
    for step in range(steps):
        sides = NEAREST_CONE * DISTANCE_STEP**step
        if sides > sampling.reach(tolerance) + 2:
            break
        distance = sides * sampling.size * sampling.phase
        apart = np.linalg.norm(sides * sampling.size * axis + spans, axis=1) * sampling.phase
        beams = np.array(
            [tabulated(_tapered(distance, sampling.terms, taper), 2)(cosines[: ends[-1]]) for taper in TAPERS]
        )
        sums = np.cumsum(
            [beams[:, low:high].astype(waves.dtype) @ waves[low:high] for low, high in rings], axis=0
        )
        errors = np.sqrt(np.mean(np.abs(sums * apart * np.exp(1j * apart) - 1j) ** 2, axis=2))
        # A cone counts only if all wider ones pass too, so that a lucky cancellation is not trusted.
        passing = np.logical_and.accumulate(errors[::-1] <= tolerance, axis=0).sum(axis=0)
        chosen[step] = np.argmax(passing)
        if passing.max():
            best[step] = rims[len(rims) - passing.max()]
    return best, chosen


@dataclass(frozen=True)
class WindowedTranslators:
    """Which pairs of boxes, at most `span` boxes apart, are far, and the beams that translate them."""

    sampling: Sampling
    settings: Settings
    span: float

    @property
    def _ray_distance(self) -> float:
        """3γ box diagonals, in sides. Pairs exactly that far apart are not far, whatever the rounding."""
        return 3 * self.settings.gamma * 3**0.5 * (1 + 1e-12)

    def _distance_step(self, distances: Array | float) -> Array:
        return (np.log(np.maximum(distances / NEAREST_CONE, 1)) / np.log(DISTANCE_STEP) + 1e-9).astype(int)

    @cached_property
    def _measured(self) -> dict[bool, tuple[Array, Array]]:
        return {}

    def _cones(self, polar: bool = False) -> tuple[Array, Array]:
        """They are kept with this object, so that the ranks that it is sent to need not measure them."""
        if polar not in self._measured:
            steps = int(self._distance_step(np.array(self.span))) + 2
            self._measured[polar] = _measured_cones(self.sampling, self.settings.tolerance, steps, polar)
        return self._measured[polar]

    def cones_of(self, spans: Array) -> tuple[Array, Array]:
        """For offsets [n, 3], the cosine of each cone's half angle, and its taper."""
        lengths = np.linalg.norm(spans, axis=1)
        step, polar = self._distance_step(lengths), np.abs(spans[:, 2]) > POLAR_COSINE * lengths
        if self.settings.far_field != "controlled":
            return np.full(len(spans), -1.0), np.zeros(len(spans), int)
        rims, tapers = (
            np.where(polar, around_pole[step], oblique[step])
            for oblique, around_pole in zip(self._cones(), self._cones(True), strict=True)
        )
        return rims, tapers

    def widest_angles(self, distances: Array) -> Array:
        """The half angle of the widest cone at each of these distances."""
        rims = (self.cones_of(distances[:, None] * axis)[0] for axis in np.eye(3)[1:])
        return np.arccos(np.minimum(*rims))

    def by_square_distance(self) -> tuple[Array, Array, Array]:
        """For each whole square of a distance: the distance, and whether a pair is resonant, and far."""
        distances = np.sqrt(np.arange(int(self.span**2) + 2))
        # Boxes that touch are at most √3 apart, and all others at least 2.
        wanted, far = (distances >= 2) & ~self.has_decayed(distances), self.is_far(distances)
        return distances, wanted & ~far, wanted & far

    def samples(self, distances: Array) -> Array:
        """About how many samples boxes this many sides apart exchange; all of them for a resonant pair."""
        if self.settings.far_field == "controlled":
            return len(self.sampling) * (1 - self._cones()[0][self._distance_step(distances)]) / 2
        far = (distances > self._ray_distance) & (self.settings.far_field == "ray")
        return np.where(far, RAY_SAMPLES, len(self.sampling))

    def has_decayed(self, distances: Array) -> Array:
        """Whether nothing is left between boxes whose centres are this many sides apart."""
        return distances - 3**0.5 > self.sampling.reach(self.settings.tolerance)

    def is_far(self, distances: Array) -> Array:
        return self.samples(distances) < len(self.sampling)

    def ray_error(self) -> float:
        """The relative error of the nearest ray pairs: from the wavefront's curvature, and from the
        interpolation."""
        spans = _spans_of_faces(self.sampling)
        offset = np.array([self._ray_distance * self.sampling.size, 0, 0])
        apart = np.linalg.norm(offset + spans, axis=1)
        curvature = np.mean(
            np.abs(apart / offset[0] * np.exp(1j * (apart - offset[0] - spans[:, 0])) - 1) ** 2
        )
        interpolation = (np.pi / self.sampling.rings * self.sampling.size) ** 2 / 36
        return float(np.sqrt(curvature + interpolation**2))

    def beams(self, wavenumber: float) -> Callable[[Array], tuple[Array, Array]]:
        """A function from an offset to its samples and their complex factors.

        A cone multiplies each sample by its factor. A ray sums the samples with the factors, and hands
        the sum to each again with its factor, so each factor holds the square root of jk G.
        """
        sampling, directions = self.sampling, self.sampling.directions()
        weights = sampling.weights * (wavenumber * sampling.phase) ** 2 / (4 * np.pi)
        refinement = table_refinement(sampling, self.settings.tolerance)

        def cone(offset: Array) -> tuple[Array, Array]:
            length = float(np.linalg.norm(offset))
            rim, taper = (
                table[self._distance_step(length)]
                for table in self._cones(bool(offset[2] > POLAR_COSINE * length))
            )
            cosines = directions @ offset / length
            inside = np.flatnonzero(cosines >= rim)
            series = _tapered(length * sampling.size * sampling.phase, sampling.terms, TAPERS[taper])
            return inside, weights[inside] * series_at(series, cosines[inside], refinement)

        def ray(offset: Array) -> tuple[Array, Array]:
            distance = np.linalg.norm(offset) * sampling.size * sampling.phase
            inside, shares = _four_points(sampling, offset)
            return inside, shares * np.sqrt(
                1j * (wavenumber * sampling.phase) ** 2 * np.exp(-1j * distance) / (4 * np.pi * distance)
            )

        return ray if self.settings.far_field == "ray" else cone

    def beams_in_sector(
        self, spans: Array, samples: Array, wavenumber: float, dtype: DTypeLike, threads: int
    ) -> tuple[Array, Array, Array]:
        """(start, inside, factors [entries, 2]): for each offset, those of these `samples` that lie in its
        cone, by their places among them, and their factors."""
        sampling, (rims, tapers), square = self.sampling, self.cones_of(spans), (spans**2).sum(axis=1)
        directions, axes = sampling.directions(samples), spans / np.sqrt(square)[:, None]
        weights = sampling.weights[samples] * (wavenumber * sampling.phase) ** 2 / (4 * np.pi)
        start = np.zeros(len(spans) + 1, np.int64)
        _within_cones(axes, rims, directions, start, np.empty(0, np.uint32))
        inside, counts = np.empty(start[-1], np.uint32), np.diff(start)
        _within_cones(axes, rims, directions, start, inside)
        factors = np.empty(len(inside), np.result_type(dtype, np.complex64))
        refinement = table_refinement(sampling, self.settings.tolerance)

        def fill(alike: Array) -> None:
            entries, distance = ranges(start[alike], counts[alike]), square[alike[0]] ** 0.5 * sampling.size
            series = _tapered(distance * sampling.phase, sampling.terms, TAPERS[tapers[alike[0]]])
            cosines = (directions[inside[entries]] * np.repeat(axes[alike], counts[alike], axis=0)).sum(
                axis=1
            )
            factors[entries] = weights[inside[entries]] * series_at(series, cosines, refinement)

        mapped(fill, runs_of(square.astype(np.int64) * len(TAPERS) + tapers), threads)
        return start, inside, factors.view(dtype)


def _four_points(sampling: Sampling, offset: Array) -> tuple[Array, Array]:
    """The samples around a direction with z ≥ 0, and their bilinear weights."""
    theta, phi = np.arctan2(np.hypot(offset[0], offset[1]), offset[2]), np.arctan2(offset[1], offset[0])
    # Before the first ring comes that same ring across the pole, where the components change sign.
    nodes = np.r_[-sampling.theta[0], sampling.theta]
    below = np.searchsorted(nodes, theta, side="right") - 1
    down = (theta - nodes[below]) / (nodes[below + 1] - nodes[below])
    spoke, around = divmod(phi / (2 * np.pi) * sampling.spokes - 0.5, 1)
    rings, turns = np.array([max(below - 1, 0), below]), np.array([0 if below else sampling.spokes // 2, 0])
    samples = (
        rings[:, None] * sampling.spokes + (turns[:, None] + int(spoke) + np.arange(2)) % sampling.spokes
    )
    return samples.ravel(), np.outer([(1 - down) * (1 if below else -1), down], [1 - around, around]).ravel()
