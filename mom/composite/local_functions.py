"""The functions of some faces, each cut off at its face, and the integrals of their products."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from ...core.arrays import Array, offsets
from ...mesh.model.patches import NO_CORNER, Patches
from ...mesh.model.surface import Mesh
from ..charges import ROUNDING
from ..polynomial.fill import Halves
from ..polynomial.rules import kinds_of
from ..polynomial.shape_functions import Kind, evaluate, gauss_points
from ..polynomial.stream_functions import streams

NO_FUNCTION = -1
VALUES_AT_ONCE = 2**22


class LocalFunctions(NamedTuple):
    """Those of face f are numbered from `start[f]`. The faces that are left out have none."""

    start: Array

    @property
    def faces(self) -> Array:
        """That of each function."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @property
    def first(self) -> Array:
        """The first function of each face that has any."""
        return self.start[:-1][np.diff(self.start) > 0]

    def within(self, halves: Halves) -> csr_array:
        """[functions, local functions]: what the functions with these halves are made of."""
        function, half = np.nonzero((halves.weight != 0) & (np.diff(self.start)[halves.patch] > 0))
        local = self.start[halves.patch[function, half]] + halves.local[function, half]
        return csr_array(
            (halves.weight[function, half], (function, local)), (len(halves.patch), self.start[-1])
        )


class Grams(NamedTuple):
    """∫ f · f′ and ∫ f · n × f′ for the local functions, where n is each face's own normal."""

    plain: csr_array
    turned: csr_array

    @classmethod
    def on_triangles(cls, mesh: Mesh, local: LocalFunctions) -> Grams:
        corners, lengths, normals = _triangles(mesh, local)
        arms, areas = corners.mean(axis=1, keepdims=True) - corners, np.linalg.norm(normals, axis=3) / 2
        plain = arms @ arms.swapaxes(1, 2) + (arms**2).sum(axis=(1, 2), keepdims=True) / 12
        turned = (np.cross(arms[:, None], arms[:, :, None]) * normals).sum(axis=3) / (2 * areas)
        scale, first, count = lengths * lengths.swapaxes(1, 2) / (4 * areas), local.first, local.start[-1]
        return cls(*(_of_blocks([(scale * one, first, first)], count, count) for one in (plain, turned)))

    @classmethod
    def on_patches(cls, patches: Patches, orders: Array, bend: Array, local: LocalFunctions) -> Grams:
        plain, turned = [], []
        for kind, members, uv, weights in _patch_rules(patches, orders, bend, local):
            tangents, first = patches.select(members).evaluate(uv)[1:], local.start[members]
            values, areas = evaluate(kind, uv), np.linalg.norm(np.cross(*tangents), axis=2)
            metric = [[(one * other).sum(axis=2) * weights / areas for other in tangents] for one in tangents]
            blocks = sum((values[:, i] * metric[i][j][:, None]) @ values[:, j].T for i, j in np.ndindex(2, 2))
            plain.append((np.asarray(blocks), first, first))
            # This one does not depend on the shape of the patch.
            half = (values[:, 1] * weights) @ values[:, 0].T
            half[abs(half) < ROUNDING * abs(half).max()] = 0
            turned.append((np.broadcast_to(half - half.T, (len(members), *half.shape)), first, first))
        return cls(*(_of_blocks(one, local.start[-1], local.start[-1]) for one in (plain, turned)))


class LocalStreams(NamedTuple):
    """Scalar functions ψ on the same faces. Each lies on a `face`, and is 1 at a `vertex`, or has the flux of
    a local side `function`, or vanishes on all sides. `curls` is [streams, local functions].

    `masses` are ∫ ψ ψ′, and `divergences` are ∫ ∇·f ∇·f′ for the local functions.
    """

    face: Array
    vertex: Array
    function: Array
    curls: csr_array
    masses: csr_array
    divergences: csr_array

    @classmethod
    def on_triangles(cls, mesh: Mesh, local: LocalFunctions) -> LocalStreams:
        _, lengths, normals = _triangles(mesh, local)
        areas = np.linalg.norm(normals, axis=3) / 2
        # The flux of a curl through a side is the rise of ψ along it.
        rises = np.roll(np.eye(3), -2, axis=1) - np.roll(np.eye(3), -1, axis=1)
        blocks = rises / lengths, areas * (1 + np.eye(3)) / 12, lengths * lengths.swapaxes(1, 2) / areas
        first, count = local.first, local.start[-1]
        return cls(
            local.faces,
            mesh.triangles[local.faces[::3]].ravel(),
            np.full(count, NO_FUNCTION),
            *(_of_blocks([(one, first, first)], count, count) for one in blocks),
        )

    @classmethod
    def on_patches(cls, patches: Patches, orders: Array, bend: Array, local: LocalFunctions) -> LocalStreams:
        rules, counts = list(_patch_rules(patches, orders, bend, local)), np.zeros(len(patches), np.int64)
        for kind, members, *_ in rules:
            counts[members] = len(streams(kind).curls)
        start = offsets(counts)
        vertex, function = np.full(start[-1], NO_CORNER), np.full(start[-1], NO_FUNCTION)
        curls, masses, divergences = [], [], []
        for kind, members, uv, weights in rules:
            own, corners, first, first_local = (
                streams(kind),
                4 - kind.triangle,
                start[members],
                local.start[members],
            )
            vertex[first[:, None] + np.arange(corners)] = patches.corners[members, :corners]
            function[first[:, None] + corners + np.arange(len(own.sides))] = first_local[:, None] + own.sides
            areas = np.linalg.norm(np.cross(*patches.select(members).evaluate(uv)[1:]), axis=2)
            curls.append((np.broadcast_to(own.curls, (len(members), *own.curls.shape)), first, first_local))
            masses.append((_products(own.at(uv), weights * areas), first, first))
            divergences.append(
                (_products(evaluate(kind, uv)[:, 2], weights / areas), first_local, first_local)
            )
        count, locals_count = start[-1], local.start[-1]
        return cls(
            np.repeat(np.arange(len(patches)), counts),
            vertex,
            function,
            _of_blocks(curls, count, locals_count),
            _of_blocks(masses, count, count),
            _of_blocks(divergences, locals_count, locals_count),
        )


def _triangles(mesh: Mesh, local: LocalFunctions) -> tuple[Array, Array, Array]:
    """Their corners [faces, 3, 3], sides [faces, 1, 3], and normals of twice their area [faces, 1, 1, 3]."""
    corners = mesh.vertices[mesh.triangles[local.faces[::3]]]
    sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    return corners, np.linalg.norm(sides, axis=2)[:, None], np.cross(sides[:, 0], sides[:, 1])[:, None, None]


def _patch_rules(
    patches: Patches, orders: Array, bend: Array, local: LocalFunctions
) -> Iterator[tuple[Kind, Array, Array, Array]]:
    """Runs of patches of one kind and bend, with the points and the weights that integrate their products."""
    faces = np.flatnonzero(np.diff(local.start))
    kinds, number = kinds_of(patches.is_triangle[faces], orders[faces])
    extra = 2 + bend[faces] // 2
    for own, more in np.unique(np.c_[number, extra], axis=0).tolist():
        kind, members = kinds[own], faces[(number == own) & (extra == more)]
        uv, weights = gauss_points(kind.triangle, kind.u + more, kind.v + more)
        for run in np.array_split(
            members, 1 + (len(members) - 1) * kind.functions * len(uv) // VALUES_AT_ONCE
        ):
            yield kind, run, uv, weights


def _products(values: Array, weights: Array) -> Array:
    """[faces, functions, functions], from `values` [functions, points] and `weights` [faces, points]."""
    return np.asarray((values * weights[:, None]) @ values.T)


def _of_blocks(groups: Iterable[tuple[Array, Array, Array]], height: int, width: int) -> csr_array:
    """Each group has blocks of one shape, and the first row and column of each."""
    parts = []
    for blocks, rows, columns in groups:
        block, row, column = np.nonzero(blocks)
        parts.append((blocks[block, row, column], rows[block] + row, columns[block] + column))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return csr_array(coo_array((values, (rows, columns)), (height, width)))
