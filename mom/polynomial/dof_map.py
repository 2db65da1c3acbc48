"""Which polynomial functions a surface of patches carries: their orders, and how they join across edges."""

import numpy as np

from ...core.arrays import Array, offsets, ranges
from ...core.errors import InputError
from ...core.limits import HIGHEST_ORDER, HIGHEST_TRIANGLE_ORDER
from ...mesh.model.patches import Patches
from ..basis import NO_CURRENT
from .fill import Halves
from .rules import ORDERS_BEYOND, ORDERS_PER_WAVELENGTH, Extents, kinds_of
from .shape_functions import evaluate, gauss_points


def choose_orders(
    patches: Patches, extents: Extents, wavenumber: float, order: int | Array | None, extra: int | Array
) -> Array:
    """[patches, 2]: the order along u and v, as given or from the electrical size, plus `extra`. An array
    holds those that were chosen before."""
    if isinstance(order, np.ndarray):
        return order
    highest = np.where(patches.is_triangle, HIGHEST_TRIANGLE_ORDER, HIGHEST_ORDER)[:, None]
    if order is None:
        wavelengths = extents.lengths * np.maximum(wavenumber, extents.resolved)[:, None] / (2 * np.pi)
        return np.minimum(
            np.ceil(ORDERS_PER_WAVELENGTH * wavelengths + ORDERS_BEYOND).astype(int) + extra, highest
        )
    if not 1 <= order + extra <= highest.min(initial=HIGHEST_ORDER):
        raise InputError(
            f"order {order + extra} is not available: it runs from 1 to {HIGHEST_ORDER} on quadrilaterals, "
            f"and to {HIGHEST_TRIANGLE_ORDER} on triangles"
        )
    return np.full((len(patches), 2), order + extra)


def _edge_functions(patches: Patches, side_orders: Array, side_start: Array) -> tuple[Halves, Array]:
    """An edge takes the lowest order of its patches, and a junction of n of them has n − 1 sets."""
    patch, side = np.nonzero(side_orders)
    tail = patches.corners[patch, side].astype(np.int64)
    head = patches.corners[patch, (side + 1) % np.where(patches.is_triangle, 3, 4)[patch]]
    edge = np.minimum(tail, head) << 32 | np.maximum(tail, head)
    order = np.argsort(edge, kind="stable")
    heads = np.flatnonzero(np.diff(edge[order], prepend=-1))
    meeting = np.diff(np.r_[heads, len(edge)])
    first = ranges(heads, meeting - 1)
    counts = np.repeat(np.minimum.reduceat(side_orders[patch, side][order], heads), meeting - 1)
    pairs = np.repeat(np.column_stack([order[first], order[first + 1]]), counts, axis=0)
    degree = ranges(np.zeros_like(counts), counts)[:, None]
    # The flux is P_n along the edge from its lower vertex, out of the first patch and into the second.
    weight = np.where(tail[pairs] > head[pairs], (-1.0) ** degree, 1.0) * (1, -1)
    closed = patches.closed[patch[pairs]].all(axis=1) & np.repeat(
        np.repeat(meeting == 2, meeting - 1), counts
    )
    return Halves(patch[pairs], side_start[patch[pairs], side[pairs]] + degree, weight), closed


def connect(patches: Patches, orders: Array) -> tuple[Halves, Array]:
    """All functions, each of unit norm, and whether each lies on a closed shell."""
    kinds, kind = kinds_of(patches.is_triangle, orders)
    side_start = np.array([one.side_start for one in kinds])[kind]
    counts = np.array([one.functions for one in kinds])[kind]
    edges, closed = _edge_functions(patches, np.diff(side_start), side_start)
    inside = counts - side_start[:, -1]
    patch, local = np.repeat(np.arange(len(patches)), inside), ranges(side_start[:, -1], inside)
    patch, local = (
        np.vstack([edges.patch, np.column_stack([patch] * 2)]),
        np.vstack([edges.local, np.column_stack([local] * 2)]),
    )
    weight = np.vstack([edges.weight, np.tile([1.0, 0.0], (inside.sum(), 1))])
    if not len(patch):
        raise InputError(NO_CURRENT)
    halves = Halves(patch, local, weight)
    weight /= norms(patches, orders, halves)[:, None]
    return halves, np.r_[closed, np.repeat(patches.closed, inside)]


def norms(patches: Patches, orders: Array, halves: Halves) -> Array:
    """[functions]: the square root of ∫ f · f."""
    kinds, kind = kinds_of(patches.is_triangle, orders)
    counts = np.array([one.functions for one in kinds])[kind]
    start, squares = offsets(counts), np.empty(counts.sum())
    for number, one in enumerate(kinds):
        members, (uv, weights) = (
            np.flatnonzero(kind == number),
            gauss_points(one.triangle, one.u + 1, one.v + 1),
        )
        _, along_u, along_v = patches.select(members).evaluate(uv)
        weights = weights / np.linalg.norm(np.cross(along_u, along_v), axis=2)
        u, v, _ = evaluate(one, uv).transpose(1, 2, 0)
        products = ((along_u, along_u, u * u), (along_u, along_v, 2 * u * v), (along_v, along_v, v * v))
        terms = [(np.sum(a * b, axis=2) * weights) @ both for a, b, both in products]
        squares[ranges(start[members], counts[members])] = np.sum(terms, axis=0).ravel()
    return np.sqrt(np.sum(halves.weight**2 * squares[start[halves.patch] + halves.local], axis=1))
