"""The charges of polynomial functions, as orthogonal modes on each patch."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import qr
from scipy.sparse import coo_array, csr_array

from ...core.arrays import Array, offsets
from ...mesh.model.patches import Patches
from ..charges import ROUNDING, Charges, self_potential
from .fill import Halves
from .rules import kinds_of
from .shape_functions import Kind, evaluate, gauss_points


@cache
def _modes(kind: Kind) -> tuple[Array, Array, Array, Array, Array]:
    """(degrees [modes, 2], charges [modes, functions], bubbles [modes − 1], uv, means [modes, points]) on
    the reference patch. `means` turns values at the points `uv` into their means against each mode.

    Modes are orthogonal polynomials of unit mean square, so the first gives a function's net charge.
    """
    pairs = [(i, j) for i in range(kind.u) for j in range(kind.v - i * kind.triangle)]
    degrees = np.array(sorted(pairs, key=sum))
    uv, weights = gauss_points(kind.triangle, kind.u + 2, kind.v + 2)
    along_u, along_v = legendre.legvander(uv[:, 0], kind.u), legendre.legvander(uv[:, 1], kind.v)
    modes, upper = np.linalg.qr(
        along_u[:, degrees[:, 0]] * along_v[:, degrees[:, 1]] * weights[:, None] ** 0.5
    )
    modes *= np.sign(upper.diagonal()) * weights.sum() ** 0.5
    charges = modes.T @ (evaluate(kind, uv)[:, 2] * weights**0.5).T
    charges[abs(charges) < ROUNDING * abs(charges).max()] = 0
    # Only the lowest function of each side carries net charge, and exactly that of its unit flux density.
    charges[0] = 0
    charges[0, kind.side_start[: 4 - kind.triangle]] = 2
    first = kind.side_start[-1]
    inside = charges[1:, first:]
    bubbles = qr(inside, mode="r", pivoting=True)[1][: len(inside)] if inside.size else np.empty(0, int)
    return degrees, charges, first + bubbles, uv, modes.T * weights**0.5 / weights.sum()


def patch_charges(patches: Patches, lengths: Array, orders: Array, halves: Halves) -> Charges:
    """`lengths` and `orders` are [patches, 2], along u and v."""
    kinds, kind = kinds_of(patches.is_triangle, orders)
    count = len(kind)
    local_start = offsets(np.array([one.functions for one in kinds])[kind])
    mode_start = count + offsets(np.array([len(_modes(one)[0]) - 1 for one in kinds])[kind])
    area, dipoles = np.empty(count), np.empty((mode_start[-1], 3))
    potentials, bubbles = np.empty(mode_start[-1]), np.empty(mode_start[-1] - count, np.int64)
    entries = []
    for number, one in enumerate(kinds):
        members, (degrees, charges, own_bubbles, points, means) = np.flatnonzero(kind == number), _modes(one)
        uv, weights = gauss_points(one.triangle, 2, 2)
        _, along_u, along_v = patches.select(members).evaluate(uv)
        area[members] = np.linalg.norm(np.cross(along_u, along_v), axis=2) @ weights
        higher = mode_start[members, None] + np.arange(len(own_bubbles))
        bubbles[higher - count] = local_start[members, None] + own_bubbles
        modes = np.column_stack([members, higher])
        shapes = patches.select(members)
        centered = replace(shapes, coefficients=shapes.coefficients.copy())
        centered.coefficients[:, 0, 0] = 0
        dipoles[modes] = means @ centered.evaluate(points)[0]
        dipoles[members] += shapes.coefficients[:, 0, 0]
        # A mode has about the potential of a uniform charge on one of its cells, shared among them all.
        cells = lengths[members, None] / (1 + 1.5 * degrees)
        cells *= (area[members] / lengths[members].prod(axis=1))[:, None, None] ** 0.5
        each = self_potential(cells.max(axis=2), cells.min(axis=2))
        potentials[modes] = each * cells.prod(axis=2) / area[members, None]
        mode, local = np.nonzero(charges)
        values = np.tile(charges[mode, local], len(members))
        entries.append((values, modes[:, mode].ravel(), (local_start[members, None] + local).ravel()))
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    of_locals = coo_array((values, (rows, columns)), (len(potentials), local_start[-1]))
    function, half = np.nonzero(halves.weight)
    held = local_start[halves.patch[function, half]] + halves.local[function, half]
    spread = coo_array(
        (halves.weight[function, half], (held, function)), (local_start[-1], len(halves.patch))
    )
    function_of = np.full(local_start[-1], -1)
    function_of[held] = function
    # Functions have unit norm, and vary over a patch's length divided by its order.
    cells = (lengths / orders) * (area / lengths.prod(axis=1))[:, None] ** 0.5
    each = self_potential(cells.max(axis=1), cells.min(axis=1)) * cells.prod(axis=1)
    divergence = csr_array(of_locals @ spread)
    return Charges(
        divergence,
        count,
        function_of[bubbles],
        potentials,
        each[halves.patch].mean(axis=1),
        dipoles,
        halves.patch[:, 0],
    )
