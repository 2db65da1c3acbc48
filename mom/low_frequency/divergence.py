"""The charges of a basis: its divergence as a sparse map, and rough sizes of the two potentials."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import qr
from scipy.sparse import coo_array, csr_array

from ...core.arrays import Array, offsets
from ..basis import Basis
from ..polynomial.basis import Polynomial
from ..polynomial.rules import kinds_of
from ..polynomial.shape_functions import Kind, evaluate, gauss_points
from ..rwg.basis import RWG

# What a reference function's charges hold below this share of the largest is the rounding of its tables.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Charges:
    """The EFIE matrix is jk A + Dᵀ P D / jk, for the `divergence` D [charges, functions].

    The first `elements` charges are the net charge of each element. The rest are the higher modes of
    patches, each of which has no net charge. Mode `elements + i` lies on the same patch as interior function
    `carriers[i]`, and those functions alone can set up any modes. `potentials` [charges] and `inductances`
    [functions] estimate the diagonals of P and A within a small factor. `dipoles` [charges, 3] are ∫ r ρ of
    each unit charge, and `homes` [functions] is an element under each function.
    """

    divergence: csr_array
    elements: int
    carriers: Array
    potentials: Array
    inductances: Array
    dipoles: Array
    homes: Array

    @classmethod
    def of(cls, basis: Basis) -> Charges:
        if isinstance(basis, RWG):
            return _of_triangles(basis)
        if isinstance(basis, Polynomial):
            return _of_patches(basis)
        raise TypeError(f"charges are known for RWG and polynomial functions, not for {type(basis).__name__}")

    def links(self) -> tuple[Array, Array, Array]:
        """(functions, ends, flux): those that carry net charge, from one element to another."""
        net = self.divergence[: self.elements].tocsc()
        return np.flatnonzero(np.diff(net.indptr)), net.indices.reshape(-1, 2).astype(np.int64), net.data[::2]

    def moments(self) -> Array:
        """∫ f [functions, 3], as −∫ r ∇·f. In that form it vanishes on loops, whatever the quadrature."""
        moments = -(self.divergence[self.elements :].T @ self.dipoles[self.elements :])
        functions, ends, flux = self.links()
        moments[functions] += flux[:, None] * (self.dipoles[ends[:, 1]] - self.dipoles[ends[:, 0]])
        return moments


def _self_potential(length: Array, width: Array) -> Array:
    """The mean of 1 / 4πR over a rectangle, to 5 %."""
    return (np.log(1 + 2 * length / width) + 0.45) / (2 * np.pi * length)


def _of_triangles(basis: RWG) -> Charges:
    corners, lengths = basis.vertices[basis.triangles], basis.lengths()
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    area = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    potentials = _self_potential(0.75 * longest, area / (0.75 * longest))
    # The mean of |r − corner|² over the triangle, for each corner.
    arms = np.sum((corners - corners.mean(axis=1, keepdims=True)) ** 2, axis=2)
    arms += arms.mean(axis=1, keepdims=True) / 4
    triangle = basis.sides // 3
    inductances = lengths**2 / 4 * (arms.ravel()[basis.sides] * potentials[triangle]).sum(axis=1)
    where = (triangle.ravel(), np.repeat(np.arange(len(basis)), 2))
    divergence = csr_array((np.outer(lengths, (1, -1)).ravel(), where), (len(corners), len(basis)))
    return Charges(
        divergence,
        len(corners),
        np.empty(0, np.int64),
        potentials,
        inductances,
        corners.mean(axis=1),
        triangle[:, 0],
    )


@cache
def _modes(kind: Kind) -> tuple[Array, Array, Array, Array, Array]:
    """(degrees [modes, 2], charges [modes, functions], carriers [modes − 1], uv, means [modes, points]) on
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
    carriers = qr(inside, mode="r", pivoting=True)[1][: len(inside)] if inside.size else np.empty(0, int)
    return degrees, charges, first + carriers, uv, modes.T * weights**0.5 / weights.sum()


def _of_patches(basis: Polynomial) -> Charges:
    kinds, kind = kinds_of(basis.patches.is_triangle, basis.orders)
    count, lengths, halves = len(kind), basis.extents.lengths, basis.halves
    local_start = offsets(np.array([one.functions for one in kinds])[kind])
    mode_start = count + offsets(np.array([len(_modes(one)[0]) - 1 for one in kinds])[kind])
    area, dipoles = np.empty(count), np.empty((mode_start[-1], 3))
    potentials, carriers = np.empty(mode_start[-1]), np.empty(mode_start[-1] - count, np.int64)
    entries = []
    for number, one in enumerate(kinds):
        members, (degrees, charges, carrying, points, means) = np.flatnonzero(kind == number), _modes(one)
        uv, weights = gauss_points(one.triangle, 2, 2)
        _, along_u, along_v = basis.patches.select(members).evaluate(uv)
        area[members] = np.linalg.norm(np.cross(along_u, along_v), axis=2) @ weights
        higher = mode_start[members, None] + np.arange(len(carrying))
        carriers[higher - count] = local_start[members, None] + carrying
        modes = np.column_stack([members, higher])
        shapes = basis.patches.select(members)
        centered = replace(shapes, coefficients=shapes.coefficients.copy())
        centered.coefficients[:, 0, 0] = 0
        dipoles[modes] = means @ centered.evaluate(points)[0]
        dipoles[members] += shapes.coefficients[:, 0, 0]
        # A mode has about the potential of a uniform charge on one of its cells, shared among them all.
        cells = lengths[members, None] / (1 + 1.5 * degrees)
        cells *= (area[members] / lengths[members].prod(axis=1))[:, None, None] ** 0.5
        each = _self_potential(cells.max(axis=2), cells.min(axis=2))
        potentials[modes] = each * cells.prod(axis=2) / area[members, None]
        mode, local = np.nonzero(charges)
        values = np.tile(charges[mode, local], len(members))
        entries.append((values, modes[:, mode].ravel(), (local_start[members, None] + local).ravel()))
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    of_locals = coo_array((values, (rows, columns)), (len(potentials), local_start[-1]))
    function, half = np.nonzero(halves.weight)
    held = local_start[halves.patch[function, half]] + halves.local[function, half]
    spread = coo_array((halves.weight[function, half], (held, function)), (local_start[-1], len(basis)))
    function_of = np.full(local_start[-1], -1)
    function_of[held] = function
    # Functions have unit norm, and vary over a patch's length divided by its order.
    cells = (lengths / basis.orders) * (area / lengths.prod(axis=1))[:, None] ** 0.5
    each = _self_potential(cells.max(axis=1), cells.min(axis=1)) * cells.prod(axis=1)
    divergence = csr_array(of_locals @ spread)
    return Charges(
        divergence,
        count,
        function_of[carriers],
        potentials,
        each[halves.patch].mean(axis=1),
        dipoles,
        halves.patch[:, 0],
    )
