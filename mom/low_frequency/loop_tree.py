"""A sparse change of basis that turns as many functions as can be into loops, which carry no charge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, offsets
from ...core.kernels import kernel
from ..charges import ROUNDING, Charges

Entries = Callable[[Array, Array], Array]


@kernel
def _cycles(ends: Array, start: Array) -> tuple[Array, Array]:
    """Join the elements `ends` [links, 2] link by link. A link between two that are already connected
    closes a loop, with the shortest way back over the links before it.

    Returns each link's number of further links, and those as ±(link + 1), by the direction of the flow.
    `start` leaves room for each element's links.
    """
    elements = len(start) - 1
    listed, links = start[:-1].copy(), np.empty(start[-1], np.int64)
    root, seen = np.arange(elements), np.full(elements, -1, np.int64)
    queue, came_by = np.empty(elements, np.int64), np.empty(elements, np.int64)
    counts, found, total = np.zeros(len(ends), np.int64), np.empty(elements, np.int64), 0
    for link in range(len(ends)):
        tail, head = ends[link, 0], ends[link, 1]
        one, other = tail, head
        while root[one] != one:
            root[one] = root[root[one]]
            one = root[one]
        while root[other] != other:
            root[other] = root[root[other]]
            other = root[other]
        root[max(one, other)] = min(one, other)
        if one == other:
            queue[0], seen[head], taken, queued = head, link, 0, 1
            while seen[tail] != link:
                here = queue[taken]
                taken += 1
                for at in range(start[here], listed[here]):
                    there = ends[links[at], 0] + ends[links[at], 1] - here
                    if seen[there] != link:
                        seen[there], came_by[there], queue[queued] = link, links[at], there
                        queued += 1
            if total + elements > len(found):
                found = np.concatenate((found, found))
            here = tail
            while here != head:
                step = came_by[here]
                found[total] = step + 1 if ends[step, 1] == here else -step - 1
                here = ends[step, 0] + ends[step, 1] - here
                total += 1
                counts[link] += 1
        for end in (tail, head):
            links[listed[end]] = link
            listed[end] += 1
    return counts, found[:total]


def _without_net_charge(charges: Charges) -> tuple[csc_array, Array]:
    """(change, tree): functions that join two elements become loops, but for those of a spanning `tree`."""
    count, (links, ends, flux) = len(charges.inductances), charges.links()
    counts, signed = _cycles(ends, offsets(np.bincount(ends.ravel(), minlength=charges.elements)))
    closing, passed = np.repeat(np.arange(len(links)), counts), abs(signed) - 1
    weights = np.sign(signed) * flux[closing] / flux[passed]
    change = eye_array(count) + csc_array((weights, (links[passed], links[closing])), (count, count))
    return csc_array(change), links[counts == 0]


def _without_modes(modes: csr_array, bubbles: Array) -> csc_array:
    """Every function but the `bubbles` takes on as much of those as cancels its higher charges."""
    count = modes.shape[1]
    square = modes[:, bubbles]
    # The square matrix is made of small blocks, and those of one size are inverted together.
    labels = connected_components(square, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    inverse = csr_array(square.shape)
    for size in np.unique(sizes):
        members = order[offsets(sizes)[:-1][sizes == size, None] + np.arange(size)]
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks = np.linalg.inv(square[rows, columns].reshape(-1, size, size))
        blocks[abs(blocks) < ROUNDING**1.5 * abs(blocks).max(axis=(1, 2), keepdims=True)] = 0
        inverse += csr_array((blocks.ravel(), (rows, columns)), square.shape)
    others = np.ones(count)
    others[bubbles] = 0
    placed = csc_array(eye_array(count))[:, bubbles]
    return csc_array(eye_array(count) - placed @ (inverse @ modes @ diags_array(others)))


@dataclass(frozen=True)
class Loops:
    """New function n is column n of `change` in terms of the old ones. It is a loop through old function n
    where `is_loop`, and that function alone elsewhere. Loops round holes and handles, and across
    junctions, are among them. They are short if nearby functions have nearby numbers.

    The new functions are scaled so that the diagonal of the EFIE matrix is near one.
    """

    change: csc_array
    is_loop: Array

    @classmethod
    def of(cls, charges: Charges, wavenumber: float) -> Loops:
        divergence = charges.divergence
        change, tree = _without_net_charge(charges)
        is_loop = np.ones(divergence.shape[1], bool)
        is_loop[tree] = is_loop[charges.bubbles] = False
        if len(charges.bubbles):
            change = _without_modes(divergence[charges.elements :], charges.bubbles) @ change
            change = change @ diags_array(1.0 * is_loop) + diags_array(1.0 * ~is_loop)
        diagonal = wavenumber * (charges.inductances @ change.power(2))
        diagonal += ~is_loop * (charges.potentials @ divergence.power(2)) / wavenumber
        return cls(csc_array(change @ diags_array(diagonal**-0.5)), is_loop)

    def entries(self, whole: Entries, vector: Entries, rows: Array, columns: Array) -> Array:
        """A tile of the new matrix, from tiles of the old one and of its `vector` potential alone. That
        is all that a loop sees or is seen by."""
        (left, used_rows), (right, used_columns) = self.part(rows), self.part(columns)
        tile = left.T @ vector(used_rows, used_columns) @ right
        down, across = np.flatnonzero(~self.is_loop[rows]), np.flatnonzero(~self.is_loop[columns])
        if len(down) and len(across):
            scale = np.outer(left.data[left.indptr[down]], right.data[right.indptr[across]])
            tile[np.ix_(down, across)] = scale * whole(rows[down], columns[across])
        return tile

    def part(self, functions: Array) -> tuple[csc_array, Array]:
        """These columns of `change` without their empty rows, and which rows are left."""
        columns = self.change[:, functions]
        used, places = np.unique(columns.indices, return_inverse=True)
        return csc_array((columns.data, places, columns.indptr), (len(used), len(functions))), used
