"""One frequency: surface → basis → operator → solution → fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.comm import Comm
from ..core.constants import VACUUM_IMPEDANCE
from ..core.kernels import warm_up
from ..core.resources import job_memory_bytes, threads_per_rank
from ..core.timers import Timers
from ..mesh import Surface
from ..mlfma import Plan
from ..mlfma.partition import pair_sums
from ..mom import RWG
from . import methods
from .answers import Answers, Interrupted, State
from .case import Case
from .choice import SMALLEST_ITERATED_BODY, refuse_too_large
from .predict import Decision, basis_of, decide, wavenumber_of
from .progress import Progress
from .results import FrequencyResult
from .systems import SYSTEMS, Setting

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
    with comm.together(), timers("plan"):
        if surface is not None:
            decisions.append(_decide(case, surface, frequency, comm.size, free, progress))
        else:
            warm_up()
    body, method, double = comm.broadcast(
        next(((d.body, d.estimate.method, d.estimate.double) for d in decisions), None)
    )
    threads = threads_per_rank(comm)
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
    return _result(
        case, surface, found, directions, head | _convergence(found) | {"seconds": seconds} | summary
    )


def _decide(
    case: Case, surface: Surface, frequency: float, ranks: int, free: float, progress: Progress
) -> Decision:
    decision = decide(case, surface, frequency, ranks, free + methods.INTERPRETER_BYTES)
    body, estimate = decision.body, decision.estimate
    refuse_too_large(estimate, body, free)
    progress.say(
        f"{body.unknowns:,} unknowns, {body.formulation.name.upper()}, "
        f"method {estimate.method}: {estimate.reason}"
    )
    if estimate.method != "lu" and body.radius < SMALLEST_ITERATED_BODY:
        progress.warn(
            "the body is far smaller than a wavelength, where a small residual does not vouch for the "
            'result; use solver.method = "lu", or a much lower solver.tolerance'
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
    cells = plan.placement.tree.levels[partition.coarsest_level].cells
    if asked.far_field == "ray" and pair_sums(cells, partition.shortcut, 0.0, 1.0).any():
        error, tolerance = partition.shortcut.ray_error(), min(case.solver.tolerance, plan.settings.tolerance)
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
    case: Case, surface: Surface, found: State, directions: Array, summary: dict[str, Any]
) -> FrequencyResult:
    monostatic = bistatic = None
    if case.monostatic:
        monostatic = found["monostatic"].reshape(len(case.monostatic.thetas), -1, 2, 2)
    if case.bistatic:
        bistatic = found["bistatic"].reshape(
            len(case.bistatic.incidents), len(case.bistatic.thetas), -1, 2, 2
        )
    basis = basis_of(case, surface, wavenumber_of(summary["frequency_hz"]))
    coefficients = (found["coefficients"].T / VACUUM_IMPEDANCE).astype(np.complex64)
    if isinstance(basis, RWG):
        currents, summary["basis"] = basis.at_centroids(coefficients), {"kind": "rwg"}
    elif tiling := surface.tiling:
        currents = basis.at_points(coefficients, tiling.patch, tiling.uv)
        orders = [int(basis.orders.min()), int(basis.orders.max())]
        summary["basis"] = {"kind": "polynomial", "patches": len(basis.patches), "orders": orders}
    return FrequencyResult(
        summary["frequency_hz"],
        monostatic,
        bistatic,
        found.get("near_field"),
        currents.reshape(len(directions), 2, -1, 3),
        directions,
        found["residuals"],
        found["history"],
        summary,
    )
