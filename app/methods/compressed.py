"""The Galerkin matrix as the compressed solver takes it, and its loose factors as a preconditioner."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ...core.arrays import Array
from ...core.errors import TooLargeError
from ...mom import Basis, Formulation
from ...mom.assembly import listed_entries, lone_entry_cost
from ...solvers import ACASolver, FactorsTooLargeError, PointMatrix
from ...solvers.compressed.entries import Tiles
from . import aca_cost
from .base import Abandoned, Job
from .course import Change
from .problem import Problem


def point_matrix(basis: Basis, formulation: Formulation, wavenumber: float) -> PointMatrix:
    def tiles(slack: float) -> Tiles:
        fill = partial(basis.fill, replace(formulation, slack=slack), wavenumber)
        return partial(listed_entries, fill, whole_rows=basis.patched)

    return PointMatrix(tiles(0), basis, basis.kinds, formulation.symmetric, lone_entry_cost(basis), tiles)


@contextmanager
def giving_way(job: Job, remedies: dict[str, str]) -> Iterator[None]:
    """Around factors that may turn out too large. `remedies` put the solver's advice in a case's terms."""
    try:
        yield
    except FactorsTooLargeError as error:
        if job.fallbacks:
            raise Change(job.fallbacks[0].way, str(error).partition(";")[0], hopeless=True) from None
        raise TooLargeError(
            reduce(lambda text, pair: text.replace(*pair), remedies.items(), str(error))
        ) from None


def loose_inverse(problem: Problem, functions: Array, job: Job) -> ACASolver:
    """For vectors of these `functions`. Collective."""

    def pause() -> None:
        if job.stop():
            raise Abandoned

    if part := problem.part:
        whole = part.sent([np.arange(len(part.numbers))] * job.comm.size)[0]
    else:
        whole = job.comm.broadcast(problem.basis)
    remedies = {"a looser tolerance, or the MLFMA": 'or solver.preconditioner = "neighbor"'}
    with ExitStack() as failing, giving_way(job, remedies):
        solver = ACASolver(
            point_matrix(whole, problem.formulation, problem.wavenumber),
            job.comm,
            rows=functions,
            neighbors=aca_cost.LOOSE_NEIGHBORS,
            tolerance=aca_cost.LOOSE_TOLERANCE,
            block=aca_cost.loose_block(len(whole)),
            threads=problem.threads,
            progress=lambda _, fraction: job.progress.step(fraction, 1),
            pause=pause,
        )
        failing.enter_context(solver).factor()
        failing.pop_all()
    whole.release()
    return solver
