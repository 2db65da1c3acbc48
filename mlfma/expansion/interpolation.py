"""Interpolation of patterns from one sampling to a finer one, along θ and then along φ.

A pattern is nearly band-limited on every circle, so each stencil is the least-squares best for that
spectrum, and is made just wide enough. That takes about half the points of a Lagrange stencil.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import jv

from ...core.arrays import Array, offsets
from ...core.kernels import inline
from ...core.simd import LANES, load, load_one, splat, store
from .sampling import Sampling


def _spectrum(radius: float) -> Array:
    """The share of each harmonic 0, 1, ... in the patterns of sources within kr = radius."""
    orders = np.arange(-1, int(radius + 6 * radius ** (1 / 3)) + 12)
    power = np.mean(jv(orders[:, None], radius * np.linspace(0.3, 1, 24)) ** 2, axis=1)
    # The unit vectors θ̂ and φ̂ shift each harmonic by one.
    share = power[:-2] + power[1:-1] + power[2:]
    share[1:] *= 2
    return np.sqrt(share / share.sum())


def circle_stencils(nodes: Array, targets: Array, radius: float, tolerance: float) -> tuple[Array, Array]:
    """(index, weight) [targets, width] that interpolate from angles `nodes`, sorted within one turn."""
    spectrum = _spectrum(radius)[:, None]
    orders = np.arange(len(spectrum))[:, None]
    wanted = np.concatenate([spectrum, 0 * spectrum])

    def fit(angles: Array, width: int) -> tuple[Array, Array, float]:
        after = np.searchsorted(nodes, angles % (2 * np.pi))
        index = (after[:, None] + np.arange(width) - width // 2) % len(nodes)
        phase = orders * (nodes[index] - angles[:, None])[:, None, :]
        harmonics = np.concatenate([spectrum * np.cos(phase), spectrum * np.sin(phase)], axis=1)
        weight = np.linalg.pinv(harmonics, rcond=1e-15) @ wanted
        return (
            index,
            weight[..., 0],
            float(np.sqrt(np.mean(np.sum((harmonics @ weight - wanted) ** 2, axis=1)))),
        )

    trials = (nodes[:-1] + np.diff(nodes) / 2)[:: max(1, len(nodes) // 7)]
    width = next((w for w in range(2, len(nodes), 2) if fit(trials, w)[2] <= tolerance), len(nodes))
    parts = [fit(targets[at : at + 256], width) for at in range(0, len(targets), 256)]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def meridian_stencils(sampling: Sampling, theta: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """(ring, beyond, weight) that interpolate along a meridian. Where `beyond` is set, the sample lies past
    the pole, half a turn away in φ; θ̂ and φ̂ are reversed there, and the weight carries that sign."""
    nodes = np.concatenate([sampling.theta, 2 * np.pi - sampling.theta[::-1]])
    index, weight = circle_stencils(nodes, theta, sampling.radius, tolerance)
    beyond = index >= sampling.rings
    return np.where(beyond, len(nodes) - 1 - index, index), beyond, np.where(beyond, -weight, weight)


class Stencil(NamedTuple):
    """A sparse matrix applied to `count` interleaved vectors of samples, all places counted in floats:

    out[target[i] + c · target_step] = Σ weight[e] · in[source[e] + c · source_step], over row i's entries e
    """

    start: Array
    source: Array
    weight: Array
    target: Array
    repeats: int
    source_step: int
    target_step: int


def _both_ways(
    target: Array, source: Array, weight: Array, repeats: int, steps: tuple[int, int], dtype: DTypeLike
) -> tuple[Stencil, Stencil]:
    """The stencil with these [rows, width] entries, and its transpose."""
    target = np.broadcast_to(target[:, None], source.shape)

    def stencil(rows: Array, columns: Array, source_step: int, target_step: int) -> Stencil:
        order = np.argsort(rows.ravel(), kind="stable")
        places, counts = np.unique(rows, return_counts=True)
        entries = (LANES * columns.ravel()[order], weight.ravel()[order].astype(dtype))
        return Stencil(
            offsets(counts), *entries, LANES * places, repeats, LANES * source_step, LANES * target_step
        )

    return stencil(target, source, *steps), stencil(source, target, *steps[::-1])


class Interpolation(NamedTuple):
    """The passes up (θ, φ) and down (φ, θ), and the shifts [octant, samples, 2] from a child's centre to
    its parent's. The way back is the shift of the opposite octant."""

    up: tuple[Stencil, Stencil]
    down: tuple[Stencil, Stencil]
    shifts: Array

    @classmethod
    def between(cls, child: Sampling, parent: Sampling, tolerance: float, dtype: DTypeLike) -> Interpolation:
        ring, beyond, weight = meridian_stencils(child, parent.theta, tolerance)
        half = child.spokes // 2
        target = np.arange(parent.rings) * child.spokes
        source = [ring * child.spokes + half * side for side in (beyond, ~beyond)]
        polar = _both_ways(
            np.r_[target, target + half], np.vstack(source), np.vstack([weight] * 2), half, (1, 1), dtype
        )
        spoke, weight = circle_stencils(child.phi, parent.phi, child.radius, tolerance)
        azimuthal = _both_ways(
            np.arange(parent.spokes), spoke, weight, parent.rings, (child.spokes, parent.spokes), dtype
        )
        corners = ((np.arange(8)[:, None] >> np.arange(3) & 1) - 0.5) * child.size
        directions, shifts = parent.directions(), np.empty((8, len(parent), 2), dtype)
        for shift, corner in zip(shifts, corners, strict=True):
            shift[:] = np.exp(1j * child.phase * (directions @ corner))[:, None].view(np.float64)
        return cls((polar[0], azimuthal[0]), (azimuthal[1], polar[1]), shifts)


@inline
def resample(stencil: Stencil, data: Array, base: int, out: Array) -> None:
    """Apply a stencil to the floats of `data` from `base` on, four of its interleaved vectors at a time."""
    start, source, weight, target, repeats, source_step, target_step = stencil
    for next_four in range(0, repeats, 4):
        # The last four may overlap those before, which is harmless since results are only stored.
        first = min(next_four, repeats - 4)
        origin = base + first * source_step
        for i in range(len(target)):
            a = b = c = d = splat(0.0, out)
            for entry in range(start[i], start[i + 1]):
                w, at = load_one(weight, entry), origin + source[np.uint64(entry)]
                a += w * load(data, at)
                b += w * load(data, at + source_step)
                c += w * load(data, at + 2 * source_step)
                d += w * load(data, at + 3 * source_step)
            at = target[i] + first * target_step
            store(out, at, a)
            store(out, at + target_step, b)
            store(out, at + 2 * target_step, c)
            store(out, at + 3 * target_step, d)
