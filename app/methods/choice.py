"""Which method solves a frequency, and whether it fits in memory."""

from collections.abc import Callable
from dataclasses import replace

from ...core import wording
from ...core.errors import InputError
from ...mom.low_frequency.regime import SMALL_BODY
from ..case.case import Case
from . import cost as methods
from .cost import INTERPRETER_BYTES, Body, Estimate

# A direct solve cannot fail to converge, so it is preferred while it takes only this long.
QUICK_SECONDS = 6.0
# With dielectrics it is worth a longer wait: the equation that iterates well is the less accurate one.
PATIENT_SECONDS = 60.0
# Ranks on a node share its memory, so one of them may take this many times its share.
UNEVEN_MEMORY = 2.0


def choose(
    case: Case, body: Callable[[str], Body], ranks: int, memory_per_rank: float, tree: Callable[[], Estimate]
) -> Estimate:
    """The method asked for, or the best. `body(method)` is what a method would solve, and `tree()` is called
    only if the MLFMA has to be looked at."""
    method = case.solver.method
    if method == "gmres":
        return methods.estimate_dense(case, body(method), ranks)
    if method == "mlfma":
        return tree()
    lu = methods.estimate_lu(case, body("lu"), ranks)
    if method == "lu":
        return lu
    obvious = _lu_is_obvious(lu, body("lu"), memory_per_rank)
    return obvious or _better(case, lu, tree(), memory_per_rank)


def _lu_is_obvious(lu: Estimate, body: Body, memory_per_rank: float) -> Estimate | None:
    """The LU, where "auto" takes it without looking at the tree."""
    if lu.memory.max() > memory_per_rank:
        return None
    if lu.seconds <= QUICK_SECONDS:
        return replace(lu, reason=f"a direct solve takes only about {wording.duration(lu.seconds)}")
    if body.formulation.name == "pmchwt" and body.formulation.symmetric and lu.seconds <= PATIENT_SECONDS:
        return replace(
            lu, reason=f"a direct solve takes about {wording.duration(lu.seconds)}, and is the most accurate"
        )
    if body.radius < SMALL_BODY and not body.split:
        return replace(lu, reason="the body is far smaller than a wavelength, where iteration is unreliable")
    return None


def _better(case: Case, lu: Estimate, tree: Estimate, memory_per_rank: float) -> Estimate:
    """The faster of the two that fits, or else the smaller."""
    names, columns = {"lu": "LU", "mlfma": "MLFMA"}, methods.right_hand_sides(case, "mlfma")
    if max(lu.memory.max(), tree.memory.max()) > memory_per_rank:
        best, other = sorted((lu, tree), key=lambda estimate: estimate.memory.max())
        reason = (
            f"it needs {wording.size(best.memory.sum())} of memory, "
            f"and the {names[other.method]} would need {wording.size(other.memory.sum())}"
        )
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
            f'method "{estimate.method}" needs {wording.size(needed.sum())} of memory '
            f"for {body.unknowns:,} unknowns, up to {wording.size(needed.max())} on one rank, "
            f"and this job has {wording.size(free_per_rank * ranks)} free "
            f"on {wording.counted(ranks, 'rank')}; use {remedy}a coarser mesh, or more nodes "
            "(`wavetree check --ranks P` gives the sizes)"
        )
