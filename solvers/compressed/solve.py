"""The compressed direct solve from end to end: factor, solve, check, refine, and compress more closely."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.arrays import Array, even_bounds
from ...core.comm import as_comm
from ...core.errors import InputError
from ...core.resources import job_memory_bytes, return_freed_memory
from ...core.timers import Timers
from ..block_vectors import checked_block, column_norms
from ..krylov.gmres import check_tolerance
from ..krylov.low_rank_rhs import Factors
from ..krylov.many_rhs import compress
from ..lu.calu import SingularMatrixError
from ..lu.cost import DTYPES, check_precision
from ..lu.grid import ProcessGrid, check_count
from ..lu.solve import FEWEST_COMPRESSED, StageReport, TypedEntries, check_symmetry
from ..threads import sliced_threads
from .clusters import Clusters, Layout, Route, cluster_size, tall_grid
from .entries import PointMatrix, ScaledMatrix
from .factorization import Factorization
from .factors import CompressedFactors
from .outlook import FactorsTooLargeError, Outlook
from .residual import ExactRows, product
from .survey import SAMPLED_COLUMNS, Survey, least_error

# Single precision serves while no diagonal block amplifies a vector by more than this.
SINGLE_AMPLIFICATION = 1e4
# Each refinement costs a fill. One that leaves more than this of the residual calls for closer factors.
MOST_REFINEMENTS, SLOWEST_CONTRACTION = 4, 0.3
# The product that refines aims this far under the tolerance.
PRODUCT_SHARE = 0.2
# Closer factors have errors this many times smaller, and are tried so many times.
TIGHTENING, MOST_TIGHTENINGS = 30.0, 2
# The share of the tolerance that rough entries may take.
SLACK_SHARE = 0.25
# The share of the tolerance that compressing the right-hand sides may lose.
COMPRESSION_SHARE = 0.03
# Above this tolerance single precision serves for that, if it does for the factors.
SINGLE_COMPRESSION = 3e-4
# Sampled rows may miss the few where a solution is strong, and where its rounding shows, by so many times.
ROUNDING = 2.0


@dataclass(frozen=True)
class ACASolution:
    """The outcome of a compressed direct solve. All but `x` and `seconds` is the same on every rank.

    - `x` [local_rows, m]: in the precision of the right-hand sides, or in double if it was refined.
    - `residuals` [m]: the true |b − A x| / |b|, from exact rows in double precision. Where those are a
      sample, it is raised by twice its standard error.
    - `converged`: whether all of them meet the tolerance.
    - `precision`: "single" or "double", that of the factors.
    - `refinements`: the steps of refinement after the first solve.
    - `stored_bytes`: the size of the factors on all ranks.
    - `seconds`: the time of "fill", "factor" and "solve".
    """

    x: Array
    residuals: Array
    converged: bool
    precision: str
    refinements: int
    stored_bytes: int
    seconds: dict[str, float]


@dataclass(frozen=True)
class Work:
    """The `factors` so far, and what they rest on. Their errors have had so many `tightenings`."""

    survey: Survey
    factors: CompressedFactors
    tightenings: int = 0

    @property
    def precision(self) -> str:
        return "double" if self.factors.dtype == np.complex128 else "single"


class ACASolver:
    """A `PointMatrix` that is factored in compressed form for its first right-hand sides, and keeps its
    factors for later ones. Use it in a `with` block, or call `free`. All methods are collective.

    `rows` are the numbers of the unknowns that this rank has in every vector; by default they are cut by
    `even_bounds(n, ranks)`. With `neighbors`, each cluster keeps its blocks with only so many of the nearest,
    which makes a preconditioner. The other arguments are those of `solve_aca`.

    `work` is None at first. It has what another solver needs to go on, after a solve or after `pause` has
    raised. `timers.seconds` has the time of each stage so far.
    """

    def __init__(
        self,
        matrix: PointMatrix,
        comm: Any = None,
        *,
        rows: Array | None = None,
        neighbors: int | None = None,
        precision: str = "auto",
        tolerance: float = 1e-3,
        grid: Sequence[int] | None = None,
        block: int | None = None,
        threads: int = 1,
        progress: StageReport | None = None,
        pause: Callable[[], object] | None = None,
    ) -> None:
        check_tolerance(tolerance)
        check_precision(precision)
        self._matrix, self._precision, self._tolerance = matrix, precision, tolerance
        self._threads, comm = check_count("threads", threads), as_comm(comm)
        self._progress, self._pause = progress or (lambda stage, fraction: None), pause or (lambda: None)
        size = cluster_size(matrix.n, block)
        if rows is None:
            rows = np.arange(*even_bounds(matrix.n, comm.size)[comm.rank : comm.rank + 2])
        self._count = len(rows)
        if not (
            comm.sum(np.bincount(np.clip(rows, -1, matrix.n) + 1, minlength=matrix.n + 2))[1:-1] == 1
        ).all():
            raise InputError(f"rows must give each of the {matrix.n:,} unknowns to one rank")
        clusters = comm.broadcast(Clusters.of(matrix.supports, matrix.n, size) if comm.rank == 0 else None)
        self._reach = None if neighbors is None else clusters.reach(check_count("neighbors", neighbors))
        self.layout = Layout(clusters, ProcessGrid(comm, tall_grid(comm.size, len(clusters), grid)))
        self._route, self.timers = Route(self.layout, np.asarray(rows)), Timers()
        self.work: Work | None = None
        self._exact: ExactRows | None = None
        self._may_tighten, self._samples = neighbors is None, np.empty((self.layout.start[-1], 0))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.free()

    def free(self) -> None:
        """Give back the factors' memory and the grid's communicators."""
        self.work = self._exact = None
        self.layout.grid.free()

    def factor(self) -> Work:
        """Begin or complete the factors, unless they are complete."""
        if self.work is None or self.work.factors.done < len(self.layout.clusters):
            with sliced_threads(self._threads):
                self._factor(self._precision)
        assert self.work is not None
        return self.work

    def _begin(self, precision: str, tightenings: int) -> dict[int, Array]:
        """Sets `work`, and gives the own diagonal blocks."""
        matrix, dtype = self._matrix, DTYPES["double" if precision == "double" else "single"]
        if matrix.symmetric:
            check_symmetry(lambda *one: matrix.tiles([one[:2]], one[2])[0], matrix.n, self.layout.comm)
        most = SINGLE_AMPLIFICATION if precision == "auto" else np.inf
        if not (found := Survey.of(matrix, self.layout, self._samples, dtype, self._threads, most)):
            return self._begin("double", tightenings)
        survey, filled = found
        self.work = Work(
            survey, CompressedFactors(self.layout, survey.weights, matrix.sides, dtype), tightenings
        )
        return filled

    def _factor(self, precision: str, tightenings: int = 0) -> None:
        layout, seconds = self.layout, self.timers.seconds
        return_freed_memory()
        held = layout.comm.sum(self.work.factors.nbytes if self.work else 0)
        outlook = Outlook(layout, self._reach, job_memory_bytes(layout.comm) + held)
        self._progress("factor", 0.0)
        with self.timers("fill"):
            filled = {} if self.work else self._begin(precision, tightenings)
        assert self.work is not None
        survey, factors = self.work.survey, self.work.factors

        def meet() -> None:
            return_freed_memory()
            outlook.refuse_hopeless(factors)
            self._progress("factor", factors.done / len(layout.clusters))
            self._pause()

        aim = self._tolerance / TIGHTENING**self.work.tightenings
        errors, rough = survey.errors(aim, factors.dtype), self._matrix.within(SLACK_SHARE * aim)
        scaled, started = ScaledMatrix(rough, layout.clusters, survey.weights), time.perf_counter()
        steps = Factorization(scaled, factors, errors, filled, self._reach, self._threads, meet)
        try:
            steps.run()
        finally:
            seconds["fill"] += steps.fill_seconds
            seconds["factor"] += time.perf_counter() - started - steps.fill_seconds

    def apply(self, block: Array) -> Array:
        """The factors' own solution for block [local_rows, m], unchecked, as a preconditioner wants it."""
        factors = self.factor().factors
        x = self._route.inward(block, factors.dtype)
        factors.substitute(x, self._threads)
        return self._route.outward(x, block.dtype)

    def solve(self, rhs: Array, factors: Factors | None = None) -> ACASolution:
        """For rhs [local_rows, m]. With `factors` it holds compressed columns, as in `solve_factored`."""
        comm, before = self.layout.comm, dict(self.timers.seconds)
        rhs = checked_block(rhs, comm, "the right-hand side")
        if comm.max(int(len(rhs) != self._count)):
            raise InputError(
                f"the right-hand side has {len(rhs):,} rows on this rank, which holds {self._count:,}"
            )
        self._sample(rhs, factors)
        self.factor()
        with sliced_threads(self._threads):
            with self.timers("solve"):
                self._progress("solve", 0.0)
                block, norms, mix, lost = self._independent(rhs, factors)
                block = self._route.inward(block, block.dtype)
            found = self._refined(block, norms, mix, lost)
            while not found.converged and self._tighten():
                closer = self._refined(block, norms, mix, lost)
                found = closer if closer.residuals.max() < found.residuals.max() else found
            del block
            with self.timers("solve"):
                x = self._route.outward(found.x, found.x.dtype)
                x = x if factors or mix is None else x @ mix.astype(x.dtype)
        self._progress("solve", 1.0)
        stages = ("fill", "factor", "solve")
        return replace(
            found, x=x, seconds={one: self.timers.seconds[one] - before.get(one, 0) for one in stages}
        )

    def _sample(self, rhs: Array, factors: Factors | None) -> None:
        """Keep a few of the right-hand sides, which tell how close any new factors must be."""
        chosen = np.random.default_rng(0).permutation((factors.mix if factors else rhs).shape[1])[
            :SAMPLED_COLUMNS
        ]
        samples = rhs @ factors.mix[:, chosen].astype(rhs.dtype) if factors else rhs[:, chosen]
        norms = column_norms(samples, self.layout.comm)
        self._samples = self._route.inward(samples[:, norms > 0] / norms[norms > 0], np.complex64)

    def _independent(self, rhs: Array, factors: Factors | None) -> tuple[Array, Array, Array | None, Array]:
        """(block, norms, mix, lost): the columns are block @ mix, but for the share `lost` of their norms."""
        comm, count = self.layout.comm, rhs.shape[1]
        if factors:
            return rhs, factors.norms(rhs, comm), factors.mix, factors.lost
        norms = column_norms(rhs, comm)
        allowed, norms = COMPRESSION_SHARE * self._tolerance * norms, np.where(norms > 0, norms, 1)
        single = self._tolerance > SINGLE_COMPRESSION and self.factor().precision == "single"
        dtype = np.dtype(np.complex64) if single else rhs.dtype
        if count >= FEWEST_COMPRESSED and COMPRESSION_SHARE * self._tolerance > 30 * np.finfo(dtype).eps:
            found = compress(rhs.astype(dtype, copy=False), allowed, comm, most=0.7 * count)
            if len(found.vectors) <= 0.7 * count:
                return found.vectors.T, norms, found.mix, found.left / norms
        return rhs, norms, None, np.zeros(count)

    def _refined(self, block: Array, norms: Array, mix: Array | None, lost: Array) -> ACASolution:
        """With `block` and `x` as vectors of the layout."""
        work, layout, tolerance = self.factor(), self.layout, self._tolerance
        survey, factors, steps = work.survey, work.factors, 0
        scaled = ScaledMatrix(self._matrix, layout.clusters, survey.weights)
        with self.timers("solve"):
            self._exact = exact = self._exact or ExactRows(
                self._matrix, layout, survey.weights, self._threads
            )

            def judged(x: Array) -> Array:
                sampled = exact.residual(block, x)
                lengths = exact.norms(sampled if mix is None else sampled @ mix)
                if mix is None and not exact.whole:
                    strong = column_norms(x / layout.spread(survey.weights, 1) ** 2, layout.comm)
                    lengths = np.maximum(lengths, ROUNDING * np.finfo(x.dtype).eps * strong)
                if not np.isfinite(found := layout.comm.broadcast(np.hypot(lengths / norms, lost))).all():
                    raise SingularMatrixError(
                        "the solution overflows: the matrix is singular; try the dense LU"
                    )
                return np.asarray(found)

            x = block.astype(factors.dtype)
            factors.substitute(x, self._threads)
            residuals = judged(x)
            # The first residual shows what errors of that size do, and so how close the product must be.
            errors = survey.errors(tolerance / TIGHTENING**work.tightenings, factors.dtype)
            errors = errors * PRODUCT_SHARE * tolerance / max(residuals.max(initial=0), tolerance)
            errors = np.maximum(errors, least_error(np.complex128))
            exact_in = np.complex64 if errors.min() > least_error(np.complex64) else np.complex128
            while tolerance < (worst := residuals.max(initial=0)) < 1 and steps < MOST_REFINEMENTS:
                self._pause()
                self._progress("refine", steps / MOST_REFINEMENTS)
                change = (block - product(scaled, layout, errors, x, exact_in, self._threads)).astype(
                    factors.dtype
                )
                factors.substitute(change, self._threads)
                closer = judged(better := np.add(x, change, dtype=complex))
                if closer.max() < worst:
                    x, residuals, steps = better, closer, steps + 1
                if closer.max() > SLOWEST_CONTRACTION * worst:
                    break
                exact_in = exact_in if steps < 2 else np.complex128
        x = x.astype(np.result_type(x, block), copy=False)
        converged, stored = bool((residuals <= tolerance).all()), layout.comm.sum(factors.nbytes)
        return ACASolution(x, residuals, converged, work.precision, steps, stored, {})

    def _tighten(self) -> bool:
        """Factor again more closely, in double precision if that is allowed; or say that it cannot help."""
        assert self.work is not None
        survey, dtype, tightenings = self.work.survey, self.work.factors.dtype, self.work.tightenings
        precision = "single" if self._precision == "single" else "double"
        before = survey.errors(self._tolerance / TIGHTENING**tightenings, dtype)
        after = survey.errors(self._tolerance / TIGHTENING ** (tightenings + 1), DTYPES[precision])
        if not self._may_tighten or tightenings == MOST_TIGHTENINGS or (after == before).all():
            return False
        earlier, self.work = self.work.precision, None
        try:
            self._factor(precision, tightenings + 1)
        except FactorsTooLargeError:
            # Later right-hand sides need the earlier factors, and the answers so far keep their mark.
            self.work, self._may_tighten = None, False
            self._factor(earlier, tightenings)
            return False
        return True


def solve_aca(
    entries: TypedEntries,
    points: Any,
    rhs: Array,
    comm: Any = None,
    *,
    symmetric: bool = False,
    kinds: Any = None,
    precision: str = "auto",
    tolerance: float = 1e-3,
    grid: Sequence[int] | None = None,
    block: int | None = None,
    threads: int = 1,
    progress: StageReport | None = None,
    pause: Callable[[], object] | None = None,
) -> ACASolution:
    """Solve A x = rhs [local_rows, m] in compressed form, where `entries(rows, columns, dtype)` gives any
    tile of A, and unknown i lies at `points[i]`. Every rank has all points, and rows of `rhs` are cut by
    `even_bounds(n, ranks)`.

    `symmetric` promises that A is its own transpose. `kinds` [n] labels unknowns of unlike nature.
    `tolerance` is the true residual, which sets the compression. `block` is the size of the clusters, and
    `grid` that of the ranks. With several `threads`, `entries` is called from all of them.
    `progress(stage, fraction)` hears of "factor", "solve" and "refine"; it must not communicate. `pause()` is
    called on all ranks every few seconds, and may raise on all.

    Raises `FactorsTooLargeError` as soon as the first columns show that the factors will not fit.
    """
    with ACASolver(
        PointMatrix.of(entries, points, kinds, symmetric),
        comm,
        precision=precision,
        tolerance=tolerance,
        grid=grid,
        block=block,
        threads=threads,
        progress=progress,
        pause=pause,
    ) as solver:
        return solver.solve(rhs)
