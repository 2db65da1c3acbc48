"""The electric and magnetic field of the currents on one patch, at any points."""

import numpy as np

from ...core.arrays import Array
from ..plane_waves import TABLE_ENTRIES, phasors
from ..quadrature import gauss_table
from .rules import MIDDLE_GAP, Rule
from .shape_functions import Kind, evaluate
from .singular import MOST_POINTS, locate_points, nearest_point, polar_rule

# The gradient of the kernel is more singular than the tested kernels that the polar rule is sized for.
EXTRA_DIGITS = 2.0


def _summed(
    points: Array, kind: Kind, shape: Array, uv: Array, weights: Array, currents: Array, k: complex
) -> Array:
    """E = −jk ∫ J G − (j/k) ∫ (∇′ · J) ∇G and ηH = ∫ ∇G × J, by one rule."""
    frames = locate_points(shape[None], np.zeros(len(uv), np.int64), np.ascontiguousarray(uv))
    u, v, charge = (evaluate(kind, uv) * weights).transpose(1, 2, 0) @ currents
    current = [frames[:, 1, axis, None] * u + frames[:, 2, axis, None] * v for axis in range(3)]
    span = points.T[:, :, None] - frames[:, 0].T[:, None, :]
    distance = np.sqrt(np.sum(span**2, axis=0))
    green = phasors(distance * (-k.real / (2 * np.pi))) * (np.exp(k.imag * distance) / (4 * np.pi * distance))
    gradient = span * (green * (-1 - 1j * k * distance) / distance**2)
    electric = [-1j * k * (green @ current[a]) - 1j / k * (gradient[a] @ charge) for a in range(3)]
    magnetic = [gradient[a - 2] @ current[a - 1] - gradient[a - 1] @ current[a - 2] for a in range(3)]
    return np.transpose(electric + magnetic)


def fields_at(
    points: Array, rule: Rule, shape: Array, sphere: Array, effort: Array, currents: Array, k: complex
) -> Array:
    """[columns, points, 6] for the coefficients `currents` [the patch's functions, columns]."""
    out = np.zeros((currents.shape[1], len(points), 6), complex)
    gap, regular = np.linalg.norm(points - sphere[:3], axis=1) - sphere[3], np.isinf(effort[3])
    close = gap < (MIDDLE_GAP * sphere[3] if regular else effort[2])
    apart, kind = np.flatnonzero(~close & regular), rule.kind
    for chosen in np.array_split(apart, 1 + 8 * len(apart) * len(rule.points[0]) // TABLE_ENTRIES):
        out[:, chosen] = _summed(points[chosen], kind, shape, *rule.points, currents, k)
    polar, digits, reach = np.empty(3 * MOST_POINTS), effort[1] + EXTRA_DIGITS, effort[3]
    for index in np.flatnonzero(close):
        point = tuple(points[index].astype(float))
        apex = nearest_point(shape, kind.triangle, point)
        count = polar_rule(shape, kind.triangle, point, apex, effort[0], digits, gauss_table(), polar, reach)
        nodes = polar.reshape(3, -1)[:, :count]
        out[:, index] = _summed(points[index, None], kind, shape, nodes[:2].T, nodes[2], currents, k)[:, 0]
    return out
