"""The functions of every region on a surface, and the degrees of freedom (dofs) that join them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core.arrays import Array, offsets, ranges
from ...mesh.curved.sides import side_points
from ...mesh.geometry.topology import side_corners, side_ends
from ...mesh.model.patches import SQUARE, TRIANGLE, Patches
from ...mesh.model.regions import NO_COATING, Regions
from ...mesh.model.surface import Mesh
from ...mesh.model.wires import FaceSides
from ..polynomial.basis import Polynomial
from ..polynomial.dof_map import norms
from ..polynomial.fill import Halves
from ..polynomial.rules import Extents, kinds_of
from ..rwg.basis import RWG
from .junctions import junction_sectors
from .local_functions import Grams, LocalFunctions, LocalStreams

# A side function of degree zero has unit flux per unit of a parameter that runs from −1 to 1.
PATCH_SIDE_FLUX = 2.0


@dataclass(frozen=True)
class RegionFunctions:
    """Function n lies in `region[n]`, and is `share[n]` of a `dof`, which has an electric unknown. The dofs
    that have one `leader` share a `magnetic` one, or have none. Its two `halves` name faces and the local
    functions there; on triangles those are sides. It takes `flux[n]` out of its first face through
    `sides[n, 0]`, and into its second through `sides[n, 1]`."""

    halves: Halves
    sides: Array
    flux: Array
    region: Array
    dof: Array
    leader: Array
    share: Array
    magnetic: Array

    def through(self, cut: FaceSides) -> Array:
        """[functions]: the current that each takes out through these sides."""
        crossing = np.isin(4 * self.halves.patch + self.sides, 4 * cut.faces.astype(np.int64) + cut.sides)
        return self.flux * (crossing[:, 0] * 1.0 - crossing[:, 1])


@dataclass(frozen=True)
class TriangleElements:
    """RWG functions, each scaled to carry unit current."""

    mesh: Mesh

    def _lengths(self, sides: Array) -> Array:
        ends = self.mesh.vertices[side_corners(self.mesh.triangles, sides)[:, :2]]
        return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)

    def spheres(self) -> tuple[Array, Array]:
        corners = self.mesh.vertices[self.mesh.triangles]
        centers = corners.mean(axis=1)
        return centers, np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)

    def counts(self) -> Array:
        """[faces]: how many local functions each has."""
        return np.full(len(self.mesh.triangles), 3)

    def sides(self) -> tuple[Array, ...]:
        """The face of each side, its number there, and the vertices at which it starts and ends."""
        return *np.divmod(np.arange(self.mesh.triangles.size), 3), *side_ends(self.mesh.triangles)

    def streams(self, local: LocalFunctions) -> LocalStreams:
        return LocalStreams.on_triangles(self.mesh, local)

    def grams(self, local: LocalFunctions) -> Grams:
        return Grams.on_triangles(self.mesh, local)

    def members(self, regions: Regions, admittance: Array, passing: Array) -> RegionFunctions:
        def frames(sides: Array) -> tuple[Array, Array]:
            tail, head, free = self.mesh.vertices[side_corners(self.mesh.triangles, sides).T]
            return head - tail, free - tail

        face, _, tail, head = self.sides()
        sectors = junction_sectors(face, tail, head, regions, admittance, passing, frames)
        (faces, sides), lengths = np.divmod(sectors.sides, 3), self._lengths(sectors.sides[:, 0])
        halves = Halves(faces, sides, np.tile([1.0, -1.0], (len(faces), 1)))
        return RegionFunctions(
            halves,
            sides,
            lengths,
            sectors.region,
            sectors.chain,
            sectors.leader,
            1 / lengths,
            sectors.magnetic,
        )

    def outflows(self, cut: FaceSides) -> tuple[Halves, Array]:
        """A half function that leaves through each of these sides, and the current that it takes."""
        faces, sides = np.column_stack([cut.faces] * 2), np.column_stack([cut.sides] * 2)
        halves = Halves(faces, sides, np.tile([1.0, 0.0], (len(faces), 1)))
        return halves, self._lengths(3 * cut.faces + cut.sides)

    def middles(self, cut: FaceSides) -> Array:
        """[sides, 3]: the mean place at which that current leaves."""
        return np.asarray(
            self.mesh.vertices[side_corners(self.mesh.triangles, 3 * cut.faces + cut.sides)[:, :2]].mean(
                axis=1
            )
        )

    def functions(self, halves: Halves, combined: Array, facing: Array) -> RWG:
        sides = (3 * halves.patch + halves.local).astype(np.int32)
        longest = float(self._lengths((3 * np.unique(halves.patch)[:, None] + np.arange(3)).ravel()).max())
        vertices = np.ascontiguousarray(self.mesh.vertices, np.float64)
        return RWG(
            vertices, np.ascontiguousarray(self.mesh.triangles, np.int32), sides, combined, facing, longest
        )


@dataclass(frozen=True)
class PatchElements:
    """Polynomial functions, each dof scaled to unit norm."""

    patches: Patches
    extents: Extents
    orders: Array

    def _local(self) -> tuple[Array, Array]:
        """For each patch, the first function of each side and of the interior, and the number of all."""
        kinds, kind = kinds_of(self.patches.is_triangle, self.orders)
        return np.array([one.side_start for one in kinds])[kind], np.array([one.functions for one in kinds])[
            kind
        ]

    def spheres(self) -> tuple[Array, Array]:
        return self.extents.centers, self.extents.radii

    def counts(self) -> Array:
        return self._local()[1]

    def sides(self) -> tuple[Array, ...]:
        face, side = np.nonzero(np.diff(self._local()[0]))
        following = (side + 1) % np.where(self.patches.is_triangle, 3, 4)[face]
        return face, side, self.patches.corners[face, side], self.patches.corners[face, following]

    def streams(self, local: LocalFunctions) -> LocalStreams:
        return LocalStreams.on_patches(self.patches, self.orders, self.extents.bend, local)

    def grams(self, local: LocalFunctions) -> Grams:
        return Grams.on_patches(self.patches, self.orders, self.extents.bend, local)

    def members(self, regions: Regions, admittance: Array, passing: Array) -> RegionFunctions:
        parts = self._on_sides(regions, admittance, passing), self._inside(regions, passing)
        parts[1][4][:] += parts[0][4].max(initial=-1) + 1
        face, local, weight, region, dofs, magnetic, sides, flux = map(
            np.concatenate, zip(*parts, strict=True)
        )
        halves, (dof, leader) = Halves(face, local, weight), dofs.T
        squares = np.bincount(leader, norms(self.patches, self.orders, halves) ** 2)[leader]
        size = np.sqrt(squares / np.bincount(leader)[leader])
        # An interior function has the opposite sign behind its face.
        sign = np.where((weight[:, 1] == 0) & (region != regions.front[face[:, 0]]), -1, 1)
        return RegionFunctions(halves, sides, flux, region, dof, leader, sign / size, magnetic)

    def _on_sides(self, regions: Regions, admittance: Array, passing: Array) -> tuple[Array, ...]:
        """The chains of one leader take the lowest order of their patches."""
        patches, start, (face, side, tail, head) = self.patches, self._local()[0], self.sides()
        following = (side + 1) % np.where(patches.is_triangle, 3, 4)[face]

        def frames(chosen: Array) -> tuple[Array, Array]:
            corners = np.array([SQUARE, np.resize(TRIANGLE, (4, 2))])[patches.is_triangle[face[chosen]] * 1]
            ends = [corners[np.arange(len(chosen)), corner[chosen]] for corner in (side, following)]
            _, along_u, along_v = patches.select(face[chosen]).evaluate((ends[0] + ends[1])[:, None] / 2)
            u, v = (ends[1] - ends[0]).T[:, :, None]
            return u * along_u[:, 0] + v * along_v[:, 0], u * along_v[:, 0] - v * along_u[:, 0]

        sectors = junction_sectors(face, tail, head, regions, admittance, passing, frames)
        lowest = np.full(sectors.chain.max(initial=-1) + 1, np.iinfo(np.int64).max)
        np.minimum.at(lowest, sectors.leader, np.diff(start)[face, side][sectors.sides].min(axis=1))
        lowest[sectors.chain] = counts = lowest[sectors.leader]
        sector, degree = np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)
        pairs = sectors.sides[sector]
        # The flux is P_n along the edge from its lower vertex.
        weight = np.where(tail[pairs] > head[pairs], (-1.0) ** degree[:, None], 1.0) * (1, -1)
        dofs = offsets(lowest)[np.c_[sectors.chain, sectors.leader][sector]] + degree[:, None]
        local = start[face[pairs], side[pairs]] + degree[:, None]
        described = sectors.region[sector], dofs, sectors.magnetic[sector]
        return face[pairs], local, weight, *described, side[pairs], PATCH_SIDE_FLUX * (degree == 0)

    def _inside(self, regions: Regions, passing: Array) -> tuple[Array, ...]:
        """Metal has a dof on each of its sides, and any other face has one for both."""
        start, total = self._local()
        behind = np.flatnonzero((regions.back >= 0) & (regions.back != regions.front))
        faces = np.r_[np.flatnonzero(regions.front >= 0), behind]
        region = np.r_[regions.front[regions.front >= 0], regions.back[behind]]
        counts = (total - start[:, -1])[faces]
        face, region, local = (
            np.repeat(faces, counts),
            np.repeat(region, counts),
            ranges(start[faces, -1], counts),
        )
        apart = regions.metal[face] & (region != regions.front[face])
        keys = (2 * face[:, None] + np.c_[apart, apart & ~passing[face]]) * int(total.max()) + local[:, None]
        dofs = np.searchsorted(np.unique(keys[:, 0]), keys)
        bare = passing & (regions.front == regions.back)
        magnetic = (~regions.metal | ((regions.coating != NO_COATING) & ~bare))[face]
        twice = np.column_stack([face] * 2), np.column_stack([local] * 2), np.tile([1.0, 0.0], (len(face), 1))
        return *twice, region, dofs, magnetic, 0 * twice[0], np.zeros(len(face))

    def outflows(self, cut: FaceSides) -> tuple[Halves, Array]:
        local = self._local()[0][cut.faces, cut.sides]
        weight = np.tile([1.0, 0.0], (len(local), 1))
        halves = Halves(np.column_stack([cut.faces] * 2), np.column_stack([local] * 2), weight)
        return halves, np.full(len(local), PATCH_SIDE_FLUX)

    def middles(self, cut: FaceSides) -> Array:
        t, weights = leggauss(self.patches.coefficients.shape[1])
        points = side_points(self.patches.select(cut.faces), t)[np.arange(len(cut.faces)), cut.sides]
        return np.asarray(weights / 2 @ points)

    def functions(self, halves: Halves, combined: Array, facing: Array) -> Polynomial:
        patches = replace(
            self.patches, coefficients=np.ascontiguousarray(self.patches.coefficients, np.float64)
        )
        return Polynomial(patches, self.extents, self.orders, halves, combined, facing)


Elements = TriangleElements | PatchElements
