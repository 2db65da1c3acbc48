"""The time and memory that each method would take at one frequency, and the choice among them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..mlfma import Settings
from ..mlfma.forecast import forecast
from ..mlfma.partition import Census, Partition
from ..mom import Formulation, Polynomial, angle_grid
from ..solvers import Machine, predict_lu
from ..solvers.sweep import FEW_COLUMNS
from . import wording
from .case import Case

# Measured for each rank: Python, the libraries and the loaded kernels; and the time to start them.
INTERPRETER_BYTES, START_SECONDS = 290e6, 3.0
# Rank 0 keeps the mesh and the numbering, and needs more for a while to build them or write results.
MESH_BYTES, LOADING_BYTES = 75, 420
# Seconds on one core per entry of a dense product: with one vector, and with each of many.
STREAM_SECONDS, GEMM_SECONDS = 4e-10, 1.1e-10
# The size of each preconditioner beside that of "neighbor".
PRECONDITIONER_SHARE = {"neighbor": 1.0, "subtree": 1.0, "block": 0.4, "none": 0.0}
# Typical iterations with the neighbour preconditioner, by formulation and by whether a shell is closed.
# Cavities, sharp wedges and resonances can take several times as many.
ITERATIONS = {("cfie", True): 20, ("mfie", True): 40, ("efie", True): 250, ("efie", False): 50}
# Sharing a Krylov space leaves this share of the products to each column of a sweep.
SHARED_PRODUCTS = 0.6
# A direct solve cannot fail to converge, so it is preferred while it takes only this long.
QUICK_SECONDS = 10.0
# Below this size, k times the radius, a residual says little about the currents that do not charge.
SMALLEST_ITERATED_BODY = 0.5
# Single precision is kept while (k × a small edge)², the share of the EFIE's vector potential, and the
# tolerance both stand well clear of its rounding.
SINGLE_EDGE, SINGLE_TOLERANCE = 0.03, 3e-5
# The Krylov space of all ranks may take this many bytes, or this many vectors if that is more.
KRYLOV_BYTES, KRYLOV_VECTORS = 4e9, 600
# Ranks on a node share its memory, so one of them may take this many times its share.
UNEVEN_MEMORY = 2.0
# Monostatic sweeps of more directions go through the tree, down to this tolerance.
TREE_DIRECTIONS, TREE_TOLERANCE = 100, 1e-4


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


RWG_COSTS = Costs(4e-6, 25e-6, 25e-6, 5e-8, 4e-8, 62, 260)


def polynomial_costs(basis: Polynomial) -> Costs:
    each = len(basis) / len(basis.patches)
    points = float(np.mean(np.prod(basis.orders + 3, axis=1)))
    return Costs(4e-5, 2e-4, 2e-4 + 1.2e-5 * each, 4e-7, 2e-7, 80 + 1.5 * each, 100 + 24 * points)


@dataclass(frozen=True)
class Body:
    """What the estimates need to know at one frequency. `radius` and `small_edge` are times k."""

    unknowns: int
    formulation: Formulation
    closed: bool
    radius: float
    small_edge: float
    costs: Costs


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
    return directions > TREE_DIRECTIONS and case.solver.tolerance >= TREE_TOLERANCE


def krylov_limit(unknowns: int, itemsize: int) -> float:
    return max(KRYLOV_BYTES, KRYLOV_VECTORS * unknowns * itemsize)


def needs_double(case: Case, body: Body) -> bool:
    if case.solver.precision != "auto":
        return case.solver.precision == "double"
    return case.solver.tolerance < SINGLE_TOLERANCE or body.small_edge < SINGLE_EDGE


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


def _columns(case: Case, body: Body) -> tuple[int, int]:
    """All right-hand sides, and the independent ones."""
    sets = incident_angles(case)
    return 2 * sum(map(len, sets)), min(
        body.unknowns, sum(independent_columns(angles, body.radius) for angles in sets)
    )


def _iteration(case: Case, body: Body, itemsize: int, formed: bool) -> tuple[float, float, float]:
    """The products of an iterative solve, the core-seconds of its algebra, and its bytes per unknown.

    `formed` says whether every right-hand side is held, rather than only the independent ones.
    """
    columns, independent = _columns(case, body)
    steps = ITERATIONS.get((body.formulation.name, body.closed), 50) * np.log10(case.solver.tolerance) / -3
    steps = min(
        steps * (1 if case.solver.preconditioner in ("neighbor", "subtree") else 2),
        case.solver.max_iterations,
    )
    products = independent * steps * (1 if independent <= FEW_COLUMNS else SHARED_PRODUCTS)
    space = min(products, krylov_limit(body.unknowns, itemsize) / body.unknowns / itemsize)
    vectors = space * (2 if case.solver.preconditioner == "subtree" else 1) + 4 * independent + 12
    vectors += min(4 * columns, KRYLOV_BYTES / body.unknowns / itemsize) if formed else 0
    entries = PRECONDITIONER_SHARE[case.solver.preconditioner] * body.costs.preconditioner_entries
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
    columns, independent = _columns(case, body)
    double = needs_double(case, body) and (
        case.solver.precision == "double" or body.small_edge < SINGLE_EDGE / 10
    )
    cost = predict_lu(
        body.unknowns,
        ranks,
        min(columns, body.unknowns),
        "double" if double else "single",
        case.lu.grid,
        case.lu.block,
        symmetric=body.formulation.symmetric,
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
        n * n * (body.costs.dense_entry_seconds / 2 + products * product) * itemsize / 8
        + algebra
        + n * (body.costs.setup_seconds + 2 * body.costs.close_seconds)
    )
    memory = _with_host(np.full(ranks, n * (n * itemsize + each) / ranks), body)
    return Estimate(
        "gmres", START_SECONDS + work / ranks, memory, double, 1.0, float(itemsize * n * (ranks - 1))
    )


def estimate_tree(case: Case, body: Body, census: Census, partition: Partition) -> Estimate:
    double, ranks = partition.shortcut.settings.needs_double, len(partition.seconds)
    itemsize = 16 if double else 8
    held = forecast(census, partition, itemsize, body.costs.point_bytes)
    products, algebra, each = _iteration(
        case, body, itemsize, not through_tree(case, len(incident_angles(case)[1]))
    )
    product = float(partition.seconds.max() + held.received_bytes.max() / Machine().bytes_per_second)
    fill = (
        body.costs.entry_seconds * itemsize / 8 * held.near_entries
        + (body.costs.close_seconds + body.costs.setup_seconds) * held.unknowns
    ).max()
    seconds = (
        START_SECONDS + body.costs.plan_seconds * body.unknowns + fill + products * product + algebra / ranks
    )
    details = describe_tree(census, partition) | {
        "product_seconds": product,
        "product_efficiency": float(partition.seconds.mean() / product),
        "interpreter_bytes": INTERPRETER_BYTES * ranks,
    }
    memory, sent = (
        _with_host(held.memory_bytes + each * held.unknowns, body),
        float(held.received_bytes.sum()),
    )
    return Estimate("mlfma", float(seconds), memory, double, partition.balance, sent, details)


def describe_tree(census: Census, partition: Partition) -> dict[str, Any]:
    return {
        "levels": census.tree.depth,
        "coarsest_level": partition.coarsest_level,
        "subtrees": partition.subtrees,
        "leaf_wavelengths": partition.samplings[-1].size / (2 * np.pi),
        "far_field": partition.shortcut.settings.far_field,
    }


def lu_is_obvious(lu: Estimate, body: Body, memory_per_rank: float) -> Estimate | None:
    """The LU, where "auto" takes it without looking at the tree."""
    if lu.memory.max() > memory_per_rank:
        return None
    if lu.seconds <= QUICK_SECONDS:
        return replace(lu, reason=f"a direct solve takes only about {wording.duration(lu.seconds)}")
    if body.radius < SMALLEST_ITERATED_BODY:
        return replace(lu, reason="the body is far smaller than a wavelength, where iteration is unreliable")
    return None


def better(case: Case, lu: Estimate, tree: Estimate, memory_per_rank: float) -> Estimate:
    """The faster of the two that fits, or else the smaller."""
    names, columns = {"lu": "LU", "mlfma": "MLFMA"}, 2 * sum(map(len, incident_angles(case)))
    if max(lu.memory.max(), tree.memory.max()) > memory_per_rank:
        best, other = sorted((lu, tree), key=lambda estimate: estimate.memory.max())
        reason = f"it needs {wording.size(best.memory.sum())} of memory, and the {names[other.method]} would need {wording.size(other.memory.sum())}"
    else:
        best, other = sorted((lu, tree), key=lambda estimate: estimate.seconds)
        reason = (
            f"about {wording.duration(best.seconds)} for {wording.counted(columns, 'right-hand side')}, "
            f"against {wording.duration(other.seconds)} by {names[other.method]}"
        )
    return replace(best, reason=reason)


def refuse_too_large(estimate: Estimate, body: Body, free_per_rank: float) -> None:
    """`free_per_rank` is what each rank can still take, with its interpreter already running."""
    ranks, needed = len(estimate.memory), estimate.memory - INTERPRETER_BYTES
    if needed.mean() > free_per_rank or needed.max() > UNEVEN_MEMORY * free_per_rank:
        remedy = 'solver.method = "mlfma", '
        if estimate.method == "mlfma":
            remedy = "the default mlfma.leaf and mlfma.coarsest_level, fewer mlfma.digits, "
        raise InputError(
            f'method "{estimate.method}" needs {wording.size(needed.sum())} of memory for {body.unknowns:,} unknowns, '
            f"up to {wording.size(needed.max())} on one rank, and this job has {wording.size(free_per_rank * ranks)} "
            f"free on {wording.counted(ranks, 'rank')}; use {remedy}a coarser mesh, or more nodes "
            "(`wavetree check --ranks P` gives the sizes)"
        )
