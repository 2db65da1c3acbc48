"""Any basis on a surface that is spread over the ranks.

A function is decided by the faces at its site, which is an edge, a face or the wires. So a rank builds the
ordinary basis on a selection of the faces, and keeps the functions whose sites it has in full. Sites come in
one order on any selection, which gives each function the number that it has on the whole surface.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, even_bounds, offsets, ranges, stable_order
from ..core.comm import Comm
from ..mesh.distributed.edges import EdgePart
from ..mesh.distributed.part import SurfacePart
from ..mesh.distributed.routes import Lookup, everywhere
from ..mesh.distributed.selection import Selection, named_sides
from .basis import DETAIL_EDGES, INSIDE, ON_WIRE, SMALL_SHARE, Basis, Costs, ElementSizes, sample_of

# An edge's site is its key from the first of these on, a face's is its number, and the wires' is the second.
_EDGES, _WIRES = np.iinfo(np.int64).min, np.iinfo(np.int64).max


@dataclass(frozen=True)
class SpreadBasis:
    """Each rank has about an even share of the `total` functions: `basis` equals `whole.take(numbers)`.

    `build` makes the basis of any `Selection` that has the `common` faces, and is collective. The rank's
    functions are those at the places `own` in the basis `around`, of its `selection`. Function n has
    `labels[n]`, which are its site and its place there, and needs the faces `needed[slice(*spans[n])]`.
    All methods are collective.
    """

    surface: SurfacePart
    build: Callable[[Selection], Basis]
    common: Array
    selection: Selection
    around: Basis
    own: Array
    basis: Basis
    numbers: Array
    total: int
    labels: Array
    spans: Array
    needed: Array

    @classmethod
    def on(
        cls, surface: SurfacePart, build: Callable[[Selection], Basis], shown: bool = False
    ) -> SpreadBasis:
        """Only one that is `shown` gives the currents on patches."""
        comm, edges = surface.comm, surface.edges()
        common, faces = _common_faces(surface, edges), surface.face_numbers
        # Triangles have no functions inside them.
        faces = faces if surface.tiling else faces[:0]
        needed = np.r_[edges.sides // surface.corners.shape[1], faces]
        selection = Selection.of(surface, _used(np.r_[needed, common]), shown)
        sites = _sites(around := build(selection), selection)

        wires = int(np.searchsorted(sites, _WIRES))
        shared = wires + even_bounds(len(sites) - wires, comm.size)[comm.rank : comm.rank + 2]
        runs = np.array([_run(sites, _EDGES + edges.keys), _run(sites, faces), shared])
        counts = np.zeros((len(runs), comm.size), np.int64)
        counts[:, comm.rank] = lengths = runs[:, 1] - runs[:, 0]
        starts, own = offsets(comm.sum(counts).ravel()), ranges(runs[:, 0], lengths)
        numbers = ranges(starts[comm.rank : -1 : comm.size], lengths)

        first = np.r_[edges.start, len(edges.sides) + 1 + np.arange(len(faces)), len(needed)]
        site = np.searchsorted(np.r_[_EDGES + edges.keys, faces], sites[own])
        labels = np.column_stack([sites[own], own - np.searchsorted(sites, sites[own])])
        spans = np.column_stack([first[site], first[site + 1]])
        kept = around.take(own), numbers, int(starts[-1]), labels, spans, needed
        return cls(surface, build, common, selection, around, own, *kept)

    @property
    def comm(self) -> Comm:
        return self.surface.comm

    def sent(self, chosen: Sequence[Array]) -> tuple[Basis, Array]:
        """Send the functions `chosen[r]` to rank r. Gives all that arrive here, and their rising numbers."""

        def moved(rows: Callable[[Array], Array]) -> Array:
            return np.concatenate(self.comm.alltoall([rows(some) for some in chosen]))

        def faces_of(functions: Array) -> Array:
            first, last = self.spans.take(functions, axis=0).T
            return _used(self.needed[ranges(first, last - first)])

        selection = Selection.of(self.surface, _used(np.r_[moved(faces_of), self.common]))
        numbers = moved(self.numbers.take)
        order = stable_order(numbers)
        site, place = moved(lambda some: self.labels.take(some, axis=0)).take(order, axis=0).T
        sites = _sites(around := self.build(selection), selection)
        place += np.searchsorted(sites, site)
        if not np.array_equal(sites.take(place, mode="clip"), site):
            raise RuntimeError("two ranks found different functions on the same faces")
        return around.take(place), numbers[order]

    def element_sizes(self) -> ElementSizes:
        """A detail may be a large share of one rank's elements, or a small share of every rank's."""
        smallest, small = self.comm.min(self.around.element_sizes()).tolist()
        sampled = np.quantile(
            sample_of(self, self.basis.sizes()), min(SMALL_SHARE, DETAIL_EDGES / self.total)
        )
        return ElementSizes(smallest, min(small, float(sampled)))

    def costs(self) -> Costs:
        return Costs(
            *self.comm.sum(np.multiply(astuple(self.around.costs()), len(self.own) / self.total)).tolist()
        )

    def describe(self) -> dict[str, Any]:
        """As the whole basis would."""
        comm, entry = self.comm, self.around.describe()
        if "patches" in entry:
            lowest, highest = entry["orders"]
            entry |= {
                "patches": int(self.surface.face_bounds[-1]),
                "orders": [comm.min(lowest), comm.max(highest)],
            }
        if "magnetic_unknowns" in entry:
            entry["magnetic_unknowns"] = comm.sum(int(self.basis.roles().magnetic.sum()))
        return entry

    def currents_at(self, numbers: Array, coefficients: Array) -> Array:
        """[columns, own triangles of the surface, 3], as the whole basis gives them.

        Each rank gives the `coefficients` [rows, columns] of the functions `numbers`, in any order, and no
        two ranks give the same one.
        """
        bounds = self.surface.triangle_bounds
        shares = self.around.currents_at(self.selection.surface, self._own_part(numbers, coefficients))
        currents = np.zeros((np.diff(bounds)[self.comm.rank], len(shares), 3), shares.dtype)
        Lookup.of(self.comm, bounds, self.selection.triangles).update(currents, np.add, shares.swapaxes(0, 1))
        return np.ascontiguousarray(currents.swapaxes(0, 1))

    def wire_currents(self, numbers: Array, coefficients: Array, steps: Array) -> Array | None:
        """The same on all the wires and on every rank, for one column."""
        share = self.around.wire_currents(
            self.selection.surface, self._own_part(numbers, coefficients)[:, 0], steps
        )
        return None if share is None else np.asarray(self.comm.sum(share))

    def _own_part(self, numbers: Array, coefficients: Array) -> Array:
        """The coefficients of the basis `around`, which are zero for the functions of other ranks."""
        bounds, columns = even_bounds(self.total, self.comm.size), coefficients.shape[1]
        run = np.zeros((np.diff(bounds)[self.comm.rank], columns), coefficients.dtype)
        Lookup.of(self.comm, bounds, numbers).update(run, np.add, coefficients)
        found = np.zeros((len(self.around), columns), coefficients.dtype)
        found[self.own] = Lookup.of(self.comm, bounds, self.numbers).read(run)
        return found


def _common_faces(surface: SurfacePart, edges: EdgePart) -> Array:
    """Those at the edges of feet and gaps, which every basis with wires and gaps needs; and those at the
    first edge that a current crosses, so that no selection is without functions."""
    comm, width, counts = surface.comm, surface.corners.shape[1], edges.counts
    named = [width * one.faces + one.sides for one in named_sides(surface.wires, surface.gaps)]
    marked = np.zeros(len(counts), bool)
    if named:
        marked = np.logical_or.reduceat(np.isin(edges.sides, np.concatenate(named)), edges.start[:-1])
    if comm.min(comm.rank if (counts > 1).any() else comm.size) == comm.rank:
        marked[np.argmax(counts > 1)] = True
    return np.r_[0, everywhere(comm, edges.sides[np.repeat(marked, counts)] // width)]


def _sites(basis: Basis, selection: Selection) -> Array:
    """That of each function. They never fall."""
    face, side = basis.anchors()
    sites = np.where(side == INSIDE, selection.faces[face], _EDGES + selection.edge_keys(face, side))
    return np.where(face == ON_WIRE, _WIRES, sites)


def _run(sites: Array, own: Array) -> Array:
    """The first of the functions at a run of the sites, and the one after the last."""
    return np.searchsorted(sites, [own[0], own[-1] + 1] if len(own) else [0, 0])


def _used(indices: Array) -> Array:
    """The distinct ones. Sorting is much faster than the hashing of `np.unique`."""
    ordered = np.sort(indices)
    return ordered[np.diff(ordered, prepend=-1) != 0]
