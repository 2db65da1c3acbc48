"""Builds the composite basis of a surface with regions, coatings, wires and gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, diags_array, vstack
from scipy.special import jve

from ...core.arrays import Array, offsets
from ...core.constants import VACUUM_IMPEDANCE
from ...core.errors import InputError
from ...mesh.model.patches import Patches
from ...mesh.model.regions import NO_COATING, Regions
from ...mesh.model.surface import Surface
from ...mesh.model.wires import FaceSides, Wires
from ...mesh.wires.spokes import round_pins
from ..basis import NO_CURRENT
from ..formulation import faces_of
from ..media import Media
from ..polynomial.dof_map import choose_orders
from ..polynomial.fill import Halves
from ..polynomial.rules import Extents
from ..wire.basis import WireFunctions
from ..wire.dof_map import WireLinks, join_wires
from ..wire.ends import cut_from, gap_weights, with_tips
from .basis import Composite, LinkedFunctions, Region
from .impedances import FaceImpedances, ImpedanceTerms, films_of
from .normal_polarisation import Loops, loops_of
from .surface_functions import Elements, PatchElements, RegionFunctions, TriangleElements

# Within this many wavelengths of a gap or of a wire's foot, the electric field alone is tested. A gap has no
# magnetic-field equation, and the EFIE keeps the impedance reciprocal and the power in balance.
FEED_REACH = 0.5
# A film scatters little, mostly from its rim, so its patches take this many more orders.
FILM_ORDERS = 1
# A pin is a wire in a dielectric that is under this many radians long, as feeds a microstrip patch. The
# patches round its foot are pieces of one, so each takes an order less. The lowest order holds a current of
# 1/r, which is all that flows on those up to so many times as long as the pin.
LONGEST_PIN, RADIAL_HEIGHTS = 0.6, 3.0
# Patches that follow longer waves than those of their medium lie on a thin layer, whose two faces nearly
# cancel, or on a thin skin. Their integrals take this many more digits.
LAYER_DIGITS = 1.0
# The echo of a bare layer is what its two faces leave of each other's. They cancel a digit for each tenfold
# by which it is thinner than this many wavelengths.
CANCELLING_LAYER, MOST_CANCELLED = 0.15, 4.0


@dataclass(frozen=True)
class Orders:
    """The polynomial `order`, or None for the automatic one plus `extra`, or [patches, 2] for each patch's
    own. `index` is, for each patch, the refractive index whose waves it must resolve; by default, that of the
    densest medium beside it. The integrals take so many more `digits`. `thickness` is, for each patch, that
    in metres of the thinnest layer beside it."""

    order: int | Array | None = None
    extra: int = 0
    index: Array | None = None
    digits: float = 0.0
    thickness: Array | float = np.inf


def composite_on(
    surface: Surface,
    wavenumber: float,
    media: Media | None = None,
    combined: Array | bool = True,
    orders: Orders | None = None,
    loads: Sequence[complex] | Array = (),
    conductivities: Sequence[float] | Array = (),
) -> Composite:
    """The basis at the air's `wavenumber`: polynomial if the surface has patches, and otherwise RWG.

    The `combined` faces take the formulation's weights on closed shells, where that equation holds, and
    the rest take those of the EFIE or PMCHWT. Faces near a gap or a wire's foot are never combined.
    `loads` are the ohms in the last gaps, and `conductivities` are those of the named wires in S/m.
    """
    media, orders = media or Media(), orders or Orders()
    closed, regions = faces_of(surface)
    wavenumbers = np.array([wavenumber * medium.index for medium in media.regions])
    elements = (
        patch_elements(surface.tiling.patches, regions, surface.wires, media, wavenumber, orders)
        if surface.tiling
        else TriangleElements(surface.mesh)
    )
    faces = FaceImpedances.of(regions, media, wavenumber)
    members = elements.members(regions, faces.diagonal(magnetic=True), faces.passing)
    combined = combined & (regions.front != regions.back) & (closed | (regions.back >= 0))
    combined &= ~_near_feeds(surface, elements, FEED_REACH * 2 * np.pi / wavenumber)
    terms = ImpedanceTerms(faces, elements, wavenumber)
    surfaces = _SurfaceUnknowns.of(members, faces, media, combined)
    surfaces = surfaces.with_loops(loops := loops_of(terms, members, media, surfaces.combined_members))
    wires = _WireUnknowns.of(surface, elements, regions, np.abs(wavenumbers), orders, len(surfaces.magnetic))
    magnetic, flagged, is_loop = (
        np.pad(flags, (0, wires.count if wires else 0))
        for flags in (surfaces.magnetic, surfaces.combined, surfaces.loops)
    )
    count = len(magnetic)
    if not count:
        raise InputError(NO_CURRENT)

    built, on_faces = [], []
    for number, medium in enumerate(media.regions):
        own = np.flatnonzero(members.region == number)
        halves = Halves(*(array[own] for array in members.halves))
        links = coo_array(surfaces.links[:, own])
        entries = [(links.data, *links.coords)]
        if wires:
            halves, fed = wires.with_rims(halves, elements, number)
            entries.append(fed)
        linked = None
        if len(halves.patch):
            data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            flags = np.pad(surfaces.combined_members[own], (0, len(halves.patch) - len(own)))
            functions = elements.functions(
                halves, flags, np.where(regions.front == number, 1, -1).astype(np.int8)
            )
            linked = LinkedFunctions(functions, csr_array((data, (rows, columns)), (count, len(flags))))
            on_faces.append((linked.links, halves, number))
        wired = wires.linked(number, count) if wires else None
        built.append(Region(medium, complex(wavenumbers[number]), linked, wired))

    gaps = _gaps(surface, members, surfaces, wires, count)
    basis = Composite(
        tuple(built), magnetic, flagged, gaps, np.empty(0), patched=bool(surface.tiling), loops=is_loop
    ).placed()
    parts = wires.losses(wavenumber, conductivities, count) if wires else []
    if (regions.coating != NO_COATING).any():
        plain, charged = terms.matrix(on_faces, magnetic, is_loop)
        parts, basis = [*parts, plain], replace(basis, local_charges=charged if charged.nnz else None)
    if loops:
        chosen = diags_array(1.0 * is_loop).tocsc()[:, np.flatnonzero(is_loop)]
        parts.append(chosen @ block_diag([one.matrix for one in loops]) @ chosen.T)
    return _with_loads(basis, parts, loads, [gap.cut is not None for gap in surface.gaps])


def patch_elements(
    patches: Patches, regions: Regions, wires: Wires | None, media: Media, wavenumber: float, asked: Orders
) -> PatchElements:
    """With their orders, at the air's `wavenumber`."""
    beside = np.abs([*(wavenumber * medium.index for medium in media.regions), 0])
    densest = np.maximum(beside[regions.front], beside[regions.back])
    resolved = densest if asked.index is None else asked.index * beside[0]
    more_digits = LAYER_DIGITS * (resolved < densest * (1 - 1e-9)) + asked.digits
    thinness = CANCELLING_LAYER * 2 * np.pi / (wavenumber * asked.thickness)
    cancelled = np.log10(np.clip(thinness, 1, 10**MOST_CANCELLED)) * ~regions.metal
    extents = replace(Extents.of(patches), resolved=resolved, more_digits=more_digits, cancelled=cancelled)
    extra = asked.extra + (FILM_ORDERS * films_of(regions, media)[:, None] if asked.order is None else 0)
    orders = choose_orders(patches, extents, beside[0], asked.order, extra)
    if asked.order is None:
        heights = round_pins(patches, wires)[:, None]
        radial = extents.lengths.max(axis=1, keepdims=True) < RADIAL_HEIGHTS * heights
        orders = orders - ((heights > 0) & (heights * beside.max() < LONGEST_PIN) & (radial | (orders > 2)))
    return PatchElements(patches, extents, orders)


def _near_feeds(surface: Surface, elements: Elements, reach: float) -> Array:
    centers, radii = elements.spheres()
    places = [centers[gap.cut.faces] for gap in surface.gaps if gap.cut]
    if wires := surface.wires:
        places.append(wires.nodes[[foot.node for foot in wires.feet]])
    if not sum(map(len, places)):
        return np.zeros(len(radii), bool)
    from scipy.spatial import KDTree

    return KDTree(np.concatenate(places)).query(centers)[0] < reach + radii


@dataclass(frozen=True)
class _SurfaceUnknowns:
    """`links` is [unknowns, members]. The J and the M of a dof are neighbours, and the `loops` come last."""

    links: csr_array
    magnetic: Array
    combined: Array
    combined_members: Array
    loops: Array

    @classmethod
    def of(
        cls, members: RegionFunctions, impedances: FaceImpedances, media: Media, combined: Array
    ) -> _SurfaceUnknowns:
        dof, leader, faces = members.dof, members.leader, members.halves.patch
        count = dof.max(initial=-1) + 1
        doubled = np.bincount(leader, members.magnetic, count) > 0
        flagged = np.zeros(count, bool)
        flagged[dof] = np.bincount(leader, ~combined[faces].all(axis=1))[leader] == 0

        def scales(shared: Array, own: Array, magnetic: bool) -> Array:
            diagonal = own + impedances.diagonal(magnetic)[faces].mean(axis=1)
            return np.asarray(
                members.share * np.sqrt(np.bincount(shared)[shared] / np.bincount(shared, diagonal)[shared])
            )

        # The diagonal of J goes as the impedance, and that of M as the admittance. These scales level both.
        impedance = np.abs([medium.impedance for medium in media.regions])[members.region]
        start, second = offsets(1 + doubled), np.flatnonzero(members.magnetic)
        data = np.r_[scales(dof, impedance, False), scales(leader, 1 / impedance, True)[second]]
        places = np.r_[start[dof], start[leader[second]] + 1], np.r_[np.arange(len(dof)), second]
        magnetic = np.zeros(start[-1], bool)
        magnetic[start[leader[second]] + 1] = True
        links = csr_array((data, places), (len(magnetic), len(dof)))
        return cls(links, magnetic, np.repeat(flagged, 1 + doubled), flagged[dof], np.zeros_like(magnetic))

    def with_loops(self, loops: list[Loops]) -> _SurfaceUnknowns:
        return replace(
            self,
            links=csr_array(vstack([self.links, *(one.links for one in loops)])),
            magnetic=np.concatenate([self.magnetic, *(one.magnetic for one in loops)]),
            combined=np.concatenate([self.combined, *(one.combined for one in loops)]),
            loops=np.concatenate([self.loops, *(np.ones_like(one.magnetic) for one in loops)]),
        )


@dataclass(frozen=True)
class _WireUnknowns:
    """They are numbered from `first`."""

    wires: Wires
    functions: WireFunctions
    joined: WireLinks
    first: int

    @classmethod
    def of(
        cls,
        surface: Surface,
        elements: Elements,
        regions: Regions,
        wavenumbers: Array,
        orders: Orders,
        first: int,
    ) -> _WireUnknowns | None:
        if not surface.wires or not len(surface.wires.segments):
            return None
        # A wire ends amid the rim that it feeds. Any gap would radiate as a dipole, and outdo a small loop.
        nodes = surface.wires.nodes.copy()
        for foot in surface.wires.feet:
            nodes[foot.node] = foot.shares @ elements.middles(foot.rim)
        wires = with_tips(replace(surface.wires, nodes=nodes))
        ends, own = wires.nodes[wires.segments], wavenumbers[wires.region]
        extra = np.full(len(ends), orders.extra)
        if surface.orders:
            extra += surface.orders.segments[cut_from(ends, len(surface.orders.segments))]
        functions = WireFunctions.on(ends, wires.radii, own, extra=extra)
        return cls(wires, functions, join_wires(wires, functions.segment, functions.local, regions), first)

    @property
    def count(self) -> int:
        return int(self.joined.unknown.max(initial=-1)) + 1

    def links(self, count: int) -> csr_array:
        places = self.first + self.joined.unknown, self.joined.function
        return csr_array((self.joined.weight, places), (count, len(self.functions)))

    def linked(self, region: int, count: int) -> LinkedFunctions | None:
        own = np.flatnonzero(self.wires.region[self.functions.segment] == region)
        return LinkedFunctions(self.functions.take(own), self.links(count)[:, own]) if len(own) else None

    def with_rims(
        self, halves: Halves, elements: Elements, region: int
    ) -> tuple[Halves, tuple[Array, Array, Array]]:
        """A region's functions and then the half functions that its wires feed, and the links to those."""
        feeds = self.joined.feeds[self.joined.feeds[:, 2] == region]
        if not len(feeds):
            return halves, (np.empty(0), np.empty(0, int), np.empty(0, int))
        feet = [self.wires.feet[foot] for foot in feeds[:, 1]]
        counts = [len(foot.shares) for foot in feet]
        rim = FaceSides(
            *(np.concatenate([getattr(foot.rim, name) for foot in feet]) for name in ("faces", "sides"))
        )
        fed, outflow = elements.outflows(rim)
        weight = -np.repeat(feeds[:, 3], counts) * np.concatenate([foot.shares for foot in feet]) / outflow
        links = (
            weight,
            self.first + np.repeat(feeds[:, 0], counts),
            len(halves.patch) + np.arange(len(weight)),
        )
        return Halves(*map(np.concatenate, zip(halves, fed, strict=True))), links

    def losses(
        self, wavenumber: float, conductivities: Sequence[float] | Array, count: int
    ) -> list[csr_array]:
        """The internal impedance of a round wire, right from direct current to a thin skin."""
        if not np.isfinite(conductivities).any():
            return []
        conductivity = np.asarray(conductivities, float)[self.wires.wire]
        lossy, impedance = np.isfinite(conductivity), np.zeros(len(conductivity), complex)
        inner = np.sqrt(-1j * wavenumber * VACUUM_IMPEDANCE * conductivity[lossy])
        size = np.minimum(np.abs(inner) * self.wires.radii[lossy].mean(axis=1), 1e8) * inner / np.abs(inner)
        impedance[lossy] = inner / conductivity[lossy] * jve(0, size) / jve(1, size) / VACUUM_IMPEDANCE
        links = self.links(count)
        return [links @ self.functions.gram(impedance) @ links.T]


def _gaps(
    surface: Surface,
    members: RegionFunctions,
    surfaces: _SurfaceUnknowns,
    wires: _WireUnknowns | None,
    count: int,
) -> csr_array:
    gaps = csr_array((count, len(surface.gaps)))
    if wires and (on_wires := [n for n, gap in enumerate(surface.gaps) if not gap.cut]):
        places = np.array([(surface.gaps[n].segment, surface.gaps[n].end) for n in on_wires]).T
        found = coo_array(wires.links(count) @ gap_weights(wires.wires, wires.functions, *places).T)
        gaps += csr_array((found.data, (found.row, np.array(on_wires)[found.col])), gaps.shape)
    for number, gap in enumerate(surface.gaps):
        if gap.cut:
            currents = surfaces.links @ members.through(gap.cut) * ~surfaces.magnetic
            rows = np.flatnonzero(currents)
            gaps += csr_array((currents[rows], (rows, np.full(len(rows), number))), gaps.shape)
    if len(dead := np.flatnonzero(abs(gaps).sum(axis=0) == 0)):
        raise InputError(f"no current can cross port or load number {dead[0] + 1}; move it off the free edge")
    return gaps


def _with_loads(
    basis: Composite, parts: list[csr_array], loads: Sequence[complex] | Array, cut: list[bool]
) -> Composite:
    """Only a load that is `cut` across faces couples functions that do not touch."""
    reach = 0.0
    if len(loads):
        gaps = basis.gaps[:, -len(loads) :]
        parts = [*parts, gaps @ diags_array(np.asarray(loads, complex) / VACUUM_IMPEDANCE) @ gaps.T]
        lines = gaps[:, np.flatnonzero(cut[-len(loads) :])]
        centers, (rows, columns) = basis.centers(), (lines @ lines.T).nonzero()
        reach = float(np.abs(centers[rows] - centers[columns]).max(initial=0))
    if not parts:
        return basis
    return replace(basis, local=csr_array(sum(parts[1:], parts[0]), dtype=complex), local_reach=reach)
