"""Items on any ranks that belong together: by a key that they share, or by links between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, distinct
from ...core.comm import Comm
from ..geometry.topology import components
from .routes import Route

# Labels pass so many times from rank to rank, before the nodes that have the same one are made one node.
HOPS = 4
_ODD = np.uint64(0x9E3779B97F4A7C15)


def scrambled(keys: Array) -> Array:
    """Other int64 keys, in no order, and distinct if these are."""
    mixed = keys.view(np.uint64) * _ODD
    return np.asarray((mixed ^ (mixed >> np.uint64(32))) * _ODD).view(np.int64)


def _combined(operation: np.ufunc, values: Array, group: Array, count: int) -> Array:
    combined = np.zeros(count, values.dtype)
    if operation is not np.add:
        combined[group] = values
    operation.at(combined, group, values)
    return combined


@dataclass(frozen=True)
class Groups:
    """The items of all ranks, grouped by key. Each rank sends one value for a group, however large it is."""

    route: Route
    here: Array
    there: Array

    @classmethod
    def of(cls, comm: Comm, keys: Array) -> Groups:
        kept, here = distinct(keys)
        route = Route.by_hash(comm, scrambled(kept))
        return cls(route, here, distinct(route.send(kept))[1])

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        """For each item, the sum, the least or the greatest of the values of its group."""
        arrived = self.route.send(_combined(operation, values, self.here, len(self.route.order)))
        return self.route.back(_combined(operation, arrived, self.there, len(arrived))[self.there])[self.here]

    def count(self) -> Array:
        return self.reduce(np.add, np.ones(len(self.here), np.int64))


def lowest_linked(comm: Comm, nodes: Array, first: Array, second: Array) -> Array:
    """For each of some nodes, the lowest of all ranks' `nodes` in its connected component. Node first[i] is
    linked to second[i], and any rank may know of any link."""
    labels = _component_labels(comm, nodes, np.column_stack((first, second)))
    return Groups.of(comm, labels).reduce(np.minimum, nodes)


def _component_labels(comm: Comm, nodes: Array, links: Array) -> Array:
    """Each node takes the least label within some hops, which leaves a smaller graph. With labels in no order
    it shrinks by a steady factor, however the mesh is numbered."""
    links = links[links[:, 0] != links[:, 1]]
    if not comm.sum(len(links)):
        return nodes
    kept, places = distinct(np.append(links, nodes))
    ends, asked = places[: links.size].reshape(-1, 2), places[links.size :]
    linked_here = components(len(kept), ends[:, 0], ends[:, 1])
    shared, labels = Groups.of(comm, kept), scrambled(kept)
    for _ in range(HOPS):
        labels = shared.reduce(np.minimum, _combined(np.minimum, labels, linked_here, len(kept))[linked_here])
    nodes, links = labels[asked], labels[ends]
    del kept, places, ends, asked, linked_here, shared, labels
    return _component_labels(comm, nodes, links)
