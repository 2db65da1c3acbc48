"""The unknowns of a body of metal, homogeneous regions and wires.

An unknown is a sum of functions in the regions that it borders. Its current is ηJ with the η of the air, or
M / j, times a scale that balances the blocks. Each region adds its own operators A and B to the matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import Blocks
from ...mesh.geometry.topology import components
from ...mesh.model.surface import Surface
from ..basis import INSIDE, ON_WIRE, Basis, Costs, ElementSizes, Roles, Samples, TreeSampling
from ..charges import Charges
from ..formulation import Formulation
from ..media import Medium
from ..point_interactions import subtract_points
from .charges import Share, summed_charges
from .fill import Listed, add_operators, add_sparse

# Up to this size of its functions, times |k|, a region's errors of quadrature are those of the static limit.
STATIC_SIZE = 3.0


@dataclass(frozen=True)
class LinkedFunctions:
    """Functions of one kind in one region. Unknown n holds `links[n, f]` times function f."""

    functions: Any  # RWG, Polynomial or WireFunctions
    links: csr_array

    def take(self, unknowns: Array) -> LinkedFunctions | None:
        links = self.links[unknowns]
        if not links.nnz:
            return None
        kept, number = np.unique(links.indices, return_inverse=True)
        return LinkedFunctions(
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
    surface: LinkedFunctions | None
    wires: LinkedFunctions | None

    def fades_within(self, distance: float, digits: int) -> bool:
        """Whether its field is gone by then, to two digits more than these."""
        return bool(self.wavenumber.imag < 0 and -self.wavenumber.imag * distance > np.log(10) * (digits + 2))

    def roles(self, magnetic: Array) -> Roles:
        """These make the sum over regions the PMCHWT, and make that symmetric."""
        impedance = self.medium.impedance
        return Roles(magnetic, np.where(magnetic, 1j, impedance), np.where(magnetic, -1j / impedance, 1))


def _limited(operators: Array, formulation: Formulation, region: Region) -> Array:
    """As they are; or if they are static, what stays real, with the vector potential's at the region's k."""
    if formulation.static:
        operators = operators.real.astype(operators.dtype)
        if formulation.potentials == "vector":
            operators[0] *= (region.wavenumber / formulation.kernel_wavenumber(region.wavenumber)) ** 2
    return operators


@dataclass(frozen=True)
class Composite(Basis):
    """The unknowns of a body with regions, coatings, wires or gaps; `composite_on` builds it.

    `regions[0]` is the air, and each region uses its own wavenumber, whichever a method is given.
    `magnetic` marks the unknowns of M. `gaps` [unknowns, gaps] is the ηI that each unknown takes across
    each gap, and `places` [unknowns, 3] are their centres.

    `local` holds the entries of surface impedances, wire losses and loads. Those between functions that do
    not touch reach no farther than `local_reach` metres. `loops` marks the unknowns that stand for the
    polarisation across a coating or a film, and `local_charges` holds what those add for the divergence.
    """

    regions: tuple[Region, ...]
    magnetic: Array
    on_closed_shell: Array
    gaps: csr_array
    places: Array
    local: csr_array | None = None
    local_reach: float = 0.0
    patched: bool = False
    loops: Array = field(default_factory=lambda: np.empty(0, bool))
    local_charges: csr_array | None = None

    def __post_init__(self) -> None:
        if len(self.loops) != len(self):
            object.__setattr__(self, "loops", np.zeros(len(self), bool))

    def __len__(self) -> int:
        return len(self.magnetic)

    def _all_functions(self) -> Iterator[tuple[Region, LinkedFunctions]]:
        """Wires come last."""
        for kind in ("surface", "wires"):
            yield from ((region, linked) for region in self.regions if (linked := getattr(region, kind)))

    def take(self, functions: Array) -> Self:
        def part(linked: LinkedFunctions | None) -> LinkedFunctions | None:
            return linked and linked.take(functions)

        def among(matrix: csr_array | None) -> csr_array | None:
            return None if matrix is None else matrix[functions][:, functions]

        return replace(
            self,
            regions=tuple(
                replace(one, surface=part(one.surface), wires=part(one.wires)) for one in self.regions
            ),
            magnetic=self.magnetic[functions],
            on_closed_shell=self.on_closed_shell[functions],
            gaps=self.gaps[functions],
            places=self.places[functions],
            loops=self.loops[functions],
            local=among(self.local),
            local_charges=among(self.local_charges),
        )

    def by_region(self, wavenumber: float) -> list[tuple[Basis, complex]]:
        return [(self._only(region), region.wavenumber) for region in self.regions]

    def damped(self, factor: complex) -> Self:
        return replace(
            self, regions=tuple(replace(one, wavenumber=factor * one.wavenumber) for one in self.regions)
        )

    def _only(self, region: Region) -> Self:
        return replace(self, regions=(region,), local=None, local_charges=None)

    def present(self) -> Array:
        return np.any(
            [np.zeros(len(self)), *(np.diff(one.links.indptr) for _, one in self._all_functions())], axis=0
        )

    def roles(self) -> Roles:
        return self.regions[0].roles(self.magnetic)

    @property
    def kinds(self) -> Array:
        kinds = self.magnetic + 2 * self.loops.astype(np.int64)
        for _, linked in self._all_functions():
            kinds = np.unique(2 * kinds + (np.diff(linked.links.indptr) > 0), return_inverse=True)[1]
        return kinds

    def centers(self) -> Array:
        return self.places

    def placed(self) -> Self:
        """With one centre for each unknown, whatever its region. A wire's end goes before a surface, and a
        loop lies amid its functions."""
        centers = np.zeros((len(self), 3))
        for _, linked in self._all_functions():
            start = linked.links.indptr
            held = np.flatnonzero(np.diff(start))
            own, loops = linked.functions.centers(), held[self.loops[held]]
            centers[held] = own[linked.links.indices[start[held]]]
            centers[loops] = (linked.links[loops] != 0) @ own / np.diff(start)[loops, None]
        return replace(self, places=centers)

    def anchors(self) -> tuple[Array, Array]:
        if self.loops.any():
            raise self._lacks("a surface in parts, with a coating or a film that is polarised across itself")
        anchors = np.empty((2, len(self)), np.int64)
        for region, linked in self._all_functions():
            start = linked.links.indptr
            held = np.flatnonzero(np.diff(start))
            if linked is region.wires:
                anchors[:, held] = [[ON_WIRE], [INSIDE]]
            else:
                anchors[:, held] = np.array(linked.functions.anchors())[:, linked.links.indices[start[held]]]
        return anchors[0], anchors[1]

    def _largest(self, measure: Callable[[Any], Array], *shape: int) -> Array:
        largest = np.full((len(self), *shape), -np.inf)
        for _, linked in self._all_functions():
            start = linked.links.indptr
            held = np.flatnonzero(np.diff(start))
            own = np.maximum.reduceat(measure(linked.functions)[linked.links.indices], start[held])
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
        """Each region has points of its own. They ignore waves that do not come so far."""
        none, first = np.empty(0, np.int64), 0
        parts = [(np.empty((0, 3)), np.empty((0, 3)), none, none, np.empty((0, 3)))]
        for region, linked in self._all_functions():
            k = wavenumber if region.fades_within(distance, digits) else abs(region.wavenumber)
            own, links = linked.functions.sample(k, digits, distance), linked.links
            counts = np.diff(own.start)[links.indices]
            entries = ranges(own.start[links.indices], counts)
            values = np.take(own.values, entries, axis=0) * np.repeat(links.data, counts)[:, None]
            owners = np.repeat(linked.owners(), counts)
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
            blocks, values = blocks.span(values, first, last)
            values[:] = 0
            for region in self.regions:
                self._add_surfaces(region, formulation, blocks, values)
                self._add_wires(region, formulation, blocks, values)
            for local in (self.local, self.local_charges if formulation.potentials == "both" else None):
                if local is not None:
                    add_sparse(local, formulation.weights(self.on_closed_shell)[:, 0], blocks, values)

    def precorrect(
        self,
        formulation: Formulation,
        wavenumber: float,
        tree: TreeSampling,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        if last == first:
            return
        blocks, values = blocks.span(values, first, last)
        for region in (one for one in self.regions if not one.fades_within(tree.distance, tree.digits)):
            self._add_surfaces(region, formulation, blocks, values, tree)
            if region.wires:
                whole, wires, surface = map(
                    self._only, (region, replace(region, surface=None), replace(region, wires=None))
                )
                for tests, sources in ((wires, whole), (surface, wires)):
                    subtract_points(
                        tests, sources, formulation, region.wavenumber, tree, None, blocks, values
                    )

    def _listed(self, region: Region, linked: LinkedFunctions, blocks: Blocks) -> tuple[Listed, Listed]:
        rows, columns = (blocks.row_start, blocks.rows), (blocks.column_start, blocks.columns)
        tests = Listed.of(linked.links, *rows, region.roles(self.magnetic[blocks.rows]), True)
        return tests, Listed.of(linked.links, *columns, region.roles(self.magnetic[blocks.columns]), False)

    def _add_surfaces(
        self,
        region: Region,
        formulation: Formulation,
        blocks: Blocks,
        values: Array,
        tree: TreeSampling | None = None,
    ) -> None:
        if region.surface:
            tests, sources = self._listed(region, region.surface, blocks)
            crossed = bool(tests.magnetic.any() or sources.magnetic.any())
            pairs = tests.against(sources)
            if pairs.value_start[-1]:
                operators = region.surface.functions.operators(
                    formulation, region.wavenumber, pairs, values.dtype, crossed, tree
                )
                add_operators(_limited(operators, formulation, region), tests, sources, blocks, values)

    def _add_wires(self, region: Region, formulation: Formulation, blocks: Blocks, values: Array) -> None:
        if not region.wires:
            return
        from ..wire.surface_coupling import mixed_operators

        wires, k = region.wires.functions, region.wavenumber
        limited = partial(_limited, formulation=formulation, region=region)
        wire_tests, wire_sources = self._listed(region, region.wires, blocks)
        if (pairs := wire_tests.against(wire_sources)).value_start[-1]:
            own = wires.operators(k, pairs, 0, len(pairs), values.dtype, formulation)
            add_operators(limited(own[None]), wire_tests, wire_sources, blocks, values)
        if not region.surface:
            return
        surface, (tests, sources) = region.surface.functions, self._listed(region, region.surface, blocks)
        if (pairs := tests.against(wire_sources)).value_start[-1]:
            alpha, beta = formulation.weights(surface.on_closed_shell[pairs.rows]).T
            mixed = mixed_operators(
                surface, wires, k, pairs, 0, len(pairs), values.dtype, bool(beta.any()), formulation
            )
            widths = np.repeat(np.diff(pairs.column_start), np.diff(pairs.row_start))
            combined = mixed[:2] * np.repeat(alpha, widths) + mixed[2:] * np.repeat(beta, widths)
            add_operators(limited(combined.astype(values.dtype)), tests, wire_sources, blocks, values)
        if (pairs := sources.against(wire_tests)).value_start[-1]:
            # A wire tests the electric field alone, and L and K are symmetric.
            mixed = mixed_operators(surface, wires, k, pairs, 0, len(pairs), values.dtype, False, formulation)
            add_operators(limited(mixed[:2]), wire_tests, sources, blocks, values, transposed=True)

    def fields_at(self, points: Array, coefficients: Array, wavenumber: float, threads: int = 1) -> Array:
        """The total field less the incident one. Outside a region its currents give no field, but for the
        air's, which cancel the incident one; so the sum over regions holds everywhere."""
        columns = coefficients.shape[1]
        out = np.zeros((columns, len(points), 6), complex)
        for region, linked in self._all_functions():
            currents = coefficients * region.roles(self.magnetic).source[:, None]
            kinds = (
                [~self.magnetic, self.magnetic] if self.magnetic[linked.owners()].any() else [~self.magnetic]
            )
            own = linked.links.T @ np.hstack([currents * kind[:, None] for kind in kinds])
            fields = linked.functions.fields_at(points, own, region.wavenumber, threads)
            if len(kinds) == 2:
                fields = fields[:columns] + np.roll(fields[columns:], 3, axis=2) * np.repeat([-1, 1], 3)
            out += fields * np.repeat([1, 1 / region.medium.impedance], 3)
        return out

    def currents_at(self, surface: Surface, coefficients: Array) -> Array:
        electric = coefficients * ~self.magnetic[:, None]
        currents = np.zeros((coefficients.shape[1], len(surface.mesh.triangles), 3), coefficients.dtype)
        for number, region in enumerate(self.regions):
            if region.surface:
                shown: Any = slice(None)
                if regions := surface.regions:
                    shown = regions.metal | (regions.front == number)
                    shown = shown[surface.tiling.patch] if surface.tiling else shown
                own = (region.surface.links.T @ electric).astype(electric.dtype)
                currents[:, shown] += region.surface.functions.currents_at(surface, own)[:, shown]
        return currents

    def wire_currents(self, surface: Surface, coefficients: Array, steps: Array) -> Array | None:
        if not (wires := surface.wires) or not len(wires.segments):
            return None
        currents = np.zeros((len(wires.segments), len(steps)), complex)
        for number, region in enumerate(self.regions):
            if region.wires:
                own = region.wires.functions.along(region.wires.links.T @ coefficients, steps)
                # The tips that the basis cuts off free ends come last, and are too short to show.
                currents[wires.region == number] = own[: np.sum(wires.region == number)]
        return currents

    def charges(self) -> Charges:
        """The `loops` of polarisation have none. The sizes of the potentials are relative to the air's."""
        shares, air = [], abs(self.regions[0].wavenumber)
        for region, linked in self._all_functions():
            own, medium = linked.functions.charges(), region.medium
            constants = abs(medium.mu_r), abs(medium.eps_r)
            # Waves that die within a function leave less of both potentials.
            left = 1 / (1 - region.wavenumber.imag * float(np.median(linked.functions.sizes())))
            for kind, (vector, scalar) in ((~self.magnetic, constants), (self.magnetic, constants[::-1])):
                links = csr_array(diags_array(1.0 * (kind & ~self.loops)) @ linked.links)
                shares.append(Share(own, links, left * vector, left / scalar))
        local = np.zeros(len(self)) if self.local is None else abs(self.local.diagonal()) / air
        return summed_charges(shares, local)

    def at_feet(self, longest: float = np.inf) -> Array:
        held = np.zeros((2, len(self)), bool)
        for region, linked in self._all_functions():
            if linked is not region.wires:
                held[0] |= np.diff(linked.links.indptr) > 0
                continue
            wires, owners = linked.functions, linked.owners()
            segments = wires.segment[linked.links.indices]
            run = components(len(wires.lengths), segments, segments[linked.links.indptr[owners]])
            held[1, owners[np.bincount(run, wires.lengths)[run[segments]] < longest]] = True
        return np.asarray(held.all(axis=0))

    def quasi_static(self, small: Array) -> Self:
        sizes = self.sizes() * small

        def is_static(region: Region) -> bool:
            return bool(
                abs(region.wavenumber) * sizes[self._only(region).present()].max(initial=0) < STATIC_SIZE
            )

        return replace(self, regions=tuple(filter(is_static, self.regions)), local=None, local_charges=None)

    def gap_currents(self) -> csr_array:
        return self.gaps

    def _surface_functions(self) -> list[Basis]:
        return [region.surface.functions for region in self.regions if region.surface]

    def release(self) -> None:
        for functions in self._surface_functions():
            functions.release()

    def element_sizes(self) -> ElementSizes:
        small = [functions.element_sizes().small for functions in self._surface_functions()]
        small += [float(region.wires.functions.lengths.min()) for region in self.regions if region.wires]
        return ElementSizes(float(self.sizes().min()), min(small))

    def costs(self) -> Costs:
        """From those of its surface functions on metal. Where there is M, an entry has two regions and a
        dearer kernel, but shares its integrals with another."""
        own = next((functions.costs() for functions in self._surface_functions()), Costs())
        doubled = 1 + 2 * float(self.magnetic.mean())
        return replace(
            own,
            plan_seconds=own.plan_seconds * 3,
            spread_seconds=own.spread_seconds * 3,
            setup_seconds=own.setup_seconds * doubled,
            close_seconds=own.close_seconds * doubled,
            entry_seconds=own.entry_seconds * 1.3,
            dense_entry_seconds=own.dense_entry_seconds * 1.3,
            preconditioner_entries=own.preconditioner_entries * doubled,
        )

    def describe(self) -> dict[str, Any]:
        own = next((functions.describe() for functions in self._surface_functions()), {"kind": "wires"})
        return own | {"regions": len(self.regions), "magnetic_unknowns": int(self.magnetic.sum())}
