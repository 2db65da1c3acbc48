"""What a solution lacks of that on the same elements one order higher.

The residual in the higher order is made of fine details, which a few steps of GMRES with the block
preconditioner find. What those details radiate to the rest of the body is left to the solver of the lower
order, which is at hand. Small problems, and those that do not iterate well, are solved outright instead.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.resources import Nodes
from ...core.timers import Timers
from ...mesh import Surface
from ...mom import Basis
from ...mom.adaptivity.transfer import Transfer
from ...solvers.threads import sliced_threads
from ..excitations.base import Workspace
from ..methods.aca import CompressedLU
from ..methods.base import Abandoned, Job, Method
from ..methods.cost import START_SECONDS
from ..methods.iterative import Iterative
from ..methods.lu import DenseLU
from ..methods.mlfma import MLFMA
from ..methods.problem import Problem
from ..methods.selection import Decision, fits_in, refuse_too_large
from ..pieces import read_rows

SMOOTHING_STEPS = 4
# So many columns are smoothed together.
COLUMNS_AT_ONCE = 32
# Beside a direct solve, smoothing takes this share of the time that its forecast suggests, as measured.
SMOOTHING_SHARE = 0.55
# The fast product's own error adds to the estimate, unless it is known to be the only residual. That is fair
# only for a solve that has the like error.
LEAST_DIGITS = 4


class Corrector:
    """For a `method` that has solved in its `space`. Rank 0 has its whole `basis`, and the `enriched`
    surface; it keeps the `whole` basis on that. Use it in a `with` block. All methods are collective."""

    def __init__(
        self, method: Method, space: Workspace, basis: Basis | None, enriched: Surface | None, columns: int
    ) -> None:
        self._coarse, self._coarse_space, comm = method, space, space.comm
        nodes, decision, self._transfer = Nodes.of(comm), None, None
        with comm.together():
            if basis is not None and enriched is not None:
                decision = _decide(method, enriched, nodes, columns)
                refuse_too_large(decision, nodes)
                assert decision.problem.basis is not None
                self._transfer = Transfer(basis, decision.problem.basis)
        self.whole = decision.problem.basis if decision else None
        shared: Any = comm.broadcast(decision and decision.for_other_ranks())
        kind, problem, estimate, *_ = decision or shared
        job = Job(comm, method.job.progress.without_warnings(), method.job.stop, Timers())
        self._fine = kind(problem, estimate, job)
        self.unknowns, self.name = problem.unknowns, kind.name

    def __enter__(self) -> Corrector:
        return self

    def __exit__(self, *_: object) -> None:
        self._fine.free()

    def build(self) -> Workspace:
        self._fine.build()
        self._fine.drop_whole()
        self.space = self._fine.workspace({})
        self._fine.resume({})
        return self.space

    def corrected(self, x: Array, rhs: Array, whole: int) -> tuple[Array, Array]:
        """For solutions x of the lower order, and the right-hand sides of the higher: x in the higher order,
        and its correction. Past the first `whole` columns, only the fine details of that are needed."""
        fine, x = self._fine, self._prolonged(x)
        if not isinstance(fine, Iterative) or fine.rescaled:
            solution = fine.solve(rhs.astype(fine.dtype), None if fine.direct else x.astype(fine.dtype))
            if solution.reason == "stopped":
                raise Abandoned
            return x, solution.x - x
        details: Array = np.empty_like(x)
        left: Array = np.empty((len(x), whole), fine.dtype)
        for at in range(0, x.shape[1], COLUMNS_AT_ONCE):
            if fine.job.stop():
                raise Abandoned
            fine.job.progress.step(at, x.shape[1])
            part = np.s_[:, at : at + COLUMNS_AT_ONCE]
            residual, details[part] = fine.smoothed(x[part], rhs[part], SMOOTHING_STEPS)
            if count := left[part].shape[1]:
                left[part] = self._left(fine, residual[:, :count], details[part][:, :count])
        details[:, :whole] += self._prolonged(self._coarse.solve_roughly(self._restricted(left)))
        return x, details

    def _left(self, fine: Iterative, residual: Array, details: Array) -> Array:
        """What the details leave of a residual, for the lower order to solve. The dense LU had left it
        nothing, so what shows there of the residual is only the fast product's error."""
        with sliced_threads(fine.problem.threads):
            product = fine.apply(np.ascontiguousarray(details, fine.dtype))
        return -product if isinstance(self._coarse, DenseLU) else residual - product

    def _prolonged(self, x: Array) -> Array:
        whole = self._coarse_space.gather(x)
        whole = self._transfer.prolonged(whole) if self._transfer and whole is not None else None
        return read_rows(whole, self.space.functions, complex, self.space.comm)

    def _restricted(self, residual: Array) -> Array:
        whole, coarse = self.space.gather(residual), self._coarse_space
        whole = self._transfer.restricted(whole) if self._transfer and whole is not None else None
        return read_rows(whole, coarse.functions, coarse.dtype, coarse.comm)


def _decide(coarse: Method, enriched: Surface, nodes: Nodes, columns: int) -> Decision:
    """The quickest that fits, on the equation of the `coarse` method."""
    given = coarse.problem
    usual = {"method": "auto", "preconditioner": "block", "backend": "builtin", "precision": "auto"}
    tree: dict[str, Any] = {"leaf": None, "coarsest_level": "auto", "far_field": "controlled"}
    digits = given.case.mlfma.digits
    tree["digits"] = digits if isinstance(coarse, (MLFMA, DenseLU)) else max(digits, LEAST_DIGITS)
    case = given.case.replace(solver=usual, mlfma=tree)
    problem = Problem.of(case, enriched, given.frequency, coarse.direct, given.ranks, given.threads)
    problem = replace(problem, asked_columns=columns)
    kinds: list[type[Method]] = [DenseLU, CompressedLU, *[MLFMA] * (not problem.regime.needs_loops)]
    options = []
    for kind in kinds:
        options.append(option := Decision(kind, problem, kind.estimate(problem)))
        if kind.preferred(problem, option.estimate) and fits_in(option, nodes):
            return option
    return min(options, key=partial(_rank, nodes))


def _rank(nodes: Nodes, option: Decision) -> tuple[bool, float]:
    problem, estimate = option.problem, option.estimate
    if not fits_in(option, nodes):
        return True, float(estimate.memory.sum())
    if option.method.direct or estimate.arithmetic.split:
        return False, estimate.seconds - START_SECONDS
    products = (SMOOTHING_STEPS + 2) * problem.columns(direct=False).independent
    seconds = estimate.details["setup_seconds"] + products * estimate.details["product_seconds"]
    return False, SMOOTHING_SHARE * seconds
