"""One frequency: surface → basis → operator → solution → fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.kernels import warm_up
from ...core.resources import job_memory_bytes, threads_per_rank
from ...core.timers import Timers
from ...mesh import Surface
from ...mlfma import Plan
from ...mlfma.tree.partition import pair_sums
from ...mom import Polynomial
from ...mom.composite.basis import Composite
from ..case.case import Case
from ..methods import cost as methods
from ..methods.base import Setting
from ..methods.choice import refuse_too_large
from ..methods.problem import AnyBasis, equations, wavenumber_of
from ..methods.selection import Decision, decide
from ..methods.table import SYSTEMS
from ..progress import Progress
from ..results.result import FrequencyResult
from .batches import Answers, Interrupted, State
from .currents import surface_currents
from .ports import antenna_of, drive_ports

__all__ = ["Interrupted", "solve_frequency"]

_STAGES = ("fill", "preconditioner", "factor", "solve", "product", "plan", "tree", "excitation", "fields")


def solve_frequency(
    case: Case,
    surface: Surface | None,
    frequency: float,
    comm: Comm,
    progress: Progress,
    stop: Callable[[], bool],
    state: State | None,
) -> FrequencyResult | None:
    """Collective. The `surface`, the `state` of an interrupted solve and the result are on rank 0 alone."""
    free, timers, decisions = job_memory_bytes(comm) / comm.size, Timers(), []
    threads = threads_per_rank(comm)
    with comm.together(), timers("plan"):
        if surface is not None:
            decisions.append(_decide(case, surface, frequency, comm.size, threads, free, progress))
        else:
            warm_up()
    body, method, double = comm.broadcast(
        next(((d.body, d.estimate.method, d.estimate.double) for d in decisions), None)
    )
    setting = Setting(
        case,
        wavenumber_of(frequency),
        body.formulation,
        body.unknowns,
        double,
        methods.needs_double(case, body),
        comm,
        threads,
        progress,
        stop,
        timers,
    )
    if stop():
        raise Interrupted(state)
    # The decision is handed over, not kept, so that rank 0 can drop the plan once each rank has its share.
    system = SYSTEMS[method](setting, decisions.pop() if decisions else None)
    answers = Answers(setting, system, body.radius, state)
    found, directions = answers.solve_all(), answers.angles[: answers.stored]
    if case.port_names:
        found = drive_ports(answers, method)
    summary = system.summary()
    del system, answers
    seconds = dict(zip(_STAGES, comm.max([timers.seconds[stage] for stage in _STAGES]).tolist(), strict=True))
    if surface is None:
        return None
    head = {
        "frequency_hz": frequency,
        "unknowns": body.unknowns,
        "method": method,
        "formulation": body.formulation.name,
    }
    # The whole basis is made again, since keeping it would add to rank 0's memory throughout the solve.
    basis = equations(case, surface, frequency, method == "lu")[0]
    return _result(
        case, surface, basis, found, directions, head | _convergence(found) | {"seconds": seconds} | summary
    )


def _decide(
    case: Case, surface: Surface, frequency: float, ranks: int, threads: int, free: float, progress: Progress
) -> Decision:
    decision = decide(case, surface, frequency, ranks, free + methods.INTERPRETER_BYTES, threads)
    body, estimate = decision.body, decision.estimate
    refuse_too_large(estimate, body, free)
    progress.say(
        f"{body.unknowns:,} unknowns, {body.formulation.name.upper()}, "
        f"method {estimate.method}: {estimate.reason}"
    )
    if decision.plan:
        _comment_on_tree(case, decision.plan, ranks, progress)
    return decision


def _comment_on_tree(case: Case, plan: Plan, ranks: int, progress: Progress) -> None:
    partition, asked = plan.partition, case.mlfma
    if asked.coarsest_level not in ("auto", partition.coarsest_level):
        progress.warn(
            f"level {asked.coarsest_level} has fewer subtrees than the {ranks} ranks, "
            f"so the tree is cut at level {partition.coarsest_level}"
        )
    cells = plan.occupancy.tree.levels[partition.coarsest_level].cells
    if asked.far_field == "ray" and pair_sums(cells, partition.windowed, 0.0, 1.0).any():
        error, tolerance = partition.windowed.ray_error(), min(case.solver.tolerance, plan.settings.tolerance)
        if error > tolerance:
            progress.warn(
                f'far_field = "ray" with gamma = {asked.gamma:g} has an estimated error of {error:.2g} '
                f'between far boxes, above the tolerance of {tolerance:g}; far_field = "controlled" meets it'
            )


def _convergence(found: State) -> dict[str, Any]:
    return {
        "converged": bool(found["converged"].all()),
        "residual": float(found["residuals"].max()),
        "iterations": int(found["iterations"]),
        "right_hand_sides": len(found["residuals"]),
        "products": int(found["products"]),
    }


def _result(
    case: Case, surface: Surface, basis: AnyBasis, found: State, directions: Array, summary: dict[str, Any]
) -> FrequencyResult:
    monostatic = bistatic = None
    if case.monostatic:
        monostatic = found["monostatic"].reshape(len(case.monostatic.thetas), -1, 2, 2)
    if case.bistatic:
        bistatic = found["bistatic"].reshape(
            len(case.bistatic.incidents), len(case.bistatic.thetas), -1, 2, 2
        )
    frequency, summary["basis"] = summary["frequency_hz"], _describe(basis, surface)
    solutions = found["coefficients"].T if len(directions) else np.zeros((len(basis), 0), complex)
    currents = surface_currents(basis, surface, solutions)
    antenna = None
    if case.port_names and isinstance(basis, Composite):
        antenna = antenna_of(surface, basis, found, wavenumber_of(frequency))
    return FrequencyResult(
        frequency,
        monostatic,
        bistatic,
        found.get("near_field"),
        currents.reshape(len(directions), 2, *currents.shape[1:]),
        directions,
        found["residuals"],
        found["history"],
        summary,
        antenna,
    )


def _describe(basis: AnyBasis, surface: Surface) -> dict[str, Any]:
    functions, described = [basis], dict[str, Any]()
    if isinstance(basis, Composite):
        functions = [region.surface.functions for region in basis.regions if region.surface]
        described = {"regions": len(basis.regions), "magnetic_unknowns": int(basis.magnetic.sum())}
    if functions and isinstance(first := functions[0], Polynomial):
        orders = [int(first.orders.min()), int(first.orders.max())]
        return {"kind": "polynomial", "patches": len(first.patches), "orders": orders} | described
    return {"kind": "rwg" if functions else "wires"} | described
