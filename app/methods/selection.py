"""The choice of method at one frequency, and what it will cost, on one process and without solving."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.resources import available_memory_bytes, usable_cores
from ...mesh import Mesh, Surface
from ...mlfma import Plan, Settings
from ...mlfma.tree.leaf_size import choose_leaf
from ...mlfma.tree.octree import LeafGrid
from ...mlfma.tree.partition import Occupancy, Partition, partition
from ...mom import RWG, Basis, Formulation, Polynomial
from ...mom.composite.basis import Composite
from ...mom.low_frequency.regime import SMALL_BODY
from ..case.case import Case
from ..geometry import build as geometry
from . import cost as methods
from .choice import choose
from .cost import Body, Costs, Estimate
from .problem import AnyBasis, equations, is_composite, metal_formulation, sphere_around, wavenumber_of

# A large built-in shape is meshed with about this many triangles, whose subdivision is then only counted.
COUNTED_TRIANGLES = 400_000
# A detail with this many edges sets the precision, however large the rest of the mesh.
DETAIL_EDGES = 200
POINTS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Decision:
    """How a frequency is to be solved. `plan` is there if the method is the MLFMA."""

    basis: AnyBasis
    body: Body
    estimate: Estimate
    plan: Plan | None


def _body(
    surface: Surface,
    unknowns: int,
    formulation: Formulation,
    small_edge: float,
    wavenumber: float,
    costs: Costs = methods.RWG_COSTS,
) -> Body:
    closed = bool(surface.closed.any()), bool(surface.closed.all()) and not is_composite(surface)
    radius = wavenumber * sphere_around(surface)[1]
    split = formulation.symmetric and radius < SMALL_BODY and not is_composite(surface)
    return Body(unknowns, formulation, *closed, radius, wavenumber * small_edge, costs, split)


def _small_edge(basis: Basis) -> float:
    """The edge that a tenth of all are shorter than, or those of a small detail."""
    if isinstance(basis, Composite):
        edges = [_small_edge(region.surface.functions) for region in basis.regions if region.surface]
        edges += [float(region.wires.functions.lengths.min()) for region in basis.regions if region.wires]
        return min(edges)
    if isinstance(basis, Polynomial):
        return float(np.quantile((basis.extents.lengths / basis.orders).min(axis=1), 0.1))
    sample = basis.take(np.arange(0, len(basis), 1 + len(basis) // 20_000))
    return float(np.quantile(sample.sizes(), min(0.1, DETAIL_EDGES / len(basis))))


def _costs(basis: Basis) -> Costs:
    if isinstance(basis, Composite):
        own = [_costs(region.surface.functions) for region in basis.regions if region.surface]
        return methods.composite_costs(own[0] if own else methods.RWG_COSTS, float(basis.magnetic.mean()))
    return methods.polynomial_costs(basis) if isinstance(basis, Polynomial) else methods.RWG_COSTS


def decide(
    case: Case, surface: Surface, frequency: float, ranks: int, memory_per_rank: float, threads: int = 1
) -> Decision:
    wavenumber = wavenumber_of(frequency)

    @cache
    def posed(direct: bool) -> tuple[AnyBasis, Body]:
        basis, formulation = equations(case, surface, frequency, direct)
        return basis, _body(surface, len(basis), formulation, _small_edge(basis), wavenumber, _costs(basis))

    @cache
    def plan() -> Plan:
        basis, body = posed(False)
        return Plan.of(basis, wavenumber, methods.tree_settings(case, body), ranks, threads)

    def body(method: str) -> Body:
        return posed(method == "lu" and is_composite(surface))[1]

    estimate = choose(
        case, body, ranks, memory_per_rank, lambda: methods.estimate_plan(case, body("mlfma"), plan())
    )
    chosen = posed(estimate.method == "lu" and is_composite(surface))
    return Decision(*chosen, estimate, plan() if estimate.method == "mlfma" else None)


def _edge_cells(mesh: Mesh, cuts: int, lattice: LeafGrid) -> tuple[Array, Array]:
    """The leaf cells and their numbers of edges, if each side of each triangle were cut this many times."""
    i, j = (index.ravel() for index in np.mgrid[: 2 * cuts + 1, : 2 * cuts + 1])
    steps = np.column_stack([i, j, 2 * cuts - i - j])
    steps = steps[(steps[:, 2] >= 0) & (steps % 2).any(axis=1)]
    # An edge on a side is met from both triangles.
    weights, middles = np.where((steps == 0).any(axis=1), 0.5, 1.0), steps / (2 * cuts)
    cells, counts, step = [], [], max(1, POINTS_AT_ONCE // len(steps))
    for at in range(0, len(mesh.triangles), step):
        found = lattice.cells((middles @ mesh.vertices[mesh.triangles[at : at + step]]).reshape(-1, 3))
        _, one_of_each, which = np.unique(
            found @ (1 << 20 * np.arange(3)), return_index=True, return_inverse=True
        )
        cells.append(found[one_of_each])
        counts.append(np.bincount(which, np.resize(weights, len(which))))
    return np.concatenate(cells), np.concatenate(counts)


def _counted_tree(
    coarse: RWG, mesh: Mesh, cuts: int, body: Body, wavenumber: float, settings: Settings, ranks: int
) -> tuple[Occupancy, Partition]:
    sizes = coarse.sizes() * (len(coarse) / body.unknowns) ** 0.5
    settings = settings.for_edge(float(np.median(sizes)) * wavenumber / (2 * np.pi))
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    lattice = LeafGrid.around(
        low, high, choose_leaf(sizes, (high - low).max(), 2 * np.pi / wavenumber, settings)
    )
    cells, counts = _edge_cells(mesh, cuts, lattice)
    overhang = min(settings.accuracy.overhang * lattice.leaf, 3**0.5 / 2 * sizes.max())
    occupancy = Occupancy.counted(lattice, cells, counts * (body.unknowns / counts.sum()), overhang)
    return occupancy, partition(occupancy, wavenumber, settings, ranks)


def _from_counts(case: Case, frequency: float, ranks: int, memory_per_rank: float) -> tuple[Body, Estimate]:
    triangles, wavenumber = geometry.count_triangles(case, frequency), wavenumber_of(frequency)
    if triangles is None:
        raise ValueError("a case with a mesh file is predicted from its surface")
    cuts = int(np.ceil((triangles / COUNTED_TRIANGLES) ** 0.5))
    surface = geometry.build_surface(case, frequency, coarsen=cuts)
    coarse, growth = RWG.on(surface), triangles / len(surface.mesh.triangles)
    unknowns = round(len(coarse) * growth)
    formulation = metal_formulation(case, surface, wavenumber)
    body = _body(surface, unknowns, formulation, _small_edge(coarse) / growth**0.5, wavenumber)
    settings = methods.tree_settings(case, body)
    tree = partial(_counted_tree, coarse, surface.mesh, cuts, body, wavenumber, settings, ranks)
    return body, choose(
        case, lambda _: body, ranks, memory_per_rank, lambda: methods.estimate_tree(case, body, *tree())
    )


def predict(case: Case, frequency: float, ranks: int, surface: Surface | None = None) -> dict[str, Any]:
    """The prediction for one core a rank, on nodes like this one. Built-in shapes need no `surface`."""
    memory_per_rank = available_memory_bytes() / min(ranks, usable_cores()) + methods.INTERPRETER_BYTES
    if surface is None and (case.polynomial or not geometry.is_plain(case)):
        surface = geometry.build_surface(case, frequency)
    if surface is None:
        body, estimate = _from_counts(case, frequency, ranks, memory_per_rank)
    else:
        decision = decide(case, surface, frequency, ranks, memory_per_rank)
        body, estimate = decision.body, decision.estimate
    return {
        "unknowns": body.unknowns,
        "method": estimate.method,
        "reason": estimate.reason,
        "formulation": body.formulation.name,
        "memory_bytes": int(estimate.memory.sum()),
        "memory_bytes_per_rank": int(estimate.memory.max()),
        "seconds": float(estimate.seconds),
        "bytes_sent_per_product": estimate.bytes_sent_per_product,
        "balance": estimate.balance,
    } | ({estimate.method: estimate.details} if estimate.details else {})
