"""The choice of method at one frequency, and what it will cost, on one process and without solving."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.constants import SPEED_OF_LIGHT
from ..core.resources import available_memory_bytes, usable_cores
from ..mesh import Mesh, Surface
from ..mlfma import Plan, Settings
from ..mlfma.leaf_size import choose_leaf
from ..mlfma.octree import Lattice
from ..mlfma.partition import Census, Partition, partition
from ..mom import RWG, Basis, Polynomial, choose_formulation
from . import geometry, methods
from .case import Case
from .choice import choose
from .methods import Body, Costs, Estimate

# A large built-in shape is meshed with about this many triangles, whose subdivision is then only counted.
COUNTED_TRIANGLES = 400_000
# Below this size, k times the radius, a shell has no resonance and the MFIE only adds error. So "auto" takes
# the EFIE there, as long as the LU is sure to solve it.
SMALLEST_CFIE_BODY, MOST_SMALL_BODY_UNKNOWNS = 0.1, 20_000
POINTS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Decision:
    """How a frequency is to be solved. `plan` is there if the method is the MLFMA."""

    basis: Basis
    body: Body
    estimate: Estimate
    plan: Plan | None


def wavenumber_of(frequency: float) -> float:
    return 2 * np.pi * frequency / SPEED_OF_LIGHT


def basis_of(case: Case, surface: Surface, wavenumber: float) -> RWG | Polynomial:
    if not case.polynomial or surface.tiling is None:
        return RWG.on(surface)
    order = None if case.basis.order == "auto" else int(case.basis.order)
    return Polynomial.on(surface.tiling.patches, wavenumber, order, case.basis.extra)


def _body(
    case: Case,
    surface: Surface,
    unknowns: int,
    small_edge: float,
    wavenumber: float,
    costs: Costs = methods.RWG_COSTS,
) -> Body:
    vertices = surface.mesh.vertices
    radius = np.linalg.norm(vertices - (vertices.min(axis=0) + vertices.max(axis=0)) / 2, axis=1).max()
    name = case.solver.formulation
    if name == "auto" and wavenumber * radius < SMALLEST_CFIE_BODY and case.solver.method in ("auto", "lu"):
        name = "efie" if unknowns <= MOST_SMALL_BODY_UNKNOWNS else name
    formulation = choose_formulation(surface, name, case.solver.alpha)
    return Body(
        unknowns,
        formulation,
        bool(surface.closed.any()),
        bool(surface.closed.all()),
        wavenumber * float(radius),
        wavenumber * small_edge,
        costs,
    )


def _small_edge(basis: Basis) -> float:
    """The edge that a tenth of all are shorter than, from an even sample."""
    if isinstance(basis, Polynomial):
        return float(np.quantile((basis.extents.lengths / basis.orders).min(axis=1), 0.1))
    sample = basis.take(np.arange(0, len(basis), 1 + len(basis) // 20_000))
    return float(np.quantile(sample.sizes(), 0.1))


def decide(case: Case, surface: Surface, frequency: float, ranks: int, memory_per_rank: float) -> Decision:
    wavenumber = wavenumber_of(frequency)
    basis = basis_of(case, surface, wavenumber)
    costs = methods.polynomial_costs(basis) if isinstance(basis, Polynomial) else methods.RWG_COSTS
    body = _body(case, surface, len(basis), _small_edge(basis), wavenumber, costs)
    plan = cache(lambda: Plan.of(basis, wavenumber, methods.tree_settings(case, body), ranks))
    estimate = choose(case, body, ranks, memory_per_rank, lambda: (plan().census, plan().partition))
    return Decision(basis, body, estimate, plan() if estimate.method == "mlfma" else None)


def _edge_cells(mesh: Mesh, cuts: int, lattice: Lattice) -> tuple[Array, Array]:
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
) -> tuple[Census, Partition]:
    sizes = coarse.sizes() * (len(coarse) / body.unknowns) ** 0.5
    settings = settings.for_edge(float(np.median(sizes)) * wavenumber / (2 * np.pi))
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    lattice = Lattice.around(
        low, high, choose_leaf(sizes, (high - low).max(), 2 * np.pi / wavenumber, settings)
    )
    cells, counts = _edge_cells(mesh, cuts, lattice)
    overhang = min(settings.accuracy.overhang * lattice.leaf, 3**0.5 / 2 * sizes.max())
    census = Census.counted(lattice, cells, counts * (body.unknowns / counts.sum()), overhang)
    return census, partition(census, wavenumber, settings, ranks)


def _from_counts(case: Case, frequency: float, ranks: int, memory_per_rank: float) -> tuple[Body, Estimate]:
    triangles, wavenumber = geometry.count_triangles(case, frequency), wavenumber_of(frequency)
    if triangles is None:
        raise ValueError("a case with a mesh file is predicted from its surface")
    cuts = int(np.ceil((triangles / COUNTED_TRIANGLES) ** 0.5))
    surface = geometry.build_surface(case, frequency, coarsen=cuts)
    coarse, growth = RWG.on(surface), triangles / len(surface.mesh.triangles)
    body = _body(case, surface, round(len(coarse) * growth), _small_edge(coarse) / growth**0.5, wavenumber)
    settings = methods.tree_settings(case, body)
    tree = partial(_counted_tree, coarse, surface.mesh, cuts, body, wavenumber, settings, ranks)
    return body, choose(case, body, ranks, memory_per_rank, tree)


def predict(case: Case, frequency: float, ranks: int, surface: Surface | None = None) -> dict[str, Any]:
    """The prediction for one core a rank, on nodes like this one. Built-in shapes need no `surface`."""
    memory_per_rank = available_memory_bytes() / min(ranks, usable_cores()) + methods.INTERPRETER_BYTES
    if surface is None and case.polynomial:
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
