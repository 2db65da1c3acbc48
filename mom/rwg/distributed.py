"""The RWG functions of a surface that is spread over the ranks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, even_bounds, ranges
from ...core.comm import Comm
from ...core.errors import InputError
from ...mesh.distributed.edges import EdgePart
from ...mesh.distributed.part import SurfacePart
from ...mesh.distributed.routes import Lookup, bounds_of, distinct
from ..basis import NO_CURRENT
from .basis import RWG


@dataclass(frozen=True)
class RWGPart:
    """Some of the `total` functions of `RWG.on(whole surface)`: `basis` equals `whole.take(numbers)`.

    The functions' `numbers` rise, as do those in the whole surface of the basis's triangles and vertices.
    `triangle_bounds` are those of the `SurfacePart`. All methods are collective.
    """

    comm: Comm
    basis: RWG
    numbers: Array
    total: int
    triangle_numbers: Array
    vertex_numbers: Array
    triangle_bounds: Array

    @classmethod
    def on(cls, part: SurfacePart) -> RWGPart:
        """Each rank gets a run of the functions, about an even share."""
        comm = part.comm
        sides, of_two_faces = _paired_sides(part)
        bounds = bounds_of(comm, len(sides))
        if not bounds[-1]:
            raise InputError(NO_CURRENT)
        triangle_numbers, triangle = distinct(sides // 3)
        faces = Lookup.of(comm, part.triangle_bounds, triangle_numbers)
        closed = faces.read(part.closed)[triangle].all(axis=1) & of_two_faces
        vertex_numbers, corners = distinct(faces.read(part.triangles))
        vertices = Lookup.of(comm, part.vertex_bounds, vertex_numbers).read(part.vertices)
        basis = RWG(vertices, corners.astype(np.int32), (3 * triangle + sides % 3).astype(np.int32), closed)
        numbers = np.arange(*bounds[comm.rank : comm.rank + 2])
        return cls(
            comm, basis, numbers, int(bounds[-1]), triangle_numbers, vertex_numbers, part.triangle_bounds
        )

    def sent(self, chosen: Sequence[Array]) -> RWGPart:
        """Send the functions `chosen[r]` of `basis` to rank r, and join all that arrive here."""
        basis = self.basis
        functions = [np.asarray(some, np.int64) for some in chosen]
        faces = [_used(basis.sides[some] // 3) for some in functions]
        nodes = [_used(basis.triangles[some]) for some in faces]

        def moved(rows: Array, picks: list[Array]) -> Array:
            return np.concatenate(self.comm.alltoall([rows.take(some, axis=0) for some in picks]))

        vertex_numbers, first = np.unique(moved(self.vertex_numbers, nodes), return_index=True)
        vertices = moved(basis.vertices, nodes)[first]
        triangle_numbers, first = np.unique(moved(self.triangle_numbers, faces), return_index=True)
        corners = np.searchsorted(vertex_numbers, moved(self.vertex_numbers[basis.triangles], faces)[first])
        facing = moved(basis.facing, faces)[first]
        numbers, first = np.unique(moved(self.numbers, functions), return_index=True)
        sides = moved(3 * self.triangle_numbers[basis.sides // 3] + basis.sides % 3, functions)[first]
        sides = 3 * np.searchsorted(triangle_numbers, sides // 3) + sides % 3
        closed = moved(basis.on_closed_shell, functions)[first]
        joined = RWG(
            vertices, corners.astype(np.int32), sides.astype(np.int32), closed, facing, basis.longest
        )
        return replace(
            self,
            basis=joined,
            numbers=numbers,
            triangle_numbers=triangle_numbers,
            vertex_numbers=vertex_numbers,
        )

    def at_centroids(self, numbers: Array, coefficients: Array) -> Array:
        """[columns, own triangles of the `SurfacePart`, 3], as `RWG.at_centroids` gives for the whole.

        Each rank gives the `coefficients` [rows, columns] of the functions `numbers`, in any order, and no
        two ranks give the same one. Each function must be in the `basis` of one rank at least.
        """
        comm, columns = self.comm, coefficients.shape[1]
        bounds = even_bounds(self.total, comm.size)
        solution = np.zeros((np.diff(bounds)[comm.rank], columns), coefficients.dtype)
        given = Lookup.of(comm, bounds, numbers)
        solution[given.asked] = given.route.send(coefficients)

        # A function that several ranks hold counts on the first of them.
        held = Lookup.of(comm, bounds, self.numbers)
        found, first = np.unique(held.asked, return_index=True)
        if comm.sum(len(found)) < self.total:
            raise ValueError("some functions are on no rank")
        answers = np.zeros((len(held.asked), columns), coefficients.dtype)
        answers[first] = solution
        own = held.route.back(answers)
        shares = self.basis.at_centroids(own) if len(own) else np.zeros((columns, 0, 3), own.dtype)

        currents = np.zeros((np.diff(self.triangle_bounds)[comm.rank], columns, 3), shares.dtype)
        faces = Lookup.of(comm, self.triangle_bounds, self.triangle_numbers)
        faces.update(currents, np.add, shares.transpose(1, 0, 2))
        return np.ascontiguousarray(currents.transpose(1, 0, 2))


def _paired_sides(part: SurfacePart) -> tuple[Array, Array]:
    """The global sides [n, 2] of this rank's functions, and whether each one's edge is no junction."""
    edges = EdgePart.of(part.mesh)
    counts = edges.counts
    first = ranges(edges.start[:-1], counts - 1)
    return np.column_stack([edges.sides[first], edges.sides[first + 1]]), np.repeat(counts == 2, counts - 1)


def _used(indices: Array) -> Array:
    """The distinct ones. Sorting is much faster than the hashing of `np.unique`."""
    ordered = np.sort(indices, axis=None)
    return ordered[np.diff(ordered, prepend=-1) != 0]
