"""Which method solves a frequency, what it will cost, and whether it fits. It runs on one process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from ...core import wording
from ...core.errors import InputError
from ...core.resources import available_memory_bytes, usable_cores
from ...mesh import Surface
from ...mom.formulation import is_plain_metal
from ..case.case import Case
from ..case.solver import METHODS
from ..geometry import build as geometry
from .base import Method
from .cost import INTERPRETER_BYTES, Estimate
from .problem import Problem, Subdivision

# A large built-in shape is meshed with about this many triangles, whose subdivision is then only counted.
COUNTED_TRIANGLES = 400_000
# Ranks on a node share its memory, so one of them may take this many times its share.
UNEVEN_MEMORY = 2.0


class Decision(NamedTuple):
    """How a frequency is to be solved, and why."""

    method: type[Method]
    problem: Problem
    estimate: Estimate
    reason: str = "as asked"

    def for_other_ranks(self) -> Decision:
        """Without what is as large as the mesh."""
        return self._replace(
            problem=replace(self.problem, basis=None), estimate=replace(self.estimate, plan=None)
        )


def decide(
    case: Case, surface: Surface, frequency: float, ranks: int, memory_per_rank: float, threads: int = 1
) -> Decision:
    posed = cache(lambda direct: Problem.of(case, surface, frequency, direct, ranks, threads))
    # Plain metal has one equation for all methods, which spares a second basis.
    return _choose(case, lambda direct: posed(direct and not is_plain_metal(surface)), memory_per_rank)


def _choose(case: Case, posed: Callable[[bool], Problem], memory_per_rank: float) -> Decision:
    """The method asked for, or the best. `posed(direct)` is what a method would solve."""

    def weighed(name: str) -> Decision:
        method: type[Method] = resolve_name(METHODS[name].home)
        problem = posed(method.direct)
        return Decision(method, problem, method.estimate(problem))

    if case.solver.method != "auto":
        return weighed(case.solver.method)
    options = []
    for name in (name for name, listed in METHODS.items() if listed.automatic):
        options.append(option := weighed(name))
        fits = option.estimate.memory.max() <= memory_per_rank
        if fits and (reason := option.method.preferred(option.problem, option.estimate)):
            return option._replace(reason=reason)
    return _best(options, memory_per_rank)


def _best(options: list[Decision], memory_per_rank: float) -> Decision:
    """The fastest of those that fit, or else the smallest."""

    def rank(option: Decision) -> tuple[bool, float]:
        memory = option.estimate.memory.max()
        return (True, memory) if memory > memory_per_rank else (False, option.estimate.seconds)

    best, other, *_ = sorted(options, key=rank)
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


def refuse_too_large(decision: Decision, free_per_rank: float) -> None:
    """`free_per_rank` is what each rank can still take, with its interpreter already running."""
    ranks, needed = decision.problem.ranks, decision.estimate.memory - INTERPRETER_BYTES
    if needed.mean() > free_per_rank or needed.max() > UNEVEN_MEMORY * free_per_rank:
        raise InputError(
            f'method "{decision.method.name}" needs {wording.size(needed.sum())} of memory '
            f"for {decision.problem.unknowns:,} unknowns, up to {wording.size(needed.max())} on one rank, "
            f"and this job has {wording.size(free_per_rank * ranks)} free "
            f"on {wording.counted(ranks, 'rank')}; use {decision.method.remedy}, a coarser mesh, or more "
            "nodes (`wavetree check --ranks P` gives the sizes)"
        )


def _from_counts(case: Case, frequency: float, ranks: int) -> Problem:
    triangles = geometry.count_triangles(case, frequency)
    if triangles is None:
        raise ValueError("a case with a mesh file is predicted from its surface")
    cuts = int(np.ceil((triangles / COUNTED_TRIANGLES) ** 0.5))
    surface = geometry.build_surface(case, frequency, coarsen=cuts)
    coarse = Problem.of(case, surface, frequency, False, ranks)
    return coarse.subdivided(Subdivision(surface.mesh, cuts), triangles / len(surface.mesh.triangles))


def predict(case: Case, frequency: float, ranks: int, surface: Surface | None = None) -> dict[str, Any]:
    """The prediction for one core a rank, on nodes like this one. Built-in shapes need no `surface`."""
    memory_per_rank = available_memory_bytes() / min(ranks, usable_cores()) + INTERPRETER_BYTES
    if surface is None and (case.polynomial or not geometry.is_plain(case)):
        surface = geometry.build_surface(case, frequency)
    if surface is None:
        counted = _from_counts(case, frequency, ranks)
        method, problem, estimate, reason = _choose(case, lambda direct: counted, memory_per_rank)
    else:
        method, problem, estimate, reason = decide(case, surface, frequency, ranks, memory_per_rank)
    return {
        "unknowns": problem.unknowns,
        "method": method.name,
        "reason": reason,
        "formulation": problem.formulation.name,
        **estimate.arithmetic.summary(),
        "memory_bytes": int(estimate.memory.sum()),
        "memory_bytes_per_rank": int(estimate.memory.max()),
        "seconds": float(estimate.seconds),
        "bytes_sent_per_product": estimate.bytes_sent_per_product,
        "balance": estimate.balance,
    } | ({method.name: estimate.details} if estimate.details else {})
