"""What the iterative methods share: GMRES and its preconditioners, on a product that each provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.block_rows import BlockRows
from ...core.resources import job_memory_bytes, return_freed_memory
from ...mlfma.near.matrix import NearShare, Report, near_matrix
from ...mom import Basis, Formulation
from ...solvers import ACASolver, Factors, Solution, petsc_gmres, solve_factored, solve_many
from ...solvers.block_vectors import column_norms
from ...solvers.krylov.arnoldi import Options
from ...solvers.krylov.gmres import gmres_steps
from ...solvers.krylov.many_rhs import FEW_COLUMNS
from ...solvers.preconditioners.approximate_inverse import (
    block_preconditioner,
    inner_solve,
)
from ...solvers.preconditioners.quasi_helmholtz import Rescaled, solve_rescaled
from ...solvers.threads import sliced_threads
from ..case.solver import Solver
from .aca_cost import loose_cost
from .base import Abandoned, Job, Method
from .compressed import loose_inverse
from .cost import KRYLOV_BYTES, Arithmetic, Estimate, krylov_limit, needs_double
from .course import Change, Fallback, Way
from .low_frequency import FINEST_AIM, Emphasis, aim_for, polish_doubts, projector
from .neighbors import neighbor_entries, neighbor_inverse, subdomain_seconds
from .pace import SHARED_PRODUCTS, Pace
from .problem import Problem

Product = Callable[[Array], Array]

# The Krylov space may take this share of the memory that is free when a solve begins.
KRYLOV_SHARE = 0.6
# A resumed solve has lost its Krylov space, and at the same residual its error is several times as large.
# It aims lower, so as to agree with one that was never stopped.
RESUMED_SHARE = 0.3
# Seconds on one core per entry of a dense product: with one vector, and with each of many.
STREAM_SECONDS, GEMM_SECONDS = 4e-10, 1.1e-10
# The size of each preconditioner beside that of "neighbor".
PRECONDITIONER_SHARE = {"neighbor": 1.0, "subtree": 1.0, "block": 0.4, "aca": 0.0, "none": 0.0}
# Typical iterations with the neighbour preconditioner, by formulation and by whether a shell is closed.
# Cavities, sharp wedges and resonances can take several times as many.
ITERATIONS = {("cfie", True): 20, ("mfie", True): 40, ("efie", True): 250, ("efie", False): 50}
# The same with dielectrics. They grow with the size of the body, and these are for a few wavelengths.
ITERATIONS |= {(name, closed): n for name, n in (("jmcfie", 60), ("pmchwt", 400)) for closed in (True, False)}
# Past so many unknowns they grow as this power of them, as measured on metal spheres.
GROWING_UNKNOWNS, GROWTH = 6e5, 0.175
# With loops and charges rescaled, whatever the frequency.
SPLIT_ITERATIONS = 15
# The iterations with each preconditioner beside those with "neighbor".
ITERATION_SHARE = {"neighbor": 1.0, "subtree": 1.0, "block": 2.0, "aca": 0.12, "none": 2.0}
# No preconditioner takes fewer.
FEWEST_ITERATIONS = 5
# A lower limit on the iterations than the default is a wish to end there, converged or not.
USUAL_LIMIT = Solver().max_iterations
ROUGH_TOLERANCE = 0.05


def arithmetic_of(problem: Problem, split: bool) -> Arithmetic:
    """The projectors need double precision, whatever was asked for."""
    return Arithmetic(split or needs_double(problem), "projectors" if split else None)


def _takes_loose_factors(problem: Problem, arithmetic: Arithmetic) -> bool:
    """A rescaled system has no use for them, and takes the neighbours."""
    return problem.case.solver.preconditioner == "aca" and not arithmetic.split


def _products(problem: Problem, arithmetic: Arithmetic) -> float:
    """Those of an iterative solve."""
    asked, unknowns = problem.case.solver, problem.unknowns
    independent = problem.columns(direct=False).independent
    usual = ITERATIONS.get((problem.formulation.name, problem.any_closed), 50)
    usual *= max(1, unknowns / GROWING_UNKNOWNS) ** GROWTH
    steps = (SPLIT_ITERATIONS if arithmetic.split else usual) * np.log10(asked.tolerance) / -3
    steps = min(
        max(steps * ITERATION_SHARE[asked.preconditioner], min(steps, FEWEST_ITERATIONS)),
        asked.max_iterations,
    )
    return float(independent * steps * (1 if independent <= FEW_COLUMNS else SHARED_PRODUCTS))


def _space(problem: Problem, arithmetic: Arithmetic, products: float) -> float:
    """The vectors of the Krylov space."""
    unknowns, itemsize = problem.unknowns, arithmetic.itemsize
    return min(products, krylov_limit(unknowns, itemsize) / unknowns / itemsize)


def _algebra_seconds(problem: Problem, arithmetic: Arithmetic, products: float) -> float:
    space = _space(problem, arithmetic, products)
    return products * space * problem.unknowns * GEMM_SECONDS * arithmetic.itemsize / 4


def held_vectors(problem: Problem, arithmetic: Arithmetic, formed: bool) -> float:
    """`formed` says whether every right-hand side is held, rather than only the independent ones."""
    columns, independent, _ = problem.columns(direct=False)
    space = _space(problem, arithmetic, _products(problem, arithmetic))
    vectors = space * (2 if problem.case.solver.preconditioner == "subtree" else 1) + 4 * independent + 12
    return vectors + formed * min(4 * columns, KRYLOV_BYTES / problem.unknowns / arithmetic.itemsize)


def iteration_cost(problem: Problem, arithmetic: Arithmetic, formed: bool) -> tuple[float, float, float]:
    """The products of an iterative solve, the core-seconds of its algebra, and its bytes per unknown."""
    products, itemsize = _products(problem, arithmetic), arithmetic.itemsize
    share = PRECONDITIONER_SHARE[problem.case.solver.preconditioner]
    entries, algebra = share * neighbor_entries(problem), _algebra_seconds(problem, arithmetic, products)
    algebra += subdomain_seconds(problem) * (share == 1)
    each = itemsize * (held_vectors(problem, arithmetic, formed) + entries)
    if _takes_loose_factors(problem, arithmetic):
        loose = loose_cost(problem)
        algebra += (loose.fill + loose.factor) * problem.ranks * problem.threads
        algebra += products * _substitution_seconds(problem, loose.factors)
        each += loose.held * problem.ranks / problem.unknowns
    return products, algebra, each


def _substitution_seconds(problem: Problem, factor_bytes: float) -> float:
    """On one core, for each vector that goes through loose factors."""
    entry = max(GEMM_SECONDS, STREAM_SECONDS / problem.columns(direct=False).independent)
    return factor_bytes / 8 * entry * (1 + problem.formulation.symmetric)


class Iterative(Method):
    """GMRES on the product `apply`, which `build` sets. Where loops are kept apart from charges, it iterates
    on the `rescaled` system instead."""

    rescaled: Rescaled | None = None
    apply: Product
    # The part of the matrix within each subtree, and the subtree of each unknown, for the inner solves.
    inner: Callable[[], tuple[Product, Array]]

    def __init__(self, problem: Problem, estimate: Estimate, job: Job) -> None:
        super().__init__(problem, estimate, job)
        self.inverse: BlockRows | None = None
        self._loose: ACASolver | None = None
        self._aim = problem.case.solver.tolerance
        self._vectors = self._passes = self._bytes = 0
        self._product_seconds = estimate.details.get("product_seconds", 0.0)
        self._change: Change | None = None
        self._solved = 0

    @classmethod
    def variants(cls, problem: Problem, estimate: Estimate) -> list[tuple[Fallback, Array]]:
        """The usual preconditioner and the loose factors stand in for each other."""
        name, setup = problem.case.solver.preconditioner, estimate.details.get("setup_seconds", 0.0)
        if name not in ("neighbor", "aca") or estimate.arithmetic.split:
            return []
        loose, product = loose_cost(problem), estimate.details.get("product_seconds", np.inf)
        substitution = _substitution_seconds(problem, loose.factors) / problem.ranks / problem.threads
        share = ITERATION_SHARE["aca"] * (1 + substitution / product)
        if name == "aca":
            return [(Fallback(Way(cls.name, "neighbor"), setup, 1 / share), estimate.memory - loose.held)]
        seconds = setup + loose.fill + loose.factor
        return [(Fallback(Way(cls.name, "aca"), seconds, share), estimate.memory + loose.held)]

    def _near(self, share: NearShare, formulation: Formulation, report: Report | None = None) -> BlockRows:
        problem, job = self.problem, self.job
        with job.timers("fill"):
            return near_matrix(
                share, formulation, problem.wavenumber, self.dtype, job.comm, problem.threads, report
            )

    def _prepare(self, share: NearShare, near: BlockRows) -> None:
        problem, basis = self.problem, share.basis
        if (name := problem.case.solver.preconditioner) != "none" and not self._loose:
            self.job.progress.stage("building the preconditioner")
            with self.job.timers("preconditioner"):
                if name == "block":
                    self.inverse = block_preconditioner(near)
                else:
                    self.inverse = neighbor_inverse(problem, basis, self._spacings(basis), near)

    def _factor_loosely(self) -> None:
        """The preconditioner "aca", if it is taken. It needs the whole basis on every rank."""
        problem, job = self.problem, self.job
        if _takes_loose_factors(problem, self.arithmetic):
            job.progress.stage("building the preconditioner")
            with job.timers("preconditioner"):
                self._loose = loose_inverse(problem, self.functions, job)

    def free(self) -> None:
        if self._loose:
            self._loose.free()
        self._loose = None

    def _spacings(self, basis: Basis) -> Array:
        """How far each function looks for neighbours."""
        return basis.spacings()

    def _rescale(self, whole: Basis | None, bounds: Array, vector: Product | None) -> None:
        """`whole` is the basis in the ranks' order, on rank 0, and `inverse` is of the vector potential."""
        job, wavenumber = self.job, self.problem.wavenumber
        with job.timers("preconditioner"):
            laplacian, scales, contrast = projector(whole, bounds, wavenumber, job.comm)
        self._aim, doubts = aim_for(self._aim, contrast)
        self.warn(doubts)
        diagonal = 1j * wavenumber / scales.unit**2
        inverse = self.inverse.apply if self.inverse else lambda x: x / diagonal
        self.rescaled = Rescaled(job.comm, laplacian, scales, self.apply, vector, inverse)

    def _product(self, apply: Product, x: Array) -> Array:
        comm, before = self.job.comm, self.job.comm.bytes_sent
        with self.job.timers("products"):
            y = apply(x)
        self._vectors += x.shape[1]
        self._passes += x.shape[1] + x.shape[1] % 2
        self._bytes += comm.bytes_sent - before
        return y

    def _pace(self, columns: int, compressed: int) -> Pace:
        """For a solve of so many columns, which are `compressed` to so many."""
        problem, arithmetic, asked = self.problem, self.arithmetic, self.problem.case.solver
        held = self.job.comm.sum(self._loose.factor().factors.nbytes) if self._loose else 0
        substitution = _substitution_seconds(problem, held)

        def seconds(products: float) -> float:
            algebra = _algebra_seconds(problem, arithmetic, products) + products * substitution
            return float(products * self._product_seconds + algebra / problem.ranks / problem.threads)

        total, independent, _ = problem.columns(direct=False)
        later = max(total - self._solved - columns, 0) / total
        left, self._solved = min(compressed, independent) + later * independent, self._solved + columns
        limit = asked.max_iterations
        return Pace(self.job.fallbacks, seconds, left, self._aim, limit, limit >= USUAL_LIMIT)

    def _monitor(self, pace: Pace, before: int, iteration: int, residual: float) -> bool:
        done = np.log(max(residual, 1e-300)) / np.log(self._aim)
        self.job.progress.step(done, 1, f"iteration {iteration}, residual {residual:.1e}")
        self._change = pace.step(residual, self._vectors - before)
        return self.job.stop() or self._change is not None

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        job, problem = self.job, self.problem
        job.progress.stage("solving")
        return_freed_memory()
        with job.timers("solve"), sliced_threads(problem.threads):
            if self.rescaled:
                return solve_rescaled(self.rescaled, self._iterate, rhs, guess)
            precondition, flexible = self._precondition, False
            if problem.case.solver.preconditioner == "subtree" and self.inverse:
                apply, part = self.inner()
                precondition, flexible = inner_solve(apply, self.inverse.within(part).apply), True
            found = self._iterate(self.apply, precondition, rhs, guess, factors, flexible)
            return self._polished(found, rhs, precondition, flexible) if found.converged else found

    def _polished(
        self, found: Solution, rhs: Array, precondition: Product | None, flexible: bool
    ) -> Solution:
        """With the currents on any tiny elements as right as the rest. No row weighs less than before, so the
        residuals stay within the tolerance if the weighted ones are as small."""
        comm, asked = self.job.comm, self.problem.case.solver
        if not (self.arithmetic.double and (emphasis := Emphasis.of(self.basis, self.problem, comm))):
            return found
        weights, plain = emphasis.weights, column_norms(rhs, comm)
        growth = column_norms(weights * rhs, comm) / np.where(plain > 0, plain, 1)
        aim = asked.tolerance * min(emphasis.share, 1 / max(growth.max(), 1))
        closer = solve_many(
            lambda x: weights * self._product(self.apply, x),
            weights * rhs,
            comm,
            precondition=lambda r: precondition(r / weights) if precondition else r / weights,
            flexible=flexible,
            tolerance=max(aim, FINEST_AIM),
            max_iterations=asked.max_iterations - found.iterations,
            guess=found.x,
            memory_bytes=self._krylov_bytes(rhs),
            monitor=lambda *_: self.job.stop(),
        )
        work = {name: getattr(found, name) + getattr(closer, name) for name in ("iterations", "products")}
        if (closer.residuals * growth <= asked.tolerance).all():
            found = replace(found, x=closer.x)
        if closer.reason != "stopped":
            self.warn(polish_doubts(self.problem.regime, closer.residuals.max(), asked.tolerance))
        return replace(found, reason="stopped" if closer.reason == "stopped" else found.reason, **work)

    @property
    def _precondition(self) -> Product | None:
        inverse = self._loose or self.inverse
        return inverse.apply if inverse else None

    def _krylov_bytes(self, rhs: Array) -> float:
        unknowns, comm = self.problem.unknowns, self.job.comm
        memory = min(KRYLOV_SHARE * job_memory_bytes(comm), krylov_limit(unknowns, rhs.itemsize))
        return float(memory * comm.max(len(rhs)) / unknowns)

    def solve_roughly(self, rhs: Array) -> Array:
        def iterate(
            apply: Product, precondition: Product | None, rhs: Array, guess: Array | None
        ) -> Solution:
            return solve_many(
                apply,
                rhs,
                self.job.comm,
                precondition=precondition,
                tolerance=ROUGH_TOLERANCE,
                max_iterations=self.problem.case.solver.max_iterations,
                memory_bytes=self._krylov_bytes(rhs),
                monitor=lambda *_: self.job.stop(),
            )

        with sliced_threads(self.problem.threads):
            if self.rescaled:
                found = solve_rescaled(self.rescaled, iterate, rhs, None)
            else:
                found = iterate(self.apply, self._precondition, rhs, None)
        if found.reason == "stopped":
            raise Abandoned
        return found.x

    def smoothed(self, x: Array, rhs: Array, steps: int) -> tuple[Array, Array]:
        """The residual of x, and the change that so many steps of GMRES make to x. Collective."""
        with sliced_threads(self.problem.threads):
            residual: Array = rhs.astype(self.dtype) - self.apply(np.ascontiguousarray(x, self.dtype))
            comm, precondition = self.job.comm, self._precondition
            return residual, gmres_steps(self.apply, residual, steps, comm, precondition=precondition)

    def _iterate(
        self,
        apply: Product,
        precondition: Product | None,
        rhs: Array,
        guess: Array | None,
        factors: Factors | None = None,
        flexible: bool = False,
    ) -> Solution:
        asked, comm, memory = self.problem.case.solver, self.job.comm, self._krylov_bytes(rhs)
        pace, before = self._pace((factors.mix if factors else rhs).shape[1], rhs.shape[1]), self._vectors
        options: Options = {
            "precondition": precondition,
            "flexible": flexible,
            "tolerance": self._aim * (1 if guess is None else RESUMED_SHARE),
            "max_iterations": asked.max_iterations,
            "guess": guess,
            "memory_bytes": memory,
            "monitor": partial(self._monitor, pace, before),
        }
        product = partial(self._product, apply)
        if factors:
            found = solve_factored(product, rhs, factors, comm, **options)
        elif asked.backend == "petsc":
            found = petsc_gmres(product, rhs, comm, **options)
        else:
            found = solve_many(product, rhs, comm, **options)
        converged = bool((found.residuals <= asked.tolerance).all())
        single = not self.arithmetic.double and asked.precision == "auto"
        if single and self.job.roomy and found.reason == "stagnated" and not converged:
            stall = f"single precision stalled at a residual of {found.residuals.max():.3g}"
            self._change = Change(self.way(self.problem), stall, double=True)
        if not (converged or self._change or found.reason == "stopped"):
            self._change = pace.failed(float(found.residuals.max()), self._vectors - before)
        if self._change:
            raise self._change
        return replace(found, converged=converged)

    def summary(self) -> dict[str, Any]:
        timers = self.job.timers.seconds
        timers["product"] = timers.pop("products", 0.0) / max(self._vectors, 1)
        return super().summary() | {"preconditioner": self.problem.case.solver.preconditioner}
