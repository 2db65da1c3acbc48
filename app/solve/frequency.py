"""One frequency: surface → basis → operator → solution → fields."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.comm import Comm
from ...core.kernels import warm_up
from ...core.resources import Nodes, return_freed_memory, threads_per_rank
from ...core.timers import Timers
from ...mesh import Surface
from ...mesh.distributed.part import SurfacePart
from ..case.case import Case
from ..excitations.base import Analysis, Solved, SpreadAnalysis, SpreadSolved
from ..excitations.table import analyses_of
from ..methods.base import Abandoned, Job, Method
from ..methods.course import Change, Course
from ..methods.problem import Problem, equations, spread_equations
from ..methods.selection import decide, decide_together, fits_in, refuse_too_large
from ..progress import Progress
from ..results.solution import FrequencyResult
from ..stopping import Interrupted, State
from .batches import solve_in_batches
from .components import require_backend
from .state import fingerprint, fits

if TYPE_CHECKING:
    from ..accuracy.estimator import Estimator

_STAGES = ("fill", "preconditioner", "factor", "solve", "product", "plan", "tree", "excitation", "fields")


def solve_frequency(
    case: Case,
    surface: Surface | SurfacePart | None,
    frequency: float,
    comm: Comm,
    progress: Progress,
    stop: Callable[[], bool],
    state: State | None,
    reserve: Callable[[int], None] = lambda size: None,
    estimator: Estimator | None = None,
) -> FrequencyResult | None:
    """Collective. The `surface`, the `state` of an interrupted solve and the result are on rank 0 alone.

    Given a part of the surface, every rank may have a result, which elsewhere holds only `Spread` arrays.
    An `estimator` follows the solve.
    """
    kept, changes = dict(state or {}), []
    course = comm.broadcast(Course.of(kept))
    while True:
        timers, started = Timers(), time.perf_counter()
        method = _chosen(case, surface, frequency, Job(comm, progress, stop, timers, reserve), course)
        way = method.way(method.problem)
        kinds = list(analyses_of(case, method.problem.regime.body, method.direct))
        spreading = [kind for kind in kinds if issubclass(kind, SpreadAnalysis)]
        spread = isinstance(surface, SurfacePart) and spreading == kinds
        try:
            analyses = _built_and_solved(method, kept, spread, estimator)
            break
        except Change as change:
            course = course.changed(way, change)
        except Interrupted as stopped:
            # Saved factors are of use to their own method alone.
            pinned = method.direct and stopped.state and case.solver.method == "auto"
            course = replace(course, taken=way) if pinned else course
            raise Interrupted((stopped.state or {}) | course.state()) from None
        lost = comm.max(time.perf_counter() - started)
        changes.append(way._asdict() | {"reason": course.reason, "seconds": lost})
        progress.say(f"leaving the {method.title} after {wording.duration(lost)}, and beginning again")
        kept.clear()
        del method
        return_freed_memory()
    with timers("fields"):
        while analyses:
            analyses.pop(0).finish()
    problem, name, direct, details = method.problem, method.name, method.direct, method.summary()
    del method
    seconds = dict(zip(_STAGES, comm.max([timers.seconds[stage] for stage in _STAGES]).tolist(), strict=True))
    if spread and isinstance(surface, SurfacePart):
        basis, arrays = _spread_arrays(problem, surface, direct, spreading, kept)
    elif whole := surface.gathered() if isinstance(surface, SurfacePart) else surface:
        basis, arrays = _whole_arrays(problem, whole, direct, kept)
    else:
        return None
    if comm.rank:
        return FrequencyResult.of(frequency, {}, arrays)
    summary = {
        "frequency_hz": frequency,
        "unknowns": problem.unknowns,
        "method": name,
        "formulation": problem.formulation.name,
    }
    summary |= _convergence(kept) | {"seconds": seconds} | details | {"basis": basis}
    summary |= {"changes": changes} if changes else {}
    return FrequencyResult.of(
        frequency, summary, arrays | {name: kept[name] for name in ("residuals", "history")}
    )


def _chosen(
    asked: Case, surface: Surface | SurfacePart | None, frequency: float, job: Job, course: Course
) -> Method:
    """Only the method then holds the basis and the plan, so that it can drop them."""
    comm, decision, case = job.comm, None, course.applied(asked)
    nodes, threads = Nodes.of(comm), threads_per_rank(comm)
    with job.timers("plan"):
        if isinstance(surface, SurfacePart):
            decision = decide_together(case, surface, frequency, nodes, threads, course)
            surface = None if decision else surface.gathered()
        together = decision is not None
        with comm.together():
            if surface is not None:
                decision = decide(case, surface, frequency, nodes, threads, course)
            if decision is None:
                warm_up()
            else:
                refuse_too_large(decision, nodes)
                decision.problem.regime.refuse_too_small()
    shared: Any = decision if together else comm.broadcast(decision and decision.for_other_ranks())
    method, problem, estimate, reason, fallbacks = decision or shared
    reason = f"in double precision, since {course.reason}" if course.double and course.reason else reason
    require_backend(case, method.direct, comm)
    way, equation = method.way(problem), problem.formulation.name.upper()
    if walls := problem.formulation.gap_faces:
        equation += f" (EFIE on {walls:,} faces in narrow gaps)"
    job.progress.say(
        f"{problem.unknowns:,} unknowns, {equation}, method {method.name}: {way.remark(asked)}{reason}"
    )
    return method(
        replace(problem, case=way.applied(asked), threads=threads),
        estimate,
        replace(job, fallbacks=fallbacks, roomy=fits_in(decision or shared, nodes, 2)),
    )


def _built_and_solved(
    method: Method, kept: State, spread: bool, estimator: Estimator | None
) -> list[Analysis]:
    """Gives those that are still to be finished."""
    if method.job.stop():
        raise Interrupted(kept)
    try:
        try:
            method.build()
        except Abandoned:
            raise Interrupted(kept) from None
        method.drop_whole()
        return _solve_all(method, kept, spread, estimator)
    finally:
        method.free()


def _solve_all(method: Method, kept: State, spread: bool, estimator: Estimator | None) -> list[Analysis]:
    problem, job, space = method.problem, method.job, method.workspace(kept, spread)
    analyses = [kind(space) for kind in analyses_of(space.case, space.radius, space.direct)]
    if job.comm.broadcast(bool(kept)) and not fits(space, analyses):
        job.progress.say(
            f"the unfinished solve at {wording.hertz(problem.frequency)} was saved with other unknowns, "
            "so it starts again"
        )
        kept.clear()
    method.resume(kept)
    for analysis in analyses:
        analysis.resume()

    def saved(state: State) -> State:
        return state | method.unsaved() | fingerprint(space, analyses)

    goals = estimator.watch(method, analyses) if estimator else [None] * len(analyses)
    try:
        for analysis, goal in zip(analyses, goals, strict=True):
            solve_in_batches(analysis, method, goal)
    except Interrupted as stopped:
        raise Interrupted(saved(stopped.state or {})) from None
    if not estimator:
        return analyses
    with job.timers("fields"):
        for analysis in analyses:
            analysis.finish()
    estimator.follow(method, lambda: saved(kept))
    return []


def _convergence(kept: State) -> dict[str, Any]:
    return {
        "converged": bool(kept["converged"].all()),
        "residual": float(kept["residuals"].max()),
        "iterations": int(kept["iterations"]),
        "right_hand_sides": len(kept["residuals"]),
        "products": int(kept["products"]),
    }


def _spread_arrays(
    problem: Problem, surface: SurfacePart, direct: bool, kinds: list[type[SpreadAnalysis]], kept: State
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The description of the basis, and the arrays."""
    functions = spread_equations(problem.case, surface, problem.frequency, direct, shown=True)[0]
    solved, arrays = SpreadSolved(problem.case, functions, problem.wavenumber, kept), dict[str, Any]()
    for kind in kinds:
        arrays |= kind.spread_arrays(solved)
    return functions.describe(), arrays if surface.comm.rank else _no_waves(surface) | arrays


def _whole_arrays(
    problem: Problem, surface: Surface, direct: bool, kept: State
) -> tuple[dict[str, Any], dict[str, Any]]:
    # The whole basis is made again, since keeping it would add to rank 0's memory throughout the solve.
    basis = equations(problem.case, surface, problem.frequency, direct)[0]
    solved, arrays = Solved(problem.case, surface, basis, problem.wavenumber, kept), _no_waves(surface)
    for kind in analyses_of(problem.case, problem.regime.body, direct):
        arrays |= kind.arrays(solved)
    return basis.describe(), arrays


def _no_waves(surface: Surface | SurfacePart) -> dict[str, Array]:
    currents = np.zeros((0, 2, surface.report.triangles, 3), np.complex64)
    return {"currents": currents, "current_directions": np.empty((0, 2))}
