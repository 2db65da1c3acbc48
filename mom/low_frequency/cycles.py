"""Short combinations of functions that leave no net charge on any element.

Most functions link two elements, and form a graph. Those at a junction of regions or at a wire's foot charge
more, and are combined among themselves until the graph can carry off what they leave.
"""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array

from ...core.arrays import Array, offsets
from ...core.kernels import kernel
from ...mesh.geometry.topology import components
from ..charges import ROUNDING

# A sparse vector.
Terms = dict[int, float]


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


def without_net_charge(net: csc_array, places: Array, turns: Array) -> tuple[csc_array, Array]:
    """(change, tree) for the `net` charges [elements, functions] of functions at these `places`. Those with a
    charge become loops, but for the ones of a spanning `tree`. They are joined in the order of their
    `turns`."""
    (elements, count), sizes = net.shape, np.diff(net.indptr)
    links = np.flatnonzero(sizes == 2)
    links = links[np.argsort(turns[links], kind="stable")]
    pairs = net.indptr[links, None] + np.arange(2)
    balanced = abs(net.data[pairs].sum(axis=1)) < ROUNDING * abs(net.data[pairs[:, 0]])
    links, pairs = links[balanced], pairs[balanced]
    ends, flux = net.indices[pairs].astype(np.int64), net.data[pairs[:, 0]]
    counts, signed = _cycles(ends, offsets(np.bincount(ends.ravel(), minlength=elements)))
    closing, passed = np.repeat(np.arange(len(links)), counts), abs(signed) - 1
    weights = np.sign(signed) * flux[closing] / flux[passed]
    change = eye_array(count) + csc_array((weights, (links[passed], links[closing])), (count, count))
    tree, forks = links[counts == 0], np.setdiff1d(np.flatnonzero(sizes), links)
    if len(forks):
        graph, loops = _Graph(elements, links, ends, flux), _fork_loops(net, forks, ends, places)
        entries = [
            (weight, one, fork) for fork, terms in loops.items() for one, weight in graph.closed(net, terms)
        ]
        weights, rows, columns = np.array([one for one in entries if one[1] != one[2]]).reshape(-1, 3).T
        change += csc_array((weights, (rows.astype(int), columns.astype(int))), (count, count))
        tree = np.r_[tree, np.setdiff1d(forks, list(loops))]
    return csc_array(change), tree


def _column(matrix: csc_array, column: int) -> Terms:
    span = slice(*matrix.indptr[column : column + 2])
    return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))


def _added(one: Terms, factor: float, other: Terms) -> Terms:
    """Without what cancels."""
    summed = {key: one.get(key, 0) + factor * other.get(key, 0) for key in one | other}
    return {key: value for key, value in summed.items() if abs(value) > ROUNDING * abs(one.get(key, 0))}


def _fork_loops(net: csc_array, forks: Array, ends: Array, places: Array) -> dict[int, Terms]:
    """For each fork that closes a loop, the forks of that loop. They leave no charge in any connected part of
    the graph. Where an earlier fork joins the same parts, the nearest such is all that it takes."""
    part = components(net.shape[0], *ends.T)
    parts = csr_array((np.ones(len(part)), (part, np.arange(len(part)))))
    totals, bounds = csc_array(parts @ net), abs(net).max(axis=0).toarray().ravel()
    loops, pivots = {}, dict[int, tuple[Terms, Terms]]()
    alike: dict[object, list[tuple[int, float]]] = defaultdict(list)
    for fork in forks.tolist():
        left = {
            key: value for key, value in _column(totals, fork).items() if abs(value) > ROUNDING * bounds[fork]
        }
        terms, size = {fork: 1.0}, left[min(left)] if left else 1.0
        earlier = alike[tuple((key, round(left[key] / size, 7)) for key in sorted(left))]
        if left and earlier:
            other, its = earlier[
                np.linalg.norm(places[[n for n, _ in earlier]] - places[fork], axis=1).argmin()
            ]
            left, terms[other] = {}, -size / its
        earlier.append((fork, size))
        while left and (key := max(left)) in pivots:
            factor = -left[key] / pivots[key][0][key]
            left, terms = _added(left, factor, pivots[key][0]), _added(terms, factor, pivots[key][1])
        if left:
            pivots[max(left)] = left, terms
        else:
            loops[fork] = terms
    return loops


class _Graph:
    """Link i is function `links[i]`, which puts `flux[i]` on the first of its `ends`, and takes it from the
    second."""

    def __init__(self, elements: int, links: Array, ends: Array, flux: Array) -> None:
        order = np.argsort(ends.ravel(), kind="stable")
        self._start = offsets(np.bincount(ends.ravel(), minlength=elements)).tolist()
        steps = (ends[:, ::-1].ravel(), np.repeat(links, 2), np.outer(flux, [1, -1]).ravel())
        self._steps = list(zip(*(one[order].tolist() for one in steps), strict=True))
        self._part = components(elements, *ends.T)

    def closed(self, net: csc_array, forks: Terms) -> list[tuple[int, float]]:
        """These weighted forks, and the links that carry their charges together by the shortest ways."""
        charges, found = Terms(), list(forks.items())
        for fork, weight in forks.items():
            charges = _added(charges, weight, _column(net, fork))
        while charges:
            root = min(charges)
            wanted = {one: charges.pop(one) for one in list(charges) if self._part[one] == self._part[root]}
            came_by = self._search(root, set(wanted))
            for here, charge in wanted.items():
                while here != root:
                    here, link, flux = came_by[here]
                    found.append((link, charge / flux))
        return found

    def _search(self, root: int, wanted: set[int]) -> dict[int, tuple[int, int, float]]:
        """For the elements on the way: the one before, the link, and the charge that it puts on that one."""
        came_by, queue = {root: (root, 0, 0.0)}, deque([root])
        while not wanted <= came_by.keys():
            here = queue.popleft()
            for there, link, flux in self._steps[self._start[here] : self._start[here + 1]]:
                if there not in came_by:
                    came_by[there] = here, link, flux
                    queue.append(there)
        return came_by
