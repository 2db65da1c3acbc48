"""The time and memory that each method would take at one frequency."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...mlfma import Plan, Settings
from ...mlfma.cost import FACTOR_ENTRY_BYTES, Forecast, forecast
from ...mlfma.operator import may_compact
from ...mlfma.tree.partition import Occupancy, Partition
from ...mom import Formulation, Polynomial, angle_grid
from ...solvers import Machine, predict_lu
from ...solvers.krylov.many_rhs import FEW_COLUMNS
from ..case.case import Case

# Measured for each rank: Python, the libraries and the loaded kernels; and the time to start them.
INTERPRETER_BYTES, START_SECONDS = 225e6, 4.0
# Rank 0 keeps the mesh and the numbering, and needs more for a while to build them or write results.
MESH_BYTES, LOADING_BYTES = 75, 420
# Seconds on one core per entry of a dense product: with one vector, and with each of many.
STREAM_SECONDS, GEMM_SECONDS = 4e-10, 1.1e-10
# The size of each preconditioner beside that of "neighbor".
PRECONDITIONER_SHARE = {"neighbor": 1.0, "subtree": 1.0, "block": 0.4, "none": 0.0}
# Typical iterations with the neighbour preconditioner, by formulation and by whether a shell is closed.
# Cavities, sharp wedges and resonances can take several times as many.
ITERATIONS = {("cfie", True): 20, ("mfie", True): 40, ("efie", True): 250, ("efie", False): 50}
# The same with dielectrics. They grow with the size of the body, and these are for a few wavelengths.
ITERATIONS |= {(name, closed): n for name, n in (("jmcfie", 60), ("pmchwt", 400)) for closed in (True, False)}
# The near matrix goes to 16 bits, and saves so many bytes an entry, if the MFIE weighs this much.
SAVED_BYTES, LEAST_COMPACT_MFIE = 3.7, 0.25
# With loops and charges rescaled, whatever the frequency.
SPLIT_ITERATIONS = 15
# Rows that test the electric field alone have a larger preconditioner.
ELECTRIC_ENTRIES = 1.65
# Seconds to fill an entry of a low-rank factor.
FACTOR_ENTRY_SECONDS = 3e-7
# Sharing a Krylov space leaves this share of the products to each column of a sweep.
SHARED_PRODUCTS = 0.6
# Single precision is kept while (k × a small edge)², the share of the EFIE's vector potential, and the
# tolerance both stand well clear of its rounding.
# Iteration on the EFIE alone needs a wider margin than on the CFIE, and the LU checks itself until far below.
SINGLE_EDGE, SINGLE_EDGE_EFIE, SINGLE_EDGE_LU, SINGLE_TOLERANCE = 0.03, 0.08, 0.003, 3e-5
# The Krylov space of all ranks may take this many bytes, or this many vectors if that is more.
KRYLOV_BYTES, KRYLOV_VECTORS = 4e9, 600
# Monostatic sweeps of more directions go through the tree, if its digits cover the tolerance.
TREE_DIRECTIONS = 100


@dataclass(frozen=True)
class Costs:
    """What a basis costs per unknown on one core, or per entry of the matrix, as measured."""

    plan_seconds: float  # to mesh and plan, on rank 0
    setup_seconds: float  # to set up the tree and the preconditioner
    close_seconds: float  # for the close pairs of any fill
    entry_seconds: float  # per entry of the near matrix in single precision
    dense_entry_seconds: float  # per entry of the dense matrix in double precision
    preconditioner_entries: float
    point_bytes: float  # of the tree's sample points in single precision
    patched: bool = False


RWG_COSTS = Costs(6e-6, 16e-6, 35e-6, 6e-8, 4e-8, 62, 260)


def polynomial_costs(basis: Polynomial) -> Costs:
    each = len(basis) / len(basis.patches)
    points = float(np.mean(np.prod(basis.orders + 3, axis=1)))
    return Costs(4e-5, 2e-4, 1.2e-4, 5e-7, 2e-7, 80 + 1.5 * each, 100 + 24 * points, True)


def composite_costs(own: Costs, magnetic_share: float) -> Costs:
    """From the costs of its surface functions on metal. Where there is M, an entry has two regions and a
    dearer kernel, but shares its integrals with another."""
    doubled = 1 + 2 * magnetic_share
    return replace(
        own,
        plan_seconds=own.plan_seconds * 3,
        setup_seconds=own.setup_seconds * doubled,
        close_seconds=own.close_seconds * doubled,
        entry_seconds=own.entry_seconds * 1.3,
        dense_entry_seconds=own.dense_entry_seconds * 1.3,
        preconditioner_entries=own.preconditioner_entries * doubled,
    )


@dataclass(frozen=True)
class Body:
    """What the estimates need to know at one frequency. `radius` and `small_edge` are times k. A `split`
    body is so small that its vector potential is held apart, in a second matrix."""

    unknowns: int
    formulation: Formulation
    closed: bool
    all_closed: bool
    radius: float
    small_edge: float
    costs: Costs
    split: bool = False


@dataclass(frozen=True)
class Estimate:
    """`memory` holds the peak bytes of each rank, and `details` what only this method has."""

    method: str
    seconds: float
    memory: Array
    double: bool
    balance: float = 1.0
    bytes_sent_per_product: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)
    reason: str = "as asked"


def incident_angles(case: Case) -> tuple[Array, Array]:
    """The bistatic and the monostatic directions [n, 2] of incidence."""
    bistatic, monostatic, none = case.bistatic, case.monostatic, np.empty((0, 2))
    return bistatic.incidents if bistatic else none, angle_grid(
        monostatic.thetas, monostatic.phis
    ) if monostatic else none


def independent_columns(angles: Array, radius: float) -> int:
    """About how many of the right-hand sides of these directions are independent, for k × radius."""
    if not len(angles):
        return 0
    counts = [
        min(len(np.unique(axis)), radius * np.radians(min(np.ptp(axis), 360)) / np.pi + 12)
        for axis in angles.T
    ]
    return 2 * int(min(len(angles), counts[0] * counts[1], (radius + 6) ** 2))


def through_tree(case: Case, directions: int) -> bool:
    return directions > TREE_DIRECTIONS and case.solver.tolerance >= 0.99 * 10.0**-case.mlfma.digits


def krylov_limit(unknowns: int, itemsize: int) -> float:
    return max(KRYLOV_BYTES, KRYLOV_VECTORS * unknowns * itemsize)


def needs_double(case: Case, body: Body) -> bool:
    if case.solver.precision != "auto":
        return case.solver.precision == "double"
    magnetic = body.all_closed and not body.formulation.symmetric
    return (
        body.split
        or case.solver.tolerance < SINGLE_TOLERANCE
        or body.small_edge < (SINGLE_EDGE if magnetic else SINGLE_EDGE_EFIE)
    )


def tree_settings(case: Case, body: Body) -> Settings:
    asked = case.mlfma
    level = None if asked.coarsest_level == "auto" else int(asked.coarsest_level)
    return Settings(
        asked.digits,
        asked.leaf,
        level,
        asked.far_field,
        asked.gamma,
        needs_double(case, body),
        case.solver.tolerance,
    )


def _port_columns(case: Case, method: str) -> int:
    ports = len(case.port_names)
    return ports if case.network.wanted(ports, method) else min(ports, 1)


def right_hand_sides(case: Case, method: str) -> int:
    return 2 * sum(map(len, incident_angles(case))) + _port_columns(case, method)


def _columns(case: Case, body: Body, method: str = "mlfma") -> tuple[int, int]:
    """All right-hand sides, and the independent ones."""
    waves = sum(independent_columns(angles, body.radius) for angles in incident_angles(case))
    return right_hand_sides(case, method), min(body.unknowns, waves + _port_columns(case, method))


def _iteration(case: Case, body: Body, itemsize: int, formed: bool) -> tuple[float, float, float]:
    """The products of an iterative solve, the core-seconds of its algebra, and its bytes per unknown.

    `formed` says whether every right-hand side is held, rather than only the independent ones.
    """
    columns, independent = _columns(case, body)
    steps: float = (
        SPLIT_ITERATIONS if body.split else ITERATIONS.get((body.formulation.name, body.closed), 50)
    )
    steps *= np.log10(case.solver.tolerance) / -3
    steps = min(
        steps * (1 if case.solver.preconditioner in ("neighbor", "subtree") else 2),
        case.solver.max_iterations,
    )
    products = independent * steps * (1 if independent <= FEW_COLUMNS else SHARED_PRODUCTS)
    space = min(products, krylov_limit(body.unknowns, itemsize) / body.unknowns / itemsize)
    vectors = space * (2 if case.solver.preconditioner == "subtree" else 1) + 4 * independent + 12
    vectors += min(4 * columns, KRYLOV_BYTES / body.unknowns / itemsize) if formed else 0
    entries = PRECONDITIONER_SHARE[case.solver.preconditioner] * body.costs.preconditioner_entries
    entries *= ELECTRIC_ENTRIES if body.formulation.symmetric else 1
    return (
        products,
        products * space * body.unknowns * GEMM_SECONDS * itemsize / 4,
        itemsize * (vectors + entries),
    )


def _with_host(memory: Array, body: Body) -> Array:
    memory = memory.astype(float)
    memory[0] = max(memory[0] + MESH_BYTES * body.unknowns, LOADING_BYTES * body.unknowns)
    return memory + INTERPRETER_BYTES


def estimate_lu(case: Case, body: Body, ranks: int) -> Estimate:
    columns, independent = _columns(case, body, "lu")
    double = needs_double(case, body) and (
        case.solver.precision == "double" or body.split or body.small_edge < SINGLE_EDGE_LU
    )
    cost = predict_lu(
        body.unknowns,
        ranks,
        min(columns, body.unknowns),
        "double" if double else "single",
        case.lu.grid,
        case.lu.block,
        symmetric=body.formulation.symmetric,
        dear=body.costs.patched,
        independent=independent,
        machine=Machine(entry_seconds=body.costs.dense_entry_seconds),
    )
    seconds = START_SECONDS + cost.seconds + 2 * body.costs.close_seconds * body.unknowns / ranks
    times = {"fill": cost.fill_seconds, "factor": cost.factor_seconds, "solve": cost.solve_seconds}
    details = {"grid": list(cost.grid), "block": cost.block, "seconds": times}
    return Estimate(
        "lu", seconds, _with_host(np.full(ranks, cost.bytes_per_rank), body), double, details=details
    )


def estimate_dense(case: Case, body: Body, ranks: int) -> Estimate:
    double, n = needs_double(case, body), body.unknowns
    itemsize = 16 if double else 8
    products, algebra, each = _iteration(case, body, itemsize, True)
    product = max(GEMM_SECONDS, STREAM_SECONDS / _columns(case, body)[1])
    work = (
        (1 + body.split) * n * n * (body.costs.dense_entry_seconds / 2 + products * product) * itemsize / 8
        + algebra
        + n * (body.costs.setup_seconds + 2 * body.costs.close_seconds)
    )
    memory = _with_host(np.full(ranks, n * (n * itemsize * (1 + body.split) + each) / ranks), body)
    return Estimate(
        "gmres", START_SECONDS + work / ranks, memory, double, 1.0, float(itemsize * n * (ranks - 1))
    )


def estimate_plan(case: Case, body: Body, plan: Plan) -> Estimate:
    if plan.occupancy.near_entries.any():
        return estimate_tree(case, body, plan.occupancy, plan.partition)
    # Each region's tree is divided on its own, and the near matrix evenly.
    ranks, itemsize = len(plan.bounds) - 1, 16 if plan.settings.needs_double else 8
    parts = [
        forecast(one.occupancy, one.partition, itemsize, body.costs.point_bytes) for one in plan.branches
    ]
    entries = np.full(ranks, plan.placement.near_entries().sum() / ranks)
    factors = np.full(ranks, plan.placement.factor_entries().sum() / ranks)
    held = replace(
        parts[0],
        unknowns=np.diff(plan.bounds),
        near_entries=entries,
        factor_entries=factors,
        memory_bytes=sum(part.memory_bytes for part in parts)
        + itemsize * (entries - factors)
        + FACTOR_ENTRY_BYTES * factors,
        received_bytes=sum((part.received_bytes for part in parts), np.zeros(ranks)),
    )
    seconds = sum(one.partition.seconds for one in plan.branches) + STREAM_SECONDS * entries
    return estimate_tree(case, body, plan.occupancy, replace(plan.partition, seconds=seconds), held)


def estimate_tree(
    case: Case, body: Body, occupancy: Occupancy, partition: Partition, held: Forecast | None = None
) -> Estimate:
    double, ranks = partition.windowed.settings.needs_double, len(partition.seconds)
    itemsize = 16 if double else 8
    held = held or forecast(occupancy, partition, itemsize * (1 + body.split), body.costs.point_bytes)
    products, algebra, each = _iteration(
        case, body, itemsize, not through_tree(case, len(incident_angles(case)[1]))
    )
    product = float(partition.seconds.max() + held.received_bytes.max() / Machine().bytes_per_second)
    fill = (
        body.costs.entry_seconds * (1 + body.split) * itemsize / 8 * held.near_entries
        + (body.costs.close_seconds + body.costs.setup_seconds) * held.unknowns
    ).max() + FACTOR_ENTRY_SECONDS * held.factor_entries.max()
    seconds = (
        START_SECONDS + body.costs.plan_seconds * body.unknowns + fill + products * product + algebra / ranks
    )
    details = describe_tree(occupancy, partition) | {
        "product_seconds": product,
        "product_efficiency": float(partition.seconds.mean() / product),
        "interpreter_bytes": INTERPRETER_BYTES * ranks,
    }
    saved: Array | float = 0.0
    if not double and _is_compact(case, body, partition.windowed.settings):
        saved = SAVED_BYTES * (held.near_entries + body.costs.preconditioner_entries * held.unknowns)
    memory, sent = (
        _with_host(held.memory_bytes + each * held.unknowns - saved, body),
        float(held.received_bytes.sum()),
    )
    return Estimate("mlfma", float(seconds), memory, double, partition.balance, sent, details)


def _is_compact(case: Case, body: Body, settings: Settings) -> bool:
    plain = body.all_closed and not body.costs.patched and body.formulation.closed[1] >= LEAST_COMPACT_MFIE
    return plain and may_compact(settings, case.solver.tolerance)


def describe_tree(occupancy: Occupancy, partition: Partition) -> dict[str, Any]:
    return {
        "levels": occupancy.tree.depth,
        "coarsest_level": partition.coarsest_level,
        "subtrees": partition.subtrees,
        "leaf_wavelengths": partition.samplings[-1].size / (2 * np.pi),
        "far_field": partition.windowed.settings.far_field,
    }
