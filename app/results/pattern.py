"""Far fields: the power, the values between samples and the peak over a sphere, and the lobes of a cut.

A `sphere` is [ring, spoke, 2], as in `Antenna`. Angles are in degrees.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array

# The search for the peak starts on a grid this much finer than the samples, where no lobe is missed by more
# than 2 dB, and closes in on the highest few summits by halving its step.
OVERSAMPLING, SUMMITS_TRIED, HALVINGS = 2, 6, 10
# A rise of less than this is a ripple or rounding, and does not end the main lobe.
LEAST_RISE_DB = 0.1
HALF_POWER_DB = 10 * np.log10(2)


def _rings(count: int) -> tuple[Array, Array]:
    """cos θ in rising θ, and the weights."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    return nodes[::-1], weights[::-1]


def sphere_angles(radius: float) -> tuple[Array, Array]:
    """θ and φ in degrees that integrate the power of sources within kr = radius, to about six digits."""
    degree = math.ceil(radius + 3.5 * radius ** (1 / 3)) + 3
    rings = np.degrees(np.arccos(-np.polynomial.legendre.leggauss(degree + 1)[0]))
    return rings, np.arange(2 * degree + 2) * 180 / (degree + 1)


def integral(sphere: Array) -> float:
    """∫ |field|² dΩ."""
    squares = (np.abs(sphere).astype(float) ** 2).sum(axis=2)
    return float(2 * np.pi * _rings(len(sphere))[1] @ squares.mean(axis=1))


class Interpolant:
    """The field toward any direction, which is exact for the degrees that the samples hold.

    Order m of the Fourier series in φ is a polynomial in cos θ if m is odd, and sin θ times one if m is even.
    """

    def __init__(self, sphere: Array) -> None:
        rings, spokes, _ = sphere.shape
        self._nodes, weights = _rings(rings)
        sines = np.sqrt(1 - self._nodes**2)
        self._barycentric = (-1.0) ** np.arange(rings) * sines * np.sqrt(weights)
        self._orders = np.rint(np.fft.fftfreq(spokes) * spokes)
        self._even = self._orders % 2 == 0
        series = np.fft.fft(sphere.astype(complex).transpose(0, 2, 1), norm="forward")
        self._series = np.ascontiguousarray(series / np.where(self._even, sines[:, None, None], 1))

    def __call__(self, theta: Array, phi: Array) -> Array:
        """[theta, phi, 2]"""
        theta, phi = np.radians(theta), np.radians(phi)
        gaps = np.cos(theta)[:, None] - self._nodes
        shares = self._barycentric / np.where(gaps == 0, 1e-100, gaps)
        shares /= shares.sum(axis=1, keepdims=True)
        series = (shares @ self._series.reshape(len(self._nodes), -1).view(float)).view(complex)
        series = series.reshape(len(theta), 2, -1) * np.where(self._even, np.sin(theta)[:, None, None], 1)
        field = series.reshape(2 * len(theta), -1) @ np.exp(1j * np.outer(self._orders, phi))
        return np.asarray(field.reshape(len(theta), 2, -1).transpose(0, 2, 1))


def _strength(field: Array) -> Array:
    return np.asarray((field.real**2 + field.imag**2).sum(axis=-1))


def peak(sphere: Array) -> tuple[float, float, Array]:
    """θ and φ of the strongest radiation, and the field [2] there."""
    if not np.isfinite(sphere).all():
        return np.nan, np.nan, np.full(2, np.nan)
    field, steps = Interpolant(sphere), OVERSAMPLING * max(len(sphere), sphere.shape[1] // 2, 9)
    theta, phi = np.linspace(0, 180, steps + 1), np.arange(2 * steps) * 180 / steps
    level = np.concatenate([_strength(field(part, phi)) for part in np.array_split(theta, 1 + steps // 400)])
    padded = np.pad(level, ((1, 1), (0, 0)))
    around = (padded[:-2], padded[2:], np.roll(level, 1, axis=1), np.roll(level, -1, axis=1))
    summit = np.logical_and.reduce([level >= other for other in around])
    summit[[0, -1]] = False  # each pole is one direction, from which the search goes the way of its neighbour
    for pole, beside in ((0, 1), (-1, -2)):
        summit[pole, level[beside].argmax()] = level[pole].max() >= level[beside].max()
    rows, columns = np.nonzero(summit)
    highest = np.argsort(-level[rows, columns], kind="stable")[:SUMMITS_TRIED]
    found = [_climb(field, theta[rows[i]], phi[columns[i]], 180 / steps) for i in highest]
    top, side, value = max(found, key=lambda one: float(_strength(one[2])))
    top, side = round(top, 2), round(side, 2) % 360
    return top, side if 0 < top < 180 else 0.0, value


def _climb(field: Interpolant, theta: float, phi: float, step: float) -> tuple[float, float, Array]:
    # The middle comes first, so that the search stays where it is on a level ridge.
    offsets = np.array([0, -0.5, 0.5, -1, 1])
    for _ in range(HALVINGS):
        across = step / max(np.sin(np.radians(theta)), step / 90)  # degrees of φ shrink toward a pole
        thetas, phis = np.clip(theta + step * offsets, 0, 180), phi + across * offsets
        values = field(thetas, phis)
        i, j = divmod(int(_strength(values).argmax()), len(offsets))
        theta, phi, step = float(thetas[i]), float(phis[j]), step / 2
    return theta, phi, values[i, j]


@dataclass(frozen=True)
class Lobes:
    """The highest sample of a cut and its angle; the width of that lobe at half power; and the highest level
    outside it, in dB against the peak. The last two are None if the cut does not show them."""

    peak_db: float
    angle: float
    beamwidth: float | None
    side_lobe_db: float | None


def lobes(angles: Array, levels: Array) -> Lobes:
    """Of levels in dB. The main lobe ends at its first dips under half power. A whole turn is a ring."""
    angles, first = np.unique(angles, return_index=True)
    turn = angles < angles[0] + 360 - 1e-9
    ring = len(angles) > 2 and angles[-1] - angles[0] + np.diff(angles).max() >= 360 - 1e-9
    angles, levels = angles[turn], np.asarray(levels)[first][turn]
    top, count = int(levels.argmax()), len(levels)
    outside, widths = np.ones(count, bool), []
    for way in (1, -1):
        path = (top + way * np.arange(count if ring else count - top if way > 0 else top + 1)) % count
        down = levels[path] - levels[top]
        lowest = np.minimum.accumulate(down)
        risen = np.flatnonzero((down > lowest + LEAST_RISE_DB) & (lowest < -HALF_POWER_DB))
        outside[path[: down[: risen[0]].argmin() + 1] if len(risen) else path] = False
        for end in np.flatnonzero(down <= -HALF_POWER_DB)[:1]:
            away = way * (angles[path[[end, end - 1]]] - angles[top]) % 360
            widths.append(float(np.interp(-HALF_POWER_DB, down[[end, end - 1]], away)))
    side = float(levels[outside].max() - levels[top]) if outside.any() else None
    return Lobes(float(levels[top]), float(angles[top]), sum(widths) if len(widths) == 2 else None, side)
