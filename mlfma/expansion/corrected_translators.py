"""Corrects the leaves' translators by a fit to the fields that they stand for.

Between the nearest leaves the addition theorem converges slowly, since functions stick out toward each other,
and cutting its series is far from the best use of the samples. A least-squares correction over trial pairs of
points, for the electric and the magnetic field at once, takes a third off the error.
"""

import numpy as np
from scipy.linalg import solve

from ...core.arrays import Array
from ...mom.plane_waves import phasors
from .sampling import SYMMETRIES, Sampling

TRIAL_PAIRS, PAIRS_AT_ONCE = 6000, 250
# Leaves with more samples than this are large enough for the series alone.
MOST_SAMPLES = 700
# Quadrature points lie about this share of the way out to a function's farthest corner.
POINT_REACH = 0.8
_AXES = [(a, b) for a in range(3) for b in range(a + 1)]


def _spans_within(sampling: Sampling) -> Array:
    """[pairs, 3]: k (r − r′) less the offset, for points of functions centred anywhere in their boxes."""
    random = np.random.default_rng(0)
    arms = random.normal(size=(2, TRIAL_PAIRS, 3))
    arms *= (
        POINT_REACH
        * sampling.overhang
        * random.uniform(size=(2, TRIAL_PAIRS, 1)) ** 0.5
        / np.linalg.norm(arms, axis=2, keepdims=True)
    )
    points = random.uniform(-0.5, 0.5, arms.shape) * sampling.size + arms
    return points[0] - points[1]


def _waves(x: Array) -> Array:
    """exp(−jx)."""
    waves = phasors(x.real / (-2 * np.pi))
    return waves * np.exp(x.imag) if np.iscomplexobj(x) else waves


def _components(unit: Array, along: Array, across: Array, curl: Array) -> list[Array]:
    """The nine numbers that describe `across` I + `along` ûû and `curl` û×, scaled to keep their norms."""
    electric = [
        (across + along * unit[..., a] ** 2) if a == b else 2**0.5 * along * unit[..., a] * unit[..., b]
        for a, b in _AXES
    ]
    return electric + [2**0.5 * curl * unit[..., axis] for axis in range(3)]


def _fields(apart: Array, phase: complex, wavenumber: float) -> list[Array]:
    """The exact `_components` between points that are these vectors [..., 3] apart, times |k|."""
    length = np.linalg.norm(apart, axis=-1)
    x = length * phase
    green, near = 1j * (wavenumber * phase) ** 2 * _waves(x) / (4 * np.pi * x), (1 + 1j * x) / x**2
    return _components(
        apart / length[..., None], green * (3 * near - 1), green * (1 - near), green * (1 - 1j / x)
    )


def corrected(table: Array, classes: Array, sampling: Sampling, wavenumber: float, rounding: float) -> Array:
    """The translators [classes, samples] of these offsets, corrected. `rounding` is the patterns'
    precision."""
    if len(sampling) > MOST_SAMPLES or not len(classes):
        return table
    directions = sampling.directions()
    one, rhs = np.ones(len(directions)), np.zeros(table.shape[::-1], complex)
    shapes, normal = _components(directions, -one, one, one), np.zeros((len(one), len(one)), complex)
    for spans in np.array_split(_spans_within(sampling), TRIAL_PAIRS // PAIRS_AT_ONCE):
        waves = _waves(spans @ directions.T * sampling.phase)
        adjoint = waves.conj().T
        exact = _fields(spans[:, None] + classes * sampling.size, sampling.phase, wavenumber)
        for shape, field in zip(shapes, exact, strict=True):
            rhs += shape[:, None] * (adjoint @ (field - waves @ (shape * table).T))
        normal += adjoint @ waves
    normal *= (1 + directions @ directions.T) ** 2
    # The damping keeps the correction from growing until rounding in the patterns would undo it.
    damping = max(rounding**2, 1e-14) * np.trace(normal).real
    correction = solve(normal + damping * np.eye(len(normal)), rhs, assume_a="her").T
    return _symmetric(table + correction, classes, sampling.images())


def _symmetric(table: Array, classes: Array, images: Array) -> Array:
    """Average over the symmetries that leave each offset as it is, which keeps the operator reciprocal."""
    total, count = np.zeros_like(table), np.zeros((len(table), 1))
    for symmetry in range(SYMMETRIES):
        turned = (classes[:, [1, 0, 2]] if symmetry & 8 else classes) * (
            1 - 2 * (symmetry >> np.arange(3) & 1)
        )
        fixed = (turned == classes).all(axis=1)
        total[fixed] += table[fixed][:, images[symmetry]]
        count[fixed] += 1
    return total / count
