"""The dense direct solve from end to end: fill, factor, solve, check, refine, and change precision."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ...core.arrays import Array, even_bounds
from ...core.comm import Comm, as_comm
from ...core.errors import InputError
from ...core.resources import job_memory_bytes
from ...core.timers import Timers
from ..block_vectors import NonFiniteError, column_norms, slices
from ..krylov.gmres import check_tolerance
from ..krylov.many_rhs import compress
from .block_cyclic import BlockCyclic, Layout
from .calu import DEFAULT_FAN_IN, SINGULAR_CAUSES, Elimination, SingularMatrixError, calu, check_fan_in
from .cost import DTYPES, Widths, batch_widths, check_precision, fits_easily, keeps_copy, predict_lu
from .grid import ProcessGrid
from .substitution import LU

TypedEntries = Callable[[Array, Array, Any], Array]
StageReport = Callable[[str, float], object]

MOST_REFINEMENTS = 10
# Refinement that leaves more than this of the error at each step will not get there.
SLOWEST_CONTRACTION = 0.5
# A small residual does not vouch for x if rounding the matrix has changed its inverse, as at low
# frequencies. So x must also be within this of what one more refinement would give.
FORWARD_ERROR = 1e-3
# In single precision, right-hand sides are compressed with this loss at most: about that of the LU itself.
COMPRESSION_LOSS = 1e-5
# Fewer columns than this cost less to solve than to compress.
FEWEST_COMPRESSED = 32
# A matrix this small fits wherever the interpreter does, and is not worth asking the system about.
ALWAYS_FITS_BYTES = 2**26
# Symmetry is checked on this many adjacent and this many scattered indices, and allows for quadrature.
SYMMETRY_SAMPLE, LARGEST_ASYMMETRY = 32, 1e-2


@dataclass(frozen=True)
class DenseSolution:
    """The outcome of a direct solve. All but `x` and `seconds` is the same on every rank.

    x            complex128 [local_rows, m]
    residuals    [m]: the true |b − A x| / |b|, against the entries in double precision
    converged    whether they meet the tolerance, and one more refinement would hardly change x
    condition    an estimate in the 1-norm
    precision    "single" or "double": that of the factors which gave x
    refinements  the steps of iterative refinement after the first solve
    seconds      the time of "fill", "factor" and "solve"
    """

    x: Array
    residuals: Array
    converged: bool
    condition: float
    precision: str
    refinements: int
    seconds: dict[str, float]


@dataclass(frozen=True)
class Earlier:
    """The work of a solver that was stopped. `factors` and `copy` put into a matrix of any layout what
    `DenseSolver.unsaved` gave under those names, and are collective."""

    precision: str
    elimination: Elimination
    factors: Callable[[BlockCyclic], None]
    copy: Callable[[BlockCyclic], None] | None = None


@dataclass(frozen=True)
class _Factored:
    """The factors, and the `product` with the entries in double precision."""

    factors: LU
    product: Callable[[Array], Array]
    precision: str

    @cached_property
    def condition(self) -> float:
        return self.factors.condition()


def check_symmetry(entries: TypedEntries, n: int, comm: Comm) -> None:
    """The residual relies on the promise too, so it could not expose a false one. A sample can."""
    sample = np.union1d(np.arange(min(n, SYMMETRY_SAMPLE)), even_bounds(n - 1, SYMMETRY_SAMPLE))
    with comm.together():
        tile = np.asarray(entries(sample, sample, DTYPES["double"]))
        if np.linalg.norm(tile - tile.T) > LARGEST_ASYMMETRY * np.linalg.norm(tile):
            raise InputError("the matrix differs from its transpose; solve it with symmetric=False")


class DenseSolver:
    """A matrix that is filled and factored for its first right-hand sides, and keeps its factors for later
    ones. The arguments are those of `solve_dense`. Use it in a `with` block, or call `free`. Collective.

    `precision` is that of the factors which it holds or is about to make, "single" or "double", and
    `elimination` says how far they have come.
    """

    def __init__(
        self,
        entries: TypedEntries,
        n: int,
        comm: Any = None,
        *,
        symmetric: bool = False,
        dear: bool = False,
        precision: str = "auto",
        tolerance: float = 1e-3,
        grid: Sequence[int] | None = None,
        block: int | None = None,
        fan_in: int = DEFAULT_FAN_IN,
        progress: StageReport | None = None,
        pause: Callable[[], object] | None = None,
    ) -> None:
        check_tolerance(tolerance)
        check_fan_in(fan_in)
        check_precision(precision)
        self._entries, self._symmetric, self._dear, self._tolerance = entries, symmetric, dear, tolerance
        self._fan_in, self._progress, self._pause = fan_in, progress or (lambda stage, fraction: None), pause
        self.precision, self._may_double = (
            "double" if precision == "double" else "single",
            precision == "auto",
        )
        self._no_double: str | None = None
        self._factored: _Factored | None = None
        self._earlier: Earlier | None = None
        self._unsaved: dict[str, BlockCyclic] = {}
        self.elimination = Elimination()
        processes = ProcessGrid(comm, grid)
        try:
            self._layout = Layout(n, processes, block)
        except Exception:
            processes.free()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.free()

    def free(self) -> None:
        """Give back the factors' memory and the grid's communicators."""
        self._drop_factors()
        self._layout.grid.free()

    def unsaved(self) -> dict[str, BlockCyclic]:
        """What another solver needs, beside the `elimination`, to go on after a solve or after `pause` has
        raised: the "factors", and any "copy" for residuals. What `resume` gave is left out if unchanged."""
        return dict(self._unsaved)

    def resume(self, earlier: Earlier) -> bool:
        """Let the first solve go on from there, and say whether its precision allows that."""
        if earlier.precision == "double" and self._may_double:
            self.precision, self._may_double = "double", False
        self._earlier = earlier if earlier.precision == self.precision else None
        return self._earlier is not None

    def solve(self, rhs: Array) -> DenseSolution:
        """For rhs [local_rows, m]. Once "auto" has gone to double precision, it stays there."""
        rhs, timers = self._layout.checked(rhs, "the right-hand side"), Timers()
        timers.seconds.update(fill=0.0, factor=0.0, solve=0.0)
        if self._factored is None:
            if shortage := self._shortage(self.precision, rhs):
                raise InputError(shortage)
            if self._symmetric:
                check_symmetry(self._entries, self._layout.n, self._layout.comm)
            # This is judged now, while the memory of the first factors still counts as free.
            self._no_double = self._shortage("double", rhs) if self._may_double else None
        if self._may_double:
            try:
                solution = self._attempt(rhs, timers)
                if solution.converged or self._no_double:
                    return solution
                del solution
            except (SingularMatrixError, NonFiniteError) as error:
                if self._no_double:
                    raise type(error)(f"{error}. Double precision may help, but {self._no_double}") from None
            self._drop_factors()
            self.precision, self._may_double = "double", False
        return self._attempt(rhs, timers)

    def _drop_factors(self) -> None:
        if self._factored:
            self._factored.factors.matrix.free()
        self._factored, self._earlier, self._unsaved, self.elimination = None, None, {}, Elimination()

    def _shortage(self, precision: str, rhs: Array) -> str | None:
        """Why the solve does not fit in memory, if it does not."""
        layout, ranks = self._layout, self._layout.comm.size
        needed = predict_lu(
            layout.n, ranks, rhs.shape[1], precision, layout.grid.shape, layout.block, dear=self._dear
        ).bytes_per_rank
        if needed < ALWAYS_FITS_BYTES or needed <= (free := job_memory_bytes(layout.comm) / ranks):
            return None
        return (
            f"the LU of {layout.n:,} unknowns in {precision} precision needs {needed / 1e9:,.2f} GB on each "
            f"of {ranks} rank(s), and {free / 1e9:,.2f} GB is free; use more nodes, fewer unknowns, "
            f"{'single precision, ' if precision == 'double' else ''}or the MLFMA"
        )

    def _keeps_copy(self, dtype: Any) -> bool:
        layout = self._layout
        if keeps_copy(layout.n, layout.comm.size, self._dear):
            return True
        return self._dear and fits_easily(layout.n, dtype.itemsize, job_memory_bytes(layout.comm))

    def _factor(self, timers: Timers) -> _Factored:
        layout, dtype, report = self._layout, DTYPES[self.precision], partial(self._progress, "fill")

        def tiles(dtype: Any) -> Callable[[Array, Array], Array]:
            return lambda rows, columns: self._entries(rows, columns, dtype)

        def empty(dtype: Any) -> BlockCyclic:
            return BlockCyclic(layout.n, grid=layout.grid, block=layout.block, dtype=dtype)

        matrix, earlier, self._earlier, self._unsaved = empty(dtype), self._earlier, None, {}
        copy = empty(np.complex128) if self._keeps_copy(dtype) else None
        with timers("fill"):
            if copy and earlier and earlier.copy:
                earlier.copy(copy)
            elif copy:
                fill = copy.fill_by_rows if self._dear else copy.fill
                self._unsaved["copy"] = fill(tiles(np.complex128), symmetric=self._symmetric, progress=report)
            if earlier:
                earlier.factors(matrix)
            elif copy:
                with np.errstate(over="ignore"):
                    matrix.local[:] = copy.local
            else:
                matrix.fill(tiles(dtype), self._symmetric, report)
        self.elimination = state = earlier.elimination if earlier else Elimination()
        if state.done < layout.n:
            self._unsaved["factors"] = matrix
        with timers("factor"):
            report = partial(self._progress, "factor")
            factors = calu(matrix, fan_in=self._fan_in, progress=report, pause=self._pause, elimination=state)
        recomputed = partial(layout.product, tiles(np.complex128), symmetric=self._symmetric)
        return _Factored(factors, copy.apply if copy else recomputed, self.precision)

    def _attempt(self, rhs: Array, timers: Timers) -> DenseSolution:
        self._factored = factored = self._factored or self._factor(timers)
        count, widths = rhs.shape[1], batch_widths(self._layout.n, self.precision, self._dear)
        x, residuals, converged, steps = np.empty(rhs.shape, np.complex128), np.zeros(count), True, 0
        with timers("solve"):
            self._progress("solve", 0.0)
            for batch, block, mix in _batches(factored, rhs, 0, count, widths, self._tolerance):
                residuals[batch], good, taken = _refine(
                    factored, rhs[:, batch], block, mix, x[:, batch], self._tolerance
                )
                converged, steps = converged and good, max(steps, taken)
                if not good and self._may_double and not self._no_double:
                    break  # all are solved again in double precision
                self._progress("solve", batch.stop / max(count, 1))
            solution = DenseSolution(x, residuals, converged, factored.condition, self.precision, steps, {})
        hopeless = self.precision == "double" and solution.condition * np.finfo(float).eps > 1
        if hopeless and solution.residuals.max(initial=0) > max(self._tolerance, FORWARD_ERROR):
            raise SingularMatrixError(
                f"the matrix is singular to double precision (condition number {solution.condition:.1e}); "
                + SINGULAR_CAUSES
            )
        return replace(solution, seconds=dict(timers.seconds))


def solve_dense(
    entries: TypedEntries,
    n: int,
    rhs: Array,
    comm: Any = None,
    *,
    symmetric: bool = False,
    dear: bool = False,
    precision: str = "auto",
    tolerance: float = 1e-3,
    grid: Sequence[int] | None = None,
    block: int | None = None,
    fan_in: int = DEFAULT_FAN_IN,
    progress: StageReport | None = None,
    pause: Callable[[], object] | None = None,
) -> DenseSolution:
    """Solve A x = rhs [local_rows, m] by CALU, where `entries(rows, columns, dtype)` gives any tile of A.

    Rows are cut by `even_bounds(n, ranks)`. `symmetric` promises that A is its own transpose. "auto"
    factors in single precision and refines, and factors again in double if that is not enough and memory
    allows. `progress(stage, fraction)` hears of "fill", "factor" and "solve"; it must not communicate.
    `pause` is as in `calu`. `dear` entries are computed once, in runs of whole rows, and kept if they fit.
    """
    with DenseSolver(
        entries,
        n,
        comm,
        symmetric=symmetric,
        dear=dear,
        precision=precision,
        tolerance=tolerance,
        grid=grid,
        block=block,
        fan_in=fan_in,
        progress=progress,
        pause=pause,
    ) as solver:
        return solver.solve(rhs)


def _batches(
    factored: _Factored, rhs: Array, first: int, last: int, widths: Widths, tolerance: float
) -> Iterator[tuple[slice, Array, Array | None]]:
    """Runs of these columns, each with a narrow complex128 block and any mix, so that it is block @ mix."""
    count, parts = last - first, 2
    if count > widths.batch:
        parts = -(-count // widths.batch)
    elif found := _compressed(factored, rhs[:, first:last], widths.solved, tolerance):
        yield slice(first, last), *found
        return
    for start, stop in pairwise((first + even_bounds(count, parts)).tolist()):
        yield from _batches(factored, rhs, start, stop, widths, tolerance)


def _compressed(
    factored: _Factored, rhs: Array, most: int, tolerance: float
) -> tuple[Array, Array | None] | None:
    """Columns that are nearly dependent, as in a sweep, are solved and checked through a few others. It is
    None if that takes more than `most`."""
    matrix, count, block, mix = factored.factors.matrix, rhs.shape[1], rhs, None
    if FEWEST_COMPRESSED <= count <= matrix.n / 4:
        single = factored.precision == "single"
        allowed = column_norms(rhs, matrix.comm) * (min(COMPRESSION_LOSS, tolerance / 100) if single else 0)
        compressed = compress(rhs if single else rhs.astype(complex, copy=False), allowed, matrix.comm, most)
        block, mix = compressed.vectors.T, compressed.mix
    return (np.array(block, np.complex128, order="C"), mix) if block.shape[1] <= most else None


def _refine(
    factored: _Factored, rhs: Array, block: Array, mix: Array | None, x: Array, tolerance: float
) -> tuple[Array, bool, int]:
    """Solve for the residual again and again, starting from 0, until x is good or stops improving. It sets
    x, and returns its residuals, whether it is good, and the steps of refinement."""
    factors, product, precision = factored.factors, factored.product, factored.precision
    comm, count = factors.matrix.comm, rhs.shape[1]
    norms = column_norms(rhs, comm)
    norms[norms == 0] = 1
    found, left = np.zeros_like(block), block
    error = np.inf
    for refinements in range(MOST_REFINEMENTS + 1):  # noqa: B007
        found += factors.solve(left)
        if not np.isfinite(column_norms(found, comm)).all():
            raise SingularMatrixError(f"the solution overflows in {precision} precision; {SINGULAR_CAUSES}")
        image = product(found)
        left = block - image
        lengths = column_norms(left, comm) if mix is None else _distances(rhs, image, mix, comm)
        residuals = lengths / norms
        if not np.isfinite(residuals).all():
            raise NonFiniteError("the matrix holds NaN or infinity in double precision")
        before, error = error, residuals.max(initial=0) / tolerance
        weights = np.exp(1j * np.outer(np.arange(count) ** 2.0, [1, 2])) / norms[:, None]
        weights = weights if mix is None else mix @ weights
        error = max(error, _change(factors, found @ weights, left @ weights, comm) / FORWARD_ERROR)
        if error <= 1 or error > SLOWEST_CONTRACTION * before:
            break
    if mix is None:
        x[:] = found
    else:
        np.matmul(found, mix, out=x)
    return residuals, bool(error <= 1), refinements


def _distances(rhs: Array, image: Array, mix: Array, comm: Comm) -> Array:
    """The column norms of rhs − image mix, without a temporary of that size beside the factors."""
    squares = np.zeros(rhs.shape[1])
    for rows in slices(*rhs.shape):
        squares += np.sum(abs(rhs[rows] - image[rows] @ mix) ** 2, axis=0)
    return np.sqrt(comm.sum(squares))


def _change(factors: LU, x: Array, residual: Array, comm: Comm) -> float:
    """The relative change that a step of refinement would make to x."""
    change, size = (np.linalg.norm(column_norms(block, comm)) for block in (factors.solve(residual), x))
    return float(np.nan_to_num(change / size, nan=np.inf)) if size else 0.0


def _square(matrix: Any) -> Array:
    matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "iufc":
        raise InputError(f"the matrix must be a square array of numbers, not of shape {matrix.shape}")
    return matrix


def lu_factor(
    matrix: Any,
    comm: Any = None,
    *,
    grid: Sequence[int] | None = None,
    block: int | None = None,
    fan_in: int = DEFAULT_FAN_IN,
) -> LU:
    """Factor a copy of an array that every rank can read, such as a memory map, in its own precision."""
    matrix = _square(matrix)
    dtype = np.complex64 if matrix.dtype in (np.float32, np.complex64) else np.complex128
    copy = BlockCyclic(len(matrix), comm, grid=grid, block=block, dtype=dtype)
    return calu(copy.fill(lambda rows, columns: matrix[np.ix_(rows, columns)]), fan_in=fan_in)


def solve_matrix(matrix: Any, rhs: Any, comm: Any = None, **options: Any) -> DenseSolution:
    """`solve_dense` for arrays that every rank has whole: rhs is [n] or [n, m], and so is x on every rank."""
    matrix, rhs, group = _square(matrix), np.asarray(rhs), as_comm(comm)
    if rhs.ndim not in (1, 2) or len(rhs) != len(matrix):
        raise InputError(f"the right-hand side must have {len(matrix)} rows, not the shape {rhs.shape}")
    mine = slice(*even_bounds(len(rhs), group.size)[group.rank : group.rank + 2])

    def entries(rows: Array, columns: Array, dtype: Any) -> Array:
        return matrix[np.ix_(rows, columns)]

    solution = solve_dense(
        entries, len(rhs), (rhs if rhs.ndim == 2 else rhs[:, None])[mine], group, **options
    )
    return replace(solution, x=np.vstack(group.allgather(solution.x)).reshape(rhs.shape))
