"""The unknowns of a body of metal, homogeneous regions and wires.

An unknown is a sum of functions in the regions that it borders. Its current is ηJ with the η of the air, or
M / j, times a scale that balances the blocks. Each region adds its own operators A and B to the matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import Blocks
from ..basis import Apart, Roles, Samples
from ..formulation import Formulation
from ..media import Medium
from ..point_interactions import subtract_points
from ..polynomial.basis import Polynomial
from ..rwg.basis import RWG
from .fill import Listed, add_operators, add_sparse, some_of


@dataclass(frozen=True)
class Family:
    """Functions of one kind in one region. Unknown n holds `links[n, f]` times function f."""

    functions: Any  # RWG, Polynomial or WireFunctions
    links: csr_array

    def take(self, unknowns: Array) -> Family | None:
        links = self.links[unknowns]
        if not links.nnz:
            return None
        kept, number = np.unique(links.indices, return_inverse=True)
        return Family(
            self.functions.take(kept),
            csr_array((links.data, number, links.indptr), (len(unknowns), len(kept))),
        )

    def owners(self) -> Array:
        """The unknown of each link."""
        return np.repeat(np.arange(self.links.shape[0]), np.diff(self.links.indptr))


@dataclass(frozen=True)
class Region:
    medium: Medium
    wavenumber: complex
    surface: Family | None
    wires: Family | None

    def roles(self, magnetic: Array) -> Roles:
        """These make the sum over regions the PMCHWT, and make that symmetric."""
        impedance = self.medium.impedance
        return Roles(magnetic, np.where(magnetic, 1j, impedance), np.where(magnetic, -1j / impedance, 1))


@dataclass(frozen=True)
class Composite:
    """`regions[0]` is the air. `gaps` [unknowns, gaps] is the ηI that each unknown takes across each gap.

    `local` holds the entries of surface impedances, wire losses and loads. Those between functions that do
    not touch reach no farther than `local_reach` metres.
    """

    regions: tuple[Region, ...]
    magnetic: Array
    on_closed_shell: Array
    gaps: csr_array
    places: Array
    local: csr_array | None = None
    local_reach: float = 0.0

    def __len__(self) -> int:
        return len(self.magnetic)

    def _families(self) -> Iterator[tuple[Region, Family]]:
        """Wires come last."""
        for kind in ("surface", "wires"):
            yield from ((region, family) for region in self.regions if (family := getattr(region, kind)))

    @property
    def wavenumbers(self) -> tuple[complex, ...]:
        return tuple(region.wavenumber for region in self.regions)

    def take(self, functions: Array) -> Self:
        def part(family: Family | None) -> Family | None:
            return family and family.take(functions)

        return replace(
            self,
            regions=tuple(
                replace(one, surface=part(one.surface), wires=part(one.wires)) for one in self.regions
            ),
            magnetic=self.magnetic[functions],
            on_closed_shell=self.on_closed_shell[functions],
            gaps=self.gaps[functions],
            places=self.places[functions],
            local=None if self.local is None else self.local[functions][:, functions],
        )

    def only(self, region: int) -> Self:
        return replace(self, regions=(self.regions[region],), local=None)

    def present(self) -> Array:
        return np.any(
            [np.zeros(len(self)), *(np.diff(one.links.indptr) for _, one in self._families())], axis=0
        )

    def roles(self) -> Roles:
        return self.regions[0].roles(self.magnetic)

    @property
    def kinds(self) -> Array:
        """[unknowns] small numbers, equal for those of one kind of current in the same regions."""
        kinds = self.magnetic.astype(np.int64)
        for _, family in self._families():
            kinds = np.unique(2 * kinds + (np.diff(family.links.indptr) > 0), return_inverse=True)[1]
        return kinds

    def centers(self) -> Array:
        return self.places

    def placed(self) -> Self:
        """With one centre for each unknown, whatever its region. A wire's end goes before a surface."""
        centers = np.zeros((len(self), 3))
        for _, family in self._families():
            start = family.links.indptr
            held = np.flatnonzero(np.diff(start))
            centers[held] = family.functions.centers()[family.links.indices[start[held]]]
        return replace(self, places=centers)

    def _largest(self, measure: Callable[[Any], Array], *shape: int) -> Array:
        largest = np.full((len(self), *shape), -np.inf)
        for _, family in self._families():
            start = family.links.indptr
            held = np.flatnonzero(np.diff(start))
            own = np.maximum.reduceat(measure(family.functions)[family.links.indices], start[held])
            largest[held] = np.maximum(largest[held], own)
        return largest

    def bounds(self) -> tuple[Array, Array]:
        both = self._largest(lambda functions: np.hstack(functions.bounds()) * np.repeat([-1, 1], 3), 6)
        return -both[:, :3], both[:, 3:]

    def sizes(self) -> Array:
        return self._largest(lambda functions: functions.sizes())

    def spacings(self) -> Array:
        return self._largest(lambda functions: functions.spacings())

    def sample(self, wavenumber: float, digits: int, distance: float = np.inf) -> Samples:
        """Each region has points of its own."""
        none, first = np.empty(0, np.int64), 0
        parts = [(np.empty((0, 3)), np.empty((0, 3)), none, none, np.empty((0, 3)))]
        for region, family in self._families():
            own, links = family.functions.sample(abs(region.wavenumber), digits, distance), family.links
            counts = np.diff(own.start)[links.indices]
            entries = ranges(own.start[links.indices], counts)
            values = np.take(own.values, entries, axis=0) * np.repeat(links.data, counts)[:, None]
            owners = np.repeat(family.owners(), counts)
            parts.append((own.positions, own.normals, owners, own.point[entries] + first, values))
            first += len(own.positions)
        positions, normals, owners, point, values = map(np.concatenate, zip(*parts, strict=True))
        if len(parts) > 2:
            order = np.argsort(owners, kind="stable")
            point, values = point[order], np.take(values, order, axis=0)
        return Samples(positions, normals, offsets(np.bincount(owners, minlength=len(self))), point, values)

    def fill(
        self,
        formulation: Formulation,
        wavenumber: float,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        if last > first:
            blocks, values = some_of(blocks, values, first, last)
            values[:] = 0
            for region in self.regions:
                self._add_surfaces(region, formulation, blocks, values)
                self._add_wires(region, formulation, blocks, values)
            if self.local is not None:
                add_sparse(self.local, formulation.weights(self.on_closed_shell)[:, 0], blocks, values)

    def _listed(self, region: Region, family: Family, blocks: Blocks) -> tuple[Listed, Listed]:
        rows, columns = (blocks.row_start, blocks.rows), (blocks.column_start, blocks.columns)
        tests = Listed.of(family.links, *rows, region.roles(self.magnetic[blocks.rows]), True)
        return tests, Listed.of(family.links, *columns, region.roles(self.magnetic[blocks.columns]), False)

    def _add_surfaces(
        self, region: Region, formulation: Formulation, blocks: Blocks, values: Array, *apart: Apart
    ) -> None:
        if region.surface:
            tests, sources = self._listed(region, region.surface, blocks)
            crossed = bool(tests.magnetic.any() or sources.magnetic.any())
            pairs = tests.against(sources)
            if pairs.value_start[-1]:
                operators = region.surface.functions.operators(
                    formulation, region.wavenumber, pairs, values.dtype, crossed, *apart
                )
                add_operators(operators, tests, sources, blocks, values)

    def _add_wires(self, region: Region, formulation: Formulation, blocks: Blocks, values: Array) -> None:
        if not region.wires:
            return
        from ..wire.surface_coupling import mixed_operators

        wires, k = region.wires.functions, region.wavenumber
        wire_tests, wire_sources = self._listed(region, region.wires, blocks)
        if (pairs := wire_tests.against(wire_sources)).value_start[-1]:
            own = wires.operators(k, pairs, 0, len(pairs), values.dtype)
            add_operators(own[None], wire_tests, wire_sources, blocks, values)
        if not region.surface:
            return
        surface, (tests, sources) = region.surface.functions, self._listed(region, region.surface, blocks)
        if (pairs := tests.against(wire_sources)).value_start[-1]:
            alpha, beta = formulation.weights(surface.on_closed_shell[pairs.rows]).T
            mixed = mixed_operators(surface, wires, k, pairs, 0, len(pairs), values.dtype, bool(beta.any()))
            widths = np.repeat(np.diff(pairs.column_start), np.diff(pairs.row_start))
            combined = mixed[:2] * np.repeat(alpha, widths) + mixed[2:] * np.repeat(beta, widths)
            add_operators(combined.astype(values.dtype), tests, wire_sources, blocks, values)
        if (pairs := sources.against(wire_tests)).value_start[-1]:
            # A wire tests the electric field alone, and L and K are symmetric.
            mixed = mixed_operators(surface, wires, k, pairs, 0, len(pairs), values.dtype, False)
            add_operators(mixed[:2], wire_tests, sources, blocks, values, transposed=True)

    def fields_at(self, points: Array, coefficients: Array, wavenumber: float, threads: int = 1) -> Array:
        """The total field less the incident one. Outside a region its currents give no field, but for the
        air's, which cancel the incident one; so the sum over regions holds everywhere."""
        columns = coefficients.shape[1]
        out = np.zeros((columns, len(points), 6), complex)
        for region, family in self._families():
            currents = coefficients * region.roles(self.magnetic).source[:, None]
            kinds = (
                [~self.magnetic, self.magnetic] if self.magnetic[family.owners()].any() else [~self.magnetic]
            )
            own = family.links.T @ np.hstack([currents * kind[:, None] for kind in kinds])
            fields = family.functions.fields_at(points, own, region.wavenumber, threads)
            if len(kinds) == 2:
                fields = fields[:columns] + np.roll(fields[columns:], 3, axis=2) * np.repeat([-1, 1], 3)
            out += fields * np.repeat([1, 1 / region.medium.impedance], 3)
        return out

    def surfaces(self, coefficients: Array) -> Iterator[tuple[int, RWG | Polynomial, Array]]:
        """Each region's number, its surface functions, and their coefficients in ηJ."""
        electric = coefficients * ~self.magnetic[:, None]
        for number, region in enumerate(self.regions):
            if region.surface:
                yield (
                    number,
                    region.surface.functions,
                    (region.surface.links.T @ electric).astype(electric.dtype),
                )


class PatchComposite(Composite):
    """A composite whose surfaces carry polynomial functions."""

    patched = True

    def subtract_apart(
        self,
        formulation: Formulation,
        sampling: tuple[float, int, float],
        cells_of: Callable[[Array], Array],
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        if last == first:
            return
        apart, (blocks, values) = Apart(*sampling[1:], cells_of), some_of(blocks, values, first, last)
        for region in self.regions:
            self._add_surfaces(region, formulation, blocks, values, apart)
            if region.wires:
                whole, wires, surface = (
                    replace(self, regions=(one,), local=None)
                    for one in (region, replace(region, surface=None), replace(region, wires=None))
                )
                for tests, sources in ((wires, whole), (surface, wires)):
                    subtract_points(
                        tests, sources, formulation, region.wavenumber, apart, None, blocks, values
                    )
