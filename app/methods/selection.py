"""Which method solves a frequency, what it will cost, and whether it fits."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.errors import InputError, TooLargeError
from ...core.resources import Nodes, available_memory_bytes, usable_cores
from ...mesh import Surface
from ...mesh.distributed.part import SurfacePart
from ...mom.formulation import is_plain_metal
from ..case.case import Case
from ..case.solver import METHODS
from ..geometry import build as geometry
from ..geometry.distributed import least_spread
from ..geometry.miniature import miniature
from .base import Method
from .cost import INTERPRETER_BYTES, START_SECONDS, Estimate
from .course import Course, Fallback, Way
from .problem import Problem, Subdivision

# A large built-in shape is meshed with about this many triangles, whose subdivision is then only counted.
COUNTED_TRIANGLES = 400_000
# Advice leaves this much room, since free memory varies from one job to the next.
ADVICE_MARGIN = 1.1
# Each try at a number of ranks builds a tree.
MOST_RANK_COUNTS_TRIED = 4
_AFRESH = Course()


class Decision(NamedTuple):
    """How a frequency is to be solved, why, and what it may change to."""

    method: type[Method]
    problem: Problem
    estimate: Estimate
    reason: str = "as asked"
    fallbacks: tuple[Fallback, ...] = ()

    @property
    def way(self) -> Way:
        return self.method.way(self.problem)

    def for_other_ranks(self) -> Decision:
        """Without what is as large as the mesh."""
        return self._replace(
            problem=replace(self.problem, basis=None), estimate=replace(self.estimate, plan=None)
        )


def decide(
    case: Case, surface: Surface, frequency: float, nodes: Nodes, threads: int = 1, course: Course = _AFRESH
) -> Decision:
    posed = cache(lambda direct: Problem.of(case, surface, frequency, direct, nodes.ranks, threads))
    # Plain metal has one equation for all methods, which spares a second basis.
    return _choose(case, lambda method: posed(method.direct and not is_plain_metal(surface)), nodes, course)


def decide_together(
    case: Case, surface: SurfacePart, frequency: float, nodes: Nodes, threads: int, course: Course
) -> Decision | None:
    """The same on every rank, or None if the surface must be gathered first. Collective."""
    posed, plain = (
        cache(partial(Problem.of_part, case, surface, frequency, threads=threads)),
        is_plain_metal(surface),
    )
    if posed(False).regime.small_body:
        return None
    decision = _choose(
        case,
        lambda method: replace(posed(method.direct and not plain), spread=method.takes_parts),
        nodes,
        course,
    )
    return decision if decision.method.takes_parts else None


def _choose(
    case: Case, posed: Callable[[type[Method]], Problem], nodes: Nodes, course: Course = _AFRESH
) -> Decision:
    """The method asked for, or the best. `posed(method)` is what a method would solve."""

    def weighed(name: str, varied: Way | None = None) -> Decision:
        method: type[Method] = resolve_name(METHODS[name].home)
        problem = replace(posed(method), case=varied.applied(case)) if varied else posed(method)
        estimate = method.estimate(problem)
        if not nodes.fits(_needs(estimate)) and (leaner := method.leaner(problem, estimate)):
            return Decision(method, leaner, method.estimate(leaner))
        return Decision(method, problem, estimate)

    if case.solver.method != "auto":
        return weighed(case.solver.method)
    options = []
    for name in (name for name, listed in METHODS.items() if listed.automatic):
        options.append(option := weighed(name))
        fits = nodes.fits(_needs(option.estimate)) and not course.taken
        if fits and (reason := option.method.preferred(option.problem, option.estimate)):
            return option._replace(reason=reason)
    fitting = [option for option in options if nodes.fits(_needs(option.estimate))]
    fitting.sort(key=lambda option: option.estimate.seconds)
    if not (chosen := _bound(fitting, course)):
        options += [weighed(way.method, way) for way in _promising(fitting, nodes, course)]
        chosen = _best(options, nodes)
    return chosen._replace(fallbacks=_fallbacks(chosen, fitting, nodes, course))


def _bound(fitting: list[Decision], course: Course) -> Decision | None:
    """Of these options, the quickest first, one that is taken for another reason than its time."""
    for option in fitting:
        if course.taken and option.way == course.taken:
            return option._replace(reason=course.reason)
    for option in fitting:
        if reason := option.method.favoured(option.problem, option.estimate, fitting[0].estimate.seconds):
            best = next(one for one in fitting if one.method.direct == option.method.direct)
            return best._replace(reason=f"about {wording.duration(best.estimate.seconds)}; {reason}")
    return None


def _promising(fitting: list[Decision], nodes: Nodes, course: Course) -> list[Way]:
    """The variants that iterate less, and whose set-up alone does not outlast the quickest option."""
    return [
        variant.way
        for option in fitting
        for variant in _variants(option, nodes)
        if variant.share < 1 and variant.seconds < fitting[0].estimate.seconds
        if variant.way not in course.hopeless
    ]


def _variants(option: Decision, nodes: Nodes) -> list[Fallback]:
    variants = option.method.variants(option.problem, option.estimate)
    return [variant for variant, memory in variants if nodes.fits(memory - INTERPRETER_BYTES)]


def _fallbacks(
    chosen: Decision, fitting: list[Decision], nodes: Nodes, course: Course
) -> tuple[Fallback, ...]:
    """The other methods that fit, and the chosen one's variants that do. An iteration is no remedy for
    another, unless it is a variant."""
    found = [
        Fallback(one.way, one.estimate.seconds - START_SECONDS, float(not one.method.direct))
        for one in fitting
        if one.method is not chosen.method
    ]
    return tuple(one for one in found + _variants(chosen, nodes) if one.way not in course.hopeless)


def _best(options: list[Decision], nodes: Nodes) -> Decision:
    """The fastest of those that fit, or else the smallest."""

    def rank(option: Decision) -> tuple[bool, float]:
        needs = _needs(option.estimate)
        return (False, option.estimate.seconds) if nodes.fits(needs) else (True, nodes.sums(needs).max())

    best, *others = sorted(options, key=rank)
    other = next(one for one in others if one.method is not best.method)
    if rank(other)[0]:
        reason = (
            f"it needs {wording.size(best.estimate.memory.sum())} of memory, "
            f"and the {other.method.title} would need {wording.size(other.estimate.memory.sum())}"
        )
    else:
        columns = wording.counted(best.problem.columns(best.method.direct).total, "right-hand side")
        reason = (
            f"about {wording.duration(best.estimate.seconds)} for {columns}, "
            f"against {wording.duration(other.estimate.seconds)} by {other.method.title}"
        )
    return best._replace(reason=reason)


def _needs(estimate: Estimate) -> Array:
    """What each rank has yet to take once its interpreter runs."""
    return estimate.memory - INTERPRETER_BYTES


def fits_in(decision: Decision, nodes: Nodes, times: float = 1.0) -> bool:
    """Whether so many `times` its memory is free."""
    return nodes.fits(times * _needs(decision.estimate))


def refuse_too_large(decision: Decision, nodes: Nodes) -> None:
    if fits_in(decision, nodes):
        return
    needs = _needs(decision.estimate)
    sums = nodes.sums(needs)
    fullest = np.argmax(sums - nodes.free_bytes)
    if needs.max() > nodes.process_bytes:
        shortage = (
            f"up to {wording.size(needs.max())} on one rank, and ulimit leaves a process "
            f"{wording.size(nodes.process_bytes)}; raise `ulimit -v` and `ulimit -d`, or "
        )
    else:
        shortage = (
            f"{wording.size(sums[fullest])} of it on a node with "
            f"{wording.counted(nodes.ranks_on_node[fullest], 'rank')} and "
            f"{wording.size(nodes.free_bytes[fullest])} free; "
        )
    raise TooLargeError(
        f'method "{decision.method.name}" needs {wording.size(needs.sum())} of memory for '
        f"{decision.problem.unknowns:,} unknowns, {shortage}{_job_that_fits(decision, nodes)}. "
        f"To need less, use {decision.method.remedy}, or a coarser mesh"
    )


def _job_that_fits(decision: Decision, nodes: Nodes) -> str:
    """The same ranks on more nodes, or more ranks if one of them alone is too large."""
    needs = first = ADVICE_MARGIN * _needs(decision.estimate)
    room = min(nodes.smallest_bytes - nodes.held_bytes, nodes.process_bytes)
    with suppress(InputError):  # what suits these ranks need not suit more
        for _ in range(MOST_RANK_COUNTS_TRIED):
            if needs.max() <= room:
                break
            ranks = math.ceil(ADVICE_MARGIN * len(needs) * needs.max() / max(room, 1))
            if ranks > decision.problem.unknowns or decision.problem.case.lu.grid:
                break
            if decision.problem.part:
                needs = np.full(ranks, ADVICE_MARGIN * needs.max() * len(needs) / ranks)
            else:
                more = decision.method.estimate(_on_ranks(decision.problem, ranks, decision.method))
                needs = ADVICE_MARGIN * _needs(more)
    if count := nodes.nodes_needed(needs):
        return (
            f"run it on {wording.counted(count, 'such node')} (--nodes={count} --ntasks={len(needs)} "
            f"--ntasks-per-node={math.ceil(len(needs) / count)})"
        )
    whole = nodes.sums(first + nodes.held_bytes).max()
    return (
        f"give the job {wording.size(whole)} on each node{', with no ulimit' * (room == nodes.process_bytes)}"
    )


def _from_counts(case: Case, frequency: float, ranks: int, threads: int) -> Problem:
    triangles = geometry.count_triangles(case, frequency)
    assert triangles is not None
    cuts = int(np.ceil((triangles / COUNTED_TRIANGLES) ** 0.5))
    surface = geometry.build_surface(case, frequency, coarsen=cuts)
    coarse = Problem.of(case, surface, frequency, False, ranks, threads)
    return coarse.subdivided(Subdivision(surface.mesh, cuts), triangles / len(surface.mesh.triangles))


def _on_ranks(problem: Problem, ranks: int, method: type[Method]) -> Problem:
    """As a run of that method on so many ranks would pose it."""
    least = least_spread(problem.case, ranks, len(problem.case.frequencies))
    spread = least is not None and problem.triangles >= least
    return replace(problem, ranks=ranks, spread=spread and method.takes_parts)


def nodes_like_this(ranks: int, threads: int) -> Nodes:
    return Nodes.alike(ranks, max(1, usable_cores() // threads), available_memory_bytes())


def foresee(case: Case, frequency: float, nodes: Nodes, surface: Surface | None, threads: int) -> Decision:
    """What a run on these nodes would decide. Built-in shapes need no `surface`."""
    small = None if surface else miniature(case, frequency)
    if surface is None and not geometry.is_counted(case):
        surface = geometry.build_surface(
            small.case if small else case, frequency, most_shown=0 if small else math.inf
        )

    @cache
    def posed(direct: bool) -> Problem:
        if surface is None:
            return _from_counts(case, frequency, nodes.ranks, threads)
        problem = Problem.of(small.case if small else case, surface, frequency, direct, nodes.ranks, threads)
        return problem.enlarged(case, small) if small else problem

    plain = surface is None or is_plain_metal(surface)
    return _choose(
        case, lambda method: _on_ranks(posed(method.direct and not plain), nodes.ranks, method), nodes
    )


def predict(
    case: Case, frequency: float, ranks: int, surface: Surface | None = None, threads: int = 1
) -> dict[str, Any]:
    """The entries of `check --json` for one frequency."""
    nodes = nodes_like_this(ranks, threads)
    method, problem, estimate, reason, _ = foresee(case, frequency, nodes, surface, threads)
    memory = estimate.memory + method.spare_bytes(problem, estimate, float(nodes.free_bytes.sum()))
    if (alone := estimate.one_core_seconds) is None:
        on_one_core = replace(problem, case=problem.case.replace(lu={"grid": None}), ranks=1, threads=1)
        alone = method.estimate(on_one_core).seconds
    return {
        "unknowns": problem.unknowns,
        "method": method.name,
        "reason": method.way(problem).remark(case) + reason,
        "formulation": problem.formulation.name,
        **estimate.arithmetic.summary(),
        "memory_bytes": int(memory.sum()),
        "memory_bytes_per_rank": int(memory.max()),
        "memory_bytes_by_rank": memory.astype(int).tolist(),
        "seconds": float(estimate.seconds),
        "efficiency": float(alone / (ranks * threads * estimate.seconds)),
        "bytes_sent_per_product": estimate.bytes_sent_per_product,
        "balance": estimate.balance,
    } | ({method.name: estimate.details} if estimate.details else {})
